"""The routes of other families in `routes`, `explain`, `history`, `watch`, `trace`, the metrics and the APIs."""
import ipaddress
import json
import random
import subprocess

import pytest
from harness import bgp, flowspec, rtc, vpn
from harness.bmp import LOC, PRE, Station
from harness.lab import v4
from harness.names import P, Q
from harness.peregrine import Script
from harness.provider import provider, udp_text, udp_to, wait_for_paths
from harness.waiting import wait_for
from test_trace import Trace, routes_in

NET, WIDE, NET6 = "10.0.0.0/24", "10.0.0.0/8", "2001:db8:1::/48"
RED, BLUE, BAD = "64496:1", "192.0.2.9:2", "64496:66"
REJECT_BAD = [{"match": {"extended-community": f"rt:{BAD}"}, "action": "reject", "reason": "bad"}, "accept"]


@pytest.fixture
def one(lab):
    return vpn.offer_multiple_labels(provider(lab, 11))


@pytest.fixture
def two(lab):
    return vpn.offer_multiple_labels(provider(lab, 12))


@pytest.fixture
def reflector(start, one, two, a):
    daemon = start(one.config(route_reflector_client=True, import_=REJECT_BAD, max_prefix=100),
                   two.config(route_reflector_client=True), a, http=True)
    for peer in (one, two, a):
        peer.establish()
    one.announce(P)
    vpn.announce(one, {f"{RED}:{NET}": 100, f"{RED}:{WIDE}": 101}, vpn.targets(RED))
    vpn.announce(one, {f"{BLUE}:{WIDE}": 200}, vpn.targets(BLUE, RED))
    vpn.announce(one, {f"{BLUE}:{NET}": 201}, vpn.targets(BAD))
    vpn.announce(one, {f"{RED}:{NET6}": 102}, vpn.targets(RED))
    vpn.announce(one, {f"labeled:{Q}": [16, 17]})
    one.announce_rule(udp_to(WIDE), flowspec.marking(8))
    one.announce_rule(udp_to(NET, wide=True), flowspec.DISCARD)
    vpn.announce(two, {f"{RED}:{NET}": 300}, vpn.targets(RED) + bgp.local_pref(50))
    wait_for_paths(daemon, 9, 1)
    two.wait(lambda: len(two.routes) == 8)
    return daemon


def keys(daemon, *arguments):
    return [f"{route['rd']}:{route['prefix']}" if "rd" in route else route["prefix"]
            for route in daemon.routes(*arguments)]


def words(result):
    assert result.returncode == 0, result.stderr
    return " ".join(result.stdout.split())


def test_routes_are_selected_by_family_rd_target_prefix_and_rule(reflector, one, two):
    red, blue = [f"{RED}:{WIDE}", f"{RED}:{NET}"], [f"{BLUE}:{WIDE}"]
    rules = [udp_text(NET), udp_text(WIDE)]
    for arguments, expected in [
            ((), [P]), (("--family", "ipv4-vpn"), red + blue), (("--family", "vpn"), red + blue + [f"{RED}:{NET6}"]),
            (("--family", "labeled"), [Q]), (("--family", "labeled", Q), [Q]), (("--family", "flowspec"), rules),
            (("--rd", BLUE), blue), (("--rd", BLUE, "--rejected"), [f"{BLUE}:{NET}"]), (("--target", BLUE), blue),
            (("--target", "64496:*", "--family", "ipv4-vpn"), red + blue), (("--rd", "1:1"), []),
            ((WIDE, "--family", "vpn"), [red[0], blue[0]]), ((red[1],), red[1:]), ((f"{RED} {NET}",), red[1:]),
            ((NET6, "--rd", RED), [f"{RED}:{NET6}"]), (("10.0.0.7", "--family", "vpn"), [red[1], blue[0]]),
            (("10.0.0.7", "--rd", RED), red[1:]), ((red[0], "--or-longer"), red),
            ((NET, "--or-shorter", "--family", "vpn"), red + blue), ((NET, "--family", "flowspec"), rules[:1]),
            (("10.0.0.7", "--family", "flowspec"), rules), ((rules[0],), rules[:1]),
            ((udp_text(NET, 54),), []), ((WIDE, "--family", "all"), [red[0], blue[0], rules[1]]),
            (("--family", "vpn", "--received", two.address), red[1:]), ((red[1], "--all"), red[1:] * 2),
            (("--family", "ipv4-vpn", "--advertised", two.address), red + blue),
            (("--family", "flowspec", "--advertised", one.address), [])]:
        assert sorted(keys(reflector, *arguments)) == sorted(expected), arguments
        assert "all" in arguments or keys(reflector, *arguments) == expected, arguments
    assert reflector.ask("routes", "--rd", RED, "--count") == {"prefixes": 3, "paths": 4}
    assert "ipv4-vpn" in reflector.ask("routes", NET)["hint"]
    assert "1 rejected" in reflector.ask("routes", NET, "--rd", BLUE)["hint"]


