"""The APIs of birdwatcher and Bird's Eye, as Alice-LG and IXP Manager use them, and filtered routes in every API."""
import json
import re
from datetime import datetime, timedelta, timezone
from urllib.parse import quote

import pytest
from harness import bgp
from harness.lab import v4, v6
from harness.names import P, P6, Q, R
from harness.peer import DAEMON_AS as RS, bulk_table, many_prefixes
from harness.waiting import wait_for, wait_until_equal

FIRST_AS, AS_SET, NEXT_HOP, POLICY = (f"100.65.{n}.0/24" for n in range(4))
REASONS = {FIRST_AS: ("first-as", 7), AS_SET: ("as-set", 0), NEXT_HOP: ("next-hop", 8), POLICY: ("irr-prefix", 9)}
FORGED = bgp.large_communities(f"{RS}:1101:0", f"{RS}:1101:13", "64497:1101:1", "64497:9:9")
POLICIES = {"members": [{"match": {"prefix": POLICY}, "action": "reject", "reason": "irr-prefix"},
                        {"action": "accept"}]}

# The layouts that the manual gives Alice-LG, and the one that IXP Manager has built in.
BIRD_TIME, ISO_TIME = "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S%z"


def client(peer, **keys):
    return peer.config(route_server_client=True, allowed_next_hops=v6(peer.number), import_="members", **keys)


def members(a, b, c):
    return (client(a, name="pb_0001_as64497", description="Member A", max_prefix=100), client(b, name="member-b"),
            client(c, enabled=False, families=["ipv4-unicast"]))


@pytest.fixture
def exchange(start, a, b, c):
    """A has three routes accepted, of which Q is hidden from B, and one filtered for each of REASONS. B has R."""
    daemon = start(*members(a, b, c), policies=POLICIES, http=True)
    b.establish().announce(R)
    extended = bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, bytes.fromhex("0002fbf100000001" "030c000000000008"))
    a.establish().announce(P, path=[a.asn, 64511], extra=bgp.med(7) + bgp.communities("1:2") + extended + FORGED)
    a.announce(Q, extra=bgp.communities(f"0:{b.asn}"))
    a.announce(P6)
    a.announce(FIRST_AS, path=[64511], extra=FORGED)
    a.announce(AS_SET, path=[a.asn, (64510, 64511)], extra=FORGED)
    a.announce(NEXT_HOP, hops=[v4(9)], extra=FORGED)
    a.announce(POLICY, extra=FORGED)
    wait_until_equal(lambda: [daemon.ask("status")[key] for key in ("paths", "rejected_paths")], [4, 4])
    b.route(P), b.route(P6), a.route(R)
    return daemon


def get(daemon, target):
    status, body = daemon.get(target)
    assert status == 200, body
    return json.loads(body)


def networks(daemon, target):
    return sorted(route["network"] for route in get(daemon, target)["routes"])


def time_of(text, layout):
    time = datetime.strptime(text, layout).replace(tzinfo=timezone.utc)
    assert abs(time - datetime.now(timezone.utc)) < timedelta(minutes=20)
    return time


def large_communities_in_every_api(daemon, a):
    """For each API, A's routes with their large communities and reasons."""
    def of_bird(*targets):
        return {route["network"]: ([":".join(map(str, each)) for each in route["bgp"]["large_communities"]],
                                   route.get("reason_code"))
                for target in targets for route in get(daemon, target)["routes"]}
    explained = {prefix: get(daemon, f"/api/explain?prefix={prefix}")["paths"][0] for prefix in [P, Q, P6, *REASONS]}
    return [
        {route["prefix"]: (route["large_communities"], route.get("reason_code"))
         for route in get(daemon, f"/rib?neighbor={a.address}")["rib"]},
        of_bird("/birdwatcher/routes/protocol/pb_0001_as64497", "/birdwatcher/routes/filtered/pb_0001_as64497"),
        of_bird("/birdseye/routes/protocol/pb_0001_as64497"),
        of_bird(f"/api/accepted?neighbor={a.address}", f"/api/filtered?neighbor={a.address}"),
        {prefix: (path.get("large_communities", []), path.get("reason_code")) for prefix, path in explained.items()}]


