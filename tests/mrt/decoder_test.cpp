#include "peregrine/mrt/decoder.hpp"

#include <fmt/core.h>
#include <gmock/gmock.h>

#include "peregrine/wire/as_path.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"
#include "support/refusal.hpp"

namespace peregrine::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

Buffer peer_index() {
  return record(13, 1, bytes("00000001 0000 0002  00 00000007 c0000202 fbf1  02 00000008 c0000203 00010000"));
}

Buffer rib_entry(uint16_t subtype, std::string_view prefix_text, uint16_t peer, const Buffer& attributes) {
  const Buffer path_id = subtype >= 8 ? bytes("00000009") : Buffer();
  return record(13, subtype,
                join({Buffer(4), nlri(prefix_text), bytes("0001"), big_endian(peer, 2), Buffer(4), path_id,
                      counted(attributes)}));
}

Buffer v4_attributes(size_t asn_size = 4) {
  return join({origin(), as_path({64497, 7}, asn_size), next_hop("192.0.2.2")});
}

Buffer bgp4mp_update() {
  return record(17, 4,
                join({Buffer(4), bytes("0000fbf1 0000fbf0 0000 0001 c0000202 c0000201"),
                      message(2, update_body(nlri("10.0.0.0/8"), v4_attributes(), nlri("11.0.0.0/8")))}));
}

class Transcript : public mrt::Decoder::Sink {
 public:
  void on_routes(const mrt::Peer& peer, const wire::Routes& routes, uint32_t /*timestamp*/) override {
    const auto hop = wire::NextHop::decode(wire::attribute_value(routes.attributes, wire::AttributeCode::next_hop));
    const std::string path = wire::format_path(wire::attribute_value(routes.attributes, wire::AttributeCode::as_path));
    for (const wire::Nlri& route : routes.nlri) {
      lines.push_back(fmt::format("{} AS{} {}#{} {}", peer.address.to_string(), peer.asn,
                                  routes.route_key(route).to_string(), route.path_id,
                                  hop ? path + " via " + hop->address.to_string() : "withdrawn"));
    }
  }

  void on_session_down(const net::Address& peer) override { lines.push_back(peer.to_string() + " down"); }
  void on_skipped(const std::string& why) override { lines.push_back("skipped: " + why); }

  std::vector<std::string> lines;
};

std::vector<std::string> play(const Buffer& file) {
  Transcript transcript;
  mrt::Decoder decoder(transcript);
  net::Reader reader(file);
  for (auto next = mrt::read_record(reader); next; next = mrt::read_record(reader)) {
    decoder.decode(*next);
  }
  return transcript.lines;
}

TEST(MrtDecoder, ReadsTableDump) {
  EXPECT_THAT(
      play(record(12, 1, join({bytes("0000 0000 0a000000 08 01 00000000 c0000202 fbf1"), counted(v4_attributes(2))}))),
      ElementsAre("192.0.2.2 AS64497 10.0.0.0/8#0 64497 7 via 192.0.2.2"));
}

TEST(MrtDecoder, ReadsTableDumpV2WithAndWithoutPathIds) {
  EXPECT_THAT(play(join({peer_index(), rib_entry(2, "10.0.0.0/8", 0, v4_attributes()),
                         rib_entry(8, "10.0.0.0/8", 1, v4_attributes())})),
              ElementsAre("192.0.2.2 AS64497 10.0.0.0/8#0 64497 7 via 192.0.2.2",
                          "192.0.2.3 AS65536 10.0.0.0/8#9 64497 7 via 192.0.2.2"));
}

TEST(MrtDecoder, ReadsAnIpv6NextHopInTheShortAndTheLongForm) {
  const Buffer hop = octets(address("2001:db8::2"));
  for (const Buffer& reach : {attribute(0x80, 14, join({{16}, hop})), mp_reach(hop, nlri("2001:db8::/32"))}) {
    EXPECT_THAT(play(join({peer_index(), rib_entry(4, "2001:db8::/32", 0, join({origin(), as_path({7}), reach}))})),
                ElementsAre("192.0.2.2 AS64497 2001:db8::/32#0 7 via 2001:db8::2"));
  }
}

