// One router whose configuration and RPKI data change at random, again before the last change is through, while routes
// come and go and neighbors stall. Its oracle is a second router that does everything at once, and whose export is
// run for each neighbor alone. Every UPDATE is checked as it is sent.
#include <set>

#include <fmt/format.h>
#include <gtest/gtest.h>

#include "advertise/receiver.hpp"
#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/advertise/replay.hpp"
#include "peregrine/session/parameters.hpp"
#include "seeds.hpp"
#include "support/messages.hpp"
#include "support/policies.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

constexpr size_t peer_count = 9;
constexpr uint32_t prefix_count = 400;

bool is_internal_peer(size_t peer) {
  return peer >= 7;
}
bool takes_all_paths(size_t peer) {
  return peer == 6 || peer == 8;
}
net::Asn asn_of_peer(size_t peer) {
  return is_internal_peer(peer) ? 64496 : static_cast<net::Asn>(1 + (peer % 5));
}
net::Address address_of_peer(size_t peer) {
  return net::Address::v4(static_cast<uint32_t>(0xc0000210 + peer));
}
net::Prefix numbered_prefix(uint32_t number) {
  return {net::Address::v4(number << 12), number == 0 ? 0 : 20 + (number % 3)};
}

struct RuleSet {
  config::Config config;
  std::set<size_t> draining;
  std::shared_ptr<const policy::Rpki> rpki;

  // Behind a policy it is never run, but its weight cuts a few hundred prefixes into several steps.
  static const policy::Policy& ballast() {
    static const policy::Policy heavy =
        policy_of({.condition = policy::condition::any_of(std::vector(300, policy::condition::path_matches("x")))});
    return heavy;
  }

  session::SessionParameters terms(size_t peer) const {
    session::SessionParameters made{
        .router = config.router,
        .neighbor = config.neighbors.at(peer),
        .link = {.local_address = net::Address::v4(static_cast<uint32_t>(0x0a000001 + (peer / 2)))},
        .draining = draining.contains(peer)};
    made.negotiated.four_octet_as = true;
    made.negotiated.peer.identifier = static_cast<uint32_t>(1 + peer);
    made.negotiated.takes_path_ids.set(net::Family::ipv4_unicast, takes_all_paths(peer));
    for (policy::Policy* each : {&made.neighbor.import_policy, &made.neighbor.export_policy}) {
      *each = policy::Policy::join({*each, ballast()}).bind(made.neighbor.variables(made.router));
    }
    return made;
  }
};

// It reads at once, but says that it has a backlog for as long as the test likes.
struct SlowReader : Receiver {
  void send(net::PatchedSlice messages) override {
    unread += messages.size();
    Receiver::send(std::move(messages));
    const auto held = routes_by_id;
    history.clear();
    read();
    on_update(held);
  }
  size_t backlog() const override { return unread; }

  size_t unread = 0;
  std::function<void(const decltype(routes_by_id)&)> on_update = [](const auto&) {};
};

class RuleRouter {
 public:
  explicit RuleRouter(const RuleSet& rules) {
    pipeline.rib().set_rpki(rules.rpki);
    for (size_t peer = 0; peer < peer_count; ++peer) {
      const session::SessionParameters terms = rules.terms(peer);
      readers[peer].takes_path_ids = takes_all_paths(peer);
      in[peer] = std::make_unique<rib::AdjRibIn>(pipeline.rib(), terms.source_identity(), terms.import_rules());
      out[peer] = std::make_unique<advertise::Membership>(
          pipeline.advertiser(), terms.export_profile(net::Family::ipv4_unicast),
          advertise::Recipient{&readers[peer], in[peer]->id(), address_of_peer(peer), asn_of_peer(peer)});
    }
  }

  void apply(const RuleSet& rules) {
    pipeline.rib().set_rpki(rules.rpki, std::make_shared<policy::RpkiDifference>(
                                            policy::Rpki::difference(pipeline.rib().rpki().get(), rules.rpki.get())));
    for (size_t peer = 0; peer < peer_count; ++peer) {
      const session::SessionParameters terms = rules.terms(peer);
      in[peer]->set_rules(terms.import_rules());
      out[peer]->set_profile(terms.export_profile(net::Family::ipv4_unicast));
    }
  }

  void drain_backlog(size_t peer) {
    readers[peer].unread = 0;
    out[peer]->resume();
  }

  // Without sending, for the oracle.
  void import_all() {
    rib::Rib& rib = pipeline.rib();
    if (rib.reimporter().needs_pass()) {
      rib.reimporter().begin_pass({});
    }
    while (rib.reimporter().step()) {
    }
    while (rib.path_slots(net::Family::ipv4_unicast)->step()) {
    }
  }

