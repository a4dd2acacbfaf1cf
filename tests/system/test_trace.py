"""`trace`, and the last NOTIFICATIONs and malformed UPDATE of a neighbor."""
import json
import random
import struct

import pytest
from harness import bgp
from harness.lab import v4, v6
from harness.names import P, P6, Q
from harness.peer import DAEMON_AS, Peer, bulk_table, many_prefixes
from harness.waiting import wait_for
from test_bgp1 import DOWN, NOTIFICATION, OldPeer


class Trace:
    """It reads only when the test waits on it."""

    def __init__(self, daemon, selector, **fields):
        self.socket = daemon.connect()
        self.socket.sendall(json.dumps({"command": "trace", "neighbor": selector, **fields}).encode() + b"\n")
        self.lines = daemon.host.lab.cleanup.enter_context(self.socket.makefile())
        self.first = json.loads(self.lines.readline())
        self.events = self.first.get("events", [])
        self._seen = 0

    def until(self, condition=lambda event: True, **fields):
        """The next event that has these fields."""
        while True:
            while self._seen == len(self.events):
                self.events += json.loads(self.lines.readline())["events"]
            event = self.events[self._seen]
            self._seen += 1
            if fields.items() <= event.items() and condition(event):
                return event

    def close(self):
        self.lines.close()
        self.socket.close()


def routes_in(event):
    return event.get("announced")


def bad_origin(peer, prefix):
    attributes = bgp.attribute(0x40, bgp.ORIGIN, b"\0\0") + bgp.as_path([peer.asn]) + bgp.next_hop(peer.address)
    return bgp.update(attributes, bgp.nlri([prefix]))


def test_a_session_is_traced_from_before_it_is_up_to_its_end_and_no_other(start, a, b):
    daemon = start(a.config(name="east"), b)
    trace = Trace(daemon, "east", hex=True)
    b.establish().announce(Q, extra=bgp.communities("1:2"))
    a.offer_restart(time=30).offer(1, struct.pack("!HxB", 25, 65)).offer(200, b"\xab").establish().route(Q)
    assert f"remote {a.address}:" in trace.until(event="connection")["text"]
    assert trace.until(event="sent", type="open")["hex"] == bgp.message(bgp.OPEN, a.open).hex()
    theirs = trace.until(event="received", type="open")
    assert [theirs[field] for field in ("asn", "hold_time", "router_id")] == [a.asn, 90, a.identifier]
    assert [(each["name"], each["value"]) for each in theirs["capabilities"]] == [
        ("multiprotocol", "ipv4-unicast"), ("multiprotocol", "ipv6-unicast"), ("route-refresh", None),
        ("four-octet-as", str(a.asn)),
        ("graceful-restart", "30s, ipv4-unicast (forwarding preserved), ipv6-unicast (forwarding preserved)"),
        ("multiprotocol", "AFI 25 SAFI 65"), (None, "0xab")]
    trace.until(event="received", type="keepalive")
    trace.until(event="connection", text="established")
    [sent] = trace.until(routes_in, event="sent")["announced"]
    assert [sent[field] for field in ("prefixes", "next_hop", "as_path", "communities")] == [
        [Q], v4(1), [DAEMON_AS, b.asn], ["1:2"]]

    a.announce(P6, extra=bgp.med(7) + bgp.attribute(0x80, 99, b"\1"))
    update = trace.until(event="received", type="update")
    assert [update["announced"][0][field] for field in ("prefixes", "next_hop", "med")] == [[P6], v6(2), 7]
    assert update["other_attributes"] == [{"code": 99, "name": "attribute 99", "flags": 0x80, "value": "01"}]
    a.withdraw(P6)
    assert trace.until(event="received")["withdrawn"] == [{"family": "ipv6-unicast", "prefixes": [P6]}]
    a.send_end_of_rib(bgp.IPV6)
    assert trace.until(event="received")["end_of_rib"] == "ipv6-unicast"
    a.send(bgp.refresh())
    trace.until(event="received", type="route-refresh", subtype="request", family="ipv4-unicast")
    daemon.ask("neighbor", "east", "disable", "--message", "noon")
    assert '"noon"' in trace.until(event="sent", type="notification", code=6, subcode=2)["meaning"]
    trace.until(lambda event: event["text"].startswith("closed: "), event="connection")
    assert {event["neighbor"] for event in trace.events} == {"east"}


