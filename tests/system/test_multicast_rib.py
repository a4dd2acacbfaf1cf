"""The multicast tables (SAFI 2) are apart from the unicast ones, and from the kernel."""
import pytest
from harness import bgp
from harness.daemons import Bird
from harness.lab import v4, v6
from harness.names import P, P6, Q, Q6, R
from harness.peer import DAEMON_AS
from harness.waiting import wait_for, wait_until_equal

GROUPS = "233.252.0.0/24"
IPV4_MULTICAST = (1, 2)
M4, M6 = ("--family", "ipv4-multicast"), ("--family", "ipv6-multicast")


def announce_multicast(peer, prefix, extra=b""):
    reach = bgp.mp_reach([peer.address], bgp.nlri([prefix]), IPV4_MULTICAST)
    peer.send(bgp.update(bgp.origin() + bgp.as_path([peer.asn]) + reach + extra))


def test_with_bird_in_both_directions(lab, start):
    bird = Bird(lab, 5, f"""
        ipv4 table m4; ipv6 table m6;
        protocol static {{ ipv4 {{ table m4; }}; route {P} blackhole; route {R} blackhole; }}
        protocol static {{ ipv6 {{ table m6; }}; route {P6} blackhole; }}
        protocol static {{ ipv4; route {R} blackhole; }}
        protocol bgp {{ local as OUR_AS; neighbor {v4(1)} as {DAEMON_AS}; ipv4 {{ import all; export all; }};
            ipv4 multicast {{ table m4; import all; export all; }};
            ipv6 multicast {{ table m6; import all; export all; next hop address {v6(5)}; }}; }}""")
    entry = bird.as_neighbors(families=["ipv4-unicast", "ipv4-multicast", "ipv6-multicast"], **{"import": "in"})[0]
    policy = [{"match": {"family": "ipv4-multicast", "prefix": R}, "action": "reject"}, {"action": "accept"}]
    daemon = start(entry, policies={"in": policy}, kernel={"install": True},
                   originate=[{"prefix": Q, "family": "ipv4-multicast"}])
    daemon.ask("announce", Q6, *M6)
    wait_until_equal(lambda: [daemon.prefixes(*family) for family in ((), M4, M6)], [[R], [Q, P], [P6, Q6]])
    wait_for(lambda: Q in bird.control("show route table m4") and Q6 in bird.control("show route table m6"))
    assert Q not in bird.control("show route table master4")
    daemon.settle_kernel()
    assert list(daemon.host.routes()) == [R]
    assert "import policy in" in daemon.ask("explain", R, *M4)["paths"][0]["rejected"]
    assert "never" in daemon.ask("explain", P, *M4)["kernel"]
    assert daemon.ask("history", P)["events"][0]["family"] == "ipv4-multicast"
    assert "not announced" in daemon.refusal("withdraw", Q6)
    daemon.ask("withdraw", Q6, *M6)
    wait_for(lambda: Q6 not in bird.control("show route table m6"))


def test_a_group_prefix_is_a_route_only_there_and_survives_a_dump(start, a):
    daemon = start(a.config(families=["ipv4-unicast", "ipv4-multicast"]))
    a.capabilities = bgp.usual_capabilities(a.asn, (bgp.IPV4, IPV4_MULTICAST))
    a.establish().announce(GROUPS)
    announce_multicast(a, GROUPS)
    wait_until_equal(lambda: daemon.prefixes(*M4), [GROUPS])
    assert daemon.prefixes() == [] and "multicast 'family'" in daemon.refusal("announce", GROUPS)
    assert "a prefix of ipv6-multicast" in daemon.refusal("announce", P, *M6)
    daemon.ask("mrt", "dump", daemon.host.folder / "rib")
    a.close()
    wait_until_equal(lambda: daemon.prefixes(*M4), [])
    daemon.ask("mrt", "load", daemon.host.folder / "rib")
    assert [(route["prefix"], route["next_hop"]) for route in daemon.routes(*M4)] == [(GROUPS, a.address)]


@pytest.mark.parametrize("role", ["provider", "customer", "peer"])
def test_roles_neither_mark_nor_stop_a_multicast_route(start, a, b, role):
    daemon = start(*(peer.config(families=["ipv4-multicast"], role=role) for peer in (a, b)))
    for peer in (a, b):
        peer.capabilities = bgp.usual_capabilities(peer.asn, [IPV4_MULTICAST])
        peer.establish()
    mark = (64511).to_bytes(4, "big")
    for prefix, extra in ((P, b""), (Q, bgp.attribute(0xc0, bgp.OTC, mark))):
        announce_multicast(a, prefix, extra)
    wait_until_equal(lambda: daemon.prefixes(*M4), [Q, P])
    assert bgp.OTC not in b.route(P) and b.route(Q)[bgp.OTC] == mark
