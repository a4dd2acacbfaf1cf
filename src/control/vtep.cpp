// The commands that begin with `evpn`.
#include "peregrine/evpn/vtep.hpp"

#include <fmt/format.h>

#include "handlers.hpp"
#include "paging.hpp"
#include "peregrine/kernel/kernel.hpp"

namespace peregrine::control {
namespace {

constexpr std::string_view no_vtep_hint = "this router is no VTEP; 'evpn: {vnis: all}' would make it one";

json::value interface_or_null(const Services& services, uint32_t index) {
  return index != 0 ? json::value(services.kernel.host().interfaces().name_of(index)) : json::value();
}

template <typename Values>
json::array list_as_text(const Values& values) {
  json::array list;
  for (const auto& value : values) {
    list.emplace_back(value.to_string());
  }
  return list;
}

std::optional<net::Vni> vni_in(const Services& services, const Request& request) {
  const auto text = request.find("vni");
  if (!text) {
    return std::nullopt;
  }
  const auto vni = static_cast<net::Vni>(net::parse_number(*text, 1, net::max_vni));
  if (!services.vtep.vnis().contains(vni)) {
    throw net::InvalidValue(fmt::format("we have no VNI {}; 'evpn vnis' lists them", vni));
  }
  return vni;
}

void add_counts(const evpn::MacVrf::Counts& macs, const evpn::MacVrf::Counts& addresses, json::object& into) {
  into["local_macs"] = macs.local;
  into["remote_macs"] = macs.remote;
  into["local_addresses"] = addresses.local;
  into["remote_addresses"] = addresses.remote;
  into["duplicates"] = macs.duplicate + addresses.duplicate;
}

json::object describe_vni(const Services& services, net::Vni vni, const evpn::VniSettings& settings) {
  const evpn::Devices& devices = settings.devices;
  const evpn::MacVrf* mac_vrf = services.vtep.mac_vrf(vni);
  const std::vector<std::string> warnings = services.vtep.warnings_of(vni);
  json::object described{
      {"vni", vni},
      {"layer", settings.is_routed ? 3 : 2},
      {"state", settings.is_up() ? "up" : "down"},
      {"why_down", or_null(devices.problem)},
      {"warnings", json::array(warnings.begin(), warnings.end())},
      {"device", interface_or_null(services, devices.vxlan)},
      {"bridge", interface_or_null(services, devices.bridge)},
      {"vlan", devices.vlan != 0 ? json::value(devices.vlan) : json::value()},
      {"interface", interface_or_null(services, devices.svi)},
      {"vtep", or_null(devices.vtep.is_unspecified() ? "" : devices.vtep.to_string())},
      {"vrf", or_null(settings.vrf)},
      {"routed_vni", settings.irb ? json::value(settings.irb->vni) : json::value()},
      {"router_mac", or_null(settings.is_routed && settings.is_up() ? devices.svi_mac.to_string() : "")},
      {"suppression", devices.suppresses_neighbors},
      {"rd", settings.rd.to_string()},
      {"import_targets", list_as_text(settings.import_targets)},
      {"imports_any_as", settings.derives_import_target && !services.vtep.rules().evpn.target_asn},
      {"export_targets", list_as_text(settings.export_targets)},
      {"remote_vteps", mac_vrf != nullptr ? mac_vrf->vteps().size() : 0},
  };
  add_counts(mac_vrf != nullptr ? mac_vrf->mac_counts() : evpn::MacVrf::Counts(),
             mac_vrf != nullptr ? mac_vrf->address_counts() : evpn::MacVrf::Counts(), described);
  return described;
}

void add_history(const evpn::History& history, json::object& into) {
  const evpn::Place place = history.last_place();
  into["location"] = place.is_here ? "local" : "remote";
  into["esi"] = or_null(place.esi.is_multihomed() ? place.esi.to_string() : "");
  into["age_seconds"] = net::seconds_since(history.since());
  into["moves"] = history.moves();
  into["duplicate"] = history.is_held();
}

void add_place(const Services& services, const evpn::MacVrf& mac_vrf, net::MacAddress mac, json::object& into) {
  const evpn::MacEntry* entry = evpn::find_in(mac_vrf.macs(), mac);
  const evpn::PortEntry* port = entry != nullptr && entry->is_present ? mac_vrf.installer().local_entry(mac) : nullptr;
  const bool has_vtep = entry != nullptr && !entry->vteps.empty();
  into["mac"] = mac.to_string();
  into["port"] = interface_or_null(services, port != nullptr ? port->port : 0);
  into["vtep"] = or_null(has_vtep ? entry->vteps.front().to_string() : "");
  into["vteps"] = has_vtep ? list_as_text(entry->vteps) : json::array();
  into["sequence"] = entry != nullptr ? entry->claim.mobility.sequence : 0;
  into["sticky"] = entry != nullptr && entry->claim.mobility.is_sticky;
}

void describe(const Services& services, const evpn::MacVrf& mac_vrf, net::MacAddress mac, const evpn::MacEntry& entry,
              json::object& into) {
  constexpr size_t most_addresses_shown = 16;
  add_place(services, mac_vrf, mac, into);
  json::array& addresses = into["addresses"].emplace_array();
  for (auto each = entry.addresses.begin(); each != entry.addresses.end() && addresses.size() < most_addresses_shown;
       ++each) {
    if (const evpn::History& history = mac_vrf.addresses().at(*each).history;
        history.is_anywhere() && history.last_place().mac == mac) {
      addresses.emplace_back(each->to_string());
    }
  }
}

void describe(const Services& services, const evpn::MacVrf& mac_vrf, const net::Address& address,
              const evpn::AddressEntry& entry, json::object& into) {
  into["address"] = address.to_string();
  add_place(services, mac_vrf, entry.history.last_place().mac, into);
}

// By VNI, and then by key. The keys of a VNI are taken when its turn comes.
template <typename Key, typename Entry>
struct HostListing {
  using Entries = evpn::MacVrf::Map<Key, Entry>;

