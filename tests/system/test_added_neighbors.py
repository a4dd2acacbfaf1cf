"""`add-neighbor` and `remove-neighbor`."""
import json
import signal

import pytest
from harness import rpki
from harness.names import P, Q
from harness.waiting import wait_for

MEMBERS = {"passive": True, "import": "accept", "export": "accept", "families": ["ipv4-unicast", "ipv6-unicast"]}
GROUPS = {"members": MEMBERS}
WITH_SITE = {"members": MEMBERS | {"import": [{"set": {"med": "$site"}, "action": "accept"}]}}


def add(daemon, peer, *options):
    return daemon.ask("add-neighbor", peer.address, "members", "--asn", peer.asn, *options)


def names(daemon):
    return [each["name"] for each in daemon.ask("neighbors")["neighbors"]]


def sessions(plan):
    return {each["name"]: each["session"] for each in plan["neighbors"]}


def test_an_added_neighbor_peers_until_it_is_removed(start, a, b):
    daemon = start(a, groups=GROUPS)
    a.establish().announce(P)
    assert add(daemon, b, "--name", "bee", "--description", "a member", "--keys", "{hold-time: 33s}") == {
        "result": f"added {b.address}", "warnings": []}
    b.establish().announce(Q)
    assert b.route(P) and a.route(Q)
    shown = daemon.neighbor("bee")
    assert (shown["group"], shown["description"], shown["hold_time"]) == ("members", "a member", 33)
    assert shown["overrides"] == {"added": "until-stop"} and daemon.neighbor(a.address)["overrides"] == {}
    assert daemon.ask("status")["added_by_command"] == 1 and "(added by command)" in daemon.run("neighbors").stdout

    daemon.ask("remove-neighbor", "bee")
    assert b.wait_for_notification()[:2] == (6, 3)
    a.wait_for_withdrawal(Q)
    assert names(daemon) == [a.address] and daemon.neighbor(a.address)["sessions_established"] == 1


def test_policies_that_name_its_group_match_it(start, a, b):
    only_members = [{"match": {"neighbor": "group:members"}, "action": "accept"}]
    daemon = start(a.config(export=only_members), groups=GROUPS)
    a.establish()
    add(daemon, b)
    b.establish().announce(Q)
    assert a.route(Q)


def test_it_is_checked_as_the_file_is_and_a_refusal_changes_nothing(start, a):
    groups = GROUPS | {"sited": WITH_SITE["members"], "ranged": MEMBERS | {"range": "10.0.0.0/8"}}
    daemon = start(a.config(name="ay"), groups=groups)
    before = daemon.ask("config")
    usual = ["192.0.2.9", "members", "--asn", "64500"]
    for arguments, why in [
            (["192.0.2.9", "membrs", "--asn", "1"], "did you mean 'members'"),
            (usual[:2], "'asn' is missing"), ([*usual[:3], "23456"], "AS_TRANS"),
            ([a.address, *usual[1:]], "already defined at"), ([*usual, "--name", "ay"], "already called ay"),
            (["224.0.0.1", *usual[1:]], "global unicast"), (["192.0.2.x", *usual[1:]], "not an IP address"),
            (["0.0.0.0", *usual[1:]], "global unicast"), (["fe80::9", *usual[1:]], "needs its 'interface'"),
            ([*usual, "--keys", "{hold-tme: 3s}"], "did you mean 'hold-time'"),
            ([*usual, "--keys", "{route-reflector-client: true}"], "only for internal"),
            ([*usual, "--keys", "{import: nothing}"], "no policy 'nothing'"),
            ([*usual, "--keys", "{asn: 2}"], "also among the keys"), ([*usual, "--keys", "[1]"], "a mapping"),
            ([*usual, "--keys", "{a: [}"], "invalid YAML"), ([*usual, "--keys", "{a: &x 1, b: *x}"], "no aliases"),
            ([*usual, "--keys", "{range: 10.0.0.0/8}"], "cannot be among the keys"),
            (["192.0.2.9", "sited", "--asn", "1"], "site"), (["eth9", "ranged", "--asn", "1"], "interface")]:
        assert why in daemon.refusal("add-neighbor", *arguments), arguments
    assert daemon.ask("config") == before and daemon.ask("status")["last_reload_successful"]


def test_only_the_new_neighbors_warnings_are_shown(start, a, b):
    daemon = start(a.config(export=None), groups={"members": {"import": "accept"}})
    [warning] = add(daemon, b)["warnings"]
    assert f"{b.address} has no 'export'" in warning


