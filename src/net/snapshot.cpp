#include "peregrine/net/snapshot.hpp"

#include <fmt/core.h>

namespace peregrine::net {
namespace {

// Small enough for the reader to work on one while the next is written.
constexpr size_t snapshot_chunk_size = size_t{48} * 1024;
constexpr size_t most_descriptors_of_a_chunk = 64;

enum class TimeKind : uint8_t { none, never, distance };

}  // namespace

uint64_t stable_hash(Bytes bytes, uint64_t so_far) {
  Reader reader(bytes);
  for (so_far = stable_hash(so_far + bytes.size()); !reader.empty();) {
    so_far = stable_hash(so_far ^ (reader.remaining() >= 8 ? reader.u64() : reader.u8()));
  }
  return so_far;
}

void SnapshotWriter::attach(int descriptor) {
  put_number(0);
  descriptors_.push_back(descriptor);
}

void SnapshotWriter::flush() {
  if (!chunk_.empty()) {
    sink_(chunk_.view(), descriptors_);
    chunk_.clear();
    descriptors_.clear();
  }
}

// Seven bits to a byte, the lowest first. Every value begins with a number, so a chunk may end before one.
void SnapshotWriter::put_number(uint64_t number) {
  if (chunk_.size() >= snapshot_chunk_size || descriptors_.size() == most_descriptors_of_a_chunk) {
    flush();
  }
  for (; number >= 0x80; number >>= 7) {
    chunk_.u8(0x80 | (number & 0x7f));
  }
  chunk_.u8(number);
}

void SnapshotWriter::put_signed(int64_t number) {
  put_number(number < 0 ? (~static_cast<uint64_t>(number) << 1) | 1 : static_cast<uint64_t>(number) << 1);
}

void SnapshotWriter::put(Bytes bytes) {
  put_number(bytes.size());
  chunk_.bytes(bytes);
}

void SnapshotWriter::put(Time time) {
  if (time == Time() || time == never) {
    put(time == never ? TimeKind::never : TimeKind::none);
  } else {
    (*this)(TimeKind::distance, time - base_);
  }
}

void SnapshotWriter::put(const Address& address) {
  put_number(address_size(address.version));
  address.write(chunk_);
}

void SnapshotWriter::put(const Prefix& prefix) {
  (*this)(prefix.address(), prefix.length());
}

void SnapshotWriter::put(Family family) {
  put_number(3);
  write_family(chunk_, family);
}

Bytes SnapshotReader::view() {
  const Bytes bytes = chunk_.take(get_number());
  require(chunk_.ok());
  return bytes;
}

void SnapshotReader::begin(std::string_view section) {
  require(text_of(view()) == section);
  section_ = section;
}

int SnapshotReader::take_attached() {
  require(get_number() == 0 && !descriptors_.empty());
  const int descriptor = descriptors_.front();
  descriptors_.pop_front();
  return descriptor;
}

void SnapshotReader::require(bool holds) const {
  if (!holds) {
    throw BadSnapshot(fmt::format("it is damaged in its section '{}'", section_));
  }
}

uint64_t SnapshotReader::get_number() {
  if (chunk_.empty()) {
    chunk_ = Reader(source_(descriptors_));
  }
  if (chunk_.empty()) {
    throw BadSnapshot(fmt::format("it ends in its section '{}'", section_));
  }
  uint64_t number = 0;
  for (unsigned shift = 0;; shift += 7) {
    const uint64_t byte = chunk_.u8();
    require(chunk_.ok() && shift < 64);
    number |= (byte & 0x7f) << shift;
    if (byte < 0x80) {
      return number;
    }
  }
}

int64_t SnapshotReader::get_signed() {
  const uint64_t number = get_number();
  require(number >> 54 == 0);  // so that it fits a duration in nanoseconds
  return static_cast<int64_t>((number & 1) != 0 ? ~(number >> 1) : number >> 1);
}

void SnapshotReader::get(Time& time) {
  if (const auto kind = read<TimeKind>(); kind == TimeKind::distance) {
    time = base_ + read<Clock::duration>();
  } else {
    time = kind == TimeKind::never ? never : Time();
  }
}

void SnapshotReader::get(Address& address) {
  Reader octets(view());
  address = Address::read(octets, octets.remaining() == 4 ? IpVersion::v4 : IpVersion::v6);
  require(octets.ok() && octets.empty());
}

void SnapshotReader::get(Prefix& prefix) {
  const auto address = read<Address>();
  const auto length = read<unsigned>();
  require(length <= address_bits(address.version));
  prefix = {address, length};
}

void SnapshotReader::get(Family& family) {
  Reader numbers(view());
  const std::optional<Family> known = read_family(numbers);
  if (!known) {
    throw BadSnapshot("it has a family that this release does not know");
  }
  family = *known;
}

}  // namespace peregrine::net
