#include "peregrine/session/admin_control.hpp"

namespace peregrine::session {

void AdminControl::start_if_allowed(net::Time now) {
  if (overflow_ && overflow_->is_lifted_by(config_)) {
    end_hold_down();
  }
  if (is_enabled() && !overflow_) {
    connections_.machine().start(now);
    connections_.act(now);
  }
}

void AdminControl::stop(wire::ErrorCode cease, net::Time now) {
  end_hold_down();
  connections_.machine().stop({{cease, {}}, {}});
  connections_.act(now);
}

void AdminControl::leave_to_restart(net::Time now) {
  restart_at_ = net::never;
  connections_.leave(now);
}

void AdminControl::on_enabled(net::Time now) {
  end_hold_down();
  start_if_allowed(now);
}

void AdminControl::on_disabled(std::string_view message, net::Time now) {
  connections_.machine().stop(
      {wire::Notification::with_communication(wire::error::administrative_shutdown, message), {}});
  connections_.act(now);
}

void AdminControl::reset(std::string_view message, net::Time now) {
  connections_.machine().reset({wire::Notification::with_communication(wire::error::administrative_reset, message), {}},
                               now);
  connections_.act(now);
  stale_routes_.clear("the neighbor was reset");
  if (overflow_) {
    end_hold_down();
    start_if_allowed(now);
  }
}

void AdminControl::hold_down(const Overflow& overflow, net::Time now) {
  overflow_ = overflow;
  const auto& limit = limit_of(config_, overflow.direction);
  restart_at_ = limit && limit->restart_time ? now + *limit->restart_time : net::never;
  connections_.machine().stop(overflow.failure());
}

void AdminControl::on_time(net::Time now) {
  if (now >= restart_at_) {
    end_hold_down();
    start_if_allowed(now);
  }
}

void AdminControl::end_hold_down() {
  overflow_.reset();
  restart_at_ = net::never;
}

}  // namespace peregrine::session
