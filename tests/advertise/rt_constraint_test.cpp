// RT constraint on a reflector: what its clients hold against a naive model, and what a membership costs.
#include <deque>
#include <list>

#include <gmock/gmock.h>

#include "examples.hpp"
#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/net/vpn.hpp"
#include "support/policies.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

using net::Family;
using Targets = std::set<uint32_t>;  // their numbers, all in AS 64496

uint64_t target_numbered(uint32_t number) {
  return net::RouteTarget::of_asn(64496, number).value;
}

Buffer target_communities(const Targets& targets) {
  Buffer all;
  for (const uint32_t number : targets) {
    all = join({all, big_endian(target_numbered(number), 8)});
  }
  return all;
}

net::RtMembership membership_of(uint32_t number, unsigned length = 64, net::Asn origin_as = 64496) {
  return {origin_as, net::TargetPrefix(target_numbered(number), length)};
}

// A route as its holder sees it. The MED tells its versions apart.
struct VpnRoute {
  Targets targets;
  uint32_t med = 0;
  auto operator<=>(const VpnRoute&) const = default;
};
using VpnRoutes = std::multiset<std::pair<uint32_t, VpnRoute>>;  // each with the number in its RD

class VpnClient : public advertise::UpdateSink {
 public:
  explicit VpnClient(bool takes_path_ids)
      : decoder_({.path_ids = takes_path_ids ? net::FamilySet::all() : net::FamilySet(), .internal = true}) {}

  void send(net::PatchedSlice messages) override {
    backlog_ += messages.size();
    queue_.push_back(messages.patched());
  }
  size_t backlog() const override { return backlog_; }
  void report_oversize(size_t /*prefixes*/) override {}
  void report_limit(Family /*family*/) override { is_over_limit = true; }

  void read() {
    for (; !queue_.empty(); queue_.pop_front()) {
      for (net::Reader reader(queue_.front().bytes); !reader.empty();) {
        reader.skip(16);
        const size_t length = reader.u16();
        take(decoder_.decode(reader.take(length - 18).subspan(1)));
      }
    }
    backlog_ = 0;
    out->resume();
  }

  VpnRoutes routes() const {
    VpnRoutes all;
    for (const auto& [key, route] : routes_) {
      all.emplace(key.first, route);
    }
    return all;
  }

  std::unique_ptr<rib::AdjRibIn> in;
  std::unique_ptr<advertise::Membership> out;
  std::set<net::RtMembership> memberships;
  size_t routes_told = 0;  // announced or withdrawn
  std::vector<size_t> routes_at_end_of_rib;
  bool is_over_limit = false;

 private:
  void take(const wire::Update& update) {
    EXPECT_TRUE(update.faults.empty());
    if (update.end_of_rib) {
      routes_at_end_of_rib.push_back(routes_.size());
    }
    for (const wire::Routes& some : update.routes) {
      VpnRoute route{.med = net::Reader(attribute_value(some.attributes, wire::AttributeCode::med)).u32()};
      for (const auto target :
           net::route_targets(attribute_value(some.attributes, wire::AttributeCode::extended_communities))) {
        route.targets.insert(static_cast<uint32_t>(target.value));
      }
      for (const wire::Nlri& nlri : some.nlri) {
        const std::pair key(static_cast<uint32_t>(net::rd_of(some.key_of(nlri)).value), nlri.path_id);
        ++routes_told;
        if (some.is_withdrawal()) {
          EXPECT_EQ(routes_.erase(key), 1);
        } else {
          routes_[key] = route;
        }
      }
    }
  }

  wire::UpdateDecoder decoder_;
  std::deque<net::Slice> queue_;
  size_t backlog_ = 0;
  std::map<std::pair<uint32_t, uint32_t>, VpnRoute> routes_;
};

class Reflector {
 public:
  explicit Reflector(const advertise::Watermarks& watermarks = {}) : pipeline(1, watermarks) {}

  static advertise::ExportProfile profile(policy::Policy policy = policy::Policy::accept(), bool add_path = false) {
    advertise::ExportProfile made = internal();
    made.family = Family::ipv4_vpn;
    made.is_client = true;
    made.policy = std::move(policy);
    made.paths = add_path ? std::optional(policy::PathChoice()) : std::nullopt;
    return made;
  }

