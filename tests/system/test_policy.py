"""Policies, aggregates and the session options that change routes."""
import struct

import pytest
from harness import bgp
from harness.bgp import BLACKHOLE, GRACEFUL_SHUTDOWN
from harness.lab import v4
from harness.names import P, P6, Q
from harness.peer import Peer
from harness.waiting import wait_for

ACCEPT = {"action": "accept"}


def test_import_changes_are_kept_beside_what_was_received_and_rejections_name_their_term(start, a, i1):
    terms = [{"name": "no-q", "match": {"prefix": Q}, "action": "reject"},
             {"set": {"local-pref": 80, "communities": {"add": "64496:1"}}, **ACCEPT}]
    daemon = start(a.config(import_="from-a"), i1, policies={"from-a": terms})
    a.establish().announce([Q, P])
    route = i1.establish().route(P)
    assert (route.number(bgp.LOCAL_PREF), route.communities, list(i1.routes)) == (80, ["64496:1"], [P])
    assert daemon.routes(P, "--received", a.address)[0]["communities"] == []
    assert daemon.routes("--rejected")[0]["rejected"].startswith(
        f"import policy from-a, term no-q ({daemon.config_path}:")
    assert [(term["term"], term["hits"])
            for term in daemon.ask("policies", "from-a")["terms"]] == [("no-q", 1), ("2", 1)]


def test_what_an_export_policy_sets_reaches_an_external_neighbor(start, a, b):
    changes = {"med": "+5", "next-hop": v4(9), "prepend": 2, "remove-private-as": True,
               "communities": {"add": "no-export"}}
    daemon = start(a, b.config(export="to-b"), policies={"to-b": [{"set": changes, **ACCEPT}]})
    a.establish().announce(P, [a.asn, 64512], bgp.med(1))
    route = b.establish().route(P)
    assert (route.path, route.next_hops, route.number(bgp.MED)) == ([64496] * 3 + [a.asn], [v4(9)], 6)
    assert daemon.routes("--advertised", b.address)[0]["communities"] == route.communities == [bgp.NO_EXPORT]


def test_a_replacement_that_the_export_policy_rejects_is_withdrawn(start, a, b):
    start(a, b.config(export=["untagged", "accept"]),
          policies={"untagged": [{"match": {"community": "64496:666"}, "action": "reject"}]})
    a.establish().announce(P)
    b.establish().route(P)
    a.announce(P, extra=bgp.communities("64496:666"))
    b.wait_for_withdrawal(P)


@pytest.mark.parametrize("summary_only", [False, True])
def test_an_aggregate_lasts_as_long_as_a_more_specific_route(start, a, b, summary_only):
    start(a, b, aggregates=[{"prefix": "203.0.0.0/16", "summary-only": summary_only, "communities": "1:1"}])
    a.establish()
    b.establish().catch_up_with(a)
    assert b.routes == {}
    a.send(a.announcement([P, "203.0.1.0/24"]).replace(bgp.origin(), bgp.origin(2)))
    route = b.route("203.0.0.0/16")
    assert (route.path, route.number(bgp.ORIGIN), route.communities) == ([64496], 2, ["1:1"])
    assert (route[bgp.AGGREGATOR], route[bgp.ATOMIC_AGGREGATE]) == (struct.pack("!I", 64496) + bgp.packed(v4(1)), b"")
    a.withdraw("203.0.1.0/24")
    b.catch_up_with(a)
    assert set(b.routes) == ({"203.0.0.0/16"} if summary_only else {"203.0.0.0/16", P})
    a.close()
    b.wait(lambda: not b.routes)
    assert (P in b.announced) != summary_only


def test_an_aggregate_has_a_set_only_when_asked(start, a, b):
    start(a, b, aggregates=[{"prefix": "2001:db8::/32", "as-set": True}])
    a.establish().announce(P6, [a.asn, 65540])
    route = b.establish().route("2001:db8::/32")
    assert route.path == [64496, (a.asn, 65540)] and bgp.ATOMIC_AGGREGATE not in route
    a.announce(P6)
    b.wait(lambda: b.routes["2001:db8::/32"].path == [64496, (a.asn,)])


@pytest.mark.parametrize("aggregate, prefix", [("203.0.0.0/16", P), ("2001:db8::/32", P6)])
def test_an_aggregate_with_a_set_is_atomic_while_it_leaves_out_communities(start, a, b, aggregate, prefix):
    start(a, b, aggregates=[{"prefix": aggregate, "as-set": True}])
    a.establish()
    b.establish()
    for extra in (bgp.communities(bgp.NO_EXPORT), bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, b"\0\2" + bytes(6)),
                  bgp.attribute(0xc0, bgp.LARGE_COMMUNITIES, struct.pack("!III", 1, 2, 3))):
        a.announce(prefix, extra=extra)
        b.wait(lambda: bgp.ATOMIC_AGGREGATE in b.route(aggregate))
        assert (b.routes[aggregate].path, bgp.COMMUNITIES in b.routes[aggregate]) == ([64496, (a.asn,)], False)
        a.announce(prefix)
        b.wait(lambda: bgp.ATOMIC_AGGREGATE not in b.routes[aggregate])


