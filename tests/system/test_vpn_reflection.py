"""Labeled and VPN routes through a reflector and a route server, which have nothing of MPLS in their kernels."""
import struct

import pytest
from harness import bgp, captures, vpn
from harness.lab import v4, v6
from harness.peer import DAEMON_AS, Peer
from harness.waiting import wait_for

RED, BLUE, RED6 = "64496:1:10.0.0.0/24", "192.0.2.7:2:10.0.0.0/24", "4200000000:1:2001:db8:1::/48"
LOOPBACK, LOOPBACK6 = "labeled:198.51.100.1/32", "labeled:2001:db8:2::/64"
ONE_OF_EACH = [LOOPBACK, LOOPBACK6, RED, RED6]
TUNNEL_ENCAPSULATION, PARTIAL = 23, 0x20
UNUSED = (bgp.attribute(0xc0, TUNNEL_ENCAPSULATION, bytes.fromhex("000d0000"))
          + bgp.attribute(0xc0, bgp.PREFIX_SID, bytes.fromhex("01000700000000000064")))


@pytest.fixture
def pes(lab):
    return [Peer(lab, number, DAEMON_AS).carry(*vpn.FAMILIES) for number in (11, 12, 13)]


def clients(peers, **keys):
    return [peer.config(route_reflector_client=True, **keys) for peer in peers]


def establish(*peers):
    for peer in peers:
        peer.establish().wait(lambda: set(peer.end_of_rib) == set(peer.families))


def catch_up(receiver, sender, family=vpn.IPV4_VPN):
    """Returns once all that the sender has sent in that family has had its effect on the receiver."""
    marker = ("labeled:" if family[1] == 4 else "64496:999:") + ("100.64.0.1/32" if family[0] == 1 else "100::/64")
    vpn.announce(sender, {marker: 999})
    receiver.route(marker)
    vpn.withdraw(sender, marker)
    receiver.wait_for_withdrawal(marker)
    receiver.announced.remove(marker)
    receiver.withdrawn.remove(marker)


def wait_for_labels(peer, name, *labels):
    peer.wait(lambda: peer.labels.get(name) == list(labels))


def test_a_reflector_passes_every_family_on_unchanged_without_a_route_to_the_next_hop(start, pes):
    start(*clients(pes))
    establish(*pes[:2])
    hops = {LOOPBACK: "203.0.113.1", LOOPBACK6: "::ffff:cb00:7101", RED: "203.0.113.1", RED6: "2001:db8:ffff::1"}
    for label, name in enumerate(ONE_OF_EACH, 100):
        vpn.announce(pes[0], {name: label}, vpn.targets("64496:1", "192.0.2.7:2") + UNUSED, hops=[hops[name]])
    pes[1].wait(lambda: len(pes[1].routes) == 4)
    establish(pes[2])  # its routes come before its End-of-RIBs
    for peer in pes[1:]:
        assert peer.labels == {name: [label] for label, name in enumerate(ONE_OF_EACH, 100)}
        for name, route in peer.routes.items():
            assert route[bgp.NEXT_HOP] == bgp.packed(hops[name])
            assert vpn.targets_of(route) == ["64496:1", "192.0.2.7:2"]
            assert b"".join(bgp.attribute(route.flags[code], code, route[code]) for code in (23, 40)) == UNUSED
            assert route[bgp.ORIGINATOR_ID] == bgp.packed(pes[0].identifier)


def test_a_route_server_passes_them_on_and_gives_each_client_the_label_of_its_own_best_path(start, a, b, c):
    members = [peer.carry(*vpn.FAMILIES) for peer in (a, b, c)]
    daemon = start(*(peer.config(route_server_client=True) for peer in members))
    establish(*members)
    for name in ONE_OF_EACH:
        vpn.announce(a, {name: 100}, UNUSED)
        vpn.announce(b, {name: 200}, path=[b.asn, 7])
        wait_for_labels(c, name, 100)
        wait_for_labels(a, name, 200)
        assert (c.routes[name].path, c.routes[name].flags[bgp.PREFIX_SID]) == ([a.asn], 0xc0)
        vpn.announce(b, {name: 201}, path=[b.asn, 7])
        wait_for_labels(a, name, 201)
        catch_up(c, a, vpn.family_of(name))
        assert c.announced.count(name) == 1
    vpn.announce(a, {RED6: 100}, hops=["::ffff:" + c.address])  # not its own
    wait_for_labels(c, RED6, 201)
    assert daemon.run("check", daemon.config_path).stderr == ""


