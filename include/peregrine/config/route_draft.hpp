// A route of our own as an operator writes it, in `originate` and in commands alike. All functions throw InvalidValue.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "peregrine/config/config.hpp"
#include "peregrine/net/route_key.hpp"
#include "peregrine/net/rt_membership.hpp"
#include "peregrine/net/vpn.hpp"
#include "peregrine/wire/attribute_text.hpp"

namespace peregrine::config {

struct RouteDraft {
  std::optional<net::Prefix> prefix;
  std::optional<std::string> rule;  // of FlowSpec, with any actions after "then"
  std::optional<net::RtMembership> membership;
  std::optional<std::string> family;
  std::optional<net::RouteDistinguisher> rd;
  std::optional<net::Label> label;
  std::vector<net::RouteTarget> targets;
  bool discard = false;
  wire::AttributeBuilder attributes;
  std::optional<policy::RouteCondition> condition;

  // From a prefix, an RD and a prefix, a rule or a membership.
  static RouteDraft of(std::string_view text);

  // It needs only the first five fields.
  net::RouteKey key() const;
  OriginatedRoute route() const;
};

// One that a route may be announced with.
net::Label parse_label(std::string_view text);

}  // namespace peregrine::config
