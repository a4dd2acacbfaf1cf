#include "peregrine/kernel/labeler.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "peregrine/config/vrf.hpp"

namespace peregrine::kernel {
namespace {

constexpr auto families_with_labels = net::select_families<net::has_trait<&net::FamilyTraits::has_labels>>();

bool has_next_hop_change(const std::vector<policy::Change>& changes) {
  return std::ranges::any_of(changes, &policy::Change::sets_next_hop);
}

bool may_send_our_next_hop(const config::Neighbor& neighbor) {
  const policy::Policy& policy = neighbor.export_policy;
  const auto does_it = [](const policy::Policy::Link& link) {
    return std::ranges::any_of(link.definition->terms(), has_next_hop_change, &policy::Term::changes);
  };
  const auto fills_it_in = [](const auto& argument) { return argument && has_next_hop_change(argument->changes); };
  return !policy.rejects_everything() &&
         (neighbor.next_hop != wire::NextHopMode::keep || std::ranges::any_of(policy.links(), does_it) ||
          std::ranges::any_of(policy.arguments(), fills_it_in));
}

bool has_vpn_neighbors(const config::Config& config) {
  const auto carries_vpn = [](const config::Neighbor& neighbor) {
    return neighbor.families.contains(net::Family::ipv4_vpn) || neighbor.families.contains(net::Family::ipv6_vpn);
  };
  return std::ranges::any_of(config.neighbors, carries_vpn) || std::ranges::any_of(config.ranges, carries_vpn);
}

}  // namespace

Labeler::Labeler(transport::Loop& loop, advertise::Pipeline& pipeline, state::StateFile& state)
    : pipeline_(pipeline),
      rib_(pipeline.rib()),
      lfib_(loop, state, [this] { rib_.wake(); }),
      watch_(rib_.vrfs(),
             [this](const rib::Vrf&, rib::Vrfs::Change) {
               has_new_vrfs_ = true;
               task_.wake();
             }),
      task_(loop, transport::Lane::work, [this] { return step(); }) {
  pipeline_.await(this, [this] { return has_work(); });
}

Labeler::~Labeler() {
  pipeline_.stop_awaiting(this);
}

bool Labeler::Receivers::may_get_from(const rib::Source& source) const {
  const bool is_from_our_as = source.kind == rib::SourceKind::internal && !source.is_confederation_peer;
  return count > 0 && only_one != source.address && (takes_internal_routes || !is_from_our_as);
}

Labeler::Receivers Labeler::receivers_of(const config::Config& config, net::Family family) {
  Receivers receivers;
  bool reflects = false;
  for (const auto* neighbors : {&config.neighbors, &config.ranges}) {
    for (const config::Neighbor& neighbor : *neighbors) {
      const bool carries = neighbor.families.contains(family);
      reflects |= carries && neighbor.route_reflector_client;
      if (carries && may_send_our_next_hop(neighbor)) {
        const bool is_first = ++receivers.count == 1 && neighbor.interface.empty();
        receivers.only_one = is_first ? std::optional(neighbor.address) : std::nullopt;
        receivers.takes_internal_routes |= neighbor.asn != config.router.asn;
      }
    }
  }
  receivers.takes_internal_routes |= reflects && receivers.count > 0;
  return receivers;
}

void Labeler::configure(const config::Config& config) {
  lfib_.configure(config.mpls);
  lfib_.hold(pipeline_.is_deferring());
  lfib_.set_read_only(pipeline_.is_held());
  labeled_vrfs_.clear();
  if (has_vpn_neighbors(config)) {
    for (const auto& [name, vrf] : config.vrfs) {
      if (vrf->may_export() && vrf->vni == 0) {
        labeled_vrfs_.insert(name);
      }
    }
  }
  has_new_vrfs_ = true;
  for (const net::Family family : families_with_labels) {
    using enum rib::Follower::Interest;
    Prefixes& prefixes = prefixes_[family];
    if (const Receivers receivers = receivers_of(config, family); receivers != prefixes.receivers) {
      prefixes.receivers = receivers;
      prefixes.follower.follow(rib_, family, receivers.count > 0 ? best_paths : nothing);
      prefixes.follower.dirty.fill(rib_.table(family).id_limit());
    }
  }
  task_.wake();
}

void Labeler::wake() {
  if (!lfib_.bindings().empty() || has_work()) {
    task_.wake();
  }
}

bool Labeler::has_work() {
  return has_new_vrfs_ || lfib_.has_work() || lfib_.has_changes() || pipeline_.resolver().has_moved_swaps() ||
         std::ranges::any_of(families_with_labels,
                             [this](net::Family each) { return prefixes_[each].follower.poll(); });
}

bool Labeler::step() {
  constexpr size_t prefixes_per_step = 1024;
  lfib_.hold(pipeline_.is_deferring());
  lfib_.set_read_only(pipeline_.is_held());
  bool has_worked = has_new_vrfs_ || lfib_.has_changes();
  if (std::exchange(has_new_vrfs_, false)) {
    bind_vrfs();
  }
  for (const rib::NextHopId hop : pipeline_.resolver().take_moved_swaps()) {
    has_worked = true;
    if (swaps_.contains(hop)) {
      bind_swap(hop);
    }
  }
  take_changes();
  for (const net::Family family : families_with_labels) {
    if (rib::Follower& follower = prefixes_[family].follower; follower.poll()) {
      has_worked = true;
      follower.step(prefixes_per_step, [&](rib::PrefixId id) {
        visit(rib_.table(family), id);
        return 1;
      });
    }
  }
  if (has_worked) {
    rib_.wake();
  }
  return has_worked;
}

void Labeler::bind_vrfs() {
  std::erase_if(vrf_bindings_, [this](const auto& entry) {
    const bool is_gone = !labeled_vrfs_.contains(entry.first);
    if (is_gone) {
      lfib_.release(*entry.second);
    }
    return is_gone;
  });
  for (const std::string& name : labeled_vrfs_) {
    std::vector<rib::Gateway> gateways;
    if (const rib::Vrf* vrf = rib_.vrfs().find(name); vrf != nullptr && vrf->device != 0 && vrf->is_up) {
      gateways.push_back({.interface = vrf->device});
    }
    vrf_bindings_[name] = &lfib_.bind("vrf " + name, std::move(gateways));
  }
  pass_on_vrf_labels();
}

void Labeler::pass_on_vrf_labels() {
  for (const auto& [name, vrf] : rib_.vrfs().all()) {
    const auto found = vrf_bindings_.find(name);
    const bool has_label = found != vrf_bindings_.end() && found->second->is_usable && !found->second->gateways.empty();
    pipeline_.leaker().set_label(vrf.instance, has_label ? std::optional(found->second->label) : std::nullopt);
  }
}

// No swap knows its prefixes, which would take more memory than all the rest.
void Labeler::take_changes() {
  const Lfib::Changes changes = lfib_.take_changes();
  if (!changes.has_answers) {
    return;
  }
  pass_on_vrf_labels();
  for (Prefixes& prefixes : prefixes_) {
    prefixes.follower.dirty.insert_all(changes.has_losses ? prefixes.follower.kept : prefixes.waiting);
  }
}

void Labeler::visit(rib::Table& table, rib::PrefixId id) {
  Prefixes& prefixes = prefixes_[table.family()];
  const rib::NextHopId hop = retain_swap(table, id);
  if (hop == rib::no_next_hop && !prefixes.follower.kept.contains(id)) {
    return;
  }
  prefixes.swaps.resize(std::max(prefixes.swaps.size(), index_of(id) + 1));
  release_swap(std::exchange(prefixes.swaps[index_of(id)], hop));
  prefixes.follower.kept.set(id, hop != rib::no_next_hop);

  const Lfib::Binding* binding = hop != rib::no_next_hop ? swaps_.at(hop).binding : nullptr;
  const bool is_usable = binding != nullptr && binding->is_usable;
  prefixes.waiting.set(id, binding != nullptr && !is_usable);
  // The label before will do for the moment that it takes to write the next, which saves a withdrawal.
  if (const auto before = table.local_label(id);
      before && binding != nullptr && !is_usable && binding->is_pending() && lfib_.has_in_kernel(*before)) {
    return;
  }
  table.set_local_label(id, is_usable ? std::optional(binding->label) : std::nullopt);
}

rib::NextHopId Labeler::retain_swap(const rib::Table& table, rib::PrefixId id) {
  const rib::Path* best = table.best(id);
  const bool is_wanted =
      best != nullptr && prefixes_[table.family()].receivers.may_get_from(rib_.sources()[best->source]);
  const auto key = is_wanted ? rib::tunnel_of(rib_, table, id, *best) : std::nullopt;
  if (!key) {
    return rib::no_next_hop;
  }
  const rib::NextHopId hop = rib_.next_hops().intern(*key);
  if (Swap& swap = swaps_[hop]; swap.prefixes++ == 0) {
    rib_.next_hops().retain(hop);
    rib_.next_hops()[hop].has_swap = true;
    swap.binding = &bind_swap(hop);
  }
  return hop;
}

void Labeler::release_swap(rib::NextHopId hop) {
  if (const auto swap = swaps_.find(hop); swap != swaps_.end() && --swap->second.prefixes == 0) {
    lfib_.release(*swap->second.binding);
    swaps_.erase(swap);
    rib_.next_hops()[hop].has_swap = false;
    rib_.next_hops().release(hop);
  }
}

const Lfib::Binding& Labeler::bind_swap(rib::NextHopId hop) {
  const rib::NextHop& resolved = rib_.next_hops()[hop];
  const rib::NextHopKey& key = resolved.key;
  std::string use = "next hop " + key.address.to_string();
  if (key.interface != 0) {
    use += fmt::format(" {}%{}", key.link_local.value_or(key.address).to_string(), key.interface);
  }
  use += fmt::format(" label {} {}", key.labels.to_string(), key.payload == net::IpVersion::v4 ? "ipv4" : "ipv6");
  return lfib_.bind(use, resolved.forwarding.gateways);
}

}  // namespace peregrine::kernel