def test_a_route_shows_its_rd_labels_targets_or_actions(reflector, two):
    for view in ((), ("--advertised", two.address)):
        [route] = reflector.routes("--rd", BLUE, *view)
        assert [route[field] for field in ("prefix", "family", "rd", "labels", "targets")] == [
            WIDE, "ipv4-vpn", BLUE, [200], [BLUE, RED]]
        [rule] = reflector.routes(udp_text(NET), *view)
        assert [rule[field] for field in ("rule", "actions", "next_hop")] == [udp_text(NET), "discard", None]
    assert not {"family", "rd", "labels", "targets"} & reflector.routes()[0].keys()
    text = words(reflector.run("routes", "--family", "all"))
    for shown in (f"* {RED} {NET} {v4(11)}", "label 16/17", f"* {udp_text(WIDE)} then mark 8"):
        assert shown in text
    assert reflector.ask("status")["families"]["ipv4_vpn"] == {"prefixes": 3, "paths": 4, "rejected_paths": 1}
    assert "IPv4 VPN prefixes: 3" in words(reflector.run("status"))
    assert "IPv4 FlowSpec received: 0, accepted: 0, advertised: 2" in words(reflector.run("neighbors", two.address))


def test_a_bad_question_is_refused_in_its_own_terms(reflector):
    for arguments, complaint in [
            (("routes", "--family", "vpm"), "one of: ipv4-unicast"), (("routes", "--rd", "red"), "route distinguisher"),
            (("routes", "--rd", RED, "--family", "flowspec"), "a family with route distinguishers"),
            (("routes", f"{RED}:{NET}", "--rd", BLUE), "another RD"), (("routes", "10.0.0.1/8"), "10.0.0.0/8"),
            (("routes", f"{RED}:10.0.0.1/8", "--family", "vpn"), "10.0.0.0/8"),
            (("explain", f"destination {NET6} protocol upd"), "upd"), (("history", "protocol upd"), "upd"),
            (("explain", NET, "--family", "ipv6-vpn"), "a prefix of ipv6-vpn"),
            (("history", "10.0.0.7", "--family", "vpn"), "a prefix"), (("routes", "--vrf", "red"), "no VRF 'red'")]:
        assert complaint in reflector.refusal(*arguments), arguments


def test_explain_covers_every_rd_and_every_receiver(reflector, one, two, a):
    answer = reflector.ask("explain", NET, "--family", "vpn", "--to", "all")
    assert (answer["rd"], answer["match_count"], [path["labels"] for path in answer["paths"]]) == (
        RED, 2, [[100], [300]])
    assert answer["paths"][1]["lost"]["step"] == "local preference"
    assert {each["neighbor"]: each["why_nothing"] or each["sent"][0]["labels"] for each in answer["to_each"]} == {
        a.address: "the session does not carry ipv4-vpn", one.address: "it is the neighbor's own route",
        two.address: [100]}
    [other] = answer["others"]
    assert (other["rd"], other["paths"][0]["reason_code"], len(other["to_each"])) == (BLUE, "bad", 3)
    by_address = reflector.ask("explain", "10.0.0.7", "--family", "vpn")
    assert [by_address["prefix"], by_address["others"][0]["prefix"]] == [NET, WIDE]

    text = words(reflector.run("explain", NET, "--family", "vpn", "--to", two.address))
    for shown in (f"{RED} {NET} has 2 paths", f"{v4(11)} label 100", f"Targets: {RED}", f"{BLUE} {NET} has 1 path"):
        assert shown in text
    assert reflector.ask("explain", udp_text(NET), "--to", two.address)["to"]["sent"][0]["actions"] == "discard"
    assert reflector.ask("explain", udp_text(Q))["paths"] == reflector.ask("explain", Q, "--rd", RED)["paths"] == []
    assert "add --family" in words(reflector.run("explain", NET))


