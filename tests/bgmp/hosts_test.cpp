#include "peregrine/bgmp/hosts.hpp"

#include <gmock/gmock.h>

#include "support/messages.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
using enum bgmp::GroupRecord::Type;

class BgmpHosts : public testing::Test, public bgmp::Alerts {
 protected:
  bool on_join(const bgmp::Channel& channel) override {
    const bool has_room = joined_.size() < room_;
    EXPECT_TRUE(!has_room || joined_.insert(channel.to_string()).second);
    return has_room;
  }
  void on_prune(const bgmp::Channel& channel) override { EXPECT_EQ(joined_.erase(channel.to_string()), 1); }

  // Sources go by their last octet.
  void report(bgmp::Hosts::HostId host, bgmp::GroupRecord::Type type, const std::vector<uint32_t>& sources = {},
              std::string_view group = "234.1.1.1") {
    bgmp::GroupRecord record{type, address(group)};
    for (const uint32_t source : sources) {
      record.sources.push_back(net::Address::v4(0x0a000000 + source));
    }
    hosts_.take(7, host, record, now_ + 10s);
  }
  auto settle() { return hosts_.settle(*this, now_); }
  // Of the first three.
  std::string heard_sources() {
    const auto local_members = settle();
    std::string heard;
    for (uint32_t source = 1; source <= 3; ++source) {
      heard += local_members->links_for(net::Address::v4(0x0a000000 + source), address("234.1.1.1")).contains(7)
                   ? std::to_string(source)
                   : "";
    }
    return heard;
  }

  net::Time now_{1h};
  bgmp::Hosts hosts_;
  std::set<std::string> joined_;
  size_t room_ = SIZE_MAX;
};

TEST_F(BgmpHosts, FollowsEachKindOfRecord) {
  const std::vector<std::tuple<bgmp::GroupRecord::Type, std::vector<uint32_t>, std::string>> steps{
      {allow, {1}, "1"},  {is_include, {2}, "12"}, {block, {1}, "2"},      {to_exclude, {3}, "12"}, {block, {1}, "2"},
      {allow, {3}, "23"}, {is_exclude, {}, "123"}, {is_include, {3}, "3"}, {to_include, {}, ""},
  };
  for (const auto& [type, sources, heard] : steps) {
    report(1, type, sources);
    EXPECT_EQ(heard_sources(), heard);
  }
  EXPECT_TRUE(joined_.empty());
}

TEST_F(BgmpHosts, AJoinThatFindsNoRoomIsOfferedAgain) {
  room_ = 1;
  report(1, allow, {1, 2});
  settle();
  EXPECT_EQ(hosts_.refused(), 1);
  report(1, block, {1});
  settle();
  EXPECT_EQ(hosts_.refused(), 0);
  EXPECT_THAT(joined_, testing::ElementsAre("(10.0.0.2/32, 234.1.1.1/32)"));
}

TEST_F(BgmpHosts, AGroupIsPrunedWhenItsLastHostLeavesOrFallsSilent) {
  report(1, to_exclude);
  report(2, to_exclude, {2});
  report(3, allow, {1});
  report(3, to_exclude, {}, "232.1.1.1");
  report(3, to_exclude, {}, "224.0.0.251");
  report(1, to_include);
  EXPECT_EQ(heard_sources(), "13");
  EXPECT_THAT(joined_, testing::ElementsAre("(*, 234.1.1.1/32)", "(10.0.0.1/32, 234.1.1.1/32)"));
  now_ += 6s;
  report(3, is_include, {1});
  now_ = hosts_.next_expiry();
  EXPECT_EQ(heard_sources(), "1");
  now_ = hosts_.next_expiry();
  EXPECT_TRUE(heard_sources().empty() && joined_.empty());
}

TEST(BgmpReports, OnlyWholeReportsWithTheirChecksumsCount) {
  const Buffer good = bgmp::membership_packet(
      address("10.0.0.2"), address("224.0.0.22"),
      bytes("22 00 0000 0000 0002  05 01 0001 ea010101 0a000001 aaaaaaaa  09 00 0000 ea010102"));
  const auto records = bgmp::records_in(good);
  ASSERT_EQ(records.size(), 1);
  EXPECT_THAT(records[0].sources, testing::ElementsAre(address("10.0.0.1")));
  for (size_t at = 0; at < good.size(); ++at) {
    Buffer damaged = good;
    damaged[at] ^= 1;
    EXPECT_TRUE(bgmp::records_in(damaged).empty() && bgmp::records_in(net::Bytes(good).first(at)).empty()) << at;
  }
}

}  // namespace
}  // namespace peregrine::test