def test_routes_with_a_label_each_share_their_updates(start, pes):
    start(*clients(pes))
    establish(pes[0], pes[2])
    routes = {f"64496:{n % 7}:10.{n >> 8}.{n & 255}.0/24": 16 + n for n in range(1000)}
    names = list(routes)
    for at in range(0, 1000, 10):
        vpn.announce(pes[0], {name: routes[name] for name in names[at:at + 10]})
    pes[2].wait(lambda: len(pes[2].routes) == 1000)
    establish(pes[1])
    assert pes[1].labels == {name: [label] for name, label in routes.items()}
    assert pes[1].update_count == 4 + len(vpn.FAMILIES)  # 15 octets for each route, and the End-of-RIBs


@pytest.mark.parametrize("has_path_ids", [False, True])
def test_a_withdrawal_may_have_any_label_field_and_a_new_label_alone_is_advertised(start, pes, has_path_ids):
    sender, receiver = map(vpn.offer_multiple_labels, (pes[0], pes[1]))
    if has_path_ids:
        sender.offer_add_path(send=True)
        receiver.offer_add_path(receive=True)
    daemon = start(*clients(pes, add_path="both"))
    establish(sender, receiver)
    for name in ONE_OF_EACH:
        sent = name + "#7" * has_path_ids
        for labels, field in [([100], vpn.COMPATIBILITY), ([100], bytes(3)), ([100], vpn.stack([100])),
                              ([100], vpn.stack([555])), ([100, 200], vpn.stack([100, 200])),
                              ([100, 200], vpn.COMPATIBILITY), ([100, 200], bytes(3))]:
            vpn.announce(sender, {sent: 99})
            [received] = receiver.wait(lambda: list(receiver.routes))
            assert received.split("#")[0] == name and receiver.labels[received] == [99]
            vpn.announce(sender, {sent: labels})
            wait_for_labels(receiver, received, *labels)
            assert len(receiver.routes) == 1
            vpn.withdraw(sender, sent, field)
            receiver.wait_for_withdrawal(received)  # the harness insists on 0x800000
    assert daemon.neighbor(sender.address)["update_errors"] == {}


def test_a_label_field_without_the_bottom_of_stack_bit_is_one_label_in_a_withdrawal_and_in_a_log(lab, start, pes):
    sender, field = vpn.offer_multiple_labels(pes[0]), bytes.fromhex("000640")
    names = ["labeled:10.1.1.0/24", "64497:1:10.0.0.0/24"]
    daemon = start(*clients(pes))
    establish(sender, pes[1])
    vpn.announce(sender, {"labeled:0.0.0.0/0": 100})
    for name in names:
        vpn.announce(sender, {name: 100})
        pes[1].route(name)
        vpn.withdraw(sender, name, field)
        pes[1].wait_for_withdrawal(name)
    assert list(pes[1].routes) == ["labeled:0.0.0.0/0"]

    head = struct.pack("!IIHH", DAEMON_AS, DAEMON_AS, 0, 1) + bgp.packed(v4(99)) + bgp.packed(v4(1))
    bodies = [head + vpn.announcement(sender, {name: field}) for name in names]
    (lab.folder / "log.mrt").write_bytes(b"".join(struct.pack("!IHHI", 1, 16, 4, len(each)) + each for each in bodies))
    daemon.ask("mrt", "load", lab.folder / "log.mrt")
    assert {(each.get("rd"), each["prefix"], *each["labels"]) for each in daemon.routes("--family", "all")} == {
        (None, "0.0.0.0/0", 100), (None, "10.1.1.0/24", 100), ("64497:1", "10.0.0.0/24", 100)}


