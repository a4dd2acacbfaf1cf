"""BMP, against a strict scripted station and against pmbmpd."""
import json

import pytest
from harness import bgp, flowspec, vpn
from harness.bmp import ALL_VIEWS, LOC, OUT, POST, PRE, Station
from harness.lab import v4
from harness.names import P, P6, Q, R
from harness.peer import DAEMON_AS, Peer, bulk_table, many_prefixes
from harness.provider import FAMILIES, provider, udp_to
from harness.waiting import wait_for, wait_until_equal

POLICIES = {"in": [{"match": {"prefix": Q}, "action": "reject"}, {"set": {"local-pref": 7}, "action": "accept"}]}


@pytest.mark.parametrize("late", [False, True])
def test_every_view_whether_the_station_comes_before_the_routes_or_after(lab, start, a, b, late):
    station = Station(lab)
    sections = {"policies": POLICIES, "originate": [R], "bmp": [station.config(**{"statistics-interval": "200ms"})]}
    daemon = start(a.config(import_="in"), b, **sections | ({"bmp": []} if late else {}))
    wait_for(lambda: late or daemon.ask("bmp")["stations"][0]["state"] == "up")
    b.withhold_four_octet_as()
    a.establish().announce([P, Q])
    a.announce(P6)
    a.send_end_of_rib()
    b.establish().wait(lambda: len(b.routes) == 3)
    daemon.reload(a.config(import_="in"), b, **sections)
    station.accept().wait(lambda: {(a.address, view, family) for view in (PRE, POST) for family in (bgp.IPV4, bgp.IPV6)}
                          <= station.ends.keys() and station.table(b.address, OUT) == b.routes)
    assert station.types[0] == 4 and station.peers[a.address]["received"] == a.open_message()
    assert (station.peers[a.address]["port"], station.peers[LOC]["asn"]) == (179, DAEMON_AS)
    preferences = [{prefix: route.number(bgp.LOCAL_PREF) for prefix, route in station.table(a.address, view).items()}
                   for view in (PRE, POST)]
    assert preferences == [{P: None, Q: None, P6: None}, {P: 7, P6: 7}]
    station.wait(lambda: set(station.table(LOC, PRE)) == {P, P6, R})
    station.wait(lambda: [station.statistics.get(key)
                          for key in ((a.address, 7), (b.address, 15), (LOC, 8))] == [3] * 3)

    daemon.reload(a, b.config(export="reject"), **sections)
    a.withdraw(P)
    station.wait(lambda: station.table(a.address, POST) == station.table(a.address, PRE)
                 and not station.table(b.address, OUT)
                 and set(station.table(LOC, PRE)) == {Q, P6, R})
    assert set(station.table(a.address, PRE)) == {Q, P6}
    a.send(bgp.message(bgp.NOTIFICATION, b"\6\4"))
    station.wait(lambda: set(station.table(LOC, PRE)) == {R})
    daemon.stop()
    station.wait(lambda: station.types[-1] == 5)
    assert station.downs == [(a.address, 3, b"\6\4"), (b.address, 1, b"\6\2")]


def test_path_ids_and_a_graceful_restart(lab, start):
    station, peer = Station(lab), Peer(lab, 2, over_ipv6=True)
    start(peer.config(add_path="both"), bmp=[station.config()], originate=[P6])
    peer.offer_restart().offer_add_path(True, True).establish().announce([f"{P}#1", f"{P}#2"])
    station.accept().wait(lambda: len(station.table(peer.address, PRE)) == 2 and station.table(peer.address, OUT))
    peer.close()
    station.wait(lambda: station.downs == [(peer.address, 4, b"")])
    peer.establish().announce(f"{P}#2")
    peer.send_end_of_rib()
    station.wait(lambda: (peer.address, POST, bgp.IPV6) in station.ends)
    station.wait(lambda: [set(station.table(peer.address, view)) for view in (PRE, POST)] == [{f"{P}#2"}] * 2)


@pytest.mark.optimized
def test_a_stalled_station_delays_nobody_costs_little_and_is_resynchronized(lab, start, a, b):
    slow, quick = Station(lab), Station(lab, 1791)
    daemon = start(a, b, bmp=[slow.config(timeout=4), quick.config(monitor="loc-rib")])
    slow.accept()
    a.establish()
    b.establish()
    for number in range(12):
        a.send(bulk_table(a, 20_000, bgp.med(number) + bgp.communities(*["1:1"] * 50), per_update=5))
        b.catch_up_with(a)
        assert daemon.ask("bmp")["stations"][0]["output_queue_bytes"] < 2 << 20
    assert daemon.ask("status")["peak_resident_bytes"] < 64 << 20
    quick.accept().wait(lambda: len(quick.table(LOC, PRE)) == 20_000)
    wait_for(lambda: "stopped reading" in daemon.log())
    slow.accept().wait(lambda: slow.ends.get((a.address, PRE, bgp.IPV4)) == len(slow.table(b.address, OUT)) == 20_000)
    assert {route.number(bgp.MED) for route in slow.table(a.address, PRE).values()} == {11}


