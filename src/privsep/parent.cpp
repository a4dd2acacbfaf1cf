#include "parent.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include <cstring>
#include <sstream>

#include <fmt/ranges.h>

#include "peregrine/privsep/roles.hpp"
#include "peregrine/transport/files.hpp"

namespace peregrine::privsep {
namespace {

using namespace std::chrono_literals;
using transport::Channel;
using transport::Notice;

// For a predecessor to write out its logs, and for calls to be answered.
constexpr net::Duration patience_after_upgrade = 5s;

// A child that does not read must not hold us up.
void send_if_possible(Channel& channel, net::Bytes head, std::string_view tail = {}) try {
  channel.set_wait([](short) { throw std::system_error(EAGAIN, std::generic_category()); });
  channel.send(head, net::bytes_of(tail));
} catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): it has ended, or will time out
}

void send_notice(Channel& channel, Notice notice) {
  send_if_possible(channel, std::array{static_cast<uint8_t>(notice)});
}

std::string describe_ending(int status) {
  return WIFSIGNALED(status) ? fmt::format("was ended by SIG{}", sigabbrev_np(WTERMSIG(status)))
                             : fmt::format("has exited with status {}", WEXITSTATUS(status));
}

// So that whoever has started us sees what a daemon of one process would have shown.
[[noreturn]] void end_as(int status) {
  if (WIFSIGNALED(status)) {
    const rlimit no_core{};  // the child's is the one that matters
    setrlimit(RLIMIT_CORE, &no_core);
    std::ignore = std::signal(WTERMSIG(status), SIG_DFL);
    sigset_t none;
    sigemptyset(&none);
    pthread_sigmask(SIG_SETMASK, &none, nullptr);
    std::ignore = raise(WTERMSIG(status));  // which does nothing to a container's first process
  }
  _exit(WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status));
}

void tell_systemd(Notice notice) {
  if (notice == Notice::reloading) {
    sd_notify(0, fmt::format("RELOADING=1\nMONOTONIC_USEC={}", net::Clock::now().time_since_epoch() / 1us).c_str());
  } else if (notice == Notice::ready || notice == Notice::stopping) {
    sd_notify(0, notice == Notice::ready ? "READY=1" : "STOPPING=1");
  } else if (notice == Notice::alive) {
    sd_notify(0, "WATCHDOG=1");
  }
}

void set_inherited(int descriptor, bool is_inherited) {
  fcntl(descriptor, F_SETFD, is_inherited ? 0 : FD_CLOEXEC);
}

}  // namespace

Parent::Parent(Program program, const std::filesystem::path& config_path)
    : program_(std::move(program)), broker_({program_.path, config_path}, [this] { return ask_witness(); }) {
  sigset_t signals = daemon_signals();
  for (const int number : {SIGCHLD, SIGABRT, SIGQUIT}) {  // the last two ask for a core, as systemd's watchdog does
    sigaddset(&signals, number);
  }
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  signals_ = transport::Descriptor(signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!signals_) {
    transport::throw_system_error("cannot wait for signals");
  }
}

void Parent::run(pid_t child, Channel notices) {
  current_ = {child, std::move(notices)};
  current_.client->may_write = true;
  watch();
}

void Parent::resume(std::istream& role) {
  std::string line;
  std::getline(role, line);
  broker_.add_grants(std::string(std::istreambuf_iterator(role), {}));
  current_.client->may_write = current_.client->is_sealed = true;
  std::istringstream numbers(line);
  numbers >> current_.pid;
  for (int number = -1; numbers >> number;) {
    set_inherited(number, false);
    if (Channel channel{transport::Descriptor(number)}; current_.notices) {
      broker_.serve(current_.client, std::move(channel));
    } else {
      current_.notices = std::move(channel);
    }
  }
  send_notice(current_.notices, Notice::upgraded);
  watch();
}

void Parent::watch() {
  for (;;) {
    reap();
    std::array<pollfd, 3> ready{{{signals_.number(), POLLIN, 0},
                                 {current_.notices.number(), POLLIN, 0},
                                 {successor_.notices.number(), POLLIN, 0}}};
    poll(ready.data(), ready.size(), predecessor_ != 0 ? 100 : -1);
    // One thing at a time, since each may change who is who.
    if (ready[0].revents != 0) {
      take_signal();
    } else if (ready[2].revents != 0) {
      take_notice(successor_);
    } else if (ready[1].revents != 0) {
      take_notice(current_);
    }
  }
}

// A reload waits for the outcome of an upgrade, and any other signal ends the attempt.
void Parent::take_signal() {
  signalfd_siginfo signal{};
  if (read(signals_.number(), &signal, sizeof signal) != sizeof signal || signal.ssi_signo == SIGCHLD) {
    return;
  }
  if (signal.ssi_signo == SIGHUP && successor_.pid != 0) {
    owes_hangup_ = true;
    return;
  }
  kill(current_.pid, static_cast<int>(signal.ssi_signo));
  drop_successor();
}

