// Communities of one kind, with a wildcard or a range allowed in each number: "64496:*", "rt:64496:100-199".
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "peregrine/net/vpn.hpp"
#include "peregrine/policy/number_set.hpp"
#include "peregrine/wire/attribute_editor.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::policy {

class CommunityPatterns {
 public:
  using Fields = std::array<uint32_t, 3>;

  explicit CommunityPatterns(const wire::CommunityKind& kind) : kind_(&kind) {}

  // Throws InvalidValue. "*" alone is every community of the kind.
  void add(std::string_view text);

  // For extended communities: route targets, written without "rt:". "*" alone is every target. Throws InvalidValue.
  void add_targets(std::string_view text);
  // Those of another list of the same kind.
  void add(const CommunityPatterns& others);
  bool has_only_targets() const;

  bool matches(net::Bytes community) const;
  bool matches_extended(uint64_t community) const;

  // Whether it is listed itself, and not only within a wildcard or a range.
  bool names(uint32_t standard_community) const;

  // Of a canonical set of attributes.
  bool matches_any_in(net::Bytes attributes) const;
  void remove_from(wire::AttributeEditor& editor) const;

  // The communities that match; nothing if there is a wildcard or a range.
  std::optional<std::vector<Fields>> exact_values() const;
  static Fields fields_of(const wire::CommunityKind& kind, net::Bytes community);

  const wire::CommunityKind& kind() const { return *kind_; }
  uint64_t digest() const;
  bool operator==(const CommunityPatterns&) const = default;

 private:
  using Pattern = std::array<NumberRange, 3>;

  void add_extended(std::span<const std::string_view> parts);

  const wire::CommunityKind* kind_;
  std::vector<Pattern> patterns_;
};

// Route distinguishers, with the same wildcards and ranges.
class RdPatterns {
 public:
  // Throws InvalidValue.
  void add(std::string_view text);

  bool matches(net::RouteDistinguisher rd) const;
  uint64_t digest() const;

 private:
  CommunityPatterns like_targets_{wire::extended_communities};  // the three types have the fields of a route target
  std::vector<net::RouteDistinguisher> of_other_types_;
  bool matches_all_ = false;
};

// The kind of community that a pattern is written like.
const wire::CommunityKind& kind_written_as(std::string_view text);

// Patterns of any kinds.
class CommunitySet {
 public:
  // Throws InvalidValue. "*" alone is every community.
  void add(std::string_view text);

  // One for each kind that it has.
  const std::vector<CommunityPatterns>& by_kind() const { return by_kind_; }

  bool operator==(const CommunitySet&) const = default;

 private:
  CommunityPatterns& patterns_of(const wire::CommunityKind& kind);

  std::vector<CommunityPatterns> by_kind_;
};

}  // namespace peregrine::policy
