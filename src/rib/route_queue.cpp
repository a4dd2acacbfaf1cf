#include "peregrine/rib/route_queue.hpp"

#include "peregrine/net/hot_path.hpp"

namespace peregrine::rib {

PEREGRINE_HOT_PATH void RouteQueue::push(const wire::Routes& routes, InstanceId instance) {
  const Table& table = rib_.table({instance, routes.family});
  for (const wire::Nlri& nlri : routes.nlri) {
    if (!table.has_plain_prefixes()) [[unlikely]] {
      table.prefetch_key(routes.key_of(nlri));
      continue;
    }
    Lookup& lookup = lookups_.emplace_back();
    lookup.table = &table;
    lookup.key = PrefixIndex::key_of(nlri.prefix);
  }
  if (!routes.is_withdrawal()) {
    attribute_hashes_.push_back(AttributeStore::hash_of_received(routes.attributes));
  }
  entries_.push_back({routes.family, nlri_.size(), routes.nlri.size(), bytes_.size(),
                      static_cast<uint32_t>(routes.attributes.size()), static_cast<uint32_t>(routes.keys.size())});
  nlri_.insert(nlri_.end(), routes.nlri.begin(), routes.nlri.end());
  bytes_.bytes(routes.attributes);
  bytes_.bytes(routes.keys);
}

void RouteQueue::clear() {
  entries_.clear();
  nlri_.clear();
  bytes_.clear();
  lookups_.clear();
  attribute_hashes_.clear();
}

// Each pass reads what the one before asked for, and asks for the next link of the chain. The passes do nothing else,
// since even a prefetch waits for the TLB, and only those that are close together wait at the same time.
PEREGRINE_HOT_PATH void RouteQueue::warm(const net::PrefixRanges* vrps) {
  for (const Hash hash : attribute_hashes_) {
    rib_.attributes().prefetch(hash);
  }
  for (const Lookup& lookup : lookups_) {
    lookup.table->index().prefetch(lookup.key);
  }
  if (vrps != nullptr) {
    for (const wire::Nlri& route : nlri_) {
      vrps->prefetch_index(route.prefix);
    }
    for (const wire::Nlri& route : nlri_) {
      vrps->prefetch(route.prefix);
    }
  }
  for (Lookup& lookup : lookups_) {
    lookup.cluster = lookup.table->index().guess_cluster(lookup.key);
  }
  likely_ids_.clear();
  for (const Lookup& lookup : lookups_) {
    if (const auto id = lookup.cluster ? lookup.table->index().guess(*lookup.cluster, lookup.key) : std::nullopt) {
      lookup.table->prefetch_slot(*id);
      likely_ids_.emplace_back(lookup.table, *id);
    }
  }
  for (const auto& [table, id] : likely_ids_) {
    table->prefetch_paths(id);
  }
  for (const auto& [table, id] : likely_ids_) {
    table->prefetch_best_attributes(id);
  }
}

}  // namespace peregrine::rib
