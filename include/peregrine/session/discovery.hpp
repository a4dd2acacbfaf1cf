// Finds the link-local addresses of unnumbered neighbors by their router advertisements (RFC 4861 4.2), and sends them
// ours, as FRR and the switches that have unnumbered BGP do.
//
// Ours have a router lifetime of zero, which would make a host drop a default route through us (RFC 4861 6.3.4). So
// they go only to routers. If another program advertises this router on the link, as radvd does, they repeat its
// values.
#pragma once

#include <functional>
#include <map>
#include <set>
#include <string>

#include "peregrine/net/interfaces.hpp"
#include "peregrine/transport/datagram.hpp"
#include "peregrine/transport/socket_reader.hpp"

namespace peregrine::session {

class Discovery {
 public:
  using Found = std::function<void(const std::string& interface, const net::Address& address)>;

  // Throws std::system_error.
  Discovery(transport::Loop& loop, const net::Interfaces& interfaces, Found on_found);

  void set_interfaces(const std::set<std::string>& names);

 private:
  struct Port {
    Port(Discovery& discovery, const std::string& name);
    // Without waiting for the next round, as when the link has come up.
    void connect_now();

    transport::Timer timer;
    net::Interfaces::Watch watch;
    uint32_t index = 0;  // on which we have joined the group of all routers
    net::Duration interval{};
    net::Time answered;
    uint8_t flags = 0;  // these two are the other program's
    net::Time router_until;
  };

  bool read();
  void take(const std::string& name, Port& port, const transport::Datagram& advertisement);
  void advertise(const Port& port, const net::Address& to) const;
  void on_timer(const std::string& name, Port& port);

  transport::Loop& loop_;
  const net::Interfaces& interfaces_;
  Found on_found_;
  transport::Descriptor socket_;
  transport::SocketReader reader_;
  std::map<std::string, Port> ports_;
};

}  // namespace peregrine::session
