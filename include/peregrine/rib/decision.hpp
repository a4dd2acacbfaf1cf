// The decision process (RFC 4271 9.1.2). Its result depends on the paths alone, never on their order.
#pragma once

#include <compare>
#include <optional>
#include <span>
#include <vector>

#include "peregrine/rib/path.hpp"
#include "peregrine/wire/evpn.hpp"

namespace peregrine::rib {

// What the steps after the cost compare (RFC 4456 9). Only an internal path counts as reflected.
struct Reflection {
  uint32_t identifier;  // its originator's, or else its sender's
  uint32_t cluster_count;

  static Reflection of(const Source& source, const AttributeSet& set);
};

class Decision {
 public:
  enum class Step : uint8_t {
    backup,
    freshness,
    mobility,
    weight,
    local_pref,
    origination,
    aigp,
    path_length,
    origin,
    med,
    external,
    cost,
    identifier,
    cluster_list,
    address,
    path_id,
    recording
  };

  struct Loss {
    const Path* path;
    const Path* rival;  // the best, except that by MED it is one from the same AS
    Step step;
  };

  Decision(const AttributeStore& attributes, const Sources& sources, bool ranks_mobility = false)
      : attributes_(attributes), sources_(sources), ranks_mobility_(ranks_mobility) {}

  // The steps before MED, higher for better, and all zeros for a path that is not eligible. These steps are a total
  // order, so a path with less preference than the best can neither win nor change who does.
  struct PreferenceKey {
    uint64_t degree = 0;
    uint64_t aigp = 0;
    uint32_t path = 0;

    auto operator<=>(const PreferenceKey&) const = default;
  };

  PreferenceKey preference_key(const Path& path) const {
    if (!path.is_eligible()) {
      return {};
    }
    const Preference preference = preference_of(path);
    uint64_t degree = preference.is_primary ? 1 : 0;
    degree = degree << 1 | (preference.is_fresh ? 1 : 0);
    degree = degree << 16 | preference.weight;
    degree = degree << 32 | preference.local_pref;
    degree = degree << 1 | (preference.is_local ? 1 : 0);
    const uint32_t of_path = (UINT16_MAX - preference.path_length) << 2 | (3 - preference.origin);
    if (ranks_mobility_) [[unlikely]] {
      return {mobility_degree(path), degree, of_path};
    }
    return {degree, no_aigp - preference.aigp, of_path};
  }

  // RFC 7432 15: of EVPN routes with one key, the latest move wins, whatever the policy prefers. AIGP does not count.
  wire::Mobility mobility_of(const Path& path) const;

  // RFC 7311 4.1: its AIGP metric and the cost to its next hop. A path without one loses to all that have.
  static constexpr uint64_t no_aigp = UINT64_MAX;
  uint64_t accumulated_metric(const Path& path) const;

  // The position of the best path, if any is eligible.
  std::optional<size_t> select(std::span<const Path> paths);

  // The paths that only the steps after the cost tell apart, the best first. Valid until the next call.
  std::span<const Path* const> equal_cost(std::span<const Path> paths);

  // Appends the eligible paths, in the order in which they would win if each winner were taken away.
  void rank(std::span<const Path> paths, std::vector<RankedPath>& into);

  // Where select() drops each eligible path but the best, in the order of `paths`.
  std::vector<Loss> explain(std::span<const Path> paths);

 private:
  // What the steps before MED compare.
  struct Preference {
    bool is_primary;
    bool is_fresh;  // RFC 9494 4.4
    uint16_t weight;
    uint32_t local_pref;
    bool is_local;
    uint64_t aigp;
    uint32_t path_length;
    uint32_t origin;
  };

  // RFC 4271 9.1.2.2 d to g, of which lower is better. The last two only tell apart a neighbor, its recordings and its
  // retired sessions.
  struct TieBreak {
    bool is_internal;
    uint64_t cost;
    uint32_t identifier;
    uint32_t cluster_count;
    net::Address address;
    uint32_t path_id;
    bool is_recorded;
    SourceId source;

    bool has_same_cost(const TieBreak& other) const { return is_internal == other.is_internal && cost == other.cost; }
    auto operator<=>(const TieBreak&) const = default;
  };

  // A path with all that ranks it, which is looked up once and not in every comparison.
  struct Candidate {
    const Path* path;
    PreferenceKey preference_key;
    net::Asn first_as;
    uint32_t med;
    TieBreak tie_break;
    size_t turn = 0;
    bool has_lowest_med = true;  // of its AS
  };

  Preference preference_of(const Path& path) const {
    const AttributeSet& set = attributes_[path.attributes];
    const Source& source = sources_[path.source];
    return {!source.is_backup, set.is_long_lived_stale == 0,
            set.weight(),      set.local_pref,
            source.is_local(), set.has_aigp != 0 ? accumulated_metric(path) : no_aigp,
            set.path_length,   set.origin};
  }
  uint64_t mobility_degree(const Path& path) const;
  // For two paths that are not told apart by MED.
  Step deciding_step(const Path& first, const Path& second) const;
  void keep_highest_key(std::span<const Path> paths);
  void keep_lowest_med_of_each_as();
  TieBreak tie_break_key(const Path& path) const;
  static void order_by_med(std::span<Candidate*> ties);

  const AttributeStore& attributes_;
  const Sources& sources_;
  bool ranks_mobility_;
  std::vector<const Path*> candidates_;
  std::vector<Candidate> ranked_candidates_;
  std::vector<Candidate*> order_;
};

}  // namespace peregrine::rib