void Parent::reap() {
  int status = 0;
  if (waitpid(current_.pid, &status, WNOHANG) > 0) {
    drop_successor();
    end_as(status);
  }
  if (successor_.pid != 0 && waitpid(successor_.pid, &status, WNOHANG) > 0) {
    send_if_possible(snapshot_channel_, std::array{static_cast<uint8_t>(Progress::failed)},
                     fmt::format("{} {}", program_.path.string(), describe_ending(status)));
    end_attempt();
  }
  if (predecessor_ != 0 && waitpid(predecessor_, nullptr, WNOHANG) > 0) {
    predecessor_ = 0;
    replace_itself();
    send_notice(current_.notices, Notice::upgraded);
  } else if (predecessor_ != 0 && net::Clock::now() >= predecessor_deadline_) {
    kill(predecessor_, SIGKILL);
  }
}

void Parent::take_notice(Child& child) {
  Channel::Frame frame;
  child.notices.set_wait([](short) { throw std::system_error(EPROTO, std::generic_category()); });  // each comes whole
  try {
    if (!child.notices.receive(frame)) {
      child.notices = {};
    }
  } catch (const std::exception&) {
    child.notices = {};
    kill(child.pid, SIGKILL);
  }
  const auto notice = Notice{net::Reader(frame.bytes).u8()};
  transport::Descriptor attached =
      frame.descriptors.empty() ? transport::Descriptor() : std::move(frame.descriptors[0]);
  if (notice == Notice::new_channel && attached) {
    broker_.serve(child.client, Channel(std::move(attached)));
  } else if (&child != &current_ || !child.notices) {
    return;
  } else if (notice == Notice::start_successor && attached) {
    start_successor(std::move(attached));
  } else if (notice == Notice::drop_successor) {
    drop_successor();
  } else if (notice == Notice::hand_over) {
    hand_over();
  } else {
    tell_systemd(notice);
  }
}

void Parent::start_successor(transport::Descriptor snapshot_channel) {
  drop_successor();
  snapshot_channel_ = Channel(std::move(snapshot_channel));
  try {
    auto [ours, theirs] = Channel::pair();
    const int notices = theirs.number();
    const int snapshot = snapshot_channel_.number();
    successor_file_ = transport::file_identity(program_.path);
    successor_.pid = program_.spawn(fmt::format("{}\n{} {} {}", successor_role, getpid(), notices, snapshot),
                                    {{notices, notices}, {snapshot, snapshot}});
    successor_.notices = std::move(ours);
  } catch (const std::system_error& error) {
    send_if_possible(snapshot_channel_, std::array{static_cast<uint8_t>(Progress::failed)}, error.what());
    end_attempt();
  }
}

void Parent::drop_successor() {
  if (successor_.pid != 0) {
    kill(successor_.pid, SIGKILL);
    waitpid(successor_.pid, nullptr, 0);
    end_attempt();
  }
}

void Parent::end_attempt() {
  successor_ = {};
  snapshot_channel_ = {};
  if (std::exchange(owes_hangup_, false)) {
    kill(current_.pid, SIGHUP);
  }
}

// The one moment at which an upgrade takes effect.
void Parent::hand_over() {
  reap();
  if (successor_.pid == 0 || !successor_.client->is_sealed || predecessor_ != 0) {
    send_notice(current_.notices, Notice::not_handed_over);
    return;
  }
  successor_.client->may_write = true;
  send_notice(successor_.notices, Notice::handed_over);
  send_notice(current_.notices, Notice::handed_over);
  predecessor_ = current_.pid;
  predecessor_deadline_ = net::Clock::now() + patience_after_upgrade;
  current_ = std::move(successor_);
  end_attempt();
}

// Only by the very file that has just proved itself. If that cannot be, this parent serves on.
void Parent::replace_itself() {
  const auto paused = broker_.pause(patience_after_upgrade);
  if (!paused || successor_.pid != 0 || transport::file_identity(program_.path) != successor_file_) {
    return;
  }
  const std::lock_guard lock(current_.client->mutex);
  std::vector<int> kept{current_.notices.number()};
  std::ranges::copy(current_.client->channels, std::back_inserter(kept));
  std::ranges::for_each(kept, [](int each) { set_inherited(each, true); });
  program_.become(fmt::format("{}\n{}\n{} {}\n{}", parent_role, program_.path.string(), current_.pid,
                              fmt::join(kept, " "), fmt::join(broker_.grants()->lines(), "\n")));
  std::ranges::for_each(kept, [](int each) { set_inherited(each, false); });
}

// In a process of its own, so that the parent stays small, and parses no file.
std::string Parent::ask_witness() const try {
  auto [ours, theirs] = Channel::pair();
  const pid_t witness = Program{"/proc/self/exe", program_.arguments}.spawn(std::string(witness_role),
                                                                            {{theirs.number(), STDOUT_FILENO}});
  theirs = {};
  Channel::Frame frame;
  const bool has_answered = ours.receive(frame);
  waitpid(witness, nullptr, 0);
  return has_answered ? std::string(net::text_of(frame.bytes)) : "";
} catch (const std::system_error&) {
  return {};
}

}  // namespace peregrine::privsep
