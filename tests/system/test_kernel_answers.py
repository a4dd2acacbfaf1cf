"""The kernel has the last word: what it refuses, what other programs write, and what is left as it is."""
import contextlib
import json
import signal
from pathlib import Path

import pytest
from harness import bgp
from harness.freezer import frozen, thread_named
from harness.lab import v4, v6
from harness.names import P, P6, Q, Q6
from harness.peer import bulk_table, many_prefixes
from harness.peregrine import children_of
from harness.waiting import wait_for, wait_until_equal

BROADCAST = v4(255)
FAMILIES = pytest.mark.parametrize("prefix, on_link", [(P, v4), (P6, v6)], ids=["ipv4", "ipv6"])


@pytest.fixture(params=[True, False], ids=["objects", "plain"])
def kernel(request):
    return {"install": True, "nexthop-objects": request.param}


def explained(daemon, prefix):
    return daemon.ask("explain", prefix)["kernel"]


def metric(daemon, name):
    return next(line.split()[1] for line in daemon.get("/metrics")[1].splitlines() if line.startswith(name + " "))


@pytest.mark.parametrize("bad", [0, 1, 2])
def test_a_bad_gateway_among_equal_paths_costs_only_itself(start, a, b, c, kernel, bad):
    peers = [a, b, c]
    daemon = start(*peers, kernel=kernel | {"ecmp": 3})
    for peer in peers:
        peer.establish().announce(P, hops=[BROADCAST] if peer is peers[bad] else None)
    wait_for(lambda: "invalid gateway" in explained(daemon, P))
    wait_until_equal(daemon.host.routes, {P: [peer.address for peer in peers if peer is not peers[bad]]})
    peers[bad].announce(P)
    wait_until_equal(daemon.host.routes, {P: [peer.address for peer in peers]})
    wait_until_equal(lambda: (explained(daemon, P), daemon.ask("kernel")["refused"]), ("installed", 0))


def test_the_next_path_stands_in_for_a_refused_one_until_the_cause_has_gone(start, a, b, c, kernel):
    daemon = start(a, b, c, kernel=kernel, http={})
    a.establish().announce(P, hops=[BROADCAST])
    wait_for(lambda: f"not installed: the kernel refused gateway {BROADCAST}: nexthop has invalid"
             in explained(daemon, P))
    assert daemon.host.routes() == {} and metric(daemon, "peregrine_kernel_refused_routes") == "1"
    c.establish().announce(P, path=[c.asn, 1, 2])
    wait_until_equal(daemon.host.routes, {P: [c.address]})
    b.establish().announce(P, path=[b.asn, 1])
    wait_until_equal(daemon.host.routes, {P: [b.address]})
    wait_for(lambda: f"is via {b.address}" in explained(daemon, P))
    assert "installed" not in daemon.routes(P)[0] and "invalid gateway" in daemon.log()

    refusals = daemon.ask("kernel")["refusals"]
    wait_for(lambda: daemon.host.routes() != {P: [b.address]} or daemon.ask("kernel")["refusals"] > refusals)
    assert daemon.host.routes() == {P: [b.address]}, "a retry has disturbed it"
    daemon.host.ip(f"addr add {v4(1)}/22 dev lan", f"addr del {v4(1)}/24 dev lan")
    wait_until_equal(daemon.host.routes, {P: [BROADCAST]})
    wait_until_equal(lambda: metric(daemon, "peregrine_kernel_refused_routes"), "0")


