// The accepted rules of one family, in the order in which they apply. Of those that count towards the
// limit, the first so many are within it.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <set>

#include "peregrine/nftables/filter.hpp"
#include "peregrine/rib/prefix_bitmap.hpp"

namespace peregrine::nftables {

enum class RuleState : uint8_t { installed, pending, refused, unsupported, no_vrf, over_limit };

inline constexpr std::array<std::string_view, 6> rule_state_names{"installed",   "pending", "refused",
                                                                  "unsupported", "no-vrf",  "over-limit"};

constexpr std::string_view name(RuleState state) {
  return rule_state_names[static_cast<size_t>(state)];
}

struct ListedRule {
  rib::PrefixId id{};
  bool is_within_limit = true;
  wire::FlowActions actions;
  SharedFilter filter;  // null unless the kernel is to have it
  uint64_t job = 0;     // the one that takes the filter there
  std::optional<RuleState> obstacle;
  std::string reason;  // for the obstacle
};

class RuleList {
 public:
  struct KeyOrder {
    using is_transparent = void;

    bool operator()(net::Bytes first, net::Bytes second) const {
      return std::is_lt(net::compare_flow_keys(first, second, version));
    }

    net::IpVersion version{};
  };

  using Rules = std::map<net::Buffer, ListedRule, KeyOrder>;

  // `on_crossing` is told of each rule that comes within the limit or goes beyond it because of others.
  RuleList(net::IpVersion version, std::function<void(ListedRule&)> on_crossing)
      : rules_(KeyOrder{version}), counted_(EntryOrder{{version}}), on_crossing_(std::move(on_crossing)) {}
  RuleList(const RuleList&) = delete;
  RuleList& operator=(const RuleList&) = delete;

  void set_limit(size_t limit);
  // A new rule does not count.
  ListedRule& insert(net::Bytes key, rib::PrefixId id);
  void set_counts(net::Bytes key, bool counts);
  void erase(net::Bytes key);
  void clear();

  // Null if there is none.
  ListedRule* find(net::Bytes key);
  const Rules& all() const { return rules_; }
  Rules& all() { return rules_; }

 private:
  struct EntryOrder {
    bool operator()(const Rules::value_type* first, const Rules::value_type* second) const {
      return keys(first->first, second->first);
    }

    KeyOrder keys;
  };
  using Counted = std::set<Rules::value_type*, EntryOrder>;

  void move_boundary();

  Rules rules_;
  Counted counted_;
  std::function<void(ListedRule&)> on_crossing_;
  size_t limit_ = 0;
  size_t within_ = 0;
  Counted::iterator beyond_ = counted_.end();  // the first that is
};

}  // namespace peregrine::nftables
