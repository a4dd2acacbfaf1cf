// Originates the host's routes, each kind through its own policy.
#pragma once

#include <array>

#include "peregrine/config/config.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/rib/resolver.hpp"

namespace peregrine::kernel {

class Redistributor {
 public:
  Redistributor(rib::Rib& rib, const rib::Resolver& resolver) : rib_(rib), resolver_(resolver) {}

  void configure(const config::Redistribution& config, net::Asn local_asn);

  // Follows the resolver's route for the prefix.
  void update(const net::Prefix& prefix);

 private:
  rib::Rib& rib_;
  const rib::Resolver& resolver_;
  std::array<std::unique_ptr<rib::AdjRibIn>, 3> sources_;  // by HostRoute::Kind; null while its policy takes nothing
};

}  // namespace peregrine::kernel
