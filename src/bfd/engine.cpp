#include "engine.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <system_error>

#include "peregrine/net/text.hpp"

namespace peregrine::bfd {
namespace {

using namespace std::chrono_literals;

constexpr uint16_t lowest_source_port = 49152;

// RFC 5880 6.8.16: long enough for the other side to hear that the session was shut down.
constexpr auto retirement = 5s;

net::Endpoint endpoint_on(const Path& path, const net::Address& address) {
  return {address, path.interface != 0 ? single_hop_port : multihop_port,
          address.is_v6_link_local() ? path.interface : 0};
}

}  // namespace

Engine::Receiver::Receiver(Engine& engine, const net::Endpoint& endpoint, uint32_t its_vrf)
    : local(endpoint),
      vrf(its_vrf),
      socket(transport::open_udp(endpoint, vrf)),
      reader(engine.loop_, socket.number(), transport::Lane::input, [&engine, this] { return engine.read(*this); }) {}

Engine::Entry::Entry(Engine& engine, uint64_t its_id, const Path& its_path, const Timers& timers)
    : id(its_id),
      path(its_path),
      session(engine.unused_discriminator(), timers),
      timer(engine.loop_, [&engine, this] { engine.on_timer(*this); }) {}

void Engine::run(uint64_t id, const Path& path, const Timers& timers) {
  if (const auto earlier = entries_.find(path); earlier != entries_.end() && earlier->second.id != id) {
    entries_.erase(earlier);
  }
  Entry& entry = entries_.try_emplace(path, *this, id, path, timers).first->second;
  const auto inherited = inherited_.extract(path);
  if (inherited) {
    entry.session = inherited.mapped().session;
    entry.inherited_port = inherited.mapped().source_port;
  }
  entry.session.configure(timers);
  if (inherited && open_sockets(entry)) {
    entry.timer.expire_by(net::Clock::now());  // which reads what has come meanwhile, once all sessions are there
  } else {
    act(entry);
  }
}

void Engine::retire(uint64_t id, const Path& path) {
  if (const auto found = entries_.find(path); found != entries_.end() && found->second.id == id) {
    found->second.session.shut_down();
    found->second.retired_until = net::Clock::now() + retirement;
    act(found->second);
  }
}

uint32_t Engine::unused_discriminator() {
  for (;;) {
    const auto candidate = std::uniform_int_distribution<uint32_t>(1)(random_);
    if (std::ranges::none_of(entries_,
                             [&](const auto& entry) { return entry.second.session.discriminator() == candidate; })) {
      return candidate;
    }
  }
}

std::map<uint64_t, std::string> Engine::errors() const {
  std::map<uint64_t, std::string> errors;
  for (const auto& [path, entry] : entries_) {
    if (!entry.sender) {
      errors[entry.id] = entry.error;
    }
  }
  return errors;
}

std::shared_ptr<Engine::Receiver> Engine::receiver_at(const net::Endpoint& local, uint32_t vrf) {
  auto receiver = receivers_[{local, vrf}].lock();
  if (!receiver) {
    std::erase_if(receivers_, [](const auto& known) { return known.second.expired(); });
    receiver = std::make_shared<Receiver>(*this, local, vrf);
    receivers_[{local, vrf}] = receiver;
  }
  return receiver;
}

bool Engine::open_sockets(Entry& entry) {
  try {
    entry.receiver = receiver_at(endpoint_on(entry.path, entry.path.local), entry.path.vrf);
    entry.sender = open_sender(entry.path, std::exchange(entry.inherited_port, 0));
    return true;
  } catch (const std::system_error& error) {
    entry.error = error.what();
    entry.error += error.code() == std::errc::address_in_use ? "; another BFD daemon has the port" : "";
    report_(entry.id, {}, entry.error);
    return false;
  }
}

// Only from a timer, since a receiver must not be destroyed while it reads.
void Engine::listen_on_other_port(Entry& entry) {
  const Path& path = entry.path;
  if (entry.session.status().state == State::up || entry.retired_until != net::never) {
    entry.other_receiver.reset();
    entry.has_tried_other_port = false;
  } else if (path.shared_link != 0 && !path.local.is_v6_link_local() &&
             !std::exchange(entry.has_tried_other_port, true)) {
    try {
      entry.other_receiver = receiver_at({path.local, path.interface != 0 ? multihop_port : single_hop_port}, path.vrf);
    } catch (const std::system_error&) {
      entry.other_receiver.reset();  // it would only have told us more
    }
  }
}

// RFC 5881 4: a port of the session's own. Unless `port` is zero, that is tried first.
transport::Descriptor Engine::open_sender(const Path& path, uint16_t port) {
  net::Endpoint source = endpoint_on(path, path.local);
  for (int tries_left = 100;; --tries_left) {
    source.port =
        port != 0 ? std::exchange(port, 0) : std::uniform_int_distribution<uint16_t>(lowest_source_port)(random_);
    try {
      // RFC 5881 6: over that link, whatever the routes say.
      return transport::open_udp(source, path.interface != 0 ? path.interface : path.vrf);
    } catch (const std::system_error& error) {
      if (error.code() != std::errc::address_in_use || tries_left == 0) {
        throw;
      }
    }
  }
}

bool Engine::read(const Receiver& receiver) {
  const auto datagram = receive_datagram(receiver.socket, loop_.read_buffer());
  if (datagram) {
    deliver(receiver, *datagram);
  }
  return datagram.has_value();
}

void Engine::deliver(const Receiver& receiver, const transport::Datagram& datagram) {
  const bool is_single_hop = receiver.local.port == single_hop_port;
  const auto packet = Packet::decode(datagram.bytes);
  if (!packet) {
    return;
  }
  const auto is_meant = [&](const auto& entry) {
    return entry.second.session.discriminator() == packet->your_discriminator;
  };
  auto found =
      entries_.find({receiver.local.address, datagram.source, is_single_hop ? datagram.interface : 0, 0, receiver.vrf});
  if (packet->your_discriminator != 0 && (found == entries_.end() || !is_meant(*found))) {
    found = std::ranges::find_if(entries_, is_meant);  // RFC 5881 6: it may come from another of its addresses
  }
  const bool has_low_ttl = is_single_hop && datagram.ttl != 255;  // RFC 5881 5
  if (found != entries_.end() && found->second.receiver.get() == &receiver && !has_low_ttl) {
    found->second.session.receive(*packet, net::Clock::now());
    act(found->second);
  }
  note_misdirected(receiver, datagram, *packet);
}

// It is reported with the session's next packet.
void Engine::note_misdirected(const Receiver& receiver, const transport::Datagram& datagram, const Packet& packet) {
  const net::Time until = net::Clock::now() + 3s;
  const bool has_low_ttl = receiver.local.port == single_hop_port && datagram.ttl != 255;
  for (auto found = entries_.lower_bound({receiver.local.address, datagram.source, 0, 0, receiver.vrf});
       found != entries_.end() && found->first.vrf == receiver.vrf && found->first.local == receiver.local.address &&
       found->first.remote == datagram.source;
       ++found) {
    Entry& entry = found->second;
    if (has_low_ttl) {
      entry.low_ttl_heard_until = until;
    } else if (entry.other_receiver.get() == &receiver && packet.state != State::admin_down) {
      entry.other_port_heard_until = until;
    }
  }
}

void Engine::on_timer(Entry& entry) {
  if (net::Clock::now() >= entry.retired_until) {
    entries_.erase(Path(entry.path));
    return;
  }
  listen_on_other_port(entry);
  // If it was we who were held up, the packets that would have saved the session are waiting.
  for (int left = 1000; left > 0 && entry.receiver && read(*entry.receiver); --left) {
  }
  act(entry);
}

void Engine::act(Entry& entry) {
  const net::Time now = net::Clock::now();
  if (!entry.sender && !open_sockets(entry)) {
    entry.timer.expire_by(now + 1s);
    return;
  }
  std::optional<Packet> packet = entry.session.next_packet(now);
  // First, or the neighbor's answer to the packet could end the BGP session before we know why.
  Status status = entry.session.status();
  status.hears_other_port = !status.remote_state && now < entry.other_port_heard_until;
  status.hears_low_ttl = !status.remote_state && now < entry.low_ttl_heard_until;
  if (std::exchange(entry.reported, status) != status) {
    report_(entry.id, status, {});
  }
  for (; packet; packet = entry.session.next_packet(now)) {
    send_datagram(entry.sender, endpoint_on(entry.path, entry.path.remote), packet->encode());
  }
  entry.timer.expire_by(std::min(entry.session.next_deadline(), entry.retired_until));
}

}  // namespace peregrine::bfd