def test_a_mapped_next_hop_must_be_a_host_and_unicast_gets_no_ipv6_next_hop_from_a_vpn_family(lab, start):
    peer = Peer(lab, 11, DAEMON_AS).carry(bgp.IPV4, vpn.IPV4_VPN, vpn.IPV6_VPN)
    daemon = start(peer)
    peer.establish()
    for number, hop in enumerate(("::ffff:0.0.0.0", "::ffff:224.0.0.1", f"::ffff:{v4(11)}")):
        vpn.announce(peer, {f"1:{number}:2001:db8:5::/48": 100}, hops=[hop])
    assert [each["rd"] for each in wait_for(lambda: daemon.routes("--family", "ipv6-vpn"))] == ["1:2"]
    peer.send(bgp.update(peer.usual_attributes() + bgp.mp_reach([v6(11)], bgp.nlri(["11.0.0.0/8"]), bgp.IPV4)))
    wait_for(lambda: daemon.neighbor(peer.address)["update_errors"].keys() - {"attribute-value"} or
             daemon.neighbor(peer.address)["state"] != "established")
    assert daemon.routes("--family", "ipv4-unicast", "--all") == []


def test_a_stack_goes_only_to_neighbors_that_can_take_it(start, pes):
    sender, takes_two, takes_one = vpn.offer_multiple_labels(pes[0]), vpn.offer_multiple_labels(pes[1], 2), pes[2]
    daemon = start(*clients(pes))
    establish(*pes)
    assert dict(bgp.parse_capabilities(sender.open))[vpn.MULTIPLE_LABELS] == b"".join(
        struct.pack("!HBB", *family, 6) for family in vpn.FAMILIES)
    vpn.announce(sender, {LOOPBACK: 1})
    takes_one.route(LOOPBACK)
    vpn.announce(sender, {LOOPBACK: [1, 2]})
    wait_for_labels(takes_two, LOOPBACK, 1, 2)
    takes_one.wait_for_withdrawal(LOOPBACK)
    vpn.announce(sender, {LOOPBACK: [1, 2, 3]})
    takes_two.wait_for_withdrawal(LOOPBACK)

    vpn.announce(takes_one, {RED: [5, 6]})  # as RFC 3107 allowed
    wait_for_labels(takes_two, RED, 5, 6)
    vpn.withdraw(takes_one, RED, vpn.stack([5, 6]))
    takes_two.wait_for_withdrawal(RED)

    vpn.announce(sender, {LOOPBACK: 1})
    takes_one.route(LOOPBACK)
    vpn.announce(sender, {LOOPBACK: 1, "labeled:10.0.0.0/8": list(range(16, 23))})
    takes_one.wait_for_withdrawal(LOOPBACK)
    assert daemon.neighbor(sender.address)["update_errors"] == {"too_many_labels": 1}


def test_ipv6_next_hops_go_only_to_neighbors_that_offer_them_for_the_family(start, pes):
    vpn.offer_ipv6_next_hops(pes[1], [vpn.IPV4_VPN])
    start(*clients(pes))
    establish(*pes)
    for name in (LOOPBACK, RED):
        vpn.announce(pes[0], {name: 3}, hops=[v6(11), "fe80::11"])
    assert pes[1].route(RED).next_hops == [v6(11), "fe80::11"]
    for peer in pes[1:]:
        for family in (vpn.IPV4_LABELED, vpn.IPV4_VPN):
            catch_up(peer, pes[0], family)
    assert (list(pes[1].routes), list(pes[2].routes)) == ([RED], [])


