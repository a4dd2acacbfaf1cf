// Reads routing netlink messages and their parts. What is absent or cut short reads as zeros.
#pragma once

#include <linux/rtnetlink.h>

#include <array>
#include <cstring>
#include <functional>
#include <optional>
#include <string>

#include "peregrine/transport/interfaces.hpp"

struct mnl_socket;

namespace peregrine::transport::netlink {

template <typename Value>
Value in_host_order(net::Bytes bytes) {
  Value value{};
  if (bytes.size() >= sizeof value) {
    std::memcpy(static_cast<void*>(&value), bytes.data(), sizeof value);
  }
  return value;
}

// Takes one datagram. Returns an errno, which is EAGAIN if there is none, or zero.
int receive(const mnl_socket& socket, net::Buffer& buffer, const std::function<void(const nlmsghdr&)>& take);

net::Bytes payload_of(const nlmsghdr& message);
// The errno in an NLMSG_ERROR or NLMSG_DONE.
int error_in(const nlmsghdr& message);
// What follows the first `size` bytes and their padding.
net::Bytes past(net::Bytes bytes, size_t size);

// The values of attributes by type.
class Fields {
 public:
  explicit Fields(net::Bytes bytes);

  net::Bytes operator[](size_t type) const { return values_[type]; }
  uint32_t number(size_t type) const { return in_host_order<uint32_t>(values_[type]); }
  std::string text(size_t type) const;

 private:
  std::array<net::Bytes, RTA_NH_ID + 1> values_;
};

bool is_ip(uint8_t family);
net::Address address_in(net::Bytes bytes);
net::Prefix prefix_in(net::Bytes bytes, uint8_t family, unsigned length);
std::optional<LinkAddress> parse_address(net::Bytes payload);

}  // namespace peregrine::transport::netlink