def test_each_direction_is_decoded_as_the_session_has_agreed(start, a, b, i1):
    daemon = start(a.config(add_path="receive"), b, i1.config(add_path="send"))
    trace = Trace(daemon, "all", type=["update"])
    b.withhold_four_octet_as()
    for peer in (a.offer_add_path(send=True), b, i1.offer_add_path(receive=True)):
        peer.establish()
    a.announce(f"{P}#7", path=[a.asn, 4200000000])
    assert trace.until(routes_in, event="received")["announced"][0]["path_ids"] == [7]
    sent = {event["neighbor"]: event for event in (trace.until(routes_in, event="sent") for _ in range(2))}
    assert sent[b.address]["announced"][0]["as_path"] == [DAEMON_AS, a.asn, 4200000000]
    [routes] = sent[i1.address]["announced"]
    assert i1.route(f"{P}#{routes['path_ids'][0]}") and routes["local_pref"] == 100
    assert [event for event in trace.events if "error" in event or event.get("type", "update") != "update"] == []


def test_attempts_that_fail_and_faulty_messages_are_traced(start, a):
    daemon = start(a.config(passive=False, connect_retry_time="100ms"))
    trace = Trace(daemon, a.address)
    trace.until(text="closed: cannot connect: connection refused")
    a.dial().send(bgp.open_message(a.asn, a.identifier, 1, a.capabilities))
    assert "hold time" in trace.until(event="received", type="open", hold_time=1)["error"]
    trace.until(event="sent", code=2, subcode=6)
    trace.until(text="connecting")
    a.establish().send(bad_origin(a, P))
    trace.until(error="ORIGIN has the wrong length", handling="treated as withdrawn", hex=bad_origin(a, P).hex())
    a.send(b"x" * 19)
    trace.until(event="received", type="invalid", hex=(b"x" * 19).hex())
    trace.until(event="sent", code=1, subcode=1)


def test_damaged_messages_are_described_without_harm(start, a):
    daemon = start(a)
    trace = Trace(daemon, a.address)
    a.offer_restart(long_lived=60).offer_add_path(receive=True).offer(bgp.ROLE, b"\0")
    extra = bgp.med(1) + bgp.communities("1:2") + bgp.large_communities("1:2:3") + bgp.reflected(v4(9), v4(8))
    samples = [a.open_message(), a.announcement([P, Q], extra=extra), a.announcement(P6, extra=extra), bgp.refresh(),
               bgp.message(bgp.NOTIFICATION, b"\6\x09\6\2\4noon")]
    chance = random.Random(1)
    for sample in samples * 12:
        damaged = bytearray(sample)
        for _ in range(2):
            damaged[chance.randrange(19, len(damaged))] = chance.choice([0, 1, 255, chance.randrange(256)])
        daemon.ask("neighbor", a.address, "reset")
        a.establish().send(damaged)
        trace.until(text="established")
        assert trace.until(event="received")["length"] == len(sample)
        a.close()
        trace.until(lambda event: event["text"].startswith("closed"), event="connection")


@pytest.mark.parametrize("selector", ["group:late", "AS64497", "all", v4(2)])
def test_a_selector_follows_a_neighbor_that_comes_from_a_range(start, a, selector):
    daemon = start({"range": "192.0.2.0/28", "asn": a.asn, "group": "late"}, groups={"late": {"import": "accept"}})
    trace = Trace(daemon, selector)
    a.establish()
    trace.until(event="received", type="open", neighbor=a.address)


def test_a_trace_outlasts_its_neighbor_and_bad_requests_are_refused(start, a, b):
    daemon = start(a, b)
    trace = Trace(daemon, a.address)
    a.establish()
    daemon.reload(b)
    trace.until(event="sent", code=6, subcode=3)
    assert "not a neighbor" in daemon.refusal("trace", a.address)
    assert "update" in daemon.refusal("trace", b.address, "--type", "updaet")
    daemon.reload(a, b)
    a.establish()
    trace.until(event="received", type="open")
    others = [Trace(daemon, b.address) for _ in range(7)]
    assert "8 traces are running" in daemon.refusal("trace", b.address)
    others[0].close()
    wait_for(lambda: "error" not in Trace(daemon, b.address).first)


def test_a_reader_that_stalls_holds_up_nothing_and_is_told_what_it_missed(start, a, b):
    daemon = start(a, b)
    trace = Trace(daemon, a.address, type=["update"])
    a.establish()
    b.establish()
    filler, count = a.announcement(P, extra=bgp.attribute(0x80, 99, bytes(4000))), 8000
    for _ in range(2):  # the first fills the queue
        before = daemon.resident_bytes()
        a.send(filler * count)
        b.catch_up_with(a)
    # The sanitizers keep what is freed, but nothing is even copied while the queue is full.
    assert daemon.resident_bytes() - before < 8 << 20
    missed = trace.until(event="missed")["count"]
    a.announce(Q)
    trace.until(lambda event: routes_in(event) and routes_in(event)[0]["prefixes"] == [Q])
    shown = sum(event["event"] == "received" for event in trace.events)
    assert missed > count and shown + missed == daemon.neighbor(a.address)["updates_received"]


