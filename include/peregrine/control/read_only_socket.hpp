// The second control socket, for monitoring. It has a server of its own, and so its own limit on clients.
#pragma once

#include <memory>
#include <optional>

#include "peregrine/config/config.hpp"
#include "peregrine/control/server.hpp"
#include "peregrine/control/socket_claim.hpp"

namespace peregrine::control {

class ReadOnlySocket {
 public:
  ReadOnlySocket(transport::Loop& loop, transport::Closer& closer, Services& services)
      : loop_(loop), closer_(closer), services_(services) {}

  // Does all that can fail, and throws std::runtime_error if it does. One of the next two must follow in any case.
  void prepare(const std::optional<config::ReadOnlySocket>& config);
  void commit();
  void abandon();

  void close();

 private:
  struct Settings {
    std::filesystem::path path;
    uint32_t group_id;
    std::filesystem::perms mode;

    std::error_code set_permissions() const;
    bool operator==(const Settings&) const = default;
  };

  transport::Loop& loop_;
  transport::Closer& closer_;
  Services& services_;
  std::optional<Settings> settings_;
  std::optional<Settings> next_settings_;
  std::unique_ptr<SocketClaim> claim_;
  std::unique_ptr<SocketClaim> next_claim_;  // if the path changes
  std::optional<Server> server_;
};

}  // namespace peregrine::control
