// Why a route was filtered, as a word. The standard words are Euro-IX's reasons, which looking glasses know by number.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <string_view>

namespace peregrine::policy {

// A filtered route is shown with the large community RS:1101:N.
inline constexpr uint32_t filtered_function = 1101;

inline constexpr auto standard_reasons = std::to_array<std::string_view>({
    "prefix-too-long",
    "prefix-too-short",
    "bogon-prefix",
    "bogon-as",
    "path-too-long",
    "path-too-short",
    "first-as",
    "next-hop",
    "irr-prefix",
    "irr-origin",
    "irr-prefix-origin",
    "rpki-not-found",
    "rpki-invalid",
    "transit-free-as",
    "too-many-communities",
});

// The N of that community. Zero for any other word.
constexpr uint32_t reason_number(std::string_view reason) {
  const auto* found = std::ranges::find(standard_reasons, reason);
  return found == standard_reasons.end() ? 0 : static_cast<uint32_t>(found - standard_reasons.begin()) + 1;
}

}  // namespace peregrine::policy
