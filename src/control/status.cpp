#include <unistd.h>

#include <algorithm>
#include <fstream>

#include <fmt/core.h>

#include "handlers.hpp"
#include "peregrine/session/own_routes.hpp"
#include "peregrine/session/speaker.hpp"
#include "peregrine/state/state_file.hpp"

namespace peregrine::control {
namespace {

// getrusage() would also count the program that started us.
uint64_t peak_resident_bytes() {
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word && word != "VmHWM:";) {
  }
  uint64_t kibibytes = 0;
  status >> kibibytes;
  return kibibytes * 1024;
}

// An error quotes the file, in which a slip of the pen can make a password look like anything else.
std::string describe_reload_errors(const std::vector<std::string>& errors, Access access) {
  if (errors.empty()) {
    return {};
  }
  if (access == Access::read_only) {
    return fmt::format("{} error(s); the log has them", errors.size());
  }
  return errors.front() + (errors.size() > 1 ? fmt::format(" (and {} more, in the log)", errors.size() - 1) : "");
}

// Those that have any path.
json::object count_by_family(const rib::Rib& rib) {
  json::object families;
  for (const net::Family family : net::all_families) {
    if (const rib::Table& table = rib.table(family); table.counts().stored > 0) {
      families[snake_case(facts(family).name)] = {{"prefixes", table.best_path_count()},
                                                  {"paths", table.counts().accepted},
                                                  {"rejected_paths", table.counts().rejected()}};
    }
  }
  return families;
}

}  // namespace

Reply show_status(Services& services, const Request& request) {
  const rib::Rib& rib = *services.rib;
  size_t prefixes = 0;
  rib::PathCounts paths;
  for (const rib::TableId table : rib.table_ids()) {
    prefixes += rib.table(table).best_path_count();
    paths += rib.table(table).counts();
  }
  const auto& neighbors = services.speaker.neighbors();
  const auto is_established = [](const auto& entry) { return entry.second.session() != nullptr; };
  const net::Time rollback_at = services.reloads.rollback_at();
  const session::Deferral& deferral = services.speaker.deferral();
  json::array caches;
  for (const net::Endpoint& cache : deferral.awaited_caches()) {
    caches.emplace_back(cache.to_string());
  }
  const std::vector<std::string> awaited = deferral.awaited_neighbors(neighbors);
  json::array suspended;
  for (const config::NeighborName& key : suspended_neighbors(services.config)) {
    suspended.emplace_back(key.to_string());
  }
  const auto count_overrides = [&](auto test) {
    return std::ranges::count_if(neighbors,
                                 [&](const auto& each) { return test(each.second.peering().admin().state()); });
  };
  return Reply::of({
      {"asn", services.speaker.router().asn},
      {"router_id", services.speaker.router().id.to_string()},
      {"version", PEREGRINE_VERSION},
      {"pid", getpid()},
      {"seccomp", services.confinement.has_seccomp},
      {"landlock", services.confinement.has_landlock},
      {"uptime_seconds", net::seconds_since(services.started)},
      {"neighbors", neighbors.size()},
      {"established", std::ranges::count_if(neighbors, is_established)},
      {"prefixes", prefixes},
      {"paths", paths.accepted},
      {"rejected_paths", paths.rejected()},
      {"families", count_by_family(rib)},
      {"draining", count_overrides([](const auto& each) { return each.draining; })},
      {"disabled_by_command", count_overrides([](const auto& each) { return !each.enabled.value_or(true); })},
      {"enabled_by_command", count_overrides([](const auto& each) { return each.enabled.value_or(false); })},
      {"added_by_command", added_neighbors(services.config).size() - suspended.size()},
      {"suspended_neighbors", suspended},
      {"state_file", services.state.path().string()},
      {"state_file_error", or_null(services.state.error())},
      {"announcements", services.own_routes.announcement_count()},
      {"restarting", deferral.is_restarting()},
      {"awaited_neighbors", json::array(awaited.begin(), awaited.end())},
      {"restart_wait_seconds", awaited.empty() ? json::value() : json::value(net::seconds_until(deferral.limit()))},
      {"awaited_rpki_caches", caches},
      {"rpki_wait_seconds", caches.empty() ? json::value() : json::value(net::seconds_until(deferral.limit()))},
      {"rollback_in_seconds", rollback_at != net::never ? json::value(net::seconds_until(rollback_at)) : json::value()},
      {"last_reload_successful", services.reloads.last_errors().empty()},
      {"last_reload_error", or_null(describe_reload_errors(services.reloads.last_errors(), request.access()))},
      {"paths_reevaluated", rib.reimporter().paths_imported()},
      {"attribute_sets", rib.attributes().size()},
      {"update_groups", services.advertiser.group_count()},
      {"unknown_connections", services.speaker.unknown_connections()},
      {"unknown_callers", name_latest_callers(services)},
      {"rib_bytes", rib.bytes_in_use()},
      {"longest_stall_ms", services.loop.longest_stall() / std::chrono::milliseconds(1)},
      {"peak_resident_bytes", peak_resident_bytes()},
  });
}

}  // namespace peregrine::control
