#include "health_check.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <system_error>

#include <fmt/core.h>

namespace peregrine::cli {
namespace {

// The process group of the check that is running, or zero.
std::atomic<pid_t> running_check{0};

void kill_running_check() {
  if (const pid_t group = running_check.exchange(0); group != 0) {
    kill(-group, SIGKILL);
  }
}

pid_t spawn_check(std::string& command) {
  std::string shell = "/bin/sh";
  std::string option = "-c";
  const std::array<char*, 4> arguments{shell.data(), option.data(), command.data(), nullptr};
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  sigset_t none;
  sigemptyset(&none);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK);
  pid_t child = 0;
  const int error = posix_spawn(&child, shell.c_str(), &actions, &attributes, arguments.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) {
    throw std::system_error(error, std::generic_category(), "cannot run " + shell);
  }
  return child;
}

// It leaves the child a zombie, so that the number of its group is not given to another.
bool ends_by(pid_t child, const sigset_t& child_signal, net::Time deadline) {
  while (true) {
    siginfo_t ended{};
    if (waitid(P_PID, static_cast<id_t>(child), &ended, WEXITED | WNOHANG | WNOWAIT) == 0 && ended.si_pid == child) {
      return true;
    }
    const std::chrono::nanoseconds left = deadline - net::Clock::now();
    if (left.count() <= 0) {
      return false;
    }
    const timespec wait{left / std::chrono::seconds(1), (left % std::chrono::seconds(1)).count()};
    sigtimedwait(&child_signal, nullptr, &wait);
  }
}

}  // namespace

std::string run_health_check(std::string command, net::Duration timeout) {
  sigset_t child_signal;
  sigemptyset(&child_signal);
  sigaddset(&child_signal, SIGCHLD);
  pthread_sigmask(SIG_BLOCK, &child_signal, nullptr);
  std::ignore = std::signal(SIGCHLD, SIG_DFL);  // our parent may have ignored it, which would lose the status

  // A check that is stuck in the kernel outlives its SIGKILL, so those that timed out are not waited for until now.
  while (waitpid(-1, nullptr, WNOHANG) > 0) {
  }
  const pid_t child = spawn_check(command);
  running_check = child;
  const bool has_ended = ends_by(child, child_signal, net::Clock::now() + timeout);
  kill_running_check();
  if (!has_ended) {
    return fmt::format("took more than {:g}s", std::chrono::duration<double>(timeout).count());
  }
  int status = 0;
  waitpid(child, &status, 0);
  if (status == 0) {
    return {};
  }
  return WIFEXITED(status) ? fmt::format("exited with status {}", WEXITSTATUS(status))
                           : fmt::format("was ended by signal {}", WTERMSIG(status));
}

void exit_on_interrupt() {
  for (const int number : {SIGINT, SIGTERM}) {
    std::ignore = std::signal(number, [](int /*number*/) {
      kill_running_check();
      _exit(0);
    });
  }
}

}  // namespace peregrine::cli
