#include "peregrine/transport/interfaces.hpp"

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <net/if.h>

#include <array>
#include <memory>
#include <system_error>

#include "peregrine/transport/netlink.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::transport {
namespace {

// False if the addresses changed meanwhile, so that some may be missing.
bool dump_addresses(std::vector<LinkAddress>& addresses) {
  const std::unique_ptr<mnl_socket, decltype(&mnl_socket_close)> socket(mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC),
                                                                        mnl_socket_close);
  const struct {
    nlmsghdr header{NLMSG_LENGTH(sizeof(ifaddrmsg)), RTM_GETADDR, NLM_F_REQUEST | NLM_F_DUMP};
    ifaddrmsg body{};
  } request;
  if (!socket || mnl_socket_sendto(socket.get(), &request, sizeof request) < 0) {
    throw_system_error("cannot list the interfaces");
  }
  addresses.clear();
  net::Buffer buffer(size_t{32} * 1024);  // the most that the kernel puts in a datagram
  bool is_whole = true;
  std::optional<int> outcome;  // an errno, or zero
  const auto take = [&](const nlmsghdr& message) {
    is_whole &= (message.nlmsg_flags & NLM_F_DUMP_INTR) == 0;
    if (message.nlmsg_type != RTM_NEWADDR) {
      outcome = netlink::error_in(message);
    } else if (const auto address = netlink::parse_address(netlink::payload_of(message))) {
      addresses.push_back(*address);
    }
  };
  while (!outcome) {
    if (const int error = netlink::receive(*socket, buffer, take); error != 0) {
      outcome = error;
    }
  }
  if (*outcome != 0) {
    throw std::system_error(*outcome, std::generic_category(), "cannot list the interfaces");
  }
  return is_whole;
}

}  // namespace

// getifaddrs() would give an address's label, which need not be anything like its interface's name.
std::vector<InterfaceAddress> interface_addresses() {
  std::vector<LinkAddress> dumped;
  for (int tries_left = 5; !dump_addresses(dumped) && tries_left > 0; --tries_left) {
  }
  std::vector<InterfaceAddress> addresses;
  addresses.reserve(dumped.size());
  std::string name;
  for (const auto& [index, address, subnet] : dumped) {
    name = addresses.empty() || addresses.back().index != index ? interface_name(index) : name;
    addresses.push_back({name, address, subnet, index});
  }
  return addresses;
}

std::string interface_name(uint32_t index) {
  std::array<char, IF_NAMESIZE> name{};
  return if_indextoname(index, name.data()) != nullptr ? name.data() : "";
}

}  // namespace peregrine::transport
