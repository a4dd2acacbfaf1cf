#include "peregrine/rib/flow_validator.hpp"

#include <deque>
#include <map>

#include <gmock/gmock.h>

#include "peregrine/net/flow_rule.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"
#include "support/routes.hpp"

namespace peregrine::test {
namespace {

using rib::Rejection;

class FlowValidation : public testing::Test {
 protected:
  // The first two are routers of one AS.
  static constexpr std::array<net::Asn, 3> asns{64501, 64501, 64502};

  FlowValidation() {
    for (uint32_t number = 0; number < asns.size(); ++number) {
      peers_.emplace_back(rib_,
                          rib::SourceIdentity{.kind = rib::SourceKind::external,
                                              .address = net::Address::v4(0xc0000201 + number),
                                              .asn = asns[number],
                                              .bgp_identifier = 1 + number},
                          rib::ImportRules{.local_asn = 64496, .validates_flowspec = true});
    }
  }

  static Buffer path_from(size_t peer) { return join({origin(), as_path({asns[peer]})}); }

  static Buffer key_for(const net::Prefix& destination) {
    net::Writer key;
    net::FlowRule{.destination = net::FlowPrefix{destination}}.encode(key);
    return net::copy_of(key.view());
  }

  // Without attributes, each withdraws.
  static void send_route(rib::AdjRibIn& from, const net::Prefix& to, const Buffer& attributes) {
    const wire::Nlri nlri{to};
    from.apply({net::Family::ipv4_unicast, {&nlri, 1}, attributes});
  }

  static void send_rule(rib::AdjRibIn& from, const net::Prefix& destination, const Buffer& attributes) {
    const wire::Nlri nlri{destination};
    from.apply({net::Family::ipv4_flowspec, {&nlri, 1}, attributes, counted(key_for(destination))});
  }

  void settle() {
    for (int steps = 0; rib_.validate_flows(); ++steps) {
      ASSERT_LT(steps, 1000) << "it oscillates";
    }
  }

  const rib::Path& path_of(const rib::AdjRibIn& from, const net::Prefix& destination) const {
    const wire::Nlri nlri{destination};
    const auto id = rules_.find({net::Family::ipv4_flowspec, {}, {}, counted(key_for(destination))}, nlri);
    return *std::ranges::find(rules_.paths(id.value_or(rib::PrefixId{})), from.id(), &rib::Path::source);
  }

  // RFC 8955 6, by looking at every route.
  Rejection expected_for(size_t peer, const net::Prefix& destination) const {
    std::map<net::Prefix, rib::SourceId> routes;
    for (uint32_t index = 0; index < unicast_.id_limit(); ++index) {
      if (const rib::Path* best = unicast_.best(rib::PrefixId{index})) {
        routes[unicast_.prefix(rib::PrefixId{index})] = best->source;
      }
    }
    std::optional<rib::SourceId> match;
    bool has_foreign = false;
    for (const auto& [to, source] : routes) {
      if (to.contains(destination)) {
        match = source;
      } else if (destination.contains(to)) {
        has_foreign |= rib_.sources()[source].asn != asns[peer];
      }
    }
    if (match != peers_[peer].id()) {
      return match ? Rejection::flow_other_originator : Rejection::flow_without_route;
    }
    return has_foreign ? Rejection::flow_foreign_more_specific : Rejection::none;
  }

  const rib::FlowValidator* validator() const { return rib_.flow_validator(net::Family::ipv4_flowspec); }

