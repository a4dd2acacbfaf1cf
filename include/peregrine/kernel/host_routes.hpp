// Other programs' routes, by prefix. Prefixes with equal routes share one list of them, so a prefix costs its place in
// the index and four bytes.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <span>

#include <boost/unordered/unordered_flat_set.hpp>

#include "peregrine/kernel/entries.hpp"
#include "peregrine/rib/prefix_index.hpp"

namespace peregrine::kernel {

// The routes that an IPv4 dump may have skipped without saying so. It finds its place among the routes of one network
// address by counting, so one that is removed meanwhile can hide another (fn_trie_dump_leaf in net/ipv4/fib_trie.c).
class DumpGaps {
 public:
  void note_removal(const net::Prefix& prefix) {
    if (prefix.address().is_v4()) {
      addresses_.insert(prefix.address().v4_bits());
    }
  }
  bool may_contain(const net::Prefix& prefix) const {
    return prefix.address().is_v4() && addresses_.contains(prefix.address().v4_bits());
  }

 private:
  boost::unordered_flat_set<uint32_t> addresses_;
};

class HostRoutes {
 public:
  explicit HostRoutes(rib::PagePool& pool);

  // By table and metric, and otherwise in the kernel's order. Valid until the next change.
  std::span<const Route> at(const net::Prefix& prefix) const;
  size_t prefix_count() const { return prefix_count_; }
  // Appends the prefixes of up to `count` IDs from `first`. False if there is no ID after those.
  bool list_prefixes(size_t first, size_t count, std::vector<net::Prefix>& into) const;

  bool uses_link(uint32_t index) const { return link_uses_.contains(index); }
  bool has_dead_gateway_on(uint32_t index) const { return dead_link_uses_.contains(index); }
  bool uses_object(uint32_t id) const { return object_uses_.contains(id); }
  bool has_protocol(uint8_t protocol) const { return protocol_uses_.contains(protocol); }

  // Takes a notification. False if it does not say which route is meant.
  bool apply(Verb verb, const PrefixRoute& entry);

  // A scan collects a dump beside the routes in use. Notifications that come meanwhile may be newer than it.
  void begin_scan();
  void take_dumped(const PrefixRoute& entry);
  void abandon_scan();
  // Puts the dump in use. An interrupted one, by IP version, may have gaps. False if another scan is needed.
  bool finish_scan(const std::array<bool, 2>& is_interrupted, const DumpGaps& gaps);

  void mark_changed(const net::Prefix& prefix);
  void mark_changed_if(const std::function<bool(const Route&)>& is_concerned);
  bool has_changes() const;
  std::vector<net::Prefix> take_changes(size_t most);

 private:
  enum class ListId : uint32_t {};
  static constexpr ListId no_routes{0};
  using Lists = std::map<std::vector<Route>, ListId>;
  using Uses = std::map<uint32_t, size_t>;

  struct List {
    Lists::const_iterator entry;
    size_t references = 0;
  };

  struct Table {
    Table(rib::PagePool& pool, net::IpVersion version) : prefixes(pool, version), lists(pool) {}

    rib::PrefixIndex prefixes;
    rib::PagedArray<ListId> lists;  // by prefix ID
    std::vector<ListId> dumped;     // the same, during a scan
    rib::PrefixBitmap changed;
    rib::PrefixBitmap missing;  // has a route that the last dump lacked
  };

  struct Notification {
    net::IpVersion version;
    Verb verb;
    rib::PrefixId prefix;
    ListId route;  // of one
  };

  Table& table_of(net::IpVersion version) { return tables_[static_cast<size_t>(version)]; }
  const Table& table_of(net::IpVersion version) const { return tables_[static_cast<size_t>(version)]; }
  const std::vector<Route>& routes_in(ListId id) const { return lists_[static_cast<size_t>(id)].entry->first; }
  rib::PrefixId intern(const net::Prefix& prefix);
  void assign(ListId& slot, std::vector<Route> routes);
  void release(ListId id);
  void count_uses(const std::vector<Route>& routes, bool is_added);
  bool edit(ListId& slot, Verb verb, const Route& route);
  bool fill_gaps(ListId& dumped, ListId earlier);
  void note_change(Table& table, rib::PrefixId id, ListId before);

  std::array<Table, 2> tables_;
  Lists index_;
  std::vector<List> lists_;
  std::vector<ListId> free_lists_;
  size_t prefix_count_ = 0;
  Uses link_uses_;
  Uses dead_link_uses_;
  Uses object_uses_;
  Uses protocol_uses_;
  bool is_scanning_ = false;
  std::vector<Notification> during_scan_;
};

}  // namespace peregrine::kernel