  std::multiset<AttributeValues> expected(size_t peer, const net::Prefix& prefix) {
    std::multiset<AttributeValues> all;
    const auto id = pipeline.rib().table(net::Family::ipv4_unicast).find(prefix);
    for (const rib::PrefixId each : id ? out[peer]->ids().of_prefix(*id) : std::vector<rib::PrefixId>()) {
      if (const auto attempts = replays_[peer].run(*out[peer], each);
          !attempts.empty() && attempts.back().withheld == advertise::Withheld::no) {
        all.insert(values_of(attempts.back().attributes));
      }
    }
    return all;
  }

  advertise::Pipeline pipeline{1, {.send_below = 4000, .split_above = 8000}};
  std::array<SlowReader, peer_count> readers;
  std::array<std::unique_ptr<rib::AdjRibIn>, peer_count> in;
  std::array<std::unique_ptr<advertise::Membership>, peer_count> out;

 private:
  std::vector<advertise::Replay> replays_{peer_count, advertise::Replay(pipeline.rib())};
};

class RuleChanges : public testing::TestWithParam<uint32_t> {
 protected:
  RuleChanges() {
    for (size_t peer = 0; peer < peer_count; ++peer) {
      router_.readers[peer].on_update = [this, peer](const auto& held) { check_update(peer, held); };
    }
  }

  std::string some_of(const std::vector<std::string>& choices) { return random_.pick(choices); }

  std::string some_terms() {
    std::string terms;
    for (size_t count = random_.below(4); count > 0; --count) {
      const std::string match = some_of({"", "community: '7:$site'", "community: '7:1'", "community: '7:2'",
                                         "any-as: $peer-as", "prefix-length: '2$site'", "med: $site", "rpki: invalid",
                                         "not: {large-community: '64496:9:$peer-as'}",
                                         "any-of: [{community: '7:$site'}, {prefix-length: 21}]"});
      const std::string outcome =
          some_of({"action: reject", "set: {med: $site}", "set: {local-pref: '10$site'}", "set: {prepend: $site}",
                   "set: {communities: {add: '7:$site'}}", "set: {large-communities: {add: '1:1:$peer-as'}}",
                   "set: {communities: {remove: '7:$site'}}", "set: {med: 1}, action: accept",
                   "set: {med: 2}, action: accept", "set: {communities: {add: '7:$site'}}, action: accept"});
      terms += fmt::format("{{{}{}}}, ", match.empty() ? "" : "match: {" + match + "}, ", outcome);
    }
    return fmt::format("[{}{{action: {}}}]", terms, random_.one_in(12) ? "reject" : "accept");
  }

  std::string some_keys(size_t peer) {
    std::string keys = fmt::format("import: p{}, export: p{}, vars: {{site: {}}}", random_.below(3),
                                   random_.one_in(3) ? random_.below(3) : 0, random_.below(3));
    if (is_internal_peer(peer)) {
      keys += some_of({"", ", route-reflector-client: true"});
    } else {
      keys += some_of({"", "", "", ", as-override: true", ", route-server-client: true", ", route-server-client: true",
                       ", default-originate: true", ", rpki-community: true"});
    }
    const bool has_limit = takes_all_paths(peer) && keys.find("route-server") == std::string::npos;
    return keys + (has_limit ? ", add-path: {send: true, limit: " + some_of({"1", "2", "all", "ecmp"}) + "}" : "");
  }

  // Most of it stays as it was.
  RuleSet next_rules(RuleSet rules, size_t rarity) {
    std::string text = "router: {asn: 64496, id: 192.0.2.1}\npolicies:\n";
    for (size_t number = 0; number < policies_.size(); ++number) {
      policies_[number] = random_.one_in(rarity) ? some_terms() : policies_[number];
      text += fmt::format("  p{}: {}\n", number, policies_[number]);
    }
    text += "neighbors:\n";
    for (size_t peer = 0; peer < peer_count; ++peer) {
      keys_[peer] = random_.one_in(rarity) ? some_keys(peer) : keys_[peer];
      text += fmt::format("  - {{address: {}, asn: {}, {}}}\n", address_of_peer(peer).to_string(), asn_of_peer(peer),
                          keys_[peer]);
      if (random_.one_in(12) && rules.draining.erase(peer) == 0) {
        rules.draining.insert(peer);
      }
    }
    rules.config = config::parse(text, "router.yaml");
    if (random_.one_in(2)) {
      const net::Prefix covered(net::Address::v4(random_.below(prefix_count) << 12), 13);
      rules.rpki = std::make_shared<policy::Rpki>(std::vector{policy::make_vrp(covered, 24, 1 + random_.below(5))},
                                                  policy::Aspas());
    }
    return rules;
  }

  Buffer some_attributes(size_t peer) {
    std::vector<uint32_t> path{1 + random_.below(5)};
    if (!is_internal_peer(peer)) {
      path.insert(path.begin(), asn_of_peer(peer));
    }
    const uint32_t function = random_.pick(std::as_const(functions_));
    return join({origin(), as_path(path), attribute(0x40, 3, octets(address_of_peer(peer))), med(random_.below(3)),
                 is_internal_peer(peer) ? local_pref(100) : Buffer(), communities({7 << 16 | random_.below(4)}),
                 random_.one_in(3) ? attribute(0xc0, 32, four_octets_each({64496, function, 1 + random_.below(5)}))
                                   : Buffer()});
  }

