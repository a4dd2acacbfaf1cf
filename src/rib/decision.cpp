#include "peregrine/rib/decision.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <tuple>

namespace peregrine::rib {

Reflection Reflection::of(const Source& source, const AttributeSet& set) {
  if (source.kind != SourceKind::internal || set.is_reflected == 0) {
    return {source.bgp_identifier, 0};
  }
  const auto originator = wire::find_attribute(set.bytes(), wire::AttributeCode::originator_id);
  return {originator ? net::Reader(*originator).u32() : source.bgp_identifier,
          static_cast<uint32_t>(wire::attribute_value(set.bytes(), wire::AttributeCode::cluster_list).size() / 4)};
}

// Few paths have one, so it is not for the hot path to inline.
[[gnu::noinline]] uint64_t Decision::accumulated_metric(const Path& path) const {
  const auto metric =
      wire::aigp_metric(attribute_value(attributes_[path.attributes].bytes(), wire::AttributeCode::aigp));
  const uint64_t cost = attributes_.next_hop_of(path.attributes).reachability.interior_cost();
  return metric ? std::min(wire::add_metrics(*metric, cost), no_aigp - 1) : no_aigp;
}

wire::Mobility Decision::mobility_of(const Path& path) const {
  return ranks_mobility_ ? wire::EvpnAttributes::of(attributes_[path.attributes].bytes()).mobility : wire::Mobility();
}

[[gnu::noinline]] uint64_t Decision::mobility_degree(const Path& path) const {
  const Preference preference = preference_of(path);
  const wire::Mobility mobility = mobility_of(path);
  const uint64_t flags = (preference.is_primary ? 4 : 0) | (preference.is_fresh ? 2 : 0) | (mobility.is_sticky ? 1 : 0);
  return flags << 32 | mobility.sequence;
}

Decision::TieBreak Decision::tie_break_key(const Path& path) const {
  const Source& source = sources_[path.source];
  const bool internal = source.kind == SourceKind::internal;
  const Reflection reflection = Reflection::of(source, attributes_[path.attributes]);
  return {internal,
          attributes_.next_hop_of(path.attributes).reachability.interior_cost(),
          reflection.identifier,
          reflection.cluster_count,
          source.address,
          path.path_id(),
          source.recorded,
          path.source};
}

std::optional<size_t> Decision::select(std::span<const Path> paths) {
  keep_highest_key(paths);
  if (candidates_.empty()) {
    return std::nullopt;
  }
  if (candidates_.size() == 1) {
    return candidates_.front() - paths.data();
  }
  keep_lowest_med_of_each_as();
  const Path* best = candidates_.front();
  TieBreak lowest = tie_break_key(*best);
  for (const Path* path : std::span(candidates_).subspan(1)) {
    if (const TieBreak key = tie_break_key(*path); key < lowest) {
      lowest = key;
      best = path;
    }
  }
  return best - paths.data();
}

std::span<const Path* const> Decision::equal_cost(std::span<const Path> paths) {
  keep_highest_key(paths);
  if (candidates_.size() > 1) {
    keep_lowest_med_of_each_as();
    std::ranges::sort(candidates_, {}, [this](const Path* path) { return tie_break_key(*path); });
    const TieBreak best = tie_break_key(*candidates_.front());
    std::erase_if(candidates_, [&](const Path* path) { return !tie_break_key(*path).has_same_cost(best); });
  }
  return candidates_;
}

void Decision::rank(std::span<const Path> paths, std::vector<RankedPath>& into) {
  if (paths.size() == 1 && paths.front().is_eligible()) {
    into.push_back({paths.front(), 0, true});
    return;
  }
  ranked_candidates_.clear();
  for (const Path& path : paths) {
    if (path.is_eligible()) {
      const AttributeSet& set = attributes_[path.attributes];
      ranked_candidates_.push_back({&path, preference_key(path), set.first_as, set.med, tie_break_key(path)});
    }
  }
  order_.resize(ranked_candidates_.size());
  std::ranges::transform(ranked_candidates_, order_.begin(), [](Candidate& each) { return &each; });
  std::ranges::sort(order_, [](const Candidate* first, const Candidate* second) {
    return first->preference_key != second->preference_key ? first->preference_key > second->preference_key
                                                           : first->tie_break < second->tie_break;
  });
  for (auto first = order_.begin(); first != order_.end();) {
    const auto end = std::find_if(first, order_.end(),
                                  [&](const auto* each) { return each->preference_key != (*first)->preference_key; });
    if (std::any_of(first, end, [&](const Candidate* each) { return each->med != (*first)->med; })) {
      order_by_med({first, end});
    }
    first = end;
  }

  const auto is_as_good = [](const Candidate& each, const Candidate& best) {
    return each.preference_key == best.preference_key && each.has_lowest_med == best.has_lowest_med &&
           each.tie_break.has_same_cost(best.tie_break);
  };
  for (size_t place = 0; place < order_.size(); ++place) {
    into.push_back({*order_[place]->path, static_cast<uint16_t>(std::min<size_t>(place, RankedPath::unranked - 1)),
                    is_as_good(*order_[place], *order_.front())});
  }
}

// The ties come in the order of the later steps. The paths from one AS queue up by MED, and those steps choose among
// the heads of the queues. So a path's turn comes with that of the worst path up to it in its queue.
void Decision::order_by_med(std::span<Candidate*> ties) {
  for (size_t place = 0; place < ties.size(); ++place) {
    ties[place]->turn = place;
  }
  std::ranges::sort(ties, {}, [](const Candidate* each) { return std::tuple(each->first_as, each->med, each->turn); });
  for (size_t place = 1; place < ties.size(); ++place) {
    if (const Candidate& before = *ties[place - 1]; ties[place]->first_as == before.first_as) {
      ties[place]->turn = std::max(ties[place]->turn, before.turn);
      ties[place]->has_lowest_med = before.has_lowest_med && ties[place]->med == before.med;
    }
  }
  std::ranges::sort(ties, {}, [](const Candidate* each) { return std::tie(each->turn, each->med, each->tie_break); });
}

std::vector<Decision::Loss> Decision::explain(std::span<const Path> paths) {
  std::vector<Loss> losses;
  const auto position = select(paths);
  if (!position) {
    return losses;
  }
  const Path& best = paths[*position];
  const auto first_as = [this](const Path* each) { return attributes_[each->attributes].first_as; };
  std::map<net::Asn, const Path*> lowest_meds;
  for (const Path* path : candidates_) {
    lowest_meds.emplace(first_as(path), path);
  }
  for (const Path& path : paths) {
    if (!path.is_eligible() || &path == &best) {
      continue;
    }
    const Path* rival = preference_key(path) == preference_key(best) ? lowest_meds.at(first_as(&path)) : nullptr;
    if (rival != nullptr && attributes_[rival->attributes].med < attributes_[path.attributes].med) {
      losses.push_back({&path, rival, Step::med});
    } else {
      losses.push_back({&path, &best, deciding_step(path, best)});
    }
  }
  return losses;
}

Decision::Step Decision::deciding_step(const Path& first, const Path& second) const {
  const Preference one = preference_of(first);
  const Preference other = preference_of(second);
  const TieBreak one_tie = tie_break_key(first);
  const TieBreak other_tie = tie_break_key(second);
  const std::array differences{
      std::pair(Step::backup, one.is_primary != other.is_primary),
      std::pair(Step::freshness, one.is_fresh != other.is_fresh),
      std::pair(Step::mobility, mobility_of(first) != mobility_of(second)),
      std::pair(Step::weight, one.weight != other.weight),
      std::pair(Step::local_pref, one.local_pref != other.local_pref),
      std::pair(Step::origination, one.is_local != other.is_local),
      std::pair(Step::aigp, one.aigp != other.aigp && !ranks_mobility_),
      std::pair(Step::path_length, one.path_length != other.path_length),
      std::pair(Step::origin, one.origin != other.origin),
      std::pair(Step::external, one_tie.is_internal != other_tie.is_internal),
      std::pair(Step::cost, one_tie.cost != other_tie.cost),
      std::pair(Step::identifier, one_tie.identifier != other_tie.identifier),
      std::pair(Step::cluster_list, one_tie.cluster_count != other_tie.cluster_count),
      std::pair(Step::address, one_tie.address != other_tie.address),
      std::pair(Step::path_id, one_tie.path_id != other_tie.path_id),
  };
  for (const auto& [step, differs] : differences) {
    if (differs) {
      return step;
    }
  }
  return Step::recording;
}

void Decision::keep_highest_key(std::span<const Path> paths) {
  candidates_.clear();
  PreferenceKey highest{.path = 1};
  for (const Path& path : paths) {
    const PreferenceKey its_key = preference_key(path);
    if (its_key > highest) {
      highest = its_key;
      candidates_.clear();
    }
    if (its_key == highest) {
      candidates_.push_back(&path);
    }
  }
}

// RFC 4271 9.1.2.2 c. MEDs from different ASes do not compare, so this is an elimination and not an order.
void Decision::keep_lowest_med_of_each_as() {
  const auto as_and_med = [this](const Path* path) {
    const AttributeSet& set = attributes_[path->attributes];
    return std::pair(set.first_as, set.med);
  };
  const uint32_t first_med = as_and_med(candidates_.front()).second;
  if (std::ranges::all_of(candidates_, [&](const Path* path) { return as_and_med(path).second == first_med; })) {
    return;
  }
  std::ranges::sort(candidates_, {}, as_and_med);
  auto lowest = as_and_med(candidates_.front());
  size_t kept = 0;
  for (const Path* path : candidates_) {
    const auto key = as_and_med(path);
    if (key.first != lowest.first) {
      lowest = key;
    }
    if (key == lowest) {
      candidates_[kept++] = path;
    }
  }
  candidates_.resize(kept);
}

}  // namespace peregrine::rib
