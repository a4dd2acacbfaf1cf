#include "keys.hpp"

#include <set>

#include "peregrine/wire/attribute_rules.hpp"
#include "peregrine/wire/open.hpp"

namespace peregrine::config {
namespace {

std::string describe(const Node& node) {
  switch (node.kind) {
    case Node::Kind::scalar:
      return fmt::format("'{}'", net::printable(node.text.substr(0, 60)));
    case Node::Kind::list:
      return "a list";
    case Node::Kind::mapping:
      return "keys and values";
    default:
      return "nothing";
  }
}

std::string format_duration(net::Duration duration) {
  return duration.count() % 1000 == 0 ? fmt::format("{}s", duration.count() / 1000)
                                      : fmt::format("{}ms", duration.count());
}

uint8_t droppable(uint8_t number) {
  using enum wire::AttributeCode;
  const auto code = static_cast<wire::AttributeCode>(number);
  if (std::set{origin, as_path, next_hop, local_pref, mp_reach_nlri, mp_unreach_nlri, as4_path, as4_aggregator,
               only_to_customer}
          .contains(code)) {
    throw net::InvalidValue(fmt::format("{} is {}, which cannot be dropped", number, attribute_name(code)));
  }
  return number;
}

// What other daemons call it.
std::string_view our_word_for(std::string_view key) {
  static const std::map<std::string_view, std::string_view> words{
      {"as", "asn"},
      {"remote-as", "asn"},
      {"peer-as", "asn"},
      {"local-as", "asn"},
      {"router-id", "id"},
      {"keepalive", "hold-time"},
      {"update-source", "local-address"},
      {"ebgp-multihop", "multihop"},
      {"maximum-prefix", "max-prefix"},
      {"allowas-in", "allow-own-as"},
      {"peers", "neighbors"},
      {"maximum-paths", "ecmp"},
      {"networks", "originate"},
      {"community", "communities"},
      {"communities", "community"},
      {"as-path-length", "path-length"},
  };
  return words.contains(key) ? words.at(key) : std::string_view();
}

}  // namespace

void report_unknown_key(Context& context, const Node& key, std::span<const std::string_view> known) {
  std::string advice = net::suggest(key.text, known);
  if (const std::string_view word = our_word_for(key.text); std::ranges::count(known, word) > 0) {
    advice = fmt::format("did you mean '{}'?", word);
  } else if (key.text.find(':') != std::string::npos) {
    advice = "put a space after the ':'";
  }
  context.problems.error(key.location, fmt::format("unknown key '{}'; {}", net::printable(key.text), advice));
}

bool Context::attempt(const Node& node, std::string_view what, const std::function<void()>& read) {
  const size_t errors_before = problems.error_count();
  try {
    read();
  } catch (const net::InvalidValue& error) {
    problems.error(node.location, what.empty() ? error.what() : fmt::format("{}: {}", what, error.what()));
  }
  return problems.error_count() == errors_before;
}

const std::string& text_of(const Node& node) {
  if (node.kind != Node::Kind::scalar) {
    throw net::InvalidValue("expected a single value, but found " + describe(node));
  }
  return node.text;
}

const std::vector<Node::Entry>& entries_of(const Node& node) {
  if (node.kind != Node::Kind::mapping && node.kind != Node::Kind::empty) {
    throw net::InvalidValue("expected keys and values, as in 'key: value', but found " + describe(node));
  }
  return node.entries;
}

std::vector<const Node*> items_of(const Node& node) {
  return node.kind == Node::Kind::list || node.kind == Node::Kind::empty ? node.items : std::vector{&node};
}

std::string joined_text_of(const Node& node) {
  std::string joined;
  for (const Node* item : items_of(node)) {
    joined += text_of(*item) + ' ';
  }
  return joined;
}

Type<bool> boolean() {
  return {scalar(net::parse_boolean).read, schema::boolean()};
}

Type<std::string> text() {
  return {[](Context&, const Node& node) {
            return node.kind == Node::Kind::empty ? std::string() : std::string(net::trim(text_of(node)));
          },
          schema::either(schema::scalar(), {{"type", "null"}})};
}

Type<net::Asn> asn() {
  return scalar([](std::string_view text) {
    const net::Asn value = net::parse_asn(text);
    if (value == wire::as_trans) {
      throw net::InvalidValue("23456 is AS_TRANS, a placeholder; give the real four-octet AS number");
    }
    return value;
  });
}

Type<net::Address> host_address() {
  return scalar([](std::string_view text) {
    const auto address = net::Address::parse(text);
    if (!address.is_host() || address.is_v6_link_local()) {
      throw net::InvalidValue(text, "a global unicast address");
    }
    if (net::Prefix::parse("::ffff:0:0/96").contains(address)) {
      throw net::InvalidValue(text, "usable: write an IPv4 address without '::ffff:'");
    }
    return address;
  });
}

Type<uint16_t> tcp_port() {
  return number<uint16_t>(1, UINT16_MAX);
}

Type<net::Duration> duration(net::Duration least, net::Duration most) {
  return scalar([=](std::string_view text) {
    const net::Duration value = net::parse_duration(text);
    if (value < least || value > most) {
      throw net::InvalidValue(text, fmt::format("from {} to {}", format_duration(least), format_duration(most)));
    }
    return value;
  });
}

Type<wire::AttributeCodeSet> attribute_codes() {
  return converted(list_of(converted(number<uint8_t>(0, 255), droppable)), [](const std::vector<uint8_t>& codes) {
    wire::AttributeCodeSet set;
    for (const uint8_t code : codes) {
      set.set(code);
    }
    return set;
  });
}

Type<std::vector<net::Address>> one_address_of_each_version() {
  return converted(list_of(host_address()), [](std::vector<net::Address> addresses) {
    std::ranges::sort(addresses);
    if (std::ranges::adjacent_find(addresses, {}, &net::Address::version) != addresses.end()) {
      throw net::InvalidValue("give at most one IPv4 and one IPv6 address");
    }
    return addresses;
  });
}

Type<policy::CommunityPatterns> community_patterns(const wire::CommunityKind& kind) {
  return {[&kind](Context& context, const Node& node) {
            policy::CommunityPatterns patterns(kind);
            for (const Node* item : items_of(node)) {
              context.attempt(*item, {}, [&] { patterns.add(text_of(*item)); });
            }
            return patterns;
          },
          schema::list(schema::scalar())};
}

Type<std::filesystem::path> path() {
  return {[](Context& context, const Node& node) {
    const std::string_view name = net::trim(text_of(node));
    if (name.empty()) {
      throw net::InvalidValue(name, "a path");
    }
    return context.externals.paths[&node] = folder_of(context, node) / name;
  }};
}

std::filesystem::path folder_of(const Context& context, const Node& node) {
  const bool is_included = node.location.line > 0 && node.location.file != context.externals.main_file;
  return is_included ? std::filesystem::path(node.location.file).parent_path() : context.externals.folder;
}

}  // namespace peregrine::config
