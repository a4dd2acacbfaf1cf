"""Thousands of sessions with a hold time of 3 s, and how long one change takes through a daemon that is idle."""
import argparse
import contextlib
import selectors
import socket
import statistics
import time
from pathlib import Path

from demo import free_port

from .listener import Listener, Route
from .policy import Transit
from .rig import (FIRST_CLIENT_AS, LOOPBACK_DAEMON, Figures, Peregrine, client_address, dial, greet, probing,
                  raise_descriptor_limit)
from .table import DAEMON_AS, FEED_AS, KEEPALIVE, Table, message, update

SESSIONS, HOLD_TIME, HELD_FOR, CHANGES = 5000, 3, 15, 2000


class Crowd(Peregrine):
    """Each announces its share of the table, and is sent the rest."""

    def __init__(self, folder: Path, cleanup: contextlib.ExitStack, table: Table) -> None:
        port = free_port()
        super().__init__(folder, cleanup, "\n".join([
            f"router: {{asn: {DAEMON_AS}, id: {LOOPBACK_DAEMON}, listen: '{LOOPBACK_DAEMON}:{port}'}}",
            "kernel: {resolve-next-hops: false}  # they are made up",
            "groups: {all: {passive: true, import: accept, export: accept}}", "neighbors:",
            *(f"  - {{address: {client_address(n)}, asn: {FIRST_CLIENT_AS + n}, group: all}}"
              for n in range(SESSIONS)), ""]))
        self.shares = [table.prefixes[number::SESSIONS] for number in range(SESSIONS)]
        self.selector = cleanup.enter_context(selectors.DefaultSelector())
        self.cleanup, self.port = cleanup, port
        self.connections: list[socket.socket] = []
        self.keepalives_due = 0.0
        self.witness: Listener | None = None

    def connect_all(self) -> None:
        for number in range(SESSIONS):
            connection = greet(dial(self.port, client_address(number)), FIRST_CLIENT_AS + number, (1,), HOLD_TIME)
            self.connections.append(self.cleanup.enter_context(connection))
            self.selector.register(connection, selectors.EVENT_READ, connection)
            self.attend(0)

    def announce_all(self) -> Listener:
        """Returns the first of them, which checks what it is sent."""
        wanted: dict[bytes, Route] = {prefix.encoded(): ((DAEMON_AS, FIRST_CLIENT_AS + number), ())
                                      for number, share in enumerate(self.shares) for prefix in share if number > 0}
        self.witness = Listener(self.connections[0], wanted)
        for number, connection in enumerate(self.connections):
            connection.sendall(update(self.shares[number], [FIRST_CLIENT_AS + number], []))
        return self.witness

    def attend(self, timeout: float) -> None:
        if time.monotonic() > self.keepalives_due:
            self.keepalives_due = time.monotonic() + HOLD_TIME / 3
            for connection in self.connections:
                connection.sendall(message(KEEPALIVE))
        for key, _ in self.selector.select(timeout):
            if self.witness and key.data is self.witness.connection:
                self.witness.read()
            elif not key.data.recv(1 << 18):
                raise SystemExit("a session was lost")


def hold(folder: Path, table: Table) -> None:
    figures = Figures()
    with contextlib.ExitStack() as cleanup:
        crowd = Crowd(folder, cleanup, table)
        with probing(crowd, figures):
            crowd.connect_all()
            witness, until = crowd.announce_all(), time.monotonic() + HELD_FOR
            while time.monotonic() < until:
                crowd.attend(0.1)
        status, megabytes = crowd.ask("status"), crowd.peak_megabytes()
    if not witness.holds_the_table() or status["established"] != SESSIONS:
        raise SystemExit(f"{status['established']} sessions are up, and {len(witness.wrong)} routes wrong or missing")
    print(f"{SESSIONS:,} sessions held for {HELD_FOR} s in {megabytes:.0f} MB; "
          f"the loop's longest stall took {status['longest_stall_ms']} ms, "
          f"and the control socket's slowest answer {1000 * figures['answer']:.0f} ms")


def pass_single_changes(folder: Path, table: Table) -> None:
    (folder / "vrps.json").write_text(Table().vrp_export())
    with contextlib.ExitStack() as cleanup:
        daemon, times = Transit(folder, cleanup, "accept"), []
        daemon.feed.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        daemon.send_and_listen(table.updates())
        for prefix in table.prefixes[:CHANGES]:
            time.sleep(0.002)  # so that the daemon has gone to sleep
            change, received, start = update([prefix], [FEED_AS], []), b"", time.monotonic()
            daemon.send(change)
            while prefix.encoded() not in received:
                received += daemon.listener.recv(1 << 16)
            times.append(1000 * (time.monotonic() - start))
    percentiles = statistics.quantiles(times, n=100)
    print(f"one change passes in {percentiles[49]:.2f} ms, and 99% of them within {percentiles[98]:.2f} ms")


def run(folder: Path, table: Table, _: argparse.Namespace) -> None:
    raise_descriptor_limit()
    pass_single_changes(folder, table)
    hold(folder, Table(prefixes=[prefix for prefix in table.prefixes if not prefix.is_ipv6][:4 * SESSIONS]))
