#include "peregrine/privsep/confinement.hpp"

#include <fcntl.h>
#include <linux/capability.h>
#include <linux/landlock.h>
#include <linux/netlink.h>
#include <sched.h>
#include <seccomp.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <ctime>
#include <memory>
#include <vector>

#include "peregrine/transport/descriptor.hpp"

#ifndef __has_feature
#define __has_feature(name) 0  // NOLINT(bugprone-reserved-identifier): GCC has it only from 14 on
#endif

namespace peregrine::privsep {
namespace {

void drop_capabilities() {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> none{};
  // This takes CAP_SETPCAP, and nothing depends on it, since no program can be run.
  for (int capability = 0; prctl(PR_CAPBSET_DROP, capability, 0, 0, 0) == 0; ++capability) {
  }
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 || syscall(SYS_capset, &header, none.data()) != 0) {
    transport::throw_system_error("cannot give up privileges");
  }
}

long landlock_version() {
  return syscall(SYS_landlock_create_ruleset, nullptr, 0, LANDLOCK_CREATE_RULESET_VERSION);
}

// A seccomp filter of systemd's or a container's may kill whoever makes a call that it does not know.
bool survives_asking_for_landlock() {
  if (prctl(PR_GET_SECCOMP, 0, 0, 0, 0) <= 0) {
    return true;
  }
  const pid_t taster = fork();
  if (taster == 0) {
    prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
    landlock_version();
    _exit(0);
  }
  int status = -1;
  return taster > 0 && waitpid(taster, &status, 0) == taster && status == 0;
}

// It leaves only reading, and only what the C library and we read of the system. All else goes through the parent.
bool restrict_files() {
  if (!survives_asking_for_landlock() || landlock_version() < 1) {
    return false;
  }
  const landlock_ruleset_attr handled{.handled_access_fs = (LANDLOCK_ACCESS_FS_MAKE_SYM << 1) - 1};
  const transport::Descriptor rules(
      static_cast<int>(syscall(SYS_landlock_create_ruleset, &handled, sizeof handled, 0)));
  const auto allow = [&](const char* path, uint64_t access) {
    const transport::Descriptor place(open(path, O_PATH | O_CLOEXEC));
    const landlock_path_beneath_attr beneath{access, place.number()};
    syscall(SYS_landlock_add_rule, rules.number(), LANDLOCK_RULE_PATH_BENEATH, &beneath, 0);
  };
  for (const char* folder : {"/proc", "/sys/devices/system", "/sys/kernel/mm", "/usr/lib", "/usr/lib64", "/lib"}) {
    allow(folder, LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_READ_DIR);
  }
  for (const char* file : {"/etc/localtime", "/etc/ld.so.cache"}) {
    allow(file, LANDLOCK_ACCESS_FS_READ_FILE);
  }
  return rules && syscall(SYS_landlock_restrict_self, rules.number(), 0) == 0;
}

// Names that an architecture lacks are skipped.
constexpr std::array harmless_calls{
    // Descriptors that it has.
    "read", "readv", "pread64", "write", "writev", "lseek", "_llseek", "fsync", "close", "getdents64", "pipe", "pipe2",
    // Looking at files, without opening them.
    "fstat", "fstat64", "newfstatat", "fstatat64", "stat", "stat64", "lstat", "statx", "access", "faccessat",
    "faccessat2", "readlink", "readlinkat", "getcwd", "flock",
    // Sockets.
    "accept4", "bind", "connect", "listen", "shutdown", "getsockname", "getpeername", "getsockopt", "setsockopt",
    "send", "sendto", "sendmsg", "sendmmsg", "recv", "recvfrom", "recvmsg", "recvmmsg",
    // Waiting.
    "epoll_create1", "epoll_ctl", "epoll_wait", "epoll_pwait", "poll", "ppoll", "ppoll_time64", "eventfd2", "signalfd4",
    "timerfd_create", "timerfd_settime", "timerfd_settime64", "futex", "futex_time64", "nanosleep", "clock_nanosleep",
    "clock_nanosleep_time64", "sched_yield", "restart_syscall",
    // Memory.
    "brk", "mmap", "mmap2", "mremap", "munmap", "mprotect", "madvise",
    // Itself.
    "getpid", "gettid", "getuid", "geteuid", "getgid", "getegid", "getuid32", "geteuid32", "getgid32", "getegid32",
    "getrandom", "getrusage", "getpriority", "sched_getaffinity", "sysinfo", "uname", "clock_gettime",
    "clock_gettime64", "gettimeofday", "time", "rseq", "set_robust_list", "sigaltstack", "rt_sigaction",
    "rt_sigprocmask", "rt_sigpending", "rt_sigreturn", "sigreturn", "exit", "exit_group"};

// Sanitizers trace their own process to look for leaks.
constexpr bool is_sanitized = __has_feature(address_sanitizer) || __has_feature(thread_sanitizer);
constexpr std::array calls_of_sanitizers{"clone", "ptrace", "wait4", "prctl", "getppid", "getdents", "getrlimit"};

class Filter {
 public:
  // A call that is refused only fails. Killing would turn a change in the C library into an outage.
  Filter() : context_(seccomp_init(SCMP_ACT_ERRNO(EPERM)), seccomp_release) {}

