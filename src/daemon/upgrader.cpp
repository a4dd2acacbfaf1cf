#include "peregrine/daemon/upgrader.hpp"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <spdlog/spdlog.h>

#include "peregrine/daemon/logging.hpp"
#include "peregrine/daemon/predecessor.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::daemon {
namespace {

using namespace std::chrono_literals;
using privsep::Progress;
using transport::Notice;

constexpr net::Duration upgrade_poll_interval = 2ms;

// Well within the third of the shortest hold time.
constexpr net::Duration tending_interval = 250ms;

// BFD is silent for this long at most.
constexpr net::Duration patience_for_last_word = 50ms;

// Between two last words, for it to send what is due.
constexpr net::Duration rest_for_bfd = 10ms;

int milliseconds_until(net::Time time) {
  return static_cast<int>(std::max<int64_t>(std::chrono::ceil<net::Duration>(time - net::Clock::now()).count(), 0));
}

}  // namespace

Upgrader::~Upgrader() {
  shutdown(channel_.number(), SHUT_RDWR);  // so that the other thread stops waiting
}

std::shared_ptr<const control::UpgradeResult> Upgrader::request(net::Duration timeout) {
  if (phase_ == Phase::succeeding) {
    throw net::InvalidValue("an upgrade is just ending; try again");
  }
  if (phase_ == Phase::idle) {
    spdlog::info("upgrading");
    phase_ = Phase::starting;
    result_ = std::make_shared<control::UpgradeResult>();
    timeout_ = timeout;
    give_up_at_ = net::Clock::now() + timeout;
    timer_.expire_by(net::Clock::now());
  }
  return result_;
}

void Upgrader::advance() {
  const net::Time now = net::Clock::now();
  if (phase_ == Phase::succeeding) {
    if (transport::privileged::parent().is_readable() && transport::privileged::next_notice() == Notice::upgraded) {
      subject_.forget_predecessor();
      finish({});
    }
    timer_.expire_by(now + upgrade_poll_interval);
  }
  if (phase_ != Phase::starting && phase_ != Phase::prepared) {
    return;
  }
  if (phase_ == Phase::prepared && !subject_.is_preparation_valid()) {
    drop_successor();
    phase_ = Phase::starting;
  }
  const std::string_view why = subject_.why_busy();
  if (phase_ == Phase::prepared && why.empty()) {
    phase_ = Phase::pausing;
    loop_.stop();
  } else if (now >= give_up_at_) {
    finish(why.empty() ? "the configuration kept changing" : fmt::format("{}; try again after that", why));
  } else if (why.empty()) {
    start_successor();
  } else {
    timer_.expire_by(now + upgrade_poll_interval);
  }
}

void Upgrader::start_successor() try {
  auto [ours, theirs] = transport::Channel::pair();
  transport::privileged::tell_parent(Notice::start_successor, theirs.number());
  channel_ = std::move(ours);
  channel_.set_wait([this](short events) { wait_for_channel(events); });
  const net::Time base = net::Clock::now();
  out_.emplace(
      [this](net::Bytes chunk, std::span<const int> descriptors) {
        tend();
        channel_.send(chunk, {}, descriptors);
      },
      base);
  deadline_ = base + timeout_;
  write_snapshot_header(*out_, base);
  background_.start([this, write = subject_.plan_preparation()] { return prepare(write); },
                    [this](const std::string& error) {
                      if (phase_ == Phase::preparing && error.empty()) {
                        phase_ = Phase::prepared;
                        timer_.expire_by(net::Clock::now());
                      } else if (phase_ == Phase::preparing) {
                        finish(error);
                      }
                    });
  phase_ = Phase::preparing;
} catch (const std::system_error& error) {
  finish(error.what());
}

// Returns what went wrong.
std::string Upgrader::prepare(const std::function<void(net::SnapshotWriter&)>& write) try {
  try {
    if (out_) {
      write(*out_);
      out_->flush();
    }
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): what it has said tells more
  }
  hear(Progress::prepared, net::never);
  return {};
} catch (const std::exception& error) {
  return error.what();
}

void Upgrader::hand_over() {
  std::string error;
  try {
    if (pause_and_hand_over()) {
      subject_.leave();
      finish_logging();
      _exit(0);  // any destructor would undo what is now the successor's
    }
  } catch (const std::exception& failure) {
    error = failure.what();
  }
  tend_at_ = resume_bfd_at_ = net::never;
  subject_.go_on();
  if (error.empty()) {
    drop_successor();
    phase_ = Phase::starting;
    timer_.expire_by(net::Clock::now() + upgrade_poll_interval);
  } else {
    finish(error);
  }
}

