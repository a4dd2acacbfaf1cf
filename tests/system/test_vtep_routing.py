"""As a layer-3 VTEP, on a kernel that has VRFs and VLANs."""
import signal

import pytest
from harness import evpn, manual, vpn
from harness.lab import Host, v4, v6
from harness.peer import DAEMON_AS, Peer
from harness.vteps import (FLOOD, GATEWAY_MAC, DevicePerVni, OneDevice, Tenant, add_gateway, add_vrf, bridge, leftovers,
                           neighbors, tunnels)
from harness.waiting import wait_for, wait_until_equal

pytestmark = pytest.mark.guest

VNIS = {"red": 5900, "blue": 5901}
KERNEL = {"install": True, "ecmp": 4, "redistribute": {"connected": "accept"}}
FAR, FARTHER = v4(2), v4(3)
MAC = "02:00:00:00:01:07"


def router_mac(vtep, vni):
    return f"02:bb:00:00:0{vni % 10}:0{vtep[-1]}"


def vrfs(**keys):
    return {name: {"vni": vni, "kernel": KERNEL} | keys.get(name, {}) for name, vni in VNIS.items()}


def make_leaf(lab, number, layout=DevicePerVni, address=v4):
    host = lab.host(number)
    for name in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
        host.sysctl(name, 1)
    leaf = layout(host, address(number))
    for table, (name, vni) in enumerate(VNIS.items(), 1):
        add_vrf(host, name, table)
        leaf.add(vni, name, router_mac(v4(number), vni))
    return leaf


def announce_prefixes(peer, vtep, vni, *prefixes):
    routes = [evpn.prefix(f"{vtep}:{vni}", each, vni) for each in prefixes]
    evpn.announce(peer, routes, f"65002:{vni}", evpn.router_mac(router_mac(vtep, vni)), vtep=vtep)
    return routes


def routes_in(host, vrf):
    return host.routes(f"vrf {vrf} proto bgp")


@pytest.fixture
def spine(lab):
    return Peer(lab, 11, DAEMON_AS).carry(evpn.FAMILY).offer_restart()


def test_a_routers_mac_is_there_exactly_while_a_route_uses_it(lab, start, spine):
    host = make_leaf(lab, 1).host
    entry = spine.config(graceful_restart=True)
    daemon = start(entry, vrfs=vrfs())
    spine.establish()

    def expect(red, blue):
        """Each lists the gateways."""
        for vni, gateways in zip(VNIS.values(), (red, blue)):
            wait_until_equal(lambda: neighbors(host, f"br{vni}"), {each: router_mac(each, vni) for each in gateways})
            wait_until_equal(lambda: tunnels(host, f"vx{vni}"),
                             {router_mac(each, vni): each.removeprefix("::ffff:") for each in gateways})

    def announce_all():
        return (announce_prefixes(spine, FAR, 5900, "10.2.0.0/24", "10.3.0.0/24", "2001:db8:2::/64"),
                announce_prefixes(spine, FARTHER, 5900, "10.2.0.0/24"),
                announce_prefixes(spine, FAR, 5901, "10.4.0.0/24"))
    mapped = "::ffff:" + FAR
    everything = ([FAR, mapped, FARTHER], [FAR])
    in_red = {"10.2.0.0/24": [FAR, FARTHER], "10.3.0.0/24": [FAR], "2001:db8:2::/64": [mapped]}
    red, second, _ = announce_all()
    expect(*everything)
    wait_until_equal(lambda: routes_in(host, "red"), in_red)
    assert routes_in(host, "blue") == {"10.4.0.0/24": [FAR]}
    evpn.withdraw(spine, red[1])
    wait_for(lambda: "10.3.0.0/24" not in routes_in(host, "red"))
    expect(*everything)
    evpn.withdraw(spine, red[2])
    expect([FAR, FARTHER], [FAR])
    evpn.withdraw(spine, *second)
    expect([FAR], [FAR])
    daemon.ask("neighbor", v4(11), "reset")
    expect([], [])

    wait_for(lambda: daemon.neighbor(v4(11))["state"] == "active")
    spine.establish()
    announce_all()
    expect(*everything)
    wait_until_equal(lambda: routes_in(host, "red"), in_red)
    daemon.restart(signal.SIGUSR2)
    spine.dial().handshake(until_end_of_rib=False)
    announce_prefixes(spine, FAR, 5900, "10.2.0.0/24")
    wait_for(lambda: daemon.routes("--vrf", "red"))
    assert routes_in(host, "red") == in_red
    expect(*everything)
    spine.send_end_of_rib()
    expect([FAR], [])

    # A leaked route goes out in the VNI that it came in.
    daemon.reload(entry, vrfs=vrfs(blue={"import-targets": ["64496:5900"]}))
    wait_until_equal(lambda: routes_in(host, "blue"), {"10.2.0.0/24": [FAR]})
    assert "dev br5900" in host.run("ip", "route", "show", "vrf", "blue", "10.2.0.0/24").stdout
    expect([FAR], [])
    daemon.stop()
    assert (routes_in(host, "red"), neighbors(host, "br5900"), leftovers(host, "vx5900")) == ({}, {}, [])


