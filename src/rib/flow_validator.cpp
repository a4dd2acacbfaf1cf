#include "peregrine/rib/flow_validator.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "peregrine/net/flow_rule.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/wire/as_path.hpp"

namespace peregrine::rib {
namespace {

constexpr size_t validation_work_per_step = 2048;
// In visits of unicast routes, since it probes for each length of prefix.
constexpr size_t work_of_a_rule = 4;

// Zero if the route is from our own AS or confederation.
net::Asn first_as_in(net::Bytes received) {
  return wire::first_as(attribute_value(received, wire::AttributeCode::as_path));
}

// RFC 9117 4.1 b.2.
bool is_from_local_domain(const SourceIdentity& source, net::Bytes received) {
  return source.kind == SourceKind::internal &&
         wire::path_length(attribute_value(received, wire::AttributeCode::as_path)) == 0;
}

// RFC 8955 6. A link-local address comes with its link.
std::pair<net::Address, std::string_view> originator_of(const SourceIdentity& source, net::Bytes received) {
  const auto identifier = find_attribute(received, wire::AttributeCode::originator_id);
  if (identifier && source.kind == SourceKind::internal) {
    return {net::Address::v4(net::Reader(*identifier).u32()), {}};
  }
  return {source.address, source.address.is_v6_link_local() ? std::string_view(source.link) : std::string_view()};
}

}  // namespace

FlowValidator::FlowValidator(Rib& rib, net::Family rules)
    : rib_(rib), rules_(rib.table(rules)), unicast_(rib.table(unicast_family(facts(rules).version))) {
  rule_changes_.follow(rib, rules, Follower::Interest::all_paths);
  route_changes_.follow(rib, unicast_.id(), Follower::Interest::best_paths);
}

Rejection FlowValidator::validate(PrefixId rule, const SourceIdentity& source, net::Bytes received) {
  ++rules_validated_;
  if (is_from_local_domain(source, received)) {
    return Rejection::none;
  }
  const auto prefix = net::flow_destination(rules_.key(rule), rules_.facts().version);
  if (!prefix) {
    return Rejection::flow_without_destination;
  }
  // We would pass it on as it is, and others may end their sessions over it.
  if (net::sends_skipped_bits(rules_.key(rule), rules_.facts().version)) {
    return Rejection::flow_with_skipped_bits;
  }
  Destination& destination = follow(*prefix, rule);
  const auto match = best_match(*prefix);
  destination.match_length = match ? unicast_.prefix(*match).length() : 0;
  if (!match) {
    return Rejection::flow_without_route;
  }
  route_changes_.kept.insert(*match);  // so that its loss is still seen under its prefix
  if (const Rejection rejection = compare_with_match(source, received, *match); rejection != Rejection::none) {
    return rejection;
  }
  if (is_ordering_ && !prefix->is_one_host()) {
    return Rejection::flow_not_validated_yet;
  }
  const auto& within = destination.more_specifics;
  const bool has_foreign = within.size() > within.count(neighboring_as(*unicast_.best(*match)));
  return has_foreign ? Rejection::flow_foreign_more_specific : Rejection::none;
}

FlowValidator::Verdict FlowValidator::explain(net::Bytes key, const SourceIdentity& source, net::Bytes received) const {
  if (is_from_local_domain(source, received)) {
    return {};
  }
  const auto prefix = net::flow_destination(key, rules_.facts().version);
  if (prefix && net::sends_skipped_bits(key, rules_.facts().version)) {
    return {Rejection::flow_with_skipped_bits};
  }
  const auto match = prefix ? best_match(*prefix) : std::nullopt;
  if (!prefix || !match) {
    return {prefix ? Rejection::flow_without_route : Rejection::flow_without_destination};
  }
  if (const Rejection rejection = compare_with_match(source, received, *match); rejection != Rejection::none) {
    return {rejection, unicast_.prefix(*match)};
  }
  Verdict verdict;
  if (ordered_) {
    ordered_->for_each_within(*prefix, [&, asn = neighboring_as(*unicast_.best(*match))](OrderedPrefixes::Entry entry) {
      if (entry.asn != asn) {
        verdict = {Rejection::flow_foreign_more_specific, unicast_.prefix(entry.id)};
      }
      return entry.asn == asn;
    });
  }
  return verdict;
}

FlowValidator::Destination& FlowValidator::follow(const net::Prefix& prefix, PrefixId rule) {
  const auto [entry, is_new] = destinations_.try_emplace(prefix);
  Destination& destination = entry->second;
  destination.rules.insert(rule);
  rule_changes_.kept.insert(rule);
  destinations_by_length_[prefix.length()] += is_new ? 1 : 0;
  if (is_new && ordered_) {
    ordered_->for_each_within(prefix, [&](OrderedPrefixes::Entry each) {
      ++destination.more_specifics[each.asn];
      return true;
    });
  } else if (is_new && !prefix.is_one_host()) {
    ordered_.emplace(unicast_);
    is_ordering_ = true;
    route_changes_.dirty.fill(unicast_.id_limit());
    route_changes_.restart_pass();
  }
  return destination;
}

void FlowValidator::forget(PrefixId rule) {
  if (!rule_changes_.kept.contains(rule)) {
    return;
  }
  rule_changes_.kept.erase(rule);
  const auto entry = destinations_.find(rules_.prefix(rule));
  entry->second.rules.erase(rule);
  if (entry->second.rules.empty()) {
    --destinations_by_length_[entry->first.length()];
    destinations_.erase(entry);
  }
}

std::optional<PrefixId> FlowValidator::best_match(const net::Prefix& destination) const {
  for (unsigned length = destination.length() + 1; length-- > 0;) {
    if (const auto id = unicast_.find(net::Prefix(destination.address(), length));
        id && unicast_.best(*id) != nullptr) {
      return id;
    }
  }
  return std::nullopt;
}

// RFC 9117 4.1 b.1 and 4.2.
Rejection FlowValidator::compare_with_match(const SourceIdentity& source, net::Bytes received, PrefixId match) const {
  const Path& route = *unicast_.best(match);
  const Source& sender = rib_.sources()[route.source];
  if (sender.is_local() || originator_of(source, received) !=
                               originator_of(sender, rib_.attributes().as_received(route.attributes).bytes())) {
    return Rejection::flow_other_originator;
  }
  const bool has_other_as = source.kind == SourceKind::external && first_as_in(received) != neighboring_as(route);
  return has_other_as ? Rejection::flow_other_first_as : Rejection::none;
}

// As it came, since import may prepend. A route of our own has none, whatever path it was given.
net::Asn FlowValidator::neighboring_as(const Path& path) const {
  return rib_.sources()[path.source].is_local() ? 0
                                                : first_as_in(rib_.attributes().as_received(path.attributes).bytes());
}

bool FlowValidator::step() {
  const bool has_routes = route_changes_.poll() || is_ordering_;
  if (has_routes && route_changes_.step(validation_work_per_step, [this](PrefixId id) { return visit_route(id); }) &&
      std::exchange(is_ordering_, false)) {
    rule_changes_.dirty.insert_all(rule_changes_.kept);
  }
  const bool has_rules = rule_changes_.poll();
  if (has_rules) {
    rule_changes_.step(validation_work_per_step, [this](PrefixId id) { return visit_rule(id); });
  }
  return has_routes || has_rules;
}

// These return their work.
size_t FlowValidator::visit_route(PrefixId id) {
  const Path* best = unicast_.best(id);
  if (best == nullptr && !route_changes_.kept.contains(id)) {
    return 1;  // no verdict rests on it
  }
  const net::Prefix prefix = unicast_.prefix(id);
  size_t work = 1;
  for (auto entry = destinations_.lower_bound(prefix); entry != destinations_.end() && prefix.contains(entry->first);
       ++entry) {
    work += entry->second.match_length <= prefix.length() ? mark_rules(entry->second) : 1;
  }
  if (ordered_) {
    const auto asn = best != nullptr ? std::optional(neighboring_as(*best)) : std::nullopt;
    if (const auto before = ordered_->set(id, asn); before != asn) {
      work += count_more_specific(prefix, before, asn);
    }
  }
  if (ordered_ || best == nullptr) {
    route_changes_.kept.set(id, best != nullptr);
  }
  return work;
}

size_t FlowValidator::count_more_specific(const net::Prefix& prefix, std::optional<net::Asn> before,
                                          std::optional<net::Asn> after) {
  size_t work = 0;
  for (unsigned length = 0; length < prefix.length(); ++length) {
    const auto entry = destinations_by_length_[length] > 0 ? destinations_.find(net::Prefix(prefix.address(), length))
                                                           : destinations_.end();
    if (entry == destinations_.end()) {
      continue;
    }
    auto& counts = entry->second.more_specifics;
    const bool gains_as = after && ++counts[*after] == 1;
    const bool loses_as = before && --counts[*before] == 0;
    if (loses_as) {
      counts.erase(*before);
    }
    work += gains_as || loses_as ? mark_rules(entry->second) : 1;
  }
  return work;
}

size_t FlowValidator::mark_rules(const Destination& destination) {
  for (const PrefixId rule : destination.rules) {
    rule_changes_.dirty.insert(rule);
  }
  return destination.rules.size();
}

size_t FlowValidator::visit_rule(PrefixId id) {
  std::vector<Path> outdated;
  size_t validated = 0;
  for (const Path& path : rules_.paths(id)) {
    const Source& source = rib_.sources()[path.source];
    if (!source.retired && source.adj_rib_in->rules().validates_flowspec &&
        (path.is_eligible() || is_infeasible_flow(path.rejection))) {
      ++validated;
      if (validate(id, source, rib_.attributes().as_received(path.attributes).bytes()) != path.rejection) {
        outdated.push_back(path);
      }
    }
  }
  if (validated == 0) {
    forget(id);
  }
  size_t work = 1 + (validated * work_of_a_rule);
  for (const Path& path : outdated) {
    AdjRibIn& routes = rib_.sources().adj_rib_in(path.source);
    policy::Item item{rules_.prefix(id), static_cast<uint32_t>(id), path.path_id()};
    routes.import(rules_.family(), rib_.attributes().received(path.attributes), {&item, 1});
    work += work_of_a_rule + routes.rules().policy.weight();
  }
  return work;
}

}  // namespace peregrine::rib
