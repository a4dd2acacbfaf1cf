"""As a layer-2 VTEP on the host's kernel, with scripted neighbors for the other VTEPs."""
import itertools
import random
import signal

import pytest
from harness import evpn, rtc, vpn
from harness.lab import v4
from harness.peer import DAEMON_AS, Peer
from harness.vteps import (FLOOD, DevicePerVni, Tenant, add_gateway, bridge, forwarding, leftovers, neighbors, tunnels,
                           vni_commands)
from harness.waiting import wait_for, wait_until_equal

ALL = {"vnis": "all"}
TARGET, OUR_RD = "64496:100", f"{v4(1)}:100"
MAC, OTHER_MAC, IP, IP6 = "02:00:00:00:01:07", "02:00:00:00:01:08", "10.1.0.7", "2001:db8:1::7"
FAR, FARTHER = "10.255.0.2", "10.255.0.3"


def host_routes(vtep, mac=MAC, addresses=(IP,), vni=100, **fields):
    return [evpn.mac(f"{vtep}:{vni % 65536}", mac, address, vni, **fields) for address in (None, *addresses)]


def announce_host(peer, vtep, *items, target=TARGET, **fields):
    evpn.announce(peer, host_routes(vtep, **fields), target, *items, vtep=vtep)


def announce_vtep(peer, vtep, vni=100):
    evpn.announce(peer, [evpn.multicast(f"{vtep}:{vni}", vtep)], f"64496:{vni}", vtep=vtep,
                  extra=evpn.tunnel(vtep, vni))


def ours(address=None, mac=MAC):
    return evpn.mac(OUR_RD, mac, address)


def settle(daemon):
    return wait_for(lambda: (state := daemon.ask("evpn", "status"))["converged"] and state)


def mac_entry(daemon, mac=MAC):
    return next(iter(daemon.ask("evpn", "macs", mac)["macs"]), {})


def why(daemon, route):
    return daemon.ask("explain", route)["kernel"]


@pytest.fixture
def leaf(lab):
    made = DevicePerVni(lab.host(1), v4(1))
    add_gateway(made.host, made.add(100, mac="02:aa:00:00:00:01"), 1)
    made.host.ip("link add port up type veth peer name end", "link set end up")
    made.host.sysctl("ipv6/conf/end/disable_ipv6", 1)
    made.attach("port", 100)
    return made


@pytest.fixture
def host(leaf):
    return leaf.host


@pytest.fixture
def spine(lab):
    return Peer(lab, 11, DAEMON_AS).carry(evpn.FAMILY)


@pytest.fixture
def daemon(start, leaf, spine):
    started = start(spine, evpn=ALL, http={})
    spine.establish()
    return started


def learn(host, mac=MAC, kind="dynamic"):
    bridge(host, f"fdb replace {mac} dev port master {kind}")


def test_a_vni_is_advertised_with_its_local_macs_and_their_addresses(lab, leaf, daemon, spine):
    route = spine.route(evpn.multicast(OUR_RD, v4(1)))
    assert route.next_hops == [v4(1)] and route[evpn.PMSI_TUNNEL] == evpn.tunnel(v4(1))[3:]
    assert evpn.communities_of(route) == [vpn.target(TARGET), evpn.VXLAN]

    tenant = Tenant(lab, "tenant", 1, 7).plug_into(leaf, 100)
    tenant.wait_to_reach("10.1.0.1", "2001:db8:1::1")
    for address in (None, IP, IP6):
        assert evpn.communities_of(spine.route(ours(address))) == [vpn.target(TARGET), evpn.VXLAN]
        assert spine.labels[ours(address)] == ours(address).labels
    assert ours(mac="02:aa:00:00:00:01") not in spine.routes
    assert mac_entry(daemon).items() >= {"location": "local", "port": tenant.port, "moves": 0}.items()
    assert {IP, IP6} <= set(mac_entry(daemon)["addresses"])

    leaf.host.ip(f"link del {tenant.port}")
    spine.wait(lambda: not any(MAC.replace(":", "") in name for name in spine.routes))


@pytest.mark.parametrize("local, far, other", [(v4(1), FAR, "2001:db8:ffff::2"),
                                               ("2001:db8::1", "2001:db8:ffff::2", FAR)])
