// Random VPN routes that often differ only in their labels, among reloads, restarts and changes of our own labels.
// Whenever things settle, each neighbor must hold the labels that the senders last gave.
#include <map>
#include <set>

#include <gmock/gmock.h>

#include "examples.hpp"
#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/net/vpn.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "support/policies.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

constexpr net::Family labels_family = net::Family::ipv4_vpn;

using LabelsByRoute = std::map<std::pair<Buffer, uint32_t>, net::LabelStack>;  // by key and path ID

class LabelReceiver : public advertise::UpdateSink {
 public:
  LabelReceiver(advertise::Advertiser& advertiser, const advertise::ExportProfile& profile)
      : decoder_({.path_ids = profile.paths ? net::FamilySet::all() : net::FamilySet(),
                  .multiple_labels = net::FamilySet::all()}),
        membership_(advertiser, profile, {this}) {}

  const advertise::ExportProfile& profile() const { return *membership_.profile(); }

  std::multiset<std::pair<Buffer, net::LabelStack>> held() const {
    std::multiset<std::pair<Buffer, net::LabelStack>> all;
    for (const auto& [route, labels] : routes_) {
      all.emplace(route.first, labels);
    }
    return all;
  }

  void send(net::PatchedSlice unpatched) override {
    const net::Slice messages = unpatched.patched();
    for (net::Bytes rest = messages.bytes; !rest.empty();) {
      const auto message = std::get<wire::Message>(wire::frame(rest));
      rest = rest.subspan(message.bytes.size());
      for (const wire::Routes& some : decoder_.decode(message.body()).routes) {
        take(some);
      }
    }
  }
  size_t backlog() const override { return 0; }
  void report_oversize(size_t /*prefixes*/) override {}
  void report_limit(net::Family /*family*/) override {}

 private:
  void take(const wire::Routes& some) {
    const auto next_hop = wire::NextHop::decode(attribute_value(some.attributes, wire::AttributeCode::next_hop));
    for (const wire::Nlri& each : some.nlri) {
      const std::pair route(net::copy_of(some.key_of(each)), each.path_id);
      if (some.is_withdrawal()) {
        EXPECT_EQ(routes_.erase(route), 1);
      } else {
        EXPECT_EQ(next_hop == profile().self, profile().next_hop_mode == wire::NextHopMode::self);
        routes_[route] = some.labels_of(each);
      }
    }
  }

  wire::UpdateDecoder decoder_;
  LabelsByRoute routes_;
  advertise::Membership membership_;
};

class RandomLabels : public testing::TestWithParam<uint32_t> {
 protected:
  struct Sender {
    rib::PeerId peer_id{};
    std::unique_ptr<rib::AdjRibIn> in;
    std::unique_ptr<rib::AdjRibIn> stale;
    LabelsByRoute sent;
    LabelsByRoute kept;  // of the session before
  };

  RandomLabels() {
    table_.keep_ids(with_local_labels_);
    for (Sender& sender : senders_) {
      connect(sender);
    }
    for (unsigned kind = 0; kind < 7; ++kind) {
      advertise::ExportProfile profile = external();
      profile.family = labels_family;
      profile.self = wire::NextHop{net::Address::v4(0xc0000280 + kind)};
      profile.next_hop_mode = kind < 3 ? wire::NextHopMode::self : wire::NextHopMode::keep;
      profile.paths = kind == 2 || kind == 3 ? std::optional(policy::PathChoice()) : std::nullopt;
      profile.is_client = kind == 4;
      profile.most_labels = kind == 4 || kind == 5 ? 1 : 2;
      receivers_.push_back(std::make_unique<LabelReceiver>(pipeline_.advertiser(), profile));
    }
  }

  void connect(Sender& sender) {
    sender.in = std::make_unique<rib::AdjRibIn>(
        pipeline_.rib(),
        rib::SourceIdentity{.kind = rib::SourceKind::external,
                            .bgp_identifier = static_cast<uint32_t>(1 + &sender - senders_.data()),
                            .peer_id = sender.peer_id},
        rib::ImportRules{.local_asn = 64496});
    sender.peer_id = sender.in->source().peer_id;
  }

