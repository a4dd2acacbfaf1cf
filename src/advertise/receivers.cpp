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