def test_pmbmpd(lab, start, a, b):
    host = lab.host(5)
    log = host.folder / "bmp.json"
    settings = lab.write("pmbmpd.conf",
                         f"bmp_daemon_ip: {v4(5)}\nbmp_daemon_port: 1790\nbmp_daemon_msglog_file: {log}\n")
    host.spawn("pmbmpd", "-f", settings)
    start(a.config(import_="in"), b, policies=POLICIES,
          bmp=[{"address": v4(5), "port": 1790, "monitor": ALL_VIEWS, "statistics-interval": 1}])
    a.establish().announce([P, Q], path=[a.asn, 4200000000])
    a.announce(P6)
    b.establish()

    def entries(kind):
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return [entry for entry in map(json.loads, lines) if entry.get("bmp_msg_type") == kind]

    def routes():
        return {(each["ip_prefix"], each["as_path"], *(each.get(flag, 0) for flag in ("is_post", "is_out", "is_loc")))
                for each in entries("route_monitor") if each["log_type"] == "update"}
    path = "64497 4200000000"
    wait_until_equal(routes, {(Q, path, 0, 0, 0)} | {
        each for prefix, hops in ((P, path), (P6, "64497"))
        for each in ((prefix, hops, 0, 0, 0), (prefix, hops, 1, 0, 0), (prefix, f"64496 {hops}", 1, 1, 0),
                     (prefix, hops, 0, 0, 1))})
    wait_for(lambda: any((each["counter_type"], each["counter_value"]) == (7, 3) for each in entries("stats")))
    a.close()
    wait_until_equal(lambda: [each["peer_ip"] for each in entries("peer_down")], [a.address])


def test_huge_routes_are_sent_a_few_at_a_time_and_count_as_hits_once(lab, start, a, b):
    station, policies = Station(lab), {"out": [{"action": "accept"}]}
    neighbors = a.config(export="reject"), b.config(export="out")
    daemon = start(*neighbors, policies=policies)
    a.offer(bgp.EXTENDED_MESSAGES).establish()
    b.offer(bgp.EXTENDED_MESSAGES).establish()
    for number, prefix in enumerate(many_prefixes(200)):
        a.announce(prefix, extra=bgp.attribute(0xc0, 99, bytes([number]) * 60_000))
    b.wait(lambda: len(b.routes) == 200)
    daemon.reload(*neighbors, policies=policies, bmp=[station.config()])
    views = (a.address, PRE), (a.address, POST), (b.address, OUT), (LOC, PRE)
    station.accept().wait(lambda: all(len(station.table(*view)) == 200 for view in views))
    assert daemon.ask("policies", "out")["terms"][0]["hits"] == 200


def test_the_loc_rib_peer_up_names_the_router_and_declares_how_its_routes_are_encoded(lab, start, a):
    station = Station(lab)
    start(a.config(add_path="both"), bmp=[station.config(monitor="loc-rib")],
          originate=[{"prefix": P, "as-path": "65540"}])
    a.offer_add_path(True, True).establish().announce(f"{Q}#7")
    station.accept().wait(lambda: len(station.table(LOC, PRE)) == 2)
    up = station.peers[LOC]
    assert (up["asn"], up["sent"][24:28], up["received"]) == (DAEMON_AS, bgp.packed(v4(1)), up["sent"])
    capabilities = bgp.parse_capabilities(up["sent"][19:])
    assert {(1, b"\0\1\0\1"), (1, b"\0\2\0\1"), (65, DAEMON_AS.to_bytes(4, "big"))} <= set(capabilities)
    assert {prefix: route.path for prefix, route in station.table(LOC, PRE).items()} == {P: [65540], Q: [a.asn]}


RED = "64496:1:10.0.0.0/24"


def labels_in(table):
    return {name: route.labels.get(name) for name, route in table.items()}


