// The keys of a neighbor or a group, one declaration each.
#include "neighbor_features.hpp"
#include "neighbors.hpp"
#include "parameters.hpp"
#include "policy_lists.hpp"
#include "routes.hpp"
#include "session_values.hpp"
#include "tcp_ao_keys.hpp"
#include "vrf_keys.hpp"

namespace peregrine::config {
namespace {

using namespace std::chrono_literals;

Type<uint8_t> bgp_version() {
  return scalar([](std::string_view text) -> uint8_t {
    return net::parse_choice(text, std::array<std::string_view, 2>{"1", "4"}) == 0 ? 1 : 4;
  });
}

Type<uint8_t> count_or_boolean() {
  return scalar([](std::string_view text) {
    const bool is_count = net::trim(text).find_first_of("0123456789") == 0;
    return static_cast<uint8_t>(is_count ? net::parse_number(text, 0, UINT8_MAX)
                                         : static_cast<uint64_t>(net::parse_boolean(text)));
  });
}

// `none` undoes a group's value.
template <typename Value>
Type<std::optional<Value>> or_none(const Type<Value>& type) {
  return {[type](Context& context, const Node& node) {
            return net::lower_case(node.text) == "none" ? std::nullopt : std::optional(type.read(context, node));
          },
          schema::either(type.schema, {{"const", "none"}})};
}

void read_neighbor_address(Context& context, const Node& node, Neighbor& neighbor) {
  const auto parts = net::split(text_of(node), "%");
  if (node.text.find('/') != std::string::npos) {
    throw net::InvalidValue(node.text, "one address; for any neighbor within a prefix, write 'range'");
  }
  if (node.text.find('@') != std::string::npos && parts.size() != 2) {
    throw net::InvalidValue(node.text, "an address alone; give the VRF in 'vrf'");
  }
  neighbor.address = net::Address::parse(parts.size() == 2 ? parts[0] : node.text);
  if (parts.size() == 2) {
    neighbor.interface = parse_interface(parts[1]);
  } else if (!neighbor.address.is_v6_link_local()) {
    neighbor.address = host_address().read(context, node);
  }
}

std::string parse_neighbor_name(std::string_view text) {
  constexpr size_t longest = 64;
  text = net::trim(text);
  if (!is_neighbor_name(text) || text.size() > longest) {
    throw net::InvalidValue(
        text,
        fmt::format("a name: up to {} letters, digits, '.', '_' and '-', with a letter among them and no '-' first",
                    longest));
  }
  if (const std::string lower = net::lower_case(text);
      lower == "all" || (lower.starts_with("as") && lower.size() > 2 && !is_neighbor_name(lower.substr(2)))) {
    throw net::InvalidValue(fmt::format("'{}' would read as a choice of several neighbors; choose another name", text));
  }
  return std::string(text);
}

Type<net::Address> own_address() {
  return {[](Context& context, const Node& node) {
    const auto address = net::Address::parse(text_of(node));
    return address.is_v6_link_local() ? address : host_address().read(context, node);
  }};
}

void read_neighbor_asn(Context& context, const Node& node, Neighbor& neighbor) {
  const std::string word = net::lower_case(net::trim(text_of(node)));
  if (word == "internal") {
    neighbor.asn = context.definitions.own_asn;
  } else {
    neighbor.asn = word == "external" ? any_external_as : asn().read(context, node);
  }
}

Type<GracefulRestart> restart_mode() {
  return {[](Context&, const Node& node) {
            try {
              if (net::lower_case(net::trim(text_of(node))) == "helper") {
                return GracefulRestart::helper;
              }
              return net::parse_boolean(node.text) ? GracefulRestart::full : GracefulRestart::off;
            } catch (const net::InvalidValue&) {
              throw net::InvalidValue(node.text, "true, false or helper");
            }
          },
          schema::either(schema::boolean(), {{"const", "helper"}})};
}

// `true` stands for all, and means those that have one.
void check_default_families(net::FamilySet families) {
  for (const net::Family family : families.members()) {
    if (families != net::FamilySet::all() && !has_default_route(facts(family))) {
      throw net::InvalidValue(
          fmt::format("no default route is made up in {}; give the route in 'originate'", facts(family).name));
    }
  }
}

Key<Neighbor> default_originate_key() {
  struct Draft {
    net::FamilySet families = net::FamilySet::all();
    std::optional<policy::RouteCondition> condition;
  };
  const Type<Draft> type = short_or_long(
      converted(families_or_boolean(), [](net::FamilySet families) { return Draft{families}; }),
      mapping_of(with_condition_keys<Draft>({key("families", &Draft::families, families(), "by default, all")})));
  return {"default-originate", "send it a default route",
          [type](Context& context, const Node& node, Neighbor& neighbor) {
            Draft draft = type.read(context, node);
            check_default_families(draft.families);
            neighbor.default_originate = draft.families;
            neighbor.default_condition = std::move(draft.condition);
          },
          type.schema};
}

Keys<Neighbor> session_keys() {
  return {
      {"address", "the neighbor's IP address; with several, a session for each", read_neighbor_address,
       schema::list(schema::scalar())},
      key("interface", &Neighbor::interface, interface_name(),
          "the link of a link-local neighbor; without an address, whoever is on it"),
      key("range", &Neighbor::range, scalar(net::Prefix::parse),
          "instead of an address: whoever connects from this prefix"),
      {"vrf", "the VRF that the session and its routes live in", read_neighbor_vrf},
      key("max-neighbors", &Neighbor::max_neighbors, number<uint16_t>(1, 20000), "how many neighbors a range may have"),
      {"asn", "the neighbor's AS number, or 'external' or 'internal'", read_neighbor_asn},
      key("name", &Neighbor::name, scalar(parse_neighbor_name), "what commands, policies and the log call it"),
      key("group", &Neighbor::group, text(), "the group whose keys it inherits"),
      key("description", &Neighbor::description, text(), "any text, shown with the neighbor"),
      key("enabled", &Neighbor::enabled, boolean(), "whether to start it"),
      key("version", &Neighbor::version, bgp_version(), "4, or 1 for the historic RFC 1105"),
      key("link", &Neighbor::link, choice<LinkType>({"internal", "up", "down", "horizontal"}),
          "with version 1: where the neighbor is, seen from us"),
      key("port", &Neighbor::port, tcp_port(), "the TCP port to connect to"),
      key("local-address", &Neighbor::local_address, own_address(), "our end of the session"),
      key("passive", &Neighbor::passive, boolean(), "only accept connections, and make none"),
      key("multihop", &Neighbor::multihop, number<uint8_t>(1, UINT8_MAX), "the TTL of our packets"),
      key("ttl-security", &Neighbor::ttl_security, boolean(), "GTSM: take packets only from within `multihop` hops"),
      key("password", &Neighbor::password, password(), "the TCP MD5 password"),
      key("password-file", &Neighbor::password, password_file(), "a file with that password"),
      key("tcp-ao", &Neighbor::ao_keys, tcp_ao_keys(), "the TCP-AO keys, with the preferred one first"),
      key("connect-retry-time", &Neighbor::connect_retry_time, duration(100ms, 1h),
          "the time between attempts to connect"),
      key("hold-time", &Neighbor::hold_time, hold_time(), "the hold time that we propose"),
      key("send-hold-time", &Neighbor::send_hold_time, duration(0s, 168h), "how long it may read nothing"),
      key("families", &Neighbor::families, families(), "the address families to exchange"),
      key("four-octet-as", &Neighbor::four_octet_as, boolean(), "offer four-octet AS numbers"),
      key("route-refresh", &Neighbor::route_refresh, boolean(), "offer route refresh"),
      key("enhanced-refresh", &Neighbor::enhanced_refresh, boolean(), "offer enhanced route refresh"),
      key("extended-messages", &Neighbor::extended_messages, boolean(), "offer messages of up to 65,535 bytes"),
      key("extended-next-hop", &Neighbor::extended_next_hop, boolean(), "offer IPv6 next hops for IPv4 routes"),
      key("add-path", &Neighbor::add_path, add_path(), "exchange several paths to a prefix"),
      key("route-reflector-client", &Neighbor::route_reflector_client, boolean(), "reflect routes to and from it"),
      key("route-server-client", &Neighbor::route_server_client, boolean(),
          "pass routes to it as an exchange's route server does"),
      key("allowed-next-hops", &Neighbor::allowed_next_hops, list_of(scalar(net::Prefix::parse_or_host)),
          "the next hops that a route-server client may use besides its own address"),
      key("damping", &Neighbor::damping, damping(), "suppress its routes while they flap"),
      key("graceful-restart", &Neighbor::graceful_restart, restart_mode(),
          "helper: keep its routes while it restarts; true: ask the same of it"),
      key("restart-time", &Neighbor::restart_time, duration(0s, 4095s), "how long it is to wait for us to come back"),
      key("stale-time", &Neighbor::stale_time, duration(1s, 24h),
          "how long we wait for its End-of-RIB once it is back"),
      key("long-lived-stale-time", &Neighbor::long_lived_stale_time, duration(0s, 16777215s),
          "how much longer stale routes are kept as a last resort"),
      key("bfd", &Neighbor::bfd, bfd(), "detect a broken path with BFD"),
      key("role", &Neighbor::role, or_none(choice<wire::Role>({wire::role_names.begin(), wire::role_names.end() - 1})),
          "our role towards it"),
      key("require-role", &Neighbor::require_role, boolean(), "refuse it unless it names its role"),
      key("local-as", &Neighbor::local_as, or_none(local_as()), "another AS number for us to use with it"),
  };
}

Keys<Neighbor> route_keys() {
  return {
      {"vars", "values for the variables of its policies", read_vars, vars_schema()},
      policy_list_key("import", &Neighbor::import_policy, PolicyUse::for_import, "the policies for routes from it"),
      key("max-prefix", &Neighbor::max_prefix, or_none(prefix_limit()), "how many routes it may send"),
      key("max-prefix-accepted", &Neighbor::max_prefix_accepted, or_none(prefix_limit()),
          "how many of its routes import may accept"),
      key("aigp", &Neighbor::aigp, boolean(), "exchange the accumulated IGP metric"),
      key("allow-own-as", &Neighbor::allow_own_as, count_or_boolean(), "how often our AS may be in a path"),
      key("graceful-shutdown", &Neighbor::graceful_shutdown, boolean(), "honor the GRACEFUL_SHUTDOWN community"),
      key("rpki-community", &Neighbor::rpki_community, boolean(), "exchange origin validation states"),
      key("enforce-first-as", &Neighbor::enforce_first_as, boolean(), "require its AS first in every path"),
      key("validate-flowspec", &Neighbor::validate_flowspec, boolean(), "check its rules against the unicast routes"),
      key("allow-as-set", &Neighbor::allow_as_set, boolean(), "take routes whose path has an AS_SET"),
      key("error-handling", &Neighbor::error_handling, choice<ErrorHandling>({"revised", "strict"}),
          "what a malformed UPDATE leads to"),
      key("drop-attributes", &Neighbor::drop_attributes, attribute_codes(), "attribute codes to remove, both ways"),
      policy_list_key("export", &Neighbor::export_policy, PolicyUse::for_export, "the policies for routes to it"),
      key("max-prefix-out", &Neighbor::max_prefix_out, or_none(prefix_limit()), "how many routes it may be sent"),
      default_originate_key(),
      key("as-override", &Neighbor::as_override, boolean(), "replace its AS by ours in the paths that it is sent"),
      key("next-hop", &Neighbor::next_hop, choice<wire::NextHopMode>({"self", "keep", "third-party"}),
          "which next hop it is sent"),
      key("next-hop-address", &Neighbor::next_hop_addresses, one_address_of_each_version(),
          "the addresses that stand for 'self'"),
      key("advertisement-interval", &Neighbor::advertisement_interval, duration(0s, 1h),
          "the least time between two UPDATEs about one prefix"),
      key("rt-constraint-wait", &Neighbor::rt_constraint_wait, duration(0s, 1h),
          "how long our End-of-RIB of VPN routes waits for that of its memberships"),
  };
}

}  // namespace

const Keys<Neighbor>& neighbor_keys() {
  static const Keys<Neighbor> keys = [] {
    Keys<Neighbor> all = session_keys();
    std::ranges::move(route_keys(), std::back_inserter(all));
    return all;
  }();
  return keys;
}

}  // namespace peregrine::config
