// Bytes that many connections are sent, with a few blanks that each has values of its own for. The values are filled
// in only as the bytes are written, so a queue of these takes no more memory than a queue of shared slices.
#pragma once

#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "peregrine/net/bytes.hpp"

namespace peregrine::net {

struct Patch {
  uint32_t offset;  // in the whole buffer that the slice is part of
  uint16_t from;    // in the values
  uint16_t size;
};

class PatchedSlice {
 public:
  PatchedSlice() = default;
  PatchedSlice(Slice slice) : slice_(std::move(slice)) {}  // NOLINT(*-explicit-*): it is one without patches

  // The patches are in the order of their offsets.
  PatchedSlice(Slice slice, std::shared_ptr<const std::vector<Patch>> patches, std::shared_ptr<const Buffer> values)
      : slice_(std::move(slice)), patches_(std::move(patches)), values_(std::move(values)) {}

  size_t size() const { return slice_.bytes.size(); }
  bool has_patches() const { return patches_ != nullptr; }
  const Slice& unpatched() const { return slice_; }

  // Fills `into` with the bytes from position `first` on.
  void copy(size_t first, std::span<uint8_t> into) const;

  // A copy, unless there are no patches.
  Slice patched() const;

 private:
  Slice slice_;
  std::shared_ptr<const std::vector<Patch>> patches_;
  std::shared_ptr<const Buffer> values_;
};

}  // namespace peregrine::net
