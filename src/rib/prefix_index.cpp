#include "peregrine/rib/prefix_index.hpp"

#include <algorithm>
#include <cassert>
#include <cstring>

#include "peregrine/net/digest.hpp"
#include "peregrine/net/hot_path.hpp"

namespace peregrine::rib {

namespace {

constexpr unsigned cluster_levels = 6;
constexpr uint32_t block_mark = uint32_t{1} << 31;

bool is_block(uint32_t handle) {
  return (handle & block_mark) != 0;
}

// The default route, which would be above every cluster, is the root of the first.
[[gnu::always_inline]] inline net::Prefix root_of(const net::Prefix& prefix) {
  return {prefix.address(), (std::max(prefix.length(), 1U) - 1) / cluster_levels * cluster_levels};
}

uint32_t position_in(const net::Prefix& root, const net::Prefix& prefix) {
  __extension__ using Wide = unsigned __int128;
  const net::Address address = prefix.address();
  const auto rest = static_cast<uint64_t>((Wide{address.high} << 64 | address.low) << root.length() >> 64);
  const auto below_root = static_cast<uint32_t>(rest >> (64 - cluster_levels));
  return (1U << cluster_levels | below_root) >> (cluster_levels + root.length() - prefix.length());
}

Hash hash_of_root(const net::Prefix& root) {
  const uint64_t rest = root.length() > 64 ? net::digest(root.address().low, root.length()) : root.length();
  return hash_of(net::digest(root.address().high, rest));
}

uint64_t packed_v4(const net::Prefix& prefix) {
  return prefix.address().high | prefix.length();
}

}  // namespace

// The IDs follow, in the order of their positions, with room for a power of two.
struct PrefixIndex::Cluster {
  net::Prefix root;
  std::array<uint64_t, 2> present{};

  static size_t bytes_for(size_t count) { return sizeof(Cluster) + (std::bit_ceil(count) * sizeof(PrefixId)); }

