"""The members of an exchange: what they announce, what each should then hold, and their sessions.

Parsing in Python is slower than the daemons are. So the members only record what they are sent, and check it once the
daemon is idle. A clock stops at the last byte that was read.
"""
import contextlib
import selectors
import socket
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .daemons import Running
from .generator import peer_address
from .lan import Lan
from .listener import Route, changes_in
from .rig import FIRST_CLIENT_AS, greet
from .table import DAEMON_AS, KEEPALIVE, NEXT_HOPS, UPDATE, Prefix, message, update

SERVER = "198.18.0.1"
FIRST_ORIGIN_AS, ORIGINS = 200_000, 100
FILTERED_ONE_IN = 100
TURNS = 0, 1  # of the filters: before the reload, and after it
HIDE, SHOW, PREPEND = 0, 1, 101
IDLE_SECONDS, IDLE_CPU_SECONDS, WAKE_SECONDS = 0.5, 0.1, 0.02

Holdings = dict[bytes, Route]


@dataclass(frozen=True)
class Batch:
    """Prefixes of one family that a member announces together."""
    prefixes: list[Prefix]
    path: tuple[int, ...]
    filtered_in: int | None = None  # the turn
    only_to: int | None = None
    hidden_from: int | None = None
    prepended_to: int | None = None

    def update(self, next_hop: str) -> bytes:
        requests = [(HIDE, 0 if self.only_to else self.hidden_from), (SHOW, self.only_to), (PREPEND, self.prepended_to)]
        return update(self.prefixes, list(self.path), [], (next_hop, NEXT_HOPS[1]),
                      [(DAEMON_AS, action, asn) for action, asn in requests if asn is not None])

    def held(self, path: tuple[int, ...]) -> Holdings:
        return dict.fromkeys((prefix.encoded() for prefix in self.prefixes), (path, ()))


class Member:
    def __init__(self, number: int, count: int, prefixes: list[Prefix], full_fanout: bool) -> None:
        self.address, self.asn = peer_address(number), FIRST_CLIENT_AS + number
        self.origins = range(FIRST_ORIGIN_AS + number * ORIGINS, FIRST_ORIGIN_AS + (number + 1) * ORIGINS)
        others = [FIRST_CLIENT_AS + (number + step) % count for step in range(1, count)]
        self.batches = [Batch(family, (self.asn, self.origins[turn]), turn, None, others[0], others[-1])
                        for turn in TURNS for family in by_family(prefixes[turn::FILTERED_ONE_IN])]
        stable = [prefix for at, prefix in enumerate(prefixes) if at % FILTERED_ONE_IN not in TURNS]
        for index, at in enumerate(range(0, len(stable), 5)):
            only_to = None if full_fanout else others[index % len(others)]
            self.batches += [Batch(family, (self.asn, self.origins[index % ORIGINS]), only_to=only_to)
                             for family in by_family(stable[at:at + 5])]

    def registered(self, turn: int) -> list[Prefix]:
        return [prefix for batch in self.batches if batch.filtered_in != turn for prefix in batch.prefixes]


def by_family(prefixes: list[Prefix]) -> Iterator[list[Prefix]]:
    return filter(None, ([prefix for prefix in prefixes if prefix.is_ipv6 == is_ipv6] for is_ipv6 in (False, True)))


class Expectation:
    """What each member should hold in one turn, as a common table and each member's differences from it."""

    def __init__(self, members: list[Member], turn: int) -> None:
        self.common: Holdings = {}
        self.added: dict[int, Holdings] = {member.asn: {} for member in members}
        self.missing: dict[int, Holdings] = {member.asn: {} for member in members}
        for member in members:
            for batch in member.batches:
                if batch.filtered_in != turn:
                    self.add(batch)

    def add(self, batch: Batch) -> None:
        held = batch.held(batch.path)
        if batch.only_to:
            self.added[batch.only_to] |= held
            return
        self.common |= held
        for asn in filter(None, (batch.path[0], batch.hidden_from)):
            self.missing[asn] |= held
        if batch.prepended_to:
            self.added[batch.prepended_to] |= batch.held(batch.path[:1] + batch.path)

    def of(self, asn: int) -> Holdings:
        wanted = self.common | self.added[asn]
        for prefix in self.missing[asn]:
            del wanted[prefix]
        return wanted