@pytest.mark.parametrize("prefix, source", [(P, "10.255.0.1"), (P6, "2001:db8:ffff::1")])
def test_a_refused_route_does_not_count_as_installed(start, a, kernel, prefix, source):
    daemon = start(a, kernel=kernel | {"preferred-source": source}, http={})
    a.establish().announce(prefix)
    wait_for(lambda: explained(daemon, prefix).startswith("not installed: the kernel refused it: invalid"))
    state = daemon.ask("kernel")
    assert (state["installed"], state["refused"], metric(daemon, "peregrine_kernel_routes")) == (0, 1, "0")
    daemon.host.ip(f"addr add {source} dev lo")
    wait_until_equal(lambda: explained(daemon, prefix), "installed")
    daemon.host.ip(f"addr del {source} dev lo")
    wait_until_equal(lambda: daemon.ask("kernel")["advice"],
                     [f"kernel.preferred-source {source} is not an address of this host"])
    if prefix == P:  # an IPv6 route outlasts its source
        wait_for(lambda: "refused" in explained(daemon, prefix))
    a.withdraw(prefix)
    wait_until_equal(lambda: (daemon.host.routes(), daemon.ask("kernel")["refused"]), ({}, 0))


def test_a_route_does_not_count_until_the_kernel_has_answered(start, a, kernel):
    daemon = start(a, kernel=kernel)
    a.establish()
    daemon.settle_kernel()
    with frozen(thread_named(daemon, "peregrine-fib")):
        a.announce(P)
        wait_for(lambda: daemon.ask("kernel")["requests"])
        assert (daemon.ask("kernel")["installed"], daemon.ask("explain", P)["installed"]) == (0, False)
    wait_until_equal(lambda: explained(daemon, P), "installed")


@pytest.mark.parametrize("prefix, hop", [(P, "10.9.0.2"), (P6, "2001:db8:9::2")])
def test_a_next_hop_with_a_global_route_onto_a_link_is_installed(start, i1, kernel, prefix, hop):
    daemon = start(i1, kernel=kernel)
    daemon.host.ip(f"route add {hop} dev lan scope global proto ospf metric 20")
    i1.establish().announce(prefix, hops=[hop])
    wait_until_equal(daemon.host.routes, {prefix: [hop]})


@FAMILIES
def test_our_own_default_route_in_a_table_with_a_rule_blocks_nothing(start, a, b, kernel, prefix, on_link):
    daemon = start(a, b, kernel=kernel | {"table": 100})
    daemon.host.ip(f"rule add from {'::/0' if ':' in prefix else 'all'} lookup 100")
    daemon.host.run("ip", "-6", "rule", "add", "lookup", "100")
    daemon.host.ip("rule add ipproto tcp lookup main")
    a.establish().announce("::/0" if ":" in prefix else "0.0.0.0/0")
    wait_for(lambda: daemon.host.routes("table 100"))
    b.establish().announce(prefix)
    wait_until_equal(lambda: daemon.host.routes("table 100").get(prefix), [on_link(3)])


@pytest.mark.parametrize("prefix, covering, hop", [(P, "192.0.2.8/31", v4(9)), (P6, "2001:db8::8/127", v6(9))])
def test_one_neighbor_cannot_block_anothers_next_hop(start, a, b, kernel, prefix, covering, hop):
    daemon = start(a, b, kernel=kernel)
    a.establish().announce(covering)
    wait_for(daemon.host.routes)
    b.establish().announce(prefix, hops=[hop])
    wait_until_equal(lambda: daemon.host.routes().get(prefix), [hop])


@pytest.mark.parametrize("prefix, covering, hop", [(P, "10.0.7.2/31", "10.0.7.2"),
                                                   (P6, "2001:db8:7::2/127", "2001:db8:7::2")])
def test_nor_can_it_block_a_next_hop_on_another_link(lab, start, a, i1, kernel, prefix, covering, hop):
    daemon = start(a, i1, kernel=kernel)
    lab.wire("side", daemon.host, lab.hub, 7)
    a.establish().announce(covering)
    wait_for(daemon.host.routes)
    i1.establish().announce(prefix, hops=[hop])
    wait_until_equal(lambda: daemon.host.routes().get(prefix), [hop])


def test_a_reload_that_the_kernel_refuses_leaves_the_routes_and_is_retried_at_a_pace(start, a, kernel):
    daemon = start(a, kernel=kernel)
    a.establish().announce(P)
    wait_for(daemon.host.routes)
    scans = daemon.settle_kernel()["scans"]
    daemon.reload(a, kernel=kernel | {"preferred-source": "10.255.0.1"})
    state = wait_for(lambda: (state := daemon.ask("kernel"))["scans"] >= scans + 2 and state)
    assert state["refusals"] <= 4 * (state["scans"] - scans) and daemon.host.routes() == {P: [v4(2)]}


