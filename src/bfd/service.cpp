#include "peregrine/bfd/service.hpp"

#include <future>

#include <spdlog/spdlog.h>

#include "engine.hpp"

namespace peregrine::bfd {

Service::Service(transport::Loop& loop) : main_loop_(loop), inbox_(loop) {}

Service::~Service() = default;

Engine& Service::engine() {
  if (!engine_) {
    engine_ = std::make_unique<Engine>(loop_, [this](uint64_t id, const Status& status, const std::string& error) {
      inbox_.post([=, this] {
        if (const auto found = monitors_.find(id); found != monitors_.end()) {
          found->second->update(status, error);
        }
      });
    });
  }
  return *engine_;
}

void Service::start() {
  engine();
  if (!worker_ && !is_suspended_) {
    worker_.emplace(loop_, "peregrine-bfd");
  }
}

void Service::suspend() {
  is_suspended_ = true;
  worker_.reset();
}

void Service::resume() {
  is_suspended_ = false;
  inherited_.clear();
  if (monitors_made_ > 0) {
    loop_.post([&engine = engine()] { engine.forget_inherited(); });  // after those that the monitors have asked for
    start();
  }
}

std::vector<std::string> Service::errors() {
  std::vector<std::string> lines;
  const auto promise = std::make_shared<std::promise<std::map<uint64_t, std::string>>>();
  auto future = promise->get_future();
  if (monitors_.empty() || is_suspended_) {
    return lines;
  }
  loop_.post([&engine = *engine_, promise] { promise->set_value(engine.errors()); });
  if (future.wait_for(std::chrono::milliseconds(500)) == std::future_status::ready) {
    for (const auto& [id, error] : future.get()) {
      if (const auto found = monitors_.find(id); found != monitors_.end()) {
        lines.push_back(fmt::format("neighbor {}: BFD: {}", found->second->neighbor_, error));
      }
    }
  }
  return lines;
}

Service::Monitor::Monitor(Service& service, std::string neighbor, const Path& path, const Timers& timers,
                          std::function<void(std::string_view)> on_failure, std::function<void()> on_change)
    : service_(service),
      id_(++service.monitors_made_),
      neighbor_(std::move(neighbor)),
      path_(path),
      on_failure_(std::move(on_failure)),
      on_change_(std::move(on_change)),
      complaint_timer_(service.main_loop_, [this] {
        if (!has_been_up_ && error_.empty()) {
          spdlog::warn("neighbor {}: BFD has not come up: {}", neighbor_, why_down());
        }
      }) {
  complaint_timer_.expire_by(net::Clock::now() + std::chrono::seconds(5));
  if (const auto inherited = service_.inherited_.extract(path)) {
    status_ = inherited.mapped();
    has_been_up_ = status_.state == State::up;
  }
  service_.start();
  service_.monitors_[id_] = this;
  configure(timers);
}

Service::Monitor::~Monitor() {
  service_.monitors_.erase(id_);
  service_.loop_.post([&engine = *service_.engine_, id = id_, path = path_] { engine.retire(id, path); });
}

void Service::Monitor::configure(const Timers& timers) {
  service_.loop_.post([&engine = *service_.engine_, id = id_, path = path_, timers] { engine.run(id, path, timers); });
}

std::string Service::Monitor::why_down() const {
  const bool is_multihop = path_.interface == 0;
  if (status_.state == State::up || !error_.empty()) {
    return error_;
  }
  if (status_.remote_state) {
    return status_.remote_state == State::admin_down
               ? "the neighbor has switched it off"
               : fmt::format("the neighbor does not hear us; it must expect our packets from {}",
                             path_.local.to_string());
  }
  if (status_.hears_other_port) {
    return fmt::format("the neighbor uses {} BFD; set 'multihop: {}'", is_multihop ? "single-hop" : "multihop",
                       !is_multihop);
  }
  if (status_.hears_low_ttl) {
    return "its packets have a TTL below 255, so it is more than one hop away; use multihop BFD on both sides";
  }
  return fmt::format("no packet comes from the neighbor to UDP {}; has it BFD for us, and does a firewall let it in?",
                     net::Endpoint{path_.local, is_multihop ? multihop_port : single_hop_port}.to_string());
}

void Service::Monitor::update(const Status& status, const std::string& error) {
  const Status before = std::exchange(status_, status);
  if (std::exchange(error_, error) != error && !error.empty()) {
    spdlog::error("neighbor {}: BFD: {}", neighbor_, error);
  }
  has_been_up_ |= status.state == State::up;
  if (status != before) {
    on_change_();
  }
  if (status.failures != before.failures) {
    on_failure_(status.last_failure == Diagnostic::detection_time_expired ? "no BFD packet came in time"
                                                                          : "the neighbor's BFD says that it is down");
  } else if ((status.state == State::up) != (before.state == State::up)) {
    spdlog::info("neighbor {}: BFD {}", neighbor_,
                 status.state == State::up ? "is up" : "was switched off by the neighbor");
  }
}

}  // namespace peregrine::bfd
