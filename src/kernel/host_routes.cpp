#include "peregrine/kernel/host_routes.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::kernel {

namespace {

auto conflicts_of(const Route& route) {
  return [place = TableAndMetric{route.table, route.metric}](const Route& other) { return other.is_beside(place); };
}

}  // namespace

HostRoutes::HostRoutes(rib::PagePool& pool)
    : tables_{Table(pool, net::IpVersion::v4), Table(pool, net::IpVersion::v6)},
      index_{{{}, no_routes}},
      lists_{{index_.begin()}} {}

std::span<const Route> HostRoutes::at(const net::Prefix& prefix) const {
  const Table& table = table_of(prefix.version());
  const auto id = table.prefixes.find(prefix);
  return routes_in(id ? table.lists[index_of(*id)] : no_routes);
}

bool HostRoutes::list_prefixes(size_t first, size_t count, std::vector<net::Prefix>& into) const {
  bool has_more = false;
  for (const Table& table : tables_) {
    for (size_t index = first; index < std::min(first + count, table.lists.size()); ++index) {
      if (table.lists[index] != no_routes) {
        into.push_back(table.prefixes.prefix(static_cast<rib::PrefixId>(index)));
      }
    }
    has_more |= first + count < table.lists.size();
  }
  return has_more;
}

bool HostRoutes::apply(Verb verb, const PrefixRoute& entry) {
  Table& table = table_of(entry.prefix.version());
  const rib::PrefixId id = intern(entry.prefix);
  if (is_scanning_) {
    during_scan_.push_back({entry.prefix.version(), verb, id, no_routes});
    assign(during_scan_.back().route, {entry.route});
  }
  const ListId before = table.lists[index_of(id)];
  const bool is_clear = edit(table.lists[index_of(id)], verb, entry.route);
  note_change(table, id, before);
  return is_clear;
}

// Among routes of one metric, and the gateways of one IPv6 route, a notification does not say which is meant
// (fib_table_insert in net/ipv4/fib_trie.c, rt6_fill_node in net/ipv6/route.c).
bool HostRoutes::edit(ListId& slot, Verb verb, const Route& route) {
  std::vector<Route> routes = routes_in(slot);
  const auto same = std::ranges::find(routes, route);
  const auto conflicts = std::ranges::count_if(routes, conflicts_of(route));
  bool is_clear = same != routes.end() || conflicts == 0;
  if (verb == Verb::remove && same != routes.end()) {
    routes.erase(same);
  } else if (verb == Verb::replace && conflicts > 0) {
    is_clear = conflicts == 1;
    *std::ranges::find_if(routes, conflicts_of(route)) = route;
  } else if (verb != Verb::remove && same == routes.end()) {
    const auto order = [](const Route& each) { return std::pair(each.table, each.metric); };
    routes.insert(std::ranges::upper_bound(routes, order(route), {}, order), route);
  }
  assign(slot, std::move(routes));
  return is_clear;
}

void HostRoutes::begin_scan() {
  is_scanning_ = true;
  for (Table& table : tables_) {
    table.dumped.resize(table.lists.size());
  }
}

void HostRoutes::take_dumped(const PrefixRoute& entry) {
  const rib::PrefixId id = intern(entry.prefix);
  edit(table_of(entry.prefix.version()).dumped[index_of(id)], Verb::add, entry.route);
}

bool HostRoutes::finish_scan(const std::array<bool, 2>& is_interrupted, const DumpGaps& gaps) {
  bool is_sure = true;
  for (const auto& [version, verb, id, route] : during_scan_) {
    is_sure &= edit(table_of(version).dumped[index_of(id)], verb, routes_in(route).front());
  }
  for (size_t version = 0; version < tables_.size(); ++version) {
    Table& table = tables_[version];
    const rib::PrefixBitmap missing_before = std::exchange(table.missing, {});
    for (size_t index = 0; index < table.dumped.size(); ++index) {
      const auto id = static_cast<rib::PrefixId>(index);
      ListId& dumped = table.dumped[index];
      // Routes can go in silence, so one that two interrupted dumps in a row lack is gone.
      if (dumped != table.lists[index] && (is_interrupted[version] || gaps.may_contain(table.prefixes.prefix(id))) &&
          !missing_before.contains(id) && fill_gaps(dumped, table.lists[index])) {
        table.missing.insert(id);
        is_sure = false;
      }
      if (dumped != table.lists[index]) {
        std::swap(dumped, table.lists[index]);
        note_change(table, id, dumped);
      }
    }
  }
  abandon_scan();
  return is_sure;
}

