"""As a spine or a reflector of EVPN routes, with no VXLAN in the kernel."""
import json
import random
import struct

import pytest
from harness import bgp, bmp, captures, evpn, rtc, vpn
from harness.daemons import GoBgp
from harness.lab import v4, v6
from harness.peer import DAEMON_AS, Peer
from harness.waiting import wait_for, wait_until_equal

RD, MAC, TARGET = "10.0.0.1:7", "02:00:00:00:00:01", "64496:100"
PARTIAL = 0x20
ROUTES = {
    f"auto-discovery {evpn.esi(9)} tag 4294967295": evpn.auto_discovery(RD, 9),
    f"mac {MAC}": evpn.mac(RD, MAC),
    f"mac {MAC} ip 10.1.0.7": evpn.mac(RD, MAC, "10.1.0.7", routed_vni=1000),
    f"mac {MAC} ip 2001:db8:1::7 tag 5": evpn.mac(RD, MAC, "2001:db8:1::7", vni=0xffffff, segment=9, tag=5),
    "multicast 10.0.0.1": evpn.multicast(RD, "10.0.0.1"),
    f"segment {evpn.esi(9)} ip 2001:db8::1": evpn.segment(RD, 9, "2001:db8::1"),
    "prefix 0.0.0.0/0": evpn.prefix(RD, "0.0.0.0/0"),
    "prefix 2001:db8:1::/48": evpn.prefix(RD, "2001:db8:1::/48", vni=0, gateway="2001:db8:1::7"),
}
ALL = list(ROUTES.values())


def whole(routes):
    return {each: each.labels for each in routes}


@pytest.fixture
def leaves(lab):
    return [Peer(lab, number, DAEMON_AS).carry(evpn.FAMILY) for number in (11, 12, 13)]


def clients(peers, **keys):
    return [each.config(route_reflector_client=True, **keys) for each in peers]


def establish(*peers):
    return [each.establish() for each in peers]


@pytest.fixture
def reflector(start, leaves):
    daemon = start(*clients(leaves), http={})
    establish(*leaves)
    evpn.announce(leaves[0], ALL, TARGET, extra=evpn.tunnel("10.0.0.1"))
    leaves[1].wait(lambda: leaves[1].labels == whole(ALL))
    return daemon


def test_every_type_is_reflected_as_it_came_and_withdrawn_by_its_key(reflector, leaves):
    sender, receiver, _ = leaves
    for route in receiver.routes.values():
        assert route.next_hops == [v4(11)] and vpn.targets_of(route) == [TARGET]
        assert route[evpn.PMSI_TUNNEL] == evpn.tunnel("10.0.0.1")[3:] and not route.flags[evpn.PMSI_TUNNEL] & PARTIAL

    others = [evpn.auto_discovery(RD, 9, vni=5), evpn.mac(RD, MAC, vni=5, routed_vni=6, segment=3),
              evpn.prefix(RD, "0.0.0.0/0", vni=5, gateway="10.1.0.7")]
    evpn.announce(sender, others, TARGET)
    receiver.wait(lambda: receiver.labels == whole(ALL) | whole(others))
    assert len(receiver.routes) == len(ALL) and receiver.withdrawn == []

    without_label = evpn.route(2, evpn.mac(RD, MAC, "10.1.0.7").labels[2:-3])
    evpn.withdraw(sender, *(without_label if each == without_label else each for each in ALL))
    receiver.wait(lambda: not receiver.routes)


def test_a_prefix_keeps_the_bits_beyond_its_length(reflector, leaves):
    sender, receiver, _ = leaves
    odd, plain = evpn.prefix(RD, "10.1.0.7/24"), evpn.prefix(RD, "10.1.0.0/24")
    evpn.announce(sender, [odd, plain], TARGET)
    receiver.wait(lambda: receiver.labels == whole([*ALL, odd, plain]))
    assert "10.1.0.7/24" in reflector.run("explain", f"{RD} prefix 10.1.0.7/24").stdout
    evpn.withdraw(sender, odd)
    receiver.wait(lambda: receiver.labels == whole([*ALL, plain]))


@pytest.mark.parametrize("handling", ["revised", "strict"])
def test_an_unknown_type_costs_no_other_route(start, leaves, handling):
    sender, receiver, _ = leaves
    start(*clients(leaves, error_handling=handling))
    establish(sender, receiver)
    evpn.announce(sender, [b"\6\3abc", ALL[1], b"\xff\0", b"\0\1a", ALL[2]], TARGET)
    receiver.wait(lambda: receiver.labels == whole(ALL[1:3]))
    evpn.withdraw(sender, b"\6\3abc", ALL[1])
    receiver.wait(lambda: receiver.labels == whole(ALL[2:3]))


