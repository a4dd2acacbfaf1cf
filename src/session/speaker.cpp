#include "peregrine/session/speaker.hpp"

#include <set>

#include <spdlog/spdlog.h>

#include "peregrine/config/added_neighbors.hpp"
#include "peregrine/config/vrf.hpp"
#include "peregrine/transport/tcp_ao.hpp"

namespace peregrine::session {
namespace {

config::Neighbor member_of(config::Neighbor range, const config::NeighborName& name) {
  range.address = name.address;
  range.interface = name.interface;
  return range;
}

// The narrowest.
const config::Neighbor* range_of(const std::vector<config::Neighbor>& ranges, const config::NeighborName& name) {
  const auto rank = [](const config::Neighbor& range) {
    return std::pair(range.remote().length(), !range.interface.empty());
  };
  const config::Neighbor* best = nullptr;
  for (const config::Neighbor& range : ranges) {
    const bool holds_it = range.vrf == name.vrf && range.remote().contains(name.address) &&
                          (range.interface.empty() || range.interface == name.interface);
    best = holds_it && (best == nullptr || rank(range) > rank(*best)) ? &range : best;
  }
  return best != nullptr && best->enabled ? best : nullptr;
}

// By its address, or as the unnumbered neighbor of its interface.
bool is_among(const std::map<config::NeighborName, Neighbor>& neighbors, const config::NeighborName& caller) {
  return neighbors.contains(caller) ||
         (!caller.interface.empty() && neighbors.contains({{net::IpVersion::v6}, caller.interface, caller.vrf}));
}

// The listeners would not notice for all: there may be none, and those of a VRF only log their errors.
void require_kernel_support(const config::Config& config) {
  std::set<net::AoAlgorithm> checked;
  for (const auto* list : {&config.neighbors, &config.ranges}) {
    for (const config::Neighbor& neighbor : *list) {
      try {
        for (const net::AoKey& key : neighbor.ao_keys) {
          if (checked.insert(key.algorithm).second) {
            transport::require_tcp_ao(key.algorithm);
          }
        }
      } catch (const std::system_error& error) {
        throw std::runtime_error(fmt::format("neighbor {} has 'tcp-ao', but {}",
                                             neighbor.range ? neighbor.range->to_string() : neighbor.title(),
                                             error.what()));
      }
    }
  }
}

}  // namespace

Speaker::Speaker(transport::Loop& loop, transport::Closer& closer, Routing& routing, const net::Interfaces& interfaces,
                 state::StateFile& state_file, std::function<void()> catch_up_with_host)
    : bfd_(loop),
      reviewer_(loop, transport::Lane::work, [this] { return review(); }),
      deferral_(loop, routing, [this] { reviewer_.wake(); }),
      context_{{routing.pipeline(), routing.queue()},
               loop,
               closer,
               bfd_,
               interfaces,
               std::move(catch_up_with_host),
               [this](const config::Neighbor& neighbor) { note_change(neighbor); },
               [this](const config::Neighbor& neighbor) { update_session_soon(neighbor.key()); }},
      overrides_(state_file),
      listeners_(loop, [this](transport::Descriptor socket) { on_connection(std::move(socket)); }),
      vrf_listeners_(loop, routing.rib().vrfs(), listeners_, std::bind_front(&Speaker::on_connection, this)),
      vrf_watch_(routing.rib().vrfs(), std::bind_front(&Speaker::on_vrf_change, this)) {}

void Speaker::listen(const config::Config& config) {
  require_kernel_support(config);
  const auto is_unnumbered = [](const config::Neighbor& each) { return each.address.is_unspecified(); };
  if (!discovery_ && std::ranges::any_of(config.neighbors, is_unnumbered)) {
    discovery_ =
        std::make_unique<Discovery>(context_.loop, context_.interfaces, std::bind_front(&Speaker::on_discovered, this));
  }
  listeners_.configure(config);
}

void Speaker::on_discovered(const std::string& interface, const net::Address& address) {
  for (auto [entry, end] = unnumbered_.equal_range(interface); entry != end; ++entry) {
    if (Neighbor* neighbor = find(entry->second)) {
      neighbor->on_discovered(address);
    }
  }
}

void Speaker::configure(const config::Config& config) {
  std::set<config::NeighborName> configured;
  std::set<std::string> unnumbered;
  unnumbered_.clear();
  for (const config::Neighbor& neighbor : config.neighbors) {
    configured.insert(neighbor.key());
    if (neighbor.address.is_unspecified()) {
      unnumbered.insert(neighbor.interface);
      unnumbered_.emplace(neighbor.interface, neighbor.key());
    }
  }
  vrf_listeners_.configure(config);
  if (unnumbered.empty()) {
    discovery_.reset();
  } else {
    discovery_->set_interfaces(unnumbered);
  }

  const bool is_start = !std::exchange(is_configured_, true);
  if (is_start) {
    overrides_.restore();
  }
  record_.move_beside(config.control.socket);
  context_.router = config.router;
  context_.suppressed = {{"", config.suppressed}};
  for (const auto& [name, vrf] : config.vrfs) {
    context_.suppressed[name] = vrf->suppressed;
  }
  context_.has_rt_constraint = has_rt_constraint(config);
  ranges_ = config.ranges;
  range_sizes_.clear();
  keys_by_name_.clear();
  deferral_.configure(config);
  for (auto entry = neighbors_.begin(); entry != neighbors_.end();) {
    auto& [name, neighbor] = *entry;
    const config::Neighbor* range = neighbor.config().range ? range_of(ranges_, name) : nullptr;
    if (!configured.contains(name) && range == nullptr) {
      neighbor.peering().admin().stop(wire::error::peer_deconfigured, net::Clock::now());
      entry = neighbors_.erase(entry);
      continue;
    }
    if (!configured.contains(name)) {
      neighbor.configure(member_of(*range, name));
      ++range_sizes_[range];
    }
    ++entry;
  }
  for (const config::Neighbor& neighbor : config.neighbors) {
    put(neighbor);
    if (!neighbor.name.empty() && neighbor.vrf.empty()) {
      keys_by_name_.emplace(neighbor.name, neighbor.key());
    }
  }
  put_remembered_members();
  if (is_start) {
    drop_unmatched_overrides(config);
  }
  context_.unknown_callers.forget_if(std::bind_front(is_among, std::cref(neighbors_)));
  if (std::ranges::any_of(neighbors_,
                          [](const auto& each) { return each.second.config().max_prefix_accepted.has_value(); })) {
    context_.pipeline.submit({[] {}, [this] { check_accepted_limits(); }});
  }
  reviewer_.wake();
}

void Speaker::check_accepted_limits() {
  for (auto& [name, neighbor] : neighbors_) {
    if (Session* session = neighbor.peering().session()) {
      session->check_accepted_limit();
    }
  }
}

Neighbor& Speaker::put(const config::Neighbor& config) {
  overrides_.follow(config);
  const auto [entry, is_new] =
      neighbors_.try_emplace(config.key(), context_, config, overrides_.state_of(config.key()));
  if (!is_new) {
    entry->second.configure(config);
  }
  return entry->second;
}

// Null unless it is in a range that has room. One that was admitted stays, though the limit has been lowered since.
Neighbor* Speaker::put_in_range(const config::NeighborName& name, bool was_admitted) {
  const config::Neighbor* range = range_of(ranges_, name);
  if (range == nullptr || (!was_admitted && range_sizes_[range] >= range->max_neighbors)) {
    return nullptr;
  }
  ++range_sizes_[range];
  return &put(member_of(*range, name));
}

// A member of a range that is awaited or has an override exists before it connects, so that commands can name it.
void Speaker::put_remembered_members() {
  std::vector<config::NeighborName> names = overrides_.names();
  if (deferral_.awaits_neighbors()) {
    names.insert(names.end(), deferral_.were_up().begin(), deferral_.were_up().end());
  }
  for (const config::NeighborName& name : names) {
    if (!neighbors_.contains(name) && !name.address.is_unspecified()) {
      put_in_range(name);
    }
  }
}

void Speaker::drop_unmatched_overrides(const config::Config& config) {
  for (const config::NeighborName& name : overrides_.names()) {
    if (!neighbors_.contains(name) && range_of(ranges_, name) == nullptr && !added_neighbors(config).contains(name)) {
      spdlog::info("{} is no longer a neighbor, so what commands had changed about it has ended", name.to_string());
      overrides_.forget(name);
    }
  }
}

void Speaker::defer_selection(const config::Config& config, std::optional<SessionRecord::Names> were_up) {
  context_.has_restarted = was_awaiting_neighbors_ = true;
  deferral_.begin(config, std::move(were_up));
}

void Speaker::note_change(const config::Neighbor& neighbor) {
  changed_.insert(neighbor.key());
  reviewer_.wake();
}

void Speaker::on_vrf_change(const rib::Vrf& vrf, rib::Vrfs::Change change) {
  if (change == rib::Vrfs::Change::device) {
    changed_vrfs_.insert(vrf.name);
    reviewer_.wake();
  }
}

void Speaker::follow_vrfs() {
  for (const std::string& vrf : std::exchange(changed_vrfs_, {})) {
    for (const auto& [name, neighbor] : neighbors_in(vrf)) {
      neighbors_.at(name).on_vrf_change();
    }
    vrf_listeners_.follow_device(vrf);
  }
}

bool Speaker::review() {
  follow_vrfs();
  deferral_.review(neighbors_);
  if (!deferral_.awaits_neighbors() && std::exchange(was_awaiting_neighbors_, false)) {
    changed_.insert(deferral_.were_up().begin(), deferral_.were_up().end());
  }
  review_changed();
  if (!deferral_.awaits_neighbors()) {
    record_.begin();
  }
  return false;
}

void Speaker::review_changed() {
  for (const config::NeighborName& name : std::exchange(changed_, {})) {
    const Neighbor* neighbor = find(name);
    record_.set(name, neighbor != nullptr && neighbor->session() != nullptr);
    if (neighbor != nullptr && neighbor->config().range && neighbor->is_unused() && !overrides_.has_any(name) &&
        !deferral_.expects(name)) {
      neighbors_.erase(name);
      --range_sizes_[range_of(ranges_, name)];
      overrides_.forget(name);
    }
  }
}

void Speaker::shut_down(bool to_restart) {
  review_changed();
  record_.end(to_restart);
  listeners_.close();
  vrf_listeners_.close();
  discovery_.reset();
  deferral_.never_end();
  for (auto& [name, neighbor] : neighbors_) {
    if (to_restart) {
      neighbor.peering().admin().leave_to_restart(net::Clock::now());
    } else {
      neighbor.peering().admin().stop(wire::error::administrative_shutdown, net::Clock::now());
    }
  }
}

void Speaker::enable(Neighbor& neighbor, state::Lifetime lifetime) {
  overrides_.set_enabled(neighbor.config(), true, {}, lifetime);
  neighbor.peering().admin().on_enabled(net::Clock::now());
}

void Speaker::disable(Neighbor& neighbor, std::string_view message, state::Lifetime lifetime) {
  overrides_.set_enabled(neighbor.config(), false, message, lifetime);
  neighbor.peering().admin().on_disabled(message, net::Clock::now());
}

void Speaker::set_draining(const Neighbor& neighbor, bool draining, state::Lifetime lifetime) {
  const bool changes = neighbor.peering().admin().is_draining() != draining;
  overrides_.set_draining(neighbor.config().key(), draining, lifetime);
  if (changes) {
    update_session_soon(neighbor.config().key());
    note_change(neighbor.config());  // only the drain may have kept it in its range
  }
}

void Speaker::update_session_soon(const config::NeighborName& name) {
  context_.pipeline.submit({[this, name] {
    if (Neighbor* neighbor = find(name)) {
      neighbor->peering().update_session();
    }
  }});
}

Neighbor* Speaker::find(const config::NeighborName& name) {
  const auto found = neighbors_.find(name);
  return found != neighbors_.end() ? &found->second : nullptr;
}

std::ranges::subrange<std::map<config::NeighborName, Neighbor>::const_iterator> Speaker::neighbors_in(
    const std::string& vrf) const {
  return {neighbors_.lower_bound({{}, {}, vrf}), neighbors_.lower_bound({{}, {}, vrf + '\0'})};
}

config::NeighborName Speaker::key_for(std::string_view text) const {
  const auto [first, end] = keys_by_name_.equal_range(net::trim(text));
  if (std::distance(first, end) > 1) {
    throw net::InvalidValue(fmt::format("{} has several sessions; give the address of one, such as {}", first->first,
                                        first->second.to_string()));
  }
  return first != end ? first->second : config::NeighborName::parse(text);
}

std::optional<config::Neighbor> Speaker::entry_in_range(const config::Config& config, const Neighbor& neighbor) {
  const config::NeighborName name = neighbor.config().key();
  const config::Neighbor* range = neighbor.config().range ? range_of(config.ranges, name) : nullptr;
  return range != nullptr ? std::optional(member_of(*range, name)) : std::nullopt;
}

// What the source of an incoming connection may be configured as, the most specific first. An interface has a name and
// any altnames.
std::vector<config::NeighborName> Speaker::names_for(const net::Endpoint& remote, const std::string& vrf) const {
  if (remote.scope != 0) {
    context_.catch_up_with_host();
  }
  const net::Interface* interface = context_.interfaces.find(remote.scope);
  if (interface == nullptr) {
    return {{remote.address, "", vrf}};
  }
  std::vector<config::NeighborName> names;
  for (const net::Address& address : {remote.address, net::Address{net::IpVersion::v6}}) {
    for (const std::string& name : interface->names) {
      names.push_back({address, name, vrf});
    }
  }
  return names;
}

// With net.ipv4.tcp_l3mdev_accept, any listener may get a connection in any VRF, even in one that is not configured.
// Empty for the default instance.
std::string Speaker::vrf_of(const transport::Descriptor& socket) const {
  const uint32_t device = transport::bound_device(socket);
  if (device == 0) {
    return {};
  }
  context_.catch_up_with_host();
  const net::Interface* interface = context_.interfaces.find(device);
  if (interface != nullptr && interface->vrf == 0) {
    return {};
  }
  const net::Interface* vrf = interface != nullptr ? context_.interfaces.find(interface->vrf) : nullptr;
  if (vrf == nullptr) {
    return fmt::format("device:{}", device);  // no VRF can be called so
  }
  const auto configured = std::ranges::find_if(
      vrf->names, [this](const std::string& name) { return context_.pipeline.rib().vrfs().find(name) != nullptr; });
  return configured != vrf->names.end() ? *configured : vrf->names.front();
}

void Speaker::on_connection(transport::Descriptor socket) {
  const auto remote = transport::remote_endpoint(socket);
  if (!remote) {
    return;
  }
  const std::vector<config::NeighborName> names = names_for(*remote, vrf_of(socket));
  const auto known = std::ranges::find_if(names, [this](const auto& each) { return neighbors_.contains(each); });
  const auto in_range = std::ranges::find_if(
      names, [&](const auto& each) { return each.address == remote->address && range_of(ranges_, each) != nullptr; });
  const config::NeighborName& name = in_range != names.end() ? *in_range : names.front();
  if (Neighbor* neighbor = known != names.end() ? find(*known) : put_in_range(name)) {
    context_.unknown_callers.forget_if([&](const config::NeighborName& caller) { return caller == name; });
    neighbor->accept(std::move(socket));
    return;
  }
  const bool is_in_range = range_of(ranges_, name) != nullptr;
  context_.unknown_callers.record(name, transport::local_endpoint(socket).value_or(net::Endpoint()).address,
                                  is_in_range ? "its range has reached max-neighbors" : "it is not a neighbor",
                                  net::Clock::now());
  if (const auto dropped = log_limit_.admit(net::Clock::now())) {
    spdlog::info("closed a connection from {}, {}{}", name.to_string(),
                 is_in_range ? "whose range has reached max-neighbors" : "which is not a neighbor", *dropped);
  }
}

}  // namespace peregrine::session
