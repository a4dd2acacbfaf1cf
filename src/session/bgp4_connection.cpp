// BGP-4 on a connection: it only frames messages.
#include "peregrine/session/connections.hpp"
#include "peregrine/wire/message.hpp"

namespace peregrine::session {

namespace {

class Bgp4Connection final : public Connection {
 public:
  using Connection::Connection;

  void send_open(const wire::Open& open, net::Time /*now*/) override { send(net::Slice::of(open.encode())); }

  // UPDATEs that are waiting will do as well, and keepalives must not pile up behind them.
  void send_keepalive() override {
    if (connections().handler().session() == nullptr || stream().backlog() == 0) {
      send(net::Slice::of(wire::encode_keepalive()));
    }
  }

  void send_routes(net::PatchedSlice messages) override {
    if (connections().tap().is_traced()) [[unlikely]] {
      connections().tap().on_sent(id(), 4, messages);
    }
    stream().send(std::move(messages));
  }

  bool send_last(const std::optional<wire::Notification>& notification) override {
    if (notification) {
      send(net::Slice::of(notification->encode()));
    }
    return notification.has_value();
  }

  size_t on_input(net::Bytes input, net::Time now) override {
    fsm::Machine& machine = connections().machine();
    MessageTap& tap = connections().tap();
    bool is_traced = tap.is_traced();
    size_t used = 0;
    for (size_t longest = longest_message();;) {
      const auto framed = wire::frame(input.subspan(used), longest);
      if (const auto* message = std::get_if<wire::Message>(&framed)) {
        used += message->bytes.size();
        if (is_traced || message->type == wire::MessageType::notification) [[unlikely]] {
          tap.on_received(id(), 4, message->bytes);
        }
        if (machine.on_message(id(), *message, now)) {
          connections().handler().on_message(id(), *message, now);
        }
      } else if (const auto* notification = std::get_if<wire::Notification>(&framed)) {
        tap.on_received(id(), 4, input.subspan(used, wire::header_size));
        machine.on_error(id(), {*notification, {}}, now);
      } else {
        return used;
      }
      if (machine.has_actions()) {
        connections().act(now);
        if (machine.state_of(id()) == fsm::State::idle) {
          return input.size();
        }
        longest = longest_message();
        is_traced = tap.is_traced();  // by its AS, which may only now be known
      }
    }
  }

 private:
  void send(net::Slice message) {
    connections().tap().on_sent(id(), 4, message);
    stream().send(std::move(message));
  }

  size_t longest_message() const {
    const Session* session = connections().handler().session();
    const bool may_be_extended = session != nullptr && session->parameters().negotiated.sends_extended_messages;
    return may_be_extended ? wire::max_extended_message_size : wire::max_message_size;
  }
};

}  // namespace

constexpr Version version_4{
    .make_connection = [](const Connection::Context& context) -> std::shared_ptr<Connection> {
      return std::make_shared<Bgp4Connection>(context);
    },
    .opens_differently = [](const config::Neighbor&, const config::Neighbor&) { return false; },
};

}  // namespace peregrine::session
