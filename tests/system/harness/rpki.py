"""A scripted RTR cache, written from the RFCs, and the files that validators export."""
import ipaddress
import json
import re
import socket
import struct

from .lab import v4

VALIDATING = ["reject-rpki-invalid", "accept"]


def export(vrps, aspas=(), **sections):
    """`vrps` are (prefix, maximum length, AS), with an expiry if need be."""
    return json.dumps({"roas": [dict(zip(("prefix", "maxLength", "asn", "expires"), vrp)) for vrp in vrps],
                       "aspas": [{"customer_asid": customer, "providers": providers} for customer, providers in aspas],
                       **sections})


def slurm(filters=(), assertions=()):
    """`assertions` are (prefix, maximum length, AS)."""
    asserted = [dict(zip(("prefix", "maxPrefixLength", "asn"), each)) for each in assertions]
    return json.dumps({"slurmVersion": 1,
                       "validationOutputFilters": {"prefixFilters": list(filters), "bgpsecFilters": []},
                       "locallyAddedAssertions": {"prefixAssertions": asserted, "bgpsecAssertions": []}})


def counts(daemon):
    status = daemon.ask("rpki")
    return status["vrps"], status["aspas"]


def source(daemon, kind):
    return next(each for each in daemon.ask("rpki")["sources"] if each["kind"] == kind)


def metric(daemon, name):
    """The value of its first series."""
    return int(re.search(rf"^peregrine_{name}(?:{{.*}})? (\d+)$", daemon.get("/metrics")[1], re.M)[1])


class Cache:
    SESSION = 7

    def __init__(self, lab, number, version=2):
        self.lab, self.version, self.serial = lab, version, 0
        lab.hub.add_addresses(number)
        self.listener = lab.hub.listen(v4(number), 323)
        self.config = {"address": v4(number)}

    def pdu(self, kind, field, body=b""):
        return struct.pack("!BBHI", self.version, kind, field, 8 + len(body)) + body

    def vrp(self, prefix, max_length, asn, announced=True):
        network = ipaddress.ip_network(prefix)
        return self.pdu(network.version, 0, bytes([announced, network.prefixlen, max_length, 0])
                        + network.network_address.packed + struct.pack("!I", asn))

    def aspa(self, customer, *providers):
        return self.pdu(11, bool(providers) << 8, struct.pack(f"!{1 + len(providers)}I", customer, *providers))

    def receive(self):
        version, kind, field, length = struct.unpack("!BBHI", self._exactly(8))
        return version, kind, field, self._exactly(length - 8)

    def _exactly(self, count):
        data = b""
        while len(data) < count:
            data += (more := self.socket.recv(count - len(data)))
            assert more, "the router closed the connection"
        return data

    def accept(self):
        """Returns once the router has sent a Reset Query of our version."""
        while True:
            self.socket = self.listener.accept()[0]
            self.lab.cleanup.callback(self.socket.close)
            self.socket.settimeout(30)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self.receive()[:2] == (self.version, 2):
                return self
            if self.version > 0:  # one of version 0 may just hang up
                self.socket.sendall(self.pdu(10, 4, bytes(8)))
            self.socket.close()

    def answer(self, *records, then=b""):
        self.serial += 1
        intervals = struct.pack("!III", 3600, 600, 7200) if self.version > 0 else b""
        self.socket.sendall(self.pdu(3, self.SESSION) + b"".join(records)
                            + self.pdu(7, self.SESSION, struct.pack("!I", self.serial) + intervals) + then)

    def change(self, *records):
        self.socket.sendall(self.pdu(0, self.SESSION, struct.pack("!I", self.serial + 1)))
        assert self.receive() == (self.version, 1, self.SESSION, struct.pack("!I", self.serial))
        self.answer(*records)
