#include "peregrine/net/groups.hpp"

#include <gmock/gmock.h>

#include "support/messages.hpp"

namespace peregrine::test {
namespace {

TEST(Groups, TheRootIsTheUnicastPrefixInAGlobalAddress) {
  EXPECT_EQ(nominal_root(prefix("234.192.0.2/32")), address("192.0.2.0"));
  EXPECT_EQ(nominal_root(prefix("ff3e:30:2001:db8:1:ffff::9/128")), address("2001:db8:1::"));
  for (const char* group : {"233.252.0.1/32", "ff35:30:2001:db8:1::9/128", "ff3e::9/128", "ff1e:30:2001::9/128"}) {
    EXPECT_FALSE(nominal_root(prefix(group))) << group;
  }
  EXPECT_TRUE(is_source_specific(prefix("ff3e::9/128")) && !is_source_specific(prefix("ff3e:30:2001::9/128")));
  for (const char* scoped : {"224.0.0.9/32", "239.1.1.1/32", "239.0.0.0/8", "ff02::9/128", "ff38::9/128"}) {
    EXPECT_FALSE(is_routable(prefix(scoped))) << scoped;
  }
}

}  // namespace
}  // namespace peregrine::test
