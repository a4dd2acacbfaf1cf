"""A scripted neighbor of RFC 1105, and BGP-4 routers beyond the daemon."""
import copy
import socket
import struct

import pytest
from harness import bgp
from harness.daemons import Bird
from harness.lab import v4
from harness.names import P, Q
from harness.peer import DAEMON_AS, Peer
from harness.waiting import wait_for, wait_until_equal

OPEN, UPDATE, NOTIFICATION, KEEPALIVE, CONFIRM = range(1, 6)
INTERNAL, UP, DOWN, SIDEWAYS, EGP, INCOMPLETE = range(6)
LINKS = {"internal": INTERNAL, "up": DOWN, "down": UP, "horizontal": SIDEWAYS}  # as the other end sees each


class OldPeer(Peer):
    def __init__(self, lab, number, link, asn=None):
        super().__init__(lab, number, asn)
        self.link = link

    def config(self, **keys):
        return super().config(version=1, link=self.link, families=None, **keys)

    def say(self, kind, body=b""):
        self.send(struct.pack("!HHBBH", 0xffff, 8 + len(body), 1, kind, self.hold_time) + body)

    def handshake(self):
        self.say(OPEN, struct.pack("!HBB", self.asn, LINKS[self.link], 0))
        self.wait(lambda: self.open and CONFIRM in self.kinds)
        self.say(CONFIRM)
        return self

    def attach(self, connection):
        self.kinds = []
        return super().attach(connection)

    def update(self, networks, path, metric=0):
        hops = b"".join(struct.pack("!BH", *hop) for hop in path)
        pairs = b"".join(socket.inet_aton(each.split("/")[0]) + struct.pack("!H", metric) for each in networks)
        self.say(UPDATE,
                 bgp.packed(self.address) + bytes([len(path)]) + hops + struct.pack("!H", len(networks)) + pairs)

    def read(self, timeout):
        self.socket.settimeout(timeout)
        try:
            data = self.socket.recv(1 << 16)
        except TimeoutError:
            return
        self.closed = not data
        self._buffer += data
        while len(self._buffer) >= 8 and len(self._buffer) >= (length := int.from_bytes(self._buffer[2:4], "big")):
            assert self._buffer[:2] == b"\xff\xff" and self._buffer[4] == 1 and 8 <= length <= 1024
            self._take(self._buffer[5], bytes(self._buffer[8:length]))
            del self._buffer[:length]

    def _take(self, kind, body):
        self.kinds.append(kind)
        self.open = body if kind == OPEN else self.open
        self.notification = body if kind == NOTIFICATION else self.notification
        if kind == UPDATE:
            end = 5 + 3 * body[4]
            assert body[:4] == bgp.packed(v4(1)) and len(body) == end + 2 + 6 * int.from_bytes(body[end:end + 2], "big")
            for network, metric in struct.iter_unpack("!4sH", body[end + 2:]):
                self.routes[socket.inet_ntoa(network)] = list(struct.iter_unpack("!BH", body[5:end]))
                if metric == 0xffff:
                    del self.routes[socket.inet_ntoa(network)]


def test_a_route_travels_to_bird_and_another_back(lab, start):
    old, bird = OldPeer(lab, 2, "up"), Bird(lab, 5, asn=64505)
    daemon = start(old, *bird.as_neighbors())
    assert old.establish().open == struct.pack("!HBB", DAEMON_AS, UP, 0)
    old.update(["172.16.0.0", P], [(DOWN, old.asn), (EGP, 7)])
    bird.originate([Q, "11.0.0.0/8", "11.1.0.0/16"])
    wait_until_equal(bird.routes, {prefix: ([DAEMON_AS, old.asn, 7], []) for prefix in ("172.16.0.0/16", P)})
    assert "BGP.origin: EGP" in bird.shown(P)
    back = [(UP, DAEMON_AS), (SIDEWAYS, 64505)]
    old.wait(lambda: old.routes == {"198.51.100.0": back, "11.0.0.0": back})
    shown = daemon.neighbor(old.address)
    assert [shown[field] for field in ("state", "version", "received", "advertised", "hold_time")] == [
        "established", 1, 2, 2, 90]

    old.update([P], [(DOWN, old.asn)], metric=0xffff)
    bird.originate([Q])
    wait_until_equal(lambda: list(bird.routes()), ["172.16.0.0/16"])
    old.wait(lambda: list(old.routes) == ["198.51.100.0"])
    daemon.stop()
    assert old.wait_for_notification() == b"\0\x0a"


