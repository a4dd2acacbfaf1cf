"""Our routes in the kernel, as `ip` sees them."""
import json
import random
import signal

import pytest
from harness import bgp, mrt
from harness.freezer import frozen, stopped, thread_named
from harness.lab import v4, v6
from harness.names import P, P6, Q, Q6, R
from harness.peer import bulk_table, many_prefixes
from harness.waiting import wait_for, wait_until_equal


@pytest.fixture(params=[True, False], ids=["objects", "plain"])
def kernel(request):
    return {"install": True, "nexthop-objects": request.param}


def details(host, *selector):
    return json.loads(host.run("ip", "-j", *selector).stdout or "[]")


def test_best_paths_are_installed_followed_and_removed_at_a_clean_stop(start, a, b, kernel):
    daemon = start(a, b, kernel=kernel)
    b.establish().announce([P, Q], path=[b.asn, 1])
    b.announce(P6)
    wait_until_equal(daemon.host.routes, {P: [v4(3)], Q: [v4(3)], P6: [v6(3)]})
    route = details(daemon.host, "route", "show", P)[0]
    assert (route["metric"], "nhid" in route) == (20, kernel["nexthop-objects"])
    assert daemon.routes(P)[0]["installed"]
    a.establish().announce(P)
    b.withdraw(Q)
    wait_until_equal(daemon.host.routes, {P: [v4(2)], P6: [v6(3)]})
    state = daemon.settle_kernel()
    assert (state["installed"], state["refusals"]) == (2, 0)
    daemon.stop()
    assert (daemon.host.routes(), details(daemon.host, "nexthop")) == ({}, [])


def test_table_metric_source_and_policy_follow_the_configuration(start, a, kernel):
    policies = {"not-q": [{"match": {"prefix": Q}, "action": "reject"}, {"action": "accept"}]}
    daemon = start(a, kernel=kernel)
    daemon.host.ip("addr add 10.255.0.1/32 dev lo")
    a.establish().announce([P, Q])
    wait_until_equal(daemon.host.routes, {P: [v4(2)], Q: [v4(2)]})
    kernel |= {"table": 1000, "metric": 7, "export": "not-q"}
    daemon.reload(a, kernel=kernel, policies=policies)
    wait_until_equal(lambda: (daemon.host.routes(), daemon.host.routes("table 1000")), ({}, {P: [v4(2)]}))
    daemon.reload(a, kernel=kernel | {"preferred-source": "10.255.0.1"}, policies=policies)
    wait_until_equal(lambda: [(route["metric"], route.get("prefsrc")) for route in
                              details(daemon.host, "route", "show", "table", "1000")], [(7, "10.255.0.1")])
    daemon.reload(a)
    wait_until_equal(lambda: (daemon.host.routes("table 1000"), details(daemon.host, "nexthop")), ({}, []))


def test_blackholes_and_aggregates_discard_and_our_own_or_recorded_routes_stay_out(lab, start, a, i1, kernel):
    policies = {"holes": [{"match": {"covered-by": P}, "action": "blackhole"}, {"action": "accept"}]}
    daemon = start(a.config(import_="holes"), i1, kernel=kernel, policies=policies, aggregates=["203.0.112.0/23"],
                   originate=[R])
    attributes = mrt.attributes(65540, hop=v4(9))
    (lab.folder / "table").write_bytes(mrt.table_dump([("198.18.0.2", 65540)], [("11.0.0.0/8", 0, attributes)]))
    daemon.ask("mrt", "load", lab.folder / "table")
    daemon.host.ip("route add blackhole 10.6.6.6")
    a.establish().announce("203.0.113.7/32", extra=bgp.communities(bgp.BLACKHOLE))
    i1.establish().announce(Q, hops=["10.6.6.6"])
    wait_until_equal(daemon.host.routes, dict.fromkeys(["203.0.113.7", "203.0.112.0/23", Q], "blackhole"))
    a.announce("203.0.113.7/32")
    wait_until_equal(lambda: daemon.host.routes()["203.0.113.7"], [v4(2)])