@pytest.mark.parametrize("by_policy", [None, "self", v4(1), "10.255.0.1"])
def test_a_neighbors_label_never_goes_out_with_our_next_hop(lab, start, pes, a, by_policy):
    lab.host(1).ip("addr add 10.255.0.1/32 dev lo")
    sender = pes[0]
    keys = {"next_hop": "keep", "export": "to-ourselves"} if by_policy else {}
    policies = {"to-ourselves": [{"set": {"next-hop": by_policy or "self"}, "action": "accept"}]}
    daemon = start(sender, a.carry(*vpn.FAMILIES).config(next_hop="keep"), policies=policies)
    establish(sender, a)
    vpn.announce(sender, {RED: 100})
    wait_for_labels(a, RED, 100)
    assert (a.routes[RED].next_hops, a.routes[RED].path) == ([sender.address], [DAEMON_AS])
    daemon.reload(sender, a.config(**keys), policies=policies)
    a.wait_for_withdrawal(RED)
    assert "we have no label for it" in daemon.run("explain", RED, "--family", "ipv4-vpn", "--to", a.address).stdout


def test_a_reload_sends_only_what_differs_even_if_that_is_only_a_label(start, pes, a):
    def reload(preference):
        terms = [{"match": {"prefix": "10.0.0.0/24"}, "set": {"local-pref": preference}}, {"action": "accept"}]
        daemon.reload(pes[0].config(import_="prefer"), pes[1], a.config(next_hop="keep"), policies={"prefer": terms})

    daemon = start(*pes[:2], a.carry(*vpn.FAMILIES).config(next_hop="keep"))
    establish(*pes[:2], a)
    other = "64496:1:10.9.0.0/24"
    vpn.announce(pes[1], {RED: 200, BLUE: 100}, hops=["203.0.113.1"])
    wait_for_labels(a, RED, 200)
    vpn.announce(pes[0], {RED: 100, BLUE: 100, other: 300}, hops=["203.0.113.1"])
    wait_for_labels(a, RED, 100)
    catch_up(a, pes[0])
    a.announced.clear()
    reload(150)
    reload(50)
    wait_for_labels(a, RED, 200)
    catch_up(a, pes[0])
    assert (a.announced, a.labels) == ([RED], {RED: [200], BLUE: [100], other: [300]})


def test_each_path_keeps_its_own_label_with_add_path(start, pes):
    pes[0].offer_add_path(send=True)
    receiver = pes[2].offer_add_path(receive=True)
    start(*clients(pes, add_path="both"))
    establish(*pes)

    def wait_for_paths(*labels):
        receiver.wait(lambda: sorted(receiver.labels.values()) == [[each] for each in labels])

    vpn.announce(pes[0], {RED + "#1": 101, RED + "#2": 102})
    vpn.announce(pes[1], {RED: 200})
    wait_for_paths(101, 102, 200)
    vpn.announce(pes[1], {RED: 201})
    wait_for_paths(101, 102, 201)
    vpn.withdraw(pes[0], RED + "#1")
    wait_for_paths(102, 201)
    wait_for_labels(pes[1], RED, 102)
    assert len(receiver.announced) == 4


def test_a_restarting_neighbor_keeps_its_routes_and_only_new_labels_are_advertised(start, pes):
    sender, receiver = pes[0].offer_restart(), pes[1]
    daemon = start(*clients(pes))
    establish(sender, receiver)
    gone = "64496:1:10.9.0.0/24"
    vpn.announce(sender, {RED: 100, BLUE: 200, gone: 300})
    vpn.announce(sender, {RED6: 400})
    sender.send_end_of_rib()
    receiver.wait(lambda: len(receiver.routes) == 4)
    sender.close()
    wait_for(lambda: daemon.neighbor(sender.address)["state"] != "established")
    receiver.announced.clear()
    establish(sender.offer_restart(restarted=True))
    vpn.announce(sender, {RED: 100, BLUE: 201})
    sender.send_end_of_rib(vpn.IPV4_VPN)
    receiver.wait_for_withdrawal(gone)
    catch_up(receiver, sender)
    assert (receiver.announced, receiver.labels) == ([BLUE], {RED: [100], BLUE: [201], RED6: [400]})
    sender.send_end_of_rib(vpn.IPV6_VPN)
    receiver.wait_for_withdrawal(RED6)


