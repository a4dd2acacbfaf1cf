#include "peregrine/net/patched_slice.hpp"

#include <algorithm>
#include <cstring>

namespace peregrine::net {

void PatchedSlice::copy(size_t first, std::span<uint8_t> into) const {
  std::ranges::copy(slice_.bytes.subspan(first, into.size()), into.begin());
  if (!patches_) {
    return;
  }
  const size_t start = (slice_.bytes.data() - slice_.owner->data()) + first;
  const size_t end = start + into.size();
  const uint8_t* const values = values_->data();
  const auto ends_before = [start](const Patch& patch) { return patch.offset + patch.size <= start; };
  for (const Patch& patch : std::span(std::ranges::partition_point(*patches_, ends_before), patches_->end())) {
    // Nearly all have four bytes, and lie wholly inside.
    if (patch.size == 4 && patch.offset >= start && patch.offset + 4 <= end) [[likely]] {
      std::memcpy(&into[patch.offset - start], &values[patch.from], 4);
    } else if (patch.offset < end) {
      const size_t from = std::max<size_t>(patch.offset, start);
      std::memcpy(&into[from - start], &values[patch.from + (from - patch.offset)],
                  std::min<size_t>(patch.offset + patch.size, end) - from);
    } else {
      break;
    }
  }
}

Slice PatchedSlice::patched() const {
  if (!patches_) {
    return slice_;
  }
  Buffer bytes(size());
  copy(0, bytes);
  return Slice::of(std::move(bytes));
}

}  // namespace peregrine::net
