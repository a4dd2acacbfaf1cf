#include <algorithm>
#include <array>
#include <functional>
#include <optional>

#include "cells.hpp"
#include "findings.hpp"
#include "peregrine/cli/presenter.hpp"
#include "peregrine/cli/text_table.hpp"
#include "peregrine/control/selector.hpp"
#include "peregrine/net/text.hpp"
#include "reports.hpp"

namespace peregrine::cli {
namespace {

using Row = std::vector<std::string>;
constexpr auto right = TextTable::Align::right;

// How the items of one kind of array are shown.
struct Listing {
  std::string_view array;
  std::string_view when_empty;
  std::vector<TextTable::Column> columns;
  std::function<Row(const json::object& item)> row;
};

// With where it differs from the file.
std::string state_cell(const json::object& neighbor) {
  std::string notes;
  if (const json::value* overrides = neighbor.if_contains("overrides")) {
    for (const auto& each : overrides->as_object()) {
      notes += (notes.empty() ? "" : ", ") + std::string(each.key()) + (each.key() == "draining" ? "" : " by command");
    }
  }
  return cell(neighbor, "state") + (notes.empty() ? "" : " (" + notes + ")");
}

Row neighbor_row(const json::object& neighbor) {
  Row row{cell(neighbor, "name"), cell(neighbor, "asn"), state_cell(neighbor),
          format_age(neighbor.at("seconds_since_change").as_int64())};
  for (const char* field : {"received", "accepted", "advertised", "description", "why_down"}) {
    row.push_back(cell(neighbor, field));
  }
  row.back() += cell(neighbor, "warning");
  if (const json::value* bfd = neighbor.if_contains("bfd"); bfd != nullptr && bfd->is_object()) {
    if (const std::string why = cell(bfd->get_object(), "why_down");
        !why.empty() && row.back().find(why) == std::string::npos) {
      row.back() += (row.back().empty() ? "BFD: " : "; BFD: ") + why;
    }
  }
  return row;
}

// Those of EVPN and of its encapsulation are shown in words (RFC 7432 7, RFC 9012 4.1).
json::object without_evpn_communities(json::object route) {
  if (json::value* value = route.if_contains("extended_communities"); value != nullptr && value->is_array()) {
    json::array& all = value->get_array();
    const auto is_in_words = [](const json::value& each) {
      const std::string text = cell(each);
      return text.starts_with("0x0600") || text.starts_with("0x0603") || text == "0x030c000000000008";
    };
    all.erase(std::ranges::remove_if(all, is_in_words).begin(), all.end());
  }
  return route;
}

std::string route_notes(const json::object& route) {
  static constexpr auto noted = std::to_array<std::pair<std::string_view, std::string_view>>({
      {"to", "to "},
      {"rejected", "rejected: "},
      {"reason_code", "reason "},
      {"vni", "VNI "},
      {"routed_vni", "layer-3 VNI "},
      {"router_mac", "router's MAC "},
      {"gateway", "gateway "},
      {"esi", "ESI "},
      {"sequence", "sequence "},
      {"sticky", "sticky: "},
      {"pending", "change pending: "},
      {"damped_seconds", "time left: "},
      {"originator_id", "originator "},
      {"cluster_list", "clusters "},
      {"directions", "directions "},
      {"blackhole", "blackhole: "},
      {"stale", "stale: "},
      {"rpki", "RPKI "},
      {"path_id", "path ID "},
      {"only_to_customer", "only to customers, from AS "},
      {"communities", ""},
      {"large_communities", ""},
      {"extended_communities", ""},
  });
  std::string notes = labels_text(route.if_contains("labels"));
  for (const auto& [field, lead] : noted) {
    if (const std::string text = route.contains(field) ? labeled(field, route.at(field)).second : ""; !text.empty()) {
      notes += (notes.empty() ? "" : "; ") + std::string(lead) + text;
    }
  }
  return notes;
}

Row route_row(const json::object& route) {
  return {
      cell(route, "best") == "yes" ? "*" : "",
      key_cell(route),
      cell(route, "next_hop"),
      sender_cell(route),
      cell(route, "local_pref"),
      cell(route, "med"),
      cell(route, "origin"),
      path_cell(route),
      route.contains("evpn_type") ? route_notes(without_evpn_communities(route)) : route_notes(route),
  };
}

std::string lifetime_cell(const json::object& announcement) {
  const std::string lifetime = cell(announcement, "lifetime");
  std::string text = lifetime == "until-stop" ? "until stop" : lifetime;
  if (const std::string pid = cell(announcement, "holder_pid"); !pid.empty()) {
    text += " by process " + pid;
  }
  if (const json::value& left = announcement.at("expires_in_seconds"); !left.is_null()) {
    text += ", " + format_age(left.as_int64()) + " left";
  }
  return text + (lifetime == "lease" && announcement.at("permanent").as_bool() ? ", permanent" : "");
}

Row announcement_row(const json::object& announcement) {
  const std::string differences = cell(announcement, "differences");
  std::string in_file = differences.empty() ? "the same" : "differs in " + differences;
  std::string notes;
  const auto note = [&](bool applies, const std::string& text) {
    notes += applies && !text.empty() ? (notes.empty() ? "" : "; ") + text : "";
  };
  note(!announcement.at("in_force").as_bool(), "behind a newer one");
  note(!cell(announcement, "family").ends_with("unicast"), cell(announcement, "family"));
  note(announcement.at("discard").as_bool(), "discard");
  note(true, route_notes(announcement));
  return {key_cell(announcement),
          lifetime_cell(announcement),
          announcement.at("configured").as_bool() ? std::move(in_file) : "absent",
          cell(announcement, "next_hop"),
          cell(announcement, "local_pref"),
          cell(announcement, "med"),
          cell(announcement, "as_path"),
          notes};
}

Row next_hop_row(const json::object& hop) {
  return {hop.at("address").is_null() ? "leaked" : cell(hop, "address"), cell(hop, "state"), cell(hop, "cost"),
          gateways_cell(hop) + (hop.contains("vni") ? " in VNI " + cell(hop, "vni") : "")};
}

Row label_row(const json::object& label) {
  return {cell(label, "label"), cell(label, "for"), cell(label, "state"), gateways_cell(label), cell(label, "problem")};
}

Row flowspec_rule_row(const json::object& rule) {
  const std::string reason = cell(rule, "reason");
  return {cell(rule, "state"), cell(rule, "packets"), cell(rule, "bytes"), cell(rule, "dropped_packets"),
          cell(rule, "rule") + " then " + cell(rule, "actions") + (reason.empty() ? "" : " (" + reason + ")")};
}

Row vrf_row(const json::object& vrf) {
  return {cell(vrf, "name"),
          cell(vrf, "state"),
          cell(vrf, "device_index"),
          cell(vrf, "table"),
          cell(vrf, "established") + " of " + cell(vrf, "neighbors"),
          cell(vrf, "prefixes"),
          cell(vrf, "installed"),
          cell(vrf, "why_down") + cell(vrf, "warning")};
}

Row vni_row(const json::object& vni) {
  const std::string vlan = cell(vni, "vlan");
  const std::string why_down = cell(vni, "why_down");
  return {cell(vni, "vni"),
          cell(vni, "layer"),
          cell(vni, "state"),
          cell(vni, "device"),
          cell(vni, "bridge") + (vlan.empty() ? "" : " VLAN " + vlan),
          cell(vni, "vrf"),
          cell(vni, "remote_vteps"),
          cell(vni, "local_macs"),
          cell(vni, "remote_macs"),
          why_down.empty() ? list_cell(vni.at("warnings").as_array()) : why_down};
}

// The first column after the VNI is the MAC or the address, and the last is the other of the two.
Row host_row(const json::object& host) {
  const bool is_address = host.contains("address");
  std::string notes = cell(host, is_address ? "mac" : "addresses");
  for (const std::string& note : {std::string(cell(host, "sticky") == "yes" ? "sticky" : ""),
                                  std::string(cell(host, "duplicate") == "yes" ? "duplicate" : ""),
                                  host.at("esi").is_null() ? "" : "segment " + cell(host, "esi"),
                                  host.at("problem").is_null() ? "" : "not installed: " + cell(host, "problem")}) {
    notes += (notes.empty() || note.empty() ? "" : "; ") + note;
  }
  return {cell(host, "vni"),
          cell(host, is_address ? "address" : "mac"),
          cell(host, cell(host, "location") == "local" ? "port" : "vtep"),
          format_age(host.at("age_seconds").as_int64()),
          cell(host, "moves"),
          cell(host, "sequence"),
          notes};
}

Row caller_row(const json::object& caller) {
  return {cell(caller, "address"), cell(caller, "local_address"), cell(caller, "connections"),
          format_age(caller.at("seconds_since_last").as_int64()) + " ago", cell(caller, "reason")};
}

Row rpki_source_row(const json::object& source) {
  Row row;
  for (const char* field : {"source", "state", "version", "serial", "vrps", "aspas"}) {
    row.push_back(cell(source, field));
  }
  const json::value* age = source.if_contains("age_seconds");
  row.push_back(age != nullptr ? format_age(age->as_int64()) : "");
  for (const char* field : {"skipped", "filtered_vrps", "last_error"}) {
    row.push_back(cell(source, field));
  }
  return row;
}

auto cells_of(const std::vector<std::string_view>& fields) {
  return [fields](const json::object& item) {
    Row row(fields.size());
    std::ranges::transform(fields, row.begin(), [&](std::string_view field) { return cell(item, field); });
    return row;
  };
}

const std::vector<Listing>& listings() {
  // clang-format off
  static const TextTable::Column key{.title = "Prefix", .widest = 140};  // it may be a FlowSpec rule
  static const std::vector<Listing> table{
      {"neighbors", "no neighbors",
       {{"Neighbor"}, {"AS", right}, {"State"}, {"For", right}, {"Received", right}, {"Accepted", right},
        {"Advertised", right}, {"Description"}, {"Why down"}},
       neighbor_row},
      {"routes", "no such routes; 'explain PREFIX' says what became of one",
       {{""}, key, {"Next hop"}, {"From"}, {"Pref", right}, {"MED", right}, {"Origin"}, {"AS path"},
        {"Communities and notes"}},
       route_row},
      {"announcements", "no announcements",
       {key, {"Lifetime"}, {"In the file"}, {"Next hop"}, {"Pref", right}, {"MED", right}, {"AS path"},
        {"Communities and notes"}},
       announcement_row},
      {"next_hops", "no next hops", {{"Next hop"}, {"State"}, {"Cost", right}, {"Via"}}, next_hop_row},
      {"rules", "no such FlowSpec rules",
       {{"State"}, {"Packets", right}, {"Bytes", right}, {"Dropped", right}, {"Rule"}}, flowspec_rule_row},
      {"vrfs", "no VRFs",
       {{"VRF"}, {"State"}, {"Device", right}, {"Table", right}, {"Sessions up", right}, {"Prefixes", right},
        {"Installed", right}, {"Why down"}},
       vrf_row},
      {"labels", "no labels", {{"Label", right}, {"For"}, {"State"}, {"Via"}, {"Problem"}}, label_row},
      {"vnis", "no VNIs",
       {{"VNI", right}, {"Layer", right}, {"State"}, {"Device"}, {"Bridge"}, {"VRF"}, {"VTEPs", right},
        {"Local MACs", right}, {"Remote MACs", right}, {"Problems"}},
       vni_row},
      {"vteps", "no remote VTEPs", {{"VTEP"}, {"Reachable"}, {"MACs", right}, {"VNIs"}},
       cells_of({"vtep", "reachable", "macs", "vnis"})},
      {"macs", "no MACs",
       {{"VNI", right}, {"MAC"}, {"Port or VTEP"}, {"For", right}, {"Moves", right}, {"Sequence", right},
        {"Addresses and notes"}},
       host_row},
      {"addresses", "no addresses",
       {{"VNI", right}, {"Address"}, {"Port or VTEP"}, {"For", right}, {"Moves", right}, {"Sequence", right},
        {"MAC and notes"}},
       host_row},
      {"callers", "no unknown callers",
       {{"Caller"}, {"Called"}, {"Connections", right}, {"Last", right}, {"Why refused"}}, caller_row},
      {"files", "no files", {{"State"}, {"Peers", right}, {"Paths", right}, {"Rejected", right}, {"File"}},
       cells_of({"state", "peers", "paths", "rejected_paths", "file"})},
      {"terms", "no terms", {{"Policy"}, {"Term"}, {"Action"}, {"Hits", right}, {"Place"}},
       cells_of({"policy", "term", "action", "hits", "place"})},
      {"stations", "no BMP stations",
       {{"Station"}, {"State"}, {"Connections", right}, {"Queued bytes", right}, {"Last error"}},
       cells_of({"station", "state", "connections", "output_queue_bytes", "last_error"})},
      {"peers", "no BGMP peers",
       {{"Peer"}, {"AS", right}, {"State"}, {"Interface"}, {"Last error"}},
       cells_of({"address", "asn", "state", "interface", "last_error"})},
      {"trees", "no trees",
       {{"Source"}, {"Group"}, {"Next hop"}, {"Joined"}, {"SPT"}, {"Poisoned"}, {"Targets"}, {"Pruned"}, {"Links"}},
       cells_of({"source", "group", "next_hop", "joined", "spt", "poison_reverse", "targets", "pruned", "links"})},
      {"sources", "no RPKI caches or file",
       {{"Source"}, {"State"}, {"Version", right}, {"Serial", right}, {"VRPs", right}, {"ASPAs", right},
        {"Age", right}, {"Skipped", right}, {"Filtered", right}, {"Last error"}},
       rpki_source_row},
  };
  // clang-format on
  return table;
}

bool is_all_unicast(const json::object& families) {
  return std::ranges::all_of(families, [](const auto& family) { return family.key().ends_with("_unicast"); });
}

Row ao_key_row(const json::object& key) {
  const std::string send_id = cell(key, "send_id");
  const std::string receive_id = cell(key, "receive_id");
  return {"TCP-AO key " + (send_id == receive_id ? send_id : send_id + "/" + receive_id),
          cell(key, "algorithm") + (key.at("sending").as_bool() ? ", sending" : "") +
              (key.at("requested").as_bool() ? ", requested" : "") +
              "; segments received: " + cell(key, "good_segments") + " good, " + cell(key, "bad_segments") + " bad"};
}

// The totals of `status` say enough of a router that has only unicast routes.
void add_fields(TextTable& table, const json::object& fields) {
  for (const auto& field : fields) {
    if (field.key() == "families") {
      add_fields(table, fields.contains("pid") && is_all_unicast(field.value().as_object())
                            ? json::object()
                            : field.value().as_object());
    } else if (field.key() == "tcp_ao_keys") {
      for (const json::value& key : field.value().as_array()) {
        table.add(ao_key_row(key.as_object()));
      }
    } else if (field.key().starts_with("last_") && field.value().is_object()) {
      table.add({labeled(field.key(), {}).first, last_error_text(field.value().get_object())});
    } else if (auto [label, text] = labeled(field.key(), field.value()); !text.empty()) {
      table.add({std::move(label), std::move(text)});
    }
  }
}

class TextPresenter : public Presenter {
 public:
  TextPresenter(std::ostream& out, const json::object& request)
      : out_(out),
        command_(cell(request, "command")),
        in_detail_((command_ == "neighbors" && request.contains("address") &&
                    !control::is_collective(cell(request, "address"))) ||
                   (command_ == "vrfs" && request.contains("name")) ||
                   (command_ == "evpn vnis" && request.contains("vni"))) {}

