#include "peregrine/net/route_key.hpp"

#include <algorithm>

#include "peregrine/net/flow_rule.hpp"

namespace peregrine::net {

std::strong_ordering compare_keys(const FamilyFacts& row, Bytes first, Bytes second) {
  if (first.empty() || second.empty()) {
    return first.size() <=> second.size();
  }
  if (row.traits.is_flowspec) {
    return compare_flow_keys(first, second, row.version);
  }
  if (row.traits.has_rd && rd_of(first).value != rd_of(second).value) {
    return rd_of(first).value <=> rd_of(second).value;
  }
  // Of EVPN routes, the bytes put the types in order, and a MAC's addresses together.
  const auto by_prefix = row.traits.is_evpn
                             ? std::strong_ordering::equal
                             : row.nlri->prefix_of(first, row.version) <=> row.nlri->prefix_of(second, row.version);
  return std::is_neq(by_prefix)
             ? by_prefix
             : std::lexicographical_compare_three_way(first.begin(), first.end(), second.begin(), second.end());
}

std::optional<RouteDistinguisher> rd_in(Family family, Bytes key) {
  return traits(family).has_rd && !key.empty() ? std::optional(rd_of(key)) : std::nullopt;
}

RouteKey RouteKey::parse(Family family, std::string_view text) {
  const FamilyFacts& row = facts(family);
  if (has_plain_prefixes(row)) {
    const auto prefix = Prefix::parse(text);
    return {family_for(prefix, row.name), prefix};
  }
  Buffer bytes = parse_key(family, text);
  return {family, row.nlri->prefix_of(bytes, row.version), std::move(bytes)};
}

std::string RouteKey::to_string() const {
  return bytes.empty() ? prefix.to_string() : format_key(family, bytes);
}

std::string RouteKey::to_string_without_rd() const {
  const auto distinguisher = rd();
  return to_string().substr(distinguisher ? distinguisher->to_string().size() + 1 : 0);
}

std::strong_ordering RouteKey::operator<=>(const RouteKey& other) const {
  if (family != other.family) {
    return family <=> other.family;
  }
  return bytes.empty() && other.bytes.empty() ? prefix <=> other.prefix
                                              : compare_keys(facts(family), bytes, other.bytes);
}

}  // namespace peregrine::net
