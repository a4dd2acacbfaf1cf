#include "exchange_yaml.hpp"

#include <algorithm>

#include <boost/json/serialize.hpp>
#include <fmt/format.h>

#include "peregrine/config/irr.hpp"

namespace peregrine::provision {
namespace {

constexpr std::string_view irr_terms = R"(    - name: irr-origin
      match: {not: {origin-as: "irr-$peer-as"}}
      action: reject
      reason: irr-origin
    - name: irr-prefix
      match: {not: {prefix-set: "irr-$peer-as"}}
      action: reject
      reason: irr-prefix
    - action: accept
)";

constexpr std::string_view members_group = R"(
groups:
  members:
    route-server-client: true
    role: rs
    passive: true
    import: from-members
    export: accept
)";

// A JSON string is a YAML scalar, and this one is on one line.
std::string yaml_string(std::string_view text) {
  return boost::json::serialize(boost::json::string_view(net::printable(text)));
}

template <typename Texts>
std::string yaml_list(const Texts& texts) {
  std::vector<std::string> items(texts.size());
  std::ranges::transform(texts, items.begin(), yaml_string);
  return fmt::format("[{}]", fmt::join(items, ", "));
}

std::string policy_yaml(const Exchange& exchange, const IxfOptions& options) {
  std::string text = "\npolicies:\n  from-members:\n";
  std::vector<std::string> lan(exchange.peering_lan.size());
  std::ranges::transform(exchange.peering_lan, lan.begin(), &net::Prefix::to_string);
  if (!lan.empty()) {
    text += fmt::format("    - name: peering-lan\n      match: {{covered-by: {}}}\n", yaml_list(lan));
    text += "      action: reject\n      reason: bogon-prefix\n";
  }
  for (const std::string& filter : options.filters) {
    text += fmt::format("    - call: {}\n", yaml_string(filter));
  }
  return text.append(irr_terms);
}

std::string neighbors_yaml(const Exchange& exchange, const IxfOptions& options) {
  std::string text = "\nneighbors:\n";
  for (const auto& [asn, member] : exchange.members) {
    std::map<net::IpVersion, size_t> counts;
    for (const MemberAddress& session : member.sessions) {
      const size_t number = ++counts[session.address.version];
      text += fmt::format("  - name: as{}-v{}{}\n", asn, session.address.is_v4() ? 4 : 6,
                          number > 1 ? fmt::format("-{}", number) : "");
      if (!session.member_name.empty()) {
        text += fmt::format("    description: {}\n", yaml_string(session.member_name));
      }
      text += fmt::format("    address: {}\n    asn: {}\n    group: {}\n", yaml_string(session.address.to_string()),
                          asn, options.group.empty() ? "members" : yaml_string(options.group));
      if (session.max_prefix) {
        text += fmt::format("    max-prefix: {{limit: {}, restart-time: 15m}}\n", *session.max_prefix);
      }
    }
  }
  return text;
}

// A member may always originate its own registered prefixes, even if its as-set forgets to name it.
std::string sets_yaml(const Exchange& exchange, const IxfOptions& options) {
  std::string prefix_sets = "\nprefix-sets:\n";
  std::string as_sets = "\nas-sets:\n";
  for (const auto& [asn, member] : exchange.members) {
    const auto from_irr = [&, name = fmt::format("as{}", asn)](const auto& objects, std::string_view content) {
      return fmt::format("{{irr: {}, file: {}}}", yaml_list(objects),
                         yaml_string((options.set_folder / fmt::format("{}-{}.txt", name, content)).string()));
    };
    const std::string own = fmt::format("AS{}", asn);
    std::set<std::string> objects = member.irr_objects;
    objects.insert(own);
    prefix_sets += fmt::format("  irr-{}: {}\n", asn, from_irr(objects, "prefixes"));
    objects.erase(own);
    std::erase_if(objects, config::is_route_set);
    as_sets += fmt::format("  irr-{0}: [{0}{1}]\n", asn, objects.empty() ? "" : ", " + from_irr(objects, "origins"));
  }
  return prefix_sets + as_sets;
}

}  // namespace

std::string exchange_yaml(const Exchange& exchange, const IxfOptions& options) {
  std::string text = "# Do not edit it. Put your own settings in the files that it includes.\n";
  if (!options.as_given.empty()) {
    text += fmt::format("# Options: {}\n", net::printable(options.as_given));
  }
  text += fmt::format("\ninclude: {}\n\nrouter:\n  asn: {}\n  id: {}\n", yaml_string(options.include), exchange.asn,
                      exchange.router_id.to_string());
  if (!options.communities.empty()) {
    text += fmt::format("\nroute-server:\n  communities: {}\n", options.communities);
  }
  text += policy_yaml(exchange, options);
  if (options.group.empty()) {
    text += members_group;
  }
  return text + neighbors_yaml(exchange, options) + sets_yaml(exchange, options);
}

}  // namespace peregrine::provision
