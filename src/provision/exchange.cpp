#include "exchange.hpp"

#include <algorithm>
#include <tuple>

#include <fmt/format.h>

#include "peregrine/config/irr.hpp"

namespace peregrine::provision {
namespace {

using Addresses = std::vector<MemberAddress>;

// An address may name no IXP or no VLAN, and the options must still be able to choose it.
std::string id_or_none(const std::string& id) {
  return id.empty() ? "none" : net::printable(id);
}

bool is_called(std::string_view wanted, const std::string& id, const std::string& name) {
  return wanted == id_or_none(id) || (!name.empty() && net::lower_case(wanted) == net::lower_case(name));
}

std::string describe_lan(const MemberList& list, const LanId& id) {
  const auto with_name = [](const std::string& name) { return name.empty() ? "" : " (" + net::printable(name) + ")"; };
  return fmt::format("--ixp {}{} --vlan {}{}", id_or_none(id.ixp), with_name(list.ixp_names.at(id.ixp)),
                     id_or_none(id.vlan), with_name(list.lans.at(id).name));
}

[[noreturn]] void refuse_lans(std::string message, const MemberList& list, const std::set<LanId>& choices) {
  for (const LanId& id : choices) {
    message += "\n  " + describe_lan(list, id);
  }
  throw net::InvalidValue(message);
}

template <typename Predicate>
std::set<LanId> lans_with(const MemberList& list, const Predicate& holds) {
  std::set<LanId> found;
  for (const MemberAddress& entry : list.addresses) {
    if (holds(entry)) {
      found.insert(entry.lan);
    }
  }
  return found;
}

// Members of different LANs cannot reach each other's next hops, so several are joined only on request.
std::set<LanId> choose_lans(const MemberList& list, const IxfOptions& options) {
  const auto served =
      lans_with(list, [](const MemberAddress& each) { return !each.is_route_server && each.why_no_session.empty(); });
  if (served.empty()) {
    throw net::InvalidValue("no member has an address that peers with the route server");
  }
  std::set<LanId> chosen = served;
  std::erase_if(chosen, [&](const LanId& id) {
    return !options.ixp.empty() && !is_called(options.ixp, id.ixp, list.ixp_names.at(id.ixp));
  });
  std::set<LanId> named;
  for (const std::string& vlan : options.vlans) {
    const auto is_meant = [&](const LanId& id) { return is_called(vlan, id.vlan, list.lans.at(id).name); };
    if (std::ranges::none_of(chosen, is_meant)) {
      refuse_lans(fmt::format("there are no clients with --vlan {}; choose from:", net::printable(vlan)), list, served);
    }
    std::ranges::copy_if(chosen, std::inserter(named, named.end()), is_meant);
  }
  if (chosen.empty()) {
    refuse_lans(fmt::format("there are no clients with --ixp {}; choose from:", net::printable(options.ixp)), list,
                served);
  }
  chosen = named.empty() ? chosen : named;
  if (chosen.size() == 1 || (!named.empty() && named.begin()->ixp == named.rbegin()->ixp)) {
    return chosen;
  }
  auto ours = lans_with(list, [&](const MemberAddress& each) {
    return each.is_route_server && chosen.contains(each.lan) && options.asn.value_or(each.asn) == each.asn &&
           options.router_id.value_or(each.address) == each.address;
  });
  if (ours.size() != 1) {
    refuse_lans("the list has several peering LANs; choose one:", list, chosen);
  }
  return ours;
}

net::Asn find_own_asn(const Addresses& addresses, const IxfOptions& options) {
  std::set<net::Asn> found;
  for (const MemberAddress& entry : addresses) {
    if (entry.is_route_server && entry.address == options.router_id) {
      return entry.asn;
    }
    if (entry.is_route_server) {
      found.insert(entry.asn);
    }
  }
  if (found.empty()) {
    throw net::InvalidValue("the list has no entry for a route server on this LAN; give its AS number with --asn");
  }
  if (found.size() > 1) {
    throw net::InvalidValue(
        fmt::format("the list has route servers in AS {}; choose one with --asn", fmt::join(found, " and ")));
  }
  return *found.begin();
}

// Older lists do not mark the route server, but have its AS.
net::Address find_router_id(const Addresses& addresses, net::Asn asn, Notes& notes) {
  std::set<net::Address> marked;
  std::set<net::Address> others;
  for (const MemberAddress& entry : addresses) {
    if (entry.asn == asn && entry.address.is_v4()) {
      (entry.is_route_server ? marked : others).insert(entry.address);
    }
  }
  const std::set<net::Address>& found = marked.empty() ? others : marked;
  if (found.empty()) {
    throw net::InvalidValue(fmt::format("the list has no IPv4 address in AS {}; give one with --router-id", asn));
  }
  if (found.size() > 1) {
    notes.push_back(fmt::format("AS{} has {} addresses; the router ID is {}, so give --router-id on any other server",
                                asn, found.size(), found.begin()->to_string()));
  }
  return *found.begin();
}

// The entries that could have a session, by address.
std::map<net::Address, Addresses> find_clients(const Addresses& addresses, const Exchange& exchange, Notes& notes) {
  std::set<net::Address> own{exchange.router_id};
  for (const MemberAddress& entry : addresses) {
    if (entry.is_route_server) {
      own.insert(entry.address);
    }
  }
  std::map<net::Address, Addresses> clients;
  for (const MemberAddress& entry : addresses) {
    std::string why = entry.why_no_session;
    if (own.contains(entry.address)) {
      why = "the address is a route server's";
    } else if (entry.asn == exchange.asn) {
      why = "it is in our own AS";
    }
    if (why.empty()) {
      clients[entry.address].push_back(entry);
    } else if (entry.asn != exchange.asn || !own.contains(entry.address)) {
      notes.push_back(fmt::format("{}: no session: {}", entry.title(), why));
    }
  }
  return clients;
}

// A list may give an address once for each of its ports.
void add_client(const Addresses& entries, const IxfOptions& options, Exchange& exchange, Notes& notes) {
  MemberAddress session = entries.front();
  if (session.asn != entries.back().asn) {
    for (const MemberAddress& entry : entries) {
      notes.push_back(entry.title() + ": no session: another AS has the same address");
    }
    return;
  }
  Member& member = exchange.members[session.asn];
  for (const MemberAddress& entry : entries) {
    member.irr_objects.insert(entry.irr_objects.begin(), entry.irr_objects.end());
    session.max_prefix = std::max(session.max_prefix, entry.max_prefix);
    notes.insert(notes.end(), entry.notes.begin(), entry.notes.end());
  }
  if (!options.skipped_asns.contains(session.asn) && !options.skipped_addresses.contains(session.address)) {
    session.max_prefix = session.max_prefix ? session.max_prefix : options.max_prefix;
    member.sessions.push_back(std::move(session));
  }
}

void note_gaps(const Exchange& exchange, Notes& notes) {
  std::set<net::Asn> unlimited;
  for (const auto& [asn, member] : exchange.members) {
    if (std::ranges::any_of(member.sessions, [](const MemberAddress& each) { return !each.max_prefix; })) {
      unlimited.insert(asn);
    }
    if (std::ranges::any_of(member.irr_objects, config::is_route_set)) {
      notes.push_back(fmt::format("AS{}: a route-set gives prefixes, but no further origin ASes", asn));
    }
  }
  if (!unlimited.empty()) {
    notes.push_back(
        fmt::format("no max_prefix, so no limit unless --max-prefix gives one: AS{}", fmt::join(unlimited, ", AS")));
  }
}

}  // namespace

Exchange select_exchange(const MemberList& list, const IxfOptions& options, Notes& notes) {
  const std::set<LanId> lans = choose_lans(list, options);
  for (const LanId& id : lans_with(list, [&](const MemberAddress& each) { return !lans.contains(each.lan); })) {
    notes.push_back("no sessions on another LAN: " + describe_lan(list, id));
  }
  Addresses addresses;
  std::ranges::copy_if(list.addresses, std::back_inserter(addresses),
                       [&](const MemberAddress& each) { return lans.contains(each.lan); });
  std::ranges::sort(addresses, {}, [](const MemberAddress& each) { return std::tie(each.asn, each.member_name); });

  Exchange exchange;
  exchange.asn = options.asn ? *options.asn : find_own_asn(addresses, options);
  exchange.router_id = options.router_id ? *options.router_id : find_router_id(addresses, exchange.asn, notes);
  for (const LanId& id : lans) {
    exchange.peering_lan.insert(list.lans.at(id).prefixes.begin(), list.lans.at(id).prefixes.end());
  }
  for (const auto& [address, entries] : find_clients(addresses, exchange, notes)) {
    add_client(entries, options, exchange, notes);
  }
  if (exchange.members.empty()) {
    throw net::InvalidValue("no member is left that could have a session");
  }
  note_gaps(exchange, notes);
  return exchange;
}

}  // namespace peregrine::provision