  rib::Rib rib_;
  const rib::Table& unicast_ = rib_.table(net::Family::ipv4_unicast);
  const rib::Table& rules_ = rib_.table(net::Family::ipv4_flowspec);
  std::deque<rib::AdjRibIn> peers_;
};

TEST_F(FlowValidation, VerdictsFollowAnyHistoryOfRoutesAndRules) {
  Random random(1);
  std::set<std::pair<size_t, net::Prefix>> rules;
  std::set<Rejection> seen;
  for (int round = 0; round < 6000; ++round) {
    const size_t peer = random.below(asns.size());
    // Rules for hosts come first, while the routes are not yet in order.
    const bool is_rule = random.one_in(3);
    const net::Prefix to(net::Address::v4(0x0a000000 + random.below(32)),
                         is_rule && round < 2000 ? 32 : 26 + random.below(7));
    const bool withdraws = !random.one_in(is_rule ? 2 : 8);
    (is_rule ? send_rule : send_route)(peers_[peer], to, withdraws ? Buffer() : path_from(peer));
    if (is_rule && withdraws) {
      rules.erase({peer, to});
    } else if (is_rule) {
      rules.emplace(peer, to);
    }
    while (random.one_in(4) && rib_.reclaim_ids()) {
    }
    if (random.one_in(25)) {
      settle();
      for (const auto& [sender, destination] : rules) {
        const Rejection expected = expected_for(sender, destination);
        ASSERT_EQ(path_of(peers_[sender], destination).rejection, expected) << round << " " << destination.to_string();
        ASSERT_EQ(validator()->explain(key_for(destination), peers_[sender].source(), path_from(sender)).rejection,
                  expected);
        seen.insert(expected);
      }
    }
  }
  EXPECT_EQ(seen.size(), 4);
}

TEST_F(FlowValidation, OnlyTheRulesThatAChangeConcernsAreValidatedAgain) {
  std::vector<wire::Nlri> routes = row_of_routes(5000);
  std::ranges::shuffle(routes, std::mt19937(routes.size()));
  peers_[0].apply({net::Family::ipv4_unicast, routes, path_from(0)});
  EXPECT_EQ(validator(), nullptr);
  for (const wire::Nlri& route : row_of_routes(1000)) {
    send_rule(peers_[0], route.prefix, path_from(0));
  }
  send_route(peers_[0], prefix("10.0.0.0/8"), path_from(0));
  send_rule(peers_[0], prefix("10.0.0.0/8"), path_from(0));
  EXPECT_EQ(rules_.best_path_count(), 0);
  settle();
  EXPECT_EQ(rules_.best_path_count(), 1001);

  const uint64_t before = validator()->rules_validated();
  send_route(peers_[2], prefix("0.0.0.0/0"), path_from(2));
  send_route(peers_[2], prefix("11.0.0.0/24"), path_from(2));
  send_route(peers_[0], prefix("10.200.0.0/24"), path_from(0));
  settle();
  EXPECT_EQ(validator()->rules_validated(), before);

  send_route(peers_[2], prefix("10.1.7.128/25"), path_from(2));
  settle();
  EXPECT_EQ(rules_.best_path_count(), 999);
  EXPECT_LE(validator()->rules_validated(), before + 6);
  EXPECT_EQ(validator()->explain(key_for(prefix("10.0.0.0/8")), peers_[0].source(), path_from(0)).unicast,
            prefix("10.1.7.128/25"));

  // A new destination is counted from the routes that are in order already, some of which have gone.
  peers_[0].apply({net::Family::ipv4_unicast, std::span(routes).first(4900)});
  settle();
  for (const char* destination : {"10.0.0.0/16", "10.1.0.0/16"}) {
    send_rule(peers_[0], prefix(destination), path_from(0));
    EXPECT_EQ(path_of(peers_[0], prefix(destination)).rejection, expected_for(0, prefix(destination)));
  }
}

TEST_F(FlowValidation, InternalRulesNeedTheRoutesOriginatorOrAnEmptyPath) {
  rib::AdjRibIn reflector(rib_, {.kind = rib::SourceKind::internal, .address = address("192.0.2.9")},
                          {.local_asn = 64496, .validates_flowspec = true});
  const auto from = [](std::string_view originator) {
    return join({path_from(0), attribute(0x80, 9, octets(address(originator)))});
  };
  const net::Prefix host = prefix("10.0.0.1/32");
  send_rule(reflector, host, join({origin(), as_path({})}));
  EXPECT_EQ(path_of(reflector, host).rejection, Rejection::none);
  send_route(reflector, prefix("10.0.0.0/8"), from("192.0.2.50"));
  send_rule(reflector, host, from("192.0.2.51"));
  EXPECT_EQ(path_of(reflector, host).rejection, Rejection::flow_other_originator);
  send_rule(reflector, host, from("192.0.2.50"));
  EXPECT_EQ(path_of(reflector, host).rejection, Rejection::none);
}

TEST_F(FlowValidation, ARouteServersRuleMustBeginWithTheSameAsAsTheRoute) {
  const net::Prefix host = prefix("10.0.0.1/32");
  send_route(peers_[0], prefix("10.0.0.0/8"), join({origin(), as_path({64510})}));
  send_rule(peers_[0], host, join({origin(), as_path({64511})}));
  EXPECT_EQ(path_of(peers_[0], host).rejection, Rejection::flow_other_first_as);
  send_rule(peers_[0], host, join({origin(), as_path({64510, 64511})}));
  EXPECT_EQ(path_of(peers_[0], host).rejection, Rejection::none);
}

}  // namespace
}  // namespace peregrine::test
