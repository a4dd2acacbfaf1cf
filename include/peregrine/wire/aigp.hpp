// The value of the AIGP attribute (RFC 7311 3): TLVs, of which the first of type 1 holds the accumulated IGP metric.
#pragma once

#include <cstdint>
#include <optional>

#include "peregrine/net/bytes.hpp"

namespace peregrine::wire {

bool is_well_formed_aigp(net::Bytes value);

// These take a well-formed value, or an empty one.
std::optional<uint64_t> aigp_metric(net::Bytes value);
void write_with_aigp_metric(net::Writer& out, net::Bytes value, uint64_t metric);

// RFC 7311 3.4.3: a sum must not wrap around.
constexpr uint64_t add_metrics(uint64_t first, uint64_t second) {
  return first > UINT64_MAX - second ? UINT64_MAX : first + second;
}

}  // namespace peregrine::wire
