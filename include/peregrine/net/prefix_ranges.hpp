// An immutable set of prefix ranges that answers one question fast: which of them cover this prefix?
//
// The entries are a sorted array in which each points to the nearest one that covers it, under a table indexed
// by leading bits. A lookup finds the last entry that is not after the prefix, and walks up from there.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>
#include <vector>

#include "peregrine/net/address.hpp"
#include "peregrine/net/huge_pages.hpp"
#include "peregrine/net/prefetch.hpp"
#include "peregrine/net/snapshot.hpp"

namespace peregrine::net {

// The prefixes within `prefix` whose length is from `shortest` to `longest`.
struct PrefixRange {
  Prefix prefix;
  uint8_t shortest = 0;
  uint8_t longest = 0;
  uint32_t value = 0;  // for its owner to use

  static PrefixRange exactly(const Prefix& prefix);
  static PrefixRange or_longer(const Prefix& prefix);

  // "P", "P le 24", "P ge 20" or "P ge 20 le 24". Both throw InvalidValue.
  static PrefixRange parse(std::string_view text);
  static PrefixRange checked(const Prefix& prefix, uint64_t shortest, uint64_t longest);

  auto operator<=>(const PrefixRange&) const = default;
};

// Like &&, but without a branch.
template <typename... Conditions>
constexpr bool all_hold(Conditions... conditions) {
  return (static_cast<unsigned>(conditions) & ...) != 0;
}

class PrefixRanges {
 public:
  struct Match {
    uint32_t value;
    uint8_t length;  // of the covering prefix
    uint8_t shortest;
    uint8_t longest;
  };

  PrefixRanges() : PrefixRanges(std::vector<PrefixRange>()) {}
  explicit PrefixRanges(std::vector<PrefixRange> ranges);

  // Calls visit(match, covers) for each range whose prefix covers `prefix`, longest first, and for a few that do not.
  // Whether one does is as good as random, so a caller that can should not branch on it.
  template <typename Visit>
  void for_each_near(const Prefix& prefix, Visit visit) const {
    const Address address = prefix.address();
    if (address.is_v4()) {
      v4_.for_each_near(address.v4_bits(), prefix.length(), visit);
    } else {
      v6_.for_each_near(Wide{address.high} << 64 | address.low, prefix.length(), visit);
    }
  }

  template <typename Visit>
  void for_each_covering(const Prefix& prefix, Visit visit) const {
    for_each_near(prefix, [&](const Match& match, bool covers) {
      if (covers) {
        visit(match);
      }
    });
  }

  bool covers(const Prefix& prefix) const {
    bool found = false;
    for_each_near(prefix, [&](const Match&, bool covers) { found |= covers; });
    return found;
  }

  bool contains(const Prefix& prefix) const {
    bool found = false;
    for_each_near(prefix, [&, length = prefix.length()](const Match& match, bool covers) {
      found |= all_hold(covers, length >= match.shortest, length <= match.longest);
    });
    return found;
  }

  // For callers with several prefixes at hand, so that the cache misses overlap. The second reads the index.
  void prefetch_index(const Prefix& prefix) const {
    const uint32_t word = prefix.address().v4_bits();
    net::prefetch(prefix.version() == IpVersion::v4 ? &v4_.starts[v4_.bucket_of(word)]
                                                    : &v6_.starts[v6_.bucket_of(word)]);
  }

  void prefetch(const Prefix& prefix) const {
    const uint32_t word = prefix.address().v4_bits();
    prefix.version() == IpVersion::v4 ? v4_.prefetch(word) : v6_.prefetch(word);
  }

  size_t size() const { return v4_.nodes.size() + v6_.nodes.size(); }

  // Sorted, each once.
  std::vector<PrefixRange> ranges() const;

  // Equal for equal contents.
  uint64_t digest() const { return digest_; }

  void hand_over(SnapshotWriter& out) const;
  static std::vector<PrefixRange> take_over(SnapshotReader& in);

 private:
  __extension__ using Wide = unsigned __int128;

  static uint32_t leading_word(uint32_t bits) { return bits; }
  static uint32_t leading_word(Wide bits) { return static_cast<uint32_t>(bits >> 96); }

  template <typename Bits>
  struct Index {
    // Positions count from 1, and 0 is none.
    struct Node {
      Bits bits;
      uint32_t parent;
      Match match;

      bool covers(Bits other, unsigned length) const {
        const Bits mask = match.length == 0 ? 0 : ~Bits{0} << ((8 * sizeof(Bits)) - match.length);
        return all_hold(match.length <= length, (other & mask) == bits);
      }
    };

    void add(Bits bits, const PrefixRange& range);
    void finish();

    // The buckets span only what is in use, which for IPv6 is a small part.
    size_t bucket_of(uint32_t word) const {
      return (std::clamp(word, lowest_word, highest_word) - lowest_word) >> shift;
    }

    void prefetch(uint32_t word) const {
      const size_t bucket = bucket_of(word);
      net::prefetch(nodes.data() + (std::max(starts[bucket], 1U) - 1));
      net::prefetch(nodes.data() + starts[bucket + 1]);
    }

    template <typename Visit>
    void for_each_near(Bits bits, unsigned length, Visit& visit) const {
      const size_t bucket = bucket_of(leading_word(bits));
      size_t at = starts[bucket];
      const size_t end = starts[bucket + 1];
      if (end - at > 2) {
        at = std::ranges::upper_bound(&nodes[at], nodes.data() + end, bits, {}, &Node::bits) - nodes.data();
      } else if (!nodes.empty()) {  // the usual case, without a branch on the data
        for (int step = 0; step < 2; ++step) {
          at += all_hold(at < end, nodes[std::min(at, nodes.size() - 1)].bits <= bits) ? 1 : 0;
        }
      }
      for (; at != 0; at = nodes[at - 1].parent) {
        visit(nodes[at - 1].match, nodes[at - 1].covers(bits, length));
      }
    }

    HugeVector<Node> nodes;
    HugeVector<uint32_t> starts;
    uint32_t lowest_word = 0;
    uint32_t highest_word = 0;
    unsigned shift = 0;
  };

  Index<uint32_t> v4_;
  Index<Wide> v6_;
  uint64_t digest_ = 0;
};

}  // namespace peregrine::net
