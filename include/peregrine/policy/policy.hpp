// A compiled policy: terms that are tried in order. The first action decides, and a route that reaches the end is
// rejected. Policies are immutable but for their counters, and copies share everything.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "peregrine/policy/changes.hpp"
#include "peregrine/policy/conditions.hpp"

namespace peregrine::policy {

enum class Action : uint8_t { accept, reject, blackhole };
inline constexpr std::array<std::string_view, 3> action_names{"accept", "reject", "blackhole"};

struct Term {
  std::string policy;
  std::string name;   // its position, unless it was given one
  std::string place;  // "file:line"; empty if it is built in
  std::optional<Condition> condition;
  std::vector<Change> changes;
  std::optional<Action> action;
  mutable uint64_t hits = 0;  // routes that matched

  // Of all but the place and the counter.
  uint64_t digest() const;

  // Such as "policy from-transit, term 2 (edge.yaml:31)".
  std::string describe() const;
};

class Policy {
 public:
  // A rejected path remembers its term in 16 bits.
  static constexpr size_t max_terms = 60000;

  Policy() = default;
  explicit Policy(std::vector<std::shared_ptr<const Term>> terms);

  static Policy accept();
  static Policy reject();
  static Policy reject_bogons();
  static Policy reject_rpki_invalid();

  // The terms of each in turn.
  static Policy join(const std::vector<Policy>& policies);

  const std::vector<std::shared_ptr<const Term>>& terms() const { return *terms_; }
  bool reads_rpki() const { return reads_rpki_; }

  // How many ordinary routes one that it judges counts for, in a step of the loop. All but long policies weigh 1.
  size_t weight() const { return weight_; }

  // Without looking at any route.
  bool rejects_everything() const;

  // Policies that were written alike are equal, wherever they were written.
  bool operator==(const Policy& other) const { return digest_ == other.digest_; }

 private:
  std::shared_ptr<const std::vector<std::shared_ptr<const Term>>> terms_ =
      std::make_shared<const std::vector<std::shared_ptr<const Term>>>();
  uint64_t digest_ = 0;
  size_t weight_ = 1;
  bool reads_rpki_ = false;
};

}  // namespace peregrine::policy
