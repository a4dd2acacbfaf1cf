"""How long a table takes from a neighbor into the kernel, and to follow a gateway there, with Peregrine and BIRD.

Each run has two new network namespaces, which have no name and go with this process. It needs root.
"""
import argparse
import contextlib
import random
import shutil
import socket
import struct
import subprocess
import time
from pathlib import Path

from demo import wait_for

from .lan import DAEMON, Lan, ip
from .rig import Figures, Peregrine, greet
from .table import DAEMON_AS, FEED_AS, NEXT_HOPS, Prefix, Table, announcements, markers

# For the failover, the table's next hops are behind the first of these routers, and then move to the second.
ROUTERS = ("198.19.254.101", "2001:db8::101"), ("198.19.254.102", "2001:db8::102")
RTM_GETROUTE, RTA_DST = 26, 1


def start_peregrine(folder: Path, cleanup: contextlib.ExitStack, is_direct: bool) -> None:
    daemon = Peregrine(folder, cleanup, f"""
router: {{asn: {DAEMON_AS}, id: {DAEMON[0]}}}
kernel: {{install: true}}
neighbors:
  - {{address: {NEXT_HOPS[0]}, asn: {FEED_AS}, passive: true, families: [ipv4-unicast, ipv6-unicast], import: accept,
     export: reject, multihop: {1 if is_direct else 2}}}
""")
    cleanup.callback(daemon.process.kill)  # the routes go with the namespace


def start_bird(folder: Path, cleanup: contextlib.ExitStack, is_direct: bool) -> None:
    learn = "" if is_direct else "learn;"
    (folder / "bird.conf").write_text(f"""
        router id {DAEMON[0]};
        protocol device {{}}
        protocol kernel {{ {learn} ipv4 {{ import all; export where source = RTS_BGP; }}; }}
        protocol kernel {{ {learn} ipv6 {{ import all; export where source = RTS_BGP; }}; }}
        protocol bgp {{ local as {DAEMON_AS}; neighbor {NEXT_HOPS[0]} as {FEED_AS}; passive;
            {"" if is_direct else "multihop 2;"}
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


def count_routes(gateways: tuple[str, str]) -> int:
    return sum(subprocess.check_output(["ip", version, "route"]).count(f" via {gateway} ".encode())
               for version, gateway in zip(("-4", "-6"), gateways))


def route_next_hops(router: tuple[str, str]) -> None:
    ip(*(f"route replace {hop} via {gateway}" for hop, gateway in zip(NEXT_HOPS, router)))


def wait_for_gateways(prefixes: list[Prefix], router: tuple[str, str]) -> None:
    """Asks the kernel for the route of each in turn, until it has moved."""
    deadline = time.monotonic() + 600
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW) as link:
        for prefix in prefixes:
            family = socket.AF_INET6 if prefix.is_ipv6 else socket.AF_INET
            address = socket.inet_pton(family, str(prefix).split("/")[0])
            body = struct.pack("BB10xHH", family, 8 * len(address), 4 + len(address), RTA_DST) + address
            request = struct.pack("IHHII", 16 + len(body), RTM_GETROUTE, 1, 0, 0) + body
            gateway = socket.inet_pton(family, router[prefix.is_ipv6])
            while link.send(request) and gateway not in link.recv(4096):
                if time.monotonic() > deadline:
                    raise SystemExit(f"{prefix} has not followed its gateway")
                time.sleep(0.005)


def check_count(name: str, count: int, table: Table) -> None:
    if count != len(table.prefixes):
        raise SystemExit(f"{name} has {count} routes in the kernel instead of {len(table.prefixes)}")


def measure_load(name: str, feed: socket.socket, table: Table, figures: Figures) -> None:
    updates = table.updates()
    with figures.timing(f"{name} load"):
        send_until_routed(feed, updates, markers(2))
    check_count(name, count_routes(NEXT_HOPS) - len(markers(1) + markers(2)), table)


def measure_failover(name: str, feed: socket.socket, table: Table, figures: Figures) -> None:
    others = len(markers(1) + markers(2)) + len(NEXT_HOPS)
    send_until_routed(feed, table.updates(), markers(2))
    wait_for("the table", lambda: count_routes(ROUTERS[0]) - others == len(table.prefixes))
    sample = random.Random(1).sample(list(table.prefixes), min(len(table.prefixes), 2000))
    with figures.timing(f"{name} failover"):
        route_next_hops(ROUTERS[1])
        wait_for_gateways(sample, ROUTERS[1])
    wait_for("the last routes", lambda: count_routes(ROUTERS[1]) - others == len(table.prefixes))


def run(folder: Path, table: Table, options: argparse.Namespace) -> None:
    daemons = {"Peregrine": start_peregrine} | ({"BIRD": start_bird} if shutil.which("bird") else {})
    figures = Figures()
    for phase, measure in (("load", measure_load), ("failover", measure_failover)):
        for name, start in list(daemons.items()) * options.runs:
            with contextlib.ExitStack() as cleanup:
                lan = Lan(cleanup, [NEXT_HOPS, *ROUTERS])
                if phase == "failover":
                    ip(f"addr add {DAEMON[0]}/32 dev lo", "addr flush dev near scope global",
                       "addr add 198.19.254.97/28 dev near", "addr add 2001:db8::100/120 dev near nodad")
                    route_next_hops(ROUTERS[0])
                start(folder, cleanup, phase == "load")
                feed = lan.connect(NEXT_HOPS[0])
                send_until_routed(greet(feed, FEED_AS), b"", markers(1))
                measure(name, feed, table, figures)
                ip("link del near")  # or else the kernel would be busy with this during the next run
        for name in daemons:
            seconds = figures[f"{name} {phase}"]
            print(f"{phase:10}{name:12}{seconds:6.2f} s, {seconds / figures[f'Peregrine {phase}']:.1f} times as long")
