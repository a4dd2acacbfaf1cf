"""Calls, reasons, weights, limits, conditional routes, AIGP and link bandwidth, in the running daemon."""
import json
import struct

import pytest
from harness import bgp
from harness.lab import v4, v6
from harness.names import P, P6, Q, R
from harness.peer import DAEMON_AS, many_prefixes
from harness.waiting import wait_for, wait_until_equal

AIGP = 26
DEFAULT = "0.0.0.0/0"


def accepting(**changes):
    return {"set": {name.replace("_", "-"): value for name, value in changes.items()}, "action": "accept"}


def aigp(metric, flags=0x80, before=b""):
    return bgp.attribute(flags, AIGP, before + struct.pack("!BHQ", 1, 11, metric))


def metric_at(peer, prefix):
    value = peer.routes.get(prefix, {}).get(AIGP)
    return value and int.from_bytes(value[-8:], "big")


def bandwidth(gigabits):
    return bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, struct.pack("!HHf", 0x4004, 1, gigabits * 1e9 / 8))


def test_a_rejection_names_its_reason_and_callers_and_keeps_its_tags(start, a, b):
    policies = {"outer": [{"call": "inner"}, {"action": "accept"}],
                "inner": [{"match": {"prefix": P}, "set": {"communities": {"add": "1:2"}}, "action": "reject",
                           "reason": "irr-prefix"}]}
    daemon = start(a.config(import_="outer"), b.config(export="outer"), policies=policies)
    a.establish().announce([P, Q])
    b.establish().route(Q)
    [route] = daemon.routes("--rejected")
    assert (route["reason_code"], route["communities"]) == ("irr-prefix", ["1:2"])
    assert "policy inner, term 1" in route["rejected"] and "called by policy outer, term 1" in route["rejected"]
    hits = {(term["policy"], term["term"]): term["hits"] for term in daemon.ask("policies")["terms"]}
    assert (hits["outer", "1"], hits["inner", "1"], hits["outer", "2"]) == (3, 1, 2)

    daemon.reload(a, b.config(export="outer"), policies=policies)
    assert daemon.routes(P)[0]["communities"] == []
    assert "called by policy outer" in daemon.ask("explain", P, "--to", b.address)["to"]["why_nothing"]


def test_a_weight_beats_the_local_preference_and_stays_here(start, a, b, i1):
    daemon = start(a.config(import_=accepting(local_pref=200)), b.config(import_=accepting(weight=1)), i1)
    b.establish().announce(P)
    a.establish().announce(P)
    i1.establish().catch_up_with(a)
    assert (i1.route(P).path, set(i1.route(P))) == ([b.asn], {bgp.ORIGIN, bgp.AS_PATH, bgp.NEXT_HOP, bgp.LOCAL_PREF})
    best, other = daemon.ask("explain", P)["paths"]
    assert (best["weight"], other["lost"]["step"]) == (1, "weight")
    daemon.reload(a.config(import_=accepting(local_pref=200)), b, i1)
    i1.wait(lambda: i1.routes[P].path == [a.asn])


def test_only_accepted_routes_count_towards_their_limit(start, a, b):
    only_24 = {"match": {"prefix-length": 24}, "action": "accept"}
    daemon = start(a.config(import_=only_24, max_prefix_accepted=2), b)
    a.establish().announce(["11.0.0.0/8", "12.0.0.0/8", "13.0.0.0/8", P, Q])
    b.establish().wait(lambda: len(b.routes) == 2)
    # The new policy and the new limit fit each other, although the old count fits neither.
    daemon.reload(a.config(import_={"match": {"prefix": P}, "action": "accept"}, max_prefix_accepted=1), b)
    b.wait_for_withdrawal(Q)
    assert daemon.neighbor(a.address)["state"] == "established"

    daemon.write_config([a.config(max_prefix_accepted=4), b])
    assert "max-prefix-accepted of 4 exceeded" in json.dumps(daemon.ask("plan", daemon.config_path))
    daemon.ask("reload")
    assert a.wait_for_notification() == (6, 1, struct.pack("!HBI", *bgp.IPV4, 4))
    daemon.reload(a.config(max_prefix_accepted=5), b)
    a.establish().announce(many_prefixes(6))
    assert a.wait_for_notification()[:2] == (6, 1)


