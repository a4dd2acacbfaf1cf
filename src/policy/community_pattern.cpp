#include "peregrine/policy/community_pattern.hpp"

#include <fmt/core.h>

#include "peregrine/net/digest.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::policy {
namespace {

constexpr NumberRange anything{0, UINT32_MAX};

// The first field of an extended community: its two type octets, with both kinds of AS number as one.
constexpr uint32_t address_type = 0x0100;
constexpr uint32_t four_octet_type = 0x0200;
constexpr uint32_t target_subtype = 2;

// The types of RFC 8955 7.4 and 7.5, and of the two drafts that redirect to an address.
std::vector<uint32_t> flowspec_types_named(std::string_view name) {
  if (name == "flowspec-redirect") {
    return {0x8008, 0x8108, 0x8208, 0x0800, 0x010c};
  }
  return name == "flowspec-mark" ? std::vector<uint32_t>{0x8009} : std::vector<uint32_t>();
}

bool is_administered_pattern(std::string_view text) {
  return std::ranges::count(text, ':') == 1 && text.find_first_of("*-<>") != std::string_view::npos;
}

uint64_t as_target(net::RouteDistinguisher rd) {
  return rd.value >> 48 << 56 | uint64_t{target_subtype} << 48 | (rd.value << 16 >> 16);
}

}  // namespace

void CommunityPatterns::add(std::string_view text) {
  const std::string lower = net::lower_case(net::trim(text));
  const auto parts = net::split(lower, ":");
  const bool is_literal = parts.size() == 1 || lower.find_first_of("*-<>") == std::string::npos;
  if (lower == "*") {
    patterns_.push_back({anything, anything, anything});
  } else if (const auto types = flowspec_types_named(lower); !types.empty() && kind_ == &wire::extended_communities) {
    for (const uint32_t type : types) {
      patterns_.push_back({{{type, type}, anything, anything}});
    }
  } else if (is_literal || parts.size() != (kind_ == &wire::standard_communities ? 2 : 3)) {
    net::Writer community;
    kind_->parse(text, community);  // which also words the error for a wrong shape
    const Fields fields = fields_of(*kind_, community.view());
    patterns_.push_back({{{fields[0], fields[0]}, {fields[1], fields[1]}, {fields[2], fields[2]}}});
  } else if (kind_ == &wire::extended_communities) {
    add_extended(parts);
  } else {
    Pattern pattern{anything, anything, anything};
    for (size_t i = 0; i < parts.size(); ++i) {
      pattern[i] = NumberRange::parse(parts[i], kind_ == &wire::standard_communities ? UINT16_MAX : UINT32_MAX);
    }
    patterns_.push_back(pattern);
  }
}

void CommunityPatterns::add_extended(std::span<const std::string_view> parts) {
  constexpr std::array<std::string_view, 2> subtypes{"rt", "ro"};
  const auto subtype = static_cast<uint32_t>(2 + net::parse_choice(parts[0], subtypes));
  const NumberRange local = NumberRange::parse(parts[2], UINT32_MAX);
  const auto add_type = [&](uint32_t type, NumberRange global) {
    patterns_.push_back({{{type | subtype, type | subtype}, global, local}});
  };
  if (parts[1].find('.') != std::string_view::npos) {
    const uint32_t address = net::Address::parse(parts[1]).v4_bits();
    add_type(address_type, {address, address});
    return;
  }
  add_type(0, NumberRange::parse(parts[1], UINT32_MAX));
  if (net::trim(parts[1]) == "*") {
    add_type(address_type, anything);
  }
}

void CommunityPatterns::add_targets(std::string_view text) {
  std::string lower = net::lower_case(net::trim(text));
  lower.erase(0, lower.starts_with("rt:") || lower.starts_with("target:") ? lower.find(':') + 1 : 0);
  if (lower == "*" || is_administered_pattern(lower)) {
    add(lower == "*" ? "rt:*:*" : "rt:" + lower);
  } else {
    add(fmt::format("0x{:016x}", net::RouteTarget::parse(text).value));
  }
}

void CommunityPatterns::add(const CommunityPatterns& others) {
  patterns_.insert(patterns_.end(), others.patterns_.begin(), others.patterns_.end());
}

bool CommunityPatterns::has_only_targets() const {
  const auto is_of_targets = [](const Pattern& pattern) {
    const NumberRange type = pattern[0];
    return type.first == type.last && (type.first & ~address_type) == target_subtype;
  };
  return kind_ == &wire::extended_communities && std::ranges::all_of(patterns_, is_of_targets);
}

