#include "peregrine/control/values.hpp"

#include <iterator>
#include <utility>

#include <fmt/core.h>

#include "peregrine/config/route_draft.hpp"
#include "peregrine/session/announcements.hpp"
#include "peregrine/wire/attribute_text.hpp"

namespace peregrine::control {
namespace {

namespace condition = policy::condition;

policy::Condition community_condition(std::string_view text) {
  const std::string lower = net::lower_case(text);
  const wire::CommunityKind& numeric =
      std::ranges::count(text, ':') == 2 ? wire::large_communities : wire::standard_communities;
  policy::CommunityPatterns patterns(lower.starts_with("rt:") || lower.starts_with("ro:") || lower.starts_with("0x")
                                         ? wire::extended_communities
                                         : numeric);
  patterns.add(text);
  return condition::community(patterns);
}

policy::Condition target_condition(std::string_view text) {
  policy::CommunityPatterns patterns(wire::extended_communities);
  patterns.add_targets(text);
  return condition::route_target(patterns);
}

policy::Condition vni_condition(std::string_view text) {
  return condition::vni(policy::NumberSet({policy::NumberRange::parse(text, net::max_vni)}));
}

policy::Condition evpn_type_condition(std::string_view text) {
  const auto type = static_cast<uint32_t>(net::parse_evpn_type(text));
  return condition::evpn_type(policy::NumberSet({{type, type}}));
}

policy::Condition origin_condition(std::string_view text) {
  return condition::origin_as(policy::NumberSet({policy::NumberRange::parse_asns(text)}));
}

policy::Condition rpki_condition(std::string_view text) {
  const auto state = static_cast<uint32_t>(net::parse_choice(text, policy::origin_state_names));
  return condition::rpki(policy::NumberSet({{state, state}}));
}

// Calls `take` with the option's text, if it is given, and names the option in any error.
template <typename Take>
void with_option(const Request& request, std::string_view name, Take take) {
  try {
    if (const auto text = request.find(name)) {
      take(*text);
    }
  } catch (const net::InvalidValue& error) {
    throw net::InvalidValue(fmt::format("{}: {}", name, error.what()));
  }
}

config::RouteDraft draft_with_key(const Request& request) {
  auto draft = config::RouteDraft::of(request.required("prefix"));
  draft.family = request.find("family");
  with_option(request, "rd", [&](std::string_view text) {
    const auto rd = net::RouteDistinguisher::parse(text);
    if (std::exchange(draft.rd, rd).value_or(rd) != rd) {
      throw net::InvalidValue(text, "the RD that the route is written with");
    }
  });
  return draft;
}

}  // namespace

std::filesystem::path absolute_path(std::string_view text) {
  const std::filesystem::path path(text);
  if (!path.is_absolute() || text.find('\0') != std::string_view::npos) {
    throw net::InvalidValue(text, "an absolute path");
  }
  return path.lexically_normal();
}

std::optional<policy::Condition> condition_in(const Request& request) {
  std::vector<policy::Condition> conditions;
  if (const auto expression = request.find("as-path")) {
    conditions.push_back(condition::path_matches(std::string(*expression)));
  }
  for (const auto& [option, make] :
       {std::pair("origin-as", &origin_condition), std::pair("community", &community_condition),
        std::pair("target", &target_condition), std::pair("rpki", &rpki_condition), std::pair("vni", &vni_condition),
        std::pair("evpn-type", &evpn_type_condition)}) {
    if (const auto list = request.find(option)) {
      std::vector<policy::Condition> alternatives;
      std::ranges::transform(net::words(*list), std::back_inserter(alternatives), make);
      conditions.push_back(condition::any_of(std::move(alternatives)));
    }
  }
  return conditions.empty() ? std::nullopt : std::optional(condition::all_of(std::move(conditions)));
}

net::RouteKey originated_key_in(const Request& request) {
  return draft_with_key(request).key();
}

config::OriginatedRoute route_in(const Request& request) {
  config::RouteDraft draft = draft_with_key(request);
  for (const wire::AttributeField& field : wire::attribute_fields()) {
    with_option(request, field.name, [&](std::string_view text) { draft.attributes.set(field, text); });
  }
  with_option(request, "label", [&](std::string_view text) { draft.label = config::parse_label(text); });
  with_option(request, "targets", [&](std::string_view text) {
    std::ranges::transform(net::words(text), std::back_inserter(draft.targets), net::RouteTarget::parse);
  });
  draft.discard = request.flag("discard");
  return draft.route();
}

net::Duration lease_in(const Request& request) {
  if (request.flag("hold") && request.flag("permanent")) {
    throw net::InvalidValue("a route that is held ends with its connection, so it cannot be permanent");
  }
  const auto text = request.find("for");
  const net::Duration lease = text ? net::parse_duration(*text) : net::Duration();
  if (text && (lease == net::Duration() || lease > session::Announcement::longest_lease)) {
    throw net::InvalidValue(*text, "a lease from 1ms to 365d");
  }
  return lease;
}

config::BgmpJoin static_join_in(const Request& request) {
  const auto source = request.find("source");
  return {net::Address::parse(request.required("group")),
          source ? std::optional(net::Address::parse(*source)) : std::nullopt,
          std::string(request.find("interface").value_or(""))};
}

}  // namespace peregrine::control