def test_remote_routes_become_entries_and_go_with_them(lab, start, spine, local, far, other):
    host = lab.host(1)
    host.ip(*vni_commands(100, local))
    daemon = start(spine, evpn=ALL, http={})
    spine.establish()
    assert spine.route(evpn.multicast(OUR_RD, local)).next_hops == [local]
    routes = [evpn.multicast("1:1", far), *(evpn.mac("1:1", MAC, address) for address in (None, IP, IP6))]
    evpn.announce(spine, routes, TARGET, vtep=far, extra=evpn.tunnel(far))
    evpn.announce(spine, [evpn.mac("1:2", OTHER_MAC)], TARGET, vtep=other)
    wait_until_equal(lambda: (tunnels(host), neighbors(host)), ({FLOOD: [far], MAC: far}, {IP: MAC, IP6: MAC}))
    wait_for(lambda: "IP version" in (mac_entry(daemon, OTHER_MAC).get("problem") or ""))
    for route in (f"1:1 mac {MAC} ip {IP}", f"1:1 multicast {far}"):
        assert why(daemon, route).startswith("installed in VNI 100")
    assert {"vtep": far, "reachable": False, "macs": 1, "vnis": [100]} in daemon.ask("evpn", "vteps")["vteps"]
    assert [each["address"] for each in daemon.ask("evpn", "addresses", "--vni", 100)["addresses"]] == [IP, IP6]
    assert 'peregrine_evpn_macs{location="remote"} 2' in daemon.get("/metrics")[1]
    for command in ("vteps", "macs", "addresses"):
        assert far in daemon.run("evpn", command).stdout
    assert "no VNI 7" in daemon.refusal("evpn", "macs", "--vni", 7)

    evpn.withdraw(spine, *routes[:3])
    wait_until_equal(lambda: (tunnels(host), neighbors(host)), ({MAC: far}, {IP6: MAC}))
    spine.close()
    wait_until_equal(lambda: (leftovers(host), neighbors(host)), ([], {}))


def test_arp_and_neighbor_solicitations_are_answered_without_flooding(lab, leaf, daemon, spine):
    announce_host(spine, FAR, mac=OTHER_MAC, addresses=("10.1.0.8", "2001:db8:1::8"))
    wait_for(lambda: len(neighbors(leaf.host)) == 2)
    tenant = Tenant(lab, "tenant", 1, 7).plug_into(leaf, 100)
    for address in ("10.1.0.8", "2001:db8:1::8"):
        wait_for(lambda: tenant.run("ping", "-c1", "-W0.1", address)
                 and neighbors(tenant, "eth0", "").get(address) == OTHER_MAC)


def test_a_host_that_moves_200_times_has_one_owner_and_others_entries_stay(start, leaf, host, spine):
    bridge(host, f"fdb add {FLOOD} dev vx100 dst 10.9.9.9", "fdb add 02:99:00:00:00:01 dev vx100 dst 10.9.9.9 self",
           "fdb add 02:99:00:00:00:01 dev vx100 master static")
    host.ip("neigh add 10.1.0.99 lladdr 02:99:00:00:00:01 dev br100")
    others = leftovers(host)
    daemon = start(spine, evpn=ALL | {"duplicates": False})
    spine.establish()
    chance, place, sequence = random.Random(1), FAR, 0
    announce_host(spine, FAR)
    wait_for(lambda: MAC in tunnels(host))
    for _ in range(200):
        before, place = place, chance.choice([each for each in ("here", FAR, FARTHER) if each != place])
        order, is_sticky = chance.choice(["before", "after", "together"]), chance.random() < 0.1 and before != "here"
        withdrawal = b"" if before == "here" else evpn.withdrawal(host_routes(before))
        if mac_entry(daemon)["sticky"]:
            order = "before"
        if order == "before" and before == "here":
            bridge(host, f"fdb del {MAC} dev port master")
        if order == "before":  # the new owner has seen no route, and starts again
            spine.send(withdrawal)
            wait_for(lambda: not mac_entry(daemon) and MAC not in tunnels(host))
        sequence = 0 if order == "before" else sequence + 1
        if place == "here":
            learn(host)
            spine.wait(lambda: ours() in spine.routes)
            assert evpn.mobility_of(spine.routes[ours()]) == (sequence, False)
            host.ip(f"neigh replace {IP} lladdr {MAC} dev br100 nud stale")
        else:
            spine.send(evpn.announcement(spine, host_routes(place), TARGET, evpn.mobility(sequence, is_sticky),
                                         vtep=place)
                       + (withdrawal if order == "together" else b""))
            wait_for(lambda: tunnels(host).get(MAC) == place, interval=0.002)
        if order != "before":
            spine.send(withdrawal)
        wanted = {MAC: place, IP: MAC} if place != "here" else {}
        wait_until_equal(lambda: tunnels(host) | neighbors(host),
                         wanted | {FLOOD: ["10.9.9.9"], "02:99:00:00:00:01": "10.9.9.9"}, interval=0.002)
        spine.wait(lambda: (ours() in spine.routes) == (place == "here")
                   and (place == "here" or ours(IP) not in spine.routes))
    assert mac_entry(daemon)["moves"] == 200
    daemon.stop()
    assert leftovers(host) == others and neighbors(host, selector="nud permanent")["10.1.0.99"] == "02:99:00:00:00:01"


