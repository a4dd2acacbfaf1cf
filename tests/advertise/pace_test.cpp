// However long a policy is, one step of the loop runs it for only a few routes.
#include <gtest/gtest.h>

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "receiver.hpp"
#include "support/messages.hpp"

namespace peregrine::test {
namespace {

class Pace : public testing::Test {
 protected:
  static constexpr uint32_t route_count = 2000;

  // Hundreds of regular expressions, behind a term that counts the routes and accepts them.
  policy::Policy long_policy(const std::string& name) {
    const auto count = [this](const policy::Circumstances&, net::Bytes, std::span<policy::Item> items) {
      judged_ += items.size();
      return items.size();
    };
    const std::vector expressions(300, policy::condition::path_matches("_1$"));
    return policy::Policy({
        std::make_shared<policy::Term>(
            policy::Term{.policy = name, .condition = policy::Condition{count}, .action = policy::Action::accept}),
        std::make_shared<policy::Term>(policy::Term{.condition = policy::condition::any_of(expressions)}),
    });
  }

  static advertise::ExportProfile exporting(const policy::Policy& policy) {
    return {.local_asn = 64496, .policy = policy, .self = wire::NextHop{address("192.0.2.1")}};
  }

  void SetUp() override {
    std::vector<wire::Nlri> routes(route_count);
    for (uint32_t i = 0; i < route_count; ++i) {
      routes[i].prefix = net::Prefix(net::Address::v4((10U << 24) + (i << 8)), 24);
    }
    source_.apply({net::Family::ipv4_unicast, routes, join({origin(), as_path({64497}), next_hop("192.0.2.2")})});
  }

  void listen(const policy::Policy& policy) {
    membership_ = std::make_unique<advertise::Advertiser::Membership>(
        pipeline_.advertiser(), exporting(policy),
        advertise::Recipient{&listener_, rib::no_source, address("192.0.2.3")});
  }

  void settle() {
    for (bool more = true; more; listener_.read()) {
      const size_t before = judged_;
      more = pipeline_.step({});
      most_in_a_step_ = std::max(most_in_a_step_, judged_ - before);
    }
  }

  void expect_all_judged_in_short_steps() {
    settle();
    EXPECT_EQ(listener_.routes.size(), route_count);
    EXPECT_GE(judged_, route_count);
    EXPECT_LE(most_in_a_step_, 128);
  }

  size_t judged_ = 0;
  size_t most_in_a_step_ = 0;
  advertise::Pipeline pipeline_{1};
  rib::AdjRibIn source_{pipeline_.rib(), {.kind = rib::SourceKind::external}, {.local_asn = 64496}};
  Receiver listener_;
  std::unique_ptr<advertise::Advertiser::Membership> membership_;
};

TEST_F(Pace, OfExporting) {
  listen(long_policy("export"));
  expect_all_judged_in_short_steps();
}

TEST_F(Pace, OfImportingAgain) {
  listen(policy::Policy::accept());
  settle();
  pipeline_.submit({[this] { source_.set_rules({.local_asn = 64496, .policy = long_policy("import")}); }});
  expect_all_judged_in_short_steps();
}

TEST_F(Pace, OfComparingWithALongPolicyThatComesOrGoes) {
  listen(policy::Policy::accept());
  settle();
  for (const policy::Policy& next : {long_policy("export"), policy::Policy::accept()}) {
    judged_ = 0;
    pipeline_.submit({[&] { membership_->set_profile(exporting(next)); }});
    expect_all_judged_in_short_steps();
  }
}

TEST_F(Pace, IsFullWithTheUsualFilters) {
  using policy::Policy;
  EXPECT_EQ(Policy::join({Policy::reject_bogons(), Policy::reject_rpki_invalid(), Policy::accept()}).weight(), 1);
}

}  // namespace
}  // namespace peregrine::test
