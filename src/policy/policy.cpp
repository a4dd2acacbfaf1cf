#include "peregrine/policy/policy.hpp"

#include <algorithm>
#include <utility>

#include <fmt/format.h>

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

// Every neighbor's policy has a pointer for each.
constexpr size_t most_lifted_constants = 64;

Policy built_in(const std::string& name, Action action, std::optional<Condition> condition = std::nullopt) {
  return Policy(Definition({{.policy = name, .name = "1", .condition = std::move(condition), .action = action}}));
}

uint64_t digest_of_structure(const Term& term, uint64_t so_far) {
  so_far = net::digest(term.condition ? term.condition->digest : 0, so_far);
  for (const Change& change : term.changes) {
    so_far = net::digest(change.digest, so_far);
  }
  return net::digest(term.action ? 1 + static_cast<uint64_t>(*term.action) : 0, so_far);
}

bool any_removes_private_asns(const std::vector<Change>& changes) {
  return std::ranges::count(changes, Change::Kind::remove_private_asns, &Change::kind) > 0;
}

void find_expressions(Condition& condition, std::vector<PathExpression*>& into) {
  if (auto* expression = std::get_if<PathExpression>(&condition.operand)) {
    into.push_back(expression);
  }
  for (Condition& part : condition.parts) {
    find_expressions(part, into);
  }
}

}  // namespace

std::string Term::describe() const {
  return place.empty() ? "policy " + policy : fmt::format("policy {}, term {} ({})", policy, name, place);
}

uint64_t Argument::digest() const {
  uint64_t sum = condition.digest;
  for (const Change& change : changes) {
    sum = net::digest(change.digest, sum);
  }
  return sum;
}

Definition::Definition(std::vector<Term> terms, std::vector<Binder> binders)
    : terms_(std::move(terms)), binders_(std::move(binders)), arguments_(binders_.size()) {
  std::vector<PathExpression*> expressions;
  for (Term& term : terms_) {
    term.digest = digest_of_structure(term, net::digest(term.name, net::digest(term.policy)));
    cost_ += (term.condition ? term.condition->cost : 1) + (term.changes.size() * cost_of_a_change);
    if (term.condition) {
      term.condition = lift_constants(std::move(*term.condition));
      reads_rpki_ |= term.condition->reads_rpki;
      find_expressions(*term.condition, expressions);
    }
    removes_private_asns_ |= any_removes_private_asns(term.changes);
    if (term.action == Action::accept) {
      lift_constants(term.changes);
    }
    shape_ = digest_of_structure(term, shape_);
  }
  PathExpression::combine(expressions);
}

// Communities without wildcards, for which one lookup finds the neighbors that they concern.
Condition Definition::lift_constants(Condition condition) {
  for (Condition& part : condition.parts) {
    part = lift_constants(std::move(part));
  }
  switch (condition.kind) {
    case Condition::Kind::all_of:
      return condition::all_of(std::move(condition.parts));
    case Condition::Kind::any_of:
      return condition::any_of(std::move(condition.parts));
    case Condition::Kind::negation:
      return condition::negation(std::move(condition.parts.front()));
    default:
      break;
  }
  const auto* patterns = std::get_if<CommunityPatterns>(&condition.operand);
  if (patterns == nullptr || !patterns->exact_values() ||
      arguments_.size() >= binders_.size() + most_lifted_constants) {
    return condition;
  }
  const auto code = static_cast<uint64_t>(patterns->kind().code);
  arguments_.push_back(std::make_shared<const Argument>(Argument{.condition = std::move(condition)}));
  return condition::parameter(arguments_.size() - 1, code);
}

// The values that can be patched into an UPDATE. The term must be the route's last, so that no other reads them.
void Definition::lift_constants(std::vector<Change>& changes) {
  for (auto each = changes.begin(); each != changes.end(); ++each) {
    const Change::Value* value = each->patchable_value();
    if (value == nullptr || arguments_.size() >= binders_.size() + most_lifted_constants ||
        std::any_of(each + 1, changes.end(), [&](const Change& later) { return later.edits(value->code); })) {
      continue;
    }
    const uint64_t in_common = net::digest(value->bytes.size(), static_cast<uint64_t>(value->code));
    arguments_.push_back(std::make_shared<const Argument>(Argument{.changes = {*each}}));
    *each = change::parameter(arguments_.size() - 1, in_common);
  }
}

Policy::Policy() {
  static const auto without_terms = std::make_shared<const State>();
  state_ = without_terms;
}

Policy::Policy(Definition definition) {
  const auto shared = std::make_shared<const Definition>(std::move(definition));
  *this = Policy({{shared}}, shared->arguments_);
}

Policy::Policy(const std::vector<Link>& links, std::vector<std::shared_ptr<const Argument>> arguments) {
  State state{.arguments = std::move(arguments)};
  size_t parameters = 0;
  size_t cost = 0;
  for (const Link& link : links) {
    const Definition& definition = *link.definition;
    if (definition.terms_.empty()) {
      continue;
    }
    state.links.push_back({link.definition, state.term_count, parameters});
    state.term_count += definition.terms_.size();
    parameters += definition.arguments_.size();
    state.shape = net::digest(definition.shape_, state.shape);
    state.reads_rpki |= definition.reads_rpki_;
    state.removes_private_asns |= definition.removes_private_asns_;
    cost += definition.cost_;
  }
  state.digest = state.shape;
  for (const auto& argument : state.arguments) {
    state.is_bound &= argument != nullptr;
    state.digest = net::digest(argument ? argument->digest() : 0, state.digest);
    state.reads_rpki |= argument && argument->condition.reads_rpki;
    state.removes_private_asns |= argument && any_removes_private_asns(argument->changes);
    cost += argument && argument->condition.cost > 1 ? argument->condition.cost : 0;
  }
  state.weight = 1 + (cost / cost_of_a_weight);
  if (!state.links.empty()) {
    const Term& first = state.links.front().definition->terms_.front();
    state.rejects_everything = !first.condition && first.action == Action::reject;
    state.unconditional_action = !first.condition && first.changes.empty() ? first.action : std::nullopt;
  }
  state_ = std::make_shared<const State>(std::move(state));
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
  if (policies.size() == 1) {
    return policies.front();
  }
  std::vector<Link> links;
  std::vector<std::shared_ptr<const Argument>> arguments;
  for (const Policy& policy : policies) {
    std::ranges::copy(policy.links(), std::back_inserter(links));
    std::ranges::copy(policy.arguments(), std::back_inserter(arguments));
  }
  return {links, std::move(arguments)};
}

Policy Policy::bind(const Variables& variables, std::vector<std::string>* errors) const {
  if (is_bound()) {
    return *this;
  }
  auto arguments = state_->arguments;
  for (const Link& link : links()) {
    for (size_t index = 0; index < link.definition->binders_.size(); ++index) {
      try {
        auto& argument = arguments[link.first_parameter + index];
        argument = argument ? argument : link.definition->binders_[index](variables);
      } catch (const net::InvalidValue& error) {
        if (errors == nullptr) {
          throw;
        }
        errors->emplace_back(error.what());
      }
    }
  }
  return {state_->links, std::move(arguments)};
}

size_t Policy::link_of(size_t term) const {
  return std::ranges::upper_bound(links(), term, {}, &Link::first_term) - links().begin() - 1;
}

const Term& Policy::term(size_t index) const {
  const Link& link = links()[link_of(index)];
  return link.definition->terms_[index - link.first_term];
}

}  // namespace peregrine::policy
