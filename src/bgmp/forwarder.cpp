#include "peregrine/bgmp/forwarder.hpp"

namespace peregrine::bgmp {

Forwarder::Tap::Tap(Forwarder& forwarder, net::IpVersion version)
    : socket(version), reader(forwarder.loop_, socket.number(), transport::Lane::input, [this, &forwarder] {
        return forwarder.read(*this);
      }) {}

Forwarder::Forwarder(transport::Loop& loop, OnReport on_report) : on_report_(std::move(on_report)), inbox_(loop) {
  taps_.emplace_back(*this, net::IpVersion::v4);
  taps_.emplace_back(*this, net::IpVersion::v6);
  worker_.emplace(loop_, "peregrine-bgmp");
}

void Forwarder::set_rules(Rules rules) {
  loop_.post([this, rules = std::move(rules)] {
    rules_ = rules;
    std::set<Port> ports = rules_.host_links;
    ports.insert(rules_.peer_links.begin(), rules_.peer_links.end());
    for (Tap& tap : taps_) {
      tap.socket.listen_on(ports);
    }
  });
}

void Forwarder::send(Port port, net::Buffer packet) {
  loop_.post([this, port, packet = std::move(packet)] {
    if (const auto header = Packet::parse(packet)) {
      auto& tap = header->source.is_v4() ? taps_.front() : taps_.back();
      tap.socket.send(port, header->destination, packet);
    }
  });
}

bool Forwarder::read(const Tap& tap) {
  const auto arrival = tap.socket.receive(loop_.read_buffer());
  if (!arrival) {
    return false;
  }
  const bool is_from_hosts = rules_.host_links.contains(arrival->port);
  const auto packet = Packet::parse(arrival->bytes);
  if (packet && is_from_hosts && packet->is_about_membership()) {
    pass_on_report(*arrival);
  } else if (packet && packet->may_be_forwarded() && (is_from_hosts || rules_.peer_links.contains(arrival->port))) {
    forward(tap, *arrival, *packet);
  }
  return true;
}

void Forwarder::pass_on_report(const PacketSocket::Arrival& arrival) {
  constexpr size_t most_waiting = 1024;  // hosts repeat the others
  std::vector<GroupRecord> records = records_in(arrival.bytes);
  if (!records.empty() && reports_waiting_ < most_waiting) {
    ++reports_waiting_;
    inbox_.post([this, link = arrival.port, host = arrival.sender, records = std::move(records)] {
      --reports_waiting_;
      on_report_(link, host, records);
    });
  }
}

void Forwarder::forward(const Tap& tap, const PacketSocket::Arrival& arrival, const Packet& packet) {
  const bool is_from_hosts = rules_.host_links.contains(arrival.port);
  std::set<Port> ports =
      rules_.forwarding->ports_for(packet.source, packet.destination, is_from_hosts ? interior_port : arrival.port);
  if (ports.erase(interior_port) > 0 || is_from_hosts) {
    ports.merge(rules_.local_members->links_for(packet.source, packet.destination));
    ports.erase(arrival.port);
  }
  packet.prepare_for_next_hop(arrival.bytes, arrival.has_unfinished_checksum);
  for (const Port port : ports) {
    ++(tap.socket.send(port, packet.destination, arrival.bytes.first(packet.size)) ? forwarded_ : unsent_);
  }
}

}  // namespace peregrine::bgmp