def test_a_malformed_route_costs_only_itself_unless_its_end_is_unknown(reflector, leaves):
    sender, receiver, _ = leaves
    bad_label = bytes([2, len(ALL[1].labels) - 1]) + ALL[1].labels[2:] + b"\0"
    bad_address = ALL[4].labels[:14] + b"\x18" + ALL[4].labels[15:]
    long_prefix = ALL[6].labels[:24] + b"\x21" + ALL[6].labels[25:]
    new = evpn.mac(RD, "02:00:00:00:00:02")
    evpn.announce(sender, [bad_label, bad_address, long_prefix, new], TARGET)
    receiver.wait(lambda: receiver.routes.keys() == {*ALL, new} - {ALL[1]})
    evpn.announce(sender, [new.labels[:-1]], TARGET)
    assert sender.wait_for_notification()[0] == 3


@pytest.mark.parametrize("vtep", ["10.255.0.9", "2001:db8:ffff::9"])
def test_a_spine_keeps_the_next_hop_across_ebgp_and_sets_its_own_for_the_underlay(lab, start, vtep):
    peers = sender, *receivers = [Peer(lab, number, over_ipv6=number == 4).carry(bgp.IPV6, evpn.FAMILY)
                                  for number in (2, 3, 4)]
    daemon = start(*(each.config(next_hop="self") for each in peers))
    establish(*peers)
    evpn.announce(sender, ALL, TARGET, evpn.mobility(3), vtep=vtep)
    sender.announce("2001:db8:ffff::9/128")
    for receiver in receivers:
        assert receiver.route("2001:db8:ffff::9/128").next_hops[0] == v6(1)
        for route in map(receiver.route, ALL):
            assert route.next_hops == [vtep] and route.path == [DAEMON_AS, sender.asn]
            assert evpn.communities_of(route) == [vpn.target(TARGET), evpn.mobility(3), evpn.VXLAN]
    assert "warning" not in daemon.log()


@pytest.mark.parametrize("direction", ["import", "export"])
@pytest.mark.parametrize("match, wanted", [
    ({"evpn-type": ["mac", 5]}, [1, 2, 3, 6, 7]), ({"vni": 100}, [1, 2, 4, 5]), ({"vni": "1000-2000"}, [2, 6]),
    ({"rd": "10.0.0.1:*"}, range(8)), ({"rd": "10.0.0.2:7"}, []), ({"route-target": TARGET}, range(8)),
    ({"prefix": "0.0.0.0/0 le 32"}, [2, 6]), ({"prefix-length": 48}, [7]), ({"family": "ipv4"}, []),
    ({"family": "evpn"}, range(8))], ids=str)
def test_policy_selects_routes(start, leaves, direction, match, wanted):
    sender, receiver, _ = leaves
    marker = evpn.mac("1:1", MAC, vni=1)
    policy = [{"match": {"any-of": [match, {"rd": "1:1"}]}, "action": "accept"}]
    start(*clients([sender, receiver], **{direction: policy}))
    establish(sender, receiver)
    evpn.announce(sender, ALL, TARGET, extra=evpn.tunnel("10.0.0.1"))
    evpn.announce(sender, [marker], "1:1")
    receiver.wait(lambda: receiver.routes.keys() == {marker, *(ALL[index] for index in wanted)})


def test_of_routes_with_one_rd_the_latest_move_is_reflected_and_add_path_sends_all(start, leaves, lab):
    first, second, receiver = leaves
    of_all = Peer(lab, 14, DAEMON_AS).carry(evpn.FAMILY).offer_add_path(receive=True)
    daemon = start(*clients([*leaves, of_all], add_path="send"))
    establish(*leaves, of_all)
    evpn.announce(first, [ALL[1]], TARGET, evpn.mobility(1), extra=bgp.local_pref(500))
    evpn.announce(second, [evpn.mac(RD, MAC, vni=101)], TARGET, evpn.mobility(2))
    receiver.wait(lambda: receiver.labels == whole([evpn.mac(RD, MAC, vni=101)]))
    of_all.wait(lambda: sorted(of_all.labels.values()) == [ALL[1].labels, evpn.mac(RD, MAC, vni=101).labels])
    assert daemon.ask("explain", MAC)["paths"][1]["lost"]["step"] == "MAC mobility"
    evpn.announce(first, [ALL[1]], TARGET, evpn.mobility(sticky=True))
    receiver.wait(lambda: receiver.labels == whole([ALL[1]]))


