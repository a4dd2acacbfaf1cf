#include "peregrine/fsm/machine.hpp"

#include <set>

#include <fmt/core.h>
#include <gmock/gmock.h>

#include "support/messages.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
using fsm::ConnectionId;
using fsm::State;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
namespace action = fsm::action;

wire::Open open_of(net::Asn asn, uint32_t identifier, uint16_t hold_time = 90) {
  return {asn,
          hold_time,
          identifier,
          {.multiprotocol = net::FamilySet{net::Family::ipv4_unicast}, .route_refresh = true, .four_octet_as = asn}};
}

Buffer keepalive() {
  return message(4, {});
}

int number(ConnectionId id) {
  return static_cast<int>(id);
}

struct Describe {
  std::string operator()(const action::Connect& connect) const {
    return fmt::format("dial {}", number(connect.connection));
  }
  std::string operator()(const action::SendKeepalive& send) const {
    return fmt::format("keepalive {}", number(send.connection));
  }
  std::string operator()(const action::SessionUp& up) const { return fmt::format("up {}", number(up.connection)); }
  std::string operator()(const action::SessionDown& /*down*/) const { return "down"; }

  std::string operator()(const action::SendOpen& send) const {
    return fmt::format("{}open {}", send.open.capabilities == wire::Capabilities() ? "bare " : "",
                       number(send.connection));
  }

  std::string operator()(const action::Close& close) const {
    const auto& sent = close.notification;
    return fmt::format("close {}{}", number(close.connection),
                       sent ? fmt::format(" {}/{}{}{}", sent->error.code, sent->error.subcode,
                                          sent->data.empty() ? "" : " ", net::hex(sent->data))
                            : "");
  }
};

class Fsm : public testing::Test {
 protected:
  void start(bool passive) {
    settings_.passive = passive;
    machine_ = fsm::Machine(settings_, 1);
    machine_.start(now_);
  }

  std::vector<std::string> actions() {
    std::vector<std::string> texts;
    for (const fsm::Action& each : machine_.take_actions()) {
      texts.push_back(std::visit(Describe(), each));
    }
    return texts;
  }

  bool receive(ConnectionId id, const Buffer& bytes) {
    return machine_.on_message(id, std::get<wire::Message>(wire::frame(bytes)), now_);
  }

  ConnectionId accept() { return machine_.on_accepted(now_).value_or(ConnectionId{}); }

  ConnectionId establish(uint16_t hold_time = 90) {
    const ConnectionId id = accept();
    receive(id, open_of(64497, 2, hold_time).encode());
    receive(id, keepalive());
    actions();
    return id;
  }

  // Returns how long it was.
  net::Clock::duration wait_for_next_timer() {
    const net::Time before = std::exchange(now_, machine_.next_deadline());
    machine_.on_time(now_);
    return now_ - before;
  }

  void pass(net::Duration time) {
    const net::Time end = now_ + time;
    while (machine_.next_deadline() <= end) {
      wait_for_next_timer();
    }
    now_ = end;
  }

  net::Time now_ = net::Time() + 1h;
  fsm::Settings settings_{.open = open_of(64496, 5), .peer_asn = 64497};
  fsm::Machine machine_{settings_, 1};
};

TEST_F(Fsm, DialsAndGoesThroughEachState) {
  start(false);
  EXPECT_EQ(machine_.state(), State::connect);
  machine_.on_connected(ConnectionId{1}, now_);
  EXPECT_EQ(machine_.state(), State::open_sent);
  receive(ConnectionId{1}, open_of(64497, 2).encode());
  EXPECT_EQ(machine_.state(), State::open_confirm);
  receive(ConnectionId{1}, keepalive());
  EXPECT_EQ(machine_.state(), State::established);
  EXPECT_THAT(actions(), ElementsAre("dial 1", "open 1", "keepalive 1", "up 1"));
  EXPECT_TRUE(receive(ConnectionId{1}, message(2, Buffer(4))));
}

TEST_F(Fsm, PassiveNeverDials) {
  start(true);
  machine_.on_closed(establish(), "gone", now_);
  pass(1h);
  EXPECT_EQ(machine_.state(), State::active);
  EXPECT_THAT(actions(), ElementsAre("down", "close 1"));
}

TEST_F(Fsm, AFailedDialIsRetriedWithJitterAndBlocksNoIncomingConnection) {
  start(false);
  std::set<net::Clock::duration> delays;
  for (uint32_t id = 1; id <= 20; ++id) {
    machine_.on_closed(ConnectionId{id}, "cannot connect", now_);
    delays.insert(wait_for_next_timer());
  }
  EXPECT_GE(*delays.begin(), 3750ms);
  EXPECT_LE(*delays.rbegin(), 5s);
  EXPECT_GT(delays.size(), 10);
  establish();
  EXPECT_EQ(machine_.state(), State::established);
}