def test_equal_sequence_numbers_go_to_the_lowest_address_and_they_wrap_around(host, daemon, spine):
    for vtep, sequence, winner in ((FARTHER, 70000, FARTHER), (FAR, 70000, FAR), (FARTHER, 2**32 - 1, FARTHER),
                                   (FAR, 0, FAR)):
        announce_host(spine, vtep, evpn.mobility(sequence))
        wait_until_equal(lambda: tunnels(host), {MAC: winner})
    assert f"the MAC is at {FAR}" in why(daemon, f"{FARTHER}:100 mac {MAC}")


def test_a_sticky_mac_is_advertised_so_and_does_not_move(lab, leaf, host, daemon, spine):
    learn(host, OTHER_MAC, "static sticky")
    assert evpn.mobility_of(spine.route(ours(mac=OTHER_MAC))) == (0, True)
    announce_host(spine, FAR, evpn.mobility(9), mac=OTHER_MAC, addresses=())
    learn(host)
    spine.route(ours())
    announce_host(spine, FAR, evpn.mobility(sticky=True))
    spine.wait_for_withdrawal(ours())
    wait_until_equal(lambda: tunnels(host), {MAC: FAR})
    wait_for(lambda: f"{MAC} is behind a local port, but is sticky at {FAR}" in daemon.log())

    Tenant(lab, "tenant", 1, 7).plug_into(leaf, 100).speak()
    settle(daemon)
    spine.read(0)
    assert tunnels(host) == {MAC: FAR} and ours() not in spine.routes and ours(mac=OTHER_MAC) in spine.routes


def test_a_static_entry_in_the_way_stays_and_is_advertised_again_once_the_rival_goes(host, daemon, spine):
    learn(host, kind="static")
    spine.route(ours())
    announce_host(spine, FAR, evpn.mobility(1))
    spine.wait_for_withdrawal(ours())
    assert "static entry" in mac_entry(daemon)["problem"] and "static entry" in why(daemon, f"{FAR}:100 mac {MAC}")
    evpn.withdraw(spine, *host_routes(FAR))
    spine.route(ours())
    assert [each["state"] for each in forwarding(host, "port") if each["mac"] == MAC
            and "vlan" not in each] == ["static"]


@pytest.mark.parametrize("end", ["clear", "hold", "withdrawal"])
def test_a_duplicate_mac_is_held(start, host, spine, end):
    daemon = start(spine, evpn=ALL | {"duplicates": {"moves": 3, "hold": "3s" if end == "hold" else 0}})
    spine.establish()
    for arrival in range(3):
        announce_host(spine, FAR, evpn.mobility(2 * arrival))
        wait_until_equal(lambda: tunnels(host), {MAC: FAR})
        spine.wait_for_withdrawal(ours())
        learn(host)
        if arrival < 2:
            assert evpn.mobility_of(spine.route(ours())) == (2 * arrival + 1, False)
    wait_for(lambda: daemon.ask("evpn", "macs", "--duplicate")["macs"])
    spine.read(0)
    assert ours() not in spine.routes
    wait_for(lambda: "is a duplicate" in daemon.log())
    if end == "clear":
        assert "it has duplicates" in daemon.run("evpn", "vnis").stdout
        assert daemon.ask("evpn", "clear", OTHER_MAC)["cleared"] == 0 and daemon.ask("evpn", "clear")["cleared"] == 1
    if end == "withdrawal":
        evpn.withdraw(spine, *host_routes(FAR))
    else:  # the local entry may be stale by now, so the host must speak again
        wait_until_equal(lambda: tunnels(host), {MAC: FAR})
        learn(host)
    assert evpn.mobility_of(spine.route(ours())) == (0 if end == "withdrawal" else 5, False)
    assert daemon.ask("evpn", "status")["duplicates"] == 0


@pytest.mark.parametrize("address", [IP, IP6])
def test_an_address_moves_to_another_mac_and_back(lab, leaf, host, daemon, spine, address):
    far_route = evpn.mac(f"{FAR}:100", OTHER_MAC, address)
    evpn.announce(spine, [far_route], TARGET, evpn.mobility(4), vtep=FAR)
    wait_until_equal(lambda: neighbors(host), {address: OTHER_MAC})
    tenant = Tenant(lab, "tenant", 1, 7).plug_into(leaf, 100)
    spine.wait(lambda: tenant.claim(address) or ours(address) in spine.routes)
    assert evpn.mobility_of(spine.routes[ours(address)]) == (5, False)

    evpn.withdraw(spine, far_route)  # which must not take the new owner's entry along
    wait_for(lambda: not mac_entry(daemon, OTHER_MAC) and settle(daemon))
    spine.read(0)
    assert neighbors(host, selector="")[address] == MAC and ours(address) in spine.routes

    evpn.announce(spine, [far_route], TARGET, evpn.mobility(6), vtep=FAR)
    spine.wait_for_withdrawal(ours(address))
    wait_until_equal(lambda: neighbors(host), {address: OTHER_MAC})
    [entry] = daemon.ask("evpn", "addresses", address)["addresses"]
    assert entry.items() >= {"mac": OTHER_MAC, "vtep": FAR, "moves": 2}.items() and ours() in spine.routes