def test_long_lived_stale_routes_keep_their_labels(start, pes):
    sender, receiver = (peer.offer_restart(time=0, long_lived=600) for peer in pes[:2])
    start(*clients(pes, long_lived_stale_time="10m"))
    establish(sender, receiver)
    for label, name in enumerate(ONE_OF_EACH, 100):
        vpn.announce(sender, {name: label})
    receiver.wait(lambda: len(receiver.routes) == 4)
    sender.close()
    receiver.wait(lambda: all(route.communities == [bgp.LLGR_STALE] for route in receiver.routes.values()))
    assert receiver.labels == {name: [label] for label, name in enumerate(ONE_OF_EACH, 100)}


def test_refreshes_work_both_ways(start, pes):
    sender, receiver = pes[0].offer(bgp.ENHANCED_REFRESH), pes[1]
    start(*clients(pes))
    establish(sender, receiver)
    vpn.announce(sender, {RED: 100, BLUE: 200})
    receiver.route(BLUE)
    sender.send(bgp.refresh(bgp.BEGIN_OF_REFRESH, vpn.IPV4_VPN))
    vpn.announce(sender, {RED: 100})
    sender.send(bgp.refresh(bgp.END_OF_REFRESH, vpn.IPV4_VPN))
    receiver.wait_for_withdrawal(BLUE)
    receiver.labels.clear()
    receiver.send(bgp.refresh(family=vpn.IPV4_VPN))
    wait_for_labels(receiver, RED, 100)


def test_a_limit_counts_routes_and_not_prefixes_or_labels(start, pes):
    start(*clients(pes, max_prefix={"ipv4-vpn": 1}))
    establish(*pes[:2])
    for label in (100, 101):
        vpn.announce(pes[0], {RED: label})
        wait_for_labels(pes[1], RED, label)
    vpn.announce(pes[0], {BLUE: 100})
    assert pes[0].wait_for_notification() == (6, 1, struct.pack("!HBI", *vpn.IPV4_VPN, 1))


def test_a_bad_attribute_withdraws_the_routes_and_a_bad_route_ends_the_session(start, pes):
    daemon = start(*clients(pes))
    establish(*pes)
    vpn.announce(pes[0], {RED: 100})
    pes[1].route(RED)
    vpn.announce(pes[0], {RED: 100}, bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, bytes(7)))
    pes[1].wait_for_withdrawal(RED)
    wait_for(lambda: f"malformed UPDATE for {RED}" in daemon.log())
    without_rd = vpn.mp_reach([v4(11)], vpn.nlri(LOOPBACK, 100), vpn.IPV4_VPN)
    bare_next_hop = bgp.mp_reach([v4(13)], vpn.nlri(RED, 100), vpn.IPV4_VPN)
    for peer, reach in ((pes[0], without_rd), (pes[2], bare_next_hop)):
        peer.send(bgp.update(peer.usual_attributes() + reach))
        assert peer.wait_for_notification()[:2] == (3, 9)


def test_policy_matches_the_prefix_and_the_rpki_judges_labeled_routes_but_no_vpns(lab, start, pes):
    vrps = lab.write("vrps.json", '{"roas": [{"prefix": "10.0.0.0/8", "maxLength": 8, "asn": 7}]}')
    terms = [{"match": {"rpki": "invalid"}, "action": "reject"},
             {"match": {"prefix": "10.9.0.0/24"}, "action": "reject"}, {"action": "accept"}]
    start(*clients(pes, import_="checked", rpki_community=True), policies={"checked": terms}, rpki={"file": vrps})
    establish(*pes[:2])
    vpn.announce(pes[0], {"labeled:10.0.0.0/24": 100, LOOPBACK: 100})
    vpn.announce(pes[0], {"64496:1:10.9.0.0/24": 100, RED: 100})
    pes[1].wait(lambda: set(pes[1].routes) == {LOOPBACK, RED})
    assert bgp.EXTENDED_COMMUNITIES in pes[1].routes[LOOPBACK] and bgp.EXTENDED_COMMUNITIES not in pes[1].routes[RED]


def test_no_default_route_is_made_up_without_a_label(start, pes):
    daemon = start(pes[0].config(default_originate=True))
    establish(pes[0])
    assert pes[0].routes == {}
    daemon.write_config([pes[0].config(default_originate=["ipv4-vpn"])])
    result = daemon.run("check", daemon.config_path)
    assert result.returncode == 1 and "no default route is made up in ipv4-vpn" in result.stderr


