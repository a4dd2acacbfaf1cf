"""What becomes of routes on their way through."""
import random
import struct
import time

import pytest
from harness import bgp
from harness.lab import v4, v6
from harness.names import P, P6, Q, R
from harness.waiting import wait_for


@pytest.mark.parametrize("prefix, own_hop", [(P, v4(1)), (P6, v6(1))])
def test_transitive_attributes_pass_intact(transit, a, b, prefix, own_hop):
    kept = {bgp.ATOMIC_AGGREGATE: b"", bgp.AGGREGATOR: struct.pack("!I", 65540) + bgp.packed(v4(9)),
            bgp.COMMUNITIES: bytes(range(8)), bgp.EXTENDED_COMMUNITIES: bytes(range(8)),
            bgp.LARGE_COMMUNITIES: bytes(range(12))}
    extra = b"".join(bgp.attribute(0x40 if code == bgp.ATOMIC_AGGREGATE else 0xc0, code, value)
                     for code, value in kept.items())
    a.announce(prefix, [a.asn, 65540], bgp.med(5) + extra)
    route = b.route(prefix)
    assert (route.path, route.next_hops[0]) == ([64496, a.asn, 65540], own_hop)
    assert {code: value for code, value in route.items() if code > bgp.NEXT_HOP} == kept
    a.withdraw(prefix)
    b.wait_for_withdrawal(prefix)
    assert a.announced == []


def test_internal_neighbors_get_external_routes_unchanged_but_not_each_others(start, a, i1, i2):
    start(a, i1, i2)
    for peer in (a, i1, i2):
        peer.establish()
    a.announce(P, extra=bgp.med(5))
    route = i2.route(P)
    assert (route.path, route.next_hops) == ([a.asn], [a.address])
    assert (route.number(bgp.MED), route.number(bgp.LOCAL_PREF)) == (5, 100)
    i1.announce(P, [65540, 65541], bgp.local_pref(200))
    assert a.route(P).path == [64496, 65540, 65541] and bgp.LOCAL_PREF not in a.route(P)
    i2.wait_for_withdrawal(P)


def test_external_neighbors_without_a_policy_exchange_nothing(start, a, b, c):
    daemon = start(a.config(import_=None, export=None), b, c, originate=[Q])
    for peer in (a, b, c):
        peer.establish()
    a.announce(P)
    assert wait_for(lambda: daemon.routes("--rejected"))[0]["rejected"] == "import policy reject"
    b.catch_up_with(c)
    assert list(b.routes) == [Q] and a.routes == {}
    counts = daemon.neighbor(a.address)
    assert (counts["received"], counts["accepted"], counts["advertised"]) == (1, 0, 0)


@pytest.mark.parametrize("community, reaches_internal", [
    (bgp.NO_EXPORT, True), (bgp.NO_EXPORT_SUBCONFED, True), (bgp.NO_ADVERTISE, False)])
def test_a_replacement_that_may_not_be_exported_withdraws_the_old_route(start, a, b, i1, community, reaches_internal):
    start(a, b, i1)
    a.establish().announce(P)
    b.establish().route(P)
    i1.establish().route(P)
    a.announce(P, extra=bgp.communities(community))
    b.wait_for_withdrawal(P)
    i1.catch_up_with(a)
    assert (P in i1.routes) == reaches_internal


def test_removing_our_own_route_withdraws_it_where_the_new_best_may_not_go(start, i1, i2):
    daemon = start(i1, i2)
    daemon.ask("announce", P)
    i1.establish().announce(P, extra=bgp.local_pref(100))
    i2.establish().route(P)
    wait_for(lambda: len(daemon.routes("--all")) == 2)
    assert daemon.routes()[0]["source"] == "local"
    daemon.ask("withdraw", P)
    i2.wait_for_withdrawal(P)


@pytest.mark.parametrize("replacement, why", [
    ({"path": [64497, 64496]}, "our AS is in the path"),
    ({"hops": [v4(1)]}, "the next hop is our own address"),
    ({"hops": ["198.18.0.1"]}, "the next hop is our own address"),
])
def test_a_looping_replacement_removes_its_predecessor(lab, start, a, b, replacement, why):
    lab.host(1).ip("addr add 198.18.0.1/32 dev lo")
    daemon = start(a, b)
    a.establish().announce(P)
    b.establish().route(P)
    a.announce(P, **replacement)
    b.wait_for_withdrawal(P)
    assert daemon.routes("--rejected")[0]["rejected"] == why


