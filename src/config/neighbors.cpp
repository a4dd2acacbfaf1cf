#include "neighbors.hpp"

#include "neighbor_checks.hpp"
#include "parameters.hpp"
#include "tcp_ao_keys.hpp"

namespace peregrine::config {
namespace {

// RFC 8669 4 and 8: Prefix-SID means nothing outside its domain, and damaged ones have reset distant routers.
constexpr size_t prefix_sid_attribute = 40;

// Fills in the defaults that depend on other keys.
void complete(NeighborDraft& draft, const Router& router, const Named<policy::Policy>& policies) {
  Neighbor& neighbor = draft.neighbor;
  const auto by_default = [&](std::string_view name, auto& field, const auto& value) {
    if (!draft.given.has(name)) {
      field = value;
    }
  };
  const bool is_unnumbered = !neighbor.range && !draft.given.has("address") && !neighbor.interface.empty();
  neighbor.address.version = neighbor.range || is_unnumbered ? neighbor.remote().version() : neighbor.address.version;
  neighbor.passive |= neighbor.range.has_value();
  by_default("families", neighbor.families,
             is_unnumbered ? net::FamilySet::unicast() : net::FamilySet{unicast_family(neighbor.address.version)});
  if (neighbor.asn == router.asn) {
    by_default("import", neighbor.import_policy, policies.at("accept"));
    by_default("export", neighbor.export_policy, policies.at("accept"));
    by_default("multihop", neighbor.multihop, static_cast<uint8_t>(neighbor.ttl_security ? 1 : 255));
    by_default("next-hop", neighbor.next_hop, wire::NextHopMode::keep);
    neighbor.enforce_first_as = false;
  } else {
    by_default("import", neighbor.import_policy, policies.at("reject"));
    by_default("export", neighbor.export_policy, policies.at("reject"));
    by_default("enforce-first-as", neighbor.enforce_first_as, neighbor.role != wire::Role::rs_client);
    const bool is_member = router.is_other_member(neighbor.asn);
    by_default("validate-flowspec", neighbor.validate_flowspec, !is_member);
    // With SRv6, a VPN route is of no use without it.
    const bool relays_labels =
        neighbor.route_server_client && !(neighbor.families & net::FamilySet(net::labeled_families)).empty();
    by_default("drop-attributes", neighbor.drop_attributes,
               wire::AttributeCodeSet().set(prefix_sid_attribute, !is_member && !relays_labels));
    by_default("next-hop", neighbor.next_hop,
               is_member || neighbor.route_server_client ? wire::NextHopMode::keep : wire::NextHopMode::self);
  }
}

NeighborDraft draft_from_group(Context& context, const Node& node, const Groups& groups) {
  const Node* name = node.find("group");
  if (name == nullptr || name->kind != Node::Kind::scalar) {
    return {};
  }
  NeighborDraft draft;
  if (!context.attempt(*name, {}, [&] { draft = look_up(context, groups, name->text, "group"); })) {
    draft.given.note("asn", name->location, false);  // the group that was meant may have it
  }
  return draft;
}

}  // namespace

std::vector<const Node*> sessions_of(Context& context, const Node& entry) {
  const Node* addresses = entry.find("address");
  if (addresses == nullptr || addresses->items.empty()) {
    return {&entry};
  }
  std::vector<const Node*> sessions;
  for (const Node* address : addresses->items) {
    Node& session = context.documents.add(entry);
    std::ranges::find(session.entries, "address", [](const Node::Entry& each) { return each.key->text; })->value =
        address;
    sessions.push_back(&session);
  }
  return sessions;
}

Groups read_groups(Context& context, const Node& node) {
  Groups groups;
  for (const Node::Entry& entry : entries_of(node)) {
    NeighborDraft& group = groups[entry.key->text];
    context.group = entry.key->text;
    context.attempt(*entry.value, entry.key->text,
                    [&] { read_keys(context, *entry.value, neighbor_keys(), group.neighbor, group.given); });
    if (group.given.has("group")) {
      context.problems.error(group.given.where("group"), "a group cannot be in a group; use a YAML merge key ('<<')");
    }
    if (group.given.has("name")) {
      context.problems.error(group.given.where("name"), "name: each neighbor has its own; a group cannot give one");
    }
  }
  context.group.clear();
  return groups;
}

std::vector<Neighbor> read_neighbors(Context& context, const Node& node, const Groups& groups, const Router& router) {
  if (node.kind == Node::Kind::mapping) {
    throw net::InvalidValue("expected a list, in which each neighbor begins with '- address:'");
  }
  std::map<std::string, Location> places;
  const auto read_session = [&](const Node& item, bool has_siblings) {
    const size_t errors_before = context.problems.error_count();
    NeighborDraft draft = draft_from_group(context, item, groups);
    const Given& given = draft.given;
    draft.neighbor.shares_name = has_siblings;
    read_keys(context, item, neighbor_keys(), draft.neighbor, draft.given);
    require_keys(context, item, neighbor_keys(), given,
                 {"asn", given.has("interface") || given.has("range") ? "" : "address"});
    complete(draft, router, context.definitions.policies);
    check_neighbor(context, item, draft, router);
    if (given.is_good("address") || given.is_good("range") || (given.is_good("interface") && !given.has("address"))) {
      if (const auto [first, is_new] = places.emplace(title_of(draft.neighbor), item.location); !is_new) {
        throw net::InvalidValue(fmt::format("neighbor {} is already defined at {}; keep one of them", first->first,
                                            first->second.to_string()));
      }
    }
    if (const std::string& name = draft.neighbor.name; item.find("name") != nullptr && !name.empty()) {
      if (const auto first = places.emplace(name, item.location).first; first->second != item.location) {
        throw net::InvalidValue(
            fmt::format("the neighbor at {} is already called {}; rename one", first->second.to_string(), name));
      }
    }
    if (context.problems.error_count() == errors_before) {
      bind_policies(context, item, draft.neighbor, router);
    }
    return draft.neighbor;
  };
  std::vector<Neighbor> neighbors;
  for (const Node* entry : items_of(node)) {
    const std::vector<const Node*> sessions = sessions_of(context, *entry);
    for (const Node* session : sessions) {
      context.attempt(*session, {}, [&] { neighbors.push_back(read_session(*session, sessions.size() > 1)); });
    }
  }
  check_shared_keys(context, neighbors, places);
  check_overlapping_ao_keys(context, neighbors, places);
  return neighbors;
}

}  // namespace peregrine::config
