#include "peregrine/wire/evpn.hpp"

namespace peregrine::wire {
namespace {

// The first two octets of an extended community.
enum EvpnCommunity : uint16_t {
  encapsulation = 0x030c,  // RFC 9012 4.1
  default_gateway = 0x030d,
  mac_mobility = 0x0600,
  esi_label = 0x0601,
  routers_mac = 0x0603,  // RFC 9135 8.1
  arp_nd = 0x0608,
};

constexpr uint64_t vxlan_tunnel_type = 8;
constexpr uint8_t ingress_replication = 6;
// Of the third octet: sticky, single-active or router.
constexpr uint64_t lowest_flag = uint64_t{1} << 40;

constexpr uint64_t community_of(EvpnCommunity kind, uint64_t value) {
  return uint64_t{kind} << 48 | value;
}

// Of a kind that may be there only once, the first counts (RFC 9135 8.1).
void read_evpn_communities(net::Bytes communities, EvpnAttributes& into) {
  bool has_mobility = false;
  bool has_vxlan = false;
  for (net::Reader reader(communities); !reader.empty();) {
    const uint64_t community = reader.u64();
    const uint64_t kind = community >> 48;
    const bool is_flagged = (community & lowest_flag) != 0;
    if (kind == mac_mobility && !has_mobility) {
      into.mobility = {is_flagged, static_cast<uint32_t>(community)};
      has_mobility = true;
    } else if (kind == routers_mac && !into.router_mac) {
      into.router_mac = {community & 0xffff'ffff'ffff};
    } else if (kind == encapsulation) {
      has_vxlan |= (community & UINT16_MAX) == vxlan_tunnel_type;
      into.lacks_vxlan = !has_vxlan;
    }
    into.is_default_gateway |= kind == default_gateway;
    into.is_single_active |= kind == esi_label && is_flagged;
    into.is_router |= kind == arp_nd && is_flagged;
  }
}

std::optional<ProviderTunnel> read_provider_tunnel(net::Bytes value) {
  net::Reader reader(value);
  reader.skip(1);  // the flags
  const uint32_t type_and_label = reader.u32();
  ProviderTunnel tunnel{type_and_label & net::max_vni};
  if (const auto endpoint = NextHop::decode(reader.rest()); endpoint && type_and_label >> 24 == ingress_replication) {
    tunnel.endpoint = endpoint->address.unmapped();
  }
  return reader.ok() ? std::optional(tunnel) : std::nullopt;
}

}  // namespace

EvpnAttributes EvpnAttributes::of(net::Bytes canonical) {
  EvpnAttributes all{net::EvpnFields::of(attribute_value(canonical, evpn_fields))};
  if (const auto hop = NextHop::decode(attribute_value(canonical, AttributeCode::next_hop))) {
    all.vtep = hop->address.unmapped();
  }
  read_evpn_communities(attribute_value(canonical, AttributeCode::extended_communities), all);
  all.tunnel = read_provider_tunnel(attribute_value(canonical, pmsi_tunnel));
  return all;
}

void EvpnAttributes::add_to(AttributeEditor& editor, std::span<const net::RouteTarget> targets) const {
  editor.replace(AttributeCode::next_hop, [&](net::Writer& out) { vtep.value_or(net::Address()).write(out); });
  editor.replace(AttributeCode::extended_communities, [&](net::Writer& out) {
    out.bytes(editor.value(AttributeCode::extended_communities));
    for (const net::RouteTarget target : targets) {
      out.u64(target.value);
    }
    out.u64(community_of(encapsulation, vxlan_tunnel_type));
    if (mobility != Mobility()) {
      out.u64(community_of(mac_mobility, (mobility.is_sticky ? lowest_flag : 0) | mobility.sequence));
    }
    if (router_mac) {
      out.u64(community_of(routers_mac, router_mac->bits));
    }
    if (is_router) {
      out.u64(community_of(arp_nd, lowest_flag));
    }
  });
  if (label) {
    editor.replace(evpn_fields, [this](net::Writer& out) { write(out); });
  }
  if (tunnel && tunnel->endpoint) {
    net::Writer& value = editor.new_value();
    value.u16(ingress_replication);
    value.u24(tunnel->label);
    tunnel->endpoint->write(value);
    editor.list().insert({flag::optional | flag::transitive, pmsi_tunnel, value.view()});
  }
}

void remove_evpn_attributes(AttributeEditor& editor) {
  editor.list().erase(evpn_fields);
  editor.list().erase(pmsi_tunnel);
  editor.remove_extended_communities([](uint64_t community) {
    return community >> 56 == mac_mobility >> 8 || community >> 48 == encapsulation ||
           community >> 48 == default_gateway;
  });
}

bool write_with_evpn_fields(AttributeEditor& editor, net::Bytes canonical, net::Bytes fields, net::Writer& out) {
  editor.assign(canonical);
  if (!fields.empty()) {
    editor.list().set(evpn_fields, fields);
  }
  return editor.write(out);
}

}  // namespace peregrine::wire
