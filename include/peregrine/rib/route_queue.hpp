// Holds the routes of a few UPDATEs back, and asks for all the memory that they will touch before applying them.
//
// Most UPDATEs have one or two prefixes, and each prefix is a chain of cache misses. One UPDATE at a time, those
// would be waited for in turn; here they overlap.
#pragma once

#include <vector>

#include "peregrine/rib/adj_rib_in.hpp"

namespace peregrine::rib {

class RouteQueue {
 public:
  explicit RouteQueue(const Rib& rib) : rib_(rib) {}

  // Copies them. All that is in the queue must be for one Adj-RIB-In.
  void push(const wire::Routes& routes, InstanceId instance = default_instance);
  bool is_full() const { return nlri_.size() >= enough_prefixes; }
  void clear();

  // Calls `applied(routes, rejection)` after each, in order, and empties the queue.
  template <typename Applied>
  void apply_to(AdjRibIn& adj_rib_in, Applied applied) {
    warm(vrps_for(adj_rib_in));
    const Arrival arrival = rib_.arrival_now();
    for (const Entry& entry : entries_) {
      const wire::Routes routes = routes_of(entry);
      applied(routes, adj_rib_in.apply(routes, arrival));
    }
    clear();
  }

 private:
  // What they touch still fits the nearest caches.
  static constexpr size_t enough_prefixes = 128;

  struct Entry {
    net::Family family;
    size_t first_nlri;
    size_t nlri_count;
    size_t first_byte;
    uint32_t attributes_size;
    uint32_t keys_size;  // they follow the attributes
  };

  struct Lookup {
    const Table* table;
    PrefixIndex::Key key;
    std::optional<uint32_t> cluster;
  };

  wire::Routes routes_of(const Entry& entry) const {
    return {entry.family, std::span(nlri_).subspan(entry.first_nlri, entry.nlri_count),
            bytes_.view().subspan(entry.first_byte, entry.attributes_size),
            bytes_.view().subspan(entry.first_byte + entry.attributes_size, entry.keys_size)};
  }

  // Null unless its policy will look them up.
  const net::PrefixRanges* vrps_for(const AdjRibIn& adj_rib_in) const {
    return rib_.rpki() && adj_rib_in.rules().policy.reads_rpki() ? &rib_.rpki()->vrps() : nullptr;
  }

  void warm(const net::PrefixRanges* vrps);

  const Rib& rib_;
  std::vector<Entry> entries_;
  std::vector<wire::Nlri> nlri_;
  net::Writer bytes_;
  std::vector<Lookup> lookups_;  // one for each plain prefix
  std::vector<Hash> attribute_hashes_;
  std::vector<std::pair<const Table*, PrefixId>> likely_ids_;
};

}  // namespace peregrine::rib