@pytest.mark.parametrize("reject_community", [None, "64497:9:9"])
def test_every_api_shows_the_true_reason_and_no_forged_one(exchange, a, b, c, reject_community):
    if reject_community:
        exchange.reload(*members(a, b, c), policies=POLICIES, http={"reject-community": reject_community})
    own = {"64497:1101:1", "64497:9:9"} - {reject_community}
    expected = {P: (sorted(own), None), Q: ([], None), P6: ([], None)} | {
        prefix: (sorted(own | {reject_community or f"{RS}:1101:0", f"{RS}:1101:{number}"}), word)
        for prefix, (word, number) in REASONS.items()}
    for shown in large_communities_in_every_api(exchange, a):
        assert {prefix: (sorted(communities), word) for prefix, (communities, word) in shown.items()} == expected
    sent, = get(exchange, f"/api/explain?prefix={P}&to=member-b")["to"]["sent"]
    assert set(sent["large_communities"]) == own


def test_every_api_counts_every_filtered_route(exchange):
    assert get(exchange, "/neighbors")["neighbors"][0]["stats"]["prefixes"] == {"sent": 1, "received": 7}
    assert sorted(route["prefix"] for route in get(exchange, "/rib")["rib"] if "filtered" in route) == sorted(REASONS)
    assert get(exchange, "/birdwatcher/protocols/bgp")["protocols"]["pb_0001_as64497"]["routes"] == {
        "imported": 3, "filtered": 4, "exported": 1}
    assert get(exchange, "/birdseye/protocol/pb_0001_as64497")["protocol"]["routes"] == {
        "imported": 7, "filtered": 4, "exported": 1}
    assert [each["filtered"] for each in get(exchange, "/api/neighbors")["neighbors"]] == [4, 0, 0]


def test_our_page_lists_a_neighbors_routes_with_their_reasons(exchange, browser):
    shown = browser.visit("?neighbor=pb_0001_as64497").text()
    for text in ("first-as the path does not begin", "as-set the path has", "next-hop its next hop",
                 "irr-prefix The prefix is not registered", "import policy members", "64497 {64510,64511}",
                 f"{RS}:1101:8", P6, "Accepted 3 Filtered 4"):
        assert text in shown
    assert f"{RS}:1101:13" not in browser.each("main", "node.textContent")[0]


def test_alice_lg_gets_the_status_and_the_neighbors(exchange, a):
    answer = get(exchange, "/birdwatcher/status")
    assert isinstance(answer["api"]["Version"], str) and answer["api"]["result_from_cache"] is False
    assert time_of(answer["api"]["cache_status"]["cached_at"]["date"], ISO_TIME) < time_of(answer["ttl"], ISO_TIME)
    assert answer["status"]["router_id"] == v4(1)
    assert all(time_of(answer["status"][key], BIRD_TIME) for key in ("current_server", "last_reboot", "last_reconfig"))

    protocols = get(exchange, "/birdwatcher/protocols/bgp")["protocols"]
    first = protocols["pb_0001_as64497"]
    assert first | {"bird_protocol": "BGP", "neighbor_address": a.address, "neighbor_as": a.asn, "state": "up",
                    "description": "Member A", "last_error": ""} == first
    assert first["channels"]["ipv6"]["routes_count"] == {"imported": 1, "filtered": 0, "exported": 0}
    assert time_of(first["state_changed"], BIRD_TIME) and protocols["member_b"]["description"] == "member-b"

    a.close()
    wait_for(lambda: exchange.neighbor(a.address)["state"] != "established")
    short = get(exchange, "/birdwatcher/protocols/short?uncached=true")["protocols"]
    assert {name: each["state"] for name, each in short.items() if time_of(each["since"], BIRD_TIME)} == {
        "pb_0001_as64497": "start", "member_b": "up", "192_0_2_4": "down"}
    assert networks(exchange, "/birdwatcher/routes/filtered/pb_0001_as64497") == []


