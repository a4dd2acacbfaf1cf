// What the entries of commands.cpp run.
#pragma once

#include "peregrine/control/request.hpp"
#include "peregrine/control/selector.hpp"
#include "peregrine/net/time.hpp"

namespace peregrine::control {

Reply show_status(Services& services, const Request& request);

Reply show_neighbors(Services& services, const Request& request);
Reply act_on_neighbor(Services& services, const Request& request);

Reply show_routes(Services& services, const Request& request);

Reply reload(Services& services, const Request& request);
Reply upgrade(Services& services, const Request& request);
Reply await_upgrade(std::shared_ptr<const UpgradeResult> outcome);
Reply show_policies(Services& services, const Request& request);
Reply show_rpki(Services& services, const Request& request);
Reply show_vrps(Services& services, const Request& request);
Reply show_labels(Services& services, const Request& request);
Reply show_kernel(Services& services, const Request& request);
Reply show_next_hops(Services& services, const Request& request);
Reply show_vrfs(Services& services, const Request& request);

Reply announce(Services& services, const Request& request);
Reply withdraw(Services& services, const Request& request);
Reply run_batch(Services& services, const Request& request);
Reply show_announcements(Services& services, const Request& request);

Reply load_mrt(Services& services, const Request& request);
Reply unload_mrt(Services& services, const Request& request);
Reply list_mrt(Services& services, const Request& request);
Reply dump_mrt(Services& services, const Request& request);
Reply explain(Services& services, const Request& request);
Reply show_history(Services& services, const Request& request);
Reply watch(Services& services, const Request& request);
Reply trace(Services& services, const Request& request);
Reply show_callers(Services& services, const Request& request);
Reply show_config(Services& services, const Request& request);
Reply add_neighbor(Services& services, const Request& request);
Reply remove_neighbors(Services& services, const Request& request);
Reply show_plan(Services& services, const Request& request);
Reply confirm(Services& services, const Request& request);
Reply roll_back(Services& services, const Request& request);
Reply show_flowspec_status(Services& services, const Request& request);
Reply show_flowspec_rules(Services& services, const Request& request);
Reply show_evpn_status(Services& services, const Request& request);
Reply show_evpn_vnis(Services& services, const Request& request);
Reply show_evpn_vteps(Services& services, const Request& request);
Reply show_evpn_macs(Services& services, const Request& request);
Reply show_evpn_addresses(Services& services, const Request& request);
Reply clear_evpn_duplicates(Services& services, const Request& request);
Reply show_bmp(Services& services, const Request& request);
Reply show_bgmp_status(Services& services, const Request& request);
Reply show_bgmp_peers(Services& services, const Request& request);
Reply show_bgmp_trees(Services& services, const Request& request);
Reply join_group(Services& services, const Request& request);
Reply leave_group(Services& services, const Request& request);

std::vector<std::string_view> neighbor_actions();
std::vector<std::string_view> neighbor_states();
std::vector<std::string_view> neighbor_orders();
std::vector<std::string_view> flowspec_states();

json::array name_latest_callers(const Services& services);

// In UTC, to the millisecond.
std::string format_time(net::WallTime time);

void describe_refusal(const ReloadResult& result, json::object& into);

inline json::value or_null(const std::string& text) {
  return text.empty() ? json::value() : json::value(text);
}

}  // namespace peregrine::control