// False if a signal has to be answered first.
bool Upgrader::pause_and_hand_over() {
  const net::Time paused_at = net::Clock::now();
  deadline_ = paused_at + timeout_;
  tend_at_ = paused_at + tending_interval;
  subject_.pause([this] { tend(); });
  try {
    if (out_) {
      subject_.hand_over(*out_, paused_at);
      out_->flush();
    }
    hear(Progress::ready, net::never);
    while (!say_last_word()) {
    }
  } catch (const std::system_error&) {
    hear(Progress::failed, net::Clock::now() + 1s);  // which tells more
    throw;
  }
  if (subject_.has_signal_waiting()) {
    return false;
  }
  transport::privileged::tell_parent(Notice::hand_over);
  if (transport::privileged::next_notice() != Notice::handed_over) {
    hear(Progress::failed, net::Clock::now());
    throw std::runtime_error("the new process has ended");
  }
  return true;
}

// True if the successor has it, and nothing has been sent since.
bool Upgrader::say_last_word() {
  tend();
  const net::Time next_keepalives = tend_at_;
  if (out_) {
    subject_.hand_over_last_word(*out_);
    out_->flush();
    resume_bfd_at_ = net::Clock::now() + patience_for_last_word;
    subject_.hand_over_bfd(*out_);
    out_->flush();
  }
  hear(Progress::armed, net::never);
  if (std::exchange(resume_bfd_at_, net::never) != net::never && tend_at_ == next_keepalives) {
    return true;
  }
  subject_.resume_bfd();
  hear(Progress::failed, net::Clock::now() + rest_for_bfd);
  return false;
}

// The successor speaks out of turn only to say that it has failed.
void Upgrader::wait_for_channel(short events) {
  tend();
  pollfd state{channel_.number(), static_cast<short>(events | POLLIN), 0};
  poll(&state, 1, milliseconds_until(next_tending()));
  if (events == POLLOUT && (state.revents & POLLIN) != 0) {
    hear(Progress::failed, net::never);
  }
}

// False if nothing has come by `until`. Throws if anything else does, or if its time is up.
bool Upgrader::hear(Progress wanted, net::Time until) {
  while (!channel_.is_readable(milliseconds_until(std::min(until, next_tending())))) {
    tend();
    if (net::Clock::now() >= until) {
      return false;
    }
  }
  transport::Channel::Frame frame;
  if (!channel_.receive(frame)) {
    throw std::runtime_error("the new process was stopped");
  }
  net::Reader answer(frame.bytes);
  const auto progress = Progress{answer.u8()};
  if (progress == Progress::failed) {
    throw std::runtime_error(std::string(net::text_of(answer.rest())));
  }
  if (progress != wanted) {
    throw std::runtime_error("the new process does not answer as a peregrined does");
  }
  return true;
}

void Upgrader::tend() {
  const net::Time now = net::Clock::now();
  if (now >= deadline_) {
    throw std::runtime_error(fmt::format("the new process was not ready within {}s; --timeout gives it longer",
                                         std::chrono::duration<double>(timeout_).count()));
  }
  if (now >= resume_bfd_at_) {
    resume_bfd_at_ = net::never;
    subject_.resume_bfd();
  }
  if (now >= tend_at_) {
    tend_at_ = now + tending_interval;
    subject_.keep_alive();
  }
}

void Upgrader::drop_successor() try {
  out_.reset();
  subject_.forget_preparation();
  if (std::exchange(channel_, {})) {
    transport::privileged::tell_parent(Notice::drop_successor);
  }
} catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the parent has gone, and we are about to
}

void Upgrader::finish(const std::string& error) {
  drop_successor();
  phase_ = Phase::idle;
  result_->error = error;
  result_->finished = true;
  if (!error.empty()) {
    std::string line = error;
    std::ranges::replace(line, '\n', ' ');
    spdlog::error("not upgraded; carrying on as before: {}", line);
  }
}

control::UpgradeResult& Upgrader::begin_succession() {
  phase_ = Phase::succeeding;
  result_ = std::make_shared<control::UpgradeResult>();
  return *result_;
}

void Upgrader::await_parent() {
  timer_.expire_by(net::Clock::now());
}

void Upgrader::shut_down() {
  phase_ = Phase::shut_down;
}

}  // namespace peregrine::daemon