  Reply::Status operator()(json::object& line) {
    json::array& some = line[field].emplace_array();
    for (size_t work = 0; work < items_per_line; ++work) {
      if (keys.empty() && !take_next_vni()) {
        if (!services.vtep.is_on()) {
          line["hint"] = no_vtep_hint;
        }
        return Reply::Status::finished;
      }
      if (!keys.empty()) {
        add(keys.back(), some);
        keys.pop_back();
      }
    }
    return Reply::Status::more;
  }

  bool take_next_vni() {
    const auto next = services.vtep.vnis().upper_bound(std::max(vni, only_vni.value_or(1) - 1));
    if (next == services.vtep.vnis().end() || only_vni.value_or(next->first) != next->first) {
      return false;
    }
    vni = next->first;
    if (const evpn::MacVrf* mac_vrf = services.vtep.mac_vrf(vni); only_key) {
      keys = {*only_key};
    } else if (mac_vrf != nullptr) {
      std::ranges::transform((mac_vrf->*entries)(), std::back_inserter(keys), &Entries::value_type::first);
      std::ranges::sort(keys, std::greater());
    }
    return true;
  }

  void add(const Key& key, json::array& some) const {
    const evpn::MacVrf* mac_vrf = services.vtep.mac_vrf(vni);
    const Entry* entry = mac_vrf != nullptr ? evpn::find_in((mac_vrf->*entries)(), key) : nullptr;
    if (entry == nullptr || !entry->history.is_anywhere() || (only_duplicates && !entry->history.is_held())) {
      return;
    }
    json::object described{{"vni", vni}};
    describe(services, *mac_vrf, key, *entry, described);
    add_history(entry->history, described);
    described["problem"] = or_null(entry->history.is_remote() ? mac_vrf->why_missing(key, *entry) : "");
    some.emplace_back(std::move(described));
  }

