"""As a PE and between PEs, with real packets on a kernel that has VRFs and MPLS."""
import signal

import pytest
from harness import bgp, manual, rtc, vpn
from harness.lab import v4
from harness.mpls import PLATFORM_LABELS, Customer, FrrPe, core_link, kernel_labels, label_router, pushed_labels
from harness.peer import DAEMON_AS
from harness.routers import loopback_addresses, loopbacks
from harness.sites import Site
from harness.upgrade import Monitor, upgrade_unnoticed
from harness.waiting import wait_for, wait_until_equal

pytestmark = pytest.mark.guest

VPN = ["ipv4-vpn", "ipv6-vpn"]
KERNEL = {"install": True, "redistribute": {"connected": "accept"}}
TARGETS = {"red": "64496:1", "blue": "64496:2"}


def vrf(target, **keys):
    return {"import-targets": [target], "export-targets": [target], "kernel": KERNEL} | keys


def neighbor(address, families, asn=DAEMON_AS, **keys):
    return {"address": address, "asn": asn, "families": families, "import": "accept", "export": "accept",
            "connect-retry-time": "1s", **{name.replace("_", "-"): value for name, value in keys.items()}}


def label_of(peer, name):
    """That of the route which the peer holds now."""
    peer.read(0)
    return peer.labels.get(name, [None])[0]


def test_two_customers_with_the_same_addresses_cross_our_pe_our_core_and_an_frr_pe_and_never_meet(lab, start):
    ours, theirs, core = label_router(lab, 1, *TARGETS), label_router(lab, 2, *TARGETS), label_router(lab, 3)
    core_link(lab, ours, core, 1)
    core_link(lab, core, theirs, 2)
    sites = {name: (Customer(ours, name, 1), Customer(theirs, name, 2)) for name in TARGETS}
    labeled = ["ipv4-labeled", "ipv6-labeled"]
    start(*(neighbor(address, [family], route_reflector_client=True, next_hop="self")
            for ends in (("10.0.1.1", "2001:db8:1::1"), ("10.0.2.2", "2001:db8:2::2"))
            for address, family in zip(ends, labeled)), number=3)
    daemon = start(*(neighbor(address, [family]) for address, family in zip(("10.0.1.2", "2001:db8:1::2"), labeled)),
                   *(neighbor(far, [family], local_address=own)
                     for own, far, family in zip(loopback_addresses(1), loopback_addresses(2), VPN)),
                   originate=[{"prefix": prefix, "family": family} for prefix, family in zip(loopbacks(1), labeled)],
                   kernel={"install": True}, vrfs={name: vrf(target) for name, target in TARGETS.items()})
    FrrPe(lab, 2, DAEMON_AS, ("10.0.2.1", "2001:db8:2::1"), 1, TARGETS)

    for name, other in (("red", "blue"), ("blue", "red")):
        near, far = sites[name]
        before = [site.pings_received() for site in sites[other]]
        near.wait_to_reach(*far.addresses)
        far.wait_to_reach(*near.addresses)
        assert near.pings_received() >= 2 and far.pings_received() >= 2
        assert [site.pings_received() for site in sites[other]] == before

    [route] = daemon.routes("172.16.2.0/24", "--vrf", "red")
    [(gateway, labels)] = pushed_labels(ours, "red", "172.16.2.0/24")
    transport, service = map(int, labels.split("/"))
    assert gateway == "10.0.1.2" and route["labels"] == [service] and route["installed"]
    assert kernel_labels(core)[transport]["dev"] == "core2" and kernel_labels(theirs)[service]["dev"] == "red"


def test_the_export_of_a_vrf_can_set_the_rd_and_the_targets(lab, start, i1):
    label_router(lab, 1, "red")
    red = {"rd": "64496:1", "export-targets": "64496:1", "originate": ["10.8.0.0/16", "10.9.0.0/16"]}
    term = {"match": {"prefix": "10.9.0.0/16"}, "set": {"rd": "$local-as:7", "route-targets": {"replace": "64496:2"}}}
    daemon = start(i1.carry(vpn.IPV4_VPN), vrfs={"red": red | {"export": [term, "accept"]}})
    assert vpn.targets_of(i1.establish().route("64496:7:10.9.0.0/16")) == ["64496:2"]
    assert vpn.targets_of(i1.route("64496:1:10.8.0.0/16")) == ["64496:1"]
    daemon.reload(i1, vrfs={"red": red})
    i1.wait(lambda: set(i1.routes) == {"64496:1:10.8.0.0/16", "64496:1:10.9.0.0/16"})


