#include <sys/resource.h>
#include <unistd.h>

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

// The predecessor reports a failure, and carries on.
std::unique_ptr<peregrine::daemon::Daemon> succeed(privsep::RoutingProcess process, const std::string& config_path) {
  peregrine::daemon::Predecessor predecessor(std::move(process.predecessor));
  std::string why;
  try {
    predecessor.meet(config_path);
    return std::make_unique<peregrine::daemon::Daemon>(config_path, process.confinement, predecessor);
  } catch (const config::Invalid& error) {
    why = std::string("the new program refuses the configuration:\n") + error.what();
  } catch (const std::exception& error) {
    why = std::string("the new program has failed: ") + error.what();
  }
  predecessor.tell(privsep::Progress::failed, why);
  _exit(exit_failed);
}

void serve(char** arguments, const std::string& config_path) {
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
  allow_many_descriptors();
  privsep::RoutingProcess process = privsep::take_role(arguments, config_path);
  peregrine::daemon::start_logging();

  try {
    if (process.predecessor) {
      succeed(std::move(process), config_path)->run();
    } else {
      peregrine::daemon::Daemon(config_path, process.confinement).run();
    }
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
  serve(argv, config_path);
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
