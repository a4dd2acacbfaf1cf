"""BGMP between daemons, with real packets; and against a scripted peer."""
import socket
import struct

import pytest
from harness.lab import v4, v6
from harness.multicast import Domain, Tally, connect, share_the_lan
from harness.upgrade import upgrade
from harness.waiting import wait_for, wait_until_equal

FIGURE_ONE = {"a": (9, 3), "b": (9, 4), "c": (3, 2), "d": (4, 5), "e": (4, 5), "f": (2, 1), "g": (5, 6), "h": (1, 6)}
both_versions = pytest.mark.parametrize("version", [0, 1], ids=["ipv4", "ipv6"])


def wait_until_it_flows(sender, group, *members):
    probes = []
    for member in members:
        wait_for(lambda: probes.extend(sender.send(group)) or member.of(probes) != {0}, interval=0.1)


def deliver(sender, group, *members):
    """Returns what was sent, once it has arrived and any copy has had the time of another round to follow."""
    wait_until_it_flows(sender, group, *members)
    rounds = []
    for _ in range(2):
        rounds.append(sender.send(group, 20))
        wait_for(lambda: all(0 not in member.of(rounds[-1]) for member in members))
    assert [member.of(rounds[0]) for member in members] == [{1}] * len(members)
    return rounds[0]


def on_the_tree(domains, group):
    return {number for number, domain in domains.items() if ("*", group) in domain.trees()}


@both_versions
def test_figure_one_of_the_rfc(lab, start, version):
    domains = {number: Domain(lab, number) for number in range(1, 10)}
    for subnet, (name, (first, second)) in enumerate(FIGURE_ONE.items(), 1):
        connect(lab, name * 2, domains[first], domains[second], subnet)
    share_the_lan(domains[1], domains[7], domains[8])
    for domain in domains.values():
        domain.start(start)
    for domain in domains.values():
        wait_for(lambda: domain.daemon.ask("bgmp", "status")["established"] == len(domain.peers)
                 == domain.daemon.ask("status")["established"] and domain.daemon.ask("status")["prefixes"] == 18)
    taps = {name: Tally.on_link(domains[ends[1]].router, name * 2) for name, ends in FIGURE_ONE.items()}
    taps |= {f"host{number}": Tally.on_link(domain.host, "home") for number, domain in domains.items()}
    taps["lan"] = Tally.on_link(domains[1].router, "lan")
    group = domains[9].groups[version]

    def links_used(sender, *members):
        sent = deliver(domains[sender], group, *members)
        assert all(tap.of(sent) in ({0}, {1}) for tap in taps.values())
        return {name for name, tap in taps.items() if tap.of(sent) == {1}}

    receiver_c = Tally(domains[7].join(group))
    wait_until_equal(lambda: on_the_tree(domains, group), {7, 1, 2, 3, 9})
    assert links_used(8, receiver_c) == {"host8", "lan", "host7", "f", "c", "a"}
    assert links_used(9, receiver_c) == {"host9", "a", "c", "f", "lan", "host7"}

    receiver_d = Tally(domains[6].join(group))
    wait_until_equal(lambda: on_the_tree(domains, group), {7, 1, 2, 3, 9, 4, 5, 6})
    whole_tree = {"host6", "g", "d", "b", "a", "c", "f", "lan", "host7"}
    assert links_used(6, receiver_c, receiver_d) == whole_tree
    assert links_used(8, receiver_c, receiver_d) == whole_tree | {"host8"}

    receiver_d.socket.close()
    wait_until_equal(lambda: on_the_tree(domains, group), {7, 1, 2, 3, 9})
    assert links_used(9, receiver_c) == {"host9", "a", "c", "f", "lan", "host7"}

    domains[3].router.ip("link set cc down")
    wait_until_equal(lambda: on_the_tree(domains, group), {7, 1, 6, 5, 4, 9})
    assert links_used(9, receiver_c) == {"host9", "b", "d", "g", "h", "lan", "host7"}
    receiver_c.socket.close()
    wait_until_equal(lambda: on_the_tree(domains, group), set())