def test_with_rt_constraint_explain_finds_a_mistyped_target_at_either_end(lab, start, i1):
    def explained(prefix):
        return daemon.run("explain", prefix, "--vrf", "red").stdout

    label_router(lab, 1, "red")
    daemon = start(i1.carry(vpn.IPV4_VPN, rtc.FAMILY), vrfs={"red": vrf("64496:1") | {"originate": ["10.9.0.0/16"]}})
    rtc.announce(i1.dial().handshake(until_end_of_rib=False), rtc.membership("64496:2"))
    wait_for(lambda: "no neighbor has asked" in explained("10.9.0.0/16"))
    assert "This VRF imports 64496:1" in explained("10.8.0.0/16")
    rtc.announce(i1, rtc.membership("64496:1"))
    i1.wait(lambda: any(name.endswith("10.9.0.0/16") for name in i1.routes))
    assert "RT constraint" not in explained("10.9.0.0/16")


def test_a_plan_counts_the_routes_of_our_vrfs_that_a_neighbor_would_lose(lab, start, i1):
    label_router(lab, 1, "red")
    vrfs = {"red": {"rd": "64496:1", "originate": ["10.9.0.0/16"]}}
    daemon = start(i1.carry(vpn.IPV4_VPN), vrfs=vrfs)
    i1.establish().route("64496:1:10.9.0.0/16")
    assert daemon.ask("plan", daemon.config_path)["neighbors"] == []
    daemon.write_config([i1.config(export="reject")], vrfs=vrfs)
    [change] = daemon.ask("plan", daemon.config_path)["neighbors"]
    assert change["withdrawn"] == {"count": 1, "examples": ["64496:1:10.9.0.0/16"]}


def test_a_label_is_advertised_only_while_the_kernel_has_it(lab, start, i1):
    host = label_router(lab, 1, "red")
    route = "64496:1:10.9.0.0/16"
    daemon = start(i1.carry(vpn.IPV4_VPN).config(),
                   vrfs={"red": {"rd": "64496:1", "originate": ["10.9.0.0/16"]}})
    i1.establish()

    def wait_for_label():
        label = i1.wait(lambda: label_of(i1, route))
        assert kernel_labels(host)[label]["dev"] == "red"
        return label

    first = wait_for_label()
    assert [(each["label"], each["for"], each["state"]) for each in daemon.ask("labels")["labels"]] == [
        (first, "vrf red", "installed")]
    for take_away, give_back in (("link set red down", "link set red up"),
                                 ("link del red", "link add red up type vrf table 77")):
        host.ip(take_away)
        i1.wait_for_withdrawal(route)
        host.ip(give_back)
        assert wait_for_label() == first

    host.run("ip", "-M", "route", "del", first, check=True)
    wait_for(lambda: first in kernel_labels(host))
    assert wait_for_label() == first

    host.sysctl("mpls/platform_labels", 0)
    i1.wait_for_withdrawal(route)
    assert "net.mpls.platform_labels is 0; raise it" in daemon.run("labels").stdout
    wait_for(lambda: "routes that need a label of ours are not advertised" in daemon.log())
    host.sysctl("mpls/platform_labels", PLATFORM_LABELS)
    assert wait_for_label() == first

    host.run("ip", "-M", "route", "replace", first, "dev", "lan", check=True)  # another program takes it
    i1.wait(lambda: label_of(i1, route) not in (None, first))
    second = wait_for_label()

    daemon.reload(i1.config(), mpls={"labels": "700-799"},
                  vrfs={"red": {"rd": "64496:1", "originate": ["10.9.0.0/16"]}})
    i1.wait(lambda: label_of(i1, route) not in (None, second))
    assert wait_for_label() == 700
    wait_until_equal(lambda: sorted(kernel_labels(host)), [first, 700])
    daemon.stop()
    assert list(kernel_labels(host)) == [first]


