// Route reflection, a confederation, ADD-PATH and the route server in one router, with graceful restarts, enhanced
// refreshes, damping, reloads and slow readers. The evaluate is a naive RIB for each neighbor.
#include <gmock/gmock.h>

#include "peregrine/advertise/pipeline.hpp"
#include "reference_rib.hpp"
#include "support/messages.hpp"
#include "support/policies.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
constexpr auto only_family = net::Family::ipv4_unicast;
using RouteKey = std::pair<net::Prefix, uint32_t>;

struct Settings : ModelNeighbor {
  bool damps = false;

  rib::ImportRules import_rules() const {
    rib::ImportRules rules{
        .local_asn = our_as, .member_asn = our_member_as, .cluster_id = our_cluster, .is_client = is_client};
    if (given_preference) {
      rules.policy = then_accept({.changes = {policy::change::local_pref(*given_preference)}});
    }
    rules.policy = imports ? rules.policy : policy::Policy::reject();
    rules.damping = damps ? std::optional(policy::Damping{.suppress = 900}) : std::nullopt;
    return rules;
  }

  advertise::ExportProfile profile() const {
    advertise::ExportProfile made{
        .local_asn = our_as,
        .internal = is_internal(),
        .next_hop_mode =
            is_internal() || is_confederation_peer || is_client ? wire::NextHopMode::keep : wire::NextHopMode::self,
        .self = wire::NextHop{our_address(net::IpVersion::v4)},
        .member_asn = is_confederation_peer ? our_member_as : 0,
        .is_client = is_client,
        .cluster_id = our_cluster,
    };
    if (rejected_med) {
      made.policy =
          then_accept({.condition = policy::condition::med(policy::NumberSet({{*rejected_med, *rejected_med}})),
                       .action = policy::Action::reject});
    }
    if (most_paths > 0) {
      made.paths = {static_cast<uint16_t>(most_paths), only_equal_cost};
    }
    return made;
  }
};

struct Speaker : Settings {
  Receiver receiver;
  std::unique_ptr<rib::AdjRibIn> in;
  std::unique_ptr<rib::AdjRibIn> stale_in;
  std::unique_ptr<advertise::Membership> out;
  std::set<RouteKey> stale;  // since a restart, or the beginning of a refresh
  bool is_refreshing = false;
  bool is_stalled = false;
};

class Combination : public testing::TestWithParam<uint32_t> {
 protected:
  Combination() {
    pipeline_.rib().set_clock([this] { return now_; });
    for (uint32_t i = 0; i < speakers_.size(); ++i) {
      Speaker& speaker = speakers_[i];
      speaker.is_confederation_peer = i == 0;
      speaker.asn = i == 0 ? 65002 : our_as + (i < 4 ? 0 : 1 + random_.below(4));
      speaker.identifier = 1 + random_.below(6);
      speaker.address = net::Address::v4(0xc0000202 + i);
      speaker.most_paths = random_.one_in(3) ? 1 : 0;
      vary(speaker);
      connect(speaker);
    }
  }

  void vary(Settings& settings) {
    const auto sometimes = [this](uint32_t value) { return random_.one_in(4) ? std::optional(value) : std::nullopt; };
    settings.imports = !random_.one_in(10);
    settings.is_client = !settings.is_confederation_peer && !random_.one_in(4);
    settings.damps = random_.one_in(4);
    settings.rejected_med = sometimes(1);
    settings.given_preference = sometimes(99 + random_.below(3));
    if (settings.most_paths > 0) {
      settings.only_equal_cost = random_.one_in(4);
      settings.most_paths =
          settings.only_equal_cost || random_.one_in(3) ? policy::PathChoice::all : 1 + random_.below(3);
    }
  }

