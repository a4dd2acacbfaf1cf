// The changes that a session makes to the attributes of a route, once the policy has accepted it (RFC 4271 5.1).
#pragma once

#include <optional>

#include "peregrine/advertise/control_communities.hpp"
#include "peregrine/advertise/export_profile.hpp"
#include "peregrine/policy/evaluator.hpp"
#include "peregrine/rib/sources.hpp"

namespace peregrine::advertise {

// A path on its way out.
struct OutgoingPath {
  const rib::SourceIdentity& source;
  const ControlCommunities& control;
  bool is_long_lived_stale = false;
  bool is_held_by_no_export = false;                // unless the policy lifts it
  const rib::Reachability* reachability = nullptr;  // of its next hop, if it has an AIGP metric

  bool is_from_our_as() const { return source.kind == rib::SourceKind::internal && !source.is_confederation_peer; }
};

// What differs among the receivers of one verdict, or among its prefixes.
struct Variation {
  enum class NextHop : uint8_t { self, received, without_link_local, only_to_redirect };

  policy::Routes routes;
  NextHop next_hop = NextHop::self;
  uint8_t sender_prepends = 0;  // these three as its control communities ask
  bool adds_no_export = false;
  bool adds_no_advertise = false;
  net::Asn overridden_asn = 0;
  std::optional<policy::OriginState> origin_state;
};

class Rewriter {
 public:
  // The result is valid until the next call.
  wire::AttributeList& rewrite(const ExportProfile& profile, const OutgoingPath& path, const policy::Verdict& verdict,
                               const Variation& variation);

 private:
  void set_next_hop(const ExportProfile& profile, Variation::NextHop choice);
  void rewrite_for_external(const ExportProfile& profile, const OutgoingPath& path, const policy::Verdict& verdict,
                            net::Asn overridden_asn);
  void obey_control_communities(const OutgoingPath& path, const Variation& variation);
  void update_aigp(const OutgoingPath& path, const policy::Verdict& verdict, bool has_our_next_hop);
  void put_our_as_in_path(const ExportProfile& profile, net::Asn overridden_asn);
  void remove_member_asns();
  void mark_reflected(const ExportProfile& profile, const rib::SourceIdentity& source);
  void set_rpki_community(policy::OriginState state);

  wire::AttributeEditor editor_;
};

}  // namespace peregrine::advertise
