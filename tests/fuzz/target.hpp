// What libFuzzer is pointed at: a parser, what uses its results, and inputs to start from.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <functional>
#include <iostream>
#include <string>
#include <string_view>
#include <vector>

#include "peregrine/net/bytes.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::test {

struct Target {
  std::string_view name;
  void (*run)(net::Bytes input);
  std::vector<net::Buffer> (*seeds)();
};

Target bgp_target();
Target vpn_target();
Target rtc_target();
Target bfd_target();
Target rtr_target();
Target mrt_target();
Target control_target();
Target config_target();
Target files_target();
Target query_target();
Target bgp1_target();
Target bgmp_target();
Target flowspec_target();

// EVPN's UPDATEs and text, and the packets that a VTEP listens to.
Target evpn_target();
Target rule_target();

inline std::vector<net::Buffer> seeds_of(const std::vector<std::string>& texts) {
  std::vector<net::Buffer> seeds;
  std::ranges::transform(texts, std::back_inserter(seeds),
                         [](const std::string& text) { return net::copy_of(net::bytes_of(text)); });
  return seeds;
}

inline void require(bool holds, std::string_view what) {
  if (!holds) {
    std::cerr << "this does not hold: " << what << '\n';
    std::abort();
  }
}

// A refusal is fine, if it is fit to be shown.
template <typename Refusal = net::InvalidValue, typename Action>
void allowing_refusal(Action action) {
  try {
    action();
  } catch (const Refusal& refusal) {
    require(*refusal.what() != '\0' && net::is_utf8(refusal.what()), "a refusal says why, in UTF-8");
  }
}

}  // namespace peregrine::test
