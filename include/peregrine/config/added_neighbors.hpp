// Neighbors that commands have added to the file's groups. Their entries are appended to the file's `neighbors`, and
// the whole is read again, so they are checked as the file's are, and policies that name their group match them.
#pragma once

#include <map>
#include <memory>

#include <boost/json/fwd.hpp>

#include "peregrine/config/config.hpp"

namespace peregrine::config {

struct AddedNeighbor {
  std::string group;
  std::shared_ptr<const boost::json::object> keys;  // the others, but for its address or interface
  bool is_permanent = false;
  bool is_suspended = false;  // it did not fit the file at the start, and is left out until it does

  // From an entry of `neighbors` without its address or interface. Throws InvalidValue.
  static AddedNeighbor of(boost::json::object entry, bool permanently);
  boost::json::object entry() const;

  bool operator==(const AddedNeighbor&) const = default;
};

using AddedNeighbors = std::map<NeighborName, AddedNeighbor>;

const AddedNeighbors& added_neighbors(const Config& config);
std::vector<NeighborName> suspended_neighbors(const Config& config);

// A mapping, such as "{hold-time: 30s, vars: {site: 3}}". Throws InvalidValue.
boost::json::object parse_neighbor_keys(std::string_view yaml);

// For a command: the same files, with these added neighbors. It has no RPKI data. Throws Invalid.
Config with_added_neighbors(const Source& source, AddedNeighbors added);

// For a reload: a file that has just been read, with the neighbors that were added to the running one. Those end that
// the file now defines, or whose group has gone. Those that are suspended are tried again. Throws Invalid if it
// does not suit the others.
Config carry_over(Config file, const Source& running);

// For a start, which nothing that is stored may stop: the same, but those that it does not suit are suspended.
Config carry_over_or_suspend(Config file, AddedNeighbors added);

}  // namespace peregrine::config
