#include <map>
#include <set>

#include <fmt/chrono.h>

#include "handlers.hpp"
#include "peregrine/net/flow_rule.hpp"
#include "peregrine/session/speaker.hpp"
#include "route_json.hpp"
#include "tables.hpp"

namespace peregrine::control {

namespace {

using rib::Journal;

json::object describe_state(net::WallTime time, std::string_view neighbor, std::string_view state,
                            std::string_view reason) {
  return {{"time", format_time(time)},
          {"event", "state"},
          {"neighbor", neighbor},
          {"state", state},
          {"reason", or_null(net::printable(reason))}};
}

// A leak has no address either.
std::string name_of_sender(const Journal::Sender& sender) {
  const bool is_by_type = sender.type < policy::SourceType::ebgp ||
                          (sender.address.is_unspecified() && sender.type != policy::SourceType::mrt);
  return is_by_type ? std::string(policy::source_type_names[static_cast<size_t>(sender.type)])
                    : sender.address.to_string();
}

json::object describe_event(const Journal::Event& event) {
  const auto& [first, second, third] = event.words;
  if (event.kind == Journal::Kind::neighbor) {
    return describe_state(event.time, first, second, third);
  }
  const std::array<std::string_view, 3> kinds{event.rejection == rib::Rejection::none ? "accepted" : "rejected",
                                              "withdrawn", "removed"};
  json::object described{{"time", format_time(event.time)}, {"event", kinds[static_cast<size_t>(event.kind)]}};
  describe_key({event.family, event.prefix, net::copy_of(event.key)}, described);
  described["neighbor"] = name_of_sender(event.sender);
  if (!traits(event.family).is_default) {
    described["family"] = facts(event.family).name;
  }
  if (!event.vrf.empty()) {
    described["vrf"] = event.vrf;
  }
  describe_labels(event.labels, described);
  if (event.path_id != 0 && event.sender.address.is_unspecified() && event.sender.type != policy::SourceType::mrt) {
    described["leaked"] = true;  // its path ID only records where it is from
  } else if (event.path_id != 0) {
    described["path_id"] = event.path_id;
  }
  if (!event.attributes.empty()) {
    describe_attributes(event.family, event.attributes, described);
  }
  if (event.rejection >= rib::Rejection::first_term) {
    described["reason"] = fmt::format("import policy {}{}{}", net::printable(first), second.empty() ? "" : ", term ",
                                      net::printable(second));
  } else if (event.rejection != rib::Rejection::none || event.kind == Journal::Kind::swept) {
    described["reason"] =
        event.kind == Journal::Kind::swept ? "its session or source has ended" : describe(event.rejection);
  }
  if (event.best != Journal::Best::same) {
    described["new_best"] = event.best == Journal::Best::none
                                ? "none"
                                : name_of_sender(event.best == Journal::Best::other ? event.other : event.sender);
  }
  return described;
}

// Returns the number of the next event. Many may share large attributes, which each is shown with.
uint64_t describe_some(const Journal& journal, uint64_t from, json::array& events,
                       const std::function<bool(const Journal::Event&)>& is_wanted) {
  constexpr size_t bytes_per_line = size_t{64} * 1024;
  constexpr size_t bytes_per_event = 128;
  size_t size = 0;
  return journal.read(std::max(from, journal.first_number()), [&](const Journal::Event& event) {
    if (is_wanted(event)) {
      events.emplace_back(describe_event(event));
      size += bytes_per_event + event.attributes.size() + event.key.size();
    }
    return size < bytes_per_line;
  });
}

const Journal& running_journal(Services& services) {
  if (!services.rib->journal().is_on()) {
    throw net::InvalidValue("no events are kept, since history.megabytes is 0");
  }
  return services.rib->journal();
}

struct EventFilter {
  EventFilter(const Services& services, const Request& request) : query(request) {
    if (request.find("vrf") || query.has_subject()) {
      vrf = services.rib->vrfs().name_of(instance_in(services, request));
    }
    if (const auto host = query.prefix(); host && query.is_address()) {
      throw net::InvalidValue(request.required("prefix"), "a prefix, such as " + host->to_string());
    }
  }

  RouteQuery query;
  std::optional<std::string> vrf;  // empty for the default instance
  bool takes_more_specifics = false;

  // Both are empty for every neighbor.
  std::set<std::string, std::less<>> names;
  std::set<std::pair<net::Address, std::string>> senders;  // with their VRFs

