// What a reload would change.
#pragma once

#include <array>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "peregrine/net/route_key.hpp"

namespace peregrine::plan {

struct Tally {
  static constexpr size_t most_examples = 3;

  size_t count = 0;
  std::vector<net::RouteKey> examples;

  bool wants_examples() const { return examples.size() < most_examples; }

  void add(const net::RouteKey& prefix) {
    ++count;
    if (wants_examples()) {
      examples.push_back(prefix);
    }
  }

  void add(const Tally& more) {
    count += more.count;
    for (auto example = more.examples.begin(); example != more.examples.end() && wants_examples(); ++example) {
      examples.push_back(*example);
    }
  }
};

// So many routes would go, of so many.
struct Loss {
  size_t count = 0;
  size_t total = 0;
};

struct NeighborForecast {
  std::string_view session = "stays";  // or "resets", "ends" or "starts"
  std::string why;
  Tally accepted;  // these two of the routes from it
  Tally rejected;
  Tally advertised;  // these three of the routes to it
  Tally withdrawn;
  Tally altered;
  size_t held = 0;  // the routes that are advertised to it now

  bool is_affected() const {
    return session != "stays" ||
           accepted.count + rejected.count + advertised.count + withdrawn.count + altered.count > 0;
  }
};

// By its route targets and their policies.
struct VrfForecast {
  Tally imported;  // these two of the routes of the VPN and of other VRFs
  Tally dropped;
  Tally exported;  // these three of its own
  Tally withheld;
  Tally altered;
  size_t narrowed = 0;  // those of the altered that lose a target
  size_t imports = 0;   // as it is now
  size_t exports = 0;

  bool is_affected() const {
    return imported.count + dropped.count + exported.count + withheld.count + altered.count > 0;
  }
};

// Our routes in the kernel.
struct KernelChanges {
  Tally installed;
  Tally removed;
  Tally moved;  // to another table, metric or protocol
};

struct Forecast {
  bool finished = false;
  std::string_view failure;  // why there is no forecast, although the file may be good
  std::vector<std::string> errors;
  std::vector<std::string> warnings;
  std::map<std::string, NeighborForecast> neighbors;
  std::map<std::string, VrfForecast> vrfs;
  Tally moved;  // these three of the prefixes' best paths
  Tally gained;
  Tally lost;
  KernelChanges kernel;
  bool changes_vnis = false;  // the warnings say how
  Loss received;              // of the accepted routes from all neighbors, with those that would return after a reset
};

}  // namespace peregrine::plan
