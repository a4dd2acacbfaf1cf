#include "peregrine/control/validity.hpp"

namespace peregrine::control {

Validity Validity::of(const rib::Rib& rib, net::Asn local_asn, const net::Prefix& prefix, const rib::Path& path) {
  const net::Bytes received = rib.attributes().as_received(path.attributes).bytes();
  policy::PolicyContext context = rib.sources()[path.source].context(received, rib.rpki().get());
  context.local_asn = local_asn;
  const policy::OriginValidator validate(context, received);
  return {policy::origin_state_names[static_cast<size_t>(validate(prefix))],
          policy::aspa_state_names[static_cast<size_t>(policy::aspa_state(context))]};
}

}  // namespace peregrine::control