def test_paths_that_come_with_ids_are_withdrawn_one_by_one(start, leaves):
    sender, receiver, _ = leaves
    sender.offer_add_path(send=True)
    start(*clients(leaves, add_path="receive"))
    establish(sender, receiver)
    for path_id in (1, 2):
        evpn.announce(sender, [ALL[1]], TARGET, vtep=f"10.0.0.{path_id}", path_id=path_id)
    evpn.withdraw(sender, ALL[1], path_id=1)
    receiver.wait(lambda: receiver.routes and receiver.routes[ALL[1]].next_hops == ["10.0.0.2"])


def test_routes_outlast_a_graceful_restart_of_their_sender(start, leaves):
    sender, receiver, _ = leaves
    daemon = start(*clients(leaves))
    establish(sender.offer_restart(), receiver)
    evpn.announce(sender, ALL, TARGET)
    receiver.wait(lambda: len(receiver.routes) == len(ALL))
    sender.close()
    wait_for(lambda: all(route.get("stale") for route in daemon.routes("--family", "evpn")))
    sender.offer_restart(restarted=True).establish()
    evpn.announce(sender, ALL[1:], TARGET)
    sender.send_end_of_rib()
    receiver.wait_for_withdrawal(ALL[0])
    assert receiver.withdrawn == ALL[:1] and len(receiver.announced) == len(ALL)


def test_rt_constraint_applies_also_to_the_targets_of_segments(start, leaves):
    sender, receiver, _ = leaves
    es_import = bytes.fromhex("0602000000000009")
    start(*clients([sender, receiver.carry(evpn.FAMILY, rtc.FAMILY)]))
    establish(sender, receiver)
    receiver.send_end_of_rib(rtc.FAMILY)
    for route, target in ((ALL[1], TARGET), (ALL[2], "64496:200"), (ALL[5], es_import)):
        evpn.announce(sender, [route], target)

    def held():
        return {name for name in receiver.routes if not name.startswith("member")}
    rtc.announce(receiver, rtc.membership(TARGET))
    receiver.wait(lambda: held() == {ALL[1]})
    of_segment = b"\x60" + struct.pack("!I", DAEMON_AS) + es_import
    receiver.send(bgp.update(receiver.usual_attributes() + bgp.mp_reach([v4(12)], of_segment, rtc.FAMILY)))
    rtc.withdraw(receiver, rtc.membership(TARGET))
    receiver.wait(lambda: held() == {ALL[5]})


def test_routes_lists_and_selects_them(reflector):
    def keys(*arguments):
        return [list(ROUTES).index(each) for each in reflector.prefixes(*arguments)]
    assert keys("--family", "evpn") == list(range(8))
    assert keys(MAC) == keys("0200.0000.0001") == keys("--evpn-type", "mac") == [1, 2, 3]
    assert keys("--vni", "1000") == [2, 6]
    assert keys("10.1.0.7", "--family", "evpn") == [2, 6]
    assert keys("2001:db8:1::/48", "--family", "evpn") == [7]
    assert keys("2001:db8::/32", "--family", "evpn", "--or-longer") == [3, 7]
    assert keys("--family", "evpn", "--rd", "10.0.0.2:7") == []
    assert keys("--family", "evpn", "--advertised", v4(12)) == list(range(8))
    for index, text in enumerate(ROUTES):
        assert keys(f"{RD} {text}") == [index]
        assert [event["prefix"] for event in reflector.ask("history", f"{RD} {text}")["events"]] == [text]
    assert len(reflector.ask("history", MAC)["events"]) == 3
    assert len(reflector.ask("history", "2001:db8:1::/48", "--family", "evpn")["events"]) == 1

    [route] = reflector.routes(f"{RD} mac {MAC} ip 2001:db8:1::7 tag 5")
    assert route.items() >= {"rd": RD, "evpn_type": 2, "mac": MAC, "ip": "2001:db8:1::7", "ethernet_tag": 5,
                             "vni": 0xffffff, "esi": evpn.esi(9), "targets": [TARGET]}.items()
    assert "unknown_attributes" not in route
    assert "layer-3 VNI 1000" in reflector.run("routes", MAC).stdout
    assert "an EVPN route, such as" in reflector.refusal("routes", f"{RD} mac {MAC} ip", "--family", "evpn")
    assert "from a VRF" in reflector.refusal("announce", "10.0.0.0/8", "--family", "evpn", "--rd", RD)


