#include "ruleset.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "exemptions.hpp"
#include "netfilter.hpp"

namespace peregrine::nftables {
namespace {

net::Buffer bucket_key(const Filter& filter) {
  net::Writer key;
  for (const std::optional<net::FlowPrefix>& each : {filter.rule.destination, filter.rule.source}) {
    (each ? each->prefix.address() : net::Address{filter.rule.version}).write(key);
  }
  return net::copy_of(key.view());
}

net::Buffer destination_in(const net::Buffer& bucket_key) {
  return net::copy_of(net::Bytes(bucket_key).first(bucket_key.size() / 2));
}

std::string words_for(const std::optional<AddressBits>& bits) {
  if (!bits) {
    return "any";
  }
  return bits->offset == 0 ? std::to_string(bits->length) : fmt::format("{}_{}", bits->offset, bits->length);
}

template <typename Map>
std::set<typename Map::key_type> keys_of(const Map& map) {
  std::set<typename Map::key_type> keys;
  for (const auto& entry : map) {
    keys.insert(keys.end(), entry.first);
  }
  return keys;
}

template <typename Map>
const Map::mapped_type& find_or_empty(const Map& map, const typename Map::key_type& key) {
  static const typename Map::mapped_type empty{};
  const auto found = map.find(key);
  return found != map.end() ? found->second : empty;
}

void write_actions(Batch& batch, const Filter& filter, const std::vector<Tests>& exclusions) {
  const auto rule = [&] { return RuleWriter(batch, filter.name); };
  const wire::FlowActions& actions = filter.actions;
  for (const Tests& tests : exclusions) {
    rule().test(tests).verdict(NFT_RETURN);
  }
  RuleWriter counting = rule();
  counting.count(matched_counter(filter));
  if (actions.discards()) {
    counting.count(dropped_counter(filter)).verdict(NF_DROP, filter.rule.to_string());
    return;
  }
  counting.verdict(NFT_CONTINUE, filter.rule.to_string());
  if (actions.packets_per_second) {
    rule().exceeds_packets(*actions.packets_per_second).count(dropped_counter(filter)).verdict(NF_DROP);
  }
  if (actions.bytes_per_second) {
    rule().exceeds_bytes(*actions.bytes_per_second).count(dropped_counter(filter)).verdict(NF_DROP);
  }
  RuleWriter last = rule();
  if (actions.dscp) {
    last.set_dscp(filter.rule.version, *actions.dscp);
  }
  if (filter.redirect_table != 0) {
    last.set_mark(mark_for(filter.redirect_table));
  }
  last.verdict(actions.continues ? int{NFT_RETURN} : NF_ACCEPT);
}

void add_filter(Batch& batch, const Filter& filter, const Counters& start, const std::string& bucket, uint64_t before) {
  const std::optional<Match> match = match_of(filter.rule);
  batch.add_counter(matched_counter(filter), start.matched);
  batch.add_counter(dropped_counter(filter), start.dropped);
  batch.add_chain(filter.name);
  write_actions(batch, filter, match ? match->exclusions : std::vector<Tests>());
  if (match) {
    RuleWriter(batch, bucket, before).test(match->required).jump(filter.name);
  } else {
    RuleWriter(batch, bucket, before).verdict(NFT_CONTINUE, filter.name + " can match no packet");
  }
}

void remove_filter(Batch& batch, const Filter& filter) {
  batch.remove_chain(filter.name);
  batch.remove_counter(matched_counter(filter));
  batch.remove_counter(dropped_counter(filter));
}

}  // namespace

std::string matched_counter(const Filter& filter) {
  return filter.name + "-matched";
}

std::string dropped_counter(const Filter& filter) {
  return filter.name + "-dropped";
}

bool FilterOrder::operator()(const SharedFilter& first, const SharedFilter& second) const {
  const net::IpVersion version = first->rule.version;
  return version != second->rule.version ? version < second->rule.version
                                         : std::is_lt(net::compare_flow_keys(first->key, second->key, version));
}

Ruleset::Shape Ruleset::Shape::of(const Filter& filter) {
  const auto bits = [](const std::optional<net::FlowPrefix>& each) {
    return each ? std::optional(AddressBits{each->offset, static_cast<uint8_t>(each->prefix.length())}) : std::nullopt;
  };
  return {filter.rule.version, bits(filter.rule.destination), bits(filter.rule.source)};
}

std::string Ruleset::Shape::group_name() const {
  return fmt::format("ipv{}-to-{}", version == net::IpVersion::v4 ? 4 : 6, words_for(destination));
}

std::string Ruleset::Shape::name() const {
  return fmt::format("{}-from-{}", group_name(), words_for(source));
}

// RFC 8956 4: a prefix comes before none, a lower offset before a higher, and then the longer prefix first.
bool Ruleset::Shape::operator<(const Shape& other) const {
  const auto rank = [](const std::optional<AddressBits>& bits) {
    return bits ? std::pair<int, int>(bits->offset, -bits->length) : std::pair(INT_MAX, 0);
  };
  return std::tuple(version, rank(destination), rank(source)) <
         std::tuple(other.version, rank(other.destination), rank(other.source));
}

void Ruleset::write(Batch& batch, const Transaction& transaction) const {
  batch.set_sequence(frame);
  if (!exemptions_) {
    batch.remove_table();
    batch.add_table();
    batch.add_base_chain(base_chain);
  }
  if (!has(transaction.exemptions)) {
    write_exemptions(batch, transaction.exemptions, !exemptions_);
  }

  std::map<Shape, ChangesByShape> by_group;
  for (size_t index = 0; index < transaction.changes.size(); ++index) {
    const Filter& filter = *transaction.changes[index].filter;
    const Shape shape = Shape::of(filter);
    by_group[shape.group()][shape][bucket_key(filter)].push_back(index);
  }
  std::set<Shape> left = keys_of(groups_);
  std::vector<std::string> removed;
  bool has_new_groups = !exemptions_;
  for (const auto& [group, changes] : by_group) {
    if (left.insert(group).second) {
      batch.set_sequence(shared);
      batch.add_address_set(group.group_name(), group.version);
      batch.add_chain(group.group_name());
      has_new_groups = true;
    }
    if (!write_group(batch, transaction, find_or_empty(groups_, group), changes)) {
      left.erase(group);
      removed.push_back(group.group_name());
    }
  }
  if (has_new_groups || !removed.empty()) {
    write_base_chain(batch, left);
  }
  for (const std::string& name : removed) {
    batch.remove_chain(name);
    batch.remove_set(name);
  }
}

// Returns whether any shape is left.
bool Ruleset::write_group(Batch& batch, const Transaction& transaction, const Group& group,
                          const ChangesByShape& changes) {
  const std::string name = changes.begin()->first.group_name();
  std::set<Shape> left = keys_of(group.shapes);
  std::vector<std::string> removed;
  Destinations differences;
  for (const auto& [shape, of_shape] : changes) {
    if (left.insert(shape).second) {
      batch.set_sequence(shared);
      batch.add_map(shape.name(), shape.version);
    }
    if (!write_shape(batch, transaction, shape, find_or_empty(group.shapes, shape), of_shape, differences)) {
      left.erase(shape);
      removed.push_back(shape.name());
    }
  }
  batch.set_sequence(shared);
  for (const auto& [destination, difference] : differences) {
    if (const int before = find_or_empty(group.destinations, destination); before == 0) {
      batch.add_address(name, destination);
    } else if (before + difference == 0) {
      batch.remove_element(name, destination);
    }
  }
  if (!removed.empty() || left.size() != group.shapes.size()) {
    batch.empty_chain(name);
    for (const Shape& shape : left) {
      RuleWriter(batch, name)
          .jump_by_addresses(shape.version, shape.destination.value_or(AddressBits{}),
                             shape.source.value_or(AddressBits{}), shape.name());
    }
  }
  for (const std::string& map : removed) {
    batch.remove_set(map);
  }
  return !left.empty();
}

// Returns whether any bucket is left.
bool Ruleset::write_shape(Batch& batch, const Transaction& transaction, const Shape& shape, const Buckets& buckets,
                          const ChangesByBucket& changes, Destinations& differences) {
  const std::string map = shape.name();
  size_t left = buckets.size();
  for (const auto& [key, indexes] : changes) {
    const std::string chain = fmt::format("{}-{:02x}", map, fmt::join(key, ""));
    const Bucket& bucket = find_or_empty(buckets, key);
    if (bucket.empty()) {
      batch.set_sequence(shared);
      batch.add_chain(chain);
      batch.add_jump(map, key, chain);
      ++left;
      ++differences[destination_in(key)];
    }
    if (write_bucket(batch, transaction, chain, bucket, indexes) == 0) {
      batch.remove_element(map, key);
      batch.remove_chain(chain);
      --left;
      --differences[destination_in(key)];
    }
  }
  return left > 0;
}

// Returns how many rules are left. Removals come last, since a new entry is placed before one that was there.
size_t Ruleset::write_bucket(Batch& batch, const Transaction& transaction, const std::string& chain,
                             const Bucket& bucket, std::span<const size_t> changes) {
  size_t left = bucket.size();
  for (const size_t index : changes) {
    const auto& [filter, is_removal] = transaction.changes[index];
    if (is_removal) {
      continue;
    }
    batch.set_sequence(static_cast<uint32_t>(first_change + index));
    if (bucket.contains(filter)) {
      batch.empty_chain(filter->name);
      write_actions(batch, *filter, match_of(filter->rule).value_or(Match{}).exclusions);
    } else {
      const auto next = bucket.upper_bound(filter);
      add_filter(batch, *filter, transaction.first_counts(*filter), chain, next != bucket.end() ? next->second : 0);
      ++left;
    }
  }
  batch.set_sequence(shared);
  left -= std::ranges::count_if(changes, [&](size_t index) { return transaction.changes[index].is_removal; });
  if (left == 0) {
    batch.empty_chain(chain);  // the kernel finds a handle by a search through the chain
  }
  for (const size_t index : changes) {
    if (const auto& [filter, is_removal] = transaction.changes[index]; is_removal) {
      if (left > 0) {
        batch.remove_rule(chain, bucket.at(filter));
      }
      remove_filter(batch, *filter);
    }
  }
  return left;
}

void Ruleset::write_base_chain(Batch& batch, const std::set<Shape>& groups) {
  batch.set_sequence(shared);
  batch.empty_chain(base_chain);
  RuleWriter(batch, base_chain).jump(exempt_chain);
  for (const Shape& group : groups) {
    RuleWriter(batch, base_chain)
        .goes_to(group.version, group.destination.value_or(AddressBits{}), group.group_name())
        .jump(group.group_name());
  }
}

void Ruleset::record(const Transaction& transaction, std::span<const uint64_t> handles) {
  exemptions_ = transaction.exemptions;
  for (size_t index = 0; index < transaction.changes.size(); ++index) {
    const auto& [filter, is_removal] = transaction.changes[index];
    const Shape shape = Shape::of(*filter);
    const net::Buffer key = bucket_key(*filter);
    Group& group = groups_[shape.group()];
    Buckets& buckets = group.shapes[shape];
    Bucket& bucket = buckets[key];
    int& sharers = group.destinations[destination_in(key)];
    sharers += bucket.empty() ? 1 : 0;
    uint64_t handle = handles[index];
    if (const auto old = bucket.extract(filter)) {
      handle = old.mapped();
      count_redirect(*old.key(), -1);
    }
    if (!is_removal) {
      bucket.emplace(filter, handle);
      count_redirect(*filter, 1);
    } else if (bucket.empty()) {
      buckets.erase(key);
      if (--sharers == 0) {
        group.destinations.erase(destination_in(key));
      }
      if (buckets.empty()) {
        group.shapes.erase(shape);
      }
      if (group.shapes.empty()) {
        groups_.erase(shape.group());
      }
    }
  }
}

void Ruleset::count_redirect(const Filter& filter, int difference) {
  if (filter.redirect_table == 0) {
    return;
  }
  const auto entry = redirects_.try_emplace({filter.rule.version, filter.redirect_table}).first;
  entry->second += difference;
  if (entry->second == 0) {
    redirects_.erase(entry);
  }
}

bool Ruleset::contains(const SharedFilter& filter) const {
  const Shape shape = Shape::of(*filter);
  return find_or_empty(find_or_empty(find_or_empty(groups_, shape.group()).shapes, shape), bucket_key(*filter))
      .contains(filter);
}

std::set<RedirectTable> Ruleset::redirect_tables() const {
  std::set<RedirectTable> tables;
  for (const auto& entry : redirects_) {
    tables.insert(entry.first);
  }
  return tables;
}

std::optional<Ruleset::Contents> Ruleset::contents() const {
  if (!exemptions_) {
    return std::nullopt;
  }
  Contents all{*exemptions_};
  for (const auto& [group_shape, group] : groups_) {
    for (const auto& [shape, buckets] : group.shapes) {
      for (const auto& [key, bucket] : buckets) {
        for (const auto& [filter, handle] : bucket) {
          all.changes.push_back({filter});
          all.handles[filter->name] = handle;
        }
      }
    }
  }
  std::ranges::sort(all.changes, FilterOrder(), &Change::filter);
  return all;
}

}  // namespace peregrine::nftables