def test_our_routes_have_the_vrfs_vni_and_follow_its_devices(lab, start, spine):
    leaf = make_leaf(lab, 1, OneDevice)
    host = leaf.host
    add_gateway(host, leaf.add(100, "red", GATEWAY_MAC), 1)
    daemon = start(spine, evpn={"vnis": "all"}, vrfs=vrfs(red={"rd": "1:1"}))
    spine.establish()
    Tenant(lab, "tenant", 1, 7).plug_into(leaf, 100).wait_to_reach("10.1.0.1")
    subnets = [evpn.prefix("1:1", each, 5900) for each in ("10.1.0.0/24", "2001:db8:1::/64")]
    own = evpn.mac(f"{v4(1)}:100", MAC, "10.1.0.7", 100, 5900)

    def expect_router(mac):
        for route in (*subnets, own):
            spine.wait(lambda: evpn.router_mac(mac) in evpn.communities_of(spine.routes.get(route, {})), timeout=120)
            assert spine.labels[route] == route.labels and spine.routes[route].next_hops == [v4(1)]
    expect_router(router_mac(v4(1), 5900))
    assert vpn.targets_of(spine.routes[own]) == ["64496:100", "64496:5900"]
    assert "to EVPN under RD 1:1 in VNI 5900" in daemon.run("explain", "10.1.0.0/24", "--vrf", "red").stdout
    assert [(each["vni"], each["layer"], each["vlan"], each["warnings"]) for each in daemon.ask("evpn", "vnis")["vnis"]
            ] == [(100, 2, 101, []), (5900, 3, 901, []), (5901, 3, 902, [])]
    host.ip("link set vlan5900 address 02:cc:00:00:00:01")
    expect_router("02:cc:00:00:00:01")

    announce_prefixes(spine, FAR, 5900, "10.2.0.0/24")
    evpn.announce(spine, [evpn.multicast("2:2", FAR)], "64496:100", vtep=FAR, extra=evpn.tunnel(FAR))
    installed = ({"10.2.0.0/24": [FAR]}, {FLOOD: [FAR], router_mac(FAR, 5900): FAR})
    for run, change, reason, repair in (
            (host.ip, "link set vlan5900 nomaster", "not in VRF red", "link set vlan5900 master red"),
            (lambda line: bridge(host, line), "vni delete dev vx0 vni 5900", "bridge vni add",
             "vni add dev vx0 vni 5900"),
            (lambda line: bridge(host, line), "vlan del dev vx0 vid 901 tunnel_info id 5900", "no VLAN",
             "vlan add dev vx0 vid 901 tunnel_info id 5900")):
        wait_until_equal(lambda: (routes_in(host, "red"), tunnels(host, "vx0")), installed)
        run(change)
        spine.wait(lambda: not set(subnets) & spine.routes.keys() and spine.labels.get(own) != own.labels, timeout=120)
        assert reason in daemon.ask("evpn", "vnis", 5900)["vnis"][0]["why_down"]
        wait_until_equal(lambda: (routes_in(host, "red"), tunnels(host, "vx0")), ({}, {FLOOD: [FAR]}))
        run(repair)
        expect_router("02:cc:00:00:00:01")


