#include "peregrine/wire/evpn.hpp"

#include "peregrine/evpn/snooper.hpp"
#include "peregrine/wire/update_decoder.hpp"
#include "peregrine/wire/update_encoder.hpp"
#include "support/messages.hpp"
#include "target.hpp"

namespace peregrine::test {
namespace {

// As the key and the attributes of each route that is announced.
std::vector<std::pair<Buffer, Buffer>> evpn_routes_in(net::Bytes body) {
  wire::UpdateDecoder decoder({.families = {net::Family::evpn}, .four_octet_as = true, .internal = true});
  std::vector<std::pair<Buffer, Buffer>> found;
  for (const wire::Routes& routes : decoder.decode(body).routes) {
    for (const wire::Nlri& route : routes.is_withdrawal() ? std::span<const wire::Nlri>() : routes.nlri) {
      found.emplace_back(net::copy_of(routes.key_of(route)), net::copy_of(routes.attributes));
    }
  }
  return found;
}

void check_evpn_route(const Buffer& key, const Buffer& attributes) {
  require(parse_key(net::Family::evpn, format_key(net::Family::evpn, key)) == key, "a key survives as text");
  const auto evpn = wire::EvpnAttributes::of(attributes);
  const bool has_fields = key[0] != 3 && key[0] != 4;
  require(evpn.label.has_value() == has_fields && evpn.gateway.has_value() == (key[0] == 5),
          "it has its type's fields");

  wire::UpdateEncoder encoder(net::Family::evpn, true, {.extended_messages = true});
  encoder.begin_announcements(attributes);
  net::Writer message;
  encoder.add(message, key);
  encoder.finish(message);
  require(evpn_routes_in(message.view().subspan(wire::header_size)) == std::vector{std::pair(key, attributes)},
          "a route survives being encoded again");
}

// Two bytes give the lengths of the extended communities and of a tunnel, and the rest are NLRI. All of it is also read
// as text, and as the packets that tell of a host's address.
void run_evpn(net::Bytes input) {
  net::Reader reader(input.first(std::min<size_t>(input.size(), 4096)));
  const size_t communities = reader.u8() % 8;
  const size_t tunnel = reader.u8() % 32;
  net::Writer attributes;
  attributes.bytes(bytes("400101 00 400200"));
  const auto add = [&](uint8_t flags, wire::AttributeCode code, net::Bytes value) {
    if (!value.empty()) {
      wire::Attribute{flags, code, value}.write(attributes);
    }
  };
  add(0xc0, wire::AttributeCode::extended_communities, reader.take(8 * communities));
  add(0xc0, wire::pmsi_tunnel, reader.take(tunnel));
  net::Writer reach;
  reach.bytes(bytes("0019 46 04 c0000201 00"));
  reach.bytes(reader.rest());
  add(0x80, wire::AttributeCode::mp_reach_nlri, reach.view());
  net::Writer body;
  body.u32(attributes.size());
  body.bytes(attributes.view());
  for (const auto& [key, canonical] : evpn_routes_in(body.view())) {
    check_evpn_route(key, canonical);
  }

  for (const auto& heard : {evpn::read_arp(input), evpn::read_neighbor_advertisement(input)}) {
    require(!heard || (heard->mac.is_unicast() && heard->address.is_host()), "only a host's address is heard");
  }
  allowing_refusal([&] {
    const Buffer key = parse_key(net::Family::evpn, net::text_of(input));
    require(parse_key(net::Family::evpn, format_key(net::Family::evpn, key)) == key, "typed keys survive as text");
  });
}

std::vector<Buffer> evpn_seeds() {
  std::vector<Buffer> seeds =
      seeds_of({"64496:1 mac 02:00:5e:00:53:01 ip 10.1.0.7 tag 5", "192.0.2.1:7 prefix 2001:db8::/32",
                "1:1 segment 00:11:22:33:44:55:66:77:88:99 ip ::1", "1:1 3 192.0.2.1"});
  for (const char* digits : {
           "0100 060001000000000702280000fbf000000001 00000000000000000009000000003002005e005301200a0100070000640003e8",
           "0009 0006000064c0000201 0311 0000fbf000000001 00000000 20 c0000201",
           "0100 060302005e005301 0522 0000fbf000000001 00000000000000000000 00000000 18 0a010000 00000000 0003e8",
           "0000 0119 0000fbf000000001 00000000000000000009 ffffffff 000000 0603616263",
           "0000 0417 0000fbf000000001 00000000000000000009 20 c0000201",
           "0001080006040001 02005e005301 0a010007 000000000000 0a010007",
           "8800000020000000 20010db8000000000000000000000007 0201 02005e005301",
       }) {
    seeds.push_back(bytes(digits));
  }
  return seeds;
}

}  // namespace

Target evpn_target() {
  return {"evpn", run_evpn, evpn_seeds};
}

}  // namespace peregrine::test