def test_a_route_counts_again_once_a_change_to_its_object_is_undone(start, a):
    daemon = start(a, kernel={"install": True})
    a.establish().announce(P)
    wait_for(daemon.host.routes)
    [member] = [each["id"] for each in json.loads(daemon.host.run("ip", "-j", "nexthop").stdout) if "gateway" in each]
    daemon.host.ip(f"nexthop replace id {member} via {v4(9)} dev lan proto bgp")
    wait_until_equal(daemon.host.routes, {P: [v4(2)]})
    wait_until_equal(lambda: (explained(daemon, P), daemon.ask("kernel")["refused"]), ("installed", 0))


@pytest.mark.parametrize("prefix, own", [(P, "203.0.113.1/24"), (P6, "2001:db8:100::1/48")])
def test_an_address_without_a_prefix_route_is_not_connected(start, a, kernel, prefix, own):
    daemon = start(a, kernel=kernel)
    daemon.host.ip(f"addr add {own} dev lan noprefixroute")
    a.establish().announce(prefix)
    wait_for(daemon.host.routes)
    daemon.host.ip(f"addr del {own} dev lan", f"addr add {own} dev lan")
    wait_until_equal(daemon.host.routes, {})


@FAMILIES
def test_a_static_route_with_a_higher_metric_is_a_backup(start, a, b, kernel, prefix, on_link):
    daemon = start(a, b, kernel=kernel | {"redistribute": {"static": "accept"}})
    daemon.host.ip(f"route add {prefix} via {on_link(9)} metric 250")
    assert b.establish().route(prefix).path == [64496]
    a.establish().announce(prefix)
    b.wait(lambda: b.routes[prefix].path == [64496, a.asn])
    wait_until_equal(daemon.host.routes, {prefix: [on_link(2)]})
    assert "lost on backup" in daemon.run("explain", prefix).stdout
    daemon.host.ip(f"route add {prefix} via {on_link(9)} metric 5")
    b.wait(lambda: b.routes[prefix].path == [64496])
    wait_until_equal(daemon.host.routes, {})
    daemon.host.ip(f"route del {prefix} via {on_link(9)} metric 5")
    wait_for(daemon.host.routes)


def test_an_ipv6_static_route_without_a_metric_is_no_backup(start, a):
    daemon = start(a, kernel={"install": True, "redistribute": {"static": "accept"}})
    daemon.host.ip(f"route add blackhole {P6}")
    a.establish().announce(P6)
    wait_until_equal(lambda: [route["source"] for route in daemon.routes("--all")], ["static", "ebgp"])


@pytest.mark.parametrize("prefix, hop", [("203.0.113.7/32", "10.66.66.66"), ("203.0.113.7/32", v4(1)),
                                         ("2001:db8:100::7/128", "2001:db8:66::66"), ("2001:db8:100::7/128", v6(1))])
def test_a_policy_blackholes_with_any_next_hop(start, a, kernel, prefix, hop):
    policies = {"holes": [{"match": {"covered-by": [P, P6]}, "action": "blackhole"}, {"action": "accept"}]}
    daemon = start(a.config(import_="holes", multihop=5), kernel=kernel, policies=policies)
    a.establish().announce(prefix, extra=bgp.communities(bgp.BLACKHOLE), hops=[hop])
    wait_until_equal(daemon.host.routes, {prefix.split("/")[0]: "blackhole"})
    a.announce(prefix, hops=[hop])
    wait_until_equal(daemon.host.routes, {})


def test_a_next_hop_in_the_discard_prefix_is_discarded_and_one_in_an_aggregate_is_unreachable(start, i1, kernel):
    daemon = start(i1, kernel=kernel)
    daemon.host.ip("route add blackhole 100::/64", "route add blackhole 2001:db8:f00::/40")
    i1.establish().announce(Q6, hops=["2001:db8:f00::1"])
    i1.announce(P6, hops=["100::1"])
    wait_until_equal(daemon.host.routes, {P6: "blackhole"})
    daemon.host.ip("route del blackhole 100::/64")
    wait_until_equal(daemon.host.routes, {})


