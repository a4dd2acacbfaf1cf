"""Packets through Peregrine, between BIRD (host 2) and FRR (host 3).

    BIRD ==== Peregrine ---- FRR        Subnets 1 and 2 are the two links to BIRD, and 3 is the one to FRR.
"""
import json
import signal
import socket

import pytest
from harness.routers import FrrRouter, Pings, bird_router, loopbacks, make_router, wait_for_pings
from harness.waiting import wait_for, wait_until_equal

BIRD_AS, FRR_AS = 4200000002, 4200000003
BOTH = ["ipv4-unicast", "ipv6-unicast"]


def neighbor(address, asn, **keys):
    return {"address": address, "asn": asn, "import": "accept", "export": "accept", "families": BOTH,
            "connect-retry-time": "500ms"} | {name.replace("_", "-"): value for name, value in keys.items()}


def bird_session(number, options=""):
    channels = "".join(f"{family} {{ import all; export all; }}; " for family in ("ipv4", "ipv6"))
    return f"""protocol bgp link{number} {{ local as OUR_AS; neighbor 10.0.{number}.1 as 64496; connect delay time 1;
        error wait time 1, 2; {options} {channels} }}"""


@pytest.fixture
def hosts(lab):
    made = [make_router(lab.host(number), number) for number in (1, 2, 3)]
    for subnet, other in ((1, made[1]), (2, made[1]), (3, made[2])):
        lab.wire(f"link{subnet}", made[0], other, subnet)
    return made


@pytest.fixture
def chain(lab, start, hosts):
    def make(bird_options="", frr_lines=(), frr_options="", kernel=None, **keys):
        daemon = start(neighbor("10.0.1.2", BIRD_AS, **keys), neighbor("10.0.2.2", BIRD_AS, **keys),
                       neighbor("10.0.3.2", FRR_AS, **keys), kernel={"install": True} | (kernel or {}))
        bird = bird_router(lab, 2, bird_session(1, bird_options) + bird_session(2, bird_options))
        frr = FrrRouter(lab, 3, {"10.0.3.1": ["remote-as 64496", *frr_lines]}, frr_options)
        wait_until_equal(lambda: [each["accepted"] for each in daemon.ask("neighbors")["neighbors"]], [2] * 3,
                         timeout=60)
        wait_for_pings(frr.host, 3, 2)
        return daemon, bird, frr
    return make


def bfd_states(daemon):
    return [(each["bfd"] or {}).get("state") for each in daemon.ask("neighbors")["neighbors"]]


def test_bfd_moves_traffic_off_a_link_that_silently_drops_it(chain):
    daemon, bird, frr = chain("bfd on; graceful restart on;", ["bfd"], bfd={"interval": "100ms"})
    wait_until_equal(lambda: bfd_states(daemon), ["up"] * 3)
    wait_until_equal(lambda: daemon.neighbor("10.0.1.2")["bfd"]["detection_time_ms"], 500)
    assert daemon.host.routes()["10.255.0.2"] == ["10.0.1.2"]
    pings = Pings(frr.host, 3, 2)
    failures = daemon.neighbor("10.0.3.2")["bfd"]["failures"]  # FRR 10 may say "down" once as it starts
    for host in (daemon.host, bird.host):
        host.drop_input("iifname link1")
    wait_until_equal(lambda: daemon.host.routes()["10.255.0.2"], ["10.0.2.2"])
    assert 0 < pings.finish() * Pings.INTERVAL < 1
    lost = daemon.neighbor("10.0.1.2")
    assert "6/10 (BFD down)" in lost["last_error"] and lost["stale"] == 0
    assert daemon.neighbor("10.0.3.2")["bfd"]["failures"] == failures


