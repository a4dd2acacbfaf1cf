// A set of 32-bit numbers, as ranges: AS numbers, lengths, metrics. Copies share their contents.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

namespace peregrine::policy {

struct NumberRange {
  uint32_t first = 0;
  uint32_t last = 0;

  // "7", "7-9", "*", or one of <, <=, > and >= with a number. Throws InvalidValue.
  static NumberRange parse(std::string_view text, uint32_t most);

  // "AS64496" or "64512-65534".
  static NumberRange parse_asns(std::string_view text);

  bool contains(uint32_t number) const { return number >= first && number <= last; }
  auto operator<=>(const NumberRange&) const = default;
};

class NumberSet {
 public:
  NumberSet() : NumberSet(std::vector<NumberRange>()) {}
  explicit NumberSet(std::vector<NumberRange> ranges);

  bool contains(uint32_t number) const {
    const auto found = std::ranges::lower_bound(*ranges_, number, {}, &NumberRange::last);
    return found != ranges_->end() && found->first <= number;
  }

  const std::vector<NumberRange>& ranges() const { return *ranges_; }
  uint64_t digest() const { return digest_; }

 private:
  std::shared_ptr<const std::vector<NumberRange>> ranges_;
  uint64_t digest_ = 0;
};

}  // namespace peregrine::policy
