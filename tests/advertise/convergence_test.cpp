// Random announcements, withdrawals, session losses, refreshes and slow readers, with the RIB's background work
// done at random moments. Whenever things are left to settle, every neighbor must hold what the reference says.
#include <gmock/gmock.h>

#include "peregrine/advertise/advertiser.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/rib/resolver.hpp"
#include "reference_rib.hpp"
#include "support/host.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
using Membership = advertise::Membership;

struct Session {
  Session(rib::Rib& rib, advertise::Advertiser& advertiser, const ModelNeighbor& model, net::Duration interval)
      : in(rib,
           {.kind = model.is_internal() ? rib::SourceKind::internal : rib::SourceKind::external,
            .address = model.address,
            .bgp_identifier = model.identifier},
           {.local_asn = our_as, .policy = model.imports ? policy::Policy::accept() : policy::Policy::reject()}) {
    for (const net::Family family : net::prefix_families) {
      const advertise::ExportProfile profile{
          .family = family,
          .local_asn = our_as,
          .internal = model.is_internal(),
          .policy = model.exports ? policy::Policy::accept() : policy::Policy::reject(),
          .advertisement_interval = interval,
          .next_hop_mode = model.is_internal() ? wire::NextHopMode::keep : wire::NextHopMode::self,
          .self = wire::NextHop{our_address(facts(family).version)},
      };
      out[family] =
          std::make_unique<Membership>(advertiser, profile, advertise::Recipient{&receiver, in.id(), model.address});
      receiver.resumed.push_back(out[family].get());
    }
  }

  Receiver receiver;
  rib::AdjRibIn in;
  net::PerFamily<std::unique_ptr<Membership>> out;
};

struct Peer : ModelNeighbor {
  std::unique_ptr<Session> session;
  bool is_stalled = false;
};

class Convergence : public testing::TestWithParam<uint32_t> {
 protected:
  Convergence() {
    host_.add_address(1, our_address(net::IpVersion::v4), 24);
    host_.add_address(1, our_address(net::IpVersion::v6), 64);
    resolver_.set_host(&host_);
    for (uint32_t i = 0; i < peers_.size(); ++i) {
      peers_[i].asn = our_as + random_.below(4);
      peers_[i].identifier = 1 + random_.below(5);
      peers_[i].address = net::Address::v4(0xc0000202 + i);
      peers_[i].imports = !random_.one_in(8);
      peers_[i].exports = !random_.one_in(8);
    }
  }

  ModelRoute random_route(const Peer& from, net::IpVersion version) {
    ModelRoute route{.origin_code = static_cast<uint8_t>(random_.one_in(6))};
    if (!from.is_internal()) {
      route.path.push_back(from.asn);
    }
    for (size_t hops = random_.below(3); hops > 0; --hops) {
      route.path.push_back(random_.one_in(20) ? our_as : 64497 + random_.below(3));
    }
    if (random_.one_in(2)) {
      route.med_value = random_.below(3);
    }
    if (from.is_internal()) {
      route.preference = random_.one_in(4) ? 99 + random_.below(3) : 100;
    }
    if (random_.one_in(4)) {
      route.community_values = {0xffffff00 + random_.below(3)};
    }
    route.hop = our_address(version);
    (route.hop.is_v4() ? route.hop.high : route.hop.low) += uint64_t{random_.below(12)} << 32;
    return route;
  }

  void send_update(Peer& from) {
    const net::Family family = random_.one_in(4) ? net::Family::ipv6_unicast : net::Family::ipv4_unicast;
    const ModelRoute route = random_route(from, facts(family).version);
    const bool withdraws = random_.one_in(3);
    // Now and then enough for several batches and several steps of a sweep.
    std::vector<wire::Nlri> routes(GetParam() % 16 == 0 && random_.one_in(300) ? 12000 : 1 + random_.below(20));
    for (wire::Nlri& each : routes) {
      const uint64_t number = random_.below(routes.size() > 20 ? 16000 : 200);
      each.prefix = net::Prefix({facts(family).version, (0x200000 + number) << 40, 0}, 24);
      if (withdraws) {
        from.sent.erase({each.prefix, 0});
      } else {
        from.sent[{each.prefix, 0}] = route;
      }
    }
    const Buffer attributes = withdraws ? Buffer() : route.attributes();
    from.session->in.apply({family, routes, attributes});
  }

