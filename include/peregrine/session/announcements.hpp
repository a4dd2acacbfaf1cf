// What has been announced by command, by prefix, by the end of its lease, and by the connection that holds it.
//
// A prefix has one announcement for each holder, and one that nobody holds. The newest is in force. So when one of two
// controllers ends, the route of the other is still there. All that is said of prefixes holds for other keys.
#pragma once

#include <sys/types.h>

#include <array>
#include <memory>
#include <optional>
#include <set>
#include <span>
#include <tuple>
#include <vector>

#include <boost/container/small_vector.hpp>
#include <boost/unordered/unordered_flat_map.hpp>

#include "peregrine/net/labels.hpp"
#include "peregrine/net/route_key.hpp"
#include "peregrine/net/time.hpp"

namespace peregrine::session {

using net::RouteKey;

// A connection to the control socket. No number is used twice.
enum class HolderId : uint64_t {};
inline constexpr HolderId no_holder{};

// The prefixes that were announced together share one.
struct Announcement {
  static constexpr net::Duration longest_lease = std::chrono::days(365);

  net::Buffer attributes;  // canonical
  net::LabelStack labels;
  bool discard = false;
  bool is_permanent = false;
  HolderId holder = no_holder;
  pid_t holder_pid = 0;
  net::Duration lease{};  // zero for none
  net::Time deadline = net::never;

  bool has_same_route(const Announcement& other) const {
    return attributes == other.attributes && labels == other.labels && discard == other.discard;
  }
};

class Announcements {
 public:
  using Shared = std::shared_ptr<const Announcement>;

  // The prefixes that had announcements when it began, in order. It can be followed while they come and go.
  class Walk {
   public:
    explicit Walk(const Announcements& announcements);

    bool is_finished() const { return heap_.empty(); }
    RouteKey next();

   private:
    std::vector<RouteKey> heap_;  // since sorting them at once would hold up the loop
  };

  size_t size() const { return size_; }

  // From the oldest to the newest. Valid until the next change.
  std::span<const Shared> of(const RouteKey& key) const;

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

  std::set<RouteKey> held_keys() const;
  net::Time next_deadline() const { return leases_.empty() ? net::never : std::get<net::Time>(*leases_.begin()); }

 private:
  // A type of its own, since Boost 1.81 would find net::prefetch() by way of a RouteKey and confuse it with its own.
  struct Key {
    RouteKey route;

    bool operator==(const Key&) const = default;
  };
  struct KeyHash {
    size_t operator()(const Key& key) const;
  };
  using Shard = boost::unordered_flat_map<Key, boost::container::small_vector<Shared, 1>, KeyHash>;

  size_t shard_number(const RouteKey& key) const { return KeyHash()({key}) % shards_.size(); }
  void index(const RouteKey& key, const Announcement& announcement);
  void unindex(const RouteKey& key, const Announcement& announcement);

  std::array<Shard, 64> shards_;  // so that growing one is a short step
  size_t size_ = 0;
  std::set<std::tuple<net::Time, RouteKey, HolderId>> leases_;
  std::set<std::pair<HolderId, RouteKey>> held_;
};

}  // namespace peregrine::session
