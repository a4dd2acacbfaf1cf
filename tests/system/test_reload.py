"""Changing the configuration of a running daemon."""
import json
import random
import signal

import pytest
from harness import bgp, mrt
from harness.lab import v4
from harness.names import P, Q, R
from harness.peer import bulk_table, many_prefixes
from harness.rpki import export
from harness.waiting import wait_for, wait_until_equal

ACCEPT, REJECT = {"action": "accept"}, {"action": "reject"}


def nothing_else_was_sent(peer, announced, withdrawn=()):
    return (peer.announced, peer.withdrawn, peer.refreshes, peer.closed) == (announced, list(withdrawn), [], False)


def test_an_unchanged_effective_configuration_sends_nothing(transit, a, b):
    a.announce(P)
    b.route(P)
    defaults = {"hold-time": "90s", "multihop": 1, "next-hop": "self", "port": 179, "enforce-first-as": "yes"}
    transit.ask("reload")
    transit.reload(b.config(**defaults), a.config(group="g"), groups={"g": defaults})
    transit.reload(a.config(import_="all"), b.config(export="all", description="B", passive=False, multihop=2),
                   policies={"all": [{"set": {"local-pref": 7}, **ACCEPT}]})
    b.catch_up_with(a)
    a.read(0)
    assert nothing_else_was_sent(b, [P]) and nothing_else_was_sent(a, [])


def test_a_policy_change_reaches_the_neighbor_and_equals_a_fresh_start(transit, a, b):
    a.announce([P, Q])
    b.wait(lambda: len(b.routes) == 2)
    only_p = {"match": {"prefix": P}}
    for terms, expected in [([only_p | REJECT, ACCEPT], [Q]), ([only_p | REJECT, only_p | ACCEPT], []),
                            ([only_p | ACCEPT], [P]), ([REJECT], []), ([only_p | ACCEPT], [P])]:
        transit.write_config([a, b.config(export="to-b")], policies={"to-b": terms})
        transit.process.send_signal(signal.SIGHUP)
        b.wait(lambda: list(b.routes) == expected)
    assert nothing_else_was_sent(b, [P, Q, P, P], [P, Q, P])


def test_routes_that_were_as_good_as_withdrawn_return_without_a_refresh(transit, a, b):
    a.announce(P, [65540])
    a.announce(Q, [a.asn, (1, 2)], bgp.attribute(0xc0, bgp.PREFIX_SID, b"x"))
    b.catch_up_with(a)
    assert transit.neighbor(a.address)["received"] == 0
    transit.reload(a.config(enforce_first_as=False, allow_as_set=True, drop_attributes=[]),
                   b.config(drop_attributes=[]))
    assert b.route(P) and bgp.PREFIX_SID in b.route(Q)
    a.read(0)
    assert nothing_else_was_sent(a, [])


@pytest.mark.optimized
def test_no_route_leaks_while_a_filter_moves_from_export_to_import(lab, start, a, b):
    daemon = start(a, b.config(export="reject"), originate=[P])
    b.establish()
    a.establish().send(bulk_table(a, 300_000))
    wait_for(lambda: daemon.neighbor(a.address)["received"] == 300_000)
    daemon.reload(a.config(import_=["reject-rpki-invalid", "accept"]), b, originate=[P],
                  rpki={"file": lab.write("vrps.json", export([("8.0.0.0/5", 5, 1)]))})
    b.catch_up_with(a)
    assert nothing_else_was_sent(b, [P])


@pytest.mark.parametrize("in_a_file", [False, True])
def test_a_prefix_set_that_is_edited_under_an_unchanged_policy_takes_effect(lab, transit, a, b, in_a_file):
    a.announce([P, Q])
    b.wait(lambda: len(b.routes) == 2)
    for entries in ([Q], [P], [P, Q], [], [P]):
        listed = {"file": lab.write("listed.txt", "\n".join(["# to B", *entries]))} if in_a_file else entries
        transit.reload(a, b.config(export="to-b"), prefix_sets={"listed": listed},
                       policies={"to-b": [{"match": {"prefix-set": "listed"}, **ACCEPT}]})
        b.wait(lambda: set(b.routes) == set(entries))


@pytest.mark.parametrize("change, subcode", [({"hold_time": 30}, 6), ({"role": "peer"}, 6), ({"asn": 64511}, 6),
                                             ({"families": "ipv4-unicast"}, 6), ({"enabled": False}, 2), (None, 3)])
