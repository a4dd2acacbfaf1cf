#include "peregrine/evpn/own_routes.hpp"

namespace peregrine::evpn {
namespace {

net::EvpnKey multicast_key(const VniSettings& settings) {
  return {.type = net::EvpnType::multicast, .rd = settings.rd, .address = settings.devices.vtep};
}

net::EvpnKey host_key(const VniSettings& settings, const OwnRoutes::Host& host) {
  return {.type = net::EvpnType::mac_ip, .rd = settings.rd, .mac = host.mac, .address = host.address};
}

}  // namespace

rib::SourceIdentity OwnRoutes::identity() {
  rib::SourceIdentity identity;
  identity.is_vtep = true;
  return identity;
}

// RFC 8365 9.
void OwnRoutes::announce(net::Vni vni, const VniSettings& settings) {
  wire::EvpnAttributes attributes;
  attributes.vtep = settings.devices.vtep;
  attributes.tunnel = {vni, settings.devices.vtep};
  targets_ = settings.export_targets;
  announce(multicast_key(settings), attributes);
}

void OwnRoutes::withdraw(const VniSettings& settings) {
  apply(multicast_key(settings), {});
}

// RFC 9135 5.1: an address that can be routed to also has the VRF's VNI and targets.
void OwnRoutes::announce(net::Vni vni, const VniSettings& settings, const Host& host, wire::Mobility mobility,
                         bool is_router) {
  wire::EvpnAttributes attributes{{.label = vni}, settings.devices.vtep, mobility};
  attributes.is_router = is_router;
  targets_ = settings.export_targets;
  if (settings.irb && host.address && !host.address->is_v6_link_local()) {
    attributes.second_label = settings.irb->vni;
    attributes.router_mac = settings.irb->router_mac;
    targets_.clear();
    std::ranges::set_union(settings.export_targets, settings.irb->targets, std::back_inserter(targets_));
  }
  announce(host_key(settings, host), attributes);
}

void OwnRoutes::withdraw(const VniSettings& settings, const Host& host) {
  apply(host_key(settings, host), {});
}

void OwnRoutes::announce(const net::EvpnKey& key, const wire::EvpnAttributes& attributes) {
  static constexpr auto igp_with_empty_path = std::to_array<uint8_t>({0x40, 1, 1, 0, 0x40, 2, 0});
  editor_.assign(igp_with_empty_path);
  attributes.add_to(editor_, targets_);
  editor_.write(attributes_);  // the number of targets is limited
  apply(key, attributes_.view());
}

void OwnRoutes::apply(const net::EvpnKey& key, net::Bytes attributes) {
  if (!source_ && !rib_.sources().is_full()) {
    source_.emplace(rib_, identity(), rib::ImportRules());
  }
  if (source_) {
    key_.clear();
    key.write(key_);
    keys_.clear();
    const wire::Nlri route{key.prefix(), 0, wire::append_key(keys_, key_.view())};
    source_->apply({net::Family::evpn, {&route, 1}, attributes, keys_.view()});
  }
}

}  // namespace peregrine::evpn
