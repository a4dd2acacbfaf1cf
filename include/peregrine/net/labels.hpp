// MPLS labels (RFC 3032), and the stack of them that a route binds to its prefix (RFC 8277).
#pragma once

#include <array>
#include <cassert>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <string>
#include <string_view>

namespace peregrine::net {

using Label = uint32_t;

inline constexpr Label implicit_null = 3;
inline constexpr Label first_unreserved_label = 16;
inline constexpr Label max_label = 0xfffff;

// The top label comes first.
class LabelStack {
 public:
  static constexpr size_t capacity = 6;

  constexpr LabelStack() = default;
  constexpr LabelStack(std::initializer_list<Label> labels) {
    for (const Label label : labels) {
      push_back(label);
    }
  }

  // "100", or "100/200". Throws InvalidValue.
  static LabelStack parse(std::string_view text);
  std::string to_string() const;

  constexpr size_t size() const { return words_[0] >> size_shift; }
  constexpr bool empty() const { return size() == 0; }

  constexpr Label operator[](size_t index) const {
    return static_cast<Label>(words_[index / per_word] >> shift_of(index)) & max_label;
  }

  constexpr void push_back(Label label) {
    assert(label <= max_label && size() < capacity);
    words_[size() / per_word] |= uint64_t{label} << shift_of(size());
    words_[0] += uint64_t{1} << size_shift;
  }

  auto operator<=>(const LabelStack&) const = default;  // in no order that means anything

 private:
  static constexpr size_t label_bits = 20;
  static constexpr size_t per_word = 3;
  static constexpr size_t size_shift = per_word * label_bits;

  static constexpr size_t shift_of(size_t index) { return index % per_word * label_bits; }

  std::array<uint64_t, capacity / per_word> words_{};  // the size is above the labels of the first
};
static_assert(sizeof(LabelStack) == 16);

}  // namespace peregrine::net