@pytest.mark.parametrize("prefix", [P, P6])
def test_remove_private_as_leaves_each_neighbor_its_own_as(lab, start, a, b, prefix):
    inside, other, overriding = Peer(lab, 5, 65002), Peer(lab, 6, 4200000003), Peer(lab, 7, 65002)
    neighbors = [a, *(peer.config(export="public", as_override=peer is overriding)
                      for peer in (b, inside, other, overriding))]
    policies = {"public": [{"set": {"remove-private-as": "$strip"}, **ACCEPT}]}
    daemon = start(a, *(each | {"vars": {"strip": True}} for each in neighbors[1:]), policies=policies)
    for peer in (a, b, inside, other, overriding):
        peer.establish()
    a.announce(prefix, [a.asn, 65002, 65001, 4200000003, 65002])
    assert [peer.route(prefix).path[2:] for peer in (b, inside, other, overriding)] == [
        [], [65002, 65002], [4200000003], []]
    assert daemon.routes("--advertised", inside.address)[0]["as_path"] == [64496, a.asn, 65002, 65002]

    daemon.reload(*neighbors, policies={"public": [{"set": {"remove-private-as": True, "med": 1}, **ACCEPT}]})
    inside.wait(lambda: bgp.MED in inside.routes[prefix])
    assert inside.routes[prefix].path == [64496, a.asn, 65002, 65002]


def test_default_originate_needs_no_route_and_no_policy(start, a, b):
    daemon = start(a, b.config(default_originate=True, export="reject"))
    a.establish().announce(["0.0.0.0/0", P])
    b.establish().wait(lambda: len(b.routes) == 2)
    assert {prefix: route.path for prefix, route in b.routes.items()} == {"0.0.0.0/0": [64496], "::/0": [64496]}
    assert daemon.prefixes("--advertised", b.address) == ["0.0.0.0/0", "::/0"]
    daemon.reload(a, b.config(default_originate="ipv6-unicast"))
    b.wait(lambda: P in b.routes and b.routes["0.0.0.0/0"].path == [64496, a.asn])
    assert b.withdrawn == []


def test_allow_own_as_and_as_override(start, a, b):
    start(a.config(allow_own_as=1), b.config(as_override=True))
    a.establish().announce(Q, [a.asn, 64496, 64496])
    a.announce(P, [a.asn, 64496, b.asn])
    assert b.establish().route(P).path == [64496, a.asn, 64496, 64496] and Q not in b.routes


@pytest.mark.parametrize("options, inbound, outbound", [
    ({}, [64510], [64510, 64496]), ({"no-prepend": True}, [], [64510, 64496]),
    ({"replace-as": True}, [64510], [64510])])
def test_local_as(start, a, i1, options, inbound, outbound):
    start(a.config(local_as={"asn": 64510, **options}), i1, originate=[Q])
    a.establish().announce(P)
    assert struct.unpack_from("!H", a.open, 1) == (64510,)
    assert (i1.establish().route(P).path, a.route(Q).path) == ([*inbound, a.asn], outbound)


def test_graceful_shutdown_moves_traffic_to_the_other_path(start, a, b, c):
    start(a, b, c)
    a.establish().announce(P)
    b.establish().announce(P, [b.asn, 65540])
    c.establish().wait(lambda: P in c.routes and c.routes[P].path[1] == a.asn)
    a.announce(P, extra=bgp.communities(GRACEFUL_SHUTDOWN))
    c.wait(lambda: c.routes[P].path[1] == b.asn)


def test_draining_tags_both_directions_survives_a_reload_and_can_be_undone(start, a, i1):
    daemon = start(a, i1, originate=[Q])
    a.establish().announce(P)
    i1.establish().route(P)
    daemon.ask("neighbor", a.address, "drain")
    daemon.reload(a.config(description="changed"), i1, originate=[Q])
    a.wait(lambda: a.routes[Q].communities == [GRACEFUL_SHUTDOWN])
    i1.wait(lambda: (i1.routes[P].communities, i1.routes[P].number(bgp.LOCAL_PREF)) == ([GRACEFUL_SHUTDOWN], 0))
    daemon.ask("neighbor", a.address, "enable")
    a.wait(lambda: a.routes[Q].communities == [])
    i1.wait(lambda: i1.routes[P].number(bgp.LOCAL_PREF) == 100)


def test_blackhole_is_honored_only_by_opting_in_and_within_the_neighbors_prefixes(start, a, b, i1):
    daemon = start(a.config(import_="from-a"), b, i1, prefix_sets={"a": [P]}, policies={"from-a": [
        {"match": {"covered-by": "a"}, "action": "blackhole"}, {"match": {"prefix-set": "a"}, **ACCEPT}]})
    a.establish().announce(["203.0.113.1/32", "198.51.100.1/32"], extra=bgp.communities(BLACKHOLE))
    a.announce(["203.0.113.2/32", P])
    b.establish().announce(Q, extra=bgp.communities(BLACKHOLE))
    wait_for(lambda: {route["prefix"]: "blackhole" in route for route in daemon.routes()}
             == {Q: False, P: False, "203.0.113.1/32": True})
    assert i1.establish().route("203.0.113.1/32").communities == [BLACKHOLE, bgp.NO_EXPORT]
    assert b.route(P) and "203.0.113.1/32" not in b.routes
