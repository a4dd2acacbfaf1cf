// Sets of the neighbors that share one run of export, a bit for each. A test of the receiver splits such a set, as a
// test of the prefix splits a list of prefixes.
#pragma once

#include <bit>
#include <cstdint>
#include <span>
#include <vector>

namespace peregrine::policy {

// A neighbor's position among them.
using Receiver = uint32_t;

// Valid until its ReceiverSets are reset. A set never changes, and every empty one is `nobody`.
enum class ReceiverSet : uint32_t {};
inline constexpr ReceiverSet nobody{0};
inline constexpr ReceiverSet everybody{1};

class ReceiverSets {
 public:
  void reset(size_t receiver_count);

  size_t size(ReceiverSet set) const { return sizes_[static_cast<size_t>(set)]; }
  bool contains(ReceiverSet set, Receiver receiver) const {
    return (words_of(set)[receiver / word_bits] >> (receiver % word_bits) & 1) != 0;
  }

  // It must not be empty.
  Receiver first(ReceiverSet set) const;

  // Those of `set` that are listed.
  ReceiverSet among(ReceiverSet set, std::span<const Receiver> listed) {
    return listed.empty() ? nobody : select(set, listed);
  }
  ReceiverSet without(ReceiverSet set, ReceiverSet removed) { return removed == nobody ? set : subtract(set, removed); }
  ReceiverSet both(ReceiverSet first, ReceiverSet second);
  ReceiverSet either(ReceiverSet first, ReceiverSet second);

  // `visit` must not make new sets.
  template <typename Visit>
  void for_each(ReceiverSet set, Visit visit) const {
    for (size_t index = 0; index < words_per_set_; ++index) {
      for (uint64_t bits = words_of(set)[index]; bits != 0; bits &= bits - 1) {
        visit(static_cast<Receiver>((index * word_bits) + std::countr_zero(bits)));
      }
    }
  }

 private:
  static constexpr size_t word_bits = 64;

  const uint64_t* words_of(ReceiverSet set) const { return &words_[static_cast<size_t>(set) * words_per_set_]; }
  std::span<uint64_t> begin_set();
  ReceiverSet finish_subset_of(ReceiverSet whole);
  ReceiverSet select(ReceiverSet set, std::span<const Receiver> listed);
  ReceiverSet subtract(ReceiverSet set, ReceiverSet removed);

  std::vector<uint64_t> words_;
  std::vector<uint32_t> sizes_;
  size_t words_per_set_ = 0;
};

}  // namespace peregrine::policy
