// Brings the files of IRR sets up to date. A set whose answer fails, is empty or is much smaller keeps its old file.
// No file is touched until all answers are in.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "peregrine/config/irr.hpp"

namespace peregrine::provision {

struct SetUpdate {
  config::IrrSet set;
  std::string problem;            // why the old set is kept
  std::optional<size_t> entries;  // of the answer, if there was one
  size_t previous_entries = 0;

  // The file's texts. The first only if it changes; the second only if, besides, there is such a file.
  std::optional<std::string> text;
  std::optional<std::string> previous_text;
};

// One for each of the sets, in their order. With `force`, an answer may be of any size.
std::vector<SetUpdate> fetch_sets(const config::Irr& irr, bool force);

// An update that cannot be written is given a problem, and loses its text.
void write_sets(std::vector<SetUpdate>& updates);

// Undoes that, and gives this reason as their problem.
void restore_sets(std::vector<SetUpdate>& updates, const std::string& why);

}  // namespace peregrine::provision