def test_a_lost_session_fails_over_and_its_return_wins_again(start, a, b, c):
    start(a, b, c)
    a.establish().announce(P)
    b.establish().announce(P, [b.asn, 65540])
    c.establish()
    for _ in range(3):
        c.wait(lambda: P in c.routes and c.routes[P].path[1] == a.asn)
        b.route(P)
        a.close()
        c.wait(lambda: c.routes[P].path[1] == b.asn)
        b.wait_for_withdrawal(P)
        a.establish().announce(P)
    assert c.withdrawn == []


@pytest.mark.parametrize("keys, sent, expected", [
    ({"next_hop": "keep"}, "198.18.0.9", "198.18.0.9"),
    ({"next_hop": "third-party"}, v4(9), v4(9)),
    ({"next_hop": "third-party"}, "198.18.0.9", v4(1)),
    ({"next_hop_address": v4(77)}, v4(9), v4(77)),
])
def test_next_hop_choices(start, a, b, keys, sent, expected):
    start(a, b.config(**keys), kernel={"resolve-next-hops": False})
    a.establish().announce(P, hops=[sent])
    assert b.establish().route(P).next_hops == [expected]


def test_long_paths_survive_every_segment_and_length_boundary(start, a, b, c, i1):
    c.capabilities, c.width = [], 2
    start(a, b, c, i1)
    for peer in (a, b, c, i1):
        peer.establish()
    choose = random.Random(1)
    for length in (62, 63, 64, 127, 128, 254, 255, 256, 600, 800):
        prefix, path = f"10.{length % 256}.{length // 256}.0/24", [a.asn]
        path += [choose.randrange(65536, 65552) for _ in range(length - 1)]
        a.announce(prefix, path)
        assert (b.route(prefix).path, i1.route(prefix).path) == ([64496, *path], path)
        c.catch_up_with(a)
        if length < 800:  # which, twice over, does not fit a message
            assert bgp.parse_path(c.routes[prefix][bgp.AS4_PATH]) == [64496, *path]
            assert c.routes[prefix].path == [64496, a.asn] + [23456] * (length - 1)
        assert (prefix in c.routes) == (length < 800)


def test_a_route_that_outgrows_a_message_is_withdrawn_until_it_fits(transit, a, b):
    a.announce(P)
    b.route(P)
    full = a.announcement(P, extra=bgp.attribute(0xc0, 99, bytes(4045)))
    assert len(full) == 4096
    a.send(full)
    b.wait_for_withdrawal(P)
    a.announce(P)
    b.route(P)
    wait_for(lambda: "do not fit in a message" in transit.log())


def test_a_duplicate_announcement_is_not_passed_on(transit, a, b):
    for _ in range(2):
        a.announce(P)
        b.catch_up_with(a)
    assert b.announced == [P]


def test_route_refresh_works_both_ways(transit, a, b):
    a.announce(P)
    a.announce(P6)
    b.wait(lambda: len(b.routes) == 2)
    b.send(bgp.refresh(family=(1, 128)) + bgp.refresh(family=bgp.IPV6))
    b.wait(lambda: b.announced.count(P6) == 2)
    assert b.announced.count(P) == 1
    transit.ask("neighbor", b.address, "refresh")
    b.wait(lambda: b.refreshes == [bgp.IPV4, bgp.IPV6] and b.announced.count(P) == 2)


def test_the_advertisement_interval_holds_changes_back_and_then_sends_the_latest(start, a, b, c):
    start(a, b.config(advertisement_interval="2s"), c)
    for peer in (a, b, c):
        peer.establish()
    began = time.monotonic()
    a.announce([P, Q])
    b.route(P)
    for change in (lambda: a.withdraw(P), lambda: a.announce(P), lambda: a.withdraw(Q)):
        change()
        c.catch_up_with(a)
    a.announce(R)
    b.wait(lambda: set(b.routes) == {P, R})
    assert time.monotonic() - began >= 1.5
