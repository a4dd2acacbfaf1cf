"""Several paths to one prefix."""
import pytest
from harness import bgp
from harness.daemons import Bird, Frr, frr_lines
from harness.lab import v4
from harness.names import P, P6, Q
from harness.peer import DAEMON_AS
from harness.waiting import wait_for, wait_until_equal


def held(peer):
    """The path ID of each route, by the last AS of its path."""
    return {route.path[-1]: key.split("#")[1] for key, route in peer.routes.items()}


@pytest.fixture
def relay(start, a, b):
    def make(limit="all", **sections):
        entries = a.config(add_path="receive"), b.config(add_path={"send": True, "limit": limit})
        daemon = start(*entries, **sections)
        a.offer_add_path(send=True).establish()
        b.offer_add_path(receive=True).establish()
        return daemon
    return make


@pytest.mark.parametrize("prefix", [P, P6])
def test_each_path_keeps_its_id_and_changes_alone(relay, a, b, prefix):
    daemon = relay()
    for number in (1, 2, 3):
        a.announce(f"{prefix}#{number}", path=[a.asn] * number + [number])
    ids = b.wait(lambda: len(held(b)) == 3 and held(b))
    assert [route["path_id"] for route in daemon.routes("--all")] == [1, 2, 3]
    assert {route["as_path"][-1]: str(route["path_id"]) for route in daemon.routes("--advertised", b.address)} == ids
    a.withdraw(f"{prefix}#1")
    a.announce(f"{prefix}#3", path=[a.asn, 4])
    b.wait(lambda: held(b) == {2: ids[2], 4: ids[3]})
    assert (len(b.announced), b.withdrawn) == (4, [f"{prefix}#{ids[1]}"])
    a.close()
    b.wait(lambda: not b.routes)


def test_the_limit_changes_without_a_reset_or_a_repeat(relay, a, b):
    daemon = relay(2)
    for number, length in ((1, 1), (2, 1), (3, 1), (4, 2)):
        a.announce(f"{P}#{number}", path=[a.asn] * length + [number])
    wait_until_equal(lambda: daemon.ask("routes", "--count")["paths"], 4)
    b.wait(lambda: set(held(b)) == {1, 2})
    for limit, expected in (("ecmp", {1, 2, 3}), ("all", {1, 2, 3, 4}), (1, {1})):
        daemon.reload(a.config(add_path="receive"), b.config(add_path={"send": True, "limit": limit}))
        b.wait(lambda: set(held(b)) == expected)
    assert len(b.announced) == 4


def test_it_is_agreed_for_each_family_and_direction(start, a, b):
    daemon = start(a.config(add_path={"receive": "ipv6-unicast", "send": True}), b.config(add_path="both"))
    a.offer_add_path(send=True).establish().announce(P)
    a.announce(f"{P6}#9")
    b.establish().wait(lambda: set(b.routes) == {P, P6})
    assert [family["add_path"] for family in daemon.neighbor(a.address)["families"].values()] == [None, "receive"]


def test_a_path_that_may_no_longer_be_sent_is_withdrawn_by_its_id(relay, a, b):
    relay()
    a.announce([f"{P}#1", f"{P}#2"])
    b.wait(lambda: len(b.routes) == 2)
    a.announce(f"{P}#2", extra=bgp.communities(bgp.NO_EXPORT))
    b.wait(lambda: len(b.routes) == 1)


def test_a_restart_keeps_ids_and_then_sweeps_every_stale_path(relay, a, b):
    a.offer_restart()
    daemon = relay()
    a.announce([f"{P}#1", f"{P}#2", f"{P}#3"])
    b.wait(lambda: len(b.routes) == 3)
    a.close()
    wait_for(lambda: daemon.neighbor(a.address)["stale"] == 3)
    a.establish().announce(f"{P}#3")
    a.send_end_of_rib()
    b.wait(lambda: len(b.routes) == 1)
    assert len(b.announced) == 3


def test_the_paths_to_one_prefix_are_bounded(relay, a):
    daemon = relay()
    a.announce([f"{P}#{number}" for number in range(300)])
    wait_for(lambda: "too many paths" in daemon.log())
    assert daemon.neighbor(a.address)["received"] == 256


def test_both_ways_with_bird_and_frr(lab, start, a):
    bird = Bird(lab, 5, Bird.sessions_with(1, DAEMON_AS, channel="import all; export all; add paths;") + f"""
        protocol static one {{ ipv4; route {Q} blackhole; }} protocol static two {{ ipv4; route {Q} unreachable; }}""")
    frr = Frr(lab, 6, frr_lines("addpath-tx-all-paths"))
    keys = {"add-path": "both"}
    daemon = start(a.config(add_path="receive"), *bird.as_neighbors(**keys), *frr.as_neighbors(**keys))
    a.offer_add_path(send=True).establish()
    for prefix in (P, P6):
        a.announce([f"{prefix}#1", f"{prefix}#2"])
        wait_until_equal(lambda: (bird.shown(prefix).count("BGP.as_path"), len(frr.paths(prefix))), (2, 2), timeout=60)
    # FRR sends our own paths back, which are then rejected.
    wait_until_equal(lambda: [len(daemon.routes(Q, "--received", v4(number))) for number in (5, 6)], [2, 2])
    a.withdraw(f"{P}#1")
    wait_until_equal(lambda: (bird.shown(P).count("BGP.as_path"), len(frr.paths(P))), (1, 1))


def test_the_path_that_the_export_policy_comes_to_reject_is_the_one_withdrawn(start, a, b):
    start(a.config(add_path="receive"), b.config(add_path="send", export=["untagged", "accept"]),
          policies={"untagged": [{"match": {"community": "64496:666"}, "action": "reject"}]})
    a.offer_add_path(send=True).establish()
    for number in (1, 2):
        a.announce(f"{P}#{number}", path=[a.asn, number])
    ids = b.offer_add_path(receive=True).establish().wait(lambda: len(held(b)) == 2 and held(b))
    a.announce(f"{P}#1", path=[a.asn, 1], extra=bgp.communities("64496:666"))
    b.wait(lambda: b.withdrawn)
    assert (b.withdrawn, held(b)) == ([f"{P}#{ids[1]}"], {2: ids[2]})


@pytest.mark.parametrize("by_refresh", [False, True])
def test_every_path_goes_when_a_neighbor_that_can_restart_sends_none_again(relay, a, b, by_refresh):
    a.offer_restart().offer(bgp.ENHANCED_REFRESH)
    daemon = relay()
    a.announce([f"{P}#1", f"{P}#2"])
    a.send_end_of_rib()
    b.wait(lambda: len(b.routes) == 2)
    if by_refresh:
        a.send(bgp.refresh(bgp.BEGIN_OF_REFRESH) + bgp.refresh(bgp.END_OF_REFRESH))
    else:
        a.close()
        wait_for(lambda: daemon.neighbor(a.address)["stale"] == 2)
        a.establish().send_end_of_rib()
    b.wait(lambda: not b.routes)
    assert daemon.routes("--all", "--rejected") == []
