// Random changes of policies, aggregates and RPKI data, among random routes. A second pipeline, started cold with
// the last of each, is the oracle.
#include <gmock/gmock.h>

#include "peregrine/advertise/pipeline.hpp"
#include "receiver.hpp"
#include "support/messages.hpp"
#include "support/policies.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

namespace condition = policy::condition;
namespace change = policy::change;
using policy::NumberSet;
constexpr auto ipv4 = net::Family::ipv4_unicast;
constexpr size_t neighbor_count = 5;

struct Rules {
  rib::ImportRules in{.local_asn = 64496};
  advertise::ExportProfile out{.local_asn = 64496, .self = wire::NextHop{net::Address::v4(0xc0000201)}};
};

struct World {
  std::array<Rules, neighbor_count> rules;
  std::vector<policy::Aggregate> aggregates;
  std::shared_ptr<const policy::Rpki> rpki;
};

using Sent = std::array<std::map<net::Prefix, Buffer>, neighbor_count>;

class Router {
 public:
  Router(const World& world, const Sent& sent) {
    for (uint32_t i = 0; i < neighbor_count; ++i) {
      connect(i);
    }
    reload(world);
    settle();
    for (size_t i = 0; i < neighbor_count; ++i) {
      for (const auto& [route, attributes] : sent[i]) {
        send(i, route, attributes);
      }
    }
    settle();
  }

  void connect(uint32_t i) { sessions_[i] = std::make_unique<Session>(pipeline_, i, world_.rules[i]); }

  void send(size_t i, const net::Prefix& route, const Buffer& attributes) {
    const wire::Nlri nlri{route};
    session(i).in.apply({ipv4, {&nlri, 1}, attributes});
  }

  void reload(const World& world) {
    pipeline_.submit({[this, world] {
      pipeline_.rib().set_rpki(world.rpki, std::make_shared<policy::RpkiDifference>(
                                               policy::Rpki::difference(world_.rpki.get(), world.rpki.get())));
      world_ = world;
      pipeline_.aggregator().configure(world.aggregates, 64496, 1);
      for (size_t i = 0; i < neighbor_count; ++i) {
        session(i).in.set_rules(world.rules[i].in);
        session(i).out.set_profile(world.rules[i].out);
      }
    }});
  }

  bool step(size_t most_messages) {
    for (size_t i = 0; i < neighbor_count; ++i) {
      receiver(i).read(i == 0 ? most_messages : SIZE_MAX);
    }
    pipeline_.rib().reclaim_ids();
    return pipeline_.step(net::Time());
  }

  void settle() {
    while (step(SIZE_MAX)) {
    }
  }

  Receiver& receiver(size_t i) { return session(i).receiver; }

 private:
  struct Session {
    Session(advertise::Pipeline& pipeline, uint32_t i, const Rules& rules)
        : in(pipeline.rib(),
             {.kind = rib::SourceKind::external,
              .asn = i + 1,
              .bgp_identifier = i + 1,
              .aspa_check = {policy::AspaCheck::Kind::upstream}},
             rules.in),
          out(pipeline.advertiser(), rules.out, {&receiver, in.id()}) {
      receiver.resumed = {&out};
    }

    Receiver receiver;
    rib::AdjRibIn in;
    advertise::Membership out;
  };

  Session& session(size_t i) { return *sessions_[i]; }

  World world_;
  advertise::Pipeline pipeline_{1, {.send_below = 100, .split_above = 400}};
  std::array<std::unique_ptr<Session>, neighbor_count> sessions_;
};

class Reloads : public testing::TestWithParam<uint32_t> {
 protected:
  net::Prefix some_prefix() {
    return {net::Address::v4(random_.below(16) << 24), random_.one_in(20) ? 0 : 5 + random_.below(5)};
  }

  NumberSet one_of(uint32_t count) {
    const uint32_t number = random_.below(count);
    return NumberSet({{number, number}});
  }

