#include "peregrine/cli/text_table.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include <fmt/core.h>

#include "peregrine/net/text.hpp"

namespace peregrine::cli {
namespace {

constexpr size_t rows_per_batch = 5000;

size_t width_of(const std::string& cell) {
  return std::ranges::count_if(cell, [](char byte) { return (byte & 0xc0) != 0x80; });
}

int color_slot() {
  static const int slot = std::ios_base::xalloc();
  return slot;
}

// Parameters of ECMA-48's SGR.
constexpr std::string_view bold = "1";
constexpr std::string_view red = "31";
constexpr std::string_view green = "32";
constexpr std::string_view yellow = "33";

// By its first word. A state that is neither good nor bad is on its way, or was asked for.
std::string_view color_of_state(std::string_view state) {
  static const std::set<std::string_view> good{"announced",    "best",    "connected", "established",
                                               "loaded",       "on-link", "recursive", "routed",
                                               "synchronized", "up",      "valid"};
  static const std::set<std::string_view> bad{"active",  "connect", "down",     "expired",     "idle",
                                              "invalid", "refused", "rejected", "unreachable", "unreadable"};
  const std::string_view word = net::split(state, " :,;").front();
  if (good.contains(word)) {
    return green;
  }
  return bad.contains(word) ? red : yellow;
}

}  // namespace

void set_colored(std::ostream& out, bool is_colored) {
  out.iword(color_slot()) = is_colored ? 1 : 0;
}

TextTable::TextTable(std::ostream& out, std::vector<Column> columns)
    : out_(out), columns_(std::move(columns)), widths_(columns_.size()) {}

void TextTable::add(std::vector<std::string> row) {
  if (!std::exchange(has_rows_, true) && !columns_.back().title.empty()) {
    std::vector<std::string>& titles = waiting_.emplace_back(columns_.size());
    std::ranges::transform(columns_, titles.begin(), &Column::title);
    heading_is_next_ = true;
  }
  std::ranges::transform(row, row.begin(), net::printable);
  waiting_.push_back(std::move(row));
  if (waiting_.size() == rows_per_batch) {
    flush();
  }
}

void TextTable::flush() {
  for (const auto& row : waiting_) {
    for (size_t i = 0; i < row.size(); ++i) {
      widths_[i] = std::max(widths_[i], std::min(width_of(row[i]), columns_[i].widest));
    }
  }
  for (const auto& row : waiting_) {
    print(row);
  }
  waiting_.clear();
}

void TextTable::print(const std::vector<std::string>& row) {
  const bool is_colored = out_.iword(color_slot()) != 0;
  std::string line;
  for (size_t i = 0; i < row.size(); ++i) {
    const std::string padding(widths_[i] - std::min(widths_[i], width_of(row[i])), ' ');
    const std::string_view color = is_colored && !row[i].empty() ? color_of(row, i) : "";
    const std::string text = color.empty() ? row[i] : fmt::format("\x1b[{}m{}\x1b[m", color, row[i]);
    line += columns_[i].align == Align::left ? text + padding : padding + text;
    line += widths_[i] > 0 ? "  " : "";
  }
  line.erase(line.find_last_not_of(' ') + 1);
  out_ << line << '\n';
  heading_is_next_ = false;
}

// It goes by the column's title or, in a list of fields, by the label beside it.
std::string_view TextTable::color_of(const std::vector<std::string>& row, size_t column) const {
  if (heading_is_next_) {
    return bold;
  }
  const std::string& title = columns_.back().title.empty() && column == 1 ? row[0] : columns_[column].title;
  if (title == "State" || title == "Verdict") {
    return color_of_state(row[column]);
  }
  return title == "Why down" || title.ends_with(" error") ? yellow : "";
}

}  // namespace peregrine::cli
