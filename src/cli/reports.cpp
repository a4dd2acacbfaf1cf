#include "reports.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "findings.hpp"
#include "peregrine/cli/text_table.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::cli {

namespace {

constexpr auto align_right = TextTable::Align::right;

std::string verdict_of(const json::object& route) {
  if (route.contains("ecmp")) {
    return cell(route, "best") == "yes" ? "best, in use (ECMP)" : "in use (ECMP)";
  }
  if (const json::value* loss = route.if_contains("lost")) {
    const json::object& lost = loss->as_object();
    return fmt::format("{}lost on {}: {}, against {} from {}{}{}", route.contains("installed") ? "in use, but " : "",
                       cell(lost, "step"), cell(lost, "value"), cell(lost, "against_value"), cell(lost, "against"),
                       lost.contains("against_path_id") ? " #" : "", cell(lost, "against_path_id"));
  }
  const std::string wait =
      route.contains("damped_seconds") ? " for another " + format_age(route.at("damped_seconds").as_int64()) : "";
  const std::string conflict = route.contains("conflicts_with") ? ": " + cell(route, "conflicts_with") : "";
  return route.contains("rejected") ? "rejected: " + cell(route, "rejected") + wait + conflict : "best";
}

std::string communities_of(const json::object& route) {
  const std::string all = fmt::format("{} {} {}", cell(route, "communities"), cell(route, "large_communities"),
                                      cell(route, "extended_communities"));
  const std::string mark = route.contains("only_to_customer") ? " (only to customers)" : "";
  return std::string(net::trim(fmt::format("{}{}", fmt::join(net::words(all), " "), mark)));
}

// What the traffic is sent to: the next hop with any labels, or a rule's actions.
std::string forwarding_cell(const json::object& route) {
  const std::string labels = labels_text(route.if_contains("labels"));
  return route.contains("actions") ? cell(route, "actions")
                                   : cell(route, "next_hop") + (labels.empty() ? "" : " " + labels);
}

void print_routes(std::ostream& out, const json::array& routes, const std::string& last_title,
                  std::string (*last)(const json::object&)) {
  const bool are_rules = !routes.empty() && routes.front().as_object().contains("actions");
  TextTable table(out, {{"From"},
                        {are_rules ? "Actions" : "Next hop"},
                        {"Pref", align_right},
                        {"MED", align_right},
                        {"AS path"},
                        {last_title}});
  for (const json::value& each : routes) {
    const json::object& route = each.as_object();
    table.add({sender_cell(route) + (route.contains("path_id") ? " #" : "") + cell(route, "path_id"),
               forwarding_cell(route), cell(route, "local_pref"), cell(route, "med"), path_cell(route),
               route.contains("pending") ? "a change to it is waiting to be sent" : last(route)});
  }
  table.flush();
}

void print_export(std::ostream& out, const json::object& to) {
  const json::array& sent = to.at("sent").as_array();
  const json::array& withheld = to.at("withheld").as_array();
  out << net::printable(fmt::format("Sent to {}:{}{}", cell(to, "neighbor"), sent.empty() ? " nothing: " : "",
                                    cell(to, "why_nothing")))
      << '\n';
  print_routes(out, sent, "Communities", communities_of);
  for (const json::value& each : withheld) {
    if (!sent.empty() || withheld.size() > 1) {
      out << net::printable(fmt::format("Not the path from {}: {}", cell(each.at("from")), cell(each.at("reason"))))
          << '\n';
    }
  }
}

// Nothing if the count is zero.
void add_tally(TextTable& table, std::string& subject, std::string_view what, const json::value& tally) {
  const json::array& examples = tally.at("examples").as_array();
  if (!examples.empty()) {
    const bool has_more = tally.at("count").to_number<size_t>() > examples.size();
    table.add({std::exchange(subject, {}), cell(tally.at("count")), std::string(what),
               list_cell(examples) + (has_more ? " ..." : "")});
  }
}

}  // namespace

std::string key_cell(const json::object& route) {
  return (route.contains("rd") ? cell(route, "rd") + " " : "") + cell(route, "prefix") +
         (route.contains("actions") ? " then " + cell(route, "actions") : "");
}

std::string labels_text(const json::value* labels) {
  std::string stack = labels != nullptr ? cell(*labels) : "";
  std::ranges::replace(stack, ' ', '/');
  return stack.empty() ? "" : "label " + stack;
}

std::string path_cell(const json::object& route) {
  const std::string members = cell(route, "confederation_path");
  return std::string(net::trim((members.empty() ? "" : "(" + members + ") ") + cell(route, "as_path")));
}

std::string sender_cell(const json::object& route) {
  if (const json::value* from = route.if_contains("leaked_from")) {
    return leak_origin_text(from->as_object());
  }
  if (route.contains("neighbor") && route.at("neighbor").is_null()) {
    return cell(route, "source");
  }
  return cell(route, "neighbor") + (route.contains("interface") ? "%" : "") + cell(route, "interface") +
         (cell(route, "source") == "mrt" ? " (mrt)" : "");
}