  policy::Policy some_policy() {
    std::vector<policy::Policy> terms(random_.below(3));
    for (auto& term : terms) {
      const std::array conditions{condition::rpki(one_of(3)), condition::aspa(one_of(3)), condition::med(one_of(3)),
                                  condition::origin_as(one_of(4)), condition::prefix_length(one_of(10))};
      const std::array changes{change::local_pref(99 + random_.below(3)), change::med(random_.below(3)),
                               change::prepend_times(1)};
      term = policy_of({.condition = random_.pick(conditions),
                        .changes = {random_.pick(changes)},
                        .action = random_.one_in(2) ? std::optional(policy::Action::reject) : std::nullopt});
    }
    return policy::Policy::join(
        {policy::Policy::join(terms), random_.one_in(8) ? policy::Policy::reject() : policy::Policy::accept()});
  }

  void change_world() {
    const policy::Policy shared = some_policy();
    for (Rules& rules : world_.rules) {
      if (random_.one_in(3)) {
        rules.in.policy = some_policy();
        rules.in.draining = random_.one_in(8);
      }
      if (random_.one_in(3)) {
        rules.out.policy = shared;
        rules.out.originates_default = random_.one_in(5);
        rules.out.sends_rpki_community = random_.one_in(5);
      }
    }
    if (random_.one_in(2)) {
      world_.rpki = std::make_shared<policy::Rpki>(
          std::vector{policy::make_vrp(some_prefix(), 9, 1), policy::make_vrp(some_prefix(), 9, 2)},
          policy::Aspas{{1 + random_.below(3), {1 + random_.below(5)}}});
    }
    if (random_.one_in(4)) {
      world_.aggregates.assign(random_.below(2),
                               {some_prefix(), false, random_.one_in(2), join({origin(), as_path({})})});
    }
  }

  void change_route() {
    const uint32_t i = random_.below(neighbor_count);
    const net::Prefix route = some_prefix();
    const Buffer attributes =
        join({origin(), as_path({i + 1, 1 + random_.below(3)}), next_hop("192.0.2.9"), med(random_.below(3))});
    if (random_.one_in(40)) {
      router_.connect(i);
      sent_[i].clear();
    } else if (random_.one_in(4)) {
      router_.send(i, route, {});
      sent_[i].erase(route);
    } else {
      router_.send(i, route, attributes);
      sent_[i][route] = attributes;
    }
  }

  Random random_{GetParam()};
  World world_;
  Sent sent_;
  Router router_{world_, sent_};
};

INSTANTIATE_TEST_SUITE_P(Seeds, Reloads, testing::Range(0U, 16U));

TEST_P(Reloads, AnyHistoryEndsWhereAColdStartDoes) {
  for (int step = 1; step <= 900; ++step) {
    if (random_.one_in(25)) {
      change_world();
      router_.reload(world_);
    }
    change_route();
    for (size_t steps = random_.below(3); steps > 0; --steps) {
      router_.step(random_.below(2));
    }
    if (step % 90 == 0) {
      router_.settle();
      Router cold(world_, sent_);
      for (size_t i = 0; i < neighbor_count; ++i) {
        ASSERT_EQ(router_.receiver(i).routes, cold.receiver(i).routes) << "step " << step << ", neighbor " << i;
      }
    }
  }
}

TEST_P(Reloads, SendOnlyWhatDiffersAndNothingInBetween) {
  for (int count = 0; count < 200; ++count) {
    change_route();
  }
  for (int round = 0; round < 20; ++round) {
    router_.settle();
    std::array<RouteTable, neighbor_count> before;
    for (size_t i = 0; i < neighbor_count; ++i) {
      before[i] = router_.receiver(i).routes;
      router_.receiver(i).history.clear();
    }
    change_world();
    router_.reload(world_);
    router_.settle();
    for (size_t i = 0; i < neighbor_count; ++i) {
      RouteTable after = router_.receiver(i).routes;
      for (const auto& [route, values] : router_.receiver(i).history) {
        ASSERT_TRUE(values == after[route] && values != before[i][route])
            << "round " << round << ", " << route.to_string();
      }
    }
  }
}

}  // namespace
}  // namespace peregrine::test
