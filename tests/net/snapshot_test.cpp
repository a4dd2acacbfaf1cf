#include "peregrine/net/snapshot.hpp"

#include <map>

#include <gtest/gtest.h>

namespace peregrine::net {
namespace {

using namespace std::chrono_literals;

class Snapshot : public testing::Test {
 protected:
  Bytes next_chunk(std::deque<int>& descriptors) {
    if (read_ == chunks.size()) {
      return {};
    }
    std::ranges::copy(chunks[read_].second, std::back_inserter(descriptors));
    return chunks[read_++].first;
  }

  static constexpr Time base{100h};

  std::vector<std::pair<Buffer, std::vector<int>>> chunks;
  SnapshotWriter out{[this](Bytes chunk, std::span<const int> descriptors) {
                       chunks.emplace_back(copy_of(chunk), std::vector(descriptors.begin(), descriptors.end()));
                     },
                     base};
  SnapshotReader in{[this](std::deque<int>& descriptors) { return next_chunk(descriptors); }, base + 1h};

 private:
  size_t read_ = 0;
};

TEST_F(Snapshot, ValuesComeBackAsTheyWere) {
  const std::tuple values{UINT64_MAX,
                          -5,
                          0.25,
                          std::string("text"),
                          Prefix::parse("2001:db8::/32"),
                          std::optional(Address::parse("192.0.2.1")),
                          FamilySet{Family::evpn, Family::ipv4_unicast},
                          std::map<uint32_t, std::vector<Duration>>{{1, {2s, -3ms}}, {7, {}}}};
  out(values);
  out.flush();
  EXPECT_TRUE(in.read<std::remove_const_t<decltype(values)>>() == values);
}

TEST_F(Snapshot, TimesKeepTheirDistanceFromTheBase) {
  out(base - 2s, never, Time());
  out.flush();
  EXPECT_EQ(in.read<Time>(), base + 1h - 2s);
  EXPECT_EQ(in.read<Time>(), never);
  EXPECT_EQ(in.read<Time>(), Time());
}

TEST_F(Snapshot, DescriptorsComeInOrderAndNoChunkHasTooMany) {
  for (int number = 0; number < 200; ++number) {
    out(std::string(1000, 'x'));
    out.attach(number);
    out.attach(-number);
  }
  out.flush();
  for (int number = 0; number < 200; ++number) {
    EXPECT_EQ(in.view().size(), 1000);
    EXPECT_EQ(in.take_attached(), number);
    EXPECT_EQ(in.take_attached(), -number);
  }
  EXPECT_TRUE(std::ranges::all_of(chunks, [](const auto& chunk) { return chunk.second.size() <= 64; }));
}

TEST_F(Snapshot, WhatDoesNotFitIsRefused) {
  out(256, std::string("routes"), 1, 1);
  out.flush();
  EXPECT_THROW(in.read<uint8_t>(), BadSnapshot);
  EXPECT_THROW(in.begin("exports"), BadSnapshot);
  EXPECT_THROW(in.read<Address>(), BadSnapshot);
  EXPECT_THROW(in.read<bool>(), BadSnapshot) << "it has ended";
}

}  // namespace
}  // namespace peregrine::net
