#include "origination.hpp"

#include <fmt/core.h>

#include "caller.hpp"
#include "handlers.hpp"
#include "peregrine/config/vrf.hpp"
#include "peregrine/control/values.hpp"
#include "peregrine/nftables/filter.hpp"
#include "route_json.hpp"
#include "stored.hpp"
#include "tables.hpp"

namespace peregrine::control {
namespace {

Reply overlapping(Reply reply) {
  reply.may_overlap = true;
  return reply;
}

std::string_view lifetime_of(const session::Announcement& announcement) {
  if (announcement.holder != session::no_holder) {
    return "hold";
  }
  if (announcement.deadline != net::never) {
    return "lease";
  }
  return announcement.is_permanent ? "permanent" : "until-stop";
}

// The keys of the entry that the announcement has otherwise.
json::array differences_from(const config::OriginatedRoute& entry, const session::Announcement& announcement) {
  const json::object configured = session::route_as_keys(entry);
  json::object announced = session::route_as_keys(announcement);
  json::array keys;
  for (const auto& key : configured) {
    if (announced[key.key()] != key.value()) {
      keys.emplace_back(key.key());
    }
  }
  for (const auto& key : announced) {
    if (!configured.contains(key.key())) {
      keys.emplace_back(key.key());
    }
  }
  return keys;
}

json::object describe_announcement(const session::Originator& originator, const session::RouteKey& key,
                                   const session::Announcement& announcement, session::HolderId asker) {
  const config::OriginatedRoute* entry = originator.configured(key);
  const bool is_leased = announcement.deadline != net::never;
  json::object described{
      {"prefix", nullptr},
      {"family", facts(key.family).name},
      {"lifetime", lifetime_of(announcement)},
      {"permanent", announcement.is_permanent},
      {"expires_in_seconds", is_leased ? json::value(net::seconds_until(announcement.deadline)) : json::value()},
      {"holder_pid", announcement.holder_pid != 0 ? json::value(announcement.holder_pid) : json::value()},
      {"held_by_caller", asker != session::no_holder && announcement.holder == asker},
      {"in_force", originator.announcements().in_force(key) == &announcement},
      {"discard", announcement.discard},
      {"configured", entry != nullptr},
      {"differences", entry != nullptr ? differences_from(*entry, announcement) : json::array()},
  };
  describe_key(key, described);
  describe_labels(announcement.labels, described);
  describe_attributes(key.family, announcement.attributes, described);
  return described;
}

// A prefix alone stands for its routes in every family that needs no more to name one.
std::vector<session::RouteKey> keys_to_show(const Request& request) {
  const session::RouteKey named = originated_key_in(request);
  if (request.find("family") || !named.bytes.empty()) {
    return {named};
  }
  std::vector<session::RouteKey> keys;
  for (const net::FamilyFacts& row : net::family_table) {
    if (row.version == named.prefix.version() &&
        (has_plain_prefixes(row) || (row.traits.has_labels && !row.traits.has_rd))) {
      keys.push_back(session::RouteKey::parse(row.family, named.to_string()));
    }
  }
  return keys;
}

// A rule's components alone would read like a route.
void describe_announced_rule(const Services& services, const session::RouteChange& change, json::object& answer) {
  answer["result"] = fmt::format("announced {} then {}", change.key.to_string(),
                                 wire::FlowActions::read(change.announcement->attributes).to_string());
  const auto rule = net::FlowRule::decode(change.key.bytes, facts(change.key.family).version);
  if (rule && !nftables::can_match(*rule)) {
    answer["warnings"] = json::array{"no packet can match this rule; '&' means 'and', and ports need TCP or UDP"};
  } else if (!services.config.flowspec.install) {
    answer["warnings"] = json::array{"it filters nothing here, since flowspec.install is off"};
  }
}

}  // namespace

session::RouteChange change_in(const Request& request) {
  if (request.command().name == "withdraw") {
    return {originated_key_in(request)};
  }
  config::OriginatedRoute route = route_in(request);
  auto announcement = std::make_shared<session::Announcement>();
  announcement->attributes = std::move(route.attributes);
  announcement->labels = route.labels;
  announcement->discard = route.discard;
  announcement->is_permanent = request.flag("permanent");
  announcement->lease = lease_in(request);
  if (request.flag("hold")) {
    request.caller().hold(*announcement);
  }
  return {route.route_key(), std::move(announcement)};
}

session::Announcer& announcer_in(Services& services, const Request& request) {
  return services.own_routes.in(instance_in(services, request));
}

void check_family(const session::Originator& originator, const session::RouteKey& key) {
  if (!rib::Rib::has_table({originator.instance(), key.family})) {
    throw net::InvalidValue(fmt::format("a VRF has only unicast routes, and none of {}", facts(key.family).name));
  }
}

void check_withdrawal(const session::Originator& originator, const session::RouteKey& key) {
  if (originator.configured(key) != nullptr && originator.announcements().in_force(key) == nullptr) {
    throw net::InvalidValue(key.to_string() + " is originated by the configuration; remove it there");
  }
}

void warn_of_discard(const Services& services, std::string_view vrf, json::object& answer) {
  if (!sections_of(services.config, vrf).kernel.install) {
    answer["warnings"] = json::array{"'discard' drops no traffic here, since kernel.install is off"};
  }
}

Reply announce(Services& services, const Request& request) {
  const session::RouteChange change = change_in(request);
  session::Announcer& announcer = announcer_in(services, request);
  check_family(announcer.originator(), change.key);
  announcer.announce(change);
  json::object answer{{"result", "announced " + change.key.to_string()}};
  if (traits(change.key.family).is_flowspec) {
    describe_announced_rule(services, change, answer);
  } else if (change.announcement->discard) {
    warn_of_discard(services, announcer.originator().vrf(), answer);
  }
  return overlapping(request.flag("hold") ? Reply::of(std::move(answer)) : once_stored(services, std::move(answer)));
}

Reply withdraw(Services& services, const Request& request) {
  const session::RouteKey key = change_in(request).key;
  session::Announcer& announcer = announcer_in(services, request);
  const session::Originator& originator = announcer.originator();
  check_family(originator, key);
  check_withdrawal(originator, key);
  if (!announcer.withdraw(key, request.caller().holder())) {
    const bool is_held = originator.announcements().in_force(key) != nullptr;
    const std::string_view how = traits(key.family).is_flowspec ? "with its values in this order" : "in this family";
    throw net::InvalidValue(is_held ? key.to_string() + " is held by another connection"
                                    : fmt::format("{} was not announced by command, {}", key.to_string(), how));
  }
  std::string result = "withdrew " + key.to_string();
  if (originator.announcements().in_force(key) != nullptr) {
    result += "; another announcement takes its place";
  } else if (originator.configured(key) != nullptr) {
    result += "; the configured route takes its place";
  }
  return overlapping(once_stored(services, {{"result", result}}));
}

Reply show_announcements(Services& services, const Request& request) {
  constexpr size_t per_line = 200;
  const session::Originator& originator = announcer_in(services, request).originator();
  const auto describe = [&originator, asker = request.caller().holder()](const session::RouteKey& key,
                                                                         json::array& into) {
    for (const auto& announcement : originator.announcements().of(key)) {
      into.emplace_back(describe_announcement(originator, key, *announcement, asker));
    }
  };
  if (request.find("prefix")) {
    json::array found;
    std::ranges::for_each(keys_to_show(request), [&](const session::RouteKey& key) { describe(key, found); });
    return Reply::of({{"announcements", std::move(found)}});
  }
  if (request.find("family") || request.find("rd")) {
    throw net::InvalidValue("'family' and 'rd' say which prefix or rule is meant, so name one");
  }
  return {[describe, walk = session::Announcements::Walk(originator.announcements())](json::object& line) mutable {
    json::array& some = line["announcements"].emplace_array();
    for (size_t count = 0; count < per_line && !walk.is_finished(); ++count) {
      describe(walk.next(), some);
    }
    return walk.is_finished() ? Reply::Status::finished : Reply::Status::more;
  }};
}

}  // namespace peregrine::control
