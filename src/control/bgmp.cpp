#include "handlers.hpp"
#include "paging.hpp"
#include "peregrine/bgmp/service.hpp"
#include "peregrine/control/values.hpp"

namespace peregrine::control {

namespace {

std::string name_of_neighbor(const bgmp::PeerOrInterior& neighbor) {
  return neighbor == bgmp::interior ? "interior" : neighbor.to_string();
}

json::array names_of_neighbors(const std::set<bgmp::PeerOrInterior>& neighbors) {
  json::array names;
  for (const bgmp::PeerOrInterior& neighbor : neighbors) {
    names.emplace_back(name_of_neighbor(neighbor));
  }
  return names;
}

json::array member_links(const bgmp::BorderRouter& router, const bgmp::Channel& channel) {
  const bgmp::LocalMembers& local_members = router.local_members();
  std::set<std::string> names;
  if (const auto found = local_members.by_group.find(channel.group.address()); found != local_members.by_group.end()) {
    for (const bgmp::LocalMembers::Filter& filter : found->second) {
      if (channel.source ? !filter.is_exclude && filter.sources.contains(channel.source->address())
                         : filter.is_exclude) {
        names.insert(router.interfaces().name_of(filter.link));
      }
    }
  }
  json::array links(names.begin(), names.end());
  return links;
}

std::string address_or_prefix(const net::Prefix& prefix) {
  return prefix.is_one_host() ? prefix.address().to_string() : prefix.to_string();
}

json::object describe_tree(const bgmp::BorderRouter& router, const bgmp::Channel& channel,
                           const bgmp::Tree::Entry& entry) {
  json::object tree{
      {"source", channel.source ? address_or_prefix(*channel.source) : "*"},
      {"group", address_or_prefix(channel.group)},
      {"next_hop", or_null(entry.next_hop ? name_of_neighbor(entry.next_hop->neighbor) : "")},
      {"joined", entry.has_joined},
      {"targets", names_of_neighbors(entry.joined)},
      {"links", member_links(router, channel)},
      {"wanted_outside", router.hosts().is_wanted_outside(channel)},
  };
  if (channel.source) {
    tree["pruned"] = names_of_neighbors(entry.pruned);
    tree["spt"] = entry.spt_bit;
    tree["poison_reverse"] = entry.poison_reverse_bit;
  }
  return tree;
}

}  // namespace

Reply show_bgmp_peers(Services& services, const Request& /*request*/) {
  json::array peers;
  for (const auto& [address, peer] : services.bgmp.router().peers()) {
    const auto& place = peer.place();
    peers.push_back({
        {"address", address.to_string()},
        {"asn", peer.config().asn},
        {"state", name(peer.state())},
        {"seconds_since_change", net::seconds_since(peer.last_change())},
        {"internal", peer.is_internal()},
        {"interface",
         or_null(place && place->port != bgmp::interior_port ? services.bgmp.router().interfaces().name_of(place->port)
                                                             : "")},
        {"tcp_md5", !peer.config().password.empty()},
        {"last_error", or_null(peer.last_error())},
    });
  }
  return Reply::of({{"peers", std::move(peers)}});
}

Reply show_bgmp_trees(Services& services, const Request& /*request*/) {
  return list_in_pages(
      "trees", [&]() -> const auto& { return services.bgmp.router().tree().entries(); },
      [&](const bgmp::Channel& channel, const bgmp::Tree::Entry& entry) {
        return describe_tree(services.bgmp.router(), channel, entry);
      });
}

Reply show_bgmp_status(Services& services, const Request& /*request*/) {
  const bgmp::BorderRouter& router = services.bgmp.router();
  return Reply::of({
      {"peers", router.peers().size()},
      {"established",
       std::ranges::count_if(router.peers(),
                             [](const auto& entry) { return entry.second.state() == fsm::State::established; })},
      {"tree_entries", router.tree().entries().size()},
      {"packets_forwarded", router.forwarder().forwarded()},
      {"packets_unsent", router.forwarder().unsent()},
  });
}

Reply join_group(Services& services, const Request& request) {
  const config::BgmpJoin static_join = static_join_in(request);
  services.bgmp.join(static_join);
  return Reply::of({{"result", "joined " + static_join.group.to_string()}});
}

Reply leave_group(Services& services, const Request& request) {
  const config::BgmpJoin static_join = static_join_in(request);
  services.bgmp.leave(static_join);
  return Reply::of({{"result", "left " + static_join.group.to_string()}});
}

}  // namespace peregrine::control
