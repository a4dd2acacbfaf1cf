#include "peregrine/bgmp/packet_socket.hpp"

#include <arpa/inet.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/socket.h>

#include <array>
#include <cstring>

#include "peregrine/transport/privileged.hpp"

namespace peregrine::bgmp {

namespace {

constexpr uint32_t receive_buffer_size = 4 * 1024 * 1024;

uint16_t ether_type(net::IpVersion version) {
  return htons(version == net::IpVersion::v4 ? ETH_P_IP : ETH_P_IPV6);
}

// With type 0 it receives nothing.
transport::Descriptor open_packet_socket(uint16_t type) {
  return transport::privileged::open_packet_socket(ntohs(type));
}

// By the first octet of the destination, so that unicast traffic is never copied to us.
void pass_only_multicast(const transport::Descriptor& socket, net::IpVersion version) {
  const bool is_v4 = version == net::IpVersion::v4;
  std::array<sock_filter, 4> program{{
      {BPF_LD | BPF_B | BPF_ABS, 0, 0, is_v4 ? 16U : 24U},
      {BPF_JMP | BPF_JGE, 0, 1, is_v4 ? 224U : 255U},
      {BPF_RET | BPF_K, 0, 0, UINT32_MAX},
      {BPF_RET | BPF_K, 0, 0, 0},
  }};
  if (!transport::attach_filter(socket.number(), program)) {
    transport::throw_system_error("cannot filter a packet socket");
  }
}

}  // namespace

PacketSocket::PacketSocket(net::IpVersion version)
    : version_(version), socket_(open_packet_socket(ether_type(version))) {
  if (!socket_) {
    transport::throw_system_error("cannot open a packet socket for BGMP, which takes CAP_NET_RAW");
  }
  pass_only_multicast(socket_, version);
  set_option(socket_, SOL_PACKET, PACKET_AUXDATA, 1);
  transport::set_receive_buffer(number(), receive_buffer_size);
}

// It fails only for an interface that has gone.
void PacketSocket::listen_on(const std::set<Port>& ports) {
  const auto change = [this](const std::set<Port>& some, const std::set<Port>& except, int option) {
    for (const Port port : some) {
      if (const packet_mreq request{static_cast<int>(port), PACKET_MR_ALLMULTI}; !except.contains(port)) {
        setsockopt(number(), SOL_PACKET, option, &request, sizeof request);
      }
    }
  };
  change(ports_, ports, PACKET_DROP_MEMBERSHIP);
  change(ports, ports_, PACKET_ADD_MEMBERSHIP);
  ports_ = ports;
  std::erase_if(senders_, [&](const auto& entry) { return !ports.contains(entry.first); });
  for (const Port port : ports) {
    if (transport::Descriptor& sender = senders_[port]; !sender) {
      sender = open_packet_socket(0);
    }
  }
}

std::optional<PacketSocket::Arrival> PacketSocket::receive(std::span<uint8_t> buffer) const {
  sockaddr_ll from{};
  iovec piece{buffer.data(), buffer.size()};
  alignas(cmsghdr) std::array<uint8_t, CMSG_SPACE(sizeof(tpacket_auxdata))> control{};
  msghdr message{&from, sizeof from, &piece, 1, control.data(), control.size()};
  const ssize_t size = recvmsg(number(), &message, 0);
  if (size < 0) {
    return std::nullopt;
  }
  tpacket_auxdata details{};
  if (const cmsghdr* header = CMSG_FIRSTHDR(&message)) {
    std::memcpy(&details, CMSG_DATA(header), sizeof details);
  }
  // Another host's are those of a VLAN that we are not in.
  const bool is_ours = from.sll_pkttype != PACKET_OTHERHOST && (message.msg_flags & MSG_TRUNC) == 0;
  return Arrival{buffer.first(is_ours ? size : 0), static_cast<Port>(from.sll_ifindex),
                 net::Reader(from.sll_addr).u64(), (details.tp_status & TP_STATUS_CSUMNOTREADY) != 0};
}

bool PacketSocket::send(Port port, const net::Address& group, net::Bytes packet) const {
  // RFC 1112 6.4, RFC 2464 7.
  const uint64_t ether =
      group.is_v4() ? 0x01005e000000 | (group.v4_bits() & 0x7fffff) : 0x333300000000 | (group.low & UINT32_MAX);
  sockaddr_ll to{.sll_family = AF_PACKET,
                 .sll_protocol = ether_type(version_),
                 .sll_ifindex = static_cast<int>(port),
                 .sll_halen = ETH_ALEN};
  const uint64_t octets = htobe64(ether << 16);
  std::memcpy(to.sll_addr, &octets, sizeof octets);
  const auto own = senders_.find(port);
  const int sender = own != senders_.end() && own->second ? own->second.number() : number();
  return sendto(sender, packet.data(), packet.size(), 0, reinterpret_cast<const sockaddr*>(&to), sizeof to) >= 0;
}

}  // namespace peregrine::bgmp
