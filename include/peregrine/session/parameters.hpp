// What follows from a session's link and the configuration for the routes that cross it.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "peregrine/advertise/export_profile.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/fsm/negotiation.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/session/link.hpp"

namespace peregrine::session {

// All that a session's treatment of routes depends on.
struct SessionParameters {
  config::Router router;
  config::Neighbor neighbor;
  fsm::Negotiated negotiated;
  Link link;
  bool draining = false;
  std::optional<policy::Condition> suppressed;
  rib::PeerId peer_id{};
  std::string name;  // for the log
  rib::InstanceId instance = rib::default_instance;

  bool is_any_external = false;  // then its AS is only its own word, which must not make it one of us

  bool default_condition_holds = true;
  std::vector<uint32_t> control_values;
  std::string policy_error;

  // Gives the policies the arguments that only a session can. One that they do not fit rejects everything.
  void bind_policies();

  bool is_internal() const { return !is_any_external && neighbor.asn == router.asn; }
  bool is_confederation_peer() const { return !is_any_external && router.is_other_member(neighbor.asn); }
  bool is_inside() const { return is_internal() || is_confederation_peer(); }
  bool is_client() const { return is_internal() ? neighbor.route_reflector_client : neighbor.route_server_client; }
  uint32_t cluster_id() const { return router.cluster_id.value_or(router.id).v4_bits(); }

  wire::AttributeCodeSet dropped_attributes() const;
  wire::DecodeOptions decode_options() const;
  policy::AspaCheck aspa_check() const;
  rib::SourceIdentity source_identity() const;
  rib::ImportRules import_rules() const;
  advertise::ExportProfile export_profile(net::Family family) const;
  std::optional<wire::NextHop> own_next_hop(net::IpVersion version) const;
  std::optional<wire::NextHop> next_hop_for(net::Family family) const;
};

}  // namespace peregrine::session