@pytest.fixture
def chain(lab):
    domains = [Domain(lab, number) for number in (1, 2, 3)]
    connect(lab, "west", *domains[:2], 1)
    connect(lab, "east", *domains[1:], 2)
    return domains


@both_versions
def test_a_source_specific_join_draws_only_that_source(start, chain, version):
    for domain in chain:
        domain.start(start)
    group, source = ("232.1.1.1", "ff3e::8000:1")[version], chain[0].addresses[version]
    member, link = Tally(chain[2].join(group, source)), Tally.on_link(chain[2].router, "east")
    deliver(chain[0], group, member)
    other, short_lived = chain[1].send(group), chain[0].send(group, hops=3)
    deliver(chain[0], group, member)
    assert (link.of(other), link.of(short_lived), member.of(short_lived)) == ({0}, {1}, {0})
    tree = chain[1].trees()[source, group]
    assert (tree["next_hop"], tree["targets"], tree["spt"]) == ("10.0.1.1", ["10.0.2.2"], True)
    assert chain[2].trees()[source, group]["links"] == ["home"] and chain[0].trees()[source, group]["wanted_outside"]


def test_a_congested_link_does_not_hold_up_another(start, chain):
    for domain in chain:
        domain.start(start)
    group = chain[1].groups[0]
    west, east = Tally(chain[0].join(group)), Tally(chain[2].join(group))
    deliver(chain[1], group, west, east)
    chain[1].router.run("tc", *"qdisc add dev west root tbf rate 16kbit burst 2k limit 1m".split())
    wait_for(lambda: chain[1].send(group, 50) and chain[1].daemon.ask("bgmp", "status")["packets_unsent"])
    sent = chain[1].send(group, 20)
    wait_until_equal(lambda: east.of(sent), {1})


@both_versions
def test_hosts_that_joined_earlier_are_asked_and_silent_ones_are_forgotten(start, chain, version):
    group = chain[0].groups[version]
    for name in ("ipv4/conf/home/igmpv3_unsolicited_report_interval",
                 "ipv6/conf/home/mldv2_unsolicited_report_interval"):
        chain[2].host.sysctl(name, 1)
    member = Tally(chain[2].join(group))
    for domain in chain:
        domain.start(start, **{"query-interval": 1})
    deliver(chain[0], group, member)
    chain[2].host.drop_input("iifname home")
    wait_until_equal(chain[0].trees, {})


def test_trees_are_built_again_after_upgrades_with_an_operators_join(start, chain):
    group = "233.252.0.2"
    chain[0].start(start, originate=["233.252.0.0/24"])
    for domain in chain[1:]:
        domain.start(start)
    link = Tally.on_link(chain[2].host, "home")
    chain[2].daemon.ask("bgmp", "join", group, "--interface", "home")
    deliver(chain[0], group, link)
    for domain in chain:
        upgrade(domain.daemon)
        deliver(chain[0], group, link)
    chain[2].daemon.ask("bgmp", "leave", group, "--interface", "home")
    wait_until_equal(chain[0].trees, {})


def test_an_operator_joins_groups_of_a_group_prefix(start, chain):
    configured, ordered = "233.252.0.1", "233.252.0.2"
    chain[0].start(start, originate=["233.252.0.0/24"])
    chain[1].start(start)
    chain[2].start(start, joins=[{"group": configured, "interface": "home"}])
    daemon, link = chain[2].daemon, Tally.on_link(chain[2].host, "home")
    daemon.ask("bgmp", "join", ordered, "--interface", "home")
    daemon.ask("reload")
    for group in (configured, ordered):
        deliver(chain[0], group, link)
    assert "10.0.2.1" in daemon.run("bgmp", "trees").stdout and "established" in daemon.run("bgmp", "peers").stdout
    for words, why in [(("join", "232.1.1.1"), "needs a 'source'"), (("join", "224.0.0.5"), "global scope"),
                       (("join", ordered, "--interface", "east"), "bgmp.interfaces"),
                       (("leave", ordered), "not joined"),
                       (("leave", configured, "--interface", "home"), "by the configuration")]:
        assert why in daemon.refusal("bgmp", *words)
    daemon.ask("bgmp", "leave", ordered, "--interface", "home")
    wait_until_equal(lambda: list(chain[0].trees()), [("*", configured)])
    daemon.reload()
    wait_until_equal(chain[0].trees, {})
    assert "BGMP is off" in daemon.refusal("bgmp", "peers")