  const Services& services;
  std::string_view field;
  const Entries& (evpn::MacVrf::*entries)() const;
  std::optional<net::Vni> only_vni;
  std::optional<Key> only_key;
  bool only_duplicates = false;
  net::Vni vni = 0;
  std::vector<Key> keys;  // those that are left, the next one last
};

}  // namespace

Reply show_evpn_status(Services& services, const Request& /*request*/) {
  evpn::Vtep& vtep = services.vtep;
  const bool is_converged = vtep.is_converged();
  const evpn::Vtep::Totals totals = vtep.totals();
  const std::vector<std::string> warnings = vtep.warnings();
  json::object answer{{"vnis_up", totals.vnis_up}, {"vnis_down", vtep.vnis().size() - totals.vnis_up}};
  add_counts(totals.macs, totals.addresses, answer);
  answer["moves"] = vtep.moves();
  answer["refusals"] = vtep.refusals();
  answer["overruns"] = vtep.host().overruns();
  answer["keeps_leftovers"] = vtep.keeps_leftovers();
  answer["converged"] = is_converged;
  answer["warnings"] = json::array(warnings.begin(), warnings.end());
  return Reply::of(std::move(answer));
}

Reply show_evpn_vnis(Services& services, const Request& request) {
  if (const auto vni = vni_in(services, request)) {
    return Reply::of({{"vnis", json::array(1, describe_vni(services, *vni, services.vtep.vnis().at(*vni)))}});
  }
  if (!services.vtep.is_on()) {
    return Reply::of({{"vnis", json::array()}, {"hint", no_vtep_hint}});
  }
  return list_in_pages(
      "vnis", [&]() -> const auto& { return services.vtep.vnis(); },
      [&](net::Vni vni, const evpn::VniSettings& settings) { return describe_vni(services, vni, settings); });
}

Reply show_evpn_vteps(Services& services, const Request& request) {
  struct Uses {
    std::vector<net::Vni> vnis;
    size_t macs = 0;
  };
  const auto only = vni_in(services, request);
  const auto all = std::make_shared<std::map<net::Address, Uses>>();
  for (const auto& [vni, settings] : services.vtep.vnis()) {
    const evpn::MacVrf* mac_vrf = only.value_or(vni) == vni ? services.vtep.mac_vrf(vni) : nullptr;
    for (const net::Address& vtep : mac_vrf != nullptr ? mac_vrf->vteps() : std::set<net::Address>()) {
      const uint32_t* macs = evpn::find_in(mac_vrf->macs_by_vtep(), vtep);
      (*all)[vtep].vnis.push_back(vni);
      (*all)[vtep].macs += macs != nullptr ? *macs : 0;
    }
  }
  return list_in_pages(
      "vteps", [all]() -> const auto& { return *all; },
      [&](const net::Address& vtep, const Uses& uses) {
        return json::object{{"vtep", vtep.to_string()},
                            {"reachable", services.vtep.can_reach(vtep)},
                            {"macs", uses.macs},
                            {"vnis", json::array(uses.vnis.begin(), uses.vnis.end())}};
      });
}

Reply show_evpn_macs(Services& services, const Request& request) {
  const auto mac = request.find("mac");
  return {HostListing<net::MacAddress, evpn::MacEntry>{services, "macs", &evpn::MacVrf::macs, vni_in(services, request),
                                                       mac ? std::optional(net::MacAddress::parse(*mac)) : std::nullopt,
                                                       request.flag("duplicate")}};
}

Reply show_evpn_addresses(Services& services, const Request& request) {
  const auto address = request.find("address");
  return {HostListing<net::Address, evpn::AddressEntry>{
      services, "addresses", &evpn::MacVrf::addresses, vni_in(services, request),
      address ? std::optional(net::Address::parse(*address)) : std::nullopt, request.flag("duplicate")}};
}

Reply clear_evpn_duplicates(Services& services, const Request& request) {
  std::optional<std::variant<net::MacAddress, net::Address>> only;
  if (const auto text = request.find("host")) {
    if (const auto mac = net::MacAddress::parse_if_valid(*text)) {
      only = *mac;
    } else {
      only = net::Address::parse(*text);
    }
  }
  const size_t count = services.vtep.clear_duplicates(vni_in(services, request), only);
  return Reply::of(
      {{"result", fmt::format("cleared {} duplicate{}", count, count == 1 ? "" : "s")}, {"cleared", count}});
}

}  // namespace peregrine::control
