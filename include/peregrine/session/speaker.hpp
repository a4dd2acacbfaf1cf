// The BGP speaker: its neighbors, and the listeners that hand them connections.
#pragma once

#include <map>
#include <ranges>

#include "peregrine/session/deferral.hpp"
#include "peregrine/session/discovery.hpp"
#include "peregrine/session/listeners.hpp"
#include "peregrine/session/neighbor.hpp"
#include "peregrine/session/overrides.hpp"
#include "peregrine/session/vrf_listeners.hpp"

namespace peregrine::session {

class Speaker {
 public:
  Speaker(transport::Loop& loop, transport::Closer& closer, Routing& routing, const net::Interfaces& interfaces,
          state::StateFile& state_file, std::function<void()> catch_up_with_host);

  // The first throws std::system_error, with nothing changed, if it cannot have its sockets. The second must follow,
  // once the RIB has the new VRFs. Its first call restores the overrides, so the state file must be open.
  void listen(const config::Config& config);
  void configure(const config::Config& config);

  // RFC 4724 4.1. It must come before the first configure().
  void defer_selection(const config::Config& config, std::optional<SessionRecord::Names> were_up);
  const Deferral& deferral() const { return deferral_; }

  // For each neighbor whose BFD cannot have its sockets, why not.
  std::vector<std::string> bfd_errors() { return bfd_.errors(); }

  // Why a VRF cannot listen. Empty if it can.
  std::string listen_error(std::string_view vrf) const { return vrf_listeners_.error_of(vrf); }

  // It must be removed before it is destroyed.
  void add_observer(Observer& observer) { context_.observers.push_back(&observer); }
  void remove_observer(Observer& observer) { std::erase(context_.observers, &observer); }

  // What a neighbor that is not listed in a configuration would be under it; nothing if it would be removed.
  static std::optional<config::Neighbor> entry_in_range(const config::Config& config, const Neighbor& neighbor);

  // Stops listening, and sends every neighbor a Cease. For a restart, those that will keep our routes are sent nothing.
  void shut_down(bool to_restart);

  // `message` is an RFC 9003 shutdown communication, or empty.
  void enable(Neighbor& neighbor, state::Lifetime lifetime);
  void disable(Neighbor& neighbor, std::string_view message, state::Lifetime lifetime);
  // RFC 8326 4.2. All calls in one step of the loop are one change of the pipeline.
  void set_draining(const Neighbor& neighbor, bool draining, state::Lifetime lifetime);

  const config::Router& router() const { return context_.router; }
  const std::map<config::NeighborName, Neighbor>& neighbors() const { return neighbors_; }
  Neighbor* find(const config::NeighborName& name);
  std::ranges::subrange<std::map<config::NeighborName, Neighbor>::const_iterator> neighbors_in(
      const std::string& vrf) const;

  // What a text stands for: the default instance's neighbor with that `name`, or else an address or an interface.
  // Throws InvalidValue.
  config::NeighborName key_for(std::string_view text) const;

  uint64_t unknown_connections() const { return unknown_callers().connections(); }
  const UnknownCallers& unknown_callers() const { return context_.unknown_callers; }
  Traces& traces() { return context_.traces; }

  // An upgrade, in this order, while the loop is held. The successor is configured between the first two.
  void hand_over_setting(net::SnapshotWriter& out) const;
  void take_over_setting(net::SnapshotReader& in);
  void hand_over(advertise::Handover& handover);
  void take_over(advertise::Takeover& takeover);

  // The old process keeps the sessions up meanwhile. Its last word, which may be repeated, says what it has written
  // since, and suspends BFD.
  void keep_alive();
  void hand_over_last_word(net::SnapshotWriter& out);
  void take_over_last_word(net::SnapshotReader& in);

  void hand_over_bfd(net::SnapshotWriter& out) { bfd_.hand_over_sessions(out); }
  void resume_bfd() { bfd_.resume(); }

  // For whichever of the two has the sessions.
  void go_on();

 private:
  void on_connection(transport::Descriptor socket);

  Neighbor& put(const config::Neighbor& config);
  Neighbor* put_in_range(const config::NeighborName& name, bool was_admitted = false);
  void put_remembered_members();
  void drop_unmatched_overrides(const config::Config& config);
  void update_session_soon(const config::NeighborName& name);
  std::vector<config::NeighborName> names_for(const net::Endpoint& remote, const std::string& vrf) const;
  std::string vrf_of(const transport::Descriptor& socket) const;
  void on_discovered(const std::string& interface, const net::Address& address);
  void on_vrf_change(const rib::Vrf& vrf, rib::Vrfs::Change change);
  void follow_vrfs();
  void check_accepted_limits();
  void note_change(const config::Neighbor& neighbor);
  bool review();
  void review_changed();

  bfd::Service bfd_;
  transport::Task reviewer_;
  Deferral deferral_;
  std::vector<config::Neighbor> ranges_;
  SpeakerContext context_;
  std::map<const config::Neighbor*, size_t> range_sizes_;
  std::set<config::NeighborName> changed_;  // since the last review
  std::multimap<std::string, config::NeighborName, std::less<>> keys_by_name_;
  Overrides overrides_;
  SessionRecord record_;
  bool is_configured_ = false;
  bool was_awaiting_neighbors_ = false;
  std::map<config::NeighborName, Neighbor> neighbors_;
  Listeners listeners_;
  VrfListeners vrf_listeners_;
  std::set<std::string> changed_vrfs_;  // since the last review
  rib::Vrfs::Watch vrf_watch_;
  std::multimap<std::string, config::NeighborName> unnumbered_;  // by interface
  std::unique_ptr<Discovery> discovery_;                         // while there are unnumbered neighbors
  net::RateLimit log_limit_;
};

}  // namespace peregrine::session
