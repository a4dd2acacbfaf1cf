#include "rpki_keys.hpp"

#include "text_file.hpp"

namespace peregrine::config {
namespace {

Type<std::vector<Cache>> caches() {
  using namespace std::chrono_literals;
  const Keys<Cache> keys{
      key("address", &Cache::address, host_address(), "the cache's IP address"),
      key("port", &Cache::port, tcp_port(), "its TCP port"),
      key("local-address", &Cache::local_address, host_address(), "the address to connect from"),
      key("version", &Cache::version, number<uint8_t>(0, 2), "the highest protocol version to try"),
      key("refresh-time", &Cache::refresh_time, duration(1s, 24h), "how often to ask for changes"),
      key("expire-time", &Cache::expire_time, duration(2s, 48h), "how long its data lasts without an answer"),
  };
  return list_of_distinct(mapping_of(keys, {"address"}), &Cache::endpoint);
}

void read_rpki_file(Context& context, const Node& node, Rpki& rpki) {
  const std::filesystem::path file = path().read(context, node);
  rpki.file = file;
  try {
    rpki.loaded = load_rpki_file(file, context.known_rpki);
  } catch (const net::InvalidValue& error) {
    throw in_file(file, error);
  }
  if (rpki.loaded.expired > rpki.loaded.data->vrps().size()) {
    context.problems.warn(node.location, fmt::format("most of this file has expired: {} entries", rpki.loaded.expired));
  }
  for (const std::string& warning : {rpki.loaded.age_warning(rpki.max_age), rpki.loaded.skipped_warning()}) {
    if (!warning.empty()) {
      context.problems.warn(node.location, fmt::format("{}: {}", net::printable(file.string()), warning));
    }
  }
}

}  // namespace

Type<Rpki> rpki_section() {
  using namespace std::chrono_literals;
  const Keys<Rpki> keys{
      key("caches", &Rpki::caches, caches(), "RTR caches"),
      key("max-age", &Rpki::max_age, duration(1s, std::chrono::days(3650)),
          "the age at which the file is no longer used"),
      {"file", "a validator's JSON export", read_rpki_file},
      key("slurm", &Rpki::slurm, converted(list_of(path()), load_slurm_files), "files of local exceptions (RFC 8416)"),
      key("startup-wait", &Rpki::startup_wait, duration(0s, 1h), "how long a start waits for a cache's first data"),
  };
  return mapping_of(keys);
}

void warn_of_missing_rpki(Context& context, const Node& neighbors, const Config& config) {
  const auto validates = [&](const Neighbor& neighbor) {
    return neighbor.import_policy.reads_rpki() && !neighbor.rpki_community && neighbor.asn != config.router.asn;
  };
  if (!config.rpki.file && config.rpki.caches.empty() && !config.rpki.slurm.exceptions &&
      std::ranges::any_of(config.neighbors, validates)) {
    context.problems.warn(neighbors.location, "a policy looks at RPKI states, but there is no 'rpki' cache or file");
  }
}

}  // namespace peregrine::config
