#include "peregrine/kernel/installed_routes.hpp"

#include <algorithm>
#include <cerrno>
#include <utility>

namespace peregrine::kernel {

using rib::PrefixId;

namespace {

// The leftovers are sorted. A dump nearly is, so a new one belongs at or near the end.
auto place_of(auto& leftovers, const net::Prefix& prefix) {
  return std::ranges::lower_bound(leftovers, prefix, {}, &std::pair<net::Prefix, TargetId>::first);
}

}  // namespace

InstalledRoutes::InstalledRoutes(rib::Reader rib, const rib::HostView& host, rib::InstanceId instance)
    : rib_(*rib), host_(host), instance_(instance), targets_(rib, requests_) {
  for (const net::Family family : net::installed_families) {
    table(family).keep_ids(prefixes_[family].installed);
    table(family).keep_ids(prefixes_[family].unanswered);
  }
}

size_t InstalledRoutes::refused_count() const {
  size_t count = 0;
  for (const Prefixes& prefixes : prefixes_) {
    count += prefixes.refused.count();
  }
  return count;
}

bool InstalledRoutes::has_refusals() const {
  return std::ranges::any_of(prefixes_, [](const Prefixes& prefixes) { return !prefixes.refused.empty(); });
}

void InstalledRoutes::write(net::Family family, PrefixId id, TargetId wanted, Completeness completeness) {
  const TargetId written = prefixes_[family].target_of(id);
  if (wanted == written || (wanted != no_target && targets_.is_written_as(written, targets_.route(wanted)))) {
    take_accepted({family, completeness, id, wanted});
  } else {
    request({family, completeness, id, wanted});
  }
}

void InstalledRoutes::request(const Write& write) {
  Prefixes& prefixes = prefixes_[write.family];
  const net::Prefix prefix = table(write.family).prefix(write.id);
  TargetId written = prefixes.target_of(write.id);
  if (const auto leftover = place_of(leftovers_, prefix);
      written == no_target && leftover != leftovers_.end() && leftover->first == prefix) {
    written = leftover->second;  // the RIB has learned the prefix since the scan came by
  }
  writes_.push_back(write);
  targets_.retain(write.target);
  prefixes.unanswered.insert(write.id);
  const auto sequence = static_cast<uint32_t>(writes_.size());

  // Linux shows the gateways that other programs have appended to an IPv6 route as part of it (rt6_fill_node in
  // net/ipv6/route.c), and would replace them with it (fib6_add_rt2node in net/ipv6/ip6_fib.c).
  const Route& old = targets_.route(written);
  const bool may_be_shared = written != no_target && !prefix.address().is_v4() && targets_.is_adopted(written) &&
                             old.object == 0 && old.gateways.size() + old.dead_gateways.size() > 1;
  if (write.target == no_target || may_be_shared) {
    request_removal(prefix, written, sequence);
  }
  if (write.target != no_target) {
    const Verb verb = written == no_target || may_be_shared ? Verb::add : Verb::replace;
    requests_.put(verb, prefix, targets_.route(write.target), sequence);
  }
}

void InstalledRoutes::request_removal(const net::Prefix& prefix, TargetId written, uint32_t sequence) {
  const Route& route = targets_.route(written);
  if (route.dead_gateways.empty()) {
    requests_.put(Verb::remove, prefix, route, sequence);
    return;
  }
  Route whole = route;
  std::ranges::copy(route.dead_gateways, std::back_inserter(whole.gateways));
  requests_.put(Verb::remove, prefix, whole, sequence);
}

net::Buffer InstalledRoutes::take_requests() {
  targets_.collect();
  if (!requests_.empty()) {
    unanswered_.push_back(std::exchange(writes_, {}));
  }
  return requests_.take();
}

const Refusal* InstalledRoutes::take_object_refusals(const WriteResult& result) {
  const Refusal* first = nullptr;
  for (const Refusal& refusal : result.refusals) {
    if (first == nullptr && refusal.sequence == 0) {
      first = &refusal;
    }
    if (refusal.object && refusal.object->gateway) {
      requests_.try_other_form(*refusal.object->gateway);
      refused_gateways_.note_refused(net::IpVersion::v4, {*refusal.object->gateway}, refusal.reason);
      refused_gateways_.note_refused(net::IpVersion::v6, {*refusal.object->gateway}, refusal.reason);
    }
    if (refusal.object) {
      targets_.note_refused(*refusal.object);
    }
  }
  return first;
}

const Refusal* InstalledRoutes::take_answer(const WriteResult& result) {
  const Refusal* new_refusal = take_object_refusals(result);
  const std::vector<Write> writes = std::move(unanswered_.front());
  unanswered_.pop_front();
  const Refusal unknown{.reason = result.refusals.empty() ? result.error : result.refusals.front().reason};
  std::vector<const Refusal*> refusals(writes.size() + 1, result.error.empty() ? nullptr : &unknown);
  for (const Refusal& refusal : result.refusals) {
    refusals.at(refusal.sequence) = &refusal;
  }
  for (size_t index = 0; index < writes.size(); ++index) {
    const Write& write = writes[index];
    Prefixes& prefixes = prefixes_[write.family];
    prefixes.unanswered.erase(write.id);
    const Refusal* refusal = refusals[index + 1];
    if (refusal != nullptr) {
      const bool is_new_reason = take_refused(write, *refusal) && refusal != &unknown;
      if (new_refusal == nullptr && is_new_reason) {
        new_refusal = refusal;
      }
    } else {
      take_accepted(write);
    }
    if (refusal == nullptr && is_scanning_) {
      prefixes.unseen.erase(write.id);
      prefixes.rewritten.insert(write.id);
    }
    if (prefixes.postponed.contains(write.id) || (refusal == nullptr && targets_.is_outdated(write.target))) {
      prefixes.postponed.erase(write.id);
      prefixes.follower.dirty.insert(write.id);
    }
    targets_.release(write.target);
  }
  targets_.collect();
  return new_refusal;
}

void InstalledRoutes::take_accepted(const Write& write) {
  record(write.family, write.id, write.target);
  set_completeness(write.family, write.id, write.completeness);
  if (!refused_gateways_.empty() &&
      refused_gateways_.note_accepted(facts(write.family).version, targets_.route(write.target).gateways)) {
    reconsider_refused();
  }
}

// The kernel still has the route that it had before. False if it was only for an object that it had refused.
bool InstalledRoutes::take_refused(const Write& write, const Refusal& refusal) {
  const net::IpVersion version = facts(write.family).version;
  const Route& route = targets_.route(write.target);
  set_completeness(write.family, write.id, Completeness::lacks_best_path);
  const bool is_new_reason = is_gateway_error(route, refusal);
  // Its other routes in the same batch say nothing more.
  if (is_new_reason && route.gateways.size() == 1 && !refused_gateways_.contains(version, route.gateways.front())) {
    requests_.try_other_form(route.gateways.front());
  }
  if (is_new_reason) {
    refused_gateways_.note_refused(version, route.gateways, refusal.reason);
  }
  const auto is_refused = [&](const rib::Gateway& each) { return refused_gateways_.contains(version, each); };
  if (is_new_reason || std::ranges::any_of(route.gateways, is_refused)) {
    prefixes_[write.family].follower.dirty.insert(write.id);
    return is_new_reason;
  }
  // No other path would fare better. The old route may stay only if it leads the same way.
  other_reasons_[write.family] = "the kernel refused it: " + refusal.reason;
  const TargetId written = prefixes_[write.family].target_of(write.id);
  const Route& old = targets_.route(written);
  if (write.target != no_target && written != no_target &&
      (old.gateways != route.gateways || old.action != route.action || targets_.is_outdated(write.target))) {
    request({write.family, Completeness::lacks_best_path, write.id, no_target});
  }
  return true;
}

// With objects, the kernel evaluates a gateway when its object is made. The errors are those of fib_check_nh in
// net/ipv4/fib_semantics.c and of fib6_nh_init in net/ipv6/route.c.
bool InstalledRoutes::is_gateway_error(const Route& route, const Refusal& refusal) const {
  constexpr std::array errors{EINVAL, ENETUNREACH, EHOSTUNREACH, ENETDOWN, ENODEV, EACCES};
  const bool has_source = route.preferred_source.is_unspecified() || host_.is_own(route.preferred_source, 0);
  return route.object == 0 && !route.gateways.empty() && has_source && std::ranges::count(errors, refusal.error) > 0;
}

void InstalledRoutes::record(net::Family family, PrefixId id, TargetId target) {
  Prefixes& prefixes = prefixes_[family];
  if (target != no_target) {
    targets_.retain(target);
    ++count_;
  }
  if (prefixes.installed.contains(id)) {
    targets_.release(prefixes.target_of(id));
    --count_;
  }
  if (target == no_target) {
    prefixes.installed.erase(id);
    return;
  }
  if (prefixes.targets.size() <= index_of(id)) {
    prefixes.targets.resize(index_of(id) + 1);
  }
  prefixes.targets[index_of(id)] = target;
  prefixes.installed.insert(id);
}

void InstalledRoutes::set_completeness(net::Family family, PrefixId id, Completeness completeness) {
  Prefixes& prefixes = prefixes_[family];
  prefixes.refused.erase(id);
  prefixes.displaced.erase(id);
  if (completeness != Completeness::whole) {
    prefixes.refused.insert(id);
  }
  if (completeness == Completeness::lacks_best_path) {
    prefixes.displaced.insert(id);
  }
}

void InstalledRoutes::retry() {
  if (has_refusals()) {
    refused_gateways_.retry();
    reconsider_refused();
  } else {
    refused_gateways_ = {};
  }
}

void InstalledRoutes::reconsider_refused() {
  for (Prefixes& prefixes : prefixes_) {
    prefixes.follower.deferred.insert_all(prefixes.refused);
  }
}

bool InstalledRoutes::has_sweep() const {
  return targets_.has_outdated() ||
         std::ranges::any_of(prefixes_, [](const Prefixes& prefixes) { return prefixes.sweep_left > 0; });
}

// The cursor goes round, so that next hops that keep moving cannot starve the end of the table.
void InstalledRoutes::sweep_outdated() {
  constexpr size_t ids_per_step = 16384;
  const bool begins = targets_.take_outdated();
  for (Prefixes& prefixes : prefixes_) {
    if (begins) {
      prefixes.sweep_left = prefixes.sweep_limit = prefixes.targets.size();
    }
    for (size_t count = 0; count < ids_per_step && prefixes.sweep_left > 0; ++count, --prefixes.sweep_left) {
      prefixes.sweep_cursor = (prefixes.sweep_cursor + 1) % prefixes.sweep_limit;
      if (const auto id = static_cast<PrefixId>(prefixes.sweep_cursor); targets_.is_outdated(prefixes.target_of(id))) {
        prefixes.follower.dirty.insert(id);
      }
    }
  }
}

void InstalledRoutes::remove_leftovers() {
  constexpr size_t leftovers_per_step = 1024;
  for (size_t count = 0; count < leftovers_per_step && !leftovers_.empty(); ++count, leftovers_.pop_front()) {
    const auto& [prefix, target] = leftovers_.front();
    const net::Family family = unicast_family(prefix.version());
    const auto id = table(family).find(prefix);
    if (!id || (!prefixes_[family].installed.contains(*id) && !prefixes_[family].unanswered.contains(*id))) {
      request_removal(prefix, target, 0);
    }
    targets_.release(target);
  }
  if (leftovers_.empty()) {
    targets_.remove_leftover_objects();
  }
}

void InstalledRoutes::begin_scan() {
  is_scanning_ = true;
  for (const auto& [prefix, target] : std::exchange(leftovers_, {})) {
    targets_.release(target);
  }
  for (Prefixes& prefixes : prefixes_) {
    prefixes.unseen = prefixes.installed;
  }
}

void InstalledRoutes::take_dumped(const PrefixRoute& found) {
  const net::Family family = unicast_family(found.prefix.version());
  Prefixes& prefixes = prefixes_[family];
  const auto id = table(family).find(found.prefix);
  const TargetId written = id ? prefixes.target_of(*id) : no_target;
  if (!id || (table(family).paths(*id).empty() && written == no_target)) {
    const TargetId target = targets_.adopt(found.route);
    targets_.retain(target);
    leftovers_.emplace(place_of(leftovers_, found.prefix), found.prefix, target);
    return;
  }
  if (prefixes.rewritten.contains(*id)) {
    return;  // this may be older: a dump is filled a datagram ahead (netlink_recvmsg in net/netlink/af_netlink.c)
  }
  prefixes.unseen.erase(*id);
  if (!targets_.is_written_as(written, found.route)) {
    record(family, *id, targets_.adopt(found.route));
    prefixes.follower.dirty.insert(*id);
  } else if (prefixes.displaced.contains(*id)) {
    prefixes.follower.dirty.insert(*id);  // what another program did to it may have been undone
  }
}

bool InstalledRoutes::finish_scan(net::FamilySet whole, const DumpGaps& gaps) {
  is_scanning_ = false;
  bool is_sure = true;
  for (const net::Family family : net::installed_families) {
    const rib::PrefixBitmap unseen = std::exchange(prefixes_[family].unseen, {});
    prefixes_[family].rewritten.clear();
    if (!whole.contains(family)) {
      continue;
    }
    rib::for_each_id(unseen, [&](PrefixId id) {
      if (gaps.may_contain(table(family).prefix(id))) {
        is_sure = false;
      } else {
        record(family, id, no_target);
        prefixes_[family].follower.dirty.insert(id);
      }
    });
  }
  return is_sure;
}

void InstalledRoutes::note_lost(const net::Prefix& prefix) {
  const net::Family family = unicast_family(prefix.version());
  if (const auto id = table(family).find(prefix); id && prefixes_[family].installed.contains(*id)) {
    set_completeness(family, *id, Completeness::lacks_best_path);
    other_reasons_[family] = "another program has removed or changed it";
  }
}

}  // namespace peregrine::kernel
