#include "peregrine/wire/flow_actions.hpp"

#include <bit>

#include <gmock/gmock.h>

#include "support/messages.hpp"
#include "support/random.hpp"
#include "support/refusal.hpp"

namespace peregrine::test {
namespace {

using wire::FlowActions;

FlowActions actions_in(const Buffer& communities) {
  return FlowActions::read(attribute(0xc0, 16, communities));
}

Buffer communities_for(std::string_view text) {
  net::Writer communities;
  FlowActions::parse(text).write(communities);
  return net::copy_of(communities.view());
}

TEST(FlowActions, EachIsReadAndWritten) {
  for (const auto& [digits, text] : std::to_array<std::pair<const char*, const char*>>({
           {"", "accept"},
           {"8006000000000000", "discard"},
           {"8006000049989680", "rate-limit 10mbit"},
           {"800c000044bb8000", "rate-limit 1.5kpps"},
           {"8007000000000001", "accept continue"},
           {"8007000000000002 800900000000002e", "mark 46 sample"},
           {"8008fbf000000001", "redirect 64496:1"},
           {"8108c00002010007", "redirect 192.0.2.1:7"},
           {"8208000100000007", "redirect 65536:7"},
       })) {
    EXPECT_EQ(actions_in(bytes(digits)).to_string(), text);
    EXPECT_EQ(communities_for(text), bytes(digits));
  }
  EXPECT_EQ(actions_in(bytes("8108c00002010007")).redirect, 0x0102c00002010007);
}

TEST(FlowActions, RivalsAndOddRatesAreSettled) {
  EXPECT_EQ(actions_in(bytes("8006000049989680 8006fbf042fa0000 8009000000000001 8009000000000002")).to_string(),
            "rate-limit 1kbit mark 1");
  EXPECT_TRUE(actions_in(bytes("800c0000bf800000")).discards());
  EXPECT_EQ(actions_in(bytes("800600007f800000 800c00007fc00000")), FlowActions());
}

TEST(FlowActions, OtherRedirectsAreShown) {
  EXPECT_EQ(actions_in(bytes("010cc00002010000")).to_string(), "redirect-to-ip 192.0.2.1");
  EXPECT_EQ(
      FlowActions::read(join({next_hop("192.0.2.2"), attribute(0xc0, 16, bytes("0800000000000000"))})).to_string(),
      "redirect-to-ip 192.0.2.2");
  EXPECT_EQ(FlowActions::read(attribute(0xc0, 25, join({bytes("000d"), octets(address("2001:db8::1")), bytes("0007")})))
                .to_string(),
            "redirect [2001:db8::1]:7");
}

TEST(FlowActions, MistakesAreNamed) {
  for (const auto& [text, words] : std::to_array<std::pair<const char*, const char*>>({
           {" ", "a list of actions"},
           {"discrad", "did you mean 'discard'?"},
           {"rate-limit", "needs a value"},
           {"rate-limit 1000", "with its unit"},
           {"rate-limit 10mbps", "with its unit"},
           {"rate-limit -1pps", "with its unit"},
           {"rate-limit nanpps", "with its unit"},
           {"discard rate-limit 1mbit", "only one"},
           {"accept discard", "cannot both"},
           {"mark 64", "from 0 to 63"},
           {"redirect red", "route target"},
       })) {
    EXPECT_THAT(refusal([&] { FlowActions::parse(text); }), testing::HasSubstr(words)) << text;
  }
}

TEST(FlowActions, AnyRateSurvivesItsText) {
  Random random(1);
  for (int round = 0; round < 500; ++round) {
    const auto any_finite = [&] { return std::bit_cast<float>(random.below(0x7f800000)); };
    const FlowActions actions{.bytes_per_second = any_finite(), .packets_per_second = any_finite()};
    ASSERT_EQ(actions_in(communities_for(actions.to_string())), actions) << actions.to_string();
  }
}

}  // namespace
}  // namespace peregrine::test
