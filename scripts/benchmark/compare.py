"""Peregrine beside whichever of BIRD, FRR, OpenBGPD and GoBGP are installed, carrying IPv4 and IPv6 together.

Each neighbor has a session in each family. A clock stops when every listener holds the right AS path and communities
for every prefix, and nothing else. It needs root.
"""
import argparse
import contextlib
import random
import select
import socket
import threading
import time
from pathlib import Path

from . import chart
from .configs import HOLD_TIME, Neighbor
from .daemons import OTHERS, Kind, Running, chosen_kinds
from .lan import Lan
from .listener import Listener, Route
from .rig import Figures, greet
from .runs import measure_in_turn, print_comparison
from .table import DAEMON_AS, FEED_AS, KEEPALIVE, Table, message, update

QUIET_SECONDS, PATIENCE_SECONDS = 1, 600


def addresses_of(number: int) -> tuple[str, str]:
    return f"198.19.254.{2 + number}", f"2001:db8::{2 + number}"


class Job:
    """The feeds take turns to have the shortest path."""

    def __init__(self, table: Table, feeds: int, listeners: int) -> None:
        self.hosts = [addresses_of(number) for number in range(feeds + listeners)]
        self.neighbors = [Neighbor(address, FEED_AS + number, number >= feeds)
                          for number, host in enumerate(self.hosts) for address in host]
        self.wanted: dict[str, dict[bytes, Route]] = {"ipv4": {}, "ipv6": {}}
        self.updates: dict[str, bytes] = {}
        for feed in range(feeds):
            sent: tuple[list[bytes], list[bytes]] = [], []
            for turn, group in enumerate(table.groups):
                is_best, is_ipv6 = turn % feeds == feed, group.prefixes[0].is_ipv6
                path = [FEED_AS + feed] * (1 if is_best else 2) + group.path
                sent[is_ipv6].append(update(group.prefixes, path, group.communities, self.hosts[feed]))
                if is_best:
                    route = (DAEMON_AS, *path), tuple(sorted(group.communities))
                    self.wanted["ipv6" if is_ipv6 else "ipv4"] |= {each.encoded(): route for each in group.prefixes}
            for address, messages in zip(self.hosts[feed], sent):
                random.Random(feed).shuffle(messages)
                self.updates[address] = b"".join(messages)


def establish(lan: Lan, neighbor: Neighbor) -> socket.socket:
    """A daemon that is still starting may refuse, or hang up."""
    for _ in range(150):
        with contextlib.suppress(ConnectionError):
            connection = lan.connect(neighbor.address)
            greet(connection, neighbor.asn, (2 if neighbor.family == "ipv6" else 1,), HOLD_TIME)
            received = b""
            while message(KEEPALIVE) not in received and (data := connection.recv(1)):
                received += data
            if message(KEEPALIVE) in received:
                return connection
        time.sleep(0.2)
    raise ConnectionError(f"{neighbor.address} gets no session")


def listen_until_right(listeners: list[Listener], daemon: Running, deadline: float) -> float:
    """Returns the daemon's CPU time as of the last that it sent."""
    by_socket = {listener.connection: listener for listener in listeners}
    cpu = daemon.cpu_seconds()
    while time.monotonic() < deadline:
        ready = select.select(list(by_socket), [], [], QUIET_SECONDS)[0]
        for connection in ready:
            by_socket[connection].read()
        if ready:
            cpu = daemon.cpu_seconds()
        # While the daemon is at work, checking would slow it down and delay the next read.
        elif is_idle(daemon, list(by_socket)) and all(listener.holds_the_table() for listener in listeners):
            return cpu
    for listener in listeners:
        listener.holds_the_table()
    raise ConnectionError(f"{sum(len(listener.wrong) for listener in listeners):,} routes are wrong or missing")


def is_idle(daemon: Running, connections: list[socket.socket]) -> bool:
    before = daemon.cpu_seconds()
    return not select.select(connections, [], [], QUIET_SECONDS)[0] and daemon.cpu_seconds() - before < 0.05


def measure(kind: Kind, job: Job, folder: Path, figures: Figures) -> None:
    with contextlib.ExitStack() as cleanup:
        lan = Lan(cleanup, job.hosts)
        daemon = Running(kind, job.neighbors, folder, cleanup)
        connections = {neighbor: establish(lan, neighbor) for neighbor in job.neighbors}
        listeners = [Listener(connection, job.wanted[neighbor.family])
                     for neighbor, connection in connections.items() if neighbor.listens]
        time.sleep(2)  # some wait before they first advertise, which is not to be timed
        start, cpu = time.monotonic(), daemon.cpu_seconds()
        for neighbor, connection in connections.items():
            if not neighbor.listens:
                threading.Thread(target=connection.sendall, args=(job.updates[neighbor.address],), daemon=True).start()
        figures.add("cpu", listen_until_right(listeners, daemon, start + PATIENCE_SECONDS) - cpu)
        figures.add("wall", max(listener.right_since for listener in listeners) - start)
        figures.add("memory", daemon.peak_megabytes())


def run(folder: Path, table: Table, options: argparse.Namespace) -> None:
    job = Job(table, options.feeds, options.listeners)
    results = measure_in_turn(chosen_kinds(options, [kind.name for kind in OTHERS]), options.runs, folder,
                              lambda kind, figures: measure(kind, job, folder, figures))
    print_comparison(results, {"wall": "s", "cpu": "s of CPU", "memory": "MB"})
    if options.chart:
        options.chart.write_text(chart.draw({
            title: {kind.title(): figures[name] for kind, figures in results.items()}
            for name, title in (("wall", "Seconds"), ("memory", "Peak megabytes"))}))
