// Routes as a policy sees them: one set of attributes, and any number of prefixes that share it.
#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "peregrine/net/family.hpp"
#include "peregrine/policy/rpki.hpp"
#include "peregrine/wire/attributes.hpp"

namespace peregrine::policy {

enum class SourceType : uint8_t { local, aggregate, connected, static_route, kernel, ebgp, ibgp, mrt, confederation };
inline constexpr std::array<std::string_view, 9> source_type_names{
    "local", "aggregate", "connected", "static", "kernel", "ebgp", "ibgp", "mrt", "confederation"};

// A policy reorders items, and reads only their prefixes and their keys.
struct Item {
  net::Prefix prefix;
  uint32_t index = 0;    // by which the caller finds the route again
  uint32_t path_id = 0;  // RFC 7911; in what export returns, the number of its labels
};
static_assert(sizeof(Item) == 32);

// Finds the keys of routes whose NLRI are more than a prefix. Only the caller knows what an item's index means.
class RouteKeys {
 public:
  virtual ~RouteKeys() = default;
  virtual net::Bytes key_of(const Item& item) const = 0;
};

// For a single route. The key must outlast it.
class OneKey final : public RouteKeys {
 public:
  explicit OneKey(net::Bytes key) : key_(key) {}
  net::Bytes key_of(const Item& /*item*/) const override { return key_; }

 private:
  net::Bytes key_;
};

// What a policy may ask about besides the attributes and the prefix.
struct PolicyContext {
  net::Family family = net::Family::ipv4_unicast;
  SourceType source = SourceType::local;
  net::Address sender;
  std::string_view sender_link;  // its interface, if its address is link-local
  std::string_view sender_vrf;   // empty for the default instance
  net::Bytes received;           // the attributes before any policy
  AspaCheck aspa_check;

  net::Asn local_asn = 0;      // the origin of an empty path
  net::Asn prepended_asn = 0;  // what `prepend: N` repeats
  net::Asn overridden_asn = 0;
  net::Asn kept_private_asn = 0;  // the receiver's, by which it sees a loop

  const Rpki* rpki = nullptr;
  std::optional<OriginState> assumed_origin_state;
  std::optional<AspaState> assumed_aspa_state;
  bool prepends_member = false;  // `prepended_asn` is a member AS, which must not leave the confederation

  const RouteKeys* keys = nullptr;  // without them, no test of a key matches
};

// The origin validation of routes with one set of attributes.
class OriginValidator {
 public:
  OriginValidator(const PolicyContext& context, net::Bytes attributes);

  OriginState operator()(const net::Prefix& prefix) const {
    return rpki_ != nullptr ? rpki_->validate(prefix, origin_) : without_data_;
  }

 private:
  const Rpki* rpki_ = nullptr;
  std::optional<net::Asn> origin_;
  OriginState without_data_ = OriginState::not_found;
};

AspaState aspa_state(const PolicyContext& context);

// RFC 8097 2.
inline constexpr uint64_t rpki_community_type = 0x4300;

constexpr bool is_rpki_community(uint64_t extended_community) {
  return extended_community >> 48 == rpki_community_type;
}

}  // namespace peregrine::policy
