// Which neighbors are established, in a file beside the control socket, so that a graceful restart waits only for them.
//
// It is not in the state file, because a session must be on record before its routes are in use, and need not be after
// a reboot. So each change is one line, such as "+192.0.2.2", that is appended at once and never synced. If a write
// fails the file is removed, and the next restart waits for every neighbor.
#pragma once

#include <filesystem>
#include <optional>
#include <set>

#include "peregrine/config/config.hpp"
#include "peregrine/transport/descriptor.hpp"

namespace peregrine::session {

class SessionRecord {
 public:
  using Names = std::set<config::NeighborName>;

  // Nothing if the file is missing or damaged.
  static std::optional<Names> read(const std::filesystem::path& control_socket);

  void move_beside(const std::filesystem::path& control_socket);
  void set(const config::NeighborName& name, bool is_established);

  // Until this, the last daemon's file stays as it is, since the kernel still has the routes of those sessions.
  void begin();
  // The sessions are about to end with the daemon. Later changes are ignored.
  void end(bool to_restart);

 private:
  enum class Phase : uint8_t { waiting, recording, ended };

  void rewrite();
  void append(const std::string& text);
  void remove();

  Phase phase_ = Phase::waiting;
  std::filesystem::path path_;
  Names established_;
  transport::Descriptor file_;
  size_t changes_ = 0;  // since it was rewritten
};

}  // namespace peregrine::session