class Sessions:
    def __init__(self, lan: Lan, daemon: Running, members: list[Member], checked: list[Member]) -> None:
        self.daemon = daemon
        self.selector = lan.cleanup.enter_context(selectors.DefaultSelector())
        self.updates: dict[socket.socket, bytes] = {}
        self.unsent: dict[socket.socket, bytes] = {}
        self.received = {member.asn: bytearray() for member in checked}
        self.parsed: dict[bytes, tuple[Holdings, list[bytes]]] = {}  # most UPDATEs go to many members
        self.buffer = memoryview(bytearray(1 << 20))
        self.last_read = 0.0
        for member in members:
            with lan.on_the_far_side():
                connection = socket.create_connection((SERVER, 179), 60, (member.address, 0))
            lan.cleanup.enter_context(greet(connection, member.asn))
            connection.recv(1, socket.MSG_PEEK)  # one at a time, or BIRD's short listen queue overflows
            self.selector.register(connection, selectors.EVENT_READ, (connection, member))
            self.updates[connection] = b"".join(batch.update(member.address) for batch in member.batches)
            connection.setblocking(False)

    def announce(self) -> None:
        """Sends what the sockets have room for. read_until() sends the rest."""
        self.unsent = self.updates
        self.write()

    def write(self) -> None:
        for connection, data in self.unsent.items():
            with contextlib.suppress(BlockingIOError):
                self.unsent[connection] = data[connection.send(data):]
        self.unsent = {connection: data for connection, data in self.unsent.items() if data}

    def wake_daemon(self) -> None:
        """BIRD 2.0.12 may sleep for three seconds with work to do, unless something arrives. That is not timed."""
        if not self.unsent:
            next(iter(self.updates)).send(message(KEEPALIVE))

    def read(self) -> bool:
        """Returns whether anything came within IDLE_SECONDS."""
        deadline = time.monotonic() + IDLE_SECONDS
        while not (ready := self.selector.select(WAKE_SECONDS)) and time.monotonic() < deadline:
            self.wake_daemon()
        for key, _ in ready:
            connection, member = key.data
            if not (size := connection.recv_into(self.buffer)):
                raise ConnectionError(f"AS {member.asn} has lost its session")
            if member.asn in self.received:
                self.received[member.asn] += self.buffer[:size]
            self.last_read = time.monotonic()
        return bool(ready)

    def read_until(self, is_done: Callable[[], bool], timeout: float) -> None:
        """It asks `is_done` only while the daemon is idle, so that checking never delays a read."""
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            self.write()
            cpu = self.daemon.cpu_seconds()
            if not self.read() and self.daemon.cpu_seconds() - cpu < IDLE_CPU_SECONDS and is_done():
                return
        raise TimeoutError(f"the members do not hold the right routes after {timeout} s")

    def hold(self, expected: Expectation) -> bool:
        return all(self.replay(bytes(data)) == expected.of(asn) for asn, data in self.received.items())

    def replay(self, data: bytes) -> Holdings:
        held: Holdings = {}
        at = 0
        while at + 19 <= len(data) and (end := at + (data[at + 16] << 8 | data[at + 17])) <= len(data):
            if data[at + 18] == UPDATE:
                body = data[at + 19:end]
                announced, withdrawn = self.parsed.get(body) or self.parse(body)
                for prefix in withdrawn:
                    held.pop(prefix, None)
                held |= announced
            at = end
        return held

    def parse(self, body: bytes) -> tuple[Holdings, list[bytes]]:
        changes = list(changes_in(body))
        self.parsed[body] = ({prefix: route for prefix, route in changes if route},
                             [prefix for prefix, route in changes if not route])
        return self.parsed[body]
