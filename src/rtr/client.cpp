#include "peregrine/rtr/client.hpp"

#include <system_error>

#include <spdlog/spdlog.h>

#include "peregrine/net/time_text.hpp"

namespace peregrine::rtr {
namespace {

using namespace std::chrono_literals;
using transport::Stream;
using Kind = Failure::Kind;

constexpr net::Duration connect_timeout = 10s;
constexpr net::Duration answer_timeout = 60s;  // of silence
constexpr net::Duration first_retry = 1s;
constexpr net::Duration longest_retry = 60s;
constexpr net::Duration longest_retry_at_start = 4s;  // sending may be waiting for a cache that is starting too

}  // namespace

Client::Client(transport::Loop& loop, transport::Closer& closer, const config::Cache& config,
               std::function<void()> on_data)
    : loop_(loop),
      closer_(closer),
      config_(config),
      on_data_(std::move(on_data)),
      timer_(loop, [this] { on_timer(); }),
      protocol_(config.version),
      next_version_(config.version),
      background_(loop) {
  wait_for(0s);
}

void Client::configure(const config::Cache& config) {
  const config::Cache before = std::exchange(config_, config);
  if (before.version != config.version || before.local_address != config.local_address) {
    fail({.reason = "its configuration changed", .retry_version = config.version});
  }
  if (state() == "synchronized" && data_) {
    // If the new times have run out already, the cache still gets its chance to answer.
    const net::Time now = net::Clock::now();
    deadline_ = std::min(deadline_, updated_ + refresh_time());
    expires_no_sooner_ = std::min(now + expire_time() / 2, updated_ + before.expire_time.value_or(intervals_.expire));
  }
  timer_.expire_by(std::min(deadline_, expiry()));
}

std::string_view Client::state() const {
  if (!stream_) {
    return "waiting";
  }
  if (!is_connected_) {
    return "connecting";
  }
  return protocol_.is_idle() && !background_.is_busy() ? "synchronized" : "loading";
}

void Client::connect() {
  protocol_ = Protocol(std::exchange(next_version_, config_.version));
  try {
    Stream::Handler& handler = *this;
    stream_ = std::make_unique<Stream>(loop_, transport::connect_tcp(config_.endpoint(), config_.local_address, {}),
                                       Stream::Start::connecting, transport::Lane::input, handler);
    wait_for(connect_timeout);
  } catch (const std::system_error& error) {
    fail({.reason = net::lower_case(error.what())});
  }
}

// Each connection begins with a Reset Query. The old data stays in use until the new is whole.
void Client::on_connected(Stream& /*stream*/) {
  is_connected_ = true;
  ask(protocol_.query());
}

void Client::ask(net::Buffer query) {
  stream_->send(net::Slice::of(std::move(query)));
  wait_for(answer_timeout);
}

size_t Client::on_input(Stream& /*stream*/, net::Bytes input) {
  net::Reader reader(input);
  for (;;) {
    Protocol::Event event = protocol_.take(reader);
    if (std::holds_alternative<Protocol::Incomplete>(event)) {
      break;
    }
    if (const auto* failure = std::get_if<Failure>(&event)) {
      if (waiting_update_) {  // it was whole, whatever has followed it
        apply_updates();
      }
      fail(*failure);
      return input.size();
    }
    if (auto* query = std::get_if<Protocol::Query>(&event)) {
      ask(std::move(query->pdu));
    } else if (auto* update = std::get_if<Update>(&event)) {
      waiting_update_ = std::move(*update);
      has_whole_answer_ = true;
    }
  }
  if (!protocol_.is_idle()) {
    wait_for(answer_timeout);
  }
  apply_updates();
  return input.size() - reader.remaining();
}

// The next query waits for this, so there is never more than one update in hand.
void Client::apply_updates() {
  if (background_.is_busy()) {
    return;
  }
  if (!waiting_update_) {
    if (stream_ && protocol_.is_behind()) {
      ask(protocol_.query());
    }
    return;
  }
  const Intervals intervals = waiting_update_->intervals;
  const bool is_full = waiting_update_->is_full;
  deadline_ = net::never;
  background_.start(
      [before = data_, update = std::move(*waiting_update_), version = protocol_.version()]() mutable {
        const bool is_empty = !update.is_full && update.vrps.empty() && update.aspas.empty();
        return is_empty ? Applied{before, update.skipped} : rtr::apply(before.get(), std::move(update), version);
      },
      [this, intervals, is_full, version = protocol_.version(), failures = failures_,
       flushes = flushes_](std::variant<Applied, Failure> outcome) {
        auto* applied = std::get_if<Applied>(&outcome);
        const bool is_out_of_step = applied != nullptr && !is_full && applied->skipped.count > 0;
        if (applied == nullptr && failures == failures_) {
          fail(std::get<Failure>(outcome));
        } else if (applied != nullptr && flushes == flushes_) {
          skipped_ = is_full ? 0 : skipped_;
          take_data(std::move(*applied), intervals, version);
        }
        if (failures == failures_) {
          last_delay_ = 0s;
          wait_for(refresh_time());
        }
        // A change that does not fit means that our copy may differ from the cache's.
        if (failures == failures_ && is_out_of_step) {
          protocol_.forget_serial();
          ask(protocol_.query());
        }
        apply_updates();
      });
  waiting_update_.reset();
}

void Client::take_data(Applied applied, const Intervals& intervals, uint8_t version) {
  if (std::exchange(data_version_, version) != version || !data_) {
    spdlog::info("RPKI cache {}: {} VRPs and {} ASPAs by version {}", config_.endpoint().to_string(),
                 applied.data->vrps().size(), applied.data->aspas().size(), version);
  }
  if (applied.skipped.count > 0) {
    skipped_ += applied.skipped.count;
    warn(fmt::format("skipped {} bad record(s); the first: {}", applied.skipped.count, applied.skipped.first));
  }
  intervals_ = intervals;
  updated_ = net::Clock::now();
  set_data(std::move(applied.data));
  timer_.expire_by(expiry());
}

// A cache may just hang up on a version that it does not know, as StayRTR 0.6.2 can (Disconnect in its lib/server.go).
void Client::on_closed(Stream& /*stream*/, int error) {
  fail({.reason = error == 0 ? "the cache closed the connection" : transport::error_text(error),
        .kind = is_connected_ ? Kind::error : Kind::unavailable});
}

void Client::on_timer() {
  const net::Time now = net::Clock::now();
  if (now >= expiry()) {
    fail({.reason = "its data has expired", .kind = Kind::flush});
  } else if (now >= deadline_ && !stream_) {
    connect();
  } else if (now >= deadline_ && is_connected_ && protocol_.is_idle()) {
    deadline_ = net::never;
    if (!background_.is_busy()) {
      ask(protocol_.query());
    }
  } else if (now >= deadline_) {
    // Silence from the start is that of a cache that is still loading, whatever the version.
    fail({.reason = "no answer", .kind = protocol_.has_answered() ? Kind::error : Kind::unavailable});
  }
  timer_.expire_by(std::min(deadline_, expiry()));
}

// A cache that is restarting also fails before its first whole answer, but only once.
void Client::choose_version(Failure& failure) {
  const uint8_t version = protocol_.version();
  const bool may_be_the_version = failure.kind == Kind::error && !has_whole_answer_ && version > 0;
  const auto before = std::exchange(failed_version_, may_be_the_version ? std::optional(version) : std::nullopt);
  if (may_be_the_version && !failure.retry_version) {
    failure.retry_version = before == version ? version - 1 : version;
  }
}

void Client::fail(Failure failure) {
  choose_version(failure);
  ++failures_;
  is_connected_ = has_whole_answer_ = false;
  waiting_update_.reset();
  if (stream_ && !failure.report.empty()) {
    stream_->send(net::Slice::of(failure.report));
    closer_.close(std::move(stream_));
  } else if (stream_) {
    closer_.abort(std::move(stream_));
  }
  if (failure.retry_version) {
    next_version_ = *failure.retry_version;
    if (failure.kind == Kind::error && next_version_ < protocol_.version()) {
      last_error_ = fmt::format("{}; falling back to version {}{}", failure.reason, next_version_,
                                next_version_ == 1 ? ", which has no ASPAs" : "");
      warn(last_error_);
    }
    wait_for(0s);
    return;
  }
  if (std::exchange(last_error_, failure.reason) != failure.reason || data_) {
    warn(data_ && failure.kind != Kind::flush
             ? fmt::format("{}; its data is {} old, and is kept for {} more", failure.reason,
                           net::format_age(net::seconds_since(updated_)), net::format_age(net::seconds_until(expiry())))
             : failure.reason);
  }
  if (failure.kind == Kind::flush) {
    ++flushes_;
    skipped_ = 0;
    set_data(nullptr);
  }
  const bool is_starting = updated_ == net::Time() && failure.kind == Kind::unavailable;
  const net::Duration longest = is_starting ? longest_retry_at_start : longest_retry;
  last_delay_ =
      std::clamp<net::Duration>(2 * last_delay_, first_retry, std::min<net::Duration>(longest, intervals_.retry));
  wait_for(last_delay_);
}

void Client::warn(const std::string& text) {
  if (const auto dropped = log_limit_.admit(net::Clock::now())) {
    spdlog::warn("RPKI cache {}: {}{}", config_.endpoint().to_string(), text, *dropped);
  }
}

void Client::set_data(std::shared_ptr<const policy::Rpki> data) {
  if (data != data_) {
    data_ = std::move(data);
    on_data_();
  }
}

void Client::wait_for(net::Duration time) {
  deadline_ = net::Clock::now() + time;
  timer_.expire_by(std::min(deadline_, expiry()));
}

// Whatever the cache says, we ask again before the data expires. RFC 6810 6.1 also sets an hour.
net::Duration Client::refresh_time() const {
  const net::Duration wanted = config_.refresh_time.value_or(intervals_.refresh);
  return std::min<net::Duration>({wanted, expire_time() / 2, data_version_ == 0 ? 1h : wanted});
}

net::Duration Client::expire_time() const {
  return config_.expire_time.value_or(intervals_.expire);
}

net::Time Client::expiry() const {
  return data_ ? std::max(updated_ + expire_time(), expires_no_sooner_) : net::never;
}

void Client::inherit(const CacheData& inherited) {
  data_ = inherited.data;
  data_version_ = inherited.version;
  intervals_ = inherited.intervals;
  updated_ = inherited.updated;
}

}  // namespace peregrine::rtr