TEST_F(Fsm, AnUnansweredDialIsReplaced) {
  start(false);
  wait_for_next_timer();
  EXPECT_THAT(actions(), ElementsAre("dial 1", "close 1", "dial 2"));
  EXPECT_EQ(machine_.connect_error(), "cannot connect: no answer");
}

TEST_F(Fsm, KeepalivesComeAtAThirdOfTheSmallerHoldTimeUntilItExpires) {
  start(true);
  establish(30);
  const auto first = wait_for_next_timer();
  EXPECT_TRUE(first >= 7500ms && first <= 10s);
  pass(std::chrono::duration_cast<net::Duration>(30s - first) - 1ms);
  EXPECT_EQ(machine_.state(), State::established);
  pass(1ms);
  EXPECT_EQ(actions().back(), "close 1 4/0");
}

TEST_F(Fsm, KeepalivesAreNeverMoreThanOneASecond) {
  start(true);
  establish(3);
  EXPECT_EQ(wait_for_next_timer(), 1s);
}

TEST_F(Fsm, HoldTimeZeroRunsNoTimer) {
  start(true);
  establish(0);
  EXPECT_EQ(machine_.state(), State::established);
  EXPECT_EQ(machine_.next_deadline(), net::never);
}

TEST_F(Fsm, ASilentNeighborIsDroppedInOpenSentAndOpenConfirm) {
  for (const int hold_time : {-1, 0, 90}) {
    start(true);
    const ConnectionId id = accept();
    if (hold_time >= 0) {
      receive(id, open_of(64497, 2, static_cast<uint16_t>(hold_time)).encode());
    }
    pass(4min);
    EXPECT_EQ(actions().back(), "close 1 4/0") << hold_time;
  }
}

TEST_F(Fsm, OurOwnBacklogDoesNotExpireTheHoldTimer) {
  start(true);
  const ConnectionId id = establish(3);
  now_ += 10s;
  machine_.on_input_waiting(id, now_);
  machine_.on_time(now_);
  EXPECT_EQ(machine_.state(), State::established);
}

TEST_F(Fsm, ANeighborThatReadsNothingIsDroppedAfterEightMinutesWithoutANotification) {
  start(true);
  const ConnectionId id = establish();
  for (int minute = 0; minute < 10 + 8; ++minute) {
    ASSERT_EQ(machine_.state(), State::established);
    receive(id, keepalive());
    if (minute <= 10) {
      machine_.on_delivered(id, now_);
    }
    pass(1min);
  }
  EXPECT_EQ(actions().back(), "close 1");
  EXPECT_THAT(machine_.last_error(), HasSubstr("send hold timer expired"));
}

TEST_F(Fsm, AnUnexpectedMessageNamesTheStateAndItsType) {
  start(true);
  receive(accept(), keepalive());
  EXPECT_EQ(actions().back(), "close 1 5/1 04");
  start(true);
  receive(accept(), open_of(64497, 2).encode());
  EXPECT_FALSE(receive(ConnectionId{1}, message(2, Buffer(4))));
  EXPECT_EQ(actions().back(), "close 1 5/2 02");
  start(true);
  receive(establish(), open_of(64497, 2).encode());
  EXPECT_EQ(actions().back(), "close 1 5/3 01");
}

TEST_F(Fsm, RefusesTheWrongAsAndSaysWhichItWas) {
  start(true);
  receive(accept(), open_of(64511, 2).encode());
  EXPECT_EQ(actions().back(), "close 1 2/2");
  EXPECT_THAT(machine_.last_error(), HasSubstr("says it is AS 64511, but AS 64497 is configured"));
}

TEST_F(Fsm, SaysWhichAsTheNeighborRefused) {
  start(true);
  receive(accept(), message(3, {2, 2}));
  EXPECT_THAT(machine_.last_error(), HasSubstr("2/2 (bad peer AS): the neighbor does not expect us to be AS 64496"));
}

TEST_F(Fsm, RefusesOurOwnIdentifierOnlyFromAnInternalNeighbor) {
  start(true);
  receive(accept(), open_of(64497, 5).encode());
  EXPECT_EQ(machine_.state(), State::open_confirm);
  settings_.peer_asn = 64496;
  start(true);
  receive(accept(), open_of(64496, 5).encode());
  EXPECT_EQ(actions().back(), "close 1 2/3");
}

TEST_F(Fsm, WithNoFamilyInCommonItQuotesTheCapabilitiesThatItMisses) {
  settings_.open.capabilities.multiprotocol = net::FamilySet{net::Family::ipv6_unicast};
  start(true);
  receive(accept(), open_of(64497, 2).encode());
  EXPECT_EQ(actions().back(), "close 1 2/7 010400020001");
}

