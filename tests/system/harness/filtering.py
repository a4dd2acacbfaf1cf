"""A router that filters, between a host that sends any packets and one that sees what gets through."""
import dataclasses
import ipaddress
import json
import os
import socket
import struct

from . import flowspec
from .peer import DAEMON_AS
from .peregrine import Script
from .waiting import wait_for

ICMP, TCP, UDP, ICMPV6 = 1, 6, 17, 58
ROUTER_MAC, RECEIVER_MAC = "02:00:00:00:01:01", "02:00:00:00:02:02"
VICTIM = {4: "198.51.100.1", 6: "2001:db8:100::1"}
ATTACKER = {4: "203.0.113.1", 6: "2001:db8:200::1"}
FAMILY = {4: flowspec.FLOW4, 6: flowspec.FLOW6}
# No other rule can come before this one, so a packet to its address always gets through.
BARRIER = "10.0.0.1"
BARRIER_RULE = flowspec.rule(flowspec.destination(f"{BARRIER}/32"))


def checksum(header):
    return -sum(struct.unpack(f"!{len(header) // 2}H", header)) % 0xffff


@dataclasses.dataclass(frozen=True)
class Packet:
    destination: str
    source: str = None
    protocol: int = UDP
    source_port: int = 1024  # for ICMP, the type and the code
    destination_port: int = 53
    tcp_flags: int = 0
    length: int = 100
    dscp: int = 0
    ecn: int = 0
    dont_fragment: bool = False
    fragment: tuple = None  # its offset, and whether more follow
    flow_label: int = 0
    has_options: bool = False  # or extension headers

    @property
    def version(self):
        return 6 if ":" in self.destination else 4

    def frame(self, number):
        """It ends in the number. A later fragment has what looks like a transport header too."""
        addresses = b"".join(ipaddress.ip_address(each).packed
                             for each in (self.source or ATTACKER[self.version], self.destination))
        head = (self._ipv4_header if self.version == 4 else self._ipv6_header)(addresses)
        head += struct.pack("!HH8xH", self.source_port, self.destination_port, 0x5000 | self.tcp_flags)
        link = bytes.fromhex(ROUTER_MAC.replace(":", "")) + b"\x02\0\0\0\1\2"
        return link + (b"\x08\0" if self.version == 4 else b"\x86\xdd") + head.ljust(self.length - 2, b"\0") \
            + number.to_bytes(2, "big")

    def _ipv4_header(self, addresses):
        offset, more = self.fragment or (0, False)
        header = struct.pack("!BBHHHBB", 0x45 + self.has_options, self.dscp << 2 | self.ecn, self.length, 1,
                             self.dont_fragment << 14 | more << 13 | offset, 64, self.protocol)
        rest = addresses + b"\1\1\1\1" * self.has_options
        return header + checksum(header + rest).to_bytes(2, "big") + rest

    def _ipv6_header(self, addresses):
        following, extensions = self.protocol, b""
        if self.fragment:
            offset, more = self.fragment
            following, extensions = 44, struct.pack("!BxHI", following, offset << 3 | more, 1)
        for kind in (60, 0) if self.has_options else ():
            following, extensions = kind, bytes([following, 0, 1, 4, 0, 0, 0, 0]) + extensions
        first = 6 << 28 | self.dscp << 22 | self.ecn << 20 | self.flow_label
        return struct.pack("!IHBB", first, self.length - 40, following, 64) + addresses + extensions


class Receiver:
    """At the far end of a link of the router's, which is on subnet N."""

    def __init__(self, lab, router, link, subnet):
        self.host = lab.host(20 + subnet)
        lab.wire(link, router, self.host, subnet)
        self.host.ip(f"link set {link} address {RECEIVER_MAC}")
        self.link, self.gateways = link, (f"10.0.{subnet}.2", f"2001:db8:{subnet}::2")
        with self.host.entered():
            self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        lab.cleanup.callback(self.socket.close)
        self.socket.setsockopt(socket.SOL_SOCKET, 33, 32 << 20)  # SO_RCVBUFFORCE
        self.socket.bind((link, 3))  # ETH_P_ALL

    def routes(self, *prefixes, table="main"):
        """The router's commands for sending those here, without asking for the link address."""
        return [f"neigh replace {each} lladdr {RECEIVER_MAC} dev {self.link}" for each in self.gateways] + \
               [f"route replace {each} via {self.gateways[':' in each]} dev {self.link} table {table}"
                for each in prefixes]

    def take(self, timeout):
        """The number and traffic class of the next packet that the router has forwarded."""
        self.socket.settimeout(timeout)
        while True:
            packet, (_, kind, *_) = self.socket.recvfrom(2000)
            if kind == 0x0800 and packet[8] == 63:
                assert checksum(packet[:4 * (packet[0] & 15)]) == 0
                return int.from_bytes(packet[-2:], "big"), packet[1]
            if kind == 0x86dd and packet[7] == 63:
                return int.from_bytes(packet[-2:], "big"), int.from_bytes(packet[:2], "big") >> 4 & 255


