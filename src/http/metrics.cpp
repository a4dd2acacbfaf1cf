#include <unistd.h>

#include <algorithm>
#include <fstream>

#include <fmt/format.h>

#include "peregrine/bmp/station.hpp"
#include "peregrine/evpn/vtep.hpp"
#include "peregrine/http/loop_delay.hpp"
#include "peregrine/kernel/kernel.hpp"
#include "peregrine/mrt/dumper.hpp"
#include "peregrine/mrt/message_log.hpp"
#include "peregrine/nftables/enforcer.hpp"
#include "peregrine/rtr/validator.hpp"
#include "peregrine/session/speaker.hpp"
#include "response.hpp"

namespace peregrine::http {

namespace {

using control::Services;
using session::Neighbor;

// In Prometheus's text format.
class Exposition {
 public:
  using Labels = std::initializer_list<std::pair<std::string_view, std::string_view>>;

  explicit Exposition(std::string& out) : out_(out) {}

  // A name that ends in _total is a counter's.
  Exposition& family(std::string_view name, std::string_view help, std::string_view type = {}) {
    name_ = name;
    const std::string_view usual_type = name.ends_with("_total") ? "counter" : "gauge";
    out_ += fmt::format("# HELP peregrine_{0} {1}\n# TYPE peregrine_{0} {2}\n", name, help,
                        type.empty() ? usual_type : type);
    return *this;
  }

  template <typename Number>
  void add(Number value, Labels labels = {}, std::string_view suffix = {}) {
    out_ += fmt::format("peregrine_{}{}", name_, suffix);
    for (const auto& label : labels) {
      out_ += fmt::format("{}{}=\"{}\"", &label == labels.begin() ? '{' : ',', label.first, escaped(label.second));
    }
    out_ += fmt::format("{} {}\n", labels.size() > 0 ? "}" : "", +value);
  }

 private:
  static std::string escaped(std::string_view text) {
    std::string safe;
    for (const char letter : net::printable(text)) {
      safe += letter == '\\' || letter == '"' ? "\\" : "";
      safe += letter;
    }
    return safe;
  }

