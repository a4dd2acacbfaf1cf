// The subtypes of MRT records, for reading and for writing.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include "peregrine/net/family.hpp"

namespace peregrine::mrt {

inline constexpr uint16_t peer_index_subtype = 1;

struct RibSubtype {
  uint16_t subtype;
  net::Family family;
  bool path_ids;
};

// RFC 6396 4.3, RFC 8050 4.
inline constexpr auto rib_subtypes = std::to_array<RibSubtype>({
    {2, net::Family::ipv4_unicast, false},
    {4, net::Family::ipv6_unicast, false},
    {8, net::Family::ipv4_unicast, true},
    {10, net::Family::ipv6_unicast, true},
    {3, net::Family::ipv4_multicast, false},
    {5, net::Family::ipv6_multicast, false},
    {9, net::Family::ipv4_multicast, true},
    {11, net::Family::ipv6_multicast, true},
});

inline constexpr uint16_t generic_rib_subtype = 6;
inline constexpr uint16_t generic_add_path_rib_subtype = 12;

struct Bgp4mpSubtype {
  uint16_t subtype;
  bool is_state_change;
  bool four_octet_as;
  bool path_ids;
};

inline constexpr Bgp4mpSubtype state_change_as4{5, true, true, false};

// RFC 6396 4.4, RFC 8050 3. Of what the collector received.
inline constexpr auto bgp4mp_subtypes = std::to_array<Bgp4mpSubtype>({
    {0, true, false, false},
    {1, false, false, false},
    {4, false, true, false},
    state_change_as4,
    {8, false, false, true},
    {9, false, true, true},
});

inline constexpr auto sent_message_subtypes = std::to_array<uint16_t>({6, 7, 10, 11});
inline constexpr uint16_t bgp4mp_entry_subtype = 2;  // RFC 6396 B.2.6.1

// RFC 6396 4.4.1.
enum RecordedState : uint8_t { idle = 1, open_confirm = 5, established = 6 };

constexpr uint16_t rib_subtype(net::Family family, bool path_ids) {
  return std::ranges::find(rib_subtypes, std::pair(family, path_ids),
                           [](const RibSubtype& row) { return std::pair(row.family, row.path_ids); })
      ->subtype;
}

constexpr const Bgp4mpSubtype& message_subtype(bool four_octet_as, bool path_ids) {
  return *std::ranges::find_if(bgp4mp_subtypes, [=](const Bgp4mpSubtype& row) {
    return !row.is_state_change && row.four_octet_as == four_octet_as && row.path_ids == path_ids;
  });
}

}  // namespace peregrine::mrt
