#include "peregrine/policy/conditions.hpp"

#include <algorithm>
#include <utility>

#include "peregrine/net/digest.hpp"
#include "peregrine/net/rt_membership.hpp"
#include "peregrine/policy/policy.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/evpn.hpp"

namespace peregrine::policy {
namespace {

using wire::AttributeCode;

// The path is written out as text, and then searched.
constexpr size_t cost_of_an_expression = 32;

const NumberSet& numbers_of(const Condition& condition) {
  return std::get<NumberSet>(condition.operand);
}

const net::PrefixRanges& ranges_of(const Condition& condition) {
  return *std::get<SharedRanges>(condition.operand);
}

uint32_t number_in(net::Bytes attributes, AttributeCode code, uint32_t if_absent) {
  const auto value = find_attribute(attributes, code);
  return value ? net::Reader(*value).u32() : if_absent;
}

bool holds_for_path(const Condition& condition, net::Bytes path, net::Asn local_asn) {
  using enum Condition::Kind;
  if (condition.kind == as_path) {
    return std::get<PathExpression>(condition.operand).matches(path);
  }
  const NumberSet& numbers = numbers_of(condition);
  if (condition.kind == path_length) {
    return numbers.contains(static_cast<uint32_t>(wire::path_length(path)));
  }
  if (condition.kind == origin_as) {
    const auto asn = wire::origin_as(path, local_asn);
    return asn && numbers.contains(*asn);
  }
  if (condition.kind == first_as) {
    const net::Asn asn = wire::first_as(path);
    return asn != 0 && numbers.contains(asn);
  }
  const net::Asn skipped = condition.kind == later_as ? wire::first_as(path) : 0;
  bool found = false;
  wire::for_each_asn(path, [&](net::Asn asn) { found = found || (asn != skipped && numbers.contains(asn)); });
  return found;
}

uint32_t count_of(const wire::CommunityKind& kind, net::Bytes attributes) {
  return static_cast<uint32_t>(attribute_value(attributes, kind.code).size() / kind.size);
}

[[gnu::noinline]] bool has_vni_in(const NumberSet& vnis, net::Bytes attributes) {
  const auto evpn = wire::EvpnAttributes::of(attributes);
  const auto is_listed = [&](std::optional<net::Vni> vni) { return vni && vnis.contains(*vni); };
  return is_listed(evpn.vni()) || is_listed(evpn.second_label);
}

// For a leaf that does not look at prefixes.
bool holds(const Condition& condition, const PolicyContext& context, net::Bytes attributes) {
  using enum Condition::Kind;
  switch (condition.kind) {
    case family:
      return numbers_of(condition).contains(condition::family_number(context.family));
    case community:
    case route_target:
      return std::get<CommunityPatterns>(condition.operand).matches_any_in(attributes);
    case community_count:
    case extended_community_count:
    case large_community_count:
      return numbers_of(condition).contains(count_of(*condition.community_kind(), attributes));
    case next_hop: {
      const auto hop = wire::NextHop::decode(attribute_value(attributes, AttributeCode::next_hop));
      return hop && ranges_of(condition).covers(net::Prefix::of(hop->address));
    }
    case med:
      return numbers_of(condition).contains(number_in(attributes, AttributeCode::med, 0));
    case local_pref:
      return numbers_of(condition).contains(number_in(attributes, AttributeCode::local_pref, wire::default_local_pref));
    case origin:
      return numbers_of(condition).contains(net::Reader(attribute_value(attributes, AttributeCode::origin)).u8());
    case neighbor:
      return !context.sender.is_unspecified() && ranges_of(condition).covers(net::Prefix::of(context.sender));
    case vrf:
      return context.sender_vrf == std::get<std::string>(condition.operand);
    case link:
      return context.sender_link == std::get<std::string>(condition.operand);
    case source:
      return numbers_of(condition).contains(static_cast<uint32_t>(context.source));
    case vni:
      return traits(context.family).is_evpn && has_vni_in(numbers_of(condition), attributes);
    case aspa:
      return numbers_of(condition).contains(static_cast<uint32_t>(aspa_state(context)));
    default:
      return holds_for_path(condition, attribute_value(attributes, AttributeCode::as_path), context.local_asn);
  }
}

template <typename Test>
size_t move_to_front(std::span<Item> items, const Test& test) {
  size_t matched = 0;
  for (Item& item : items) {
    if (test(item.prefix)) {
      std::swap(items[matched++], item);
    }
  }
  return matched;
}

// A membership has no prefix, nor have most EVPN routes, so a filter of default routes leaves them alone.
template <typename Test>
size_t select_by_prefix(const PolicyContext& context, std::span<Item> items, const Test& test) {
  if (traits(context.family).has_ip_version()) [[likely]] {
    return move_to_front(items, test);
  }
  return move_to_front(items, [&](const net::Prefix& each) {
    return traits(context.family).is_evpn && each != net::no_evpn_prefix() && test(each);
  });
}

template <typename Test>
size_t select_by_key(const PolicyContext& context, std::span<Item> items, const Test& test) {
  if (context.keys == nullptr) {
    return 0;
  }
  const auto others = std::ranges::partition(items, [&](const Item& item) { return test(context.keys->key_of(item)); });
  return items.size() - others.size();
}

// These three are not for Condition::select() to inline, which unicast routes cross.
[[gnu::noinline]] size_t select_by_rd(const RdPatterns& patterns, const PolicyContext& context, std::span<Item> items) {
  const auto has_such_rd = [&](net::Bytes key) { return patterns.matches(net::rd_of(key)); };
  return traits(context.family).has_rd ? select_by_key(context, items, has_such_rd) : 0;
}

[[gnu::noinline]] size_t select_by_evpn_type(const NumberSet& types, const PolicyContext& context,
                                             std::span<Item> items) {
  const auto has_such_type = [&](net::Bytes key) { return types.contains(net::Reader(key).u8()); };
  return traits(context.family).is_evpn ? select_by_key(context, items, has_such_type) : 0;
}

// One that asks for more than a single target matches no pattern, so that it cannot get past a list of those allowed.
[[gnu::noinline]] size_t select_memberships(const CommunityPatterns& patterns, const PolicyContext& context,
                                            std::span<Item> items) {
  return select_by_key(context, items, [&](net::Bytes key) {
    const net::TargetPrefix targets = net::RtMembership::of_key(key).targets;
    return targets.length() == net::TargetPrefix::full_length && patterns.matches_extended(targets.first());
  });
}

size_t select_by_origin_state(const NumberSet& states, const OriginValidator& validate, std::span<Item> items) {
  std::array<bool, origin_state_names.size()> wanted{};
  for (uint32_t state = 0; state < wanted.size(); ++state) {
    wanted[state] = states.contains(state);
  }
  return move_to_front(items, [&](const net::Prefix& each) { return wanted[static_cast<size_t>(validate(each))]; });
}

Condition leaf(Condition::Kind kind, decltype(Condition::operand) operand, uint64_t operand_digest) {
  using enum Condition::Kind;
  return {.kind = kind,
          .operand = std::move(operand),
          .digest = net::digest(operand_digest, net::digest(static_cast<uint64_t>(kind))),
          .cost = kind == as_path ? cost_of_an_expression : 1,
          .reads_prefix = kind == prefix || kind == covered_by || kind == prefix_length || kind == rpki || kind == rd ||
                          kind == evpn_type,
          .reads_rpki = kind == rpki || kind == aspa,
          .limits_prefixes = kind == prefix || kind == covered_by,
          .has_parameters = kind == parameter};
}

Condition leaf(Condition::Kind kind, const NumberSet& numbers) {
  return leaf(kind, numbers, numbers.digest());
}

Condition leaf(Condition::Kind kind, const SharedRanges& ranges) {
  return leaf(kind, ranges, ranges->digest());
}

Condition branch(Condition::Kind kind, std::vector<Condition> parts) {
  if (parts.size() == 1 && kind != Condition::Kind::negation) {
    return std::move(parts.front());
  }
  // Those that run once come first, and may spare the others. Otherwise they stay as they were written.
  const auto turn = [](const Condition& part) { return std::pair(part.reads_prefix, part.reads_rpki); };
  for (auto part = parts.begin(); part != parts.end(); ++part) {
    std::rotate(std::ranges::upper_bound(parts.begin(), part, turn(*part), {}, turn), part, part + 1);
  }
  Condition whole{.kind = kind, .digest = net::digest(static_cast<uint64_t>(kind)), .cost = 0};
  for (const Condition& part : parts) {
    whole.digest = net::digest(part.digest, whole.digest);
    whole.cost += part.cost;
    whole.reads_prefix |= part.reads_prefix;
    whole.reads_rpki |= part.reads_rpki;
    whole.has_parameters |= part.has_parameters;
  }
  whole.limits_prefixes = kind == Condition::Kind::all_of ? std::ranges::any_of(parts, &Condition::limits_prefixes)
                                                          : kind == Condition::Kind::any_of &&
                                                                std::ranges::all_of(parts, &Condition::limits_prefixes);
  whole.parts = std::move(parts);
  return whole;
}

}  // namespace

size_t Condition::select(const PolicyContext& context, net::Bytes attributes, std::span<Item> items,
                         Arguments arguments) const {
  size_t matched = 0;
  switch (kind) {
    case Kind::all_of:
      matched = items.size();
      for (auto part = parts.begin(); part != parts.end() && matched > 0; ++part) {
        matched = part->select(context, attributes, items.first(matched), arguments);
      }
      return matched;
    case Kind::any_of:
      for (auto part = parts.begin(); part != parts.end() && matched < items.size(); ++part) {
        matched += part->select(context, attributes, items.subspan(matched), arguments);
      }
      return matched;
    case Kind::negation:
      matched = parts.front().select(context, attributes, items, arguments);
      std::ranges::rotate(items, items.begin() + static_cast<ptrdiff_t>(matched));
      return items.size() - matched;
    case Kind::parameter:
      return arguments[parameter()]->condition.select(context, attributes, items);
    case Kind::prefix:
      return select_by_prefix(context, items,
                              [&set = ranges_of(*this)](const net::Prefix& each) { return set.contains(each); });
    case Kind::covered_by:
      return select_by_prefix(context, items,
                              [&set = ranges_of(*this)](const net::Prefix& each) { return set.covers(each); });
    case Kind::prefix_length:
      return select_by_prefix(
          context, items, [&set = numbers_of(*this)](const net::Prefix& each) { return set.contains(each.length()); });
    case Kind::rpki:
      return select_by_origin_state(numbers_of(*this), OriginValidator(context, attributes), items);
    case Kind::rd:
      return select_by_rd(std::get<RdPatterns>(operand), context, items);
    case Kind::evpn_type:
      return select_by_evpn_type(numbers_of(*this), context, items);
    case Kind::route_target:
      if (traits(context.family).is_rt_constraint) {
        return select_memberships(std::get<CommunityPatterns>(operand), context, items);
      }
      [[fallthrough]];
    default:
      return holds(*this, context, attributes) ? items.size() : 0;
  }
}

const wire::CommunityKind* Condition::community_kind() const {
  switch (kind) {
    case Kind::community:
    case Kind::route_target:
      return &std::get<CommunityPatterns>(operand).kind();
    case Kind::community_count:
      return &wire::standard_communities;
    case Kind::extended_community_count:
      return &wire::extended_communities;
    case Kind::large_community_count:
      return &wire::large_communities;
    default:
      return nullptr;
  }
}

namespace condition {

using Kind = Condition::Kind;

Condition all_of(std::vector<Condition> conditions) {
  return branch(Kind::all_of, std::move(conditions));
}

Condition any_of(std::vector<Condition> conditions) {
  return branch(Kind::any_of, std::move(conditions));
}

Condition negation(Condition condition) {
  return branch(Kind::negation, {std::move(condition)});
}

Condition parameter(size_t index, uint64_t digest) {
  return leaf(Kind::parameter, index, net::digest(index, digest));
}

Condition prefix_in(const SharedRanges& ranges) {
  return leaf(Kind::prefix, ranges);
}

Condition covered_by(const SharedRanges& ranges) {
  return leaf(Kind::covered_by, ranges);
}

Condition prefix_length(const NumberSet& lengths) {
  return leaf(Kind::prefix_length, lengths);
}

Condition family(const NumberSet& families) {
  return leaf(Kind::family, families);
}

Condition rd(const RdPatterns& patterns) {
  return leaf(Kind::rd, patterns, patterns.digest());
}

Condition route_target(const CommunityPatterns& patterns) {
  return leaf(Kind::route_target, patterns, patterns.digest());
}

Condition evpn_type(const NumberSet& types) {
  return leaf(Kind::evpn_type, types);
}

Condition vni(const NumberSet& vnis) {
  return leaf(Kind::vni, vnis);
}

Condition path_matches(const std::string& expression) {
  return leaf(Kind::as_path, PathExpression(expression), net::digest(expression));
}

Condition path_length(const NumberSet& lengths) {
  return leaf(Kind::path_length, lengths);
}

Condition origin_as(const NumberSet& asns) {
  return leaf(Kind::origin_as, asns);
}

Condition first_as(const NumberSet& asns) {
  return leaf(Kind::first_as, asns);
}

Condition any_as(const NumberSet& asns) {
  return leaf(Kind::any_as, asns);
}

Condition later_as(const NumberSet& asns) {
  return leaf(Kind::later_as, asns);
}

Condition community(const CommunityPatterns& patterns) {
  return leaf(Kind::community, patterns, patterns.digest());
}

Condition community_in(const CommunitySet& set) {
  std::vector<Condition> parts(set.by_kind().size());
  std::ranges::transform(set.by_kind(), parts.begin(), community);
  return any_of(std::move(parts));
}

Condition community_count(const NumberSet& counts) {
  return leaf(Kind::community_count, counts);
}

Condition extended_community_count(const NumberSet& counts) {
  return leaf(Kind::extended_community_count, counts);
}

Condition large_community_count(const NumberSet& counts) {
  return leaf(Kind::large_community_count, counts);
}

Condition next_hop(const SharedRanges& ranges) {
  return leaf(Kind::next_hop, ranges);
}

Condition med(const NumberSet& values) {
  return leaf(Kind::med, values);
}

Condition local_pref(const NumberSet& values) {
  return leaf(Kind::local_pref, values);
}

Condition origin(const NumberSet& values) {
  return leaf(Kind::origin, values);
}

Condition neighbor(const SharedRanges& ranges) {
  return leaf(Kind::neighbor, ranges);
}

Condition vrf(const std::string& name) {
  return leaf(Kind::vrf, name, net::digest(name));
}

Condition link(const std::string& interface) {
  return leaf(Kind::link, interface, net::digest(interface));
}

Condition source(const NumberSet& types) {
  return leaf(Kind::source, types);
}

Condition rpki(const NumberSet& states) {
  return leaf(Kind::rpki, states);
}

Condition aspa(const NumberSet& states) {
  return leaf(Kind::aspa, states);
}

}  // namespace condition
}  // namespace peregrine::policy
