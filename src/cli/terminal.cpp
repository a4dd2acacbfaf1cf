#include "terminal.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <iostream>
#include <string>
#include <tuple>

namespace peregrine::cli {
namespace {

// The options make less show colors, and return at once if the text fits the screen. Ctrl-C is the pager's to handle.
// If the pager cannot be run, the text is still shown.
constexpr const char* pager_script = R"sh(trap : INT QUIT
export LESS="-FRX $LESS"
eval "${PAGER-$(command -v less || echo cat)}"
case $? in 126 | 127) exec cat ;; esac)sh";

constexpr std::array ending_signals{SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGTERM};

volatile sig_atomic_t pager_process = 0;

bool is_set_to(const char* variable, std::string_view text) {
  const char* value = secure_getenv(variable);
  return value != nullptr && value == text;
}

bool writes_to_terminal() {
  return isatty(STDOUT_FILENO) != 0 && !is_set_to("TERM", "dumb");
}

void wait_for_pager() {
  while (waitpid(pager_process, nullptr, 0) < 0 && errno == EINTR) {
  }
}

// The shell must not get the terminal back while the pager has it.
extern "C" void end_after_pager(int number) {
  close(STDOUT_FILENO);
  close(STDERR_FILENO);
  wait_for_pager();
  _exit(number == SIGPIPE ? 0 : 128 + number);
}

// Zero if it could not be started.
pid_t spawn_pager(int input, const sigset_t& blocked) {
  std::array<std::string, 3> words{"sh", "-c", pager_script};
  const std::array<char*, 4> arguments{words[0].data(), words[1].data(), words[2].data(), nullptr};
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &blocked);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
  pid_t process = 0;
  const int error = posix_spawn(&process, "/bin/sh", &actions, &attributes, arguments.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  return error == 0 ? process : 0;
}

}  // namespace

bool wants_color() {
  return writes_to_terminal() && (secure_getenv("NO_COLOR") == nullptr || is_set_to("NO_COLOR", ""));
}

Pager::Pager() {
  std::array<int, 2> ends{};
  if (!writes_to_terminal() || is_set_to("PAGER", "") || pipe2(ends.data(), O_CLOEXEC) != 0) {
    return;
  }
  // The pager may show itself, and be interrupted, before our handlers are set.
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, &before);
  pager_process = spawn_pager(ends[0], before);
  if (pager_process != 0) {
    for (const int number : ending_signals) {
      std::ignore = std::signal(number, end_after_pager);
    }
    terminal_ = dup(STDOUT_FILENO);
    dup2(ends[1], STDOUT_FILENO);
    errors_are_paged_ = isatty(STDERR_FILENO) != 0;
    if (errors_are_paged_) {
      dup2(ends[1], STDERR_FILENO);
    }
  }
  close(ends[0]);
  close(ends[1]);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

Pager::~Pager() {
  if (terminal_ < 0) {
    return;
  }
  std::cout.flush();
  dup2(terminal_, STDOUT_FILENO);
  if (errors_are_paged_) {
    dup2(terminal_, STDERR_FILENO);
  }
  close(terminal_);
  // The answer is complete, so the exit status is its own, whatever the reader presses.
  std::ignore = std::signal(SIGINT, SIG_IGN);
  wait_for_pager();
}

}  // namespace peregrine::cli