  void connect(Speaker& speaker) {
    const bool is_inside = speaker.is_internal() || speaker.is_confederation_peer;
    const rib::SourceIdentity identity{.kind = is_inside ? rib::SourceKind::internal : rib::SourceKind::external,
                                       .address = speaker.address,
                                       .asn = speaker.asn,
                                       .bgp_identifier = speaker.identifier,
                                       .peer_id = speaker.stale_in ? speaker.stale_in->source().peer_id : rib::PeerId{},
                                       .is_confederation_peer = speaker.is_confederation_peer};
    speaker.out.reset();
    speaker.receiver = {};
    speaker.receiver.takes_path_ids = speaker.most_paths > 0;
    speaker.is_refreshing = false;
    speaker.in = std::make_unique<rib::AdjRibIn>(pipeline_.rib(), identity, speaker.import_rules());
    speaker.out = std::make_unique<advertise::Membership>(
        pipeline_.advertiser(), speaker.profile(),
        advertise::Recipient{&speaker.receiver, speaker.in->id(), speaker.address, speaker.asn, true});
    speaker.receiver.resumed = {speaker.out.get()};
  }

  ModelRoute random_route(const Speaker& from) {
    ModelRoute route{.med_value = random_.below(3),
                     .hop = random_.one_in(6) ? random_.pick(speakers_).address : from.address};
    if (from.is_internal() || from.is_confederation_peer) {
      route.preference = 100;
      route.members.assign(from.is_confederation_peer ? 1 : random_.below(2),
                           random_.one_in(20) ? our_member_as : 65002);
    }
    if (from.is_internal() && random_.one_in(3)) {
      route.originator = 1 + random_.below(6);
      route.clusters.assign(1 + random_.below(2), random_.one_in(5) ? our_cluster : 5);
    }
    route.path.assign(random_.below(2) + (route.preference ? 0 : 1), route.preference ? 64497 : from.asn);
    const uint32_t client = our_as + 1 + random_.below(4);
    const std::vector<std::vector<uint32_t>> tags{
        {client}, {our_as}, {our_as, our_as << 16 | client}, {0xffffff01}, {0xffffff02}, {}, {}, {}, {}};
    route.community_values = random_.pick(tags);
    route.prepend_twice_to = random_.one_in(5) ? std::optional(our_as + 1 + random_.below(4)) : std::nullopt;
    return route;
  }

  void send_update(Speaker& from, bool is_large = false) {
    const ModelRoute route = random_route(from);
    const bool withdraws = random_.one_in(3);
    std::vector<wire::Nlri> routes(is_large ? 10000 : 1 + random_.below(8));
    for (wire::Nlri& each : routes) {
      const uint32_t number = random_.below(routes.size() > 8 ? 20000 : 40);
      each = {{net::Address::v4(number << 8), number == 0 ? 0U : 24U}, random_.below(1 + (from.identifier % 3))};
      from.stale.erase({each.prefix, each.path_id});
      from.sent.erase({each.prefix, each.path_id});
      if (!withdraws) {
        from.sent[{each.prefix, each.path_id}] = route;
      }
    }
    from.in->apply({only_family, routes, withdraws ? Buffer() : route.attributes()});
  }

  // Either begins a graceful restart or a refresh, or ends the one that is under way.
  void toggle_staleness(Speaker& speaker) {
    if (speaker.stale_in || speaker.is_refreshing) {
      for (const RouteKey& key : std::exchange(speaker.stale, {})) {
        speaker.sent.erase(key);
      }
      speaker.stale_in.reset();
      speaker.in->end_refresh(only_family);
      speaker.is_refreshing = false;
      while (pipeline_.rib().run_source_timers(now_)) {  // or else a restart could end the sweep
      }
      return;
    }
    for (const auto& entry : speaker.sent) {
      speaker.stale.insert(entry.first);
    }
    if (random_.one_in(2)) {
      speaker.stale_in = std::move(speaker.in);
      speaker.stale_in->mark_stale();
      connect(speaker);
    } else {
      speaker.in->begin_refresh(only_family, 10000h);
      speaker.is_refreshing = true;
    }
  }

  void reload() {
    pipeline_.submit({[this] {
      for (Speaker& speaker : speakers_) {
        if (random_.one_in(3)) {
          vary(speaker);
        }
        speaker.in->set_rules(speaker.import_rules());
        if (speaker.stale_in) {
          speaker.stale_in->set_rules(speaker.import_rules());
        }
        speaker.out->set_profile(speaker.profile());
      }
    }});
  }

