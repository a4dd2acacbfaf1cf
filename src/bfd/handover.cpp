// BFD into a snapshot and out of it. The sessions go last of all, since they run on while the rest is handed over.
#include "engine.hpp"
#include "peregrine/bfd/service.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::bfd {
namespace {

auto fields_of_path(auto& path) {
  return std::tie(path.local, path.remote, path.interface, path.shared_link, path.vrf);
}

auto fields_of_timers(auto& timers) {
  return std::tie(timers.transmit, timers.receive, timers.multiplier);
}

auto fields_of_status(auto& status) {
  return std::tie(status.state, status.transmit_interval, status.detection_time, status.failures, status.last_failure,
                  status.remote_state);
}

auto fields_of_packet(auto& packet) {
  return std::tie(packet.diagnostic, packet.state, packet.demand, packet.multiplier, packet.my_discriminator,
                  packet.desired_min_tx, packet.required_min_rx);
}

}  // namespace

// As far as the main loop has acted on them, so that it learns of any failure since.
void Service::hand_over(net::SnapshotWriter& out) const {
  out(monitors_.size());
  for (const auto& [id, monitor] : monitors_) {
    out(fields_of_path(monitor->path_), fields_of_status(monitor->status_));
  }
}

void Service::take_over(net::SnapshotReader& in) {
  suspend();
  for (auto left = in.read<size_t>(); left > 0; --left) {
    Path path;
    in(fields_of_path(path));
    in(fields_of_status(inherited_[path]));
  }
}

void Service::hand_over_sessions(net::SnapshotWriter& out) {
  suspend();
  engine().hand_over(out);
}

void Service::take_over_sessions(net::SnapshotReader& in) {
  engine().take_over(in);
}

void Engine::hand_over(net::SnapshotWriter& out) const {
  for (const auto& [path, entry] : entries_) {
    if (entry.sender && entry.retired_until == net::never) {
      out(true, fields_of_path(path), transport::local_endpoint(entry.sender).value_or(net::Endpoint()).port);
      entry.session.hand_over(out);
    }
  }
  out(false);
}

void Engine::take_over(net::SnapshotReader& in) {
  inherited_.clear();
  while (in.read<bool>()) {
    Path path;
    Inherited inherited{0, Session(0, {})};
    in(fields_of_path(path), inherited.source_port);
    inherited.session.take_over(in);
    inherited_.emplace(path, inherited);
  }
}

void Session::hand_over(net::SnapshotWriter& out) const {
  out(discriminator_, fields_of_timers(configured_), fields_of_timers(advertised_), fields_of_timers(in_force_),
      fields_of_status(status_), diagnostic_, fields_of_packet(remote_), polling_, must_send_final_, last_sent_,
      last_received_);
}

void Session::take_over(net::SnapshotReader& in) {
  in(discriminator_, fields_of_timers(configured_), fields_of_timers(advertised_), fields_of_timers(in_force_),
     fields_of_status(status_), diagnostic_, fields_of_packet(remote_), polling_, must_send_final_, last_sent_,
     last_received_);
  random_.seed(discriminator_);
}

}  // namespace peregrine::bfd