def test_equal_paths_share_a_route(start, a, b, c, kernel):
    daemon = start(a, b, c, kernel=kernel | {"ecmp": 2})
    for peer in (a, b, c):
        peer.establish().announce(P)
        peer.announce(P6, path=[peer.asn, 1] if peer is a else None)
    wait_until_equal(daemon.host.routes, {P: [v4(2), v4(3)], P6: [v6(3), v6(4)]})
    b.close()
    wait_until_equal(daemon.host.routes, {P: [v4(2), v4(4)], P6: [v6(4)]})


def test_a_next_hop_that_moves_is_one_update(start, i1, kernel):
    daemon = start(i1, kernel=kernel)
    daemon.host.ip(f"route add 10.1.0.1 via {v4(8)}")
    prefixes = many_prefixes(500)
    i1.establish().announce(prefixes, hops=["10.1.0.1"])
    wait_until_equal(daemon.host.routes, dict.fromkeys(prefixes, [v4(8)]))
    objects = {route.get("nhid") for route in details(daemon.host, "route", "show", "proto", "bgp")}
    daemon.host.ip(f"route replace 10.1.0.1 nexthop via {v4(7)} nexthop via {v4(9)}")
    wait_until_equal(daemon.host.routes, dict.fromkeys(prefixes, [v4(7), v4(9)]))
    assert {route.get("nhid") for route in details(daemon.host, "route", "show", "proto", "bgp")} == objects
    assert len(objects) == 1


def test_others_routes_are_never_touched_and_a_connected_prefix_is_not_overridden(lab, start, a, kernel):
    host = lab.host(1)
    host.ip(f"route add {P} via {v4(9)} metric 20", f"route add {Q} via {v4(9)} metric 21 proto bgp",
            f"route add {R} via {v4(9)} metric 20 proto bgp table 5", f"nexthop add id 1 via {v4(9)} dev lan proto bgp")
    before = details(host, "route", "show", "table", "all")
    daemon = start(a, kernel=kernel)
    a.establish().announce([P, Q, "192.0.2.0/24"])
    a.announce(["2001:db8::/64", P6])
    wait_until_equal(lambda: host.routes("proto bgp metric 20").get(P6), [v6(2)])
    assert host.routes("metric 20 proto bgp") == {Q: [v4(2)], P6: [v6(2)]} and host.routes("proto boot") == {P: [v4(9)]}
    host.ip(f"route del {P}")
    wait_until_equal(lambda: host.routes().get(P), [v4(2)])
    host.ip(f"route replace {P} via {v4(9)} metric 20")
    wait_for(lambda: not daemon.routes(P)[0].get("installed"))
    daemon.stop()
    assert [route for route in before if route not in details(host, "route", "show", "table", "all")] == []
    assert len(details(host, "nexthop")) == 1


@pytest.mark.parametrize("damage", [
    [f"route del {P}", f"route del {P6} proto bgp"],
    [f"route replace {P} via {v4(9)} proto bgp metric 20", f"route add {Q6} via {v6(9)} proto bgp metric 20"],
    ["nexthop flush"],
    ["link set side down", "link set side up", "addr replace 2001:db8:7::1/64 dev side"],
    ["addr del 10.0.7.1/24 dev side", "addr add 10.0.7.1/24 dev side"],
], ids=["deleted", "forged", "objects", "link", "address"])
def test_the_kernel_is_put_right(lab, start, i1, kernel, damage):
    daemon = start(i1, kernel=kernel)
    lab.wire("side", daemon.host, lab.hub, 7)
    i1.establish().announce(P, hops=["10.0.7.2"])
    i1.announce(P6, hops=["2001:db8:7::2"])
    wanted = {P: ["10.0.7.2"], P6: ["2001:db8:7::2"]}
    wait_until_equal(daemon.host.routes, wanted)
    with stopped(daemon):  # so that it sees only the end of it
        daemon.host.ip(*damage)
    wait_until_equal(daemon.host.routes, wanted)


def test_what_a_killed_daemon_left_is_cleared_away(start, a, kernel):
    daemon = start(a, kernel=kernel)
    a.establish().announce([P, Q])
    a.announce(P6)
    wait_for(lambda: len(daemon.host.routes()) == 3)
    daemon.kill()
    daemon.start()
    a.establish().announce(P, hops=[v4(9)])
    wait_until_equal(daemon.host.routes, {P: [v4(9)]})
    wait_until_equal(lambda: len(details(daemon.host, "nexthop")), 2 * kernel["nexthop-objects"])


