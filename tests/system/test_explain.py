"""`explain`, the filters of `routes`, `history`, `watch` and `top`."""
import json
import os
import pty

import pytest
from harness import bgp, mrt
from harness.lab import v4
from harness.names import P, P6, Q, R
from harness.peer import Peer, bulk_table
from harness.waiting import wait_for, wait_until_equal

POLICIES = {"picky": [{"name": "no-666", "match": {"community": "1:666"}, "action": "reject"}, {"action": "accept"}]}


def explained(daemon, count, *arguments):
    return wait_for(lambda: len((answer := daemon.ask("explain", *arguments))["paths"]) == count and answer)


def clusters(count):
    return bgp.reflected("9.9.9.9", *["0.0.0.0"] * count)


@pytest.mark.parametrize("winner, loser, step, values", [
    ({}, {"extra": bgp.communities(bgp.LLGR_STALE)}, "freshness", ("long-lived stale", "fresh")),
    ({"extra": bgp.local_pref(200)}, {}, "local preference", (100, 200)),
    ({"path": [1]}, {"path": [1, 2, 3]}, "AS path length", (3, 1)),
    ({"extra": bgp.med(1)}, {"extra": bgp.med(7)}, "MED", (7, 1)),
    ({}, {"hops": ["10.9.0.1"]}, "cost to the next hop", (50, 0)),
    ({"extra": clusters(1)}, {}, "router ID", (v4(11), "9.9.9.9")),
    ({"extra": clusters(1)}, {"extra": clusters(2)}, "cluster list length", (2, 1))])
def test_a_loser_names_its_step_and_both_values(start, i1, i2, winner, loser, step, values):
    daemon = start(i1, i2)
    daemon.host.ip(f"route add 10.9.0.0/16 via {v4(11)} metric 50")
    i1.establish().announce(P, **loser)
    i2.establish().announce(P, **winner)
    wait_until_equal(lambda: [path.get("lost") for path in explained(daemon, 2, "203.0.113.9")["paths"]],
                     [None, {"step": step, "value": values[0], "against": i2.address, "against_value": values[1]}])


def test_the_router_id_that_is_shown_is_the_one_that_decided(start, tmp_path):
    """A recorded external path can have an ORIGINATOR_ID, which counts only for an internal one."""
    daemon = start()
    (tmp_path / "dump").write_bytes(mrt.table_dump(
        [("198.18.0.2", 65540), ("198.18.0.3", 65541)],
        [(P, 0, mrt.attributes(65540)), (P, 1, mrt.attributes(65541) + clusters(1))]))
    daemon.ask("mrt", "load", tmp_path / "dump")
    assert explained(daemon, 2, P)["paths"][1]["lost"] == {
        "step": "router ID", "value": "198.18.0.3", "against": "198.18.0.2", "against_value": "198.18.0.2"}


def test_by_med_the_rival_need_not_be_the_best(lab, start, a, b, i1):
    twin = Peer(lab, 5, a.asn)
    daemon = start(a, b, twin, i1, kernel={"install": True})
    for peer, med in ((a, 200), (b, 0), (twin, 100)):
        peer.establish().announce(P, extra=bgp.med(med))
    i1.establish().announce(P, path=[7])
    answer = explained(daemon, 4, P)
    assert [(path["neighbor"], *map(path.get("lost", {}).get, ("step", "against"))) for path in answer["paths"]] == [
        (b.address, None, None), (twin.address, "router ID", b.address), (a.address, "MED", twin.address),
        (i1.address, "eBGP over iBGP", b.address)]
    wait_for(lambda: daemon.ask("explain", P)["installed"])
    assert f"lost on MED: 200, against 100 from {twin.address}" in daemon.run("explain", P).stdout