class Filtering:
    def __init__(self, lab):
        self.router, sender = lab.host(1), lab.host(21)
        sender.sysctl("ipv6/conf/default/disable_ipv6", 1)  # so that it sends nothing by itself
        lab.wire("outside", self.router, sender)
        self.inside = Receiver(lab, self.router, "inside", 2)
        for name, value in {"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1, "ipv4/conf/all/rp_filter": 0,
                            "ipv4/conf/outside/rp_filter": 0}.items():
            self.router.sysctl(name, value)
        self.router.ip(f"link set outside address {ROUTER_MAC}", *self.inside.routes("0.0.0.0/0", "::/0"))
        with sender.entered():
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        lab.cleanup.callback(self._socket.close)
        self._socket.bind(("outside", 0))
        self.peer = flowspec.FlowPeer(lab, 11, DAEMON_AS)
        self.neighbor = self.peer.config(validate_flowspec=False)
        self.daemon = None
        self._round = 0

    def start(self, start, *neighbors, settings=None, **sections):
        self.daemon = start(self.neighbor, *neighbors, flowspec={"install": True} | (settings or {}), **sections)
        self.peer.establish()
        return self

    def reload(self, settings=None, **sections):
        self.daemon.reload(self.neighbor, flowspec={"install": True} | (settings or {}), **sections)

    def announce(self, rule, *actions, version=4):
        self.peer.announce_rule(rule, *actions, family=FAMILY[version])

    def withdraw(self, rule, version=4):
        self.peer.withdraw_rule(rule, FAMILY[version])

    def _ask(self, command):
        script = Script(self.daemon)
        lines = [script.ask(command)]
        while lines[-1].get("more"):
            lines.append(next(script.answers))
        script.close()
        return lines

    def status(self):
        return self._ask("flowspec status")[0]

    def _all_rules(self):
        return [rule for line in self._ask("flowspec rules") for rule in line["rules"]]

    def rules(self):
        return [rule for rule in self._all_rules() if rule["rule"] != f"destination {BARRIER}/32"]

    def settle(self):
        """Waits until the kernel has answered all that the peer has sent."""
        self._round = self._round % 63 + 1
        self.announce(BARRIER_RULE, flowspec.marking(self._round))
        wanted = (f"destination {BARRIER}/32", f"mark {self._round}")
        wait_for(lambda: any((rule["rule"], rule["actions"]) == wanted for rule in self._all_rules()), timeout=120)
        return wait_for(lambda: (status := self.status())["converged"] and status, timeout=120)

    def send(self, packets):
        """For each packet its traffic class as it came out on the inside, or None."""
        classes = [None] * len(packets)
        cpus = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {min(cpus)})  # each processor has its own queue
        try:
            for first in range(0, len(packets), 200):
                for number, packet in [*enumerate(packets[first:first + 200], first), (0xffff, Packet(BARRIER))]:
                    self._socket.send(packet.frame(number))
                while (taken := self.inside.take(30))[0] != 0xffff:
                    classes[taken[0]] = taken[1]
        finally:
            os.sched_setaffinity(0, cpus)
        return classes

    def passes(self, *packets):
        return [each is not None for each in self.send(packets)]

    def tables(self):
        listed = json.loads(self.router.run("nft", "-j", "list", "tables", check=True).stdout)["nftables"]
        return [each["table"]["name"] for each in listed if "table" in each]


def to_victim(version, *components):
    return flowspec.rule(flowspec.destination(f"{VICTIM[version]}/{32 if version == 4 else 128}"), *components)
