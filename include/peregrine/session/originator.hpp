// The routes that this router originates: those of the configuration, and over them those announced by command.
#pragma once

#include <map>
#include <span>

#include "peregrine/config/config.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/rib/condition_monitor.hpp"

namespace peregrine::session {

class Originator {
 public:
  using Key = std::pair<net::Family, net::Prefix>;

  // Without a monitor, the conditions of routes are not looked at.
  explicit Originator(rib::Rib& rib, rib::ConditionMonitor* conditions = nullptr)
      : rib_(rib), conditions_(conditions), adj_rib_in_(rib, {}, {}) {}

  // The first takes effect at once, and the second as part of a change of rules.
  void configure(std::span<const config::OriginatedRoute> routes);
  void reload(std::span<const config::OriginatedRoute> routes);

  void announce(const config::OriginatedRoute& route);

  // Undoes announce(). False if there was none.
  bool withdraw(const Key& key);

  void copy_announcements(const Originator& other);

  bool is_configured(const Key& key) const { return configured_.contains(key); }

 private:
  std::vector<Key> replace_configured(std::span<const config::OriginatedRoute> routes);
  bool replace_watch(const config::OriginatedRoute& route);
  void update(const Key& key);

  rib::Rib& rib_;
  rib::ConditionMonitor* conditions_;
  rib::AdjRibIn adj_rib_in_;
  std::map<Key, net::Buffer> configured_;
  std::map<Key, net::Buffer> announced_;
  std::map<Key, rib::ConditionMonitor::Watch> watches_;  // of the configured routes that have a condition
};

}  // namespace peregrine::session
