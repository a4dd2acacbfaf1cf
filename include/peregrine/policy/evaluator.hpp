// Runs a policy over the prefixes that share a set of attributes, for one neighbor or for many. Prefixes and receivers
// stay together, and so cost no more than one, until a term tells them apart.
#pragma once

#include <deque>
#include <optional>
#include <span>
#include <vector>

#include <boost/container/small_vector.hpp>

#include "peregrine/policy/shared_policy.hpp"

namespace peregrine::policy {

// Some prefixes, on their way to some receivers.
struct Routes {
  std::span<Item> items;
  ReceiverSet receivers = everybody;
};

struct Verdict {
  Routes routes;
  net::Bytes attributes;  // with the changes made on the way
  Action action = Action::reject;
  std::optional<size_t> term;  // absent if none decided
  Chosen chosen;
  uint64_t patches = 0;  // a bit for each of the shared policy's that the attributes still need

  // Whether a blackhole route may leave the AS.
  bool lifts_no_export() const;
};

struct Match {
  size_t term;
  Routes routes;
};

// Valid until the evaluator runs again. Each item has exactly one verdict for each receiver.
struct Evaluation {
  std::span<const Verdict> verdicts;
  std::span<const Match> matches;

  // Only looking at a route, as views and tests do, is not a hit.
  void count_hits(const Policy& policy) const;
};

class Evaluator {
 public:
  // Both reorder the items.
  Evaluation run(const Policy& policy, const PolicyContext& context, net::Bytes attributes, std::span<Item> items);
  Evaluation run(const SharedPolicy& policy, ReceiverSets& sets, const PolicyContext& context, net::Bytes attributes,
                 const Routes& routes);

 private:
  using RouteList = boost::container::small_vector<Routes, 2>;

  struct Run {
    const Policy& policy;
    const PolicyContext& context;
    const SharedPolicy* shared = nullptr;
    ReceiverSets* sets = nullptr;
    net::Bytes attributes;  // as they came in
  };

  // Routes that have parted from the others, and where they go on.
  struct Branch {
    Verdict state;
    size_t term = 0;
    std::optional<size_t> next_change;   // once the term has matched
    const Argument* argument = nullptr;  // for that change, if it is known to be that of all its receivers
    size_t link = 0;                     // whose term it is, or whose end
  };

  // Where a condition that depends on the receiver appends its outcome.
  struct Split {
    RouteList& matched;
    RouteList& rest;
  };

  Evaluation run(const Run& run, net::Bytes attributes, const Routes& routes);
  void follow(const Run& run, Branch& branch);
  std::optional<Action> run_terms(const Run& run, Branch& branch);
  static std::optional<Action> leave_link(const Run& run, Branch& branch);
  bool test(const Run& run, const Policy::Link& link, const Condition& condition, Branch& branch);
  void split(const Run& run, const Policy::Link& link, const Condition& condition, net::Bytes attributes,
             const Routes& routes, const Split& into);
  void split_by_variant(const Run& run, const SharedPolicy::Parameter& parameter, net::Bytes attributes,
                        const Routes& routes, const Split& into);
  std::optional<Action> apply_changes(const Run& run, const Policy::Link& link, const Term& term, Branch& branch);
  const Argument& choose_argument(const Run& run, size_t parameter, Branch& branch);
  bool store_attributes(Verdict& state);
  std::span<Item> copy_of(std::span<const Item> items);

  std::vector<Branch> branches_;
  std::vector<Verdict> verdicts_;
  std::vector<Match> matches_;

  wire::AttributeEditor editor_;
  std::deque<net::Writer> attributes_;
  size_t attributes_used_ = 0;
  std::vector<std::vector<Item>> item_lists_;
  size_t item_lists_used_ = 0;
  std::vector<const SharedPolicy::Variant*> variants_;
  std::vector<Receiver> receivers_;
};

}  // namespace peregrine::policy
