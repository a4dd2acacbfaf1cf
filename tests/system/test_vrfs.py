"""Sessions, next hops and kernel routes in VRFs, whose devices come and go."""
import itertools
import json
import os
import signal
import socket

import pytest
from harness.bmp import PRE, Station
from harness.lab import v4, v6
from harness.names import P, P6, Q, R
from harness.sites import Asker, Site, make_vrf, plug
from harness.tcp import with_password, with_ttl
from harness.waiting import wait_for, wait_until_equal

guest = pytest.mark.guest
INSTALL = {"kernel": {"install": True}}
LAN = "192.0.2.0/24"
ROUNDS = int(os.environ.get("PEREGRINE_VRF_ROUNDS", 6))


def ours(daemon, table):
    return daemon.host.routes(f"table {table} proto bgp")


def entry(vrf, **keys):
    return {"address": v4(2), "asn": 64497, "vrf": vrf, "import": "accept", "export": "accept",
            "connect-retry-time": "200ms", "families": ["ipv4-unicast", "ipv6-unicast"]} | keys


def to_router(**keys):
    return entry("default", address=v4(1), asn=64496, **keys)


@guest
def test_three_neighbors_with_one_address_have_their_own_routes_next_hops_and_tables(lab, start, a):
    red, blue = Site(lab, "red", 10).peer(), Site(lab, "blue", 20).peer()
    station = Station(lab)
    lab.host(1).ip("route add 10.1.0.0/16 via 192.0.2.77 vrf red", "route add 10.2.0.0/16 via 192.0.2.78",
                   "route add unreachable default metric 4278198272 vrf red", "addr add 192.0.2.9/32 dev blue")
    redistribute = {"connected": "accept", "static": "accept"}
    vrfs = {"red": {"router-id": "10.0.0.1", "kernel": {"install": True, "redistribute": redistribute}},
            "blue": INSTALL | {"originate": [R], "aggregates": [{"prefix": "203.0.0.0/16", "summary-only": True}]}}
    neighbors = a, red.config(vrf="red"), blue.config(vrf="blue", name="bee")
    daemon = start(*neighbors, vrfs=vrfs, http={}, bmp=[station.config()], **INSTALL)
    asker = Asker(daemon)
    for peer in a, red, blue:
        peer.establish()
        peer.announce(P, path=[64497, 1 + [a, red, blue].index(peer)])
        peer.announce(Q, hops=["10.1.0.1"])  # only red has a route there
        peer.announce("10.9.0.0/16", hops=[v4(9)])  # which is our own address only in blue
    red.announce(P6)
    wait_until_equal(lambda: ours(daemon, 10), {P: [v4(2)], Q: ["192.0.2.77"], "10.9.0.0/16": [v4(9)], P6: [v6(2)]})
    wait_until_equal(lambda: ours(daemon, 20), {P: [v4(2)], "203.0.0.0/16": "blackhole"})
    wait_until_equal(lambda: ours(daemon, "main"), {P: [v4(2)], "10.9.0.0/16": [v4(9)]})
    for vrf, last in ("default", 1), ("red", 2), ("blue", 3):
        [route] = asker.items("routes", prefix=P, vrf=vrf, received=v4(2))
        assert (route["as_path"], route["installed"]) == ([64497, last], True)
        [hop] = [each for each in asker.items("next-hops", vrf=vrf) if each["address"] == v4(2)]
        assert hop["gateways"][0]["interface"] == ("lan" if vrf == "default" else f"{vrf}0")

    red.wait(lambda: set(red.routes) == {LAN, "2001:db8::/64", "10.1.0.0/16"})
    blue.wait(lambda: set(blue.routes) == {R, "203.0.0.0/16"})
    assert [socket.inet_ntoa(peer.open[5:9]) for peer in (a, red, blue)] == [v4(1), "10.0.0.1", v4(1)]
    assert asker.items("routes", advertised=v4(2)) == []
    explained = asker.ask("explain", prefix="198.51.100.1", vrf="red")
    assert explained["installed"] and explained["forwarding"]["kernel_route"]["gateways"][0]["interface"] == "red0"
    assert asker.ask("kernel", vrf="red").items() >= {"table": 10, "installed": 4}.items()
    assert asker.vrf("red").items() >= {"state": "up", "table": 10, "established": 1, "installed": 4}.items()
    assert [each["name"] for each in asker.items("neighbors")] == [v4(2), "bee", f"{v4(2)}@red"]

    metrics = daemon.get("/metrics")[1]
    for line in (f'neighbor_up{{neighbor="{v4(2)}@blue"}} 1', 'vrf_up{vrf="red"} 1', 'vrf_kernel_routes{vrf="blue"} 2'):
        assert f"peregrine_{line}\n" in metrics
    for page in "/api/neighbors", "/api/sessions", "/birdwatcher/protocols", "/neighbors":
        status, body = daemon.get(page)
        assert status == 200 and v4(2) in body and "@red" not in body and "bee" not in body, page
    assert daemon.get("/birdwatcher/routes/protocol/bee")[0] == 404
    assert "bee is not a neighbor" in daemon.get(f"/api/explain?prefix={P}&to=bee")[1]

    station.accept().wait(lambda: all(P in station.table(peer, PRE) for peer in (v4(2), (v4(2), 10), (v4(2), 20))))
    station.wait(lambda: P6 in station.table((v4(2), 10), PRE))
    assert P6 not in station.table(v4(2), PRE) | station.table((v4(2), 20), PRE)

    # The host's change in one VRF moves only that VRF's next hop.
    daemon.host.ip("route del 10.1.0.0/16 vrf red", "route add 10.1.0.0/16 via 192.0.2.79 vrf blue")
    wait_for(lambda: Q not in ours(daemon, 10) and ours(daemon, 20).get(Q) == ["192.0.2.79"])
    red.wait_for_withdrawal("10.1.0.0/16")

    # A plan foresees what a reload does in each.
    vrfs["blue"] = {"originate": [R]}
    daemon.write_config([a, red.config(vrf="red", import_="reject"), neighbors[2]], vrfs=vrfs, **INSTALL)
    plan = asker.ask("plan", file=str(daemon.config_path))
    assert {each["name"]: each["rejected"]["count"] for each in plan["neighbors"]} == {f"{v4(2)}@red": 3, "bee": 0}
    assert plan["kernel"]["removed"]["count"] == len(ours(daemon, 10)) + len(ours(daemon, 20))
    asker.ask("reload")
    wait_for(lambda: ours(daemon, 10) == ours(daemon, 20) == {})
    blue.wait(lambda: set(blue.routes) == {R})
    assert set(ours(daemon, "main")) == {P, "10.9.0.0/16"}

    asker.ask("neighbor", address=v4(2), action="disable", vrf="red")
    assert red.wait_for_notification()[:2] == (6, 2)
    assert [each["state"] for each in asker.items("neighbors")] == ["established", "established", "idle"]