def test_only_the_neighbor_that_needs_a_new_open_is_reset(transit, a, b, change, subcode):
    transit.reload(b, *([a.config(**change)] if change else []))
    assert a.wait_for_notification() == (6, subcode, b"")
    assert transit.neighbor(b.address)["state"] == "established"


def test_a_bad_file_changes_nothing_and_its_errors_reach_the_caller(lab, transit, a, b):
    a.announce(P)
    b.route(P)
    lab.host(1).listen(v4(1), 1790)  # so that the daemon cannot
    failing_test = [{"export": b.address, "route": P, "expect": "accept"}]
    for sections, message in [({"orginate": []}, "did you mean 'originate'"),
                              ({"policy_tests": failing_test}, "failed"),
                              ({"router": {"listen": [f"{v4(1)}:179", f"{v4(1)}:1790"]}}, "cannot listen")]:
        transit.write_config([b.config(export="reject")], **sections)
        assert message in transit.refusal("reload")
        assert message in json.loads(transit.run("--json", "reload").stdout)["errors"][0]
    b.catch_up_with(a)
    assert nothing_else_was_sent(b, [P])
    a.close()
    transit.wait_for_state(a.address, "active")
    a.establish()


def test_what_commands_did_survives(transit, a, b, c, tmp_path):
    (tmp_path / "dump").write_bytes(mrt.table_dump([(v4(9), 7)], [(R, 0, bgp.origin() + bgp.as_path([7]))]))
    for command in (("announce", P), ("neighbor", a.address, "disable"), ("mrt", "load", tmp_path / "dump")):
        transit.ask(*command)
    transit.reload(a.config(hold_time=30), b, c, originate=[Q])
    c.establish().wait(lambda: set(c.routes) == {P, Q, R})
    assert transit.neighbor(a.address)["why_down"] == "disabled"


def test_the_listeners_and_the_control_socket_can_move(transit, a, b):
    old, transit.socket_path = transit.socket_path, transit.socket_path.with_name("new.sock")
    transit.write_config([a, b], router={"listen": v4(1)}, control={"socket": str(transit.socket_path)})
    transit.process.send_signal(signal.SIGHUP)
    wait_for(lambda: not old.exists())
    transit.ask("neighbor", a.address, "reset")
    b.catch_up_with(a.establish())


def random_configuration(choose, peers, prefixes):
    def policy():
        matches = [{"prefix": choose.sample(prefixes, 3)}, {"med": choose.randrange(3)}, {"source": "ebgp"}]
        changes = [{"local-pref": choose.randrange(99, 102)}, {"med": "+1"}, {"communities": {"add": "1:1"}}]
        return [{"match": choose.choice(matches), **choose.choice([REJECT, {"set": choose.choice(changes)}])}
                for _ in range(choose.randrange(3))] + [ACCEPT]

    def maybe():
        return choose.random() < 0.3

    neighbors = [peer.config(import_=choose.choice("pqr"), export=choose.choice("pqr"), allow_own_as=maybe(),
                             default_originate=maybe(), next_hop=choose.choice(["self", "keep"]),
                             drop_attributes=choose.choice([[], [4]])) for peer in peers]
    return neighbors, {"policies": {name: policy() for name in "pqr"}, "originate": choose.sample(prefixes, 2),
                       "aggregates": [{"prefix": "10.0.0.0/14", "summary-only": maybe()}] if maybe() else []}


@pytest.mark.parametrize("seed", range(3))
def test_any_series_of_reloads_routes_and_commands_ends_where_a_cold_start_does(start, a, b, i1, seed):
    choose = random.Random(seed)
    peers, prefixes = [a, b, i1], [f"10.{number}.0.0/16" for number in range(8)]
    daemon = start(*peers)
    for peer in peers:
        peer.establish()
    updates, commands = [], []
    for _ in range(12):
        neighbors, sections = random_configuration(choose, peers, prefixes)
        daemon.write_config(neighbors, **sections)
        daemon.process.send_signal(signal.SIGHUP)
        for peer in choose.choices(peers, k=6):
            path = [peer.asn, choose.choice([65540, 65541, 64496])]
            updates.append((peer,
                            peer.announcement(choose.choice(prefixes), path[peer is i1:], bgp.med(choose.randrange(3)))
                            if choose.random() < 0.8 else bgp.update(withdrawn=bgp.nlri([choose.choice(prefixes)]))))
            peer.send(updates[-1][1])
        commands.append(choose.choice([("announce", choose.choice(prefixes), "--med", "2"),
                                       ("neighbor", choose.choice(peers).address, choose.choice(["drain", "enable"]))]))
        daemon.ask(*commands[-1])

    def held():
        for peer in peers:
            peer.read(0)
        return [dict(peer.routes) for peer in peers]

    def settle():
        wait_for(lambda: sum(each["updates_received"] for each in daemon.ask("neighbors")["neighbors"]) == len(updates))
        daemon.ask("reload")  # which waits for the changes before it
        for peer in peers:
            wait_for(lambda: not any("pending" in route for route in daemon.routes("--advertised", peer.address)))
        daemon.stop()
        for peer in peers:
            peer.wait_for_notification()

    daemon.ask("reload")  # a reload ends the announcements of the prefixes whose entries it changes
    remaining = [each["prefix"] for each in daemon.ask("announcements")["announcements"]]
    settle()
    after_history = held()
    daemon.start()
    for command in commands:
        if command[0] != "announce" or command[1] in remaining:
            daemon.ask(*command)
    for peer in peers:
        peer.establish()
    for peer, update in updates:
        peer.send(update)
    wait_until_equal(held, after_history)
    settle()
    assert held() == after_history


