"""RouteViews data, with BIRD and bgpdump as the judges."""
import re

import pytest
from harness import bgp, mrt
from harness.daemons import Bird, Frr, GoBgp, OpenBgpd
from harness.lab import v4
from harness.peer import DAEMON_AS, Peer
from harness.waiting import wait_for, wait_until_equal

pytestmark = pytest.mark.optimized

JINX = "routeviews-jinx.rib.20140530.2200.bz2"
JINX_PREFIXES = 497_323 + 84
OUR_AS, SOURCE_AS = 4200000001, 4200000030  # the table has a path through the usual 64496


def routes_in(file):
    """For each route: prefix, peer, and AS path, origin, communities, atomic aggregate and aggregator."""
    for fields in mrt.bgpdump(file):
        aggregator = "" if fields[13].startswith("0 ") else fields[13]  # RFC 7607 has these discarded
        yield fields[5], fields[3], (fields[6], fields[7], frozenset(fields[11].split()), fields[12], aggregator)


def test_the_whole_jinx_table_reaches_bird_with_its_attributes_intact(lab, start, real_data):
    bird = Bird(lab, 20, Bird.sessions_with(1, OUR_AS))
    daemon = start(*bird.as_neighbors(), asn=OUR_AS)
    result = daemon.ask("mrt", "load", real_data(JINX), "--allow-as-set")
    assert (result["paths"], result["peers"], result["skipped"]) == (503_590, 14, {})
    wait_until_equal(bird.count, JINX_PREFIXES, timeout=120, interval=0.5)

    best_peer = {route["prefix"]: route["neighbor"] for route in daemon.routes()}
    expected = {prefix: (f"{OUR_AS} {path}", *rest)
                for prefix, peer, (path, *rest) in routes_in(real_data(JINX)) if best_peer[prefix] == peer}
    held = {}
    for table in ("master4", "master6"):
        bird.control(f'mrt dump table {table} to "{bird.folder}/{table}.mrt"')
        held |= {prefix: values for prefix, _, values in routes_in(bird.folder / f"{table}.mrt")}
    assert len(held) == len(expected) == JINX_PREFIXES
    assert [(prefix, held[prefix], values) for prefix, values in expected.items() if held[prefix] != values][:5] == []

    daemon.ask("mrt", "unload")
    wait_until_equal(bird.count, 0, timeout=120, interval=0.5)


def test_a_full_table_is_carried_from_bird_to_frr_gobgp_and_openbgpd(lab, start, real_data):
    bird = Bird(lab, 20, Bird.sessions_with(1, DAEMON_AS) + Bird.sessions_with(30, SOURCE_AS))
    start(*bird.as_neighbors(), number=30, asn=SOURCE_AS).ask("mrt", "load", real_data(JINX))
    receivers = [Frr(lab, 21), GoBgp(lab, 22), OpenBgpd(lab, 23)]
    daemon = start(*bird.as_neighbors(), *(entry for each in receivers for entry in each.as_neighbors()))
    usable = len({prefix for prefix, _, (path, *_) in routes_in(real_data(JINX))
                  if "{" not in path and str(DAEMON_AS) not in path.split()})
    wait_until_equal(lambda: daemon.ask("routes", "--count")["prefixes"], usable, timeout=120)
    for receiver in receivers:
        wait_until_equal(receiver.count, usable, timeout=240, interval=2)
    assert {neighbor["sessions_established"] for neighbor in daemon.ask("neighbors")["neighbors"]} == {1}


def bird_as_collector(lab, peers):
    sessions = "".join(f"""
        protocol bgp peer{peer.number} {{
            local as OUR_AS; neighbor {peer.address} as {peer.asn}; passive; multihop; deterministic med;
            ipv4 {{ import all; export none; igp table igp4; }}; ipv6 {{ import all; export none; igp table igp6; }};
        }}""" for peer in peers)
    return Bird(lab, 20, """
        ipv4 table igp4; protocol static { ipv4 { table igp4; }; route 0.0.0.0/0 via "lan"; }
        ipv6 table igp6; protocol static { ipv6 { table igp6; }; route ::/0 via "lan"; }""" + sessions)


def replay(peer, host_number, updates):
    """Ends with a prefix of the peer's own, which shows that the rest has been taken in."""
    connection = peer.lab.hub.socket(peer.address)
    connection.bind((peer.address, 0))
    connection.connect((v4(host_number), 179))
    peer.attach(connection).send(peer.open_message() + bgp.message(bgp.KEEPALIVE))
    peer.send(b"".join(updates) + peer.announcement(f"100.64.0.{peer.number}/32"))


@pytest.mark.parametrize("name, peer_count", [("routeviews2.rib.20140523.0600.head.gz", 35),
                                              ("routeviews2.updates.20260222.1530.bz2", 20)])
def test_our_best_paths_equal_birds(lab, start, real_data, name, peer_count):
    updates = mrt.updates_by_peer(real_data(name))
    assert len(updates) == peer_count
    # The stand-ins' addresses are in the same order as the recorded ones, so the last tie-break agrees.
    stand_ins = {recorded: Peer(lab, 100 + rank, recorded.asn) for rank, recorded in enumerate(sorted(updates))}
    for recorded, peer in stand_ins.items():
        peer.identifier, peer.hold_time = str(recorded.identifier), 0
    bird = bird_as_collector(lab, stand_ins.values())
    over_sessions = start(*(peer.config(export="reject", allow_as_set=True, enforce_first_as=False,
                                        graceful_shutdown=False)
                            for peer in stand_ins.values()), kernel={"resolve-next-hops": False})
    wait_for(lambda: bird.control("show protocols").count("Passive") == peer_count)
    for recorded, peer in stand_ins.items():
        replay(peer, 20, updates[recorded])
        replay(peer, 1, updates[recorded])
    markers = {f"100.64.0.{peer.number}/32" for peer in stand_ins.values()}
    wait_for(lambda: bird.control("show route where net ~ 100.64.0.0/24").count("100.64.0.") == peer_count, timeout=120)
    wait_for(lambda: all(over_sessions.routes(marker) for marker in markers), timeout=120)

    listing = bird.control("show route primary table master4 table master6")
    birds = {prefix: v4(number) for prefix, number in re.findall(r"^(\S+) +unicast \[peer(\d+) ", listing, re.M)}
    assert len(birds) > 7000
    assert differences({route["prefix"]: route["neighbor"] for route in over_sessions.routes()}, birds) == []

    from_file = start(number=30)
    from_file.ask("mrt", "load", real_data(name), "--allow-as-set")
    stand_in_address = {str(recorded.address): peer.address for recorded, peer in stand_ins.items()}
    loaded = {route["prefix"]: stand_in_address[route["neighbor"]] for route in from_file.routes()}
    assert differences(loaded, {prefix: peer for prefix, peer in birds.items() if prefix not in markers}) == []


def differences(ours, theirs):
    return sorted(ours.items() ^ theirs.items())[:10]


def test_an_ipv6_dump_loads_whole(start, real_data):
    daemon = start()
    daemon.ask("mrt", "load", real_data("routeviews6.rib.20151101.0600.head.gz"), "--allow-as-set")
    assert daemon.ask("routes", "--count") == {"prefixes": 6_870, "paths": 149_578}