@guest
def test_each_vrf_has_its_own_password_ttl_security_and_ranges(lab, start):
    red_site, blue_site, green = Site(lab, "red", 10), Site(lab, "blue", 20), Site(lab, "green", 30).peer()
    red, red6, blue, stranger = red_site.peer(), red_site.peer(3, over_ipv6=True), blue_site.peer(), red_site.peer(4)
    daemon = start(red.config(vrf="red", password="r"), red6.config(vrf="red", ttl_security=True),
                   blue.config(address=None, range=LAN, vrf="blue", password="b"), green.config(),
                   vrfs={"red": {}, "blue": {}})
    asker = Asker(daemon)

    def is_unanswered(peer, prepare):
        connection = peer.lab.hub.socket(peer.address)
        prepare(connection)
        connection.bind((peer.address, 0))
        connection.settimeout(1)
        return connection.connect_ex((v6(1) if ":" in peer.address else v4(1), 179)) != 0

    assert is_unanswered(red, with_password(v4(1), b"b")) and is_unanswered(red6, with_ttl(64))
    red.dial(with_password(v4(1), b"r")).handshake()
    red6.dial(with_ttl(255)).handshake()
    blue.dial(with_password(v4(1), b"b")).handshake()
    assert asker.neighbor(f"{v4(2)}@blue")["range"] == LAN
    assert stranger.dial().is_turned_away()

    # With this, the default instance's socket gets the calls in a VRF that the daemon does not know.
    daemon.host.sysctl("ipv4/tcp_l3mdev_accept", 1)
    assert green.dial().is_turned_away()
    assert [each["address"] for each in asker.items("callers")] == [f"{v4(2)}@green", f"{v4(4)}@red"]
    red.close()
    wait_for(lambda: asker.neighbor(f"{v4(2)}@red")["state"] == "active")
    red.dial(with_password(v4(1), b"r")).handshake()


