#include "peregrine/rib/leaker.hpp"

#include <fmt/format.h>
#include <gmock/gmock.h>

#include "peregrine/rib/resolver.hpp"
#include "support/host.hpp"
#include "support/messages.hpp"
#include "support/policies.hpp"
#include "support/random.hpp"
#include "support/routes.hpp"

namespace peregrine::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

net::RouteTarget target_number(uint32_t number) {
  return net::RouteTarget::of_asn(64496, number);
}

Buffer route_attributes(const std::string& via, uint32_t preference, const std::set<uint32_t>& targets) {
  Buffer list;
  for (const uint32_t number : targets) {
    list = join({list, big_endian(target_number(number).value, 8)});
  }
  return join({origin(), as_path({}), next_hop(via), local_pref(preference),
               list.empty() ? Buffer() : attribute(0xc0, 16, list)});
}

// A router whose instances all have 192.0.2.0/24 on a link.
class ProviderEdge {
 public:
  explicit ProviderEdge(size_t vrf_count) {
    host.routes[prefix("192.0.2.0/24")] = {.kind = rib::HostRoute::Kind::connected, .gateways = {{{}, 1}}};
    for (size_t number = 0; number <= vrf_count; ++number) {
      const auto instance = number == 0 ? rib::default_instance : rib.add_vrf(std::to_string(number)).instance;
      resolver.set_host(&host, instance);
      resolver.configure({.decides = true}, instance);
    }
  }

  std::unique_ptr<rib::AdjRibIn> neighbor(uint32_t identifier, rib::InstanceId instance = rib::default_instance) {
    return std::make_unique<rib::AdjRibIn>(
        rib, rib::SourceIdentity{.kind = rib::SourceKind::internal, .bgp_identifier = identifier, .instance = instance},
        rib::ImportRules());
  }

  // Without an RD it is a labeled unicast route, and without attributes a withdrawal.
  static void send(rib::AdjRibIn& from, std::optional<uint32_t> rd, const net::Prefix& to, net::Label label,
                   const Buffer& attributes) {
    net::Writer key;
    if (rd) {
      net::write_vpn_key(key, net::RouteDistinguisher::of_asn(64496, *rd), to);
    } else {
      net::write_labeled_key(key, to);
    }
    net::Writer keys;
    wire::Nlri nlri{to};
    nlri.key_at = wire::append_key(keys, key.view(), {label});
    from.apply({.family = rd ? net::Family::ipv4_vpn : net::Family::ipv4_labeled,
                .nlri = {&nlri, 1},
                .attributes = attributes,
                .keys = keys.view()});
  }

  bool step() {
    rib::Reimporter& reimporter = rib.reimporter();
    if (reimporter.needs_pass() && !reimporter.is_running()) {
      reimporter.begin_pass({});
    }
    const std::array have_more{reimporter.step(), rib.sweep_retired(), resolver.step(), leaker.step()};
    return std::ranges::count(have_more, true) > 0;
  }

  void settle() {
    for (int steps = 0; step(); ++steps) {
      ASSERT_LT(steps, 1000) << "it oscillates";
    }
  }

  FakeHost host;
  rib::Rib rib;
  rib::Resolver resolver{rib};
  rib::Leaker leaker{rib};
};

// Leaks among five instances, the default one first, as a naive router would work them out from nothing.
class LeakHistory {
 public:
  explicit LeakHistory(uint32_t seed) : random_(seed) {
    for (uint32_t number = 0; number < instance_count; ++number) {
      customers_.push_back(router_.neighbor(1, static_cast<rib::InstanceId>(number)));
      instances_[number].rd = 100 + number;
    }
    remotes_ = {router_.neighbor(2), router_.neighbor(3)};
  }

  void change() {
    const std::array changes{&LeakHistory::change_remote, &LeakHistory::change_remote, &LeakHistory::change_own,
                             &LeakHistory::change_own,    &LeakHistory::change_rules,  &LeakHistory::change_label,
                             &LeakHistory::change_rest};
    (this->*random_.pick(changes))();
    if (random_.one_in(2)) {
      router_.step();
    }
  }

  void check() {
    router_.settle();
    ASSERT_EQ(leaked(), expected());
  }

