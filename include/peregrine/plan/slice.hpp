// A few prefixes of one family, with the paths that they have now and those that they would have after a reload.
#pragma once

#include <compare>
#include <optional>
#include <vector>

#include "peregrine/net/route_key.hpp"
#include "peregrine/rib/snapshot.hpp"

namespace peregrine::plan {

// Tells which path of the dry run's RIB stands for which of the running one.
struct PathKey {
  rib::SourceKind kind;
  rib::PeerId peer_id;  // in the running RIB; zero for our own routes
  uint32_t path_id;

  auto operator<=>(const PathKey&) const = default;
};

// The eligible paths of each prefix, the best first.
class PathLists {
 public:
  void add(const rib::OfferedPath& path, const PathKey& key) {
    paths_.push_back(path);
    keys_.push_back(key);
  }
  void end_prefix() { ends_.push_back(paths_.size()); }

  std::span<const rib::OfferedPath> paths(size_t prefix) const { return of(prefix, paths_); }
  std::span<const PathKey> keys(size_t prefix) const { return of(prefix, keys_); }

 private:
  template <typename Element>
  std::span<const Element> of(size_t prefix, const std::vector<Element>& all) const {
    return std::span(all).first(ends_[prefix]).subspan(prefix == 0 ? 0 : ends_[prefix - 1]);
  }

  std::vector<rib::OfferedPath> paths_;
  std::vector<PathKey> keys_;
  std::vector<size_t> ends_;
};

struct Slice {
  net::Family family{};
  net::RouteKey default_route;  // the key under which we make one up
  std::vector<net::RouteKey> prefixes;
  std::vector<std::optional<net::Label>> local_labels;  // for each, in a family with labels
  PathLists before;
  PathLists after;
  std::vector<bool> differs;            // for each prefix, in anything that export can see
  std::unique_ptr<rib::Snapshot> held;  // keeps `before` alive while the running RIB moves on
};

}  // namespace peregrine::plan
