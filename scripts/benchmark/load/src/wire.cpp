#include "wire.hpp"

namespace load {
namespace {

constexpr uint32_t as_trans = 23456;
constexpr uint32_t hold_time = 3600;

uint8_t flags_of(AttributeCode code) {
  switch (code) {
    case AttributeCode::med:
    case AttributeCode::mp_reach:
    case AttributeCode::mp_unreach:
      return 0x80;
    case AttributeCode::communities:
    case AttributeCode::extended_communities:
    case AttributeCode::large_communities:
      return 0xc0;
    default:
      return 0x40;
  }
}

Bytes make_message(MessageType type, View body) {
  Bytes message(16, 0xff);
  put16(message, header_size + body.size());
  message.push_back(static_cast<uint8_t>(type));
  put_bytes(message, body);
  return message;
}

}  // namespace

void put16(Bytes& out, size_t value) {
  out.push_back(static_cast<uint8_t>(value >> 8));
  out.push_back(static_cast<uint8_t>(value));
}

void put32(Bytes& out, uint32_t value) {
  put16(out, value >> 16);
  put16(out, value);
}

void put_bytes(Bytes& out, View bytes) {
  out.insert(out.end(), bytes.begin(), bytes.end());
}

void put_attribute(Bytes& out, AttributeCode code, View value) {
  const bool is_long = value.size() > UINT8_MAX;
  out.push_back(flags_of(code) | (is_long ? extended_length : 0));
  out.push_back(static_cast<uint8_t>(code));
  if (is_long) {
    put16(out, value.size());
  } else {
    out.push_back(static_cast<uint8_t>(value.size()));
  }
  put_bytes(out, value);
}

void put_attribute(Bytes& out, AttributeCode code, const std::vector<uint32_t>& values) {
  if (values.empty()) {
    return;
  }
  Bytes encoded;
  for (const uint32_t value : values) {
    put32(encoded, value);
  }
  put_attribute(out, code, View(encoded));
}

Bytes open_message(uint32_t peer, Safi safi) {
  const bool is_internal = safi != Safi::unicast;
  Bytes capabilities{
      1,  4, 0, afi_of(safi), 0, static_cast<uint8_t>(safi),  // the family
      2,  0,                                                  // route refresh
      65, 4,                                                  // a four-octet AS, which follows
  };
  put32(capabilities, is_internal ? daemon_as : peer_as(peer));

  Bytes body{4};
  put16(body, is_internal ? daemon_as : as_trans);
  put16(body, hold_time);
  put32(body, peer_address(peer));
  const auto size = static_cast<uint8_t>(capabilities.size());
  put_bytes(body, Bytes{static_cast<uint8_t>(size + 2), 2, size});  // one optional parameter
  put_bytes(body, capabilities);
  return make_message(MessageType::open, body);
}

Bytes end_of_rib_message(Safi safi) {
  Bytes attributes;
  if (safi != Safi::unicast) {
    put_attribute(attributes, AttributeCode::mp_unreach, View(Bytes{0, afi_of(safi), static_cast<uint8_t>(safi)}));
  }
  return update_message({}, attributes, {});
}

Bytes keepalive_message() {
  return make_message(MessageType::keepalive, {});
}

Bytes update_message(View withdrawn, View attributes, View nlri) {
  Bytes body;
  put16(body, withdrawn.size());
  put_bytes(body, withdrawn);
  put16(body, attributes.size());
  put_bytes(body, attributes);
  put_bytes(body, nlri);
  return make_message(MessageType::update, body);
}

}  // namespace load
