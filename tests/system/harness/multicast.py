"""Domains of one router and one host each, with ordinary multicast sockets on the hosts."""
import collections
import contextlib
import ipaddress
import itertools
import socket
import struct

from .lab import v4

PORT = 5000
JOIN_GROUP, LEAVE_GROUP, JOIN_SOURCE = 42, 45, 46  # the options of RFC 3678
FORCE_RECEIVE_BUFFER = 33
_rounds = itertools.count()


def drain(connection):
    connection.setblocking(False)
    with contextlib.suppress(BlockingIOError):
        while True:
            yield connection.recv(2000)


def _level(address):
    return socket.IPPROTO_IPV6 if ":" in address else socket.IPPROTO_IP


def _sockaddr_storage(address):
    family, offset = (socket.AF_INET6, 8) if ":" in address else (socket.AF_INET, 4)
    return (struct.pack("=H", family).ljust(offset, b"\0") + ipaddress.ip_address(address).packed).ljust(128, b"\0")


class Domain:
    """Domain N is AS 65000+N. It has 10.N.0.0/24 and 2001:db8:10N::/48, in which its host is number 2."""

    def __init__(self, lab, number):
        self.lab, self.number, self.asn = lab, number, 65000 + number
        self.router, self.host = lab.host(number), lab.host(100 + number)
        self.prefixes = f"10.{number}.0.0/24", f"2001:db8:10{number}::/48"
        self.addresses = f"10.{number}.0.2", f"2001:db8:10{number}::2"
        self.groups = f"234.10.{number}.0", f"ff3e:30:2001:db8:10{number}::7"
        self.peers = []
        lab.wire("home", self.router, self.host)
        for end, side in enumerate((self.router, self.host), 1):
            side.ip(f"addr add 10.{number}.0.{end}/24 dev home", f"addr add 2001:db8:10{number}::{end}/64 dev home")
        self.host.ip("link del lan", f"route add default via 10.{number}.0.1")
        with self.host.entered():
            self.index = socket.if_nametoindex("home")

    def start(self, start, originate=(), **bgmp):
        neighbors = [{"address": address, "asn": asn, "families": ["ipv4-multicast", "ipv6-multicast"],
                      "import": "accept", "export": "accept", "connect-retry-time": 1} for address, asn in self.peers]
        peers = [{"address": address, "asn": asn, "connect-retry-time": 1} for address, asn in self.peers]
        routes = [{"prefix": prefix, "family": "ipv6-multicast" if ":" in prefix else "ipv4-multicast"}
                  for prefix in (*self.prefixes, *originate)]
        self.daemon = start(*neighbors, number=self.number, asn=self.asn, originate=routes,
                            bgmp={"peers": peers, "interfaces": ["home"], **bgmp})

    def trees(self):
        return {(tree["source"], tree["group"]): tree for tree in self.daemon.ask("bgmp", "trees")["trees"]}

    def join(self, group, source=None):
        member = self.host.socket(group, socket.SOCK_DGRAM)
        member.bind((group, PORT))
        request = struct.pack("=I4x", self.index) + _sockaddr_storage(group)
        request += _sockaddr_storage(source) if source else b""
        member.setsockopt(_level(group), JOIN_SOURCE if source else JOIN_GROUP, request)
        return member

    def send(self, group, count=1, hops=32):
        """Returns the payloads, which no other datagram has."""
        round_number = next(_rounds)
        payloads = [f"datagram {round_number}.{number};".encode() for number in range(count)]
        with self.host.socket(group, socket.SOCK_DGRAM) as sender:
            options = ((socket.IPV6_MULTICAST_HOPS, socket.IPV6_MULTICAST_IF, self.index) if ":" in group else
                       (socket.IP_MULTICAST_TTL, socket.IP_MULTICAST_IF, socket.inet_aton(self.addresses[0])))
            sender.setsockopt(_level(group), options[0], hops)
            sender.setsockopt(_level(group), *options[1:])
            for payload in payloads:
                sender.sendto(payload, (group, PORT))
        return payloads


def connect(lab, name, first, second, subnet):
    lab.wire(name, first.router, second.router, subnet)
    first.peers.append((f"10.0.{subnet}.2", second.asn))
    second.peers.append((f"10.0.{subnet}.1", first.asn))


def share_the_lan(*domains):
    for domain, other in itertools.permutations(domains, 2):
        domain.peers.append((v4(other.number), other.asn))


class Tally:
    """What a member's socket gets, or what crosses a link in either direction."""

    def __init__(self, connection):
        self.socket, self.counts = connection, collections.Counter()
        connection.setsockopt(socket.SOL_SOCKET, FORCE_RECEIVE_BUFFER, 1 << 24)  # it is read only when asked

    @classmethod
    def on_link(cls, host, name):
        with host.entered():
            tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
        host.lab.cleanup.callback(tap.close)
        tap.bind((name, 3))
        return cls(tap)

    def of(self, payloads):
        """The distinct numbers of copies."""
        self.counts.update(data[data.find(b"datagram "):] for data in drain(self.socket))
        return {self.counts[payload] for payload in payloads}
