// Weighted ECMP: from the bandwidths of gateways to the small whole numbers that the kernel takes.
#pragma once

#include <span>

#include "peregrine/kernel/entries.hpp"

namespace peregrine::kernel {

// The smallest that are within a hundredth of the proportions, or else the closest. Bandwidths must be above zero.
Weights weights_for(std::span<const double> bandwidths);

// Makes them empty if all are one.
void normalize(Weights& weights);

inline uint8_t weight_at(const Weights& weights, size_t index) {
  return index < weights.size() ? weights[index] : 0;
}

}  // namespace peregrine::kernel
