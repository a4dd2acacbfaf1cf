// BGP-1 on a connection. A BGP-1 machine speaks, and runs the timers. The BGP-4 machine is told of each step as by a
// speaker without timers. So it connects, settles collisions and holds the neighbor idle after errors, of which
// RFC 1105 says nothing.
#include "peregrine/bgp1/machine.hpp"
#include "peregrine/bgp1/translation.hpp"
#include "peregrine/session/connections.hpp"
#include "peregrine/wire/message.hpp"

namespace peregrine::session {

namespace {

bgp1::Settings bgp1_settings(const config::Router& router, const config::Neighbor& neighbor) {
  return {
      .asn = static_cast<uint16_t>(neighbor.local_as ? neighbor.local_as->asn : router.public_asn()),
      .peer_asn = neighbor.asn,
      .link = static_cast<bgp1::Link>(neighbor.link),
      .hold_time = static_cast<uint16_t>(neighbor.hold_time / std::chrono::seconds(1)),
      .enforce_first_as = neighbor.enforce_first_as,
  };
}

class Bgp1Connection final : public Connection {
 public:
  explicit Bgp1Connection(const Context& context)
      : Connection(context),
        bgp1_(bgp1_settings(context.router, context.neighbor)),
        remote_address_(context.neighbor.address) {}

  void send_open(const wire::Open& /*open*/, net::Time now) override {
    is_open_ = true;
    local_address_ = stream().local().value_or(net::Endpoint()).address;
    // It has no identifiers, so both ends go by the addresses.
    if (state() != fsm::State::idle) {
      connections().machine().settle_collision_of(id(), local_address_ > remote_address_);
    }
    bgp1_.start();
    bgp1_.on_connected(now);
    take_outcome(now);
  }

  void send_keepalive() override {}

  void send_routes(net::PatchedSlice messages) override {
    send(translate_updates(messages.patched().bytes, bgp1_.settings(), local_address_));
  }

  bool send_last(const std::optional<wire::Notification>& /*notification*/) override {
    if (is_open_) {
      bgp1_.stop();
      send(std::move(final_output_));
      send(net::copy_of(bgp1_.take_outcome().output.view()));
    }
    return is_open_;
  }

  size_t on_input(net::Bytes input, net::Time now) override {
    const size_t used = bgp1_.on_input(input, now);
    connections().tap().on_received(id(), 1, input.first(used));
    take_outcome(now);
    connections().act(now);
    return used;
  }

  void on_time(net::Time now) override {
    if (stream().has_unread_input()) {
      bgp1_.on_input_waiting(now);
    }
    bgp1_.on_time(now);
    take_outcome(now);
  }

  net::Time next_deadline() const override { return bgp1_.next_deadline(); }

  std::optional<net::Duration> own_hold_time() const override {
    return bgp1_.state() == bgp1::State::established ? std::optional(bgp1_.peer_hold_time()) : std::nullopt;
  }

  void keep_alive(net::Time now) override {
    bgp1_.keep_alive(now);
    take_outcome(now);
  }

  void hand_over(net::SnapshotWriter& out) const override {
    out(local_address_, is_open_);
    bgp1_.hand_over(out);
  }

  void take_over(net::SnapshotReader& in) override {
    in(local_address_, is_open_);
    bgp1_.take_over(in);
  }

 private:
  fsm::State state() const { return connections().machine().state_of(id()); }

  void send(net::Buffer messages) {
    net::Slice slice = net::Slice::of(std::move(messages));
    connections().tap().on_sent(id(), 1, slice);
    stream().send(std::move(slice));
  }

  void take_outcome(net::Time now) {
    // Errors in UPDATEs are answered, and a neighbor that sends them without reading must not make us hold the answers.
    constexpr size_t most_backlog = size_t{32} * 1024 * 1024;
    fsm::Machine& machine = connections().machine();
    const bgp1::Outcome outcome = bgp1_.take_outcome();
    if (const net::Asn asn = bgp1_.peer_asn(); asn != 0 && state() == fsm::State::open_sent) {
      const net::Buffer open = wire::Open{asn, 0, remote_address_.v4_bits(), {.four_octet_as = asn}}.encode();
      machine.on_message(id(), {wire::MessageType::open, open}, now);
    }
    // A connection that has just lost a collision is not confirmed.
    if (outcome.ending) {
      final_output_ = net::copy_of(outcome.output.view());
    } else if (state() >= fsm::State::open_sent && stream().backlog() < most_backlog) {
      send(net::copy_of(outcome.output.view()));
    }
    if (bgp1_.was_established() && state() == fsm::State::open_confirm) {
      const net::Buffer keepalive = wire::encode_keepalive();
      machine.on_message(id(), {wire::MessageType::keepalive, keepalive}, now);
      connections().act(now);
    }
    take_updates(outcome, now);
    if (outcome.ending && outcome.is_error) {
      machine.on_reported_error(id(), *outcome.ending, now);
    } else if (outcome.ending) {
      machine.on_closed(id(), *outcome.ending, now);
    }
  }

  void take_updates(const bgp1::Outcome& outcome, net::Time now) {
    FaultLog& faults = connections().handler().faults();
    for (const bgp1::UpdateError error : outcome.update_errors) {
      faults.count(bgp1::cause_of(error));
    }
    for (const std::string& complaint : outcome.complaints) {
      faults.log(complaint, now);
    }
    Session* session = connections().handler().session();
    if (session == nullptr || state() != fsm::State::established) {
      return;
    }
    for (const bgp1::Update& update : outcome.updates) {
      const net::Buffer attributes = attributes_of(update);
      const std::vector<wire::Nlri> withdrawn = nlri_of(update.unreachable);
      const std::vector<wire::Nlri> announced = nlri_of(update.reachable);
      session->receive(std::array{wire::Routes{net::Family::ipv4_unicast, withdrawn, {}},
                                  wire::Routes{net::Family::ipv4_unicast, announced, attributes}});
    }
  }

  static std::vector<wire::Nlri> nlri_of(const std::vector<net::Prefix>& networks) {
    std::vector<wire::Nlri> nlri(networks.size());
    std::ranges::transform(networks, nlri.begin(), [](const net::Prefix& network) { return wire::Nlri{network}; });
    return nlri;
  }

  bgp1::Machine bgp1_;
  net::Address remote_address_;
  net::Address local_address_;
  bool is_open_ = false;
  net::Buffer final_output_;  // held until the session has dropped its backlog
};

}  // namespace

constexpr Version version_1{
    .make_connection = [](const Connection::Context& context) -> std::shared_ptr<Connection> {
      return std::make_shared<Bgp1Connection>(context);
    },
    .opens_differently =
        [](const config::Neighbor& first, const config::Neighbor& second) {
          return first.link != second.link || first.enforce_first_as != second.enforce_first_as;
        },
    .why_refused = bgp1::why_refused,
    .has_own_hold_timer = true,
};

}  // namespace peregrine::session
