// What the RPKI says of a path as it was received, for whoever shows it.
#pragma once

#include <string_view>

#include "peregrine/rib/rib.hpp"

namespace peregrine::control {

struct Validity {
  std::string_view origin;
  std::string_view aspa;

  static Validity of(const rib::Rib& rib, net::Asn local_asn, const net::Prefix& prefix, const rib::Path& path);
};

}  // namespace peregrine::control
