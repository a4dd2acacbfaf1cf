#include <bitset>
#include <map>
#include <set>

#include <gmock/gmock.h>

#include "peregrine/net/huge_pages.hpp"
#include "peregrine/rib/path_store.hpp"
#include "peregrine/rib/prefix_index.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

using rib::PrefixId;

TEST(PrefixBitmap, AgreesWithASet) {
  Random random(1);
  rib::PrefixBitmap bitmap;
  std::set<size_t> expected;
  for (int step = 0; step < 3000; ++step) {
    const uint32_t id = random.below(300) * 97;
    if (random.one_in(2)) {
      bitmap.insert(PrefixId{id});
      expected.insert(id);
    } else {
      bitmap.erase(PrefixId{id});
      expected.erase(id);
    }
    const size_t from = random.below(500);
    const auto next = expected.lower_bound(from * 64);
    ASSERT_EQ(bitmap.next_word(from), next == expected.end() ? std::nullopt : std::optional(*next / 64));
  }
  bitmap.clear();
  EXPECT_TRUE(bitmap.empty());
  bitmap.fill(65);
  EXPECT_TRUE(bitmap.contains(PrefixId{64}) && !bitmap.contains(PrefixId{65}));
}

TEST(PrefixBitmap, CopiesThatShareBlocksStayIndependent) {
  Random random(3);
  std::array<rib::PrefixBitmap, 3> bitmaps;
  std::array<std::bitset<10000>, 3> expected;
  for (int step = 0; step < 400; ++step) {
    const size_t to = random.below(3);
    const size_t from = (to + 1 + random.below(2)) % 3;
    const uint32_t id = random.below(10000);
    switch (random.below(6)) {
      case 0:
        bitmaps[to].fill(id);
        expected[to] |= ~(std::bitset<10000>().set() << id);
        break;
      case 1:
        bitmaps[to].insert_all(bitmaps[from]);
        expected[to] |= expected[from];
        break;
      case 2:
        bitmaps[to].erase_all(bitmaps[from]);
        expected[to] &= ~expected[from];
        break;
      case 3:
        bitmaps[to].keep_only(bitmaps[from]);
        expected[to] &= expected[from];
        break;
      default:
        bitmaps[to].set_word(id / 64, bitmaps[to].word(id / 64) ^ rib::PrefixBitmap::mask_of(PrefixId{id}));
        expected[to].flip(id);
    }
    for (size_t each = 0; each < bitmaps.size(); ++each) {
      std::bitset<10000> found;
      rib::for_each_id(bitmaps[each], [&](PrefixId member) { found.set(index_of(member)); });
      ASSERT_TRUE(found == expected[each] && bitmaps[each].empty() == found.none()) << "step " << step;
    }
  }
}

TEST(BlockStore, MemoryThatOneSizeHasFreedServesAnyOtherOrGoesBackToTheSystem) {
  rib::PagePool pool;
  rib::BlockStore store(pool);
  std::vector<rib::BlockId> blocks(40000);
  size_t size_before = 0;
  for (const size_t size : {24, 400, 200, 24}) {
    for (rib::BlockId& block : blocks) {
      if (size_before > 0) {
        store.free(block, size_before);
      }
      block = store.allocate(size);
    }
    size_before = size;
  }
  EXPECT_LE(pool.bytes_in_use(), (blocks.size() * 24) + rib::page_size);
  const size_t free_before = pool.free_bytes();
  while (pool.release_spare_pages()) {
  }
  EXPECT_LT(pool.free_bytes(), free_before / 2);
}

TEST(PrefixIndex, AgreesWithAMapThroughSplitsAndErasures) {
  for (const auto version : {net::IpVersion::v4, net::IpVersion::v6}) {
    Random random(2);
    rib::PagePool pool;
    rib::PrefixIndex index(pool, version);
    std::map<net::Prefix, PrefixId> expected;
    size_t most = 0;
    for (int step = 0; step < 80000; ++step) {
      // Dense enough for full clusters at the short lengths, and so sparse at the long ones that most have one prefix.
      const net::Address address{version, uint64_t{random.below(30000)} << 44, uint64_t{random.below(4)} << 60};
      const net::Prefix key(address, random.below(address_bits(version) + 1));
      const auto known = expected.find(key);
      ASSERT_EQ(index.find(key), known == expected.end() ? std::nullopt : std::optional(known->second));
      if (known == expected.end()) {
        expected[key] = index.intern(key);
        ASSERT_EQ(index.intern(key), expected[key]);
        ASSERT_EQ(index.prefix(expected[key]), key);
      } else {
        index.erase(known->second);
        expected.erase(known);
      }
      most = std::max(most, expected.size());
    }
    EXPECT_EQ(index.id_limit(), most);
    for (const auto& [key, id] : expected) {
      ASSERT_EQ(index.find(key), id);
      index.erase(id);
    }
    EXPECT_EQ(index.size(), 0);
  }
}

