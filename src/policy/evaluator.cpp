#include "peregrine/policy/evaluator.hpp"

#include <algorithm>
#include <cassert>
#include <utility>

#include "peregrine/net/hot_path.hpp"

namespace peregrine::policy {

bool Verdict::lifts_no_export() const {
  return chosen.lifts_no_export && !wire::has_community(attribute_value(attributes, wire::AttributeCode::communities),
                                                        wire::community::no_export);
}

void Evaluation::count_hits(const Policy& policy) const {
  for (const Match& match : matches) {
    policy.term(match.term).hits += match.routes.items.size();
  }
}

PEREGRINE_HOT_PATH Evaluation Evaluator::run(const Policy& policy, const PolicyContext& context, net::Bytes attributes,
                                             std::span<Item> items) {
  return run({policy, context}, attributes, {items});
}

PEREGRINE_HOT_PATH Evaluation Evaluator::run(const SharedPolicy& policy, ReceiverSets& sets,
                                             const PolicyContext& context, net::Bytes attributes,
                                             const Routes& routes) {
  return run({policy.of(0), context, &policy, &sets, attributes}, attributes, routes);
}

Evaluation Evaluator::run(const Run& run, net::Bytes attributes, const Routes& routes) {
  assert(run.policy.is_bound());
  verdicts_.clear();
  matches_.clear();
  attributes_used_ = item_lists_used_ = 0;
  for (const Policy::Link& link : run.policy.links()) {
    link.definition->routes_evaluated_ += routes.items.size();
  }
  if (routes.items.empty()) {
    return {};
  }
  // Every route crosses two policies, and most often one of them only accepts.
  if (const std::optional<Action> action = run.policy.unconditional_action()) {
    Verdict& verdict = verdicts_.emplace_back();
    Match& match = matches_.emplace_back();
    verdict.routes.items = match.routes.items = routes.items;
    verdict.routes.receivers = match.routes.receivers = routes.receivers;
    verdict.attributes = attributes;
    verdict.action = *action;
    verdict.term = match.term;
  } else {
    Branch trunk{{routes, attributes}};
    follow(run, trunk);
  }
  while (!branches_.empty()) {
    Branch branch = branches_.back();
    branches_.pop_back();
    follow(run, branch);
  }
  return {verdicts_, matches_};
}

// Takes a branch to its verdict. Routes that part from it on the way become branches of their own.
[[gnu::noinline]] void Evaluator::follow(const Run& run, Branch& branch) {
  while (branch.link < run.policy.links().size()) {
    std::optional<Action> action = run_terms(run, branch);
    while (action == Action::return_to_caller) {
      action = leave_link(run, branch);
    }
    if (action) {
      Verdict& verdict = verdicts_.emplace_back(branch.state);
      verdict.action = *action;
      verdict.term = branch.term;
      return;
    }
  }
  verdicts_.push_back(branch.state);
}

// Runs the terms of the branch's link, up to an action or the end. Nothing if one has called another link.
std::optional<Action> Evaluator::run_terms(const Run& run, Branch& branch) {
  const Policy::Link& link = run.policy.links()[branch.link];
  const std::span<const Term> terms = link.definition->terms();
  for (; branch.term < link.first_term + terms.size(); ++branch.term) {
    const Term& term = terms[branch.term - link.first_term];
    if (!branch.next_change) {
      if (term.condition && !test(run, link, *term.condition, branch)) {
        continue;
      }
      matches_.push_back({branch.term, branch.state.routes});
    }
    // A route that import rejects is kept with its changes, and one that export rejects is not.
    const bool is_edited =
        !term.changes.empty() && (term.action != Action::reject || term.call || run.shared == nullptr);
    const std::optional<Action> action = is_edited ? apply_changes(run, link, term, branch) : std::nullopt;
    branch.next_change.reset();
    if (term.call && !action) {
      branch.link = link.callees[term.call->number];
      branch.term = run.policy.links()[branch.link].first_term;
      return std::nullopt;
    }
    if (action || term.action) {
      return action ? action : term.action;
    }
  }
  return Action::return_to_caller;
}

// Goes back to the term that has called the branch's link and returns its action, or else goes on to the next link.
std::optional<Action> Evaluator::leave_link(const Run& run, Branch& branch) {
  const std::span<const Policy::Link> links = run.policy.links();
  const Policy::Link& link = links[branch.link];
  if (!link.caller) {
    branch.link = link.next;
    branch.term = link.next < links.size() ? links[link.next].first_term : 0;
    return std::nullopt;
  }
  const std::optional<Action> action = run.policy.term(*link.caller).action;
  branch.link = run.policy.link_of(*link.caller);
  branch.term = *link.caller + (action ? 0 : 1);
  return action;
}

// Whether the term matches the routes that stay in the branch.
bool Evaluator::test(const Run& run, const Policy::Link& link, const Condition& condition, Branch& branch) {
  Routes& routes = branch.state.routes;
  const auto part_with = [&](const Routes& some, size_t term, std::optional<size_t> next_change) {
    branches_.push_back({branch.state, term, next_change, nullptr, branch.link});
    branches_.back().state.routes = some;
  };
  if (run.shared == nullptr || !condition.has_parameters) {
    const size_t matched = condition.select(run.context, branch.state.attributes, routes.items,
                                            run.policy.arguments().subspan(link.first_parameter));
    if (matched > 0 && matched < routes.items.size()) {
      part_with({routes.items.subspan(matched), routes.receivers}, branch.term + 1, std::nullopt);
      routes.items = routes.items.first(matched);
    }
    return matched > 0;
  }

  RouteList matched;
  RouteList rest;
  split(run, link, condition, branch.state.attributes, routes, {matched, rest});
  const bool matches = !matched.empty();
  RouteList& own = matches ? matched : rest;
  routes = own.back();
  own.pop_back();
  for (const Routes& some : matched) {
    matches_.push_back({branch.term, some});
    part_with(some, branch.term, 0);
  }
  for (const Routes& some : rest) {
    part_with(some, branch.term + 1, std::nullopt);
  }
  return matches;
}

void Evaluator::split(const Run& run, const Policy::Link& link, const Condition& condition, net::Bytes attributes,
                      const Routes& routes, const Split& into) {
  using Kind = Condition::Kind;
  if (condition.kind == Kind::parameter) {
    if (const auto& shared = run.shared->parameter(link.first_parameter + condition.parameter());
        shared.variants.size() > 1) {
      split_by_variant(run, shared, attributes, routes, into);
      return;
    }
  }
  if (condition.kind == Kind::parameter || !condition.has_parameters) {
    const size_t count =
        condition.select(run.context, attributes, routes.items, run.policy.arguments().subspan(link.first_parameter));
    if (count > 0) {
      into.matched.push_back({routes.items.first(count), routes.receivers});
    }
    if (count < routes.items.size()) {
      into.rest.push_back({routes.items.subspan(count), routes.receivers});
    }
    return;
  }
  if (condition.kind == Kind::negation) {
    split(run, link, condition.parts.front(), attributes, routes, {into.rest, into.matched});
    return;
  }

  // Each part is asked about the routes that those before it have left open.
  RouteList open{routes};
  for (const Condition& part : condition.parts) {
    const RouteList asked(open.begin(), open.end());
    open.clear();
    for (const Routes& some : asked) {
      split(run, link, part, attributes, some,
            condition.kind == Kind::any_of ? Split{into.matched, open} : Split{open, into.rest});
    }
  }
  std::ranges::copy(open, std::back_inserter(condition.kind == Kind::any_of ? into.rest : into.matched));
}

// The receivers for whom all the prefixes match stay together, and so do those for whom none does.
void Evaluator::split_by_variant(const Run& run, const SharedPolicy::Parameter& parameter, net::Bytes attributes,
                                 const Routes& routes, const Split& into) {
  ReceiverSets& sets = *run.sets;
  ReceiverSet others = routes.receivers;
  variants_.clear();
  // A membership's target is in its key, where the index does not look.
  if (parameter.indexed_kind != nullptr && !traits(run.context.family).is_rt_constraint) {
    parameter.look_up(attribute_value(attributes, parameter.indexed_kind->code), variants_);
  } else {
    for (const SharedPolicy::Variant& variant : parameter.variants) {
      const size_t matched = variant.argument->condition.select(run.context, attributes, routes.items);
      if (matched == routes.items.size()) {
        variants_.push_back(&variant);
      } else if (const ReceiverSet some = matched > 0 ? sets.among(others, variant.receivers) : nobody;
                 some != nobody) {
        into.matched.push_back({copy_of(routes.items.first(matched)), some});
        into.rest.push_back({copy_of(routes.items.subspan(matched)), some});
        others = sets.without(others, some);
      }
    }
  }

  receivers_.clear();
  for (const SharedPolicy::Variant* variant : variants_) {
    receivers_.insert(receivers_.end(), variant->receivers.begin(), variant->receivers.end());
  }
  if (const ReceiverSet some = sets.among(others, receivers_); some != nobody) {
    into.matched.push_back({copy_of(routes.items), some});
    others = sets.without(others, some);
  }
  if (others != nobody) {
    into.rest.push_back({routes.items, others});
  }
}

// Returns an action if a variable gives one, or if the result cannot be kept.
std::optional<Action> Evaluator::apply_changes(const Run& run, const Policy::Link& link, const Term& term,
                                               Branch& branch) {
  std::optional<Action> action;
  editor_.assign(branch.state.attributes);
  for (size_t next = branch.next_change.value_or(0); next < term.changes.size(); ++next) {
    std::span<const Change> changes(&term.changes[next], 1);
    if (changes.front().kind == Change::Kind::parameter) {
      branch.next_change = next;
      changes = choose_argument(run, link.first_parameter + changes.front().parameter(), branch).changes;
    }
    for (const Change& change : changes) {
      change.apply(run.context, editor_, branch.state.chosen);
      if (change.kind == Change::Kind::decide) {
        action = static_cast<Action>(change.number());
      }
    }
  }
  return store_attributes(branch.state) ? action : Action::reject;  // far too large for any message
}

// The argument to apply for the receivers that stay in the branch. Those that it cannot serve part from it here.
const Argument& Evaluator::choose_argument(const Run& run, size_t parameter, Branch& branch) {
  if (run.shared == nullptr || run.shared->parameter(parameter).variants.size() == 1) {
    return *run.policy.arguments()[parameter];
  }
  if (branch.argument != nullptr) {
    return *std::exchange(branch.argument, nullptr);
  }
  const SharedPolicy::Parameter& shared = run.shared->parameter(parameter);
  ReceiverSets& sets = *run.sets;
  ReceiverSet& receivers = branch.state.routes.receivers;

  // A community that the route has already is not added again, so for its receivers there is nothing to patch. One
  // that it came with may be a control community, which export takes out.
  variants_.clear();
  if (!shared.patch) {
    std::ranges::transform(shared.variants, std::back_inserter(variants_), [](const auto& each) { return &each; });
  } else if (shared.indexed_kind != nullptr) {
    shared.look_up(editor_.value(shared.indexed_kind->code), variants_);
    shared.look_up(attribute_value(run.attributes, shared.indexed_kind->code), variants_);
  }

  std::optional<Verdict> before;
  for (const SharedPolicy::Variant* variant : variants_) {
    const ReceiverSet some = sets.among(receivers, variant->receivers);
    if (some == receivers) {
      return *variant->argument;
    }
    if (some != nobody) {
      if (!before) {
        store_attributes(before.emplace(branch.state));
      }
      branches_.push_back({*before, branch.term, branch.next_change, variant->argument, branch.link});
      branches_.back().state.routes = {copy_of(branch.state.routes.items), some};
      receivers = sets.without(receivers, some);
    }
  }
  branch.state.patches |= uint64_t{1} << shared.patch.value_or(0);
  return *run.shared->of(sets.first(receivers)).arguments()[parameter];
}

bool Evaluator::store_attributes(Verdict& state) {
  if (attributes_used_ == attributes_.size()) {
    attributes_.emplace_back();
  }
  net::Writer& result = attributes_[attributes_used_++];
  const bool fits = editor_.write(result);
  if (fits) {
    state.attributes = result.view();
  }
  return fits;
}

// Branches with the same prefixes each reorder a list of their own.
std::span<Item> Evaluator::copy_of(std::span<const Item> items) {
  if (item_lists_used_ == item_lists_.size()) {
    item_lists_.emplace_back();
  }
  std::vector<Item>& list = item_lists_[item_lists_used_++];
  list.assign(items.begin(), items.end());
  return list;
}

}  // namespace peregrine::policy
