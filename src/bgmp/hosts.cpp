#include "peregrine/bgmp/hosts.hpp"

#include <algorithm>

#include "peregrine/net/groups.hpp"

namespace peregrine::bgmp {

std::set<Port> LocalMembers::links_for(const net::Address& source, const net::Address& group) const {
  std::set<Port> links;
  if (const auto found = by_group.find(group); found != by_group.end()) {
    for (const Filter& filter : found->second) {
      if (filter.sources.contains(source) != filter.is_exclude) {
        links.insert(filter.link);
      }
    }
  }
  return links;
}

bool Hosts::take(Port link, HostId host, const GroupRecord& record, net::Time expiry) {
  using enum GroupRecord::Type;
  const auto group = net::Prefix::of(record.group);
  const bool excludes = record.type == is_exclude || record.type == to_exclude;
  if (!is_routable(group) || (excludes && is_source_specific(group))) {  // RFC 4604 2.2
    return true;
  }
  const Key key{record.group, link, host};
  if (!members_.contains(key) && records_ >= most_records) {
    return false;
  }
  const auto [entry, is_new] = members_.try_emplace(key);
  Member& member = entry->second;
  records_ = records_ + (is_new ? 1 : 0) - member.sources.size();

  // The current state of a long include list may come in several reports.
  const bool was_exclude = member.exclude_until != net::Time();
  if (excludes || record.type == to_include || (record.type == is_include && was_exclude)) {
    member = {excludes ? expiry : net::Time()};
  }
  const bool removes = record.type == (was_exclude ? allow : block);
  bool has_all = true;
  for (const net::Address& source : record.sources) {
    if (removes) {
      member.sources.erase(source);
    } else if (member.sources.contains(source) || records_ + member.sources.size() < most_records) {
      member.sources[source] = expiry;
    } else {
      has_all = false;
    }
  }
  records_ += member.sources.size();
  return has_all;
}

void Hosts::keep_only(const std::set<Port>& links) {
  std::erase_if(members_, [&](const auto& entry) { return !links.contains(entry.first.link); });
}

void Hosts::expire(net::Time now) {
  next_expiry_ = net::never;
  records_ = 0;
  for (auto entry = members_.begin(); entry != members_.end();) {
    Member& member = entry->second;
    const bool is_exclude = member.exclude_until != net::Time();
    std::erase_if(member.sources, [now](const auto& source) { return source.second <= now; });
    if (is_exclude ? member.exclude_until <= now : member.sources.empty()) {
      entry = members_.erase(entry);
      continue;
    }
    next_expiry_ = std::min(next_expiry_, is_exclude ? member.exclude_until : net::never);
    for (const auto& [source, expiry] : member.sources) {
      next_expiry_ = std::min(next_expiry_, expiry);
    }
    records_ += 1 + member.sources.size();
    ++entry;
  }
}

std::shared_ptr<const LocalMembers> Hosts::settle(Alerts& bgmp, net::Time now) {
  expire(now);
  const auto local_members = std::make_shared<LocalMembers>();
  std::set<Channel> wanted;
  const auto add = [&](const net::Address& group, const LocalMembers::Filter& filter) {
    if (filter.is_exclude) {
      wanted.insert({net::Prefix::of(group)});
    } else {
      for (const net::Address& source : filter.sources) {
        wanted.insert({net::Prefix::of(group), net::Prefix::of(source)});
      }
    }
    if (filter.link != interior_port) {
      local_members->by_group[group].insert(filter);
    }
  };
  for (const auto& [key, member] : members_) {
    LocalMembers::Filter filter{key.link, member.exclude_until != net::Time()};
    for (const auto& [source, expiry] : member.sources) {
      filter.sources.insert(source);
    }
    add(key.group, filter);
  }
  for (const auto& [group, source, link] : static_joins_) {
    add(group, {link, !source, source ? std::set{*source} : std::set<net::Address>()});
  }
  for (const Channel& channel : alerted_) {
    if (!wanted.contains(channel)) {
      bgmp.on_prune(channel);
    }
  }
  refused_ = std::erase_if(
      wanted, [&](const Channel& channel) { return !alerted_.contains(channel) && !bgmp.on_join(channel); });
  alerted_ = std::move(wanted);
  return local_members;
}

}  // namespace peregrine::bgmp