def test_explain_plan_and_metrics_know_them(reflector, leaves):
    answer = reflector.ask("explain", f"{RD} mac {MAC}", "--to", v4(12))
    assert answer["to"]["sent"][0]["vni"] == 100 and answer["kernel"] == "not installed: this router has no VNI"
    assert reflector.ask("explain", MAC)["match_count"] == 3
    assert "02:00:00:00:00:99 has 0 paths" in reflector.run("explain", "02:00:00:00:00:99").stdout
    assert any('family="evpn"' in line and line.endswith(" 8") for line in reflector.get("/metrics")[1].splitlines())

    only_macs = [{"match": {"evpn-type": "mac"}, "action": "accept"}]
    reflector.write_config([*clients(leaves[:1]), *clients(leaves[1:], export=only_macs)], http={})
    planned = {each["name"]: each for each in reflector.ask("plan", reflector.config_path)["neighbors"]}
    assert planned[v4(12)]["withdrawn"]["count"] == 5
    reflector.ask("reload")
    leaves[1].wait(lambda: leaves[1].routes.keys() == set(ALL[1:4]))
    assert len(leaves[1].announced) == len(ALL)


def test_a_bmp_station_is_told_of_them(lab, start, leaves):
    station = bmp.Station(lab)
    start(*clients(leaves), bmp=[station.config(monitor=bmp.ALL_VIEWS)])
    station.accept()
    establish(*leaves[:2])
    evpn.announce(leaves[0], ALL, TARGET)
    for peer, view in ((v4(11), bmp.PRE), (v4(11), bmp.POST), (v4(12), bmp.OUT)):
        station.wait(lambda: whole(station.table(peer, view)) == whole(ALL))
    evpn.withdraw(leaves[0], *ALL)
    station.wait(lambda: not station.table(v4(11), bmp.PRE))


def test_an_mrt_dump_of_them_loads_as_it_was(reflector, leaves):
    file = reflector.host.folder / "evpn.mrt"
    reflector.ask("mrt", "dump", file)
    evpn.withdraw(leaves[0], *ALL)
    before = dict(leaves[1].routes)
    leaves[1].wait(lambda: not leaves[1].routes)
    assert all(route.labels in file.read_bytes() for route in ALL)
    reflector.ask("mrt", "load", file)
    leaves[1].wait(lambda: leaves[1].labels == whole(ALL))
    for name, route in leaves[1].routes.items():
        for code in (bgp.NEXT_HOP, bgp.EXTENDED_COMMUNITIES, evpn.PMSI_TUNNEL):
            assert (route[code], route.flags.get(code)) == (before[name][code], before[name].flags.get(code))


def test_captured_routes_are_reflected_as_they_came(start, leaves, real_data):
    plain, two_octet, receiver = leaves
    two_octet.withhold_four_octet_as()
    start(*clients(leaves, allow_own_as=10))
    establish(*leaves)
    files = [*real_data("captures").glob("*/*evpn*"), real_data("captures/tcpdump/bgp-encap.pcap")]
    assert len(files) >= 16
    for file in files:
        updates = captures.updates(file, [evpn.FAMILY])
        assert updates, file
        for update in updates:
            _, next_hop, encoded = captures.reach_of(update)
            routes = [each for each in evpn.parse_nlri(encoded) if each.labels[0] <= 5]
            path = captures.attributes_of(update).get(bgp.AS_PATH)
            sender = two_octet if path and len(path) == 2 + 2 * path[1] else plain
            if next_hop is None:
                evpn.announce(sender, routes, TARGET)
                receiver.wait(lambda: receiver.routes.keys() == set(routes))
                sender.send(update)
            else:
                if path is None:  # Ryu's are from its parser's tests, and lack the attributes that every route needs
                    update = bgp.update(sender.usual_attributes() + update[23 + int.from_bytes(update[19:21], "big"):])
                _, _, came, _ = bgp.parse_update(update[19:], sender.width)
                sender.send(update)
                receiver.wait(lambda: receiver.labels == whole(routes))
                for route in receiver.routes.values():
                    for code in came.keys() - {bgp.AS_PATH, bgp.CLUSTER_LIST}:
                        assert route[code] == came[code], (file, code)
                    assert route.path == came.path
                evpn.withdraw(sender, *routes)
            receiver.wait(lambda: not receiver.routes)


