#include "policies.hpp"

#include <set>
#include <utility>

#include "parameters.hpp"
#include "peregrine/policy/built_in.hpp"
#include "policy_warnings.hpp"

namespace peregrine::config {
namespace {

using policy::Policy;
using policy::Term;

constexpr size_t deepest_call = 32;

// These cannot be defined again. The other built-in names came later, and a file may have had them first.
constexpr std::array<std::string_view, 4> reserved_policy_names{"accept", "reject", "reject-bogons",
                                                                "reject-rpki-invalid"};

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

bool asks_for_blackhole(const policy::Condition& condition) {
  const auto* patterns = std::get_if<policy::CommunityPatterns>(&condition.operand);
  return (patterns != nullptr && patterns->names(wire::community::blackhole)) ||
         (condition.kind != policy::Condition::Kind::negation &&
          std::ranges::any_of(condition.parts, asks_for_blackhole));
}

// A policy without terms has no link, and nothing to call.
policy::SharedDefinition definition_of(const Policy& policy) {
  return policy.links().empty() ? std::make_shared<const policy::Definition>(std::vector<Term>())
                                : policy.links().front().definition;
}

void read_call(Context& context, const Node& node, Term& term) {
  const auto read = [callable = context.definitions.callable](Context& bound, const Node& value) {
    return policy::Argument{.callee =
                                look_up(bound, *callable, text_of(value), "policy without a variable call named")};
  };
  const Named<Policy>& policies = context.definitions.policies;
  if (const auto parameter =
          policies.contains(text_of(node)) ? std::nullopt : add_parameter(context, "call", node, read)) {
    term.call = {.parameter = parameter->index};
    return;
  }
  const policy::SharedDefinition callee = definition_of(look_up(context, policies, node.text, "policy"));
  if (callee->call_depth() >= deepest_call) {
    throw net::InvalidValue(fmt::format("calls can be at most {} deep", deepest_call));
  }
  term.call = {callee};
}

std::string parse_reason(std::string_view text) {
  constexpr size_t longest = 64;
  text = net::trim(text);
  if (!is_neighbor_name(text) || text.size() > longest) {
    throw net::InvalidValue(
        text, fmt::format("one word of up to {} letters, digits, '.', '_' and '-', such as irr-prefix", longest));
  }
  return std::string(text);
}

// A variable's value is known only for each neighbor, so it becomes the last of the term's changes.
void read_action(Context& context, const Node& node, Term& term) {
  const auto read = [](Context&, const Node& value) {
    const auto action = net::parse_choice(text_of(value), std::span(policy::action_names).first(2));
    return policy::Argument{.changes = {policy::change::decide(static_cast<policy::Action>(action))}};
  };
  if (const auto parameter = add_parameter(context, "action", node, read)) {
    term.changes.push_back(policy::change::parameter(parameter->index, parameter->digest));
    term.has_variable_action = true;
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
      {"call", "a policy to run, whose accept or reject decides", read_call},
      {"action", "without one, the next term is tried", read_action,
       schema::or_variable(schema::words(policy::action_names))},
      key("reason", &Term::reason, scalar(parse_reason), "why it rejects, in one word"),
  };
  return keys;
}

Term read_term(Context& context, const Node& node) {
  if (node.kind == Node::Kind::scalar) {
    throw net::InvalidValue(
        node.text, "a term, such as '{match: ..., action: accept}'; to run another policy, write '{call: NAME}'");
  }
  Term term{.place = fmt::format("{}:{}", node.location.file, node.location.line)};
  Given given;
  read_keys(context, node, term_keys(), term, given);
  if (term.action == policy::Action::blackhole && (given.is_good("match") || !given.has("match"))) {
    restrict_blackhole(term);
  }
  if (term.call && term.has_variable_action) {
    throw net::InvalidValue("the action after a 'call' cannot be a variable; put it in the next term");
  }
  if (term.action == policy::Action::accept && term.condition && asks_for_blackhole(*term.condition) &&
      !term.changes.empty()) {
    term.changes.insert(term.changes.begin(), policy::change::lift_no_export());
  }
  warn_of_idle_parts(context, node, term);
  return term;
}

// Reads each policy after those that it calls.
class PolicySection {
 public:
  PolicySection(Context& context, const Node& section) : context_(context) {
    for (const Node::Entry& entry : entries_of(section)) {
      if (std::ranges::count(reserved_policy_names, entry.key->text) > 0) {
        context.problems.error(entry.key->location,
                               fmt::format("'{}' is built in; choose another name", entry.key->text));
      } else {
        unread_.emplace(entry.key->text, entry.value);
        context.definitions.policies[entry.key->text] = {};  // so that a call in a cycle is not also of an unknown name
      }
    }
  }

