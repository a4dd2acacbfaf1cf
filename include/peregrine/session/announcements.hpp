// What has been announced by command, by prefix, by the end of its lease, and by the connection that holds it.
//
// A prefix has one announcement for each holder, and one that nobody holds. The newest is in force. So when one of two
// controllers ends, the route of the other is still there.
#pragma once

#include <sys/types.h>

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <tuple>

#include "peregrine/net/family.hpp"
#include "peregrine/net/time.hpp"

namespace peregrine::session {

using RouteKey = std::pair<net::Family, net::Prefix>;

// A connection to the control socket. No number is used twice.
enum class HolderId : uint64_t {};
inline constexpr HolderId no_holder{};

// The prefixes that were announced together share one.
struct Announcement {
  static constexpr net::Duration longest_lease = std::chrono::days(365);

  net::Buffer attributes;  // canonical
  bool discard = false;
  bool is_permanent = false;
  HolderId holder = no_holder;
  pid_t holder_pid = 0;
  net::Duration lease{};  // zero for none
  net::Time deadline = net::never;

  bool has_same_route(const Announcement& other) const {
    return attributes == other.attributes && discard == other.discard;
  }
};

class Announcements {
 public:
  using Shared = std::shared_ptr<const Announcement>;
  using Map = std::multimap<RouteKey, Shared>;  // those of one prefix from the oldest to the newest

  const Map& all() const { return all_; }

  // Each is null if there is none.
  const Announcement* in_force(const RouteKey& key) const;
  Shared unheld(const RouteKey& key) const;

  // In place of its holder's earlier one. Returns whether it is in force.
  bool put(const RouteKey& key, Shared announcement);

  // Each returns whether there was any.
  bool erase(const RouteKey& key, HolderId holder);
  bool erase_all(const RouteKey& key);

  // Each erases one, if there is one, and returns its prefix.
  std::optional<RouteKey> take_expired(net::Time now);
  std::optional<RouteKey> take_held(HolderId holder);

  net::Time next_deadline() const { return leases_.empty() ? net::never : std::get<net::Time>(*leases_.begin()); }

 private:
  void index(const Map::value_type& entry);
  void unindex(const Map::value_type& entry);

  Map all_;
  std::set<std::tuple<net::Time, RouteKey, HolderId>> leases_;
  std::set<std::pair<HolderId, RouteKey>> held_;
};

}  // namespace peregrine::session
