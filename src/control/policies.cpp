#include "handlers.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/control/services.hpp"

namespace peregrine::control {
namespace {

json::object describe_term(const policy::Term& term) {
  json::object described{
      {"policy", term.policy},
      {"term", term.name},
      {"action", term.action ? json::value(policy::action_names[static_cast<size_t>(*term.action)]) : json::value()},
      {"hits", term.hits},
      {"place", or_null(term.place)},
  };
  if (term.call && term.call->callee && !term.call->callee->terms().empty()) {
    described["call"] = term.call->callee->terms().front().policy;
  }
  if (!term.reason.empty()) {
    described["reason"] = term.reason;
  }
  return described;
}

}  // namespace

Reply show_policies(Services& services, const Request& request) {
  const auto only = request.find("name");
  std::vector<std::shared_ptr<const policy::Term>> terms;
  for (const auto& [name, policy] : services.config.policies) {
    if (!only || *only == name) {
      for (size_t index = 0; index < policy.links().size(); index = policy.links()[index].next) {
        const policy::Policy::Link& link = policy.links()[index];
        for (const policy::Term& term : link.definition->terms()) {
          terms.emplace_back(link.definition, &term);  // a reload may come before the last is shown
        }
      }
    }
  }
  if (only && !services.config.policies.contains(*only)) {
    throw net::InvalidValue(*only, "a policy; 'policies' shows those that are");
  }
  return {[terms, next = size_t{0}](json::object& line) mutable {
    constexpr size_t per_line = 500;
    for (json::array& some = line["terms"].emplace_array(); next < terms.size() && some.size() < per_line; ++next) {
      some.push_back(describe_term(*terms[next]));
    }
    return next < terms.size() ? Reply::Status::more : Reply::Status::finished;
  }};
}

}  // namespace peregrine::control