@pytest.mark.parametrize("signal_number", [signal.SIGUSR2, signal.SIGKILL])
def test_a_vrf_keeps_its_label_across_a_restart_and_its_routes_come_before_end_of_rib(lab, start, i1, signal_number):
    host = label_router(lab, 1, "amber", "blue", "red")
    entry = i1.carry(vpn.IPV4_VPN).config(graceful_restart=True)

    def vrfs(*names):
        return {name: {"rd": f"64496:{len(name)}", "originate": ["10.9.0.0/16"]} for name in names}

    daemon = start(entry, vrfs=vrfs("blue", "red"))
    i1.establish()
    red, blue = (i1.wait(lambda: label_of(i1, f"64496:{len(name)}:10.9.0.0/16")) for name in ("red", "blue"))
    state_file = daemon.socket_path.with_suffix(".sock.state")
    wait_for(lambda: state_file.exists() and "vrf red" in state_file.read_text())

    daemon.kill(signal_number)
    assert sorted(kernel_labels(host)) == sorted([red, blue])
    daemon.write_config([entry], vrfs=vrfs("amber", "red"))
    daemon.start()
    i1.establish()
    assert i1.count_at_end_of_rib == 2 and label_of(i1, "64496:3:10.9.0.0/16") == red
    amber = label_of(i1, "64496:5:10.9.0.0/16")
    assert amber not in (red, blue)
    wait_until_equal(lambda: {label: each["dev"] for label, each in kernel_labels(host).items()},
                     {red: "red", amber: "amber"})


def test_an_upgrade_keeps_a_vrfs_label_and_rewrites_none_of_its_routes(lab, start, i1):
    host = label_router(lab, 1, "blue", "red")
    Customer(host, "red", 1)
    vrfs = {"red": vrf(TARGETS["red"], rd="64496:1")}
    daemon = start(i1.carry(bgp.IPV4, vpn.IPV4_VPN), vrfs=vrfs | {"blue": vrf(TARGETS["blue"])})
    vpn.announce(i1.establish(), {"1:1:10.8.0.0/16": 100}, vpn.targets(TARGETS["red"]))
    label = i1.wait(lambda: label_of(i1, "64496:1:172.16.1.0/24"))
    wait_until_equal(lambda: pushed_labels(host, "red", "10.8.0.0/16"), [(i1.address, "100")])
    daemon.reload(i1, vrfs=vrfs)  # which frees a label
    wait_until_equal(lambda: list(kernel_labels(host)), [label])
    daemon.settle_kernel()
    monitor = Monitor(host, "ip", "route", "nexthop", about="proto bgp")
    before = kernel_labels(host)
    upgrade_unnoticed(daemon, i1)
    daemon.settle_kernel()
    assert (monitor.changes(), kernel_labels(host)) == ([], before)

    host.ip("addr add 10.7.0.1/16 dev red1")
    assert i1.wait(lambda: label_of(i1, "64496:1:10.7.0.0/16")) == label
    vpn.withdraw(i1, "1:1:10.8.0.0/16")
    wait_until_equal(lambda: pushed_labels(host, "red", "10.8.0.0/16"), [])
    assert monitor.changes()


def test_an_option_b_border_swaps_labels_between_directly_connected_pes_and_keeps_them_when_it_restarts(lab, start):
    left, border, right = label_router(lab, 1, "red"), label_router(lab, 2), label_router(lab, 3, "red")
    core_link(lab, left, border, 1)
    core_link(lab, border, right, 2)
    near, far = Customer(left, "red", 1), Customer(right, "red", 2)
    asbr = start(neighbor("10.0.1.1", VPN, next_hop="self", graceful_restart=True),
                 neighbor("10.0.2.2", VPN, asn=64500, graceful_restart=True), number=2)
    start(neighbor("10.0.1.2", VPN), vrfs={"red": vrf("64496:1")})
    far_pe = start(neighbor("10.0.2.1", VPN), number=3, asn=64500, vrfs={"red": vrf("64496:1")},
                   mpls={"labels": "500-599"})
    near.wait_to_reach(*far.addresses)
    [(gateway, label)] = pushed_labels(left, "red", "172.16.2.0/24")
    swaps = kernel_labels(border)
    assert gateway == "10.0.1.2" and swaps[int(label)]["to"] == "500"

    asbr.kill(signal.SIGUSR2)
    assert near.reaches(far.addresses[0])
    asbr.start()
    wait_for(lambda: [each["advertised"] for each in asbr.ask("neighbors")["neighbors"]] == [2, 2])
    assert kernel_labels(border) == swaps and pushed_labels(left, "red", "172.16.2.0/24") == [(gateway, label)]
    assert near.reaches(far.addresses[1])

    border.sysctl("mpls/platform_labels", 0)
    wait_until_equal(lambda: pushed_labels(left, "red", "172.16.2.0/24"), [])
    border.sysctl("mpls/platform_labels", PLATFORM_LABELS)
    near.wait_to_reach(*far.addresses)
    far_pe.stop()
    wait_until_equal(lambda: len(kernel_labels(border)), 2)


