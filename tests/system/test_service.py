"""The daemon as a service: what it tells systemd, and its log."""
import fcntl
import json
import os
import signal
import socket

import pytest
from harness.names import P
from harness.waiting import wait_for


@pytest.fixture
def launch(start, programs):
    """Starts a daemon by hand, with its own environment or standard error."""
    def launch_daemon(*neighbors, environment=None, stderr=None, **sections):
        daemon = start(*neighbors, **sections)
        daemon.stop()
        options = {} if stderr is None else {"stderr": stderr}
        daemon.process = daemon.host.spawn(programs / "peregrined", "--config", daemon.config_path,
                                           env=os.environ | (environment or {}), **options)
        wait_for(lambda: daemon.run("status").returncode == 0)
        return daemon
    return launch_daemon


def test_systemd_is_told_of_readiness_reloads_liveness_and_the_end(lab, launch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(lab.folder / "notify"))
        systemd.settimeout(30)
        messages = iter(lambda: systemd.recv(1000).decode().split()[0], None)
        states = (message for message in messages if message != "WATCHDOG=1")
        daemon = launch(environment={"NOTIFY_SOCKET": str(lab.folder / "notify"), "WATCHDOG_USEC": "900000"})
        assert next(states) == "READY=1"
        assert [next(messages), next(messages)] == ["WATCHDOG=1"] * 2
        daemon.reload()
        assert [next(states), next(states)] == ["RELOADING=1", "READY=1"]
        daemon.stop()
        assert next(states) == "STOPPING=1"


def test_the_journal_gets_levels_and_no_times(lab, launch, a):
    with open(lab.folder / "journal", "w") as journal:
        status = os.fstat(journal.fileno())
        daemon = launch(a, stderr=journal, environment={"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"})
    a.establish().close()
    wait_for(lambda: daemon.neighbor(a.address)["last_error"])
    daemon.stop()
    lines = (lab.folder / "journal").read_text().splitlines()
    assert lines[1].startswith("<6>neighbor 192.0.2.2: established")
    assert lines[2].startswith("<4>neighbor 192.0.2.2: down: ")


def test_json_lines_at_the_level_that_a_reload_sets(start, a):
    daemon = start(a, log={"format": "json"})
    daemon.reload(a, log={"format": "json", "level": "debug"})
    a.establish()
    daemon.reload(a, log={"format": "json", "level": "warning"})
    daemon.stop()
    lines = [json.loads(line) for line in daemon.log().splitlines()]
    assert [(line["level"], line["message"].split()[2]) for line in lines if line.get("neighbor") == a.address] == [
        ("debug", "opensent,"), ("debug", "openconfirm,"), ("info", "established"), ("warning", "down:")]
    assert not any("stopping" in line["message"] for line in lines)


def test_a_log_that_nobody_reads_stops_neither_routing_nor_the_exit(launch, a, b):
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    # Two warnings each.
    silent = [{"address": f"10.9.{n >> 8}.{n & 255}", "asn": 1, "passive": True} for n in range(1, 200)]
    daemon = launch(a, b, *silent, stderr=writer)
    a.establish().announce(P)
    b.establish().route(P)
    daemon.stop()
    written = os.read(reader, 1 << 20)
    assert b"warning" in written and b"stopping" not in written
    os.close(reader)
    os.close(writer)


def test_port_179_is_left_to_another_daemon_until_there_is_a_neighbor(lab, start, a):
    other = lab.host(1).listen("0.0.0.0", 179)
    daemon = start()
    daemon.write_config([a])
    assert "179" in daemon.refusal("reload")
    other.close()
    daemon.ask("reload")
    a.establish()
    daemon.reload()
    assert daemon.host.run("ss", "-Hlt").stdout == ""
    daemon.reload(router={"listen": "0.0.0.0"})
    assert daemon.host.run("ss", "-Hlt").stdout != ""


@pytest.mark.parametrize("is_graceful", [False, True])
def test_a_restart_keeps_the_kernels_routes_only_if_it_is_graceful(start, a, is_graceful):
    daemon = start(a.config(**{"graceful_restart": True} if is_graceful else {}), kernel={"install": True})
    a.establish().announce(P)
    wait_for(daemon.host.routes)
    daemon.kill(signal.SIGUSR2)
    daemon.start()
    if not is_graceful:
        daemon.settle_kernel()
    assert (P in daemon.host.routes()) == is_graceful
