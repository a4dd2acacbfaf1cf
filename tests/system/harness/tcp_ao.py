"""TCP-AO for a scripted neighbor, straight on the kernel's socket options."""
import ctypes
import errno
import socket
import struct
from dataclasses import dataclass

from . import bgp
from .lab import libc

ADD_KEY, DELETE_KEY, INFO = 38, 39, 40
ALGORITHMS = {"hmac-sha-1-96": (b"hmac(sha1)", 12), "aes-128-cmac-96": (b"cmac(aes128)", 12),
              "hmac-sha-256-128": (b"hmac(sha256)", 16)}


def kernel_has_tcp_ao():
    with socket.socket() as probe:
        try:
            probe.setsockopt(socket.IPPROTO_TCP, INFO, bytes(48))
        except OSError as error:
            return error.errno != errno.ENOPROTOOPT
    return True


def _remote(connection, address):
    packed = bgp.packed(address)
    return struct.pack("H2x4s" if len(packed) == 4 else "H6x16s", connection.family, packed), 8 * len(packed)


@dataclass
class Key:
    """Its IDs differ by direction, so that a mix-up shows: the daemon sends `number`, and receives 100 more."""
    number: int
    secret: str = "s3cret"
    algorithm: str = "hmac-sha-1-96"
    includes_options: bool = True

    def config(self):
        return {"send-id": self.number, "receive-id": self.number + 100, "secret": self.secret,
                "algorithm": self.algorithm, "include-options": self.includes_options}

    def add_to(self, connection, address):
        """`address` is the daemon's."""
        (name, length), (algorithm, mac_length) = _remote(connection, address), ALGORITHMS[self.algorithm]
        request = struct.pack("128s64s10x6B80s", name, algorithm, length, self.number + 100, self.number, mac_length,
                              0 if self.includes_options else 2, len(self.secret), self.secret.encode())
        connection.setsockopt(socket.IPPROTO_TCP, ADD_KEY, request)

    def remove_from(self, connection, address):
        name, length = _remote(connection, address)
        request = struct.pack("128s10x3B3x", name, length, self.number + 100, self.number)
        connection.setsockopt(socket.IPPROTO_TCP, DELETE_KEY, request)

    def request_on(self, connection):
        """Asks the daemon to sign with it."""
        connection.setsockopt(socket.IPPROTO_TCP, INFO, struct.pack("I3xB40x", 2, self.number))


def with_keys(address, first, *others):
    """A `prepare` for `Peer.dial`, which signs its SYN with the first."""
    def prepare(connection):
        for key in first, *others:
            key.add_to(connection, address)
        connection.setsockopt(socket.IPPROTO_TCP, INFO, struct.pack("I2xBB40x", 3, first.number + 100, first.number))
    return prepare


def signing_key(connection):
    """The number of the key that the scripted neighbor signs with."""
    # The kernel reads the buffer too, and Python's own getsockopt() does not clear it.
    info, size = ctypes.create_string_buffer(48), ctypes.c_uint32(48)
    assert libc.getsockopt(connection.fileno(), socket.IPPROTO_TCP, INFO, info, ctypes.byref(size)) == 0
    return info.raw[6] - 100