  // Returns how many sets of attributes and next hops are left.
  size_t clear() {
    customers_.clear();
    remotes_ = {};
    router_.settle();
    return router_.rib.attributes().size() + router_.rib.next_hops().index().size();
  }

 private:
  static constexpr uint32_t instance_count = 5;
  static constexpr uint32_t bonus = 1U << 30;

  // Its preference is its own, and so also tells it from the others.
  struct Route {
    uint32_t preference = 0;
    bool is_reachable = true;
    std::set<uint32_t> targets;
    net::Label label = 0;
  };
  struct Instance {
    bool is_configured = false;
    uint32_t rd = 0;
    std::set<uint32_t> imports;
    std::set<uint32_t> exports;
    bool prefers_imports = false;
    bool exports_long_prefixes = true;
    std::optional<net::Label> label;
    std::map<net::Prefix, Route> own;
  };

  net::Prefix some_prefix() { return {net::Address::v4(10U << 24), 22 + random_.below(3)}; }

  std::set<uint32_t> some_targets() {
    std::set<uint32_t> targets;
    for (uint32_t count = random_.below(3); count > 0; --count) {
      targets.insert(random_.below(4));
    }
    return targets;
  }

  Route some_route() {
    ++route_count_;
    return {(random_.below(100) << 16) + route_count_, !random_.one_in(6), some_targets(), 1000 + route_count_};
  }

  static Buffer attributes_of(const Route& route) {
    return route_attributes(route.is_reachable ? "192.0.2.9" : "203.0.113.9", route.preference, route.targets);
  }

  // Its RDs are among ours.
  void change_remote() {
    const auto key = std::tuple(random_.below(2), 101 + random_.below(2), some_prefix());
    const bool withdraws = random_.one_in(3);
    const Route& route = remote_routes_[key] = some_route();
    ProviderEdge::send(*remotes_[std::get<0>(key)], std::get<1>(key), std::get<2>(key), route.label,
                       withdraws ? Buffer() : attributes_of(route));
    if (withdraws) {
      remote_routes_.erase(key);
    }
  }

  void change_own() {
    const uint32_t number = random_.below(instance_count);
    const wire::Nlri nlri{some_prefix()};
    const bool withdraws = random_.one_in(3);
    const Route& route = instances_[number].own[nlri.prefix] = some_route();
    customers_[number]->apply({{}, {&nlri, 1}, withdraws ? Buffer() : attributes_of(route)});
    if (withdraws) {
      instances_[number].own.erase(nlri.prefix);
    }
  }

  void change_rules() {
    Instance& changed = random_.pick(instances_);
    changed.is_configured = !random_.one_in(6);
    changed.label = changed.is_configured ? changed.label : std::nullopt;
    changed.imports = random_.one_in(2) ? some_targets() : changed.imports;
    changed.exports = random_.one_in(2) ? some_targets() : changed.exports;
    changed.prefers_imports = changed.prefers_imports != random_.one_in(3);
    changed.exports_long_prefixes = changed.exports_long_prefixes != random_.one_in(4);
    if (random_.one_in(4)) {
      std::swap(changed.rd, random_.pick(instances_).rd);
    }
    rib::Leaker::Settings settings{.local_asn = 64496};
    for (uint32_t number = 0; number < instance_count; ++number) {
      if (instances_[number].is_configured) {
        settings.rules[static_cast<rib::InstanceId>(number)] = rules_of(instances_[number]);
      }
    }
    router_.leaker.configure(std::move(settings));
  }

  static rib::LeakRules rules_of(const Instance& instance) {
    rib::LeakRules rules{net::RouteDistinguisher::of_asn(64496, instance.rd)};
    std::ranges::transform(instance.imports, std::back_inserter(rules.import_targets), target_number);
    std::ranges::transform(instance.exports, std::back_inserter(rules.export_targets), target_number);
    if (instance.prefers_imports) {
      rules.import_policy = then_accept({.changes = {policy::change::add_to_local_pref(bonus)}});
    }
    if (!instance.exports_long_prefixes) {
      rules.export_policy = then_accept({.condition = policy::condition::prefix_length(policy::NumberSet({{24, 24}})),
                                         .action = policy::Action::reject});
    }
    return rules;
  }

