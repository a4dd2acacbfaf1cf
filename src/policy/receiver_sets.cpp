#include "peregrine/policy/receiver_sets.hpp"

#include <algorithm>

namespace peregrine::policy {

void ReceiverSets::reset(size_t receiver_count) {
  words_per_set_ = (receiver_count / word_bits) + 1;
  words_.assign(words_per_set_, 0);
  const std::span<uint64_t> all = begin_set();
  std::ranges::fill(all, UINT64_MAX);
  all.back() = ~(UINT64_MAX << (receiver_count % word_bits));
  sizes_ = {0, static_cast<uint32_t>(receiver_count)};
}

Receiver ReceiverSets::first(ReceiverSet set) const {
  size_t index = 0;
  while (words_of(set)[index] == 0) {
    ++index;
  }
  return static_cast<Receiver>((index * word_bits) + std::countr_zero(words_of(set)[index]));
}

ReceiverSet ReceiverSets::both(ReceiverSet first, ReceiverSet second) {
  if (first == everybody || first == second) {
    return second;
  }
  return without(first, without(first, second));
}

ReceiverSet ReceiverSets::either(ReceiverSet first, ReceiverSet second) {
  if (first == nobody || first == second) {
    return second;
  }
  return second == nobody ? first : without(everybody, without(without(everybody, first), second));
}

ReceiverSet ReceiverSets::select(ReceiverSet set, std::span<const Receiver> listed) {
  const std::span<uint64_t> words = begin_set();
  for (const Receiver receiver : listed) {
    words[receiver / word_bits] |= words_of(set)[receiver / word_bits] & uint64_t{1} << (receiver % word_bits);
  }
  return finish_subset_of(set);
}

ReceiverSet ReceiverSets::subtract(ReceiverSet set, ReceiverSet removed) {
  if (set == nobody || set == removed || removed == everybody) {
    return nobody;
  }
  const std::span<uint64_t> words = begin_set();
  for (size_t index = 0; index < words.size(); ++index) {
    words[index] = words_of(set)[index] & ~words_of(removed)[index];
  }
  return finish_subset_of(set);
}

std::span<uint64_t> ReceiverSets::begin_set() {
  words_.resize(words_.size() + words_per_set_);
  return std::span(words_).last(words_per_set_);
}

// The new set is kept only if it is neither empty nor the whole.
ReceiverSet ReceiverSets::finish_subset_of(ReceiverSet whole) {
  uint32_t count = 0;
  for (const uint64_t word : std::span(words_).last(words_per_set_)) {
    count += std::popcount(word);
  }
  if (count == 0 || count == size(whole)) {
    words_.resize(words_.size() - words_per_set_);
    return count == 0 ? nobody : whole;
  }
  sizes_.push_back(count);
  return static_cast<ReceiverSet>(sizes_.size() - 1);
}

}  // namespace peregrine::policy