  VpnClient& connect(const advertise::ExportProfile& its_profile = profile(), bool is_constrained = true) {
    VpnClient& client = clients.emplace_back(its_profile.paths.has_value());
    client.in = std::make_unique<rib::AdjRibIn>(pipeline.rib(), rib::SourceIdentity{.kind = rib::SourceKind::internal},
                                                rib::ImportRules{.is_client = true});
    advertise::Recipient recipient{&client, client.in->id()};
    if (is_constrained) {
      recipient.rt_filter = {&pipeline.advertiser().rt_filters(), client.in->source().peer_id};
    }
    client.out = std::make_unique<advertise::Membership>(pipeline.advertiser(), its_profile, recipient);
    return client;
  }

  static void set_membership(VpnClient& client, const net::RtMembership& membership, bool is_member = true) {
    net::Writer key;
    membership.write(key);
    net::Writer keys;
    const wire::Nlri nlri{.key_at = wire::append_key(keys, key.view())};
    const Buffer attributes = is_member ? join({origin(), as_path({}), next_hop("192.0.2.9")}) : Buffer();
    client.in->apply({Family::rt_constraint, {&nlri, 1}, attributes, keys.view()});
    if (is_member) {
      client.memberships.insert(membership);
    } else {
      client.memberships.erase(membership);
    }
  }

  // Without a route, it is withdrawn.
  static void set_route(rib::AdjRibIn& from, uint32_t number, const std::optional<VpnRoute>& route) {
    net::Writer key;
    write_vpn_key(key, net::RouteDistinguisher::of_asn(64496, number), prefix("10.0.0.0/8"));
    net::Writer keys;
    const wire::Nlri nlri{prefix("10.0.0.0/8"), 0, wire::append_key(keys, key.view(), {100})};
    Buffer attributes;
    if (route) {
      attributes = join({origin(), as_path({}), next_hop("192.0.2.2"), med(route->med),
                         route->targets.empty() ? Buffer() : attribute(0xc0, 16, target_communities(route->targets))});
    }
    from.apply({Family::ipv4_vpn, {&nlri, 1}, attributes, keys.view()});
  }

  void settle() {
    for (bool has_more = true; has_more;) {
      has_more = pipeline.step(now);
      for (VpnClient& client : clients) {
        if (client.backlog() > 0) {
          client.read();
          has_more = true;
        }
      }
    }
  }

  advertise::Pipeline pipeline;
  net::Time now;
  rib::AdjRibIn feed{pipeline.rib(), {.kind = rib::SourceKind::internal}, {}};
  std::list<VpnClient> clients;
};

class RtConstraint : public testing::Test, public Reflector {};

TEST_F(RtConstraint, AThousandClientsThatAllDifferShareOneGroupAndAMembershipCostsOnlyItsRoutes) {
  constexpr uint32_t client_count = 1000;
  constexpr uint32_t routes_each = 4;
  const policy::Policy policy = policy_of({.action = policy::Action::accept});
  for (uint32_t number = 0; number < client_count * routes_each; ++number) {
    set_route(feed, number, VpnRoute{{number % client_count}});
  }
  for (uint32_t number = 0; number < client_count; ++number) {
    set_membership(connect(profile(policy)), membership_of(number));
  }
  settle();
  EXPECT_LE(routes_evaluated(policy), 2 * client_count * routes_each);  // as a change, and for its membership
  auto measure = [&, work = uint64_t{0}]() mutable {
    settle();
    size_t told = 0;
    for (VpnClient& client : clients) {
      told += std::exchange(client.routes_told, 0);
    }
    EXPECT_EQ(pipeline.advertiser().group_count(), 1);
    EXPECT_EQ(pipeline.advertiser().subgroup_count(), 1);
    const uint64_t before = std::exchange(work, routes_evaluated(policy));
    return std::pair(work - before, told);
  };
  EXPECT_EQ(measure().second, client_count * routes_each);

  set_membership(clients.front(), membership_of(7));
  EXPECT_THAT(measure(), testing::Pair(routes_each, routes_each));
  set_membership(clients.front(), membership_of(7), false);
  EXPECT_THAT(measure(), testing::Pair(routes_each, routes_each));
  set_membership(connect(profile(policy)), membership_of(8));
  EXPECT_THAT(measure(), testing::Pair(routes_each, routes_each));
  set_route(feed, 8, VpnRoute{{8, 9}});
  EXPECT_THAT(measure(), testing::Pair(1, 3));
}