  void change_label() {
    const uint32_t number = 1 + random_.below(instance_count - 1);
    if (Instance& instance = instances_[number]; instance.is_configured) {
      instance.label = random_.one_in(4) ? std::nullopt : std::optional(16 + random_.below(100));
      router_.leaker.set_label(static_cast<rib::InstanceId>(number), instance.label);
    }
  }

  // A session is lost, or IDs are freed for other prefixes.
  void change_rest() {
    if (const uint32_t number = random_.below(6); number < remotes_.size()) {
      remotes_[number] = router_.neighbor(2 + number);
      std::erase_if(remote_routes_, [number](const auto& entry) { return std::get<0>(entry.first) == number; });
    } else {
      while (router_.rib.reclaim_ids()) {
      }
    }
  }

  static bool imports(const Instance& instance, const std::set<uint32_t>& targets) {
    return instance.is_configured && std::ranges::find_first_of(targets, instance.imports) != targets.end();
  }

  static uint32_t preference_in(const Instance& instance, const Route& route) {
    return route.preference + (instance.prefers_imports ? bonus : 0);
  }

  bool exports(const Instance& instance, const net::Prefix& to, const Route& route) const {
    const bool loses_to_vpn = std::ranges::any_of(remote_routes_, [&](const auto& entry) {
      return std::get<2>(entry.first) == to && entry.second.is_reachable && imports(instance, entry.second.targets) &&
             preference_in(instance, entry.second) > route.preference;
    });
    return instance.is_configured && route.is_reachable && !loses_to_vpn && !instance.exports.empty() &&
           (instance.exports_long_prefixes || to.length() < 24);
  }

  static std::string in_instance(size_t number, const net::Prefix& to, uint32_t preference, const std::string& way,
                                 bool is_eligible) {
    return fmt::format("{} has {} at {} by {}{}", number, to.to_string(), preference, way, is_eligible ? "" : ", down");
  }

  static std::string in_vpn(const std::string& key, uint32_t preference, net::Label label,
                            const std::vector<net::RouteTarget>& targets) {
    std::string text = fmt::format("the VPN has {} at {} with label {} and", key, preference, label);
    for (const net::RouteTarget target : targets) {
      text += " " + target.to_string();
    }
    return text;
  }

  void expect_exported(size_t from, const net::Prefix& to, const Route& route, std::multiset<std::string>& all) const {
    const Instance& origin = instances_[from];
    if (origin.label) {
      all.insert(in_vpn(fmt::format("64496:{}:{}", origin.rd, to.to_string()), route.preference, *origin.label,
                        rules_of(origin).export_targets));
    }
    for (size_t number = 0; number < instance_count; ++number) {
      if (number != from && imports(instances_[number], origin.exports)) {
        all.insert(
            in_instance(number, to, preference_in(instances_[number], route), fmt::format("instance {}", from), true));
      }
    }
  }

  std::multiset<std::string> expected() const {
    std::multiset<std::string> all;
    for (size_t number = 0; number < instance_count; ++number) {
      const Instance& instance = instances_[number];
      for (const auto& [key, route] : remote_routes_) {
        if (imports(instance, route.targets)) {
          all.insert(in_instance(number, std::get<2>(key), preference_in(instance, route),
                                 fmt::format("label {}", route.label), route.is_reachable));
        }
      }
      for (const auto& [to, route] : instance.own) {
        if (exports(instance, to, route)) {
          expect_exported(number, to, route, all);
        }
      }
    }
    return all;
  }

  std::string describe(const rib::Table& table, rib::PrefixId id, const rib::Path& path) const {
    const rib::AttributeSet& set = router_.rib.attributes()[path.attributes];
    if (table.has_labels()) {
      return in_vpn(table.format_key(id), set.local_pref, table.labels(id, path)[0],
                    net::route_targets(attribute_value(set.bytes(), wire::AttributeCode::extended_communities)));
    }
    const rib::NextHopKey& hop = router_.rib.attributes().next_hop_of(path.attributes).key;
    const std::string way = hop.labels.empty() ? fmt::format("instance {}", static_cast<int>(hop.instance))
                                               : "label " + hop.labels.to_string();
    return in_instance(static_cast<size_t>(table.id().instance), table.prefix(id), set.local_pref, way,
                       path.is_eligible());
  }

