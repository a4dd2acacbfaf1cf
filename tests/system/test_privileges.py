"""The parent and the confined routing process, as an operator meets them. tests/privsep has what each refuses."""
import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from harness.lab import v4
from harness.names import P, Q
from harness.peregrine import Peregrine, children_of
from harness.waiting import wait_for, wait_until_equal

NOBODY = 65534


def status_of(task):
    return dict(line.split(":\t", 1) for line in (task / "status").read_text().splitlines() if ":\t" in line)


def network_sockets_of(daemon, pid):
    """By their inodes."""
    tables = "".join(Path(f"/proc/{daemon.pid}/net/{name}").read_text() for name in ("tcp", "tcp6", "udp", "udp6"))
    held = (os.readlink(each) for each in Path(f"/proc/{pid}/fd").iterdir())
    return {each[8:-1] for each in held if each.startswith("socket:")} & set(tables.split())


@pytest.mark.parametrize("is_upgraded", [False, True], ids=["started", "upgraded"])
def test_the_process_with_the_sessions_is_confined_and_still_installs_routes(start, a, is_upgraded):
    daemon = start(a, kernel={"install": True}, http={"listen": "127.0.0.1:80"})
    a.establish().announce(P)
    if is_upgraded:
        daemon.ask("upgrade")
    a.announce(Q)
    wait_until_equal(daemon.host.routes, {P: [v4(2)], Q: [v4(2)]})

    status = daemon.ask("status")
    assert children_of(daemon.process.pid) == [status["pid"]] and status["seccomp"]
    for task in Path(f"/proc/{daemon.pid}/task").iterdir():
        found = status_of(task)
        assert {int(found[each], 16) for each in ("CapInh", "CapPrm", "CapEff", "CapAmb")} == {0}
        assert (found["NoNewPrivs"], found["Seccomp"]) == ("1", "2")
    assert network_sockets_of(daemon, daemon.pid) and not network_sockets_of(daemon, daemon.process.pid)
    assert "refused a request" not in daemon.log()


@pytest.mark.parametrize("number, status", [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGTERM, 0)])
def test_the_parent_ends_as_the_routing_process_does(lab, programs, a, number, status):
    daemon = Peregrine(lab, programs, [a])
    a.establish()
    daemon.signal_routing_process(number)
    assert daemon.process.wait(60) == status
    daemon.start()
    a.establish()
    daemon.stop()


def test_a_daemon_can_start_the_moment_that_the_parent_of_the_last_was_killed(start, a):
    daemon = start(a)
    for _ in range(3):
        daemon.process.kill()
        daemon.process.wait()
        daemon.start()
    a.establish()


def test_either_process_reloads_on_sighup(start, a, b, c):
    daemon = start(a)
    for count, pid in (2, daemon.process.pid), (3, daemon.pid):
        daemon.write_config([a, b, c][:count])
        os.kill(pid, signal.SIGHUP)
        wait_until_equal(lambda: daemon.ask("status")["neighbors"], count)


def test_root_still_uses_the_files_of_another_user_and_a_reload_finds_new_ones(start, a):
    daemon = start(a)
    home = daemon.host.folder / "home"
    (home / "more").mkdir(parents=True)
    (home / "more/first.yaml").write_text(json.dumps({"originate": [P]}))
    (home / "more/second.yaml").write_text(json.dumps({"originate": [Q]}))
    subprocess.run(["chown", "-R", str(NOBODY), home], check=True)
    subprocess.run(["chmod", "-R", "go=", home], check=True)

    daemon.reload(a, include="home/more/*.yaml", control={"state-file": "home/kept/state"})
    assert daemon.prefixes() == sorted([P, Q])
    assert daemon.ask("neighbor", a.address, "drain").get("warnings", []) == []
    assert "drain" in (home / "kept/state").read_text()
    assert daemon.ask("mrt", "dump", home / "table")["prefixes"] == 2
    daemon.ask("mrt", "load", home / "table")


def test_a_reload_is_allowed_a_new_metric_and_a_new_low_port(start, a):
    daemon = start(a)
    a.establish().announce(P)
    daemon.reload(a, kernel={"install": True, "metric": 77}, http={"listen": "127.0.0.1:81"})
    wait_for(lambda: "metric 77" in daemon.host.run("ip", "route").stdout)
    assert "127.0.0.1:81" in daemon.host.run("ss", "-ltn").stdout
    assert "refused a request" not in daemon.log()


def test_a_dump_replaces_neither_a_program_nor_the_configuration_and_the_log_says_why(start, a):
    daemon = start(a, originate=[P])
    program = daemon.host.folder / "program"
    program.write_text("#!/bin/sh\n")
    program.chmod(0o755)
    before = daemon.config_path.read_text()
    for path in program, daemon.config_path:
        assert "operation not permitted" in daemon.refusal("mrt", "dump", path)
    assert (program.read_text(), daemon.config_path.read_text()) == ("#!/bin/sh\n", before)
    wait_for(lambda: "is a program or another user's file, and its name does not end in .mrt" in daemon.log())


@pytest.mark.optimized  # the leak sanitizer cannot look at a process in another PID namespace
def test_it_runs_and_upgrades_as_the_first_process_of_a_container_without_root(lab, programs, a):
    daemon = Peregrine(lab, programs, [a])
    daemon.stop()
    container = daemon.host.spawn("unshare", "--map-root-user", "--net", "--pid", "--fork", "--mount-proc",
                                  programs / "peregrined", "--config", daemon.config_path)
    wait_for(lambda: "started" in container.log.read_text())
    assert daemon.ask("upgrade")["pid"] == daemon.ask("status")["pid"] > 2
    os.kill(children_of(container.pid)[0], signal.SIGTERM)
    assert container.wait(60) == 0
