"""Route reflection and confederations."""
import pytest
from harness import bgp
from harness.daemons import Bird, Frr
from harness.lab import v4, v6
from harness.names import P, P6, Q, R
from harness.peer import DAEMON_AS, Peer
from harness.waiting import wait_for, wait_until_equal

CLUSTER = {"cluster-id": "10.0.0.7"}
OUR_MEMBER_AS = 65001
CONFEDERATION = {"confederation": {"asn": DAEMON_AS, "members": [65002, 65003]}}


def test_routes_are_reflected_to_and_from_clients_only(lab, start, a, i1, i2):
    client = Peer(lab, 13, DAEMON_AS)
    start(a, i1, i2, client.config(route_reflector_client=True), router=CLUSTER)
    for peer in (a, i1, i2, client):
        peer.establish()
    i1.announce(P, extra=bgp.reflected("10.1.1.1", "10.0.0.8"))
    route = client.route(P)
    assert (route[bgp.ORIGINATOR_ID], route.next_hops) == (bgp.packed("10.1.1.1"), [i1.address])
    assert route[bgp.CLUSTER_LIST] == bgp.packed("10.0.0.7") + bgp.packed("10.0.0.8")
    assert bgp.CLUSTER_LIST not in a.route(P)
    client.announce(Q)
    assert i2.route(Q)[bgp.ORIGINATOR_ID] == bgp.packed(client.address) and P not in i2.routes
    a.announce(R)
    assert bgp.ORIGINATOR_ID not in client.route(R)


def test_a_route_that_has_been_through_our_cluster_replaces_its_predecessor(start, i1, i2):
    daemon = start(i1.config(route_reflector_client=True), i2, router=CLUSTER)
    i1.establish().announce(P)
    i2.establish().route(P)
    i1.announce(P, extra=bgp.reflected("10.1.1.1", "10.0.0.8", "10.0.0.7"))
    i2.wait_for_withdrawal(P)
    assert "our cluster" in daemon.routes("--rejected")[0]["rejected"]


def test_becoming_a_client_resets_nothing(start, i1, i2):
    daemon = start(i1, i2)
    i1.establish().announce(P)
    i2.establish().announce(Q)
    wait_until_equal(daemon.prefixes, [Q, P])
    daemon.reload(i1.config(route_reflector_client=True), i2)
    assert i1.route(Q)[bgp.CLUSTER_LIST] == i2.route(P)[bgp.CLUSTER_LIST] == bgp.packed(v4(1))
    daemon.reload(i1, i2)
    i1.wait_for_withdrawal(Q)
    i2.wait_for_withdrawal(P)


def test_bird_and_frr_as_clients(lab, start):
    bird = Bird(lab, 2, Bird.sessions_with(1, DAEMON_AS, "direct;"), DAEMON_AS)
    frr = Frr(lab, 3, asn=DAEMON_AS)
    keys = {"route-reflector-client": True}
    start(*bird.as_neighbors(**keys), *frr.as_neighbors(**keys), router=CLUSTER)
    bird.originate([P, P6])
    frr.originate([Q])
    wait_for(lambda: "BGP.cluster_list: 10.0.0.7" in bird.shown(Q), timeout=60)
    assert f"BGP.originator_id: {v4(3)}" in bird.shown(Q)
    for prefix in (P, P6):
        path = wait_for(lambda: frr.paths(prefix), timeout=60)[0]
        assert (path["originatorId"], path["clusterList"]["list"]) == (v4(2), ["10.0.0.7"])


@pytest.fixture
def member(lab):
    return Peer(lab, 21, 65002)