def test_an_address_that_two_hosts_have_is_held(lab, start, leaf, host, spine):
    daemon = start(spine, evpn=ALL | {"duplicates": {"moves": 2}})
    spine.establish()
    tenant = Tenant(lab, "tenant", 1, 7).plug_into(leaf, 100)
    for sequence in (0, 2):
        announce_host(spine, FAR, evpn.mobility(sequence), mac=OTHER_MAC)
        wait_until_equal(lambda: neighbors(host), {IP: OTHER_MAC})
        wait_for(lambda: tenant.claim(IP) or not neighbors(host))
        settle(daemon)
    assert [each["address"] for each in daemon.ask("evpn", "addresses", "--duplicate")["addresses"]] == [IP]
    spine.wait_for_withdrawal(ours(IP))


def test_a_silent_host_outlasts_the_ageing_of_its_entries(lab, leaf, host, daemon, spine):
    tenant = Tenant(lab, "tenant", 1, 7).plug_into(leaf, 100)
    tenant.ip("neigh add 10.1.0.1 lladdr 02:aa:00:00:00:01 dev eth0")
    tenant.sysctl("ipv6/conf/eth0/disable_ipv6", 1)
    wait_for(lambda: tenant.speak() or mac_entry(daemon))
    host.ip(f"neigh replace {IP} lladdr {MAC} dev br100 nud stale")
    spine.route(ours(IP))
    monitor = host.spawn("stdbuf", "-oL", "bridge", "monitor", "fdb")
    host.ip("link set br100 type bridge ageing_time 50")
    wait_for(lambda: monitor.log.read_text().count(f"Deleted {MAC}") >= 3)
    spine.read(0)
    assert not {ours(), ours(IP)} & set(spine.withdrawn)

    tenant.ip(f"addr del {IP}/24 dev eth0")
    spine.wait(lambda: ours() not in spine.routes and ours(IP) not in spine.routes)


def test_a_host_that_moves_here_in_silence_keeps_its_addresses(lab, leaf, host, daemon, spine):
    announce_host(spine, FAR, addresses=(IP, IP6, "10.1.0.77"))
    wait_for(lambda: len(neighbors(host)) == 3)
    evpn.withdraw(spine, *host_routes(FAR, addresses=(IP, IP6, "10.1.0.77")))
    wait_for(lambda: not neighbors(host))
    Tenant(lab, "tenant", 1, 7).plug_into(leaf, 100).speak()
    spine.wait(lambda: ours("10.1.0.77") in spine.withdrawn)  # for which it has not answered
    assert {ours(IP), ours(IP6)} <= spine.routes.keys()


def test_a_vni_without_an_address_shows_its_tenants_none_of_the_underlay(lab, leaf, host, daemon, spine):
    host.ip("addr flush dev br100")
    announce_host(spine, FAR, addresses=(IP, "10.1.0.77"))
    announce_host(spine, FAR, mac=OTHER_MAC, addresses=("10.1.0.8",))
    wait_for(lambda: len(neighbors(host)) == 3)
    tenant = Tenant(lab, "tenant", 1, 7).plug_into(leaf, 100)
    wait_for(lambda: tenant.claim("10.1.0.8") or spine.read(0.05) or ours("10.1.0.8") in spine.routes)
    settle(daemon)
    assert v4(1) not in neighbors(tenant, "eth0", "") and ours("10.1.0.77") not in spine.routes


FORMS = {"low bits": "59905:70000", "another AS": "65002:70000", "type bits": f"65002:{0x10000000 + 70000}",
         "four octets": "4200000002:100"}


@pytest.mark.parametrize("keys, imported", [
    ({}, FORMS), ({"target-asn": 65002}, ["another AS", "type bits"]), ({"target-asn": 4200000002}, ["four octets"]),
    ({"vnis": ["all", {"vni": 70000, "import-targets": ["59905:70000"]}]}, ["low bits", "four octets"])], ids=str)
def test_derived_targets_match_the_forms_of_other_vendors(start, host, a, keys, imported):
    host.ip(*vni_commands(70000, v4(1)))
    daemon = start(a.carry(evpn.FAMILY), asn=4200000001, evpn=ALL | keys)
    a.establish()
    asn = keys.get("target-asn", 4200000001) % 65536
    assert vpn.targets_of(a.route(evpn.multicast(f"{v4(1)}:{70000 % 65536}", v4(1)))) == [f"{asn}:70000"]
    macs = {form: f"02:00:00:00:00:0{number}" for number, form in enumerate([*FORMS, "wrong"], 1)}
    for form, target in (FORMS | {"wrong": "59905:70001"}).items():
        announce_host(a, FAR, target=target, mac=macs[form], addresses=(), vni=100 if form == "four octets" else 70000)
    wait_for(lambda: daemon.routes(macs["wrong"]) and settle(daemon))
    assert (tunnels(host) | tunnels(host, "vx70000")).keys() == {macs[form] for form in imported}
    wanted = "59905" if "vnis" in keys else asn if keys else "*"
    assert f"it has 59905:70001, and VNI 70000 imports {wanted}:70000" in daemon.run("explain", macs["wrong"]).stdout


