"""A scripted neighbor. It reads only when the test waits on it, so it is as slow as the test wants."""
import itertools
import socket
import struct
import time

from . import bgp
from .lab import v4, v6

DAEMON_AS = 64496
_markers = itertools.count()


class Peer:
    def __init__(self, lab, number, asn=None, over_ipv6=False):
        self.lab, self.number = lab, number
        self.asn = asn or 64495 + number
        self.address = v6(number) if over_ipv6 else v4(number)
        self.identifier = v4(number)
        self.carry(bgp.IPV4, bgp.IPV6)
        self.hold_time = 90
        self.width, self.takes_path_ids, self.longest_message = 4, False, 4096
        self.allows_needless_withdrawals = False
        lab.hub.add_addresses(number)

    def carry(self, *families):
        """Sets its families, in its entry and its OPEN. Any other capability is to be offered after this."""
        self.families = families
        self.capabilities = bgp.usual_capabilities(self.asn, families)
        return self

    def config(self, **keys):
        """Its entry in the daemon's configuration. A key set to None is left out."""
        entry = {"address": self.address, "asn": self.asn, "passive": True, "import": "accept", "export": "accept",
                 "families": [bgp.FAMILY_NAMES[family] for family in self.families]}
        entry |= {name.strip("_").replace("_", "-"): value for name, value in keys.items()}
        return {name: value for name, value in entry.items() if value is not None}

    def offer_restart(self, time=120, restarted=False, notifications=False, preserved=True, long_lived=None):
        """Adds graceful restart for its families to its capabilities, in place of any before."""
        self.carry(*self.families)
        flags = [struct.pack("!HBB", *family, preserved << 7) for family in self.families]
        head = struct.pack("!H", restarted << 15 | notifications << 14 | time)
        self.offer(bgp.GRACEFUL_RESTART, head + b"".join(flags))
        if long_lived is not None:
            stale_time = long_lived.to_bytes(3, "big")
            self.offer(bgp.LONG_LIVED_RESTART, b"".join(each + stale_time for each in flags))
        return self

    def offer_add_path(self, receive=False, send=False):
        self.takes_path_ids = receive
        modes = (struct.pack("!HBB", *family, receive + 2 * send) for family in self.families)
        return self.offer(bgp.ADD_PATH, b"".join(modes))

    def offer(self, code, value=b""):
        self.capabilities.append(bgp.capability(code, value))
        self.longest_message = 65535 if code == bgp.EXTENDED_MESSAGES else self.longest_message
        return self

    def withhold_four_octet_as(self):
        self.capabilities = [each for each in self.capabilities if each[0] != bgp.FOUR_OCTET_AS]
        self.width = 2

    def send_end_of_rib(self, *families):
        for family in families or self.families:
            self.send(bgp.update() if family == bgp.IPV4 else bgp.update(bgp.mp_unreach(b"", family)))

    def attach(self, connection):
        self.socket = connection
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._buffer = bytearray()
        self.routes, self.announced, self.withdrawn = {}, [], []
        self.labels = {}
        self.end_of_rib, self.refreshes, self.refresh_markers, self.keepalive_times = [], [], [], []
        self.update_count = 0
        self.open = self.notification = None
        self.closed = self.answers_keepalives = False
        return self

    def dial(self, prepare=lambda connection: None, host_number=1):
        connection = self.lab.hub.socket(self.address)
        prepare(connection)
        connection.bind((self.address, 0))
        connection.settimeout(30)
        connection.connect((v6(host_number) if ":" in self.address else v4(host_number), 179))
        return self.attach(connection)

    def listen(self, port=179):
        self.listener = self.lab.hub.listen(self.address, port)
        return self

    def accept(self):
        connection = self.listener.accept()[0]
        self.lab.cleanup.callback(connection.close)
        return self.attach(connection)

    def open_message(self):
        return bgp.open_message(self.asn, self.identifier, self.hold_time, self.capabilities)

    def handshake(self, until_end_of_rib=True):
        self.send(self.open_message())
        self.wait(lambda: self.keepalive_times)
        self.send(bgp.message(bgp.KEEPALIVE))
        self.answers_keepalives = True
        self.wait(lambda: self.end_of_rib or not until_end_of_rib)
        return self

    def establish(self):
        return self.dial().handshake()

    def close(self):
        self.socket.close()

    def send(self, data):
        self.socket.settimeout(120)
        self.socket.sendall(data)

    def usual_attributes(self, path=None):
        if path is None:
            path = [] if self.asn == DAEMON_AS else [self.asn]
        return bgp.origin() + bgp.as_path(path, self.width)

    def announcement(self, prefixes, path=None, extra=b"", hops=None):
        prefixes = [prefixes] if isinstance(prefixes, str) else prefixes
        attributes = self.usual_attributes(path)
        if ":" in prefixes[0]:
            return bgp.update(attributes + extra + bgp.mp_reach(hops or [v6(self.number)], bgp.nlri(prefixes)))
        return bgp.update(attributes + bgp.next_hop(hops[0] if hops else v4(self.number)) + extra, bgp.nlri(prefixes))

    def announce(self, *arguments, **options):
        self.send(self.announcement(*arguments, **options))

    def withdraw(self, prefix):
        encoded = bgp.nlri([prefix])
        self.send(bgp.update(bgp.mp_unreach(encoded)) if ":" in prefix else bgp.update(withdrawn=encoded))

    def wait(self, condition, timeout=30):
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            assert not self.closed, f"{self.address} was disconnected; NOTIFICATION: {self.notification}"
            assert time.monotonic() < deadline, f"{self.address} waited in vain, holding {list(self.routes)[:10]}"
            self.read(0.05)
        return value

    def route(self, prefix):
        return self.wait(lambda: self.routes.get(prefix))

    def wait_for_withdrawal(self, prefix):
        self.wait(lambda: prefix not in self.routes)

    def wait_for_new_keepalives(self, count):
        self.read(0)
        wanted = len(self.keepalive_times) + count
        self.wait(lambda: len(self.keepalive_times) >= wanted)

    def wait_for_notification(self):
        self.wait(lambda: self.closed)
        return self.notification

    def is_turned_away(self):
        """Waits for the daemon to close the connection, which it is to do with neither OPEN nor NOTIFICATION."""
        return self.wait_for_notification() is None and self.open is None

    def catch_up_with(self, sender):
        """Returns once all that the sender has sent so far has had its effect here."""
        marker = f"100.64.0.{next(_markers) % 256}/32"
        sender.announce(marker)
        key = self.wait(lambda: next((each for each in reversed(self.routes) if marker in str(each)), None))
        sender.withdraw(marker)
        self.wait_for_withdrawal(key)
        self.announced.remove(key)
        self.withdrawn.remove(key)

    def read(self, timeout):
        self.socket.settimeout(timeout)
        try:
            data = self.socket.recv(1 << 18)
        except (TimeoutError, BlockingIOError):
            return
        except ConnectionResetError:
            data = b""
        self.closed = not data
        self._buffer += data
        while len(self._buffer) >= 19 and len(self._buffer) >= (length := int.from_bytes(self._buffer[16:18], "big")):
            assert self._buffer[:16] == b"\xff" * 16 and 19 <= length <= self.longest_message
            self._take(self._buffer[18], bytes(self._buffer[19:length]))
            del self._buffer[:length]

    def _take(self, kind, body):
        if kind == bgp.OPEN:
            self.open = body
        elif kind == bgp.NOTIFICATION:
            self.notification = (body[0], body[1], body[2:])
        elif kind == bgp.ROUTE_REFRESH and body[2]:
            # With how many prefixes and End-of-RIBs came before it.
            self.refresh_markers.append((body[2], len(self.announced), len(self.end_of_rib)))
        elif kind == bgp.ROUTE_REFRESH:
            self.refreshes.append(struct.unpack("!HxB", body))
        elif kind == bgp.KEEPALIVE:
            self.keepalive_times.append(time.monotonic())
            if self.answers_keepalives:
                self.send(bgp.message(bgp.KEEPALIVE))
        else:
            self._take_update(*bgp.parse_update(body, self.width, self.takes_path_ids))

    def _take_update(self, withdrawn, announced, route, end_of_rib):
        self.update_count += 1
        for prefix in withdrawn:
            was_held = self.routes.pop(prefix, None)
            self.labels.pop(prefix, None)
            assert was_held or self.allows_needless_withdrawals, f"{prefix} was withdrawn, but never announced"
        self.routes.update(dict.fromkeys(announced, route))
        self.labels |= {name: name.labels for name in announced if hasattr(name, "labels")}
        self.withdrawn += withdrawn
        self.announced += announced
        if end_of_rib:
            self.end_of_rib.append(end_of_rib)
            self.count_at_end_of_rib = len(self.routes)


def many_prefixes(count, first=0):
    return [f"{11 + (n >> 16)}.{n >> 8 & 255}.{n & 255}.0/24" for n in range(first, first + count)]


def bulk_table(peer, count, extra=b"", per_update=500):
    """UPDATEs for many_prefixes(count)."""
    attributes = bgp.origin() + bgp.as_path([peer.asn]) + bgp.next_hop(v4(peer.number)) + extra
    encoded = [struct.pack("!I", (24 << 24) + (11 << 16) + n) for n in range(count)]
    return b"".join(bgp.update(attributes, b"".join(encoded[at:at + per_update])) for at in range(0, count, per_update))
