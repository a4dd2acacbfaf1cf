#include "netlink_owner.hpp"

#include <linux/netlink.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <vector>

#include <fmt/core.h>

#include "peregrine/net/printable.hpp"

namespace peregrine::transport {
namespace {

namespace fs = std::filesystem;

// The columns are those of netlink_native_seq_show in net/netlink/af_netlink.c. Empty if the socket has been closed.
std::string inode_of(uint32_t port) {
  std::ifstream sockets("/proc/net/netlink");
  for (std::string line; std::getline(sockets, line);) {
    std::istringstream columns(line);
    std::string ignored;
    int protocol = 0;
    uint32_t its_port = 0;
    if (columns >> ignored >> protocol >> its_port && protocol == NETLINK_ROUTE && its_port == port) {
      std::string last;
      while (columns >> last) {
      }
      return last;
    }
  }
  return {};
}

// Processes come and go meanwhile, and most are not ours to look into.
std::vector<fs::path> entries_of(const fs::path& folder) {
  std::vector<fs::path> entries;
  std::error_code error;
  for (fs::directory_iterator entry(folder, error); !error && entry != fs::directory_iterator();
       entry.increment(error)) {
    entries.push_back(entry->path());
  }
  return entries;
}

std::string process_with(const std::string& inode) {
  const fs::path wanted = "socket:[" + inode + "]";
  for (const fs::path& process : entries_of("/proc")) {
    const std::string name = process.filename();
    std::error_code ignored;
    if (name.find_first_not_of("0123456789") == std::string::npos &&
        std::ranges::any_of(entries_of(process / "fd"),
                            [&](const fs::path& each) { return fs::read_symlink(each, ignored) == wanted; })) {
      return name;
    }
  }
  return {};
}

}  // namespace

std::string find_netlink_owner(uint32_t port) {
  const std::string inode = inode_of(port);
  std::string process = inode.empty() ? "" : process_with(inode);
  // A process's first socket has its ID for a port, and the others have negative numbers (netlink_autobind, ibidem).
  if (process.empty() && static_cast<int32_t>(port) > 0) {
    process = std::to_string(port);
  }
  if (process.empty()) {
    return fmt::format("the program with netlink port {}", port);
  }
  std::string name;
  std::getline(std::ifstream(fs::path("/proc") / process / "comm"), name);
  return name.empty() ? "process " + process : fmt::format("{} (process {})", net::printable(name), process);
}

}  // namespace peregrine::transport
