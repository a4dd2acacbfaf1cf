#include "peregrine/rib/attribute_store.hpp"

#include <algorithm>
#include <cstring>

#include "peregrine/wire/aigp.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::rib {
namespace {

AttributeSet summarize(net::Bytes canonical, const NextHopScope& scope, NextHops& next_hops) {
  using wire::AttributeCode;
  AttributeSet set{.local_pref = wire::default_local_pref, .size = static_cast<uint16_t>(canonical.size())};
  set.next_hop = scope ? scope->given : no_next_hop;
  for (net::Reader reader(canonical); !reader.empty();) {
    const wire::Attribute attribute = wire::Attribute::read(reader);
    if (attribute.code == AttributeCode::origin) {
      set.origin = attribute.value[0] & 0x3;
    } else if (attribute.code == AttributeCode::as_path) {
      set.path_length = wire::path_length(attribute.value) & 0x3fff;  // no set is large enough for more
      set.first_as = wire::first_as(attribute.value);
    } else if (attribute.code == AttributeCode::next_hop && scope && scope->given == no_next_hop) {
      set.next_hop = next_hops.intern(attribute.value, *scope);
    } else if (attribute.code == AttributeCode::communities) {
      set.is_long_lived_stale = wire::has_community(attribute.value, wire::community::llgr_stale) ? 1 : 0;
    } else if (attribute.code == AttributeCode::med) {
      set.med = net::Reader(attribute.value).u32();
    } else if (attribute.code == AttributeCode::local_pref) {
      set.local_pref = net::Reader(attribute.value).u32();
    } else if (attribute.code == AttributeCode::originator_id || attribute.code == AttributeCode::cluster_list) {
      set.is_reflected = 1;
    } else if (attribute.code == AttributeCode::aigp) {
      set.has_aigp = wire::aigp_metric(attribute.value) ? 1 : 0;
    }
  }
  return set;
}

// A million leaked routes may have the same bytes, and each a label of its own.
Hash hash_set(net::Bytes canonical, std::optional<AttributesId> received, NextHopId given = no_next_hop) {
  const uint64_t seed = received ? 1 + static_cast<uint64_t>(*received) : 0;
  return hash_of(net::digest(canonical, seed + (static_cast<uint64_t>(given) << 32)));
}

size_t stored_size(const AttributeSet& set) {
  return sizeof(AttributeSet) + set.size + (set.is_derived != 0 ? sizeof(AttributesId) : 0) +
         (set.has_weight != 0 ? sizeof(uint16_t) : 0);
}

}  // namespace

AttributeStore::AttributeStore(PagePool& pool) : blocks_(pool), index_(pool) {
  static_assert(sizeof(AttributeSet) + wire::max_canonical_size <= page_size);
}

Hash AttributeStore::hash_of_received(net::Bytes canonical) {
  return hash_set(canonical, std::nullopt);
}

AttributeStore::Reference AttributeStore::derive(AttributesId received, net::Bytes canonical, LocalMarks marks,
                                                 const NextHopScope& scope) {
  const net::Bytes before = (*this)[received].bytes();
  if (marks == LocalMarks() && (canonical.data() == before.data() || std::ranges::equal(canonical, before))) {
    return {*this, received};
  }
  // No next hop is needed to discard.
  return intern(canonical, marks.discards ? NextHopScope() : scope, received, marks);
}

AttributeStore::Reference AttributeStore::intern(net::Bytes canonical, const NextHopScope& scope,
                                                 const std::optional<AttributesId>& received_set, LocalMarks marks) {
  assert(!canonical.empty() && canonical.size() <= wire::max_canonical_size);
  const Hash hash = hash_set(canonical, received_set, scope ? scope->given : no_next_hop);
  index_.prefetch(hash);
  AttributeSet summary = summarize(canonical, scope, next_hops_);  // while the index is on its way from memory
  summary.is_derived = received_set ? 1 : 0;
  summary.discards = marks.discards ? 1 : 0;
  summary.has_weight = marks.weight != 0 ? 1 : 0;
  const auto known = index_.find(hash, [&](uint32_t handle) {
    const AttributesId id{handle};
    const AttributeSet& set = (*this)[id];
    return std::ranges::equal(set.bytes(), canonical) && set.is_derived == summary.is_derived &&
           set.discards == summary.discards && set.weight() == marks.weight && set.next_hop == summary.next_hop &&
           received(id) == received_set.value_or(id);
  });
  if (known) {
    return {*this, AttributesId{*known}};
  }
  const auto id = static_cast<AttributesId>(blocks_.allocate(stored_size(summary)));
  new (address(id)) AttributeSet(summary);
  std::memcpy(address(id) + sizeof(AttributeSet), canonical.data(), canonical.size());
  if (received_set) {
    std::byte* const trailer = address(id) + sizeof(AttributeSet) + canonical.size();
    std::memcpy(trailer, &*received_set, sizeof(AttributesId));
    std::memcpy(trailer + sizeof(AttributesId), &marks.weight, marks.weight != 0 ? sizeof marks.weight : 0);
    retain(*received_set);
  }
  next_hops_.retain(summary.next_hop);
  index_.insert(hash, static_cast<uint32_t>(id));
  return {*this, id};
}

void AttributeStore::erase(AttributesId id) {
  const AttributeSet& set = header(id);
  const auto received_set = set.is_derived != 0 ? std::optional(received(id)) : std::nullopt;
  const bool was_given = next_hops_[set.next_hop].key.via != NextHopKey::Via::address;
  index_.erase(hash_set(set.bytes(), received_set, was_given ? set.next_hop : no_next_hop), static_cast<uint32_t>(id));
  next_hops_.release(set.next_hop);
  blocks_.free(static_cast<BlockId>(id), stored_size(set));
  if (received_set) {
    release(*received_set);
  }
}

}  // namespace peregrine::rib