def test_a_table_is_traced_whole_while_it_is_sent(start, a, b):
    daemon = start(a, b)
    a.establish().send(bulk_table(a, 20_000))
    wait_for(lambda: daemon.neighbor(a.address)["received"] == 20_000)
    trace = Trace(daemon, b.address)
    b.establish()
    trace.until(event="sent", end_of_rib="ipv4-unicast")
    routes = [each for event in trace.events for each in event.get("announced", [])]
    assert sorted(prefix for each in routes for prefix in each["prefixes"]) == sorted(many_prefixes(20_000))
    assert {each["next_hop"] for each in routes} == {v4(1)}


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_the_client_prints_each_message_as_it_comes_and_safely(start, a, options):
    daemon = start(a)
    client = daemon.host.spawn(daemon.programs / "peregrine", *options, "-s", daemon.socket_path, "trace", a.address)
    a.establish()
    wait_for(lambda: a.announce(P, extra=bgp.communities("1:2")) or P in client.log.read_text(), interval=0.1)
    a.send(bgp.message(bgp.NOTIFICATION, b"\6\2\5\x1b[31m"))
    text = wait_for(lambda: "closed" in (text := client.log.read_text()) and text.endswith("\n") and text)
    assert "\x1b" not in text
    if options:
        assert [json.loads(line).get("type") for line in text.splitlines()][-2:] == ["notification", None]
    else:
        assert (f"{a.address} #1 received UPDATE\n    announce ipv4-unicast {P}\n"
                f"      path {a.asn}; next hop {a.address}; origin igp; communities 1:2\n") in text
        assert "received NOTIFICATION 6/2 (administrative shutdown)" in text


def test_bgp_1_is_traced_too(lab, start):
    old = OldPeer(lab, 2, "down")
    daemon = start(old.config())
    trace = Trace(daemon, old.address)
    old.dial().handshake().update([P], [(DOWN, old.asn)])
    trace.until(event="sent", type="open", version=1, asn=DAEMON_AS)
    trace.until(event="received", type="open-confirm")
    assert trace.until(routes_in, event="received")["announced"][0]["prefixes"] == [P]
    old.say(NOTIFICATION, b"\0\x0a")
    trace.until(event="received", type="notification", code=10)
    assert "cease" in daemon.neighbor(old.address)["last_notification_received"]["meaning"]


def test_the_last_notification_each_way_and_the_last_malformed_update_outlast_sessions(lab, start, a):
    def kept(*fields):
        neighbor = daemon.neighbor(a.address)
        return [neighbor[name] and [neighbor[name][field] for field in fields]
                for name in ("last_notification_received", "last_notification_sent")]

    daemon = start(a)
    assert kept() == [None, None] and daemon.neighbor(a.address)["last_malformed_update"] is None
    a.dial().send(Peer(lab, 2, 65000).open_message())
    a.wait_for_notification()
    assert kept("code", "subcode") == [None, [2, 2]]
    daemon.wait_for_state(a.address, "active")
    a.establish().send(bad_origin(a, Q) + bad_origin(a, P) + a.announcement(Q))
    a.send(bgp.message(bgp.NOTIFICATION, b"\6\2\4noon"))
    a.wait_for_notification()
    a.dial().wait(lambda: a.open)
    first = a.socket
    a.establish()  # which ends the first with a Cease for the collision
    assert first.recv(100).endswith(b"\3\6\7")
    daemon.reload(a.config(description="new"))
    assert kept("code", "subcode") == [[6, 2], [2, 2]]
    update = daemon.neighbor(a.address)["last_malformed_update"]
    assert [update[field] for field in ("error", "handling", "prefixes", "hex")] == [
        "ORIGIN has the wrong length", "treated as withdrawn", [P], bad_origin(a, P).hex()]
    assert "hex" not in daemon.ask("neighbors")["neighbors"][0]["last_malformed_update"]
    text = daemon.run("neighbors", a.address).stdout
    assert 'ago: 6/2 (administrative shutdown): "noon"' in text and "ago: 2/2" in text and update["hex"] in text

    a.send(cut_short := bgp.update(withdrawn=b"\x18\1"))
    assert a.wait_for_notification()[:2] == (3, 10)
    update = daemon.neighbor(a.address)["last_malformed_update"]
    assert (update["handling"], update["hex"], kept("code")[1]) == ("session reset", cut_short.hex(), [3])