  std::string& out_;
  std::string_view name_;
};

// Its address, so that giving it a name does not break its series. `neighbor_info` has the name.
std::string label_of(const Neighbor& neighbor) {
  return neighbor.config().key().to_string();
}

using Section = std::function<void(Exposition&, Services&)>;

Section for_each_neighbor(std::string_view name, std::string_view help,
                          const std::function<void(Exposition&, const Neighbor&)>& add) {
  return [=](Exposition& out, Services& services) {
    out.family(name, help);
    for (const auto& entry : services.speaker.neighbors()) {
      add(out, entry.second);
    }
  };
}

// `value` may leave a neighbor out.
Section of_neighbors(std::string_view name, std::string_view help, std::optional<int64_t> (*value)(const Neighbor&)) {
  return for_each_neighbor(name, help, [value](Exposition& out, const Neighbor& neighbor) {
    if (const auto number = value(neighbor)) {
      out.add(*number, {{"neighbor", label_of(neighbor)}});
    }
  });
}

Section of_sessions(std::string_view name, std::string_view help,
                    size_t (*value)(const session::Session&, net::Family)) {
  return for_each_neighbor(name, help, [value](Exposition& out, const Neighbor& neighbor) {
    const session::Session* session = neighbor.session();
    for (const net::Family family : neighbor.config().families.members()) {
      const bool is_carried = session != nullptr && session->membership(family) != nullptr;
      out.add(is_carried ? value(*session, family) : 0,
              {{"neighbor", label_of(neighbor)}, {"family", facts(family).name}});
    }
  });
}

void add_info(Exposition& out, const Neighbor& neighbor) {
  out.add(1, {{"neighbor", label_of(neighbor)},
              {"asn", std::to_string(neighbor.asn())},
              {"group", neighbor.config().group},
              {"description", neighbor.config().description},
              {"name", neighbor.config().name}});
}

void add_limits(Exposition& out, const Neighbor& neighbor) {
  const auto& limit = neighbor.config().max_prefix;
  for (const net::Family family : neighbor.config().families.members()) {
    if (limit && limit->limits[family] != UINT32_MAX) {
      out.add(limit->limits[family], {{"neighbor", label_of(neighbor)}, {"family", facts(family).name}});
    }
  }
}

void add_faults(Exposition& out, const Neighbor& neighbor) {
  for (size_t cause = 0; cause < wire::cause_table.size(); ++cause) {
    if (const uint64_t count = neighbor.peering().faults().counts()[cause]; count > 0) {
      out.add(count, {{"neighbor", label_of(neighbor)}, {"cause", wire::cause_table[cause].name}});
    }
  }
}

// Those of plain prefixes always count. Any other does while a neighbor is configured for it, or it has a path.
net::FamilySet families_in_use(const Services& services) {
  net::FamilySet families(net::prefix_families);
  for (const net::Family family : net::all_families) {
    const auto is_carried = [family](const config::Neighbor& entry) { return entry.families.contains(family); };
    if (services.rib->table(family).counts().stored > 0 || std::ranges::any_of(services.config.neighbors, is_carried) ||
        std::ranges::any_of(services.config.ranges, is_carried)) {
      families.insert(family);
    }
  }
  return families;
}

void add_router(Exposition& out, Services& services) {
  const rib::Rib& rib = *services.rib;
  out.family("build_info", "Always 1.").add(1, {{"version", PEREGRINE_VERSION}});
  out.family("uptime_seconds", "Since the daemon started.").add(net::seconds_since(services.started));
  out.family("restarting", "Whether selection is deferred after a graceful restart.")
      .add(services.speaker.deferral().is_restarting());
  out.family("reload_unconfirmed", "Whether a reload is waiting for confirmation.")
      .add(services.reloads.rollback_at() != net::never);
  out.family("config_last_reload_successful", "0 from a reload that was refused until one is applied.")
      .add(services.reloads.last_errors().empty());
  out.family("unknown_connections_total", "Connections that came from no neighbor.")
      .add(services.speaker.unknown_connections());
  const std::vector<net::Family> families = families_in_use(services).members();
  out.family("prefixes", "Prefixes with a best path.");
  for (const net::Family family : families) {
    out.add(rib.table(family).best_path_count(), {{"family", facts(family).name}});
  }
  out.family("paths", "Paths in the table.");
  for (const net::Family family : families) {
    out.add(rib.table(family).counts().accepted, {{"family", facts(family).name}, {"state", "accepted"}});
    out.add(rib.table(family).counts().rejected(), {{"family", facts(family).name}, {"state", "rejected"}});
  }
  out.family("memory_bytes", "Memory of the RIB, by what it is for.");
  for (const auto& [pool, bytes] : rib.bytes_by_pool()) {
    out.add(bytes, {{"pool", pool}});
  }
  std::array<size_t, 2> pages{};
  std::ifstream("/proc/self/statm") >> pages[0] >> pages[1];
  out.family("resident_bytes", "Memory of the whole process.").add(pages[1] * getpagesize());
}

void add_rpki(Exposition& out, Services& services) {
  const policy::Rpki* rpki = services.rib->rpki().get();
  out.family("rpki_vrps", "VRPs in use.").add(rpki != nullptr ? rpki->vrps().size() : 0);
  out.family("rpki_aspas", "ASPAs in use.").add(rpki != nullptr ? rpki->aspas().size() : 0);
  out.family("rpki_source_has_data", "Whether a cache or file has data that has not expired.");
  if (const auto& file = services.validator.file()) {
    out.add(file->data() != nullptr, {{"source", net::as_utf8(file->path())}});
  }
  for (const rtr::Client& client : services.validator.clients()) {
    out.add(client.data() != nullptr, {{"source", client.config().endpoint().to_string()}});
  }
  out.family("rpki_cache_age_seconds", "Since a cache last confirmed its data.");
  for (const rtr::Client& client : services.validator.clients()) {
    if (client.data()) {
      out.add(net::seconds_since(client.updated()), {{"source", client.config().endpoint().to_string()}});
    }
  }
  out.family("rpki_file_age_seconds", "Since the validator made its file.");
  if (const auto& file = services.validator.file(); file && file->loaded().data) {
    out.add(file->loaded().age().count(), {{"source", net::as_utf8(file->path())}});
  }
  out.family("rpki_skipped_records", "Records of a cache or file that have a mistake.");
  if (const auto& file = services.validator.file()) {
    out.add(file->loaded().skipped, {{"source", net::as_utf8(file->path())}});
  }
  for (const rtr::Client& client : services.validator.clients()) {
    out.add(client.skipped(), {{"source", client.config().endpoint().to_string()}});
  }
  out.family("rpki_awaited", "Whether a start is waiting for a cache's first data.")
      .add(!services.speaker.deferral().awaited_caches().empty());
}

void add_slurm(Exposition& out, Services& services) {
  const auto& slurm = services.validator.slurm();
  out.family("rpki_slurm_filters", "Prefix filters in force.")
      .add(slurm ? slurm->loaded().exceptions->filter_count() : 0);
  out.family("rpki_slurm_filtered_vrps", "VRPs that they remove.").add(services.validator.filtered_vrps());
  out.family("rpki_slurm_assertions", "VRPs that are added locally.")
      .add(slurm ? slurm->loaded().exceptions->assertions().vrps().size() : 0);
  out.family("rpki_slurm_refused", "Whether the SLURM files have a mistake, so that earlier ones are in force.")
      .add(slurm && !slurm->last_error().empty());
}

void add_outputs(Exposition& out, Services& services) {
  const kernel::Kernel& kernel = services.kernel;
  out.family("kernel_routes", "Routes that the kernel has taken.").add(kernel.fib().route_count());
  out.family("kernel_refused_routes", "Prefixes whose route in the kernel is not the one wanted, after a refusal.")
      .add(kernel.fib().installed().refused_count());
  out.family("kernel_foreign_changes_total", "Changes that other programs have made to our routes.")
      .add(kernel.counters().foreign_changes);
  out.family("kernel_queue_routes", "Prefixes that wait to be looked at for the kernel.")
      .add(kernel.fib().waiting_count());
  out.family("kernel_queue_batches", "Batches of requests that the kernel has yet to take.")
      .add(kernel.writes_under_way());
  out.family("kernel_refusals_total", "Requests that the kernel has refused.").add(kernel.counters().refusals);
  out.family("kernel_overruns_total", "Times that notifications from the kernel were lost.")
      .add(kernel.counters().overruns);
  out.family("bmp_station_up", "Whether a BMP station is connected.");
  for (const bmp::Station& station : services.stations.all()) {
    out.add(station.is_up(), {{"station", station.config().endpoint().to_string()}});
  }
  out.family("mrt_failures_total", "Dumps, and pieces of the log, that could not be written.")
      .add(services.dumper.failures() + services.message_log.failures());
}

void add_flowspec(Exposition& out, Services& services) {
  const nftables::Enforcer& enforcer = services.flowspec;
  out.family("flowspec_rules", "Best FlowSpec rules, by whether they are installed, or why not.");
  for (const net::Family family : net::flowspec_families) {
    const nftables::Enforcer::StateCounts counts = enforcer.count_by_state(family);
    for (size_t state = 0; state < counts.size(); ++state) {
      out.add(counts[state], {{"family", facts(family).name}, {"state", nftables::rule_state_names[state]}});
    }
  }
  out.family("flowspec_failing", "Whether no rule can be written to nftables.").add(!enforcer.error().empty());
  out.family("flowspec_foreign_changes_total", "Changes that other programs have made to our nftables table.")
      .add(enforcer.foreign_changes());
}

void add_evpn(Exposition& out, Services& services) {
  const evpn::Vtep::Totals totals = services.vtep.totals();
  out.family("evpn_vnis", "VNIs, by whether their devices can be used.");
  out.add(totals.vnis_up, {{"state", "up"}});
  out.add(services.vtep.vnis().size() - totals.vnis_up, {{"state", "down"}});
  const auto add_places = [&](const evpn::MacVrf::Counts& counts) {
    out.add(counts.local, {{"location", "local"}});
    out.add(counts.remote, {{"location", "remote"}});
    out.add(counts.duplicate, {{"location", "duplicate"}});
  };
  out.family("evpn_macs", "MACs in the layer-2 VNIs.");
  add_places(totals.macs);
  out.family("evpn_addresses", "Hosts' addresses in the layer-2 VNIs.");
  add_places(totals.addresses);
  out.family("evpn_mac_moves_total", "How often a MAC has changed its place.").add(services.vtep.moves());
  out.family("evpn_refusals_total", "Requests for entries that the kernel has refused.").add(services.vtep.refusals());
}

void add_vrfs(Exposition& out, Services& services) {
  const auto& vrfs = services.rib->vrfs().all();
  out.family("vrf_up", "Whether a VRF has its device, and that is up.");
  for (const auto& [name, vrf] : vrfs) {
    out.add(vrf.is_up, {{"vrf", name}});
  }
  out.family("vrf_prefixes", "Prefixes with a best path in a VRF.");
  for (const auto& [name, vrf] : vrfs) {
    for (const net::Family family : rib::vrf_families) {
      out.add(services.rib->table({vrf.instance, family}).best_path_count(),
              {{"vrf", name}, {"family", facts(family).name}});
    }
  }
  out.family("vrf_kernel_routes", "Routes that the kernel has taken into a VRF's table.");
  for (const auto& [name, vrf] : vrfs) {
    out.add(services.kernel.instance(vrf.instance).fib().route_count(), {{"vrf", name}});
  }
  out.family("vrf_kernel_refused_routes", "Prefixes of a VRF whose route in the kernel is not the one wanted.");
  for (const auto& [name, vrf] : vrfs) {
    out.add(services.kernel.instance(vrf.instance).fib().installed().refused_count(), {{"vrf", name}});
  }
}

void add_delay(Exposition& out, const LoopDelay& delay) {
  out.family("event_loop_delay_seconds", "How late the event loop comes to a timer.", "histogram");
  for (size_t i = 0; i < LoopDelay::bounds.size(); ++i) {
    out.add(delay.counts()[i], {{"le", fmt::format("{}", LoopDelay::bounds[i])}}, "_bucket");
  }
  out.add(delay.count(), {{"le", "+Inf"}}, "_bucket");
  out.add(delay.sum(), {}, "_sum");
  out.add(delay.count(), {}, "_count");
}

const std::vector<Section>& sections() {
  using Value = std::optional<int64_t>;
  using session::Session;
  static const std::vector<Section> table{
      add_router,
      add_rpki,
      add_slurm,
      add_outputs,
      add_vrfs,
      add_flowspec,
      add_evpn,
      for_each_neighbor("neighbor_info", "Always 1.", add_info),
      of_neighbors("neighbor_up", "Whether the session is established.",
                   [](const Neighbor& each) -> Value { return each.session() != nullptr; }),
      of_neighbors("neighbor_enabled", "Whether it is meant to be.",
                   [](const Neighbor& each) -> Value { return each.peering().admin().is_enabled(); }),
      of_neighbors("neighbor_sessions_total", "How often it has come up.",
                   [](const Neighbor& each) -> Value { return each.peering().sessions_established(); }),
      of_neighbors("neighbor_updates_received_total", "UPDATEs in this session.",
                   [](const Neighbor& each) -> Value {
                     return each.session() != nullptr ? each.session()->updates_received() : 0;
                   }),
      of_neighbors(
          "neighbor_sent_bytes_total", "Bytes sent in this session.",
          [](const Neighbor& each) -> Value { return each.session() != nullptr ? each.session()->bytes_sent() : 0; }),
      of_neighbors(
          "neighbor_output_queue_bytes", "Bytes that wait to be sent.",
          [](const Neighbor& each) -> Value { return each.session() != nullptr ? each.session()->backlog() : 0; }),
      of_neighbors("neighbor_stale_routes", "Routes kept for its graceful restart.",
                   [](const Neighbor& each) -> Value { return each.peering().stale_routes().route_count(); }),
      of_neighbors("neighbor_bfd_up", "Whether BFD is up.",
                   [](const Neighbor& each) {
                     return each.config().bfd
                                ? Value(each.bfd() != nullptr && each.bfd()->status().state == bfd::State::up)
                                : Value();
                   }),
      of_neighbors(
          "neighbor_bfd_failures_total", "How often BFD has failed.",
          [](const Neighbor& each) { return each.bfd() != nullptr ? Value(each.bfd()->status().failures) : Value(); }),
      of_sessions("neighbor_received_routes", "Routes that it has sent and not withdrawn.",
                  [](const Session& each, net::Family family) { return each.source().counts[family].received(); }),
      of_sessions("neighbor_accepted_routes", "Those of them that may be chosen.",
                  [](const Session& each, net::Family family) { return each.source().counts[family].accepted; }),
      of_sessions("neighbor_advertised_routes", "Routes that it was sent.",
                  [](const Session& each, net::Family family) { return each.advertised_count(family); }),
      for_each_neighbor("neighbor_max_prefix_routes", "How many routes it may send.", add_limits),
      for_each_neighbor("neighbor_update_errors_total", "Faults in its UPDATEs, by cause.", add_faults),
  };
  return table;
}

}  // namespace

Response show_metrics(Services& services, const LoopDelay& delay) {
  return {200, "text/plain; version=0.0.4; charset=utf-8",
          [&services, &delay, next = size_t{0}](std::string& text) mutable {
            Exposition out(text);
            const bool has_more = next < sections().size();
            has_more ? sections()[next++](out, services) : add_delay(out, delay);
            return has_more;
          }};
}

}  // namespace peregrine::http
