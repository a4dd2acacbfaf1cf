// Originates the host's routes, each kind through its own policy.
#pragma once

#include <array>
#include <memory>

#include "peregrine/config/config.hpp"
#include "peregrine/kernel/host.hpp"
#include "peregrine/rib/adj_rib_in.hpp"

namespace peregrine::kernel {

class Redistributor {
 public:
  Redistributor(rib::Rib& rib, const HostTable& host, rib::InstanceId instance = rib::default_instance)
      : rib_(rib), host_(host), instance_(instance) {}

  void configure(const config::Kernel& config, net::Asn local_asn);
  // One step of going through all the host's routes, after a change of configuration. True while there is more.
  bool step();
  bool has_work() const { return cursor_.has_value(); }
  // Follows the host's route to the prefix.
  void update(const net::Prefix& prefix);

 private:
  // After one for each HostRoute::Kind.
  static constexpr size_t backup_source = 3;

  size_t source_for(const net::Prefix& prefix, const rib::HostRoute& route) const;

  rib::Rib& rib_;
  const HostTable& host_;
  rib::InstanceId instance_;
  std::array<std::unique_ptr<rib::AdjRibIn>, 4> sources_;  // null while its policy takes nothing
  std::optional<uint32_t> own_metric_;                     // if we install routes
  std::optional<size_t> cursor_;
};

}  // namespace peregrine::kernel
