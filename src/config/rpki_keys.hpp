// The `rpki` section.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

Type<Rpki> rpki_section();
void warn_of_missing_rpki(Context& context, const Node& neighbors, const Config& config);

}  // namespace peregrine::config