def test_flows_spread_over_equal_paths(chain):
    daemon, bird, frr = chain(kernel={"ecmp": True})
    wait_until_equal(lambda: daemon.host.routes()["10.255.0.2"], ["10.0.1.2", "10.0.2.2"])

    def received():
        links = json.loads(bird.host.run("ip", "-j", "-s", "link").stdout)
        return [link["stats64"]["rx"]["packets"] for link in links if link["ifname"].startswith("link")]
    before = received()
    for port in range(40000, 40400):
        with frr.host.socket("10.255.0.3", socket.SOCK_DGRAM) as sender:
            sender.bind(("10.255.0.3", port))
            sender.sendto(b"flow", ("10.255.0.2", 9))
    wait_for(lambda: all(now - then > 100 for now, then in zip(received(), before)))


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGUSR2])
def test_a_restart_loses_no_packet(chain, how):
    with_bfd = how == signal.SIGUSR2  # which can tell the neighbors that it is no failure
    daemon, _, frr = chain("graceful restart on;" + "bfd graceful;" * with_bfd, ["bfd"] * with_bfd,
                           "bgp graceful-restart", graceful_restart=True, bfd=with_bfd)
    wait_until_equal(lambda: bfd_states(daemon), ["up" if with_bfd else None] * 3)
    pings = Pings(frr.host, 3, 2)
    daemon.kill(how)
    pings.wait_for_more()
    daemon.start()
    wait_for(lambda: "every neighbor has sent its routes" in daemon.log(), timeout=60)
    daemon.settle_kernel()
    wait_for(lambda: "stale" not in frr.control("show bgp ipv4 unicast 10.255.0.2/32 json"))
    assert pings.finish() == 0


@pytest.mark.parametrize("restarted", ["bird", "frr"])
def test_we_help_other_daemons_through_their_restarts(chain, restarted):
    daemon, bird, frr = chain("graceful restart on; long lived graceful restart on;", [],
                              "bgp graceful-restart\nbgp graceful-restart preserve-fw-state",
                              long_lived_stale_time="1h")
    other, address = (bird, "10.0.1.2") if restarted == "bird" else (frr, "10.0.3.2")
    before = daemon.host.routes()
    other.process.kill()
    wait_for(lambda: daemon.neighbor(address)["stale"] >= 2)  # FRR also sends our routes back
    assert daemon.host.routes() == before
    if other is bird:
        bird.host.spawn("bird", "-R", "-f", "-c", bird.config, "-s", bird.folder / "again.sock")
    else:
        frr.run_daemon("bgpd", "-f", frr.config)
    wait_until_equal(lambda: [daemon.neighbor(address)[key] for key in ("stale", "accepted")], [0, 2], timeout=60)
    assert "removed" not in daemon.log()


@pytest.mark.parametrize("ours, theirs, via", [("10.255.0.1", "10.255.0.2", "10.0.1."),
                                               ("2001:db8:ffff::1", "2001:db8:ffff::2", "2001:db8:1::")])
def test_multihop_bfd_with_bird(lab, start, hosts, ours, theirs, via):
    hosts[0].ip(f"route add {theirs} via {via}2")
    hosts[1].ip(f"route add {ours} via {via}1")
    daemon = start(neighbor(theirs, BIRD_AS, multihop=2, local_address=ours, bfd=True))
    bird_router(lab, 2, f"protocol bgp {{ local {theirs} as OUR_AS; neighbor {ours} as 64496; multihop 2; bfd on;"
                        "ipv4 { import none; export none; }; }")
    wait_until_equal(lambda: bfd_states(daemon), ["up"])
    assert daemon.neighbor(theirs)["bfd"]["multihop"]
    hosts[0].drop_input("udp dport 4784")
    wait_for(lambda: "no BFD packet came in time" in daemon.log())


def test_ipv4_crosses_links_that_have_only_link_local_addresses(lab, start):
    ours, birds, frrs = (make_router(lab.host(number), number) for number in (1, 2, 3))
    lab.wire("west", ours, birds)
    lab.wire("east", ours, frrs)
    for host, address in ((ours, "fe80::1"), (birds, "fe80::2")):
        host.ip("addr flush dev west", f"addr add {address}/64 dev west")
    unnumbered = {"interface": "east", "asn": "external", "import": "accept", "export": "accept", "bfd": True}
    daemon = start(neighbor("fe80::2%west", BIRD_AS, bfd=True), unnumbered, kernel={"install": True},
                   originate=loopbacks(1))
    bird_router(lab, 2, """protocol bgp { local as OUR_AS; neighbor fe80::1%west as 64496; bfd on;
        ipv4 { import all; export all; extended next hop; }; ipv6 { import all; export all; }; }""")
    FrrRouter(lab, 3, {"east": ["interface remote-as external", "bfd"]})
    wait_for_pings(frrs, 3, 2)
    wait_until_equal(lambda: bfd_states(daemon), ["up", "up"])
    assert all(gateways[0].startswith("fe80:") for gateways in ours.routes().values())
