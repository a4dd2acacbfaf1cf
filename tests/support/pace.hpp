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

  // Hundreds of regular expressions, behind a term that counts the routes and accepts them.
  policy::Policy long_policy() {
    const auto count = [this](const policy::Circumstances&, net::Bytes, std::span<policy::Item> items) {
      judged_ += items.size();
      return items.size();
    };
    const std::vector expressions(300, policy::condition::path_matches("_1$"));
    return policy::Policy::join({policy_of({.condition = policy::Condition{count}, .action = policy::Action::accept}),
                                 policy_of({.condition = policy::condition::any_of(expressions)})});
  }

  static void announce_routes(rib::AdjRibIn& source) {
    send_routes(source, join({origin(), as_path({64497}), next_hop("192.0.2.2")}));
  }

  static void withdraw_routes(rib::AdjRibIn& source) { send_routes(source, {}); }

  // Calls `step` until it returns false.
  void expect_all_judged_in_short_steps(const std::function<bool()>& step) {
    size_t total = 0;
    for (bool more = true; more; total += judged_) {
      judged_ = 0;
      more = step();
      ASSERT_LE(judged_, 128);
    }
    EXPECT_GE(total, route_count);
  }

 private:
  static void send_routes(rib::AdjRibIn& source, const Buffer& attributes) {
    source.apply({net::Family::ipv4_unicast, row_of_routes(route_count), attributes});
  }

  size_t judged_ = 0;
};

}  // namespace peregrine::test
