#include "exemptions.hpp"

#include <netinet/icmp6.h>

#include <map>

#include "netfilter.hpp"
#include "peregrine/bfd/packet.hpp"
#include "rule_writer.hpp"

namespace peregrine::nftables {
namespace {

constexpr std::string_view bgp_chain = "bgp-neighbors";
constexpr std::string_view bfd_chain = "bfd-neighbors";

void exempt_neighbor(Exemptions& exemptions, const config::Neighbor& neighbor) {
  const net::Prefix source = neighbor.remote();
  exemptions.bgp_sources.insert(source);
  if (neighbor.bfd) {
    exemptions.bfd_sources.insert(source);
  }
  if (!neighbor.passive && !neighbor.range) {
    exemptions.remote_ports.insert(neighbor.port);
  }
}

void divert_ports(Batch& batch, uint8_t protocol, const Field& field, const std::set<uint16_t>& ports,
                  std::string_view chain) {
  Ranges ranges;
  for (const uint16_t port : ports) {
    if (ranges.empty() || ranges.back().last + 1 != port) {
      ranges.push_back({port});
    }
    ranges.back().last = port;
  }
  if (!ranges.empty()) {
    RuleWriter(batch, exempt_chain).test(is_protocol(protocol)).test(Test{field, ranges}).jump(chain);
  }
}

// What a neighbor sends through us is filtered like anything else. A link-local source is never forwarded.
void accept_sources(Batch& batch, std::string_view chain, const std::set<net::Prefix>& sources) {
  std::map<std::tuple<net::IpVersion, unsigned, bool>, std::vector<net::Prefix>> kinds;
  for (const net::Prefix& source : sources) {
    kinds[{source.version(), source.length(), source.address().is_v6_link_local()}].push_back(source);
  }
  for (const auto& [kind, prefixes] : kinds) {
    RuleWriter rule(batch, chain);
    rule.comes_from(prefixes);
    if (!prefixes.front().address().is_v6_link_local()) {
      rule.is_for_this_host();
    }
    rule.verdict(NF_ACCEPT);
  }
}

}  // namespace

Exemptions session_exemptions(const config::Config& config) {
  Exemptions exemptions;
  if (!config.flowspec.protect_sessions) {
    return exemptions;
  }
  exemptions.neighbor_discovery = true;
  for (const net::Endpoint& endpoint : config.router.endpoints()) {
    exemptions.local_ports.insert(endpoint.port);
  }
  for (const auto* neighbors : {&config.neighbors, &config.ranges}) {
    for (const config::Neighbor& neighbor : *neighbors) {
      if (neighbor.vrf.empty()) {
        exempt_neighbor(exemptions, neighbor);
      }
    }
  }
  return exemptions;
}

void write_exemptions(Batch& batch, const Exemptions& exemptions, bool is_table_new) {
  for (const std::string_view chain : {exempt_chain, bgp_chain, bfd_chain}) {
    if (is_table_new) {
      batch.add_chain(chain);
    } else {
      batch.empty_chain(chain);
    }
  }
  if (!exemptions.interfaces.empty()) {
    RuleWriter(batch, exempt_chain).arrives_on(exemptions.interfaces).verdict(NF_ACCEPT);
  }
  if (exemptions.neighbor_discovery) {
    // RFC 4861 6.1, 7.1: the hop limit shows that they were sent on this link.
    const Tests is_discovery{is_version(net::IpVersion::v6),
                             is_protocol(IPPROTO_ICMPV6),
                             {icmp_type_field, {{ND_ROUTER_SOLICIT, ND_NEIGHBOR_ADVERT}}},
                             {{Field::Base::network, 7, 1}, {{255, 255}}}};
    RuleWriter(batch, exempt_chain).test(is_discovery).verdict(NF_ACCEPT);
  }
  divert_ports(batch, IPPROTO_TCP, destination_port_field, exemptions.local_ports, bgp_chain);
  divert_ports(batch, IPPROTO_TCP, source_port_field, exemptions.remote_ports, bgp_chain);
  if (!exemptions.bfd_sources.empty()) {
    divert_ports(batch, IPPROTO_UDP, destination_port_field, {bfd::single_hop_port, bfd::multihop_port}, bfd_chain);
  }
  accept_sources(batch, bgp_chain, exemptions.bgp_sources);
  accept_sources(batch, bfd_chain, exemptions.bfd_sources);
}

}  // namespace peregrine::nftables
