#include <linux/capability.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <iostream>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "peregrine/daemon/daemon.hpp"
#include "peregrine/daemon/logging.hpp"

namespace {

using namespace peregrine;

constexpr int exit_failed = 1;
constexpr int exit_usage = 2;

// Each session takes a descriptor, and the usual soft limit is 1,024.
void allow_many_descriptors() {
  if (rlimit limit{}; getrlimit(RLIMIT_NOFILE, &limit) == 0) {
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
  }
}

// In the container image, the program's file permits them, but leaves it to us to make them effective.
void use_permitted_capabilities() {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  if (syscall(SYS_capget, &header, sets.data()) == 0 && sets[0].effective != sets[0].permitted) {
    sets[0].effective = sets[0].permitted;
    syscall(SYS_capset, &header, sets.data());
  }
}

void serve(const std::string& config_path) {
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
  use_permitted_capabilities();  // before any thread starts, since each has its own
  peregrine::daemon::start_logging();
  allow_many_descriptors();

  try {
    peregrine::daemon::Daemon(config_path).run();
  } catch (...) {
    peregrine::daemon::finish_logging();
    throw;
  }
  peregrine::daemon::finish_logging();
}

int run(int argc, char** argv) {
  CLI::App app("The Peregrine BGP daemon. It runs in the foreground and logs to standard error.", "peregrined");
  std::string config_path(config::default_path);
  app.add_option("-c,--config", config_path, "The configuration")->type_name("FILE")->capture_default_str();
  app.set_version_flag("--version", "peregrined " PEREGRINE_VERSION);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : exit_usage;
  }
  serve(config_path);
  return 0;
}

}  // namespace

int main(int argc, char** argv) {
  try {
    return run(argc, argv);
  } catch (const config::Invalid& error) {
    std::cerr << error.what() << '\n';
  } catch (const std::exception& error) {
    std::cerr << "peregrined: " << error.what() << '\n';
  }
  return exit_failed;
}