def test_rejections_name_the_term_and_its_line(start, a, b):
    daemon = start(a.config(import_="picky"), b, policies=POLICIES, kernel={"install": True, "export": "picky"})
    a.establish().announce(P, extra=bgp.communities("1:666"))
    b.establish().announce(P, extra=bgp.communities("1:666"))
    answer = explained(daemon, 2, P)
    line = daemon.config_path.read_text().split('"no-666"')[0].count("\n")
    term = f"policy picky, term no-666 ({daemon.config_path}:{line})"
    assert (answer["paths"][1]["rejected"], answer["kernel"]) == (f"import {term}",
                                                                  f"not installed: kernel.export {term}")
    assert daemon.ask("explain", Q)["paths"] == [] and "not a prefix" in daemon.refusal("explain", "10.0.0/8")


def test_what_a_neighbor_was_sent_or_why_nothing(start, a, b, c, i1, i2):
    daemon = start(a, b.config(export="picky", families="ipv4-unicast"), c, i1, i2, policies=POLICIES)
    for peer in (a, b, i1, i2):
        peer.establish()
    a.announce(P)
    a.announce(Q, extra=bgp.communities("1:666"))
    a.announce(P6, extra=bgp.communities(bgp.NO_ADVERTISE))
    i1.announce(R)
    b.wait(lambda: len(b.routes) == 2)
    assert daemon.ask("explain", P, "--to", b.address)["to"]["sent"][0]["as_path"] == b.routes[P].path
    for prefix, peer, why in ((Q, b, "export policy picky, term no-666"), (P, a, "own route"),
                              (P, c, "session is down"),
                              (P6, b, "does not carry"), (P6, i1, "well-known"), (R, i2, "route-reflector-client"),
                              ("10.0.0.0/8", b, "no best path")):
        wait_for(lambda: why in daemon.ask("explain", prefix, "--to", peer.address)["to"]["why_nothing"])
        assert why in daemon.run("explain", prefix, "--to", peer.address).stdout


def test_filters(lab, start, a, b):
    vrps = lab.write("vrps.json", json.dumps({"roas": [{"prefix": P, "asn": 7}, {"prefix": Q, "asn": 1}]}))
    daemon = start(a, b, rpki={"file": vrps})
    a.establish().announce(P, path=[a.asn, 5, 7], extra=bgp.communities("1:2") + bgp.large_communities("1:2:3"))
    a.announce(["203.0.0.0/16", "203.0.113.128/25"])
    b.establish().announce(Q, path=[b.asn, 7])
    b.announce(P, path=[b.asn] * 5)
    wait_until_equal(lambda: daemon.ask("routes", "--count")["paths"], 5)
    for arguments, expected in [
            (["--neighbor", b.address], [Q]), (["--neighbor", b.address, "--all"], [Q, P]), (["--as-path", "_5_"], [P]),
            (["--origin-as", "AS7"], [Q, P]), (["--origin-as", 7, "--rpki", "invalid"], [Q]),
            (["--community", "1:*"], [P]),
            (["--community", "9:9,1:2:3"], [P]), ([P, "--or-longer"], [P, "203.0.113.128/25"]),
            (["203.0.113.1", "--or-shorter"], ["203.0.0.0/16", P]),
            (["--advertised", b.address, "--as-path", "^64496 64497 5"], [P])]:
        wait_until_equal(lambda: daemon.prefixes(*arguments), expected)
    assert daemon.ask("routes", "--count", "--rpki", "valid") == {"prefixes": 1, "paths": 1}
    assert "give a prefix" in daemon.refusal("routes", "--or-longer")
    assert "regular expression" in daemon.refusal("routes", "--as-path", "(")