def test_a_refusal_is_reported_and_made_good(start, a, kernel):
    daemon = start(a, kernel=kernel | {"preferred-source": "10.255.0.1"})
    a.establish().announce(P)
    assert f"cannot install {P}: invalid prefsrc" in wait_for(lambda: daemon.ask("kernel")["last_error"])
    daemon.host.ip("addr add 10.255.0.1/32 dev lo")
    wait_until_equal(daemon.host.routes, {P: [v4(2)]})


@pytest.mark.parametrize("seed", [1, 2])
def test_random_damage_amid_route_changes_ends_with_the_loc_rib(lab, start, a, i1, kernel, seed):
    choose, prefixes = random.Random(seed), many_prefixes(3000)
    daemon = start(a, i1, kernel=kernel | {"netlink-buffer": 8192})
    lab.wire("side", daemon.host, lab.hub, 7)
    a.establish().send(bulk_table(a, len(prefixes)))
    i1.establish()
    wanted = dict.fromkeys(prefixes, [v4(2)])
    for _ in range(25):
        some, hop = choose.sample(prefixes, 300), choose.choice(["10.0.7.2", "10.0.7.3", None])
        if hop:
            i1.announce(some, hops=[hop])
        else:
            i1.send(bgp.update(withdrawn=bgp.nlri(some)))
        wanted |= dict.fromkeys(some, [hop or v4(2)])
        daemon.host.run("ip", "-force", "-batch", "-", input=choose.choice([
            "link set side down\nlink set side up", "nexthop flush", "route flush proto bgp",
            "addr flush dev side\naddr add 10.0.7.1/24 dev side"]))
    wait_until_equal(daemon.host.routes, wanted)


@pytest.mark.parametrize("after, expected", [({"install": True, "metric": 50}, [50]), ({"install": False}, [])])
def test_routes_leave_their_old_place_across_a_restart(start, a, after, expected):
    daemon = start(a, kernel={"install": True})
    a.establish().announce(P)
    wait_for(daemon.host.routes)
    daemon.kill(signal.SIGUSR2)
    daemon.write_config([a], kernel=after)
    daemon.start()
    a.establish().announce(P)
    wait_until_equal(lambda: [route["metric"] for route in details(daemon.host, "route", "show", P)], expected)


def test_the_export_policy_judges_every_equal_path_and_knows_our_as(start, i1, i2):
    policies = {"own": [{"match": {"origin-as": i1.asn, "not": {"neighbor": i2.address, "prefix": Q}},
                         "action": "accept"}]}
    daemon = start(i1, i2, kernel={"install": True, "ecmp": 2, "export": "own"}, policies=policies)
    for peer in (i1, i2):
        peer.establish().announce([P, Q])
    wait_until_equal(daemon.host.routes, {P: [v4(11), v4(12)], Q: [v4(11)]})


def test_a_route_that_still_waits_for_the_kernel_is_withdrawn_from_neighbors(start, a, b, c, kernel):
    daemon = start(a, b, c, kernel=kernel | {"preferred-source": "10.255.0.1"})  # not ours, so every write fails
    for peer in (a, b):
        peer.establish().announce(P)
    c.establish().route(P)
    wait_for(lambda: len(daemon.routes("--all")) == 2 and daemon.ask("kernel")["refusals"])
    for peer in (a, b):
        peer.withdraw(P)
    c.wait_for_withdrawal(P)
    assert daemon.host.routes() == {}


def test_a_withdrawal_does_not_wait_for_a_slow_kernel(start, a, b, c, kernel):
    daemon = start(a, b, c, kernel=kernel)
    for peer in (a, b, c):
        peer.establish()
    daemon.settle_kernel()
    with frozen(thread_named(daemon, "peregrine-fib")):
        for peer in (a, b):
            peer.announce(P)
        c.route(P)
        wait_for(lambda: len(daemon.routes("--all")) == 2)
        assert not daemon.ask("kernel")["converged"] and daemon.host.routes() == {}
        for peer in (a, b):
            peer.withdraw(P)
        c.wait_for_withdrawal(P)
    daemon.settle_kernel()
    assert daemon.host.routes() == {}
