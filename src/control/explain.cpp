#include <deque>

#include <fmt/format.h>

#include "forwarding.hpp"
#include "handlers.hpp"
#include "peregrine/kernel/kernel.hpp"
#include "peregrine/session/speaker.hpp"
#include "peregrine/wire/as_path.hpp"
#include "route_json.hpp"

namespace peregrine::control {

namespace {

using advertise::Withheld;
using Step = rib::Decision::Step;

constexpr auto step_names = std::to_array<std::string_view>(
    {"backup", "freshness", "weight", "local preference", "origination", "AIGP", "AS path length", "origin", "MED",
     "eBGP over iBGP", "cost to the next hop", "router ID", "cluster list length", "neighbor address", "path ID",
     "live over recorded"});
static_assert(step_names.size() == static_cast<size_t>(Step::recording) + 1);

constexpr auto withheld_words = std::to_array<std::string_view>({
    "",
    "export policy: no term accepts it",
    "a route from one internal neighbor goes to another only if one of them is a route-reflector-client",
    "a well-known community, such as NO_EXPORT, forbids it",
    "it is marked Only to Customer, and the neighbor is not a customer",
    "a summary-only aggregate stands for it",
    "we have no next hop for it that the neighbor can take",
    "",  // the attempt has the words
    "it is the neighbor's own route",
    "its next hop is the neighbor itself",
    "a control community hides it from the neighbor's AS",
    "it would go out with our own next hop, and we have no label for it; 'next-hop: keep' passes it on unchanged",
    "it has more labels than the neighbor can take",
    "its attributes do not fit in a message",
});
static_assert(withheld_words.size() == static_cast<size_t>(Withheld::oversize) + 1);

std::string sender_of(const rib::Source& source) {
  return source.is_local() ? std::string(policy::source_type_names[static_cast<size_t>(source.type())])
                           : config::NeighborName{source.address, source.link}.to_string();
}

json::value value_at(Step step, const rib::Rib& rib, const rib::Path& path) {
  const rib::AttributeSet& set = rib.attributes()[path.attributes];
  const rib::Source& source = rib.sources()[path.source];
  const auto reflection = rib::Reflection::of(source, set);
  switch (step) {
    case Step::freshness:
      return set.is_long_lived_stale != 0 ? "long-lived stale" : "fresh";
    case Step::weight:
      return set.weight();
    case Step::aigp: {
      const uint64_t metric = rib::Decision(rib.attributes(), rib.sources()).accumulated_metric(path);
      return metric == rib::Decision::no_aigp ? json::value("none") : json::value(metric);
    }
    case Step::local_pref:
      return set.local_pref;
    case Step::backup:
      return source.is_backup ? "a static route above kernel.metric" : "no backup";
    case Step::origination:
      return source.is_local() ? "originated here" : "learned";
    case Step::path_length:
      return unsigned{set.path_length};
    case Step::origin:
      return json::string(wire::origin_names[set.origin]);
    case Step::med:
      return set.med;
    case Step::external:
      return source.kind == rib::SourceKind::internal ? "iBGP" : "eBGP";
    case Step::cost:
      return rib.attributes().next_hop_of(path.attributes).reachability.interior_cost();
    case Step::identifier:
      return json::string(net::Address::v4(reflection.identifier).to_string());
    case Step::cluster_list:
      return reflection.cluster_count;
    case Step::address:
      return json::string(source.address.to_string());
    case Step::path_id:
      return path.path_id();
    default:
      return source.recorded ? "recorded" : "live";
  }
}

// The best first, then the others as they rank, and then the rejected ones.
json::array explain_paths(const Services& services, const rib::Table& table, rib::PrefixId id, PathRange range) {
  const rib::Rib& rib = *services.rib;
  std::vector<rib::RankedPath> ranked;
  table.rank(id, ranked);
  std::vector<const rib::Path*> paths;
  std::ranges::transform(table.paths(id), std::back_inserter(paths), [](const rib::Path& path) { return &path; });
  std::map<std::pair<rib::SourceId, uint32_t>, uint16_t> ranks;
  for (const rib::RankedPath& each : ranked) {
    ranks[{each.path.source, each.path.path_id()}] = each.rank;
  }
  std::ranges::sort(paths, {}, [&](const rib::Path* path) {
    const uint16_t rank = path->is_eligible() ? ranks.at({path->source, path->path_id()}) : rib::RankedPath::unranked;
    return std::tuple(rank, rib.sources()[path->source].address, path->path_id());
  });
  paths.erase(paths.begin(), paths.begin() + static_cast<ptrdiff_t>(std::min(range.offset, paths.size())));
  size_t count = 0;
  for (size_t bytes = 0; count < paths.size() && range.has_room(count, bytes); ++count) {
    bytes += rib.attributes()[paths[count]->attributes].size;
  }
  paths.resize(count);

  const std::vector<rib::Decision::Loss> losses = table.explain(id);
  const kernel::Fib& fib = services.kernel.fib();
  const bool has_ecmp =
      fib.is_installed(table.family(), id) &&
      std::ranges::count_if(table.paths(id), [&](const rib::Path& path) { return fib.uses(table, id, path); }) > 1;
  json::array described;
  for (const rib::Path* path : paths) {
    json::object& route = described.emplace_back(json::object_kind).get_object();
    describe_path(services, table, id, *path, false, route);
    // A path that shares the traffic with the best has lost only a tie-break.
    if (has_ecmp && route.contains("installed")) {
      route["ecmp"] = true;
    } else if (const auto loss = std::ranges::lower_bound(losses, path, {}, &rib::Decision::Loss::path);
               loss != losses.end() && loss->path == path) {
      route["lost"] = {{"step", step_names[static_cast<size_t>(loss->step)]},
                       {"value", value_at(loss->step, rib, *path)},
                       {"against", sender_of(rib.sources()[loss->rival->source])},
                       {"against_value", value_at(loss->step, rib, *loss->rival)}};
      if (loss->rival->path_id() != 0) {
        route["lost"].get_object()["against_path_id"] = loss->rival->path_id();
      }
    }
  }
  return described;
}

std::string explain_kernel(const Services& services, const rib::Table& table, rib::PrefixId id) {
  if (!traits(table.family()).is_installed) {
    const std::string_view name = facts(table.family()).name;  // less its IP version
    return fmt::format("not installed: {} routes never are", name.substr(name.find('-') + 1));
  }
  if (table.best(id) != nullptr && services.kernel.fib().is_installed(table.family(), id)) {
    const std::string refusal = services.kernel.fib().refusal_of(table, id);
    const std::string but = refusal.empty() ? services.kernel.why_shadowed(table.prefix(id)) : refusal;
    return but.empty() ? "installed" : "installed, but " + but;
  }
  if (table.best(id) == nullptr || !services.kernel.config().install) {
    return table.best(id) == nullptr ? "not installed: there is no best path" : "not installed: kernel.install is off";
  }
  return "not installed: " + services.kernel.fib().why_not_installed(table, id);
}

json::object explain_withheld(const rib::Rib& rib, const advertise::Attempt& attempt) {
  const std::string_view words =
      attempt.refusal_reason.empty() ? withheld_words[static_cast<size_t>(attempt.withheld)] : attempt.refusal_reason;
  const bool is_by_term = attempt.withheld == Withheld::export_policy && !attempt.term.empty();
  return {{"from", attempt.path ? sender_of(rib.sources()[attempt.path->source]) : "default-originate"},
          {"reason", is_by_term ? "export " + attempt.term : std::string(words)}};
}

json::object explain_export(Services& services, const session::Neighbor& neighbor, net::Family family,
                            std::optional<rib::PrefixId> id, PathRange range) {
  const session::Session* session = neighbor.session();
  const auto* member = session != nullptr ? session->membership(family) : nullptr;
  json::array sent;
  size_t sent_bytes = 0;
  json::array withheld;
  bool is_pending = false;
  advertise::Replay replay(*services.rib);
  services.advertiser.collect_changes();
  std::vector<rib::PrefixId> export_ids;
  if (member != nullptr && id) {
    export_ids = member->ids().of_prefix(*id);
  }
  for (const rib::PrefixId export_id : export_ids) {
    is_pending |= advertise::Replay::is_pending(*member, export_id);
    if (member->adj_rib_out().is_advertised(export_id) && range.has_room(sent.size(), sent_bytes)) {
      sent_bytes += describe_sent(services, *member, export_id, replay.last_sent(*member, export_id),
                                  sent.emplace_back(json::object_kind).get_object());
    }
    for (const advertise::Attempt& attempt : replay.run(*member, export_id)) {
      if (attempt.withheld != Withheld::no && withheld.size() < range.limit) {
        withheld.emplace_back(explain_withheld(*services.rib, attempt));
      }
    }
  }
  std::string why_nothing = "there is no best path";
  if (member == nullptr) {
    why_nothing = session == nullptr ? "the session is down: " + neighbor.diagnosis().why_down()
                                     : fmt::format("the session does not carry {}", facts(family).name);
  } else if (is_pending && !services.speaker.deferral().awaited_caches().empty()) {
    why_nothing = "nothing is sent until the first RPKI data has come; see 'peregrine status'";
  } else if (is_pending && services.speaker.deferral().is_restarting()) {
    why_nothing = "nothing is sent until the neighbors are back from our restart; see 'peregrine status'";
  } else if (is_pending) {
    why_nothing = "its turn has not come: the neighbor is slow, or advertising is paused or has an interval";
  } else if (!withheld.empty()) {
    why_nothing = withheld.front().at("reason").as_string();
  }
  return {{"neighbor", neighbor.name()},
          {"why_nothing", or_null(sent.empty() ? why_nothing : "")},
          {"sent", std::move(sent)},
          {"withheld", std::move(withheld)}};
}

const rib::Table& table_to_explain(const Services& services, const Request& request) {
  const auto prefix = net::Prefix::parse_or_host(request.required("prefix"));
  return services.rib->table(net::family_for(prefix, request.find("family")));
}

// Nothing if it is a prefix.
std::optional<net::Address> address_to_explain(const Request& request) {
  const std::string_view asked = request.required("prefix");
  return asked.find('/') == std::string_view::npos ? std::optional(net::Address::parse(asked)) : std::nullopt;
}

Selection receivers_in(Services& services, const Request& request) {
  const auto to = request.find("to");
  return to ? select_neighbors(services, *to) : Selection();
}

// Adds what each was sent to the answer, one in each step, since that may run a policy on a thousand paths.
Reply with_each_export(Services& services, json::object answer, const Selection& receivers, net::Family family) {
  constexpr size_t most_paths_each = 16;
  std::deque<config::NeighborName> left;
  for (const session::Neighbor& neighbor : receivers) {
    left.push_back(neighbor.config().key());
  }
  const auto prefix = net::Prefix::parse(answer.at("prefix").as_string());
  answer["to_each"].emplace_array();
  return {[&services, answer = std::move(answer), left = std::move(left), prefix, family](json::object& line) mutable {
    if (left.empty()) {
      line = answer;
      return Reply::Status::finished;
    }
    if (const session::Neighbor* neighbor = services.speaker.find(left.front())) {
      const auto id = services.rib->table(family).find(prefix);
      if (id) {
        services.rib.settle(family, *id);
      }
      answer["to_each"].get_array().emplace_back(
          explain_export(services, *neighbor, family, id, {.limit = most_paths_each}));
    }
    left.pop_front();
    return Reply::Status::more;
  }};
}

}  // namespace

json::object explain_range(Services& services, const Request& request, PathRange range) {
  const std::string_view asked = request.required("prefix");
  const rib::Table& table = table_to_explain(services, request);
  const auto address = address_to_explain(request);
  const net::Prefix prefix = address ? match_address(services, table, *address) : net::Prefix::parse(asked);
  const auto id = table.find(prefix);
  if (id) {
    services.rib.settle(table.family(), *id);
  }
  json::object answer{{"prefix", prefix.to_string()},
                      {"paths", id ? explain_paths(services, table, *id, range) : json::array()},
                      {"installed", id && services.kernel.fib().is_installed(table.family(), *id)},
                      {"kernel", id ? explain_kernel(services, table, *id) : "not installed: there is no best path"}};
  if (address) {
    answer["address"] = address->to_string();
    answer["rejected_more_specifics"] = list_rejected_more_specifics(services, table, *address, prefix);
  }
  if (const Selection receivers = receivers_in(services, request); receivers.size() == 1) {
    answer["to"] = explain_export(services, receivers.front(), table.family(), id, range);
  }
  return answer;
}

Reply explain(Services& services, const Request& request) {
  json::object answer = explain_range(services, request, {});
  const rib::Table& table = table_to_explain(services, request);
  if (const auto address = address_to_explain(request); address && traits(table.family()).is_installed) {
    answer["forwarding"] = describe_forwarding(services, table, *address, match_address(services, table, *address));
  }
  if (const Selection receivers = receivers_in(services, request); receivers.size() > 1) {
    return with_each_export(services, std::move(answer), receivers, table.family());
  }
  return Reply::of(std::move(answer));
}

}  // namespace peregrine::control
