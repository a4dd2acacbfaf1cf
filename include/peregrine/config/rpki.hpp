// The `rpki` section of the configuration.
#pragma once

#include <filesystem>
#include <optional>
#include <vector>

#include "peregrine/config/rpki_file.hpp"
#include "peregrine/net/address.hpp"
#include "peregrine/net/time.hpp"

namespace peregrine::config {

struct Cache {
  net::Address address;
  uint16_t port = 323;
  std::optional<net::Address> local_address;
  uint8_t version = 2;                        // the highest to try
  std::optional<net::Duration> refresh_time;  // these two instead of what the cache says
  std::optional<net::Duration> expire_time;

  net::Endpoint endpoint() const { return {address, port}; }
};

struct Rpki {
  std::vector<Cache> caches;
  std::optional<std::filesystem::path> file;
  RpkiFile loaded;
};

}  // namespace peregrine::config
