#include "program.hpp"

#include <spawn.h>
#include <unistd.h>

#include <system_error>

#include <fmt/core.h>

#include "peregrine/privsep/roles.hpp"

namespace peregrine::privsep {
namespace {

// It lasts as long as `setting`.
std::vector<char*> environment_with(std::string& setting) {
  std::vector<char*> all{setting.data()};
  for (char* const* each = environ; *each != nullptr; ++each) {
    all.push_back(*each);
  }
  all.push_back(nullptr);
  return all;
}

}  // namespace

sigset_t daemon_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGHUP, SIGINT, SIGTERM, SIGUSR2}) {
    sigaddset(&signals, number);
  }
  return signals;
}

pid_t Program::spawn(const std::string& role, const std::vector<std::pair<int, int>>& shared) const {
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  for (const auto& [here, there] : shared) {
    posix_spawn_file_actions_adddup2(&actions, here, there);
  }
  const sigset_t blocked = daemon_signals();
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &blocked);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);

  std::string setting = fmt::format("{}={}", role_variable, role);
  pid_t child = 0;
  const int error =
      posix_spawn(&child, path.c_str(), &actions, &attributes, arguments, environment_with(setting).data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) {
    throw std::system_error(error, std::generic_category(), "cannot run " + path.string());
  }
  return child;
}

void Program::become(const std::string& role) const {
  std::string setting = fmt::format("{}={}", role_variable, role);
  execve(path.c_str(), arguments, environment_with(setting).data());
}

}  // namespace peregrine::privsep
