#include "bgmp_keys.hpp"

#include <fmt/format.h>

#include "session_values.hpp"

namespace peregrine::config {

namespace {

using namespace std::chrono_literals;

net::Endpoint parse_bgmp_endpoint(std::string_view text) {
  return net::Endpoint::parse(text, BgmpPeer::default_port);
}

Type<std::vector<BgmpPeer>> bgmp_peers() {
  const Keys<BgmpPeer> keys{
      key("address", &BgmpPeer::address, host_address(), "the peer's IP address"),
      key("asn", &BgmpPeer::asn, asn(), "the peer's AS number"),
      key("passive", &BgmpPeer::passive, boolean(), "only accept connections, and make none"),
      key("port", &BgmpPeer::port, tcp_port(), "the TCP port to connect to"),
      key("local-address", &BgmpPeer::local_address, host_address(), "the address to connect from"),
      key("password", &BgmpPeer::password, password(), "the TCP MD5 password"),
      key("password-file", &BgmpPeer::password, password_file(), "a file with that password"),
      key("hold-time", &BgmpPeer::hold_time, hold_time(), "the hold time that we propose"),
      key("connect-retry-time", &BgmpPeer::connect_retry_time, duration(100ms, 1h),
          "the time between attempts to connect"),
      key("idle-hold-time", &BgmpPeer::idle_hold_time, duration(100ms, 1h),
          "how long it is first held idle after an error"),
  };
  return list_of_distinct(mapping_of(keys, {"address", "asn"}), &BgmpPeer::address);
}

Type<BgmpJoin> bgmp_join() {
  const Keys<BgmpJoin> keys{
      key("group", &BgmpJoin::group, scalar(net::Address::parse), "the group's address"),
      key("source", &BgmpJoin::source, host_address(), "only the packets of this sender"),
      key("interface", &BgmpJoin::interface, interface_name(), "the link to send them onto"),
  };
  return short_or_long(scalar([](std::string_view text) { return BgmpJoin{net::Address::parse(text)}; }),
                       mapping_of(keys, {"group"}));
}

void read_bgmp_joins(Context& context, const Node& node, Bgmp& bgmp) {
  for (const Node* item : items_of(node)) {
    context.attempt(*item, {}, [&] {
      const size_t errors_before = context.problems.error_count();
      const BgmpJoin join = bgmp_join().read(context, *item);
      if (context.problems.error_count() == errors_before) {
        join.check(bgmp.interfaces);
        bgmp.joins.insert(join);
      }
    });
  }
}

}  // namespace

void check_bgmp_with_the_rest(Context& context, const Node& node, const Config& config) {
  const Bgmp bgmp = config.bgmp.value_or(Bgmp());
  for (const BgmpPeer& peer : bgmp.peers) {
    const auto brings_its_routes = [&](const Neighbor& neighbor) {
      return (neighbor.asn == peer.asn || neighbor.asn == any_external_as) &&
             !(neighbor.families & net::FamilySet(net::bgmp_families)).empty();
    };
    if (std::ranges::none_of(config.neighbors, brings_its_routes) &&
        std::ranges::none_of(config.ranges, brings_its_routes)) {
      context.problems.warn(node.location,
                            fmt::format("no tree can grow to {}: no neighbor in AS {} has a multicast family",
                                        peer.address.to_string(), peer.asn));
    }
    if (peer.passive && bgmp.endpoints().empty()) {
      context.problems.warn(node.location, peer.address.to_string() + " is passive, but 'listen' is empty");
    }
  }
  for (const net::Endpoint& ours : bgmp.endpoints()) {
    for (const net::Endpoint& of_bgp : config.router.endpoints()) {
      if (ours.overlaps(of_bgp)) {
        throw net::InvalidValue(fmt::format("BGP already listens on {}", of_bgp.to_string()));
      }
    }
  }
}

Type<std::optional<Bgmp>> bgmp_section() {
  const Keys<Bgmp> keys{
      key("listen", &Bgmp::listen, list_of(scalar(parse_bgmp_endpoint)), "the addresses and ports to listen on"),
      key("peers", &Bgmp::peers, bgmp_peers(), "the BGMP peers"),
      key("interfaces", &Bgmp::interfaces, list_of(interface_name()),
          "the links with hosts, which join by IGMPv3 and MLDv2"),
      {"joins", "groups to join whether or not a host does", read_bgmp_joins, schema::list(bgmp_join().schema)},
      key("query-interval", &Bgmp::query_interval, duration(1s, 8h), "how often the hosts are asked"),
  };
  return converted(mapping_of(keys), [](const Bgmp& bgmp) { return std::optional(bgmp); });
}

}  // namespace peregrine::config
