// Validates the path attributes of an UPDATE or of an MRT entry, and brings them into the canonical form.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "peregrine/net/family.hpp"
#include "peregrine/net/text.hpp"
#include "peregrine/wire/attribute_rules.hpp"
#include "peregrine/wire/attributes.hpp"
#include "peregrine/wire/fault.hpp"
#include "peregrine/wire/two_octet.hpp"

namespace peregrine::wire {

struct DecodeOptions {
  net::FamilySet families = net::FamilySet::all();
  bool four_octet_as = true;
  net::FamilySet path_ids;
  net::FamilySet extended_next_hop;
  bool internal = false;
  bool strict = false;  // RFC 4271 6.3 instead of RFC 7606
  bool allow_as_set = false;
  std::optional<net::Asn> required_first_as;
  bool in_confederation = false;  // so is the neighbor, which is in another member AS unless it is internal
  bool is_recorded = false;       // so it is not known which of its neighbors the recorder had in a confederation
  net::FamilySet multiple_labels;
};

class AttributeDecoder {
 public:
  // An attribute with the bytes that a NOTIFICATION about it must quote.
  struct Received : Attribute {
    net::Bytes whole;
  };

  explicit AttributeDecoder(const DecodeOptions& options) : options_(options) {}

  const DecodeOptions& options() const { return options_; }
  void configure(const DecodeOptions& options) { options_ = options; }

  // Forgets the attributes and faults before. Without `uses_next_hop`, NEXT_HOP is ignored (RFC 4760 3).
  void decode(net::Bytes attributes, bool uses_next_hop);

  const std::optional<Received>& mp_reach() const { return mp_reach_; }
  const std::optional<Received>& mp_unreach() const { return mp_unreach_; }
  net::Bytes next_hop() const { return next_hop_; }
  net::Bytes value(AttributeCode code) const { return list_.value(code); }
  size_t attribute_count() const { return attribute_count_; }

  // Writes the canonical form for routes with this next hop, or reports what is missing from it.
  void write_canonical(net::Writer& out, net::Bytes next_hop);

  // The same for the next hop of MP_REACH_NLRI, whose length the caller has checked.
  void write_canonical_multiprotocol(net::Writer& out, net::Bytes next_hop);

  // For labeled routes, which are relayed as they came: takes Partial off the attributes that belong to them, unless
  // the sender had set it.
  void restore_vpn_attribute_flags();

  // For a FlowSpec rule, or an MRT entry that lacks one.
  void write_canonical_without_next_hop(net::Writer& out);

  // Where RFC 4271 has a NOTIFICATION for a fault, strict handling turns it into a reset.
  void report(Fault fault);
  void escalate_to_reset();

  std::span<const Fault> faults() const { return faults_; }

  // The first of the faults with the strongest handling; null if there are none.
  const Fault* worst_fault() const;
  bool routes_are_usable() const;

 private:
  void take(const Received& attribute);
  void take_unknown(const Received& attribute);
  bool is_expected(const AttributeRule& rule) const;
  bool is_well_formed(const Received& attribute, const AttributeRule& rule);
  void check_path(bool had_set);
  std::optional<Cause> check_value(const Received& attribute, const AttributeRule& rule) const;
  void remove_duplicate_large_communities();
  void write_list(net::Writer& out);
  void require(AttributeCode code, bool present);

  DecodeOptions options_;
  AttributeList list_;
  AttributeCodeSet seen_;
  AttributeCodeSet made_partial_;
  size_t attribute_count_ = 0;
  net::Bytes next_hop_;
  std::optional<Received> mp_reach_;
  std::optional<Received> mp_unreach_;
  std::vector<Fault> faults_;
  TwoOctetTranslator translator_;
  net::Writer large_communities_;
  net::Writer multiprotocol_next_hop_;
};

// RFC 4760 3, RFC 2545 3, RFC 8950 3.
constexpr bool is_next_hop_size(net::IpVersion version, size_t size, bool extended) {
  return size == address_size(version) || ((version == net::IpVersion::v6 || extended) && (size == 16 || size == 32));
}

}  // namespace peregrine::wire
