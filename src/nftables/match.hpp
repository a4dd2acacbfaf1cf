// A rule's components as tests of a packet's fields. Any list of operators comes down to a set of ranges.
#pragma once

#include <optional>
#include <vector>

#include "peregrine/net/flow_rule.hpp"

namespace peregrine::nftables {

// A number in network order.
struct Field {
  enum class Base : uint8_t { network, transport, fragment_header, has_fragment_header, protocol, ip_version };

  Base base{};
  uint8_t offset = 0;
  uint8_t size = 1;
  std::optional<uint32_t> mask;
};

struct Range {
  uint32_t first = 0;
  uint32_t last = 0;
};

// In order, with a gap between any two.
using Ranges = std::vector<Range>;

// It fails for a packet that lacks the field.
struct Test {
  Field field;
  Ranges ranges;
};

using Tests = std::vector<Test>;

// A packet matches if it passes all of `required`, and no exclusion has only tests that it passes.
struct Match {
  Tests required;
  std::vector<Tests> exclusions;
};

inline constexpr Field source_port_field{Field::Base::transport, 0, 2};
inline constexpr Field destination_port_field{Field::Base::transport, 2, 2};
inline constexpr Field icmp_type_field{Field::Base::transport, 0, 1};

Test is_version(net::IpVersion version);
Test is_protocol(uint8_t protocol);

// Of all components but the prefixes. Nothing if no packet can match.
std::optional<Match> match_of(const net::FlowRule& rule);

}  // namespace peregrine::nftables
