#include "peregrine/policy/policy.hpp"

#include <algorithm>
#include <iterator>

#include <fmt/core.h>

#include "peregrine/net/digest.hpp"

namespace peregrine::policy {
namespace {

// The blocks of the IANA special-purpose registries (RFC 6890) that no public route lies within, and multicast.
constexpr auto bogon_prefixes = std::to_array<std::string_view>({
    "0.0.0.0/8",      "10.0.0.0/8",   "100.64.0.0/10",  "127.0.0.0/8",    "169.254.0.0/16", "172.16.0.0/12",
    "192.0.0.0/24",   "192.0.2.0/24", "192.88.99.0/24", "192.168.0.0/16", "198.18.0.0/15",  "198.51.100.0/24",
    "203.0.113.0/24", "224.0.0.0/3",  "::/3",           "2001:2::/48",    "2001:10::/28",   "2001:db8::/32",
    "2002::/16",      "3ffe::/16",    "3fff::/20",      "4000::/2",       "8000::/1",
});

// In simple tests. Smaller steps pack fewer prefixes into an UPDATE, so a step is allowed to grow by a few
// milliseconds before it is cut.
constexpr size_t cost_of_a_change = 8;
constexpr size_t cost_of_a_weight = 128;

Policy built_in(const std::string& name, Action action, std::optional<Condition> condition = std::nullopt) {
  return Policy({std::make_shared<const Term>(
      Term{.policy = name, .name = "1", .condition = std::move(condition), .action = action})});
}

}  // namespace

uint64_t Term::digest() const {
  uint64_t sum = net::digest(name, net::digest(policy));
  sum = net::digest(condition ? condition->digest : 0, sum);
  for (const Change& change : changes) {
    sum = net::digest(change.digest, sum);
  }
  return net::digest(action ? 1 + static_cast<uint64_t>(*action) : 0, sum);
}

std::string Term::describe() const {
  return place.empty() ? "policy " + policy : fmt::format("policy {}, term {} ({})", policy, name, place);
}

Policy::Policy(std::vector<std::shared_ptr<const Term>> terms) {
  size_t cost = 0;
  for (const auto& term : terms) {
    digest_ = net::digest(term->digest(), digest_);
    const std::optional<Condition>& condition = term->condition;
    reads_rpki_ |= condition && condition->reads_rpki;
    cost += (condition ? condition->cost : 1) + (term->changes.size() * cost_of_a_change);
  }
  weight_ = 1 + (cost / cost_of_a_weight);
  terms_ = std::make_shared<const std::vector<std::shared_ptr<const Term>>>(std::move(terms));
}

Policy Policy::accept() {
  return built_in("accept", Action::accept);
}

Policy Policy::reject() {
  return built_in("reject", Action::reject);
}

Policy Policy::reject_bogons() {
  std::vector<net::PrefixRange> ranges(bogon_prefixes.size());
  std::ranges::transform(bogon_prefixes, ranges.begin(),
                         [](std::string_view text) { return net::PrefixRange::or_longer(net::Prefix::parse(text)); });
  return built_in("reject-bogons", Action::reject,
                  condition::covered_by(std::make_shared<const net::PrefixRanges>(std::move(ranges))));
}

Policy Policy::reject_rpki_invalid() {
  constexpr auto invalid = static_cast<uint32_t>(OriginState::invalid);
  return built_in("reject-rpki-invalid", Action::reject, condition::rpki(NumberSet({{invalid, invalid}})));
}

Policy Policy::join(const std::vector<Policy>& policies) {
  std::vector<std::shared_ptr<const Term>> terms;
  for (const Policy& policy : policies) {
    std::ranges::copy(policy.terms(), std::back_inserter(terms));
  }
  return Policy(std::move(terms));
}

bool Policy::rejects_everything() const {
  return terms().empty() || (!terms().front()->condition && terms().front()->action == Action::reject);
}

}  // namespace peregrine::policy
