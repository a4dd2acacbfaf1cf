#include "peregrine/bfd/session.hpp"

#include <gmock/gmock.h>

#include "support/messages.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
using bfd::Packet;
using bfd::State;

TEST(BfdPacket, HasTheLayoutOfTheRfc) {
  const Buffer wire = bytes("21 e0 03 18 00000001 00000002 000186a0 00030d40 00000000");
  const Packet packet{bfd::Diagnostic::detection_time_expired, State::up, true, false, false, 3, 1, 2, 100ms, 200ms};
  EXPECT_EQ(packet.encode(), wire);
  EXPECT_EQ(Packet::decode(wire), packet);
}

TEST(BfdPacket, IsDiscardedIfNoSessionCouldTakeIt) {
  for (const char* head :
       {"40 c0 03 18 00000001 00000002", "20 c0 03 17 00000001 00000002", "20 c0 03 19 00000001 00000002",
        "20 c0 00 18 00000001 00000002", "20 c1 03 18 00000001 00000002", "20 c4 03 18 00000001 00000002",
        "20 c0 03 18 00000000 00000002", "20 c0 03 18 00000001 00000000"}) {
    EXPECT_EQ(Packet::decode(join({bytes(head), Buffer(12)})), std::nullopt) << head;
  }
}

// Two sessions on a fake clock, over a link that can lose what the second sends.
class Bfd : public testing::Test {
 protected:
  void run_for(net::Duration time) {
    for (const net::Time end = now_ + time; now_ < end; now_ += 1ms) {
      while (const auto packet = ours_.next_packet(now_)) {
        sent_at_.push_back(now_);
        theirs_.receive(*packet, now_);
      }
      while (const auto packet = theirs_.next_packet(now_)) {
        if (!is_lossy_) {
          last_heard_ = now_;
          ours_.receive(*packet, now_);
        }
      }
    }
  }

  net::Time now_ = net::Time() + 1h;
  bfd::Session ours_{1, {100ms, 50ms, 3}};
  bfd::Session theirs_{2, {80ms, 120ms, 4}};
  std::vector<net::Time> sent_at_;
  net::Time last_heard_;
  bool is_lossy_ = false;
};

TEST_F(Bfd, ComesUpAndSendsAtTheSlowerRateLessJitter) {
  run_for(100ms);
  EXPECT_EQ(ours_.status(), (bfd::Status{State::up, 120ms, 4 * 80ms, 0, {}, State::up}));
  sent_at_.clear();
  run_for(10s);
  ASSERT_GT(sent_at_.size(), 80);
  for (size_t i = 1; i < sent_at_.size(); ++i) {
    EXPECT_THAT((sent_at_[i] - sent_at_[i - 1]) / 1ms, testing::AllOf(testing::Ge(90), testing::Le(120)));
  }
}

TEST_F(Bfd, SendsAboutOnceASecondUntilItIsAnswered) {
  is_lossy_ = true;
  run_for(10s);
  EXPECT_THAT(sent_at_.size(), testing::AllOf(testing::Ge(10), testing::Le(14)));
  EXPECT_EQ(ours_.status().failures, 0);
}

TEST_F(Bfd, FailsExactlyAtTheDetectionTimeTellsTheOtherSideAndRecovers) {
  run_for(1s);
  is_lossy_ = true;
  run_for(std::chrono::floor<net::Duration>(last_heard_ + 320ms - now_));
  EXPECT_EQ(ours_.status().state, State::up);
  run_for(1ms);
  EXPECT_EQ(ours_.status().last_failure, bfd::Diagnostic::detection_time_expired);
  EXPECT_EQ(theirs_.status().last_failure, bfd::Diagnostic::neighbor_signaled_down);
  is_lossy_ = false;
  run_for(3s);
  EXPECT_EQ(std::pair(ours_.status().state, ours_.status().failures), std::pair(State::up, uint64_t{1}));
}

TEST_F(Bfd, AShutdownIsNoFailure) {
  run_for(1s);
  theirs_.shut_down();
  run_for(5s);
  EXPECT_EQ(std::pair(ours_.status().state, ours_.status().failures), std::pair(State::down, uint64_t{0}));
}

TEST_F(Bfd, NoChangeOfTimersBringsItDown) {
  Random random(1);
  run_for(1s);
  for (int round = 0; round < 200; ++round) {
    (random.one_in(2) ? ours_ : theirs_).configure({10ms * (1 + random.below(50)), 10ms * (1 + random.below(50)), 3});
    run_for(net::Duration(random.below(400)));
  }
  ours_.configure({30ms, 30ms, 3});
  theirs_.configure({20ms, 20ms, 5});
  run_for(5s);
  EXPECT_EQ(ours_.status(), (bfd::Status{State::up, 30ms, 150ms, 0, {}, State::up}));
  EXPECT_EQ(theirs_.status().failures, 0);
}

}  // namespace
}  // namespace peregrine::test
