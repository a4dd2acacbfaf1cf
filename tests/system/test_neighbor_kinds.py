"""Dynamic, link-local and unnumbered neighbors, and IPv4 routes over IPv6."""
import struct

import pytest
from harness import bgp
from harness.lab import v4, v6
from harness.names import P, P6, Q, Q6
from harness.peer import Peer
from harness.tcp import with_password, with_ttl
from harness.waiting import wait_for, wait_until_equal

OPEN = {"import": "accept", "export": "accept"}
EXTENDED_NEXT_HOP = bgp.capability(5, struct.pack("!HHH", 1, 1, 2))


def names(daemon):
    return [neighbor["name"] for neighbor in daemon.ask("neighbors")["neighbors"]]


def test_a_range_takes_neighbors_up_to_its_limit_and_forgets_them(start, a, b, c, i1):
    entry = {"range": "192.0.2.0/24", "asn": "external", "max-neighbors": 2, **OPEN}
    daemon = start(entry)
    i1.dial().send(i1.open_message())
    assert i1.wait_for_notification()[:2] == (2, 2)
    wait_until_equal(lambda: names(daemon), [])
    a.establish().announce(P)
    assert b.establish().route(P).path == [64496, a.asn]
    assert c.dial().is_turned_away()
    assert daemon.neighbor(b.address)["asn"] == b.asn
    daemon.reload(entry | {"export": "reject"}, a)
    b.wait_for_withdrawal(P)
    c.establish()
    b.close()
    wait_until_equal(lambda: names(daemon), [a.address, c.address])
    assert daemon.neighbor(a.address)["sessions_established"] == 1
    daemon.reload(a)
    assert c.wait_for_notification()[:2] == (6, 3)


def test_stale_routes_of_a_dynamic_neighbor_expire(start, a, i1):
    daemon = start({"range": "192.0.2.0/29", "asn": "external", **OPEN}, i1.config(asn="internal"))
    a.offer_restart(time=2).establish().announce(P)
    i1.establish().route(P)
    a.close()
    i1.wait_for_withdrawal(P)
    wait_for(lambda: "has not come back in time" in daemon.log() and names(daemon) == [i1.address])


def test_a_range_has_its_password_and_ttl_security(start, a, b, c):
    daemon = start({"range": "192.0.2.0/24", "asn": "external", "password": "s3cret", "ttl-security": True})

    def protect(ttl):
        def prepare(connection):
            with_password(v4(1), b"s3cret")(connection)
            with_ttl(ttl)(connection)
        return prepare
    a.dial(protect(255)).handshake()
    assert b.dial(protect(254)).is_turned_away()
    unkeyed = c.lab.hub.socket(c.address)
    unkeyed.settimeout(0.5)
    with pytest.raises(TimeoutError):
        unkeyed.connect((v4(1), 179))
    wait_until_equal(lambda: names(daemon), [a.address])


@pytest.mark.parametrize("objects", [True, False])
def test_ipv4_routes_with_ipv6_next_hops_go_only_where_they_are_understood(lab, start, objects):
    a, i1, i2 = (Peer(lab, number, asn, over_ipv6=True) for number, asn in ((2, None), (11, 64496), (12, 64496)))
    daemon = start(a, i1, i2, kernel={"install": True, "nexthop-objects": objects})
    a.capabilities.append(EXTENDED_NEXT_HOP)
    i1.capabilities.append(EXTENDED_NEXT_HOP)
    a.establish().send(bgp.update(bgp.origin() + bgp.as_path([a.asn]) + bgp.mp_reach([v6(2)], bgp.nlri([P]), bgp.IPV4)))
    assert (5, EXTENDED_NEXT_HOP[2:]) in bgp.parse_capabilities(a.open)
    assert (i1.establish().route(P).next_hops, i2.establish().route(P).next_hops) == ([v6(2)], [v4(1)])
    wait_until_equal(daemon.host.routes, {P: [v6(2)]})


def test_neighbors_with_one_link_local_address_are_told_apart_by_their_links(lab, start):
    for number in (2, 3):
        lab.wire(f"to{number}", lab.host(1), lab.host(number))
        for host, address in ((lab.host(1), "fe80::1"), (lab.host(number), "fe80::2")):
            host.ip(f"addr flush dev to{number}", f"addr add {address}/64 dev to{number}")
    both = {"families": ["ipv4-unicast", "ipv6-unicast"], "connect-retry-time": "200ms", "password": "pw", **OPEN}
    middle = start({"address": "fe80::2%to2", "asn": 2, **both},
                   {"address": "fe80::2", "interface": "to3", "asn": 3, **both}, kernel={"install": True})
    ends = [start({"address": f"fe80::1%to{number}", "asn": 64496, "passive": True, **both}, number=number, asn=number,
                  originate=prefixes, kernel={"install": True}) for number, prefixes in ((2, [P, P6]), (3, [Q, Q6]))]
    wait_until_equal(middle.host.routes, dict.fromkeys([P, P6, Q, Q6], ["fe80::2"]))
    for prefix, link in ((P, "to2"), (P6, "to2"), (Q, "to3"), (Q6, "to3")):
        assert f"dev {link}" in middle.host.run("ip", "route", "get", prefix.split("/")[0]).stdout
    wait_until_equal(ends[1].host.routes, {P: ["fe80::1"], P6: ["fe80::1"]})
    assert middle.prefixes("--received", "fe80::2%to2") == [P, P6]


def test_unnumbered_neighbors_find_each_other_also_on_a_link_that_comes_later(lab, start):
    entry = {"interface": "p2p", "asn": "external", "bfd": True, **OPEN}
    first = start(entry, originate=[P], kernel={"install": True})
    second = start(entry, number=2, asn=2, originate=[Q, Q6], kernel={"install": True})
    assert "there is no interface p2p" in first.neighbor("p2p")["why_down"]
    lab.wire("p2p", first.host, second.host)
    wait_until_equal(lambda: set(first.host.routes()), {Q, Q6})
    wait_for(lambda: first.neighbor("p2p")["bfd"]["state"] == "up")
    assert first.host.routes()[Q] == [first.neighbor("p2p")["address"]]
    assert first.prefixes("--advertised", "p2p") == [P] and first.prefixes("--received", "p2p") == [Q, Q6]
