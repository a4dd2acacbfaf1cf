#include "policies.hpp"

#include <set>
#include <utility>

#include "parameters.hpp"

namespace peregrine::config {
namespace {

using policy::Policy;
using policy::Term;

// RFC 7999 3.3: only with the community, and only within prefixes that the neighbor may announce.
void restrict_blackhole(Term& term) {
  if (!term.condition || !term.condition->limits_prefixes) {
    throw net::InvalidValue(
        "a blackhole term must say which prefixes the neighbor may blackhole, as in 'match: {covered-by: "
        "ITS-PREFIX-SET}'");
  }
  policy::CommunityPatterns blackhole(wire::standard_communities);
  blackhole.add("blackhole");
  term.condition = policy::condition::all_of({policy::condition::community(blackhole), *term.condition});
}

// A variable's value is known only for each neighbor, so it becomes the last of the term's changes.
void read_action(Context& context, const Node& node, Term& term) {
  const auto read = [](Context&, const Node& value) {
    const auto action = net::parse_choice(text_of(value), std::span(policy::action_names).first(2));
    return policy::Argument{.changes = {policy::change::decide(static_cast<policy::Action>(action))}};
  };
  if (const auto parameter = add_parameter(context, "action", node, read)) {
    term.changes.push_back(policy::change::parameter(parameter->index, parameter->digest));
  } else {
    term.action = choice<policy::Action>(policy::action_names).read(context, node);
  }
}

const Keys<Term>& term_keys() {
  static const Keys<Term> keys{
      key("name", &Term::name, text(), "what to call the term"),
      key("match", &Term::condition, Type<policy::Condition>{read_match, schema::reference("match")},
          "conditions, which must all hold"),
      key("set", &Term::changes, Type<std::vector<policy::Change>>{read_changes, schema::reference("set")},
          "changes to the route"),
      {"action", "without one, the next term is tried", read_action,
       schema::or_variable(schema::words(policy::action_names))},
  };
  return keys;
}

Term read_term(Context& context, const Node& node) {
  if (node.kind == Node::Kind::scalar) {
    throw net::InvalidValue(
        node.text,
        "a term, such as '{match: ..., action: accept}'; to join policies, list them in 'import' or 'export'");
  }
  Term term{.place = fmt::format("{}:{}", node.location.file, node.location.line)};
  Given given;
  read_keys(context, node, term_keys(), term, given);
  if (term.action == policy::Action::blackhole && (given.is_good("match") || !given.has("match"))) {
    restrict_blackhole(term);
  }
  if (!given.has("set") && !given.has("action") && !given.has("name")) {
    context.problems.warn(node.location, "this term has neither 'set' nor 'action', so it only counts routes");
  }
  return term;
}

Policy read_policy(Context& context, const std::string& name, const Node& node) {
  std::vector<Term> terms;
  std::set<std::string> names;
  bool has_decided = false;
  for (const Node* item : items_of(node)) {
    context.attempt(*item, {}, [&] {
      const size_t errors_before = context.problems.error_count();
      Term term = read_term(context, *item);
      term.policy = name;
      term.name = term.name.empty() ? std::to_string(terms.size() + 1) : term.name;
      if (!names.insert(term.name).second) {
        throw net::InvalidValue(
            fmt::format("the policy already has a term '{}'; rename one", net::printable(term.name)));
      }
      if (std::exchange(has_decided, false)) {
        context.problems.warn(item->location, "no route reaches this term, since the one before it decides them all");
      }
      has_decided = !term.condition && term.action && context.problems.error_count() == errors_before;
      terms.push_back(std::move(term));
    });
  }
  return Policy(policy::Definition(std::move(terms), std::exchange(context.binders, {})));
}

void check_use(const policy::Definition& definition, PolicyUse use) {
  for (const Term& term : definition.terms()) {
    if (use == PolicyUse::for_import && std::ranges::any_of(term.changes, &policy::Change::only_for_export)) {
      throw net::InvalidValue(term.describe() + " sets 'next-hop: self', which is only for export");
    }
    if (use == PolicyUse::for_export && term.action == policy::Action::blackhole) {
      throw net::InvalidValue(term.describe() + " has 'action: blackhole', which is only for import");
    }
  }
}

}  // namespace

Named<Policy> built_in_policies() {
  Named<Policy> policies;
  for (const Policy& policy :
       {Policy::accept(), Policy::reject(), Policy::reject_bogons(), Policy::reject_rpki_invalid()}) {
    policies[policy.term(0).policy] = policy;
  }
  return policies;
}

void read_policies(Context& context, const Node& node) {
  for (const Node::Entry& entry : entries_of(node)) {
    const std::string& name = entry.key->text;
    if (!context.definitions.policies.emplace(name, read_policy(context, name, *entry.value)).second) {
      context.problems.error(entry.key->location, fmt::format("'{}' is built in; choose another name", name));
    }
  }
}

Type<Policy> policy_names(PolicyUse use) {
  const Type<Policy> named{[use](Context& context, const Node& node) {
    if (node.kind == Node::Kind::mapping) {
      throw net::InvalidValue("expected the name of a policy; write its terms under 'policies'");
    }
    const Policy& policy = look_up(context, context.definitions.policies, text_of(node), "policy");
    for (const Policy::Link& link : policy.links()) {
      if (auto& checked = context.definitions.checked_uses; !checked.contains({link.definition.get(), use})) {
        check_use(*link.definition, use);
        checked.emplace(link.definition.get(), use);
      }
    }
    return policy;
  }};
  return converted(list_of(named), [](const std::vector<Policy>& policies) {
    Policy joined = Policy::join(policies);
    if (joined.term_count() > Policy::max_terms) {
      throw net::InvalidValue(fmt::format("together they have more than {} terms; use prefix sets", Policy::max_terms));
    }
    return joined;
  });
}

Type<Policy> kernel_policy_names(PolicyUse use) {
  const Type<Policy> names = policy_names(use);
  return {[names](Context& context, const Node& node) {
            return bind_without_neighbor(context, names.read(context, node), "the others belong to a neighbor");
          },
          names.schema};
}

Schema policy_schema() {
  return schema::list(schema_of(term_keys()));
}

}  // namespace peregrine::config