@pytest.mark.parametrize("prefix, through, hop, on_link", [(P, Q, "198.51.100.1", v4), (P6, Q6, "2001:db8:200::1", v6)])
def test_a_next_hop_through_equal_paths_has_all_their_gateways(start, a, b, i1, kernel, prefix, through, hop, on_link):
    daemon = start(a, b, i1, kernel=kernel | {"ecmp": 2})
    i1.establish().announce(prefix, hops=[hop])
    a.establish().announce(through)
    wait_until_equal(lambda: daemon.host.routes().get(prefix), [on_link(2)])
    b.establish().announce(through)
    wait_until_equal(lambda: daemon.host.routes().get(prefix), [on_link(2), on_link(3)])
    b.withdraw(through)
    wait_until_equal(lambda: daemon.host.routes().get(prefix), [on_link(2)])


@pytest.mark.parametrize("prefix, version", [("10.0.7.0/24", "ipv4"), ("2001:db8:7::/64", "ipv6")])
def test_a_connected_route_without_carrier_that_the_kernel_still_uses_is_named(lab, start, a, prefix, version):
    daemon = start(a, kernel={"install": True, "metric": 300})
    lab.wire("side", daemon.host, lab.hub, 7)
    a.establish().announce(prefix)
    wait_for(lambda: daemon.prefixes() and "connected" in explained(daemon, prefix))
    lab.hub.ip("link set side down")
    advice = f"set net.{version}.conf.all.ignore_routes_with_linkdown to 1"
    wait_for(lambda: advice in daemon.log() and advice in explained(daemon, prefix))
    daemon.host.sysctl(f"{version}/conf/all/ignore_routes_with_linkdown", 1)
    assert explained(daemon, prefix) == "installed"
    wait_for(lambda: "dev lan" in daemon.host.run("ip", "route", "get", prefix.split("/")[0] + "7").stdout)


@pytest.mark.parametrize("unseen", [False, True])
def test_a_gateway_that_another_program_appends_is_left_alone(start, a, b, unseen):
    daemon = start(a, b, kernel={"install": True, "nexthop-objects": False})
    a.establish().announce(P6)
    wait_for(daemon.host.routes)
    if unseen:
        daemon.kill()
    daemon.host.ip(f"route append {P6} via {v6(9)} metric 20 proto static")
    if unseen:
        daemon.start()
        b.establish().announce(P6)
    wait_until_equal(lambda: daemon.host.routes(P6), {P6: [v6(9)]})
    daemon.settle_kernel()
    daemon.stop()
    assert daemon.host.routes(P6) == {P6: [v6(9)]}


def test_a_second_daemon_that_fights_over_our_routes_is_named_and_outwaited(lab, start, a, kernel, programs):
    daemon = start(a, kernel=kernel)
    a.establish().announce(P)
    wait_for(daemon.host.routes)
    config = {"router": {"asn": 9, "id": v4(9), "listen": []}, "kernel": kernel, "control": {"socket": "second.sock"}}
    second = daemon.host.spawn(programs / "peregrined", "--config", lab.write("second.yaml", json.dumps(config)))
    wait_for(lambda: daemon.ask("kernel")["rival"])
    wait_until_equal(lambda: daemon.ask("kernel")["rival"], f"peregrined (process {children_of(second.pid)[0]})")
    assert "keeps changing our routes" in daemon.log()
    second.terminate()
    second.wait(30)
    assert daemon.ask("kernel")["foreign_changes"] < 50
    wait_until_equal(daemon.host.routes, {P: [v4(2)]})


