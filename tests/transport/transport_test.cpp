#include <sys/socket.h>

#include <array>

#include <gmock/gmock.h>

#include "peregrine/transport/closer.hpp"
#include "peregrine/transport/datagram.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
using transport::Lane;
using transport::Stream;

TEST(Loop, ATaskThatNeverEndsStarvesNeitherTimersNorOtherLanes) {
  transport::Loop loop;
  transport::Task endless(loop, Lane::input, [] { return true; });
  bool ran = false;
  transport::Task other(loop, Lane::work, [&] {
    ran = true;
    loop.stop();
    return false;
  });
  transport::Timer timer(loop, [&] { other.wake(); });
  endless.wake();
  timer.expire_by(net::Clock::now() + 1ms);
  loop.run();
  EXPECT_TRUE(ran);
}

TEST(Loop, TheBackgroundYieldsToOtherLanesButIsNotStarved) {
  transport::Loop loop;
  std::string order;
  transport::Task background(loop, Lane::background, [&] {
    order += 'b';
    loop.stop();
    return false;
  });
  transport::Task endless(loop, Lane::output, [&] {
    order = order.empty() ? "o" : order;
    return true;
  });
  background.wake();
  endless.wake();
  loop.run();
  EXPECT_EQ(order, "ob");
}

TEST(Loop, NoCallbackOutlivesItsOwner) {
  transport::Loop loop;
  int calls = 0;
  auto task = std::make_unique<transport::Task>(loop, Lane::work, [&] { return ++calls < 0; });
  auto timer = std::make_unique<transport::Timer>(loop, [&] { ++calls; });
  task->wake();
  timer->expire_by(net::Clock::now());
  task.reset();
  timer.reset();
  transport::Timer last(loop, [&] { loop.stop(); });
  last.expire_by(net::Clock::now() + 1ms);
  loop.run();
  EXPECT_EQ(calls, 0);
}

TEST(Sockets, OurPacketsGoBeforeBulkTrafficInTheHostsQueues) {
  const transport::Descriptor socket = transport::open_udp({net::Address::v4(0x7f000001), 0});
  int priority = 0;
  socklen_t size = sizeof priority;
  ASSERT_EQ(getsockopt(socket.number(), SOL_SOCKET, SO_PRIORITY, &priority, &size), 0);
  EXPECT_EQ(priority, 6);
}

// Uses input only in whole thousands, as a protocol uses only whole messages.
struct Collector : Stream::Handler {
  size_t on_input(Stream& /*stream*/, net::Bytes input) override {
    const net::Bytes used = input.first(input.size() / 1000 * 1000);
    received.insert(received.end(), used.begin(), used.end());
    most_at_once = std::max(most_at_once, used.size());
    return used.size();
  }

  size_t input_weight() const override { return weight; }

  void on_written(Stream& /*stream*/) override {}
  void on_closed(Stream& /*stream*/, int /*error*/) override { on_end(); }

  net::Buffer received;
  size_t weight = 1;
  size_t most_at_once = 0;
  std::function<void()> on_end;
};

class Streams : public testing::Test {
 protected:
  void SetUp() override {
    std::array<int, 2> ends{};
    ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()), 0);
    sender_ =
        std::make_unique<Stream>(loop_, transport::Descriptor(ends[0]), Stream::Start::connected, Lane::input, unused_);
    receiver_ = std::make_unique<Stream>(loop_, transport::Descriptor(ends[1]), Stream::Start::connected, Lane::input,
                                         collector_);
    collector_.on_end = [this] { closer_.abort(std::move(receiver_)); };
  }

  net::Buffer close_and_collect() {
    closer_.close(std::move(sender_));
    closer_.when_idle([this] { loop_.stop(); });
    loop_.run();
    return collector_.received;
  }

  transport::Loop loop_;
  transport::Closer closer_{loop_};
  Collector unused_;
  Collector collector_;
  std::unique_ptr<Stream> sender_;
  std::unique_ptr<Stream> receiver_;
};

TEST_F(Streams, DeliverEverythingInOrderBeforeClosing) {
  net::Buffer sent;
  for (int slice = 0; slice < 200; ++slice) {
    const net::Buffer piece(7005, static_cast<uint8_t>(slice));
    sent.insert(sent.end(), piece.begin(), piece.end());
    sender_->send(net::Slice::of(piece));
  }
  EXPECT_EQ(close_and_collect(), sent);
}

TEST_F(Streams, OfferCostlyInputALittleAtATime) {
  const net::Buffer sent(100'000, 1);
  collector_.weight = 100'000;
  sender_->send(net::Slice::of(sent));
  EXPECT_EQ(close_and_collect(), sent);
  EXPECT_EQ(collector_.most_at_once, 1000);
}

TEST_F(Streams, FinishTheSliceThatWasBegunWhenTheRestIsDropped) {
  const net::Buffer larger_than_the_socket(4'000'000, 1);
  sender_->send(net::Slice::of(larger_than_the_socket));
  sender_->send(net::Slice::of(net::Buffer(1000, 2)));
  sender_->flush_now();
  sender_->drop_unsent();
  EXPECT_EQ(close_and_collect(), larger_than_the_socket);
}

}  // namespace
}  // namespace peregrine::test