def test_a_reload_changes_rd_and_targets_and_drops_a_vni(host, daemon, spine):
    learn(host)
    announce_host(spine, FAR, mac=OTHER_MAC)
    announce_host(spine, FARTHER, target="1:1", mac="02:00:00:00:01:09", addresses=())
    wait_until_equal(lambda: tunnels(host), {OTHER_MAC: FAR})
    spine.route(ours())
    daemon.reload(spine, evpn={"vnis": [{"vni": 100, "rd": "1:5", "import-targets": ["1:1"],
                                         "export-targets": ["1:2"]}]})
    spine.wait(lambda: spine.routes.keys() == {evpn.mac("1:5", MAC), evpn.multicast("1:5", v4(1))})
    assert all(vpn.targets_of(route) == ["1:2"] for route in spine.routes.values())
    wait_until_equal(lambda: (tunnels(host), neighbors(host)), ({"02:00:00:00:01:09": FARTHER}, {}))

    daemon.write_config([spine])
    assert "VNI 100 would no longer be served" in "".join(daemon.ask("plan", daemon.config_path)["warnings"])
    daemon.ask("reload")
    spine.wait(lambda: not spine.routes)
    wait_until_equal(lambda: leftovers(host), [])
    daemon.reload(spine, evpn={"vnis": "50-150"})
    wait_until_equal(lambda: tunnels(host), {OTHER_MAC: FAR})


@pytest.mark.parametrize("rds", [("1:2", "1:3"), ("1:2", "1:1"), ("1:0", "1:1")], ids=str)
def test_a_reload_gives_one_vni_the_rd_of_another(start, host, spine, rds):
    def section(*rds):
        return {"vnis": [{"vni": vni, "rd": rd} for vni, rd in zip((100, 200), rds)]}

    def wait_for_routes(*rds):
        spine.wait(lambda: {name: vpn.targets_of(route) for name, route in spine.routes.items()}
                   == {evpn.multicast(rd, v4(1)): [f"64496:{vni}"] for vni, rd in zip((100, 200), rds)})
    host.ip(*vni_commands(200, v4(1)))
    daemon = start(spine, evpn=section("1:1", "1:2"))
    spine.establish()
    wait_for_routes("1:1", "1:2")
    daemon.reload(spine, evpn=section(*rds))
    wait_for_routes(*rds)


def test_one_mac_in_many_vnis_never_moves_between_them(start, host, spine):
    vnis = range(1, 41)
    host.ip(*(line for vni in vnis for line in vni_commands(vni, v4(1))))
    daemon = start(spine, evpn=ALL)
    spine.establish()
    for vni in vnis:
        announce_host(spine, f"10.255.1.{vni}", evpn.mobility(vni), target=f"64496:{vni}", vni=vni)
    wait_for(lambda: settle(daemon)["remote_addresses"] == len(vnis))
    assert [(each["vni"], each["vtep"], each["moves"], each["problem"]) for each in daemon.ask("evpn", "macs")["macs"]
            ] == [(vni, f"10.255.1.{vni}", 0, None) for vni in vnis]
    assert tunnels(host, "vx17") == {MAC: "10.255.1.17"}


def test_a_multihomed_mac_follows_the_routes_of_its_segment(host, daemon, spine):
    def attach(vtep, *items):
        evpn.announce(spine, [evpn.auto_discovery(f"{vtep}:1", 9)], *items, vtep=vtep)
    macs = [f"02:00:00:00:02:{number:02x}" for number in range(32)]
    for vtep, mac in itertools.product((FAR, FARTHER), macs[:1]):
        announce_host(spine, vtep, mac=mac, addresses=(), segment=9, tag=100)
    for mac in macs[1:]:
        announce_host(spine, FAR, mac=mac, addresses=(), segment=9, tag=100)
    wait_for(lambda: settle(daemon)["remote_macs"] == len(macs))
    assert tunnels(host) == {} and "auto-discovery route" in why(daemon, f"{FAR}:100 mac {macs[1]} tag 100")

    attach(FAR, "1:1")
    wait_until_equal(lambda: tunnels(host), dict.fromkeys(macs, FAR))
    attach(FARTHER, TARGET)
    evpn.announce(spine, [evpn.auto_discovery(f"{FARTHER}:100", 9, 100, 100)], "1:1", vtep=FARTHER)
    wait_until_equal(lambda: [sorted(mac_entry(daemon, mac)["vteps"]) for mac in macs[:2]], [[FAR, FARTHER], [FAR]])
    evpn.announce(spine, [evpn.auto_discovery(f"{FARTHER}:100", 9, 100, 100)], TARGET, vtep=FARTHER)
    wait_until_equal(lambda: {tunnels(host)[mac] for mac in macs[1:]}, {FAR, FARTHER})
    attach(FAR, TARGET, evpn.SINGLE_ACTIVE)
    wait_until_equal(lambda: tunnels(host), dict.fromkeys(macs, FAR))

    evpn.withdraw(spine, evpn.auto_discovery(f"{FAR}:1", 9))
    wait_until_equal(lambda: tunnels(host), dict.fromkeys(macs, FARTHER))
    evpn.withdraw(spine, evpn.auto_discovery(f"{FARTHER}:1", 9))
    wait_until_equal(lambda: leftovers(host), [])
    assert daemon.ask("evpn", "status")["moves"] == 0


