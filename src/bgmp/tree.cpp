#include "peregrine/bgmp/tree.hpp"

#include <algorithm>

#include "peregrine/net/groups.hpp"

namespace peregrine::bgmp {

namespace {

// Routers on a shared link cannot tell a branch's packets from the shared tree's. So a branch crosses the link by way
// of the group's forwarder, who then knows whether to take them to the root. Otherwise they could go round for ever.
std::optional<Hop> towards_source(const Hops& hops, const net::Prefix& source, const Hop* root) {
  const Hop* direct = hops.to_source(source);
  if (direct == nullptr) {
    return std::nullopt;
  }
  Hop hop = *direct;
  if (const Port link = hop.target.port;
      root != nullptr && hops.shared_links.contains(link) && !root->is_forwarder_on(link)) {
    hop.target.neighbor = root->forwarders.at(link);
  }
  return hop;
}

}  // namespace

void Tree::remove_peer(const PeerOrInterior& neighbor) {
  topology_.remove_peer(neighbor);
  counts_.erase(neighbor);
  for (auto& [channel, entry] : entries_) {
    for (const List list : {&Entry::joined, &Entry::pruned, &Entry::poisoned_by, &Entry::poisoned}) {
      (entry.*list).erase(neighbor);
    }
    if (entry.joined_peer == neighbor) {
      entry.joined_peer = interior;
    }
    entry.has_joined &= !entry.next_hop || entry.next_hop->neighbor != neighbor;
  }
}

bool Tree::take(const PeerOrInterior& from, const Change& change) {
  const Channel& channel = change.channel;
  if (change.kind == Change::Kind::forwarder_preference) {
    return topology_.set_preference(from, channel.group, change.value);
  }
  if (!is_routable(channel.group) || (!channel.source && is_source_specific(channel.group))) {
    return true;
  }
  if (change.kind == Change::Kind::poison_reverse) {
    take_poison_reverse(from, channel, change.value != 0);
    return true;
  }
  // RFC 3913 5.4: a peer's (*,G) Join takes the place of its (S,G) state. Hosts may want both.
  if (!channel.source && from != interior) {
    forget_sources(channel.group, from);
  }
  if (change.kind == Change::Kind::join) {
    return remove(channel, &Entry::pruned, from) || add(channel, &Entry::joined, from);
  }
  // An (S,G) Prune that undoes no Join is one off the shared tree. Without a shared tree, settle() drops it.
  return remove(channel, &Entry::joined, from) || !channel.source || add(channel, &Entry::pruned, from);
}

bool Tree::add(const Channel& channel, List list, const PeerOrInterior& neighbor) {
  if (const auto found = entries_.find(channel); found != entries_.end() && (found->second.*list).contains(neighbor)) {
    return true;
  }
  if (counts_[neighbor] == most_entries_from_a_neighbor) {
    return false;
  }
  ++counts_[neighbor];
  (entries_[channel].*list).insert(neighbor);
  return true;
}

bool Tree::remove(const Channel& channel, List list, const PeerOrInterior& neighbor) {
  const auto found = entries_.find(channel);
  const bool was_there = found != entries_.end() && (found->second.*list).erase(neighbor) > 0;
  if (was_there) {
    --counts_[neighbor];
    found->second.poisoned.erase(neighbor);  // it forgets that as it prunes
  }
  return was_there;
}

void Tree::forget_sources(const net::Prefix& group, const PeerOrInterior& neighbor) {
  for (auto entry = entries_.upper_bound({group}); entry != entries_.end() && entry->first.group == group; ++entry) {
    remove(entry->first, &Entry::joined, neighbor);
    remove(entry->first, &Entry::pruned, neighbor);
  }
}

// RFC 3913 4.3.4.
void Tree::take_poison_reverse(const PeerOrInterior& from, const Channel& channel, bool is_set) {
  const auto found = entries_.find(channel);
  if (found == entries_.end() || !channel.source) {
    return;
  }
  if (!is_set) {
    found->second.poisoned_by.erase(from);
    return;
  }
  found->second.poisoned_by.insert(from);
  if (topology_.target_of(from) == Target()) {
    remove(channel, &Entry::pruned, interior);
  }
}

std::shared_ptr<const Forwarding> Tree::settle() {
  topology_.settle(send_);
  const auto forwarding = std::make_shared<Forwarding>(Forwarding{topology_.hops()});
  // A group prefix comes before the groups within it, and each before its sources.
  for (auto entry = entries_.begin(); entry != entries_.end();) {
    auto& [channel, state] = *entry;
    if (channel.source) {
      settle_source(channel, state, *forwarding);
    } else {
      settle_shared(channel, state, *forwarding);
    }
    entry = state.joined.empty() && state.pruned.empty() ? entries_.erase(entry) : std::next(entry);
  }
  // Prunes go first: an (S,G) Prune after a (*,G) Join would take the source off the shared tree.
  const auto outbox = std::exchange(outbox_, {});
  for (const Change::Kind kind : {Change::Kind::prune, Change::Kind::join}) {
    for (const auto& [target, change] : outbox) {
      if (change.kind == kind) {
        tell(target, change);
      }
    }
  }
  return forwarding;
}

std::set<Target> Tree::targets_of(const std::set<PeerOrInterior>& neighbors) const {
  std::set<Target> targets;
  for (const PeerOrInterior& neighbor : neighbors) {
    targets.insert(topology_.target_of(neighbor).value_or(Target()));
  }
  return targets;
}

void Tree::settle_shared(const Channel& channel, Entry& entry, Forwarding& forwarding) {
  const Hop* root = forwarding.hops->to_root(channel.group);
  std::set<Target> targets = targets_of(entry.joined);
  const bool has_children = root != nullptr && targets.size() > targets.count(root->target);
  set_next_hop(channel, entry, root, has_children);
  const bool has_members_at_root = root != nullptr && root->via == interior && !targets.empty();
  if (has_children || has_members_at_root) {
    targets.insert(root->target);
    forwarding.groups[channel.group].shared = std::move(targets);
  }
}

void Tree::settle_source(const Channel& channel, Entry& entry, Forwarding& forwarding) {
  const Hop* root = forwarding.hops->to_root(channel.group);
  const auto hop = towards_source(*forwarding.hops, channel.source.value_or(net::Prefix()), root);
  const Hop* upstream = hop ? &*hop : nullptr;
  entry.spt_bit = true;
  forwarding.groups.for_each_covering(channel.group, [&](const net::Prefix&, const Forwarding::Group& group) {
    return entry.spt_bit = group.shared.empty();
  });
  if (entry.spt_bit) {
    const std::set<PeerOrInterior> pruned = entry.pruned;  // remove() changes it
    for (const PeerOrInterior& neighbor : pruned) {
      remove(channel, &Entry::pruned, neighbor);
    }
  }

  // RFC 3913 4.3.1: a router on the shared tree gets every source that way, and joins none.
  const std::set<Target> joined = targets_of(entry.joined);
  set_next_hop(channel, entry, upstream,
               entry.spt_bit && upstream != nullptr && joined.size() > joined.count(upstream->target));
  std::erase_if(entry.poisoned_by,
                [&](const PeerOrInterior& neighbor) { return topology_.target_of(neighbor) != entry.next_hop; });
  entry.poison_reverse_bit =
      root != nullptr && upstream != nullptr && (upstream->via == interior || !entry.poisoned_by.empty());
  join_internal_peer(channel, entry, upstream);
  pass_on_poison(channel, entry, root);
  if (channel.source && (!entry.joined.empty() || !entry.pruned.empty())) {
    forwarding.groups[channel.group].branches[*channel.source] = {joined, targets_of(entry.pruned),
                                                                  entry.poison_reverse_bit};
  }
}

void Tree::set_next_hop(const Channel& channel, Entry& entry, const Hop* hop, bool joins) {
  const auto before = std::exchange(entry.next_hop, hop != nullptr ? std::optional(hop->target) : std::nullopt);
  const bool had_joined = std::exchange(entry.has_joined, joins);
  if (had_joined && before && (!joins || before != entry.next_hop)) {
    outbox_.emplace_back(*before, Change{Change::Kind::prune, channel});
    entry.poisoned_by.clear();
  }
  if (joins && hop != nullptr && (!had_joined || before != entry.next_hop)) {
    outbox_.emplace_back(hop->target, Change{Change::Kind::join, channel});
  }
}

// The alert brings the packets. This is so that the border router towards S knows whom to pass poison-reverse on to.
void Tree::join_internal_peer(const Channel& channel, Entry& entry, const Hop* upstream) {
  const bool joins = upstream != nullptr && upstream->target.is_interior() && entry.spt_bit &&
                     std::ranges::any_of(entry.joined, [this](const PeerOrInterior& neighbor) {
                       return neighbor == interior || topology_.target_of(neighbor) != Target();
                     });
  const PeerOrInterior wanted = joins ? upstream->via : interior;
  const PeerOrInterior before = std::exchange(entry.joined_peer, wanted);
  if (before != wanted && before != interior) {
    send_(before, {Change::Kind::prune, channel});
  }
  if (before != wanted && wanted != interior) {
    send_(wanted, {Change::Kind::join, channel});
  }
}

// RFC 3913 4.3.1, 4.3.3 and 4.3.4: to the peers that have joined, and lie towards the root.
void Tree::pass_on_poison(const Channel& channel, Entry& entry, const Hop* root) {
  std::set<PeerOrInterior> poisoned;
  for (const PeerOrInterior& neighbor : entry.joined) {
    const Target target = topology_.target_of(neighbor).value_or(Target());
    const bool is_due = neighbor != interior && entry.poison_reverse_bit && target.port == root->target.port;
    if (is_due) {
      poisoned.insert(neighbor);
    }
    if (is_due != entry.poisoned.contains(neighbor)) {
      send_(neighbor, {Change::Kind::poison_reverse, channel, is_due ? 1U : 0U});
    }
  }
  entry.poisoned = std::move(poisoned);
}

void Tree::tell(const Target& target, const Change& change) {
  if (!target.is_interior()) {
    send_(target.neighbor, change);
  } else if (change.kind == Change::Kind::join) {
    inside_.on_join(change.channel);
  } else {
    inside_.on_prune(change.channel);
  }
}

}  // namespace peregrine::bgmp
