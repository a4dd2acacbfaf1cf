#include "peregrine/advertise/receivers.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::advertise {
namespace {

std::vector<policy::Policy> policies_of(std::span<const Receivers::Entry> entries) {
  std::vector<policy::Policy> policies(entries.size());
  std::ranges::transform(entries, policies.begin(), [](const auto& entry) { return entry.profile->policy; });
  return policies;
}

}  // namespace

Receivers::Receivers(std::vector<Entry> entries, const rib::Sources& sources)
    : entries_(std::move(entries)), policy_(policies_of(entries_)) {
  for (const Entry& entry : entries_) {
    differ_in_next_hop_ |= entry.profile->self != profile().self;
    are_all_mirrors_ &= entry.recipient.is_mirror;
  }
  build_indexes(sources);
  index_rt_filters();
  if (traits(profile().family).has_labels) {
    for (const Entry& entry : entries_) {
      if (entry.profile->self) {
        our_next_hops_.insert(entry.profile->self->address.unmapped());
      }
    }
  }
  if (profile().is_route_server_client()) {
    index_control_values();
  }
  if (differ_in_next_hop_ || !policy_.patches().empty()) {
    lay_out_values();
  }
  values_.resize(size());
}

void Receivers::build_indexes(const rib::Sources& sources) {
  std::vector<std::pair<rib::PeerId, Receiver>> peer_ids;
  std::vector<std::pair<net::Address, Receiver>> addresses;
  std::vector<std::pair<net::Asn, Receiver>> asns;
  std::vector<std::pair<net::Asn, Receiver>> overridden_asns;
  std::vector<std::pair<net::Asn, Receiver>> kept_asns;
  std::vector<std::pair<net::Prefix, Receiver>> subnets;
  for (Receiver receiver = 0; receiver < size(); ++receiver) {
    const auto& [own_profile, recipient] = entries_[receiver];
    if (recipient.source != rib::no_source) {
      peer_ids.emplace_back(sources[recipient.source].peer_id, receiver);
    }
    addresses.emplace_back(recipient.address, receiver);
    asns.emplace_back(recipient.asn, receiver);
    if (own_profile->overridden_asn != 0) {
      overridden_asns.emplace_back(own_profile->overridden_asn, receiver);
    } else if (own_profile->policy.removes_private_asns()) {
      kept_asns.emplace_back(recipient.asn, receiver);
    }
    for (const net::Prefix& subnet : own_profile->shared_subnets) {
      subnets.emplace_back(subnet, receiver);
      if (std::ranges::count(subnet_lengths_, subnet.length()) == 0) {
        subnet_lengths_.push_back(subnet.length());
      }
    }
  }
  by_peer_id_.build(std::move(peer_ids));
  by_address_.build(std::move(addresses));
  by_asn_.build(std::move(asns));
  by_overridden_asn_.build(std::move(overridden_asns));
  by_kept_asn_.build(std::move(kept_asns));
  by_subnet_.build(std::move(subnets));
}

void Receivers::index_rt_filters() {
  std::vector<std::pair<rib::PeerId, Receiver>> peer_ids;
  for (Receiver receiver = 0; receiver < size(); ++receiver) {
    if (const RtFilter& filter = entries_[receiver].recipient.rt_filter; filter.filters != nullptr) {
      rt_filters_ = filter.filters;
      peer_ids.emplace_back(filter.peer_id, receiver);
    }
  }
  by_rt_filter_.build(std::move(peer_ids));
}

void Receivers::index_control_values() {
  control_table_ = profile().control_table;
  if (!control_table_) {
    control_table_ = std::make_shared<const policy::ControlTable>(policy::ControlTable::standard(profile().local_asn));
  }
  for (size_t selector = 0; selector < control_table_->selector_count(); ++selector) {
    std::vector<std::pair<uint32_t, Receiver>> values;
    values.reserve(size());
    for (Receiver receiver = 0; receiver < size(); ++receiver) {
      values.emplace_back(entries_[receiver].profile->control_values[selector], receiver);
    }
    by_control_value_.emplace_back().build(std::move(values));
  }
}

// The first selector is looked up, and any others are then compared.
bool Receivers::find_selected(const policy::ControlTable::Row& row, const policy::CommunityPatterns::Fields& fields,
                              std::vector<Receiver>& into) const {
  constexpr size_t peer_as = policy::ControlTable::peer_as;
  const auto first = static_cast<ptrdiff_t>(into.size());
  bool has_selector = false;
  for (size_t index = 0; index < fields.size(); ++index) {
    const std::optional<size_t>& if_any = row.selectors[index];
    if (!if_any) {
      continue;
    }
    const size_t selector = *if_any;
    if (!std::exchange(has_selector, true)) {
      const Index<uint32_t>& by_value = selector == peer_as ? by_asn_ : by_control_value_[selector];
      std::ranges::copy(by_value.find(fields[index]), std::back_inserter(into));
      continue;
    }
    const auto differs = [&](Receiver receiver) {
      const Entry& entry = entries_[receiver];
      return (selector == peer_as ? entry.recipient.asn : entry.profile->control_values[selector]) != fields[index];
    };
    into.erase(std::remove_if(into.begin() + first, into.end(), differs), into.end());
  }
  return has_selector;
}

void Receivers::lay_out_values() {
  net::Writer values;
  for (Receiver receiver = 0; receiver < size(); ++receiver) {
    values.clear();
    patch_offsets_.clear();
    if (const auto& self = entries_[receiver].profile->self) {
      self->write(values);
    }
    for (const policy::SharedPolicy::Patch& patch : policy_.patches()) {
      patch_offsets_.push_back(values.size());
      values.bytes(policy_.value_of(patch, receiver));
    }
    values_.push_back(std::make_shared<const net::Buffer>(net::copy_of(values.view())));
  }
}

void Receivers::find_on_link_of(const net::Address& address, std::vector<Receiver>& into) const {
  for (const unsigned length : subnet_lengths_) {
    if (length <= address_bits(address.version)) {
      std::ranges::copy(by_subnet_.find({address, length}), std::back_inserter(into));
    }
  }
}

}  // namespace peregrine::advertise