def test_a_single_active_segment_with_several_backups_is_flooded(host, daemon, spine):
    for vtep in (FAR, FARTHER, "10.255.0.4"):
        evpn.announce(spine, [evpn.auto_discovery(f"{vtep}:1", 9)], TARGET, evpn.SINGLE_ACTIVE, vtep=vtep)
        evpn.announce(spine, [evpn.auto_discovery(f"{vtep}:100", 9, 100, 0)], TARGET, vtep=vtep)
    announce_host(spine, FAR, addresses=(), segment=9)
    wait_until_equal(lambda: tunnels(host), {MAC: FAR})
    evpn.withdraw(spine, evpn.auto_discovery(f"{FAR}:1", 9))
    wait_until_equal(lambda: leftovers(host), [])
    evpn.withdraw(spine, evpn.auto_discovery("10.255.0.4:1", 9))
    wait_until_equal(lambda: tunnels(host), {MAC: FARTHER})


def test_a_vtep_without_a_route_and_a_neighbor_without_the_family_are_warned_of(start, host, spine, a):
    daemon = start(spine, a.config(families=["ipv4-unicast", "evpn"]), evpn=ALL)
    spine.establish(), a.establish()
    announce_host(spine, FAR)
    wait_for(lambda: f"no route to the VTEP {FAR}" in daemon.run("evpn", "vnis").stdout)
    assert f"no route to the VTEP {FAR}" in why(daemon, f"{FAR}:100 mac {MAC}")
    assert [each["reachable"] for each in daemon.ask("evpn", "vteps")["vteps"]] == [False]
    assert daemon.ask("evpn", "status")["warnings"] == [f"neighbor {v4(2)} has not offered the family evpn"]
    assert "0x030c" not in daemon.run("routes", "--family", "evpn").stdout
    host.ip(f"route add {FAR} via {v4(11)}")
    wait_until_equal(lambda: daemon.ask("evpn", "vnis")["vnis"][0]["warnings"], [])


def test_explain_says_why_a_route_is_of_no_use(host, daemon, spine):
    evpn.announce(spine, [evpn.mac("1:1", MAC)], TARGET, evpn.MPLS, vtep=FAR)
    evpn.announce(spine, [evpn.mac("1:2", MAC, vni=200), evpn.mac("1:3", FLOOD), evpn.multicast("1:4", FAR)], TARGET,
                  vtep=FAR)
    evpn.announce(spine, [evpn.multicast("1:5", FAR)], TARGET, vtep=FAR, extra=evpn.tunnel("239.1.1.1", kind=4))
    wait_for(lambda: daemon.routes(f"1:5 multicast {FAR}") and settle(daemon))
    for route, reason in {f"1:1 mac {MAC}": "not VXLAN", f"1:2 mac {MAC}": "no layer-2 VNI 200",
                          f"1:3 mac {FLOOD}": "no host can have", f"1:4 multicast {FAR}": "ingress replication",
                          f"1:5 multicast {FAR}": "ingress replication"}.items():
        assert reason in why(daemon, route)
    assert leftovers(host) == []


def test_devices_are_followed_as_they_come_change_and_go(lab, start, spine):
    host = lab.host(1)
    daemon = start(spine, evpn={"vnis": [100]})
    spine.establish()
    announce_vtep(spine, FAR)
    announce_host(spine, FAR)
    own = evpn.multicast(OUR_RD, v4(1))

    def expect_down(reason):
        wait_for(lambda: reason in (daemon.ask("evpn", "vnis")["vnis"][0]["why_down"] or ""))
        spine.wait(lambda: not spine.routes)
        wait_until_equal(lambda: (leftovers(host), neighbors(host)), ([], {}))

    def expect_up(interface="br100"):
        spine.route(own)
        wait_until_equal(lambda: (tunnels(host), neighbors(host, interface)), ({FLOOD: [FAR], MAC: FAR}, {IP: MAC}))
    wait_for(lambda: daemon.ask("evpn", "vnis")["vnis"])
    expect_down("no VXLAN device")
    host.ip(*vni_commands(100, v4(1)), *vni_commands(200, v4(1)))
    expect_up()
    for change, reason, repair in (("link set vx100 down", "vx100 is down", ["link set vx100 up"]),
                                   ("link set br100 down", "br100 is down", ["link set br100 up"]),
                                   ("link set vx100 nomaster", "in no bridge", ["link set vx100 master br100"]),
                                   ("link del vx100", "no VXLAN device", vni_commands(100, v4(1))[1:])):
        host.ip(change)
        expect_down(reason)
        host.ip(*repair)
        expect_up()
        host.ip(change, *repair)
        settle(daemon)
        expect_up()
    host.ip("link add other up type bridge", "link set vx100 master other")
    expect_up("other")
    assert neighbors(host) == {}
    host.ip("link set vx100 type vxlan local 10.255.0.1")
    spine.wait(lambda: spine.routes.keys() == {evpn.multicast(OUR_RD, "10.255.0.1")})
    assert daemon.ask("evpn", "status")["refusals"] == 0


