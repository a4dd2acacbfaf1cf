// The OPEN message (RFC 4271 4.2, RFC 9072).
#pragma once

#include <cstdint>
#include <variant>

#include "peregrine/wire/capabilities.hpp"
#include "peregrine/wire/notification.hpp"

namespace peregrine::wire {

// RFC 6793: stands for a four-octet AS number where only two octets fit.
inline constexpr net::Asn as_trans = 23456;

constexpr net::Asn two_octet_form(net::Asn asn) {
  return asn > UINT16_MAX ? as_trans : asn;
}

// The end of an OPEN, from the length of its optional parameters on. It has the extended form only if they exceed 255
// octets (RFC 9072 2).
void write_optional_parameters(net::Writer& out, net::Bytes capabilities);

struct Open {
  net::Asn asn = 0;  // the real one, where the capability gives it
  uint16_t hold_time = 0;
  uint32_t identifier = 0;
  Capabilities capabilities;

  // Checks all that can be checked without knowing the neighbor.
  static std::variant<Open, Notification> decode(net::Bytes body);
  net::Buffer encode() const;

  bool operator==(const Open&) const = default;
};

}  // namespace peregrine::wire
