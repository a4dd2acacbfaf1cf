#include "flowspec.hpp"

#include <fmt/format.h>

#include "handlers.hpp"
#include "paging.hpp"
#include "peregrine/nftables/enforcer.hpp"

namespace peregrine::control {
namespace {

using nftables::Enforcer;
using nftables::rule_state_names;

constexpr std::string_view install_is_off = "flowspec.install is off";

json::object describe_rule(Enforcer& enforcer, net::Family family, net::Bytes key, const nftables::ListedRule& rule) {
  const nftables::RuleStatus status = enforcer.status_of(rule);
  const auto count = [&](uint64_t number) { return status.counters ? json::value(number) : json::value(); };
  const nftables::Counters counters = status.counters.value_or(nftables::Counters{});
  return {
      {"family", facts(family).name},
      {"rule", net::format_key(family, key)},
      {"actions", rule.actions.to_string()},
      {"state", name(status.state)},
      {"reason", or_null(status.reason)},
      {"chain", or_null(status.chain)},
      {"packets", count(counters.matched.packets)},
      {"bytes", count(counters.matched.bytes)},
      {"dropped_packets", count(counters.dropped.packets)},
      {"dropped_bytes", count(counters.dropped.bytes)},
  };
}

// It goes on by key, so the rules may change between two lines.
struct FlowspecListing {
  Reply::Status operator()(json::object& line) {
    json::array& some = line["rules"].emplace_array();
    size_t visited = 0;
    for (; family_index < net::flowspec_families.size(); ++family_index, from.clear()) {
      const net::Family family = net::flowspec_families[family_index];
      const nftables::RuleList::Rules& all = enforcer.rules(family);
      for (auto entry = from.empty() ? all.begin() : all.lower_bound(from); entry != all.end(); ++entry) {
        if (visited++ == items_per_line) {
          from = entry->first;
          return Reply::Status::more;
        }
        if (state.empty() || state == name(enforcer.state_of(entry->second))) {
          some.emplace_back(describe_rule(enforcer, family, entry->first, entry->second));
        }
      }
    }
    if (!enforcer.config().install) {
      line["hint"] = install_is_off;
    }
    return Reply::Status::finished;
  }

  Enforcer& enforcer;
  std::string state;
  size_t family_index = 0;
  net::Buffer from;
};

}  // namespace

std::vector<std::string_view> flowspec_states() {
  return {rule_state_names.begin(), rule_state_names.end()};
}

Reply show_flowspec_rules(Services& services, const Request& request) {
  return {FlowspecListing{services.flowspec, std::string(request.find("state").value_or(""))}};
}

Reply show_flowspec_status(Services& services, const Request& /*request*/) {
  Enforcer& enforcer = services.flowspec;
  json::object answer{{"install", enforcer.config().install}, {"max_rules", enforcer.config().max_rules}};
  const Enforcer::StateCounts ipv4 = enforcer.count_by_state(net::Family::ipv4_flowspec);
  const Enforcer::StateCounts ipv6 = enforcer.count_by_state(net::Family::ipv6_flowspec);
  for (size_t state = 0; state < rule_state_names.size(); ++state) {
    answer[snake_case(rule_state_names[state])] = ipv4[state] + ipv6[state];
  }
  answer["converged"] = enforcer.is_converged();
  answer["writes"] = enforcer.writes();
  answer["foreign_changes"] = enforcer.foreign_changes();
  answer["problem"] = or_null(enforcer.error());
  return Reply::of(std::move(answer));
}

std::optional<net::Prefix> conflicting_route(const rib::Rib& rib, const rib::Table& table, rib::PrefixId id,
                                             const rib::Path& path) {
  if (!is_infeasible_flow(path.rejection)) {
    return std::nullopt;
  }
  const net::Bytes received = rib.attributes().as_received(path.attributes).bytes();
  return rib.flow_validator(table.family())->explain(table.key(id), rib.sources()[path.source], received).unicast;
}

std::string explain_installation(const Services& services, const rib::Table& table, rib::PrefixId id) {
  Enforcer& enforcer = services.flowspec;
  if (table.best(id) == nullptr || !enforcer.config().install) {
    return fmt::format("not installed: {}", table.best(id) == nullptr ? "there is no best path" : install_is_off);
  }
  const nftables::RuleList::Rules& all = enforcer.rules(table.family());
  const auto found = all.find(table.key(id));
  const nftables::RuleStatus status = enforcer.status_of(found != all.end() ? found->second : nftables::ListedRule());
  if (status.state != nftables::RuleState::installed) {
    return "not installed: " + status.reason;
  }
  if (!status.counters) {
    return "installed";
  }
  const auto [matched, dropped] = *status.counters;
  return fmt::format("installed; it has matched {} packets ({} bytes), and dropped {}", matched.packets, matched.bytes,
                     dropped.packets);
}

}  // namespace peregrine::control
