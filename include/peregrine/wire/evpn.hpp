// What the attributes of an EVPN route say, and how ours are made.
#pragma once

#include <optional>
#include <span>

#include "peregrine/net/evpn.hpp"
#include "peregrine/wire/attribute_editor.hpp"

namespace peregrine::wire {

// The fields of the NLRI that are not in its key stand in the canonical set, under the code of the attribute that they
// came in. Routes of one VNI have the same, so they share a set, and all that compares attributes compares them too.
inline constexpr AttributeCode evpn_fields = AttributeCode::mp_reach_nlri;
inline constexpr AttributeCode pmsi_tunnel{22};  // RFC 6514 5

// RFC 7432 7.7.
struct Mobility {
  bool is_sticky = false;
  uint32_t sequence = 0;

  auto operator<=>(const Mobility&) const = default;
};

struct ProviderTunnel {
  uint32_t label = 0;
  std::optional<net::Address> endpoint;  // only with ingress replication
};

struct EvpnAttributes : net::EvpnFields {
  std::optional<net::Address> vtep;  // the next hop
  Mobility mobility;
  bool is_default_gateway = false;  // RFC 7432 7.8
  bool is_single_active = false;    // RFC 7432 7.5
  bool is_router = false;           // RFC 9047 2
  bool lacks_vxlan = false;         // it names encapsulations, and VXLAN is not among them
  std::optional<net::MacAddress> router_mac;
  std::optional<ProviderTunnel> tunnel;

  static EvpnAttributes of(net::Bytes canonical);
  // Adds them to a set, with the encapsulation VXLAN and the targets. The set must have none of them yet.
  void add_to(AttributeEditor& editor, std::span<const net::RouteTarget> targets = {}) const;

  // The one that its traffic is sent with: the first label, or that of the tunnel.
  std::optional<net::Vni> vni() const { return tunnel && !label ? std::optional(tunnel->label) : label; }
  // The one for routed traffic (RFC 9135 5.1, RFC 9136 4.4.1).
  std::optional<net::Vni> routed_vni() const { return gateway ? label : second_label; }
};

// Takes out all that means something only in EVPN, but for the targets.
void remove_evpn_attributes(AttributeEditor& editor);

// False, with nothing written, if the set has become too large to store.
bool write_with_evpn_fields(AttributeEditor& editor, net::Bytes canonical, net::Bytes fields, net::Writer& out);

}  // namespace peregrine::wire