void print_explanation(std::ostream& out, const json::object& answer) {
  const json::array& paths = answer.at("paths").as_array();
  out << fmt::format("{} has {} path{}{}\n", key_cell(answer), paths.size(), paths.size() == 1 ? "" : "s",
                     answer.contains("hint") ? ", but " + cell(answer, "hint") : "");
  print_routes(out, paths, "Verdict", verdict_of);
  if (const std::string targets = paths.empty() ? "" : cell(paths.front().as_object(), "targets"); !targets.empty()) {
    out << "Targets: " << targets << '\n';
  }
  if (answer.contains("local_label")) {
    out << "Our label: " << cell(answer, "local_label") << '\n';
  }
  out << "Kernel: " << net::printable(cell(answer, "kernel")) << '\n';
  print_leaks(out, answer);
  print_forwarding(out, answer);
  if (const json::value* to = answer.if_contains("to")) {
    print_export(out, to->as_object());
  } else if (const json::value* exports = answer.if_contains("to_each")) {
    for (const json::value& each : exports->as_array()) {
      print_export(out, each.as_object());
    }
  }
  if (const json::value* others = answer.if_contains("others")) {
    for (const json::value& other : others->as_array()) {
      out << '\n';
      print_explanation(out, other.as_object());
    }
    if (const size_t left = answer.at("match_count").to_number<size_t>() - 1 - others->as_array().size(); left > 0) {
      out << fmt::format("\nand {} more; 'routes' lists them all, and an RD or a whole rule selects one\n", left);
    }
  }
}

void print_plan(std::ostream& out, const json::object& answer) {
  TextTable table(out, {{}, {"", align_right}, {}, {}});
  bool changes_sessions = false;
  for (const json::value& each : answer.at("neighbors").as_array()) {
    const json::object& neighbor = each.as_object();
    std::string name = cell(neighbor, "name");
    if (const std::string fate = cell(neighbor, "session"); fate != "stays") {
      table.add({std::exchange(name, {}), "", "its session " + fate, cell(neighbor, "why")});
      changes_sessions |= fate != "starts";
    }
    for (const auto& [field, words] :
         {std::pair("accepted", "from it newly accepted"), std::pair("rejected", "from it newly rejected"),
          std::pair("advertised", "newly advertised to it"), std::pair("withdrawn", "withdrawn from it"),
          std::pair("altered", "sent to it altered")}) {
      add_tally(table, name, words, neighbor.at(field));
    }
  }
  if (const json::value* vrfs = answer.if_contains("vrfs")) {  // an older daemon has none
    for (const json::value& vrf : vrfs->as_array()) {
      std::string name = "VRF " + cell(vrf.at("name"));
      for (const auto& [field, words] :
           {std::pair("imported", "newly imported"), std::pair("dropped", "no longer imported"),
            std::pair("exported", "newly exported"), std::pair("withheld", "no longer exported"),
            std::pair("altered", "exported altered")}) {
        add_tally(table, name, words, vrf.at(field));
      }
    }
  }
  std::string subject = "Best paths";
  for (const auto& tally : answer.at("best_paths").as_object()) {
    add_tally(table, subject, tally.key(), tally.value());
  }
  subject = "Kernel";
  if (const json::value* kernel = answer.if_contains("kernel")) {  // an older daemon does not say
    for (const auto& [field, words] : {std::pair("installed", "newly installed"), std::pair("removed", "removed"),
                                       std::pair("moved", "moved to another table, metric or protocol")}) {
      add_tally(table, subject, words, kernel->at(field));
    }
  }
  table.flush();
  if (!changes_sessions) {
    const json::value* vnis = answer.if_contains("changes_vnis");  // an older daemon does not say
    const bool changes_vnis = vnis != nullptr && vnis->as_bool();
    out << (table.is_empty() && !changes_vnis ? "No session and no route would change.\n"
                                              : "No session would be reset.\n");
  }
}

void print_event(std::ostream& out, const json::object& event) {
  const std::string kind = cell(event, "event");
  if (kind == "received" || kind == "sent" || kind == "connection") {
    out << cell(event, "time") << "  " << trace_text(event) << '\n';
    return;
  }
  std::string text = fmt::format("{} from {}{} {}", key_cell(event), cell(event, "neighbor"),
                                 event.contains("leaked") ? " (leaked)" : "", kind);
  if (kind == "state") {
    text = fmt::format("neighbor {} is {}", cell(event, "neighbor"), cell(event, "state"));
  } else if (kind == "missed") {
    text = fmt::format("missed {} events, since they were read too slowly", cell(event, "count"));
  }
  for (const auto& [lead, detail] :
       {std::pair(": ", cell(event, "reason")), std::pair("; in ", cell(event, "family")),
        std::pair("; in VRF ", cell(event, "vrf")), std::pair("; ", labels_text(event.if_contains("labels"))),
        std::pair("; targets ", cell(event, "targets")), std::pair("; path ID ", cell(event, "path_id")),
        std::pair("; path ", path_cell(event)), std::pair("; new best: ", cell(event, "new_best"))}) {
    text += detail.empty() ? "" : lead + detail;
  }
  out << cell(event, "time") << "  " << net::printable(text) << '\n';
}

}  // namespace peregrine::cli