def test_a_route_is_originated_only_while_another_is_present_or_absent(start, a, b, c):
    routes = [{"prefix": Q, "if-present": {"prefix": [P, P6], "neighbor": a.address}}, {"prefix": R, "if-absent": P}]
    daemon = start(a, b, c, originate=routes)

    def wait_for_own(*expected):
        c.wait(lambda: {Q, R} & set(c.routes) == set(expected))

    c.establish()
    wait_for_own(R)
    b.establish().announce(P)
    wait_for_own()
    a.establish().announce(P, path=[a.asn, 1, 2])  # not the best path
    wait_for_own(Q)
    assert daemon.ask("plan", daemon.config_path)["best_paths"]["lost"]["count"] == 0
    daemon.reload(a.config(import_="reject"), b, c, originate=routes)
    wait_for_own()
    daemon.reload(a, b, c, originate=routes)
    a.announce(P6)
    a.withdraw(P)
    b.close()
    wait_for_own(Q, R)
    a.close()
    wait_for_own(R)
    daemon.reload(a, b, c, originate=[Q])
    wait_for_own(Q)


def test_a_default_is_sent_only_while_its_condition_holds(start, a, b):
    default = {"families": "ipv4-unicast", "if-present": DEFAULT, "if-absent": P}
    daemon = start(a, b.config(export="reject", default_originate=default))
    b.establish()
    assert b.routes == {}
    a.establish().announce(DEFAULT)
    assert b.route(DEFAULT).path == [DAEMON_AS]
    a.announce(P)
    b.wait_for_withdrawal(DEFAULT)
    daemon.reload(a, b.config(export="reject", default_originate=default | {"if-absent": Q}))
    b.route(DEFAULT)
    a.close()
    b.wait_for_withdrawal(DEFAULT)


@pytest.mark.parametrize("term, is_sent", [
    (accepting(communities={"remove": "no-export", "add": "1:666"}), True),
    ({"match": {"community": "blackhole"}} | accepting(communities={"replace": "1:666"}), True),
    ({"match": {"community": "blackhole"}} | accepting(communities={"add": "1:666"}), False),
    (accepting(communities={"replace": "1:666"}), False), (accepting(communities={"remove": "*"}), False)])
def test_only_an_export_term_that_means_it_passes_a_blackhole_upstream(start, a, b, term, is_sent):
    start(a.config(import_=[{"match": {"covered-by": P}, "action": "blackhole"}, "accept"]),
          b.config(export=[term, "accept"]))
    a.establish().announce(P, extra=bgp.communities(bgp.BLACKHOLE))
    a.announce(Q, extra=bgp.communities(bgp.NO_EXPORT))
    b.establish().catch_up_with(a)
    assert list(b.routes) == ([P] if is_sent else [])
    assert not is_sent or "1:666" in b.routes[P].communities and bgp.NO_EXPORT not in b.routes[P].communities


@pytest.mark.parametrize("add_path", [False, True])
def test_aigp_decides_and_grows_by_the_cost_to_the_next_hop(start, a, b, i1, i2, add_path):
    daemon = start(a.config(aigp=True, add_path="send" if add_path else None), b,
                   i1.config(aigp=True, route_reflector_client=True), i2.config(aigp=True))
    daemon.host.ip(f"route add 10.0.0.1 via {v4(11)} metric 30")
    a.offer_add_path(receive=add_path)
    for peer in (a, b, i1, i2):
        peer.establish()
    i1.announce(P, path=[1, 2, 3], hops=["10.0.0.1"], extra=aigp(5, before=b"\x09\x00\x04x"))
    key = a.wait(lambda: next(iter(a.routes), None))
    assert (metric_at(a, key), a.routes[key][AIGP][:4]) == (35, b"\x09\x00\x04x")
    assert AIGP not in b.route(P) and i2.route(P) and metric_at(i2, P) == 5
    daemon.host.ip(f"route add 10.0.0.1 via {v4(11)} metric 10")
    a.wait(lambda: metric_at(a, key) == 15)

    b.announce(P, extra=aigp(1))  # which is ignored
    i2.announce(P, extra=aigp(16))
    paths = wait_for(lambda: (found := daemon.ask("explain", P)["paths"]) and len(found) == 3 and found)
    assert [(path.get("aigp"), path.get("lost", {}).get("step")) for path in paths] == \
        [(5, None), (16, "AIGP"), (None, "AIGP")]


