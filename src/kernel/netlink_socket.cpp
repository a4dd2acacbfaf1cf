#include <arpa/inet.h>
#include <linux/filter.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include <array>
#include <cerrno>
#include <cstddef>

#include "peregrine/kernel/netlink.hpp"
#include "peregrine/transport/privileged.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::kernel {

Socket::Socket(int protocol, size_t largest_datagram)
    : socket_(mnl_socket_open2(protocol, SOCK_NONBLOCK | SOCK_CLOEXEC), mnl_socket_close), buffer_(largest_datagram) {
  if (!socket_ || mnl_socket_bind(socket_.get(), 0, MNL_SOCKET_AUTOPID) != 0) {
    transport::throw_system_error("cannot open a netlink socket");
  }
  int on = 1;
  mnl_socket_setsockopt(socket_.get(), NETLINK_EXT_ACK, &on, sizeof on);  // the kernel's reasons, if it can give any
}

void Socket::ignore(uint32_t own_port, std::optional<uint32_t> other_port) const {
  // The echo of a million routes of our own would overrun any buffer. A notification has the port of the request
  // that caused it, and zero if the kernel did (rtmsg_fib in net/ipv4/fib_semantics.c).
  std::array<sock_filter, 5> program{{
      {BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(nlmsghdr, nlmsg_pid)},
      {BPF_JMP | BPF_JEQ, 1, 0, htonl(other_port.value_or(own_port))},
      {BPF_JMP | BPF_JEQ, 0, 1, htonl(own_port)},
      {BPF_RET | BPF_K, 0, 0, 0},
      {BPF_RET | BPF_K, 0, 0, UINT32_MAX},
  }};
  if (!transport::attach_filter(number(), program)) {
    transport::throw_system_error("cannot filter a netlink socket");
  }
}

bool Socket::set_membership(int group, bool is_member) const {
  const int option = is_member ? NETLINK_ADD_MEMBERSHIP : NETLINK_DROP_MEMBERSHIP;
  return mnl_socket_setsockopt(socket_.get(), option, &group, sizeof group) == 0;
}

void Socket::subscribe() const {
  for (const int group : {RTNLGRP_LINK, RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV6_IFADDR, RTNLGRP_IPV4_ROUTE,
                          RTNLGRP_IPV6_ROUTE, RTNLGRP_NEXTHOP}) {
    if (!set_membership(group, true) && group != RTNLGRP_NEXTHOP) {
      transport::throw_system_error("cannot follow the kernel's routes");
    }
  }
}

int Socket::send(net::Bytes messages) const {
  return transport::privileged::send_netlink(number(), messages) ? 0 : errno;
}

int Socket::request_dump(uint16_t type, uint8_t family) const {
  alignas(nlmsghdr) std::array<uint8_t, 64> request{};
  nlmsghdr* header = mnl_nlmsg_put_header(request.data());
  header->nlmsg_type = type;
  header->nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP;
  // Every kind of request begins with its family (rtnetlink_rcv_msg in net/core/rtnetlink.c).
  *static_cast<uint8_t*>(
      mnl_nlmsg_put_extra_header(header, type == RTM_GETNEXTHOP ? sizeof(nhmsg) : sizeof(rtgenmsg))) = family;
  return mnl_socket_sendto(socket_.get(), header, header->nlmsg_len) < 0 ? errno : 0;  // which anybody may ask for
}

Socket::Received Socket::receive() {
  const ssize_t size = mnl_socket_recvfrom(socket_.get(), buffer_.data(), buffer_.size());
  return size < 0 ? Received{errno} : Received{0, net::Bytes(buffer_).first(size)};
}

}  // namespace peregrine::kernel
