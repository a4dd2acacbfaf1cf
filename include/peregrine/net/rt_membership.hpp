// The NLRI of RT constraint (RFC 4684 4): a request for the VPN routes with some route targets.
#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "peregrine/net/bytes.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::net {

// The route targets that begin with the same bits.
class TargetPrefix {
 public:
  static constexpr unsigned full_length = 64;

  // Of length zero. It stands for every route, even one without a target.
  TargetPrefix() = default;
  explicit TargetPrefix(uint64_t target, unsigned length = full_length)
      : first_(target & ~free_bits(length)), length_(length) {}

  uint64_t first() const { return first_; }
  uint64_t last() const { return first_ | free_bits(length_); }
  unsigned length() const { return length_; }
  bool contains(uint64_t target) const { return target >= first() && target <= last(); }

  auto operator<=>(const TargetPrefix&) const = default;

 private:
  static constexpr uint64_t free_bits(unsigned length) { return length >= full_length ? 0 : UINT64_MAX >> length; }

  uint64_t first_ = 0;
  unsigned length_ = 0;
};

struct RtMembership {
  std::optional<Asn> origin_as;  // absent for the default membership
  TargetPrefix targets;

  // Nothing if it is cut short, or its length is neither 0 nor 32 to 96. Trailing bits are ignored.
  static std::optional<RtMembership> read(Reader& reader);
  // A key is what write() makes.
  static RtMembership of_key(Bytes key);
  void write(Writer& out) const;

  // "default", or the origin AS and then the targets: "64496:64496:1", "64496:192.0.2.1:*", "64496:*", or with the
  // length of the whole NLRI, "64496:0x0002fbf000000100/88". Throws InvalidValue.
  static RtMembership parse(std::string_view text);
  std::string to_string() const;

  auto operator<=>(const RtMembership&) const = default;
};

}  // namespace peregrine::net
