#include "peregrine/wire/attribute_rules.hpp"

#include <array>

#include <fmt/core.h>

#include "peregrine/wire/aigp.hpp"
#include "peregrine/wire/as_path.hpp"

namespace peregrine::wire {
namespace {

using Verdict = std::optional<Cause>;

net::Asn read_asn(net::Reader& reader, size_t asn_size) {
  return asn_size == 4 ? reader.u32() : reader.u16();
}

Verdict check_origin(net::Bytes value, size_t /*asn_size*/) {
  return value[0] < origin_names.size() ? Verdict() : Cause::attribute_value;
}

Verdict check_as_path(net::Bytes value, size_t asn_size) {
  for (net::Reader reader(value); !reader.empty();) {
    const Segment segment = Segment::read(reader, asn_size);
    // RFC 7606 7.2: an overrun, an empty segment or an unknown type makes the path malformed.
    if (!reader.ok() || segment.count == 0 || segment.type < SegmentType::as_set ||
        segment.type > SegmentType::confed_set) {
      return Cause::attribute_value;
    }

    for (net::Reader asns(segment.asns); !asns.empty();) {
      if (read_asn(asns, asn_size) == 0) {
        return Cause::as_zero;  // RFC 7607 2
      }
    }
  }
  return std::nullopt;
}

Verdict check_as4_path(net::Bytes value, size_t /*asn_size*/) {
  return check_as_path(value, 4);
}

Verdict check_next_hop(net::Bytes value, size_t /*asn_size*/) {
  return net::Address::v4(net::Reader(value).u32()).is_host() ? Verdict() : Cause::attribute_value;
}

Verdict check_aggregator(net::Bytes value, size_t asn_size) {
  if (value.size() != asn_size + 4) {
    return Cause::attribute_length;
  }
  net::Reader reader(value);
  return read_asn(reader, asn_size) != 0 ? Verdict() : Cause::as_zero;
}

Verdict check_as4_aggregator(net::Bytes value, size_t /*asn_size*/) {
  return check_aggregator(value, 4);
}

Verdict check_aigp(net::Bytes value, size_t /*asn_size*/) {
  return is_well_formed_aigp(value) ? Verdict() : Cause::attribute_value;
}

constexpr LengthRule any_length;

constexpr LengthRule exactly(size_t length) {
  return {length, length, 1};
}

constexpr LengthRule at_least(size_t length) {
  return {length, SIZE_MAX, 1};
}

constexpr LengthRule multiples_of(size_t length) {
  return {length, SIZE_MAX, length};
}

constexpr uint8_t well_known = flag::transitive;
constexpr uint8_t optional = flag::optional;
constexpr uint8_t optional_transitive = flag::optional | flag::transitive;

constexpr Handling discard = Handling::attribute_discard;
constexpr Handling withdraw = Handling::treat_as_withdraw;
constexpr Handling reset = Handling::session_reset;

// RFC 7606 7, RFC 6793 6, RFC 7311 3.2, RFC 8092 6, RFC 9234 5.
// clang-format off
constexpr auto rules = [] {
  using enum AttributeCode;
  return std::to_array<AttributeRule>({
  {origin,               "ORIGIN",               well_known,          exactly(1),       withdraw, Scope::any,
                         check_origin, error::invalid_origin},
  {as_path,              "AS_PATH",              well_known,          any_length,       withdraw, Scope::any,
                         check_as_path, error::malformed_as_path},
  {next_hop,             "NEXT_HOP",             well_known,          exactly(4),       withdraw, Scope::any,
                         check_next_hop, error::invalid_next_hop},
  {med,                  "MULTI_EXIT_DISC",      optional,            exactly(4),       withdraw},
  {local_pref,           "LOCAL_PREF",           well_known,          exactly(4),       withdraw, Scope::internal},
  {atomic_aggregate,     "ATOMIC_AGGREGATE",     well_known,          exactly(0),       discard},
  {aggregator,           "AGGREGATOR",           optional_transitive, any_length,       discard,  Scope::any,
                         check_aggregator},
  {communities,          "COMMUNITIES",          optional_transitive, multiples_of(4),  withdraw},
  {originator_id,        "ORIGINATOR_ID",        optional,            exactly(4),       withdraw, Scope::internal},
  {cluster_list,         "CLUSTER_LIST",         optional,            multiples_of(4),  withdraw, Scope::internal},
  {mp_reach_nlri,        "MP_REACH_NLRI",        optional,            at_least(5),      reset},
  {mp_unreach_nlri,      "MP_UNREACH_NLRI",      optional,            at_least(3),      reset},
  {extended_communities, "EXTENDED_COMMUNITIES", optional_transitive, multiples_of(8),  withdraw},
  {as4_path,             "AS4_PATH",             optional_transitive, at_least(6),      discard,  Scope::two_octet,
                         check_as4_path},
  {as4_aggregator,       "AS4_AGGREGATOR",       optional_transitive, exactly(8),       discard,  Scope::two_octet,
                         check_as4_aggregator},
  {aigp,                 "AIGP",                 optional,            at_least(3),      discard,  Scope::any,
                         check_aigp},
  {large_communities,    "LARGE_COMMUNITY",      optional_transitive, multiples_of(12), withdraw},
  {only_to_customer,     "OTC",                  optional_transitive, exactly(4),       withdraw},
  });
}();
// clang-format on

constexpr auto rules_by_code = [] {
  std::array<const AttributeRule*, 256> index{};
  for (const AttributeRule& rule : rules) {
    index[static_cast<size_t>(rule.code)] = &rule;
  }
  return index;
}();

}  // namespace

const AttributeRule* find_rule(AttributeCode code) {
  return rules_by_code[static_cast<size_t>(code)];
}

std::string attribute_name(AttributeCode code) {
  const AttributeRule* rule = find_rule(code);
  return rule != nullptr ? std::string(rule->name) : fmt::format("attribute {}", static_cast<int>(code));
}

}  // namespace peregrine::wire