@guest
def test_it_connects_with_bfd_and_finds_unnumbered_neighbors(lab, start):
    red, blue = Site(lab, "red", 10), Site(lab, "blue", 20)
    bfd = {"bfd": {"strict": True, "interval": "500ms"}}
    unnumbered = {key: value for key, value in entry("blue", interface="blue0", **bfd).items() if key != "address"}
    start(to_router(passive=True, password="r", **bfd), number=red.as_host(2), asn=64497, originate=[P])
    start(to_router(passive=True, **bfd), unnumbered | {"interface": "lan", "asn": 64496, "vrf": "default"},
          number=blue.as_host(3), asn=64497, originate=[Q])
    daemon = start(entry("red", password="r", **bfd), entry("blue", **bfd), unnumbered,
                   vrfs={"red": INSTALL, "blue": INSTALL})
    asker = Asker(daemon)
    wait_until_equal(lambda: [(each["state"], (each["bfd"] or {}).get("state")) for each in asker.items("neighbors")],
                     [("established", "up")] * 3)
    wait_until_equal(lambda: (set(ours(daemon, 10)), set(ours(daemon, 20))), ({P}, {Q}))
    red.drop_input("udp dport 3784")
    wait_for(lambda: asker.neighbor(f"{v4(2)}@red")["state"] != "established")
    assert asker.neighbor(f"{v4(2)}@blue")["sessions_established"] == 1

    daemon.host.ip("link set blue0 nomaster")
    wait_until_equal(lambda: asker.neighbor("blue0@blue")["why_down"], "interface blue0 is not in VRF blue")
    wait_until_equal(lambda: ours(daemon, 20) | ours(daemon, "main"), {})


@guest
def test_a_graceful_restart_keeps_the_routes_of_a_vrf_and_a_stop_removes_them(lab, start):
    red = Site(lab, "red", 10).peer().offer_restart()
    daemon = start(red.config(vrf="red", graceful_restart=True), vrfs={"red": INSTALL})
    red.establish().announce([P, Q])
    red.send_end_of_rib()
    wait_until_equal(lambda: set(ours(daemon, 10)), {P, Q})
    daemon.restart(signal.SIGUSR2)
    asker = Asker(daemon)
    assert asker.ask("status")["awaited_neighbors"] == [f"{v4(2)}@red"]
    red.dial().handshake(until_end_of_rib=False).announce(P)
    wait_until_equal(lambda: asker.prefixes(vrf="red"), [P])
    assert set(ours(daemon, 10)) == {P, Q}
    red.send_end_of_rib()
    wait_until_equal(lambda: set(ours(daemon, 10)), {P})
    assert asker.ask("kernel", vrf="red")["requests"] == 1

    red.close()
    wait_for(lambda: asker.neighbor(f"{v4(2)}@red")["stale"] == 1)
    assert set(ours(daemon, 10)) == {P}
    daemon.host.ip(f"route del {P} table 10")
    wait_until_equal(lambda: set(ours(daemon, 10)), {P})
    daemon.stop()
    assert ours(daemon, 10) == {}


