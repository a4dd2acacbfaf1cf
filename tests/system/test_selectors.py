"""Every command that takes a neighbor takes an address, a name, `all`, `group:NAME` or an AS."""
import json

import pytest
from harness import bgp, mrt
from harness.lab import v4, v6
from harness.names import P, P6, Q, R
from harness.peer import Peer
from harness.peregrine import Script
from harness.waiting import wait_for, wait_until_equal

A4, A6, B, C = v4(2), v6(2), "west", v4(4)
SELECTIONS = [(v4(3), [B]), ("west", [B]), ("east", [A4, A6]), ("all", [A4, B, C, A6]),
              ("group:transits", [A4, B, A6]), ("AS64497", [A4, A6]), ("as64499", [C]), ("AS0.64498", [B])]


@pytest.fixture
def a6(lab):
    return Peer(lab, 2, over_ipv6=True)


@pytest.fixture
def router(start, a, a6, b, c):
    """East has two sessions, west is in its group, and C has any AS. Each has sent one route."""
    daemon = start(a.config(address=[A4, A6], name="east", group="transits"), b.config(name="west", group="transits"),
                   c.config(asn="external"), groups={"transits": {}}, originate=["10.0.0.0/8"])
    for peer, prefix in ((a, P), (a6, P6), (b, Q), (c, R)):
        peer.establish().announce(prefix)
    wait_until_equal(lambda: len(daemon.routes()), 5)
    return daemon


def those(daemon, field):
    return [each["name"] for each in daemon.ask("neighbors")["neighbors"] if each[field]]


def test_each_command_takes_each_kind_of_selector(router):
    sent_by = {A4: P, A6: P6, B: Q, C: R}
    for selector, names in SELECTIONS:
        assert [each["name"] for each in router.ask("neighbors", selector)["neighbors"]] == names
        for option in ("--received", "--neighbor"):
            assert set(router.prefixes(option, selector)) == {sent_by[name] for name in names}
        advertised = router.routes("10.0.0.0/8", "--advertised", selector)
        assert [route.get("to") for route in advertised] == (names if len(names) > 1 else [None])
        explained = router.ask("explain", "10.0.0.0/8", "--to", selector)
        assert [to["neighbor"] for to in (explained["to_each"] if len(names) > 1 else [explained["to"]])] == names
        events = router.ask("history", selector)["events"]
        assert {event["neighbor"] for event in events} == set(names)
        assert [event["time"] for event in events] == sorted(event["time"] for event in events)
        assert router.ask("neighbor", selector, "drain")["affected"] == those(router, "draining") == names
        router.ask("neighbor", selector, "undrain")
        assert those(router, "draining") == []


def test_the_text_of_a_selection_names_each_neighbor(router):
    assert router.run("neighbor", "east", "drain").stdout.startswith(f"neighbors {A4}, {A6}: draining")
    assert router.run("neighbors", "east").stdout.count("Draining") == 2
    assert router.run("neighbors", "group:transits").stdout.count("established (draining)") == 2
    assert router.run("neighbors", "AS64499").stdout.startswith("Neighbor ")
    assert router.run("explain", "10.0.0.0/8", "--to", "all").stdout.count("Sent to ") == 4
    assert "to west" in router.run("routes", "--advertised", "all").stdout
    each = sum(router.ask("routes", "--advertised", name, "--count")["paths"] for name in (A4, A6, B, C))
    assert router.ask("routes", "--advertised", "all", "--count")["paths"] == each > 4


def test_the_routes_of_one_prefix_to_many_receivers_come_in_steps(lab, start, a):
    receivers, paths = [Peer(lab, number) for number in range(10, 14)], 250
    daemon = start(a.config(add_path="receive"),
                   *(each.config(add_path={"send": True, "limit": "all"}) for each in receivers))
    a.offer_add_path(send=True).establish().announce([f"{P}#{number + 1}" for number in range(paths)])
    for each in receivers:
        each.offer_add_path(receive=True).establish().wait(lambda: len(each.routes) == paths)
    for fields in ({}, {"prefix": P}, {"prefix": P.split("/")[0]}):
        script = Script(daemon)
        lines = [script.ask("routes", advertised="all", **fields)]
        while lines[-1].get("more"):
            lines.append(next(script.answers))
        assert max(len(line["routes"]) for line in lines) <= 2 * paths
        assert [route["to"] for line in lines for route in line["routes"]] == [
            each.address for each in receivers for _ in range(paths)]
        assert script.ask("routes", advertised="all", count=True, **fields) == {"prefixes": 1, "paths": 4 * paths}


