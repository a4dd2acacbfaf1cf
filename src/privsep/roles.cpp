#include "peregrine/privsep/roles.hpp"

#include <fcntl.h>
#include <linux/capability.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <sstream>

#include <fmt/ranges.h>

#include "parent.hpp"
#include "peregrine/transport/privileged.hpp"

// NOLINTBEGIN(concurrency-mt-unsafe): there is one thread
namespace peregrine::privsep {
namespace {

using transport::Channel;

// In the container image, the program's file permits them, but leaves it to us to make them effective.
void use_permitted_capabilities(uint32_t wanted) {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  if (syscall(SYS_capget, &header, sets.data()) == 0) {
    sets[0].effective = sets[0].permitted &= wanted;
    syscall(SYS_capset, &header, sets.data());
  }
}

// As it was started, with no link followed, since an upgrade may point a link at the new program.
std::filesystem::path own_path() {
  // NOLINTNEXTLINE(performance-no-int-to-ptr): that is how the kernel passes it
  return std::filesystem::absolute(reinterpret_cast<const char*>(getauxval(AT_EXECFN)));
}

RoutingProcess become_routing_process(pid_t parent, Channel notices, Channel predecessor) {
  // Otherwise a parent that is killed would leave sessions up with no way to the kernel.
  if (prctl(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0) != 0 || getppid() != parent) {
    throw std::runtime_error("the process that has started it is not its parent; a wrapper must use exec");
  }
  if (const char* watched = getenv("WATCHDOG_PID"); watched != nullptr && watched == std::to_string(parent)) {
    unsetenv("WATCHDOG_PID");  // it is our loop that must be shown to turn
  }
  transport::privileged::attach_to_parent(std::move(notices));
  return {confine(), std::move(predecessor)};
}

RoutingProcess become_successor(std::istream& role) {
  pid_t parent = 0;
  int notices = -1;
  int snapshot = -1;
  role >> parent >> notices >> snapshot;
  return become_routing_process(parent, Channel(transport::Descriptor(notices)),
                                Channel(transport::Descriptor(snapshot)));
}

[[noreturn]] void bear_witness(const std::filesystem::path& config_path) {
  try {
    use_permitted_capabilities(CAP_TO_MASK(CAP_DAC_OVERRIDE) | CAP_TO_MASK(CAP_DAC_READ_SEARCH));
    const Grants grants(config::load(config_path));
    Channel(transport::Descriptor(STDOUT_FILENO)).send(net::bytes_of(fmt::to_string(fmt::join(grants.lines(), "\n"))));
  } catch (const std::exception&) {
    _exit(1);  // the routing process tells what is wrong with a file
  }
  _exit(0);
}

}  // namespace

RoutingProcess take_role(char** arguments, const std::filesystem::path& config_path) {
  const char* given = getenv(role_variable);
  std::istringstream role(given != nullptr ? given : "");
  unsetenv(role_variable);
  std::string name;
  std::getline(role, name);

  const sigset_t signals = daemon_signals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::ignore = std::signal(SIGCHLD, SIG_DFL);  // if it is ignored, nobody learns how a child has ended
  if (name == successor_role) {
    return become_successor(role);
  }
  if (name == witness_role) {
    bear_witness(config_path);
  }
  use_permitted_capabilities(UINT32_MAX);
  if (std::string path; name == parent_role && std::getline(role, path)) {
    Parent({path, arguments}, config_path).resume(role);
  }

  auto [ours, theirs] = Channel::pair();
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child < 0) {
    transport::throw_system_error("cannot start the routing process");
  }
  if (child == 0) {
    return become_routing_process(parent, std::move(theirs), {});
  }
  theirs = {};
  Parent({own_path(), arguments}, config_path).run(child, std::move(ours));
}

}  // namespace peregrine::privsep
// NOLINTEND(concurrency-mt-unsafe)
