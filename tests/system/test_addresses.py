"""The host's interfaces and addresses, as they change under sessions."""
import socket
import struct

import pytest
from harness.lab import v4, v6
from harness.names import P, P6, Q
from harness.waiting import wait_for, wait_until_equal

OPEN = {"import": "accept", "export": "accept", "families": ["ipv4-unicast", "ipv6-unicast"],
        "connect-retry-time": "200ms"}


def next_hop_at(daemon, prefix):
    return [route["next_hop"] for route in daemon.routes(prefix)]


def wait_for_next_hops(peer, prefix, expected):
    peer.wait(lambda: prefix in peer.routes and peer.routes[prefix].next_hops[:len(expected)] == expected)


@pytest.mark.parametrize("session, prefix, expected", [("2001:db8:ffff::", P, "10.255.0.1"),
                                                       ("10.255.0.", P6, "2001:db8:ffff::1")])
def test_a_loopback_session_has_the_loopbacks_global_address_as_next_hop(lab, start, session, prefix, expected):
    for ours, theirs in ((1, 2), (2, 1)):
        lab.host(ours).ip(f"addr add 10.255.0.{ours}/32 dev lo", f"addr add 2001:db8:ffff::{ours}/128 dev lo",
                          f"route add 10.255.0.{theirs} via {v4(theirs)}",
                          f"route add 2001:db8:ffff::{theirs} via {v6(theirs)}")
    start({"address": session + "2", "asn": 64496, "local-address": session + "1", **OPEN}, originate=[prefix])
    other = start({"address": session + "1", "asn": 64496, "local-address": session + "2", **OPEN}, number=2)
    wait_until_equal(lambda: next_hop_at(other, prefix), [expected])


def test_routes_are_sent_again_when_our_addresses_are_replaced(start, a):
    daemon = start(a, originate=[P, P6])
    wait_for_next_hops(a.establish(), P6, [v6(1)])
    daemon.host.ip("addr add 2001:db8::99/64 dev lan nodad", f"addr del {v6(1)}/64 dev lan")
    wait_for_next_hops(a, P6, ["2001:db8::99"])
    daemon.host.ip("addr flush dev lan scope link", "addr add fe80::99/64 dev lan nodad")
    wait_for_next_hops(a, P6, ["2001:db8::99", "fe80::99"])
    assert a.announced.count(P) == 1 and daemon.neighbor(a.address)["sessions_established"] == 1


@pytest.mark.parametrize("over_ipv6, prefix, address", [(False, P6, v6(1) + "/64"), (True, P, v4(1) + "/24")])
def test_the_other_familys_routes_go_out_while_the_link_has_an_address(lab, start, a, over_ipv6, prefix, address):
    a.address = v6(2) if over_ipv6 else v4(2)
    lab.host(1).ip(f"addr del {address} dev lan")
    daemon = start(a, originate=[P, P6])
    a.establish().wait(lambda: len(a.end_of_rib) == 2)
    assert prefix not in a.routes
    daemon.host.ip(f"addr add {address} dev lan")
    a.route(prefix)
    daemon.host.ip(f"addr del {address} dev lan")
    a.wait_for_withdrawal(prefix)


@pytest.mark.parametrize("newer",
                         ["2001:db8::f/64 nodad", "2001:db8::/128 nodad", "2001:db8::/64 nodad preferred_lft 0",
                          v6(2) + "/64"], ids=["virtual", "host", "deprecated", "duplicate"])
def test_a_newer_or_unusable_address_is_not_chosen(lab, start, a, newer):
    host = lab.host(1)
    host.sysctl("ipv6/conf/lan/accept_dad", 1)
    host.ip(f"addr add dev lan {newer}")
    wait_for(lambda: "nodad" in newer or "dadfailed" in host.run("ip", "addr").stdout)
    start(a, originate=[P6])
    assert a.establish().route(P6).next_hops[0] == v6(1)
    if "nodad" not in newer:
        host.ip(f"addr del {v6(1)}/64 dev lan")
        a.wait_for_withdrawal(P6)


@pytest.mark.parametrize("prefix, hop, added",
                         [(P, v4(77), v4(77) + "/32 dev lo"), (P6, v6(77), v6(77) + "/64 dev lan")])
@pytest.mark.parametrize("resolves", [True, False])
def test_a_route_is_rejected_while_its_next_hop_is_our_own_address(start, a, b, prefix, hop, added, resolves):
    daemon = start(a, b, kernel={"install": True, "resolve-next-hops": resolves})
    a.establish().announce(prefix, hops=[hop])
    b.establish().route(prefix)
    daemon.host.ip(f"addr add {added}")
    b.wait_for_withdrawal(prefix)
    assert daemon.routes("--rejected")[0]["rejected"] == "the next hop is our own address"
    wait_until_equal(daemon.host.routes, {})
    daemon.host.ip(f"addr del {added}")
    b.route(prefix)
    wait_until_equal(daemon.host.routes, {prefix: [hop]})


def test_a_link_that_borrows_the_loopbacks_address_gets_an_ipv6_next_hop(lab, start):
    lab.wire("p2p", lab.host(1), lab.host(2))
    lab.host(1).ip("addr add 10.255.0.1/32 dev lo", "addr add 10.255.0.1/32 dev p2p")
    entry = {"interface": "p2p", "asn": "external", **OPEN}
    daemon, other = start(entry, originate=[P]), start(entry, number=2, asn=2)
    assert wait_for(lambda: next_hop_at(other, P))[0].startswith("fe80:")
    daemon.host.ip("addr add 10.0.9.1/31 dev p2p")
    other.host.ip("addr add 10.0.9.0/31 dev p2p")
    wait_until_equal(lambda: next_hop_at(other, P), ["10.0.9.1"])


