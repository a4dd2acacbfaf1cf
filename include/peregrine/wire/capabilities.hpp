// The capabilities that an OPEN offers (RFC 5492). Each is one row of a table.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>

#include "peregrine/net/family.hpp"
#include "peregrine/net/text.hpp"
#include "peregrine/wire/role.hpp"

namespace peregrine::wire {

// RFC 4724 3, RFC 8538 2.
struct GracefulRestart {
  bool restarted = false;
  bool with_notifications = false;
  uint16_t restart_time = 0;
  net::FamilySet families;
  net::FamilySet forwarding_preserved;

  bool operator==(const GracefulRestart&) const = default;
};

// RFC 9494 3.1.
struct LongLived {
  net::PerFamily<uint32_t> stale_time{};  // zero for a family that is not listed
  net::FamilySet forwarding_preserved;

  bool operator==(const LongLived&) const = default;
};

// RFC 7911 4.
struct AddPath {
  net::FamilySet receive;
  net::FamilySet send;

  bool operator==(const AddPath&) const = default;
};

struct Capabilities {
  // Absent if there is no Multiprotocol capability; empty if those there name only families unknown to us.
  std::optional<net::FamilySet> multiprotocol;
  bool route_refresh = false;
  std::optional<net::Asn> four_octet_as;
  std::optional<Role> role;          // unknown also if there are several that differ
  net::FamilySet extended_next_hop;  // the IPv4 families that may have IPv6 next hops
  std::optional<GracefulRestart> graceful_restart;
  std::optional<LongLived> long_lived;
  bool enhanced_refresh = false;
  bool extended_messages = false;
  AddPath add_path;
  // RFC 8277 2.1: the most labels in one route. Zero for a family that is not listed.
  std::optional<net::PerFamily<uint8_t>> multiple_labels;

  // A speaker without the Multiprotocol capability carries IPv4 unicast.
  net::FamilySet families() const { return multiprotocol.value_or(net::FamilySet{net::Family::ipv4_unicast}); }

  uint8_t most_labels(net::Family family) const {
    return multiple_labels ? std::max<uint8_t>((*multiple_labels)[family], 1) : 1;
  }
  net::FamilySet with_multiple_labels() const {
    net::FamilySet found;
    for (const net::Family family : net::labeled_families) {
      found.set(family, most_labels(family) > 1);
    }
    return found;
  }

  // As a run of code, length and value.
  net::Buffer encode() const;

  bool operator==(const Capabilities&) const = default;
};

// Adds those of one optional parameter. False if any is malformed.
bool decode_capabilities(net::Bytes parameter, Capabilities& into);

}  // namespace peregrine::wire
