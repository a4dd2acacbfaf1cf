// What every neighbor should hold, worked out from scratch in the plainest way, with no code of the daemon's.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "receiver.hpp"

namespace peregrine::test {

inline constexpr uint32_t our_as = 64496;
inline constexpr uint32_t our_member_as = 65001;
inline constexpr uint32_t our_cluster = 77;

struct ModelRoute {
  std::vector<uint32_t> path;
  uint8_t origin_code = 0;
  std::optional<uint32_t> med_value;
  std::optional<uint32_t> preference;
  std::vector<uint32_t> community_values;
  net::Address hop;
  std::vector<uint32_t> members;
  std::optional<uint32_t> originator;
  std::vector<uint32_t> clusters;
  std::optional<uint32_t> prepend_twice_to;

  net::Buffer attributes() const;
};

struct ModelNeighbor {
  uint32_t asn = 0;
  uint32_t identifier = 0;
  net::Address address;
  bool imports = true;
  bool exports = true;
  bool is_confederation_peer = false;
  bool is_client = false;
  size_t most_paths = 0;  // zero without ADD-PATH
  bool only_equal_cost = false;
  std::optional<uint32_t> rejected_med;      // by its export policy
  std::optional<uint32_t> given_preference;  // by its import policy
  std::map<std::pair<net::Prefix, uint32_t>, ModelRoute> sent;

  bool is_route_server_client() const { return is_client && !is_internal(); }
  bool is_internal() const { return asn == our_as; }
};

net::Address our_address(net::IpVersion version);

PathTable expected_routes(const std::vector<const ModelNeighbor*>& neighbors, const ModelNeighbor& recipient);

}  // namespace peregrine::test