TEST(PagePool, NoPageIsSharedOrClearedOnceItIsHandedOut) {
  rib::PagePool pool;
  std::vector<rib::Page> pages;
  const auto all_of = [&](size_t number) { return std::span(pages[number].get(), rib::page_size); };
  for (size_t number = 0; number < UINT8_MAX; ++number) {
    pages.push_back(pool.allocate());
    std::ranges::fill(all_of(number), static_cast<std::byte>(number + 1));
  }
  for (size_t number = 0; number < pages.size(); ++number) {
    ASSERT_EQ(std::ranges::count(all_of(number), static_cast<std::byte>(number + 1)), rib::page_size);
  }
  EXPECT_EQ(pool.bytes_in_use(), pages.size() * rib::page_size);
  EXPECT_EQ(pool.free_bytes(), rib::page_size + net::huge_page_size);  // with what is cleared ahead
}

TEST(PathStore, KeepsEveryListIntactAndGivesItsPagesBack) {
  Random random(3);
  rib::PagePool pool;
  rib::PathStore store(pool);
  std::vector<std::vector<rib::Path>> expected(2000);
  store.grow_to(expected.size());
  const size_t bytes_when_empty = pool.bytes_in_use();
  for (uint32_t step = 0; step < 20000; ++step) {
    const uint32_t id = random.below(expected.size());
    const size_t old_size = expected[id].size();
    expected[id].resize(random.one_in(1000) ? 6000 : random.below(random.one_in(2) ? 4 : 40), rib::Path({}, step, {}));
    const auto paths = store.resize(PrefixId{id}, expected[id].size());
    std::ranges::fill(paths.subspan(std::min(old_size, paths.size())), rib::Path({}, step, {}));
  }
  for (uint32_t id = 0; id < expected.size(); ++id) {
    ASSERT_TRUE(std::ranges::equal(store[PrefixId{id}], expected[id]));
    store.resize(PrefixId{id}, 0);
  }
  EXPECT_EQ(pool.bytes_in_use(), bytes_when_empty);
}

TEST(AttributeStore, HoldsEqualSetsOnceAndOnlyWhileTheyAreUsed) {
  rib::PagePool pool;
  rib::AttributeStore store(pool);
  const Buffer set = join({origin(2), as_path({7, 8}), med(5)});
  {
    const auto first = store.intern(set);
    EXPECT_EQ(store.intern(set).id(), first.id());
    EXPECT_NE(store.intern(origin()).id(), first.id());
    EXPECT_EQ(store.size(), 1);
    const rib::AttributeSet& stored = store[first.id()];
    EXPECT_EQ(std::tuple(stored.origin + 0, stored.path_length + 0, stored.first_as, stored.med, stored.local_pref),
              std::tuple(2, 2, 7, 5, 100));
  }
  EXPECT_EQ(store.size(), 0);
}

TEST(AttributeStore, ReusesTheRoomOfSetsOfEverySize) {
  rib::PagePool pool;
  rib::AttributeStore store(pool);
  std::vector<size_t> bytes_after_round;
  for (const uint8_t filler : bytes("0102")) {
    for (size_t size = 0; size < wire::max_canonical_size - 8; size += 1 + (size / 50)) {
      const Buffer set = join({origin(), attribute(0xe0, 99, Buffer(size, filler))});
      const auto reference = store.intern(set);
      ASSERT_EQ(net::copy_of(store[reference.id()].bytes()), set);
    }
    bytes_after_round.push_back(pool.bytes_in_use());
  }
  EXPECT_EQ(bytes_after_round[0], bytes_after_round[1]);
}

}  // namespace
}  // namespace peregrine::test
