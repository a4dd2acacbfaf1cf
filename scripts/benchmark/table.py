"""A seeded stand-in for the Internet's table and its RPKI, in about their real proportions; or a real table."""
import collections
import json
import random
import socket
import struct
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

DAEMON_AS, FEED_AS = 64496, 64497
NEXT_HOPS = "198.19.254.2", "2001:db8::2"  # they must not be addresses of the host
OPEN, UPDATE, KEEPALIVE = 1, 2, 4
ORIGIN, AS_PATH, NEXT_HOP, COMMUNITIES, MP_REACH, MP_UNREACH, LARGE_COMMUNITIES = 1, 2, 3, 8, 14, 15, 32
IPV6_SHARE = 0.15
VRPS_PER_PREFIX = 0.72
VALID_SHARE, INVALID_SHARE, LONG_PATH_SHARE = 0.55, 0.01, 0.001


@dataclass(frozen=True)
class Prefix:
    octets: bytes
    length: int

    def __str__(self) -> str:
        return f"{socket.inet_ntop(socket.AF_INET6 if self.is_ipv6 else socket.AF_INET, self.octets)}/{self.length}"

    @property
    def is_ipv6(self) -> bool:
        return len(self.octets) == 16

    def encoded(self) -> bytes:
        return bytes([self.length]) + self.octets[:(self.length + 7) // 8]


@dataclass
class Group:
    """Prefixes of one family that share their attributes."""
    prefixes: list[Prefix]
    path: list[int]  # after the feed's own AS
    communities: list[int]


@dataclass
class Table:
    groups: list[Group] = field(default_factory=list)
    prefixes: list[Prefix] = field(default_factory=list)
    vrps: list[dict[str, object]] = field(default_factory=list)
    unwanted: int = 0  # invalid, or with too long a path

    def updates(self) -> bytes:
        return b"".join(update(group.prefixes, [FEED_AS, *group.path], group.communities) for group in self.groups)

    def vrp_export(self) -> str:
        return json.dumps({"roas": self.vrps})


def message(kind: int, body: bytes = b"") -> bytes:
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


def attribute(flags: int, code: int, value: bytes) -> bytes:
    if len(value) > 255:
        return struct.pack("!BBH", flags | 0x10, code, len(value)) + value
    return bytes([flags, code, len(value)]) + value


def numbers(values: list[int]) -> bytes:
    return struct.pack(f"!{len(values)}I", *values)


def update(prefixes: list[Prefix], path: list[int], communities: list[int],
           next_hops: tuple[str, str] = NEXT_HOPS, large_communities: Sequence[tuple[int, int, int]] = ()) -> bytes:
    nlri = b"".join(prefix.encoded() for prefix in prefixes)
    attributes = attribute(0x40, ORIGIN, b"\0") + attribute(0x40, AS_PATH, bytes([2, len(path)]) + numbers(path))
    if communities:
        attributes += attribute(0xc0, COMMUNITIES, numbers(communities))
    if large_communities:
        attributes += attribute(0xc0, LARGE_COMMUNITIES, b"".join(numbers(list(each)) for each in large_communities))
    if prefixes[0].is_ipv6:
        value = b"\0\2\1\x10" + socket.inet_pton(socket.AF_INET6, next_hops[1]) + b"\0" + nlri
        attributes, nlri = attribute(0x80, MP_REACH, value) + attributes, b""
    else:
        attributes += attribute(0x40, NEXT_HOP, socket.inet_aton(next_hops[0]))
    return message(UPDATE, struct.pack("!HH", 0, len(attributes)) + attributes + nlri)


def withdrawal(prefixes: list[Prefix]) -> bytes:
    nlri = b"".join(prefix.encoded() for prefix in prefixes)
    if prefixes[0].is_ipv6:
        attributes = attribute(0x80, MP_UNREACH, b"\0\2\1" + nlri)
        return message(UPDATE, struct.pack("!HH", 0, len(attributes)) + attributes)
    return message(UPDATE, struct.pack("!H", len(nlri)) + nlri + bytes(2))


def markers(number: int) -> list[Prefix]:
    """A new prefix of each family. Sent last, they are the last to be advertised or installed."""
    return [Prefix(bytes([9, 251, 252, number]), 32), Prefix(b"\x2c\x0f" + bytes([*range(1, 14), number]), 128)]


def announcements(prefixes: list[Prefix], asn: int) -> bytes:
    """An UPDATE for each, from its origin."""
    return b"".join(update([prefix], [asn], []) for prefix in prefixes)


def distinct_prefixes(choose: random.Random, count: int, ipv6: bool) -> list[Prefix]:
    """None lies within another or in a bogon. They are scattered, which is the hard case for a lookup."""
    if ipv6:
        return [Prefix(((0x2400 << 32 | block << 4) << 80).to_bytes(16, "big"), choose.choice([44, 48, 48]))
                for block in choose.sample(range(0x700 << 28), count)]
    blocks = [block for block in range(11 << 14, 192 << 14) if block >> 14 not in (100, 127, 169, 172)]
    return [Prefix((block << 10).to_bytes(4, "big"), choose.choice([22, 23, 24, 24, 24]))
            for block in choose.sample(blocks, count)]


def generate(count: int, seed: int) -> Table:
    choose, table = random.Random(seed), Table()
    for ipv6, share in ((False, 1 - IPV6_SHARE), (True, IPV6_SHARE)):
        routed = round(count * share)
        pool = distinct_prefixes(choose, routed + round(routed * (VRPS_PER_PREFIX - VALID_SHARE - INVALID_SHARE)), ipv6)
        table.prefixes += pool[:routed]
        table.vrps += [{"prefix": str(prefix), "maxLength": prefix.length, "asn": 1} for prefix in pool[routed:]]
        at = 0
        while at < routed:  # about five prefixes to an UPDATE, with a heavy tail
            group = pool[at:min(routed, at + min(400, int(choose.paretovariate(1.15))))]
            at += len(group)
            is_long = choose.random() < LONG_PATH_SHARE
            path = choose.choices(range(1, 23000), k=60 if is_long else choose.randint(2, 5))
            table.groups.append(Group(group, path, choose.sample(range(3000 << 16, 3001 << 16), choose.randint(0, 8))))
            for prefix in group:
                luck = choose.random()
                table.unwanted += is_long or luck < INVALID_SHARE
                if luck < INVALID_SHARE + VALID_SHARE:
                    table.vrps.append({"prefix": str(prefix), "maxLength": prefix.length,
                                       "asn": path[-1] + (luck < INVALID_SHARE)})
    choose.shuffle(table.groups)
    return table


def read_dump(file: Path) -> Table:
    """In each family, the routes of the peer that has the most, without those that some daemon would not pass on."""
    routes: dict[tuple[bool, str], dict[tuple[str, str], list[str]]] = collections.defaultdict(dict)
    for line in subprocess.check_output(["bgpdump", "-m", "-q", file], text=True).splitlines():
        fields = line.split("|")
        routes[":" in fields[5], fields[3]].setdefault((fields[6], fields[11]), []).append(fields[5])
    table = Table()
    for ipv6 in (False, True):
        peers = [sets for (its_family, _), sets in routes.items() if its_family == ipv6]
        fullest: dict[tuple[str, str], list[str]] = max(
            peers, key=lambda sets: sum(map(len, sets.values())), default={})
        for (path, communities), texts in fullest.items():
            asns, tags = path.split(), [tag.partition(":") for tag in communities.split()]
            if (len(asns) > 200 or not all(asn.isdigit() for asn in asns) or {"0", "23456", str(DAEMON_AS)} & set(asns)
                    or not all(high.isdigit() and high != "65535" for high, _, _ in tags)):
                continue
            prefixes = [Prefix(socket.inet_pton(socket.AF_INET6 if ipv6 else socket.AF_INET, address), int(length))
                        for address, length in (text.split("/") for text in texts) if length != "0"]
            table.prefixes += prefixes
            values = sorted({int(high) << 16 | int(low) for high, _, low in tags})
            table.groups += [Group(prefixes[at:at + 150], list(map(int, asns)), values)
                             for at in range(0, len(prefixes), 150)]
    return table