  std::multiset<std::string> leaked() const {
    std::multiset<std::string> all;
    for (const rib::TableId table_id : router_.rib.table_ids()) {
      const rib::Table& table = router_.rib.table(table_id);
      for (size_t index = 0; index < table.id_limit(); ++index) {
        for (const rib::Path& path : table.paths(static_cast<rib::PrefixId>(index))) {
          if (router_.rib.sources()[path.source].leak != rib::Leak::none) {
            all.insert(describe(table, static_cast<rib::PrefixId>(index), path));
          }
        }
      }
    }
    return all;
  }

  Random random_;
  ProviderEdge router_{instance_count - 1};
  std::vector<std::unique_ptr<rib::AdjRibIn>> customers_;
  std::array<std::unique_ptr<rib::AdjRibIn>, 2> remotes_;
  std::array<Instance, instance_count> instances_;
  std::map<std::tuple<uint32_t, uint32_t, net::Prefix>, Route> remote_routes_;  // by neighbor, RD and prefix
  uint32_t route_count_ = 0;
};

TEST(Leaking, AnyHistoryOfRoutesRulesAndLabelsEndsAsANaiveRouterDoes) {
  for (uint32_t seed = 0; seed < 20; ++seed) {
    SCOPED_TRACE(seed);
    LeakHistory history(seed);
    for (int round = 0; round < 60; ++round) {
      for (int count = 0; count <= round % 8; ++count) {
        history.change();
      }
      ASSERT_NO_FATAL_FAILURE(history.check());
    }
    EXPECT_EQ(history.clear(), 0U);
  }
}

TEST(Leaking, ARouteMeetsOnlyThePoliciesOfItsTargetsAndANewImporterCostsTheOthersNothing) {
  constexpr uint32_t vrf_count = 200;
  ProviderEdge router(vrf_count);
  const policy::Policy counted = policy_of({.changes = {policy::change::med(1)}, .action = policy::Action::accept});
  rib::Leaker::Settings settings;
  for (uint32_t number = 1; number <= vrf_count; ++number) {
    settings.rules[static_cast<rib::InstanceId>(number)] = {.import_targets = {target_number(number)},
                                                            .import_policy = counted};
  }
  router.leaker.configure(settings);
  const auto remote = router.neighbor(2);
  for (uint32_t number = 1; number <= vrf_count; ++number) {
    for (const wire::Nlri& route : row_of_routes(10)) {
      ProviderEdge::send(*remote, number, route.prefix, 16, route_attributes("192.0.2.9", 100, {number}));
    }
  }
  router.settle();
  EXPECT_EQ(routes_evaluated(counted), 10 * vrf_count);

  settings.rules[rib::InstanceId{1}].import_targets.push_back(target_number(2));
  router.leaker.configure(settings);
  router.settle();
  EXPECT_EQ(routes_evaluated(counted), (10 * vrf_count) + 10);
  EXPECT_EQ(router.rib.table({rib::InstanceId{1}, net::Family::ipv4_unicast}).counts().accepted, 20U);
}

TEST(Leaking, APrefixMayComeUnderMoreRdsThanANeighborMayHavePaths) {
  ProviderEdge router(1);
  router.leaker.configure({.rules = {{rib::InstanceId{1}, {.import_targets = {target_number(1)}}}}});
  const auto remote = router.neighbor(2);
  constexpr uint32_t rd_count = rib::Table::most_paths_from_a_neighbor + 10;
  for (uint32_t rd = 1; rd <= rd_count; ++rd) {
    ProviderEdge::send(*remote, rd, prefix("0.0.0.0/0"), 16, route_attributes("192.0.2.9", rd, {1}));
  }
  router.settle();
  const rib::Path* best = router.rib.table({rib::InstanceId{1}, net::Family::ipv4_unicast}).best({});
  ASSERT_NE(best, nullptr);
  EXPECT_EQ(router.rib.attributes()[best->attributes].local_pref, rd_count);
}

// The VPN's default route has label 500 and the next hop 10.255.0.2.
class Transport : public testing::Test {
 protected:
  Transport() {
    router_.leaker.configure({.rules = {{rib::InstanceId{1}, {.import_targets = {target_number(1)}}}}});
    ProviderEdge::send(*first_, 1, prefix("0.0.0.0/0"), 500, route_attributes("10.255.0.2", 100, {1}));
    router_.settle();
  }