def test_no_file_is_read_again(lab, start, a, b, c):
    files = {"set.txt": P, "a.key": "secret", "vrps.json": rpki.export([(P, 24, b.asn)]), "more.yaml": "log: {}"}
    paths = {name: lab.write(name, text) for name, text in files.items()}
    groups = {"members": MEMBERS | {"import": [{"match": {"prefix-set": "s", "rpki": "valid"}, "action": "accept"}]}}
    daemon = start(a.config(password_file=paths["a.key"]), groups=groups, include=paths["more.yaml"],
                   prefix_sets={"s": {"file": paths["set.txt"]}}, rpki={"file": paths["vrps.json"]})
    add(daemon, c, "--keys", json.dumps({"password-file": lab.write("c.key", "secret")}))
    daemon.config_path.write_text("half: [edited")
    for name in [*files, "c.key"]:
        (lab.folder / name).unlink()
    add(daemon, b)
    b.establish().announce([P, Q])
    wait_for(lambda: daemon.prefixes("--rejected") == [Q])
    assert daemon.prefixes() == [P]
    assert "c.key" in daemon.refusal("add-neighbor", c.address, "members", "--asn", c.asn, "--replace", "--keys",
                                     json.dumps({"password-file": str(lab.folder / "c.key")}))


def test_replace_changes_its_keys_and_keeps_the_session(start, b):
    daemon = start(groups=WITH_SITE)
    add(daemon, b, "--keys", "{vars: {site: 1}}")
    b.establish().announce(P)
    wait_for(daemon.routes)
    assert "--replace" in daemon.refusal("add-neighbor", b.address, "members", "--asn", b.asn)
    add(daemon, b, "--keys", "{vars: {site: 2}}", "--replace")
    assert daemon.routes()[0]["med"] == 2


def test_remove_takes_a_selector_and_leaves_the_files_neighbors(start, a, b, c):
    daemon = start(a.config(group="members"), groups=GROUPS)
    add(daemon, b)
    add(daemon, c)
    daemon.ask("add-neighbor", "lan", "members", "--asn", "external")
    daemon.ask("add-neighbor", "fe80::9%lan", "members", "--asn", 1)
    assert "defined by the file" in daemon.refusal("remove-neighbor", a.address)
    assert "not a neighbor" in daemon.refusal("remove-neighbor", "192.0.2.99")
    assert daemon.ask("remove-neighbor", "group:members")["result"] == "removed 4 neighbors; 1 of the file's stay"
    daemon.restart(signal.SIGKILL)
    assert names(daemon) == [a.address]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGUSR2, signal.SIGTERM], ids=lambda each: each.name)
def test_it_outlasts_a_restart_and_a_crash_and_only_a_permanent_one_a_stop(start, b, c, how):
    daemon = start(groups=GROUPS)
    add(daemon, b, "--keys", "{max-prefix: 10, password: secret}")
    add(daemon, c, "--permanent")
    daemon.ask("neighbor", b.address, "drain")
    daemon.ask("add-neighbor", "lan", "members", "--asn", "external")
    before = daemon.ask("config")
    daemon.restart(how)
    if how == signal.SIGTERM:
        assert names(daemon) == [c.address] and daemon.neighbor(c.address)["overrides"] == {"added": "permanent"}
    else:
        assert daemon.ask("config") == before and daemon.neighbor(b.address)["tcp_md5"]
        assert daemon.neighbor(b.address)["overrides"] == {"added": "until-stop", "draining": "until-stop"}
    c.establish()


def test_it_outlasts_a_reload_and_follows_its_group_as_planned(start, a, b):
    daemon = start(a, groups=GROUPS)
    add(daemon, b)
    b.establish().announce(P)
    a.establish().route(P)
    assert daemon.ask("plan", daemon.config_path)["neighbors"] == []
    daemon.write_config([a], groups={"members": MEMBERS | {"import": "reject"}})
    planned = {each["name"]: each for each in daemon.ask("plan", daemon.config_path)["neighbors"]}
    assert (planned[b.address]["session"], planned[b.address]["rejected"]["examples"]) == ("stays", [P])
    daemon.ask("reload")
    a.wait_for_withdrawal(P)
    assert daemon.neighbor(b.address)["state"] == "established"


def test_the_file_takes_over_a_neighbor_that_it_comes_to_define(start, b):
    daemon = start(groups=GROUPS)
    add(daemon, b, "--permanent", "--name", "bee")
    b.establish()
    daemon.write_config([b.config(name="bee")])
    assert sessions(daemon.ask("plan", daemon.config_path)) == {}
    assert daemon.ask("reload")["warnings"] == []
    assert (daemon.neighbor("bee")["state"], daemon.neighbor("bee")["overrides"]) == ("established", {})
    daemon.reload(groups=GROUPS)
    assert names(daemon) == []
    daemon.stop()
    daemon.start()
    assert names(daemon) == []


