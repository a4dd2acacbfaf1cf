// The parts of the daemon that commands look at and act on.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "peregrine/config/added_neighbors.hpp"
#include "peregrine/net/time.hpp"
#include "peregrine/privsep/confinement.hpp"
#include "peregrine/rib/reader.hpp"

namespace peregrine::advertise {
class Advertiser;
}
namespace peregrine::bgmp {
class Service;
}
namespace peregrine::bmp {
class Stations;
}

namespace peregrine::evpn {
class Vtep;
}

namespace peregrine::plan {
class Planner;
}

namespace peregrine::kernel {
class Kernel;
class Lfib;
}  // namespace peregrine::kernel
namespace peregrine::rib {
class Leaker;
}
namespace peregrine::nftables {
class Enforcer;
}
namespace peregrine::rtr {
class Validator;
}

namespace peregrine::mrt {
class Dumper;
class Loader;
class MessageLog;
}  // namespace peregrine::mrt

namespace peregrine::session {
class OwnRoutes;
class Speaker;
}  // namespace peregrine::session

namespace peregrine::state {
class StateFile;
}

namespace peregrine::transport {
class Loop;
}

namespace peregrine::control {

struct ReloadResult {
  bool finished = false;
  std::vector<std::string> errors;
  std::vector<std::string> warnings;
};

// Each throws InvalidValue to refuse.
class Reloads {
 public:
  virtual ~Reloads() = default;

  // With a time, it is undone by then unless it is confirmed.
  //
  // A guard is shown the configuration that has been read, and answers once, in its own time. That very configuration
  // is applied if it has no objections, and no other reload comes between.
  using Verdict = std::function<void(std::vector<std::string> objections)>;
  using Guard = std::function<void(std::shared_ptr<const config::Config>, Verdict)>;
  virtual std::shared_ptr<const ReloadResult> request(std::optional<net::Duration> confirm_within, Guard guard) = 0;

  // Changes which neighbors are added to the files as they were last read. `change` is called when the reloads before
  // it are done, and throws InvalidValue to refuse.
  using Amendment = std::function<void(config::AddedNeighbors&)>;
  virtual std::shared_ptr<const ReloadResult> amend(Amendment change) = 0;

  virtual void confirm() = 0;
  virtual std::shared_ptr<const ReloadResult> roll_back() = 0;

  // `never` unless a reload awaits confirmation.
  virtual net::Time rollback_at() const = 0;

  // Why the last reload was refused. Empty if it was applied, or if there has been none.
  virtual const std::vector<std::string>& last_errors() const = 0;
};

struct UpgradeResult {
  bool finished = false;
  std::string error;
  std::vector<std::string> warnings;
  std::string earlier_version;
  size_t sessions = 0;
  size_t routes = 0;
  size_t changed_routes = 0;
  net::Clock::duration pause{};
};

class Upgrades {
 public:
  virtual ~Upgrades() = default;

  // A request that comes during another shares its result. Throws InvalidValue to refuse.
  virtual std::shared_ptr<const UpgradeResult> request(net::Duration timeout) = 0;

  // Null if there has been none.
  virtual std::shared_ptr<const UpgradeResult> latest() const = 0;
};

struct Services {
  const config::Config& config;
  const transport::Loop& loop;
  rib::Reader rib;
  advertise::Advertiser& advertiser;
  session::Speaker& speaker;
  session::OwnRoutes& own_routes;
  mrt::Loader& loader;
  const rtr::Validator& validator;
  kernel::Kernel& kernel;
  Reloads& reloads;
  plan::Planner& planner;
  const bmp::Stations& stations;
  mrt::Dumper& dumper;
  const mrt::MessageLog& message_log;
  bgmp::Service& bgmp;
  state::StateFile& state;
  nftables::Enforcer& flowspec;
  const kernel::Lfib& lfib;
  const rib::Leaker& leaker;
  evpn::Vtep& vtep;
  Upgrades& upgrades;
  privsep::Confinement confinement;
  net::Time started = net::Clock::now();
};

}  // namespace peregrine::control