def test_alice_lg_gets_the_routes_of_a_single_table(exchange, a):
    route, = get(exchange, f"/birdwatcher/routes/prefix?prefix={P}")["routes"]
    assert route | {"network": P, "from_protocol": "pb_0001_as64497", "gateway": a.address, "learnt_from": a.address,
                    "primary": True, "metric": 100, "type": ["BGP", "univ"]} == route
    assert time_of(route["age"], BIRD_TIME) and route["bgp"] == {
        "origin": "IGP", "as_path": ["64497", "64511"], "next_hop": a.address, "local_pref": "100", "med": "7",
        "communities": [[1, 2]], "large_communities": [[64497, 1101, 1], [64497, 9, 9]],
        "ext_communities": [["rt", "64497", "1"], ["generic", "0x030c0000", "0x00000008"]]}
    for target, expected in {
            "routes/protocol/pb_0001_as64497": [P, Q, P6], "routes/filtered/pb_0001_as64497": REASONS,
            "routes/filtered/member_b": [], "routes/export/member_b": [P, P6], "routes/noexport/member_b": [Q],
            "routes/noexport/192_0_2_4": [], "routes/table/master": [P, Q, R, P6], "routes/table/master4": [P, Q, R],
            "routes/table/master6": [P6], "routes/table/master/filtered": REASONS, "routes/table/master6/filtered": [],
            f"routes/table/master6/peer/{a.address}": [P6], "routes/prefix?prefix=203.0.113.0/25": [],
            "route/net/203.0.113.9": [P], "route/net/203.0.113.9/table/master6": [],
            "route/net/198.18.0.0/mask/16": [R], "route/net/2001:db8:100::/mask/48/table/master6": [P6]}.items():
        assert networks(exchange, f"/birdwatcher/{target}") == sorted(expected), target
    assert [get(exchange, f"/birdwatcher/routes/count/{what}")["routes"]
            for what in ("protocol/pb_0001_as64497", "primary/member_b", "table/master")] == [3, 1, 4]


def test_alice_lg_finds_a_table_and_a_pipe_for_each_neighbor(exchange, a):
    protocols = get(exchange, "/birdwatcher/protocols")["protocols"]
    sessions = {name: each for name, each in protocols.items() if each["bird_protocol"] == "BGP"}
    assert len(sessions) == 3
    for name, session in sessions.items():
        pipe = protocols[f"M{name}"]
        assert (session["table"], pipe["bird_protocol"]) == (f"T{name}", "Pipe")
        assert pipe["routes"]["imported"] == session["routes"]["imported"]  # or it takes the rest for filtered
        assert networks(exchange, f"/birdwatcher/routes/pipe/filtered?table=T{name}&pipe=M{name}") == []
    assert networks(exchange, f"/birdwatcher/routes/peer/{a.address}") == sorted([P, Q, P6])
    assert networks(exchange, "/birdwatcher/routes/noexport/Mmember_b") == [Q]


@pytest.mark.parametrize("base", ["/birdseye", "/birdseye/api"])
def test_ixp_manager_gets_the_status_and_the_neighbors(exchange, a, base):
    answer = get(exchange, f"{base}/status?use_cache=0")
    assert answer["api"]["version"] in answer["status"]["version"] and answer["api"]["max_routes"] > 7
    assert all(time_of(answer["status"][key], ISO_TIME) for key in ("server_time", "last_reboot", "last_reconfig"))
    protocols = get(exchange, f"{base}/protocols/bgp")["protocols"]
    assert get(exchange, f"{base}/symbols")["symbols"] == {
        "routing table": ["master", "master4", "master6"], "protocol": list(protocols)}
    assert get(exchange, f"{base}/symbols/protocols")["symbols"] == list(protocols)
    first = protocols["pb_0001_as64497"]
    assert time_of(first["state_changed"], ISO_TIME) and first | {
        "state": "up", "connection": "Established", "table": "master", "neighbor_id": a.identifier, "import_limit": 100,
        "route_limit_at": 4, "source_address": v4(1), "hold_timer": 90, "keepalive": 30,
        "bgp_session": ["external", "route-server", "AS4"]} == first
    assert [protocols["192_0_2_4"].get(key) for key in ("table", "bgp_state", "import_limit")] == [
        "master4", "Idle", None]


