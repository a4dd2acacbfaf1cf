// A set of prefix IDs: one bit each, and a second level that lets a walk skip the empty stretches.
#pragma once

#include <bit>
#include <cstdint>
#include <optional>
#include <vector>

namespace peregrine::rib {

// Dense within one table.
enum class PrefixId : uint32_t {};

constexpr size_t index_of(PrefixId id) {
  return static_cast<size_t>(id);
}

class PrefixBitmap {
 public:
  static constexpr size_t word_bits = 64;

  static PrefixId id_at(size_t word_index, size_t bit) { return static_cast<PrefixId>((word_index * word_bits) + bit); }

  bool empty() const { return used_words_ == 0; }
  size_t count() const;
  bool contains(PrefixId id) const { return (word(word_index_of(id)) & mask_of(id)) != 0; }
  void insert(PrefixId id) { set_word(word_index_of(id), word(word_index_of(id)) | mask_of(id)); }
  void erase(PrefixId id) { set_word(word_index_of(id), word(word_index_of(id)) & ~mask_of(id)); }

  uint64_t word(size_t index) const { return index < words_.size() ? words_[index] : 0; }

  void set_word(size_t index, uint64_t bits) {
    if ((word(index) == 0) != (bits == 0)) {
      toggle_used(index);
    }
    if (index < words_.size()) {
      words_[index] = bits;
    }
  }

  // The first word at or after `from` that has a bit set.
  std::optional<size_t> next_word(size_t from) const;

  // It must not be empty.
  PrefixId take_lowest();
  // Inserts every ID below `limit`.
  void fill(size_t limit);
  void insert_all(const PrefixBitmap& other);
  void clear();

 private:
  static size_t word_index_of(PrefixId id) { return index_of(id) / word_bits; }
  static uint64_t mask_of(PrefixId id) { return uint64_t{1} << (index_of(id) % word_bits); }

  void toggle_used(size_t index);

  std::vector<uint64_t> words_;
  std::vector<uint64_t> summary_;
  size_t used_words_ = 0;
};

template <typename Visit>
void for_each_bit(uint64_t bits, Visit visit) {
  for (; bits != 0; bits &= bits - 1) {
    visit(static_cast<size_t>(std::countr_zero(bits)));
  }
}

}  // namespace peregrine::rib