def test_devices_that_cannot_work_are_warned_of(lab, start, spine):
    host = lab.host(1)
    host.ip("link add br1 up type bridge", "link add vx1 master br1 up type vxlan id 1 local 10.9.9.9 dstport 8472",
            "addr add 10.1.0.1/24 dev br1", "link add br2 up type bridge",
            "link add vx2 master br2 up type vxlan id 2 dstport 4789", *vni_commands(3, v4(1)),
            f"link add vx4 master br3 up type vxlan id 4 local {v4(1)} dstport 4789")
    daemon = start(spine, evpn=ALL)
    first, second, third, fourth = wait_for(lambda: daemon.ask("evpn", "vnis")["vnis"])
    for words in ("nolearning", "learning off", "port 8472", "10.9.9.9 is on no interface", "arp_accept is off"):
        assert any(words in each for each in first["warnings"])
        assert words in daemon.run("evpn", "vnis").stdout and words in daemon.run("evpn", "vnis", 1).stdout
        wait_for(lambda: words in daemon.log())
    assert "no 'local' address" in second["why_down"] and third["warnings"] == [] and "VNI 3" in fourth["why_down"]
    host.ip("link set vx1 type vxlan nolearning")
    bridge(host, "link set dev vx1 learning off")
    host.sysctl("ipv4/conf/br1/arp_accept", 1)
    wait_until_equal(lambda: len(daemon.ask("evpn", "vnis", 1)["vnis"][0]["warnings"]), 2)


def test_our_entries_are_put_back_and_those_that_others_take_over_are_left(host, daemon, spine):
    announce_vtep(spine, FAR)
    announce_host(spine, FAR)
    wanted = ({FLOOD: [FAR], MAC: FAR}, {IP: MAC})
    wait_until_equal(lambda: (tunnels(host), neighbors(host)), wanted)
    bridge(host, f"fdb del {MAC} dev vx100 self", f"fdb del {MAC} dev vx100 master", f"fdb del {FLOOD} dev vx100 self")
    host.ip(f"neigh del {IP} dev br100")
    wait_until_equal(lambda: (tunnels(host), neighbors(host)), wanted)

    bridge(host, f"fdb replace {MAC} dev vx100 dst 10.9.9.9 self static", f"fdb append {FLOOD} dev vx100 dst 10.9.9.9")
    host.ip(f"neigh replace {IP} lladdr {OTHER_MAC} dev br100 nud permanent")
    wait_for(lambda: "not ours" in (mac_entry(daemon)["problem"] or ""))
    daemon.stop()
    assert sorted((each["mac"], each["dst"]) for each in leftovers(host)) == [(FLOOD, "10.9.9.9"), (MAC, "10.9.9.9")]
    assert neighbors(host, selector="")[IP] == OTHER_MAC


def test_a_default_remote_and_a_managed_neighbor_are_left(lab, start, spine):
    host = lab.host(1)
    host.ip("link add br100 up type bridge",
            f"link add vx100 master br100 up type vxlan id 100 local {v4(1)} remote 10.9.9.9 dstport 4789 nolearning")
    host.ip("addr add 10.1.0.1/24 dev br100", f"neigh add {IP} dev br100 managed")
    daemon = start(spine, evpn=ALL)
    spine.establish()
    announce_vtep(spine, FAR)
    announce_host(spine, FAR)
    wait_until_equal(lambda: tunnels(host), {FLOOD: [FAR, "10.9.9.9"], MAC: FAR})
    assert "not ours" in daemon.ask("evpn", "addresses", IP)["addresses"][0]["problem"]
    daemon.restart(signal.SIGUSR2)
    wait_for(lambda: daemon.ask("evpn", "vnis")["vnis"])
    daemon.stop()
    assert tunnels(host) == {FLOOD: ["10.9.9.9"]}
    assert "managed" in host.run("ip", "neigh", "show", IP, "nud", "all").stdout