def test_directions_survive_between_old_neighbors_and_reach_no_new_one(lab, start, c):
    first, second = OldPeer(lab, 2, "down"), OldPeer(lab, 3, "horizontal")
    inner = OldPeer(lab, 11, "internal", DAEMON_AS)
    daemon = start(first.config(import_="no-q"), second, inner, c,
                   policies={"no-q": [{"match": {"prefix": Q}, "action": "reject"}, {"action": "accept"}]})
    path = [(UP, first.asn), (DOWN, 7), (UP, 8), (INCOMPLETE, 0)]
    first.establish().update([P, Q], path)
    assert second.establish().route("203.0.113.0") == [(SIDEWAYS, DAEMON_AS), *path]
    assert inner.establish().route("203.0.113.0") == path
    assert (c.establish().route(P).path, sorted(c.routes[P])) == ([DAEMON_AS, first.asn, 7, 8], [1, 2, 3])
    route, = daemon.routes()
    assert (route["origin"], route["directions"]) == ("incomplete", ["up", "down", "up", "incomplete"])
    assert daemon.prefixes("--rejected") == [Q]


@pytest.mark.parametrize("prefix, path, why", [
    ("11.1.0.0/16", [], "class A, B and C"), (P, [65536], "two-octet"), (P, [7, 7], "repeated AS"),
    (P, [64497], "neighbor's AS"), (P, list(range(1, 255)), "room for 255")])
def test_what_it_cannot_be_told_is_withdrawn_and_explained(lab, start, b, prefix, path, why):
    old = OldPeer(lab, 2, "up")
    daemon = start(old, b)
    b.establish().announce(P)
    old.establish().route("203.0.113.0")
    b.announce(prefix, path=[b.asn, *path])
    b.announce(Q)
    old.wait(lambda: set(old.routes) == {"198.51.100.0"} | ({"203.0.113.0"} if prefix != P else set()))
    assert why in daemon.ask("explain", prefix, "--to", old.address)["to"]["why_nothing"]


def test_an_update_error_is_not_fatal_and_a_wrong_link_type_is(lab, start):
    old = OldPeer(lab, 2, "up")
    daemon = start(old)
    old.establish().update([P], [(DOWN, old.asn), (UP, old.asn)])
    old.update([Q], [(DOWN, old.asn)])
    assert old.wait(lambda: old.notification)[:4] == b"\0\4\0\5"
    wait_until_equal(daemon.prefixes, [Q])
    assert "4/5 (routing loop)" in daemon.log()
    assert daemon.neighbor(old.address)["update_errors"] == {"attribute_value": 1}

    old.link = "down"
    daemon.reload(old)
    assert old.wait_for_notification() == b"\0\x0a" and daemon.prefixes() == []
    old.dial().say(OPEN, struct.pack("!HBB", old.asn, DOWN, 0))
    assert old.wait_for_notification() == bytes([0, 1, UP])
    assert "(link type error): the OPEN should have said 'up'" in daemon.neighbor(old.address)["last_error"]


def test_a_fatal_error_in_an_established_session_is_answered(lab, start):
    old = OldPeer(lab, 2, "up")
    daemon = start(old)
    old.establish().update([P], [(DOWN, old.asn)])
    wait_until_equal(daemon.prefixes, [P])
    old.say(9)
    assert old.wait_for_notification() == b"\0\7\x09"
    wait_until_equal(daemon.prefixes, [])


def test_it_is_dialed_sent_keepalives_and_dropped_in_silence(lab, start):
    old = OldPeer(lab, 2, "horizontal").listen()
    old.hold_time = 3
    daemon = start(old.config(passive=False, hold_time=3))
    old.accept().handshake()
    assert old.wait_for_notification() is None and old.kinds.count(KEEPALIVE) >= 2
    wait_for(lambda: "down: hold timer expired" in daemon.log())


def test_a_connection_that_loses_a_collision_is_not_confirmed(lab, start):
    old = OldPeer(lab, 2, "up").listen()
    start(old.config(passive=False))
    loser = copy.copy(old).accept()
    opening = struct.pack("!HBB", old.asn, LINKS[old.link], 0)
    old.dial().say(OPEN, opening)
    old.wait(lambda: CONFIRM in old.kinds)
    loser.say(OPEN, opening)
    loser.wait_for_notification()
    assert CONFIRM not in loser.kinds


def test_two_daemons_that_both_dial(start):
    entries = [{"address": v4(number), "asn": asn, "version": 1, "link": link, "import": "accept", "export": "accept"}
               for number, asn, link in ((2, 64497, "up"), (1, DAEMON_AS, "down"))]
    first, second = start(entries[0], originate=[P]), start(entries[1], number=2, asn=64497, originate=[Q])
    wait_until_equal(lambda: (first.prefixes(), second.prefixes()), ([Q, P], [Q, P]))
