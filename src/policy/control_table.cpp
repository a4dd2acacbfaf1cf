#include "peregrine/policy/control_table.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "peregrine/net/digest.hpp"
#include "peregrine/net/printable.hpp"

namespace peregrine::policy {
namespace {

using PresetRow = std::pair<ControlAction, std::string_view>;
using Prepends = std::array<ControlTable::Prepend, 6>;

// The presets are from the sources that docs/reference/route-server.md cites.
// clang-format off
constexpr auto euro_ix_rows = [] {
  using enum ControlAction;
  return std::to_array<PresetRow>({
      {hide_from, "$local-as:0:$peer-as"},   {hide_from_all, "$local-as:0:0"},
      {show_to,   "$local-as:1:$peer-as"},   {show_to_all,   "$local-as:1:0"},
      {prepend_1, "$local-as:101:$peer-as"}, {prepend_1_all, "$local-as:101:0"},
      {prepend_2, "$local-as:102:$peer-as"}, {prepend_2_all, "$local-as:102:0"},
      {prepend_3, "$local-as:103:$peer-as"}, {prepend_3_all, "$local-as:103:0"},
  });
}();

// Each of these comes on top of those before it.
constexpr auto ixp_manager_rows = [] {
  using enum ControlAction;
  return std::to_array<PresetRow>({
      {hide_from, "0:$peer-as"},         {hide_from_all, "0:$local-as"},
      {show_to,   "$local-as:$peer-as"}, {show_to_all,   "$local-as:$local-as"},
  });
}();

constexpr auto arouteserver_rows = [] {
  using enum ControlAction;
  return std::to_array<PresetRow>({
      {hide_from,       "rt:0:$peer-as"},         {hide_from_all,   "rt:0:$local-as"},
      {show_to,         "rt:$local-as:$peer-as"},
      {prepend_1,       "65511:$peer-as"},        {prepend_1,       "rt:65511:$peer-as"},
      {prepend_2,       "65512:$peer-as"},        {prepend_2,       "rt:65512:$peer-as"},
      {prepend_3,       "65513:$peer-as"},        {prepend_3,       "rt:65513:$peer-as"},
      {prepend_1_all,   "65501:$local-as"},       {prepend_1_all,   "rt:65501:$local-as"},
      {prepend_2_all,   "65502:$local-as"},       {prepend_2_all,   "rt:65502:$local-as"},
      {prepend_3_all,   "65503:$local-as"},       {prepend_3_all,   "rt:65503:$local-as"},
      {no_export_to,    "65281:$peer-as"},        {no_export_to,    "rt:65281:$peer-as"},
      {no_advertise_to, "65282:$peer-as"},        {no_advertise_to, "rt:65282:$peer-as"},
      {no_export_to,    "$local-as:65281:$peer-as"},
      {no_advertise_to, "$local-as:65282:$peer-as"},
  });
}();

constexpr auto prepend_orders = [] {
  using enum ControlAction;
  struct {
    Prepends named_first{{{prepend_3, 3}, {prepend_2, 2}, {prepend_1, 1},
                          {prepend_3_all, 3}, {prepend_2_all, 2}, {prepend_1_all, 1}}};
    Prepends named_and_fewest_first{{{prepend_1, 1}, {prepend_2, 2}, {prepend_3, 3},
                                     {prepend_1_all, 1}, {prepend_2_all, 2}, {prepend_3_all, 3}}};
    Prepends most_first{{{prepend_3, 3}, {prepend_3_all, 3}, {prepend_2, 2},
                         {prepend_2_all, 2}, {prepend_1, 1}, {prepend_1_all, 1}}};
  } orders;
  return orders;
}();
// clang-format on

}  // namespace

ControlTable::ControlTable(net::Asn server_asn) : server_asn_(server_asn) {
  set_prepends(prepend_orders.named_first);
}

ControlTable ControlTable::standard(net::Asn server_asn) {
  ControlTable table(server_asn);
  table.add_all(euro_ix_rows);
  table.add_all(ixp_manager_rows);
  table.add(ControlAction::hide_from_all, "0:0");
  table.set_prepends(prepend_orders.most_first);
  return table;
}

ControlTable ControlTable::preset(size_t index, net::Asn server_asn) {
  const std::string_view name = control_preset_names[index];
  ControlTable table(server_asn);
  table.add_all(euro_ix_rows);
  if (name != "euro-ix") {
    table.add_all(ixp_manager_rows);
  }
  if (name == "arouteserver") {
    table.add_all(arouteserver_rows);
    table.set_prepends(prepend_orders.named_and_fewest_first);
  }
  return table;
}

// A four-octet server cannot be named in a standard community.
void ControlTable::add_all(std::span<const PresetRow> rows) {
  for (const auto& [action, pattern] : rows) {
    if (server_asn_ <= UINT16_MAX || &kind_written_as(pattern) != &wire::standard_communities ||
        pattern.find("$local-as") == std::string_view::npos) {
      add(action, pattern);
    }
  }
}

void ControlTable::set_prepends(const Prepends& prepends) {
  prepends_ = prepends;
  for (const Prepend& prepend : prepends) {
    digest_ = net::digest(static_cast<uint64_t>(prepend.action), digest_);
  }
}

// The community is parsed with a zero for each selector, which checks the rest of it.
void ControlTable::add(ControlAction action, std::string_view pattern) {
  Row row{action, &kind_written_as(pattern)};
  const std::vector<std::string_view> parts = net::split(net::trim(pattern), ":");
  std::vector<std::string> example;
  for (const std::string_view part : parts) {
    if (part == "$local-as" || part == "${local-as}") {
      example.push_back(std::to_string(server_asn_));
    } else if (has_variables(part) && parts.size() > 1 && example.size() < row.selectors.size()) {
      row.selectors[example.size()] = selector_for(part, row.kind == &wire::standard_communities);
      example.emplace_back("0");
    } else {
      example.emplace_back(part);
    }
  }
  net::Writer community;
  try {
    row.kind->parse(fmt::format("{}", fmt::join(example, ":")), community);
  } catch (const net::InvalidValue& error) {
    throw net::InvalidValue(fmt::format("{} (in '{}')", error.what(), net::printable(pattern)));
  }
  row.fields = CommunityPatterns::fields_of(*row.kind, community.view());
  rows_.push_back(row);
  digest_ = net::digest(pattern, net::digest(static_cast<uint64_t>(action), net::digest(server_asn_, digest_)));
}

size_t ControlTable::selector_for(std::string_view text, bool is_narrow) {
  if (text == "$peer-as" || text == "${peer-as}") {
    return peer_as;
  }
  const uint32_t most = is_narrow && text.find("peer-as") == std::string_view::npos ? UINT16_MAX : UINT32_MAX;
  const auto known = std::ranges::find(selectors_, text, &Selector::text);
  if (known != selectors_.end()) {
    known->most = std::min(known->most, most);
    return known - selectors_.begin();
  }
  const size_t last_brace = text.rfind('}');
  const bool ends_in_digits = last_brace != std::string_view::npos && last_brace > text.rfind('$');
  selectors_.push_back({std::string(text), std::string(text.substr(0, text.find('$'))),
                        std::string(ends_in_digits ? text.substr(last_brace + 1) : ""), most});
  return selectors_.size() - 1;
}

bool ControlTable::matches(const Row& row, const CommunityPatterns::Fields& fields) const {
  for (size_t index = 0; index < fields.size(); ++index) {
    const std::optional<size_t>& selector = row.selectors[index];
    if (!selector && fields[index] != row.fields[index]) {
      return false;
    }
    if (selector && *selector != peer_as) {
      const Selector& around = selectors_[*selector];
      const fmt::format_int number(fields[index]);
      const std::string_view digits(number.data(), number.size());
      if (digits.size() <= around.before.size() + around.after.size() || !digits.starts_with(around.before) ||
          !digits.ends_with(around.after)) {
        return false;
      }
    }
  }
  return true;
}

std::vector<uint32_t> ControlTable::values_for(const Variables& variables) const {
  std::vector<uint32_t> values(selectors_.size());
  std::ranges::transform(selectors_, values.begin(), [&](const Selector& selector) {
    return static_cast<uint32_t>(
        net::parse_number(substitute(selector.text, variables).value_or("0"), 0, selector.most));
  });
  return values;
}

}  // namespace peregrine::policy
