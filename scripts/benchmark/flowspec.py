"""How long FlowSpec rules take from a neighbor into nftables, and how long a change to one of them takes.

Each run has two new network namespaces, which have no name and go with this process. It needs root.
"""
import argparse
import contextlib
import json
import random
import select
import socket
import struct
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .lan import DAEMON, Lan, ip
from .rig import Figures, Peregrine, greet
from .table import (AS_PATH, DAEMON_AS, FEED_AS, MP_REACH, MP_UNREACH, NEXT_HOPS, ORIGIN, UPDATE, attribute, message,
                    numbers)

MOST_RULES, CHANGES = 60_000, 9
EXTENDED_COMMUNITIES, FLOWSPEC = 16, 133
DISCARD, ACCEPT = b"\x80\x06" + bytes(6), b"\x80\x07" + bytes(6)
VICTIMS, ATTACKERS = "100.64", "100.65"


class Flow(NamedTuple):
    """UDP from one address to one address and port."""
    source: str
    destination: str
    port: int
    further_ports: tuple[int, ...] = ()

    def rule(self) -> bytes:
        value = b"\1\x20" + socket.inet_aton(self.destination) + b"\2\x20" + socket.inet_aton(self.source) \
            + b"\3\x81\x11\5" + b"".join(struct.pack("!BH", 0x11, port) for port in self.further_ports) \
            + struct.pack("!BH", 0x91, self.port)
        return bytes([len(value)]) + value


def host(network: str, number: int) -> str:
    return f"{network}.{number >> 8}.{number & 255}"


# By what the rules differ in.
SHAPES: dict[str, Callable[[int], Flow]] = {
    "destination": lambda number: Flow(host(ATTACKERS, 1), host(VICTIMS, number), 53),
    "source": lambda number: Flow(host(ATTACKERS, number), host(VICTIMS, 1), 53),
    "port": lambda number: Flow(host(ATTACKERS, 1), host(VICTIMS, 1), number),
    "destination, with 8 ports": lambda number: Flow(host(ATTACKERS, 1), host(VICTIMS, number), 53,
                                                     (19, 123, 161, 389, 1900, 3702, 11211)),
}


def update_with(attributes: bytes) -> bytes:
    return message(UPDATE, struct.pack("!HH", 0, len(attributes)) + attributes)


def announcement(flow: Flow, action: bytes) -> bytes:
    return update_with(attribute(0x40, ORIGIN, b"\0") + attribute(0x40, AS_PATH, b"\2\1" + numbers([FEED_AS]))
                       + attribute(0x80, MP_REACH, bytes([0, 1, FLOWSPEC, 0, 0]) + flow.rule())
                       + attribute(0xc0, EXTENDED_COMMUNITIES, action))


def withdrawal(flow: Flow) -> bytes:
    return update_with(attribute(0x80, MP_UNREACH, bytes([0, 1, FLOWSPEC]) + flow.rule()))


class Filter:
    """A daemon with a neighbor. The victims' addresses are its own, and the attackers' are the neighbor's."""

    def __init__(self, folder: Path, cleanup: contextlib.ExitStack) -> None:
        self.lan = Lan(cleanup, [NEXT_HOPS])
        ip(f"route add local {VICTIMS}.0.0/16 dev lo", f"route add {ATTACKERS}.0.0/16 via {NEXT_HOPS[0]}")
        with self.lan.on_the_far_side():
            ip(f"route add local {ATTACKERS}.0.0/16 dev lo", f"route add {VICTIMS}.0.0/16 via {DAEMON[0]}")
        self.daemon = Peregrine(folder, cleanup, f"""
router: {{asn: {DAEMON_AS}, id: {DAEMON[0]}}}
flowspec: {{install: true, max-rules: {MOST_RULES}}}
neighbors:
  - {{address: {NEXT_HOPS[0]}, asn: {FEED_AS}, passive: true, families: [ipv4-flowspec], import: accept,
     export: reject, validate-flowspec: false}}
""")
        self.feed = greet(self.lan.connect(NEXT_HOPS[0]), FEED_AS, (1,), safi=FLOWSPEC)
        self.feed.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.daemon.wait_for_sessions(1)
        self.control = cleanup.enter_context(socket.socket(socket.AF_UNIX))
        self.control.connect(str(folder / "control.sock"))

    def status(self) -> Any:
        self.control.sendall(b'{"command": "flowspec status"}\n')
        return json.loads(self.control.recv(1 << 16))

    def apply(self, updates: bytes, installed: int, figures: Figures, name: str) -> None:
        """The clock stops when the daemon has the kernel's answer."""
        writes, deadline = self.status()["writes"], time.monotonic() + 600
        with figures.timing(name):
            self.feed.sendall(updates)
            while not ((now := self.status())["converged"] and now["writes"] > writes
                       and now["installed"] == installed):
                if now["problem"] or now["refused"] or time.monotonic() > deadline:
                    raise SystemExit(f"the rules are not installed: {now}")
                time.sleep(0.001)

    def expect(self, flow: Flow, passes: bool) -> None:
        with self.lan.on_the_far_side():
            sender = socket.socket(type=socket.SOCK_DGRAM)
        with sender, socket.socket(type=socket.SOCK_DGRAM) as receiver:
            receiver.bind((flow.destination, flow.port))
            sender.bind((flow.source, 0))
            sender.sendto(b"probe", (flow.destination, flow.port))
            if bool(select.select([receiver], [], [], 5 if passes else 0.02)[0]) != passes:
                raise SystemExit(f"{flow} is {'dropped' if passes else 'not dropped'}")


def measure(folder: Path, flows: list[Flow], figures: Figures) -> None:
    with contextlib.ExitStack() as cleanup:
        target, count = Filter(folder, cleanup), len(flows)
        target.apply(b"".join(announcement(flow, DISCARD) for flow in flows), count, figures, "install")
        for flow in flows[::max(1, count // CHANGES)][:CHANGES]:
            target.expect(flow, passes=False)
            target.apply(withdrawal(flow), count - 1, figures, "withdraw")
            target.expect(flow, passes=True)
            target.apply(announcement(flow, DISCARD), count, figures, "add")
            target.expect(flow, passes=False)
            target.apply(announcement(flow, ACCEPT), count, figures, "change")
            target.expect(flow, passes=True)
        figures.add("stall", target.daemon.ask("status")["longest_stall_ms"])


def run(folder: Path, options: argparse.Namespace) -> None:
    if options.prefixes > MOST_RULES:
        raise SystemExit(f"flowspec takes at most {MOST_RULES:,} rules")
    print(f"{options.prefixes:,} rules")
    print(f"{'differing in':26}{'install all':>12}{'change one':>13}{'add one':>13}{'withdraw one':>13}{'stall':>9}")
    for name, shape in SHAPES.items():
        figures, flows = Figures(), [shape(number) for number in range(1, options.prefixes + 1)]
        random.Random(options.seed).shuffle(flows)
        for _ in range(options.runs):
            measure(folder, flows, figures)
        changes = "".join(f"{1000 * figures[each]:10.1f} ms" for each in ("change", "add", "withdraw"))
        print(f"{name:26}{figures['install']:10.2f} s{changes}{figures['stall']:6.0f} ms")