def test_writing_out_every_default_of_a_neighbor_and_leaving_it_out_again_sends_nothing(transit, a, b):
    on = ("enabled four-octet-as route-refresh enhanced-refresh extended-messages extended-next-hop graceful-shutdown "
          "enforce-first-as")
    off = ("ttl-security route-reflector-client route-server-client damping bfd require-role rpki-community "
           "allow-as-set default-originate as-override")
    none = "add-path role local-as max-prefix max-prefix-out"
    defaults = dict.fromkeys(on.split(), True) | dict.fromkeys(off.split(), False) | dict.fromkeys(none.split(), "none")
    defaults |= {"port": 179, "multihop": 1, "connect-retry-time": 5, "hold-time": 90, "send-hold-time": "8m",
                 "graceful-restart": "helper", "restart-time": 120, "stale-time": 180, "long-lived-stale-time": 0,
                 "allow-own-as": 0, "error-handling": "revised", "drop-attributes": [40], "next-hop": "self",
                 "allowed-next-hops": [], "advertisement-interval": 0}
    a.announce(P)
    b.route(P)
    for keys in (defaults, {}):
        transit.reload(a.config(**keys), b.config(**keys), router={"cluster-id": v4(1)} if keys else {})
        b.catch_up_with(a)
        a.read(0)
        assert nothing_else_was_sent(b, [P]) and nothing_else_was_sent(a, [])


def test_writing_out_the_defaults_of_an_internal_neighbor_and_of_the_router_sends_nothing(start, i1):
    bare = i1.config(families=None, import_=None, export=None)
    daemon = start(bare, originate=[P])
    i1.establish().route(P)
    daemon.reload(i1.config(families="ipv4-unicast", version=4, multihop=255, next_hop="keep", drop_attributes=[]),
                  originate=[P], router={"listen": ["0.0.0.0:179", "[::]:179"], "selection-deferral-time": 90},
                  log={"level": "info"}, kernel={"install": False, "table": "main", "metric": 20, "ecmp": 1})
    daemon.reload(bare, originate=[P, Q])
    i1.route(Q)
    assert nothing_else_was_sent(i1, [P, Q])


def start_on_a_long_file(start, a, **last_section):
    """Does not wait for the start."""
    daemon = start(a)
    daemon.stop()
    daemon.write_config([a.config(export="listed")], originate=[P, Q],
                        prefix_sets={"long": [*many_prefixes(24_000), P]},
                        policies={"listed": [{"match": {"prefix-set": "long"}, **ACCEPT}]}, **last_section)
    return daemon, daemon.host.spawn(daemon.programs / "peregrined", "--config", daemon.config_path)


def call(peer):
    try:
        return peer.dial()
    except ConnectionRefusedError:
        return None


@pytest.mark.optimized
def test_a_neighbor_that_calls_during_the_start_meets_the_policy_at_the_end_of_a_long_file(start, a):
    daemon, process = start_on_a_long_file(start, a)
    daemon.process = process
    wait_for(lambda: call(a)).handshake().wait(lambda: bgp.IPV4 in a.end_of_rib)
    assert list(a.routes) == [P]
    daemon.ask("reload")  # which waits for the changes before it
    a.read(0)
    assert nothing_else_was_sent(a, [P])


@pytest.mark.optimized
def test_no_call_is_taken_while_a_long_file_with_a_mistake_at_its_end_is_read(start, a):
    _, process = start_on_a_long_file(start, a, orginate=[])
    assert wait_for(lambda: call(a) or process.poll()) == 1
    assert "did you mean 'originate'" in process.log.read_text()
