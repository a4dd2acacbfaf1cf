// FlowSpec rules as operators read and write them. A comma means "or", and "&" means "and".
#include <algorithm>
#include <array>
#include <bit>
#include <iterator>
#include <span>

#include <fmt/format.h>

#include "peregrine/net/flow_rule.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::net {
namespace {

struct NamedValue {
  std::string_view name;
  uint64_t value;
};

constexpr auto protocol_names = std::to_array<NamedValue>({
    {"icmp", 1},
    {"igmp", 2},
    {"tcp", 6},
    {"udp", 17},
    {"gre", 47},
    {"esp", 50},
    {"ah", 51},
    {"icmpv6", 58},
    {"ospf", 89},
    {"pim", 103},
    {"vrrp", 112},
    {"sctp", 132},
});

constexpr auto tcp_flag_names = std::to_array<NamedValue>({{"fin", 0x01},
                                                           {"syn", 0x02},
                                                           {"rst", 0x04},
                                                           {"psh", 0x08},
                                                           {"ack", 0x10},
                                                           {"urg", 0x20},
                                                           {"ece", 0x40},
                                                           {"cwr", 0x80}});

constexpr auto fragment_names = std::to_array<NamedValue>({
    {"dont-fragment", flow_fragment::dont_fragment},
    {"is-fragment", flow_fragment::is_fragment},
    {"first-fragment", flow_fragment::first_fragment},
    {"last-fragment", flow_fragment::last_fragment},
});

struct ComponentSyntax {
  std::string_view name;
  std::string_view example;
  uint64_t most = 0;
  std::span<const NamedValue> names;
};

// In order of type.
constexpr auto component_syntax = std::to_array<ComponentSyntax>({
    {"destination", "192.0.2.0/24"},
    {"source", "198.51.100.0/24"},
    {"protocol", "tcp,udp", UINT8_MAX, protocol_names},
    {"port", "53,8080-8888", UINT16_MAX},
    {"destination-port", "53,8080-8888", UINT16_MAX},
    {"source-port", "53,8080-8888", UINT16_MAX},
    {"icmp-type", "8", UINT8_MAX},
    {"icmp-code", "0", UINT8_MAX},
    {"tcp-flags", "syn&!ack", 0x0fff, tcp_flag_names},
    {"packet-length", ">=512", UINT16_MAX},
    {"dscp", "46", 0x3f},
    {"fragment", "is-fragment,first-fragment", 0x0f, fragment_names},
    {"flow-label", "7", 0xfffff},
});

const ComponentSyntax& syntax_of(FlowType type) {
  return component_syntax[static_cast<size_t>(type) - 1];
}

std::optional<FlowType> find_flow_type(std::string_view word) {
  std::string name(word);
  std::ranges::replace(name, '_', '-');
  const auto* found = std::ranges::find(component_syntax, name, &ComponentSyntax::name);
  return found != component_syntax.end() ? std::optional(static_cast<FlowType>(found - component_syntax.begin() + 1))
                                         : std::nullopt;
}

// By a term's test. The first and the last take no value.
constexpr std::array<std::string_view, 8> comparison_signs{"false", "", ">", ">=", "<", "<=", "!=", "true"};
constexpr uint8_t always = 7;
constexpr uint8_t at_least = FlowTerm::greater | FlowTerm::equal;
constexpr uint8_t at_most = FlowTerm::less | FlowTerm::equal;

std::string format_flow_value(const ComponentSyntax& syntax, uint64_t value) {
  const auto named = std::ranges::find(syntax.names, value, &NamedValue::value);
  return named != syntax.names.end() ? std::string(named->name) : std::to_string(value);
}

std::string format_comparison(const ComponentSyntax& syntax, const FlowTerm& term) {
  const bool has_value = term.test != 0 && term.test != always;
  return std::string(comparison_signs[term.test]) + (has_value ? format_flow_value(syntax, term.value) : "");
}

std::string format_bitmask(const ComponentSyntax& syntax, const FlowTerm& term) {
  const bool needs_all = (term.test & FlowTerm::all_bits) != 0;
  const bool is_negated = (term.test & FlowTerm::negated) != 0;
  if (term.value == 0) {
    return needs_all != is_negated ? "true" : "false";
  }
  std::vector<std::string> bits;
  for (uint64_t left = term.value; left != 0; left &= left - 1) {
    bits.push_back(format_flow_value(syntax, uint64_t{1} << std::countr_zero(left)));
  }
  return fmt::format("{}{}", is_negated ? "!" : "", fmt::join(bits, needs_all ? "+" : "|"));
}

std::string format_flow_terms(const FlowComponent& component) {
  const ComponentSyntax& syntax = syntax_of(component.type);
  std::string text;
  for (std::span<const FlowTerm> rest = component.terms; !rest.empty(); rest = rest.subspan(1)) {
    const FlowTerm& term = rest.front();
    if (!text.empty()) {
      text += term.is_and ? '&' : ',';
    }
    if (is_bitmask(component.type)) {
      text += format_bitmask(syntax, term);
    } else if (rest.size() > 1 && term.test == at_least && rest[1].test == at_most && rest[1].is_and &&
               term.value <= rest[1].value) {
      text += fmt::format("{}-{}", term.value, rest[1].value);
      rest = rest.subspan(1);
    } else {
      text += format_comparison(syntax, term);
    }
  }
  return text;
}

// RFC 8956 3.1.
std::string format_flow_prefix(const FlowPrefix& pattern) {
  return pattern.offset == 0
             ? pattern.prefix.to_string()
             : fmt::format("{}/{}-{}", pattern.prefix.address().to_string(), pattern.offset, pattern.prefix.length());
}

FlowPrefix parse_flow_prefix(std::string_view text) {
  const size_t slash = text.find('/');
  const size_t dash = text.find('-', slash);
  if (dash == std::string_view::npos) {
    return {Prefix::parse_or_host(text)};
  }
  const Prefix prefix = Prefix::parse(fmt::format("{}/{}", text.substr(0, slash), text.substr(dash + 1)));
  const auto offset = static_cast<uint8_t>(parse_number(text.substr(slash + 1, dash - slash - 1), 0, 127));
  if (prefix.version() != IpVersion::v6 || offset >= prefix.length() ||
      !Prefix(prefix.address(), offset).address().is_unspecified()) {
    throw InvalidValue(text,
                       "an IPv6 pattern with all its bits from an offset up to a length, such as ::1234:0/96-112");
  }
  return {prefix, offset};
}

uint64_t parse_flow_value(const ComponentSyntax& syntax, std::string_view text) {
  std::string name(text);
  std::ranges::replace(name, '_', '-');
  if (const auto named = std::ranges::find(syntax.names, name, &NamedValue::name); named != syntax.names.end()) {
    return named->value;
  }
  if (syntax.names.empty() || (!text.empty() && text.find_first_not_of("0123456789") == std::string_view::npos)) {
    return parse_number(text, 0, syntax.most);
  }
  std::vector<std::string_view> names;
  std::ranges::transform(syntax.names, std::back_inserter(names), &NamedValue::name);
  throw InvalidValue(text, fmt::format("a number or a known name; {}", suggest(text, names)));
}

// A range is two terms.
void parse_comparison(const ComponentSyntax& syntax, std::string_view text, bool is_and, std::vector<FlowTerm>& terms) {
  if (text == "true" || text == "false") {
    terms.push_back({is_and, text == "true" ? always : uint8_t{0}, 0});
    return;
  }
  const std::string_view sign = text.substr(0, text.find_first_not_of("<>=!"));
  if (const auto ends = split(text, "-"); sign.empty() && ends.size() == 2) {
    terms.push_back({is_and, at_least, parse_flow_value(syntax, ends[0])});
    terms.push_back({true, at_most, parse_flow_value(syntax, ends[1])});
    if (terms.back().value < terms[terms.size() - 2].value) {
      throw InvalidValue(text, "a range from a lower number to a higher one");
    }
    return;
  }
  const auto* found = std::ranges::find(comparison_signs, sign == "=" || sign == "==" ? "" : sign);
  if (found == comparison_signs.end()) {
    throw InvalidValue(sign, "one of: =, !=, <, <=, >, >=");
  }
  const auto test = static_cast<uint8_t>(found - comparison_signs.begin());
  terms.push_back({is_and, test, parse_flow_value(syntax, text.substr(sign.size()))});
}

FlowTerm parse_bitmask(const ComponentSyntax& syntax, std::string_view text, bool is_and) {
  if (text == "true" || text == "false") {
    return {is_and, text == "true" ? FlowTerm::all_bits : uint8_t{0}, 0};
  }
  const bool is_negated = text.starts_with('!');
  const bool needs_all = text.find('+') != std::string_view::npos;
  if (needs_all && text.find('|') != std::string_view::npos) {
    throw InvalidValue(text, "a list of bits with only '+', for all of them, or only '|', for any");
  }
  uint64_t bits = 0;
  for (const std::string_view name : split(text.substr(is_negated ? 1 : 0), "+|")) {
    const uint64_t bit = parse_flow_value(syntax, name);
    if (!std::has_single_bit(bit)) {
      throw InvalidValue(name, "one bit; join several with '+', for all of them, or with '|', for any");
    }
    bits |= bit;
  }
  const bool sets_match_bit = needs_all && !std::has_single_bit(bits);
  return {is_and,
          static_cast<uint8_t>((is_negated ? FlowTerm::negated : 0) | (sets_match_bit ? FlowTerm::all_bits : 0)), bits};
}

FlowComponent parse_flow_terms(FlowType type, std::string_view text) {
  FlowComponent component{type, {}};
  for (const std::string_view alternative : split(text, ",")) {
    bool is_and = false;
    for (const std::string_view term : split(alternative, "&")) {
      if (is_bitmask(type)) {
        component.terms.push_back(parse_bitmask(syntax_of(type), term, is_and));
      } else {
        parse_comparison(syntax_of(type), term, is_and, component.terms);
      }
      is_and = true;
    }
  }
  return component;
}

void add_component(FlowRule& rule, FlowType type, std::string_view value) {
  const ComponentSyntax& syntax = syntax_of(type);
  std::optional<FlowPrefix>& prefix = type == FlowType::destination ? rule.destination : rule.source;
  const bool is_prefix = type <= FlowType::source;
  if (value.empty()) {
    throw InvalidValue(fmt::format("'{0}' needs a value, as in '{0} {1}'", syntax.name, syntax.example));
  }
  if (is_prefix ? prefix.has_value() : rule.find(type) != nullptr) {
    throw InvalidValue(fmt::format("a rule can have '{}' only once; {}", syntax.name,
                                   is_prefix ? "write a rule for each" : "put commas between its values"));
  }
  try {
    if (is_prefix) {
      prefix = parse_flow_prefix(value);
    } else {
      rule.components.push_back(parse_flow_terms(type, value));
    }
  } catch (const InvalidValue& error) {
    throw InvalidValue(fmt::format("{}: {}", syntax.name, error.what()));
  }
}

// Spaces are dropped where they are next to a sign, so that a value is one word.
std::vector<std::string> flow_words(std::string_view text) {
  constexpr std::string_view infixes = ",&|+-";
  constexpr std::string_view prefixes = ",&|+-<>=!";
  std::vector<std::string> found;
  for (const std::string_view piece : split(text, " \t\r\n")) {
    if (piece.empty()) {
      continue;
    }
    const std::string word = lower_case(piece);
    const bool goes_on = !found.empty() && !find_flow_type(word) && !find_flow_type(found.back()) &&
                         (infixes.find(word.front()) != std::string_view::npos ||
                          prefixes.find(found.back().back()) != std::string_view::npos);
    if (goes_on) {
      found.back() += word;
    } else {
      found.push_back(word);
    }
  }
  return found;
}

[[noreturn]] void refuse_component(std::string_view word) {
  // The nearest in spelling to the first two is `port`, which matches more than was meant.
  constexpr auto meanings =
      std::to_array<std::pair<std::string_view, std::string_view>>({{"dport", "destination-port"},
                                                                    {"sport", "source-port"},
                                                                    {"dst-port", "destination-port"},
                                                                    {"src-port", "source-port"},
                                                                    {"dst", "destination"},
                                                                    {"src", "source"},
                                                                    {"proto", "protocol"},
                                                                    {"discard", "then discard"},
                                                                    {"drop", "then discard"},
                                                                    {"accept", "then accept"},
                                                                    {"rate-limit", "then rate-limit"},
                                                                    {"mark", "then mark"},
                                                                    {"redirect", "then redirect"}});
  for (const auto& [written, meant] : meanings) {
    if (word == written) {
      throw InvalidValue(word, fmt::format("a component of a rule; did you mean '{}'?", meant));
    }
  }
  std::array<std::string_view, component_syntax.size()> names;
  std::ranges::transform(component_syntax, names.begin(), &ComponentSyntax::name);
  throw InvalidValue(word, fmt::format("a component of a rule; {}", suggest(word, names)));
}

IpVersion version_of(const FlowRule& rule, std::optional<IpVersion> version) {
  const auto require = [&](IpVersion needed, std::string_view by) {
    if (version.value_or(needed) != needed) {
      throw InvalidValue(fmt::format("{} is for IPv{}, and the rule is not", by, needed == IpVersion::v4 ? 4 : 6));
    }
    version = needed;
  };
  for (const auto& pattern : {rule.destination, rule.source}) {
    if (pattern) {
      require(pattern->prefix.version(), format_flow_prefix(*pattern));
    }
  }
  if (rule.find(FlowType::flow_label) != nullptr) {
    require(IpVersion::v6, "flow-label");
  }
  const auto tests_df = [](const FlowTerm& term) { return (term.value & flow_fragment::dont_fragment) != 0; };
  if (const auto* fragment = rule.find(FlowType::fragment);
      fragment != nullptr && std::ranges::any_of(fragment->terms, tests_df)) {
    require(IpVersion::v4, "dont-fragment");
  }
  if (!version) {
    throw InvalidValue("a rule without a destination or a source needs its family: ipv4-flowspec or ipv6-flowspec");
  }
  return *version;
}

}  // namespace

