// Policies for tests, without the configuration language.
#pragma once

#include <memory>
#include <utility>

#include "peregrine/policy/policy.hpp"

namespace peregrine::test {

inline policy::Policy policy_of(policy::Term term) {
  return policy::Policy({std::make_shared<policy::Term>(std::move(term))});
}

inline policy::Policy then_accept(policy::Term term) {
  return policy::Policy::join({policy_of(std::move(term)), policy::Policy::accept()});
}

}  // namespace peregrine::test
