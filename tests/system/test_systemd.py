"""The life of the package under a live systemd.

PEREGRINE_EARLIER_PACKAGE names a package to install first, of a release that cannot upgrade in place.
"""
import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest
from harness.lab import v4
from harness.names import P
from harness.waiting import wait_for, wait_until_equal

pytestmark = pytest.mark.guest(systemd=True)

CONFIG = Path("/etc/peregrine/peregrine.yaml")
DPKG = ("dpkg", "--no-triggers", "--force-unsafe-io")  # or the emulated machine takes minutes
OWN, LATER = "203.0.113.128/25", "203.0.113.64/26"


def run(*command, status=0):
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


def unit_property(name):
    return run("systemctl", "show", "--value", "--property", name, "peregrine").strip()


def main_pid():
    return int(unit_property("MainPID"))


def status():
    return json.loads(run("peregrine", "--json", "status"))


def capabilities(pid):
    return {int(bits, 16) for bits in re.findall(r"Cap(?:Inh|Prm|Eff|Amb):\t(\w+)", process_status(pid))}


def process_status(pid):
    return Path(f"/proc/{pid}/status").read_text()


def assert_confined():
    now = status()
    assert now["seccomp"] and now["landlock"] == ("landlock" in Path("/sys/kernel/security/lsm").read_text())
    assert capabilities(now["pid"]) == {0} and 0 not in capabilities(main_pid())


def confine_service_to(host):
    drop_in = Path("/run/systemd/system/peregrine.service.d/lab.conf")
    drop_in.parent.mkdir(parents=True)
    drop_in.write_text(f"[Service]\nWatchdogSec=15\nLimitCORE=0\n"
                       f"NetworkNamespacePath=/proc/{host.spawn('sleep', 'infinity').pid}/ns/net\n")


def test_install_reload_upgrade_restart_and_removal(lab, a, package):
    host, routes = lab.host(1), {P: [v4(2)]}

    def peer_again_after(action):
        """Returns once the new daemon has the route, which the kernel must have kept meanwhile."""
        before = main_pid()
        action()
        assert main_pid() not in (0, before) and host.routes() == routes
        a.dial().handshake(until_end_of_rib=False)
        a.announce(P)
        a.send_end_of_rib()
        a.route(OWN)
        assert host.routes() == routes

    def assert_the_session_works():
        run("peregrine", "announce", LATER)
        a.route(LATER)
        run("peregrine", "withdraw", LATER)
        a.wait_for_withdrawal(LATER)
        assert host.routes() == routes

    def upgrade_in_place(*command):
        main, routing = main_pid(), status()["pid"]
        assert "1 session(s)" in run(*command)
        assert main_pid() == main and status()["pid"] not in (main, routing)
        assert_confined()
        assert_the_session_works()

    def freeze_until_replaced():
        main = main_pid()
        os.kill(status()["pid"], signal.SIGSTOP)
        wait_for(lambda: main_pid() not in (0, main) and unit_property("ActiveState") == "active")
        assert "Watchdog timeout" in run("journalctl", "--unit", "peregrine")

    confine_service_to(host)
    run(*DPKG, "--install", os.environ.get("PEREGRINE_EARLIER_PACKAGE", package))
    first = main_pid()
    assert first != 0 and "Uid:\t0" not in process_status(first)

    neighbor = a.offer_restart().config(graceful_restart=True, hold_time=0)
    good = f"{CONFIG.read_text()}kernel: {{install: true}}\noriginate: [{OWN}]\nneighbors: [{json.dumps(neighbor)}]\n"
    CONFIG.write_text(good)
    run("systemctl", "reload", "peregrine")
    wait_for(lambda: v4(2) in run("peregrine", "neighbors"))
    a.establish().announce(P)
    wait_until_equal(host.routes, routes)

    CONFIG.write_text(good + "orginate: []\n")
    run("systemctl", "reload", "peregrine", status=1)
    assert "NOT UPGRADED" in run(*DPKG, "--install", package)
    assert main_pid() == first and host.routes() == routes

    CONFIG.write_text(good)
    if "PEREGRINE_EARLIER_PACKAGE" in os.environ:
        peer_again_after(lambda: run(*DPKG, "--install", package))
    assert_confined()

    before = main_pid(), status()["pid"]
    run(*DPKG, "--unpack", package)
    run("install", "/bin/false", "/usr/sbin/peregrined")
    assert re.search("(?s)exited with status 1.*NOT UPGRADED", run(*DPKG, "--configure", "peregrine"))
    assert (main_pid(), status()["pid"]) == before
    assert_the_session_works()

    upgrade_in_place(*DPKG, "--install", package)
    for _ in range(2):
        fed = unit_property("WatchdogTimestampMonotonic")
        wait_for(lambda: unit_property("WatchdogTimestampMonotonic") != fed)
    CONFIG.write_text(good.replace(OWN, f"{OWN}, {LATER}"))
    run("systemctl", "reload", "peregrine")
    a.route(LATER)
    CONFIG.write_text(good)
    run("systemctl", "reload", "peregrine")
    a.wait_for_withdrawal(LATER)
    assert main_pid() == before[0]
    peer_again_after(lambda: run("systemctl", "restart", "peregrine"))

    upgrade_in_place("peregrine", "upgrade")
    peer_again_after(freeze_until_replaced)

    upgrade_in_place("peregrine", "upgrade")
    routing = status()["pid"]
    run(*DPKG, "--remove", "peregrine")
    a.wait_for_notification()
    assert main_pid() == 0 and not Path(f"/proc/{routing}").exists()
    assert host.routes() == {} and CONFIG.read_text() == good
    run(*DPKG, "--purge", "peregrine")
    assert not CONFIG.exists()