def test_a_customers_routes_get_our_targets_and_give_way_to_better_ones_from_the_vpn(lab, start, i1):
    host = label_router(lab, 1, "blue")
    customer = Site(lab, "red", 20).peer()
    neighbors = i1.carry(vpn.IPV4_VPN).config(), customer.config(vrf="red", as_override=True)
    vrfs = {"red": vrf("64496:1", rd="64496:7", kernel={"install": True}),
            "blue": {"import-targets": ["64496:2"], "kernel": {"install": True}}}
    daemon = start(*neighbors, vrfs=vrfs)
    i1.establish()
    customer.establish()
    customer.announce(["10.1.0.0/16", "10.2.0.0/16"], extra=vpn.targets("64496:2"))
    route = i1.route("64496:7:10.1.0.0/16")
    assert vpn.targets_of(route) == ["64496:1"] and route[bgp.NEXT_HOP] == bgp.packed(v4(1))
    i1.route("64496:7:10.2.0.0/16")
    assert daemon.routes("--vrf", "blue") == []

    vpn.announce(i1, {"64496:8:10.1.0.0/16": 99}, bgp.local_pref(200) + vpn.targets("64496:1"), path=[customer.asn])
    i1.wait_for_withdrawal("64496:7:10.1.0.0/16")
    route = customer.route("10.1.0.0/16")
    assert bgp.parse_path(route[bgp.AS_PATH]) == [DAEMON_AS, DAEMON_AS] and vpn.targets_of(route) == []
    vpn.withdraw(i1, "64496:8:10.1.0.0/16")
    i1.route("64496:7:10.1.0.0/16")

    sent = len(i1.announced)
    vrfs["red"]["export"] = [{"match": {"prefix": "10.2.0.0/16"},
                              "set": {"rd": "64496:9", "route-targets": {"add": "64496:2"}}}, "accept"]
    daemon.reload(*neighbors, vrfs=vrfs)
    assert vpn.targets_of(i1.route("64496:9:10.2.0.0/16")) == ["64496:1", "64496:2"]
    i1.wait_for_withdrawal("64496:7:10.2.0.0/16")
    wait_until_equal(lambda: host.routes("proto bgp vrf blue"), {"10.2.0.0/16": [customer.address]})
    i1.read(0)
    assert i1.announced[sent:] == ["64496:9:10.2.0.0/16"]


def test_vpn_and_unicast_routes_follow_the_labeled_routes_of_an_igp(lab, start, i1):
    host = label_router(lab, 1, "red")
    host.ip(f"route add 10.255.0.8/32 encap mpls 80 via {v4(8)} proto ospf",
            f"nexthop add id 9 encap mpls 90 via {v4(9)} dev lan", "route add 10.255.0.9/32 nhid 9 proto ospf")
    daemon = start(i1.carry(bgp.IPV4, vpn.IPV4_VPN, vpn.IPV6_VPN).config(), kernel={"install": True},
                   vrfs={"red": vrf("64496:1", kernel={"install": True, "ecmp": 2})})
    i1.establish()
    for number in (8, 9):
        hop = f"10.255.0.{number}"
        vpn.announce(i1, {f"64496:{number}:10.1.0.0/16": 100 + number}, vpn.targets("64496:1"), hops=[hop])
        vpn.announce(i1, {f"64496:{number}:fd01::/32": 100 + number}, vpn.targets("64496:1"), hops=["::ffff:" + hop])

    def wait_for_gateways(*gateways):
        for prefix, lead in (("10.1.0.0/16", ""), ("fd01::/32", "::ffff:")):
            wait_until_equal(lambda: pushed_labels(host, "red", prefix),
                             [(lead + v4(number), labels) for number, labels in gateways])

    wait_for_gateways((8, "80/108"), (9, "90/109"))
    i1.announce("203.0.113.0/24", hops=["10.255.0.8"])
    wait_until_equal(lambda: pushed_labels(host, "default", "203.0.113.0/24"), [(v4(8), "80")])
    host.ip(f"route replace 10.255.0.8/32 encap mpls 81 via {v4(7)} proto ospf", "route del 10.255.0.9/32")
    wait_for_gateways((7, "81/108"))
    wait_until_equal(lambda: pushed_labels(host, "default", "203.0.113.0/24"), [(v4(7), "81")])

    # What the kernel has is recognized, labels and all.
    requests = daemon.settle_kernel()["requests"]
    host.run("ip", "route", "del", "10.1.0.0/16", "vrf", "red", check=True)
    wait_for_gateways((7, "81/108"))
    assert daemon.settle_kernel()["requests"] == requests + 1


