// A prefix is known by its number and a route by a 16-bit tag, so that checking a table costs next to nothing.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <string>
#include <vector>

namespace load {

// Maps numbers to IPv4 prefixes and back, by arithmetic. Each prefix is a /21 to a /24, and so four bytes of NLRI.
class AddressPlan {
 public:
  static constexpr size_t nlri_size = 4;
  static constexpr uint32_t max_prefixes = 13'000'000;

  explicit AddressPlan(uint32_t count) {
    while (shift_ > 0 && (uint64_t{count} << shift_) > max_prefixes) {
      --shift_;
    }
  }

  uint32_t nlri(uint32_t number) const { return length(number) << 24 | block(number); }

  uint32_t number(uint32_t nlri) const {
    const uint32_t found = nlri & 0xffffff;
    return ((found >= loopback + slash_8 ? found - slash_8 : found) - first_block) >> shift_;
  }

  uint32_t length(uint32_t number) const {
    static constexpr std::array<uint32_t, 16> shorter_by{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 2, 2, 3};
    return 24 - std::min(shift_, shorter_by[number * 2654435761U >> 28]);
  }

  std::string text(uint32_t number) const {
    const uint32_t found = block(number);
    return std::to_string(found >> 16) + '.' + std::to_string(found >> 8 & 255) + '.' + std::to_string(found & 255) +
           ".0/" + std::to_string(length(number));
  }

 private:
  // A block is a /24.
  static constexpr uint32_t slash_8 = 1 << 16;
  static constexpr uint32_t first_block = 11 * slash_8;
  static constexpr uint32_t loopback = 127 * slash_8;

  uint32_t block(uint32_t number) const {
    const uint32_t found = first_block + (number << shift_);
    return found >= loopback ? found + slash_8 : found;
  }

  uint32_t shift_ = 3;  // each prefix has 2^shift_ blocks to itself
};

// VPN routes are numbered VPN by VPN. All VPNs use the same /24s of 10.0.0.0/8, and have one route distinguisher each.
namespace vpn_plan {
constexpr uint32_t routes_in_vpn = 250;
constexpr size_t nlri_size = 15;
constexpr uint8_t nlri_bits = 112;
constexpr uint32_t first_block = 10 << 16;
}  // namespace vpn_plan

// MACs are numbered VNI by VNI, from VNI 1 on. Each is 02:00 and its number.
namespace evpn_plan {
constexpr uint8_t mac_route = 2;
constexpr size_t nlri_size = 35;
constexpr size_t mac_at = 25;
constexpr uint16_t mac_start = 0x0200;
}  // namespace evpn_plan

using Tag = uint16_t;
constexpr Tag no_route = 0;
constexpr Tag not_checked = 0xffff;

// The tag of each prefix's route.
using Table = std::vector<Tag>;

// Makes a tag from an AS path, in order, and from communities, in any order. A VPN route's other values count as those.
class Digest {
 public:
  void add_as(uint32_t as) { path_ = (path_ + as) * 0x9e3779b97f4a7c15; }
  void add_community(uint32_t community) { communities_ += community * community_factor; }
  void remove_community(uint32_t community) { communities_ -= community * community_factor; }
  Tag tag_with_label(uint32_t label) const {
    Digest labeled = *this;
    labeled.add_as(label);
    return labeled.tag();
  }
  Tag tag() const { return static_cast<Tag>(1 + (((path_ ^ communities_) >> 32) % (not_checked - 1))); }

 private:
  static constexpr uint64_t community_factor = 0xc2b2ae3d27d4eb4f;

  uint64_t path_ = 0;
  uint64_t communities_ = 0;
};

}  // namespace load
