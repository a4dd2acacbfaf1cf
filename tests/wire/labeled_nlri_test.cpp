#include "peregrine/wire/labeled_nlri.hpp"

#include <gmock/gmock.h>

#include "peregrine/net/vpn.hpp"
#include "peregrine/wire/capabilities.hpp"
#include "peregrine/wire/update_decoder.hpp"
#include "peregrine/wire/update_encoder.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

constexpr wire::LabelRules one_label{};
constexpr wire::LabelRules many_labels{.has_multiple_labels = true};
constexpr wire::LabelRules label_withdrawal{.is_withdrawal = true};

// The key, and then the labels.
std::string read_labeled(net::Family family, std::string_view digits, wire::LabelRules label_rules) {
  const Buffer octets = bytes(digits);
  net::Reader reader(octets);
  net::Writer key;
  net::LabelStack labels;
  const wire::LabeledNlri outcome = read_labeled_nlri(reader, facts(family), label_rules, key, labels);
  if (outcome == wire::LabeledNlri::malformed) {
    return "malformed";
  }
  EXPECT_TRUE(reader.empty());
  return format_key(family, key.view()) + " " + (outcome == wire::LabeledNlri::good ? labels.to_string() : "too many");
}

TEST(LabeledNlri, WithoutTheCapabilityTheBottomOfStackBitIsIgnored) {
  using enum net::Family;
  EXPECT_EQ(read_labeled(ipv4_labeled, "30 00064f 0a0001", one_label), "10.0.1.0/24 100");
  EXPECT_EQ(read_labeled(ipv4_labeled, "30 000640 0a0001", one_label), "10.0.1.0/24 100");
  EXPECT_EQ(read_labeled(ipv6_labeled, "48 000640 20010db80001", one_label), "2001:db8:1::/48 100");
  EXPECT_EQ(read_labeled(ipv4_vpn, "70 000640 0000fbf000000001 0a0001", one_label), "64496:1:10.0.1.0/24 100");
  EXPECT_EQ(read_labeled(ipv4_labeled, "30 000640 0a0001", many_labels), "0.0.0.0/0 100/40960");
}

TEST(LabeledNlri, AStackWithoutTheCapabilityIsReadWhereItCannotBeOneLabel) {
  using enum net::Family;
  EXPECT_EQ(read_labeled(ipv4_labeled, "48 000640 000c81 0a0001", one_label), "10.0.1.0/24 100/200");
  EXPECT_EQ(read_labeled(ipv6_labeled, "50 000640 000c81 20010db8", one_label), "2001:db8::/32 100/200");
  EXPECT_EQ(read_labeled(ipv4_vpn, "78 000640 000c81 0000fbf000000001 0a", one_label), "64496:1:10.0.0.0/8 100/200");
  EXPECT_EQ(read_labeled(ipv6_vpn, "80 000640 000011 0000fbf000000001 2001", one_label), "64496:1:2001::/16 100/1");
}

TEST(LabeledNlri, AWithdrawalMayHaveAnyField) {
  for (const char* head :
       {"30 800000", "30 000000", "30 000641", "30 123450", "48 000640 000c81", "48 000000 000c81"}) {
    EXPECT_EQ(read_labeled(net::Family::ipv4_labeled, head + std::string("0a0001"), label_withdrawal), "10.0.1.0/24 ");
  }
  EXPECT_EQ(read_labeled(net::Family::ipv6_labeled, "38 800000 2a0001ff", label_withdrawal), "2a00:1ff::/32 ");
}

TEST(LabeledNlri, WhatHasNoRoomForItsPartsIsMalformed) {
  for (const char* digits : {"", "00", "17 000641", "30 000641 0a00", "39 000641 0a00000000", "30 000640 000640"}) {
    EXPECT_EQ(read_labeled(net::Family::ipv4_labeled, digits, many_labels), "malformed") << digits;
  }
  EXPECT_EQ(read_labeled(net::Family::ipv4_vpn, "57 000641 0000fbf000000001", one_label), "malformed");
  EXPECT_EQ(
      read_labeled(net::Family::ipv4_labeled, "b1 000010 000010 000010 000010 000010 000010 000011 0aff", many_labels),
      "10.128.0.0/9 too many");
}

