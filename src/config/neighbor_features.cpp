#include "neighbor_features.hpp"

namespace peregrine::config {
namespace {

using namespace std::chrono_literals;

Type<policy::PathChoice> path_choice() {
  return scalar([](std::string_view text) -> policy::PathChoice {
    const std::string word = net::lower_case(net::trim(text));
    if (word == "all" || word == "ecmp") {
      return {.only_equal_cost = word == "ecmp"};
    }
    if (word.find_first_of("0123456789") != 0) {
      throw net::InvalidValue(text, "all, ecmp or a number of paths");
    }
    return {static_cast<uint16_t>(net::parse_number(text, 1, 1000))};
  });
}

policy::Damping checked_damping(const policy::Damping& damping) {
  if (damping.reuse >= damping.suppress) {
    throw net::InvalidValue(
        fmt::format("'reuse' ({}) must be less than 'suppress' ({})", damping.reuse, damping.suppress));
  }
  if (damping.ceiling() < damping.suppress) {
    throw net::InvalidValue(fmt::format(
        "no penalty can exceed {:.0f}, so nothing would be suppressed; raise 'max-suppress-time' or 'reuse'",
        damping.ceiling()));
  }
  return damping;
}

}  // namespace

Type<net::FamilySet> families() {
  std::vector<std::string_view> family_names(net::family_table.size());
  std::ranges::transform(net::family_table, family_names.begin(), &net::FamilyFacts::name);
  return converted(list_of(choice<net::Family>(family_names)), [](const std::vector<net::Family>& list) {
    net::FamilySet set;
    for (const net::Family family : list) {
      set.insert(family);
    }
    return set;
  });
}

Type<net::FamilySet> families_or_boolean() {
  static constexpr auto is_like_a_family = [](std::string_view text) {
    const std::string lower = net::lower_case(text);
    return std::ranges::any_of(net::family_table,
                               [&](const net::FamilyFacts& row) { return lower.starts_with(row.name.substr(0, 2)); });
  };
  return {[](Context& context, const Node& node) {
            if (node.kind == Node::Kind::scalar && !is_like_a_family(node.text)) {
              return boolean().read(context, node) ? net::FamilySet::all() : net::FamilySet();
            }
            return families().read(context, node);
          },
          schema::either(schema::boolean(), families().schema)};
}

Type<PrefixLimit> prefix_limit() {
  const auto count = number<uint32_t>(0, UINT32_MAX);
  Keys<PrefixLimit> keys{
      {"limit", "routes in each family",
       [count](Context& context, const Node& node, PrefixLimit& limit) {
         limit.limits.fill(count.read(context, node));
       }},
      key("warning", &PrefixLimit::warning_percent, scalar([](std::string_view text) {
            return static_cast<uint32_t>(net::parse_number(text.substr(0, text.find('%')), 1, 100));
          }),
          "the percentage at which to warn"),
      key("restart-time", &PrefixLimit::restart_time, duration(1s, 168h), "when to start the neighbor again"),
  };
  for (const net::Family family : net::all_families) {
    keys.push_back({facts(family).name, "routes in this family",
                    [count, family](Context& context, const Node& node, PrefixLimit& limit) {
                      limit.limits[family] = count.read(context, node);
                    }});
  }
  return {[keys, count](Context& context, const Node& node) {
            PrefixLimit limit;
            limit.limits.fill(node.kind == Node::Kind::mapping ? UINT32_MAX : count.read(context, node));
            if (Given given; node.kind == Node::Kind::mapping) {
              read_keys(context, node, keys, limit, given);
              if (!given.has("limit") &&
                  std::ranges::none_of(net::family_table, [&](const auto& row) { return given.has(row.name); })) {
                throw net::InvalidValue("give 'limit', or a number for a family, as in 'ipv4-unicast: 1000'");
              }
            }
            return limit;
          },
          schema::either(count.schema, schema_of(keys))};
}

Type<LocalAs> local_as() {
  const Keys<LocalAs> keys{
      key("asn", &LocalAs::asn, asn(), "the AS number that the neighbor knows us by"),
      key("no-prepend", &LocalAs::no_prepend, boolean(), "leave it out of routes from the neighbor"),
      key("replace-as", &LocalAs::replace_as, boolean(), "leave our real AS out of routes to the neighbor"),
  };
  return short_or_long(converted(asn(), [](net::Asn number) { return LocalAs{number}; }), mapping_of(keys, {"asn"}));
}

Type<std::optional<Bfd>> bfd() {
  const auto interval = duration(10ms, 1min);
  const Keys<Bfd> keys{
      {"interval", "both of the intervals",
       [interval](Context& context, const Node& node, Bfd& timers) {
         timers.transmit_interval = timers.receive_interval = interval.read(context, node);
       }},
      key("transmit-interval", &Bfd::transmit_interval, interval, "how often we would like to send"),
      key("receive-interval", &Bfd::receive_interval, interval, "how often it may send at most"),
      key("multiplier", &Bfd::multiplier, number<uint8_t>(1, UINT8_MAX), "how many of our packets it may miss"),
      key("multihop", &Bfd::multihop, boolean(), "use RFC 5883, whether or not it is directly connected"),
      key("strict", &Bfd::strict, boolean(), "start the BGP session only once BFD is up"),
  };
  return switch_or(mapping_of(keys));
}

Type<AddPath> add_path() {
  const auto of_mode = [](unsigned mode) {
    const auto families_if = [](bool is_on) { return is_on ? net::FamilySet::all() : net::FamilySet(); };
    return AddPath{families_if((mode & 1) != 0), families_if((mode & 2) != 0)};
  };
  const Keys<AddPath> keys{
      key("receive", &AddPath::receive, families_or_boolean(),
          "take several paths to a prefix, in all or some families"),
      key("send", &AddPath::send, families_or_boolean(), "send several paths to a prefix, in all or some families"),
      key("limit", &AddPath::limit, path_choice(), "which to send: all, ecmp, or how many of the best"),
  };
  return short_or_long(converted(choice<unsigned>({"none", "receive", "send", "both"}), of_mode), mapping_of(keys));
}

Type<std::optional<policy::Damping>> damping() {
  using policy::Damping;
  const auto penalty = number<uint32_t>(1, 1'000'000);
  const Keys<Damping> keys{
      key("suppress", &Damping::suppress, penalty, "the penalty at which a route is suppressed"),
      key("reuse", &Damping::reuse, penalty, "the penalty at which it is used again"),
      key("half-life", &Damping::half_life, duration(100ms, 24h), "the time in which a penalty halves"),
      key("max-suppress-time", &Damping::max_suppress_time, duration(1s, 168h),
          "the longest that a stable route stays suppressed"),
  };
  return switch_or(converted(mapping_of(keys), checked_damping));
}

}  // namespace peregrine::config
