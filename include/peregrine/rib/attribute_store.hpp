// Holds each distinct set of attributes once: the canonical bytes, behind the fields that the decision reads.
//
// A set that import has changed also points to the set as it was received, so a path needs only one handle.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <optional>
#include <utility>

#include "peregrine/net/text.hpp"
#include "peregrine/rib/block_store.hpp"
#include "peregrine/rib/hash_index.hpp"
#include "peregrine/rib/next_hops.hpp"
#include "peregrine/wire/attributes.hpp"

namespace peregrine::rib {

// Equal bytes have one ID, unless they were made from different sets, or differ in their next hop's place or in
// their LocalMarks.
enum class AttributesId : uint32_t {};

// What import has decided about a route that is in no attribute, and so never leaves this router.
struct LocalMarks {
  bool discards = false;
  uint16_t weight = 0;

  bool operator==(const LocalMarks&) const = default;
};

struct AttributeSet {
  uint32_t references : 26;
  uint32_t has_aigp : 1;
  uint32_t has_weight : 1;    // it follows the ID of the received set
  uint32_t is_reflected : 1;  // it has an ORIGINATOR_ID or a CLUSTER_LIST
  uint32_t is_long_lived_stale : 1;
  uint32_t is_derived : 1;  // the ID of the received set follows the bytes
  uint32_t discards : 1;    // RFC 7999: traffic is to be dropped
  uint32_t local_pref;
  uint32_t med;
  net::Asn first_as;
  NextHopId next_hop;
  uint16_t path_length : 14;
  uint16_t origin : 2;
  uint16_t size;

  net::Bytes bytes() const { return {reinterpret_cast<const uint8_t*>(this + 1), size}; }

  uint16_t weight() const {
    uint16_t value = 0;
    if (has_weight != 0) {
      std::memcpy(&value, reinterpret_cast<const uint8_t*>(this + 1) + size + sizeof(AttributesId), sizeof value);
    }
    return value;
  }
};
static_assert(sizeof(AttributeSet) == 24);

class AttributeStore {
 public:
  // Keeps a set alive until paths have taken references of their own.
  class Reference {
   public:
    Reference(AttributeStore& store, AttributesId id) : store_(store), id_(id) { store_.retain(id_); }
    Reference(const Reference&) = delete;
    Reference& operator=(const Reference&) = delete;
    ~Reference() { store_.release(id_); }

    AttributesId id() const { return id_; }

   private:
    AttributeStore& store_;
    AttributesId id_;
  };

  explicit AttributeStore(PagePool& pool);

  Reference intern(net::Bytes canonical, const NextHopScope& scope = {}) {
    return intern(canonical, scope, std::nullopt, {});
  }

  static Hash hash_of_received(net::Bytes canonical);
  void prefetch(Hash hash) const { index_.prefetch(hash); }

  // What import made of a received set. That is the set itself if nothing changed.
  Reference derive(AttributesId received, net::Bytes canonical, LocalMarks marks, const NextHopScope& scope = {});

  AttributesId received(AttributesId id) const {
    if (const AttributeSet& set = (*this)[id]; set.is_derived != 0) {
      std::memcpy(&id, address(id) + sizeof(AttributeSet) + set.size, sizeof id);
    }
    return id;
  }

  const AttributeSet& operator[](AttributesId id) const { return *reinterpret_cast<const AttributeSet*>(address(id)); }

  const AttributeSet& as_received(AttributesId id) const { return (*this)[received(id)]; }

  void retain(AttributesId id) { ++header(id).references; }

  void release(AttributesId id) {
    if (--header(id).references == 0) {
      erase(id);
    }
  }

  size_t size() const { return blocks_.size(); }
  size_t bytes_in_use() const { return index_.bytes_in_use() + blocks_.bytes_in_use(); }

  NextHops& next_hops() { return next_hops_; }
  const NextHops& next_hops() const { return next_hops_; }
  const NextHop& next_hop_of(AttributesId id) const { return next_hops_[(*this)[id].next_hop]; }
  // RFC 4271 6.3 a. It is about what the neighbor has sent, so our own policy may set such a one.
  bool has_local_next_hop(AttributesId id) const {
    return next_hop_of(id).reachability.is_local && as_received(id).next_hop == (*this)[id].next_hop;
  }

 private:
  std::byte* address(AttributesId id) const { return blocks_[static_cast<BlockId>(id)]; }
  AttributeSet& header(AttributesId id) { return *reinterpret_cast<AttributeSet*>(address(id)); }
  Reference intern(net::Bytes canonical, const NextHopScope& scope, const std::optional<AttributesId>& received_set,
                   LocalMarks marks);

  void erase(AttributesId id);

  BlockStore blocks_;
  HashIndex index_;
  NextHops next_hops_;
};

}  // namespace peregrine::rib
