#include "peregrine/bgp1/translation.hpp"

#include <algorithm>
#include <set>

#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/message.hpp"
#include "peregrine/wire/nlri.hpp"

namespace peregrine::bgp1 {

namespace {

using wire::AttributeCode;

constexpr Hop unknown_origin{Direction::incomplete, 0};

wire::Origin origin_of(const wire::AttributeList& attributes) {
  return static_cast<wire::Origin>(net::Reader(attributes.value(AttributeCode::origin)).u8());
}

// BGP-4 knows no hierarchy, so what came by it has gone sideways.
Direction direction_from(uint16_t asn, const wire::AttributeList& attributes) {
  const wire::Attribute* kept = attributes.find(wire::bgp1_directions);
  for (net::Reader hops(kept != nullptr && kept->is_private() ? kept->value : net::Bytes()); !hops.empty();) {
    if (const Hop hop{static_cast<Direction>(hops.u8()), hops.u16()};
        hop.asn == asn && hop.direction < Direction::egp) {
      return hop.direction;
    }
  }
  return Direction::horizontal;
}

std::vector<Hop> path_of(const wire::AttributeList& attributes, const Settings& settings) {
  std::vector<Hop> path;
  const bool is_internal = settings.link == Link::internal;
  wire::for_each_asn(attributes.value(AttributeCode::as_path), [&](net::Asn whole) {
    const auto asn = static_cast<uint16_t>(whole);
    path.push_back(
        {path.empty() && !is_internal ? static_cast<Direction>(settings.link) : direction_from(asn, attributes), asn});
  });
  const wire::Origin origin = origin_of(attributes);
  if (origin == wire::Origin::egp && path.size() > (is_internal ? 0 : 1)) {
    path.back().direction = Direction::egp;
  } else if (origin != wire::Origin::igp || path.empty()) {
    path.push_back(unknown_origin);
  }
  return path;
}

std::vector<net::Prefix> networks_in(net::Bytes nlri) {
  std::vector<net::Prefix> networks;
  for (net::Reader reader(nlri); const auto prefix = wire::read_prefix(reader, net::IpVersion::v4);) {
    networks.push_back(*prefix);
  }
  return networks;
}

}  // namespace

net::Buffer attributes_of(const Update& update) {
  std::vector<net::Asn> asns;
  net::Writer directions;
  for (const Hop& hop : update.path) {
    directions.u8(static_cast<uint8_t>(hop.direction));
    directions.u16(hop.asn);
    if (hop.asn != 0) {
      asns.push_back(hop.asn);
    }
  }
  const Direction last = update.path.back().direction;
  const wire::Origin inside_or_egp = last == Direction::egp ? wire::Origin::egp : wire::Origin::igp;
  const std::array origin{
      static_cast<uint8_t>(last == Direction::incomplete ? wire::Origin::incomplete : inside_or_egp)};
  net::Writer path;
  write_segments(path, wire::SegmentType::as_sequence, asns);
  net::Writer gateway;
  update.gateway.write(gateway);

  wire::AttributeList attributes;
  attributes.set(AttributeCode::origin, origin);
  attributes.set(AttributeCode::as_path, path.view());
  attributes.set(AttributeCode::next_hop, gateway.view());
  attributes.insert({wire::flag::optional, wire::bgp1_directions, directions.view()});
  net::Writer out;
  attributes.write(out);
  return net::copy_of(out.view());
}

wire::Cause cause_of(UpdateError error) {
  if (error == UpdateError::as_count || error == UpdateError::net_count) {
    return wire::Cause::field_lengths;
  }
  return error == UpdateError::network ? wire::Cause::malformed_nlri : wire::Cause::attribute_value;
}

std::string_view why_refused(const net::Prefix& prefix, const wire::AttributeList& attributes, net::Asn neighbor) {
  if (classful_network(prefix.address()) != prefix) {
    return "BGP-1 has only whole networks of class A, B and C";
  }
  const net::Bytes path = attributes.value(AttributeCode::as_path);
  if (wire::path_has_set(path) || wire::path_has_confederation(path)) {
    return "BGP-1 has no AS sets and no confederation segments";
  }
  std::set<net::Asn> asns;
  wire::for_each_asn(path, [&](net::Asn asn) { asns.insert(asn); });
  if (!asns.empty() && *asns.rbegin() > UINT16_MAX) {
    return "BGP-1 has only two-octet AS numbers";
  }
  if (asns.size() < wire::path_length(path)) {
    return "BGP-1 takes a repeated AS for a loop";
  }
  if (asns.contains(neighbor)) {
    return "the neighbor's AS is in the path, and BGP-1 sends no loops";
  }
  const size_t hops = asns.size() + (origin_of(attributes) == wire::Origin::incomplete ? 1 : 0);
  return hops > UINT8_MAX ? "a BGP-1 message has room for 255 AS numbers" : "";
}

net::Buffer translate_updates(net::Bytes messages, const Settings& settings, const net::Address& own_address) {
  net::Writer out;
  for (auto framed = wire::frame(messages); std::holds_alternative<wire::Message>(framed);
       framed = wire::frame(messages)) {
    const auto& message = std::get<wire::Message>(framed);
    messages = messages.subspan(message.bytes.size());
    net::Reader body(message.body());
    Update update{.gateway = own_address, .unreachable = networks_in(body.take(body.u16()))};
    wire::AttributeList attributes;
    attributes.assign(body.take(body.u16()));
    update.reachable = networks_in(body.rest());
    if (const auto next_hop = wire::NextHop::decode(attributes.value(AttributeCode::next_hop))) {
      update.gateway = next_hop->address;
      update.path = path_of(attributes, settings);
    } else {  // even a withdrawal needs a path
      update.path = {settings.link == Link::internal ? unknown_origin
                                                     : Hop{static_cast<Direction>(settings.link), settings.asn}};
    }
    update.write(out, settings.hold_time);
  }
  return net::copy_of(out.view());
}

}  // namespace peregrine::bgp1
