#include "peregrine/policy/policy.hpp"

#include <algorithm>
#include <utility>

#include <fmt/format.h>

#include "peregrine/net/digest.hpp"

namespace peregrine::policy {
namespace {

// In simple tests. Smaller steps pack fewer prefixes into an UPDATE, so a step is allowed to grow by a few
// milliseconds before it is cut.
constexpr size_t cost_of_a_change = 8;
constexpr size_t cost_of_a_weight = 128;

// Every neighbor's policy has a pointer for each.
constexpr size_t most_lifted_constants = 64;

std::shared_ptr<const Argument> left_unbound(const Binder& /*binder*/) {
  return nullptr;
}

uint64_t digest_of_structure(const Term& term, uint64_t so_far) {
  so_far = net::digest(term.condition ? term.condition->digest : 0, so_far);
  for (const Change& change : term.changes) {
    so_far = net::digest(change.digest, so_far);
  }
  so_far = net::digest(term.call ? 1 : 0, so_far);  // the callee counts in the shape of the policy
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
    if (term.call) {
      add_call(*term.call);
    } else if (term.action == Action::accept) {
      lift_constants(term.changes);
    }
    shape_ = digest_of_structure(term, shape_);
  }
  PathExpression::combine(expressions);
}

void Definition::add_call(Call& call) {
  call.number = call_count_++;
  calls_by_variable_ |= !call.callee || call.callee->calls_by_variable_;
  if (call.callee) {
    call_depth_ = std::max(call_depth_, call.callee->call_depth_ + 1);
  }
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

Policy::Policy(Definition definition) : Policy(std::make_shared<const Definition>(std::move(definition))) {}

Policy::Policy(SharedDefinition definition) : Policy({std::move(definition)}, left_unbound) {}

Policy::Policy(const std::vector<SharedDefinition>& roots, const Bind& bind) {
  State state;
  for (const SharedDefinition& root : roots) {
    if (!root->terms_.empty()) {
      add_link(state, root, std::nullopt, bind);
    }
  }
  size_t cost = 0;
  for (const Link& link : state.links) {
    const Definition& definition = *link.definition;
    state.shape = net::digest(definition.shape_, net::digest(link.next, state.shape));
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
    const bool is_unconditional = !first.condition && !first.call && first.action != Action::return_to_caller;
    state.rejects_everything = is_unconditional && first.action == Action::reject;
    state.unconditional_action = is_unconditional && first.changes.empty() ? first.action : std::nullopt;
  }
  state_ = std::make_shared<const State>(std::move(state));
}

void Policy::add_link(State& state, const SharedDefinition& definition, std::optional<size_t> caller,
                      const Bind& bind) {
  const size_t index = state.links.size();
  const size_t first_term = state.term_count;
  const size_t first_parameter = state.arguments.size();
  state.links.push_back({definition, first_term, first_parameter, 0, caller});
  state.term_count += definition->terms_.size();
  if (state.term_count > max_terms) {
    throw net::InvalidValue(fmt::format("together they have more than {} terms; use prefix sets", max_terms));
  }
  std::ranges::copy(definition->arguments_, std::back_inserter(state.arguments));
  std::ranges::transform(definition->binders_, state.arguments.begin() + static_cast<ptrdiff_t>(first_parameter), bind);

  for (size_t term = 0; state.links[index].callees.size() < definition->call_count_; ++term) {
    if (const std::optional<Call>& call = definition->terms_[term].call) {
      SharedDefinition callee = call->callee;
      if (!callee && state.arguments[first_parameter + call->parameter]) {
        callee = state.arguments[first_parameter + call->parameter]->callee;
      }
      state.links[index].callees.push_back(callee ? state.links.size() : index);
      if (callee) {
        add_link(state, callee, first_term + term, bind);
      }
    }
  }
  state.links[index].next = state.links.size();
}

Policy Policy::accept() {
  return Policy(Definition({{.policy = "accept", .name = "1", .action = Action::accept}}));
}

Policy Policy::reject() {
  return Policy(Definition({{.policy = "reject", .name = "1", .action = Action::reject}}));
}

void Policy::append_roots(std::vector<SharedDefinition>& into) const {
  for (size_t link = 0; link < links().size(); link = links()[link].next) {
    into.push_back(links()[link].definition);
  }
}

Policy Policy::join(const std::vector<Policy>& policies) {
  if (policies.size() == 1) {
    return policies.front();
  }
  std::vector<SharedDefinition> roots;
  for (const Policy& policy : policies) {
    policy.append_roots(roots);
  }
  return {roots, left_unbound};
}

Policy Policy::bind(const Variables& variables, std::vector<std::string>* errors) const {
  if (is_bound()) {
    return *this;
  }
  std::vector<SharedDefinition> roots;
  append_roots(roots);
  return {roots, [&](const Binder& binder) -> std::shared_ptr<const Argument> {
            try {
              return binder(variables);
            } catch (const net::InvalidValue& error) {
              if (errors == nullptr) {
                throw;
              }
              errors->emplace_back(error.what());
              return nullptr;
            }
          }};
}

size_t Policy::link_of(size_t term) const {
  return std::ranges::upper_bound(links(), term, {}, &Link::first_term) - links().begin() - 1;
}

const Term& Policy::term(size_t index) const {
  const Link& link = links()[link_of(index)];
  return link.definition->terms_[index - link.first_term];
}

std::string Policy::describe(size_t index) const {
  const std::optional<size_t> caller = links()[link_of(index)].caller;
  return caller ? fmt::format("{}, called by {}", term(index).describe(), describe(*caller)) : term(index).describe();
}

}  // namespace peregrine::policy
