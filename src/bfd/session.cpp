#include "peregrine/bfd/session.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::bfd {
namespace {

constexpr Interval slow_interval = std::chrono::seconds(1);

}  // namespace

Session::Session(uint32_t discriminator, const Timers& timers)
    : discriminator_(discriminator), configured_(timers), random_(discriminator) {
  advertise_timers();
}

void Session::configure(const Timers& timers) {
  configured_ = timers;
  advertise_timers();
}

void Session::shut_down() {
  change_state(State::admin_down, Diagnostic::administratively_down);
}

// RFC 5880 6.8.6.
void Session::receive(const Packet& packet, net::Time now) {
  remote_ = packet;
  if (packet.final && std::exchange(polling_, false)) {
    in_force_ = advertised_;
  } else if (!packet.final) {
    advertise_timers();  // what had to wait for the last Poll Sequence
  }
  const State state = status_.state;
  if (state == State::admin_down) {
    return;
  }
  last_received_ = now;
  must_send_final_ |= packet.poll;
  if (packet.state == State::admin_down) {
    if (state != State::down) {
      change_state(State::down, Diagnostic::neighbor_signaled_down);  // RFC 5882 3.2: the path has not failed
    }
  } else if (state == State::down && packet.state == State::down) {
    change_state(State::init, diagnostic_);
  } else if ((state == State::down && packet.state == State::init) ||
             (state == State::init && packet.state != State::down)) {
    change_state(State::up, Diagnostic::none);
  } else if (state == State::up && packet.state == State::down) {
    fail(Diagnostic::neighbor_signaled_down);
  }
}

std::optional<Packet> Session::next_packet(net::Time now) {
  if (now >= detection_deadline()) {
    last_received_ = net::never;
    remote_.my_discriminator = 0;
    remote_.required_min_rx = Interval(1);  // RFC 5880 6.8.18
    if (status_.state >= State::init) {
      fail(Diagnostic::detection_time_expired);
    }
  }
  const bool is_final = std::exchange(must_send_final_, false);
  if (!std::exchange(has_changed_, false) && !is_final && now < next_transmission()) {
    return std::nullopt;
  }
  if (!is_final) {
    last_sent_ = now;
    jitter_ = std::uniform_real_distribution(0.75, advertised_.multiplier == 1 ? 0.9 : 1.0)(random_);  // RFC 5880 6.8.7
  }
  return Packet{
      .diagnostic = diagnostic_,
      .state = status_.state,
      .poll = polling_ && !is_final,
      .final = is_final,
      .multiplier = advertised_.multiplier,
      .my_discriminator = discriminator_,
      .your_discriminator = remote_.my_discriminator,
      .desired_min_tx = advertised_.transmit,
      .required_min_rx = advertised_.receive,
  };
}

net::Time Session::next_deadline() const {
  return std::min(next_transmission(), detection_deadline());
}

Status Session::status() const {
  Status status = status_;
  status.transmit_interval = transmit_interval();
  status.detection_time = detection_time();
  status.remote_state = last_received_ != net::never ? std::optional(remote_.state) : std::nullopt;
  return status;
}

void Session::change_state(State state, Diagnostic diagnostic) {
  status_.state = state;
  diagnostic_ = diagnostic;
  has_changed_ = true;
  polling_ = false;
  advertise_timers();
}

void Session::fail(Diagnostic diagnostic) {
  if (status_.state == State::up) {
    ++status_.failures;
    status_.last_failure = diagnostic;
  }
  change_state(State::down, diagnostic);
}

// RFC 5880 6.8.3.
void Session::advertise_timers() {
  if (status_.state != State::up) {
    advertised_ = configured_;
    advertised_.transmit = std::max(configured_.transmit, slow_interval);
    in_force_ = advertised_;
  } else if (!polling_ && advertised_ != configured_) {
    advertised_ = configured_;
    in_force_.transmit = std::min(in_force_.transmit, advertised_.transmit);
    in_force_.receive = std::max(in_force_.receive, advertised_.receive);
    polling_ = true;
  }
}

Interval Session::transmit_interval() const {
  return std::max(in_force_.transmit, remote_.required_min_rx);
}

// RFC 5880 6.8.4.
Interval Session::detection_time() const {
  return remote_.multiplier * std::max(in_force_.receive, remote_.desired_min_tx);
}

// RFC 5880 6.8.7.
net::Time Session::next_transmission() const {
  const bool is_on_demand = remote_.demand && remote_.state == State::up && status_.state == State::up && !polling_;
  if (is_on_demand || remote_.required_min_rx.count() == 0) {
    return net::never;
  }
  return last_sent_ + std::chrono::duration_cast<Interval>(transmit_interval() * jitter_);
}

net::Time Session::detection_deadline() const {
  return last_received_ == net::never ? net::never : last_received_ + detection_time();
}

}  // namespace peregrine::bfd
