// What a configuration was made from. It is kept so that `config` can print it, and so that it can be made again with
// other added neighbors, whatever has happened to its files meanwhile. It never changes, so threads may share it.
#pragma once

#include "keys.hpp"
#include "peregrine/config/added_neighbors.hpp"

namespace peregrine::config {

inline constexpr std::string_view hidden_secret = "(hidden)";

// The files, as they were read.
struct Files {
  Problems problems;  // it has the names that the nodes' locations refer to
  Documents documents;
  const Node* root = nullptr;
  Externals externals;
  Named<policy::SharedRanges> prefix_sets;
  Named<policy::NumberSet> as_sets;
  Rpki rpki;  // without its data
  Texts texts;
};

struct Source {
  std::shared_ptr<const Files> files;
  AddedNeighbors added;

  // The same as those of `files`, once the added neighbors have been joined to them.
  Problems problems;
  Documents documents;
  const Node* root = nullptr;
  Externals externals;
};

// All of a configuration but its source. Throws Invalid.
Config read_sections(Context& context, const Node& root);

// From the texts, sets and passwords of `files`. Throws Invalid.
Config load_again(const std::filesystem::path& path, const std::filesystem::path& folder, const Files& files,
                  const RpkiFile& known);

}  // namespace peregrine::config
