// The accepted rules of one family, in the order in which they apply. The first so many are within the limit.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <ranges>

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
  bool is_within_limit = false;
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
      : rules_(KeyOrder{version}), on_crossing_(std::move(on_crossing)) {}
  RuleList(const RuleList&) = delete;
  RuleList& operator=(const RuleList&) = delete;

  void set_limit(size_t limit);
  ListedRule& insert(net::Bytes key, rib::PrefixId id);
  void erase(net::Bytes key);
  void clear();

  // Null if there is none.
  ListedRule* find(net::Bytes key);
  const Rules& all() const { return rules_; }
  auto within_limit() { return std::ranges::subrange(rules_.begin(), beyond_); }
  auto within_limit() const { return std::ranges::subrange(rules_.begin(), Rules::const_iterator(beyond_)); }
  size_t count_beyond_limit() const { return rules_.size() - within_; }

 private:
  void move_boundary();

  Rules rules_;
  std::function<void(ListedRule&)> on_crossing_;
  size_t limit_ = 0;
  size_t within_ = 0;
  Rules::iterator beyond_ = rules_.end();  // the first that is
};

}  // namespace peregrine::nftables
