// What the `set` of a term can do.
#pragma once

#include <array>
#include <string_view>
#include <variant>
#include <vector>

#include "peregrine/policy/community_pattern.hpp"
#include "peregrine/policy/route.hpp"
#include "peregrine/wire/attribute_editor.hpp"

namespace peregrine::policy {

// The last is no verdict.
enum class Action : uint8_t { accept, reject, blackhole, return_to_caller };
inline constexpr std::array<std::string_view, 4> action_names{"accept", "reject", "blackhole", "return"};

// What a policy has decided that the attributes cannot say.
struct Chosen {
  // Export would otherwise replace or remove these.
  bool med : 1 = false;
  bool next_hop : 1 = false;
  bool aigp : 1 = false;
  bool link_bandwidth : 1 = false;

  bool lifts_no_export : 1 = false;  // of a blackhole route, if the community is gone too
  uint16_t weight = 0;

  std::optional<net::RouteDistinguisher> rd;  // in place of that of the VRF which exports the route
};

struct Change {
  enum class Kind : uint8_t {
    parameter,
    decide,  // an `action` that is a variable
    set_number,
    origin,
    add_to_med,
    add_to_local_pref,
    weight,
    aigp,
    link_bandwidth,
    next_hop,
    prepend,
    prepend_times,
    remove_private_asns,
    replace_asns,
    add_communities,
    remove_communities,
    lift_no_export,
    drop_attributes,
    rd,
  };

  // In wire form.
  struct Value {
    wire::AttributeCode code;
    net::Buffer bytes;
    size_t item_size;
  };

  struct Replacement {
    NumberSet asns;
    net::Asn with;  // zero to remove them
  };

  Kind kind{};
  std::variant<int64_t, Value, Replacement, std::vector<net::Address>, std::vector<net::Asn>, CommunityPatterns,
               wire::AttributeCodeSet>
      operand;
  uint64_t digest = 0;
  bool only_for_export = false;
  bool only_for_vrf_export = false;

  // Not for the first two kinds, which the evaluator deals with.
  void apply(const PolicyContext& context, wire::AttributeEditor& editor, Chosen& chosen) const;

  // How one that is only for export is written.
  std::string_view export_key() const { return kind == Kind::aigp ? "aigp" : "next-hop: self"; }

  bool sets_next_hop() const { return kind == Kind::next_hop || (kind == Kind::drop_attributes && only_for_export); }

  int64_t number() const { return std::get<int64_t>(operand); }
  size_t parameter() const { return static_cast<size_t>(number()); }

  // What it sets or adds, if that can be written over another neighbor's value in a finished UPDATE. Otherwise null.
  const Value* patchable_value() const;

  // Of the attributes that have patchable values.
  bool edits(wire::AttributeCode code) const;
};

namespace change {

// `digest` stands for what all its arguments have in common.
Change parameter(size_t index, uint64_t digest);
Change decide(Action action);

Change local_pref(uint32_t value);
Change add_to_local_pref(int64_t amount);  // stays within 32 bits
Change weight(uint16_t value);
Change origin(wire::Origin value);

Change med(uint32_t value);
Change add_to_med(int64_t amount);  // stays within 32 bits
Change remove_med();

Change aigp(uint32_t metric);

// In bytes a second. Zero removes it.
Change link_bandwidth(uint64_t bandwidth, bool is_transitive);

// A route takes the address of its own IP version, if there is one.
Change next_hop(const std::vector<net::Address>& addresses);
Change next_hop_self();

Change prepend(const std::vector<net::Asn>& asns);
Change prepend_times(size_t count);
Change remove_private_asns();
Change replace_asns(const NumberSet& asns, net::Asn with);

Change add_communities(const wire::CommunityKind& kind, const net::Buffer& communities);
Change remove_communities(const CommunityPatterns& patterns);
Change rd(net::RouteDistinguisher value);
Change lift_no_export();
Change drop_attributes(const wire::AttributeCodeSet& codes);

}  // namespace change
}  // namespace peregrine::policy
