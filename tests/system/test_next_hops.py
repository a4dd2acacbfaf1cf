"""Resolving next hops, and redistribution. Neither needs `install`."""
import pytest
from harness import bgp
from harness.freezer import stopped
from harness.lab import v4
from harness.names import P, P6, Q, Q6, R
from harness.waiting import wait_for, wait_until_equal


def best_sender(daemon, prefix):
    return [route["neighbor"] for route in daemon.routes(prefix)]


@pytest.mark.parametrize("prefix, hop, covering, gateway", [
    (P, "10.1.0.1", "10.1.0.0/16", v4(9)), (P6, "2001:db8:9::1", "2001:db8:9::/48", "2001:db8::9")])
def test_a_route_counts_only_while_its_next_hop_is_reachable(start, i1, b, prefix, hop, covering, gateway):
    daemon = start(i1, b)
    i1.establish().announce(prefix, hops=[hop])
    b.establish().catch_up_with(i1)
    assert "unreachable" in daemon.routes("--rejected")[0]["rejected"] and not b.routes
    daemon.host.ip(f"route add {covering} via {gateway} metric 7")
    b.route(prefix)
    assert {"address": hop, "state": "routed", "cost": 7, "gateways": [{"address": gateway, "interface": "lan"}]} \
        in daemon.ask("next-hops")["next_hops"]
    assert f"{gateway} on lan" in daemon.run("next-hops").stdout
    daemon.host.ip(f"route del {covering}")
    b.wait_for_withdrawal(prefix)
    wait_for(lambda: f"next hop {hop} has become unreachable" in daemon.log())
    assert daemon.host.routes() == {}


def test_a_gateway_that_the_kernel_has_marked_dead_is_left_out_until_it_is_revived(start, i1):
    daemon = start(i1, kernel={"install": True})
    for command in ("link add spare type veth peer name far", "link set far up", "link set spare up",
                    "addr add 10.2.0.1/24 dev spare", f"route add 10.1.0.1 nexthop via {v4(9)} nexthop via 10.2.0.9"):
        daemon.host.ip(command)
    i1.establish().announce(P, hops=["10.1.0.1"])
    wait_until_equal(daemon.host.routes, {P: ["10.2.0.9", v4(9)]})
    daemon.host.ip("addr del 10.2.0.1/24 dev spare")
    wait_until_equal(daemon.host.routes, {P: [v4(9)]})
    daemon.host.ip("addr add 10.2.0.1/24 dev spare")
    wait_until_equal(daemon.host.routes, {P: ["10.2.0.9", v4(9)]})


@pytest.mark.parametrize("table", ["main", "100"])
def test_another_programs_churn_neither_keeps_a_route_alive_nor_the_scans_going(start, table):
    daemon = start(kernel={"redistribute": {"static": "accept"}})
    daemon.host.ip(f"route add {P6} nexthop via 2001:db8::a nexthop via 2001:db8::b")
    wait_until_equal(daemon.prefixes, [P6])
    route = f"blackhole {Q6} table {table} proto ospf"
    churn = daemon.host.spawn("sh", "-c", f"while ip route add {route}; do ip route del {route}; done")
    daemon.host.ip(f"route del {P6} via 2001:db8::a")
    daemon.host.ip(f"route del {P6}")
    wait_until_equal(daemon.prefixes, [])
    daemon.settle_kernel()
    assert churn.poll() is None


def test_an_address_with_a_label_belongs_to_its_interface(start, a):
    daemon = start(a)
    daemon.host.ip("addr del 192.0.2.1/24 dev lan")
    daemon.host.ip("addr add 192.0.2.1/24 dev lan label service")
    a.establish().announce(P)
    wait_until_equal(daemon.prefixes, [P])
    daemon.host.ip("link set lan down")
    wait_for(lambda: "interface lan is down" in (daemon.neighbor(a.address)["last_error"] or ""))


def test_resolution_can_be_switched_off_or_use_the_default_route(start, i1, b):
    daemon = start(i1, b)
    daemon.host.ip(f"route add default via {v4(9)}")
    i1.establish().announce(P, hops=["10.1.0.1"])
    b.establish().catch_up_with(i1)
    assert not b.routes
    for kernel in ({"resolve-via-default": True}, {"resolve-next-hops": False}):
        daemon.reload(i1, b, kernel=kernel)
        b.route(P)
        daemon.reload(i1, b)
        b.wait_for_withdrawal(P)


