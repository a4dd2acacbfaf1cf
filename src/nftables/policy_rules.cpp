#include "policy_rules.hpp"

#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>

#include "message.hpp"

namespace peregrine::nftables {

std::set<PolicyRules::Rule> PolicyRules::read() {
  std::set<Rule> rules;
  Message request(RTM_GETRULE, NLM_F_DUMP, in_memory(fib_rule_hdr{}));
  ask(socket_, request, [&](const nlmsghdr& message) {
    using namespace kernel::netlink;
    const auto header = in_host_order<fib_rule_hdr>(payload_of(message));
    const Fields fields(past(payload_of(message), sizeof header));
    const uint32_t priority = fields.number(FRA_PRIORITY);
    if (is_ip(header.family) && in_host_order<uint8_t>(fields[FRA_PROTOCOL]) == RTPROT_BGP &&
        !fields[FRA_FWMARK].empty() && (priority == lookup_priority || priority == unreachable_priority)) {
      const net::IpVersion version = header.family == AF_INET ? net::IpVersion::v4 : net::IpVersion::v6;
      rules.insert({{version, mark_for(fields.number(FRA_FWMARK))}, priority});  // mark_for() is its own inverse
    }
  });
  return rules;
}

int PolicyRules::write(uint16_t type, const Rule& rule) {
  const auto [version, table] = rule.first;
  const bool looks_up = rule.second == lookup_priority;
  const fib_rule_hdr header{.family = static_cast<uint8_t>(version == net::IpVersion::v4 ? AF_INET : AF_INET6),
                            .action = static_cast<uint8_t>(looks_up ? FR_ACT_TO_TBL : FR_ACT_UNREACHABLE)};
  Message request(type, type == RTM_NEWRULE ? NLM_F_CREATE | NLM_F_EXCL : 0, in_memory(header));
  request.put(FRA_PRIORITY, in_memory(rule.second)).put(FRA_FWMARK, in_memory(mark_for(table)));
  request.put(FRA_PROTOCOL, in_memory(uint8_t{RTPROT_BGP}));
  if (looks_up) {
    request.put(FRA_TABLE, in_memory(table));
  }
  return ask(socket_, request);
}

std::map<RedirectTable, int> PolicyRules::add(const std::set<RedirectTable>& tables) {
  const std::set<Rule> present = read();
  std::map<RedirectTable, int> errors;
  for (const RedirectTable& table : tables) {
    for (const uint32_t priority : {lookup_priority, unreachable_priority}) {
      const int error = present.contains({table, priority}) ? 0 : write(RTM_NEWRULE, {table, priority});
      if (error != 0 && error != EEXIST) {
        errors[table] = error;
        break;
      }
    }
  }
  return errors;
}

void PolicyRules::keep_only(const std::set<RedirectTable>& tables) {
  for (const Rule& rule : read()) {
    if (!tables.contains(rule.first)) {
      write(RTM_DELRULE, rule);
    }
  }
}

}  // namespace peregrine::nftables