TEST_F(Fsm, ACollisionKeepsTheConnectionThatTheHigherIdentifierDialed) {
  // With equal identifiers the higher AS wins, which is the neighbor's.
  for (const uint32_t identifier : {2, 5, 9}) {
    for (const bool outgoing_first : {true, false}) {
      start(false);
      const ConnectionId outgoing{1};
      machine_.on_connected(outgoing, now_);
      const ConnectionId incoming = accept();
      receive(outgoing_first ? outgoing : incoming, open_of(64497, identifier).encode());
      receive(outgoing_first ? incoming : outgoing, open_of(64497, identifier).encode());
      EXPECT_EQ(actions().back(), identifier < 5 ? "close 2 6/7" : "close 1 6/7");
      receive(identifier < 5 ? outgoing : incoming, keepalive());
      EXPECT_EQ(machine_.state(), State::established);
      EXPECT_THAT(machine_.last_error(), IsEmpty());
    }
  }
}

TEST_F(Fsm, ACollisionCanBeSettledByAnotherRule) {
  start(false);
  machine_.on_connected(ConnectionId{1}, now_);
  const ConnectionId incoming = accept();
  machine_.settle_collision_of(incoming, true);
  receive(ConnectionId{1}, open_of(64497, 9).encode());
  receive(incoming, open_of(64497, 9).encode());
  EXPECT_EQ(actions().back(), "close 2 6/7");
}

TEST_F(Fsm, ASecondConnectionCannotDisturbAnEstablishedSession) {
  start(true);
  establish();
  receive(accept(), open_of(64497, 9).encode());
  receive(accept(), keepalive());
  EXPECT_THAT(actions(), ElementsAre("open 2", "close 2 6/7", "open 3", "close 3 5/1 04"));
  EXPECT_EQ(machine_.state(), State::established);
}

TEST_F(Fsm, ASecondConnectionProbesASessionWithoutTimers) {
  start(true);
  establish(0);
  receive(accept(), open_of(64497, 2).encode());
  EXPECT_THAT(actions(), ElementsAre("open 2", "keepalive 1", "close 2 6/7"));
}

TEST_F(Fsm, RolesMustCorrespondWhenBothAreNamed) {
  using enum wire::Role;
  settings_.open.capabilities.role = provider;
  const std::vector<std::tuple<std::optional<wire::Role>, bool, bool>> cases{{customer, true, true},
                                                                             {peer, false, false},
                                                                             {provider, false, false},
                                                                             {std::nullopt, false, true},
                                                                             {std::nullopt, true, false}};
  for (const auto& [role, is_required, is_accepted] : cases) {
    settings_.requires_role = is_required;
    start(true);
    wire::Open open = open_of(64497, 2);
    open.capabilities.role = role;
    receive(accept(), open.encode());
    EXPECT_EQ(actions().back(), is_accepted ? "keepalive 1" : "close 1 2/11");
  }
}

TEST_F(Fsm, ANewIncomingConnectionReplacesOneThatWentSilent) {
  start(true);
  receive(accept(), open_of(64497, 2).encode());
  establish();
  EXPECT_EQ(machine_.state(), State::established);
}

TEST_F(Fsm, TheIdleHoldDoublesUpToTwoMinutesAndResetsAfterFiveStableMinutes) {
  start(true);
  for (const auto expected : {1s, 2s, 4s, 8s, 16s, 32s, 64s, 120s, 120s}) {
    receive(establish(0), message(3, bytes("0301")));
    EXPECT_EQ(machine_.on_accepted(now_), std::nullopt);
    EXPECT_EQ(wait_for_next_timer(), expected);
  }
  const ConnectionId id = establish(0);
  pass(5min);
  receive(id, message(3, bytes("0301")));
  EXPECT_EQ(wait_for_next_timer(), 1s);
}

TEST_F(Fsm, ACeaseHoldsNothingIdle) {
  start(true);
  receive(establish(), message(3, bytes("0602 03 627965")));
  EXPECT_EQ(machine_.state(), State::active);
  EXPECT_EQ(machine_.last_error(), R"(received NOTIFICATION 6/2 (administrative shutdown): "bye")");
}

TEST_F(Fsm, RetriesWithoutCapabilitiesForOneSession) {
  for (const char* refusal : {"0204", "0205"}) {
    start(true);
    receive(accept(), message(3, bytes(refusal)));
    wait_for_next_timer();
    const ConnectionId second = accept();
    EXPECT_EQ(actions().back(), "bare open 2");
    receive(second, wire::Open{64497, 90, 2, {}}.encode());
    receive(second, keepalive());
    machine_.on_closed(second, "gone", now_);
    accept();
    EXPECT_EQ(actions().back(), "open 3");
  }
}

