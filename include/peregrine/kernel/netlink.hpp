// Netlink sockets, and the routing messages that come from them.
#pragma once

#include <libmnl/libmnl.h>

#include <functional>
#include <memory>

#include "peregrine/kernel/entries.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::kernel {

// Nothing for what does not concern unicast routing.
std::optional<Event> parse_event(const nlmsghdr& message);

// Of an NLMSG_ERROR. Nothing if it is only about removing what is gone already.
std::optional<Refusal> parse_refusal(const nlmsghdr& message);
void for_each_message(net::Bytes datagrams, const std::function<void(const nlmsghdr&)>& take);

class Socket {
 public:
  // It does not block. Throws std::system_error.
  explicit Socket(int protocol = NETLINK_ROUTE, size_t largest_datagram = size_t{64} * 1024);

  int number() const { return mnl_socket_get_fd(socket_.get()); }
  uint32_t port() const { return mnl_socket_get_portid(socket_.get()); }

  // To every change of links, addresses, routes and nexthop objects.
  void subscribe() const;

  // Leaves out the changes that were asked for from these ports. Throws std::system_error.
  void ignore(uint32_t own_port, std::optional<uint32_t> other_port = {}) const;

  bool set_membership(int group, bool is_member) const;
  void set_buffer_size(uint32_t bytes) const { transport::set_receive_buffer(number(), bytes); }

  // Both return an errno, or zero.
  int send(net::Bytes messages) const;
  int request_dump(uint16_t type, uint8_t family) const;

  struct Received {
    int error = 0;  // EAGAIN if nothing is waiting, and ENOBUFS if something was dropped (netlink(7))
    net::Bytes datagram;
  };

  // Valid until the next call.
  Received receive();

 private:
  std::unique_ptr<mnl_socket, decltype(&mnl_socket_close)> socket_;
  net::Buffer buffer_;
};

}  // namespace peregrine::kernel
