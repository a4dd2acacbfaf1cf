// Values of a term that hold variables. Each becomes a parameter of its policy, and is read again for every neighbor.
#pragma once

#include <functional>
#include <optional>
#include <string_view>

#include "keys.hpp"

namespace peregrine::config {

struct Parameter {
  size_t index;
  uint64_t digest;  // of how it is written
};

// A standard community cannot hold a four-octet `$peer-as`. Where communities are only looked for, it is left out.
enum class WidePeerAs : uint8_t { refused, left_out };

// Nothing if the value has no variables. `read` is given the value as it is for one neighbor.
std::optional<Parameter> add_parameter(Context& context, std::string_view key, const Node& value,
                                       std::function<policy::Argument(Context&, const Node&)> read,
                                       WidePeerAs wide_peer_as = WidePeerAs::refused);

// The `vars` of a neighbor or a group, over those that it has already.
void read_vars(Context& context, const Node& node, Neighbor& neighbor);
Schema vars_schema();

// For a policy that belongs to no neighbor. Throws InvalidValue if it needs one, with `advice` at the end.
policy::Policy bind_without_neighbor(const Context& context, const policy::Policy& policy, std::string_view advice);

// Gives its policies their arguments, as far as the file says what they are.
void bind_policies(Context& context, const Node& node, Neighbor& neighbor, const Router& router);

}  // namespace peregrine::config