  void send_update(Sender& sender) {
    const bool withdraws = random_.one_in(4);
    net::Writer keys;
    std::vector<wire::Nlri> routes(1 + random_.below(5));
    for (wire::Nlri& each : routes) {
      each = {net::Prefix(net::Address::v4((10 + random_.below(6)) << 24), 8), random_.below(2)};
      net::Writer key;
      write_vpn_key(key, {random_.below(3)}, each.prefix);
      net::LabelStack labels{100 + random_.below(3)};
      if (random_.one_in(5)) {
        labels.push_back(random_.below(2));
      }
      each.key_at = wire::append_key(keys, key.view(), labels);
      const std::pair named(net::copy_of(key.view()), each.path_id);
      sender.kept.erase(named);
      sender.sent[named] = labels;
      if (withdraws) {
        sender.sent.erase(named);
      }
    }
    const Buffer attributes = withdraws ? Buffer() : route(random_.one_in(8) ? communities({7}) : Buffer());
    sender.in->apply({labels_family, routes, attributes, keys.view()});
  }

  void act(Sender& sender) {
    if (random_.one_in(10)) {
      const auto preference = policy::change::local_pref(99 + random_.below(3));
      pipeline_.submit({[&sender, preference] {
        sender.in->set_rules({.local_asn = 64496, .policy = then_accept({.changes = {preference}})});
      }});
    } else if (random_.one_in(30)) {  // a restart begins, or ends
      sender.kept = sender.stale ? LabelsByRoute() : std::exchange(sender.sent, {});
      if (!std::exchange(sender.stale, nullptr)) {
        sender.stale = std::move(sender.in);
        sender.stale->mark_stale();
        connect(sender);
      }
    } else if (const rib::PrefixId id{random_.below(table_.id_limit())};
               random_.one_in(5) && table_.best(id) != nullptr) {
      with_local_labels_.insert(id);
      table_.set_local_label(id, random_.one_in(4) ? std::nullopt : std::optional(1000 + random_.below(3)));
    } else {
      send_update(sender);
    }
  }

  net::LabelStack given(rib::PrefixId id, const rib::Path& path) const {
    const Sender& sender = *std::ranges::find(senders_, rib_.sources()[path.source].peer_id, &Sender::peer_id);
    return (path.source == sender.in->id() ? sender.sent : sender.kept)
        .at({net::copy_of(table_.key(id)), path.path_id()});
  }

  std::multiset<std::pair<Buffer, net::LabelStack>> wanted_by(const advertise::ExportProfile& profile) const {
    std::multiset<std::pair<Buffer, net::LabelStack>> all;
    for (uint32_t index = 0; index < table_.id_limit(); ++index) {
      const rib::PrefixId id{index};
      std::vector<rib::RankedPath> ranked;
      table_.rank(id, ranked);
      for (const rib::RankedPath& each : ranked) {
        net::LabelStack labels = given(id, each.path);
        if (const auto local = table_.local_label(id); profile.next_hop_mode == wire::NextHopMode::self) {
          labels = local ? net::LabelStack{*local} : net::LabelStack();
        }
        const bool is_usable = !labels.empty() && labels.size() <= profile.most_labels;
        if (is_usable) {
          all.emplace(net::copy_of(table_.key(id)), labels);
        }
        if (!profile.paths && (is_usable || !profile.is_client)) {
          break;
        }
      }
    }
    return all;
  }

  Random random_{GetParam()};
  advertise::Pipeline pipeline_{1};
  rib::Rib& rib_ = pipeline_.rib();
  rib::Table& table_ = rib_.table(labels_family);
  rib::KeptIds with_local_labels_;
  std::array<Sender, 3> senders_;
  std::vector<std::unique_ptr<LabelReceiver>> receivers_;
};

INSTANTIATE_TEST_SUITE_P(Seeds, RandomLabels, testing::Range(0U, 16U));

TEST_P(RandomLabels, EveryNeighborEndsWithTheLabelsOfThePathsThatItHolds) {
  for (int step = 1; step <= 600; ++step) {
    act(random_.pick(senders_));
    for (size_t steps = random_.below(8); steps > 0; --steps) {
      pipeline_.step({});
      rib_.reclaim_ids();
    }
    if (step % 20 == 0) {
      while (pipeline_.step({})) {
      }
      for (const auto& receiver : receivers_) {
        ASSERT_EQ(receiver->held(), wanted_by(receiver->profile())) << step << ' ' << &receiver - receivers_.data();
      }
    }
  }
}

}  // namespace
}  // namespace peregrine::test
