// Our routes for a layer-2 VNI: one of type 3, and those of type 2 for its local MACs and their addresses.
#pragma once

#include "peregrine/evpn/vni_settings.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/wire/evpn.hpp"

namespace peregrine::evpn {

class OwnRoutes {
 public:
  struct Host {
    net::MacAddress mac;
    std::optional<net::Address> address;
  };

  explicit OwnRoutes(rib::Rib& rib) : rib_(rib) {}

  static rib::SourceIdentity identity();

  void announce(net::Vni vni, const VniSettings& settings);
  void withdraw(const VniSettings& settings);
  void announce(net::Vni vni, const VniSettings& settings, const Host& host, wire::Mobility mobility, bool is_router);
  void withdraw(const VniSettings& settings, const Host& host);

 private:
  void announce(const net::EvpnKey& key, const wire::EvpnAttributes& attributes);
  void apply(const net::EvpnKey& key, net::Bytes attributes);

  rib::Rib& rib_;
  std::optional<rib::AdjRibIn> source_;
  std::vector<net::RouteTarget> targets_;  // of the route in hand
  wire::AttributeEditor editor_;
  net::Writer attributes_;
  net::Writer key_;
  net::Writer keys_;
};

}  // namespace peregrine::evpn
