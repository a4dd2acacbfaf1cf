// What the host can reach without BGP, in one instance.
#pragma once

#include <optional>
#include <vector>

#include "peregrine/net/evpn.hpp"
#include "peregrine/net/interfaces.hpp"
#include "peregrine/net/labels.hpp"

namespace peregrine::rib {

struct Gateway {
  net::Address address;  // unspecified if the destination itself is on the link
  uint32_t interface = 0;
  net::LabelStack labels;  // to push

  auto operator<=>(const Gateway&) const = default;
};

// Our end of the tunnels of a layer-3 VNI.
struct TunnelEnd {
  uint32_t interface = 0;  // that routes lead to
  net::Address vtep;
  net::MacAddress router_mac;

  bool operator==(const TunnelEnd&) const = default;
};

// The kernel's best route to one prefix, of those that are not ours.
struct HostRoute {
  enum class Kind : uint8_t { connected, static_route, other };
  enum class Action : uint8_t { forward, discard, refuse };

  Kind kind = Kind::other;
  Action action = Action::forward;
  uint32_t cost = 0;
  std::vector<Gateway> gateways;  // on links that are up
  uint8_t protocol = 0;

  bool operator==(const HostRoute&) const = default;
};

class HostView {
 public:
  virtual ~HostView() = default;

  virtual const net::Interfaces& interfaces() const = 0;
  virtual bool is_own(const net::Address& address, uint32_t scope) const { return interfaces().is_own(address, scope); }
  // To exactly this prefix. A route whose links are all down does not count.
  virtual std::optional<HostRoute> route_to(const net::Prefix& prefix) const = 0;
};

}  // namespace peregrine::rib
