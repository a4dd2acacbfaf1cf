// `--max-withdrawn`: how many routes a reload may take away. The routes from all neighbors, and those to each one, are
// held against it separately, so that a route does not count once more for every neighbor that it was sent to.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "peregrine/plan/forecast.hpp"

namespace peregrine::plan {

class WithdrawalLimit {
 public:
  // "100", "5%" or "0.25%". Throws InvalidValue.
  explicit WithdrawalLimit(std::string_view text);

  // A sentence for each way in which the forecast goes beyond it.
  std::vector<std::string> excesses(const Forecast& forecast) const;

 private:
  bool is_exceeded_by(const Loss& loss) const;
  std::string describe(const Loss& loss, std::string_view routes) const;
  std::vector<std::string> excesses_of_vrfs(const Forecast& forecast) const;

  std::string text_;
  bool is_percentage_;
  uint64_t most_;  // routes, or hundredths of a percent
};

}  // namespace peregrine::plan
