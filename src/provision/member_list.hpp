// Reads an IX-F member list, of versions 0.6 to 1.0 (github.com/euro-ix/json-schemas). One member's mistake costs only
// the entry that has it.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include <boost/json/value.hpp>

#include "peregrine/net/address.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::provision {

// What could not be used, a line each and safe to print.
using Notes = std::vector<std::string>;

struct LanId {
  std::string ixp;   // empty if the list does not say
  std::string vlan;  // the same

  auto operator<=>(const LanId&) const = default;
};

struct Lan {
  std::string name;
  std::vector<net::Prefix> prefixes;
};

// One address of a member on a peering LAN.
struct MemberAddress {
  LanId lan;
  net::Asn asn = 0;
  std::string member_name;
  net::Address address;
  bool is_route_server = false;
  std::string why_no_session;
  std::optional<uint32_t> max_prefix;
  std::vector<std::string> irr_objects;
  Notes notes;  // which matter only if it gets a session

  std::string title() const;
};

struct MemberList {
  std::map<std::string, std::string> ixp_names;  // by ID
  std::map<LanId, Lan> lans;
  std::vector<MemberAddress> addresses;
};

// Throws InvalidValue if it is no member list at all.
MemberList read_member_list(const boost::json::value& document, Notes& notes);

}  // namespace peregrine::provision
