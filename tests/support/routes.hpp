// Routes for tests that need many, and do not mind which.
#pragma once

#include <vector>

#include "peregrine/wire/nlri.hpp"

namespace peregrine::test {

// 10.0.0.0/24, 10.0.1.0/24 and so on.
inline std::vector<wire::Nlri> row_of_routes(uint32_t count) {
  std::vector<wire::Nlri> routes(count);
  for (uint32_t i = 0; i < count; ++i) {
    routes[i].prefix = net::Prefix(net::Address::v4((10U << 24) + (i << 8)), 24);
  }
  return routes;
}

}  // namespace peregrine::test
