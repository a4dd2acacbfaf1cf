#include "peregrine/session/discovery.hpp"

#include <net/if.h>
#include <netinet/icmp6.h>

#include <array>

#include "peregrine/transport/datagram.hpp"
#include "peregrine/transport/interfaces.hpp"

namespace peregrine::session {
namespace {

using namespace std::chrono_literals;

// Soon again at first, since a new address cannot be used until it is known to be unique.
constexpr net::Duration first_advertisement_interval = 500ms;
constexpr net::Duration longest_advertisement_interval = 8s;

// Its lifetime is zero, so no host takes us for its default router.
constexpr std::array<uint8_t, 16> router_advertisement{ND_ROUTER_ADVERT};
constexpr std::array<uint8_t, 8> router_solicitation{ND_ROUTER_SOLICIT};

}  // namespace

Discovery::Discovery(transport::Loop& loop, Found on_found)
    : loop_(loop),
      on_found_(std::move(on_found)),
      socket_(transport::open_icmpv6(ND_ROUTER_ADVERT)),
      reader_(loop, socket_.number(), transport::Lane::work, [this] { return read(); }),
      timer_(loop, [this] { advertise_all(); }) {}

void Discovery::set_interfaces(const std::set<std::string>& names) {
  std::erase_if(answered_, [&](const auto& entry) { return !names.contains(entry.first); });
  for (const std::string& name : names) {
    if (answered_.try_emplace(name).second) {
      hurry();
    }
  }
}

void Discovery::hurry() {
  interval_ = 0s;
  timer_.expire_by(net::Clock::now());
}

bool Discovery::read() {
  const auto datagram = receive_datagram(socket_, loop_.read_buffer());
  if (!datagram) {
    return false;
  }
  const std::string interface = transport::interface_name(datagram->interface);
  const auto known = answered_.find(interface);
  const bool is_valid = datagram->ttl == 255 && datagram->source.is_v6_link_local() &&
                        datagram->bytes.size() >= router_advertisement.size() &&
                        datagram->bytes[1] == 0;  // RFC 4861 6.1.2
  if (known != answered_.end() && is_valid) {
    // It may have only just started, and not know us.
    if (const net::Time now = net::Clock::now(); now - known->second > 3s) {
      known->second = now;
      advertise(interface);
    }
    on_found_(interface, datagram->source);
  }
  return true;
}

void Discovery::advertise(const std::string& interface) const {
  if (const uint32_t index = if_nametoindex(interface.c_str()); index != 0) {
    send_datagram(socket_, {net::Address::parse("ff02::1"), 0, index}, router_advertisement);
    if (interval_ < longest_advertisement_interval / 2) {
      send_datagram(socket_, {net::Address::parse("ff02::2"), 0, index}, router_solicitation);
    }
  }
}

void Discovery::advertise_all() {
  for (const auto& entry : answered_) {
    advertise(entry.first);
  }
  interval_ = std::clamp(2 * interval_, first_advertisement_interval, longest_advertisement_interval);
  timer_.expire_by(net::Clock::now() + interval_);
}

}  // namespace peregrine::session