  void act(Peer& peer) {
    if (!peer.session) {
      peer.session = std::make_unique<Session>(rib_, advertiser_, peer, random_.one_in(5) ? 5s : 0s);
    } else if (random_.one_in(30)) {
      peer.session.reset();
      peer.sent.clear();
    } else if (random_.one_in(20)) {
      peer.is_stalled = !peer.is_stalled;
    } else if (random_.one_in(40)) {
      peer.session->out[random_.pick(net::prefix_families)]->refresh();
    } else {
      send_update(peer);
    }
  }

  void do_some_work() {
    now_ += net::Duration(random_.below(500));
    if (random_.one_in(3)) {
      rib_.sweep_retired();
    }
    rib_.reclaim_ids();
    for (size_t steps = random_.below(6); steps > 0; --steps) {
      advertiser_.step(now_);
    }
    for (const Peer& peer : peers_) {
      if (peer.session && !peer.is_stalled) {
        peer.session->receiver.read(random_.below(30));
      }
    }
  }

  void settle() {
    for (bool busy = true; busy;) {
      now_ += 5s;
      for (const Peer& peer : peers_) {
        if (peer.session) {
          peer.session->receiver.read();
        }
      }
      busy = rib_.sweep_retired() || advertiser_.step(now_);
    }
  }

  void expect_reference_routes() {
    std::vector<const ModelNeighbor*> models(peers_.size());
    std::ranges::transform(peers_, models.begin(), [](const Peer& peer) { return &peer; });
    for (const Peer& peer : peers_) {
      if (!peer.session) {
        continue;
      }
      const Receiver& receiver = peer.session->receiver;
      ASSERT_TRUE(receiver.paths() == expected_routes(models, peer)) << peer.address.to_string();
      size_t advertised = 0;
      for (const net::Family family : net::prefix_families) {
        advertised += peer.session->out[family]->adj_rib_out().advertised_count();
      }
      // Routes counted as sent, routes counted as received, withdrawals of routes not held, End-of-RIB markers.
      EXPECT_EQ(std::tuple(advertised, peer.session->in.source().total().received(), receiver.needless_withdrawals,
                           receiver.routes_at_end_of_rib.size()),
                std::tuple(receiver.routes.size(), peer.sent.size(), 0, net::prefix_families.size()));
    }
  }

  Random random_{GetParam()};
  net::Time now_ = net::Time() + 1h;
  FakeHost host_;
  rib::Rib rib_;
  rib::Resolver resolver_{rib_};
  advertise::Advertiser advertiser_{rib_, GetParam(), {.send_below = 200, .split_above = 1000}};
  std::array<Peer, 8> peers_;
};

INSTANTIATE_TEST_SUITE_P(Seeds, Convergence, testing::Range(0U, 32U));

TEST_P(Convergence, EveryNeighborEndsWithWhatANaiveRibSays) {
  for (int step = 1; step <= 600; ++step) {
    act(random_.pick(peers_));
    do_some_work();
    if (step % 200 == 0) {
      settle();
      expect_reference_routes();
    }
  }
  for (Peer& peer : peers_) {
    peer.session.reset();
  }
  settle();
  for (int pass = 0; pass < 2; ++pass) {  // the first may have been begun earlier
    while (rib_.reclaim_ids()) {
    }
  }
  EXPECT_EQ(rib_.attributes().size() + rib_.sources().size() + advertiser_.group_count(), 0);
  for (const net::Family family : net::all_families) {
    EXPECT_EQ(rib_.table(family).ids_in_use() + rib_.table(family).best_path_count(), 0);
  }
}

}  // namespace
}  // namespace peregrine::test
