"""A neighbor that only records what it is sent, and checks it once the daemon has gone quiet.

Parsing in Python is slower than the daemons are. So each read is stamped with its time, and the clock is stopped
afterwards, at the read after which the table was right.
"""
import collections
import socket
import struct
import time
from collections.abc import Iterator

from .table import AS_PATH, COMMUNITIES, MP_REACH, MP_UNREACH, UPDATE

# The AS path, and the communities in order.
Route = tuple[tuple[int, ...], tuple[int, ...]]


def prefixes_in(data: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(data):
        end = at + 1 + (data[at] + 7) // 8
        yield data[at:end]
        at = end


def attributes_in(data: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at < len(data):
        start = at + (4 if data[at] & 0x10 else 3)
        end = start + int.from_bytes(data[at + 2:start], "big")
        found[data[at + 1]], at = data[start:end], end
    return found


def numbers_in(data: bytes) -> tuple[int, ...]:
    return struct.unpack(f"!{len(data) // 4}I", data)


def changes_in(body: bytes) -> Iterator[tuple[bytes, Route | None]]:
    middle = 2 + int.from_bytes(body[:2], "big")
    end = middle + 2 + int.from_bytes(body[middle:middle + 2], "big")
    attributes = attributes_in(body[middle + 2:end])
    yield from ((prefix, None) for prefix in prefixes_in(body[2:middle] + attributes.get(MP_UNREACH, b"")[3:]))
    path: tuple[int, ...] = ()
    segments = attributes.get(AS_PATH, b"")
    while segments:
        path, segments = path + numbers_in(segments[2:2 + 4 * segments[1]]), segments[2 + 4 * segments[1]:]
    route = path, tuple(sorted(numbers_in(attributes.get(COMMUNITIES, b""))))
    reach = attributes.get(MP_REACH, bytes(5))
    yield from ((prefix, route) for prefix in prefixes_in(reach[5 + reach[3]:] + body[end:]))


class Listener:
    def __init__(self, connection: socket.socket, wanted: dict[bytes, Route]) -> None:
        self.connection, self.wanted = connection, wanted
        self.reads: collections.deque[tuple[float, bytes]] = collections.deque()
        self.unparsed = b""
        self.wrong = set(wanted)
        self.right_since = 0.0

    def read(self) -> None:
        if not (data := self.connection.recv(1 << 20)):
            raise ConnectionError("a listener has lost its session")
        self.reads.append((time.monotonic(), data))

    def holds_the_table(self) -> bool:
        while self.reads:
            moment, data = self.reads.popleft()
            was_wrong = bool(self.wrong)
            self.parse(self.unparsed + data)
            self.right_since = moment if was_wrong else self.right_since
        return not self.wrong

    def parse(self, data: bytes) -> None:
        at = 0
        while at + 19 <= len(data) and (end := at + int.from_bytes(data[at + 16:at + 18], "big")) <= len(data):
            for prefix, route in changes_in(data[at + 19:end]) if data[at + 18] == UPDATE else ():
                (self.wrong.discard if self.wanted.get(prefix) == route else self.wrong.add)(prefix)
            at = end
        self.unparsed = data[at:]