// True if there were any.
bool HostRoutes::fill_gaps(ListId& dumped, ListId earlier) {
  bool has_gaps = false;
  for (const Route& route : routes_in(earlier)) {
    if (std::ranges::none_of(routes_in(dumped), conflicts_of(route))) {
      edit(dumped, Verb::add, route);
      has_gaps = true;
    }
  }
  return has_gaps;
}

void HostRoutes::abandon_scan() {
  is_scanning_ = false;
  for (const Notification& notification : std::exchange(during_scan_, {})) {
    release(notification.route);
    table_of(notification.version).changed.insert(notification.prefix);  // which frees its ID, if it has no route
  }
  for (Table& table : tables_) {
    for (const ListId list : std::exchange(table.dumped, {})) {
      release(list);
    }
  }
}

void HostRoutes::note_change(Table& table, rib::PrefixId id, ListId before) {
  prefix_count_ += table.lists[index_of(id)] != no_routes ? 1 : 0;
  prefix_count_ -= before != no_routes ? 1 : 0;
  table.changed.insert(id);
}

void HostRoutes::mark_changed(const net::Prefix& prefix) {
  Table& table = table_of(prefix.version());
  if (const auto id = table.prefixes.find(prefix)) {
    table.changed.insert(*id);
  }
}

void HostRoutes::mark_changed_if(const std::function<bool(const Route&)>& is_concerned) {
  std::vector<bool> concerned(lists_.size());
  for (const auto& [routes, id] : index_) {
    concerned[static_cast<size_t>(id)] = std::ranges::any_of(routes, is_concerned);
  }
  for (Table& table : tables_) {
    for (size_t index = 0; index < table.lists.size(); ++index) {
      if (concerned[static_cast<size_t>(table.lists[index])]) {
        table.changed.insert(static_cast<rib::PrefixId>(index));
      }
    }
  }
}

bool HostRoutes::has_changes() const {
  return std::ranges::any_of(tables_, [](const Table& table) { return !table.changed.empty(); });
}

std::vector<net::Prefix> HostRoutes::take_changes(size_t most) {
  std::vector<net::Prefix> changes;
  for (Table& table : tables_) {
    for (size_t left = most; left > 0 && !table.changed.empty(); --left) {
      const rib::PrefixId id = table.changed.take_lowest();
      changes.push_back(table.prefixes.prefix(id));
      const bool is_in_scan = is_scanning_ && (!during_scan_.empty() || table.dumped[index_of(id)] != no_routes);
      if (table.lists[index_of(id)] == no_routes && !is_in_scan) {
        table.prefixes.erase(id);
        table.missing.erase(id);
      }
    }
  }
  return changes;
}

rib::PrefixId HostRoutes::intern(const net::Prefix& prefix) {
  Table& table = table_of(prefix.version());
  const rib::PrefixId id = table.prefixes.intern(prefix);
  table.lists.grow_to(table.prefixes.id_limit());
  table.dumped.resize(is_scanning_ ? table.lists.size() : 0);
  return id;
}

void HostRoutes::assign(ListId& slot, std::vector<Route> routes) {
  const auto [entry, is_new] = index_.try_emplace(std::move(routes));
  if (is_new) {
    if (free_lists_.empty()) {
      free_lists_.push_back(static_cast<ListId>(lists_.size()));
      lists_.emplace_back();
    }
    entry->second = free_lists_.back();
    free_lists_.pop_back();
    lists_[static_cast<size_t>(entry->second)] = {entry};
    count_uses(entry->first, true);
  }
  ++lists_[static_cast<size_t>(entry->second)].references;
  release(std::exchange(slot, entry->second));
}

void HostRoutes::release(ListId id) {
  if (List& list = lists_[static_cast<size_t>(id)]; id != no_routes && --list.references == 0) {
    count_uses(list.entry->first, false);
    index_.erase(list.entry);
    free_lists_.push_back(id);
  }
}

void HostRoutes::count_uses(const std::vector<Route>& routes, bool is_added) {
  const auto count = [is_added](Uses& uses, uint32_t key) {
    if (is_added) {
      ++uses[key];
    } else if (--uses[key] == 0) {
      uses.erase(key);
    }
  };
  for (const Route& route : routes) {
    count(protocol_uses_, route.protocol);
    count(object_uses_, route.object);
    for (const rib::Gateway& gateway : route.gateways) {
      count(link_uses_, gateway.interface);
    }
    for (const rib::Gateway& gateway : route.dead_gateways) {
      count(dead_link_uses_, gateway.interface);
    }
  }
}

}  // namespace peregrine::kernel
