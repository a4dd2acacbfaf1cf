// The value of AS_PATH. Every function takes a path that is known to be well formed, with four-octet AS numbers.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>

#include "peregrine/net/bytes.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::wire {

enum class SegmentType : uint8_t { as_set = 1, as_sequence, confed_sequence, confed_set };

struct Segment {
  SegmentType type;
  size_t count;
  net::Bytes asns;

  [[gnu::always_inline]] static Segment read(net::Reader& reader, size_t asn_size = 4) {
    const auto type = static_cast<SegmentType>(reader.u8());
    const size_t count = reader.u8();
    return {type, count, reader.take(count * asn_size)};
  }

  void write(net::Writer& out) const {
    out.u8(static_cast<uint8_t>(type));
    out.u8(count);
    out.bytes(asns);
  }

  bool is_set() const { return type == SegmentType::as_set || type == SegmentType::confed_set; }
  bool is_confederation() const { return type == SegmentType::confed_sequence || type == SegmentType::confed_set; }

  // RFC 4271 9.1.2.2 a, RFC 5065 5.3.
  size_t length() const {
    if (is_confederation()) {
      return 0;
    }
    return is_set() ? 1 : count;
  }
};

size_t path_length(net::Bytes path);

// The path as it is outside a confederation (RFC 5065 4.1 c): what follows the confederation segments at its start.
net::Bytes public_part(net::Bytes path);

// The neighboring AS of RFC 4271 9.1.2.2 c and RFC 5065 5.3. Zero, for our own, if the public part does not begin with
// a sequence.
net::Asn first_as(net::Bytes path);

// The AS, or member AS, that the path says it came from. Zero if it does not begin with a sequence.
net::Asn sender_as(net::Bytes path);

// RFC 6811 2: our own for an empty path, and none for one that ends in a set.
std::optional<net::Asn> origin_as(net::Bytes path, net::Asn local_asn);

// These leave member ASes alone.
template <typename Visit>
void for_each_asn(net::Bytes path, Visit visit) {
  for (net::Reader reader(path); !reader.empty();) {
    const Segment segment = Segment::read(reader);
    if (!segment.is_confederation()) {
      for (net::Reader asns(segment.asns); !asns.empty();) {
        visit(net::Asn{asns.u32()});
      }
    }
  }
}

// Writes the path with each AS number replaced by `map` of it, or left out where that is zero.
template <typename Map>
void write_mapped(net::Writer& out, net::Bytes path, Map map) {
  for (net::Reader reader(path); !reader.empty();) {
    const Segment segment = Segment::read(reader);
    if (segment.is_confederation()) {
      segment.write(out);
      continue;
    }
    const size_t start = out.size();
    out.u16(0);
    for (net::Reader asns(segment.asns); !asns.empty();) {
      if (const net::Asn asn = map(asns.u32()); asn != 0) {
        out.u32(asn);
      }
    }
    const size_t count = (out.size() - start) / 4;
    out.patch_u16(start, static_cast<uint64_t>(segment.type) << 8 | count);
    out.truncate(count == 0 ? start : out.size());
  }
}

size_t count_in_path(net::Bytes path, net::Asn asn);
bool path_has_set(net::Bytes path, size_t asn_size = 4);
bool path_has_confederation(net::Bytes path, size_t asn_size = 4);
bool path_has_member(net::Bytes path, net::Asn member_asn);

// RFC 4271 5.1.2, to the public part.
void write_prepended(net::Writer& out, net::Bytes path, net::Asn asn);

// Puts `count` more of an AS where it first stands in a sequence, or else in front. The count must not be zero.
void write_repeated(net::Writer& out, net::Bytes path, net::Asn asn, size_t count);

// RFC 5065 4.1 b and c.
void write_with_member(net::Writer& out, net::Bytes path, net::Asn member_asn);
void write_without_members(net::Writer& out, net::Bytes path);

void write_segments(net::Writer& out, SegmentType type, std::span<const net::Asn> asns);

// Such as "(65001 65002) 64497 64511 {64500,64501}", where member ASes are in parentheses.
std::string format_path(net::Bytes path);

}  // namespace peregrine::wire
