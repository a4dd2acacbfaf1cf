// The announcements that connections hold, into a snapshot and out of it. The others pass with the state file.
#include "peregrine/session/own_routes.hpp"

namespace peregrine::session {
namespace {

void put_announcement(net::SnapshotWriter& out, const Announcement& announcement) {
  out(announcement.attributes, announcement.labels.empty() ? "" : announcement.labels.to_string(), announcement.discard,
      announcement.is_permanent, announcement.holder, announcement.holder_pid, announcement.lease,
      announcement.deadline);
}

Announcements::Shared get_announcement(net::SnapshotReader& in) {
  Announcement announcement;
  std::string labels;
  in(announcement.attributes, labels, announcement.discard, announcement.is_permanent, announcement.holder,
     announcement.holder_pid, announcement.lease, announcement.deadline);
  announcement.labels = labels.empty() ? net::LabelStack() : net::LabelStack::parse(labels);
  return std::make_shared<const Announcement>(std::move(announcement));
}

}  // namespace

std::set<RouteKey> Announcements::held_keys() const {
  std::set<RouteKey> keys;
  for (const auto& [holder, key] : held_) {
    keys.insert(key);
  }
  return keys;
}

// All of a prefix are written, since the newest is in force. One that several prefixes share is written once.
void Announcer::hand_over(net::SnapshotWriter& out) const {
  const Announcements& announcements = originator_.announcements();
  const std::set<RouteKey> keys = announcements.held_keys();
  std::map<const Announcement*, size_t> numbers;
  out(keys.size());
  for (const RouteKey& key : keys) {
    out(key.family, key.prefix, key.bytes, announcements.of(key).size());
    for (const Announcements::Shared& announcement : announcements.of(key)) {
      const auto [entry, is_new] = numbers.emplace(announcement.get(), numbers.size());
      out(entry->second);
      if (is_new) {
        put_announcement(out, *announcement);
      }
    }
  }
}

void Announcer::take_over(net::SnapshotReader& in) {
  std::vector<Announcements::Shared> known;
  for (auto keys_left = in.read<size_t>(); keys_left > 0; --keys_left) {
    RouteKey key;
    in(key.family, key.prefix, key.bytes);
    originator_.withdraw(key, no_holder);
    for (auto left = in.read<size_t>(); left > 0; --left) {
      const auto number = in.read<size_t>();
      in.require(number <= known.size());
      if (number == known.size()) {
        known.push_back(get_announcement(in));
      }
      originator_.announce({&key, 1}, known[number]);
    }
  }
  lease_timer_.expire_by(originator_.announcements().next_deadline());
}

void OwnRoutes::hand_over(net::SnapshotWriter& out) const {
  out.begin("held routes");
  out(last_holder_, holder_count_,
      std::ranges::count_if(instances_, [](const auto& each) { return each.second.is_configured; }));
  for (const auto& [id, instance] : instances_) {
    if (instance.is_configured) {
      out(instance.originator.vrf());
      instance.announcer.hand_over(out);
    }
  }
}

void OwnRoutes::take_over(net::SnapshotReader& in) {
  in.begin("held routes");
  in(last_holder_, holder_count_);
  for (auto left = in.read<size_t>(); left > 0; --left) {
    const auto vrf = in.read<std::string>();
    in.require(vrf.empty() || pipeline_.rib().vrfs().find(vrf) != nullptr);
    instances_.at(pipeline_.rib().vrfs().instance_of(vrf)).announcer.take_over(in);
  }
}

}  // namespace peregrine::session
