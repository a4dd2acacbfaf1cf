#include "pdu.hpp"

#include <algorithm>

#include <fmt/core.h>

namespace peregrine::rtr {

net::Buffer encode(uint8_t version, Type type, uint16_t field, net::Bytes body) {
  net::Writer out;
  out.u8(version);
  out.u8(type);
  out.u16(field);
  out.u32(header_size + body.size());
  out.bytes(body);
  return net::copy_of(out.view());
}

Failure reported(uint8_t version, uint16_t code, const std::string& why, net::Bytes pdu) {
  pdu = pdu.first(std::min<size_t>(pdu.size(), 1024));
  net::Writer body;
  body.u32(pdu.size());
  body.bytes(pdu);
  body.u32(why.size());
  body.bytes(net::bytes_of(why));
  return {fmt::format("{}: {}", code_names[code], why), Failure::Kind::error,
          encode(version, error_report, code, body.view())};
}

}  // namespace peregrine::rtr
