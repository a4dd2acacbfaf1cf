#include "peregrine/bgmp/peer.hpp"

#include <random>
#include <system_error>

#include <spdlog/spdlog.h>

#include "peregrine/session/link.hpp"

namespace peregrine::bgmp {

namespace {

using transport::Stream;

constexpr size_t most_backlog = size_t{16} * 1024 * 1024;

Settings settings_for(const config::BgmpPeer& config, const config::Router& router) {
  return {{static_cast<uint16_t>(config.hold_time / std::chrono::seconds(1)), router.id},
          config.passive,
          config.connect_retry_time,
          config.idle_hold_time};
}

}  // namespace

Peer::Peer(const Context& context, const config::Router& router, config::BgmpPeer config)
    : context_(context),
      config_(std::move(config)),
      is_internal_(config_.asn == router.asn),
      tcp_options_(tcp_options(config_, router)),
      machine_(*this, settings_for(config_, router), std::random_device()()),
      timer_(context.loop, [this] { on_timer(); }) {
  // A successor must not connect before it has taken over, and its timers wait for that.
  timer_.expire_by(net::Clock::now());
  if (!context.loop.is_held()) {
    on_timer();
  }
}

transport::TcpOptions Peer::tcp_options(const config::BgmpPeer& config, const config::Router& router) {
  return {.ttl = static_cast<uint8_t>(config.asn == router.asn ? UINT8_MAX : 1), .password = config.password};
}

void Peer::accept(transport::Descriptor socket) {
  try {
    apply(socket, config_.address.version, tcp_options_);
  } catch (const std::system_error& error) {
    on_error(error.what());
    return;
  }
  if (machine_.make_room_for_call()) {
    add_stream(Side::incoming, std::move(socket), Stream::Start::connected);
    on_connected(*stream_on(Side::incoming));
  }
}

void Peer::on_interfaces() {
  if (place_ && !is_internal_ && !context_.interfaces.is_up(place_->port)) {
    for (const Side side : {Side::outgoing, Side::incoming}) {
      machine_.on_closed(side, "its link is down", net::Clock::now());
    }
    timer_.expire_by(machine_.next_deadline());
  }
}

void Peer::queue(const Change& change) {
  if (place_) {
    waiting_.push_back(change);
  }
}

void Peer::flush() {
  if (!waiting_.empty()) {
    machine_.send(std::exchange(waiting_, {}), net::Clock::now());
  }
}

std::optional<std::string> Peer::connect() {
  try {
    add_stream(Side::outgoing, connect_tcp({config_.address, config_.port}, config_.local_address, tcp_options_),
               Stream::Start::connecting);
    return std::nullopt;
  } catch (const std::system_error& error) {
    return net::lower_case(error.what());
  }
}

void Peer::send(Side side, net::Buffer messages) {
  stream_on(side)->send(net::Slice::of(std::move(messages)));
  if (stream_on(side)->backlog() > most_backlog) {
    timer_.expire_by(net::Clock::now());
  }
}

void Peer::close(Side side) {
  std::unique_ptr<Stream> stream = std::move(stream_on(side));
  if (stream->backlog() > 0) {
    context_.closer.close(std::move(stream));
  } else {
    context_.closer.abort(std::move(stream));
  }
}

void Peer::on_up(Side side, const net::Address& identifier) {
  spdlog::info("BGMP peer {}: established", config_.address.to_string());
  last_change_ = net::Clock::now();
  const auto local = local_endpoint(stream_on(side)->socket()).value_or(net::Endpoint());
  const auto link = session::Link::between(local.address, config_.address, context_.interfaces);
  if (!is_internal_ && !link.is_direct) {
    on_error("it is on none of our subnets, so no tree can grow to it");
    return;
  }
  place_ = {is_internal_ ? interior_port : link.interface, identifier};
  context_.on_state(*this);
}

void Peer::on_down(const std::string& reason) {
  spdlog::warn("BGMP peer {}: down: {}", config_.address.to_string(), reason);
  last_change_ = net::Clock::now();
  place_.reset();
  waiting_.clear();
  context_.on_state(*this);
}

void Peer::on_changes(std::span<const Change> changes) {
  if (place_ && !context_.on_changes(*this, changes)) {
    on_error("it has sent more joins or preferences than are kept");
  }
}

void Peer::on_error(const std::string& words) {
  if (const auto dropped = log_limit_.admit(net::Clock::now())) {
    spdlog::warn("BGMP peer {}: {}{}", config_.address.to_string(), words, *dropped);
  }
}

void Peer::on_connected(Stream& stream) {
  machine_.on_connected(side_of(stream), net::Clock::now());
  timer_.expire_by(machine_.next_deadline());
}

size_t Peer::on_input(Stream& stream, net::Bytes input) {
  const size_t used = machine_.on_input(side_of(stream), input, net::Clock::now());
  timer_.expire_by(machine_.next_deadline());
  return used;
}

void Peer::on_closed(Stream& stream, int error) {
  machine_.on_closed(side_of(stream), error == 0 ? "the peer closed the connection" : transport::error_text(error),
                     net::Clock::now());
  timer_.expire_by(machine_.next_deadline());
}

void Peer::on_timer() {
  const net::Time now = net::Clock::now();
  if (!std::exchange(has_started_, true)) {
    machine_.start(now);
  }
  for (const Side side : {Side::outgoing, Side::incoming}) {
    if (stream_on(side) && stream_on(side)->backlog() > most_backlog) {
      machine_.on_closed(side, "the peer has stopped reading", now);
    }
  }
  machine_.on_time(now);
  timer_.expire_by(machine_.next_deadline());
}

void Peer::add_stream(Side side, transport::Descriptor socket, Stream::Start start) {
  Stream::Handler& handler = *this;
  stream_on(side) = std::make_unique<Stream>(context_.loop, std::move(socket), start, transport::Lane::input, handler);
}

Side Peer::side_of(const Stream& stream) const {
  return streams_[0].get() == &stream ? Side::outgoing : Side::incoming;
}

}  // namespace peregrine::bgmp
