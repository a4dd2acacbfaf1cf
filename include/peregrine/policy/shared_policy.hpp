// The policies of some receivers, which have one shape, laid side by side so that one run serves them all.
//
// Where their arguments differ, a test of a community looks up whom it concerns, and a value that is set becomes a
// patch on bytes that all share. Any other parameter is run once for each distinct argument.
#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "peregrine/policy/policy.hpp"
#include "peregrine/policy/receiver_sets.hpp"

namespace peregrine::policy {

class SharedPolicy {
 public:
  // A verdict has a bit for each.
  static constexpr size_t most_patches = 64;

  // One distinct argument.
  struct Variant {
    const Argument* argument;
    std::vector<Receiver> receivers;
  };

  struct Parameter {
    std::vector<Variant> variants;
    std::optional<size_t> patch;  // its position in patches()

    // If every variant tests or adds plain communities of one kind: each community with its variant, sorted.
    const wire::CommunityKind* indexed_kind = nullptr;
    std::vector<std::pair<CommunityPatterns::Fields, size_t>> index;

    // Appends the variants that name one of these communities.
    void look_up(net::Bytes communities, std::vector<const Variant*>& into) const;
  };

  // The last `size` bytes of an attribute, as the policy leaves it, are each receiver's own.
  struct Patch {
    size_t parameter;
    wire::AttributeCode code;
    size_t size;
    size_t item_size;
  };

  // There must be at least one. A receiver is a position in the list.
  explicit SharedPolicy(std::vector<Policy> policies);

  const Policy& of(Receiver receiver) const { return policies_[receiver]; }
  const Parameter& parameter(size_t index) const { return parameters_[index]; }
  std::span<const Patch> patches() const { return patches_; }
  net::Bytes value_of(const Patch& patch, Receiver receiver) const;

  // As Policy::weight(), for all of them together.
  size_t weight() const { return weight_; }

  // Counts in the term of each differently named policy that one of the receivers has.
  void count_hits(size_t term, size_t routes, ReceiverSet receivers, const ReceiverSets& sets) const;

 private:
  struct HitCounters {
    const Definition* definition;
    std::vector<Receiver> receivers;
  };

  void find_patches();
  wire::AttributeCodeSet find_patches(const Policy::Link& link, const wire::AttributeCodeSet& used_after);
  void add_patch(size_t index, const wire::AttributeCodeSet& used_later);
  void note_use(const Condition& condition, size_t first_parameter, wire::AttributeCodeSet& used) const;
  void note_use(const Change& change, size_t first_parameter, wire::AttributeCodeSet& used) const;
  size_t find_weight() const;

  std::vector<Policy> policies_;
  std::vector<Parameter> parameters_;
  std::vector<Patch> patches_;
  std::vector<std::vector<HitCounters>> hit_counters_;  // by link
  size_t weight_ = 1;
};

}  // namespace peregrine::policy
