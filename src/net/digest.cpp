#include "peregrine/net/digest.hpp"

#include <array>
#include <random>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "peregrine/net/hot_path.hpp"

namespace peregrine::net {
namespace {

uint64_t random_seed() noexcept {
  std::random_device device;
  return std::uniform_int_distribution<uint64_t>()(device);
}

// So that a neighbor cannot choose keys that collide. No static initializer elsewhere may take a digest.
const uint64_t process_seed = random_seed();

}  // namespace

uint64_t digest(Bytes bytes, uint64_t so_far) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), process_seed ^ so_far);
}

PEREGRINE_HOT_PATH uint64_t digest(uint64_t number, uint64_t so_far) {
  const std::array both{number, so_far};
  return XXH3_64bits_withSeed(both.data(), sizeof both, process_seed);
}

}  // namespace peregrine::net
