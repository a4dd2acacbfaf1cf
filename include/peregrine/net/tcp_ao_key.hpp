// A master key tuple of TCP-AO (RFC 5925 3.1), as the configuration gives it and the sockets take it.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace peregrine::net {

// The first two are those of RFC 5926. Each name ends with the bits of its MAC.
enum class AoAlgorithm : uint8_t { hmac_sha_1_96, aes_128_cmac_96, hmac_sha_256_128 };
inline constexpr std::array<std::string_view, 3> ao_algorithm_names{"hmac-sha-1-96", "aes-128-cmac-96",
                                                                    "hmac-sha-256-128"};

struct AoKey {
  static constexpr size_t longest_secret = 80;  // Linux's TCP_AO_MAXKEYLEN

  uint8_t send_id = 0;
  uint8_t receive_id = 0;
  AoAlgorithm algorithm = AoAlgorithm::hmac_sha_1_96;
  bool includes_options = true;  // whether the MAC covers the other TCP options
  std::string secret;

  std::string_view algorithm_name() const { return ao_algorithm_names[static_cast<size_t>(algorithm)]; }

  // RFC 5925 3.1: two such keys cannot both apply to one connection.
  bool shares_id_with(const AoKey& other) const { return send_id == other.send_id || receive_id == other.receive_id; }

  bool operator==(const AoKey&) const = default;
};

// The first is the one that we prefer.
using AoKeys = std::vector<AoKey>;

inline bool has_key(const AoKeys& keys, const AoKey& key) {
  return std::ranges::find(keys, key) != keys.end();
}

}  // namespace peregrine::net
