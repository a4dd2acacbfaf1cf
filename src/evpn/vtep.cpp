#include "peregrine/evpn/vtep.hpp"

#include <cerrno>
#include <system_error>

#include <spdlog/spdlog.h>

namespace peregrine::evpn {
namespace {

using namespace std::chrono_literals;

constexpr net::Duration tick = 500ms;

}  // namespace

Vtep::Vtep(transport::Loop& loop, advertise::Pipeline& pipeline, const session::Speaker& speaker,
           const net::Interfaces& interfaces, state::StateFile& state)
    : loop_(loop),
      pipeline_(pipeline),
      speaker_(speaker),
      interfaces_(interfaces),
      host_(loop, *this),
      surroundings_{host_, interfaces, state, pipeline.leaker(), OwnRoutes(pipeline.rib())},
      importer_(pipeline.rib(), rules_, vnis_, surroundings_, mac_vrfs_),
      memberships_(pipeline.rib(), OwnRoutes::identity()),
      task_(loop, transport::Lane::work, [this] { return step(); }),
      timer_(loop, [this] { on_timer(); }),
      links_timer_(loop, [this] { task_.wake(); }) {
  pipeline_.await(this, [this] { return host_.is_open() && host_.error().empty() && !is_converged(); });
  pipeline_.rib().next_hops().set_vxlan_watcher(std::bind_front(&Vtep::note_router, this));
}

Vtep::~Vtep() {
  pipeline_.rib().next_hops().set_vxlan_watcher(nullptr);
  pipeline_.stop_awaiting(this);
}

void Vtep::restore() {
  surroundings_.left = restore_vnis(surroundings_.state);
}

void Vtep::configure(const config::Config& config) {
  const Rules before = std::exchange(rules_, Rules::of(config));
  surroundings_.duplicates = rules_.evpn.duplicates;
  if (!std::exchange(is_configured_, true)) {
    restarts_gracefully_ = pipeline_.is_deferring() && config.restarts_gracefully();
    surroundings_.keeps_leftovers = rules_.is_vtep && (restarts_gracefully_ || !surroundings_.left.empty());
    leftovers_deadline_ = net::Clock::now() + config.router.selection_deferral_time;
  }
  if (rules_.is_vtep || !surroundings_.left.empty()) {
    host_.open();
  }
  if (before.is_vtep != rules_.is_vtep || before.evpn.target_asn != rules_.evpn.target_asn ||
      (rules_.is_vtep && before.vrfs.empty() != rules_.vrfs.empty())) {
    importer_.restart();
  }
  if (before.evpn.duplicates && !rules_.evpn.duplicates) {
    clear_duplicates(std::nullopt, std::nullopt);
  }
  pass_on_tunnel_ends();
  has_new_links_ = host_.is_open();
  links_rest_until_ = {};
  task_.wake();
}

void Vtep::wake() {
  if (host_.is_open() || mac_vrfs_.has_work()) {
    task_.wake();
  }
}

void Vtep::remove_all(std::function<void()> done) {
  if (!host_.is_open() || !host_.error().empty()) {
    done();
    return;
  }
  on_left_ = std::move(done);
  rules_ = {};
  has_new_links_ = true;
  links_rest_until_ = {};
  task_.wake();
}

size_t Vtep::clear_duplicates(std::optional<net::Vni> vni,
                              const std::optional<std::variant<net::MacAddress, net::Address>>& only) {
  size_t cleared = 0;
  for (const auto& [key, mac_vrf] : mac_vrfs_.all()) {
    if (vni.value_or(key.first) == key.first &&
        mac_vrf.mac_counts().duplicate + mac_vrf.address_counts().duplicate > 0) {
      cleared += mac_vrfs_.change(key).clear_duplicates(only);
    }
  }
  task_.wake();
  return cleared;
}

void Vtep::on_links() {
  has_new_links_ = true;
}

void Vtep::on_entry(const Tables::Change& change) {
  mac_vrfs_.note(change);
}

void Vtep::on_scan() {
  has_new_links_ = true;
  links_rest_until_ = {};
  mac_vrfs_.change_each([](MacVrf& each) { each.mark_all(); });
}

// If another's entry has come first, or a device has gone, a notification is on its way.
void Vtep::on_refusal(const kernel::Refusal& refusal) {
  const MacVrfs::Key key = MacVrfs::key_of_refusal(refusal);
  if (refusal.error == EEXIST || refusal.error == ENODEV || mac_vrf(key.first) == nullptr) {
    return;
  }
  ++refusals_;
  if (refused_.emplace(key, fmt::format("cannot {}: {}", refusal.attempt, refusal.reason)).second) {
    surroundings_.warn(key.first, refused_.at(key));
  }
  if (const net::Time now = net::Clock::now(); retry_at_ <= now) {
    retry_delay_ = std::clamp<net::Duration>(now - retry_at_ < 1min ? 2 * retry_delay_ : 0s, tick, 1min);
    retry_at_ = now + retry_delay_;
  }
  timer_.expire_by(retry_at_);
}

bool Vtep::has_work() {
  return importer_.has_work() || mac_vrfs_.has_work() || surroundings_.segments.has_changed();
}

bool Vtep::is_converged() {
  return !host_.is_open() || (host_.catch_up() && !has_new_links_ && !has_work());
}

// RFC 4724 4.1: while selection is deferred, the kernel stays as it is.
bool Vtep::step() {
  if (is_frozen_ || (host_.is_open() && !host_.catch_up())) {
    return false;
  }
  if (has_new_links_ && net::Clock::now() >= links_rest_until_) {
    follow_devices();
  } else if (has_new_links_) {
    links_timer_.expire_by(links_rest_until_);
  }
  send_requests();
  if (!host_.is_idle()) {
    return false;
  }
  if (on_left_) {
    is_frozen_ = true;
    std::exchange(on_left_, nullptr)();
    return false;
  }
  if (restarts_gracefully_ && !pipeline_.is_deferring()) {
    drop_leftovers();
  }
  importer_.step();
  if (pipeline_.is_deferring() && !pipeline_.is_catching_up()) {
    return importer_.has_work();
  }
  mac_vrfs_.step();
  send_requests();
  if (mac_vrfs_.has_timers() || surroundings_.keeps_leftovers) {
    timer_.expire_by(net::Clock::now() + tick);
  }
  if (has_work()) {
    return true;
  }
  if (pipeline_.is_held()) {
    return false;  // a successor waits until all is quiet
  }
  if (pipeline_.is_deferring()) {
    pipeline_.rib().wake();  // End-of-RIB has waited for this
  } else if (!rules_.is_vtep && !has_new_links_ && host_.is_idle()) {
    host_.close();
  }
  return false;
}

void Vtep::send_requests() {
  if (!pipeline_.is_held()) {
    host_.send_requests();
  }
}

bool Vtep::is_reading() {
  return host_.is_open() && host_.error().empty() && (!host_.catch_up() || has_new_links_ || importer_.has_work());
}

// It takes at most a fifth of the time, however restless the links are.
void Vtep::follow_devices() {
  const net::Time began = net::Clock::now();
  has_new_links_ = false;
  const std::map<net::Vni, Devices> found = find_devices(host_.links());
  apply(settings_of_vnis(rules_, found, vnis_));
  remove_unserved(found);
  pass_on_tunnel_ends();
  ask_for_targets();
  start_snooping();
  const net::Time now = net::Clock::now();
  links_rest_until_ = now + 4 * (now - began);
}

// First all that have gone, since a VNI that changes its layer keeps its place in the state file.
void Vtep::apply(Vnis vnis) {
  const Vnis before = std::exchange(vnis_, std::move(vnis));
  std::set<net::Vni> changed;
  for (const auto& [vni, old] : before) {
    const VniSettings* now = find_in(vnis_, vni);
    const bool has_gone = now == nullptr || !now->is_up() || now->is_routed != old.is_routed;
    if (old.is_up() && (has_gone || *now != old)) {
      mac_vrfs_.change({vni, old.is_routed}).prepare_for(has_gone ? nullptr : now);
    }
    if (has_gone) {
      changed.insert(vni);
      refused_.erase({vni, old.is_routed});
      if (old.is_up()) {
        mac_vrfs_.change({vni, old.is_routed}).configure(nullptr);
      }
    }
  }
  for (const auto& [vni, now] : vnis_) {
    const VniSettings* old = find_in(before, vni);
    if (old != nullptr && *old == now) {
      changed.erase(vni);
      continue;
    }
    changed.insert(vni);
    log_change(vni, old, now);
    if (now.is_up()) {
      mac_vrfs_.change({vni, now.is_routed}).configure(&now);
    }
  }
  mac_vrfs_.follow(vnis_);
  importer_.review(changed);
}

void Vtep::log_change(net::Vni vni, const VniSettings* before, const VniSettings& now) {
  if (before != nullptr && before->devices.problem == now.devices.problem &&
      before->devices.warnings == now.devices.warnings) {
    return;
  }
  if (!now.is_up()) {
    surroundings_.warn(vni, "down: " + now.devices.problem);
    return;
  }
  spdlog::debug("VNI {}: up, with the VTEP address {}", vni, now.devices.vtep.to_string());
  for (const std::string& warning : warnings_of(vni)) {
    surroundings_.warn(vni, warning);
  }
}

// Those that the daemon before this one had, and that are not served now.
void Vtep::remove_unserved(const std::map<net::Vni, Devices>& found) {
  for (const auto& [vni, vteps] : LeftVnis(surroundings_.left)) {
    const Devices* devices = find_in(found, vni);
    Installer installer(vni, 0, host_, surroundings_.state, surroundings_.left);
    installer.set_devices(devices != nullptr ? *devices : Devices{.vxlan = UINT32_MAX});
    installer.set_devices({});
  }
}

void Vtep::pass_on_tunnel_ends() {
  std::map<net::Vni, rib::TunnelEnd> ends;
  for (const auto& [name, vrf] : rules_.vrfs) {
    std::optional<rib::TunnelEnd> end;
    if (const VniSettings* settings = find_in(vnis_, vrf->vni);
        settings != nullptr && settings->is_up() && settings->is_routed && settings->vrf == name) {
      end = ends[vrf->vni] = {settings->devices.svi, settings->devices.vtep, settings->devices.svi_mac};
    }
    pipeline_.leaker().set_tunnel_end(pipeline_.rib().vrfs().instance_of(name), end);
  }
  pipeline_.resolver().set_tunnel_ends(std::move(ends));
}

// RFC 4684 cannot ask for a number in any AS. So where the other VTEPs may derive other targets, we ask for all.
void Vtep::ask_for_targets() {
  std::set<net::RtMembership> wanted;
  for (const auto& [vni, settings] : vnis_) {
    if (settings.derives_import_target && rules_.has_external_rt_constraint && !rules_.evpn.target_asn) {
      wanted.insert(net::RtMembership());
    } else if (rules_.has_rt_constraint && !settings.is_routed && settings.is_up()) {
      for (const net::RouteTarget target : settings.import_targets) {
        wanted.insert({rules_.local_asn, net::TargetPrefix(target.value)});
      }
    }
  }
  memberships_.set(std::move(wanted));
}

void Vtep::start_snooping() {
  if (std::ranges::all_of(vnis_, [](const auto& each) { return each.second.is_routed; })) {
    snooper_.reset();
    snooper_error_.clear();
  } else if (!snooper_ && snooper_error_.empty()) {
    try {
      snooper_.emplace(loop_, [this](uint32_t interface, const Announcement& heard) {
        mac_vrfs_.note_announcement(interface, heard.address, heard.mac);
        task_.wake();
      });
    } catch (const std::system_error& error) {
      snooper_error_ = fmt::format("{}; an address that moves here under another MAC will go unnoticed", error.what());
      spdlog::warn("EVPN: {}", snooper_error_);
    }
  }
}

// RFC 9135 5.2: a route's gateway is the VTEP, which has the router's MAC. Those entries last as long as its next hop.
void Vtep::note_router(const rib::NextHopKey& hop, rib::NextHopId id, bool is_used) {
  const Claim claim{.vtep = hop.address};
  MacVrf& mac_vrf = mac_vrfs_.change({hop.vni, true});
  mac_vrf.count(hop.router_mac, claim, is_used);
  mac_vrf.count(hop.gateway(), {.claim = claim, .mac = hop.router_mac, .id = static_cast<uint32_t>(id)}, is_used);
  task_.wake();
}

// Not every neighbor sends End-of-RIB.
bool Vtep::has_heard_from_all() const {
  constexpr net::Duration longest_first_update = 5s;
  size_t count = 0;
  for (const auto& [name, neighbor] : speaker_.neighbors()) {
    if (!neighbor.peering().admin().is_enabled() || !neighbor.config().families.contains(net::Family::evpn)) {
      continue;
    }
    const session::Session* session = neighbor.session();
    if (session == nullptr || (!session->has_end_of_rib(net::Family::evpn) &&
                               net::Clock::now() < neighbor.peering().last_change() + longest_first_update)) {
      return false;
    }
    ++count;
  }
  return count > 0;
}

void Vtep::drop_leftovers() {
  if (std::exchange(surroundings_.keeps_leftovers, false)) {
    mac_vrfs_.change_each([](MacVrf& each) { each.mark_all(); });
  }
}

void Vtep::on_timer() {
  const net::Time now = net::Clock::now();
  mac_vrfs_.run_timers();
  if (surroundings_.keeps_leftovers && !restarts_gracefully_ && !pipeline_.is_held()) {
    // The last routes have a tick to get here.
    const bool had_heard = std::exchange(had_heard_from_all_, has_heard_from_all());
    if ((had_heard && !importer_.has_work()) || now >= leftovers_deadline_) {
      drop_leftovers();
    }
  }
  if (now >= retry_at_) {
    for (const auto& [key, reason] : std::exchange(refused_, {})) {
      mac_vrfs_.change(key).mark_all();
    }
  } else {
    timer_.expire_by(retry_at_);
  }
  task_.wake();
}

const MacVrf* Vtep::mac_vrf(net::Vni vni) const {
  const VniSettings* settings = find_in(vnis_, vni);
  return settings != nullptr && settings->is_up() ? mac_vrfs_.find({vni, settings->is_routed}) : nullptr;
}

Vtep::Totals Vtep::totals() const {
  const auto add = [](MacVrf::Counts& sum, const MacVrf::Counts& counts) {
    sum = {sum.local + counts.local, sum.remote + counts.remote, sum.duplicate + counts.duplicate};
  };
  Totals totals;
  for (const auto& [vni, settings] : vnis_) {
    totals.vnis_up += settings.is_up() ? 1 : 0;
    if (const MacVrf* each = settings.is_routed ? nullptr : mac_vrf(vni)) {
      add(totals.macs, each->mac_counts());
      add(totals.addresses, each->address_counts());
    }
  }
  return totals;
}

std::vector<std::string> Vtep::consequences_of(const config::Config& next) const {
  return evpn::consequences_of(vnis_, settings_of_vnis(Rules::of(next), find_devices(host_.links()), vnis_));
}

}  // namespace peregrine::evpn
