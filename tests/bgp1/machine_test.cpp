#include "peregrine/bgp1/machine.hpp"

#include <gmock/gmock.h>

#include "support/messages.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
using bgp1::State;
using testing::ElementsAre;

// With a hold time of 30 s from the neighbor, and of 90 s from us.
Buffer old_message(uint8_t type, std::string_view body = "", uint16_t hold_time = 30) {
  return join({bytes("ffff"), big_endian(8 + bytes(body).size(), 2), {1, type}, big_endian(hold_time, 2), bytes(body)});
}
Buffer ours(uint8_t type, std::string_view body = "") {
  return old_message(type, body, 90);
}

class Bgp1 : public testing::Test {
 protected:
  void reach(State state, bgp1::Link link = bgp1::Link::up) {
    machine_ = bgp1::Machine({.asn = 1, .peer_asn = link == bgp1::Link::internal ? 1U : 2U, .link = link});
    if (state >= State::active) {
      machine_.start();
    }
    if (state >= State::open_sent) {
      machine_.on_connected(now_);
    }
    if (state >= State::open_confirm) {
      receive(old_message(1, "0002 02 00"));
    }
    if (state >= State::established) {
      receive(old_message(5));
    }
    ASSERT_EQ(machine_.state(), state);
    sent();
  }
  void receive(const Buffer& input) { EXPECT_EQ(machine_.on_input(input, now_), input.size()); }
  void pass(net::Duration time) { machine_.on_time(now_ += time); }
  Buffer sent() {
    outcome_ = machine_.take_outcome();
    return net::copy_of(outcome_.output.view());
  }

  net::Time now_{1h};
  bgp1::Machine machine_{{}};
  bgp1::Outcome outcome_;
};

TEST_F(Bgp1, FollowsTheTransitionTableAndEndsOnAnythingElse) {
  const std::map<int, std::function<void()>> events{
      {1, [&] { machine_.start(); }},
      {2, [&] { machine_.on_connected(now_); }},
      {3, [&] { machine_.on_closed(); }},
      {4, [&] { machine_.on_connect_failed(); }},
      {5, [&] { receive(old_message(1, "0002 02 00")); }},
      {6, [&] { receive(old_message(5)); }},
      {7, [&] { receive(old_message(4)); }},
      {8, [&] { receive(old_message(2, "c0000202 01 02 0002 0001 0a000000 0000")); }},
      {9, [&] { receive(old_message(3, "0004 0008")); }},
      {12, [&] { receive(old_message(3, "000a")); }},
      {13, [&] { machine_.stop(); }},
  };
  const std::map<std::pair<State, int>, std::pair<State, Buffer>> table{
      {{State::idle, 1}, {State::active, {}}},
      {{State::active, 2}, {State::open_sent, ours(1, "0001 01 00")}},
      {{State::active, 4}, {State::active, {}}},
      {{State::open_sent, 5}, {State::open_confirm, ours(5)}},
      {{State::open_confirm, 6}, {State::established, {}}},
      {{State::established, 7}, {State::established, {}}},
      {{State::established, 8}, {State::established, {}}},
      {{State::established, 9}, {State::established, {}}},
      {{State::established, 12}, {State::idle, ours(3, "000a")}},
      {{State::established, 13}, {State::idle, ours(3, "000a")}},
  };
  for (const State state : {State::idle, State::active, State::open_sent, State::open_confirm, State::established}) {
    for (const auto& [number, event] : events) {
      reach(state);
      event();
      const auto expected =
          table.contains({state, number}) ? table.at({state, number}) : std::pair(State::idle, Buffer());
      EXPECT_EQ(std::pair(machine_.state(), sent()), expected)
          << "state " << static_cast<int>(state) + 1 << ", event " << number;
      EXPECT_EQ(outcome_.ending.has_value(), state > State::active && expected.first == State::idle);
    }
  }
}

TEST_F(Bgp1, KeepalivesFollowOurHoldTimeAndExpiryFollowsTheNeighbors) {
  for (const auto& [state, hold_time] : {std::pair<State, net::Duration>(State::open_sent, 4min),
                                         {State::open_confirm, 30s},
                                         {State::established, 30s}}) {
    reach(state);
    pass(hold_time - 1ms);
    EXPECT_EQ(machine_.state(), state);
    sent();
    pass(1ms);
    EXPECT_EQ(std::pair(machine_.state(), sent()), std::pair(State::idle, Buffer()));
  }
  for (const State state : {State::open_sent, State::open_confirm, State::established}) {
    reach(state);
    machine_.on_input_waiting(now_ + 1s);
    pass(30s);
    EXPECT_EQ(std::pair(machine_.state(), sent()), std::pair(state, ours(4)));
  }
  receive(old_message(4, "", 600));
  pass(599s);
  EXPECT_EQ(machine_.state(), State::established);
}

