#include "peregrine/policy/built_in.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::policy {
namespace {

// The blocks of the IANA special-purpose registries (RFC 6890) that no public route lies within, and multicast.
constexpr auto bogon_prefixes = std::to_array<std::string_view>({
    "0.0.0.0/8",      "10.0.0.0/8",   "100.64.0.0/10",  "127.0.0.0/8",    "169.254.0.0/16", "172.16.0.0/12",
    "192.0.0.0/24",   "192.0.2.0/24", "192.88.99.0/24", "192.168.0.0/16", "198.18.0.0/15",  "198.51.100.0/24",
    "203.0.113.0/24", "224.0.0.0/3",  "::/3",           "2001:2::/48",    "2001:10::/28",   "2001:db8::/32",
    "2002::/16",      "3ffe::/16",    "3fff::/20",      "4000::/2",       "8000::/1",
});

// The networks that the lists of NLNOG's filter guide, arouteserver and IXP Manager all have.
constexpr auto transit_free_asns =
    std::to_array<net::Asn>({174, 701, 1299, 2914, 3257, 3320, 3356, 5511, 6453, 6461, 6762, 6830, 7018});

constexpr uint32_t longest_path = 100;

struct Filter {
  std::string reason;
  Condition condition;
};

Policy rejecting(const std::string& name, std::vector<Filter> filters) {
  std::vector<Term> terms;
  terms.reserve(filters.size());
  for (Filter& filter : filters) {
    terms.push_back({.policy = name,
                     .name = std::to_string(terms.size() + 1),
                     .condition = std::move(filter.condition),
                     .action = Action::reject,
                     .reason = std::move(filter.reason)});
  }
  return Policy(Definition(std::move(terms)));
}

Policy calling(const std::string& name, const std::vector<Policy>& callees) {
  std::vector<Term> terms;
  terms.reserve(callees.size());
  for (const Policy& callee : callees) {
    terms.push_back(
        {.policy = name, .name = std::to_string(terms.size() + 1), .call = Call{callee.links().front().definition}});
  }
  return Policy(Definition(std::move(terms)));
}

Condition has_length(NumberRange ipv4, NumberRange ipv6) {
  const auto of_version = [](net::IpVersion version, NumberRange lengths) {
    return condition::all_of({condition::family(NumberSet({condition::family_numbers(version)})),
                              condition::prefix_length(NumberSet({lengths}))});
  };
  return condition::any_of({of_version(net::IpVersion::v4, ipv4), of_version(net::IpVersion::v6, ipv6)});
}

Policy reject_prefix_lengths() {
  return rejecting("reject-prefix-lengths", {{"prefix-too-long", has_length({25, 32}, {49, 128})},
                                             {"prefix-too-short", has_length({0, 7}, {0, 11})}});
}

// AS_TRANS; those for documentation and private use (RFC 5398, RFC 6996), and those that are reserved (RFC 7300, IANA).
Policy reject_bogon_asns() {
  const NumberSet asns({{23456, 23456}, {64496, 131071}, {4200000000, UINT32_MAX}});
  return rejecting("reject-bogon-asns", {{"bogon-as", condition::any_as(asns)}});
}

Policy reject_long_paths() {
  const NumberSet lengths({NumberRange{longest_path + 1, UINT32_MAX}});
  return rejecting("reject-long-paths", {{"path-too-long", condition::path_length(lengths)}});
}

Policy reject_transit_free() {
  std::vector<NumberRange> asns(transit_free_asns.size());
  std::ranges::transform(transit_free_asns, asns.begin(), [](net::Asn asn) { return NumberRange{asn, asn}; });
  return rejecting("reject-transit-free", {{"transit-free-as", condition::later_as(NumberSet(std::move(asns)))}});
}

}  // namespace

Policy reject_bogons() {
  std::vector<net::PrefixRange> ranges(bogon_prefixes.size());
  std::ranges::transform(bogon_prefixes, ranges.begin(),
                         [](std::string_view text) { return net::PrefixRange::or_longer(net::Prefix::parse(text)); });
  return rejecting(
      "reject-bogons",
      {{"bogon-prefix", condition::covered_by(std::make_shared<const net::PrefixRanges>(std::move(ranges)))}});
}

Policy reject_rpki_invalid() {
  constexpr auto invalid = static_cast<uint32_t>(OriginState::invalid);
  return rejecting("reject-rpki-invalid", {{"rpki-invalid", condition::rpki(NumberSet({{invalid, invalid}}))}});
}

std::vector<Policy> built_in_policies() {
  // In the order of Euro-IX's reasons.
  std::vector<Policy> all{reject_prefix_lengths(), reject_bogons(), reject_bogon_asns(), reject_long_paths(),
                          reject_rpki_invalid()};
  all.push_back(calling("reject-unsafe", all));
  all.insert(all.end(), {reject_transit_free(), Policy::accept(), Policy::reject()});
  return all;
}

}  // namespace peregrine::policy
