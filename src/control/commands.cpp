#include <algorithm>

#include "handlers.hpp"
#include "peregrine/wire/attribute_text.hpp"

namespace peregrine::control {
namespace {

using enum Argument::Kind;

// The read-only socket and the looking glass refuse every command that lacks this mark.
constexpr Access reads = Access::read_only;

// A list option is also known by its singular, which reads better when it is given once for each value.
std::string_view singular_of(std::string_view name) {
  static const std::map<std::string_view, std::string_view> singulars{
      {"communities", "community"},
      {"extended-communities", "extended-community"},
      {"large-communities", "large-community"},
  };
  return singulars.contains(name) ? singulars.at(name) : std::string_view();
}

std::vector<Argument> membership_arguments() {
  return {
      {"group", required, "GROUP", "such as 234.192.0.2"},
      {"source", option, "ADDRESS", "only the packets of this sender"},
      {"interface", option, "NAME", "the link to send them onto, one of bgmp.interfaces"},
  };
}

Argument originated_family() {
  return {"family", option, "FAMILY", "such as ipv4-multicast or ipv4-labeled; by default that of the route"};
}

Argument originated_rd() {
  return {"rd", option, "RD", "the route distinguisher of a VPN route, such as 64496:1"};
}

Argument family_filter() {
  return {"family", option, "FAMILY", "such as ipv4-vpn; or vpn, flowspec or labeled for both IP versions; or all"};
}

Argument vrf_of_neighbors() {
  return {"vrf", option, "VRF", "only neighbors in this VRF; ADDRESS@VRF says the same"};
}

Argument vrf_filter() {
  return {"vrf", option, "VRF", "the tables of this VRF, instead of the default ones"};
}

Argument rd_filter() {
  return {"rd", option, "RD", "only the VPN and EVPN routes with this route distinguisher, such as 64496:1"};
}

Argument max_withdrawn_option() {
  return {"max-withdrawn", option, "LIMIT", "refuse a change that withdraws more routes than this, such as 100 or 5%"};
}

std::vector<Argument> with_route_options(std::vector<Argument> arguments) {
  arguments.insert(arguments.end(),
                   {
                       {"for", option, "TIME", "a lease, such as 30s; announcing again renews it"},
                       {"hold", flag, {}, "stay in the foreground; the route lasts as long as this connection"},
                       {"permanent", flag, {}, "keep it across a clean stop too"},
                       {"discard", flag, {}, "drop its traffic, with a blackhole route in the kernel"},
                       vrf_filter(),
                       originated_family(),
                       originated_rd(),
                       {"label", option, "LABEL", "the MPLS label of a labeled or VPN route"},
                       {"targets", list_option, "LIST", "the route targets of a VPN route, such as 64496:1", "target"},
                   });
  for (const wire::AttributeField& field : wire::attribute_fields()) {
    arguments.push_back({field.name, field.is_list ? list_option : option, field.is_list ? "LIST" : "VALUE", field.help,
                         singular_of(field.name)});
  }
  return arguments;
}

std::vector<Command> neighbor_commands() {
  return {
      {"status", "Show the router's identity, totals and memory", {}, show_status, reads},
      {"neighbors",
       "Show the neighbors, and why any is down",
       {
           {"address", optional, "SELECTOR", "an address, interface or name, in detail; or all, group:NAME or AS64497"},
           {"state",
            option,
            "STATE",
            "only those that are up, down, disabled, draining, or in this state of BGP",
            {},
            neighbor_states()},
           {"sort",
            option,
            "KEY",
            "by address, name, asn, state, time, received, accepted or advertised",
            {},
            neighbor_orders()},
           vrf_of_neighbors(),
       },
       show_neighbors,
       reads},
      {"neighbor",
       "Enable, disable, reset, refresh, drain, undrain or undamp neighbors",
       {
           {"address", required, "SELECTOR", "an address, interface or name; or all, group:NAME or AS64497"},
           {"action",
            required,
            "ACTION",
            "enable, disable, reset, refresh, drain, undrain or undamp; enable also ends a drain",
            {},
            neighbor_actions()},
           {"message", option, "TEXT", "with disable or reset: why, for the neighbor's operator (RFC 9003)"},
           {"permanent", flag, {}, "with disable, enable or drain: outlast a clean stop too"},
           vrf_of_neighbors(),
       },
       act_on_neighbor},
      {"trace",
       "Show a neighbor's messages and connections as they happen, until interrupted",
       {
           {"neighbor", required, "SELECTOR", "an address, a name, all, group:NAME or an AS such as AS64497"},
           {"type", list_option, "LIST", "only these messages: open, update, notification, keepalive, route-refresh"},
           {"hex", flag, {}, "also the bytes of each message"},
           vrf_of_neighbors(),
       },
       trace,
       reads},
      {"callers", "Show who has connected without being a neighbor", {}, show_callers, reads},
  };
}

std::vector<Command> added_neighbor_commands() {
  return {
      {"add-neighbor",
       "Add a neighbor to a group, without changing the file",
       {
           {"address", required, "ADDRESS", "its address, or the interface of an unnumbered one"},
           {"group", required, "GROUP", "the group of the file whose keys it inherits"},
           {"asn", option, "ASN", "its AS number, unless the group has it"},
           {"name", option, "NAME", "what commands, policies and the log call it"},
           {"description", option, "TEXT", "any text, shown with the neighbor"},
           {"keys", option, "MAPPING", "any other keys of a neighbor, such as '{max-prefix: 100, vars: {site: 3}}'"},
           {"replace", flag, {}, "if it has been added already, give it these keys instead"},
           {"permanent", flag, {}, "it also outlasts a clean stop"},
           {"vrf", option, "VRF", "the VRF that it is in, also if its group has that"},
       },
       add_neighbor},
      {"remove-neighbor",
       "Undo an add-neighbor",
       {{"address", required, "SELECTOR", "an address, a name, all, group:NAME or AS64497"}, vrf_of_neighbors()},
       remove_neighbors},
  };
}

std::vector<Command> route_commands() {
  return {
      {"routes",
       "Show routes in prefix order: the best paths, unless told otherwise",
       {
           {"prefix", optional, "PREFIX|ADDRESS", "exactly this prefix or rule, or the longest match for this address"},
           {"all", flag, {}, "every accepted path"},
           {"rejected", flag, {}, "the rejected paths, with the reason"},
           {"reason", option, "WORD", "only the paths that were rejected for this reason, such as irr-prefix"},
           {"received", option, "ADDRESS", "what this neighbor, recorded peer or selection sent, accepted or not"},
           {"advertised", option, "ADDRESS", "what this neighbor or selection was sent, with the attributes as sent"},
           family_filter(),
           rd_filter(),
           vrf_filter(),
           {"target", list_option, "LIST", "only routes with one of these route targets; wildcards work"},
           {"vni", list_option, "LIST", "only EVPN routes in one of these VNIs"},
           {"evpn-type", list_option, "LIST", "only EVPN routes of these types, such as mac, multicast or 5"},
           {"neighbor", option, "ADDRESS", "only routes that came from this neighbor, recorded peer or selection"},
           {"as-path", option, "REGEX", "only routes whose AS path matches, such as _64511$"},
           {"origin-as", list_option, "LIST", "only routes from one of these origin ASes"},
           {"community", list_option, "LIST", "only routes with one of these communities, of any kind; wildcards work"},
           {"rpki", list_option, "LIST", "only routes that are valid, invalid or not-found"},
           {"or-longer", flag, {}, "the prefix, and all that are more specific"},
           {"or-shorter", flag, {}, "the prefix, and all that are less specific"},
           {"count", flag, {}, "only how many prefixes and paths there are"},
       },
       show_routes,
       reads},
      {"explain",
       "Say what became of each path to a prefix, and why",
       {
           {"prefix", required, "PREFIX|ADDRESS",
            "exactly this prefix or rule, or the one that carries this address's traffic"},
           {"to", option, "ADDRESS", "also what this neighbor or selection was sent, or why nothing"},
           family_filter(),
           rd_filter(),
           vrf_filter(),
       },
       explain,
       reads},
      {"history",
       "Show what has lately happened to a prefix or a neighbor",
       {{"prefix", required, "PREFIX|SELECTOR", "a prefix or rule, or a neighbor or selection"},
        family_filter(),
        rd_filter(),
        vrf_filter()},
       show_history,
       reads},
      {"watch",
       "Show what happens to routes and neighbors, until interrupted",
       {
           {"prefix", optional, "PREFIX", "only routes within this prefix, or this rule"},
           {"neighbor", option, "ADDRESS", "only this neighbor or selection, and the routes from it"},
           family_filter(),
           rd_filter(),
           vrf_filter(),
       },
       watch,
       reads},
  };
}

std::vector<Command> announcement_commands() {
  return {
      {"announce", "Originate a route, until it is withdrawn, its time is up or the daemon stops",
       with_route_options({{"prefix", required, "PREFIX",
                            "such as 203.0.113.0/24, or a rule: 'destination 203.0.113.7/32 then discard'"}}),
       announce},
      {"withdraw",
       "Undo an announce",
       {{"prefix", required, "PREFIX", "the prefix or rule that was announced"},
        originated_family(),
        originated_rd(),
        vrf_filter()},
       withdraw},
      {"batch", "Announce and withdraw many routes, all or none; its options are the defaults of every line",
       with_route_options({
           {.name = "lines", .kind = lines, .help = "the announcements and withdrawals", .is_socket_only = true},
           {.name = "part", .kind = option, .help = "the number of this part, from 1", .is_socket_only = true},
           {.name = "more", .kind = flag, .help = "another part follows", .is_socket_only = true},
       }),
       run_batch},
      {"announcements",
       "Show what was announced by command, and how long it lasts",
       {{"prefix", optional, "PREFIX", "only this prefix or rule"}, originated_family(), originated_rd(), vrf_filter()},
       show_announcements,
       reads},
  };
}

std::vector<Command> daemon_commands() {
  return {
      {"reload",
       "Apply the configuration file as it is now, or say why not",
       {{"confirm-within", option, "TIME", "roll back after this time, such as 2m, unless 'confirm' follows"},
        max_withdrawn_option()},
       reload},
      {"config", "Print the running configuration, with groups applied and secrets hidden", {}, show_config, reads},
      {"confirm", "Keep a reload that was given --confirm-within", {}, confirm},
      {"rollback", "Undo such a reload now", {}, roll_back},
      {"plan",
       "Say what a reload to a file would change, and change nothing",
       {{"file", required, "FILE", "a configuration that the daemon can read"},
        {"relative-to", option, "FOLDER", "for a copy: the folder that its relative paths are relative to"},
        max_withdrawn_option()},
       show_plan},
      {"upgrade",
       "Become the program that is now at the daemon's path, and keep every session",
       {{"timeout", option, "TIME", "how long the new program may take over each of its steps; by default 30s"}},
       upgrade},
      {"bmp", "Show the BMP stations", {}, show_bmp, reads},
      {"policies",
       "Show the terms of the policies, and how many routes each has matched",
       {{"name", optional, "NAME", "one policy"}},
       show_policies,
       reads},
      {"rpki",
       "Show the sources of RPKI data, or the VRPs that cover a prefix",
       {{"prefix", optional, "PREFIX|ADDRESS", "list the VRPs that cover this"},
        {"origin-as", option, "AS", "with a prefix: also say whether a route from this AS is valid"}},
       show_rpki,
       reads},
      {"kernel", "Show what is installed in the kernel, and what it has refused", {vrf_filter()}, show_kernel, reads},
      {"next-hops", "Show how each next hop is reached", {vrf_filter()}, show_next_hops, reads},
      {"vrfs",
       "Show the VRFs, with their devices, tables and counts",
       {{"name", optional, "VRF", "one VRF, in detail"}},
       show_vrfs,
       reads},
      {"labels", "Show our MPLS labels, and where each leads", {}, show_labels, reads},
  };
}

std::vector<Command> mrt_commands() {
  return {
      {"mrt load",
       "Load the routes of an MRT file, each recorded peer as a source of its own",
       {
           {"file", required, "FILE", "TABLE_DUMP, TABLE_DUMP_V2 or BGP4MP; plain, gzip or bzip2"},
           {"onto", option, "FILE", "apply it to the peers of this loaded file, as updates to a dump"},
           {"allow-as-set", flag, {}, "accept paths with an AS_SET"},
       },
       load_mrt},
      {"mrt dump",
       "Write the table to an MRT file",
       {
           {"file", required, "FILE", "compressed if it ends in .gz or .bz2; the daemon must be able to write it"},
           {"received", flag, {}, "every path as it was received, instead of the accepted ones after import"},
       },
       dump_mrt},
      {"mrt unload",
       "Take the routes of an MRT file out again",
       {{"file", optional, "FILE", "a loaded file; without it, every one"}},
       unload_mrt},
      {"mrt list", "Show the loaded MRT files", {}, list_mrt, reads},
  };
}

std::vector<Command> flowspec_commands() {
  return {
      {"flowspec status",
       "Show how many FlowSpec rules filter packets, or why none can",
       {},
       show_flowspec_status,
       reads},
      {"flowspec rules",
       "Show the FlowSpec rules in the order in which they apply, with their counters or why they are not installed",
       {{"state", option, "STATE", "only rules in this state", {}, flowspec_states()}},
       show_flowspec_rules,
       reads},
  };
}

std::vector<Command> evpn_commands() {
  const Argument vni{"vni", option, "VNI", "only in this VNI"};
  const Argument duplicate{"duplicate", flag, {}, "only those that are held as duplicates"};
  return {
      {"evpn status", "Show the totals of this VTEP", {}, show_evpn_status, reads},
      {"evpn vnis",
       "Show the VNIs with their devices, and what is wrong with any",
       {{"vni", optional, "VNI", "one VNI, in detail"}},
       show_evpn_vnis,
       reads},
      {"evpn vteps", "Show the remote VTEPs, and their VNIs", {vni}, show_evpn_vteps, reads},
      {"evpn macs",
       "Show where each MAC is, since when, and how often it has moved",
       {{"mac", optional, "MAC", "only this one"}, vni, duplicate},
       show_evpn_macs,
       reads},
      {"evpn addresses",
       "Show the hosts' addresses, with their MACs and where they are",
       {{"address", optional, "IP", "only this one"}, vni, duplicate},
       show_evpn_addresses,
       reads},
      {"evpn clear",
       "End the hold of duplicate MACs and addresses",
       {{"host", optional, "MAC|IP", "only this one"}, vni},
       clear_evpn_duplicates},
  };
}

std::vector<Command> bgmp_commands() {
  return {
      {"bgmp status", "Show the totals of BGMP, and how many packets it has forwarded", {}, show_bgmp_status, reads},
      {"bgmp peers", "Show the BGMP peers", {}, show_bgmp_peers, reads},
      {"bgmp trees", "Show the multicast trees that cross this router", {}, show_bgmp_trees, reads},
      {"bgmp join", "Join a multicast group, until it is left or the daemon stops", membership_arguments(), join_group},
      {"bgmp leave", "Undo a join", membership_arguments(), leave_group},
  };
}

}  // namespace

const std::vector<Command>& commands() {
  static const std::vector<Command> table = [] {
    std::vector<Command> all;
    for (const auto part : {neighbor_commands, added_neighbor_commands, route_commands, announcement_commands,
                            daemon_commands, flowspec_commands, evpn_commands, mrt_commands, bgmp_commands}) {
      std::ranges::move(part(), std::back_inserter(all));
    }
    return all;
  }();
  return table;
}

}  // namespace peregrine::control
