"""The life of the package under a live systemd. PEREGRINE_EARLIER_PACKAGE names a package to install first."""
import json
import os
import subprocess
from pathlib import Path

import pytest
from harness.lab import v4
from harness.names import P
from harness.waiting import wait_for, wait_until_equal

pytestmark = pytest.mark.guest(systemd=True)

CONFIG = Path("/etc/peregrine/peregrine.yaml")
DPKG = ("dpkg", "--no-triggers", "--force-unsafe-io")  # or the emulated machine takes minutes
OWN = "203.0.113.128/25"


def run(*command, status=0):
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


def main_pid():
    return int(run("systemctl", "show", "--value", "--property", "MainPID", "peregrine"))


def confine_service_to(host):
    drop_in = Path("/run/systemd/system/peregrine.service.d/lab.conf")
    drop_in.parent.mkdir(parents=True)
    drop_in.write_text(f"[Service]\nNetworkNamespacePath=/proc/{host.spawn('sleep', 'infinity').pid}/ns/net\n")


def test_install_reload_upgrade_restart_and_removal(lab, a, package):
    host, routes = lab.host(1), {P: [v4(2)]}

    def peer_again_after(*command):
        """Returns once the new daemon has the route, which the kernel must have kept meanwhile."""
        before = main_pid()
        run(*command)
        assert main_pid() not in (0, before) and host.routes() == routes
        a.dial().handshake(until_end_of_rib=False)
        a.announce(P)
        a.send_end_of_rib()
        a.route(OWN)
        assert host.routes() == routes

    confine_service_to(host)
    run(*DPKG, "--install", os.environ.get("PEREGRINE_EARLIER_PACKAGE", package))
    first = main_pid()
    assert first != 0 and "Uid:\t0" not in Path(f"/proc/{first}/status").read_text()

    neighbor = a.offer_restart().config(graceful_restart=True, hold_time=0)
    good = f"{CONFIG.read_text()}kernel: {{install: true}}\noriginate: [{OWN}]\nneighbors: [{json.dumps(neighbor)}]\n"
    CONFIG.write_text(good)
    run("systemctl", "reload", "peregrine")
    wait_for(lambda: v4(2) in run("peregrine", "neighbors"))
    a.establish().announce(P)
    wait_until_equal(host.routes, routes)

    CONFIG.write_text(good + "orginate: []\n")
    run("systemctl", "reload", "peregrine", status=1)
    assert "NOT RESTARTED" in run(*DPKG, "--install", package)
    assert main_pid() == first and host.routes() == routes

    CONFIG.write_text(good)
    peer_again_after(*DPKG, "--install", package)
    peer_again_after("systemctl", "restart", "peregrine")

    run(*DPKG, "--remove", "peregrine")
    assert main_pid() == 0 and host.routes() == {} and CONFIG.read_text() == good
    run(*DPKG, "--purge", "peregrine")
    assert not CONFIG.exists()