def test_it_ends_with_its_group_and_the_plan_says_so(start, b):
    daemon = start(groups=GROUPS)
    add(daemon, b)
    b.establish().announce(P)
    wait_for(daemon.routes)
    daemon.write_config([], groups={"renamed": MEMBERS})
    plan = daemon.ask("plan", daemon.config_path)
    assert sessions(plan) == {b.address: "ends"} and "no longer has its group 'members'" in plan["warnings"][0]
    assert "would be withdrawn" in daemon.refusal("reload", "--max-withdrawn", "0")
    assert daemon.ask("reload")["warnings"] == plan["warnings"]
    assert b.wait_for_notification()[:2] == (6, 3)


def test_a_file_that_does_not_suit_it_stops_a_reload_but_not_a_start(start, a, b, c):
    daemon = start(groups=GROUPS)
    add(daemon, a, "--keys", "{vars: {site: 1}}")
    add(daemon, b)
    add(daemon, c, "--keys", "{vars: {site: 3}}")
    daemon.write_config([], groups=WITH_SITE)
    for command in (["plan", daemon.config_path], ["reload"]):
        refusal = daemon.refusal(*command)
        assert f"added neighbor {b.address}" in refusal and "valid by itself" in refusal
    daemon.restart(signal.SIGKILL)
    assert names(daemon) == [a.address, c.address] and f"{b.address}: warning: it is suspended" in daemon.log()
    add(daemon, b, "--replace", "--keys", "{vars: {site: 2}}")
    assert names(daemon) == [a.address, b.address, c.address] and daemon.ask("status")["suspended_neighbors"] == []


@pytest.mark.parametrize("missing", ["password file", "group"])
@pytest.mark.parametrize("cure", ["reload", "restart"])
def test_one_that_does_not_fit_at_a_start_is_kept_until_it_does(lab, start, a, b, c, missing, cure):
    key = lab.write("b.key", "secret")
    groups = GROUPS | {"signed": MEMBERS}
    daemon = start(groups=groups)
    for peer in (b, c):
        daemon.ask("add-neighbor", peer.address, "signed", "--asn", peer.asn, "--permanent",
                   "--keys", json.dumps({"password-file": key}))
    daemon.ask("neighbor", b.address, "disable", "--permanent")
    if missing == "group":
        daemon.write_config([], groups=GROUPS)
    else:
        (lab.folder / "b.key").unlink()
    daemon.restart(signal.SIGTERM)
    status = daemon.ask("status")
    assert (names(daemon), status["added_by_command"], status["suspended_neighbors"]) == ([], 0, [b.address, c.address])
    assert ["suspended" in each for each in daemon.ask("reload")["warnings"]] == [True, True]
    add(daemon, a, "--permanent")
    daemon.ask("remove-neighbor", c.address)
    daemon.restart(signal.SIGTERM)

    lab.write("b.key", "secret")
    daemon.write_config([], groups=groups)
    daemon.ask("reload") if cure == "reload" else daemon.restart(signal.SIGTERM)
    assert names(daemon) == [a.address, b.address] and daemon.ask("status")["suspended_neighbors"] == []
    assert daemon.neighbor(b.address)["overrides"] == {"added": "permanent", "disabled": "permanent"}


def test_a_rollback_brings_it_back_and_none_is_added_meanwhile(start, b, c):
    daemon = start(groups=GROUPS)
    add(daemon, b)
    daemon.write_config([])
    daemon.ask("reload", "--confirm-within", "1h")
    assert names(daemon) == [] and "confirm" in daemon.refusal("add-neighbor", c.address, "members", "--asn", c.asn)
    daemon.ask("rollback")
    add(daemon, c)
    daemon.write_config([], groups=GROUPS)
    daemon.restart(signal.SIGKILL)
    assert names(daemon) == [b.address, c.address]


def test_many_clients_add_at_once_between_reloads(start):
    daemon = start(groups=WITH_SITE)
    connections = [daemon.connect() for _ in range(40)]
    for number, connection in enumerate(connections):
        request = {"command": "add-neighbor", "address": f"10.0.0.{number + 1}", "group": "members", "asn": 64500,
                   "keys": {"vars": {"site": number}}} if number % 10 else {"command": "reload"}
        connection.sendall(json.dumps(request).encode() + b"\n")
    assert all("result" in json.loads(connection.makefile().readline()) for connection in connections)
    assert len(names(daemon)) == 36