def test_an_open_with_every_family_takes_the_extended_form(start, i1):
    i1.carry(*bgp.FAMILY_NAMES).offer_restart(long_lived=600).offer_add_path(receive=True, send=True)
    daemon = start(i1.config(graceful_restart=True, long_lived_stale_time="10m", add_path="both"))
    i1.establish().send_end_of_rib()  # our VPN routes wait for its memberships
    i1.wait(lambda: set(i1.end_of_rib) == set(i1.families))
    assert i1.open[9:11] == b"\xff\xff"
    assert len(daemon.neighbor(i1.address)["families"]) == 12


CAPTURES = ["exabgp/vpnv4-extended-nexthop-1.txt", "netgauze/bmp-evpn.pcap",
            "netgauze/bmp-vpnv4-stateless-with-withdraw.pcap", "pmacct/200-BMP-HUAWEI-locrib_instance.pcap",
            "pmacct/204-BMP-CISCO-peer_down.pcap", "pmacct/205-BMP-6wind-FRR-peer_down.pcap",
            "pmacct/300-BGP-IPv6-CISCO-extNH_enc.pcap", "pmacct/501-IPFIXv10-BGP-IPv6-CISCO-MPLS.pcap",
            "pmacct/502-IPFIXv10-BGP-IPv6-CISCO-SRv6-lcomms.pcap", "tcpdump/bgp-lu-multiple-labels.pcap",
            "tcpdump/bgp_vpn_attrset.pcap"]


def replay(update, sender, receiver, has_path_ids):
    """Leaves the receiver without routes."""
    family, next_hop, routes = captures.reach_of(update)
    names = list(vpn.parse_nlri(routes, family, has_path_ids, next_hop is None, any_field=True))
    labels = {name.split("#")[0]: name.labels for name in names}
    # In BMP, a router's own routes have a next hop of zeros, which no neighbor may send.
    if next_hop is None or not any(next_hop):
        vpn.announce(sender, dict.fromkeys(names, 100))
        receiver.wait(lambda: receiver.routes.keys() == labels.keys())
        sender.send(update)
    else:
        _, _, came, _ = bgp.parse_update(update[19:], sender.width, has_path_ids)
        came[bgp.AS_PATH] = bgp.segments(came.path)
        came.setdefault(bgp.LOCAL_PREF, struct.pack("!I", 100))
        came |= {bgp.ORIGINATOR_ID: bgp.packed(sender.identifier), bgp.CLUSTER_LIST: bgp.packed(v4(1))}
        sender.send(update)
        receiver.wait(lambda: receiver.labels == labels)
        for route in receiver.routes.values():
            assert route == came and not any(flags & PARTIAL for flags in route.flags.values())
        for name in names:
            vpn.withdraw(sender, name)
    receiver.wait(lambda: not receiver.routes)


def test_captured_routes_are_reflected_as_they_came(lab, start, pes, real_data):
    pes.append(Peer(lab, 14, DAEMON_AS).carry(*vpn.FAMILIES))
    plain, with_ids, two_octet, receiver = (vpn.offer_ipv6_next_hops(vpn.offer_multiple_labels(peer)) for peer in pes)
    with_ids.offer_add_path(send=True)
    two_octet.withhold_four_octet_as()
    start(*clients(pes, add_path="receive", allow_own_as=10))  # some of the routers were in our AS
    establish(*pes)
    for file in CAPTURES:
        updates = captures.updates(real_data("captures/" + file), vpn.FAMILIES)
        assert updates, file
        for update in updates:
            has_path_ids = captures.reach_of(update).routes[0] == 0  # which is no length of a labeled route
            path = captures.attributes_of(update).get(bgp.AS_PATH)
            is_narrow = path and len(path) == 2 + 2 * path[1]
            replay(update, with_ids if has_path_ids else two_octet if is_narrow else plain, receiver, has_path_ids)