@pytest.mark.parametrize("late", [False, True])
def test_every_view_of_labeled_vpn_and_flowspec_routes(lab, start, late):
    station, one, two = Station(lab), provider(lab, 11), provider(lab, 12)
    neighbors = one.config(route_reflector_client=True, import_="in"), two.config()
    sections = {"policies": POLICIES, "bmp": [station.config(**{"statistics-interval": "200ms"})]}
    daemon = start(*neighbors, **sections | ({"bmp": []} if late else {}))
    wait_for(lambda: late or daemon.ask("bmp")["stations"][0]["state"] == "up")
    for peer in (one, two):
        vpn.offer_multiple_labels(peer).establish()
    rule = udp_to(P, wide=True)
    accepted = {RED: [100], f"64496:1:{P6}": [101], f"labeled:{P}": [16, 17], rule: None}
    for name, labels in (accepted | {f"64496:2:{Q}": [102]}).items():
        vpn.announce(one, {name: labels}, vpn.targets("64496:1")) if labels else one.announce_rule(name)
    one.send_end_of_rib()
    two.wait(lambda: len(two.routes) == 4)
    daemon.reload(*neighbors, **sections)
    views = [(one.address, POST), (two.address, OUT), (LOC, PRE)]

    def holds(routes):
        return (all(labels_in(station.table(*view)) == routes for view in views)
                and labels_in(station.table(one.address, PRE)) == routes | {f"64496:2:{Q}": [102]})
    station.accept().wait(lambda: holds(accepted) and all(
        (*view, family) in station.ends for view in [*views, (one.address, PRE)] for family in FAMILIES))
    assert station.table(one.address, PRE)[rule][bgp.NEXT_HOP] == b""
    assert station.table(one.address, POST)[RED].next_hops == [one.address]
    station.wait(lambda: [station.statistics.get(key) for key in (
        (one.address, 9, vpn.IPV4_VPN), (two.address, 17, flowspec.FLOW4), (LOC, 10, vpn.IPV4_VPN))] == [2, 1, 1])

    vpn.announce(one, {RED: 200}, vpn.targets("64496:1"))
    vpn.withdraw(one, f"labeled:{P}")
    one.withdraw_rule(rule)
    station.wait(lambda: holds({RED: [200], f"64496:1:{P6}": [101]}))
    assert station.downs == []


def test_the_loc_rib_begins_anew_when_a_further_family_gets_a_route(lab, start, a):
    station, one = Station(lab), provider(lab, 11)
    sections = {"bmp": [station.config(monitor="loc-rib")], "originate": [P]}
    daemon = start(a, **sections)

    def declared():
        return {(value[1], value[3]) for code, value in bgp.parse_capabilities(station.peers[LOC]["sent"][19:])
                if code == 1}
    station.accept().wait(lambda: station.table(LOC, PRE))
    assert declared() == {bgp.IPV4, bgp.IPV6}
    daemon.reload(a, one, **sections)
    vpn.announce(one.establish(), {RED: 100})
    station.wait(lambda: set(station.table(LOC, PRE)) == {P, RED})
    assert declared() == set(FAMILIES) and [down[:2] for down in station.downs] == [(LOC, 6)]


def test_pmbmpd_reads_vpn_and_labeled_routes_with_their_path_ids(lab, start):
    host, one, two = lab.host(5), provider(lab, 11), provider(lab, 12)
    log = host.folder / "bmp.json"
    host.spawn("pmbmpd", "-f", lab.write(
        "pmbmpd.conf", f"bmp_daemon_ip: {v4(5)}\nbmp_daemon_port: 1790\nbmp_daemon_msglog_file: {log}\n"))
    start(one.config(route_reflector_client=True, add_path="receive"), two,
          bmp=[{"address": v4(5), "port": 1790, "monitor": ALL_VIEWS}])
    two.establish()
    one.offer_add_path(send=True).establish()
    vpn.announce(one, {f"{RED}#7": 100}, vpn.targets("64496:1"))
    vpn.announce(one, {f"labeled:{P}#7": 101})

    def routes():
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return {(each.get("rd"), each["ip_prefix"], each["label"], each["bgp_nexthop"], each.get("as_path_id"),
                 *(each.get(flag, 0) for flag in ("is_post", "is_out", "is_loc")))
                for each in map(json.loads, lines) if each.get("log_type") == "update"}
    wait_until_equal(routes, {
        (*route, one.address, *view) for route in (("0:64496:1", "10.0.0.0/24", "100"), (None, P, "101"))
        for view in ((7, 0, 0, 0), (7, 1, 0, 0), (None, 1, 1, 0), (None, 0, 0, 1))})
