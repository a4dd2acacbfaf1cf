#include "peregrine/policy/conditions.hpp"

#include <algorithm>

#include <re2/re2.h>

#include "peregrine/net/digest.hpp"
#include "peregrine/wire/as_path.hpp"

namespace peregrine::policy::condition {
namespace {

using wire::AttributeCode;

// The path is written out as text, and then searched.
constexpr size_t cost_of_an_expression = 32;

template <typename Test>
Condition on_attributes(std::string_view name, uint64_t operand, Test test) {
  return {[test = std::move(test)](const Circumstances& circumstances, net::Bytes attributes, std::span<Item> items) {
            return test(circumstances, attributes) ? items.size() : 0;
          },
          net::digest(name, operand)};
}

template <typename Test>
size_t move_to_front(std::span<Item> items, const Test& test) {
  size_t matched = 0;
  for (Item& item : items) {
    if (test(item.prefix)) {
      std::swap(items[matched++], item);
    }
  }
  return matched;
}

template <typename Test>
Condition on_prefix(std::string_view name, uint64_t operand, Test test) {
  return {.select = [test = std::move(test)](const Circumstances&, net::Bytes,
                                             std::span<Item> items) { return move_to_front(items, test); },
          .digest = net::digest(name, operand),
          .reads_prefix = true};
}

template <typename Test>
Condition on_path(std::string_view name, uint64_t operand, Test test) {
  return on_attributes(name, operand,
                       [test = std::move(test)](const Circumstances& circumstances, net::Bytes attributes) {
                         return test(attribute_value(attributes, AttributeCode::as_path), circumstances);
                       });
}

Condition on_number(std::string_view name, const NumberSet& values, AttributeCode code, uint32_t if_absent) {
  return on_attributes(name, values.digest(), [=](const Circumstances&, net::Bytes attributes) {
    const auto value = find_attribute(attributes, code);
    return values.contains(value ? net::Reader(*value).u32() : if_absent);
  });
}

// All but its `select`.
Condition combining(std::string_view name, std::vector<Condition>& parts) {
  // Those that run once come first, and may spare the others.
  std::ranges::sort(parts, {},
                    [](const Condition& part) { return std::tuple(part.reads_prefix, part.reads_rpki, part.digest); });
  Condition whole{.digest = net::digest(name), .cost = 0};
  for (const Condition& part : parts) {
    whole.digest = net::digest(part.digest, whole.digest);
    whole.reads_prefix |= part.reads_prefix;
    whole.reads_rpki |= part.reads_rpki;
    whole.cost += part.cost;
  }
  return whole;
}

std::string expand_underscores(std::string_view expression) {
  std::string expanded;
  bool in_brackets = false;
  while (!expression.empty()) {
    // An escape, and a class such as [:digit:], neither open nor close brackets.
    const size_t class_end = in_brackets && expression.starts_with("[:") ? expression.find(":]") : std::string::npos;
    const size_t usual_size = expression.starts_with('\\') ? 2 : 1;
    const std::string_view token = expression.substr(0, class_end != std::string::npos ? class_end + 2 : usual_size);
    expression.remove_prefix(token.size());
    in_brackets = token == "[" || (in_brackets && token != "]");
    if (token != "_") {
      expanded += token;
    } else {
      expanded += in_brackets ? " ,{}()" : "(?:^|$|[ ,{}()])";
    }
  }
  return expanded;
}

}  // namespace

Condition all_of(std::vector<Condition> conditions) {
  if (conditions.size() == 1) {
    return conditions.front();
  }
  Condition whole = combining("all-of", conditions);
  whole.limits_prefixes = std::ranges::any_of(conditions, &Condition::limits_prefixes);
  whole.select = [parts = std::move(conditions)](const Circumstances& circumstances, net::Bytes attributes,
                                                 std::span<Item> items) {
    for (auto part = parts.begin(); part != parts.end() && !items.empty(); ++part) {
      items = items.first(part->select(circumstances, attributes, items));
    }
    return items.size();
  };
  return whole;
}

Condition any_of(std::vector<Condition> conditions) {
  if (conditions.size() == 1) {
    return conditions.front();
  }
  Condition whole = combining("any-of", conditions);
  whole.limits_prefixes = std::ranges::all_of(conditions, &Condition::limits_prefixes);
  whole.select = [parts = std::move(conditions)](const Circumstances& circumstances, net::Bytes attributes,
                                                 std::span<Item> items) {
    size_t matched = 0;
    for (auto part = parts.begin(); part != parts.end() && matched < items.size(); ++part) {
      matched += part->select(circumstances, attributes, items.subspan(matched));
    }
    return matched;
  };
  return whole;
}

Condition negation(Condition condition) {
  condition.digest = net::digest("not", condition.digest);
  condition.limits_prefixes = false;
  condition.select = [inner = std::move(condition.select)](const Circumstances& circumstances, net::Bytes attributes,
                                                           std::span<Item> items) {
    const size_t matched = inner(circumstances, attributes, items);
    std::ranges::rotate(items, items.begin() + static_cast<ptrdiff_t>(matched));
    return items.size() - matched;
  };
  return condition;
}

Condition prefix_in(const SharedRanges& ranges) {
  Condition result =
      on_prefix("prefix", ranges->digest(), [ranges](const net::Prefix& prefix) { return ranges->contains(prefix); });
  result.limits_prefixes = true;
  return result;
}

Condition covered_by(const SharedRanges& ranges) {
  Condition result =
      on_prefix("covered-by", ranges->digest(), [ranges](const net::Prefix& prefix) { return ranges->covers(prefix); });
  result.limits_prefixes = true;
  return result;
}

Condition prefix_length(const NumberSet& lengths) {
  return on_prefix("prefix-length", lengths.digest(),
                   [lengths](const net::Prefix& prefix) { return lengths.contains(prefix.length()); });
}

Condition family(const NumberSet& families) {
  return on_attributes("family", families.digest(), [families](const Circumstances& circumstances, net::Bytes) {
    return families.contains(family_number(circumstances.version, circumstances.is_multicast));
  });
}

Condition path_matches(const std::string& expression) {
  RE2::Options options(RE2::Latin1);
  options.set_log_errors(false);
  options.set_never_capture(true);
  const auto compiled = std::make_shared<const RE2>(expand_underscores(expression), options);
  if (!compiled->ok()) {
    throw net::InvalidValue(expression,
                            "a regular expression: " + net::printable(net::split(compiled->error(), ":")[0]));
  }
  Condition result = on_path("as-path", net::digest(expression), [compiled](net::Bytes path, const Circumstances&) {
    return RE2::PartialMatch(wire::format_path(path), *compiled);
  });
  result.cost = cost_of_an_expression;
  return result;
}

Condition path_length(const NumberSet& lengths) {
  return on_path("path-length", lengths.digest(), [lengths](net::Bytes path, const Circumstances&) {
    return lengths.contains(static_cast<uint32_t>(wire::path_length(path)));
  });
}

Condition origin_as(const NumberSet& asns) {
  return on_path("origin-as", asns.digest(), [asns](net::Bytes path, const Circumstances& circumstances) {
    const auto asn = wire::origin_as(path, circumstances.local_asn);
    return asn && asns.contains(*asn);
  });
}

Condition first_as(const NumberSet& asns) {
  return on_path("first-as", asns.digest(), [asns](net::Bytes path, const Circumstances&) {
    const net::Asn asn = wire::first_as(path);
    return asn != 0 && asns.contains(asn);
  });
}

Condition any_as(const NumberSet& asns) {
  return on_path("any-as", asns.digest(), [asns](net::Bytes path, const Circumstances&) {
    bool found = false;
    wire::for_each_asn(path, [&](net::Asn asn) { found = found || asns.contains(asn); });
    return found;
  });
}

Condition community(const CommunityPatterns& patterns) {
  return on_attributes("community", patterns.digest(), [patterns](const Circumstances&, net::Bytes attributes) {
    for (net::Reader reader(attribute_value(attributes, patterns.kind().code)); !reader.empty();) {
      if (patterns.matches(reader.take(patterns.kind().size))) {
        return true;
      }
    }
    return false;
  });
}

Condition next_hop(const SharedRanges& ranges) {
  return on_attributes("next-hop", ranges->digest(), [ranges](const Circumstances&, net::Bytes attributes) {
    const auto hop = wire::NextHop::decode(attribute_value(attributes, AttributeCode::next_hop));
    return hop && ranges->covers(net::Prefix::of(hop->address));
  });
}

Condition med(const NumberSet& values) {
  return on_number("med", values, AttributeCode::med, 0);
}

Condition local_pref(const NumberSet& values) {
  return on_number("local-pref", values, AttributeCode::local_pref, wire::default_local_pref);
}

Condition origin(const NumberSet& values) {
  return on_attributes("origin", values.digest(), [values](const Circumstances&, net::Bytes attributes) {
    return values.contains(net::Reader(attribute_value(attributes, AttributeCode::origin)).u8());
  });
}

Condition neighbor(const SharedRanges& ranges) {
  return on_attributes("neighbor", ranges->digest(), [ranges](const Circumstances& circumstances, net::Bytes) {
    return !circumstances.sender.is_unspecified() && ranges->covers(net::Prefix::of(circumstances.sender));
  });
}

Condition source(const NumberSet& types) {
  return on_attributes("source", types.digest(), [types](const Circumstances& circumstances, net::Bytes) {
    return types.contains(static_cast<uint32_t>(circumstances.source));
  });
}

Condition rpki(const NumberSet& states) {
  std::array<bool, origin_state_names.size()> wanted{};
  for (uint32_t state = 0; state < wanted.size(); ++state) {
    wanted[state] = states.contains(state);
  }
  return {.select =
              [wanted](const Circumstances& circumstances, net::Bytes attributes, std::span<Item> items) {
                const OriginValidator validate(circumstances, attributes);

                return move_to_front(
                    items, [&](const net::Prefix& prefix) { return wanted[static_cast<size_t>(validate(prefix))]; });
              },
          .digest = net::digest("rpki", states.digest()),
          .reads_prefix = true,
          .reads_rpki = true};
}

Condition aspa(const NumberSet& states) {
  Condition result = on_attributes("aspa", states.digest(), [states](const Circumstances& circumstances, net::Bytes) {
    return states.contains(static_cast<uint32_t>(aspa_state(circumstances)));
  });
  result.reads_rpki = true;
  return result;
}

}  // namespace peregrine::policy::condition