TEST_F(RtConstraint, ClientsThatAskForEverythingTogetherShareOneExport) {
  const policy::Policy policy = policy_of({.action = policy::Action::accept});
  for (uint32_t number = 0; number < 100; ++number) {
    set_route(feed, number, VpnRoute{{number}});
  }
  for (int count = 0; count < 20; ++count) {
    connect(profile(policy)).out->await_rt_memberships(net::never);
  }
  settle();
  const uint64_t before = routes_evaluated(policy);
  for (VpnClient& client : clients) {
    set_membership(client, {});
  }
  settle();
  EXPECT_EQ(routes_evaluated(policy) - before, 100);
  EXPECT_EQ(clients.back().routes().size(), 100);
}

TEST_F(RtConstraint, EndOfRibWaitsForThatOfTheMembershipsOrForTheBound) {
  const net::Time bound = now + std::chrono::seconds(60);
  set_route(feed, 1, VpnRoute{{1}});
  set_route(feed, 2, VpnRoute{{2}});
  VpnClient& finishing = connect();
  const VpnClient& silent = connect();
  for (VpnClient& client : clients) {
    client.out->await_rt_memberships(bound);
    set_membership(client, membership_of(1));
  }
  settle();
  EXPECT_EQ(silent.routes().size(), 1);
  EXPECT_EQ(pipeline.next_deadline(), bound);

  set_membership(finishing, membership_of(2));
  finishing.out->note_end_of_rt_memberships();
  settle();
  EXPECT_THAT(finishing.routes_at_end_of_rib, testing::ElementsAre(2));
  EXPECT_THAT(silent.routes_at_end_of_rib, testing::IsEmpty());
  now = bound;
  settle();
  EXPECT_THAT(silent.routes_at_end_of_rib, testing::ElementsAre(1));
  EXPECT_EQ(pipeline.next_deadline(), net::never);
}

TEST_F(RtConstraint, AMembershipCannotTakeAClientAboveItsLimit) {
  set_route(feed, 1, VpnRoute{{1}});
  set_route(feed, 2, VpnRoute{{2}});
  VpnClient& client = connect();
  client.out->set_limit(1);
  set_membership(client, membership_of(1));
  settle();
  EXPECT_FALSE(client.is_over_limit);
  set_membership(client, membership_of(2));
  settle();
  EXPECT_TRUE(client.is_over_limit);
  EXPECT_EQ(client.routes().size(), 1);
}

// Routes, memberships, sessions and rules change while earlier changes are under way and clients stall.
class RtHistory : public Reflector {
 public:
  explicit RtHistory(uint32_t seed) : Reflector({.send_below = 200, .split_above = 1000}), random_(seed) {
    for (int count = 0; count < 5; ++count) {
      add_client();
    }
  }

  void change_anything() {
    const uint32_t choice = random_.below(20);
    if (choice < 7) {
      change_route();
    } else if (choice < 13) {
      change_membership();
    } else if (choice == 13) {
      const auto gone = std::next(clients.begin(), random_.below(clients.size()));
      exports_.erase(&*gone);
      clients.erase(gone);
      add_client();
    } else if (choice == 14) {
      change_import();
    } else if (choice == 15) {
      change_export();
    } else if (choice == 16) {
      any_client().out->refresh();
    } else {
      any_client().read();
    }
    for (uint32_t steps = random_.below(3); steps > 0; --steps) {
      if (random_.one_in(3)) {
        pipeline.step_rules();
      } else {
        pipeline.step_routes(now);
      }
    }
  }

  void check() {
    settle();
    for (VpnClient& client : clients) {
      ASSERT_EQ(client.routes(), expected_for(client));
      ASSERT_EQ(client.routes_at_end_of_rib.size(), 1);
      client.routes_told = 0;
    }
  }

  // After check().
  void check_that_a_membership_sends_only_the_difference() {
    std::vector<VpnRoutes> before;
    for (const VpnClient& client : clients) {
      before.push_back(client.routes());
    }
    change_membership();
    settle();
    auto held = before.begin();
    for (const VpnClient& client : clients) {
      std::vector<VpnRoutes::value_type> difference;
      std::ranges::set_symmetric_difference(*held++, expected_for(client), std::back_inserter(difference));
      ASSERT_EQ(client.routes_told, difference.size());
    }
  }

 private:
  static constexpr uint32_t target_count = 8;

