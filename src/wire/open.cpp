#include "peregrine/wire/open.hpp"

#include "peregrine/wire/message.hpp"
#include "peregrine/wire/open_parameters.hpp"

namespace peregrine::wire {
namespace {

constexpr uint8_t bgp_version = 4;
constexpr uint8_t capabilities_parameter = 2;
constexpr uint8_t extended_parameters_marker = 255;

}  // namespace

std::optional<ErrorCode> read_optional_parameters(net::Reader& reader, const std::function<bool(net::Bytes)>& take) {
  size_t length = reader.u8();
  const bool extended = length != 0 && net::Reader(reader.peek()).u8() == extended_parameters_marker;  // RFC 9072 2
  if (extended) {
    reader.skip(1);
    length = reader.u16();
  }
  if (!reader.ok() || length != reader.remaining()) {
    return error::malformed_open;
  }
  while (!reader.empty()) {
    const uint8_t type = reader.u8();
    const net::Bytes value = reader.take(extended ? reader.u16() : reader.u8());
    if (!reader.ok()) {
      return error::malformed_open;
    }
    if (type != capabilities_parameter) {
      return error::unsupported_optional_parameter;
    }
    if (!take(value)) {
      return error::malformed_open;
    }
  }
  return std::nullopt;
}

std::variant<Open, Notification> Open::decode(net::Bytes body) {
  net::Reader reader(body);
  if (reader.u8() != bgp_version) {
    return Notification{error::unsupported_version, {0, bgp_version}};
  }
  Open open{.asn = reader.u16(), .hold_time = reader.u16(), .identifier = reader.u32()};
  const auto take = [&](net::Bytes value) { return decode_capabilities(value, open.capabilities); };
  if (const auto error = read_optional_parameters(reader, take)) {
    return Notification{*error, {}};
  }
  if (open.asn == 0 || open.capabilities.four_octet_as == 0) {  // RFC 7607 2
    return Notification{error::bad_peer_as, {}};
  }
  if (open.hold_time == 1 || open.hold_time == 2) {
    return Notification{error::unacceptable_hold_time, {}};
  }
  if (open.identifier == 0) {  // RFC 6286 2.2
    return Notification{error::bad_bgp_identifier, {}};
  }
  open.asn = open.capabilities.four_octet_as.value_or(open.asn);
  return open;
}

void write_optional_parameters(net::Writer& out, net::Bytes capabilities) {
  if (capabilities.empty()) {
    out.u8(0);
    return;
  }
  if (2 + capabilities.size() <= UINT8_MAX) {
    out.u8(2 + capabilities.size());
    out.u8(capabilities_parameter);
    out.u8(capabilities.size());
  } else {
    out.u8(UINT8_MAX);
    out.u8(extended_parameters_marker);
    out.u16(3 + capabilities.size());
    out.u8(capabilities_parameter);
    out.u16(capabilities.size());
  }
  out.bytes(capabilities);
}

net::Buffer Open::encode() const {
  net::Writer body;
  body.u8(bgp_version);
  body.u16(two_octet_form(asn));
  body.u16(hold_time);
  body.u32(identifier);
  write_optional_parameters(body, capabilities.encode());
  return encode_message(MessageType::open, body.view());
}

}  // namespace peregrine::wire
