"""Odd and broken attributes, several of which have reset sessions across the Internet."""
import random

import pytest
from harness import bgp
from harness.names import P, P6, Q
from harness.waiting import wait_for


def assert_relayed_as_partial(sender, receiver, prefix, code, size):
    value = random.Random(size).randbytes(size)
    sender.announce(prefix, extra=bgp.attribute(0xc0, code, value))
    receiver.wait(lambda: receiver.routes.get(prefix, {}).get(code) == value)
    assert receiver.routes[prefix].flags[code] == (0xf0 if size > 255 else 0xe0)


@pytest.mark.parametrize("code, sizes", [(28, (0, 3)), (99, (0, 255, 256, 3000)), (255, (7,))])
def test_an_unknown_transitive_attribute_is_relayed_with_partial_set(transit, a, b, code, sizes):
    for size in sizes:
        assert_relayed_as_partial(a, b, P6, code, size)


def test_a_prefix_sid_does_not_cross_an_as_border(start, a, b, i1):
    start(a, b, i1)
    for peer in (a, b, i1):
        peer.establish()
    zero_filled = bgp.attribute(0xc0, bgp.PREFIX_SID, bytes(37))
    a.announce(P, extra=zero_filled)
    i1.announce(Q, extra=bgp.local_pref(100) + zero_filled)
    assert bgp.PREFIX_SID not in {*b.route(P), *i1.route(P), *b.route(Q)}


@pytest.mark.parametrize("keys, is_relayed", [({}, True), ({"drop_attributes": [40]}, False)])
def test_a_reflector_relays_a_prefix_sid_unread_unless_told_to_drop_it(start, i1, i2, keys, is_relayed):
    start(i1.config(route_reflector_client=True, **keys), i2)
    i1.establish().announce(P, extra=bgp.local_pref(100) + bgp.attribute(0xc0, bgp.PREFIX_SID, bytes(37)))
    assert i2.establish().route(P).get(bgp.PREFIX_SID) == (bytes(37) if is_relayed else None)


def test_as_zero_costs_the_aggregator_or_the_route_but_not_the_session(transit, a, b):
    a.announce(Q)
    b.route(Q)
    a.announce(P, extra=bgp.attribute(0xc0, bgp.AGGREGATOR, bytes(4) + bgp.packed("192.0.2.9")))
    a.announce(Q, [a.asn, 0])
    assert bgp.AGGREGATOR not in b.route(P)
    b.wait_for_withdrawal(Q)
    assert transit.neighbor(a.address)["update_errors"] == {"as_zero": 2}


def with_bad_origin_flags(announcement):
    return announcement.replace(bgp.origin(), bgp.attribute(0xc0, bgp.ORIGIN, b"\0"))


@pytest.mark.parametrize("prefix", [P, P6])
def test_treat_as_withdraw_keeps_the_session_and_is_logged_sparingly(transit, a, b, prefix):
    a.announce(prefix)
    b.route(prefix)
    bad = with_bad_origin_flags(a.announcement(prefix))
    a.send(bad * 500)
    a.announce(Q)
    b.wait(lambda: list(b.routes) == [Q])
    assert transit.neighbor(a.address)["update_errors"] == {"attribute_flags": 500}
    line = f"malformed UPDATE for {prefix}: ORIGIN has the wrong flags; treated as withdrawn; message {bad.hex()}"
    assert wait_for(lambda: transit.log().count(line)) <= 12


def test_strict_handling_answers_with_a_notification(start, a):
    start(a.config(error_handling="strict"))
    a.establish().send(with_bad_origin_flags(a.announcement(P)))
    assert a.wait_for_notification() == (3, 4, b"\xc0\1\1\0")


@pytest.mark.parametrize("path, keys", [([64497, (65540, 65541)], {"allow_as_set": True}),
                                        ([65540], {"enforce_first_as": False})])
@pytest.mark.parametrize("allowed", [False, True])
def test_sets_and_a_foreign_first_as_pass_only_when_allowed(start, a, b, path, keys, allowed):
    start(a.config(**keys) if allowed else a, b)
    a.establish().announce(P, path)
    b.establish().catch_up_with(a)
    assert {prefix: route.path for prefix, route in b.routes.items()} == ({P: [64496, *path]} if allowed else {})


def test_random_damage_from_one_neighbor_never_reaches_another(transit, a, b):
    choose = random.Random(3)
    extra = bgp.med(1) + bgp.communities("1:2") + bgp.attribute(0xc0, bgp.LARGE_COMMUNITIES, bytes(12))
    for number in range(300):
        damaged = bytearray(a.announcement(P6 if number % 2 else P, [a.asn, 65540], extra))
        for _ in range(choose.randint(1, 3)):
            damaged[choose.randrange(19, len(damaged))] = choose.randrange(256)
        a.send(bytes(damaged) + a.announcement(f"100.64.{number // 256}.{number % 256}/32"))
        b.wait(lambda: a.read(0) or a.closed or f"100.64.{number // 256}.{number % 256}/32" in b.routes)
        if a.closed:
            assert a.notification[0] == 3
            a.close()
            transit.ask("neighbor", a.address, "reset")
            a.establish()
    a.close()
    b.wait(lambda: not b.routes)
    wait_for(lambda: transit.ask("status")["attribute_sets"] == 0)


def test_unknown_attributes_of_ipv4_routes_keep_their_value_on_both_sides_of_the_length_boundary(transit, a, b):
    for code, size in ((99, 0), (99, 255), (99, 256), (99, 3000), (255, 7)):
        assert_relayed_as_partial(a, b, P, code, size)


def test_a_listed_attribute_is_dropped_both_ways_for_that_neighbor_alone(start, a, b, c):
    start(a.config(drop_attributes=[28]), b, c)
    extra = bgp.attribute(0xc0, 28, b"abc") + bgp.attribute(0xc0, 99, b"abc")
    a.establish().announce(P6, extra=extra)
    b.establish().announce(Q, extra=extra)
    c.establish()
    assert [{28, 99} & set(route) for route in (c.route(P6), a.route(Q), c.route(Q))] == [{99}, {99}, {28, 99}]