TEST_F(Bgp1, AFatalErrorIsAnsweredWithItsOpcodeAndData) {
  const std::vector<std::pair<Buffer, std::string_view>> in_open{
      {old_message(1, "0002 01 00"), "0001 02"}, {old_message(1, "0002 03 00"), "0001 02"},
      {old_message(1, "0002 09 00"), "0001 02"}, {old_message(1, "0001 02 00"), "0001 02"},
      {old_message(1, "0002 02 01 aa"), "0002"}, {old_message(1, "0003 02 00"), "0009"},
      {old_message(1, "0000 02 00"), "0009"},
  };
  for (const auto& [input, answer] : in_open) {
    reach(State::open_sent);
    receive(input);
    EXPECT_EQ(std::pair(machine_.state(), sent()), std::pair(State::idle, ours(3, answer))) << net::hex(input);
  }
  const std::vector<std::pair<std::string_view, std::string_view>> in_header{
      {"fffe 0008 01 04 001e", "0005"},      {"ffff 0007 01 04 001e", "0006 0007"},
      {"ffff 0401 01 02 001e", "0006 0401"}, {"ffff 0009 01 04 001e", "0006 0009"},
      {"ffff 0008 01 06 001e", "0007 06"},   {"ffff 0008 02 04 001e", "0008 02"},
  };
  for (const auto& [input, answer] : in_header) {
    for (const auto& [state, next] :
         {std::pair(State::open_sent, State::active), std::pair(State::established, State::idle)}) {
      reach(state);
      receive(bytes(input));
      EXPECT_EQ(std::pair(machine_.state(), sent()), std::pair(next, ours(3, answer))) << input;
      EXPECT_TRUE(outcome_.ending && outcome_.is_error);
    }
  }
}

TEST_F(Bgp1, OnlyMatchingLinkTypesPeer) {
  for (uint8_t own = 0; own < 4; ++own) {
    for (uint8_t its = 0; its < 4; ++its) {
      reach(State::open_sent, static_cast<bgp1::Link>(own));
      receive(old_message(1, net::hex(Buffer{0, static_cast<uint8_t>(own == 0 ? 1 : 2), its, 0, 0xaa})));
      EXPECT_EQ(machine_.state() == State::open_confirm, (own == 0 || own == 3) ? its == own : its == 3 - own);
    }
  }
}

TEST_F(Bgp1, EveryFatalOpcodeThatItReceivesEndsTheSession) {
  for (uint8_t opcode = 1; opcode <= 11; ++opcode) {
    reach(State::established);
    receive(old_message(3, net::hex(Buffer{0, opcode})));
    sent();
    EXPECT_EQ(outcome_.ending.has_value(), opcode != 4);
    EXPECT_EQ(outcome_.is_error, opcode != 4 && opcode != 10);
  }
}

TEST_F(Bgp1, AnErrorInAnUpdateIsQuotedAndIsNotFatal) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"0001", "c0000202 00 0001 0a000000 0000"},
      {"0001", "c0000202 09 02 0002"},
      {"0002", "c0000202 01 06 0002 0001 0a000000 0000"},
      {"0003", "c0000202 02 02 0002 01 0000 0001 0a000000 0000"},
      {"0003", "c0000202 01 02 0007 0001 0a000000 0000"},
      {"0004", "c0000202 02 04 0002 01 0007 0001 0a000000 0000"},
      {"0004", "c0000202 03 02 0002 05 0000 01 0007 0001 0a000000 0000"},
      {"0005", "c0000202 03 02 0002 01 0007 01 0002 0001 0a000000 0000"},
      {"0006", "e0000001 01 02 0002 0001 0a000000 0000"},
      {"0006", ""},
      {"0007", "c0000202 01 02 0002 0002 0a000000 0000"},
      {"0007", "c0000202 01 02 0002"},
  };
  reach(State::established);
  for (const auto& [subcode, body] : cases) {
    receive(old_message(2, body));
    EXPECT_EQ(sent(), ours(3, std::string("0004").append(subcode).append(body))) << body;
    EXPECT_TRUE(outcome_.updates.empty() && machine_.state() == State::established);
  }
  receive(old_message(2, std::string(size_t{2} * 1016, '0')));
  EXPECT_EQ(sent().size(), 1024);
}

TEST_F(Bgp1, NetworksAreClassfulAndAWrongOneCostsOnlyItself) {
  const std::string body =
      "c0000202 01 02 0002 0007 0a000000 0005 ac100000 0000 c6336400 ffff 0a010000 0000 7f000000 0000 e0000000 0000 "
      "00000000 0000";
  reach(State::established);
  const Buffer whole = old_message(2, body);
  EXPECT_EQ(machine_.on_input(net::Bytes(whole).first(whole.size() - 1), now_), 0);
  receive(whole);
  EXPECT_EQ(sent(), ours(3, "0004 0008" + body));
  ASSERT_EQ(outcome_.updates.size(), 1);
  EXPECT_THAT(outcome_.updates[0].reachable, ElementsAre(prefix("10.0.0.0/8"), prefix("172.16.0.0/16")));
  EXPECT_THAT(outcome_.updates[0].unreachable, ElementsAre(prefix("198.51.100.0/24")));
}

}  // namespace
}  // namespace peregrine::test