def test_watch_follows_a_selection(router, a, b, c):
    connection = router.connect()
    connection.sendall(b'{"command": "watch", "neighbor": "group:transits"}\n')
    lines = map(json.loads, connection.makefile())
    assert next(lines)["events"] == []
    c.withdraw(R)
    wait_for(lambda: not router.routes(R))
    a.withdraw(P)
    b.withdraw(Q)
    events = (event for line in lines for event in line["events"])
    assert {next(events)["prefix"], next(events)["prefix"]} == {P, Q}


def test_actions_reach_every_selected_session_and_no_other(router, a, a6, b, c):
    router.ask("neighbor", "group:transits", "refresh")
    for peer in (a, a6, b):
        peer.wait(lambda: peer.refreshes)
    router.ask("neighbor", "east", "disable", "--message", "work")
    assert a.wait_for_notification() == a6.wait_for_notification() == (6, 2, b"\4work")
    answer = router.ask("neighbor", "group:transits", "reset")
    assert (answer["affected"], answer["skipped"]) == ([B], [A4, A6]) and "is disabled" in answer["warnings"][0]
    assert b.wait_for_notification()[:2] == (6, 4)
    assert "is disabled" in router.refusal("neighbor", "east", "reset")
    c.read(0)
    assert not c.closed and not c.refreshes


def test_an_as_still_selects_a_neighbor_of_any_as_once_it_is_disabled(router, c):
    router.ask("neighbor", "AS64499", "disable")
    router.kill()
    router.start()
    assert router.ask("neighbor", "AS64499", "enable")["affected"] == [C]
    c.establish()


def test_a_selector_that_picks_nobody_is_refused_with_a_hint(start, a):
    daemon = start(a.config(group="transits"), groups={"transits": {}})
    for selector, hint in [("group:transit", "did you mean 'transits'?"), ("transits", "write group:transits"),
                           ("group:", "no neighbor is in the group"), ("AS64511", "no neighbor is in AS 64511"),
                           ("AS0", "not an AS number"), ("AS4294967296", "not an AS number"),
                           ("nobody", "is not a neighbor"), ("64497", "address")]:
        for words in (["neighbor", selector, "drain"], ["neighbors", selector], ["routes", "--received", selector],
                      ["routes", "--advertised", selector], ["routes", "--neighbor", selector], ["history", selector],
                      ["explain", P, "--to", selector], ["watch", "--neighbor", selector]):
            assert hint in daemon.refusal(*words), words
    daemon.reload()
    assert daemon.ask("neighbors", "all") == {"neighbors": []}
    assert "there are no neighbors" in daemon.refusal("neighbor", "all", "drain")


def test_an_as_selects_recorded_peers_too(start, tmp_path):
    daemon = start()
    (tmp_path / "dump").write_bytes(mrt.table_dump([(v4(9), 7), (v4(10), 8)], [
        (P, 0, bgp.origin() + bgp.as_path([7])), (Q, 1, bgp.origin() + bgp.as_path([8]))]))
    daemon.ask("mrt", "load", tmp_path / "dump")
    assert daemon.prefixes("--received", "AS7") == [P] and set(daemon.prefixes("--received", "all")) == {P, Q}


def test_draining_500_is_one_change_and_undrain_undoes_it(lab, start, i1):
    """All 500 offer P. Were they drained one by one, its best path would go through each of them."""
    members = [Peer(lab, 2, 65000 + n) for n in range(500)]
    for n, member in enumerate(members):
        member.address = member.identifier = f"10.1.{n >> 7}.{(n & 127) + 1}"
    lab.hub.ip(*(f"addr add {member.address}/16 dev lan" for member in members))
    lab.host(1).ip("addr add 10.1.255.1/16 dev lan")
    daemon = start(i1, *(member.config(group="members", export="reject") for member in members), groups={"members": {}})
    for member in members:
        member.establish().announce(P, hops=[member.address])
    wait_until_equal(lambda: daemon.ask("routes", "--count")["paths"], 500)
    i1.establish().route(P)

    assert daemon.run("neighbor", "group:members", "drain").stdout.startswith("500 neighbors: draining")
    i1.wait(lambda: i1.routes[P].communities == [bgp.GRACEFUL_SHUTDOWN])
    assert daemon.ask("status")["draining"] == len(daemon.ask("neighbors", "group:members")["neighbors"]) == 500
    daemon.ask("neighbor", "all", "undrain")
    i1.wait(lambda: not i1.routes[P].communities)
    assert i1.announced == [P] * 3 and daemon.ask("status")["draining"] == 0
    for member in members:
        member.close()