def test_the_lowest_cost_wins_and_a_local_route_beats_it(start, i1, i2):
    daemon = start(i1, i2)
    daemon.host.ip(f"route add 10.1.0.1 via {v4(8)} metric 20", f"route add 10.2.0.1 via {v4(9)} metric 10")
    i1.establish().announce(P, hops=["10.1.0.1"])
    i2.establish().announce(P, hops=["10.2.0.1"])
    wait_until_equal(lambda: (len(daemon.routes("--all")), best_sender(daemon, P)), (2, [i2.address]))
    daemon.host.ip(f"route add 10.1.0.1 via {v4(8)} metric 5")
    wait_until_equal(lambda: best_sender(daemon, P), [i1.address])
    daemon.ask("announce", P)
    assert best_sender(daemon, P) == [None]


def test_a_route_resolves_through_other_routes_but_never_through_itself(start, i1, i2):
    daemon = start(i1, i2, kernel={"install": True})
    i2.establish().announce([P, Q], extra=bgp.local_pref(200), hops=["198.51.100.1"])
    i1.establish().announce(Q)
    wait_until_equal(daemon.host.routes, {P: [i1.address], Q: [i1.address]})
    assert "this very route" in daemon.routes("--rejected")[0]["rejected"]
    assert best_sender(daemon, Q) == [i1.address]
    i1.announce(Q, hops=[v4(9)])
    wait_until_equal(daemon.host.routes, {P: [v4(9)], Q: [v4(9)]})
    i1.withdraw(Q)
    wait_until_equal(daemon.host.routes, {})


def test_routes_through_somebody_elses_nexthop_objects_resolve_and_are_followed(start, i1):
    daemon = start(i1, kernel={"install": True})
    daemon.host.sysctl("ipv4/nexthop_compat_mode", 0)
    daemon.host.ip(f"nexthop add id 1 via {v4(8)} dev lan", "nexthop add id 2 group 1", "route add 10.1.0.1 nhid 2")
    i1.establish().announce(P, hops=["10.1.0.1"])

    def gateways():
        return [each["address"] for hop in daemon.ask("next-hops")["next_hops"] for each in hop["gateways"]]
    wait_until_equal(gateways, [v4(8)])
    daemon.host.ip(f"nexthop replace id 1 via {v4(9)} dev lan")
    wait_until_equal(gateways, [v4(9)])
    daemon.host.ip("nexthop del id 1")
    wait_until_equal(gateways, [])


def test_an_overrun_leads_to_a_scan_and_no_session_suffers(start, i1, b):
    daemon = start(i1, b, kernel={"netlink-buffer": 4096})
    i1.establish().announce(P6, hops=["2001:db8:9::1"])
    b.establish().catch_up_with(i1)
    with stopped(daemon):
        daemon.host.ip(*(f"route add 2001:db8:f:{n:x}::/64 via 2001:db8::9" for n in range(3000)),
                       "route add 2001:db8:9::/48 via 2001:db8::9")
    b.route(P6)
    state = daemon.settle_kernel()
    assert state["overruns"] > 0 and state["host_routes"] > 3000
    assert daemon.neighbor(b.address)["sessions_established"] == 1


def test_each_kind_of_kernel_route_is_redistributed_through_its_policy(start, b):
    policies = {"tag": [{"match": {"prefix": R}, "action": "reject"},
                        {"match": {"source": "static"}, "set": {"med": 5}, "action": "accept"}]}
    kernel = {"install": True, "redistribute": {"connected": "accept", "static": "tag"}}
    daemon = start(b, kernel=kernel, policies=policies)
    daemon.host.ip("addr add 10.255.0.1/32 dev lo", f"route add {P} via {v4(9)}", f"route add blackhole {R}",
                   f"route add {Q} via {v4(9)} proto ospf")
    connected = {"192.0.2.0/24", "2001:db8::/64", "10.255.0.1/32"}
    b.establish().wait(lambda: set(b.routes) == connected | {P})
    assert (b.routes[P].number(bgp.MED), b.routes[P][bgp.ORIGIN], b.routes[P].path) == (5, b"\2", [64496])
    daemon.reload(b, kernel=kernel | {"redistribute": {"connected": "accept", "other": "accept"}})
    b.wait(lambda: set(b.routes) == connected | {Q})
    assert daemon.routes(Q)[0]["source"] == "kernel"
    daemon.host.ip(f"route del {Q}", "addr del 10.255.0.1/32 dev lo")
    b.wait(lambda: set(b.routes) == {"192.0.2.0/24", "2001:db8::/64"})
    assert daemon.host.routes() == {}


