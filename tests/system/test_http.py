"""The HTTP listener: its limits, metrics, and bgplgd's requests."""
import json
import re
import subprocess

import pytest
from harness import bgp
from harness.names import P, P6, Q
from harness.peer import bulk_table
from harness.peregrine import HTTP_PORT, ROOT
from harness.rpki import Cache, export
from harness.waiting import wait_for, wait_until_equal

NASTY = '<img src=x onerror="document.title=1"> \\ \x1b[2J\nup 1'


@pytest.fixture
def served(lab, start, a, b, c):
    cache = Cache(lab, 50)
    daemon = start(a.config(description=NASTY, max_prefix=100, bfd=True), b, c.config(import_="reject"), http=True,
                   rpki={"caches": [cache.config], "file": lab.write("vrps.json", export([]))},
                   bmp=[{"address": "127.0.0.1", "port": 1}])
    cache.accept().answer()
    wait_for(lambda: "age_seconds" in daemon.ask("rpki")["sources"][1])
    extended = bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, bytes.fromhex("0002fbf000000001"))
    a.establish().announce(P, path=[a.asn, 3356, 64511], extra=bgp.communities(bgp.NO_EXPORT) + extended)
    a.announce(P6, extra=bgp.attribute(0x80, bgp.MED, b"1"))
    b.establish().announce([P, Q], path=[b.asn, 174, 1299, 64511])
    c.establish().announce(P, path=[c.asn, 64511])
    wait_until_equal(lambda: [daemon.ask("status")[key] for key in ("paths", "rejected_paths")], [3, 1])
    return daemon


def dial(daemon):
    connection = daemon.host.socket("127.0.0.1")
    connection.settimeout(30)
    connection.connect(("127.0.0.1", HTTP_PORT))
    return connection


def status_of(daemon, request):
    with dial(daemon) as connection:
        connection.sendall(request)
        return int(connection.makefile("rb").read().split()[1])


def test_it_is_off_by_default_and_then_on_loopback(start, a):
    daemon = start(a)
    assert ":9179" not in daemon.host.run("ss", "-ltn").stdout
    daemon.reload(a, http=True)
    assert re.findall(r"\S+:9179", daemon.host.run("ss", "-ltn").stdout) == ["127.0.0.1:9179"]
    daemon.write_config([a], http={"listen": "192.0.2.99"})
    assert "cannot listen" in daemon.refusal("reload") and daemon.get("/healthz") == (200, "ok\n")
    daemon.reload(a)
    assert ":9179" not in daemon.host.run("ss", "-ltn").stdout


@pytest.mark.parametrize("pieces", [[b": " + b"y" * 3000 + b"\r\nx"] * 3,
                                    [b": " + b"y" * 4000, b"y" * 62000 + b"\r\n\r\n"]], ids=["many", "long"])
def test_a_head_that_comes_in_pieces_is_limited_too(start, pieces):
    daemon = start(http=True)
    with dial(daemon) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nx")
        for piece in pieces:
            assert daemon.get("/healthz")[0] == 200  # so the piece before has been read
            connection.sendall(piece)
        assert b" 431 " in connection.recv(100)


def test_requests_are_limited(start):
    daemon = start(http={"max-connections": 2, "timeout": 2})
    for request, status in [
            (b"GET /healthz HTTP/1.0\r\n\r\n", 200), (b"POST /healthz HTTP/1.1\r\n\r\n", 405),
            (b"HEAD /metrics HTTP/1.1\r\n\r\n", 200),
            (b"\x16\3\1 x\r\n\r\n", 400),
            (b"GET /nothing HTTP/1.1\r\n\r\n", 404), (b"GET /rib?neighbor=%zz HTTP/1.1\r\n\r\n", 400),
            (b"GET /api/explain?prefix=::/0&command=reload HTTP/1.1\r\n\r\n", 400),
            (b"GET /" + b"x" * 9000 + b" HTTP/1.1\r\n\r\n", 431)]:
        assert status_of(daemon, request) == status
    idle = [dial(daemon) for _ in range(2)]
    assert status_of(daemon, b"") == 503
    assert all(b" 408 " in connection.recv(100) for connection in idle)


