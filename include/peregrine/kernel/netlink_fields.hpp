// Reads netlink messages and their parts. What is absent or cut short reads as zeros.
#pragma once

#include <linux/rtnetlink.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <functional>
#include <string>

#include "peregrine/net/address.hpp"

namespace peregrine::kernel::netlink {

template <typename Value>
Value in_host_order(net::Bytes bytes) {
  Value value{};
  if (bytes.size() >= sizeof value) {
    std::memcpy(static_cast<void*>(&value), bytes.data(), sizeof value);
  }
  return value;
}

net::Bytes payload_of(const nlmsghdr& message);
// The errno in an NLMSG_ERROR or NLMSG_DONE.
int error_in(const nlmsghdr& message);
// What follows the first `size` bytes and their padding.
net::Bytes past(net::Bytes bytes, size_t size);

// Up to the first NUL.
std::string text_in(net::Bytes bytes);

// For a list in which a type may be repeated.
void for_each_attribute(net::Bytes bytes, const std::function<void(uint16_t type, net::Bytes value)>& take);

// The values of attributes by type.
class Fields {
 public:
  explicit Fields(net::Bytes bytes);

  net::Bytes operator[](size_t type) const { return values_[type]; }
  uint32_t number(size_t type) const { return in_host_order<uint32_t>(values_[type]); }
  bool flag(size_t type) const { return in_host_order<uint8_t>(values_[type]) != 0; }
  std::string text(size_t type) const { return text_in(values_[type]); }

 private:
  std::array<net::Bytes, std::max<size_t>(RTA_NH_ID, IFLA_PROP_LIST) + 1> values_;
};

bool is_ip(uint8_t family);
net::Address address_in(net::Bytes bytes);
net::Prefix prefix_in(net::Bytes bytes, uint8_t family, unsigned length);

}  // namespace peregrine::kernel::netlink
