"""`disable`, `enable` and `drain`: how long they last, and where they show."""
import signal

import pytest
from harness import bgp
from harness.names import P
from harness.waiting import wait_until_equal

RANGE = {"range": "192.0.2.0/24", "asn": "external", "import": "accept", "export": "accept"}


def overrides(daemon):
    return {each["name"]: each["overrides"] for each in daemon.ask("neighbors")["neighbors"] if each["overrides"]}


@pytest.mark.parametrize("how, flags, lasts", [
    (signal.SIGUSR2, [], "until-stop"), (signal.SIGKILL, [], "until-stop"), (signal.SIGTERM, [], None),
    (signal.SIGINT, [], None), (signal.SIGTERM, ["--permanent"], "permanent"),
    (signal.SIGKILL, ["--permanent"], "permanent")])
def test_they_outlast_a_restart_and_a_crash_and_only_if_permanent_a_stop(start, a, b, c, how, flags, lasts):
    daemon = start(a, b, c.config(enabled=False), originate=[P])
    daemon.ask("neighbor", a.address, "disable", "--message", "fiber work", *flags)
    daemon.ask("neighbor", b.address, "drain", *flags)
    daemon.ask("neighbor", c.address, "enable", *flags)
    for _ in range(2):
        daemon.restart(how)
    if lasts:
        assert overrides(daemon) == {a.address: {"disabled": lasts}, b.address: {"draining": lasts},
                                     c.address: {"enabled": lasts}}
        assert daemon.neighbor(a.address)["disable_message"] == "fiber work"
    assert (a if lasts else c).dial().is_turned_away()
    (c if lasts else a).establish()
    assert b.establish().route(P).communities == ([bgp.GRACEFUL_SHUTDOWN] if lasts else [])


def test_a_permanent_one_stays_so_until_it_is_undone(start, a, b):
    daemon = start(a, b)
    for action in ("drain", "disable"):
        daemon.ask("neighbor", a.address, action, "--permanent")
        daemon.ask("neighbor", "all", action)
    daemon.restart(signal.SIGTERM)
    assert overrides(daemon) == {a.address: {"disabled": "permanent", "draining": "permanent"}}
    assert "still disabled" in daemon.ask("neighbor", a.address, "undrain")["result"]
    daemon.restart(signal.SIGKILL)
    assert overrides(daemon) == {a.address: {"disabled": "permanent"}}
    daemon.ask("neighbor", a.address, "enable")
    daemon.ask("neighbor", a.address, "disable")
    daemon.restart(signal.SIGTERM)
    assert overrides(daemon) == {}
    assert "cannot be permanent" in daemon.refusal("neighbor", a.address, "reset", "--permanent")


@pytest.mark.parametrize("actions", [["drain", "enable"], ["disable", "enable"], ["enable"], ["drain"]])
def test_the_file_can_disable_a_neighbor_whatever_commands_came_before(transit, a, b, actions):
    for action in actions:
        transit.ask("neighbor", a.address, action)
    if "disable" in actions:
        a.establish()
    transit.write_config([a.config(enabled=False), b])
    assert transit.ask("plan", transit.config_path)["neighbors"][0]["session"] == "ends"
    transit.ask("reload")
    assert a.wait_for_notification()[:2] == (6, 2) and not transit.neighbor(a.address)["enabled"]


@pytest.mark.parametrize("while_down", [False, True])
@pytest.mark.parametrize("action, enabled", [("disable", True), ("enable", False)])
def test_one_ends_when_the_file_changes_the_same_thing(start, a, action, enabled, while_down):
    def change(**keys):
        if while_down:
            daemon.kill(signal.SIGUSR2)
            daemon.write_config([a.config(**keys)])
            daemon.start()
        else:
            daemon.reload(a.config(**keys))
        return daemon.neighbor(a.address)["enabled"], len(overrides(daemon))

    daemon = start(a.config(enabled=enabled))
    daemon.ask("neighbor", a.address, action, "--permanent")
    assert change(enabled=enabled, name="renamed", hold_time=30) == (not enabled, 1)
    assert change(enabled=not enabled) == (not enabled, 0)
    assert change(enabled=enabled) == (enabled, 0)


def test_those_of_a_removed_neighbor_wait_for_its_return_but_only_until_the_next_start(start, a, b):
    daemon = start(a, b)
    daemon.ask("neighbor", a.address, "disable", "--permanent")
    daemon.reload(b)
    assert daemon.ask("status")["disabled_by_command"] == 0
    daemon.reload(a, b)
    assert a.dial().is_turned_away()
    daemon.reload(b)
    daemon.restart(signal.SIGUSR2)
    assert "is no longer a neighbor" in daemon.log()
    daemon.reload(a, b)
    a.establish()


@pytest.mark.parametrize("action, undo, shown", [("disable", "enable", "disabled"), ("drain", "undrain", "draining")])
def test_a_member_of_a_range_is_remembered_as_long_as_it_has_one(start, a, action, undo, shown):
    daemon = start(RANGE)
    a.establish()
    daemon.ask("neighbor", a.address, action)
    a.close()
    daemon.restart(signal.SIGKILL)
    assert overrides(daemon) == {a.address: {shown: "until-stop"}}
    daemon.ask("neighbor", a.address, undo)
    wait_until_equal(lambda: daemon.ask("neighbors")["neighbors"], [])
    a.establish()


def test_those_of_link_local_and_unnumbered_neighbors_outlast_a_crash(start):
    daemon = start({"interface": "lan", "asn": "external"}, {"address": "fe80::9%lo", "asn": 64499})
    daemon.ask("neighbor", "all", "disable")
    daemon.restart(signal.SIGKILL)
    assert set(overrides(daemon)) == {"lan", "fe80::9%lo"}


def test_those_of_an_added_neighbor_outlast_a_crash_with_it(start, a):
    daemon = start(groups={"members": {"passive": True, "import": "accept", "export": "reject"}})
    daemon.ask("add-neighbor", a.address, "members", "--asn", a.asn)
    daemon.ask("neighbor", "group:members", "disable")
    daemon.restart(signal.SIGKILL)
    assert overrides(daemon) == {a.address: {"added": "until-stop", "disabled": "until-stop"}}
    assert daemon.ask("status")["added_by_command"] == 1 and a.dial().is_turned_away()


def test_neighbors_and_status_show_where_the_daemon_differs_from_its_file(start, a, b, c, i1):
    daemon = start(a, b, c.config(enabled=False), i1.config(enabled=False))
    a.establish()
    daemon.ask("neighbor", a.address, "drain")
    daemon.ask("neighbor", b.address, "disable")
    assert "although the file" in daemon.ask("neighbor", c.address, "enable")["result"]
    daemon.ask("neighbor", i1.address, "disable")
    rows = daemon.run("neighbors").stdout.splitlines()[1:]
    assert "established (draining)" in rows[0] and "idle (disabled by command)" in rows[1]
    assert "active (enabled by command)" in rows[2] and "(" not in rows[3]
    status = daemon.ask("status")
    assert [status[field] for field in ("draining", "disabled_by_command", "enabled_by_command")] == [1, 1, 1]
