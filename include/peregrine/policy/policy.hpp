// A policy: terms that are tried in order. The first action decides, and a route that reaches the end is rejected.
//
// A Definition is one named list of terms, compiled once. What differs by neighbor is a parameter of it. A Policy is
// some definitions in a row and those that they call, with an argument for each parameter. Policies that differ only in
// their names and their arguments have the same shape, and export runs them as one.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "peregrine/policy/changes.hpp"
#include "peregrine/policy/conditions.hpp"
#include "peregrine/policy/variables.hpp"

namespace peregrine::policy {

class Definition;
using SharedDefinition = std::shared_ptr<const Definition>;

struct Call {
  SharedDefinition callee;  // null if a parameter names it
  size_t parameter = 0;
  size_t number = 0;  // among the calls of its definition, which fills it in
};

// Its parts take effect in the order in which they stand here.
struct Term {
  std::string policy;
  std::string name;   // its position, unless it was given one
  std::string place;  // "file:line"; empty if it is built in
  std::optional<Condition> condition;
  std::vector<Change> changes;
  std::optional<Call> call;
  std::optional<Action> action;
  bool has_variable_action = false;  // which is then the last of its changes
  std::string reason;                // why it rejects; may be empty
  uint64_t digest = 0;               // of its names and what it does; its definition fills it in
  mutable uint64_t hits = 0;         // routes that matched

  bool has_set() const { return changes.size() > (has_variable_action ? 1 : 0); }

  // Such as "policy from-transit, term 2 (edge.yaml:31)".
  std::string describe() const;
};

// It has one of these, as its parameter stands in a `match`, a `set` or a `call`.
struct Argument {
  Condition condition;
  std::vector<Change> changes;
  SharedDefinition callee;

  uint64_t digest() const;
};

// Reads a value with variables again, for one neighbor. Null if a variable has no value yet. Throws InvalidValue.
using Binder = std::function<std::shared_ptr<const Argument>(const Variables&)>;

class Definition {
 public:
  // The terms refer to the binders by their positions. Constants that neighbors tend to differ in, and that cost
  // little to tell apart, become further parameters. So generated policies share their work as one with variables does.
  explicit Definition(std::vector<Term> terms, std::vector<Binder> binders = {});

  const std::vector<Term>& terms() const { return terms_; }

  // Both with those that it calls, as far as no variable chooses them.
  size_t call_depth() const { return call_depth_; }
  bool calls_by_variable() const { return calls_by_variable_; }

  // How many routes it has been run for, for whatever purpose.
  uint64_t routes_evaluated() const { return routes_evaluated_; }

 private:
  friend class Policy;
  friend class Evaluator;

  Condition lift_constants(Condition condition);
  void lift_constants(std::vector<Change>& changes);
  void add_call(Call& call);

  std::vector<Term> terms_;
  std::vector<Binder> binders_;
  std::vector<std::shared_ptr<const Argument>> arguments_;  // null for the binders
  uint64_t shape_ = 0;
  size_t cost_ = 0;
  size_t call_count_ = 0;
  size_t call_depth_ = 0;
  bool calls_by_variable_ = false;
  bool reads_rpki_ = false;
  bool removes_private_asns_ = false;
  mutable uint64_t routes_evaluated_ = 0;
};

// Immutable but for its counters. Copies share everything.
class Policy {
 public:
  // A rejected path remembers its term in 16 bits.
  static constexpr size_t max_terms = 60000;

  // One use of a definition. Those that it calls follow it. Terms and parameters are numbered through the whole policy.
  struct Link {
    SharedDefinition definition;
    size_t first_term = 0;
    size_t first_parameter = 0;
    size_t next = 0;               // the first link that it does not call
    std::optional<size_t> caller;  // a term
    std::vector<size_t> callees;   // a link for each call; its own position while a variable has no value
  };

  Policy();
  explicit Policy(Definition definition);
  explicit Policy(SharedDefinition definition);

  static Policy accept();
  static Policy reject();

  // The terms of each in turn. None may have been bound.
  static Policy join(const std::vector<Policy>& policies);

  // Fills in the arguments whose variables have values. Throws InvalidValue, unless `errors` collects them all.
  Policy bind(const Variables& variables, std::vector<std::string>* errors = nullptr) const;

  // Only then can it be run.
  bool is_bound() const { return state_->is_bound; }

  std::span<const Link> links() const { return state_->links; }
  Arguments arguments() const { return state_->arguments; }
  size_t term_count() const { return state_->term_count; }
  size_t link_of(size_t term) const;
  const Term& term(size_t index) const;

  // The term, and those that have called it.
  std::string describe(size_t index) const;

  bool reads_rpki() const { return state_->reads_rpki; }
  bool removes_private_asns() const { return state_->removes_private_asns; }

  // How many ordinary routes one that it evaluates counts for, in a step of the loop. All but long policies weigh 1.
  size_t weight() const { return state_->weight; }

  // Without looking at any route.
  bool rejects_everything() const { return state_->rejects_everything; }

  // That of its first term, if that has no condition and does nothing else.
  std::optional<Action> unconditional_action() const { return state_->unconditional_action; }

  uint64_t shape() const { return state_->shape; }

  // Policies that do the same in the same way are equal, whatever they are called and wherever they were written.
  bool operator==(const Policy& other) const { return state_->digest == other.state_->digest; }

 private:
  struct State {
    std::vector<Link> links;
    std::vector<std::shared_ptr<const Argument>> arguments;
    size_t term_count = 0;
    uint64_t shape = 0;
    uint64_t digest = 0;
    size_t weight = 1;
    bool reads_rpki = false;
    bool removes_private_asns = false;
    bool is_bound = true;
    bool rejects_everything = true;
    std::optional<Action> unconditional_action;
  };

  // Null while a variable has no value.
  using Bind = std::function<std::shared_ptr<const Argument>(const Binder&)>;

  Policy(const std::vector<SharedDefinition>& roots, const Bind& bind);
  static void add_link(State& state, const SharedDefinition& definition, std::optional<size_t> caller,
                       const Bind& bind);
  void append_roots(std::vector<SharedDefinition>& into) const;

  std::shared_ptr<const State> state_;
};

}  // namespace peregrine::policy