def test_history_watch_and_trace_show_keys_and_labels(reflector, one):
    def events(*arguments):
        return [(each["event"], each.get("rd"), each.get("labels"))
                for each in reflector.ask("history", *arguments)["events"] if each["neighbor"] == one.address]
    trace, watcher = Trace(reflector, one.address), Script(reflector)
    watcher.ask("watch", prefix=WIDE, rd=RED)
    one.announce(NET)
    vpn.announce(one, {f"{BLUE}:10.1.0.0/16": 7, f"{RED}:{NET}": 110}, vpn.targets(RED))
    vpn.withdraw(one, f"{RED}:{NET}")
    one.withdraw_rule(udp_to(NET, wide=True))
    wait_for(lambda: len(events(udp_text(NET))) == 2)
    assert events(f"{RED}:{NET}") == [("accepted", RED, [100]), ("accepted", RED, [110]), ("withdrawn", RED, None)]
    assert events(NET, "--rd", BLUE) == [("rejected", BLUE, [201])]
    assert (len(events(NET, "--family", "unicast")), len(events(NET))) == (1, 7)
    assert f"{udp_text(NET)} then discard from {one.address} accepted" in words(reflector.run("history", NET))

    seen = []
    while len(seen) < 2:
        seen += next(watcher.answers)["events"]
    assert [(each["event"], each["prefix"], each["family"]) for each in seen] == [
        ("accepted", NET, "ipv4-vpn"), ("withdrawn", NET, "ipv4-vpn")]

    [announced] = trace.until(lambda event: routes_in(event) and "targets" in routes_in(event)[0])["announced"]
    assert (announced["prefixes"], announced["label_stacks"], announced["targets"]) == (
        [f"{BLUE}:10.1.0.0/16", f"{RED}:{NET}"], [[7], [110]], [RED])
    trace.until(withdrawn=[{"family": "ipv4-flowspec", "prefixes": [udp_text(NET)]}])


def test_memberships_are_listed_explained_planned_monitored_and_dumped(lab, start, one, two):
    station = Station(lab)
    one.carry(vpn.IPV4_VPN)
    two.carry(vpn.IPV4_VPN, rtc.FAMILY)
    sections = {"bmp": [station.config()], "http": {"other-families": "rt-constraint"}}
    daemon = start(one.config(route_reflector_client=True), two.config(route_reflector_client=True), **sections)
    for peer in (one, two):
        peer.dial().handshake(until_end_of_rib=False)
    vpn.announce(one, {f"{RED}:{NET}": 100}, vpn.targets(RED))
    vpn.announce(one, {f"{BLUE}:{NET}": 200}, vpn.targets(BLUE))
    rtc.announce(two, rtc.membership(RED))
    two.wait(lambda: {f"{RED}:{NET}", rtc.DEFAULT} <= two.routes.keys())
    member = f"64496:{RED}"
    assert keys(daemon, "--family", "rt-constraint") == ["default", member] and keys(daemon, member) == [member]
    assert keys(daemon, "0.0.0.0/0", "--family", "all") == daemon.ask("history", "0.0.0.0/0")["events"] == []
    assert daemon.ask("explain", member)["paths"][0]["neighbor"] == two.address
    assert daemon.ask("history", member, "--family", "rt-constraint")["events"][0]["event"] == "accepted"
    answer = daemon.ask("explain", NET, "--family", "vpn", "--to", two.address)
    assert answer["to"]["sent"] and "RT constraint" in answer["others"][0]["to"]["why_nothing"]
    page = json.loads(daemon.get("/api/routes/accepted?family=rt-constraint&after=default")[1])
    assert [route["key"] for route in page["routes"]] == [member]
    station.accept().wait(lambda: all(rtc.membership(RED) in station.table(peer, PRE) for peer in (two.address, LOC)))

    assert daemon.ask("plan", daemon.config_path)["neighbors"] == []
    daemon.write_config([one.config(route_reflector_client=True), two.config(export="reject")], **sections)
    [change] = daemon.ask("plan", daemon.config_path)["neighbors"]
    assert {"default", f"{RED}:{NET}"} <= set(change["withdrawn"]["examples"])

    daemon.ask("mrt", "dump", lab.folder / "rib")
    reader = start(number=5)
    reader.ask("mrt", "load", lab.folder / "rib")
    assert keys(reader, "--family", "all") == [each for each in keys(daemon, "--family", "all") if each != "default"]


def test_an_event_keeps_the_name_of_its_vrf_when_another_takes_its_place(start):
    def events(*arguments):
        return [(each["event"], each.get("vrf")) for each in daemon.ask("history", NET, *arguments)["events"]]
    daemon = start(originate=[NET], vrfs={"red": {"originate": [NET]}})
    assert (events(), events("--vrf", "red")) == ([("accepted", None)], [("accepted", "red")])
    daemon.reload(originate=[NET])
    wait_for_paths(daemon, 1)
    daemon.reload(originate=[NET], vrfs={"blue": {"originate": [NET]}})
    assert events("--vrf", "blue") == [("accepted", "blue")]


