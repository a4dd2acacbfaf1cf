#include "policies.hpp"

#include <set>
#include <utility>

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

const Keys<Term>& term_keys() {
  static const Keys<Term> keys{
      key("name", &Term::name, text(), "what to call the term"),
      key("match", &Term::condition, Type<policy::Condition>{read_match, schema::reference("match")},
          "conditions, which must all hold"),
      key("set", &Term::changes, Type<std::vector<policy::Change>>{read_changes, schema::reference("set")},
          "changes to the route"),
      key("action", &Term::action, choice<policy::Action>(policy::action_names), "without one, the next term is tried"),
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
  std::vector<std::shared_ptr<const Term>> terms;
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
      terms.push_back(std::make_shared<const Term>(std::move(term)));
    });
  }
  return Policy(std::move(terms));
}

void check_use(const Policy& policy, PolicyUse use) {
  for (const auto& term : policy.terms()) {
    if (use == PolicyUse::for_import && std::ranges::any_of(term->changes, &policy::Change::only_for_export)) {
      throw net::InvalidValue(term->describe() + " sets 'next-hop: self', which is only for export");
    }
    if (use == PolicyUse::for_export && term->action == policy::Action::blackhole) {
      throw net::InvalidValue(term->describe() + " has 'action: blackhole', which is only for import");
    }
  }
}

}  // namespace

Named<Policy> built_in_policies() {
  Named<Policy> policies;
  for (const Policy& policy :
       {Policy::accept(), Policy::reject(), Policy::reject_bogons(), Policy::reject_rpki_invalid()}) {
    policies[policy.terms().front()->policy] = policy;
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
    const Policy& policy = look_up(context.definitions.policies, text_of(node), "policy");
    check_use(policy, use);
    return policy;
  }};
  return converted(list_of(named), [](const std::vector<Policy>& policies) {
    Policy joined = Policy::join(policies);
    if (joined.terms().size() > Policy::max_terms) {
      throw net::InvalidValue(fmt::format("together they have more than {} terms; use prefix sets", Policy::max_terms));
    }
    return joined;
  });
}

Schema policy_schema() {
  return schema::list(schema_of(term_keys()));
}

}  // namespace peregrine::config