  PrefixId* ids() { return reinterpret_cast<PrefixId*>(this + 1); }
  size_t count() const { return std::popcount(present[0]) + std::popcount(present[1]); }
  bool has(uint32_t position) const { return (present[position / 64] >> (position % 64) & 1) != 0; }
  size_t place_of(uint32_t position) const {
    const size_t in_word = std::popcount(present[position / 64] & ~(UINT64_MAX << (position % 64)));
    return in_word + (position < 64 ? 0 : std::popcount(present[0]));
  }
  void insert(uint32_t position, PrefixId id) {
    size_t at = count();
    for (const size_t place = place_of(position); at > place; --at) {
      ids()[at] = ids()[at - 1];
    }
    ids()[at] = id;
    present[position / 64] |= uint64_t{1} << (position % 64);
  }
  void erase(uint32_t position) {
    std::shift_left(ids() + place_of(position), ids() + count(), 1);
    present[position / 64] &= ~(uint64_t{1} << (position % 64));
  }
};

PrefixIndex::Key PrefixIndex::key_of(const net::Prefix& prefix) {
  const net::Prefix root = root_of(prefix);
  return {hash_of_root(root), position_in(root, prefix)};
}

PrefixIndex::Cluster& PrefixIndex::cluster_at(uint32_t handle) const {
  return *reinterpret_cast<Cluster*>(clusters_[BlockId{handle & ~block_mark}]);
}

// Of a cluster with one prefix, that one wherever it is.
inline std::optional<PrefixId> PrefixIndex::member_at(uint32_t handle, uint32_t position) const {
  if (!is_block(handle)) {
    return PrefixId{handle};
  }
  Cluster& cluster = cluster_at(handle);
  return cluster.has(position) ? std::optional(cluster.ids()[cluster.place_of(position)]) : std::nullopt;
}

inline std::optional<uint32_t> PrefixIndex::find_cluster(const net::Prefix& root, Hash hash) const {
  assert(root.version() == version_);
  return index_.find(hash, [&](uint32_t handle) {
    return (is_block(handle) ? cluster_at(handle).root : root_of(prefix(PrefixId{handle}))) == root;
  });
}

inline std::optional<PrefixId> PrefixIndex::find_in(uint32_t handle, const net::Prefix& wanted,
                                                    uint32_t position) const {
  return is_block(handle) || prefix(PrefixId{handle}) == wanted ? member_at(handle, position) : std::nullopt;
}

std::optional<PrefixId> PrefixIndex::find(const net::Prefix& prefix) const {
  const Key key = key_of(prefix);
  const auto handle = find_cluster(root_of(prefix), key.cluster);
  return handle ? find_in(*handle, prefix, key.position) : std::nullopt;
}

std::optional<uint32_t> PrefixIndex::guess_cluster(Key key) const {
  const auto handle = index_.find(key.cluster, [](uint32_t) { return true; });
  if (handle && is_block(*handle)) {
    net::prefetch(&cluster_at(*handle));
    net::prefetch(cluster_at(*handle).ids() + 4);
  }
  return handle;
}

std::optional<PrefixId> PrefixIndex::guess(uint32_t cluster, Key key) const {
  if (!is_block(cluster)) {
    prefetch(PrefixId{cluster});
  }
  return member_at(cluster, key.position);
}

PEREGRINE_HOT_PATH PrefixId PrefixIndex::intern(const net::Prefix& prefix) {
  const net::Prefix root = root_of(prefix);
  if (!last_.handle || last_.root != root) {
    last_.root = root;
    last_.hash = hash_of_root(root);
    last_.handle = find_cluster(root, last_.hash);
  }
  const uint32_t position = position_in(root, prefix);
  if (const auto known = last_.handle ? find_in(*last_.handle, prefix, position) : std::nullopt) {
    return *known;
  }
  const PrefixId id = assign_id(prefix);
  if (!last_.handle) {
    index_.insert(last_.hash, last_.handle.emplace(static_cast<uint32_t>(id)));
    return id;
  }
  uint32_t& handle = *last_.handle;
  if (const size_t count = is_block(handle) ? cluster_at(handle).count() : 1; std::has_single_bit(count)) {
    handle = resize(last_.hash, handle, count + 1);
  }
  cluster_at(handle).insert(position, id);
  return id;
}

void PrefixIndex::erase(PrefixId id) {
  last_ = {};
  const Key key = key_of(prefix(id));
  const uint32_t handle = find_cluster(root_of(prefix(id)), key.cluster).value_or(0);
  if (is_block(handle)) {
    Cluster& cluster = cluster_at(handle);
    cluster.erase(key.position);
    if (const size_t count = cluster.count(); std::has_single_bit(count)) {
      resize(key.cluster, handle, count);
    }
  } else {
    index_.erase(key.cluster, handle);
  }
  free_ids_.insert(id);
  --size_;
}

PrefixId PrefixIndex::assign_id(const net::Prefix& prefix) {
  const PrefixId id = free_ids_.empty() ? static_cast<PrefixId>(id_limit_++) : free_ids_.take_lowest();
  if (version_ == net::IpVersion::v4) {
    v4_.grow_to(id_limit_);
    v4_[index_of(id)] = packed_v4(prefix);
  } else {
    v6_.grow_to(id_limit_);
    v6_[index_of(id)] = prefix;
  }
  ++size_;
  return id;
}

// Moves a cluster that is about to get one more prefix, or has just lost one, to where `count` fit. Returns its handle.
uint32_t PrefixIndex::resize(Hash hash, uint32_t handle, size_t count) {
  const uint32_t moved = count == 1 ? static_cast<uint32_t>(cluster_at(handle).ids()[0])
                                    : block_mark | static_cast<uint32_t>(clusters_.allocate(Cluster::bytes_for(count)));
  if (is_block(handle)) {
    Cluster& old = cluster_at(handle);
    const size_t kept = old.count();
    if (is_block(moved)) {
      std::copy_n(old.ids(), kept, (new (&cluster_at(moved)) Cluster(old))->ids());
    }
    clusters_.free(BlockId{handle & ~block_mark}, Cluster::bytes_for(count > kept ? kept : kept + 1));
  } else {
    const net::Prefix only = prefix(PrefixId{handle});
    (new (&cluster_at(moved)) Cluster{root_of(only)})->insert(position_in(root_of(only), only), PrefixId{handle});
  }
  index_.replace(hash, handle, moved);
  return moved;
}

}  // namespace peregrine::rib
