// The `irr` section.
#pragma once

#include "keys.hpp"
#include "peregrine/config/irr.hpp"

namespace peregrine::config {

// Throws InvalidValue.
std::string parse_irr_source(std::string_view text);

Type<Irr> irr_section();

// For the whole configuration, which only checks it.
template <typename Target>
Key<Target> irr_key() {
  return {"irr", "how 'peregrine irr refresh' asks the IRR",
          [](Context& context, const Node& node, Target&) { irr_section().read(context, node); }, irr_section().schema};
}

}  // namespace peregrine::config
