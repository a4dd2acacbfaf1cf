// Aligned columns for people. A long table is printed in batches, and its columns only ever widen.
#pragma once

#include <cstdint>
#include <ostream>
#include <string>
#include <vector>

namespace peregrine::cli {

// Makes the tables that are printed on a stream show their headings in bold, and states and faults in color.
void set_colored(std::ostream& out, bool is_colored);

class TextTable {
 public:
  enum class Align : uint8_t { left, right };

  struct Column {
    std::string title;  // no heading is printed if all are empty
    Align align = Align::left;
    size_t widest = 48;  // which fits any IPv6 prefix; a longer cell pushes out its own row, not the whole column
  };

  TextTable(std::ostream& out, std::vector<Column> columns);

  // The cells are made safe to print.
  void add(std::vector<std::string> row);
  void flush();
  bool is_empty() const { return !has_rows_; }

 private:
  void print(const std::vector<std::string>& row);
  std::string_view color_of(const std::vector<std::string>& row, size_t column) const;

  std::ostream& out_;
  std::vector<Column> columns_;
  std::vector<size_t> widths_;
  std::vector<std::vector<std::string>> waiting_;
  bool has_rows_ = false;
  bool heading_is_next_ = false;
};

}  // namespace peregrine::cli
