// The usual neighbors of AS 64496, and the usual route to send them.
#pragma once

#include "peregrine/advertise/export_profile.hpp"
#include "support/messages.hpp"

namespace peregrine::test {

inline advertise::ExportProfile external() {
  return {.local_asn = 64496, .self = wire::NextHop{address("192.0.2.1")}};
}

inline advertise::ExportProfile internal() {
  advertise::ExportProfile profile = external();
  profile.internal = true;
  profile.next_hop_mode = wire::NextHopMode::keep;
  return profile;
}

inline Buffer route(const Buffer& more = {}, std::string_view hop = "192.0.2.2") {
  return join({origin(), as_path({64497}), next_hop(hop), more});
}

}  // namespace peregrine::test
