// The little of BGP's encoding that the load generator needs, and the addresses and AS numbers of its network.
#pragma once

#include <arpa/inet.h>

#include <cstdint>
#include <cstring>
#include <span>
#include <vector>

namespace load {

using Bytes = std::vector<uint8_t>;
using View = std::span<const uint8_t>;

enum class MessageType : uint8_t { open = 1, update = 2, notification = 3, keepalive = 4 };
enum class AttributeCode : uint8_t {
  origin = 1,
  as_path = 2,
  next_hop = 3,
  med = 4,
  local_pref = 5,
  communities = 8,
  mp_reach = 14,
  mp_unreach = 15,
  extended_communities = 16,
  large_communities = 32,
};

// A session for unicast is external, and any other internal.
enum class Safi : uint8_t { unicast = 1, evpn = 70, vpn = 128 };

constexpr uint8_t afi_of(Safi safi) {
  return safi == Safi::evpn ? 25 : 1;
}

constexpr uint8_t extended_length = 0x10;
constexpr size_t header_size = 19;
constexpr size_t max_message_size = 4096;

// ../../generator.py configures the daemon with the same.
constexpr uint32_t daemon_as = 64496;
constexpr uint32_t daemon_address = 0xc6120001;  // 198.18.0.1

constexpr uint32_t peer_as(uint32_t number) {
  return 4200000001 + number;
}

// From 198.18.128.1.
constexpr uint32_t peer_address(uint32_t number) {
  return 0xc6128001 + (number / 250 << 8) + (number % 250);
}

// The daemon's own address towards a customer, from 198.18.1.1.
constexpr uint32_t link_address(uint32_t number) {
  return peer_address(number) - (127 << 8);
}

inline uint32_t get16(const uint8_t* at) {
  return at[0] << 8 | at[1];
}

inline uint32_t get32(const uint8_t* at) {
  uint32_t value = 0;
  std::memcpy(&value, at, sizeof value);
  return ntohl(value);
}

inline size_t message_size(View messages) {
  return get16(&messages[16]);
}

inline MessageType message_type(View messages) {
  return static_cast<MessageType>(messages[18]);
}

// Removes the first of some whole messages, and returns it.
inline View take_message(View& messages) {
  const View first = messages.first(message_size(messages));
  messages = messages.subspan(first.size());
  return first;
}

void put16(Bytes& out, size_t value);
void put32(Bytes& out, uint32_t value);
void put_bytes(Bytes& out, View bytes);
void put_attribute(Bytes& out, AttributeCode code, View value);
void put_attribute(Bytes& out, AttributeCode code, const std::vector<uint32_t>& values);

Bytes open_message(uint32_t peer, Safi safi);
Bytes end_of_rib_message(Safi safi);
Bytes keepalive_message();
Bytes update_message(View withdrawn, View attributes, View nlri);

}  // namespace load