def test_the_history_of_a_prefix_and_of_a_neighbor(start, a, b):
    daemon = start(a.config(import_="picky"), b, policies=POLICIES)
    b.establish().announce(P, path=[b.asn, 1])
    a.establish().route(P)
    a.send(a.announcement([P, Q]) + a.announcement(P, extra=bgp.communities("1:666")))
    a.withdraw(P)
    b.catch_up_with(a)
    b.send(bgp.message(bgp.NOTIFICATION, b"\6\2\5\x1b[31m"))
    a.wait_for_withdrawal(P)
    events = daemon.ask("history", P)["events"]
    assert [(each["event"], each["neighbor"], each.get("new_best")) for each in events] == [
        ("accepted", b.address, b.address), ("accepted", a.address, a.address), ("rejected", a.address, b.address),
        ("withdrawn", a.address, None), ("removed", b.address, "none")]
    assert (events[0]["as_path"], events[2]["reason"]) == ([b.asn, 1], "import policy picky, term no-666")
    assert [each["state"] for each in daemon.ask("history", b.address)["events"]] == ["active", "established", "active"]
    assert '(administrative shutdown): "\\x1b[31m"' in daemon.run("history", b.address).stdout


def test_the_ring_is_bounded_and_a_watcher_that_falls_behind_is_told(start, a):
    daemon = start(a, history={"megabytes": 1})
    watcher = daemon.connect()
    watcher.sendall(b'{"command": "watch"}\n')
    lines = watcher.makefile()
    assert json.loads(lines.readline()) == {"events": [], "more": True}
    a.establish().announce(P)
    a.send(bulk_table(a, 120_000) + a.announcement(Q))
    wait_for(lambda: daemon.ask("history", Q)["events"])
    assert daemon.ask("history", P)["events"] == []
    events = []
    while not events or events[-1].get("prefix") != Q:
        events += json.loads(lines.readline())["events"]
    missed = sum(each["count"] for each in events if each["event"] == "missed")
    assert missed > 0 and missed + sum(each["event"] != "missed" for each in events) == 120_003
    daemon.reload(a, history={"megabytes": 0})
    assert "history.megabytes is 0" in json.loads(lines.readline())["error"]


def test_watch_streams_what_its_filter_lets_through(start, a, b):
    daemon = start(a, b)
    client = daemon.host.spawn(daemon.programs / "peregrine", "--json", "-s", daemon.socket_path, "watch", "--neighbor",
                               a.address)
    a.establish()
    b.establish().announce(Q)

    def flap():
        a.announce(P6)
        a.withdraw(P6)
        return "withdrawn" in client.log.read_text()
    wait_for(flap, interval=0.1)
    a.close()
    wait_for(lambda: '"state":"active"' in client.log.read_text())
    assert {json.loads(line)["neighbor"] for line in client.log.read_text().splitlines()} == {a.address}


def test_a_watcher_that_has_gone_frees_its_place(start):
    daemon = start()
    for _ in range(2):
        watchers = [daemon.connect() for _ in range(100)]
        for watcher in watchers:
            watcher.sendall(b'{"command": "watch"}\n')
            assert b"events" in watcher.recv(100)
        for watcher in watchers:
            watcher.close()
        wait_for(lambda: daemon.open_descriptors() < 50)


def test_top(start, a, b):
    daemon = start(a.config(description="\x1b[2Jx"), b)
    a.establish()
    client = daemon.host.spawn(daemon.programs / "peregrine", "--json", "-s", daemon.socket_path, "top", "--interval",
                               0.1)

    def last_frame():
        a.announce(P)
        return [json.loads(line) for line in client.log.read_text().split("\n")[-2:-1]]
    frame = wait_for(lambda: [each for each in last_frame() if each["neighbors"][1]["updates_per_second"] > 0])[0]
    assert [each["name"] for each in frame["neighbors"]] == [b.address, a.address]
    assert daemon.run("top", "--interval", "nan").returncode == 2
    ours, theirs = pty.openpty()
    assert daemon.host.spawn(daemon.programs / "peregrine", "-s", daemon.socket_path, "top", "--frames", 1,
                             stdout=theirs).wait(30) == 0
    screen = os.read(ours, 65536).decode()
    assert screen.startswith("\x1b[H") and "1 of 2 sessions" in screen and "\\x1b[2Jx" in screen