def test_routes_are_exchanged_with_gobgp(lab, start, a):
    other = GoBgp(lab, 5, ["l2vpn-evpn"])
    daemon = start(a.carry(evpn.FAMILY), other.as_neighbors(families=["evpn"])[0])
    a.establish()
    common = f"rd 10.0.0.5:1 rt {TARGET} encap vxlan"
    for text in ("a-d esi ARBITRARY 00:00:00:00:00:00:00:00:09 etag 5 label 100",
                 f"macadv {MAC} 10.1.0.5 etag 0 label 100,1000", "multicast 10.0.0.5 etag 0",
                 "esi 10.0.0.5 esi ARBITRARY 00:00:00:00:00:00:00:00:09",
                 "prefix 10.5.0.0/16 gw 0.0.0.0 etag 0 label 1000"):
        other.output("gobgp", "global", "rib", "-a", "evpn", "add", *f"{text} {common}".split())
    rd = "10.0.0.5:1"
    a.wait(lambda: a.labels == whole([evpn.auto_discovery(rd, 9, 100, 5), evpn.mac(rd, MAC, "10.1.0.5", 100, 1000),
                                      evpn.multicast(rd, "10.0.0.5"), evpn.segment(rd, 9, "10.0.0.5"),
                                      evpn.prefix(rd, "10.5.0.0/16")]), timeout=60)

    def ours():
        table = json.loads(other.output("gobgp", "-j", "neighbor", v4(1), "adj-in", "-a", "evpn"))
        return sorted(paths[0]["nlri"]["type"] for paths in table.values())
    evpn.announce(a, ALL, "64496:200")
    wait_until_equal(ours, [1, 2, 2, 2, 3, 4, 5, 5])
    evpn.withdraw(a, *ALL)
    wait_until_equal(ours, [])
    assert daemon.neighbor(v4(5))["state"] == "established"


@pytest.mark.optimized
def test_many_macs_from_four_reflectors_end_as_the_model_has_them_after_churn(lab, start):
    """Of 200,000 MACs the first of each VNI is the same gateway. Each has no address, an IPv4 and an IPv6 one."""
    *reflectors, receiver = peers = [Peer(lab, number, DAEMON_AS).carry(evpn.FAMILY) for number in range(11, 16)]
    start(*(each.config() for each in reflectors), *clients([receiver]))
    establish(*peers)

    def routes_of(vni):
        head = vpn.rd(f"10.0.0.1:{vni}") + bytes(14) + b"\x30\2\0"
        macs = [struct.pack("!HH", vni * (host > 0), host) for host in range(50)]
        return [evpn.route(2, head + mac + address + vni.to_bytes(3, "big")) for mac in macs
                for address in (b"\0", b"\x20\x0a" + mac[1:], b"\x80\x20\x01" + bytes(10) + mac)]

    def updates(make, routes):
        return b"".join(make(routes[at:at + 75]) for at in range(0, len(routes), 75))

    def announcements(vni, sequence):
        return updates(lambda some: evpn.announcement(reflectors[0], some, f"64496:{vni}", evpn.mobility(sequence),
                                                      vtep="10.0.0.1"), by_vni[vni])
    by_vni = {vni: routes_of(vni) for vni in range(1, 4001)}
    table = b"".join(announcements(vni, 0) for vni in by_vni)
    for each in reflectors:
        each.send(table)
    model, chance = {vni: dict.fromkeys(reflectors, 0) for vni in by_vni}, random.Random(1)
    for _ in range(2000):
        vni, sender, sequence = chance.randint(1, 200), chance.choice(reflectors), chance.choice([None, None, 1, 2])
        sender.send(announcements(vni, sequence) if sequence else updates(evpn.withdrawal, by_vni[vni]))
        model[vni][sender] = sequence
    wanted = {vni: max(left) for vni, each in model.items() if (left := [n for n in each.values() if n is not None])}
    assert 3800 < len(wanted) < 4000

    def is_as_wanted():
        return len(receiver.routes) == 150 * len(wanted) and all(
            name in receiver.routes and evpn.mobility_of(receiver.routes[name]) == (sequence, False)
            for vni, sequence in wanted.items() for name in (by_vni[vni] if vni <= 200 else by_vni[vni][:1]))
    receiver.wait(is_as_wanted, timeout=120)
    assert receiver.labels == whole(route for vni in wanted for route in by_vni[vni])