def test_ixp_manager_gets_the_routes(exchange):
    for target, expected in {
            "routes/protocol/pb_0001_as64497": [P, Q, P6, *REASONS], "routes/table/master4": [P, Q, R],
            "routes/export/member_b": [P, P6], f"routes/lc-zwild/protocol/pb_0001_as64497/{RS}/1101": REASONS,
            f"routes/lc-zwild/protocol/member_b/{RS}/1101": [], "route/203.0.113.9": [P],
            f"route/{quote(P6, safe='')}/table/master6": [P6], f"route/{quote(POLICY, safe='')}/table/master4": [],
            f"route/{quote(POLICY, safe='')}/protocol/pb_0001_as64497": [POLICY],
            "route/203.0.113.128%2F25/export/member_b": [P], f"route/{quote(Q, safe='')}/export/member_b": []}.items():
        assert networks(exchange, f"/birdseye/{target}") == sorted(expected), target
    assert [get(exchange, f"/birdseye/routes/count/{what}")["count"]["routes"]
            for what in ("protocol/pb_0001_as64497", "export/member_b", "table/master6")] == [7, 2, 1]
    route, = get(exchange, "/birdseye/route/203.0.113.9/export/member_b")["routes"]
    assert time_of(route["age"], ISO_TIME)
    assert (route["from_protocol"], route["primary"], route["bgp"]["med"]) == ("pb_0001_as64497", True, 7)


def test_a_neighbors_words_do_not_reach_ixp_managers_markup(exchange, b):
    b.send(bgp.message(bgp.NOTIFICATION, b"\6\2\x08<b>x</b>"))
    wait_for(lambda: "<b>" in get(exchange, "/birdwatcher/protocols/bgp")["protocols"]["member_b"]["last_error"])
    assert "<b>" not in exchange.get("/birdseye/protocols/bgp")[1]


def test_each_neighbor_has_a_symbol_of_its_own(start):
    names = ["a-b", "a_b", "c-d_e", "f.g", "2001_db8__9", "Ma_b"]
    entries = [{"address": v4(20 + n), "name": name} for n, name in enumerate(names)]
    entries += [{"address": "2001:db8::9"}, {"address": "fe80::2", "interface": "lo"}, {"interface": "p2p"},
                {"interface": "p2p.1"}]
    daemon = start(*({"asn": 64500 + n, "passive": True} | entry for n, entry in enumerate(entries)), http=True)
    protocols = get(daemon, "/birdseye/protocols/bgp")["protocols"]
    assert len(protocols) == len(entries) and {"a_b", "192_0_2_20", "2001_db8__9", "p2p"} <= set(protocols)
    for name, each in protocols.items():
        assert re.fullmatch(r"\w+", name)
        assert get(daemon, f"/birdseye/protocol/{name}")["protocol"]["neighbor_as"] == each["neighbor_as"]
    assert get(daemon, "/birdseye/protocol/f.g")["protocol"]["protocol"] == "192_0_2_23"
    assert get(daemon, "/birdwatcher/protocols")["protocols"]["Ma_b"]["bird_protocol"] == "BGP"


def test_bad_requests_are_told_why(exchange):
    for target, status, words in [
            ("/birdwatcher/routes/protocol/nobody", 404, "'nobody' is not a neighbor"),
            ("/birdwatcher/routes/filtered/9_9_9_999", 404, "not a neighbor"),
            ("/birdseye/routes/export/%1b", 404, r"'\x1b' is not a neighbor"),
            ("/birdseye/routes/table/mastr4", 404, "did you mean 'master4'?"),
            ("/birdwatcher/routes/noexport/", 404, "no such page"), ("/birdseye/", 404, "no such page"),
            ("/birdseye/route/x", 400, "not an IP address"), ("/birdseye/protocol/%zz", 400, "percent-encoded"),
            ("/birdseye/routes/lc-zwild/protocol/member_b/1/x", 400, "'x' is not"),
            ("/birdwatcher/routes/prefix", 400, "'prefix' is missing"), ("/api/filtered", 400, "'neighbor' is missing"),
            (f"/api/explain?prefix={P}&to=all", 400, "a single neighbor"),
            (f"/api/paths?prefix={P}&to=all", 400, "a single neighbor"),
            (f"/api/paths?prefix={P}&offset=-1", 400, "-1"), ("/api/routes/accepted?after=x", 400, "'x'"),
            ("/api/routes/filtered?origin=x", 400, "'x'"), ("/api/sessions?neighbor=x", 404, "not a neighbor"),
            ("/birdwatcher/status?x=1", 400, "unknown parameter")]:
        answer = exchange.get(target)
        assert answer[0] == status and words in answer[1], target