@pytest.mark.parametrize("asn", [64496, 2], ids=["internal", "external"])
def test_a_link_local_session_comes_back_at_once_with_its_interface(lab, start, asn):
    def make_tunnel():
        lab.wire("tun0", lab.host(1), lab.host(2))
        for number in (1, 2):
            lab.host(number).ip("addr flush dev tun0", f"addr add fe80::{number}/64 dev tun0")

    make_tunnel()
    patient = OPEN | {"connect-retry-time": "10m", "hold-time": "10m"}
    other = start({"address": "fe80::1%tun0", "asn": 64496, **patient}, number=2, asn=asn, originate=[P6])
    daemon = start({"address": "fe80::2%tun0", "asn": asn, **patient}, kernel={"install": True})
    wait_until_equal(daemon.host.routes, {P6: ["fe80::2"]})
    daemon.host.ip("link del tun0")
    make_tunnel()
    for each in (daemon, other):
        wait_for(lambda: each.ask("neighbors")["neighbors"][0]["sessions_established"] >= 2)
    wait_until_equal(daemon.host.routes, {P6: ["fe80::2"]})


@pytest.mark.parametrize("state", ["connect", "opensent"])
@pytest.mark.parametrize("old, new, theirs", [("10.0.9.1/24", "10.0.9.3/24", "10.0.9.2/24"),
                                              ("fe80::1/64", "fe80::3/64", "fe80::2/64")], ids=["ipv4", "link-local"])
def test_an_attempt_to_connect_is_made_again_when_its_address_is_replaced(lab, start, state, old, new, theirs):
    lab.wire("p2p", lab.host(1), lab.host(2))
    lab.host(1).sysctl("ipv4/conf/p2p/promote_secondaries", 1)
    lab.host(1).ip("addr flush dev p2p", f"addr add {old} dev p2p")
    lab.host(2).ip("addr flush dev p2p", f"addr add {theirs} dev p2p")
    old_address, new_address, address = (each.split("/")[0] for each in (old, new, theirs))
    if state == "connect":
        lab.host(2).drop_input(f"{'ip6' if ':' in old else 'ip'} saddr {old_address} tcp dport 179")
    with lab.host(2).entered():
        listener = socket.create_server(("", 179), family=socket.AF_INET6, dualstack_ipv6=True)
    with listener:
        daemon = start({"address": address + ("%p2p" if ":" in old else ""), "asn": 2, "connect-retry-time": "10m"})
        wait_until_equal(lambda: daemon.ask("neighbors")["neighbors"][0]["state"], state)
        daemon.host.ip(f"addr add {new} dev p2p", f"addr del {old} dev p2p")
        listener.settimeout(30)
        calls = [listener.accept() for _ in range(1 if state == "connect" else 2)]
        for connection, _ in calls:
            connection.close()
    assert calls[-1][1][0].removeprefix("::ffff:") == new_address


@pytest.mark.parametrize("keys", [{"interface": "to-the-spine-in-rack-seven"}, {"address": "fe80::2%uplink"},
                                  {"range": "fe80::/64", "interface": "uplink"}], ids=["unnumbered", "address",
                                                                                       "range"])
def test_an_interface_can_be_given_by_its_altname(lab, start, keys):
    lab.wire("p2p", lab.host(1), lab.host(2))
    for number in (1, 2):
        lab.host(number).ip("addr flush dev p2p", f"addr add fe80::{number}/64 dev p2p")
    daemon = start({"asn": 2, **keys, **OPEN} | ({} if "range" in keys else {"passive": True}))
    daemon.host.ip("link property add dev p2p altname uplink altname to-the-spine-in-rack-seven")
    start({"address": "fe80::1%p2p", "asn": 64496, **OPEN}, number=2, asn=2, originate=[Q])
    wait_until_equal(daemon.prefixes, [Q])


def test_an_internal_session_ends_when_its_address_is_replaced(start, i1):
    daemon = start(i1)
    i1.establish()
    daemon.host.ip(f"addr del {v4(1)}/24 dev lan", f"addr add {v4(99)}/24 dev lan")
    wait_for(lambda: "was removed" in (daemon.neighbor(i1.address)["last_error"] or ""))


def test_hosts_keep_the_default_route_that_radvd_has_given_them(lab, start):
    router, host = lab.host(1), lab.host(3)
    router.sysctl("ipv6/conf/all/forwarding", 1)
    config = lab.write("radvd.conf", "interface lan { AdvSendAdvert on; MaxRtrAdvInterval 1800; };")
    radvd = router.spawn("radvd", "-n", "-m", "stderr", "-C", config, "-p", router.folder / "radvd.pid")
    wait_for(lambda: "default" in host.routes("proto ra"))
    monitor = host.spawn("ip", "monitor", "route")
    with lab.hub.entered():
        listener = lab.cleanup.enter_context(socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6))
        group = socket.inet_pton(socket.AF_INET6, "ff02::2") + struct.pack("I", socket.if_nametoindex("lan"))
    listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group)
    listener.settimeout(30)

    daemon = start({"interface": "lan", "asn": "external", **OPEN})
    # Ours have no options. In time they repeat radvd's lifetime, for the routers that may have a default route too.
    wait_for(lambda: len(packet := listener.recv(1500)) == 16 and packet[0] == 134 and packet[6:8] != bytes(2), 60, 0)
    assert "default" in host.routes("proto ra") and "Deleted default" not in monitor.log.read_text()
    assert daemon.neighbor("lan")["address"] is None and radvd.poll() is None
