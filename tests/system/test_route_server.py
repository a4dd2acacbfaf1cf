"""The route server of an exchange."""
import pytest
from harness import bgp
from harness.daemons import Bird, Frr
from harness.lab import v4, v6
from harness.names import P, P6, Q, R
from harness.peer import DAEMON_AS, Peer
from harness.waiting import wait_for, wait_until_equal

RS = DAEMON_AS


def client(peer, **keys):
    return peer.config(**{"route_server_client": True, "allowed_next_hops": v6(peer.number)} | keys)


@pytest.fixture
def d(lab):
    return Peer(lab, 5)


@pytest.fixture
def exchange(start, a, b, c, d):
    daemon = start(*map(client, (a, b, c, d)), originate=[R])
    for peer in (a, b, c, d):
        peer.establish()
    return daemon


def test_routes_pass_as_they_came(exchange, a, b):
    a.announce(P, extra=bgp.med(7) + bgp.communities("1:2", bgp.NO_EXPORT))
    a.announce(P6)
    route = b.route(P)
    assert (route.path, route.next_hops, route.number(bgp.MED)) == ([a.asn], [a.address], 7)
    assert route.communities == ["1:2", bgp.NO_EXPORT] and bgp.LOCAL_PREF not in route
    assert (b.route(P6).next_hops, b.route(R).path) == ([v6(2)], [RS])
    assert exchange.ask("status")["update_groups"] == 2


def test_a_next_hop_must_be_the_clients_own_unless_allowed(start, a, b):
    daemon = start(client(a), client(b))
    a.establish().announce(P, hops=[v4(9)])
    assert "allowed-next-hops" in wait_for(lambda: daemon.routes("--rejected"))[0]["rejected"]
    daemon.reload(client(a, allowed_next_hops="192.0.2.8/30"), client(b))
    assert b.establish().route(P).next_hops == [v4(9)]


@pytest.mark.parametrize("standard, large, to_c, to_d", [
    (["0:64499"], [], None, 1), ([], [f"{RS}:0:64499"], None, 1), ([f"0:{RS}"], [], None, None),
    ([f"{RS}:64499"], [f"{RS}:0:0"], 1, None), ([f"0:{RS}"], [f"{RS}:1:64500"], None, 1),
    (["0:64499", f"{RS}:64499"], [], None, 1), ([], [f"{RS}:101:64499", f"{RS}:103:64500"], 2, 4),
    ([], [f"{RS}:102:0"], 3, 3)])
def test_communities_steer_and_those_left_out_get_the_next_best(exchange, a, b, c, d, standard, large, to_c, to_d):
    b.announce(P, path=[b.asn] * 9)
    a.route(P)
    a.announce(P, extra=bgp.communities("1:1", *standard) + (bgp.large_communities(*large) if large else b""))
    for peer, length in ((c, to_c), (d, to_d)):
        peer.catch_up_with(a)
        route = peer.routes[P]
        assert route.path == ([a.asn] * length if length else [b.asn] * 9)
        assert route.communities == (["1:1"] if length else []) and bgp.LARGE_COMMUNITIES not in route
        assert exchange.routes(P, "--advertised", peer.address)[0]["as_path"] == route.path
    a.catch_up_with(b)
    assert a.routes[P].path == [b.asn] * 9


def test_an_export_policy_gives_the_next_best_too(start, a, b, c):
    policies = {"not-a": [{"match": {"first-as": a.asn}, "action": "reject"}, {"action": "accept"}]}
    daemon = start(*map(client, (a, b, c)))
    a.establish().announce(P)
    b.establish().announce(P, path=[b.asn, 1])
    c.establish().wait(lambda: c.route(P).path == [a.asn])
    a.route(P)
    daemon.reload(client(a), client(b), client(c, export="not-a"), policies=policies)
    c.wait(lambda: c.routes[P].path == [b.asn, 1])
    b.withdraw(P)
    c.wait_for_withdrawal(P)


def test_a_change_of_a_worse_path_is_not_told_to_those_who_have_the_best(exchange, a, b, c):
    a.announce(P)
    c.route(P)
    b.announce(P, path=[b.asn, 1])
    a.route(P)
    b.withdraw(P)
    a.wait_for_withdrawal(P)
    c.catch_up_with(b)
    assert c.announced.count(P) == 1 and P in c.routes


def test_bird_and_frr_as_clients(lab, start, a, b):
    bird = Bird(lab, 5)
    frr = Frr(lab, 6, "\n".join(f"no neighbor {address} enforce-first-as" for address in (v4(1), "2001:db8::1")))
    keys = {"route-server-client": True}
    start(client(a), client(b), *bird.as_neighbors(**keys), *frr.as_neighbors(**keys))
    bird.originate([P6])
    frr.originate([Q])
    a.establish().announce(P, extra=bgp.large_communities(f"{RS}:0:{bird.asn}", f"{RS}:101:{frr.asn}"))
    b.establish().announce(P, path=[b.asn, 1, 2])
    wait_until_equal(bird.routes, {P: ([b.asn, 1, 2], []), Q: ([frr.asn], [])}, timeout=60)
    wait_until_equal(frr.routes, {P: ([a.asn, a.asn], []), P6: ([bird.asn], [])}, timeout=60)
    assert f"BGP.next_hop: {v4(6)}" in bird.shown(Q)
