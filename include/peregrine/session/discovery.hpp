// Finds the link-local addresses of unnumbered neighbors by their router advertisements (RFC 4861 4.2), and sends them
// ours, as FRR and the switches that have unnumbered BGP do.
#pragma once

#include <map>
#include <set>

#include "peregrine/net/address.hpp"
#include "peregrine/transport/loop.hpp"
#include "peregrine/transport/socket.hpp"
#include "peregrine/transport/socket_reader.hpp"

namespace peregrine::session {

class Discovery {
 public:
  using Found = std::function<void(const std::string& interface, const net::Address& address)>;

  // Throws std::system_error.
  Discovery(transport::Loop& loop, Found on_found);

  void set_interfaces(const std::set<std::string>& names);

  // Without waiting for the next round, as when a link has come up.
  void hurry();

 private:
  bool read();
  void advertise(const std::string& interface) const;
  void advertise_all();

  transport::Loop& loop_;
  Found on_found_;
  transport::Descriptor socket_;
  transport::SocketReader reader_;
  transport::Timer timer_;
  std::map<std::string, net::Time> answered_;  // by interface
  net::Duration interval_{};
};

}  // namespace peregrine::session