def test_host_routes_follow_moves_and_explain_says_why_a_route_is_not_imported(lab, start, spine):
    host = make_leaf(lab, 1).host
    daemon = start(spine, vrfs=vrfs())
    spine.establish()

    def announce_host(vtep, sequence):
        evpn.announce(spine, [evpn.mac(f"{vtep}:100", MAC, "10.1.0.7", 100, 5900)], "64496:100", "64496:5900",
                      evpn.mobility(sequence), evpn.router_mac(router_mac(vtep, 5900)), vtep=vtep)
    announce_host(FAR, 0)
    evpn.announce(spine, [evpn.prefix("1:1", "10.7.0.0/16", 0, gateway="10.1.0.7")], "64496:5900", vtep=FAR)
    wait_until_equal(lambda: routes_in(host, "red"), {"10.1.0.7": [FAR], "10.7.0.0/16": [FAR]})
    announce_host(FARTHER, 1)
    wait_until_equal(lambda: routes_in(host, "red"), {"10.1.0.7": [FARTHER], "10.7.0.0/16": [FARTHER]})
    assert "the host has moved" in daemon.run("explain", f"{FAR}:100 mac {MAC} ip 10.1.0.7").stdout

    evpn.announce(spine, [evpn.prefix("1:1", "10.8.0.0/16", 5900)], "64496:5900", vtep=FAR)
    announce_prefixes(spine, "10.255.0.9", 5900, "10.10.0.0/16")
    evpn.announce(spine, [evpn.prefix("1:1", "10.9.0.0/16", 5900)], "64496:7", evpn.router_mac(MAC), vtep=FAR)
    wait_for(lambda: "has 64496:7, and this VRF imports 64496:5900" in
             daemon.run("explain", "10.9.0.1", "--vrf", "red").stdout)
    assert "no valid router's MAC" in daemon.run("explain", "1:1 prefix 10.8.0.0/16").stdout
    assert "unreachable" in daemon.run("explain", "10.10.0.0/16", "--vrf", "red").stdout
    host.ip(f"route add default via {v4(11)}")
    wait_until_equal(lambda: routes_in(host, "red").get("10.10.0.0/16"), ["10.255.0.9"])

    evpn.announce(spine, [evpn.prefix("1:1", "10.11.0.0/16", 6000, gateway="10.1.0.7")], "1:5900", vtep=FAR)
    evpn.announce(spine, [evpn.mac("1:1", "02:00:00:00:01:09", "10.1.0.9", 100, 5900, segment=9)], "64496:5900",
                  evpn.router_mac(router_mac(FAR, 5900)), vtep=FAR)
    wait_for(lambda: "10.1.0.9" in routes_in(host, "red"))  # though no route for its segment has come
    assert "10.11.0.0/16" not in routes_in(host, "red")

    daemon.write_config([spine], vrfs=vrfs(red={"import-targets": ["64496:7"]}))
    [planned] = [each for each in daemon.ask("plan", daemon.config_path)["vrfs"] if each["name"] == "red"]
    assert planned["imported"]["count"] == 1 and planned["dropped"]["count"] >= 3


def test_tenants_leave_by_an_exit_node_and_reach_a_leaked_vrf_over_an_ipv6_underlay(lab, start):
    near, far = (make_leaf(lab, number, layout, v6) for number, layout in ((1, OneDevice), (2, DevicePerVni)))
    tenants = []
    for subnet, leaf, vrf in ((1, near, "red"), (2, far, "blue")):
        add_gateway(leaf.host, leaf.add(100 + subnet, vrf, GATEWAY_MAC), subnet)
        tenants.append(Tenant(lab, vrf, subnet, 7).plug_into(leaf, 100 + subnet))
    outside = lab.host(9)
    outside.ip("link del lan")
    lab.wire("out", far.host, outside, 9)
    outside.ip("route add default via 10.0.9.1", "route add ::/0 via 2001:db8:9::1")

    def entry(number):
        return {"address": v6(number), "asn": "internal", "families": ["evpn"], "connect-retry-time": "1s"}
    both = {"import-targets": ["64496:5900", "64496:5901"]}
    daemon = start(entry(2), evpn={"vnis": "all"}, vrfs=vrfs(red=both))
    start(entry(1), number=2, evpn={"vnis": "all"}, kernel={"install": True, "redistribute": {"connected": "accept"}},
          vrfs=vrfs(red={"originate": ["0.0.0.0/0", "::/0"], "import-targets": ["64496:5900", "1:1"]}, blue=both)
          | {"default": {"import-targets": ["64496:5900"], "export-targets": ["1:1"],
                         "export": [{"match": {"prefix": ["10.0.9.0/24", "2001:db8:9::/64"]}, "action": "accept"}]}})
    tenants[0].wait_to_reach(*tenants[1].addresses, "10.0.9.2", "2001:db8:9::2")
    assert [each["prefix"] for each in daemon.routes("10.0.9.2", "--vrf", "red")] == ["0.0.0.0/0"]


