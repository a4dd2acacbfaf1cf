// Picks from a member list what one route server needs: its peering LAN, its own identity and its clients.
#pragma once

#include "member_list.hpp"
#include "peregrine/provision/ixf_import.hpp"

namespace peregrine::provision {

struct Member {
  std::set<std::string> irr_objects;    // of all its sessions
  std::vector<MemberAddress> sessions;  // by address, without those that the options skip
};

struct Exchange {
  net::Asn asn = 0;
  net::Address router_id;
  std::set<net::Prefix> peering_lan;
  std::map<net::Asn, Member> members;
};

// Throws InvalidValue, which names the option that would settle it.
Exchange select_exchange(const MemberList& list, const IxfOptions& options, Notes& notes);

}  // namespace peregrine::provision
