// Routers of an AS each, on a fake clock, and the seeded things that happen to them.
//
// Filters look only at the prefix and its origin, and each prefix has one origin. So the shortest allowed paths are the
// only stable outcome, whatever the order of events.
#pragma once

#include <list>
#include <set>

#include "router.hpp"
#include "support/random.hpp"

namespace peregrine::test {

class Network {
 public:
  using Link = std::pair<size_t, size_t>;

  static constexpr std::chrono::seconds restart_time{10};
  static constexpr std::chrono::seconds long_lived_stale_time{10};

  Network(uint32_t seed, size_t router_count);

  // One mishap or change.
  void disturb();
  void crash(size_t number, net::Duration outage);

  // Unless it is down or reloading. With a neighbor, the new release decides otherwise what to send to that one.
  void upgrade(size_t number, std::optional<size_t> neighbor = {});
  // Runs everything once, and moves the clock on. True if any route has moved.
  bool tick(net::Duration time);
  // Ends every stall and outage. Partitions stay.
  void recover();

  size_t size() const { return setups_.size(); }
  Router& router(size_t number) { return *routers_[number]; }
  const RouterSetup& setup(size_t number) const { return setups_[number]; }
  const std::vector<net::Prefix>& prefixes() const { return prefixes_; }
  bool is_cut(size_t first, size_t second) const { return cut_.contains(std::minmax(first, second)); }
  // By the policies at both ends, as the test has written them and not as the daemon reads them.
  bool passes(size_t from, size_t to, const net::Prefix& prefix, size_t origin) const;

 private:
  struct Filter {
    std::optional<unsigned> unsent_length;
    bool validates = false;
  };

  void connect(size_t first, size_t second);
  void boot(size_t number);
  void change_filter(size_t number, size_t neighbor);
  void change_rpki(size_t number);
  void move_prefix();
  void partition();
  void reload(size_t number);
  void carry(const std::shared_ptr<Wire>& wire);

  Random random_;
  net::Time now_{std::chrono::hours(1)};
  std::vector<net::Prefix> prefixes_;
  std::vector<RouterSetup> setups_;
  std::map<Link, Filter> filters_;  // by the router and its neighbor
  std::vector<std::map<net::Prefix, size_t>> authorized_origins_;
  std::set<Link> cut_;
  std::list<std::shared_ptr<Wire>> wires_;
  std::vector<net::Time> stalled_until_;
  std::vector<std::unique_ptr<Router>> routers_;  // null while one is down
};

}  // namespace peregrine::test
