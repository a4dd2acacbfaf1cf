// The BGP speaker: its neighbors, and the listeners that hand them connections.
#pragma once

#include <map>

#include "peregrine/session/deferral.hpp"
#include "peregrine/session/discovery.hpp"
#include "peregrine/session/listeners.hpp"
#include "peregrine/session/neighbor.hpp"

namespace peregrine::session {

class Speaker {
 public:
  Speaker(transport::Loop& loop, transport::Closer& closer, Routing& routing, const net::Interfaces& interfaces,
          std::function<void()> catch_up_with_host);

  // Throws std::system_error, with nothing changed, if it cannot listen.
  void configure(const config::Config& config);

  // RFC 4724 4.1. It must come before the first configure().
  void defer_selection(const config::Config& config);
  const Deferral& deferral() const { return deferral_; }

  // For each neighbor whose BFD cannot have its sockets, why not.
  std::vector<std::string> bfd_errors() { return bfd_.errors(); }

  // It must be removed before it is destroyed.
  void add_observer(Observer& observer) { context_.observers.push_back(&observer); }
  void remove_observer(Observer& observer) { std::erase(context_.observers, &observer); }

  // What a neighbor that is not listed in a configuration would be under it; nothing if it would be removed.
  static std::optional<config::Neighbor> entry_in_range(const config::Config& config, const Neighbor& neighbor);

  // Stops listening, and sends every neighbor a Cease. For a restart, those that will keep our routes are sent nothing.
  void shut_down(bool to_restart);

  // RFC 8326 4.2, as a change of the pipeline.
  void set_draining(const config::NeighborName& name, bool draining);

  const config::Router& router() const { return context_.router; }
  const std::map<config::NeighborName, Neighbor>& neighbors() const { return neighbors_; }
  Neighbor* find(const config::NeighborName& name);

  // What a text stands for: the neighbor with that `name`, or else an address or an interface. Throws InvalidValue.
  config::NeighborName key_for(std::string_view text) const;

  uint64_t unknown_connections() const { return unknown_connections_; }

 private:
  void on_connection(transport::Descriptor socket);

  Neighbor& put(const config::Neighbor& config);
  void update_session_soon(const config::NeighborName& name);
  std::vector<config::NeighborName> names_for(const net::Endpoint& remote) const;
  void check_accepted_limits();
  void note_change(const config::Neighbor& neighbor);
  bool review();

  bfd::Service bfd_;
  transport::Task reviewer_;
  Deferral deferral_;
  std::vector<config::Neighbor> ranges_;
  SpeakerContext context_;
  std::map<const config::Neighbor*, size_t> range_sizes_;
  std::set<config::NeighborName> changed_in_ranges_;
  std::multimap<std::string, config::NeighborName, std::less<>> keys_by_name_;
  std::map<config::NeighborName, AdminState> admin_state_;
  std::map<config::NeighborName, Neighbor> neighbors_;
  Listeners listeners_;
  std::unique_ptr<Discovery> discovery_;  // while there are unnumbered neighbors
  uint64_t unknown_connections_ = 0;
  net::RateLimit log_limit_;
};

}  // namespace peregrine::session
