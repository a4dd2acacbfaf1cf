// A family that only this file knows, made of a row and two codecs, from the bytes of one UPDATE to those of the next.
#include <gmock/gmock.h>

#include "examples.hpp"
#include "peregrine/advertise/advertiser.hpp"
#include "peregrine/net/text.hpp"
#include "peregrine/rib/route_queue.hpp"
#include "support/messages.hpp"

namespace peregrine::test {
namespace {

// Its NLRI are two octets that tell routes apart, and a prefix. Its next hops come after two octets of zero.
constexpr net::NlriCodec tagged_prefixes{
    .read =
        [](net::Reader& reader, net::IpVersion version, net::Writer& key) {
          key.u16(reader.u16());
          const auto read = wire::read_prefix(reader, version);
          wire::write_prefix(key, read.value_or(net::Prefix()));
          return read.has_value();
        },
    .prefix_of =
        [](net::Bytes key, net::IpVersion version) {
          net::Reader reader(key.subspan(2));
          return wire::read_prefix(reader, version).value_or(net::Prefix());
        },
    .format = [](net::Bytes key, net::IpVersion /*version*/) { return net::hex(key); },
};

constexpr net::NextHopCodec padded_next_hop{
    .read =
        [](net::Bytes field, net::Writer& /*scratch*/) {
          net::Reader reader(field);
          return reader.u16() == 0 ? reader.rest() : net::Bytes();
        },
    .write =
        [](net::Writer& field, net::Bytes addresses) {
          field.u16(0);
          field.bytes(addresses);
        },
};

class NewFamily : public testing::Test, public advertise::UpdateSink {
 protected:
  // It takes the place of this one.
  static constexpr net::Family tagged = net::Family::ipv4_multicast;

  static net::FamilyTable rows() {
    net::FamilyTable table = net::family_table;
    table[static_cast<size_t>(tagged)] = {tagged,           "tagged",        1, 2, net::IpVersion::v4,
                                          &tagged_prefixes, &padded_next_hop};
    return table;
  }

  static Buffer announcement(std::string_view routes, const std::vector<uint32_t>& path = {64497}) {
    const Buffer reach = attribute(0x80, 14, join({bytes("0001 02 06 0000c0000202 00"), bytes(routes)}));
    return update_body({}, join({reach, origin(), as_path(path)}), {});
  }

  static Buffer withdrawal(std::string_view routes) {
    return update_body({}, attribute(0x80, 15, join({bytes("0001 02"), bytes(routes)})), {});
  }

  void receive(rib::AdjRibIn& from, const Buffer& body) {
    const wire::Update update = decoder_.decode(body);
    EXPECT_TRUE(update.faults.empty());
    rib::RouteQueue queue(rib_);
    for (const wire::Routes& routes : update.routes) {
      queue.push(routes);
    }
    queue.apply_to(from, [](const wire::Routes& /*routes*/, rib::Rejection /*rejection*/) {});
  }

  // The best source of each key.
  std::map<std::string, rib::SourceId> winners() const {
    std::map<std::string, rib::SourceId> all;
    for (size_t index = 0; index < table_.id_limit(); ++index) {
      if (const rib::Path* best = table_.best(static_cast<rib::PrefixId>(index))) {
        all[table_.format_key(static_cast<rib::PrefixId>(index))] = best->source;
      }
    }
    return all;
  }

  // In hexadecimal, since the last call.
  std::string sent() {
    while (advertiser_.step({})) {
    }
    return std::exchange(sent_, {});
  }

  void send(net::PatchedSlice messages) override { sent_ += net::hex(messages.patched().bytes); }
  size_t backlog() const override { return 0; }
  void report_oversize(size_t /*prefixes*/) override {}
  void report_limit(net::Family /*family*/) override {}

  net::FamilyTable rows_ = rows();
  wire::UpdateDecoder decoder_{{}, rows_};
  rib::Rib rib_{rows_};
  const rib::Table& table_ = rib_.table(tagged);
  rib::AdjRibIn first_{rib_, {.kind = rib::SourceKind::external}, {.local_asn = 64496}};
  rib::AdjRibIn second_{rib_, {.kind = rib::SourceKind::external}, {.local_asn = 64496}};
  advertise::Advertiser advertiser_{rib_, 1};
  std::string sent_;
};

TEST_F(NewFamily, KeysWithOnePrefixAreDecidedAndWithdrawnApart) {
  using Winners = std::map<std::string, rib::SourceId>;
  receive(first_, announcement("0001 080a  0002 080a", {64497, 7}));
  receive(second_, announcement("0002 070b  0002 080a"));
  EXPECT_EQ(winners(), (Winners{{"0001080a", first_.id()}, {"0002080a", second_.id()}, {"0002070a", second_.id()}}));
  EXPECT_EQ(table_.prefix(rib::PrefixId{2}), prefix("10.0.0.0/8"));

  receive(second_, withdrawal("0002 080a  0002 070a  0001 080a  0009 080a"));
  EXPECT_EQ(winners(), (Winners{{"0001080a", first_.id()}, {"0002080a", first_.id()}}));

  first_.clear(tagged);
  while (rib_.sweep_retired() || rib_.reclaim_ids()) {
  }
  EXPECT_EQ(table_.ids_in_use(), 0);
  EXPECT_EQ(rib_.attributes().size(), 0);
}

TEST_F(NewFamily, IsAdvertisedThroughItsCodecs) {
  advertise::ExportProfile profile = external();
  profile.family = tagged;
  const advertise::Membership membership(advertiser_, profile, {this, rib::no_source, address("192.0.2.3")});
  sent();
  receive(first_, announcement("0001 080a  0002 080a"));
  EXPECT_THAT(sent(), testing::HasSubstr(net::hex(bytes("900e 0013 0001 02 06 0000c0000201 00 0001080a 0002080a"))));
  receive(first_, withdrawal("0002 080a"));
  EXPECT_THAT(sent(), testing::EndsWith(net::hex(bytes("900f 0007 0001 02 0002080a"))));
}

TEST_F(NewFamily, IsImportedAgainAndRefreshed) {
  receive(first_, announcement("0001 080a  0002 080a"));
  first_.set_rules({.policy = policy::Policy::reject()});
  rib_.reimporter().begin_pass({});
  while (rib_.reimporter().step()) {
  }
  EXPECT_EQ(table_.counts().rejected(), 2);

  first_.begin_refresh(tagged, std::chrono::hours(1));
  receive(first_, announcement("0002 080a"));
  first_.end_refresh(tagged);
  while (rib_.run_source_timers(rib_.now())) {
  }
  EXPECT_TRUE(table_.paths(rib::PrefixId{1}).empty());
  EXPECT_EQ(table_.paths(rib::PrefixId{2}).size(), 1);
}

TEST_F(NewFamily, GetsNoRuleThatItsRowDoesNotName) {
  receive(first_, announcement("0001 080a"));
  EXPECT_TRUE(rib_.next_hops().index().empty());
}

TEST_F(NewFamily, WhatACodecRefusesResetsTheSession) {
  for (const char* reach : {"0001 02 06 0000c0000202 00 0001 21", "0001 02 04 c0000202 00 0001 080a"}) {
    const Buffer body = update_body({}, join({attribute(0x80, 14, bytes(reach)), origin(), as_path({7})}), {});
    EXPECT_TRUE(decoder_.decode(body).resets_session()) << reach;
  }
}

}  // namespace
}  // namespace peregrine::test