TEST_F(Fsm, StoppedItSendsCeaseAndRefusesConnections) {
  start(true);
  establish();
  machine_.stop({{wire::error::administrative_shutdown, {}}, {}});
  EXPECT_THAT(actions(), ElementsAre("down", "close 1 6/2"));
  EXPECT_EQ(machine_.on_accepted(now_), std::nullopt);
  EXPECT_EQ(machine_.next_deadline(), net::never);
}

TEST_F(Fsm, NoHistoryLeavesItStuck) {
  const std::vector<Buffer> messages{
      open_of(64497, 2).encode(), open_of(64497, 9, 0).encode(), keepalive(), keepalive(),
      message(3, bytes("0607")),  message(3, bytes("0204"))};
  for (uint32_t seed = 0; seed < 500; ++seed) {
    Random random(seed);
    start(false);
    for (int step = 0; step < 30; ++step) {
      const ConnectionId id{1 + random.below(2 + (step / 4))};
      if (machine_.is_connecting(id)) {
        machine_.on_connected(id, now_);
      } else if (random.one_in(5)) {
        accept();
      } else if (random.one_in(8)) {
        machine_.on_closed(id, "gone", now_);
      } else {
        receive(id, random.pick(messages));
      }
      pass(net::Duration(random.below(1500)));
    }
    pass(10min);
    if (machine_.state() != State::established) {  // which hold time zero allows
      actions();
      pass(5s);
      ASSERT_THAT(actions(), testing::Contains(testing::StartsWith("dial"))) << "seed " << seed;
    }
  }
}

class GracefulFsm : public Fsm {
 protected:
  GracefulFsm() {
    settings_.open.capabilities.graceful_restart = theirs_.capabilities.graceful_restart =
        wire::GracefulRestart{.with_notifications = true, .restart_time = 120, .families = {net::Family::ipv4_unicast}};
    start(true);
  }

  ConnectionId come_up() {
    const ConnectionId id = accept();
    receive(id, theirs_.encode());
    receive(id, keepalive());
    return id;
  }

  bool keeps_routes_after(const Buffer& notification) {
    const ConnectionId id = come_up();
    actions();
    receive(id, message(3, notification));
    return std::get<action::SessionDown>(machine_.take_actions().at(0)).is_graceful;
  }

  wire::Open theirs_ = open_of(64497, 2);
};

TEST_F(GracefulFsm, ANotificationIsARestartOnlyWithTheNBitAndUnlessItIsAHardReset) {
  EXPECT_TRUE(keeps_routes_after({4, 0}));
  EXPECT_FALSE(keeps_routes_after({6, 9}));
  theirs_.capabilities.graceful_restart = wire::GracefulRestart{false, false, 120, {net::Family::ipv4_unicast}};
  EXPECT_FALSE(keeps_routes_after({6, 6}));
}

TEST_F(GracefulFsm, ABfdFailureIsAHardReset) {
  come_up();
  actions();
  machine_.on_path_lost("BFD", wire::error::bfd_down, now_);
  EXPECT_THAT(actions(), ElementsAre("down", "close 1 6/9 060a"));
}

TEST_F(GracefulFsm, ANewCallReplacesTheSessionAndOurOwnRestartIsSilent) {
  come_up();
  actions();
  come_up();
  EXPECT_THAT(actions(), ElementsAre("open 2", "down", "close 1", "keepalive 2", "up 2"));
  machine_.leave({{wire::error::administrative_shutdown, {}}, {}});
  EXPECT_THAT(actions(), ElementsAre("down", "close 2"));
}

TEST_F(Fsm, TheSendHoldTimerAlsoRunsBesideAForeignHoldTimer) {
  settings_.connection_has_hold_timer = true;
  settings_.open.hold_time = 600;
  start(true);
  establish(0);
  EXPECT_EQ(wait_for_next_timer(), 20min);
  EXPECT_THAT(machine_.last_error(), HasSubstr("send hold timer expired"));
}

TEST_F(Fsm, TheSendHoldTimeIsTwiceTheHoldTimeWhereThatIsLonger) {
  settings_.open.hold_time = 600;
  start(true);
  const ConnectionId id = establish(600);
  for (int minute = 0; minute < 20; ++minute) {
    ASSERT_EQ(machine_.state(), State::established);
    receive(id, keepalive());
    pass(1min);
  }
  EXPECT_THAT(machine_.last_error(), HasSubstr("send hold timer expired"));
}

}  // namespace
}  // namespace peregrine::test
