// One immutable state of the RPKI, and the two validations against it: of the origin (RFC 6811) and of the path
// (draft-ietf-sidrops-aspa-verification).
#pragma once

#include <array>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "peregrine/net/prefix_ranges.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::policy {

// In the order of RFC 8097's values.
enum class OriginState : uint8_t { valid, not_found, invalid };
inline constexpr std::array<std::string_view, 3> origin_state_names{"valid", "not-found", "invalid"};

enum class AspaState : uint8_t { valid, unknown, invalid };
inline constexpr std::array<std::string_view, 3> aspa_state_names{"valid", "unknown", "invalid"};

// How the paths from one neighbor are verified.
struct AspaCheck {
  enum class Kind : uint8_t { none, upstream, downstream };

  Kind kind = Kind::none;
  std::optional<net::Asn> first_as;

  bool operator==(const AspaCheck&) const = default;
};

// A VRP is a range from its prefix's own length, whose value is the AS.
inline net::PrefixRange make_vrp(const net::Prefix& prefix, uint64_t max_length, net::Asn asn) {
  net::PrefixRange vrp = net::PrefixRange::checked(prefix, prefix.length(), max_length);
  vrp.value = asn;
  return vrp;
}

// The providers of each customer AS.
using Aspas = std::map<net::Asn, std::vector<net::Asn>>;

// Where two states differ, and so which routes may be evaluated differently.
struct RpkiDifference {
  net::PrefixRanges prefixes;
  std::vector<net::Asn> customers;  // sorted

  bool empty() const { return prefixes.size() == 0 && customers.empty(); }
};

class Rpki {
 public:
  Rpki() = default;
  Rpki(std::vector<net::PrefixRange> vrps, Aspas aspas);

  // Null sources are left out, and the result is null if all are.
  static std::shared_ptr<const Rpki> merge(std::span<const std::shared_ptr<const Rpki>> sources);

  // Null stands for no data.
  static RpkiDifference difference(const Rpki* before, const Rpki* after);

  // `origin` is absent for a path that ends in a set.
  OriginState validate(const net::Prefix& prefix, std::optional<net::Asn> origin) const {
    bool covered = false;
    bool matched = false;
    vrps_.for_each_near(prefix, [&](const net::PrefixRanges::Match& vrp, bool covers) {
      covered |= covers;
      matched |= net::all_hold(covers, vrp.value == origin, prefix.length() <= vrp.longest);
    });
    constexpr std::array by_score{OriginState::not_found, OriginState::invalid, OriginState::valid};
    return by_score[static_cast<size_t>(covered) + static_cast<size_t>(matched)];
  }

  AspaState verify(net::Bytes path, const AspaCheck& check) const;

  const net::PrefixRanges& vrps() const { return vrps_; }
  const Aspas& aspas() const { return aspas_; }

 private:
  struct Ramp {
    size_t least;
    size_t most;
  };

  template <typename Asns>
  Ramp measure_ramp(const Asns& from_the_bottom) const;

  net::PrefixRanges vrps_;
  Aspas aspas_;
};

}  // namespace peregrine::policy
