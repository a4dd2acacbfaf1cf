"""How BFD comes up, and what is said when it does not. test_forwarding.py has what it does once it is up."""
import socket

import pytest
from harness.daemons import Bird
from harness.lab import v4, v6
from harness.routers import FrrRouter
from harness.waiting import wait_for, wait_until_equal

BIRD_BFD = 'protocol bfd { interface "*" { interval 100 ms; }; multihop { interval 100 ms; }; }'


def entry(number, asn, address=v4, **keys):
    return {"address": address(number), "asn": asn, "import": "accept", "export": "accept",
            "connect-retry-time": "500ms", **keys}


def bfd_of(daemon, address):
    return daemon.neighbor(address)["bfd"] or {"state": None, "why_down": ""}


@pytest.mark.parametrize("address", [v4, v6])
@pytest.mark.parametrize("passive", [False, True])
def test_it_comes_up_before_bgp_with_a_neighbor_that_waits_for_it(start, address, passive):
    strict = start(entry(1, 64496, address, bfd={"strict": True}, passive=not passive), number=2, asn=2)
    wait_for(lambda: "waiting for BFD, which is strict: no packet comes" in strict.neighbor(address(1))["why_down"])
    daemon = start(entry(2, 2, address, bfd=True, passive=passive))
    daemon.wait_for_state(address(2))
    log = wait_for(lambda: "established" in strict.log() and strict.log())
    assert log.index("BFD is up") < log.index("established")


def test_a_caller_from_a_range_gets_in_once_its_bfd_is_up(start):
    daemon = start({"range": "192.0.2.0/24", "asn": 2, "bfd": {"strict": True}})
    start(entry(1, 64496, bfd=True), number=2, asn=2).wait_for_state(v4(1))
    assert daemon.log().index("BFD is strict") < daemon.log().index("BFD is up")


def test_it_comes_up_with_frr_while_bgp_cannot(lab, start):
    daemon = start(entry(2, 4200000002, bfd=True))
    daemon.host.drop_input("meta l4proto tcp")
    frr = FrrRouter(lab, 2, {v4(1): ["remote-as 64496"]})
    frr.output("vtysh", "--vty_socket", frr.folder, "-d", "bfdd", "-c", "configure", "-c", "bfd", "-c", f"peer {v4(1)}")
    wait_until_equal(lambda: bfd_of(daemon, v4(2))["state"], "up")
    assert daemon.neighbor(v4(2))["sessions_established"] == 0


def test_strict_mode_keeps_a_session_down_until_bfd_is_back(lab, start):
    daemon = start(entry(2, 4200000002, bfd={"strict": True, "interval": "100ms"}))
    bird = Bird(lab, 2, Bird.sessions_with(1, 64496))
    wait_for(lambda: "refused its connection: BFD is strict" in daemon.log())
    bird.protocols = Bird.sessions_with(1, 64496, "bfd on;") + BIRD_BFD
    bird.reconfigure()
    daemon.wait_for_state(v4(2))
    daemon.host.drop_input("udp dport 3784")
    wait_for(lambda: "waiting for BFD" in (daemon.neighbor(v4(2))["why_down"] or ""))
    assert daemon.neighbor(v4(2))["sessions_established"] == 1
    daemon.host.run("nft", "flush", "ruleset", check=True)
    daemon.wait_for_state(v4(2))


@pytest.mark.parametrize("address", [v4, v6])
def test_it_follows_an_internal_bird_to_the_multihop_port_or_says_so(lab, start, address):
    daemon = start(entry(2, 64496, address, bfd={"multihop": False}))
    Bird(lab, 2, f"protocol bgp {{ local {address(2)} as 64496; neighbor {address(1)} as 64496; bfd on; ipv4; }}"
         + BIRD_BFD)
    wait_for(lambda: "the neighbor uses multihop BFD; set 'multihop: true'" in bfd_of(daemon, address(2))["why_down"])
    daemon.reload(entry(2, 64496, address, bfd=True))
    wait_until_equal(lambda: bfd_of(daemon, address(2))["state"], "up")
    assert bfd_of(daemon, address(2))["multihop"]


def test_silence_and_a_one_way_path_are_told_apart(start):
    daemon = start(entry(2, 2, bfd=True))
    wait_for(lambda: f"BFD has not come up: no packet comes from the neighbor to UDP {v4(1)}:3784" in daemon.log())
    daemon.host.lab.host(2).drop_input("udp dport 3784")
    start(entry(1, 64496, bfd=True), number=2, asn=2)
    wait_for(lambda: "the neighbor does not hear us" in daemon.run("neighbors", v4(2)).stdout)
    assert "does not hear us" in daemon.run("neighbors").stdout


def test_a_port_that_another_daemon_has_is_reported_and_taken_once_it_is_free(start):
    daemon = start(entry(2, 2))
    start(entry(1, 64496, bfd=True), number=2, asn=2)
    other = daemon.host.socket(v4(1), socket.SOCK_DGRAM)
    other.bind(("0.0.0.0", 3784))
    [warning] = daemon.reload(entry(2, 2, bfd=True))["warnings"]
    assert "another BFD daemon has the port" in warning
    wait_for(lambda: "another BFD daemon has the port" in daemon.run("neighbors").stdout)
    other.close()
    wait_until_equal(lambda: bfd_of(daemon, v4(2))["state"], "up")
