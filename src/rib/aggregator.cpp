#include "peregrine/rib/aggregator.hpp"

#include <algorithm>
#include <set>

#include "peregrine/wire/as_path.hpp"

namespace peregrine::rib {
namespace {

using wire::AttributeCode;

constexpr size_t prefixes_per_step = 8192;

// More would crowd the other attributes out of a message.
constexpr size_t most_asns_in_set = 510;

// An aggregate without ATOMIC_AGGREGATE is to have all the communities of its contributors (RFC 1997, RFC 4360 6). But
// one contributor's NO_EXPORT or BLACKHOLE would then hold for the whole, so the aggregate says that it left them out.
bool makes_aggregate_atomic(net::Bytes attributes) {
  constexpr std::array codes{AttributeCode::atomic_aggregate, AttributeCode::communities,
                             AttributeCode::extended_communities, AttributeCode::large_communities};
  return std::ranges::any_of(codes, [&](AttributeCode code) { return find_attribute(attributes, code).has_value(); });
}

}  // namespace

Aggregator::~Aggregator() {
  forget_contributors();
}

void Aggregator::configure(const std::vector<policy::Aggregate>& aggregates, net::Asn local_asn, uint32_t router_id) {
  const bool same_router = local_asn == local_asn_ && router_id == router_id_;
  if (aggregates == aggregates_ && (same_router || aggregates.empty())) {
    return;
  }
  release_suppressed(aggregates);
  forget_contributors();
  std::ranges::transform(aggregates_, std::back_inserter(removed_), &policy::Aggregate::prefix);
  aggregates_ = aggregates;
  local_asn_ = local_asn;
  router_id_ = router_id;
  tallies_.assign(aggregates.size(), {});
  has_changed_tallies_ = true;
  rib_.note_activity(instance_);
  std::vector<net::PrefixRange> ranges;
  for (const policy::Aggregate& aggregate : aggregates) {
    ranges.push_back(net::PrefixRange::or_longer(aggregate.prefix));
    ranges.back().value = static_cast<uint32_t>(ranges.size() - 1);
  }
  index_ = net::PrefixRanges(std::move(ranges));
  std::erase_if(removed_, [this](const net::Prefix& prefix) {
    bool stays = false;
    index_.for_each_covering(prefix, [&](const auto& match) { stays |= match.length == prefix.length(); });
    return stays;
  });

  if (!adj_rib_in_) {
    // The identifier makes a route that is originated for the same prefix win.
    adj_rib_in_.emplace(
        rib_, SourceIdentity{.kind = SourceKind::aggregate, .bgp_identifier = UINT32_MAX, .instance = instance_},
        ImportRules());
  }
  if (aggregates.empty()) {
    return;
  }
  for (const net::Family family : net::aggregated_families) {
    Follower& follower = contributors_[family].follower;
    follower.follow(rib_, {instance_, family}, Follower::Interest::best_paths);
    follower.dirty.fill(rib_.table({instance_, family}).id_limit());
  }
}

bool Aggregator::step() {
  if (!adj_rib_in_) {
    return false;
  }
  for (const net::Family family : net::aggregated_families) {
    Contributors& contributors = contributors_[family];
    contributors.follower.poll();
    if (!contributors.has_ended_pass) {
      contributors.has_ended_pass = contributors.follower.step(prefixes_per_step, [&](PrefixId id) {
        update_contribution(rib_.table({instance_, family}), contributors, id);
        return 1;
      });
    }
    if (!contributors.has_ended_pass) {
      return true;
    }
  }
  restart_pass();
  if (std::exchange(has_changed_tallies_, false)) {
    announce_changed();
  }
  return false;
}

void Aggregator::restart_pass() {
  for (Contributors& contributors : contributors_) {
    contributors.follower.restart_pass();
    contributors.has_ended_pass = false;
  }
}

void Aggregator::take_rule_changes() {
  for (Contributors& contributors : contributors_) {
    contributors.follower.dirty.insert_all(std::exchange(contributors.follower.deferred, {}));
  }
  restart_pass();
}

void Aggregator::keep_contribution(net::Family family, PrefixId id) {
  if (contributors_[family].follower.kept.contains(id)) {
    forget_contributor(contributors_[family], id);
  }
}

bool Aggregator::has_work() const {
  return std::ranges::any_of(contributors_, [](const Contributors& each) { return !each.follower.dirty.empty(); });
}

void Aggregator::update_contribution(const Table& table, Contributors& contributors, PrefixId id) {
  const net::Prefix prefix = table.prefix(id);
  if (contributors.follower.kept.contains(id)) {
    count(prefix, contributors.attributes.at(static_cast<uint32_t>(id)), -1);
    forget_contributor(contributors, id);
  }
  // An aggregate within another adds nothing to what its own contributors do.
  const Path* best = table.best(id);
  if (best != nullptr && rib_.sources()[best->source].kind != SourceKind::aggregate &&
      count(prefix, best->attributes, 1)) {
    rib_.attributes().retain(best->attributes);
    contributors.attributes.emplace(static_cast<uint32_t>(id), best->attributes);
    contributors.follower.kept.insert(id);
  }
}

void Aggregator::forget_contributor(Contributors& contributors, PrefixId id) {
  rib_.attributes().release(contributors.attributes.at(static_cast<uint32_t>(id)));
  contributors.attributes.erase(static_cast<uint32_t>(id));
  contributors.follower.kept.erase(id);
}

// Returns whether the prefix lies within any aggregate.
bool Aggregator::count(const net::Prefix& prefix, AttributesId attributes, int64_t amount) {
  bool contributes = false;
  index_.for_each_covering(prefix, [&](const net::PrefixRanges::Match& match) {
    if (match.length == prefix.length()) {
      return;
    }
    const AttributeSet& set = rib_.attributes()[attributes];
    Tally& tally = tallies_[match.value];
    tally.origins[set.origin] += amount;
    tally.atomic += makes_aggregate_atomic(set.bytes()) ? amount : 0;
    if (aggregates_[match.value].as_set) {
      wire::for_each_asn(attribute_value(set.bytes(), AttributeCode::as_path), [&](net::Asn asn) {
        tally.asns[asn] += amount;
        if (tally.asns[asn] == 0) {
          tally.asns.erase(asn);
        }
      });
    }
    contributes = tally.changed = has_changed_tallies_ = true;
  });
  return contributes;
}

void Aggregator::announce_changed() {
  const auto announce = [this](const net::Prefix& prefix, const net::Buffer& attributes) {
    if (const wire::Nlri nlri{prefix}; adj_rib_in_) {
      adj_rib_in_->apply({unicast_family(prefix.version()), {&nlri, 1}, attributes});
    }
  };
  for (const net::Prefix& prefix : std::exchange(removed_, {})) {
    announce(prefix, {});
  }
  for (size_t i = 0; i < aggregates_.size(); ++i) {
    if (std::exchange(tallies_[i].changed, false)) {
      announce(aggregates_[i].prefix, attributes_of(aggregates_[i], tallies_[i]));
    }
  }
}

// Empty if nothing contributes.
net::Buffer Aggregator::attributes_of(const policy::Aggregate& aggregate, const Tally& tally) const {
  const auto worst_origin =
      std::ranges::find_if(tally.origins.rbegin(), tally.origins.rend(), [](int64_t count) { return count > 0; });
  if (worst_origin == tally.origins.rend()) {
    return {};
  }
  wire::AttributeEditor editor;
  editor.assign(aggregate.attributes);
  editor.replace(AttributeCode::origin, [&](net::Writer& out) { out.u8(tally.origins.rend() - worst_origin - 1); });
  editor.replace(AttributeCode::aggregator,
                 [&](net::Writer& out) { out.u64(uint64_t{local_asn_} << 32 | router_id_); });
  const bool has_set = aggregate.as_set && tally.asns.size() <= most_asns_in_set;
  if (has_set) {
    std::vector<net::Asn> asns(tally.asns.size());
    std::ranges::transform(tally.asns, asns.begin(), [](const auto& entry) { return entry.first; });
    editor.replace(AttributeCode::as_path,
                   [&](net::Writer& out) { write_segments(out, wire::SegmentType::as_set, asns); });
  }
  if (!has_set || tally.atomic > 0) {  // RFC 4271 5.1.6
    editor.list().set(AttributeCode::atomic_aggregate, {});
  }
  net::Writer out;
  editor.write(out);
  return net::copy_of(out.view());
}

// The withdrawal of a summary overtakes a change of rules, so the routes that it stood for must go with it.
void Aggregator::release_suppressed(const std::vector<policy::Aggregate>& remaining) {
  std::set<net::Prefix> staying;
  std::ranges::transform(remaining, std::inserter(staying, staying.end()), &policy::Aggregate::prefix);
  for (const net::Family family : net::aggregated_families) {
    Table& table = rib_.table({instance_, family});
    for_each_id(contributors_[family].follower.kept, [&](PrefixId id) {
      index_.for_each_covering(table.prefix(id), [&](const net::PrefixRanges::Match& match) {
        if (const policy::Aggregate& aggregate = aggregates_[match.value];
            aggregate.summary_only && match.length < table.prefix(id).length() && !staying.contains(aggregate.prefix)) {
          table.mark_changed(id);
        }
      });
    });
  }
}

void Aggregator::forget_contributors() {
  for (Contributors& contributors : contributors_) {
    for (const auto& [id, attributes] : contributors.attributes) {
      rib_.attributes().release(attributes);
    }
    contributors.attributes.clear();
    contributors.follower.stop();
    contributors.has_ended_pass = false;
  }
}

}  // namespace peregrine::rib
