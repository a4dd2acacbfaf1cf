// The messages of the BGP Monitoring Protocol (RFC 7854, RFC 8671, RFC 9069).
#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "peregrine/fsm/machine.hpp"
#include "peregrine/net/family.hpp"

namespace peregrine::bmp {

namespace flag {
inline constexpr uint8_t post_policy = 0x40;
inline constexpr uint8_t two_octet_as = 0x20;
inline constexpr uint8_t adj_rib_out = 0x10;
}  // namespace flag

struct Peer {
  bool is_loc_rib = false;
  net::Address address;
  net::Asn asn = 0;
  uint32_t identifier = 0;
  uint32_t link = 0;       // the interface, which tells apart neighbors with one link-local address
  uint32_t vrf_table = 0;  // and this those of different VRFs
};

struct Session {
  net::Endpoint local;
  uint16_t remote_port = 0;
  net::Bytes sent_open;
  net::Bytes received_open;
  net::WallTime since;
  std::string_view vrf;
};

// RFC 7854 4.8, RFC 8671 6.2.
enum class Gauge : uint8_t {
  adj_rib_in = 7,
  loc_rib = 8,
  adj_rib_in_of_family = 9,
  loc_rib_of_family = 10,
  adj_rib_out = 15,
  adj_rib_out_of_family = 17
};

struct Statistic {
  Gauge gauge;
  std::optional<net::Family> family;
  uint64_t value;
};

void write_initiation(net::Writer& out, std::string_view name, std::string_view description);
void write_termination(net::Writer& out);
void write_peer_up(net::Writer& out, const Peer& peer, const Session& session);
void write_peer_down(net::Writer& out, const Peer& peer, const fsm::action::SessionDown& down);
void write_loc_rib_down(net::Writer& out, const Peer& peer);
void write_statistics(net::Writer& out, const Peer& peer, std::span<const Statistic> statistics);

// A Route Monitoring message for each of some whole UPDATEs. A time of zero says that it is not known.
void write_monitoring(net::Writer& out, const Peer& peer, uint8_t flags, net::Bytes updates, net::WallTime time = {});

}  // namespace peregrine::bmp
