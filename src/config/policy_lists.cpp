#include "policy_lists.hpp"

#include "neighbor_checks.hpp"
#include "parameters.hpp"
#include "policies.hpp"
#include "policy_warnings.hpp"

namespace peregrine::config {
namespace {

using policy::Policy;

struct PolicyList {
  PolicyUse use;
  std::string place;
  const Policy* of_group = nullptr;
  std::string place_of_group;
};

void check_terms(const policy::Definition& definition, PolicyUse use) {
  for (const policy::Term& term : definition.terms()) {
    const auto change = std::ranges::find(term.changes, true, &policy::Change::only_for_export);
    if (use == PolicyUse::for_import && change != term.changes.end()) {
      throw net::InvalidValue(
          fmt::format("{} sets '{}', which is only for export", term.describe(), change->export_key()));
    }
    if (use != PolicyUse::for_vrf_export && use != PolicyUse::for_test &&
        std::ranges::any_of(term.changes, &policy::Change::only_for_vrf_export)) {
      throw net::InvalidValue(term.describe() +
                              " sets 'rd', which only the 'export' of a VRF can do; anywhere else, another route "
                              "distinguisher would make it another route");
    }
    if (use != PolicyUse::for_import && use != PolicyUse::for_test && term.action == policy::Action::blackhole) {
      throw net::InvalidValue(term.describe() + " has 'action: blackhole', which is only for import");
    }
  }
}

// What other daemons call the two built-in verdicts.
void refuse_foreign_verdict(std::string_view name, const Named<Policy>& policies) {
  static const std::map<std::string_view, std::string_view> verdicts{
      {"none", "reject"},       {"nothing", "reject"},    {"deny", "reject"},  {"deny-all", "reject"},
      {"reject-all", "reject"}, {"drop", "reject"},       {"false", "reject"}, {"no", "reject"},
      {"off", "reject"},        {"all", "accept"},        {"any", "accept"},   {"permit", "accept"},
      {"permit-all", "accept"}, {"accept-all", "accept"}, {"allow", "accept"}, {"true", "accept"},
      {"yes", "accept"},
  };
  if (const auto found = verdicts.find(net::lower_case(name)); found != verdicts.end() && !policies.contains(name)) {
    throw net::InvalidValue(
        fmt::format("there is no policy '{0}'; did you mean '{1}', which {1}s every route?", name, found->second));
  }
}

Policy read_policy_name(Context& context, const Node& node, const PolicyList& list) {
  const Named<Policy>& policies = context.definitions.policies;
  const std::string_view name = net::trim(text_of(node));
  if ((name != "$group" && name != "${group}") || policies.contains(name)) {
    refuse_foreign_verdict(name, policies);
    return look_up(context, policies, name, "policy");
  }
  if (list.of_group == nullptr || list.of_group->links().empty()) {
    throw net::InvalidValue("'$group' stands for the same list of a neighbor's group, and there is none here");
  }
  context.definitions.rejecting_lists.erase(list.place_of_group);
  return *list.of_group;
}

// Terms that follow each other are one policy.
Policy read_inline_terms(Context& context, std::span<const Node* const> nodes, size_t first_number,
                         const PolicyList& list) {
  Policy terms = read_terms(context, list.place, nodes, first_number);
  if (list.use != PolicyUse::for_test) {
    Policy& all = context.definitions.inline_policies[list.place];
    all = Policy::join({all, terms});
  }
  return terms;
}

Policy read_policy_list(Context& context, const Node& node, const PolicyList& list) {
  const size_t errors_before = context.problems.error_count();
  const std::vector<const Node*> items = items_of(node);
  const auto is_term = [](const Node* item) { return item->kind == Node::Kind::mapping; };
  std::vector<Policy> policies;
  std::vector<const Node*> places;
  for (auto first = items.begin(); first != items.end();) {
    const auto end = is_term(*first) ? std::find_if_not(first, items.end(), is_term) : first + 1;
    context.attempt(**first, {}, [&] {
      const Policy policy = is_term(*first)
                                ? read_inline_terms(context, {first, end}, 1 + (first - items.begin()), list)
                                : read_policy_name(context, **first, list);
      check_use(context, policy, list.use);
      policies.push_back(policy);
      places.push_back(*first);
    });
    first = end;
  }
  Policy joined = Policy::join(policies);
  if (context.problems.error_count() == errors_before && list.use != PolicyUse::for_test) {
    warn_of_unreachable_policies(context, policies, places);
    if (!joined.rejects_everything() && !may_accept(context, joined)) {
      context.definitions.rejecting_lists[list.place] = node.location;
    }
  }
  return joined;
}

Schema policy_list_schema() {
  return schema::list(schema::either(schema::scalar(), schema::reference("term")));
}

}  // namespace

void check_use(Context& context, const Policy& policy, PolicyUse use) {
  for (const Policy::Link& link : policy.links()) {
    if (auto& checked = context.definitions.checked_uses; !checked.contains({link.definition.get(), use})) {
      check_terms(*link.definition, use);
      checked.emplace(link.definition.get(), use);
    }
  }
}

// The neighbor has its group's keys already, and its own address and name.
Key<Neighbor> policy_list_key(std::string_view name, Policy Neighbor::* field, PolicyUse use, std::string_view help) {
  return {name, help,
          [=](Context& context, const Node& node, Neighbor& neighbor) {
            const std::string title = neighbor.range ? title_of(neighbor) : neighbor.title();
            const std::string owner = context.group.empty() ? title : "group:" + context.group;
            neighbor.*field = read_policy_list(context, node,
                                               {use, fmt::format("{}/{}", owner, name), &(neighbor.*field),
                                                fmt::format("group:{}/{}", neighbor.group, name)});
          },
          policy_list_schema()};
}

Type<Policy> kernel_policy_list(PolicyUse use, const std::string& place) {
  return {[use, place](Context& context, const Node& node) {
            Policy policy = bind_without_neighbor(context, read_policy_list(context, node, {use, place}),
                                                  "the others belong to a neighbor");
            check_use(context, policy, use);
            return policy;
          },
          policy_list_schema()};
}

Type<Policy> tested_policy_list() {
  return {
      [](Context& context, const Node& node) { return read_policy_list(context, node, {PolicyUse::for_test, "test"}); },
      policy_list_schema()};
}

}  // namespace peregrine::config
