#include "route_json.hpp"

#include <algorithm>

#include "evpn.hpp"
#include "handlers.hpp"
#include "leaks.hpp"
#include "peregrine/control/validity.hpp"
#include "peregrine/kernel/kernel.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"
#include "peregrine/wire/flow_actions.hpp"

namespace peregrine::control {
namespace {

namespace json = boost::json;
using wire::AttributeCode;

std::string read_dotted(net::Reader& reader) {
  return net::Address::v4(reader.u32()).to_string();
}

void show_origin(net::Reader value, json::value& into) {
  into = wire::origin_names[value.u8()];
}

// A set is an array within the array.
template <bool OfConfederation>
void show_path(net::Reader value, json::value& into) {
  json::array& path = into.emplace_array();
  while (!value.empty()) {
    if (const auto segment = wire::Segment::read(value); segment.is_confederation() == OfConfederation) {
      json::array& members = segment.is_set() ? path.emplace_back(json::array_kind).get_array() : path;
      for (net::Reader asns(segment.asns); !asns.empty();) {
        members.emplace_back(asns.u32());
      }
    }
  }
}

void show_number(net::Reader value, json::value& into) {
  into = value.u32();
}

void show_presence(net::Reader /*value*/, json::value& into) {
  into = true;
}

void show_aggregator(net::Reader value, json::value& into) {
  json::object& aggregator = into.emplace_object();
  aggregator["asn"] = value.u32();
  aggregator["address"] = read_dotted(value);
}

void show_identifier(net::Reader value, json::value& into) {
  into = read_dotted(value);
}

void show_identifiers(net::Reader value, json::value& into) {
  for (json::array& list = into.emplace_array(); !value.empty();) {
    list.emplace_back(read_dotted(value));
  }
}

template <const wire::CommunityKind& Kind>
void show_communities(net::Reader value, json::value& into) {
  for (json::array& list = into.emplace_array(); !value.empty();) {
    list.emplace_back(Kind.format(value.take(Kind.size)));
  }
}

void show_aigp(net::Reader value, json::value& into) {
  if (const auto metric = wire::aigp_metric(value.peek())) {
    into = *metric;
  }
}

void show_directions(net::Reader value, json::value& into) {
  constexpr std::array names{"up", "down", "horizontal", "egp", "incomplete"};
  for (json::array& list = into.emplace_array(); !value.empty(); value.skip(2)) {
    list.emplace_back(names[value.u8() - 1]);
  }
}

struct View {
  AttributeCode code;
  std::string_view field;
  void (*show)(net::Reader value, json::value& into);
};

constexpr auto views = std::to_array<View>({
    {AttributeCode::origin, "origin", show_origin},
    {AttributeCode::as_path, "as_path", show_path<false>},
    {AttributeCode::med, "med", show_number},
    {AttributeCode::local_pref, "local_pref", show_number},
    {AttributeCode::atomic_aggregate, "atomic_aggregate", show_presence},
    {AttributeCode::aggregator, "aggregator", show_aggregator},
    {AttributeCode::communities, "communities", show_communities<wire::standard_communities>},
    {AttributeCode::originator_id, "originator_id", show_identifier},
    {AttributeCode::cluster_list, "cluster_list", show_identifiers},
    {AttributeCode::extended_communities, "extended_communities", show_communities<wire::extended_communities>},
    {AttributeCode::aigp, "aigp", show_aigp},
    {AttributeCode::large_communities, "large_communities", show_communities<wire::large_communities>},
    {AttributeCode::only_to_customer, "only_to_customer", show_number},
});

void show_unknown(const wire::Attribute& attribute, json::value& list) {
  (list.is_array() ? list.get_array() : list.emplace_array())
      .push_back({{"code", static_cast<int>(attribute.code)},
                  {"flags", attribute.flags},
                  {"value", net::hex(attribute.value)}});
}

// Nor with a tunnel that has fields of its own in the answer.
net::Buffer without_evpn_fields(net::Bytes canonical) {
  wire::AttributeList list;
  list.assign(canonical);
  list.erase(wire::evpn_fields);
  if (const auto tunnel = wire::EvpnAttributes::of(canonical).tunnel; tunnel && tunnel->endpoint) {
    list.erase(wire::pmsi_tunnel);
  }
  net::Writer rest;
  list.write(rest);
  return net::copy_of(rest.view());
}

}  // namespace

void describe_key(const net::RouteKey& key, json::object& route) {
  const std::string text = key.to_string_without_rd();
  route["prefix"] = text;
  if (has_plain_prefixes(facts(key.family))) {
    return;
  }
  route["family"] = facts(key.family).name;
  if (const auto rd = key.rd()) {
    route["rd"] = rd->to_string();
  }
  if (traits(key.family).is_flowspec) {
    route["rule"] = text;
  }
  if (traits(key.family).is_evpn && !key.bytes.empty()) {
    describe_evpn_key(key.bytes, route);
  }
}

json::array list_labels(const net::LabelStack& labels) {
  json::array list;
  for (size_t index = 0; index < labels.size(); ++index) {
    list.emplace_back(labels[index]);
  }
  return list;
}

void describe_labels(const net::LabelStack& labels, json::object& route) {
  if (!labels.empty()) {
    route["labels"] = list_labels(labels);
  }
}

void describe_tunnel(const rib::NextHopKey& hop, json::object& route) {
  if (hop.via == rib::NextHopKey::Via::vxlan) {
    route["vni"] = hop.vni;
    route["router_mac"] = hop.router_mac.to_string();
  }
}

void describe_source(const rib::Source& source, json::object& route) {
  route["neighbor"] = source.has_address() ? json::value(source.address.to_string()) : json::value();
  route["source"] = policy::source_type_names[static_cast<size_t>(source.type())];
  if (!source.link.empty()) {
    route["interface"] = source.link;
  }
}

void describe_attributes(net::Bytes canonical, json::object& route) {
  route["next_hop"] = nullptr;
  for (net::Reader reader(canonical); !reader.empty();) {
    const auto attribute = wire::Attribute::read(reader);
    if (const auto* view = std::ranges::find(views, attribute.code, &View::code); view != views.end()) {
      view->show(net::Reader(attribute.value), route[view->field]);
    } else if (attribute.is_private()) {
      show_directions(net::Reader(attribute.value), route["directions"]);
    } else if (attribute.code != AttributeCode::next_hop) {
      show_unknown(attribute, route["unknown_attributes"]);
    } else if (const auto next_hop = wire::NextHop::decode(attribute.value)) {
      route["next_hop"] = next_hop->address.to_string();
      if (next_hop->link_local) {
        route["next_hop_link_local"] = next_hop->link_local->to_string();
      }
    }
  }
  if (const net::Bytes path = attribute_value(canonical, AttributeCode::as_path); wire::path_has_confederation(path)) {
    show_path<true>(net::Reader(path), route["confederation_path"]);
  }
  if (const uint64_t bytes = wire::link_bandwidth(attribute_value(canonical, AttributeCode::extended_communities))) {
    route["link_bandwidth_bits"] = 8 * bytes;
  }
  route.emplace("communities", json::array_kind);
}

void describe_attributes(net::Family family, net::Bytes canonical, json::object& route) {
  if (traits(family).is_evpn) {
    describe_attributes(without_evpn_fields(canonical), route);
    describe_evpn_attributes(canonical, route);
  } else {
    describe_attributes(canonical, route);
  }
  if (traits(family).has_route_targets) {
    json::array& targets = route["targets"].emplace_array();
    for (const auto target : wire::targets_in(canonical)) {
      targets.emplace_back(target.to_string());
    }
  }
  if (traits(family).is_flowspec) {
    route["actions"] = wire::FlowActions::read(canonical).to_string();
  }
}

size_t describe_path(const Services& services, const rib::Table& table, rib::PrefixId id, const rib::Path& path,
                     bool as_received, json::object& route) {
  const rib::Rib& rib = *services.rib;
  const rib::Source& source = rib.sources()[path.source];
  const rib::AttributeSet& attributes =
      as_received ? rib.attributes().as_received(path.attributes) : rib.attributes()[path.attributes];
  const bool is_best = &path == table.best(id);
  describe_source(source, route);
  route["best"] = is_best;
  route["age_seconds"] = rib.read_arrival_clock().age_seconds(table.arrival(id, path), source.recorded);
  describe_labels(table.labels(id, path), route);
  describe_attributes(table.family(), attributes.bytes(), route);
  route["local_pref"] = attributes.local_pref;
  if (attributes.weight() != 0) {
    route["weight"] = attributes.weight();
  }
  if (rib.rpki() && table.facts().traits.is_validated) {
    const auto validity = Validity::of(rib, services.config.router.public_asn(), table.prefix(id), path);
    route["rpki"] = validity.origin;
    route["aspa"] = validity.aspa;
  }
  const bool is_installed = services.kernel.instance(table.id().instance).fib().uses(table, id, path);
  for (const auto& [mark, holds] : {std::pair("blackhole", rib.attributes()[path.attributes].discards != 0),
                                    std::pair("installed", is_installed), std::pair("stale", source.stale)}) {
    if (holds) {
      route[mark] = true;
    }
  }
  if (path.path_id() != 0) {
    route["path_id"] = path.path_id();
  }
  describe_leak(services, table, id, path, route);
  if (!path.is_eligible()) {
    route["rejected"] = rib::describe(path.rejection, source);
    route["reason_code"] = rib::reason_code(path.rejection, source);
  }
  if (path.rejection == rib::Rejection::damped && !source.retired && source.adj_rib_in->flaps() != nullptr) {
    route["damped_seconds"] = net::seconds_until(
        source.adj_rib_in->flaps()->suppressed_until({table.prefix(id), path.path_id()}).value_or(rib.now()));
  }
  return attributes.size;
}

size_t describe_sent(const Services& services, const advertise::Membership& member, rib::PrefixId export_id,
                     const std::optional<advertise::Attempt>& sent, json::object& route) {
  const advertise::ExportIds& export_ids = member.ids();
  if (export_ids.slots() != nullptr) {
    route["path_id"] = advertise::ExportIds::path_id_of(export_id);
  }
  if (!sent) {
    route["pending"] = true;
    return 0;
  }
  const std::optional<rib::Path>& path = sent->path;
  describe_source(path ? services.rib->sources()[path->source] : rib::Source(), route);
  route["best"] = !path || path == export_ids.table().copy_of_best(export_ids.prefix_of(export_id));
  describe_labels(sent->labels, route);
  describe_attributes(export_ids.table().family(), sent->attributes, route);
  return sent->attributes.size();
}

}  // namespace peregrine::control
