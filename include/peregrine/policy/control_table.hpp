// The communities by which the clients of a route server say which others get a route, and how.
//
// Each row is an action and a pattern, in which a number may be a variable of the receiver. Such a number is a
// selector: a community addresses the receivers whose value it has there.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "peregrine/net/text.hpp"
#include "peregrine/policy/community_pattern.hpp"
#include "peregrine/policy/variables.hpp"

namespace peregrine::policy {

// The second half are the "-all" forms, which give way to the first.
enum class ControlAction : uint8_t {
  hide_from,
  show_to,
  prepend_1,
  prepend_2,
  prepend_3,
  no_export_to,
  no_advertise_to,
  hide_from_all,
  show_to_all,
  prepend_1_all,
  prepend_2_all,
  prepend_3_all,
  no_export_to_all,
  no_advertise_to_all,
};
inline constexpr auto control_action_names = std::to_array<std::string_view>(
    {"hide-from", "show-to", "prepend-1", "prepend-2", "prepend-3", "no-export-to", "no-advertise-to", "hide-from-all",
     "show-to-all", "prepend-1-all", "prepend-2-all", "prepend-3-all", "no-export-to-all", "no-advertise-to-all"});

inline constexpr std::array<std::string_view, 3> control_preset_names{"euro-ix", "arouteserver", "ixp-manager"};

class ControlTable {
 public:
  // `$peer-as` alone, which needs no value of its own.
  static constexpr size_t peer_as = SIZE_MAX;

  struct Row {
    ControlAction action;
    const wire::CommunityKind* kind;
    CommunityPatterns::Fields fields;                // those that are constant
    std::array<std::optional<size_t>, 3> selectors;  // the others
  };

  struct Prepend {
    ControlAction action;
    uint8_t count;
  };

  // The one that holds unless the configuration has another.
  static ControlTable standard(net::Asn server_asn);
  // By its position among the names.
  static ControlTable preset(size_t index, net::Asn server_asn);

  explicit ControlTable(net::Asn server_asn);

  // Throws InvalidValue.
  void add(ControlAction action, std::string_view pattern);

  std::span<const Row> rows() const { return rows_; }

  // Whether a community has the row's pattern, for any receiver that there may be.
  bool matches(const Row& row, const CommunityPatterns::Fields& fields) const;

  // The first that addresses a receiver counts.
  std::span<const Prepend> prepends() const { return prepends_; }

  size_t selector_count() const { return selectors_.size(); }

  // One for each selector; zero while its variable has no value. Throws InvalidValue.
  std::vector<uint32_t> values_for(const Variables& variables) const;

  uint64_t digest() const { return digest_; }

 private:
  struct Selector {
    std::string text;
    std::string before;  // the digits around its variables
    std::string after;
    uint32_t most;
  };

  void add_all(std::span<const std::pair<ControlAction, std::string_view>> rows);
  size_t selector_for(std::string_view text, bool is_narrow);
  void set_prepends(const std::array<Prepend, 6>& prepends);

  net::Asn server_asn_;
  std::vector<Row> rows_;
  std::vector<Selector> selectors_;
  std::array<Prepend, 6> prepends_{};
  uint64_t digest_ = 0;
};

// Null for the standard one. Tables that were written alike are equal.
struct SharedControlTable : std::shared_ptr<const ControlTable> {
  bool operator==(const SharedControlTable& other) const {
    return *this && other ? get()->digest() == other->digest() : get() == other.get();
  }
};

}  // namespace peregrine::policy