class Scene:
    """A router with the VRFs red and blue, and behind each a daemon that has the same address."""

    VRF = {"kernel": {"install": True, "redistribute": {"connected": "accept", "static": "accept"}},
           "originate": [{"prefix": R, "discard": True}]}

    def __init__(self, lab, start):
        sites = {"red": Site(lab, "red", 10), "blue": Site(lab, "blue", 20)}
        self.remote = {name: Asker(start(to_router(), number=site.as_host(number), asn=64497, originate=routes))
                       for (name, site), number, routes in zip(sites.items(), (2, 3), ([P, P6], [Q]))}
        self.tables = {"red": 10, "blue": 20}
        neighbors, sections = self.sections("red", "blue")
        self.daemon = start(*neighbors, **sections)
        self.asker = Asker(self.daemon)

    def sections(self, *names):
        return [entry(name) for name in names], {"vrfs": dict.fromkeys(names, self.VRF),
                                                 "kernel": self.VRF["kernel"]}

    def configure(self, *names):
        neighbors, sections = self.sections(*names)
        self.daemon.write_config(neighbors, **sections)
        assert "error" not in self.asker.ask("reload")

    def kernel_routes(self):
        names = {str(table): name for name, table in self.tables.items()}
        shown = json.loads(self.daemon.host.run("ip", "-j", "route", "show", "table", "all", "proto", "bgp").stdout)
        return sorted((names.get(route.get("table"), route.get("table", "main")), route["dst"], route.get("dev", ""))
                      for route in shown)

    def state(self):
        """All that a fresh start is compared by."""
        vrfs = ["default"] + [each["name"] for each in self.asker.items("vrfs")]
        return {"neighbors": [(each["name"], each["state"]) for each in self.asker.items("neighbors")],
                "routes": {vrf: [(each["prefix"], each["source"], each.get("next_hop"), each.get("installed"))
                                 for each in self.asker.items("routes", vrf=vrf, all=True)] for vrf in vrfs},
                "next hops": {vrf: self.asker.items("next-hops", vrf=vrf) for vrf in vrfs},
                "remote": {name: remote.prefixes(received=v4(1)) for name, remote in self.remote.items()}}

    def wait_for(self, state, kernel_routes):
        wait_until_equal(self.state, state)
        wait_until_equal(self.kernel_routes, kernel_routes)

    def settled(self):
        """For when both VRFs are to have their sessions."""
        def is_whole():
            state = self.state()
            installed = sum(bool(route[3]) for routes in state["routes"].values() for route in routes)
            is_up = all(each == "established" for _, each in state["neighbors"])  # which was asked first
            return is_up and installed == 5 and all(len(routes) == 3 for routes in state["remote"].values()) and state
        return wait_for(is_whole), self.kernel_routes()


