#include "peregrine/session/neighbor_sockets.hpp"

#include <fmt/format.h>

#include "peregrine/session/listeners.hpp"
#include "peregrine/transport/datagram.hpp"
#include "peregrine/transport/protection.hpp"

namespace peregrine::session {

using transport::Stream;

void NeighborSockets::accept(transport::Descriptor socket) {
  if (const std::string why = why_refused(socket); !why.empty()) {
    peering_.faults().log("refused its connection: " + why, net::Clock::now());
    return;
  }
  peering_.connections().on_accepted(add(std::move(socket), Stream::Start::connected), net::Clock::now());
}

// Empty if it is not, and then the socket has the neighbor's options.
std::string NeighborSockets::why_refused(const transport::Descriptor& socket) {
  const config::Neighbor& config = peering_.config();
  const transport::TcpOptions options = tcp_options(config);
  const auto local = transport::local_endpoint(socket);
  if (local && config.local_address && local->address != *config.local_address) {
    return fmt::format("it connected to {}, but local-address is {}", local->address.to_string(),
                       config.local_address->to_string());
  }
  try {
    if (!syn_had_ttl(socket, options.least_ttl)) {
      return "its TTL is too low for ttl-security";
    }
    bfd_.set_local_address(local ? std::optional(local->address) : std::nullopt);
    if (bfd_.holds_back_bgp() && peering_.session() == nullptr) {
      peering_.set_address(transport::remote_endpoint(socket).value_or(net::Endpoint{peering_.address()}).address);
      bfd_.expect_back();
      return "BFD is strict, and is not up yet";
    }
    apply(socket, config.address.version, options);
    detach_filter(socket);  // the listener's, which the least TTL has now taken over from
  } catch (const std::system_error& error) {
    return error.what();
  }
  return {};
}

void NeighborSockets::apply_options() {
  for (const auto& stream : streams_) {
    apply(stream->socket(), peering_.config().address.version, tcp_options(peering_.config()));
  }
}

std::variant<net::ByteStream*, std::string> NeighborSockets::connect() {
  const config::Neighbor& config = peering_.config();
  const uint32_t scope = context_.scope_of(config);
  if (scope == 0 && !config.interface.empty()) {
    return "there is no interface " + config.interface;
  }
  if (peering_.address().is_unspecified()) {
    return "no router advertisement has come from the neighbor";
  }
  if (bfd_.holds_back_bgp()) {
    was_held_back_ = true;
    return "BFD is strict, and was not up";
  }
  try {
    return &add(connect_tcp({peering_.address(), config.port, scope}, config.local_address, tcp_options(config)),
                Stream::Start::connecting);
  } catch (const std::system_error& error) {
    return net::lower_case(error.what());
  }
}

Stream& NeighborSockets::add(transport::Descriptor socket, Stream::Start start) {
  if (const auto local = transport::local_endpoint(socket); local && peering_.session() == nullptr) {
    link_monitor_.watch(local->address);
  }
  Stream::Handler& handler = *this;
  return *streams_.emplace_back(
      std::make_unique<Stream>(context_.loop, std::move(socket), start, transport::Lane::input, handler));
}

void NeighborSockets::close(net::ByteStream& stream, bool lingers) {
  const auto found = std::ranges::find_if(streams_, [&](const auto& each) { return each.get() == &stream; });
  std::unique_ptr<Stream> closing = std::move(*found);
  streams_.erase(found);
  if (lingers) {
    context_.closer.close(std::move(closing));
  } else {
    context_.closer.abort(std::move(closing));
  }
}

// The kernel keeps a connection whose address has gone, and it would hold up the next attempt for minutes.
bool NeighborSockets::review_attempts() {
  bool has_failed = std::exchange(was_held_back_, false);
  for (size_t index = 0; index < streams_.size() && peering_.session() == nullptr;) {
    Stream& stream = *streams_[index];
    if (const auto local = stream.local(); local && transport::is_address_gone(*local)) {
      peering_.connections().on_address_lost(
          stream, fmt::format("our address {} was removed", local->address.to_string()), net::Clock::now());
      has_failed = true;
    } else {
      ++index;
    }
  }
  return has_failed;
}

void NeighborSockets::on_connected(Stream& stream) {
  peering_.connections().on_connected(stream, net::Clock::now());
}

size_t NeighborSockets::on_input(Stream& stream, net::Bytes input) {
  return peering_.connections().on_input(stream, input, net::Clock::now());
}

void NeighborSockets::on_written(Stream& stream) {
  peering_.connections().on_written(stream, net::Clock::now());
}

void NeighborSockets::on_closed(Stream& stream, int error) {
  peering_.connections().on_closed(stream, error != 0 ? transport::error_text(error) : "", net::Clock::now());
}

}  // namespace peregrine::session
