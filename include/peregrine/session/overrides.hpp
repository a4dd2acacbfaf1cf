// Where commands have made neighbors differ from the configuration: `disable`, `enable` and `drain`. Each override is
// an entry of the state file's section "neighbors", under a key such as "192.0.2.2 drain".
//
// An override of `enabled` exists only while the configuration says the opposite. So it ends once the file agrees with
// it, whether a reload or a start finds that, and the file's next change takes effect.
#pragma once

#include <map>

#include "peregrine/session/admin_control.hpp"
#include "peregrine/state/state_file.hpp"

namespace peregrine::session {

class Overrides {
 public:
  explicit Overrides(state::StateFile& file) : file_(file) {}

  // Takes up those that the last daemon left.
  void restore();

  // It stays valid until forget().
  AdminState& state_of(const config::NeighborName& name) { return states_[name]; }
  bool has_any(const config::NeighborName& name) const;
  // Of those that have any. The configuration may no longer have them.
  std::vector<config::NeighborName> names() const;

  // A permanent override stays so if it is repeated, until it is undone.
  void set_enabled(const config::Neighbor& neighbor, bool enabled, std::string_view message, state::Lifetime lifetime);
  void set_draining(const config::NeighborName& name, bool draining, state::Lifetime lifetime);

  void follow(const config::Neighbor& configured);

  // The neighbor must be gone.
  void forget(const config::NeighborName& name);

 private:
  void end_enabled(const config::NeighborName& name, AdminState& state);

  state::StateFile& file_;
  std::map<config::NeighborName, AdminState> states_;
};

}  // namespace peregrine::session