def test_aigp_through_bgp_routes_from_policy_and_when_malformed(start, a, i1):
    start(a.config(aigp=True, export=[{"match": {"source": "local"}} | accepting(aigp=7), "accept"]),
          i1.config(aigp=True), originate=[R])
    a.establish()
    i1.establish().announce("10.0.0.0/24", extra=aigp(100))
    i1.announce(P, hops=["10.0.0.1"], extra=aigp(5))
    a.wait(lambda: (metric_at(a, "10.0.0.0/24"), metric_at(a, P), metric_at(a, R)) == (101, 105, 7))
    i1.announce("10.0.0.0/24")
    a.wait(lambda: metric_at(a, P) is None)
    for malformed in (aigp(1, flags=0xc0), aigp(2 ** 64 - 1), bgp.attribute(0x80, AIGP, b"\x01\x00\x04x"),
                      bgp.attribute(0x80, AIGP, b"\x02\x00\x00"), bgp.attribute(0x80, AIGP, b"\x02\x00\x09")):
        i1.announce(Q, extra=malformed)
        assert AIGP not in a.route(Q)
        i1.withdraw(Q)
        a.wait_for_withdrawal(Q)


def shares(host, prefix):
    shown = json.loads(host.run("ip", "-j", "-6" if ":" in prefix else "-4", "route", "show", prefix).stdout or "[]")
    return {hop["gateway"]: hop["weight"] for route in shown for hop in route.get("nexthops", [])}


@pytest.mark.parametrize("objects", [True, False], ids=["objects", "plain"])
def test_link_bandwidths_weight_the_kernels_paths(start, a, b, objects):
    kernel = {"install": True, "ecmp": 2, "weighted-ecmp": True, "nexthop-objects": objects}
    neighbors = a, b.config(import_=accepting(link_bandwidth="25G"))
    daemon = start(*neighbors, kernel=kernel)
    a.establish()
    b.establish()
    for prefix in (P, P6):
        a.announce(prefix, extra=bandwidth(10))
        b.announce(prefix)
    weighted = {v4(2): 2, v4(3): 5}, {v6(2): 2, v6(3): 5}
    wait_until_equal(lambda: (shares(daemon.host, P), shares(daemon.host, P6)), weighted)

    # Another program takes the weights away.
    daemon.host.ip(f"route replace {P} proto bgp metric 20 nexthop via {v4(2)} nexthop via {v4(3)}")
    wait_until_equal(lambda: shares(daemon.host, P), weighted[0])

    a.announce(P, extra=bandwidth(100))
    wait_until_equal(lambda: shares(daemon.host, P), {v4(2): 4, v4(3): 1})
    a.announce(P)
    wait_until_equal(lambda: shares(daemon.host, P), {v4(2): 1, v4(3): 1})
    daemon.reload(*neighbors, kernel=kernel | {"weighted-ecmp": False})
    wait_until_equal(lambda: shares(daemon.host, P6), {v6(2): 1, v6(3): 1})


def test_a_non_transitive_bandwidth_leaves_the_as_only_if_export_sets_it(start, a, b, c):
    start(a, b, c.config(export=accepting(link_bandwidth="1G non-transitive")))
    a.establish().announce(P, extra=bandwidth(10))
    assert bgp.EXTENDED_COMMUNITIES not in b.establish().route(P)
    assert c.establish().route(P)[bgp.EXTENDED_COMMUNITIES] == struct.pack("!HHf", 0x4004, DAEMON_AS, 1e9 / 8)


def test_an_entry_with_two_addresses_has_two_sessions(start, a):
    daemon = start(a.config(address=[v4(2), v6(2)], name="east"))
    a.establish()
    assert [each["state"] for each in daemon.ask("neighbors")["neighbors"]] == ["established", "active"]
    assert daemon.ask("neighbor", "east", "reset")["affected"] == [v4(2), v6(2)]