  void show(const json::object& line) override {
    const auto listing = std::ranges::find_if(listings(), [&](const Listing& candidate) {
      return line.contains(candidate.array) && line.at(candidate.array).is_array();
    });
    if (line.contains("result")) {
      out_ << net::printable(cell(line, "result")) << '\n';
    } else if (command_ == "explain" || command_ == "plan") {
      (command_ == "plan" ? print_plan : print_explanation)(out_, line);
    } else if (command_ == "rpki" && line.contains("prefix")) {
      print_vrps(out_, line);
    } else if (line.contains("events")) {
      show_events(line);
    } else if (listing == listings().end()) {
      show_fields(line);
    } else if (in_detail_ && !line.at(listing->array).as_array().empty()) {
      for (const json::value& each : line.at(listing->array).as_array()) {
        out_ << (std::exchange(has_details_, true) ? "\n" : "");
        show_fields(each.as_object());
      }
    } else {
      show_rows(*listing, line);
    }
  }

 private:
  void show_fields(const json::object& fields) {
    TextTable table(out_, {{}, {}});
    add_fields(table, fields);
    table.flush();
  }

  void show_events(const json::object& line) {
    for (const json::value& event : line.at("events").as_array()) {
      print_event(out_, event.as_object());
      has_events_ = true;
    }
    out_ << (has_events_ || line.contains("more") ? "" : "no recent events\n") << std::flush;
  }

  void show_rows(const Listing& listing, const json::object& line) {
    if (!rows_) {
      rows_.emplace(out_, listing.columns);
    }
    for (const json::value& item : line.at(listing.array).as_array()) {
      rows_->add(listing.row(item.as_object()));
    }
    if (!line.contains("more")) {
      rows_->flush();
      if (rows_->is_empty()) {
        out_ << (line.contains("hint") ? "none, but " + cell(line, "hint") : std::string(listing.when_empty)) << '\n';
      }
    }
  }

  std::ostream& out_;
  std::string command_;
  bool in_detail_;
  bool has_details_ = false;
  bool has_events_ = false;
  std::optional<TextTable> rows_;
};

}  // namespace

std::unique_ptr<Presenter> text_presenter(std::ostream& out, const json::object& request) {
  return std::make_unique<TextPresenter>(out, request);
}

}  // namespace peregrine::cli
