// Each test confines a process of its own, which then tries what a routing process must not be able to do.
#include "peregrine/privsep/confinement.hpp"

#include <fcntl.h>
#include <linux/netlink.h>
#include <netinet/in.h>
#include <sched.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <fstream>
#include <functional>

#include <gtest/gtest.h>

namespace peregrine::privsep {
namespace {

constexpr int lacks_landlock = 255;

// The errno of an attempt that returns a negative number, or else zero.
int error_when_confined(const std::function<long()>& attempt, bool needs_landlock = false) {
  const pid_t child = fork();
  if (child == 0) {
    const Confinement confinement = confine();
    if (needs_landlock && !confinement.has_landlock) {
      _exit(lacks_landlock);
    }
    _exit(attempt() < 0 ? errno : 0);
  }
  int status = 0;
  waitpid(child, &status, 0);
  return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

class Confined : public testing::Test {
 protected:
  void SetUp() override { std::ofstream(path) << "secret"; }
  void TearDown() override { unlink(file); }

  std::string path = testing::TempDir() + "confined-" + std::to_string(getpid());
  const char* file = path.c_str();
};

TEST_F(Confined, HasNoCapabilitiesAndAFilter) {
  const auto has_all_lines = [] {
    std::ifstream status("/proc/self/status");
    long found = 0;
    for (std::string line; std::getline(status, line);) {
      for (const std::string_view wanted :
           {"CapInh:\t0000000000000000", "CapPrm:\t0000000000000000", "CapEff:\t0000000000000000",
            "CapAmb:\t0000000000000000", "NoNewPrivs:\t1", "Seccomp:\t2"}) {
        found += line == wanted ? 1 : 0;
      }
    }
    errno = EINVAL;
    return found - 6;
  };
  EXPECT_EQ(error_when_confined(has_all_lines), 0);
}

TEST_F(Confined, CannotChangeAFile) {
  const std::string other = path + ".other";
  EXPECT_EQ(error_when_confined([&] { return open(file, O_WRONLY); }), EPERM);
  EXPECT_EQ(error_when_confined([&] { return open(file, O_RDONLY | O_TRUNC); }), EPERM);
  EXPECT_EQ(error_when_confined([&] { return open(other.c_str(), O_RDONLY | O_CREAT, 0600); }), EPERM);
  EXPECT_EQ(error_when_confined([&] { return truncate(file, 0); }), EPERM);
  EXPECT_EQ(error_when_confined([&] { return chmod(file, 04755); }), EPERM);
  EXPECT_EQ(error_when_confined([&] { return rename(file, other.c_str()); }), EPERM);
  EXPECT_EQ(error_when_confined([&] { return symlink(file, other.c_str()); }), EPERM);
  EXPECT_EQ(error_when_confined([&] { return unlink(file); }), EPERM);
}

TEST_F(Confined, CannotReadAFileWithLandlock) {
  const int error = error_when_confined([&] { return open(file, O_RDONLY); }, true);
  if (error == lacks_landlock) {
    GTEST_SKIP() << "this kernel has no Landlock";
  }
  EXPECT_EQ(error, EACCES);
}

TEST_F(Confined, CannotRunOrTouchAnotherProcess) {
  const pid_t outside = getpid();
  EXPECT_EQ(error_when_confined([] { return execl("/bin/true", "true", nullptr); }), EPERM);
  EXPECT_EQ(error_when_confined([&] { return kill(outside, 0); }), EPERM);
  EXPECT_EQ(error_when_confined([&] { return tgkill(outside, outside, 0); }), EPERM);
  EXPECT_EQ(error_when_confined([] { return unshare(CLONE_NEWUSER); }), EPERM);
}

TEST_F(Confined, HasOnlyTheSocketsThatItNeeds) {
  EXPECT_EQ(error_when_confined([] { return socket(AF_UNIX, SOCK_STREAM, 0); }), EPERM);
  EXPECT_EQ(error_when_confined([] { return socketpair(AF_UNIX, SOCK_DGRAM, 0, std::array<int, 2>().data()); }), EPERM);
  EXPECT_EQ(error_when_confined([] { return socket(AF_PACKET, SOCK_DGRAM, 0); }), EPERM);
  EXPECT_EQ(error_when_confined([] { return socket(AF_INET, SOCK_RAW, IPPROTO_TCP); }), EPERM);
  EXPECT_EQ(error_when_confined([] { return socket(AF_NETLINK, SOCK_RAW, NETLINK_XFRM); }), EPERM);
  EXPECT_EQ(error_when_confined([] { return socket(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE); }), 0);
  EXPECT_EQ(error_when_confined([] { return socket(AF_INET, SOCK_STREAM, 0); }), 0);
}

}  // namespace
}  // namespace peregrine::privsep
