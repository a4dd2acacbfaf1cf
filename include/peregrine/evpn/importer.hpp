// Follows the EVPN table, and tells each VNI what the routes of types 1 to 3 say of it.
//
// A route is for the VNI that its label names, if it has a target which that one imports. So VNIs may share a target,
// as those of a VLAN-aware bundle do, and the Ethernet tag does not matter.
#pragma once

#include "peregrine/evpn/mac_vrfs.hpp"

namespace peregrine::evpn {

class Importer {
 public:
  enum class Outcome : uint8_t {
    imported,
    not_bridged,  // its type is not for a layer-2 VNI, or no neighbor has it
    own_vtep,
    other_encapsulation,
    no_ingress_replication,
    invalid_mac,
    unknown_vni,
    vni_down,
    other_targets,
  };

  struct Verdict {
    Outcome outcome = Outcome::not_bridged;
    net::Vni vni = 0;  // zero for a whole segment
    wire::EvpnAttributes attributes;
  };

  Importer(rib::Rib& rib, const Rules& rules, const Vnis& vnis, Surroundings& surroundings, MacVrfs& mac_vrfs)
      : rib_(rib),
        table_(rib.table(net::Family::evpn)),
        rules_(rules),
        vnis_(vnis),
        surroundings_(surroundings),
        mac_vrfs_(mac_vrfs) {}

  // Each has routes judged anew: all, and those for these VNIs.
  void restart();
  void review(const std::set<net::Vni>& vnis);

  void step();
  bool has_work() { return follower_.poll(); }

  Verdict judge(rib::PrefixId id) const;

 private:
  // What a VNI has been told.
  struct Told {
    net::Vni vni = 0;
    Claim claim;
    bool is_router = false;
    bool is_single_active = false;

    bool operator==(const Told&) const = default;
  };

  Outcome judge(const net::EvpnKey& key, const Verdict& verdict, net::Bytes attributes) const;
  void visit(rib::PrefixId id);
  void tell(rib::PrefixId id, const Told& told, bool is_added);

  rib::Rib& rib_;
  const rib::Table& table_;
  const Rules& rules_;
  const Vnis& vnis_;
  Surroundings& surroundings_;
  MacVrfs& mac_vrfs_;
  rib::Follower follower_;  // it keeps the IDs of those that have been told
  std::vector<net::Vni> vnis_by_id_;
  boost::unordered_flat_map<uint32_t, Told> told_;  // by ID
  mutable std::vector<rib::RankedPath> ranked_;
};

}  // namespace peregrine::evpn
