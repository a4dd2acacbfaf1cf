#include "peregrine/rib/prefix_bitmap.hpp"

#include <utility>

namespace peregrine::rib {

std::optional<size_t> PrefixBitmap::next_block(size_t from) const {
  uint64_t wanted = UINT64_MAX << (from % word_bits);
  for (size_t at = from / word_bits; at < summary_.size() && !empty(); ++at) {
    if (const uint64_t used = summary_[at] & wanted; used != 0) {
      return (at * word_bits) + std::countr_zero(used);
    }
    wanted = UINT64_MAX;
  }
  return std::nullopt;
}

std::optional<size_t> PrefixBitmap::next_word(size_t from) const {
  const size_t number = from / block_words;
  if (const Block* block = block_at(number); block != nullptr && block->used >> (from % block_words) != 0) {
    return from + std::countr_zero(block->used >> (from % block_words));
  }
  const auto next = next_block(number + 1);
  return next ? std::optional((*next * block_words) + std::countr_zero(blocks_[*next]->used)) : std::nullopt;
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

void PrefixBitmap::move_words(size_t count, PrefixBitmap& into) {
  for (auto index = next_word(0); index && count > 0; index = next_word(*index), --count) {
    into.set_word(*index, into.word(*index) | word(*index));
    set_word(*index, 0);
  }
}

void PrefixBitmap::fill(size_t limit) {
  static const auto full = [] {
    auto block = std::make_shared<Block>(Block{UINT64_MAX});
    block->words.fill(UINT64_MAX);
    return block;
  }();
  const size_t whole_words = limit / word_bits;
  const size_t whole_blocks = whole_words / block_words;
  blocks_.reserve(whole_blocks + 1);
  for (size_t number = 0; number < whole_blocks; ++number) {
    set_block(number, full);
  }
  for (size_t index = whole_blocks * block_words; index < whole_words; ++index) {
    set_word(index, UINT64_MAX);
  }
  set_word(whole_words, word(whole_words) | ~(UINT64_MAX << (limit % word_bits)));
}

std::optional<IdWord> PrefixBitmap::next_ids(size_t from) const {
  if (const uint64_t rest = word(from / word_bits) & UINT64_MAX << (from % word_bits); rest != 0) {
    return IdWord{from / word_bits, rest};
  }
  const auto index = next_word((from / word_bits) + 1);
  return index ? std::optional(IdWord{*index, word(*index)}) : std::nullopt;
}

void PrefixBitmap::insert_all(const PrefixBitmap& other) {
  for (auto number = other.next_block(0); number; number = other.next_block(*number + 1)) {
    const Block& added = *other.blocks_[*number];
    if (block_at(*number) == nullptr) {
      set_block(*number, other.blocks_[*number]);
    } else if (block_at(*number) != &added) {
      for_each_bit(added.used, [&](size_t place) {
        const size_t index = (*number * block_words) + place;
        set_word(index, word(index) | added.words[place]);
      });
    }
  }
}

void PrefixBitmap::erase_all(const PrefixBitmap& other) {
  constexpr int few_words = 8;
  for (auto number = other.next_block(0); number && !empty(); number = other.next_block(*number + 1)) {
    const Block& erased = *other.blocks_[*number];
    if (const Block* own = block_at(*number); own == &erased) {
      set_block(*number, nullptr);
    } else if (own != nullptr && std::popcount(own->used & erased.used) > few_words) {
      mask_block(*number, erased, false);
    } else if (own != nullptr) {
      for_each_bit(own->used & erased.used,
                   [&](size_t place) { erase_bits((*number * block_words) + place, erased.words[place]); });
    }
  }
}

void PrefixBitmap::keep_only(const PrefixBitmap& other) {
  for (auto number = next_block(0); number; number = next_block(*number + 1)) {
    if (const Block* kept = other.block_at(*number); kept == nullptr) {
      set_block(*number, nullptr);
    } else if (kept != block_at(*number)) {
      mask_block(*number, *kept, true);
    }
  }
}

// Keeps the bits that are set in the mask, or else those that are not. A block that loses nothing stays shared.
void PrefixBitmap::mask_block(size_t number, const Block& mask, bool keeps_set_bits) {
  const Block& own = *blocks_[number];
  Block result;
  for_each_bit(own.used, [&](size_t place) {
    result.words[place] = own.words[place] & (keeps_set_bits ? mask.words[place] : ~mask.words[place]);
    result.used |= result.words[place] != 0 ? uint64_t{1} << place : 0;
  });
  if (result.used == 0) {
    set_block(number, nullptr);
  } else if (blocks_[number].use_count() == 1) {
    *blocks_[number] = result;
  } else if (result.words != own.words) {
    set_block(number, std::make_shared<Block>(result));
  }
}

void PrefixBitmap::clear() {
  for (auto number = next_block(0); number; number = next_block(*number + 1)) {
    set_block(*number, nullptr);
  }
}

// Flattened callers would each have several copies.
[[gnu::noinline]] void PrefixBitmap::replace_word(size_t index, uint64_t bits) {
  const size_t number = index / block_words;
  const uint64_t place = uint64_t{1} << (index % block_words);
  const Block* block = block_at(number);
  if (block != nullptr && bits == 0 && block->used == place) {
    set_block(number, nullptr);
    return;
  }
  if (block == nullptr || blocks_[number].use_count() > 1) {
    set_block(number, block != nullptr ? std::make_shared<Block>(*block) : std::make_shared<Block>());
  }
  Block& own = *blocks_[number];
  own.words[index % block_words] = bits;
  own.used = bits != 0 ? own.used | place : own.used & ~place;
}

void PrefixBitmap::set_block(size_t number, std::shared_ptr<Block> block) {
  if (number >= blocks_.size()) {
    summary_.resize((number / word_bits) + 1);
    blocks_.resize(number + 1);
  }
  if ((blocks_[number] == nullptr) != (block == nullptr)) {
    summary_[number / word_bits] ^= uint64_t{1} << (number % word_bits);
    used_blocks_ = block ? used_blocks_ + 1 : used_blocks_ - 1;
  }
  blocks_[number] = std::move(block);
}

void Footprint::add(const Footprint& other) {
  words_.resize(std::max(words_.size(), other.words_.size()));
  for (size_t index = 0; index < other.words_.size(); ++index) {
    words_[index] |= other.words_[index];
  }
}

PrefixBitmap Footprint::ids() const {
  PrefixBitmap ids;
  for (size_t index = 0; index < words_.size(); ++index) {
    for_each_bit(words_[index], [&](size_t bit) { ids.set_word((index * PrefixBitmap::word_bits) + bit, UINT64_MAX); });
  }
  return ids;
}

}  // namespace peregrine::rib
