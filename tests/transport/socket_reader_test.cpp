#include "peregrine/transport/socket_reader.hpp"

#include <sys/socket.h>

#include <array>
#include <string>

#include <gmock/gmock.h>

#include "peregrine/transport/descriptor.hpp"

namespace peregrine::test {
namespace {

class SocketReading : public testing::Test {
 protected:
  void SetUp() override {
    std::array<int, 2> ends{};
    ASSERT_EQ(socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, ends.data()), 0);
    sending_end_ = transport::Descriptor(ends[0]);
    reading_end_ = transport::Descriptor(ends[1]);
  }

  void send_letter(char letter) const { ASSERT_EQ(send(sending_end_.number(), &letter, 1, 0), 1); }

  bool read_letter() {
    char letter = 0;
    if (recv(reading_end_.number(), &letter, 1, 0) != 1) {
      ++vain_reads_;
      return false;
    }
    letters_ += letter;
    return true;
  }

  // Gives up in the end, so that a fault fails the test and does not hang it.
  void run_until(const std::function<bool()>& holds) {
    const net::Time deadline = net::Clock::now() + std::chrono::seconds(30);
    while (!holds() && net::Clock::now() < deadline) {
      loop_.post([this] { loop_.stop(); });
      loop_.run();
    }
  }

  transport::Loop loop_;
  transport::Descriptor sending_end_;
  transport::Descriptor reading_end_;
  std::string letters_;
  int vain_reads_ = 0;
};

TEST_F(SocketReading, ReadsWhatWasWaitingThenWaitsAndReadsWhatComesLater) {
  send_letter('a');
  send_letter('b');
  const transport::SocketReader reader(loop_, reading_end_.number(), transport::Lane::input,
                                       [this] { return read_letter(); });
  run_until([this] { return vain_reads_ > 0; });
  EXPECT_EQ(letters_, "ab");

  int idle_turns = 0;
  run_until([&] { return ++idle_turns > 100; });
  // The socket may be reported once more for what has been read already.
  EXPECT_THAT(vain_reads_, testing::AnyOf(1, 2));

  send_letter('c');
  send_letter('d');
  run_until([this] { return letters_.size() == 4; });
  EXPECT_EQ(letters_, "abcd");
}

}  // namespace
}  // namespace peregrine::test