  void read_all() {
    while (!unread_.empty()) {
      read(unread_.begin());
    }
  }

 private:
  void read(Named<const Node*>::iterator unread) {
    const auto entry = unread_.extract(unread);
    const std::vector<const Node*> terms = items_of(*entry.mapped());
    callers_.push_back(entry.key());
    for (const Node* term : terms) {
      if (const Node* call = term->find("call")) {
        read_callee(*call);
      }
    }
    callers_.pop_back();
    context_.attempt(*entry.mapped(), {},
                     [&] { context_.definitions.policies[entry.key()] = read_terms(context_, entry.key(), terms); });
  }

  void read_callee(const Node& call) {
    const std::string_view name = net::trim(call.text);
    if (const auto first = std::ranges::find(callers_, name); first != callers_.end()) {
      context_.problems.error(call.location,
                              net::printable(fmt::format("call: these policies call each other in a cycle: {} -> {}",
                                                         fmt::join(first, callers_.end(), " -> "), name)));
    } else if (const auto callee = unread_.find(name); callee != unread_.end() && callers_.size() <= deepest_call) {
      read(callee);
    } else if (callee != unread_.end()) {
      context_.problems.error(call.location, fmt::format("call: calls can be at most {} deep", deepest_call));
    }
  }

  Context& context_;
  Named<const Node*> unread_;
  std::vector<std::string> callers_;
};

}  // namespace

Policy read_terms(Context& context, const std::string& name, std::span<const Node* const> nodes, size_t first_number) {
  std::vector<Term> terms;
  std::vector<const Node*> term_nodes;
  std::set<std::string> names;
  const size_t errors_before = context.problems.error_count();
  for (const Node* item : nodes) {
    context.attempt(*item, {}, [&] {
      Term term = read_term(context, *item);
      term.policy = name;
      term.name = term.name.empty() ? std::to_string(first_number + terms.size()) : term.name;
      if (!names.insert(term.name).second) {
        throw net::InvalidValue(
            fmt::format("the policy already has a term '{}'; rename one", net::printable(term.name)));
      }
      terms.push_back(std::move(term));
      term_nodes.push_back(item);
    });
  }
  if (context.problems.error_count() == errors_before) {
    warn_of_unreachable_terms(context, terms, term_nodes);
  }
  const auto definition =
      std::make_shared<const policy::Definition>(std::move(terms), std::exchange(context.binders, {}));
  context.definitions.term_nodes[definition] = std::move(term_nodes);
  return Policy(definition);
}

Named<Policy> built_in_policies() {
  Named<Policy> policies;
  for (const Policy& policy : policy::built_in_policies()) {
    policies[policy.term(0).policy] = policy;
  }
  return policies;
}

void read_community_sets(Context& context, const Node& node) {
  for (const Node::Entry& entry : entries_of(node)) {
    policy::CommunitySet& set = context.definitions.sets->community_sets[entry.key->text];
    for (const Node* item : items_of(*entry.value)) {
      context.attempt(*item, {}, [&] { set.add(text_of(*item)); });
    }
  }
}

void read_policies(Context& context, const Node& node) {
  PolicySection(context, node).read_all();
  note_callable_policies(context);
}

void note_callable_policies(Context& context) {
  context.definitions.callable->clear();
  for (const auto& [name, policy] : context.definitions.policies) {
    if (const policy::SharedDefinition definition = definition_of(policy); !definition->calls_by_variable()) {
      context.definitions.callable->emplace(name, definition);
    }
  }
}

Schema term_schema() {
  return schema_of(term_keys());
}

}  // namespace peregrine::config