  void allow(const char* name, const std::vector<scmp_arg_cmp>& tests = {}, uint32_t action = SCMP_ACT_ALLOW) {
    if (const int number = seccomp_syscall_resolve_name(name); number >= 0) {
      is_whole_ &= seccomp_rule_add_array(context_.get(), action, number, static_cast<unsigned>(tests.size()),
                                          tests.data()) == 0;
    }
  }

  bool load() const {
    if (!is_whole_) {
      throw std::runtime_error("cannot make the seccomp filter");
    }
    return seccomp_load(context_.get()) == 0;
  }

 private:
  std::unique_ptr<void, decltype(&seccomp_release)> context_;
  bool is_whole_ = true;
};

scmp_arg_cmp has_bits(unsigned argument, uint64_t mask, uint64_t bits) {
  return {argument, SCMP_CMP_MASKED_EQ, mask, bits};
}

scmp_arg_cmp equals(unsigned argument, uint32_t value) {
  return has_bits(argument, UINT32_MAX, value);
}

bool restrict_system_calls() {
  seccomp_api_set(1);  // so that it uses prctl(), which the filters that we run under allow
  Filter filter;
  for (const char* name : harmless_calls) {
    filter.allow(name);
  }
  constexpr uint64_t writing = O_ACCMODE | O_CREAT | O_TRUNC;
  filter.allow("open", {has_bits(1, writing, O_RDONLY)});
  filter.allow("openat", {has_bits(2, writing, O_RDONLY)});

  // With a Unix socket of its own, a process of root could give orders to systemd. A stream of a pair stays connected.
  filter.allow("socket", {equals(0, AF_INET)});
  filter.allow("socket", {equals(0, AF_INET6)});
  filter.allow("socket", {equals(0, AF_NETLINK), equals(2, NETLINK_ROUTE)});
  filter.allow("socket", {equals(0, AF_NETLINK), equals(2, NETLINK_NETFILTER)});
  filter.allow("socketpair", {equals(0, AF_UNIX), has_bits(1, 0xf, SOCK_STREAM)});

  for (const uint32_t request : {FIONREAD, FIONBIO, TIOCOUTQ}) {
    filter.allow("ioctl", {equals(1, request)});
  }
  for (const uint32_t command : {F_GETFD, F_SETFD, F_GETFL, F_SETFL, F_DUPFD_CLOEXEC}) {
    filter.allow("fcntl", {equals(1, command)});
    filter.allow("fcntl64", {equals(1, command)});
  }

  // Threads, and no processes. The flags of clone3 cannot be checked, and the C library then does without it.
  filter.allow("clone3", {}, SCMP_ACT_ERRNO(ENOSYS));
  filter.allow("clone", {has_bits(0, CLONE_THREAD, CLONE_THREAD)});
  filter.allow("tgkill", {equals(0, getpid())});
  filter.allow("setpriority", {equals(0, 0), equals(1, 0)});
  filter.allow("prlimit64", {equals(0, 0)});
  filter.allow("prctl", {equals(0, PR_SET_NAME)});
  if (is_sanitized) {
    for (const char* name : calls_of_sanitizers) {
      filter.allow(name);
    }
  }
  return filter.load();
}

}  // namespace

Confinement confine() {
  tzset();
  drop_capabilities();
  const bool has_landlock = restrict_files();
  return {restrict_system_calls(), has_landlock};
}

}  // namespace peregrine::privsep
