#include "support/pace.hpp"

#include "peregrine/advertise/pipeline.hpp"
#include "receiver.hpp"

namespace peregrine::test {
namespace {

class PipelinePace : public Pace {
 protected:
  static advertise::ExportProfile exporting(const policy::Policy& policy) {
    return {.local_asn = 64496, .policy = policy, .self = wire::NextHop{address("192.0.2.1")}};
  }

  void SetUp() override {
    pipeline_.rib().set_clock([this] { return now_; });
    announce_routes(source_);
  }

  void listen(const policy::Policy& policy) {
    membership_ =
        std::make_unique<advertise::Membership>(pipeline_.advertiser(), exporting(policy),
                                                advertise::Recipient{&listener_, rib::no_source, address("192.0.2.3")});
    listener_.resumed = {membership_.get()};
  }

  bool step() {
    const bool has_more = pipeline_.step(now_);
    listener_.read();
    return has_more;
  }

  void settle() {
    while (step()) {
    }
  }

  void expect_all_advertised_in_short_steps() {
    expect_all_judged_in_short_steps([this] { return step(); });
    EXPECT_EQ(listener_.routes.size(), route_count);
  }

  net::Time now_;
  advertise::Pipeline pipeline_{1};
  rib::AdjRibIn source_{pipeline_.rib(), {.kind = rib::SourceKind::external}, {.local_asn = 64496}};
  Receiver listener_;
  std::unique_ptr<advertise::Membership> membership_;
};

TEST_F(PipelinePace, OfExporting) {
  listen(long_policy());
  expect_all_advertised_in_short_steps();
}

TEST_F(PipelinePace, OfImportingAgain) {
  listen(policy::Policy::accept());
  settle();
  pipeline_.submit({[this] { source_.set_rules({.local_asn = 64496, .policy = long_policy()}); }});
  expect_all_advertised_in_short_steps();
}

TEST_F(PipelinePace, OfComparingWithALongPolicyThatComesOrGoes) {
  listen(policy::Policy::accept());
  settle();
  for (const policy::Policy& next : {long_policy(), policy::Policy::accept()}) {
    pipeline_.submit({[&] { membership_->set_profile(exporting(next)); }});
    expect_all_advertised_in_short_steps();
  }
}

TEST_F(PipelinePace, OfReleasingDampedRoutes) {
  rib::ImportRules rules{.local_asn = 64496, .policy = long_policy()};
  rules.damping = policy::Damping{.suppress = 900};
  listen(policy::Policy::accept());
  pipeline_.submit({[&] { source_.set_rules(rules); }});
  settle();
  withdraw_routes(source_);
  announce_routes(source_);
  settle();
  ASSERT_EQ(listener_.routes.size(), 0);
  now_ += std::chrono::hours(1);
  expect_all_advertised_in_short_steps();
}

}  // namespace
}  // namespace peregrine::test
