// The one way in which bytes from outside are read, and bytes for outside are written. Both use network order.
#pragma once

#include <endian.h>

#include <cassert>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

namespace peregrine::net {

using Bytes = std::span<const uint8_t>;
using Buffer = std::vector<uint8_t>;

inline Buffer copy_of(Bytes bytes) {
  return {bytes.begin(), bytes.end()};
}

inline Bytes bytes_of(std::string_view text) {
  return {reinterpret_cast<const uint8_t*>(text.data()), text.size()};
}

inline std::string_view text_of(Bytes bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

// Part of a buffer that several connections may be sending.
struct Slice {
  std::shared_ptr<const Buffer> owner;
  Bytes bytes;

  static Slice of(Buffer buffer) {
    auto shared = std::make_shared<const Buffer>(std::move(buffer));
    return {shared, *shared};
  }
};

// A cursor that cannot leave its bytes. A read past the end yields zeros, empties the reader and clears ok(), so
// a parser reads a whole structure and checks once.
class Reader {
 public:
  explicit Reader(Bytes bytes) : rest_(bytes) {}

  bool ok() const { return ok_; }
  bool empty() const { return rest_.empty(); }
  size_t remaining() const { return rest_.size(); }
  Bytes peek() const { return rest_; }

  [[gnu::always_inline]] Bytes take(size_t count) {
    if (count > rest_.size()) [[unlikely]] {
      ok_ = false;
      rest_ = {};
      return {};
    }
    const Bytes taken = rest_.first(count);
    rest_ = rest_.subspan(count);
    return taken;
  }

  Bytes rest() { return take(remaining()); }
  void skip(size_t count) { take(count); }

  [[gnu::always_inline]] uint8_t u8() { return load<uint8_t>(); }
  [[gnu::always_inline]] uint16_t u16() { return be16toh(load<uint16_t>()); }
  [[gnu::always_inline]] uint32_t u32() { return be32toh(load<uint32_t>()); }
  [[gnu::always_inline]] uint64_t u64() { return be64toh(load<uint64_t>()); }

 private:
  template <typename Number>
  [[gnu::always_inline]] Number load() {
    Number number = 0;
    if (const Bytes octets = take(sizeof number); !octets.empty()) {
      std::memcpy(&number, octets.data(), sizeof number);
    }
    return number;
  }

  Bytes rest_;
  bool ok_ = true;
};

// A growing buffer. clear() keeps the storage, so a writer that is reused stops allocating.
class Writer {
 public:
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  Bytes view() const { return {storage_.data(), size_}; }
  void clear() { size_ = 0; }
  void reserve(size_t size) {
    if (size > storage_.size()) {
      grow(size);
    }
  }

  void truncate(size_t size) {
    assert(size <= size_);
    size_ = size;
  }

  [[gnu::always_inline]] void u8(uint64_t value) { store<1>(extend(1), value); }
  [[gnu::always_inline]] void u16(uint64_t value) { store<2>(extend(2), value); }
  [[gnu::always_inline]] void u24(uint64_t value) { store<3>(extend(3), value); }
  [[gnu::always_inline]] void u32(uint64_t value) { store<4>(extend(4), value); }
  [[gnu::always_inline]] void u64(uint64_t value) { store<8>(extend(8), value); }

  void bytes(Bytes source) {
    if (!source.empty()) {
      std::memcpy(extend(source.size()), source.data(), source.size());
    }
  }

  // `part` must lie within view().
  void zero(Bytes part) { std::memset(&storage_[part.data() - storage_.data()], 0, part.size()); }

  // For a length that is known only once what it counts has been written.
  void patch_u16(size_t offset, uint64_t value) {
    assert(offset + 2 <= size_);
    store<2>(&storage_[offset], value);
  }

 private:
  template <size_t Width>
  static void store(uint8_t* destination, uint64_t value) {
    assert(value <= UINT64_MAX >> (64 - (8 * Width)));
    const uint64_t in_order = htobe64(value << (64 - (8 * Width)));
    std::memcpy(destination, &in_order, Width);
  }

  [[gnu::always_inline]] uint8_t* extend(size_t count) {
    if (size_ + count > storage_.size()) [[unlikely]] {
      grow(size_ + count);
    }
    size_ += count;
    return storage_.data() + (size_ - count);
  }

  void grow(size_t needed);

  Buffer storage_;
  size_t size_ = 0;
};

}  // namespace peregrine::net