CommunityPatterns::Fields CommunityPatterns::fields_of(const wire::CommunityKind& kind, net::Bytes community) {
  net::Reader reader(community);
  if (&kind == &wire::standard_communities) {
    return {reader.u16(), reader.u16(), 0};
  }
  if (&kind == &wire::large_communities) {
    return {reader.u32(), reader.u32(), reader.u32()};
  }
  const uint32_t type = reader.u16();
  if (type < address_type) {
    return {type, reader.u16(), reader.u32()};
  }
  return {(type & 0xff00) == four_octet_type ? type & 0xff : type, reader.u32(), reader.u16()};
}

bool CommunityPatterns::matches(net::Bytes community) const {
  const Fields fields = fields_of(*kind_, community);
  return std::ranges::any_of(patterns_, [&](const Pattern& pattern) {
    return pattern[0].contains(fields[0]) && pattern[1].contains(fields[1]) && pattern[2].contains(fields[2]);
  });
}

bool CommunityPatterns::matches_extended(uint64_t community) const {
  std::array<uint8_t, sizeof community> octets{};
  for (size_t index = 0; index < octets.size(); ++index) {
    octets[index] = static_cast<uint8_t>(community >> (56 - (8 * index)));
  }
  return matches(octets);
}

bool CommunityPatterns::names(uint32_t standard_community) const {
  const uint32_t high = standard_community >> 16;
  const uint32_t low = standard_community & UINT16_MAX;
  return kind_ == &wire::standard_communities &&
         std::ranges::count(patterns_, Pattern{{{high, high}, {low, low}, {0, 0}}}) > 0;
}

bool CommunityPatterns::matches_any_in(net::Bytes attributes) const {
  for (net::Reader reader(attribute_value(attributes, kind_->code)); !reader.empty();) {
    if (matches(reader.take(kind_->size))) {
      return true;
    }
  }
  return false;
}

void CommunityPatterns::remove_from(wire::AttributeEditor& editor) const {
  editor.replace(kind_->code, [&](net::Writer& out) {
    for (net::Reader reader(editor.value(kind_->code)); !reader.empty();) {
      if (const net::Bytes community = reader.take(kind_->size); !matches(community)) {
        out.bytes(community);
      }
    }
  });
}

std::optional<std::vector<CommunityPatterns::Fields>> CommunityPatterns::exact_values() const {
  std::vector<Fields> values;
  for (const Pattern& pattern : patterns_) {
    const auto is_exact = [](const NumberRange& range) { return range.first == range.last; };
    if (!std::ranges::all_of(pattern, is_exact)) {
      return std::nullopt;
    }
    values.push_back({pattern[0].first, pattern[1].first, pattern[2].first});
  }
  return values;
}

uint64_t CommunityPatterns::digest() const {
  const net::Bytes bytes(reinterpret_cast<const uint8_t*>(patterns_.data()), patterns_.size() * sizeof(Pattern));
  return net::digest(bytes, net::digest(kind_->size));
}

void RdPatterns::add(std::string_view text) {
  if (net::trim(text) == "*") {
    matches_all_ = true;
  } else if (is_administered_pattern(text)) {
    like_targets_.add_targets(text);
  } else if (const auto rd = net::RouteDistinguisher::parse(text); rd.has_known_type()) {
    like_targets_.add_targets(rd.to_string());
  } else {
    of_other_types_.push_back(rd);
  }
}

bool RdPatterns::matches(net::RouteDistinguisher rd) const {
  return matches_all_ || (rd.has_known_type() ? like_targets_.matches_extended(as_target(rd))
                                              : std::ranges::count(of_other_types_, rd) > 0);
}

uint64_t RdPatterns::digest() const {
  uint64_t sum = net::digest(matches_all_ ? 1 : 0, like_targets_.digest());
  for (const net::RouteDistinguisher rd : of_other_types_) {
    sum = net::digest(rd.value, sum);
  }
  return sum;
}

const wire::CommunityKind& kind_written_as(std::string_view text) {
  const std::string lower = net::lower_case(net::trim(text));
  if (lower.starts_with("rt:") || lower.starts_with("ro:") || lower.starts_with("0x") ||
      lower.starts_with("flowspec-")) {
    return wire::extended_communities;
  }
  return std::ranges::count(lower, ':') > 1 ? wire::large_communities : wire::standard_communities;
}

void CommunitySet::add(std::string_view text) {
  patterns_of(kind_written_as(text)).add(text);
  if (net::trim(text) == "*") {
    patterns_of(wire::extended_communities).add(text);
    patterns_of(wire::large_communities).add(text);
  }
}

CommunityPatterns& CommunitySet::patterns_of(const wire::CommunityKind& kind) {
  const auto found = std::ranges::find(by_kind_, &kind, [](const CommunityPatterns& each) { return &each.kind(); });
  return found != by_kind_.end() ? *found : by_kind_.emplace_back(kind);
}

}  // namespace peregrine::policy
