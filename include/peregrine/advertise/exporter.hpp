// Whether routes go to a kind of neighbor, and with what attributes (RFC 4271 5.1, 9.1.3, 9.2).
//
// The order is: the rules that no policy can override; the policy, which sees the route as it is in the Loc-RIB;
// and then the changes that the session calls for.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "peregrine/advertise/steering.hpp"
#include "peregrine/net/family.hpp"
#include "peregrine/net/time.hpp"
#include "peregrine/policy/evaluator.hpp"
#include "peregrine/rib/path.hpp"
#include "peregrine/rib/sources.hpp"
#include "peregrine/wire/role.hpp"

namespace peregrine::advertise {

// For a neighbor whose protocol cannot say all that BGP-4 can.
struct Dialect {
  // Empty if there is none.
  std::string_view (*objection_to)(const net::Prefix&, const wire::AttributeList&, net::Asn neighbor);
  net::Asn neighbor;
  bool operator==(const Dialect&) const = default;
};

// All that makes the UPDATEs for one neighbor differ from those for another. Equal profiles share the work.
struct ExportProfile {
  net::Family family{};
  net::Asn local_asn = 0;
  bool internal = false;
  bool four_octet_as = true;
  bool takes_ipv6_next_hops = false;  // for IPv4 routes (RFC 8950)
  bool takes_long_lived_stale = false;
  policy::Policy policy = policy::Policy::accept();
  wire::AttributeCodeSet dropped;
  net::Duration advertisement_interval{};

  wire::NextHopMode next_hop_mode = wire::NextHopMode::self;
  std::optional<wire::NextHop> self;        // absent if we have no address in this family
  std::vector<net::Prefix> shared_subnets;  // those of the link, if the neighbor is directly connected
  std::optional<net::Address> neighbor;     // only for third-party next hops, which differ by neighbor

  std::optional<wire::Role> role;
  std::optional<net::Asn> session_asn;  // RFC 7705's Local AS, which goes in front of `local_asn`
  net::Asn overridden_asn = 0;          // becomes ours wherever it is in a path
  bool originates_default = false;
  bool draining = false;
  bool sends_rpki_community = false;
  std::optional<policy::Condition> suppressed;  // by aggregates that are summary-only

  net::Asn member_asn = 0;  // ours, if the neighbor is in another AS of our confederation
  bool is_client = false;   // of our route reflector if it is internal, and otherwise of our route server
  uint32_t cluster_id = 0;
  bool takes_extended_messages = false;
  std::optional<policy::PathChoice> paths;  // with ADD-PATH
  std::optional<Dialect> dialect;

  bool is_served() const { return is_client && !internal; }

  // Whether a path that is withheld gives way to the next (RFC 7947 2.3.2.1).
  bool tries_every_path() const { return is_served() && !paths; }

  bool considers(const rib::RankedPath& path) const {
    return paths ? path.is_in(*paths) : path.rank == 0 || is_served();
  }

  bool operator==(const ExportProfile&) const = default;
};

enum class Withheld : uint8_t {
  no,
  export_policy,
  internal_to_internal,
  well_known_community,
  only_to_customer,
  suppressed,
  no_next_hop,
  inexpressible,
  // These depend on the single neighbor, so they are never the exporter's verdict.
  own_route,
  own_next_hop,
  hidden,
  oversize,
};

// One path to each of some prefixes.
struct Offer {
  const rib::SourceIdentity& source;
  net::Bytes attributes;
  net::Bytes received;
  const policy::Rpki* rpki = nullptr;
  policy::Hits hits = policy::Hits::ignored;
  bool is_from_client = false;
};

class Exporter {
 public:
  // For routes that are not withheld, attributes(), next_hop() and steering() hold during the call.
  using Callback = std::function<void(Withheld, std::span<policy::Item>)>;

  explicit Exporter(ExportProfile profile) : profile_(std::move(profile)) {}

  const ExportProfile& profile() const { return profile_; }
  void set_profile(const ExportProfile& profile) { profile_ = profile; }
  bool exports_nothing() const { return profile_.policy.rejects_everything() && !profile_.originates_default; }
  bool reads_rpki() const { return profile_.policy.reads_rpki() || profile_.sends_rpki_community; }

  // Passes each item to `decided` once.
  void run(const Offer& offer, std::span<policy::Item> items, const Callback& decided);

  // The same for the default route that we make up, which no policy is asked about.
  void run_default(std::span<policy::Item> items, const Callback& decided);

  wire::AttributeList& attributes() { return editor_.list(); }
  const net::Address& next_hop() const { return next_hop_; }
  const Steering& steering() const { return steering_; }

  // The term that decided last; null if none did.
  const policy::Term* term() const { return term_; }
  // Why the last that was inexpressible is.
  std::string_view objection() const { return objection_; }

  // A copy of attributes(), with the sender's AS prepended as the steering asks. Valid until the next call.
  wire::AttributeList& steered_attributes(size_t prepends);

 private:
  struct Run;

  Withheld screen(const Offer& offer);
  void after_policy(const Run& run, const policy::Verdict& verdict, std::span<policy::Item> items);
  Withheld rewrite(const rib::SourceIdentity& source, const policy::Verdict& verdict);
  void decide_in_dialect(const Run& run, const policy::Verdict& verdict, std::span<policy::Item> items);
  std::optional<wire::NextHop> choose_next_hop(const rib::SourceIdentity& source, bool is_chosen) const;
  bool is_on_shared_subnet(const net::Address& address) const;
  void rewrite_for_external(const rib::SourceIdentity& source, bool is_med_chosen);
  void remove_member_asns();
  void put_our_as_in_path();
  void mark_reflected(const rib::SourceIdentity& source);
  void set_rpki_community(policy::OriginState state);

  ExportProfile profile_;
  policy::Evaluator evaluator_;
  wire::AttributeEditor editor_;
  net::Address next_hop_;
  Steering steering_;
  net::Asn sender_asn_ = 0;
  bool is_long_lived_stale_ = false;  // the offer, as screen() has found
  const policy::Term* term_ = nullptr;
  std::string_view objection_;
  wire::AttributeList steered_;
  std::array<net::Writer, Steering::most_prepends> steered_paths_;
};

}  // namespace peregrine::advertise
