#include "peregrine/kernel/refused_gateways.hpp"

#include <algorithm>

namespace peregrine::kernel {

void RefusedGateways::note_refused(net::IpVersion version, const Gateways& gateways, const std::string& reason) {
  if (gateways.size() == 1) {
    refused_[{gateways.front(), version}] = {reason};
    accepted_.erase({gateways.front(), version});
  } else {
    refused_sets_.emplace(version, gateways);
  }
}

bool RefusedGateways::note_accepted(net::IpVersion version, const Gateways& gateways) {
  for (const rib::Gateway& gateway : gateways) {
    if (const auto entry = refused_.find({gateway, version}); entry != refused_.end() && entry->second.is_retried) {
      refused_.erase(entry);
    }
  }
  return !refused_sets_.empty() && gateways.size() == 1 && accepted_.emplace(gateways.front(), version).second;
}

void RefusedGateways::retry() {
  for (auto& [key, entry] : refused_) {
    entry.is_retried = true;
  }
  refused_sets_.clear();
}

bool RefusedGateways::contains(net::IpVersion version, const rib::Gateway& gateway) const {
  const auto entry = refused_.find({gateway, version});
  return entry != refused_.end() && !entry->second.is_retried;
}

bool RefusedGateways::has_gateway_in(const net::Prefix& prefix) const {
  const auto entry = refused_.lower_bound({{prefix.address()}, {}});
  return entry != refused_.end() && prefix.contains(entry->first.first.address);
}

RefusedGateways::Gateways RefusedGateways::to_leave_out(net::IpVersion version, const Gateways& gateways) const {
  Gateways refused;
  Gateways rest;
  std::ranges::partition_copy(gateways, std::back_inserter(refused), std::back_inserter(rest),
                              [&](const rib::Gateway& each) { return contains(version, each); });
  if (!refused_sets_.contains({version, rest})) {
    return refused;
  }
  const auto untried =
      std::ranges::find_if(rest, [&](const rib::Gateway& each) { return !accepted_.contains({each, version}); });
  Gateways others = gateways;
  std::erase(others, untried != rest.end() ? *untried : rest.front());
  return others;
}

std::string RefusedGateways::reason_for(net::IpVersion version, const Gateways& gateways) const {
  for (const rib::Gateway& gateway : gateways) {
    if (const auto entry = refused_.find({gateway, version}); entry != refused_.end()) {
      return "gateway " + gateway.address.to_string() + ": " + entry->second.reason;
    }
  }
  return {};
}

}  // namespace peregrine::kernel
