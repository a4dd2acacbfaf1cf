"""Peregrine beside FRR's and BIRD's OSPF, set up with the lines of docs/guides/igp.md.

    exit 2 --eth2-- host 1 --eth3-- exit 3, and eth4 between the exits.

Both exits announce P, and have an address in it.
"""
import json
import re

import pytest
import yaml
from harness import bgp
from harness.daemons import Bird, Daemon, Frr
from harness.names import P, P6, Q, R
from harness.peregrine import ROOT
from harness.routers import make_router
from harness.waiting import wait_for, wait_until_equal

SERVICE = {False: "203.0.113.1", True: "2001:db8:100::1"}


def lines_of(section, language):
    page = (ROOT / "docs/guides/igp.md").read_text().split(f"\n## {section}\n")[1]
    return re.search(rf"```{language}\n(.*?)```", page, re.S)[1]


class FrrOspf(Frr):
    protocol = "ospf"

    def __init__(self, lab, number, costs, ipv6=False):
        Daemon.__init__(self, lab, number)
        self.folder.chmod(0o777)
        self.name, self.lead = ("ospf6", "ipv6 ospf6") if ipv6 else ("ospf", "ip ospf")
        lines = lines_of("IPv6" if ipv6 else "FRR", "frr")
        before, link, after = re.match(r"(.*)(interface eth1\n.*)(router .*)", lines, re.S).groups()
        links = "".join(link.replace("eth1", name) + f" {self.lead} cost {cost}\n {self.lead} hello-interval 1\n"
                        f" {self.lead} dead-interval 8\n" for name, cost in costs.items())
        self.config.write_text(f"log stdout\n{before}{links}{after} {self.name} router-id 10.255.0.{number}\n")
        self.start()

    @staticmethod
    def kernel_section(lab):
        return yaml.safe_load(lines_of("FRR", "yaml"))["kernel"] | {"zebra": str(lab.host(1).folder / "zebra.vty")}

    def start(self):
        self.processes = [self.run_daemon("zebra", "-f", "/dev/null"),
                          self.run_daemon(self.name + "d", "-f", self.config)]

    def stop(self):
        for process in reversed(self.processes):
            process.terminate()
            process.wait(30)

    def vtysh(self, daemon, *commands):
        return self.output("vtysh", "--vty_socket", self.folder, "-d", daemon,
                           *(word for command in commands for word in ("-c", command)))

    def set_cost(self, link, cost):
        self.vtysh(self.name + "d", "configure", f"interface {link}", f"{self.lead} cost {cost}")


class BirdOspf(Bird):
    protocol = "bird"

    def __init__(self, lab, number, costs, ipv6=False, writes_costs=False):
        self.costs, self.ipv6, self.writes_costs, self.number = costs, ipv6, writes_costs, number
        super().__init__(lab, number, self.lines())

    @staticmethod
    def kernel_section(lab):
        return yaml.safe_load(lines_of("BIRD", "yaml"))["kernel"] | {"bird": str(lab.host(1).folder / "bird.sock")}

    def lines(self):
        links = "".join(f'interface "{name}" {{ type ptp; cost {cost}; hello 1; dead 8; retransmit 2; }};'
                        for name, cost in self.costs.items())
        lines = lines_of("IPv6" if self.ipv6 else "BIRD", "bird").replace('interface "eth*" { type ptp; };', links)
        lines = lines.replace("ffff::1/", f"ffff::{self.number}/")
        writer = "metric 0; ipv4 { export filter { krt_metric = 100 + ospf_metric1; accept; }; };"
        return lines.replace("ipv4 { export all; };", writer) if self.writes_costs else lines

    def start(self):
        self.__init__(self.host.lab, self.number, self.costs)

    def stop(self):
        self.process.terminate()
        self.process.wait(30)

    def set_cost(self, link, cost):
        self.costs[link] = cost
        self.protocols = self.lines()
        self.reconfigure()


