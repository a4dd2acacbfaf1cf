#include "peregrine/bmp/station.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <system_error>

#include <spdlog/spdlog.h>

#include "peregrine/transport/socket.hpp"

namespace peregrine::bmp {

namespace {

using namespace std::chrono_literals;

constexpr size_t send_below = size_t{256} * 1024;

// Routes wait in the RIB, but Peer Up and Peer Down cannot.
constexpr size_t most_backlog = size_t{16} * 1024 * 1024;

constexpr net::Duration first_retry = 1s;
constexpr net::Duration longest_retry = 30s;

}  // namespace

Station::Station(transport::Loop& loop, transport::Closer& closer, const session::RoutingView& routing,
                 session::Speaker& speaker, config::BmpStation config)
    : loop_(loop),
      closer_(closer),
      routing_(routing),
      speaker_(speaker),
      config_(std::move(config)),
      task_(loop, transport::Lane::work, [this] { return step(); }),
      timer_(loop, [this] { on_timer(); }) {
  timer_.expire_by(net::Clock::now());
}

Station::~Station() {
  if (feed_) {
    feed_->add_termination();
    stream_->send(net::Slice::of(feed_->take_output()));
    closer_.close(std::move(stream_));
  }
}

void Station::connect() {
  try {
    Handler& handler = *this;
    stream_ = std::make_unique<transport::Stream>(loop_,
                                                  transport::connect_tcp(config_.endpoint(), config_.local_address, {}),
                                                  transport::Stream::Start::connecting, transport::Lane::work, handler);
    deadline_ = net::Clock::now() + config_.timeout;
  } catch (const std::system_error& error) {
    fail(net::lower_case(error.what()));
  }
}

void Station::on_connected(transport::Stream& stream) {
  set_option(stream.socket(), SOL_SOCKET, SO_KEEPALIVE, 1);
  spdlog::info("BMP station {}: connected", config_.endpoint().to_string());
  ++connections_;
  connected_at_ = net::Clock::now();
  statistics_due_ = net::deadline_after(config_.statistics_interval, connected_at_);
  timer_.expire_by(connected_at_);
  wake();
}

void Station::on_closed(transport::Stream& /*stream*/, int error) {
  fail(error == 0 ? "it has closed the connection" : transport::error_text(error));
}

void Station::on_timer() {
  const net::Time now = net::Clock::now();
  if (connected_at_ != net::never && stream_->check_delivery()) {
    deadline_ = now + config_.timeout;
  }
  if (now >= deadline_) {
    if (stream_) {
      fail(feed_ ? "it has stopped reading" : "it does not answer");
    } else {
      connect();
    }
  }
  if (now >= statistics_due_) {
    statistics_due_ = now + config_.statistics_interval;
    if (feed_ && backlog() < most_backlog / 4) {
      feed_->add_statistics();
      wake();
    }
  }
  timer_.expire_by(std::min({deadline_, statistics_due_, feed_ ? now + (config_.timeout / 4) : net::never}));
}

bool Station::step() {
  if (connected_at_ == net::never) {
    return false;
  }
  if (!feed_) {
    feed_ = std::make_unique<Feed>(config_, routing_, speaker_, [this] { wake(); });
  }
  const bool has_more = backlog() < send_below && feed_->step();
  stream_->send(net::Slice::of(feed_->take_output()));
  if (backlog() > most_backlog) {
    fail("it has fallen too far behind");
  }
  return has_more;
}

void Station::fail(const std::string& why) {
  const net::Time now = net::Clock::now();
  if (std::exchange(last_error_, why) != why || feed_) {
    spdlog::warn("BMP station {}: {}", config_.endpoint().to_string(), why);
  }
  feed_.reset();
  if (stream_) {
    closer_.abort(std::move(stream_));
  }
  const bool was_stable = std::exchange(connected_at_, net::never) < now - longest_retry;
  retry_delay_ = std::clamp(was_stable ? 0s : 2 * retry_delay_, first_retry, longest_retry);
  statistics_due_ = net::never;
  timer_.expire_by(deadline_ = now + retry_delay_);
}

void Stations::configure(const config::Config& config) {
  const std::pair identity(config.router.asn, config.router.id);
  const bool is_same_router = std::exchange(identity_, identity) == identity;
  stations_.remove_if(
      [&](const Station& station) { return !is_same_router || std::ranges::count(config.bmp, station.config()) == 0; });
  for (const config::BmpStation& wanted : config.bmp) {
    if (std::ranges::count(stations_, wanted, &Station::config) == 0) {
      stations_.emplace_back(loop_, closer_, routing_, speaker_, wanted);
    }
  }
}

void Stations::wake() {
  std::ranges::for_each(stations_, &Station::wake);
}

}  // namespace peregrine::bmp
