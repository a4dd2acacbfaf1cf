// Routes as they are decoded, and prefixes as UPDATE messages and MRT files write them (RFC 4271 4.3).
#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "peregrine/net/address.hpp"
#include "peregrine/net/bytes.hpp"
#include "peregrine/net/family.hpp"
#include "peregrine/net/labels.hpp"
#include "peregrine/net/route_key.hpp"

namespace peregrine::wire {

struct Nlri {
  net::Prefix prefix;
  uint32_t path_id = 0;  // RFC 7911
  uint32_t key_at = 0;   // in a family with an NlriCodec: where its key is among those of its Routes

  auto operator<=>(const Nlri&) const = default;
};

// Routes of one family that share their fate.
struct Routes {
  net::Family family{};
  std::span<const Nlri> nlri;
  net::Bytes attributes;  // canonical; empty for a withdrawal
  net::Bytes keys;        // as append_key() writes them; empty for plain prefixes

  net::Bytes key_of(const Nlri& route) const {
    net::Reader reader(keys.subspan(route.key_at));
    return reader.take(reader.u16());
  }
  net::RouteKey route_key(const Nlri& route) const {
    return {family, route.prefix, has_plain_prefixes(facts(family)) ? net::Buffer() : net::copy_of(key_of(route))};
  }
  // Only in a family with labels.
  net::LabelStack labels_of(const Nlri& route) const {
    net::Reader reader(keys.subspan(route.key_at));
    reader.skip(reader.u16());
    net::LabelStack labels;
    for (size_t count = reader.u8(); count > 0; --count) {
      labels.push_back(reader.u32());
    }
    return labels;
  }
  bool is_withdrawal() const { return attributes.empty(); }
};

// Adds one to the keys of some Routes: two octets of length, the key, a count of labels, and those. Returns its
// `key_at`.
inline uint32_t append_key(net::Writer& keys, net::Bytes key, const net::LabelStack& labels = {}) {
  const auto key_at = static_cast<uint32_t>(keys.size());
  keys.u16(key.size());
  keys.bytes(key);
  keys.u8(labels.size());
  for (size_t index = 0; index < labels.size(); ++index) {
    keys.u32(labels[index]);
  }
  return key_at;
}

inline size_t encoded_size(const net::Prefix& prefix) {
  return 1 + ((prefix.length() + 7) / 8);
}

// Nothing if the prefix is too long for its version, or cut short. Trailing bits are ignored.
inline std::optional<net::Prefix> read_prefix(net::Reader& reader, net::IpVersion version) {
  const unsigned length = reader.u8();
  const net::Bytes rest = reader.peek();
  const net::Bytes octets = reader.take((length + 7) / 8);
  if (!reader.ok() || length > address_bits(version)) {
    return std::nullopt;
  }
  // Where the bytes that follow allow it, reading a whole address and masking the surplus is faster.
  if (net::Reader whole(rest); rest.size() >= address_size(version)) {
    return net::Prefix(net::Address::read(whole, version), length);
  }
  net::Address address{version};
  for (size_t i = 0; i < octets.size(); ++i) {
    (i < 8 ? address.high : address.low) |= uint64_t{octets[i]} << (56 - (8 * (i % 8)));
  }
  return net::Prefix(address, length);
}

inline void write_prefix(net::Writer& out, const net::Prefix& prefix) {
  // Writing whole words and taking the surplus back is faster than a copy of varying length.
  const size_t end = out.size() + encoded_size(prefix);
  if (prefix.length() <= 56) {
    out.u64(uint64_t{prefix.length()} << 56 | prefix.address().high >> 8);
  } else {
    out.u8(prefix.length());
    prefix.address().write(out);
  }
  out.truncate(end);
}

}  // namespace peregrine::wire