def internal(ours, theirs, ipv6=False):
    block = "2001:db8:ffff::" if ipv6 else "10.255.0."
    return {"address": f"{block}{theirs}", "asn": 64496, "local-address": f"{block}{ours}", "next-hop": "self",
            "connect-retry-time": "500ms"}


@pytest.fixture
def ipv6():
    return False


@pytest.fixture
def exits(lab, start, ipv6):
    hosts = {number: make_router(lab.host(number), number) for number in (1, 2, 3)}
    for subnet, first, second in ((2, 1, 2), (3, 1, 3), (4, 2, 3)):
        lab.wire(f"eth{subnet}", hosts[first], hosts[second], subnet)
    made = {}
    for number in (2, 3):
        hosts[number].ip("link add name service up type veth peer name far", "link set far up",
                         f"addr add {SERVICE[False]}/24 dev service", f"addr add {SERVICE[True]}/48 dev service")
        BirdOspf(lab, number, {f"eth{number}": 10, "eth4": 5000}, ipv6)
        made[number] = start(internal(number, 1, ipv6), number=number, originate=[P6 if ipv6 else P])
    return made


def start_ours(start, kernel, ipv6=False):
    return start(internal(1, 2, ipv6), internal(1, 3, ipv6), kernel=kernel)


def ours(daemon):
    return daemon.host.routes(f"proto {daemon.ask('kernel')['protocol']}")


def wait_for_exit(daemon, number, ipv6=False):
    session = internal(1, number, ipv6)
    wait_until_equal(lambda: [route["neighbor"] for route in daemon.routes()], [session["address"]], timeout=90)
    wait_for(lambda: f"dev eth{number}" in daemon.host.run("ip", "route", "get", SERVICE[ipv6]).stdout)
    wait_for(lambda: daemon.host.run("ping", "-c1", "-W0.2", "-I", session["local-address"], SERVICE[ipv6]).returncode
             == 0)


@pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("Ospf", [FrrOspf, BirdOspf])
def test_the_nearer_exit_wins_and_traffic_follows_costs_and_failures(lab, start, exits, Ospf, ipv6):
    igp = Ospf(lab, 1, {"eth2": 1010, "eth3": 11}, ipv6)
    daemon = start_ours(start, Ospf.kernel_section(lab), ipv6)
    wait_for(lambda: len(daemon.routes("--all")) == 2, timeout=90)
    wait_for_exit(daemon, 3, ipv6)  # though exit 2 has the lower router ID
    igp.set_cost("eth3", 2000)  # which changes no gateway
    wait_for_exit(daemon, 2, ipv6)
    exits[2].host.ip("link set eth2 down")
    wait_for_exit(daemon, 3, ipv6)
    assert [each["sessions_established"] for each in daemon.ask("neighbors")["neighbors"]] == [1, 1]
    wait_until_equal(lambda: daemon.ask("kernel")["advice"], [])


@pytest.mark.parametrize("objects", [True, False])
@pytest.mark.parametrize("Ospf", [FrrOspf, BirdOspf])
def test_neither_daemon_removes_the_others_routes(lab, start, exits, a, Ospf, objects):
    policies = {"holes": [{"match": {"covered-by": R}, "action": "blackhole"}, {"action": "accept"}]}
    daemon = start(a.config(import_="holes"), kernel=Ospf.kernel_section(lab) | {"nexthop-objects": objects},
                   policies=policies)
    a.establish().announce([Q, R, "10.255.0.2/32"], extra=bgp.communities(bgp.BLACKHOLE))
    wanted = {Q: [a.address], R: "blackhole", "10.255.0.2": [a.address]}
    wait_until_equal(lambda: ours(daemon), wanted)

    def igp_routes():
        return {prefix for prefix in daemon.host.routes(f"proto {Ospf.protocol}") if prefix.startswith("10.255")}
    igp = Ospf(lab, 1, {"eth2": 10, "eth3": 10})
    wait_for(lambda: igp_routes() >= {"10.255.0.2", "10.255.0.3"}, timeout=90)
    if Ospf is FrrOspf and not objects:  # which is what `redistribute kernel` takes
        assert {Q, R} <= set(json.loads(igp.vtysh("zebra", "show ip route kernel json")))
    igp.stop()
    wait_until_equal(igp_routes, set())
    assert (ours(daemon), daemon.settle_kernel()["foreign_changes"]) == (wanted, 0)

    igp.start()
    before = wait_for(lambda: igp_routes() >= {"10.255.0.2", "10.255.0.3"} and igp_routes(), timeout=90)
    daemon.stop()
    assert igp_routes() == before
    daemon.start()
    daemon.settle_kernel()
    assert igp_routes() == before


