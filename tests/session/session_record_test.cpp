#include "peregrine/session/session_record.hpp"

#include <gtest/gtest.h>

namespace peregrine::test {
namespace {

using config::NeighborName;
using session::SessionRecord;

class RecordOfSessions : public testing::Test {
 protected:
  void SetUp() override {
    std::string name = testing::TempDir() + "peregrine-XXXXXX";
    ASSERT_NE(mkdtemp(name.data()), nullptr);
    folder_ = name;
    record_.move_beside(folder_ / "socket");
    record_.begin();
  }

  void TearDown() override { remove_all(folder_); }

  std::filesystem::path folder_;
  SessionRecord record_;
};

TEST_F(RecordOfSessions, StaysSmallAndRightWhileANeighborFlaps) {
  const SessionRecord::Names steady{NeighborName::parse("swp1"), NeighborName::parse("fe80::2%eth0")};
  for (const NeighborName& name : steady) {
    record_.set(name, true);
  }
  for (int change = 0; change < 20000; ++change) {
    record_.set(NeighborName::parse("192.0.2.2"), change % 2 == 0);
  }
  EXPECT_EQ(SessionRecord::read(folder_ / "socket"), steady);
  EXPECT_LT(file_size(folder_ / "socket.sessions"), 50000U);
}

TEST_F(RecordOfSessions, FollowsTheSocketAndIgnoresTheSessionsThatARestartEnds) {
  const auto name = NeighborName::parse("2001:db8::2");
  record_.set(name, true);
  record_.move_beside(folder_ / "other");
  record_.end(true);
  record_.set(name, false);
  EXPECT_EQ(SessionRecord::read(folder_ / "socket"), std::nullopt);
  EXPECT_EQ(SessionRecord::read(folder_ / "other"), SessionRecord::Names{name});
}

}  // namespace
}  // namespace peregrine::test
