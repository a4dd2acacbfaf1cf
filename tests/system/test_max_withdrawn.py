"""`--max-withdrawn` of `plan` and `reload`, and `routes --reason`."""
import json
import os

import pytest
from harness.names import P, Q
from harness.peer import Peer, many_prefixes
from harness.waiting import wait_until_equal

TABLE = many_prefixes(200)


def without(*prefixes):
    return {"some": [{"match": {"prefix": list(prefixes)}, "action": "reject"}, {"action": "accept"}]}


def passes(daemon, limit):
    result = daemon.run("plan", daemon.config_path, "--max-withdrawn", limit)
    assert result.returncode == 0 or (result.returncode == 1 and "would be withdrawn" in result.stderr), result.stderr
    return result.returncode == 0


def feed(daemon, sender, *receivers):
    sender.establish().announce(TABLE)
    for peer in receivers:
        peer.establish().wait(lambda: len(peer.routes) >= len(TABLE))
    wait_until_equal(lambda: daemon.neighbor(sender.address)["accepted"], len(TABLE))


@pytest.mark.parametrize("receivers", [0, 1, 12])
def test_a_route_counts_once_however_many_neighbors_lose_it(lab, start, a, receivers):
    others = [Peer(lab, 20 + number) for number in range(receivers)]
    daemon = start(a, *others)
    feed(daemon, a, *others)
    assert passes(daemon, 0) and passes(daemon, "0%")
    daemon.write_config([a.config(import_="some"), *others], policies=without(*TABLE[:5]))
    assert [passes(daemon, limit) for limit in (4, 5, "2.49%", "2.5%")] == [False, True, False, True]


def test_a_refused_reload_changes_nothing_and_says_why(start, a, b):
    daemon = start(a, b)
    feed(daemon, a, b)
    daemon.write_config([a.config(import_="some"), b], policies=without(*TABLE[:20]), originate=[P])
    planned = daemon.run("plan", daemon.config_path, "--max-withdrawn", "5%")
    assert "newly rejected" in planned.stdout and "a reload would be refused" in planned.stderr
    why = "20 of the 200 routes accepted from neighbors would be withdrawn (10%); --max-withdrawn is 5%"
    answer = json.loads(daemon.run("--json", "reload", "--max-withdrawn", "5%", "--confirm-within", "1h").stdout)
    assert answer["errors"][0] == why and "nothing has changed" in answer["error"]
    assert "advertised to 192.0.2.3" in daemon.refusal("reload", "--max-withdrawn", 19)
    b.catch_up_with(a)
    assert set(b.routes) == set(TABLE) and daemon.ask("status")["rollback_in_seconds"] is None

    assert daemon.ask("reload", "--max-withdrawn", "10%", "--confirm-within", "1h")["rollback_in_seconds"] > 0
    b.wait(lambda: set(b.routes) == {*TABLE[20:], P})
    assert [term["hits"] for term in daemon.ask("policies", "some")["terms"]] == [20, 180]


def test_our_few_routes_to_one_neighbor_are_not_hidden_by_a_large_table(start, a, b):
    daemon = start(a, b, originate=[P, Q])
    feed(daemon, a, b)
    daemon.write_config([a.config(export="some"), b], policies=without(P), originate=[P, Q])
    assert [passes(daemon, limit) for limit in (0, 1, "49%", "50%")] == [False, True, False, True]


@pytest.mark.parametrize("change", [None, {"hold_time": 30}, {"enabled": False}, {"max_prefix": 1}], ids=str)
def test_the_routes_of_a_session_that_ends_or_resets_count_even_if_others_replace_them(start, a, b, change):
    silent = {"export": "reject"}
    daemon = start(a.config(**silent), b.config(**silent))
    feed(daemon, a)
    feed(daemon, b)
    daemon.write_config([a.config(**silent), *([b.config(**silent, **change)] if change else [])])
    assert [passes(daemon, limit) for limit in (199, 200, "49%", "50%")] == [False, True, False, True]


def test_a_neighbor_that_only_receives_counts_by_its_share(lab, start, a):
    others = [Peer(lab, 20 + number) for number in range(10)]
    daemon = start(a, *others)
    feed(daemon, a, *others)
    daemon.write_config([a, *others[1:]])
    assert [passes(daemon, limit) for limit in (199, 200, "9%", "10%")] == [False, True, False, True]


def test_the_file_is_read_once_so_what_was_planned_is_applied(start, a, b):
    daemon = start(a, b)
    feed(daemon, a, b)
    pipe = daemon.host.folder / "unwanted"
    os.mkfifo(pipe)
    policies = {"some": [{"match": {"prefix-set": "unwanted"}, "action": "reject"}, {"action": "accept"}]}
    daemon.write_config([a.config(import_="some"), b], policies=policies, prefix_sets={"unwanted": {"file": str(pipe)}})
    client = daemon.host.spawn(daemon.programs / "peregrine", "--socket", daemon.socket_path, "reload",
                               "--max-withdrawn", 1)
    with open(pipe, "w") as being_read:
        daemon.write_config([a.config(import_="reject"), b])
        being_read.write(TABLE[0])
    assert client.wait(60) == 0, client.log.read_text()
    assert daemon.prefixes() == TABLE[1:]


def test_a_reload_with_a_limit_waits_for_a_plan(start, a):
    daemon = start(a)
    pipe = daemon.host.folder / "slow.yaml"
    os.mkfifo(pipe)
    planning, reloading = daemon.connect(), daemon.connect()
    planning.sendall(json.dumps({"command": "plan", "file": str(pipe)}).encode() + b"\n")
    with open(pipe, "w") as being_read:
        reloading.sendall(b'{"command": "reload", "max_withdrawn": 0}\n')
        assert "another plan" in daemon.refusal("plan", daemon.config_path)
        being_read.write(daemon.config_path.read_text())
    assert "best_paths" in planning.makefile().readline() and "reloaded" in reloading.makefile().readline()


def test_a_bad_limit_is_refused(start):
    daemon = start()
    for limit in ("", "%", "101%", "100.5%", "0.125%", "1.5", "-1", "5 %%", "many"):
        assert "a number of routes" in daemon.refusal("reload", "--max-withdrawn", limit), limit


def test_rejected_routes_are_listed_by_their_reason(start, a):
    daemon = start(a.config(import_="some"), policies=without(P))
    a.establish().announce([P, TABLE[0]])
    a.announce(Q, [a.asn, 64496])
    a.announce(TABLE[1], [64511])
    wait_until_equal(lambda: len(daemon.routes("--all", "--rejected")), 4)
    for reason, prefixes in (("policy", [P]), ("as-loop", [Q]), ("first-as", TABLE[1:2]), ("other", []), ("", [])):
        assert daemon.prefixes("--rejected", "--reason", reason) == daemon.prefixes("--reason", reason) == prefixes
        assert daemon.ask("routes", "--all", "--count", "--reason", reason)["paths"] == len(prefixes)
    assert "our AS is in the path; reason as-loop" in daemon.run("routes", "--rejected").stdout
    assert "'reason'" in daemon.refusal("routes", "--advertised", a.address, "--reason", "policy")