  // A policy that turns one target into another. Zero leaves all as they are.
  static policy::Policy translating(uint32_t from) {
    if (from == 0) {
      return policy::Policy::accept();
    }
    policy::CommunityPatterns patterns(wire::extended_communities);
    patterns.add_targets("64496:" + std::to_string(from));
    return then_accept(
        {.condition = policy::condition::route_target(patterns),
         .changes = {policy::change::remove_communities(patterns),
                     policy::change::add_communities(wire::extended_communities, target_communities({from - 1}))}});
  }

  static void translate(uint32_t from, Targets& targets) {
    if (from != 0 && targets.erase(from) > 0) {
      targets.insert(from - 1);
    }
  }

  VpnClient& any_client() { return *std::next(clients.begin(), random_.below(clients.size())); }

  void add_client() { exports_[&connect(profile(translating(0), random_.one_in(3)), !random_.one_in(5))] = 0; }

  void change_route() {
    const uint32_t number = random_.below(100);
    const bool is_second = random_.one_in(3);
    std::optional<VpnRoute> route;
    if (!random_.one_in(4)) {
      route = VpnRoute{.med = ++versions_};
      for (uint32_t count = random_.below(3); count > 0; --count) {
        route->targets.insert(random_.below(target_count));
      }
    }
    set_route(is_second ? second_feed_ : feed, number, route);
    routes_[number][is_second ? 1 : 0] = route;
  }

  void change_membership() {
    VpnClient& client = any_client();
    if (!client.memberships.empty() && random_.one_in(2)) {
      set_membership(
          client, net::RtMembership(*std::next(client.memberships.begin(), random_.below(client.memberships.size()))),
          false);
    } else if (random_.one_in(12)) {
      set_membership(client, {});
    } else {
      set_membership(client,
                     membership_of(random_.below(target_count), random_.one_in(5) ? 62 : 64, 1 + random_.below(2)));
    }
  }

  void change_import() {
    import_ = random_.below(target_count);
    pipeline.submit({[this, from = import_] { feed.set_rules({.policy = translating(from)}); }});
  }

  void change_export() {
    const VpnClient& client = any_client();
    exports_[&client] = random_.below(target_count);
    pipeline.submit({[this] {
      for (VpnClient& each : clients) {
        each.out->set_profile(profile(translating(exports_.at(&each)), each.out->profile()->paths.has_value()));
      }
    }});
  }

  static bool wants(const VpnClient& client, const VpnRoute& route) {
    return client.out->adj_rib_out().recipient().rt_filter.filters == nullptr ||
           std::ranges::any_of(client.memberships, [&](const net::RtMembership& membership) {
             return !membership.origin_as || std::ranges::any_of(route.targets, [&](uint32_t number) {
               return membership.targets.contains(target_numbered(number));
             });
           });
  }

  VpnRoutes expected_for(const VpnClient& client) const {
    VpnRoutes expected;
    for (const auto& [number, received] : routes_) {
      std::vector<VpnRoute> paths;
      for (size_t sender = 0; sender < received.size(); ++sender) {
        if (const std::optional<VpnRoute>& route = received[sender]) {
          translate(sender == 0 ? import_ : 0, paths.emplace_back(*route).targets);
        }
      }
      std::ranges::sort(paths, {}, &VpnRoute::med);
      paths.resize(client.out->profile()->paths ? paths.size() : std::min<size_t>(paths.size(), 1));
      for (VpnRoute& path : paths) {
        translate(exports_.at(&client), path.targets);
        if (wants(client, path)) {
          expected.emplace(number, path);
        }
      }
    }
    return expected;
  }

  Random random_;
  rib::AdjRibIn second_feed_{pipeline.rib(), {.kind = rib::SourceKind::internal}, {}};
  std::map<uint32_t, std::array<std::optional<VpnRoute>, 2>> routes_;
  uint32_t versions_ = 0;
  uint32_t import_ = 0;
  std::map<const VpnClient*, uint32_t> exports_;
};

TEST(RtConstraintModel, ClientsEndWithWhatTheirMembershipsAskFor) {
  for (uint32_t seed = 1; seed <= 12; ++seed) {
    SCOPED_TRACE(seed);
    RtHistory history(seed);
    for (int round = 0; round < 10; ++round) {
      for (int count = 0; count < 50; ++count) {
        history.change_anything();
      }
      ASSERT_NO_FATAL_FAILURE(history.check());
      ASSERT_NO_FATAL_FAILURE(history.check_that_a_membership_sends_only_the_difference());
    }
  }
}

}  // namespace
}  // namespace peregrine::test