  void change_routes(size_t most) {
    const size_t peer = random_.below(peer_count);
    const Buffer attributes = random_.one_in(4) ? Buffer() : some_attributes(peer);
    std::vector<wire::Nlri> routes(1 + random_.below(most));
    const uint32_t first = random_.below(prefix_count);
    for (uint32_t index = 0; index < routes.size(); ++index) {
      routes[index].prefix = numbered_prefix((first + index) % prefix_count);
      churned_.insert(routes[index].prefix);
      received_[peer][routes[index].prefix] = attributes;
    }
    for (RuleRouter* each : {&oracle_, &router_}) {
      each->in[peer]->apply({net::Family::ipv4_unicast, routes, attributes});
    }
    oracle_.import_all();
  }

  void change_rules() {
    rules_ = next_rules(rules_, 4);
    router_.pipeline.submit({[this, rules = rules_] {
      router_.apply(rules);
      oracle_.apply(rules);
      oracle_.import_all();
    }});
  }

  // A route that is sent has passed wholly the newest rules. Unless it has itself changed, it is also news.
  template <typename Routes>
  void check_update(size_t peer, const Routes& held) {
    const SlowReader& reader = router_.readers[peer];
    size_t news = 0;
    size_t unchurned = 0;
    for (const auto& [prefix, values] : reader.history) {
      const auto expected = oracle_.expected(peer, prefix);
      EXPECT_TRUE(values.empty() ? expected.empty() || takes_all_paths(peer) : expected.contains(values))
          << prefix.to_string() << " to " << peer;
      unchurned += !values.empty() && !churned_.contains(prefix) ? 1 : 0;
    }
    for (const auto& [key, values] : reader.routes_by_id) {
      const auto before = held.find(key);
      news += !churned_.contains(key.first) && (before == held.end() || before->second != values) ? 1 : 0;
    }
    EXPECT_EQ(unchurned, news) << "to " << peer;
    differences_sent_ += news;
  }

  void settle() {
    do {
      for (size_t peer = 0; peer < peer_count; ++peer) {
        router_.drain_backlog(peer);
      }
    } while (router_.pipeline.step(now_));
    churned_.clear();
  }

  void expect_routes_of_a_cold_start() {
    RuleRouter cold(rules_);
    for (size_t peer = 0; peer < peer_count; ++peer) {
      for (const auto& [prefix, attributes] : received_[peer]) {
        const wire::Nlri route{prefix};
        cold.in[peer]->apply({net::Family::ipv4_unicast, {&route, 1}, attributes});
      }
    }
    cold.import_all();
    for (size_t peer = 0; peer < peer_count; ++peer) {
      PathTable held = router_.readers[peer].paths();
      for (uint32_t number = 0; number < prefix_count; ++number) {
        ASSERT_EQ(held[numbered_prefix(number)], cold.expected(peer, numbered_prefix(number)))
            << numbered_prefix(number).to_string() << " at " << peer;
      }
      EXPECT_EQ(router_.readers[peer].needless_withdrawals, 0);
    }
  }

  Random random_{GetParam()};
  std::array<uint32_t, 3> functions_{0, 9, 102};
  std::array<std::string, 3> policies_;
  std::array<std::string, peer_count> keys_;
  RuleSet rules_ = next_rules({}, 1);
  RuleRouter oracle_{rules_};
  RuleRouter router_{rules_};
  std::array<std::map<net::Prefix, Buffer>, peer_count> received_;
  std::set<net::Prefix> churned_{numbered_prefix(0)};  // since everything last settled
  size_t differences_sent_ = 0;
  net::Time now_;
};

TEST_P(RuleChanges, ThatOverlapSendOnlyDifferencesOfWholeRulesAndLeaveNoRouteStuck) {
  for (size_t count = 0; count < 60; ++count) {
    change_routes(40);
  }
  settle();
  for (size_t round = 0; round < 4 && !HasFailure(); ++round) {
    const size_t stalled = random_.below(peer_count);
    for (size_t changes = 0; changes < 3; ++changes) {
      change_rules();
      for (size_t steps = random_.below(16); steps > 0; --steps) {
        if (random_.one_in(3)) {
          change_routes(4);
        }
        if (const size_t peer = random_.below(peer_count); peer != stalled) {
          router_.drain_backlog(peer);
        }
        now_ += net::Duration(random_.below(400));
        router_.pipeline.step(now_);
      }
    }
    settle();
    expect_routes_of_a_cold_start();
  }
  EXPECT_GT(differences_sent_, 0);
}

INSTANTIATE_TEST_SUITE_P(Seeds, RuleChanges, testing::Range(0U, seed_count(8)));

}  // namespace
}  // namespace peregrine::test
