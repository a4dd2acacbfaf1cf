"""How long a table takes from a neighbor into the kernel, with Peregrine and with BIRD.

Each run has two new network namespaces, which have no name and go with this process. It needs root.
"""
import argparse
import contextlib
import shutil
import socket
import subprocess
import time
from pathlib import Path

from demo import wait_for

from .lan import DAEMON, Lan, ip
from .rig import Figures, Peregrine, greet
from .table import DAEMON_AS, FEED_AS, NEXT_HOPS, Prefix, Table, announcements, markers

FEED = NEXT_HOPS[0]


def start_peregrine(folder: Path, cleanup: contextlib.ExitStack) -> None:
    daemon = Peregrine(folder, cleanup, f"""
router: {{asn: {DAEMON_AS}, id: {DAEMON[0]}}}
kernel: {{install: true}}
neighbors:
  - {{address: {FEED}, asn: {FEED_AS}, passive: true, families: [ipv4-unicast, ipv6-unicast], import: accept,
     export: reject}}
""")
    cleanup.callback(daemon.process.kill)  # the routes go with the namespace


def start_bird(folder: Path, cleanup: contextlib.ExitStack) -> None:
    (folder / "bird.conf").write_text(f"""
        router id {DAEMON[0]};
        protocol device {{}}
        protocol kernel {{ ipv4 {{ export all; }}; }}
        protocol kernel {{ ipv6 {{ export all; }}; }}
        protocol bgp {{ local as {DAEMON_AS}; neighbor {FEED} as {FEED_AS}; passive;
            ipv4 {{ import all; export none; }}; ipv6 {{ import all; export none; }}; }}""")
    bird = cleanup.enter_context(
        subprocess.Popen(["bird", "-f", "-c", folder / "bird.conf", "-s", folder / "bird.sock"]))
    cleanup.callback(bird.kill)
    command: list[str | Path] = ["birdc", "-s", folder / "bird.sock", "show protocols"]
    wait_for("BIRD", lambda: b"Passive" in subprocess.run(command, capture_output=True).stdout)


def send_until_routed(feed: socket.socket, updates: bytes, last: list[Prefix]) -> None:
    feed.sendall(updates)
    feed.sendall(announcements(last, FEED_AS))
    deadline = time.monotonic() + 600
    for marker in last:
        # Connecting a datagram socket sends nothing, and fails while there is no route.
        with socket.socket(socket.AF_INET6 if marker.is_ipv6 else socket.AF_INET, socket.SOCK_DGRAM) as probe:
            while probe.connect_ex((str(marker).split("/")[0], 9)) != 0:
                if time.monotonic() > deadline:
                    raise SystemExit(f"{marker} has not reached the kernel")
                time.sleep(0.005)


def count_routes() -> int:
    return sum(subprocess.check_output(["ip", version, "route"]).count(b" via ") for version in ("-4", "-6"))


def run(folder: Path, table: Table, options: argparse.Namespace) -> None:
    daemons = {"Peregrine": start_peregrine} | ({"BIRD": start_bird} if shutil.which("bird") else {})
    figures, updates = Figures(), table.updates()
    for name, start in list(daemons.items()) * options.runs:
        with contextlib.ExitStack() as cleanup:
            lan = Lan(cleanup, [NEXT_HOPS])
            start(folder, cleanup)
            feed = lan.connect(FEED)
            send_until_routed(greet(feed, FEED_AS), b"", markers(1))
            with figures.timing(name):
                send_until_routed(feed, updates, markers(2))
            if (count := count_routes() - len(markers(1) + markers(2))) != len(table.prefixes):
                raise SystemExit(f"{name} has installed {count} routes instead of {len(table.prefixes)}")
            ip("link del near")  # or else the kernel would be busy with this during the next run
    for name in daemons:
        print(f"{name:12}{figures[name]:6.2f} s, {figures[name] / figures['Peregrine']:.1f} times as long")