  bool passes(const Journal::Event& event) const {
    if (event.kind == Journal::Kind::neighbor) {
      return !vrf && !query.has_families() && (names.empty() || names.contains(event.words[0]));
    }
    const net::Family family = event.family;
    if (!query.families(net::FamilySet::all()).contains(family) || (vrf && event.vrf != *vrf) ||
        (!names.empty() && !senders.contains({event.sender.address, std::string(event.vrf)}))) {
      return false;
    }
    return takes_more_specifics && query.prefix()
               ? query.fits(family) && query.prefix()->contains(event.prefix) && query.has_rd_of(family, event.key)
               : query.matches(family, event.prefix, event.key);
  }
};

// Whether the subject of `history` is a route, and not a neighbor.
bool is_about_routes(const Request& request) {
  const std::string_view subject = net::trim(request.required("prefix"));
  return subject.find_first_of("/ ") != std::string_view::npos || net::MacAddress::parse_if_valid(subject) ||
         request.find("family") || request.find("rd");
}

// Oldest first, whichever neighbor each is of.
Reply list_state_changes(const Selection& selection) {
  constexpr size_t per_line = 500;
  std::multimap<net::WallTime, std::pair<session::StateChange, std::string>> changes;
  for (const session::Neighbor& neighbor : selection) {
    net::WallTime latest;  // so that those of one stay in order if the clock has been set back
    for (const session::StateChange& change : neighbor.diagnosis().recent_changes()) {
      latest = std::max<net::WallTime>(latest, change.time);
      changes.emplace(latest, std::pair(change, neighbor.name()));
    }
  }
  return {[changes = std::move(changes)](json::object& line) mutable {
    json::array& events = line["events"].emplace_array();
    for (; !changes.empty() && events.size() < per_line; changes.erase(changes.begin())) {
      const auto& [change, neighbor] = changes.begin()->second;
      events.emplace_back(describe_state(change.time, neighbor, name(change.state), change.reason));
    }
    return changes.empty() ? Reply::Status::finished : Reply::Status::more;
  }};
}

}  // namespace

std::string format_time(net::WallTime time) {
  return fmt::format("{:%FT%T}.{:03}Z", fmt::gmtime(std::time_t{net::unix_seconds(time)}),
                     time.time_since_epoch() % std::chrono::seconds(1) / std::chrono::milliseconds(1));
}

Reply show_history(Services& services, const Request& request) {
  const std::string_view subject = request.required("prefix");
  if (!is_about_routes(request)) {
    if (!is_collective(subject) && matching_neighbors(services, subject, request.find("vrf")).empty()) {
      if (const auto name = config::NeighborName::parse(subject); name.interface.empty()) {
        throw net::InvalidValue(fmt::format("{} is not a neighbor; for a route, give its prefix, as in {}",
                                            name.to_string(), net::Prefix::of(name.address).to_string()));
      }
    }
    return list_state_changes(select_neighbors(services, subject, request.find("vrf")));
  }
  const Journal& journal = running_journal(services);
  return {[&journal, filter = EventFilter(services, request), next = uint64_t{0},
           end = journal.next_number()](json::object& line) mutable {
    json::array events;
    next = describe_some(journal, next, events, [&](const Journal::Event& event) { return filter.passes(event); });
    if (!events.empty() || next >= end) {
      line["events"] = std::move(events);
    }
    return next >= end ? Reply::Status::finished : Reply::Status::more;
  }};
}

Reply watch(Services& services, const Request& request) {
  EventFilter filter(services, request);
  filter.takes_more_specifics = true;
  if (const auto selector = request.find("neighbor"); selector && !selects_all(*selector)) {
    for (const session::Neighbor& neighbor : select_neighbors(services, *selector, request.find("vrf"))) {
      filter.names.insert(neighbor.name());
      filter.senders.emplace(neighbor.address(), neighbor.config().vrf);
    }
  }
  return {
      [&services, filter, next = running_journal(services).next_number(), is_first = true](json::object& line) mutable {
        const Journal& journal = running_journal(services);
        json::array events;
        if (next < journal.first_number()) {
          events.push_back({{"time", format_time(std::chrono::system_clock::now())},
                            {"event", "missed"},
                            {"count", journal.first_number() - next}});
        }
        next = describe_some(journal, next, events, [&](const Journal::Event& event) { return filter.passes(event); });
        // The first line, even if it is empty, says that nothing from here on will go unseen.
        if (std::exchange(is_first, false) || !events.empty()) {
          line["events"] = std::move(events);
        }
        return next < journal.next_number() ? Reply::Status::more : Reply::Status::waiting;
      }};
}

}  // namespace peregrine::control
