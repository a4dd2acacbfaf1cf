// What is done with the packets that a FlowSpec rule matches, as its extended communities say (RFC 8955 7, RFC 8956 6).
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "peregrine/net/address.hpp"
#include "peregrine/net/bytes.hpp"

namespace peregrine::wire {

// With none, the packets are accepted. Of two rates of a kind the lower counts, and of other rivals the first.
struct FlowActions {
  std::optional<float> bytes_per_second;  // finite, and never negative
  std::optional<float> packets_per_second;
  std::optional<uint8_t> dscp;
  std::optional<uint64_t> redirect;  // to the VRF that imports this route target, an extended community
  bool samples = false;
  bool continues = false;  // later rules apply too: the RFC's "terminal action" bit is set

  // These are shown, but neither parsed nor written.
  std::optional<net::Endpoint> redirect_ipv6;  // a route target of RFC 5701, with its number as the port
  std::optional<net::Address> redirect_to_ip;  // by either of two drafts

  // From a canonical set of attributes.
  static FlowActions read(net::Bytes attributes);

  // Such as "discard" or "rate-limit 10mbit mark 8". Throws InvalidValue.
  static FlowActions parse(std::string_view text);

  // Appends the extended communities.
  void write(net::Writer& communities) const;
  std::string to_string() const;

  bool discards() const { return bytes_per_second == 0.0F || packets_per_second == 0.0F; }
  bool operator==(const FlowActions&) const = default;
};

// Whether the extended communities give a rule's next hop a meaning (draft-simpson-idr-flowspec-redirect).
bool redirects_to_next_hop(net::Bytes communities);

}  // namespace peregrine::wire