def test_member_ases_stay_within_the_confederation(lab, start, a, member):
    inner = Peer(lab, 11, OUR_MEMBER_AS)
    daemon = start(a, inner, member, asn=OUR_MEMBER_AS, router=CONFEDERATION)
    known_as = [int.from_bytes(peer.establish().open[1:3], "big") for peer in (a, inner, member)]
    assert known_as == [DAEMON_AS, OUR_MEMBER_AS, OUR_MEMBER_AS]
    member.announce(P, path=[[65002, 65003], 64511], extra=bgp.med(5) + bgp.local_pref(200))
    assert (a.route(P).path, a.route(P).number(bgp.MED)) == ([DAEMON_AS, 64511], None)
    assert (inner.route(P).path, inner.route(P).number(bgp.LOCAL_PREF)) == ([[65002, 65003], 64511], 200)
    assert [daemon.routes(P)[0][key] for key in ("source", "confederation_path", "as_path")] == [
        "confederation", [65002, 65003], [64511]]
    assert "(65002 65003) 64511" in daemon.run("routes").stdout
    a.announce(R, extra=bgp.communities(bgp.NO_EXPORT_SUBCONFED))
    inner.route(R)
    a.announce(Q, extra=bgp.med(7) + bgp.communities(bgp.NO_EXPORT))
    route = member.route(Q)
    assert (route.path, route.next_hops, route.number(bgp.MED)) == ([[65001], a.asn], [a.address], 7)
    assert route.number(bgp.LOCAL_PREF) == 100 and R not in member.routes


@pytest.mark.parametrize("from_member, path, accepted", [
    (True, [[65002], 65001], True), (True, [[65002, 65001]], False), (True, [[65002], DAEMON_AS], False),
    (True, [65002], False), (True, [[65003]], False), (False, [64497, [65002]], False), (False, [64497, 65001], True)])
def test_loops_and_misplaced_segments(start, a, b, member, from_member, path, accepted):
    start(a, b, member, asn=OUR_MEMBER_AS, router=CONFEDERATION)
    sender = (member if from_member else a).establish()
    sender.announce(P, path=path)
    sender.announce(Q, path=[[65002]] if from_member else None)
    b.establish().route(Q)
    assert (P in b.routes) == accepted


def test_a_two_octet_member_gets_no_member_as_in_as4_path(start, a, member):
    start(a, member, asn=OUR_MEMBER_AS, router=CONFEDERATION)
    member.withhold_four_octet_as()
    a.establish().announce(P, path=[a.asn, 65536])
    route = member.establish().route(P)
    assert (route.path, bgp.parse_path(route[bgp.AS4_PATH])) == ([[65001], a.asn, 23456], [a.asn, 65536])
    member.announce(Q, path=[[65002], 23456], extra=bgp.attribute(0xc0, bgp.AS4_PATH, bgp.segments([65537])))
    assert a.route(Q).path == [DAEMON_AS, 65537]


def test_bird_and_frr_as_other_members(lab, start, a):
    sessions = Bird.sessions_with(1, OUR_MEMBER_AS, f"confederation {DAEMON_AS}; confederation member;")
    bird = Bird(lab, 5, sessions, 65002)
    frr = Frr(lab, 6, f"bgp confederation identifier {DAEMON_AS}\nbgp confederation peers {OUR_MEMBER_AS}", 65003,
              OUR_MEMBER_AS)
    start(a, *bird.as_neighbors(), *frr.as_neighbors(), asn=OUR_MEMBER_AS, router=CONFEDERATION)
    bird.originate([P, P6])
    frr.originate([Q])
    a.establish().wait(lambda: len(a.routes) == 3, timeout=60)
    assert [route.path for route in a.routes.values()] == [[DAEMON_AS]] * 3
    wait_for(lambda: "BGP.as_path: (65001 65003)" in bird.shown(Q))
    path = wait_for(lambda: frr.paths(P6))[0]
    assert (path["aspath"]["string"], path["nexthops"][0]["ip"]) == ("(65001 65002)", v6(5))


def test_a_route_that_names_us_as_its_originator_replaces_its_predecessor(start, i1, b):
    daemon = start(i1, b)
    i1.establish().announce(P)
    b.establish().route(P)
    i1.announce(P, extra=bgp.reflected(v4(1), "10.0.0.8"))
    b.wait_for_withdrawal(P)
    assert daemon.routes("--rejected")[0]["rejected"] == "we are its originator"