@pytest.mark.parametrize("side, command, reason", [
    ("hub", "link set port1 down", "interface lan is down"), ("own", "link set lan down", "lan"),
    ("own", "addr del 192.0.2.1/24 dev lan", "was removed")])
def test_a_direct_external_session_drops_with_its_link(lab, start, a, i1, side, command, reason):
    daemon = start(a, i1)
    a.offer_restart().establish().announce(P)
    i1.establish().route(P)
    (lab.hub if side == "hub" else daemon.host).ip(command)
    wait_for(lambda: reason in (daemon.neighbor(a.address)["last_error"] or ""))
    assert daemon.neighbor(a.address)["stale"] == 0
    assert daemon.neighbor(i1.address)["state"] == "established"


def test_a_preferred_path_that_is_repeated_while_its_link_is_down_wins_again_with_the_link(lab, start, a, b):
    policies = {"high": [{"set": {"local-pref": 200}, "action": "accept"}]}
    daemon = start(a.config(import_="high"), b, policies=policies)
    lab.wire("side", daemon.host, lab.hub, 7)
    preferred = a.announcement(P, [a.asn, 65540], hops=["10.0.7.2"])
    a.establish().send(preferred)
    b.establish().announce(P)
    wait_until_equal(lambda: [route["neighbor"] for route in daemon.routes("--all")], [a.address, b.address])
    daemon.host.ip("link set side down")
    wait_until_equal(lambda: best_sender(daemon, P), [b.address])
    a.send(preferred)
    b.catch_up_with(a)
    assert best_sender(daemon, P) == [b.address]
    daemon.host.ip("link set side up")
    wait_until_equal(lambda: best_sender(daemon, P), [a.address])


@pytest.mark.parametrize("sent, changes, expected", [
    (["2001:db8::2", "fe80::2"], {}, "2001:db8::2"), (["fe80::2"], {}, "2001:db8::1"),
    (["::", "fe80::2"], {}, "2001:db8::1"), (["2001:db8::2", "fe80::2"], {"next-hop": "2001:db8::9"}, "2001:db8::9"),
    (["fe80::2"], {"next-hop": "2001:db8::9"}, "2001:db8::9")])
def test_a_distant_neighbor_gets_no_link_local_next_hop_after_import_has_changed_the_route(lab, start, a, i1, sent,
                                                                                           changes, expected):
    gateway, i1.address = i1.address, "10.9.0.11"
    lab.hub.ip(f"addr add {i1.address}/32 dev lo")
    lab.host(1).ip(f"route add {i1.address} via {gateway}")
    start(a.config(import_="in"), i1, policies={"in": [{"set": {"local-pref": 200} | changes, "action": "accept"}]})
    a.establish().announce(P6, hops=sent)
    assert i1.establish().route(P6).next_hops == [expected]


def test_a_path_that_would_resolve_through_itself_causes_no_write_to_the_kernel(start, i1, i2):
    daemon = start(i1, i2, kernel={"install": True, "nexthop-objects": False})
    monitor = daemon.host.spawn("ip", "monitor", "route")

    def monitor_is_listening():
        daemon.host.ip("route add blackhole 10.6.6.6", "route del blackhole 10.6.6.6")
        return "10.6.6.6" in monitor.log.read_text()

    wait_for(monitor_is_listening)
    i1.establish().announce(Q)
    wait_until_equal(daemon.host.routes, {Q: [i1.address]})
    i2.establish().announce([Q, P], extra=bgp.local_pref(200), hops=["198.51.100.1"])
    wait_until_equal(daemon.host.routes, {P: [i1.address], Q: [i1.address]})
    for marker in (f"11.0.{number}.0/24" for number in range(20)):  # each is another round of writes
        i1.announce(marker)
        wait_for(lambda: marker in monitor.log.read_text())
    assert [monitor.log.read_text().count(prefix) for prefix in (P, Q)] == [1, 1]
