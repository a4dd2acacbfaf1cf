#include "peregrine/rib/leak_sources.hpp"

#include <algorithm>

#include "peregrine/rib/evpn_import.hpp"

namespace peregrine::rib {
namespace {

constexpr uint32_t first_received_path_id = UINT16_MAX + 2;  // after one for each instance, and none is zero

}  // namespace

LeakOrigin LeakOrigin::of(uint32_t path_id) {
  if (path_id < first_received_path_id) {
    return {static_cast<InstanceId>(path_id - 1)};
  }
  const uint32_t number = path_id - first_received_path_id;
  return {.id = static_cast<PrefixId>(number / most_paths / 2),
          .rank = static_cast<uint8_t>(number % most_paths),
          .is_evpn = number / most_paths % 2 != 0};
}

uint32_t LeakOrigin::path_id() const {
  if (!id) {
    return static_cast<uint32_t>(instance) + 1;
  }
  const size_t route = (2 * index_of(*id)) + (is_evpn ? 1 : 0);
  return static_cast<uint32_t>(first_received_path_id + (route * most_paths) + rank);
}

TableId origin_table(const Source& source, const Path& path, net::IpVersion version) {
  const LeakOrigin origin = LeakOrigin::of(path.path_id());
  if (!origin.id) {
    return {origin.instance, unicast_family(version)};
  }
  if (origin.is_evpn) {
    return net::Family::evpn;
  }
  return source.leak == Leak::labeled ? labeled_family(version) : vpn_family(version);
}

std::optional<NextHopKey> tunnel_of(const Rib& rib, const Table& table, PrefixId id, const Path& path) {
  const Source& source = rib.sources()[path.source];
  const net::Bytes attributes = rib.attributes()[path.attributes].bytes();
  const auto hop = wire::NextHop::decode(attribute_value(attributes, wire::AttributeCode::next_hop));
  if (!hop || source.is_local() || source.recorded) {
    return std::nullopt;
  }
  if (table.facts().traits.is_evpn) {
    return evpn_next_hop(table.key(id), attributes);
  }
  NextHopKey key{*hop};
  key.interface = hop->link_local || hop->address.is_v6_link_local() ? source.interface : 0;
  key.address = key.address.unmapped();  // RFC 4659 3.2.1.2, RFC 4798 2
  key.via = NextHopKey::Via::lsp;
  key.payload = table.facts().version;
  key.labels = table.labels(id, path);
  return key;
}

void LeakSources::set_rules(ImportRules rules) {
  rules_ = std::move(rules);
  for (auto& [kind, source] : sources_) {
    source.set_rules(rules_);
  }
}

void LeakSources::announce(SourceKind kind, policy::Item route, AttributesId attributes, Arrival arrival) {
  auto found = sources_.find(kind);
  if (found == sources_.end()) {
    if (rib_.sources().is_full()) {
      withdraw(route);
      return;
    }
    SourceIdentity identity{
        .kind = kind,
        .is_backup = leak_ == Leak::labeled,
        .asn = rules_.local_asn,
        .bgp_identifier = UINT32_MAX,  // so that the instance's own paths win a tie
        .peer_id = sources_.empty() ? PeerId() : sources_.begin()->second.source().peer_id,
        .instance = instance_,
    };
    identity.leak = leak_;
    found = sources_.try_emplace(kind, rib_, identity, rules_).first;
    found->second.set_keys(keys_);
    rib_.sources()[found->second.id()].inherits = true;
  }
  found->second.apply_leaked(route, attributes, arrival);
}

void LeakSources::withdraw(const policy::Item& route) {
  Table& table = rib_.table({instance_, unicast_family(route.prefix.version())});
  if (const auto id = table.find(route.prefix); id && !sources_.empty()) {
    table.withdraw(sources_.begin()->second.id(), *id, route.path_id);
    rib_.wake();
  }
}

bool LeakSources::has_paths() const {
  return std::ranges::any_of(sources_, [](const auto& entry) { return entry.second.source().total().stored > 0; });
}

}  // namespace peregrine::rib