def test_a_lost_peer_is_routed_around_while_its_bgp_session_stays(lab, start, chain):
    connect(lab, "short", chain[0], chain[2], 3)
    for domain in chain:
        domain.start(start)
    group = chain[0].groups[0]
    member = Tally(chain[2].join(group))
    wait_for(lambda: chain[2].trees().get(("*", group), {}).get("next_hop") == "10.0.3.1")
    path = chain[0].daemon.config_path
    head, peers = path.read_text().split('"bgmp"')
    path.write_text(head + '"bgmp"' + peers.replace("10.0.3.2", "10.0.3.9"))
    assert {each["name"]: each["session"] for each in chain[0].daemon.ask("plan", str(path))["neighbors"]} == {
        "bgmp:10.0.3.2": "ends", "bgmp:10.0.3.9": "starts"}
    chain[0].daemon.ask("reload")
    wait_for(lambda: chain[2].trees()["*", group]["next_hop"] == "10.0.2.1")
    deliver(chain[0], group, member)
    assert chain[2].daemon.neighbor("10.0.3.1")["sessions_established"] == 1


@pytest.mark.parametrize("address", [v4, v6])
def test_tcp_md5_lets_in_only_the_peer_with_the_key(lab, start, address):
    def entry(number, password):
        return {"address": address(number), "asn": 65000 + number, "password": password, "connect-retry-time": 1}
    wrong = start(number=3, asn=65003, bgmp={"peers": [entry(1, "guess")]})
    daemon = start(asn=65001, bgmp={"peers": [entry(2, "secret"), entry(3, "secret")]})
    start(number=2, asn=65002, bgmp={"peers": [entry(1, "secret")]})
    wait_for(lambda: "no answer" in (wrong.ask("bgmp", "peers")["peers"][0]["last_error"] or ""))
    wait_until_equal(lambda: [peer["state"] == "established" for peer in daemon.ask("bgmp", "peers")["peers"]],
                     [True, False])
    assert "secret" not in daemon.log() + str(daemon.ask("bgmp", "peers"))


def test_a_scripted_peer_on_port_264(lab, start):
    daemon = start(bgmp={"peers": [{"address": v4(2), "asn": 64497, "passive": True}]})
    for number in (2, 3):
        lab.hub.add_addresses(number)
    with lab.hub.entered():
        peer, stranger = (socket.create_connection((v4(1), 264), 30, (v4(number), 0)) for number in (2, 3))
    with peer, stranger, peer.makefile("rb") as stream:
        assert stranger.recv(100) == b""
        peer.sendall(bytes.fromhex("000c0100 0101005a c0000202  00040400"
                                   "00140200 00040700 000c0000 00080201 eac00002"))
        assert stream.read(26) == bytes.fromhex("000c0100 0101005a c0000201  00040400  000a0300 8302 00040700")
        tree, = wait_for(lambda: daemon.ask("bgmp", "trees")["trees"])
        assert (tree["group"], tree["targets"], tree["next_hop"]) == ("234.192.0.2", [v4(2)], None)
        peer.sendall(struct.pack("!HBx", 4, 9))
        assert stream.read() == bytes.fromhex("00070300 0103 09")
    wait_until_equal(lambda: daemon.ask("bgmp", "trees")["trees"], [])
    assert daemon.ask("bgmp", "peers")["peers"][0]["state"] == "idle"
