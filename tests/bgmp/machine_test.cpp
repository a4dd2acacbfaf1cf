#include "peregrine/bgmp/machine.hpp"

#include <gmock/gmock.h>

#include "support/messages.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
using bgmp::Side;
using fsm::State;

// We are 10.0.0.5.
constexpr std::string_view our_open = "000c 0100 01 01 005a 0a000005";
constexpr std::string_view its_open = "000c 0100 01 01 001e 0a000009";
constexpr std::string_view bgmp_keepalive = "0004 0400";

class BgmpMachine : public testing::Test, public bgmp::Machine::Host {
 protected:
  std::optional<std::string> connect() override {
    ++dials_;
    return std::nullopt;
  }
  void send(Side side, Buffer messages) override { sent_[side] = join({sent_[side], messages}); }
  void close(Side side) override { closed_.push_back(side); }
  void on_up(Side side, const net::Address& /*identifier*/) override { up_ = side; }
  void on_down(const std::string& /*reason*/) override { up_.reset(); }
  void on_changes(std::span<const bgmp::Change> changes) override { changes_ += changes.size(); }
  void on_error(const std::string& /*words*/) override {}

  void connect(Side side) {
    machine_->on_connected(side, now_);
    ASSERT_EQ(sent(side), bytes(our_open));
  }
  void begin() {
    machine_ = std::make_unique<bgmp::Machine>(*this, bgmp::Settings{{90, address("10.0.0.5")}}, 1);
    closed_.clear();
    up_.reset();
    machine_->start(now_);
    connect(Side::outgoing);
  }
  void establish() {
    begin();
    ASSERT_EQ(answer(its_open), bytes(bgmp_keepalive));
    answer(bgmp_keepalive);
    ASSERT_EQ(up_, Side::outgoing);
  }
  Buffer answer(std::string_view digits, Side side = Side::outgoing) {
    machine_->on_input(side, bytes(digits), now_);
    return sent(side);
  }
  Buffer sent(Side side = Side::outgoing) { return std::exchange(sent_[side], {}); }
  void pass(net::Duration time) { machine_->on_time(now_ += time); }

  net::Time now_{1h};
  std::unique_ptr<bgmp::Machine> machine_;
  std::map<Side, Buffer> sent_;
  std::vector<Side> closed_;
  std::optional<Side> up_;
  size_t dials_ = 0;
  size_t changes_ = 0;
};

TEST_F(BgmpMachine, UsesTheSmallerHoldTimeAndIsHeldIdleLongerAfterEachError) {
  establish();
  pass(10s);
  EXPECT_EQ(sent(), bytes(bgmp_keepalive));
  pass(20s);
  EXPECT_EQ(sent(), bytes("0006 0300 04 00"));
  for (const net::Duration hold : {60s, 120s, 240s}) {
    pass(hold - 1ms);
    EXPECT_TRUE(machine_->state() == State::idle && !machine_->make_room_for_call());
    pass(1ms);
    ASSERT_EQ(machine_->state(), State::connect);
    connect(Side::outgoing);
    EXPECT_EQ(answer(bgmp_keepalive), bytes("0006 0300 05 00"));
  }
}

TEST_F(BgmpMachine, AFatalErrorHasItsCodeAndDataAndCloses) {
  const std::vector<std::pair<std::string_view, std::string_view>> cases{
      {"0003 0400", "0008 0300 0102 0003"},
      {"1001 0200", "0008 0300 0102 1001"},
      {"0008 0400", "0008 0300 0102 0008"},
      {"000b 0100", "0008 0300 0102 000b"},
      {"0004 0500", "0007 0300 0103 05"},
      {"000c 0100 02 01 001e 0a000009", "0008 0300 0201 0001"},
      {"000c 0100 01 01 0002 0a000009", "0006 0300 0206"},
      {"000c 0100 01 02 001e 0a000009", "0006 0300 0200"},
      {"000f 0100 01 01 001e 0a000009 01 01 07", "0006 0300 0205"},
      {"000f 0100 01 01 001e 0a000009 02 01 07", "0006 0300 0200"},
      {"0008 0200 0004 0000", "0006 0300 0500"},
  };
  for (const auto& [input, notification] : cases) {
    begin();
    EXPECT_EQ(answer(input), bytes(notification)) << input;
    EXPECT_TRUE(machine_->state() == State::idle && closed_ == std::vector{Side::outgoing});
  }
  establish();
  EXPECT_EQ(answer("0008 0200 0000 0000"), bytes("000a 0300 0305 00000000"));
  EXPECT_FALSE(up_);
}

TEST_F(BgmpMachine, ANonFatalErrorHasTheOpenBitAndLeavesTheSessionUp) {
  begin();
  EXPECT_EQ(answer("001e 0100 01 02 0000 20010db8000000000000000000000009 09 00 02 02 80 00"),
            bytes("0006 0300 8204  0004 0400"));
  answer(bgmp_keepalive);
  EXPECT_EQ(answer("0014 0200 0004 0600 000c 0000 0008 02 01 eac00002"), bytes("000a 0300 8302 00040600"));
  EXPECT_EQ(answer("0006 0300 830a"), Buffer());
  pass(24h);
  EXPECT_TRUE(up_ && changes_ == 1 && sent().empty());
  answer("0006 0300 0600");
  EXPECT_TRUE(!up_ && machine_->state() == State::active);
}

TEST_F(BgmpMachine, ACollisionKeepsTheConnectionThatTheHigherIdentifierBegan) {
  for (const auto& [open, survivor] :
       {std::pair(its_open, Side::incoming), {"000c 0100 01 01 001e 0a000001", Side::outgoing}}) {
    for (const auto& [first, second] : {std::pair(Side::outgoing, Side::incoming), {Side::incoming, Side::outgoing}}) {
      sent_.clear();
      begin();
      ASSERT_TRUE(machine_->make_room_for_call());
      connect(Side::incoming);
      answer(open, first);
      const Buffer final_output = join({answer(open, second), sent(first)});
      EXPECT_THAT(net::hex(final_output), testing::HasSubstr("000603000600"));
      answer(bgmp_keepalive, survivor);
      EXPECT_TRUE(up_ == survivor && closed_.size() == 1 && closed_[0] != survivor);
    }
  }
}

TEST_F(BgmpMachine, ACallNeverReplacesASessionAndALostOneIsDialedAgain) {
  establish();
  ASSERT_TRUE(machine_->make_room_for_call());
  connect(Side::incoming);
  EXPECT_EQ(answer(its_open, Side::incoming), bytes("0006 0300 0600"));
  EXPECT_EQ(up_, Side::outgoing);
  machine_->on_closed(Side::outgoing, "gone", now_);
  pass(5s);
  EXPECT_TRUE(!up_ && dials_ == 2);
  connect(Side::outgoing);
  machine_->stop();
  EXPECT_EQ(std::pair(sent(), machine_->next_deadline()), std::pair(bytes("0006 0300 0600"), net::never));
}

}  // namespace
}  // namespace peregrine::test
