// A host whose interfaces and routes a test sets.
#pragma once

#include <map>

#include "peregrine/rib/host_view.hpp"

namespace peregrine::test {

struct FakeHost : rib::HostView {
  const net::Interfaces& interfaces() const override { return links; }
  std::optional<rib::HostRoute> route_to(const net::Prefix& prefix) const override {
    const auto found = routes.find(prefix);
    return found != routes.end() ? std::optional(found->second) : std::nullopt;
  }

  void add_address(uint32_t index, const net::Address& address, unsigned length) {
    links.put({index, {"eth" + std::to_string(index)}, true, true});
    links.put(index, {.address = address, .subnet = {address, length}, .is_global = !address.is_v6_link_local()});
  }

  net::Interfaces links;
  std::map<net::Prefix, rib::HostRoute> routes;
};

}  // namespace peregrine::test
