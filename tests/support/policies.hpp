// Policies for tests, without the configuration language.
#pragma once

#include <memory>
#include <utility>

#include "peregrine/policy/policy.hpp"

namespace peregrine::test {

inline policy::Policy policy_of(policy::Term term) {
  return policy::Policy(policy::Definition({std::move(term)}));
}

inline uint64_t routes_evaluated(const policy::Policy& policy) {
  return policy.links().front().definition->routes_evaluated();
}

inline policy::Policy then_accept(policy::Term term) {
  return policy::Policy::join({policy_of(std::move(term)), policy::Policy::accept()});
}

}  // namespace peregrine::test