TEST(MrtDecoder, ReadsAGenericRecordWithItsPathIdInEitherPlace) {
  const Buffer head = bytes("00000000 0001 80");
  const Buffer route = bytes("60 000641 0000fbf000000001 0a");
  const Buffer entry = bytes("0001 0000 00000000");
  const Buffer path_id = bytes("00000009");
  const Buffer attributes =
      counted(join({origin(), as_path({7}), attribute(0x80, 14, bytes("0c 0000000000000000 c0000202"))}));
  const Buffer good =
      join({peer_index(), record(13, 6, join({head, route, entry, attributes})),
            record(13, 12, join({head, path_id, route, entry, attributes})),
            record(13, 12, join({head, route, entry, path_id, attributes})), record(13, 6, join({head, route, entry})),
            record(13, 6, join({bytes("00000000 0001 84 08 00"), entry, attributes}))});
  EXPECT_THAT(play(good), ElementsAre("192.0.2.2 AS64497 64496:1:10.0.0.0/8#0 7 via 192.0.2.2",
                                      "192.0.2.2 AS64497 64496:1:10.0.0.0/8#9 7 via 192.0.2.2",
                                      "192.0.2.2 AS64497 64496:1:10.0.0.0/8#9 7 via 192.0.2.2",
                                      "skipped: a RIB_GENERIC record that is malformed",
                                      "skipped: a RIB_GENERIC record that is malformed"));
}

TEST(MrtDecoder, ReadsUpdatesAndSessionLosses) {
  EXPECT_THAT(play(join({bgp4mp_update(), record(16, 0, bytes("fbf1 fbf0 0000 0001 c0000202 c0000201 0006 0001"))})),
              ElementsAre("192.0.2.2 AS64497 10.0.0.0/8#0 withdrawn",
                          "192.0.2.2 AS64497 11.0.0.0/8#0 64497 7 via 192.0.2.2", "192.0.2.2 down"));
}

TEST(MrtDecoder, SaysWhatItSkips) {
  EXPECT_THAT(play(join({peer_index(), rib_entry(2, "10.0.0.0/8", 0, {}), record(13, 6, {}), record(11, 0, {})})),
              ElementsAre("skipped: ORIGIN is missing", HasSubstr("a family other than"),
                          HasSubstr("another routing protocol")));
  EXPECT_THAT(play(join({record(16, 7, {}), record(16, 3, {}), record(13, 7, {})})),
              ElementsAre(HasSubstr("did not receive"), HasSubstr("unknown subtype"), HasSubstr("unknown subtype")));
}

TEST(MrtDecoder, RefusesABrokenStructure) {
  EXPECT_THAT(refusal([] { play(rib_entry(2, "10.0.0.0/8", 0, v4_attributes())); }), HasSubstr("no PEER_INDEX_TABLE"));
  EXPECT_THAT(refusal([] { play(record(13, 1, bytes("00000001 0000 0002"))); }), HasSubstr("shorter than its fields"));
  EXPECT_THAT(refusal([] { play(Buffer(100, 'x')); }), HasSubstr("not an MRT record"));
}

TEST(MrtDecoder, ADamagedFileIsEitherReadOrRefused) {
  Random random(4);
  const Buffer reach = attribute(0x80, 14, join({{16}, Buffer(16, 0x20)}));
  const Buffer good =
      join({peer_index(), rib_entry(10, "::/0", 1, join({origin(), as_path({7}), reach})), bgp4mp_update()});
  int refused = 0;
  for (int round = 0; round < 10000; ++round) {
    try {
      play(random.damage(good));
    } catch (const mrt::BadFile&) {
      ++refused;
    }
  }
  EXPECT_TRUE(refused > 1000 && refused < 9000) << refused;
}

TEST(MrtDecoder, KeepsConfederationSegments) {
  const Buffer path = attribute(0x40, 2, bytes("03 01 0000fde9  02 01 00000007"));
  EXPECT_THAT(play(join({peer_index(), rib_entry(2, "10.0.0.0/8", 0, join({origin(), path, next_hop("192.0.2.2")}))})),
              ElementsAre(HasSubstr("(65001) 7 via")));
}

}  // namespace
}  // namespace peregrine::test
