#include "peregrine/rib/prefix_bitmap.hpp"

namespace peregrine::rib {

std::optional<size_t> PrefixBitmap::next_word(size_t from) const {
  uint64_t wanted = UINT64_MAX << (from % word_bits);
  for (size_t at = from / word_bits; at < summary_.size() && !empty(); ++at) {
    if (const uint64_t used = summary_[at] & wanted; used != 0) {
      return (at * word_bits) + std::countr_zero(used);
    }
    wanted = UINT64_MAX;
  }
  return std::nullopt;
}

size_t PrefixBitmap::count() const {
  size_t count = 0;
  for (auto index = next_word(0); index; index = next_word(*index + 1)) {
    count += std::popcount(word(*index));
  }
  return count;
}

PrefixId PrefixBitmap::take_lowest() {
  const size_t index = next_word(0).value_or(0);
  const PrefixId id = id_at(index, std::countr_zero(word(index)));
  erase(id);
  return id;
}

void PrefixBitmap::fill(size_t limit) {
  const size_t whole_words = limit / word_bits;
  for (size_t index = 0; index < whole_words; ++index) {
    set_word(index, UINT64_MAX);
  }
  set_word(whole_words, word(whole_words) | ~(UINT64_MAX << (limit % word_bits)));
}

void PrefixBitmap::insert_all(const PrefixBitmap& other) {
  for (auto index = other.next_word(0); index; index = other.next_word(*index + 1)) {
    set_word(*index, word(*index) | other.word(*index));
  }
}

void PrefixBitmap::clear() {
  for (auto index = next_word(0); index; index = next_word(*index + 1)) {
    set_word(*index, 0);
  }
}

void PrefixBitmap::toggle_used(size_t index) {
  if (index >= words_.size()) {
    summary_.resize((index / word_bits) + 1);
    words_.resize(summary_.size() * word_bits);
  }
  summary_[index / word_bits] ^= uint64_t{1} << (index % word_bits);
  used_words_ = words_[index] == 0 ? used_words_ + 1 : used_words_ - 1;
}

}  // namespace peregrine::rib
