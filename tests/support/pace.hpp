// However long a policy is, one step of the loop runs it for only a few routes.
#pragma once

#include <gtest/gtest.h>

#include "messages.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "policies.hpp"
#include "routes.hpp"

namespace peregrine::test {

class Pace : public testing::Test {
 protected:
  static constexpr uint32_t route_count = 2000;

  // Hundreds of regular expressions, behind a term that accepts every route.
  const policy::Policy& long_policy() const { return long_policy_; }

  static void announce_routes(rib::AdjRibIn& source) {
    send_routes(source, join({origin(), as_path({64497}), next_hop("192.0.2.2")}));
  }

  static void withdraw_routes(rib::AdjRibIn& source) { send_routes(source, {}); }

  // Calls `step` until it returns false.
  void expect_all_judged_in_short_steps(const std::function<bool()>& step) {
    const uint64_t at_first = routes_evaluated(long_policy_);
    for (bool more = true; more;) {
      const uint64_t before = routes_evaluated(long_policy_);
      more = step();
      ASSERT_LE(routes_evaluated(long_policy_) - before, 128);
    }
    EXPECT_GE(routes_evaluated(long_policy_) - at_first, route_count);
  }

 private:
  static void send_routes(rib::AdjRibIn& source, const Buffer& attributes) {
    source.apply({net::Family::ipv4_unicast, row_of_routes(route_count), attributes});
  }

  policy::Policy long_policy_ = policy::Policy::join(
      {policy::Policy::accept(),
       policy_of({.condition = policy::condition::any_of(std::vector(300, policy::condition::path_matches("_1$")))})});
};

}  // namespace peregrine::test
