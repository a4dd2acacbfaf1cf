// The one program plays the parent, the routing process and its successor. This is where it finds out which.
#pragma once

#include <csignal>
#include <filesystem>

#include "peregrine/privsep/confinement.hpp"
#include "peregrine/transport/channel.hpp"

namespace peregrine::privsep {

// The first byte of each frame that a successor sends back. The parent sends the last for one that has died.
enum class Progress : uint8_t {
  prepared = 1,  // it has the configuration, and has read the host
  ready = 2,     // it has the routes
  armed = 3,     // it has the last word on the sockets
  failed = 4,    // the reason follows
};

// Those that a routing process answers. They stay blocked, and are read from a descriptor.
sigset_t daemon_signals();

struct RoutingProcess {
  Confinement confinement;
  transport::Channel predecessor;  // only for a successor
};

// It must come before any thread. It returns only in a routing process, which is then confined and attached to its
// parent, and has the daemon's signals blocked. Throws std::runtime_error.
RoutingProcess take_role(char** arguments, const std::filesystem::path& config_path);

}  // namespace peregrine::privsep
