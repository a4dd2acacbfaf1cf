#include "peregrine/control/validity.hpp"

namespace peregrine::control {

Validity Validity::of(const rib::Rib& rib, net::Asn local_asn, const net::Prefix& prefix, const rib::Path& path) {
  const net::Bytes received = rib.attributes().as_received(path.attributes).bytes();
  policy::Circumstances circumstances = rib.sources()[path.source].circumstances(received, rib.rpki().get());
  circumstances.local_asn = local_asn;
  const policy::OriginValidator validate(circumstances, received);
  return {policy::origin_state_names[static_cast<size_t>(validate(prefix))],
          policy::aspa_state_names[static_cast<size_t>(policy::aspa_state(circumstances))]};
}

}  // namespace peregrine::control
