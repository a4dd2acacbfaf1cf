// The `rpki` section of the configuration.
#pragma once

#include <filesystem>
#include <optional>
#include <vector>

#include "peregrine/config/rpki_file.hpp"
#include "peregrine/config/slurm_files.hpp"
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
  std::optional<net::Duration> max_age;  // of the file
  SlurmFiles slurm;
  net::Duration startup_wait = std::chrono::seconds(30);
};

}  // namespace peregrine::config
