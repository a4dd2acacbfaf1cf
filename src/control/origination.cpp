#include <fmt/core.h>

#include "handlers.hpp"
#include "peregrine/control/values.hpp"
#include "peregrine/session/originator.hpp"

namespace peregrine::control {

Reply announce(Services& services, const Request& request) {
  const config::OriginatedRoute route = route_in(request);
  services.originator.announce(route);
  return Reply::of({{"result", "announced " + route.prefix.to_string()}});
}

Reply withdraw(Services& services, const Request& request) {
  const auto prefix = net::Prefix::parse(request.required("prefix"));
  const session::Originator::Key key(net::family_for(prefix, request.find("family")), prefix);
  const bool is_configured = services.originator.is_configured(key);
  if (!services.originator.withdraw(key)) {
    throw net::InvalidValue(prefix.to_string() + (is_configured ? " is originated by the configuration; remove it there"
                                                                : " was not announced by command, in this family"));
  }
  return Reply::of({{"result", fmt::format("withdrew {}{}", prefix.to_string(),
                                           is_configured ? "; the configured route takes its place" : "")}});
}

}  // namespace peregrine::control