@pytest.mark.parametrize("how", [signal.SIGUSR2, signal.SIGKILL])
def test_a_graceful_restart_with_nothing_changed_writes_nothing(start, a, b, kernel, how):
    daemon = start(a.config(graceful_restart=True), b.config(graceful_restart=True), aggregates=["11.0.0.0/8"],
                   kernel=kernel | {"ecmp": 2, "preferred-source": v4(1)})

    def feed(hop=None):
        a.offer_restart().dial().handshake(until_end_of_rib=False).send(bulk_table(a, 3000))
        b.offer_restart().dial().handshake(until_end_of_rib=False).announce(Q, hops=hop and [hop])
        for peer in (a, b):
            peer.announce(P)
            peer.announce(P6)
            peer.send_end_of_rib()
        a.wait(lambda: a.end_of_rib)
        wait_for(lambda: daemon.ask("status")["paths"] == 3006 and daemon.settle_kernel()["installed"] == 3004)

    feed()
    before = daemon.host.run("ip", "nexthop").stdout, daemon.host.routes()
    daemon.kill(how)
    daemon.start()
    feed()
    assert daemon.ask("kernel")["requests"] == 0
    assert (daemon.host.run("ip", "nexthop").stdout, daemon.host.routes()) == before
    daemon.kill(how)
    daemon.start()
    feed(v4(9))
    assert daemon.host.routes() == before[1] | {Q: [v4(9)]} and daemon.ask("kernel")["requests"] <= 4
    daemon.stop()
    assert daemon.host.run("ip", "nexthop").stdout == ""


def test_a_change_of_protocol_moves_our_routes_and_leaves_no_old_one(start, a, kernel):
    daemon = start(a, kernel=kernel)
    a.establish().announce(P)
    wait_for(daemon.host.routes)
    daemon.reload(a, kernel=kernel | {"protocol": 179})
    wait_until_equal(lambda: (daemon.host.routes(), daemon.host.routes("proto 179")), ({}, {P: [v4(2)]}))
    daemon.kill(signal.SIGUSR2)
    daemon.write_config([a], kernel=kernel)
    daemon.start()
    wait_until_equal(lambda: (daemon.host.routes("proto 179"), daemon.host.run("ip", "nexthop").stdout), ({}, ""))


def test_a_link_that_no_route_uses_costs_no_scan(lab, start, a, kernel):
    daemon = start(a, kernel=kernel)
    lab.wire("side", daemon.host, lab.hub)
    a.establish().announce(P)
    wait_for(daemon.host.routes)
    scans = daemon.settle_kernel()["scans"]
    lab.hub.ip("link set side down")
    daemon.host.ip("link del side")
    assert daemon.settle_kernel()["scans"] == scans


def test_a_leftover_that_is_announced_before_its_removal_is_replaced(start, a, kernel):
    prefixes = many_prefixes(10000)  # more than two rounds of four writes of 1024
    daemon = start(a.config(graceful_restart=True), kernel=kernel)
    a.offer_restart().dial().handshake(until_end_of_rib=False).send(bulk_table(a, len(prefixes)))
    a.send_end_of_rib()
    wait_until_equal(lambda: daemon.settle_kernel()["installed"], len(prefixes))
    daemon.kill()
    daemon.start()
    a.offer_restart().dial().handshake(until_end_of_rib=False)
    daemon.wait_for_state(a.address)
    writer = thread_named(daemon, "peregrine-fib")
    with contextlib.ExitStack() as held:
        def take_turns():
            """The two threads never run together, so the removals cannot run away."""
            with frozen(daemon.pid):
                held.close()
                wait_for(lambda: "S (sleeping)" in Path(f"/proc/{writer}/status").read_text())
                held.enter_context(frozen(writer))
            return daemon.ask("kernel")["requests"]

        held.enter_context(frozen(writer))
        a.send_end_of_rib()
        wait_for(take_turns)
        assert prefixes[-1] in daemon.host.routes()
        a.announce(prefixes[-1])
        wait_for(lambda: daemon.ask("status")["paths"])
    wait_until_equal(daemon.host.routes, {prefixes[-1]: [v4(2)]})
    assert daemon.settle_kernel()["refusals"] == 0, daemon.log()
