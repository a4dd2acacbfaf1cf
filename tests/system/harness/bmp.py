"""A BMP station that decodes strictly by what each Peer Up declares."""
import ipaddress
import socket
import struct
import time

from . import bgp
from .lab import v4

PRE, POST, OUT, LOC = 0, 0x40, 0x50, "loc-rib"
ALL_VIEWS = ["pre-policy", "post-policy", "adj-rib-out", "loc-rib"]


class Station:
    def __init__(self, lab, port=1790):
        lab.hub.add_addresses(50)
        self.lab, self.port = lab, port
        self.listener = lab.hub.listen(v4(50), port)
        self.listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)

    def config(self, **keys):
        return {"address": v4(50), "port": self.port, "monitor": ALL_VIEWS} | keys

    def accept(self):
        self.socket = self.listener.accept()[0]
        self.lab.cleanup.callback(self.socket.close)
        self.stream = self.socket.makefile("rb")
        self.types, self.peers, self.downs, self.statistics, self.tables, self.ends = [], {}, [], {}, {}, {}
        self.times = {}
        return self

    def table(self, peer, view):
        return self.tables.setdefault((peer, view), {})

    def wait(self, condition, timeout=60):
        deadline = time.monotonic() + timeout
        while not condition():
            self.socket.settimeout(max(deadline - time.monotonic(), 0.01))
            version, length, kind = struct.unpack("!BIB", self.stream.read(6))
            assert version == 3
            self.types.append(kind)
            body = self.stream.read(length - 6)
            if kind < 4:
                self._take(kind, body)

    def _take(self, kind, body):
        peer_type, flags, table, _, address, asn, identifier, seconds = struct.unpack_from("!BBII16sI4sI", body)
        peer = LOC if peer_type == 3 else str(ipaddress.ip_address(address if flags & 0x80 else address[12:]))
        assert peer_type == 2 or not table
        peer = (peer, table) if table else peer
        body = body[42:]
        assert (peer in self.peers) == (kind != 3)
        if kind == 3:
            sent_end = 20 + int.from_bytes(body[36:38], "big")
            received = body[sent_end:sent_end + int.from_bytes(body[sent_end + 16:sent_end + 18], "big")]
            self.peers[peer] = {"asn": asn, "port": int.from_bytes(body[16:18], "big"), "sent": body[20:sent_end],
                                "received": received}
        assert (asn, identifier) == (self.peers[peer]["asn"], self.peers[peer]["received"][24:28])
        if kind == 2:
            self.downs.append((peer, body[0], body[20:22]))
            del self.peers[peer]
            self.tables = {key: table for key, table in self.tables.items() if key[0] != peer}
        elif kind == 1:
            self._take_statistics(peer, body[4:])
        elif kind == 0:
            self._take_update(peer, flags & 0x50, body, 2 if flags & 0x20 else 4, seconds)

    def _take_statistics(self, peer, body):
        while body:
            kind, length = struct.unpack_from("!HH", body)
            key = (peer, kind, struct.unpack_from("!HB", body, 4)) if length == 11 else (peer, kind)
            self.statistics[key] = int.from_bytes(body[length - 4:length + 4], "big")
            body = body[4 + length:]

    def _take_update(self, peer, view, message, width, seconds):
        assert int.from_bytes(message[16:18], "big") == len(message) and message[18] == bgp.UPDATE
        ours, theirs = (dict(bgp.parse_capabilities(self.peers[peer][side][19:])).get(bgp.ADD_PATH, bytes(4))[3]
                        for side in ("sent", "received"))
        path_ids = bool(ours & 2 and theirs & 1 if view == OUT else ours & 1 and theirs & 2)
        withdrawn, announced, route, end_of_rib = bgp.parse_update(message[19:], width, path_ids)
        route.labels = {name: name.labels for name in announced if hasattr(name, "labels")}
        table = self.table(peer, view)
        for prefix in withdrawn:
            del table[prefix]
        table.update(dict.fromkeys(announced, route))
        self.times.update({(peer, view, prefix): seconds for prefix in announced})
        if end_of_rib:
            self.ends[peer, view, end_of_rib] = len(table)
