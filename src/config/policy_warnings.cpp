#include "policy_warnings.hpp"

#include <utility>

#include <re2/re2.h>

namespace peregrine::config {
namespace {

using policy::Action;

Flow flow_of(Context& context, const policy::Definition& definition);

bool may_accept(Context& context, const policy::Term& term) {
  if (term.call && (!term.call->callee || flow_of(context, *term.call->callee).may_accept)) {
    return true;
  }
  return term.action == Action::accept || term.action == Action::blackhole || term.has_variable_action;
}

// Whether no route that it matches goes on to the next term.
bool is_final(Context& context, const policy::Term& term) {
  return term.action || term.has_variable_action ||
         (term.call && term.call->callee && !flow_of(context, *term.call->callee).may_return);
}

Flow flow_of(Context& context, const policy::Definition& definition) {
  if (const auto known = context.definitions.flows.find(&definition); known != context.definitions.flows.end()) {
    return known->second;
  }
  Flow flow{.may_return = false};
  bool reaches_end = true;
  for (auto term = definition.terms().begin(); term != definition.terms().end() && reaches_end; ++term) {
    flow.may_accept |= may_accept(context, *term);
    flow.may_return |= term->action == Action::return_to_caller;
    reaches_end = term->condition || !is_final(context, *term);
  }
  flow.may_return |= reaches_end;
  if (!definition.terms().empty()) {  // an empty one may not last, and another may get its address
    context.definitions.flows[&definition] = flow;
  }
  return flow;
}

Flow flow_of(Context& context, const policy::Policy& policy) {
  Flow whole;
  for (size_t link = 0; link < policy.links().size() && whole.may_return; link = policy.links()[link].next) {
    const Flow flow = flow_of(context, *policy.links()[link].definition);
    whole = {whole.may_accept || flow.may_accept, flow.may_return};
  }
  return whole;
}

// "[= * 174 * =]" is "_174_". Empty for a mask with more than numbers and wildcards.
std::string from_bird_mask(std::string_view mask) {
  constexpr std::string_view anything = "(_.*)?";
  std::string expression = "^";
  std::string_view gap;
  for (const std::string_view word : net::words(mask)) {
    if (word == "*") {
      expression += anything;
    } else if (word == "?" || word.find_first_not_of("0123456789") == std::string_view::npos) {
      expression += fmt::format("{}{}", std::exchange(gap, "_"), word == "?" ? "[0-9]+" : word);
    } else {
      return {};
    }
  }
  if (expression.substr(1).starts_with(anything)) {
    expression.replace(0, 1 + anything.size(), "_");
  }
  return expression.ends_with(anything) ? expression.substr(0, expression.size() - anything.size()) + "_"
                                        : expression + (expression == "_" ? "" : "$");
}

// What a definition is used for.
struct Uses {
  bool for_import = false;
  bool internal_export = false;
  bool external_export = false;
  bool aigp = false;  // on export
  bool kernel = false;
};

bool tests_local_pref(const policy::Condition& condition) {
  return condition.kind == policy::Condition::Kind::local_pref ||
         std::ranges::any_of(condition.parts, tests_local_pref);
}

std::map<const policy::Definition*, Uses> uses_in(const Config& config) {
  std::map<const policy::Definition*, Uses> uses;
  const auto note = [&](const policy::Policy& policy, bool Uses::* use) {
    for (const policy::Policy::Link& link : policy.links()) {
      uses[link.definition.get()].*use = true;
    }
  };
  for (const auto* neighbors : {&config.neighbors, &config.ranges}) {
    for (const Neighbor& each : *neighbors) {
      const bool is_inside = each.asn == config.router.asn || config.router.is_other_member(each.asn);
      note(each.import_policy, &Uses::for_import);
      note(each.export_policy, is_inside ? &Uses::internal_export : &Uses::external_export);
      note(each.aigp ? each.export_policy : policy::Policy(), &Uses::aigp);
    }
  }
  const Redistribution& redistribute = config.kernel.redistribute;
  for (const policy::Policy& each : {redistribute.connected, redistribute.static_routes, redistribute.other}) {
    note(each, &Uses::for_import);
  }
  note(config.kernel.export_policy, &Uses::kernel);
  return uses;
}

void warn_of_idle_changes(Context& context, const Node& set, const policy::Term& term, const Uses& uses,
                          bool is_local_pref_read, bool is_kernel_selective) {
  const auto warn_if = [&](bool is_idle, const Node* place, std::string_view why) {
    if (is_idle && place != nullptr) {
      context.problems.warn(place->location, fmt::format("this has no effect{}", why));
    }
  };
  // What a term sets without deciding may be a mark for a later term.
  warn_if(!uses.for_import && !uses.internal_export && !uses.external_export && (term.action || !is_kernel_selective),
          &set, " in kernel.export, which only chooses the routes to install");
  if (!uses.for_import && (uses.internal_export || uses.external_export)) {
    warn_if(term.action == Action::reject && !term.call, &set, ", since the term rejects the route on export");
    warn_if(!uses.aigp, set.find("aigp"), ", since none of these neighbors has 'aigp: true'");
    warn_if(true, set.find("weight"), " on export; a weight is set on import");
    warn_if(!uses.internal_export && !is_local_pref_read, set.find("local-pref"),
            ", since external neighbors are sent no local preference; set it on import");
  }
}

void warn_of_idle_changes(Context& context, const Config& config) {
  const auto uses = uses_in(config);
  bool is_local_pref_read = false;
  bool is_kernel_selective = false;
  for (const auto& [definition, use] : uses) {
    is_kernel_selective |= use.kernel && std::ranges::any_of(definition->terms(), [](const policy::Term& term) {
                             return term.condition && term.action;
                           });
    is_local_pref_read |= use.external_export && std::ranges::any_of(definition->terms(), [](const policy::Term& term) {
                            return term.condition && tests_local_pref(*term.condition);
                          });
  }
  for (const auto& [definition, nodes] : context.definitions.term_nodes) {
    const auto use = uses.find(definition.get());
    for (size_t index = 0; use != uses.end() && index < nodes.size(); ++index) {
      if (const Node* set = nodes[index]->find("set")) {
        warn_of_idle_changes(context, *set, definition->terms()[index], use->second, is_local_pref_read,
                             is_kernel_selective);
      }
    }
  }
}

template <typename Set>
void warn_of_unused_sets(Context& context, const Node* section, const Named<Set>& sets, std::string_view what) {
  const Definitions& definitions = context.definitions;
  for (const Node::Entry& entry : section != nullptr ? section->entries : std::vector<Node::Entry>()) {
    const std::string& name = entry.key->text;
    if (!definitions.sets->used.contains(&sets.at(name)) &&
        std::ranges::none_of(definitions.set_name_stems,
                             [&](const std::string& stem) { return name.starts_with(stem); })) {
      context.problems.warn(entry.key->location, fmt::format("nothing uses the {} '{}'", what, net::printable(name)));
    }
  }
}

}  // namespace

void warn_of_idle_parts(Context& context, const Node& node, const policy::Term& term) {
  if (std::ranges::none_of(std::array{"set", "call", "action", "name"},
                           [&](const char* key) { return node.find(key); })) {
    context.problems.warn(node.location, "this term has neither 'set' nor 'action', so it only counts routes");
  }
  if (!term.reason.empty() && term.action != Action::reject && !term.has_variable_action) {
    context.problems.warn(node.find("reason")->location, "this has no effect, since the term has no 'action: reject'");
  }
}

// A term is hidden by an earlier one whose condition is the same as its own, or as one of its parts.
void warn_of_unreachable_terms(Context& context, std::span<const policy::Term> terms,
                               std::span<const Node* const> nodes) {
  std::map<uint64_t, const policy::Term*> decided;  // by condition, since the route was last changed
  for (size_t index = 0; index < terms.size(); ++index) {
    const policy::Term& term = terms[index];
    if (!term.condition && is_final(context, term) && index + 1 < terms.size()) {
      context.problems.warn(nodes[index + 1]->location,
                            "no route reaches this term, since the one before it decides them all");
      return;
    }
    if (term.condition) {
      auto earlier = decided.find(term.condition->digest);
      for (const policy::Condition& part : term.condition->parts) {
        const bool counts = earlier == decided.end() && term.condition->kind == policy::Condition::Kind::all_of;
        earlier = counts ? decided.find(part.digest) : earlier;
      }
      if (earlier != decided.end()) {
        context.problems.warn(nodes[index]->location,
                              fmt::format("this term never runs, since term {} decides every route that it matches",
                                          net::printable(earlier->second->name)));
      }
    }
    if (!is_final(context, term) && (!term.changes.empty() || term.call)) {
      decided.clear();
    } else if (term.condition && is_final(context, term)) {
      decided.emplace(term.condition->digest, &term);
    }
  }
}

void warn_of_unreachable_policies(Context& context, std::span<const policy::Policy> policies,
                                  std::span<const Node* const> nodes) {
  for (size_t index = 0; index + 1 < policies.size(); ++index) {
    if (!flow_of(context, policies[index]).may_return) {
      context.problems.warn(nodes[index + 1]->location,
                            "this never runs, since what stands before it decides every route");
      return;
    }
  }
}

bool may_accept(Context& context, const policy::Policy& policy) {
  return flow_of(context, policy).may_accept;
}

std::string advice_on_path_syntax(std::string_view expression) {
  static const RE2 bird_mask(R"(\[=(.*)=\])");
  static const RE2 range_of_numbers(R"([\[( ]([0-9]+) *(?:-|\.\.) *([1-9][0-9]{2,})[\]) ])");
  static const RE2 junos_anywhere(R"(\.\* ([0-9]+) \.\*)");
  static const RE2 junos_end(R"(^\.\* [0-9(\[]|[0-9)\]] \.\*$)");
  const re2::StringPiece text(expression.data(), expression.size());
  std::string first;
  std::string last;
  if (RE2::PartialMatch(text, range_of_numbers, &first, &last)) {
    return fmt::format(
        "a regular expression has ranges of characters, not of AS numbers; write 'any-as: {}-{}', or "
        "'first-as' or 'origin-as'",
        first, last);
  }
  if (RE2::FullMatch(text, bird_mask, &first)) {
    const std::string ours = from_bird_mask(first);
    return "this is a path mask of BIRD, which reads here as a class of characters; write a regular expression" +
           (ours.empty() ? std::string(", such as \"_64496_\"") : fmt::format(": \"{}\"", ours));
  }
  if (RE2::FullMatch(text, junos_anywhere, &first)) {
    return fmt::format(
        "in this spelling of Junos the spaces must be there, so it misses the AS at either end of a "
        "path; write \"_{}_\"",
        first);
  }
  if (RE2::PartialMatch(text, junos_end)) {
    return "in this spelling of Junos the spaces must be there, and nothing is anchored; write '_' between AS numbers "
           "and '^' and '$' for the ends, as in \"^64496_\" or \"_64496$\"";
  }
  return expression == "()" ? "in Junos this is the empty path, but here it matches every path; write \"^$\"" : "";
}

void warn_of_unused(Context& context, const Node& root, const Config& config) {
  warn_of_idle_changes(context, config);
  for (const auto& [place, location] : context.definitions.rejecting_lists) {
    context.problems.warn(location,
                          "this list rejects everything, since no term in it accepts a route; end it with 'accept', or "
                          "write 'reject' alone");
  }
  for (const auto& [name, location] : context.definitions.vars) {
    if (!context.definitions.variables.contains(name)) {
      context.problems.warn(location, fmt::format("no policy uses '${}'", name));
    }
  }
  // Only a session can tell which sets the variables of some neighbors name.
  const auto is_bound = [](const Neighbor& each) {
    return each.import_policy.is_bound() && each.export_policy.is_bound();
  };
  if (std::ranges::all_of(config.neighbors, is_bound) && std::ranges::all_of(config.ranges, is_bound)) {
    context.definitions.set_name_stems.clear();
  }
  const Sets& sets = *context.definitions.sets;
  warn_of_unused_sets(context, root.find("prefix-sets"), sets.prefix_sets, "prefix set");
  warn_of_unused_sets(context, root.find("as-sets"), sets.as_sets, "AS set");
  warn_of_unused_sets(context, root.find("community-sets"), sets.community_sets, "community set");
}

}  // namespace peregrine::config
