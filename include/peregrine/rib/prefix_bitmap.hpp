// A set of prefix IDs, one bit each, in blocks of 4,096.
//
// An empty block takes no memory, and copies share their blocks until one of them writes. So a thousand neighbors can
// each be told of the same changes, or of the whole table, for a pointer a block.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

namespace peregrine::rib {

// Dense within one table.
enum class PrefixId : uint32_t {};

constexpr size_t index_of(PrefixId id) {
  return static_cast<size_t>(id);
}

struct IdWord;

class PrefixBitmap {
 public:
  static constexpr size_t word_bits = 64;

  static PrefixId id_at(size_t word_index, size_t bit) { return static_cast<PrefixId>((word_index * word_bits) + bit); }
  static size_t word_index_of(PrefixId id) { return index_of(id) / word_bits; }
  static uint64_t mask_of(PrefixId id) { return uint64_t{1} << (index_of(id) % word_bits); }

  bool empty() const { return used_blocks_ == 0; }
  size_t count() const;
  // How many IDs its blocks in use can hold.
  size_t capacity() const { return used_blocks_ * block_words * word_bits; }
  bool contains(PrefixId id) const { return (word(word_index_of(id)) & mask_of(id)) != 0; }

  void insert(PrefixId id) { insert_bits(word_index_of(id), mask_of(id)); }
  void erase(PrefixId id) { erase_bits(word_index_of(id), mask_of(id)); }
  void set(PrefixId id, bool is_member) {
    if (is_member) {
      insert(id);
    } else {
      erase(id);
    }
  }
  void insert_bits(size_t index, uint64_t bits) { set_word(index, word(index) | bits); }
  void erase_bits(size_t index, uint64_t bits) { set_word(index, word(index) & ~bits); }

  uint64_t word(size_t index) const {
    const Block* block = block_at(index / block_words);
    return block != nullptr ? block->words[index % block_words] : 0;
  }

  void set_word(size_t index, uint64_t bits) {
    const uint64_t before = word(index);
    if (before == bits) {
      return;
    }
    if (before != 0 && bits != 0 && blocks_[index / block_words].use_count() == 1) {
      blocks_[index / block_words]->words[index % block_words] = bits;
    } else {
      replace_word(index, bits);
    }
  }

  // The first word at or after `from` that has a bit set.
  std::optional<size_t> next_word(size_t from) const;

  // Its first IDs from the ID `from` on that lie in one word.
  std::optional<IdWord> next_ids(size_t from) const;

  // It must not be empty.
  PrefixId take_lowest();

  // Moves up to this many of its lowest words.
  void move_words(size_t count, PrefixBitmap& into);

  // Inserts every ID below `limit`.
  void fill(size_t limit);
  void insert_all(const PrefixBitmap& other);
  void erase_all(const PrefixBitmap& other);
  void keep_only(const PrefixBitmap& other);
  void clear();

 private:
  static constexpr size_t block_words = 64;

  struct Block {
    uint64_t used = 0;  // a bit for each word that is not zero
    std::array<uint64_t, block_words> words{};
  };

  const Block* block_at(size_t number) const { return number < blocks_.size() ? blocks_[number].get() : nullptr; }
  std::optional<size_t> next_block(size_t from) const;
  void mask_block(size_t number, const Block& mask, bool keeps_set_bits);
  void replace_word(size_t index, uint64_t bits);
  void set_block(size_t number, std::shared_ptr<Block> block);

  std::vector<std::shared_ptr<Block>> blocks_;  // null if empty
  std::vector<uint64_t> summary_;               // a bit for each block that is not
  size_t used_blocks_ = 0;
};

// Some of sixty-four neighboring IDs.
struct IdWord {
  size_t index;
  uint64_t bits;

  // The ID after its last.
  size_t end() const { return (index * PrefixBitmap::word_bits) + std::bit_width(bits); }
};

template <typename Visit>
void for_each_bit(uint64_t bits, Visit visit) {
  for (; bits != 0; bits &= bits - 1) {
    visit(static_cast<size_t>(std::countr_zero(bits)));
  }
}

template <typename Visit>
void for_each_id(const PrefixBitmap& ids, Visit visit) {
  for (auto index = ids.next_word(0); index; index = ids.next_word(*index + 1)) {
    for_each_bit(ids.word(*index), [&](size_t bit) { visit(PrefixBitmap::id_at(*index, bit)); });
  }
}

// Where in a table one source has had paths, with a bit for every 64 IDs. A walk for that source looks only there.
class Footprint {
 public:
  void add(PrefixId id) {
    const size_t word = PrefixBitmap::word_index_of(id);
    if (word / PrefixBitmap::word_bits >= words_.size()) [[unlikely]] {
      grow_to(1 + (word / PrefixBitmap::word_bits));
    }
    words_[word / PrefixBitmap::word_bits] |= uint64_t{1} << (word % PrefixBitmap::word_bits);
  }
  void add(const Footprint& other);
  // It may have IDs that the table has not given out.
  PrefixBitmap ids() const;

 private:
  [[gnu::noinline]] void grow_to(size_t size) { words_.resize(size); }

  std::vector<uint64_t> words_;
};

}  // namespace peregrine::rib