def test_our_entries_are_known_after_a_device_has_flapped_between_two_daemons(host, daemon, spine):
    announce_host(spine, FAR)
    announce_host(spine, FAR, evpn.mobility(sticky=True), mac=OTHER_MAC, addresses=())
    wait_for(lambda: len(tunnels(host)) == 2)
    daemon.signal_routing_process(signal.SIGSTOP)
    host.ip("link set vx100 down", "link set vx100 up")
    daemon.restart(signal.SIGKILL)
    wait_for(lambda: daemon.ask("evpn", "vnis")["vnis"])
    daemon.stop()
    assert leftovers(host) == []


@pytest.mark.parametrize("how, restart", [(signal.SIGUSR2, True), (signal.SIGKILL, True), (signal.SIGUSR2, "helper")])
def test_a_restart_leaves_forwarding_in_place_and_a_stop_removes_all_ours(start, host, spine, how, restart):
    bridge(host, f"fdb add {FLOOD} dev vx100 dst 10.9.9.9")
    others = leftovers(host)
    daemon = start(spine.offer_restart().config(graceful_restart=restart), evpn=ALL)
    spine.establish()
    learn(host, "02:00:00:00:01:09")
    for vtep, mac, address in ((FAR, MAC, IP), (FARTHER, OTHER_MAC, IP6)):
        announce_vtep(spine, vtep)
        announce_host(spine, vtep, evpn.mobility(sticky=vtep == FAR), mac=mac, addresses=(address,))
    before = ({FLOOD: [FAR, FARTHER, "10.9.9.9"], MAC: FAR, OTHER_MAC: FARTHER}, {IP: MAC, IP6: OTHER_MAC})
    wait_until_equal(lambda: (tunnels(host), neighbors(host)), before)
    wait_for(lambda: any(FARTHER in each.read_text() for each in host.folder.glob("*state*")))
    monitor = host.spawn("stdbuf", "-oL", "bridge", "monitor", "fdb")
    wait_for(lambda: learn(host, f"02:00:00:00:09:{random.randrange(256):02x}") or monitor.log.read_text())

    daemon.restart(how)
    wait_for(lambda: daemon.ask("evpn", "vnis")["vnis"])
    spine.dial().handshake(until_end_of_rib=False)
    announce_vtep(spine, FAR)
    announce_host(spine, FAR, evpn.mobility(sticky=True))
    wait_for(lambda: daemon.routes(MAC))
    assert (tunnels(host), neighbors(host)) == before
    spine.send_end_of_rib()
    wait_until_equal(lambda: (tunnels(host), neighbors(host)), ({FLOOD: [FAR, "10.9.9.9"], MAC: FAR}, {IP: MAC}))
    spine.wait(lambda: spine.end_of_rib)
    assert spine.count_at_end_of_rib == len(spine.routes) and ours(mac="02:00:00:00:01:09") in spine.routes
    assert MAC not in monitor.log.read_text() and FAR not in monitor.log.read_text()
    daemon.stop()
    assert (leftovers(host), neighbors(host)) == (others, {})


def test_a_restart_without_a_vni_removes_its_entries(host, daemon, spine):
    announce_vtep(spine, FAR)
    announce_host(spine, FAR)
    wait_for(lambda: len(tunnels(host)) == 2 and neighbors(host))
    daemon.write_config([spine])
    daemon.restart(signal.SIGUSR2)
    wait_until_equal(lambda: (leftovers(host), neighbors(host)), ([], {}))


def test_lost_notifications_are_made_good(host, daemon, spine):
    settle(daemon)
    macs = [f"02:00:00:01:{number >> 8:02x}:{number & 255:02x}" for number in range(60_000)]
    daemon.signal_routing_process(signal.SIGSTOP)
    bridge(host, *(f"fdb add {mac} dev port master dynamic" for mac in macs))
    daemon.signal_routing_process(signal.SIGCONT)
    spine.wait(lambda: len(spine.routes) == len(macs) + 1, timeout=120)
    assert daemon.ask("evpn", "status")["overruns"] > 0


def test_notifications_from_before_a_loss_bring_nothing_back(host, daemon):
    settle(daemon)
    daemon.signal_routing_process(signal.SIGSTOP)
    bridge(host, *(f"fdb add 02:00:00:01:{number >> 8:02x}:{number & 255:02x} dev port master dynamic"
                   for number in range(45_000)))
    host.ip("link del port")
    daemon.signal_routing_process(signal.SIGCONT)
    state = settle(daemon)
    assert state["overruns"] > 0 and state["local_macs"] == 0


@pytest.mark.parametrize("asn, keys, wanted", [(DAEMON_AS, {}, rtc.membership(TARGET)), (64497, {}, rtc.DEFAULT),
                                               (64497, {"target-asn": 1}, rtc.membership("1:100"))], ids=str)
def test_with_rt_constraint_a_vni_asks_for_its_targets(lab, start, host, asn, keys, wanted):
    peer = Peer(lab, 2, asn).carry(evpn.FAMILY, rtc.FAMILY)
    start(peer, evpn=ALL | keys)
    peer.establish().wait(lambda: peer.routes.keys() == {wanted})
    host.ip("link del vx100")
    peer.wait(lambda: not peer.routes)