FlowRule FlowRule::parse(std::string_view text, std::optional<IpVersion> version) {
  const std::vector<std::string> all = flow_words(text);
  if (all.empty()) {
    throw InvalidValue(text, "a rule, such as 'destination 192.0.2.0/24 protocol udp'");
  }
  FlowRule rule;
  for (size_t at = 0; at < all.size(); at += 2) {
    const auto type = find_flow_type(all[at]);
    if (!type) {
      refuse_component(all[at]);
    }
    const bool has_value = at + 1 < all.size() && !find_flow_type(all[at + 1]);
    add_component(rule, *type, has_value ? std::string_view(all[at + 1]) : "");
  }
  std::ranges::sort(rule.components, {}, &FlowComponent::type);
  rule.version = version_of(rule, version);
  return rule;
}

std::string FlowRule::to_string() const {
  std::vector<std::string> parts;
  if (destination) {
    parts.push_back("destination " + format_flow_prefix(*destination));
  }
  if (source) {
    parts.push_back("source " + format_flow_prefix(*source));
  }
  for (const FlowComponent& component : components) {
    parts.push_back(fmt::format("{} {}", syntax_of(component.type).name, format_flow_terms(component)));
  }
  return fmt::format("{}", fmt::join(parts, " "));
}

bool looks_like_flow_rule(std::string_view text) {
  const std::string_view rest = trim(text);
  return find_flow_type(lower_case(rest.substr(0, rest.find_first_of(" \t\r\n")))).has_value();
}

}  // namespace peregrine::net