def test_vrfs_and_the_default_table_reach_what_they_leak_and_nothing_more(lab, start):
    host = label_router(lab, 1, "red", "blue", "shared")
    host.sysctl("mpls/platform_labels", 0)  # leaking needs no label
    red, blue, shared, outside = (Customer(host, name, subnet)
                                  for subnet, name in enumerate(("red", "blue", "shared", ""), 1))
    shared.host.ip("addr add 10.3.0.1/32 dev lo")
    host.ip(f"route add 10.3.0.0/16 via {shared.addresses[0]} vrf shared")

    def spoke(imports):
        return {"import-targets": imports, "export-targets": "64496:2", "kernel": KERNEL}

    sections = {"kernel": KERNEL, "vrfs": {
        "red": spoke(["64496:1", "64496:3"]),
        "blue": spoke("64496:1"),
        "shared": {"import-targets": "64496:2", "export-targets": "64496:1",
                   "kernel": {"install": True, "redistribute": {"connected": "accept", "static": "accept"}}},
        "default": {"import-targets": "64496:2", "export-targets": "64496:3",
                    "export": [{"match": {"prefix": ["172.16.4.0/24", "fd00:4::/64"]}, "action": "accept"}]}}}
    daemon = start(**sections)
    red.wait_to_reach(*shared.addresses, *shared.router_addresses, "10.3.0.1", *outside.addresses)
    blue.wait_to_reach(*shared.addresses)
    assert not red.reaches(blue.addresses[0]) and blue.pings_received() == 0
    assert "172.16.4.0/24" not in daemon.prefixes("--vrf", "blue") + daemon.prefixes("--vrf", "shared")

    # Scenario 7: the routes go with the device that they came from, and come back with it.
    host.ip("link del shared")
    wait_until_equal(lambda: host.routes("proto bgp vrf blue"), {})
    host.ip("link add shared up type vrf table 99", "link set shared3 master shared")
    blue.wait_to_reach(*shared.addresses)

    del sections["vrfs"]["red"]
    daemon.reload(**sections)
    wait_until_equal(lambda: sorted(host.routes("proto bgp vrf shared")), ["172.16.2.0/24", "fd00:2::/64"])
    wait_until_equal(lambda: host.routes("proto bgp vrf red"), {})


def test_the_guide_makes_a_pe(lab, start, i1, i2):
    guide, host = manual.page("docs/guides/provider-edge.md"), lab.host(1)
    host.ip("link add eth1 type dummy", "link add eth2 type dummy")
    for line in guide.blocks("ini")[0].text.replace("eth0", "lan").splitlines():
        name, value = line.split(" = ")
        host.sysctl(name.removeprefix("net.").replace(".", "/"), value)
    host.run("bash", "-ec", guide.blocks("sh")[0].text, check=True)
    lab.hub.ip(f"route add 198.51.100.11 via {v4(1)}")
    i1.carry(vpn.IPV4_LABELED).listen()
    i2.carry(vpn.IPV4_VPN, vpn.IPV6_VPN).listen()
    config = manual.load(guide.blocks("yaml", "part")[-1].configuration())
    start(*config.pop("neighbors"), **config)
    i1.accept().handshake()
    i2.accept().handshake()

    assert i1.wait(lambda: label_of(i1, "labeled:198.51.100.11/32")) == 3
    for number, name in enumerate(("red", "blue"), 1):
        route = f"198.51.100.11:{number}:172.16.1.0/24"
        label = i2.wait(lambda: label_of(i2, route))
        assert kernel_labels(host)[label]["dev"] == name and vpn.targets_of(i2.routes[route]) == [f"64496:{number}"]
    vpn.announce(i1, {"labeled:198.51.100.12/32": 300})
    vpn.announce(i2, {"198.51.100.12:1:10.2.0.0/16": 400}, vpn.targets("64496:1"), hops=["198.51.100.12"])
    wait_until_equal(lambda: pushed_labels(host, "red", "10.2.0.0/16"), [(v4(11), "300/400")])
    assert pushed_labels(host, "blue", "10.2.0.0/16") == []
