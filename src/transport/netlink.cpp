#include "peregrine/transport/netlink.hpp"

#include <libmnl/libmnl.h>

#include <algorithm>
#include <cerrno>

namespace peregrine::transport::netlink {

net::Bytes past(net::Bytes bytes, size_t size) {
  return bytes.subspan(std::min<size_t>(MNL_ALIGN(size), bytes.size()));
}

int receive(const mnl_socket& socket, net::Buffer& buffer, const std::function<void(const nlmsghdr&)>& take) {
  int left = static_cast<int>(mnl_socket_recvfrom(&socket, buffer.data(), buffer.size()));
  if (left < 0) {
    return errno;
  }
  for (const auto* message = reinterpret_cast<const nlmsghdr*>(buffer.data()); mnl_nlmsg_ok(message, left);
       message = mnl_nlmsg_next(message, &left)) {
    take(*message);
  }
  return 0;
}

net::Bytes payload_of(const nlmsghdr& message) {
  return {static_cast<const uint8_t*>(mnl_nlmsg_get_payload(&message)), mnl_nlmsg_get_payload_len(&message)};
}

int error_in(const nlmsghdr& message) {
  return -in_host_order<int>(payload_of(message));
}

Fields::Fields(net::Bytes bytes) {
  mnl_attr_parse_payload(
      bytes.data(), bytes.size(),
      [](const nlattr* attribute, void* self) {
        if (auto& values = static_cast<Fields*>(self)->values_; mnl_attr_get_type(attribute) < values.size()) {
          values[mnl_attr_get_type(attribute)] = {static_cast<const uint8_t*>(mnl_attr_get_payload(attribute)),
                                                  mnl_attr_get_payload_len(attribute)};
        }
        return MNL_CB_OK;
      },
      this);
}

std::string Fields::text(size_t type) const {
  const std::string_view whole = net::text_of(values_[type]);
  return std::string(whole.substr(0, whole.find('\0')));
}

net::Address address_in(net::Bytes bytes) {
  net::Reader reader(bytes);
  return net::Address::read(reader, bytes.size() == 16 ? net::IpVersion::v6 : net::IpVersion::v4);
}

net::Prefix prefix_in(net::Bytes bytes, uint8_t family, unsigned length) {
  net::Address address = address_in(bytes);
  address.version = family == AF_INET ? net::IpVersion::v4 : net::IpVersion::v6;
  return {address, std::min(length, address_bits(address.version))};
}

bool is_ip(uint8_t family) {
  return family == AF_INET || family == AF_INET6;
}

std::optional<LinkAddress> parse_address(net::Bytes payload) {
  const auto header = in_host_order<ifaddrmsg>(payload);
  if (!is_ip(header.ifa_family)) {
    return std::nullopt;
  }
  const Fields fields(past(payload, sizeof header));
  // With an address such as "10.0.0.1 peer 10.0.0.2/32", the subnet is the other end's.
  return LinkAddress{header.ifa_index, address_in(fields[fields[IFA_LOCAL].empty() ? IFA_ADDRESS : IFA_LOCAL]),
                     prefix_in(fields[IFA_ADDRESS], header.ifa_family, header.ifa_prefixlen)};
}

}  // namespace peregrine::transport::netlink
