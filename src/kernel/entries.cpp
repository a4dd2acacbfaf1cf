#include "peregrine/kernel/entries.hpp"

#include "peregrine/net/digest.hpp"

namespace peregrine::kernel {

uint64_t Route::fingerprint() const {
  const auto with = [](const net::Address& address, uint64_t so_far) {
    return net::digest(address.high, net::digest(address.low, so_far));
  };
  uint64_t sum = with(preferred_source, (uint64_t{object} << 8) | static_cast<uint8_t>(action));
  for (size_t i = 0; object == 0 && i < gateways.size(); ++i) {
    sum = with(gateways[i].address, net::digest(gateways[i].interface, sum));
  }
  return sum;
}

}  // namespace peregrine::kernel
