#include "peregrine/kernel/netlink_fields.hpp"

#include <libmnl/libmnl.h>

#include <algorithm>

namespace peregrine::kernel::netlink {

net::Bytes past(net::Bytes bytes, size_t size) {
  return bytes.subspan(std::min<size_t>(MNL_ALIGN(size), bytes.size()));
}

net::Bytes payload_of(const nlmsghdr& message) {
  return {static_cast<const uint8_t*>(mnl_nlmsg_get_payload(&message)), mnl_nlmsg_get_payload_len(&message)};
}

int error_in(const nlmsghdr& message) {
  return -in_host_order<int>(payload_of(message));
}

Fields::Fields(net::Bytes bytes) {
  if (bytes.empty()) {
    return;
  }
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

void for_each_attribute(net::Bytes bytes, const std::function<void(uint16_t type, net::Bytes value)>& take) {
  while (bytes.size() >= sizeof(nlattr)) {
    const auto attribute = in_host_order<nlattr>(bytes);
    const size_t size = std::clamp<size_t>(attribute.nla_len, sizeof attribute, bytes.size());
    take(attribute.nla_type & NLA_TYPE_MASK, past(bytes.first(size), sizeof attribute));
    bytes = past(bytes, size);
  }
}

std::string text_in(net::Bytes bytes) {
  const std::string_view whole = net::text_of(bytes);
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

}  // namespace peregrine::kernel::netlink
