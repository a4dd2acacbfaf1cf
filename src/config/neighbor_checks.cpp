#include "neighbor_checks.hpp"

#include <utility>

namespace peregrine::config {
namespace {

using namespace std::chrono_literals;

struct KeyConflicts {
  Context& context;
  const Given& given;

  void operator()(std::string_view key, bool is_wrong, std::string_view why) const {
    if (is_wrong && given.is_good(key)) {
      context.problems.error(given.where(key), fmt::format("{}: {}", key, why));
    }
  }
};

void check_keys(Context& context, const Node& node, const NeighborDraft& draft, const Router& router) {
  const Neighbor& neighbor = draft.neighbor;
  const Given& given = draft.given;
  const KeyConflicts refuse_if{context, given};
  refuse_if("families", neighbor.families.empty(), "name at least one, such as ipv4-unicast");
  refuse_if("families", !neighbor.vrf.empty() && !net::FamilySet::unicast().contains_all(neighbor.families),
            "a neighbor in a VRF can have only ipv4-unicast and ipv6-unicast");
  const bool is_link_local = neighbor.remote().address().is_v6_link_local();
  const bool is_named = given.is_good("address") || given.is_good("interface") || given.is_good("range");
  refuse_if("local-address",
            is_named && neighbor.local_address.value_or(neighbor.address).version != neighbor.address.version,
            "it must be of the same IP version as the neighbor's address");
  refuse_if("local-address",
            is_named && neighbor.local_address && neighbor.local_address->is_v6_link_local() != is_link_local,
            "it must be link-local if, and only if, the neighbor's address is");
  refuse_if("name", neighbor.range.has_value(), "a range has many neighbors, and a name stands for one");
  refuse_if("range", given.has("address"), "give it or 'address', not both");
  refuse_if("address", is_link_local && neighbor.interface.empty() && !given.has("interface"),
            "a link-local address needs its 'interface', as in fe80::2%eth0");
  refuse_if(given.has("interface") ? "interface" : "address", !is_link_local && !neighbor.interface.empty(),
            "an interface goes only with a link-local address, or alone");
  refuse_if("long-lived-stale-time",
            neighbor.long_lived_stale_time > 0s && neighbor.graceful_restart == GracefulRestart::off,
            "it needs 'graceful-restart'");
  const net::Duration send_hold_time = neighbor.send_hold_time.value_or(0s);
  refuse_if(
      "send-hold-time", send_hold_time != 0s && send_hold_time <= neighbor.hold_time,
      fmt::format("it must be longer than the hold time of {}s (RFC 9687), or 0 for none", neighbor.hold_time / 1s));
  refuse_if("four-octet-as", !neighbor.four_octet_as && neighbor.asn > UINT16_MAX,
            "it cannot be false for a neighbor whose AS number needs four octets");

  refuse_if("address", neighbor.local_address == neighbor.address, "it is the same as local-address");
  refuse_if("require-role", neighbor.require_role && !neighbor.role, "it needs a 'role' of our own");
  refuse_if("local-as",
            neighbor.local_as && (neighbor.local_as->asn == router.asn || neighbor.local_as->asn == neighbor.asn),
            "it must differ from both router.asn and the neighbor's AS");
  refuse_if("password", node.find("password") != nullptr && node.find("password-file") != nullptr,
            "give it or password-file, not both");
  refuse_if("tcp-ao", !neighbor.ao_keys.empty() && !neighbor.password.empty(),
            "a session cannot have TCP MD5 as well; remove the password, or undo a group's with an empty one");
}

// What goes only with some kinds of neighbor.
void check_kind(Context& context, const NeighborDraft& draft, const Router& router) {
  const Neighbor& neighbor = draft.neighbor;
  const KeyConflicts refuse_if{context, draft.given};
  const bool is_internal = neighbor.asn == router.asn;
  if (is_internal || router.is_other_member(neighbor.asn)) {
    const std::string_view only_external =
        is_internal ? "it is only for external neighbors" : "it is only for neighbors outside the confederation";
    refuse_if("role", neighbor.role.has_value(), only_external);
    refuse_if("local-as", neighbor.local_as.has_value(), only_external);
    refuse_if("as-override", neighbor.as_override, only_external);
    refuse_if("route-server-client", neighbor.route_server_client, only_external);
  }
  refuse_if("damping", is_internal && neighbor.damping,
            "it is only for external neighbors, since it can cause loops within an AS (RFC 2439)");
  refuse_if("route-reflector-client", !is_internal && draft.given.is_good("asn") && neighbor.route_reflector_client,
            "it is only for internal neighbors");
  refuse_if("asn", router.confederation && neighbor.asn == router.public_asn(),
            "that is the confederation's own; give the neighbor's member AS");
  refuse_if("allowed-next-hops", !neighbor.route_server_client && !neighbor.allowed_next_hops.empty(),
            "it needs 'route-server-client'; a policy can match the next hops of others");
  if (neighbor.route_server_client) {
    constexpr std::string_view transparent = "it cannot go with 'route-server-client', which leaves paths as they are";
    refuse_if("local-as", neighbor.local_as.has_value(), transparent);
    refuse_if("as-override", neighbor.as_override, transparent);
    refuse_if("role", neighbor.role.value_or(wire::Role::rs) != wire::Role::rs,
              "towards a route-server client, our role is 'rs'");
    refuse_if("add-path", neighbor.add_path.limit != policy::PathChoice(),
              "a 'limit' would hide paths from a route-server client; leave it out");
  }
}

// Takes away what BGP-1 lacks, and refuses it where it was asked for.
void restrict_to_version(Context& context, NeighborDraft& draft, const Router& router) {
  Neighbor& neighbor = draft.neighbor;
  const KeyConflicts refuse_if{context, draft.given};
  refuse_if("link", neighbor.version != 1, "it needs 'version: 1'");
  if (neighbor.version != 1) {
    return;
  }
  const bool is_internal = neighbor.asn == router.asn;
  if (is_internal && !draft.given.has("link")) {
    neighbor.link = LinkType::internal;
  }
  refuse_if("link", is_internal != (neighbor.link == LinkType::internal),
            "it must be 'internal' if, and only if, the neighbor is in our AS");
  refuse_if("version", neighbor.remote().version() != net::IpVersion::v4, "BGP-1 runs only over IPv4");
  const net::Asn own_asn = neighbor.local_as ? neighbor.local_as->asn : router.public_asn();
  refuse_if("version", std::max(own_asn, neighbor.asn) > UINT16_MAX,
            "BGP-1 has only two-octet AS numbers; for ours, 'local-as' can give one");
  refuse_if("local-as", neighbor.local_as && !neighbor.local_as->replace_as && router.public_asn() > UINT16_MAX,
            "it needs 'replace-as: true', since BGP-1 cannot carry our own AS number");
  refuse_if("version", router.confederation && (is_internal || router.is_other_member(neighbor.asn)),
            "BGP-1 cannot be spoken within a confederation");
  for (const auto& [name, is_asked_for] :
       {std::pair("families", neighbor.families != net::FamilySet{net::Family::ipv4_unicast}),
        std::pair("add-path", neighbor.add_path != AddPath()), std::pair("role", neighbor.role.has_value()),
        std::pair("graceful-restart", neighbor.graceful_restart == GracefulRestart::full),
        std::pair("route-reflector-client", neighbor.route_reflector_client),
        std::pair("route-server-client", neighbor.route_server_client),
        std::pair("default-originate", !neighbor.default_originate.empty()),
        std::pair("rpki-community", neighbor.rpki_community),
        std::pair("next-hop", draft.given.has("next-hop") && neighbor.next_hop != wire::NextHopMode::self)}) {
    refuse_if(name, is_asked_for, "BGP-1 has no such thing");
  }
  neighbor.next_hop = wire::NextHopMode::self;  // RFC 1105 5
  neighbor.graceful_restart = GracefulRestart::off;
  neighbor.route_refresh = neighbor.extended_messages = false;
  neighbor.four_octet_as = true;  // which is how its routes are handed on
}

void warn(Context& context, const Node& node, const NeighborDraft& draft, const Router& router) {
  const auto& [neighbor, given] = draft;
  if (neighbor.passive && std::ranges::count(router.endpoints(), neighbor.address.version,
                                             [](const auto& each) { return each.address.version; }) == 0) {
    context.problems.warn(node.location,
                          fmt::format("neighbor {} is passive, but router.listen has no address for it to connect to",
                                      title_of(neighbor)));
  }
  for (const net::Family family :
       neighbor.route_server_client ? neighbor.families.members() : std::vector<net::Family>()) {
    const net::IpVersion version = traits(family).has_ip_version() ? facts(family).version : neighbor.address.version;
    const bool may_be_mapped = traits(family).has_labels && neighbor.address.is_v4();
    if (version != neighbor.address.version && !may_be_mapped && neighbor.allowed_next_hops.empty()) {
      context.problems.warn(
          node.location,
          fmt::format("client {} has no known address for {}, so those routes are rejected; give 'allowed-next-hops'",
                      title_of(neighbor), facts(family).name));
    }
  }
  const bool has_targets = !(neighbor.families & net::FamilySet(net::constrained_families)).empty();
  if (has_targets && neighbor.drop_attributes.test(static_cast<size_t>(wire::AttributeCode::extended_communities))) {
    context.problems.warn(
        node.location,
        fmt::format("neighbor {} drops attribute 16, so its VPN routes lose their route targets", title_of(neighbor)));
  }
  if (!has_targets && neighbor.families.contains(net::Family::rt_constraint)) {
    context.problems.warn(
        node.location, fmt::format("neighbor {} has rt-constraint, but no family that it applies to, such as ipv4-vpn",
                                   title_of(neighbor)));
  }
  if (neighbor.asn != router.asn) {
    for (const std::string_view direction : {"import", "export"}) {
      if (!given.has(direction)) {
        context.problems.warn(node.location,
                              fmt::format("neighbor {0} has no '{1}', so it {1}s no routes (RFC 8212); "
                                          "name a policy, or say '{1}: reject' or, for every route, '{1}: accept'",
                                          title_of(neighbor), direction));
      }
    }
  }
}

}  // namespace

std::string title_of(const Neighbor& neighbor) {
  if (!neighbor.range) {
    return neighbor.key().to_string();
  }
  return neighbor.range->to_string() + (neighbor.interface.empty() ? "" : "%" + neighbor.interface) +
         (neighbor.vrf.empty() ? "" : "@" + neighbor.vrf);
}

void check_neighbor(Context& context, const Node& node, NeighborDraft& draft, const Router& router) {
  restrict_to_version(context, draft, router);
  check_keys(context, node, draft, router);
  check_kind(context, draft, router);
  warn(context, node, draft, router);
}

// The kernel chooses a TCP MD5 key by the remote address alone, and by the longest prefix. Each VRF has its own
// listeners.
void check_shared_keys(Context& context, const std::vector<Neighbor>& neighbors,
                       const std::map<std::string, Location>& places) {
  for (const Neighbor& keyed : neighbors) {
    const net::Prefix remote = keyed.remote();
    if (keyed.password.empty() || (remote.is_one_host() && keyed.interface.empty())) {
      continue;
    }
    for (const Neighbor& other : neighbors) {
      const bool takes_its_key =
          other.remote() == remote || (other.password.empty() && remote.contains(other.remote()));
      if (takes_its_key && other.ao_keys.empty() && other.vrf == keyed.vrf && other.password != keyed.password &&
          places.contains(title_of(other))) {
        context.problems.error(
            places.at(title_of(other)),
            fmt::format("neighbor {} connects from within {}, for which {} sets a TCP MD5 key; give it the same key",
                        title_of(other), remote.to_string(), title_of(keyed)));
      }
    }
  }
}

}  // namespace peregrine::config
