// What makes a VRF part of a VPN: its route distinguisher, its targets and their policies. And the range of our labels.
#pragma once

#include "keys.hpp"
#include "peregrine/config/vrf.hpp"

namespace peregrine::config {

// A VRF as it was read, before anything is derived.
struct VrfDraft {
  Vrf vrf;
  Given given;
  Location location;
};

// Sorted.
Type<std::vector<net::RouteTarget>> target_list(size_t most);

// The default instance has all of these but `rd`.
Keys<Vrf> vpn_keys(const std::string& name);

// Fills in the RDs and targets that were not given, and reports any that would make two VRFs one.
void derive_vpn_keys(Context& context, const Config& config, Named<VrfDraft>& drafts);

Type<Mpls> mpls_section();

}  // namespace peregrine::config
