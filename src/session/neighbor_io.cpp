// A neighbor's connections: events into its state machine, and the machine's actions out.

#include <spdlog/spdlog.h>

#include "peregrine/session/listeners.hpp"
#include "peregrine/session/neighbor.hpp"
#include "peregrine/transport/protection.hpp"

namespace peregrine::session {

using namespace std::chrono_literals;
using transport::Stream;

void Neighbor::accept(transport::Descriptor socket) {
  try {
    const transport::TcpOptions options = tcp_options(config_);
    const auto local = transport::local_endpoint(socket);
    if (local && config_.local_address && local->address != *config_.local_address) {
      throw std::runtime_error(fmt::format("it connected to {}, but local-address is {}", local->address.to_string(),
                                           config_.local_address->to_string()));
    }
    if (!syn_had_ttl(socket, options.least_ttl)) {
      throw std::runtime_error("its TTL is too low for ttl-security");
    }
    last_local_address_ = local ? std::optional(local->address) : std::nullopt;
    if (awaits_bfd() && !session_) {
      address_ = transport::remote_endpoint(socket).value_or(net::Endpoint{address_}).address;
      expected_until_ = net::Clock::now() + 30s;
      update_bfd();
      throw std::runtime_error("BFD is strict, and is not up yet");
    }
    apply(socket, config_.address.version, options);
    detach_filter(socket);  // the listener's, which the least TTL has now taken over from
  } catch (const std::runtime_error& error) {
    log_rate_limited(fmt::format("refused its connection: {}", error.what()));
    return;
  }
  machine_.set_restart_state(context_.has_restarted && context_.routing.pipeline().is_deferring(),
                             context_.has_restarted);
  if (const auto id = machine_.on_accepted(net::Clock::now())) {
    add_stream(*id, std::move(socket), Stream::Start::connected);
    act();
  }
}

void Neighbor::on_connected(Stream& stream) {
  machine_.set_restart_state(context_.has_restarted && context_.routing.pipeline().is_deferring(),
                             context_.has_restarted);
  machine_.on_connected(id_of(stream), net::Clock::now());
  act();
}

size_t Neighbor::on_input(Stream& stream, net::Bytes input) {
  const fsm::ConnectionId id = id_of(stream);
  if (bgp1_machines_.contains(id)) [[unlikely]] {
    return on_bgp1_input(id, input);
  }
  const net::Time now = net::Clock::now();
  size_t used = 0;
  for (bool is_open = true; is_open;) {
    const bool may_be_extended = session_ && session_->parameters().negotiated.sends_extended_messages;
    const auto framed =
        wire::frame(input.subspan(used), may_be_extended ? wire::max_extended_message_size : wire::max_message_size);
    if (const auto* message = std::get_if<wire::Message>(&framed)) {
      used += message->bytes.size();
      on_message(id, *message, now);
    } else if (const auto* notification = std::get_if<wire::Notification>(&framed)) {
      machine_.on_error(id, {*notification, {}}, now);
    } else {
      break;
    }
    if (machine_.has_actions()) {
      act();
      is_open = streams_.contains(id);
    }
  }
  if (session_) {
    session_->apply_received();
    note_end_of_rib();
  }

  return streams_.contains(id) ? used : input.size();
}

void Neighbor::on_message(fsm::ConnectionId id, const wire::Message& message, net::Time now) {
  if (machine_.on_message(id, message, now)) {
    for (Observer* observer : context_.observers) {
      observer->on_message(*this, message);
    }
    if (const auto failure = session_->receive(message)) {
      machine_.on_error(id, *failure, now);
    } else if (session_->overflow()) {
      stop_at_overflow();
    }
  }
}

void Neighbor::note_end_of_rib() {
  if (std::exchange(end_of_rib_, session_->end_of_rib()) != session_->end_of_rib()) {
    stale_routes_.on_end_of_rib(end_of_rib_);
    context_.on_change(*this);
  }
}

void Neighbor::on_written(Stream& stream) {
  if (session_ && session_->on_written()) {
    machine_.on_updates_written(id_of(stream), net::Clock::now());
  }
}

void Neighbor::on_closed(Stream& stream, int error) {
  const fsm::ConnectionId id = id_of(stream);
  std::string reason = "the neighbor closed the connection";
  if (machine_.is_connecting(id)) {
    reason = "cannot connect: " + transport::error_text(error);
  } else if (error != 0) {
    reason = transport::error_text(error);
  }
  machine_.on_closed(id, reason, net::Clock::now());
  act();
}

void Neighbor::on_timer() {
  const net::Time now = net::Clock::now();
  // RFC 4271 6.5 is about the neighbor's silence, not about our own backlog.
  for (const auto& [id, stream] : streams_) {
    if (stream->has_unread_input()) {
      machine_.on_input_waiting(id, now);
    }
    if (stream->check_delivery()) {
      machine_.on_delivered(id, now);
    }
  }
  if (now >= review_host_at_) {
    review_host();
  }
  on_bgp1_time(now);
  stop_at_overflow();
  if (now >= restart_at_) {
    restart_at_ = net::never;
    overflow_.reset();
    start_if_allowed();
  }
  machine_.on_time(now);
  act();
}

void Neighbor::act() {
  while (machine_.has_actions()) {
    for (const fsm::Action& action : machine_.take_actions()) {
      std::visit([this](const auto& specific) { perform(specific); }, action);
    }
  }
  timer_.expire_by(std::min({machine_.next_deadline(), restart_at_, review_host_at_, next_bgp1_deadline()}));
  if (machine_.is_stopped()) {
    stale_routes_.clear("the neighbor was stopped");
    // BIRD and FRR take the end of BFD for a failure, unless they have seen the connection close first.
    if (!is_leaving_) {
      bfd_.reset();
    }
  }
  note_state();
}

void Neighbor::perform(const fsm::action::Connect& connect) {
  std::string obstacle;
  if (scope() == 0 && !config_.interface.empty()) {
    obstacle = "there is no interface " + config_.interface;
  } else if (address_.is_unspecified()) {
    obstacle = "no router advertisement has come from the neighbor";
  } else if (awaits_bfd()) {
    obstacle = "BFD is strict, and was not up";
    is_held_back_ = true;
  }
  if (!obstacle.empty()) {
    machine_.on_closed(connect.connection, obstacle, net::Clock::now());
    return;
  }
  try {
    add_stream(connect.connection,
               connect_tcp({address_, config_.port, scope()}, config_.local_address, tcp_options(config_)),
               Stream::Start::connecting);
  } catch (const std::system_error& error) {
    machine_.on_closed(connect.connection, net::lower_case(error.what()), net::Clock::now());
  }
}

void Neighbor::perform(const fsm::action::SendOpen& send) {
  if (config_.version == 1) {
    open_bgp1(send.connection);
  } else {
    machine_.settle_collisions_for(std::nullopt);
    streams_.at(send.connection)->send(net::Slice::of(send.open.encode()));
  }
}

void Neighbor::perform(const fsm::action::SendKeepalive& send) {
  // UPDATEs that are waiting will do as well, and keepalives must not pile up behind them.
  if (Stream& stream = *streams_.at(send.connection); config_.version == 4 && (!session_ || stream.backlog() == 0)) {
    stream.send(net::Slice::of(wire::encode_keepalive()));
  }
}

void Neighbor::perform(const fsm::action::Close& close) {
  if (close.is_new_reason) {
    log_rate_limited(close.reason);
    record_change(close.reason);
  }
  auto entry = streams_.extract(close.connection);
  auto final_output = bgp1_final_output_.extract(close.connection);
  if (auto old = bgp1_machines_.extract(close.connection); old && entry) {
    old.mapped().stop();
    if (final_output) {
      entry.mapped()->send(net::Slice::of(std::move(final_output.mapped())));
    }
    entry.mapped()->send(net::Slice::of(net::copy_of(old.mapped().take_outcome().output.view())));
    context_.closer.close(std::move(entry.mapped()));
    return;
  }
  if (entry && close.notification) {
    entry.mapped()->send(net::Slice::of(close.notification->encode()));
  }
  if (entry && (close.notification || is_leaving_)) {
    context_.closer.close(std::move(entry.mapped()));
  } else if (entry) {
    context_.closer.abort(std::move(entry.mapped()));
  }
}

void Neighbor::perform(const fsm::action::SessionUp& up) {
  Stream& stream = *streams_.at(up.connection);
  try {
    const auto local = transport::local_endpoint(stream.socket());
    const auto remote = transport::remote_endpoint(stream.socket());
    if (!local || !remote || context_.routing.rib().sources().is_full()) {
      throw std::runtime_error(local && remote ? "too many sources of routes" : "the connection has gone");
    }

    address_ = remote->address;
    last_local_address_ = local->address;
    context_.catch_up_with_host();  // the address may be so new that its notification is still waiting
    link_ = Link::between(local->address, address_, context_.interfaces, remote->scope);
    link_.local_port = local->port;
    link_.remote_port = remote->port;
    stale_routes_.on_established(up.negotiated);
    session_ = std::make_unique<Session>(context_.routing, stream, faults_, parameters_for(up.negotiated, link_),
                                         [this] { timer_.expire_by(net::Clock::now()); });
  } catch (const std::runtime_error& error) {
    machine_.on_error(up.connection, {{wire::error::out_of_resources, {}}, error.what()}, net::Clock::now());
    return;
  }
  last_change_ = net::Clock::now();
  ++sessions_established_;
  end_of_rib_ = {};
  watch_host(link_.local_address);
  update_bfd();
  spdlog::info("neighbor {}: established with AS {}, hold time {}s", name_, up.negotiated.peer.asn, hold_time() / 1s);
  record_change({});
  for (Observer* observer : context_.observers) {
    observer->on_up(*this);
  }
}

void Neighbor::perform(const fsm::action::SessionDown& down) {
  last_change_ = net::Clock::now();
  const bool keeps_routes = session_ && down.is_graceful && !machine_.is_stopped();
  spdlog::warn("neighbor {}: down: {}{}", name_, down.reason,
               keeps_routes ? "; keeping its routes for a graceful restart" : "");
  if (keeps_routes) {
    session_->apply_received();
    note_end_of_rib();
  }

  record_change(down.reason);
  for (Observer* observer : session_ ? context_.observers : std::vector<Observer*>()) {
    observer->on_down(*this, down);
  }
  if (const std::unique_ptr<Session> ended = std::move(session_)) {
    ended->abandon();
    if (keeps_routes) {
      stale_routes_.keep(ended->release_routes(), ended->parameters());
    }
  }
  if (!keeps_routes) {
    stale_routes_.clear("the session has ended for good");
  }
  machine_.set_helping(!stale_routes_.empty());
  if (config_.bfd) {
    review_host_by(net::Clock::now() + 2s);
  }
}

void Neighbor::add_stream(fsm::ConnectionId id, transport::Descriptor socket, Stream::Start start) {
  if (const auto local = transport::local_endpoint(socket); local && !session_) {
    watch_host(local->address);
  }
  Stream::Handler& handler = *this;
  streams_[id] = std::make_unique<Stream>(context_.loop, std::move(socket), start, transport::Lane::input, handler);
}

fsm::ConnectionId Neighbor::id_of(const Stream& stream) const {
  return std::ranges::find_if(streams_, [&](const auto& entry) { return entry.second.get() == &stream; })->first;
}

}  // namespace peregrine::session
