// The numbers of the protocol, and the PDUs that a router sends.
#pragma once

#include <array>

#include "peregrine/rtr/protocol.hpp"

namespace peregrine::rtr {

enum Type : uint8_t {
  serial_notify = 0,
  serial_query = 1,
  reset_query = 2,
  cache_response = 3,
  ipv4_prefix = 4,
  ipv6_prefix = 6,
  end_of_data = 7,
  cache_reset = 8,
  router_key = 9,
  error_report = 10,
  aspa = 11,
};

enum Code : uint8_t {
  corrupt_data = 0,
  no_data_available = 2,
  unsupported_version = 4,
  unsupported_type = 5,
  unexpected_version = 8,
  cache_restart = 12,
  cache_shutdown = 13,
};

inline constexpr auto code_names = std::to_array<std::string_view>({
    "corrupt data",
    "internal error",
    "no data available",
    "invalid request",
    "unsupported protocol version",
    "unsupported PDU type",
    "withdrawal of unknown record",
    "duplicate announcement",
    "unexpected protocol version",
    "ASPA provider list error",
    "transport error",
    "ordering error",
    "cache restart",
    "cache shutdown",
});

inline constexpr size_t header_size = 8;

net::Buffer encode(uint8_t version, Type type, uint16_t field, net::Bytes body);
// A mistake of the cache's, with its Error Report.
Failure reported(uint8_t version, uint16_t code, const std::string& why, net::Bytes pdu = {});

}  // namespace peregrine::rtr