def test_the_longest_rules_fill_the_ring_without_harm(start, one):
    daemon = start(one.config(), history={"megabytes": 1})
    ports = flowspec.terms(flowspec.PORT, *((flowspec.EQ, 1000 + number) for number in range(1300)))
    prefixes = [f"10.{number // 256}.{number % 256}.0/24" for number in range(400)]
    one.establish()
    for prefix in prefixes:
        one.announce_rule(flowspec.rule(flowspec.destination(prefix), ports))
    wait_for_paths(daemon, 400)
    assert daemon.ask("history", prefixes[0])["events"] == []
    assert [each["rule"][-5:] for each in daemon.ask("history", prefixes[-1])["events"]] == [",2299"]


def test_a_large_table_is_listed_by_rd_and_prefix_and_searched_whole(start, one):
    choose = random.Random(1)
    routes = [(rd, ipaddress.ip_network((0x0a000000 + (number << 12), length)))
              for rd in range(1, 301) for number in range(20) for length in (20, 24, 32)]
    shuffled = choose.sample(routes, len(routes))
    daemon = start(one.config())
    one.establish()
    for at in range(0, len(routes), 200):
        vpn.announce(one, {f"64496:{rd}:{prefix}": 16 for rd, prefix in shuffled[at:at + 200]})
    wait_for_paths(daemon, len(routes))
    assert keys(daemon, "--family", "vpn") == [f"64496:{rd}:{prefix}" for rd, prefix in routes]
    assert keys(daemon, "10.0.0.7", "--family", "vpn") == [f"64496:{rd}:{NET}" for rd in range(1, 301)]
    answer = daemon.ask("explain", NET, "--family", "vpn")
    assert (answer["match_count"], len(answer["others"])) == (300, 15)
    assert "and 284 more" in daemon.run("explain", NET, "--family", "vpn").stdout


def families_in_metrics(daemon):
    text = daemon.get("/metrics")[1]
    assert subprocess.run(["promtool", "check", "metrics"], input=text, text=True).returncode == 0
    return {line.split('"')[1]: int(line.split()[1]) for line in text.splitlines()
            if line.startswith("peregrine_prefixes")}


def test_metrics_have_series_only_for_the_families_in_use(reflector, a):
    found = families_in_metrics(reflector)
    assert [found[name] for name in ("ipv4-vpn", "ipv4-flowspec", "ipv6-labeled")] == [3, 2, 0]
    assert f'neighbor_accepted_routes{{neighbor="{v4(11)}",family="ipv4-vpn"}} 3' in reflector.get("/metrics")[1]
    reflector.reload(a, http=True)
    wait_for_paths(reflector, 0)
    assert set(families_in_metrics(reflector)) == {"ipv4-unicast", "ipv6-unicast", "ipv4-multicast", "ipv6-multicast"}


def test_the_looking_glasses_show_nothing_of_other_families_unasked(reflector, one, two):
    def get(target):
        status, body = reflector.get(target)
        assert status == 200 and "10.0.0.0" not in body and Q not in body, target
        return json.loads(body)
    name = one.address.replace(".", "_")
    assert [route["prefix"] for route in get("/rib")["rib"]] == [P]
    assert [each["stats"]["prefixes"] for each in get("/neighbors")["neighbors"]][1:] == [
        {"sent": 0, "received": 1}, {"sent": 1, "received": 0}]
    protocol = get("/birdwatcher/protocols/bgp")["protocols"][name]
    assert (protocol["routes"], list(protocol["channels"])) == ({"imported": 1, "filtered": 0, "exported": 0},
                                                                ["ipv4", "ipv6"])
    assert get(f"/birdseye/protocol/{name}")["protocol"]["route_limit_at"] == 1
    for target in (f"/birdwatcher/routes/protocol/{name}", f"/birdseye/routes/export/{two.address}",
                   "/birdseye/routes/table/master", "/api/routes/accepted"):
        assert len(get(target)["routes"]) == 1
    assert get("/api/status")["other_families"] == []
    for target in ("/api/routes/accepted?family=ipv4-vpn", "/api/sessions?family=ipv4-flowspec",
                   f"/api/paths?family=ipv4-vpn&prefix={RED}:{NET}"):
        assert reflector.get(target)[0] == 404
    for target in (f"/api/paths?prefix={RED}:{NET}", f"/api/explain?prefix={RED}:{NET}",
                   f"/api/routes/accepted?rd={RED}", "/api/routes/accepted?family=all"):
        assert reflector.get(target)[0] == 400


def test_families_are_completed(programs):
    def offered(*typed):
        return subprocess.check_output([programs / "peregrine", "complete", *typed], text=True).split()
    assert offered("routes", "--family", "ipv4-v") == ["ipv4-vpn"]
    assert (offered("explain", "--family", "fl"), offered("withdraw", "--family", "fl")) == (["flowspec"], [])
