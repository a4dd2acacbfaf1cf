// The announcements that nobody holds, as a section of the state file:
//
//   "203.0.113.0/24 ipv4-unicast": {"route": {"origin": "igp", "med": "5", "discard": true},
//                                   "configured": {"origin": "igp"}, "lease_ms": 30000, "expires_at_ms": 1800000000000}
//
// A VRF's are in a section of their own, such as "announcements@red".
// `configured` is the entry of `originate` that the announcement stands in for, so that a start notices an edit as a
// reload would. A lease ends by the wall clock, since it goes on while no daemon runs.
#pragma once

#include <boost/json/object.hpp>

#include "peregrine/session/originator.hpp"
#include "peregrine/state/state_file.hpp"

namespace peregrine::session {

// With the keys of an `originate` entry. Targets and a rule's actions are among the extended communities.
boost::json::object route_as_keys(const Announcement& announcement);
boost::json::object route_as_keys(const config::OriginatedRoute& entry);

class AnnouncementStore {
 public:
  AnnouncementStore(state::StateFile& state, Originator& originator) : state_(state), originator_(originator) {}

  // The originator must have its configuration.
  void restore();

  // Makes the prefix's entry what the originator has now.
  void update(const RouteKey& key);

 private:
  std::string section() const;
  void restore_entry(std::string_view name, const boost::json::object& value, state::Lifetime lifetime);

  state::StateFile& state_;
  Originator& originator_;

  // The prefixes of a batch have few announcements between them.
  Announcements::Shared last_;
  boost::json::object last_value_;
};

}  // namespace peregrine::session
