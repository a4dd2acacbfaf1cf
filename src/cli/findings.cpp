#include "findings.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "peregrine/cli/text_table.hpp"
#include "peregrine/net/text.hpp"
#include "reports.hpp"

namespace peregrine::cli {
namespace {

const json::array& items_in(const json::object& object, std::string_view field) {
  static const json::array none;
  const json::value* value = object.if_contains(field);
  return value != nullptr && value->is_array() ? value->get_array() : none;
}

std::string unless_empty(std::string_view lead, const std::string& text) {
  return text.empty() ? "" : std::string(lead) + text;
}

std::string traced_prefixes(const json::object& routes) {
  const json::array& prefixes = items_in(routes, "prefixes");
  const json::array& path_ids = items_in(routes, "path_ids");
  const json::array& stacks = items_in(routes, "label_stacks");
  json::array texts;
  for (size_t index = 0; index < prefixes.size(); ++index) {
    texts.emplace_back(cell(prefixes[index]) + (path_ids.empty() ? "" : "#" + cell(path_ids.at(index))) +
                       unless_empty(" ", labels_text(stacks.if_contains(index))));
  }
  return cell(routes, "family") + unless_empty(" ", list_cell(texts));
}

std::string traced_attributes(const json::object& routes) {
  constexpr auto shown = std::to_array<std::string_view>(
      {"family", "prefixes", "path_ids", "label_stacks", "targets", "as_path", "confederation_path"});
  std::string text = "path " + (path_cell(routes).empty() ? "empty" : path_cell(routes));
  for (const auto& field : routes) {
    if (std::string name(field.key()); std::ranges::count(shown, name) == 0) {
      std::ranges::replace(name, '_', ' ');
      text += unless_empty("; " + name + " ", cell(field.value()));
    }
  }
  return text;
}

std::string message_summary(const json::object& message) {
  std::string text = cell(message, "type");
  std::ranges::transform(text, text.begin(),
                         [](unsigned char letter) { return static_cast<char>(std::toupper(letter)); });
  if (message.contains("hold_time")) {
    text += fmt::format(": version {}, AS {}, hold time {}s{}", cell(message, "version"), cell(message, "asn"),
                        cell(message, "hold_time"), unless_empty(", router ID ", cell(message, "router_id")));
  }
  return text + unless_empty(" ", cell(message, "meaning")) + unless_empty(": ", cell(message, "subtype")) +
         unless_empty(" for ", cell(message, "family")) +
         unless_empty(": End-of-RIB for ", cell(message, "end_of_rib"));
}

std::vector<std::string> message_details(const json::object& message) {
  std::vector<std::string> lines;
  if (message.contains("error")) {
    lines.push_back("error: " + cell(message, "error") + unless_empty("; ", cell(message, "handling")));
  }
  for (const json::value& each : items_in(message, "capabilities")) {
    const json::object& capability = each.as_object();
    lines.push_back("capability " + cell(capability, capability.at("name").is_null() ? "code" : "name") +
                    unless_empty(": ", cell(capability, "value")));
  }
  for (const json::value& routes : items_in(message, "withdrawn")) {
    lines.push_back("withdraw " + traced_prefixes(routes.as_object()));
  }
  for (const json::value& routes : items_in(message, "announced")) {
    lines.push_back("announce " + traced_prefixes(routes.as_object()));
    lines.push_back("  " + traced_attributes(routes.as_object()));
  }
  for (const json::value& attribute : items_in(message, "other_attributes")) {
    lines.push_back(fmt::format("{}: flags {:#04x}, value 0x{}", cell(attribute.at("name")),
                                attribute.at("flags").to_number<unsigned>(), cell(attribute.at("value"))));
  }
  if (message.contains("hex")) {
    lines.push_back("bytes " + cell(message, "hex"));
  }
  return lines;
}

std::string vrp_note(const json::object& vrp) {
  if (!vrp.at("in_use").as_bool()) {
    return "filtered out";
  }
  if (vrp.at("asn") == 0) {
    return "allows no AS";
  }
  return vrp.at("allows_length").as_bool() ? "" : "too long for it";
}

std::string more_specific_note(const json::object& longer) {
  std::string text = fmt::format("Note: {} is more specific, but has no usable path", cell(longer, "prefix"));
  const json::array& paths = items_in(longer, "paths");
  for (const json::value& path : paths) {
    text += fmt::format("; from {}, rejected: {}", sender_cell(path.as_object()), cell(path.at("rejected")));
  }
  const size_t others = longer.at("path_count").to_number<size_t>() - paths.size();
  return others > 0 ? fmt::format("{}; and {} more", text, others) : text;
}

std::string next_hop_line(const json::object& hop) {
  const std::string state = cell(hop, "state");
  std::string text = fmt::format("Next hop{}: {}", unless_empty(" ", cell(hop, "address")), state);
  text += unless_empty(state == "recursive" ? ", through BGP and the host's route to " : " by the host's route to ",
                       cell(hop, "host_route"));
  return text + unless_empty(", via ", gateways_cell(hop));
}

std::string export_text(const json::object& exported) {
  if (exported.contains("vni")) {
    return exported.contains("rd")
               ? fmt::format("to EVPN under RD {} in VNI {}", cell(exported, "rd"), cell(exported, "vni"))
               : fmt::format("not to EVPN, since VNI {} is down", cell(exported, "vni"));
  }
  return exported.contains("rd")
             ? fmt::format("to the VPN under RD {} with label {}", cell(exported, "rd"), cell(exported, "label"))
             : "not to the VPN, since it has no label";
}

std::string kernel_route_text(const json::value& value) {
  if (value.is_null()) {
    return "the kernel has no route";
  }
  const json::object& route = value.as_object();
  const std::string source = cell(route, "source");
  if (source == "local") {
    return "it is an address of this host";
  }
  const std::string action = cell(route, "action");
  std::string whose = source == "bgp" ? "our" : "the " + source;
  if (source == "kernel") {
    whose = "another program's";
  }
  return fmt::format("the kernel {} by {} route to {}{}", action == "forward" ? "sends it" : action + "s it", whose,
                     cell(route, "prefix"), unless_empty(", via ", gateways_cell(route)));
}

}  // namespace

std::string gateways_cell(const json::object& owner) {
  std::string text;
  for (const json::value& gateway : items_in(owner, "gateways")) {
    const std::string address = cell(gateway.at("address"));
    text += (text.empty() ? "" : ", ") + (address.empty() ? "" : address + " on ") + cell(gateway.at("interface")) +
            unless_empty(" with labels ", cell(gateway.as_object(), "labels"));
  }
  return text;
}

std::string trace_text(const json::object& event) {
  const std::string kind = cell(event, "event");
  std::string text =
      net::printable(fmt::format("{}{} {}", cell(event, "neighbor"), unless_empty(" #", cell(event, "connection")),
                                 kind == "connection" ? cell(event, "text") : kind + " " + message_summary(event)));
  for (const std::string& line : message_details(event)) {
    text += "\n    " + net::printable(line);
  }
  return text;
}

std::string last_error_text(const json::object& message) {
  const bool is_update = message.contains("handling");
  return fmt::format("{} ago: {}{}{}{}", format_age(message.at("age_seconds").to_number<int64_t>()),
                     cell(message, is_update ? "error" : "meaning"), unless_empty("; ", cell(message, "handling")),
                     unless_empty("; for ", list_cell(items_in(message, "prefixes"))),
                     is_update ? unless_empty("; bytes ", cell(message, "hex")) : "");
}

void print_vrps(std::ostream& out, const json::object& answer) {
  TextTable table(
      out,
      {{"Prefix"}, {"Max length", TextTable::Align::right}, {"AS", TextTable::Align::right}, {"Source"}, {"Note"}});
  for (const json::value& each : items_in(answer, "vrps")) {
    const json::object& vrp = each.as_object();
    table.add({cell(vrp, "prefix"), cell(vrp, "max_length"), cell(vrp, "asn"), cell(vrp, "sources"), vrp_note(vrp)});
  }
  table.flush();
  if (table.is_empty()) {
    out << "no VRP covers " << cell(answer, "prefix")
        << (answer.at("has_data").as_bool() ? "\n" : ", since there is no RPKI data; 'rpki' shows the sources\n");
  }
  if (answer.contains("state")) {
    out << fmt::format("{} from AS {} is {}\n", cell(answer, "prefix"), cell(answer, "origin_as"),
                       cell(answer, "state"));
  }
}

std::string leak_origin_text(const json::object& from) {
  if (from.contains("vrf")) {
    return "VRF " + cell(from, "vrf");
  }
  return cell(from, "family") + unless_empty(" ", cell(from, "rd")) + unless_empty(" of ", cell(from, "neighbor"));
}

void print_leaks(std::ostream& out, const json::object& answer) {
  const auto print = [&out](const std::string& line) { out << net::printable(line) << '\n'; };
  const auto targets_text = [](const json::object& owner, std::string_view field) {
    return items_in(owner, field).empty() ? "no target" : cell(owner, field);
  };
  for (const json::value& each : items_in(answer, "not_imported")) {
    const json::object& route = each.as_object();
    print(fmt::format("Not imported: {} from {} has {}, and this VRF imports {}", cell(route, "prefix"),
                      leak_origin_text(route.at("from").as_object()), targets_text(route, "targets"),
                      targets_text(answer, "wanted_targets")));
  }
  if (answer.contains("not_imported") && items_in(answer, "not_imported").empty()) {
    print(fmt::format("This VRF imports {}, and with RT constraint a route that has other targets is not sent to us",
                      targets_text(answer, "wanted_targets")));
  }
  if (!items_in(answer, "imported_by").empty()) {
    print("Imported by: " + cell(answer, "imported_by"));
  }
  if (answer.contains("wanted_by_vni") || (answer.contains("imported_by") && items_in(answer, "imported_by").empty())) {
    print(fmt::format(
        "Not imported: it has {}, and {} {}", targets_text(answer.at("paths").at(0).as_object(), "targets"),
        answer.contains("wanted_by_vni") ? "VNI " + cell(answer, "wanted_by_vni") + " imports" : "the VRFs import",
        targets_text(answer, "wanted_targets")));
  }
  if (answer.contains("why_not_routed")) {
    print("Not imported by a VRF: " + cell(answer, "why_not_routed"));
  }
  if (const json::value* value = answer.if_contains("export");
      value != nullptr && value->as_object().contains("why_not")) {
    print("Not exported: " + cell(value->at("why_not")));
  } else if (value != nullptr) {
    const json::object& exported = value->as_object();
    print(fmt::format("Exported with {}: {}{}", cell(exported, "targets"), export_text(exported),
                      unless_empty("; imported by ", cell(exported, "imported_by"))));
    if (const json::value* is_asked_for = exported.if_contains("asked_for");
        is_asked_for != nullptr && *is_asked_for == false) {
      print("Not sent: with RT constraint, no neighbor has asked for any of these targets");
    }
  }
}

void print_forwarding(std::ostream& out, const json::object& answer) {
  for (const json::value& longer : items_in(answer, "rejected_more_specifics")) {
    out << net::printable(more_specific_note(longer.as_object())) << '\n';
  }
  if (const json::value* forwarding = answer.if_contains("forwarding")) {
    for (const json::value& hop : items_in(forwarding->as_object(), "next_hops")) {
      out << net::printable(next_hop_line(hop.as_object())) << '\n';
    }
    out << net::printable(fmt::format("Traffic to {}: {}", cell(answer, "address"),
                                      kernel_route_text(forwarding->at("kernel_route"))))
        << '\n';
  }
}

}  // namespace peregrine::cli
