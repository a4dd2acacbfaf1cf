// How many seeds a simulation is run with.
#pragma once

#include <cstdlib>

#include "peregrine/net/text.hpp"

namespace peregrine::test {

inline uint32_t seed_count(uint32_t usual) {
  const char* wanted = std::getenv("PEREGRINE_SEEDS");  // NOLINT(concurrency-mt-unsafe): there is one thread
  return wanted != nullptr ? static_cast<uint32_t>(net::parse_number(wanted, 1, 1'000'000)) : usual;
}

}  // namespace peregrine::test
