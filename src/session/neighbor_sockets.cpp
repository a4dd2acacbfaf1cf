#include "peregrine/session/neighbor_sockets.hpp"

#include <cerrno>

#include <fmt/format.h>

#include "peregrine/session/listeners.hpp"
#include "peregrine/transport/datagram.hpp"
#include "peregrine/transport/protection.hpp"

namespace peregrine::session {

using transport::Stream;

void NeighborSockets::accept(transport::Descriptor socket) {
  if (const std::string why = why_refused(socket); !why.empty()) {
    peering_.faults().log("refused its connection: " + why, net::Clock::now());
    peering_.tap().note({}, "refused: " + why);
    return;
  }
  peering_.connections().on_accepted(add(std::move(socket), Stream::Start::connected), net::Clock::now());
}

// Empty if it is not, and then the socket has the neighbor's options.
std::string NeighborSockets::why_refused(const transport::Descriptor& socket) {
  const config::Neighbor& config = peering_.config();
  const transport::TcpOptions options = tcp_options(config);
  if (std::string problem = context_.vrf_problem_of(config); !problem.empty()) {
    return problem;
  }
  const auto local = transport::local_endpoint(socket);
  if (local && config.local_address && local->address != *config.local_address) {
    return fmt::format("it connected to {}, but local-address is {}", local->address.to_string(),
                       config.local_address->to_string());
  }
  try {
    if (!syn_had_ttl(socket, options.least_ttl)) {
      return "its TTL is too low for ttl-security";
    }
    if (!options.ao_keys.empty()) {
      if (!syn_had_ao_key(socket, options.ao_keys)) {
        return "it is not signed with one of the neighbor's TCP-AO keys";
      }
      update_ao_keys(socket, options.ao_keys);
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
  has_heard_neighbor_ = false;
  last_silence_ = Silence::none;
  for (const auto& stream : streams_) {
    apply(stream->socket(), peering_.config().address.version, tcp_options(peering_.config()));
  }
  attempts_since_answer_ = 0;
  // In a step of its own, since removing a key blocks, and a reload may remove one from every neighbor.
  key_updater_.wake();
}

bool NeighborSockets::update_keys() {
  for (size_t index = 0; index < streams_.size() && !peering_.config().ao_keys.empty(); ++index) {
    Stream& stream = *streams_[index];
    if (!stream.remote()) {
      continue;  // on_connected() will do it
    }
    if (!update_keys_or_close(stream)) {
      return true;  // the streams have changed, so it starts again
    }
    // The neighbor learns which key we want only from a segment, and until then may sign with one that has gone.
    peering_.connections().send_keepalive(stream);
  }
  return false;
}

// A connection must not live on with a key that is no longer trusted.
bool NeighborSockets::update_keys_or_close(Stream& stream) {
  try {
    update_ao_keys(stream.socket(), peering_.config().ao_keys);
    return true;
  } catch (const std::system_error& error) {
    peering_.connections().on_closed(stream, error.what(), net::Clock::now());
    return false;
  }
}

std::vector<transport::AoKeyUse> NeighborSockets::ao_key_use() const {
  if (peering_.session() == nullptr || peering_.config().ao_keys.empty()) {
    return {};
  }
  const auto found = std::ranges::find_if(streams_, [&link = peering_.link()](const auto& stream) {
    return stream->local().value_or(net::Endpoint()).port == link.local_port &&
           stream->remote().value_or(net::Endpoint()).port == link.remote_port;
  });
  return found != streams_.end() ? transport::ao_key_use((*found)->socket()) : std::vector<transport::AoKeyUse>();
}

// In the middle of a rollover the neighbor may lack our first key, and then ignores a SYN, so each gets its turn.
transport::TcpOptions NeighborSockets::options_to_connect() {
  transport::TcpOptions options = tcp_options(peering_.config());
  if (net::AoKeys& keys = options.ao_keys; !keys.empty()) {
    std::swap(keys.front(), keys[attempts_since_answer_++ % keys.size()]);
  }
  return options;
}

std::variant<net::ByteStream*, std::string> NeighborSockets::connect() {
  const config::Neighbor& config = peering_.config();
  const uint32_t scope = context_.scope_of(config);
  if (std::string problem = context_.vrf_problem_of(config); !problem.empty()) {
    return problem;
  }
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
    return &add(connect_tcp({peering_.address(), config.port, scope}, config.local_address, options_to_connect(),
                            context_.vrf_device_of(config)),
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
  note_silence(*closing);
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
    if (const std::string why = why_hopeless(stream); !why.empty()) {
      peering_.connections().on_address_lost(stream, why, net::Clock::now());
      has_failed = true;
    } else {
      ++index;
    }
  }
  return has_failed;
}

// Empty if it is not.
std::string NeighborSockets::why_hopeless(const Stream& stream) const {
  const config::Neighbor& config = peering_.config();
  const uint32_t vrf = context_.vrf_device_of(config);
  if (std::string problem = context_.vrf_problem_of(config); !problem.empty()) {
    return problem;
  }
  if (vrf != 0 && config.interface.empty() && transport::bound_device(stream.socket()) != vrf) {
    return fmt::format("the VRF device {} has been made anew", config.vrf);
  }
  const auto local = stream.local();
  return local && transport::is_address_gone(*local, vrf)
             ? fmt::format("our address {} was removed", local->address.to_string())
             : "";
}

NeighborSockets::Silence NeighborSockets::silence() const {
  Silence worst = peering_.session() == nullptr ? last_silence_ : Silence::none;
  for (const auto& stream : streams_) {
    const Silence silence = silence_on(*stream, false);
    // Once an attempt has failed for a reason, the next one is given its full time.
    if (silence != Silence::no_syn_ack || peering_.connections().machine().connect_error().empty()) {
      worst = std::max(worst, silence);
    }
  }
  return worst;
}

NeighborSockets::Silence NeighborSockets::silence_on(const Stream& stream, bool is_given_up) const {
  const transport::TcpProgress progress = transport::tcp_progress(stream.socket());
  if (progress.awaits_syn_ack) {
    return is_given_up || progress.is_retransmitting ? Silence::no_syn_ack : Silence::none;
  }
  const bool is_deaf = progress.is_retransmitting && stream.bytes_written() > 0 && !has_got_through(stream);
  return is_deaf ? Silence::no_acknowledgment : Silence::none;
}

// More than our OPEN, which may arrive before the neighbor has set its least TTL.
bool NeighborSockets::has_got_through(const Stream& stream) const {
  const size_t open_size = peering_.connections().machine().settings().open.encode().size();
  return stream.bytes_written() > open_size + transport::tcp_progress(stream.socket()).unacknowledged;
}

// A neighbor that was deaf counts as deaf until it has heard us or is no longer there, since it may turn away our next
// attempts at once.
void NeighborSockets::note_silence(const Stream& closing) {
  const Silence silence = peering_.session() == nullptr ? silence_on(closing, true) : Silence::none;
  const bool has_failed_to_connect = silence == Silence::none && closing.bytes_written() == 0 && closing.backlog() == 0;
  if (last_silence_ != Silence::no_acknowledgment || has_failed_to_connect || has_got_through(closing)) {
    last_silence_ = silence;
  }
}

void NeighborSockets::on_connected(Stream& stream) {
  attempts_since_answer_ = 0;
  if (peering_.config().ao_keys.empty() || update_keys_or_close(stream)) {
    peering_.connections().on_connected(stream, net::Clock::now());
  }
}

size_t NeighborSockets::on_input(Stream& stream, net::Bytes input) {
  has_heard_neighbor_ = true;
  return peering_.connections().on_input(stream, input, net::Clock::now());
}

void NeighborSockets::on_written(Stream& stream) {
  peering_.connections().on_written(stream, net::Clock::now());
}

void NeighborSockets::on_closed(Stream& stream, int error) {
  const bool was_unanswered = error == ETIMEDOUT && stream.bytes_written() == 0;
  peering_.connections().on_closed(stream, error != 0 ? transport::error_text(error) : "", net::Clock::now());
  last_silence_ = was_unanswered ? Silence::no_syn_ack : last_silence_;
}

}  // namespace peregrine::session
