"""The second control socket, which only reads."""
import grp
import json
import os
import stat

import pytest
from harness.names import P
from harness.peregrine import Script
from harness.waiting import wait_for

READING = {"evpn status", "evpn vnis", "evpn vteps", "evpn macs", "evpn addresses",
           "status", "neighbors", "routes", "explain", "history", "watch", "config", "bmp", "policies", "rpki",
           "kernel", "next-hops", "mrt list", "bgmp status", "bgmp peers", "bgmp trees", "announcements",
           "trace", "callers", "flowspec status", "flowspec rules", "vrfs", "labels"}
LOCAL = {"check", "schema", "top", "import ixf", "irr refresh"}


@pytest.fixture
def path(lab):
    return lab.host(1).folder / "read-only.sock"


def control(path, **keys):
    return {"read-only-socket": {"path": str(path)} | keys}


def look(daemon, path, *arguments):
    daemon.socket_path, main = path, daemon.socket_path
    try:
        return daemon.run(*arguments)
    finally:
        daemon.socket_path = main


def permissions(path):
    return path.stat().st_gid, stat.S_IMODE(path.stat().st_mode)


def command_names(outline, words=()):
    for each in outline["commands"]:
        name = (*words, each["name"])
        yield from command_names(each, name) if each["commands"] else [" ".join(name)]


def test_only_the_commands_that_are_known_to_read_are_served(start, path):
    daemon = start(control=control(path))
    client = Script(daemon, path)
    names = set(command_names(json.loads(daemon.run("outline").stdout))) - LOCAL
    assert {"reload", "announce", "plan", "mrt dump", "mrt load", "add-neighbor"} < names
    # The unknown field keeps each command from running.
    assert {name for name in names if "read-only" not in client.ask(name, unknown=1)["error"]} == READING


def test_the_client_reads_through_it_and_changes_nothing(start, a, path):
    daemon = start(a, control={"read-only-socket": path.name})
    a.establish().announce(P)
    wait_for(lambda: P in look(daemon, path, "routes").stdout)
    dump = path.parent / "rib.mrt"
    for arguments in (["neighbor", a.address, "disable"], ["announce", P], ["mrt", "dump", dump], ["reload"],
                      ["plan", daemon.config_path]):
        refused = look(daemon, path, *arguments)
        assert refused.returncode == 1 and "this socket is read-only" in refused.stderr
    assert daemon.neighbor(a.address)["state"] == "established" and not dump.exists()
    assert [route["neighbor"] for route in daemon.routes("--all")] == [a.address]


def test_no_password_comes_through_it(lab, start, a, b, path):
    key = lab.write("b.key", "hunter-2\n")
    entries = [a.config(password="hunter-1"), b.config(password_file=key)]
    daemon = start(*entries, control=control(path))
    daemon.write_config([*entries, {"address": "192.0.2.9", "asn": 1, "pasword:hunter-3": None}], control=control(path))
    daemon.refusal("reload")
    assert "hunter-3" in daemon.ask("status")["last_reload_error"]
    shown = "".join(look(daemon, path, *command).stdout for command in (
        ["config"], ["status"], ["neighbors", a.address], ["--json", "neighbors"], ["history", a.address]))
    assert "(hidden)" in shown and "1 error(s)" in shown and "hunter" not in shown


def test_it_follows_a_reload(lab, start, path):
    daemon = start()
    daemon.reload(control=control(path))
    assert permissions(path) == (os.getegid(), 0o660)
    client = Script(daemon, path)
    daemon.reload(control=control(path), log={"level": "debug"})
    assert client.ask("status")["asn"] == 64496

    daemon.reload(control=control(path, group="adm", mode="0620"))
    assert permissions(path) == (grp.getgrnam("adm").gr_gid, 0o620) and list(client.answers) == []

    moved = path.with_name("moved.sock")
    daemon.reload(control=control(moved, group=4242, mode=666))
    assert not path.exists() and permissions(moved) == (4242, 0o666)
    client = Script(daemon, moved)
    assert "read-only" in client.ask("reload")["error"]

    daemon.reload()
    assert not moved.exists() and list(client.answers) == []


def test_a_refused_reload_leaves_it_as_it_was(lab, start, path):
    daemon = start(control=control(path))
    client = Script(daemon, path)
    lab.host(1).listen("127.0.0.1", 1179)
    other, taken = path.with_name("other.sock"), lab.write("taken", "precious")
    for sections, why in [
            ({"control": control(path, group="no-such-group")}, "no group 'no-such-group'"),
            ({"control": control(taken)}, "is not a socket"),
            ({"control": control(daemon.socket_path)}, "a path of its own"),
            ({"control": control(path, mode="0980")}, "octal"),
            ({"control": control(path, group="adm", mode="0666"), "router": {"listen": "127.0.0.1:1179"}}, "1179"),
            ({"control": control(other), "router": {"listen": "127.0.0.1:1179"}}, "1179")]:
        daemon.write_config([], **sections)
        assert why in daemon.refusal("reload")
        assert permissions(path) == (os.getegid(), 0o660) and not other.exists() and "pid" in client.ask("status")


def test_its_traces_leave_room_for_the_operators(start, a, path):
    daemon = start(a, control=control(path))
    refused = ["error" in Script(daemon, each).ask("trace", neighbor="all") for each in [path] * 7 + [None] * 3]
    assert refused == [False] * 6 + [True, False, False, True]


def test_its_clients_leave_room_on_the_main_socket(start, path):
    daemon = start(control=control(path))
    for _ in range(128):
        assert "pid" in Script(daemon, path).ask("status")
    assert "already has 128" in next(Script(daemon, path).answers)["error"]
    for _ in range(128):
        assert "pid" in Script(daemon).ask("status")


def test_it_goes_with_a_stop_and_is_back_after_a_crash(start, path):
    daemon = start(control=control(path))
    daemon.kill()
    daemon.start()
    assert look(daemon, path, "status").returncode == 0
    daemon.stop()
    assert not path.exists()


def test_a_health_check_does_not_wait_for_it(start, path):
    answer = look(start(control=control(path)), path, "announce", P, "--while", "true")
    assert answer.returncode == 1 and "read-only" in answer.stderr
