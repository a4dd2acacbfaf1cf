"""TCP MD5 and the TTL of a scripted neighbor. Each `with_` function returns a `prepare` for `Peer.dial`."""
import socket
import struct

from . import bgp

TCP_MD5SIG = 14


def with_password(address, password):
    """`address` is the daemon's."""
    def prepare(connection):
        packed = bgp.packed(address)
        name = struct.pack("H2x4s" if len(packed) == 4 else "H6x16s", connection.family, packed)
        key = struct.pack("128s2xH4x80s", name, len(password), password)
        connection.setsockopt(socket.IPPROTO_TCP, TCP_MD5SIG, key)
    return prepare


def with_ttl(ttl):
    def prepare(connection):
        if connection.family == socket.AF_INET:
            connection.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
        else:
            connection.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, ttl)
    return prepare


def is_unanswered(peer, prepare):
    """The kernel gives up after the SYN and one repeat."""
    def impatiently(connection):
        prepare(connection)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000)
    try:
        peer.dial(impatiently)
    except TimeoutError:
        return True