  void act(Speaker& speaker) {
    const uint32_t luck = random_.below(100);
    if (luck < 2) {
      speaker.sent.clear();
      speaker.stale.clear();
      speaker.stale_in.reset();
      connect(speaker);
    } else if (luck < 8) {
      toggle_staleness(speaker);
    } else if (luck < 11) {
      reload();
    } else if (luck < 15) {
      speaker.out->refresh();
    } else if (luck < 20) {
      speaker.is_stalled = !speaker.is_stalled;
    } else {
      send_update(speaker, GetParam() % 16 == 0 && random_.one_in(200));  // enough for several batches
    }
  }

  bool step(size_t most_messages) {
    for (Speaker& speaker : speakers_) {
      speaker.receiver.read(speaker.is_stalled && most_messages != SIZE_MAX ? 0 : most_messages);
    }
    pipeline_.rib().reclaim_ids();
    return pipeline_.step(now_);
  }

  // Long enough for every damped route to come back.
  void settle() {
    now_ += 3h;
    while (step(SIZE_MAX)) {
    }
  }

  void expect_reference_routes() {
    std::vector<const ModelNeighbor*> models(speakers_.size());
    std::ranges::transform(speakers_, models.begin(), [](const Speaker& speaker) { return &speaker; });
    for (const Speaker& speaker : speakers_) {
      const Receiver& receiver = speaker.receiver;
      ASSERT_TRUE(receiver.paths() == expected_routes(models, speaker)) << speaker.address.to_string();
      EXPECT_EQ(std::tuple(speaker.out->adj_rib_out().advertised_count(), receiver.needless_withdrawals,
                           receiver.refreshes_begun),
                std::tuple(receiver.routes_by_id.size(), 0, receiver.refreshes_ended));
    }
  }

  Random random_{GetParam()};
  net::Time now_ = net::Time() + 1h;
  advertise::Pipeline pipeline_{GetParam(), {.send_below = 200, .split_above = 1000}};
  std::array<Speaker, 11> speakers_;
};

INSTANTIATE_TEST_SUITE_P(Seeds, Combination, testing::Range(0U, 12U));

TEST_P(Combination, EveryNeighborEndsWithWhatItsOwnNaiveRibSays) {
  for (int count = 1; count <= 600 && !HasFailure(); ++count) {
    act(random_.pick(speakers_));
    now_ += 10s;
    for (size_t steps = random_.below(8); steps > 0; --steps) {
      step(random_.below(10));
    }
    if (count % (GetParam() % 16 == 0 ? 600 : 100) == 0) {
      settle();
      expect_reference_routes();
    }
  }
  for (Speaker& speaker : speakers_) {
    speaker.out.reset();
    speaker.in.reset();
    speaker.stale_in.reset();
  }
  settle();
  EXPECT_EQ(pipeline_.rib().attributes().size() + pipeline_.rib().sources().size(), 0);
  EXPECT_EQ(pipeline_.rib().path_slots(only_family), nullptr);
}

TEST_P(Combination, AReloadSendsNoUnchangedPathToAnAddPathNeighborThatIsNoRouteServerClient) {
  for (int count = 0; count < 150; ++count) {
    send_update(random_.pick(speakers_));
  }
  for (int round = 0; round < 4; ++round) {
    settle();
    std::vector<Receiver> before;
    before.reserve(speakers_.size());
    for (const Speaker& speaker : speakers_) {
      before.push_back(speaker.receiver);
    }
    reload();
    settle();
    for (size_t i = 0; i < speakers_.size(); ++i) {
      const Receiver& after = speakers_[i].receiver;
      const size_t news = std::ranges::count_if(
          after.routes_by_id, [&](const auto& entry) { return before[i].routes_by_id[entry.first] != entry.second; });
      if (speakers_[i].most_paths > 0 && !speakers_[i].is_route_server_client()) {
        EXPECT_EQ(after.announcements - before[i].announcements, news);
      }
    }
    expect_reference_routes();
  }
}

}  // namespace
}  // namespace peregrine::test
