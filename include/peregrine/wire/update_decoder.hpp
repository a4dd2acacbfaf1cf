// From the body of an UPDATE to the routes that it announces and withdraws.
//
// No input is an error to the caller: a neighbor's mistakes come back as faults, with attributes already
// discarded and announcements already turned into withdrawals. Only a session reset is left to the caller.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "peregrine/net/family.hpp"
#include "peregrine/wire/attribute_decoder.hpp"
#include "peregrine/wire/attribute_editor.hpp"
#include "peregrine/wire/nlri.hpp"

namespace peregrine::wire {

// Points into the decoder, and is valid until its next call.
struct Update {
  std::span<const Routes> routes;  // to be applied in order; none if the session must be reset
  std::optional<net::Family> end_of_rib;
  std::span<const Fault> faults;
  const Fault* worst_fault = nullptr;

  bool resets_session() const { return worst_fault != nullptr && worst_fault->handling == Handling::session_reset; }
};

class UpdateDecoder {
 public:
  explicit UpdateDecoder(const DecodeOptions& options, const net::FamilyTable& families = net::family_table)
      : attributes_(options), families_(&families) {}

  void configure(const DecodeOptions& options) { attributes_.configure(options); }
  Update decode(net::Bytes body);

 private:
  // One of the four places in which an UPDATE can hold prefixes.
  struct Field {
    net::Family family{};
    std::vector<Nlri> nlri;
    net::Writer attributes;
    net::Writer keys;
  };
  // EVPN routes that follow each other in MP_REACH_NLRI, and have the same fields outside their keys.
  struct Run : Field {
    net::Writer fields;
    bool is_withdrawn = false;
  };
  enum FieldIndex : uint8_t { withdrawn_routes, mp_unreach, classic_nlri, mp_reach, field_count };

  bool read_prefixes(Field& field, std::optional<net::Family> family, net::Bytes prefixes);
  bool read_keys(Field& field, net::Bytes nlri);
  bool read_labeled_keys(Field& field, net::Bytes nlri);
  bool read_evpn_keys(Field& field, net::Bytes nlri);
  Run& run_with(net::Bytes fields, bool is_withdrawn);
  void write_runs();
  net::Bytes read_next_hop(net::Family family, net::Bytes field);
  void read_classic(Field& field, net::Bytes prefixes);
  std::optional<net::Family> read_mp_unreach(const AttributeDecoder::Received& attribute);
  bool read_mp_reach(const AttributeDecoder::Received& attribute);
  void write_reached_attributes(Field& field, net::Bytes next_hop);
  void report_bad_multiprotocol(const AttributeDecoder::Received& attribute, Cause cause);
  void ignore_multicast_prefixes(Field& field);
  Update result(std::optional<net::Family> end_of_rib);

  AttributeDecoder attributes_;
  const net::FamilyTable* families_;
  net::Writer next_hop_;
  net::Writer key_;
  std::array<Field, field_count> fields_;
  std::vector<Run> runs_;
  size_t run_count_ = 0;
  net::Writer evpn_fields_;
  std::unique_ptr<AttributeEditor> editor_;  // only EVPN needs it
  std::vector<Routes> routes_;
};

}  // namespace peregrine::wire