  void host_route(const std::string& to, std::vector<rib::Gateway> gateways) {
    router_.host.routes[prefix(to)] = {.gateways = std::move(gateways)};
    router_.resolver.note_host_route(prefix(to));
  }

  static void send_labeled(rib::AdjRibIn& from, const std::string& to, const std::string& via, net::Label label,
                           uint32_t preference = 100) {
    ProviderEdge::send(from, std::nullopt, prefix(to), label, route_attributes(via, preference, {}));
  }

  std::vector<std::string> gateways() {
    router_.settle();
    std::vector<std::string> all;
    if (const rib::Path* best = router_.rib.table({rib::InstanceId{1}, net::Family::ipv4_unicast}).best({})) {
      for (const rib::Gateway& each : router_.rib.attributes().next_hop_of(best->attributes).forwarding.gateways) {
        all.push_back(each.address.to_string() + " " + each.labels.to_string());
      }
    }
    return all;
  }

  ProviderEdge router_{1};
  std::unique_ptr<rib::AdjRibIn> first_ = router_.neighbor(2);
  std::unique_ptr<rib::AdjRibIn> second_ = router_.neighbor(3);
};

TEST_F(Transport, AnIgpsLabelGoesBeforeLabeledUnicastAndThatBeforeARouteWithoutOne) {
  host_route("10.255.0.0/16", {{address("192.0.2.5"), 1}});
  EXPECT_THAT(gateways(), IsEmpty());
  host_route("10.255.0.2/32", {{address("192.0.2.6"), 1}});
  EXPECT_THAT(gateways(), ElementsAre("192.0.2.6 500"));
  send_labeled(*first_, "10.255.0.2/32", "192.0.2.7", 70);
  EXPECT_THAT(gateways(), ElementsAre("192.0.2.7 70/500"));
  send_labeled(*first_, "10.255.0.2/32", "192.0.2.7", net::implicit_null);
  EXPECT_THAT(gateways(), ElementsAre("192.0.2.7 500"));
  host_route("10.255.0.2/32", {{address("192.0.2.6"), 1, {60}}, {address("192.0.2.8"), 1}});
  EXPECT_THAT(gateways(), ElementsAre("192.0.2.6 60/500", "192.0.2.8 500"));
}

TEST_F(Transport, ItFollowsTheNextHopOfTheLabeledRouteAndFallsBackOnAnotherPath) {
  send_labeled(*first_, "10.255.0.2/32", "10.255.0.3", 30, 200);
  EXPECT_THAT(gateways(), IsEmpty());
  send_labeled(*second_, "10.255.0.2/32", "192.0.2.7", 70);
  EXPECT_THAT(gateways(), ElementsAre("192.0.2.7 70/500"));
  host_route("10.255.0.3/32", {{address("192.0.2.6"), 1, {60}}});
  EXPECT_THAT(gateways(), ElementsAre("192.0.2.6 60/30/500"));
  host_route("10.255.0.3/32", {{address("192.0.2.6"), 1, {1000, 1001, 1002, 1003, 1004, 1005}}});
  EXPECT_THAT(gateways(), ElementsAre("192.0.2.7 70/500"));
}

TEST_F(Transport, LabeledRoutesThatLeadToEachOtherLeadNowhere) {
  send_labeled(*first_, "10.255.0.2/32", "10.255.0.3", 20);
  send_labeled(*first_, "10.255.0.3/32", "10.255.0.2", 30);
  EXPECT_THAT(gateways(), IsEmpty());
}

TEST_F(Transport, ANeighborOnTheLinkMayAdvertiseItsLoopbackWithoutALabel) {
  const wire::Nlri loopback{prefix("10.255.0.2/32")};
  first_->apply({{}, {&loopback, 1}, route_attributes("192.0.2.2", 100, {})});
  EXPECT_THAT(gateways(), ElementsAre("192.0.2.2 500"));
  host_route("10.255.0.3/32", {{address("192.0.2.6"), 1}});
  first_->apply({{}, {&loopback, 1}, route_attributes("10.255.0.3", 100, {})});
  EXPECT_THAT(gateways(), IsEmpty());
}

}  // namespace
}  // namespace peregrine::test
