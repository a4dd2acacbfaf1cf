// Listening sockets, each protected for the neighbors that need it.
#pragma once

#include <functional>
#include <map>

#include "peregrine/config/config.hpp"
#include "peregrine/transport/listener.hpp"
#include "peregrine/transport/protection.hpp"

namespace peregrine::session {

transport::TcpOptions tcp_options(const config::Neighbor& neighbor);

class Listeners {
 public:
  struct Plan {
    std::vector<net::Endpoint> endpoints;
    bool ipv6_is_optional = false;
    transport::Protections protections;
    uint32_t vrf = 0;  // the index of its device

    void protect(const config::Neighbor& neighbor);
  };

  Listeners(transport::Loop& loop, std::function<void(transport::Descriptor)> on_connection)
      : loop_(loop), on_connection_(std::move(on_connection)) {}

  // Both throw std::system_error, after they have gone back to how it was.
  void configure(const config::Config& config);
  void configure(Plan plan);

  // Linux lets a VRF's socket listen beside one that is bound to no device only if both have SO_REUSEPORT. It is set
  // no sooner than needed, since it would also let a second daemon have the port.
  void share_ports(bool shares);

  void close() { listeners_.clear(); }

 private:
  void switch_to(const Plan& plan, const transport::Protections& before);
  void open(const net::Endpoint& endpoint, const Plan& plan);

  transport::Loop& loop_;
  std::function<void(transport::Descriptor)> on_connection_;
  Plan plan_;
  bool shares_ports_ = false;
  std::map<net::Endpoint, transport::Listener> listeners_;
};

}  // namespace peregrine::session
