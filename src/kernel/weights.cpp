#include "peregrine/kernel/weights.hpp"

#include <algorithm>
#include <cmath>

namespace peregrine::kernel {

Weights weights_for(std::span<const double> bandwidths) {
  constexpr int greatest_weight = 256;
  Weights weights(bandwidths.size());
  const double widest = bandwidths.empty() ? 1 : std::ranges::max(bandwidths);
  bool is_close = false;
  for (int scale = 1; scale <= greatest_weight && !is_close; ++scale) {
    is_close = true;
    for (size_t index = 0; index < weights.size(); ++index) {
      const double exact = bandwidths[index] / widest * scale;
      const double whole = std::max(std::round(exact), 1.0);
      weights[index] = static_cast<uint8_t>(whole - 1);
      is_close &= std::abs(whole - exact) <= exact / 100;
    }
  }
  normalize(weights);
  return weights;
}

void normalize(Weights& weights) {
  if (std::ranges::all_of(weights, [](uint8_t weight) { return weight == 0; })) {
    weights.clear();
  }
}

}  // namespace peregrine::kernel
