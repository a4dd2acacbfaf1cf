// The new process's side of an upgrade: where it reads the snapshot, and says how far it has come. Its calls block.
#pragma once

#include <filesystem>
#include <memory>

#include "peregrine/config/config.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/privsep/roles.hpp"

namespace peregrine::daemon {

void write_snapshot_header(net::SnapshotWriter& out, net::Time base);

class Predecessor {
 public:
  explicit Predecessor(transport::Channel channel);

  // First it checks the configuration file, since the next start would need it. Then it reads the header.
  void meet(const std::filesystem::path& config_path);

  // The file as it is now, once.
  std::unique_ptr<config::Config> take_file() { return std::move(file_); }
  const std::string& version() const { return version_; }
  uint32_t netlink_port() const { return netlink_port_; }

  net::SnapshotReader& in() { return in_; }
  void tell(privsep::Progress progress, std::string_view text = {}) const;

  // Waits until either the parent has made this process the daemon, or there is another last word to read.
  bool has_handed_over();

 private:
  net::Bytes next_chunk(std::deque<int>& descriptors);

  transport::Channel channel_;
  transport::Channel::Frame frame_;
  net::SnapshotReader in_;
  std::unique_ptr<config::Config> file_;
  std::string version_;
  uint32_t netlink_port_ = 0;
};

}  // namespace peregrine::daemon