@pytest.mark.parametrize("visitors", [2, 50])
def test_visitors_cannot_lock_monitoring_out(start, visitors):
    daemon = start(http={"max-connections": 2, "timeout": "1h"})
    idle = [dial(daemon) for _ in range(visitors)]
    assert [daemon.get(path)[0] for path in ("/metrics", "/api/status", "/healthz", "/")] == [200, 503, 200, 503]
    assert all(b" 503 " in connection.recv(100) for connection in idle[2:])
    idle[0].close()
    wait_for(lambda: daemon.get("/api/status")[0] == 200)


@pytest.mark.optimized
def test_a_client_that_stops_reading_costs_little_and_is_dropped(start, a):
    daemon = start(a, http={"max-connections": 1, "timeout": 1})
    a.establish().send(bulk_table(a, 200_000))
    wait_until_equal(lambda: daemon.ask("status")["paths"], 200_000)
    before = daemon.resident_bytes()
    dial(daemon).sendall(b"GET /rib HTTP/1.1\r\n\r\n")
    wait_for(lambda: daemon.get("/api/status")[0] == 200, interval=0.2)
    assert daemon.ask("status")["peak_resident_bytes"] < before + (8 << 20)
    assert len(json.loads(daemon.get(f"/rib?neighbor={a.address}")[1])["rib"]) == 200_000


def test_metrics_pass_promtool_and_are_all_in_the_manual(served, a):
    text = served.get("/metrics")[1]
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, text=True)
    assert (checked.returncode, checked.stderr) == (0, "")
    values = dict(line.rsplit(" ", 1) for line in text.splitlines() if line[0] != "#")
    assert values[f'peregrine_neighbor_accepted_routes{{neighbor="{a.address}",family="ipv4-unicast"}}'] == "1"
    assert values[f'peregrine_neighbor_update_errors_total{{neighbor="{a.address}",cause="attribute_length"}}'] == "1"
    assert int(values['peregrine_memory_bytes{pool="paths"}']) > 0 and "up" not in values and "\x1b" not in text
    manual = (ROOT / "docs/reference/monitoring.md").read_text()
    assert [name for name in re.findall(r"# TYPE peregrine_(\w+)", text) if f"`{name}`" not in manual] == []


def test_the_requests_of_alice_lg(served, a, b, c):
    for path in ("/neighbors", "/summary"):
        first = json.loads(served.get(path)[1])["neighbors"][0]
        assert [first[key] for key in ("remote_addr", "remote_as", "description", "state", "bgpid", "stats")] == [
            a.address, str(a.asn), NASTY, "Established", a.identifier, {"prefixes": {"sent": 1, "received": 1}}]
        assert re.fullmatch(r"00:0\d:\d\d", first["last_updown"])
    route, = json.loads(served.get(f"/rib?neighbor={a.address}")[1])["rib"]
    assert route | {
        "prefix": P, "aspath": "64497 3356 64511", "true_nexthop": a.address, "origin": "IGP", "localpref": 100,
        "best": True, "communities": [bgp.NO_EXPORT], "large_communities": [], "extended_communities": ["rt 64496:1"],
        "ovs": "not-found"} == route
    routes = json.loads(served.get("/rib")[1])["rib"]
    assert sorted((each["neighbor"]["remote_addr"], each["large_communities"], "best" in each) for each in routes) == [
        (a.address, [], True), (b.address, [], False), (b.address, [], True), (c.address, ["64496:1101:0"], False)]
    assert json.loads(served.get("/rib?neighbor=192.0.2.99")[1]) == {"rib": []} and served.get("/rib?x=1")[0] == 400