TEST(LabeledNlri, OnlyTheFirstCountOfTheFirstCapabilityMatters) {
  wire::Capabilities offered;
  ASSERT_TRUE(decode_capabilities(bytes("0810 00010403 00010409 00018001 00018005  0804 00020409"), offered));
  EXPECT_EQ(offered.most_labels(net::Family::ipv4_labeled), 3);
  EXPECT_EQ(offered.most_labels(net::Family::ipv4_vpn), 1);
  EXPECT_EQ(offered.most_labels(net::Family::ipv6_labeled), 1);
  EXPECT_EQ(offered.encode(), bytes("0804 00010403"));
  EXPECT_FALSE(decode_capabilities(bytes("0803 000104"), offered));
}

class LabeledRoundTrip : public testing::TestWithParam<uint32_t> {
 protected:
  using Route = std::tuple<Buffer, net::LabelStack, uint32_t>;

  uint64_t random_bits() { return uint64_t{random_.below(UINT32_MAX)} << 32 | random_.below(UINT32_MAX); }

  Route random_route(bool withdraws) {
    const net::IpVersion version = facts(family_).version;
    const net::Prefix some({version, random_bits() >> 1, random_bits()}, random_.below(address_bits(version) + 1));
    net::Writer key;
    if (traits(family_).has_rd) {
      write_vpn_key(key, {uint64_t{random_.below(4)} << 48 | random_bits() >> (16 + random_.below(48))}, some);
    } else {
      write_labeled_key(key, some);
    }
    EXPECT_EQ(facts(family_).nlri->prefix_of(key.view(), version), some);
    EXPECT_EQ(parse_key(family_, format_key(family_, key.view())), net::copy_of(key.view()));
    net::LabelStack labels;
    for (size_t count = has_stacks_ ? 1 + random_.below(net::LabelStack::capacity) : 1; count > 0 && !withdraws;
         --count) {
      labels.push_back(random_.one_in(4) ? random_.below(2) << 19 : random_.below(net::max_label + 1));
    }
    return {net::copy_of(key.view()), labels, has_path_ids_ ? random_.below(UINT32_MAX) : 0};
  }

  std::vector<Route> decode(net::Bytes messages, const Buffer& attributes) {
    const auto all_if = [](bool is_on) { return is_on ? net::FamilySet::all() : net::FamilySet(); };
    wire::UpdateDecoder decoder({.path_ids = all_if(has_path_ids_),
                                 .extended_next_hop = net::FamilySet::all(),
                                 .multiple_labels = all_if(has_stacks_)});
    std::vector<Route> routes;
    while (!messages.empty()) {
      const auto message = std::get<wire::Message>(wire::frame(messages));
      messages = messages.subspan(message.bytes.size());
      decoder.decode(random_.damage(net::copy_of(message.body())));
      const wire::Update update = decoder.decode(message.body());
      EXPECT_TRUE(update.faults.empty());
      for (const wire::Routes& some : update.routes) {
        EXPECT_EQ(std::pair(some.family, net::copy_of(some.attributes)), std::pair(family_, attributes));
        for (const wire::Nlri& each : some.nlri) {
          routes.emplace_back(net::copy_of(some.key_of(each)), some.labels_of(each), each.path_id);
        }
      }
    }
    return routes;
  }

  Random random_{GetParam()};
  net::Family family_ = net::labeled_families[GetParam() % 4];
  bool has_stacks_ = (GetParam() & 4) != 0;
  bool has_path_ids_ = (GetParam() & 8) != 0;
};

INSTANTIATE_TEST_SUITE_P(Seeds, LabeledRoundTrip, testing::Range(0U, 32U));

TEST_P(LabeledRoundTrip, RoutesSurviveTheWireAndTheirText) {
  const Buffer hop =
      facts(family_).version == net::IpVersion::v4 && random_.one_in(2)
          ? octets(address("192.0.2.2"))
          : join({octets(address("2001:db8::2")), random_.one_in(2) ? octets(address("fe80::2")) : Buffer()});
  for (const Buffer& attributes : {join({origin(), as_path({64497}), attribute(0x40, 3, hop)}), Buffer()}) {
    wire::UpdateEncoder encoder(family_, true, {.path_ids = has_path_ids_});
    if (attributes.empty()) {
      encoder.begin_withdrawals();
    } else {
      encoder.begin_announcements(attributes);
    }
    net::Writer out;
    std::vector<Route> sent;
    while (sent.size() < 400) {
      const Route route = random_route(attributes.empty());
      const auto& [key, labels, path_id] = route;
      if (const wire::LabeledKey labeled{key, labels}; encoder.fits(labeled)) {
        encoder.add(out, labeled, path_id);
        sent.push_back(route);
      }
    }
    encoder.finish(out);
    EXPECT_EQ(decode(out.view(), attributes), sent);
  }
}

}  // namespace
}  // namespace peregrine::test
