// Routing netlink sockets, and the messages that come from them.
#pragma once

#include <libmnl/libmnl.h>

#include <functional>
#include <memory>

#include "peregrine/kernel/entries.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::kernel {

// Nothing for what does not concern unicast routing.
std::optional<Event> parse_event(const nlmsghdr& message);

class Socket {
 public:
  // It does not block. Throws std::system_error.
  Socket();

  int number() const { return mnl_socket_get_fd(socket_.get()); }
  uint32_t port() const { return mnl_socket_get_portid(socket_.get()); }

  // To every change of links, addresses, routes and nexthop objects but those asked for from `own_port`.
  void subscribe(uint32_t own_port);
  void set_buffer_size(uint32_t bytes) const { transport::set_receive_buffer(number(), bytes); }

  // Both return an errno, or zero.
  int send(net::Bytes messages) const;
  int request_dump(uint16_t type, uint8_t family) const;

  // Takes one datagram. Returns an errno, which is EAGAIN if there is none, or zero.
  int receive(const std::function<void(const nlmsghdr&)>& take);

 private:
  std::unique_ptr<mnl_socket, decltype(&mnl_socket_close)> socket_;
  net::Buffer buffer_;
};

// What an NLMSG_ERROR refuses, and why. Empty if it is only about removing what is gone already.
std::string describe_refusal(const nlmsghdr& message);

}  // namespace peregrine::kernel