def test_stale_routes_are_listed_and_counted(start, a):
    daemon = start(a, http=True)
    a.offer_restart().establish().announce(P)
    a.announce(Q, path=[64511])
    wait_for(lambda: daemon.ask("status")["rejected_paths"])
    a.close()
    wait_for(lambda: daemon.neighbor(a.address)["state"] != "established")
    assert networks(daemon, "/birdseye/routes/protocol/192_0_2_2") == sorted([P, Q])
    assert get(daemon, "/birdwatcher/protocols/bgp")["protocols"]["192_0_2_2"]["routes"] == {
        "imported": 1, "filtered": 1, "exported": 0}


def test_exports_with_add_path_and_of_our_own_routes(start, a, b, c):
    daemon = start(a, c, b.config(add_path={"send": True}, default_originate=["ipv4-unicast"]), originate=[R],
                   http=True)
    a.establish().announce(P)
    c.establish().announce(P, path=[c.asn, 64511])
    c.announce(Q, extra=bgp.communities(bgp.NO_EXPORT))
    b.offer_add_path(receive=True).establish().wait(lambda: len(b.routes) == 4)
    wait_until_equal(lambda: networks(daemon, "/birdwatcher/routes/noexport/192_0_2_3"), [Q])
    routes = get(daemon, "/birdwatcher/routes/export/192_0_2_3")["routes"]
    assert {(each["gateway"], each["bgp"]["as_path"][0]) for each in routes} == {(v4(1), str(RS))}
    assert sorted((each["network"], each["from_protocol"], each["primary"]) for each in routes) == [
        ("0.0.0.0/0", "local", True), (R, "local", True), (P, "192_0_2_2", True), (P, "192_0_2_4", False)]


def chunks_of(daemon, target):
    """How many pieces an answer comes in."""
    with daemon.host.socket("127.0.0.1") as connection:
        connection.settimeout(60)
        connection.connect(("127.0.0.1", 9179))
        connection.sendall(f"GET {target} HTTP/1.1\r\n\r\n".encode())
        return len(re.findall(rb"\r\n[0-9a-f]+\r\n", connection.makefile("rb").read())) - 1


def test_a_long_listing_takes_many_steps_and_a_small_neighbors_takes_one(start, a, b):
    """An answer that comes in one piece was made in one step, which cannot have read a table of this size."""
    size = 25_000
    daemon = start(a.config(export="reject"), b.config(export="reject"), http=True)
    a.establish().send(bulk_table(a, size))
    wait_until_equal(lambda: daemon.ask("status")["paths"], size)
    b.establish().announce(P)
    b.announce(Q, path=[64511])
    wait_for(lambda: daemon.ask("status")["rejected_paths"])
    for target in (f"/rib?neighbor={b.address}", "/birdwatcher/routes/protocol/192_0_2_3",
                   "/birdwatcher/routes/filtered/192_0_2_3", "/birdwatcher/routes/filtered/192_0_2_2",
                   "/birdseye/routes/protocol/192_0_2_3", "/birdseye/routes/export/192_0_2_3"):
        assert chunks_of(daemon, target) == 1, target
    assert chunks_of(daemon, "/birdwatcher/routes/protocol/192_0_2_2") > 50
    assert networks(daemon, "/birdwatcher/routes/table/master") == sorted([*many_prefixes(size), P])
    assert get(daemon, "/birdseye/routes/count/protocol/192_0_2_2")["count"] == {"routes": size}
    assert len(networks(daemon, f"/api/accepted?neighbor={a.address}")) == 1000
    assert daemon.get("/birdseye/routes/table/master4")[0] == 403
    assert networks(daemon, "/birdseye/routes/table/master6") == []


def test_many_neighbors_are_listed_in_pieces(start):
    daemon = start(*({"address": f"10.0.{n // 250}.{1 + n % 250}", "asn": 65536 + n, "passive": True}
                     for n in range(1000)), http=True)
    for target, count in (("/birdwatcher/protocols", 2000), ("/birdseye/protocols/bgp", 1000)):
        assert len(get(daemon, target)["protocols"]) == count and chunks_of(daemon, target) > 1
