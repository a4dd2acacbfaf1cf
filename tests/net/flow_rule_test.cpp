#include "peregrine/net/flow_rule.hpp"

#include <algorithm>
#include <numeric>

#include <gmock/gmock.h>

#include "peregrine/net/family.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"
#include "support/refusal.hpp"

namespace peregrine::test {
namespace {

using net::FlowRule;
using net::FlowType;
using enum net::IpVersion;

Buffer key_of(const FlowRule& rule) {
  net::Writer key;
  rule.encode(key);
  return net::copy_of(key.view());
}

Buffer rule_key(std::string_view text, std::optional<net::IpVersion> version = std::nullopt) {
  return key_of(FlowRule::parse(text, version));
}

std::string rule_text(const Buffer& key, net::IpVersion version) {
  const auto rule = FlowRule::decode(key, version);
  return rule ? rule->to_string() : "malformed";
}

net::FlowPrefix random_pattern(Random& random, net::IpVersion version) {
  const unsigned length = random.below(address_bits(version) + 1);
  const auto offset = static_cast<uint8_t>(version == v6 && length > 0 && random.one_in(2) ? random.below(length) : 0);
  const auto word = [&] { return uint64_t{random.below(UINT32_MAX)} << 32 | random.below(UINT32_MAX); };
  net::Address bits{version, word(), word()};
  const net::Address skipped = net::Prefix(bits, offset).address();
  bits.high -= skipped.high;
  bits.low -= skipped.low;
  return {net::Prefix(bits, length), offset};
}

FlowRule random_rule(Random& random, net::IpVersion version) {
  constexpr std::array<uint32_t, 11> limits{256, 65536, 65536, 65536, 256, 256, 4096, 65536, 64, 16, 1U << 20};
  FlowRule rule{.version = version, .source = random_pattern(random, version)};
  if (!random.one_in(4)) {
    rule.destination = random_pattern(random, version);
  }
  for (size_t index = 0; index < limits.size() - (version == v4 ? 1 : 0); ++index) {
    net::FlowComponent component{static_cast<FlowType>(index + 3), {}};
    const uint32_t usable = component.type == FlowType::fragment && version == v6 ? ~1U : ~0U;
    for (size_t count = random.one_in(3) ? 1 + random.below(random.one_in(9) ? 90 : 4) : 0; count > 0; --count) {
      component.terms.push_back({!component.terms.empty() && random.one_in(2),
                                 static_cast<uint8_t>(random.below(is_bitmask(component.type) ? 4 : 8)),
                                 random.below(random.one_in(2) ? 16 : limits[index]) & usable});
    }
    if (!component.terms.empty()) {
      rule.components.push_back(component);
    }
  }
  return rule;
}

TEST(FlowRules, TheExamplesOfTheRfcsAreReadAndWritten) {
  for (const auto& [version, digits, text] : std::to_array<std::tuple<net::IpVersion, const char*, const char*>>({
           {v4, "0b 0118c00002 038106 048119", "destination 192.0.2.0/24 protocol tcp port 25"},
           {v4, "12 0118c00002 0218cb0071 040389458b911f90",
            "destination 192.0.2.0/24 source 203.0.113.0/24 port 137-139,8080"},
           {v4, "09 0120c0000201 0c8005", "destination 192.0.2.1/32 fragment dont-fragment|first-fragment"},
           {v6, "12 01200020010db8 026840123456789a 038106",
            "destination 2001:db8::/32 source ::1234:5678:9a00:0/64-104 protocol tcp"},
           {v6, "0f 01200020010db8 0268412468acf134", "destination 2001:db8::/32 source ::1234:5678:9a00:0/65-104"},
       })) {
    EXPECT_EQ(rule_text(bytes(digits), version), text);
    EXPECT_EQ(rule_key(text), bytes(digits));
  }
}

TEST(FlowRules, TheAndBitIsOnTheLaterTerm) {
  EXPECT_EQ(rule_key("port >=8080&<=8888", v4), bytes("07 04 131f90 d522b8"));
  EXPECT_EQ(rule_key("tcp-flags syn&!ack,fin+psh", v4), bytes("07 09 0002 4210 8109"));
  EXPECT_EQ(rule_key("flow-label 7"), bytes("06 0d a100000007"));
}

TEST(FlowRules, WhatTheRfcsIgnoreHasNoMeaning) {
  EXPECT_EQ(rule_text(bytes("0e 0114c0a8ff 03c906 0b81ee 0c8cf2"), v4),
            "destination 192.168.240.0/20 protocol tcp dscp 46 fragment is-fragment");
}

TEST(FlowRules, APatternWithTheBitsBeforeItsOffsetIsUnderstood) {
  const Buffer whole = bytes("0e 024020 20010db812345678 038106");
  EXPECT_EQ(rule_text(whole, v6), "source 0:0:1234:5678::/32-64 protocol tcp");
  EXPECT_TRUE(net::sends_skipped_bits(whole, v6));
  EXPECT_FALSE(net::sends_skipped_bits(rule_key(rule_text(whole, v6)), v6));
  EXPECT_TRUE(std::is_lt(compare_flow_keys(whole, rule_key("source 0:0:1234:5678::/32-64 protocol udp"), v6)));
}

TEST(FlowRules, AMalformedRuleIsSkippedIfItsLengthHolds) {
  for (const auto& [version, digits] : std::to_array<std::pair<net::IpVersion, const char*>>({
           {v4, "00"},
           {v4, "03 0d8107"},
           {v6, "03 0e8107"},
           {v4, "06 048119 038106"},
           {v4, "06 038106 038111"},
           {v4, "03 030106"},
           {v4, "07 0121c000020100"},
           {v4, "04 0118c000"},
           {v6, "03 012020"},
           {v6, "03 010001"},
       })) {
    const Buffer nlri = bytes(digits);
    net::Reader reader(nlri);
    net::Writer key;
    EXPECT_TRUE(net::flow_rules.read(reader, version, key) && key.empty() && reader.empty()) << digits;
  }
  const Buffer cut_short = bytes("04 038106");
  net::Reader reader(cut_short);
  net::Writer key;
  EXPECT_FALSE(net::flow_rules.read(reader, v4, key));
}

TEST(FlowRules, AndBindsMoreTightlyThanOr) {
  const FlowRule rule = FlowRule::parse("port 25,100-200&!=150,>60000 tcp-flags syn&!ack,fin+psh,!rst|urg&ece", v4);
  const auto matching = [&](FlowType type, std::vector<uint64_t> values) {
    std::erase_if(values, [&](uint64_t value) { return !rule.find(type)->matches(value); });
    return values;
  };
  EXPECT_THAT(matching(FlowType::port, {24, 25, 99, 100, 150, 200, 201, 60000, 60001}),
              testing::ElementsAre(25, 100, 200, 60001));
  EXPECT_THAT(matching(FlowType::tcp_flags, {0, 0x02, 0x12, 0x01, 0x19, 0x40, 0x44}),
              testing::ElementsAre(0x02, 0x19, 0x40));
}

TEST(FlowRules, TheOrderIsThatOfTheRfcs) {
  const auto expect_ordered = [](net::IpVersion version, const std::vector<std::string>& texts) {
    for (size_t first = 0; first < texts.size(); ++first) {
      for (size_t second = 0; second < texts.size(); ++second) {
        EXPECT_EQ(compare_flow_keys(rule_key(texts[first], version), rule_key(texts[second], version), version),
                  first <=> second)
            << texts[first] << " and " << texts[second];
      }
    }
  };
  expect_ordered(v4,
                 {"destination 10.0.0.0/9", "destination 10.200.0.0/16", "destination 10.0.0.0/8 source 9.0.0.0/8",
                  "destination 10.0.0.0/8 protocol 17,6", "destination 10.0.0.0/8 protocol 6 port 1",
                  "destination 10.0.0.0/8 protocol 6", "destination 10.0.0.0/8 protocol 17", "destination 10.0.0.0/8",
                  "destination 11.0.0.0/24", "destination 0.0.0.0/0", "source 1.0.0.0/8", "dscp 1"});
  expect_ordered(v6, {"destination 2001:db8::/32", "destination ::/0", "destination ::1/64-128", "destination ::/64-65",
                      "destination ::/96-128", "flow-label 1"});
}

TEST(FlowRules, TextMayBeWrittenLoosely) {
  EXPECT_EQ(
      FlowRule::parse(" Source_Port 53, 123 , >= 1024 & < 2000\n protocol = UDP destination 192.0.2.1", {}).to_string(),
      "destination 192.0.2.1/32 protocol udp source-port 53,123,>=1024&<2000");
}

TEST(FlowRules, MistakesAreNamed) {
  for (const auto& [text, words] : std::to_array<std::pair<std::string, const char*>>({
           {"", "is not a rule"},
           {"destnation 192.0.2.0/24", "did you mean 'destination'?"},
           {"destination protocol udp", "'destination' needs a value"},
           {"destination 192.0.2.1/24", "destination: "},
           {"destination 192.0.2.0/8-24", "an IPv6 pattern"},
           {"destination 2001:db8::/16-32", "an IPv6 pattern"},
           {"destination 192.0.2.0/24 source ::/0", "::/0 is for IPv6"},
           {"destination 192.0.2.0/24 flow-label 1", "flow-label is for IPv6"},
           {"destination ::/0 fragment dont-fragment", "dont-fragment is for IPv4"},
           {"protocol udp", "needs its family"},
           {"protocol upd", "did you mean 'udp'?"},
           {"port 1 port 2", "only once"},
           {"port 65536", "from 0 to 65535"},
           {"port 9-1", "a range from a lower"},
           {"port 1,", "port: '' is not"},
           {"port =>1", "'=>' is not one of"},
           {"port 53 123", "'123' is not a component"},
           {"tcp-flags syn+ack|fin", "only '+'"},
           {"tcp-flags 18", "one bit"},
       })) {
    EXPECT_THAT(refusal([&] { rule_key(text); }), testing::HasSubstr(words)) << text;
  }
  std::string ports = "port 1000";
  for (int count = 0; count < 1364; ++count) {
    ports += ",1000";
  }
  EXPECT_THAT(refusal([&] { rule_key(ports, v4); }), testing::HasSubstr("takes 4096 bytes"));
}

TEST(FlowRules, BytesAndTextKeepTheMeaningOfAnyRule) {
  Random random(1);
  for (int round = 0; round < 1000; ++round) {
    const net::IpVersion version = round % 2 == 0 ? v4 : v6;
    const FlowRule rule = random_rule(random, version);
    ASSERT_EQ(FlowRule::decode(key_of(rule), version), rule) << rule.to_string();

    const FlowRule again = FlowRule::parse(rule.to_string(), version);
    ASSERT_EQ(std::tuple(again.to_string(), again.destination, again.source),
              std::tuple(rule.to_string(), rule.destination, rule.source));
    for (const net::FlowComponent& component : rule.components) {
      const uint64_t field = random.pick(component.terms).value + random.below(3) - 1;
      ASSERT_EQ(again.find(component.type)->matches(field), component.matches(field)) << rule.to_string();
    }
  }
}

TEST(FlowRules, ADamagedRuleIsRefusedOrKeptAsItCameButForItsPadding) {
  Random random(2);
  size_t kept = 0;
  for (int round = 0; round < 2000; ++round) {
    const net::IpVersion version = round % 2 == 0 ? v4 : v6;
    const Buffer nlri = random.damage(key_of(random_rule(random, version)));
    net::Reader reader(nlri);
    net::Writer key;
    if (net::flow_rules.read(reader, version, key) && !key.empty()) {
      ++kept;
      const net::Bytes came = net::Bytes(nlri).first(nlri.size() - reader.remaining());
      ASSERT_EQ(net::FlowRule::decode(key.view(), version), net::FlowRule::decode(came, version));
      const net::Bytes value = key.view().subspan(1);
      ASSERT_LE(std::inner_product(value.begin(), value.end(), came.last(value.size()).begin(), 0, std::plus(),
                                   std::not_equal_to()),
                2);  // the last octet of each prefix
      ASSERT_NE(rule_text(net::copy_of(key.view()), version), "malformed");
    }
  }
  EXPECT_GT(kept, 200);
}

}  // namespace
}  // namespace peregrine::test
