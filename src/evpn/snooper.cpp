#include "peregrine/evpn/snooper.hpp"

#include <arpa/inet.h>
#include <net/ethernet.h>
#include <netinet/icmp6.h>
#include <netinet/in.h>
#include <netpacket/packet.h>
#include <sys/socket.h>

#include <array>
#include <cstring>

#include "peregrine/transport/privileged.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::evpn {
namespace {

constexpr size_t packets_per_step = 64;
using PacketBuffer = std::array<uint8_t, 256>;  // what follows does not matter

std::optional<Announcement> if_plausible(const Announcement& heard) {
  return heard.address.is_host() && heard.mac.is_unicast() ? std::optional(heard) : std::nullopt;
}

// It gets what reaches the host's own interfaces, and so costs bridged traffic nothing.
transport::Descriptor open_arp_socket() {
  transport::Descriptor opened = transport::privileged::open_packet_socket(ETH_P_ARP);
  if (!opened) {
    transport::throw_system_error("cannot listen to ARP, which takes CAP_NET_RAW");
  }
  return opened;
}

transport::Descriptor open_advertisement_socket() {
  transport::Descriptor opened = transport::privileged::open_icmpv6();
  if (opened) {
    icmp6_filter filter{};
    ICMP6_FILTER_SETBLOCKALL(&filter);
    ICMP6_FILTER_SETPASS(ND_NEIGHBOR_ADVERT, &filter);
    setsockopt(opened.number(), IPPROTO_ICMPV6, ICMP6_FILTER, &filter, sizeof filter);
    transport::set_option(opened, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    transport::set_option(opened, IPPROTO_IPV6, IPV6_RECVHOPLIMIT, 1);
  }
  return opened;
}

// The interface of a packet that no router has passed on (RFC 4861 7.1.2). Otherwise zero.
uint32_t link_of(msghdr& message) {
  in6_pktinfo information{};
  int hop_limit = 0;
  for (cmsghdr* each = CMSG_FIRSTHDR(&message); each != nullptr; each = CMSG_NXTHDR(&message, each)) {
    if (each->cmsg_type == IPV6_PKTINFO) {
      std::memcpy(&information, CMSG_DATA(each), sizeof information);
    } else if (each->cmsg_type == IPV6_HOPLIMIT) {
      std::memcpy(&hop_limit, CMSG_DATA(each), sizeof hop_limit);
    }
  }
  return hop_limit == UINT8_MAX ? information.ipi6_ifindex : 0;
}

}  // namespace

std::optional<Announcement> read_arp(net::Bytes packet) {
  constexpr uint32_t ipv4_over_ethernet = 0x0001'0800;
  constexpr uint16_t their_sizes = 0x0604;
  net::Reader reader(packet);
  const bool is_known = reader.u32() == ipv4_over_ethernet && reader.u16() == their_sizes;
  reader.skip(2);  // a request tells as much as a reply
  const auto mac = net::MacAddress::read(reader);
  const auto address = net::Address::read(reader, net::IpVersion::v4);
  return is_known && reader.ok() ? if_plausible({address, mac}) : std::nullopt;
}

// One without the Override flag is from a proxy, or for an anycast address.
std::optional<Announcement> read_neighbor_advertisement(net::Bytes packet) {
  constexpr uint32_t override_flag = 1U << 29;
  net::Reader reader(packet);
  const bool is_advertisement = reader.u32() >> 16 == ND_NEIGHBOR_ADVERT << 8;
  const bool overrides = (reader.u32() & override_flag) != 0;
  const auto address = net::Address::read(reader, net::IpVersion::v6);
  while (is_advertisement && overrides && !reader.empty()) {
    const uint8_t type = reader.u8();
    const size_t size = size_t{8} * reader.u8();
    net::Reader option(reader.take(size - 2));  // a size of zero ends the reading
    if (type == ND_OPT_TARGET_LINKADDR && option.remaining() == net::MacAddress::size) {
      return if_plausible({address, net::MacAddress::read(option)});
    }
  }
  return std::nullopt;
}

Snooper::Snooper(transport::Loop& loop, Callback on_announcement)
    : on_announcement_(std::move(on_announcement)),
      ipv4_(open_arp_socket()),
      ipv6_(open_advertisement_socket()),
      ipv4_reader_(loop, ipv4_.number(), transport::Lane::input, [this] { return read_ipv4(); }) {
  if (ipv6_) {
    ipv6_reader_.emplace(loop, ipv6_.number(), transport::Lane::input, [this] { return read_ipv6(); });
  }
}

bool Snooper::read_ipv4() {
  for (size_t count = 0; count < packets_per_step; ++count) {
    PacketBuffer packet{};
    sockaddr_ll from{};
    socklen_t from_size = sizeof from;
    const ssize_t size =
        recvfrom(ipv4_.number(), packet.data(), packet.size(), 0, reinterpret_cast<sockaddr*>(&from), &from_size);
    if (size < 0) {
      return false;
    }
    if (const auto heard = read_arp(net::Bytes(packet).first(size))) {
      on_announcement_(from.sll_ifindex, *heard);
    }
  }
  return true;
}

bool Snooper::read_ipv6() {
  for (size_t count = 0; count < packets_per_step; ++count) {
    PacketBuffer packet{};
    alignas(cmsghdr) std::array<uint8_t, 128> control{};
    iovec part{packet.data(), packet.size()};
    msghdr message{.msg_iov = &part, .msg_iovlen = 1, .msg_control = control.data(), .msg_controllen = control.size()};
    const ssize_t size = recvmsg(ipv6_.number(), &message, 0);
    if (size < 0) {
      return false;
    }
    if (const auto heard = read_neighbor_advertisement(net::Bytes(packet).first(size));
        heard && link_of(message) != 0) {
      on_announcement_(link_of(message), *heard);
    }
  }
  return true;
}

}  // namespace peregrine::evpn
