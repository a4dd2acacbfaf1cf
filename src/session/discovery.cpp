#include "peregrine/session/discovery.hpp"

#include <netinet/icmp6.h>

#include <algorithm>
#include <array>
#include <utility>

namespace peregrine::session {

namespace {

using namespace std::chrono_literals;

// Soon again at first, since a new address cannot be used until it is known to be unique.
constexpr net::Duration first_advertisement_interval = 500ms;
constexpr net::Duration longest_advertisement_interval = 8s;

constexpr size_t bare_advertisement_size = 16;
constexpr std::array<uint8_t, 8> router_solicitation{ND_ROUTER_SOLICIT};
constexpr net::Address all_routers{net::IpVersion::v6, uint64_t{0xff02} << 48, 2};

}  // namespace

Discovery::Port::Port(Discovery& discovery, const std::string& name)
    : timer(discovery.loop_, [&discovery, name, this] { discovery.on_timer(name, *this); }),
      watch(discovery.interfaces_, name, [this] { connect_now(); }) {
  connect_now();
}

void Discovery::Port::connect_now() {
  interval = 0s;
  timer.expire_by(net::Clock::now());
}

Discovery::Discovery(transport::Loop& loop, const net::Interfaces& interfaces, Found on_found)
    : loop_(loop),
      interfaces_(interfaces),
      on_found_(std::move(on_found)),
      socket_(transport::open_icmpv6(ND_ROUTER_ADVERT)),
      reader_(loop, socket_.number(), transport::Lane::work, [this] { return read(); }) {}

void Discovery::set_interfaces(const std::set<std::string>& names) {
  std::erase_if(ports_, [&](const auto& entry) { return !names.contains(entry.first); });
  for (const std::string& name : names) {
    ports_.try_emplace(name, *this, name);
  }
}

bool Discovery::read() {
  const auto datagram = receive_datagram(socket_, loop_.read_buffer());
  if (!datagram) {
    return false;
  }
  const net::Interface* interface = interfaces_.find(datagram->interface);
  const bool is_valid = datagram->ttl == 255 && datagram->source.is_v6_link_local() &&
                        datagram->bytes.size() >= bare_advertisement_size && datagram->bytes[1] == 0;  // RFC 4861 6.1.2
  if (interface != nullptr && is_valid) {
    for (const std::string& name : interface->names) {
      if (const auto port = ports_.find(name); port != ports_.end()) {
        take(name, port->second, *datagram);
        break;
      }
    }
  }
  return true;
}

void Discovery::take(const std::string& name, Port& port, const transport::Datagram& advertisement) {
  const net::Time now = net::Clock::now();
  if (interfaces_.is_own(advertisement.source, advertisement.interface)) {
    net::Reader reader(advertisement.bytes.subspan(5));
    port.flags = reader.u8();
    port.router_until = now + std::chrono::seconds(reader.u16());
    return;
  }
  // It may have only just started, and not know us.
  if (now - port.answered > 3s) {
    port.answered = now;
    advertise(port, advertisement.source);
  }
  on_found_(name, advertisement.source);
}

void Discovery::advertise(const Port& port, const net::Address& to) const {
  const auto lifetime = static_cast<uint16_t>(net::seconds_until(port.router_until));
  const std::array<uint8_t, bare_advertisement_size> advertisement{
      ND_ROUTER_ADVERT, 0, 0, 0, 0, port.flags, static_cast<uint8_t>(lifetime >> 8), static_cast<uint8_t>(lifetime)};
  transport::set_multicast_loop(socket_, false);
  send_datagram(socket_, {to, 0, port.index}, advertisement);
}

void Discovery::on_timer(const std::string& name, Port& port) {
  const uint32_t index = interfaces_.index_of(name);
  if (const uint32_t before = std::exchange(port.index, index); before != index) {
    transport::set_membership(socket_, all_routers, before, false);
  }
  if (index == 0) {
    return;
  }
  // A host that forwards is in the group anyway, so it is no harm that a socket can join only so many.
  transport::set_membership(socket_, all_routers, index, true);
  if (port.interval < longest_advertisement_interval / 2) {
    transport::set_multicast_loop(socket_, true);  // for a radvd on this host to answer too
    send_datagram(socket_, {all_routers, 0, index}, router_solicitation);
  }
  advertise(port, all_routers);
  port.interval = std::clamp(2 * port.interval, first_advertisement_interval, longest_advertisement_interval);
  port.timer.expire_by(net::Clock::now() + port.interval);
}

}  // namespace peregrine::session