def test_the_lines_that_frr_needs_are_asked_for(lab, start, exits):
    FrrOspf(lab, 1, {"eth2": 10, "eth3": 10})
    daemon = start_ours(start, {"install": True})
    wait_for(lambda: "kernel.zebra" in daemon.log(), timeout=90)
    assert "kernel.protocol" in daemon.log() and "kernel.nexthop-objects" in daemon.log()
    assert "kernel.metric" in daemon.run("kernel").stdout
    daemon.reload(internal(1, 2), internal(1, 3), kernel=FrrOspf.kernel_section(lab) | {"zebra": "/nonexistent"})
    wait_until_equal(lambda: [each.split(" for ")[0] for each in daemon.ask("kernel")["advice"]],
                     ["cannot ask zebra at /nonexistent"])
    wrong = FrrOspf.kernel_section(lab) | {"zebra": str(daemon.host.folder / "ospfd.vty")}
    daemon.reload(internal(1, 2), internal(1, 3), kernel=wrong)
    wait_for(lambda: "is that the right socket?" in daemon.log())


def test_the_lines_that_bird_needs_are_asked_for(lab, start, exits):
    BirdOspf(lab, 1, {"eth2": 10, "eth3": 10})
    daemon = start_ours(start, {"install": True})
    wait_for(lambda: "kernel.bird" in daemon.log(), timeout=90)


def test_costs_that_bird_writes_into_the_kernel_count(lab, start, exits):
    BirdOspf(lab, 1, {"eth2": 1010, "eth3": 11}, writes_costs=True)
    daemon = start_ours(start, {"install": True})
    wait_for(lambda: len(daemon.routes("--all")) == 2, timeout=90)
    wait_for_exit(daemon, 3)


@pytest.mark.parametrize("prefix, gateway", [(P, "192.0.2.9"), (P6, "2001:db8::9")])
def test_the_igp_can_win_over_an_internal_path_but_not_an_external_one(start, a, i1, prefix, gateway):
    daemon = start(a, i1, kernel={"install": True})
    daemon.host.ip(f"route add {prefix} via {gateway} proto bird metric 32")
    i1.establish().announce(prefix, path=[1, 2])
    wait_for(lambda: prefix in daemon.host.routes())
    daemon.reload(a, i1, kernel={"install": True, "prefer-igp": True})
    wait_until_equal(daemon.host.routes, {})
    assert "an IGP has the prefix" in daemon.ask("explain", prefix)["kernel"]
    a.establish().announce(prefix)
    wait_for(daemon.host.routes)
    a.withdraw(prefix)
    wait_until_equal(daemon.host.routes, {})
    daemon.host.ip(f"route del {prefix} proto bird")
    wait_for(daemon.host.routes)


def test_frrs_static_routes_count_as_static(start):
    daemon = start(kernel={"redistribute": {"static": "accept"}})
    daemon.host.ip(f"route add {Q} via 192.0.2.9 proto 196 metric 20", "route add blackhole 2001:db8:2::/48 proto 196",
                   f"route add {R} via 192.0.2.9 proto ospf metric 20")
    wait_until_equal(lambda: [route["source"] for route in daemon.routes()], ["static"] * 2)