@guest
def test_a_vrf_that_is_deleted_and_made_again_in_any_order_is_as_after_a_fresh_start(lab, start):
    scene = Scene(lab, start)
    host = scene.daemon.host
    fresh = scene.settled()
    assert [route[:2] for route in fresh[1]] == sorted([("blue", Q), ("blue", R), ("red", P), ("red", P6), ("red", R)])
    blue_only = [route for route in fresh[1] if route[0] == "blue"]
    descriptors = scene.daemon.open_descriptors()

    def make_device():
        scene.tables["red"] = 100 + (scene.tables["red"] + 1) % 3
        host.ip(make_vrf("red", scene.tables["red"]), *plug("red0", "red"))

    def session(action):
        return lambda: scene.remote["red"].ask("neighbor", address=v4(1), action=action)

    # The port goes down, or it would offer the default instance its subnet and its neighbor.
    ends = [lambda: host.ip("link del red", "link set red0 down"), lambda: scene.configure("blue"), session("disable")]
    beginnings = [make_device, lambda: scene.configure("red", "blue"), session("enable")]
    orders = list(itertools.permutations(range(3)))
    for number in range(ROUNDS):
        for step in orders[number % 6]:
            ends[step]()
        if number % 2:
            wait_until_equal(scene.kernel_routes, blue_only)
        for step in orders[(number + number // 6) % 6]:
            beginnings[step]()
        scene.wait_for(*fresh)
    assert scene.asker.neighbor(f"{v4(2)}@blue")["sessions_established"] == 1
    wait_for(lambda: scene.daemon.open_descriptors() <= descriptors)

    # With nothing but the device, and unseen until it is over.
    scene.daemon.signal_routing_process(signal.SIGSTOP)
    host.ip("link del red")
    make_device()
    scene.daemon.signal_routing_process(signal.SIGCONT)
    wait_for(lambda: scene.asker.vrf("red")["table"] == scene.tables["red"])
    scene.wait_for(*fresh)

    host.ip("link set red down")
    wait_until_equal(lambda: scene.asker.neighbor(f"{v4(2)}@red")["why_down"], "the VRF device red is down")
    host.ip("link set red up")
    scene.wait_for(*fresh)

    # The two ports change places.
    host.ip(*plug("red0", "blue"), *plug("blue0", "red"))
    wait_for(lambda: Q in scene.asker.prefixes(vrf="red") and P in scene.asker.prefixes(vrf="blue"))
    moved = scene.settled()
    scene.daemon.restart(signal.SIGTERM)
    scene.asker = Asker(scene.daemon)
    scene.wait_for(*moved)


@guest
def test_a_device_that_cannot_serve_is_named_with_the_reason(lab, start):
    lab.host(1).ip(make_vrf("one", 10), make_vrf("two", 10), make_vrf("main", 254), "link add plain type bridge")
    vrf = INSTALL | {"originate": [{"prefix": P, "discard": True}]}
    daemon = start(vrfs=dict.fromkeys(["one", "two", "main", "plain", "none"], vrf))
    asker = Asker(daemon)
    assert {each["name"]: each["why_down"] for each in asker.items("vrfs")} == {
        "one": None, "two": "the VRF device two has table 10, which VRF one uses",
        "main": "the VRF device main has table 254, which the default instance uses",
        "plain": "the interface plain is not a VRF device", "none": "the VRF device none is missing"}
    wait_for(lambda: asker.vrf("one")["installed"] == 1)
    daemon.host.ip("link del one")
    wait_until_equal(lambda: [asker.vrf(name)["installed"] for name in ("one", "two")], [0, 1])
    assert (ours(daemon, 10), ours(daemon, "main")) == ({P: "blackhole"}, {})


def test_without_its_device_a_vrf_has_no_session_and_nothing_in_the_default_table(start, a):
    a.listen()
    vrf = {"kernel": {"install": True, "redistribute": {"connected": "accept"}},
           "originate": [{"prefix": P, "discard": True}]}
    daemon = start(a.config(vrf="red", passive=False, connect_retry_time="100ms", bfd=True),
                   vrfs={"red": vrf}, **INSTALL)
    why = daemon.ask("neighbors", a.address, "--vrf", "red")["neighbors"][0]["why_down"]
    assert why.startswith("the VRF device red is missing") and why in daemon.log() and why in daemon.run("vrfs").stdout
    assert ("CONFIG_NET_VRF" in why) != os.path.exists("/sys/module/vrf")
    assert a.dial().is_turned_away()
    daemon.settle_kernel()
    assert (daemon.prefixes("--vrf", "red"), daemon.prefixes(), daemon.host.routes()) == ([P], [], {})
    assert daemon.ask("explain", P, "--vrf", "red")["kernel"] == "not installed: " + why
    a.listener.setblocking(False)
    with pytest.raises(BlockingIOError):
        a.listener.accept()


def test_what_commands_change_in_a_vrf_stays_there_and_outlasts_a_crash(start, a):
    sections = {"vrfs": {"red": {}, "blue": {}}, "groups": {"g": {"asn": 64497}}}
    daemon = start(a, a.config(vrf="red"), a.config(vrf="blue"), **sections)
    daemon.ask("announce", P, "--vrf", "red", "--permanent")
    daemon.ask("batch", "-", "--vrf", "blue", input=f"{Q}\n{R}\n")
    daemon.ask("withdraw", R, "--vrf", "blue")
    daemon.ask("neighbor", "all", "disable", "--vrf", "red")
    daemon.ask("neighbor", f"{a.address}@blue", "drain")
    daemon.ask("add-neighbor", v4(3), "g", "--vrf", "red")
    daemon.restart(signal.SIGKILL)
    assert [daemon.prefixes("--vrf", vrf) for vrf in ("default", "red", "blue")] == [[], [P], [Q]]
    assert {each["name"]: list(each["overrides"]) for each in daemon.ask("neighbors")["neighbors"]} == {
        v4(2): [], f"{v4(2)}@blue": ["draining"], f"{v4(2)}@red": ["disabled"], f"{v4(3)}@red": ["added"]}
    assert f"write {v4(3)}@red" in daemon.refusal("neighbors", v4(3))
    daemon.ask("remove-neighbor", v4(3), "--vrf", "red")

    holder = daemon.spawn("announce", R, "--vrf", "red", "--hold")
    wait_for(lambda: len(daemon.ask("announcements", "--vrf", "red")["announcements"]) == 2)
    holder.terminate()
    wait_until_equal(lambda: daemon.prefixes("--vrf", "red"), [P])

    for words, refusal in [(("announce", P, "--vrf", "rde"), "there is no VRF 'rde'"),
                           (("announce", P, "--vrf", "red", "--family", "ipv4-multicast"), "only unicast"),
                           (("neighbor", f"{v4(2)}@red", "reset", "--vrf", "blue"), "two VRFs"),
                           (("withdraw", P), "was not announced")]:
        assert refusal in daemon.refusal(*words)
    assert "whole batch" in daemon.refusal("batch", "-", input=f"{Q} --vrf red\n")

    # They end with their VRF, and the next one to use its instance inherits nothing.
    daemon.reload(a, vrfs={"blue": {}})
    daemon.reload(a, vrfs={"blue": {}, "green": {}, "red": {}})
    daemon.restart(signal.SIGKILL)
    assert [daemon.prefixes("--vrf", vrf) for vrf in ("red", "green", "blue")] == [[], [], [Q]]


@pytest.mark.optimized
def test_a_thousand_vrfs_cost_little_and_reloads_that_replace_them_leak_nothing(start):
    daemon = start()
    before = daemon.resident_bytes()
    vrf = INSTALL | {"originate": [P], "aggregates": ["203.0.0.0/16"]}
    sizes = []
    for number in range(4):
        daemon.reload(vrfs={f"v{number}-{index}": vrf for index in range(1000)})
        wait_for(lambda: sum(each["prefixes"] for each in daemon.ask("vrfs")["vrfs"]) == 2000)
        sizes.append((daemon.ask("status")["rib_bytes"], daemon.resident_bytes()))
        daemon.reload()
        wait_for(lambda: daemon.ask("status")["attribute_sets"] == 0)
    assert sizes[0][1] - before < 1000 * 150_000
    assert sizes[-1][0] <= sizes[1][0] and sizes[-1][1] < sizes[1][1] * 1.2


def test_a_name_in_a_policy_matches_only_in_its_own_vrf(start, a, b):
    def expect(address, verdict):
        return {"name": address, "import": address, "route": {"prefix": P, "as-path": [64497]}, "expect": verdict}

    policies = {"not-red": [{"match": {"neighbor": ["r", "group:g"]}, "action": "reject"}, {"action": "accept"}]}
    daemon = start(a.config(import_="not-red"), a.config(vrf="red", name="r", import_="not-red"),
                   a.config(group="g", import_="not-red"), vrfs={"red": {}, "blue": {}}, groups={"g": {"vrf": "blue"}},
                   policies=policies, policy_tests=[expect(v4(2), "accept"), expect(f"{v4(2)}@red", "reject"),
                                                    expect(f"{v4(2)}@blue", "reject")])
    a.establish().announce(P)
    wait_until_equal(daemon.prefixes, [P])


def test_mistakes_in_vrfs_are_refused_with_advice(start):
    daemon = start()
    for neighbors, vrfs, advice in [
            ([entry("red")], {}, "there is no VRF 'red'; add it to 'vrfs'"),
            ([entry("rde")], {"red": {}}, "did you mean 'red'"),
            ([entry("red"), entry("red")], {"red": {}}, f"neighbor {v4(2)}@red is already defined"),
            ([entry("red", address=f"{v4(2)}@red")], {"red": {}}, "give the VRF in 'vrf'"),
            ([entry("red", families=["ipv4-multicast"])], {"red": {}}, "only ipv4-unicast and ipv6-unicast"),
            ([], ["red"], "expected a mapping"),
            ([], {"a-name-that-is-too-long": {}}, "up to 15 characters"),
            ([], {"red": {"kernel": {"table": 10}}}, "a VRF's table is that of its device"),
            ([], {"red": {"originate": [P, P]}}, "is already originated"),
            ([], {"red": {"originate": [{"prefix": P, "family": "ipv4-multicast"}]}}, "only unicast")]:
        daemon.write_config(neighbors, vrfs=vrfs)
        assert advice in daemon.refusal("reload")
    assert daemon.ask("vrfs")["vrfs"] == []