def test_a_vlan_keeps_its_gateway_and_takes_our_entries_with_it(lab, start, spine):
    host = lab.host(1)
    add_gateway(host, OneDevice(host, v4(1)).add(100, mac=GATEWAY_MAC), 1)
    repair = f"fdb add {GATEWAY_MAC} dev br0 vlan 101 self local"
    bridge(host, repair.replace("add", "del", 1))
    daemon = start(spine, evpn={"vnis": "all"})
    spine.establish()
    for mac, items in ((GATEWAY_MAC, [evpn.DEFAULT_GATEWAY]), (MAC, []),
                       ("02:00:00:00:01:08", [evpn.mobility(sticky=True)])):
        evpn.announce(spine, [evpn.mac("1:1", mac)], "64496:100", *items, vtep=FAR)
    wait_until_equal(lambda: tunnels(host, "vx0"), {MAC: FAR, "02:00:00:00:01:08": FAR})
    assert repair in daemon.run("evpn", "vnis").stdout
    bridge(host, repair)
    wait_until_equal(lambda: daemon.ask("evpn", "vnis")["vnis"][0]["warnings"], [])
    bridge(host, "vlan del dev vx0 vid 101")
    wait_until_equal(lambda: leftovers(host, "vx0"), [])


def test_more_vlans_than_one_netlink_attribute_holds(lab, start, spine):
    host, vlans = lab.host(1), range(2, 2402)
    host.ip("link add br0 up type bridge vlan_filtering 1 vlan_default_pvid 0",
            f"link add vx0 master br0 type vxlan external local {v4(1)} dstport 4789 nolearning",
            "link set vx0 up type bridge_slave learning off vlan_tunnel on")
    bridge(host, "vlan add dev vx0 vid 2-2401", *(f"vlan add dev vx0 vid {each} tunnel_info id {10 * each}"
                                                  for each in vlans))
    daemon = start(spine, evpn={"vnis": "all"})
    wait_until_equal(lambda: daemon.ask("evpn", "status")["vnis_up"], len(vlans))


def test_the_guide_leads_from_bare_hosts_to_a_ping_between_subnets(lab, start):
    guide = manual.page("docs/guides/evpn.md")
    devices, tenant, routing = (guide.blocks("sh")[index].text for index in (0, 1, 3))
    text = guide.blocks("yaml", "part")[-1].configuration()
    for number in (1, 2):
        host = lab.host(number)
        # Here a script's mounts would end with it, so the tenant's namespace is made beforehand.
        namespace = Host(lab, f"vm{number}").namespace
        script = "\n".join(line for line in (devices + tenant + routing).splitlines() if "netns add" not in line)
        script = script.replace("netns vm", f"netns {namespace}").replace("-n vm", f"-n {namespace}")
        made = host.run("bash", "-ec", script.replace("N=1", f"N={number}"))
        assert made.returncode == 0, made.stderr
        config = manual.load(text.replace("192.0.2.2", "FAR").replace("192.0.2.1", v4(number))
                             .replace("FAR", v4(3 - number)))
        daemon = start(*config.pop("neighbors"), number=number, **config)
    for address in ("10.1.0.1", "10.1.0.12", "10.2.2.1"):
        wait_for(lambda: lab.hub.run("ip", "netns", "exec", f"{lab.folder.name}-vm1", "ping", "-c1", "-W1",
                                     address).returncode == 0)
    assert [each["warnings"] for each in daemon.ask("evpn", "vnis")["vnis"]] == [[], []]
