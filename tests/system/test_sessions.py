"""Bringing sessions up and down."""
import copy
import signal
import socket
import struct

import pytest
from harness import bgp
from harness.lab import v4, v6
from harness.names import P, P6
from harness.peer import Peer
from harness.waiting import wait_for

TCP_SAVE_SYN, TCP_SAVED_SYN = 27, 28


@pytest.mark.parametrize("over_ipv6", [False, True])
def test_dials_and_carries_both_families_over_either_transport(lab, start, over_ipv6):
    peer = Peer(lab, 2, over_ipv6=over_ipv6).listen(1790)
    daemon = start(peer.config(passive=False, port=1790), originate=[P, P6])
    peer.accept().handshake()
    assert peer.route(P).next_hops == [v4(1)]
    global_hop, link_local = peer.route(P6).next_hops
    assert global_hop == v6(1) and link_local.startswith("fe80::")
    peer.wait(lambda: sorted(peer.end_of_rib) == [bgp.IPV4, bgp.IPV6])
    peer.send(bgp.update())
    wait_for(lambda: daemon.neighbor(peer.address)["families"]["ipv4_unicast"]["end_of_rib"])


def test_messages_are_framed_however_tcp_splits_them(start, a):
    daemon = start(a)
    a.dial()
    for byte in a.open_message() + bgp.message(bgp.KEEPALIVE) + a.announcement(P) + a.announcement(P6):
        a.send(bytes([byte]))
        a.read(0.001)
    wait_for(lambda: daemon.prefixes() == [P, P6])


@pytest.mark.parametrize("sent, notification", [
    (bytes(19), (1, 1, b"")),
    (b"\xff" * 16 + b"\x00\x16\x02", (1, 2, b"\x00\x16")),
    (bgp.message(9), (1, 3, b"\x09")),
    (bgp.open_message(64497, v4(2), 90, []), (5, 3, b"\x01")),
    (bgp.update(withdrawn=b"\x21" + bytes(5)), (3, 10, b"")),
])
def test_a_fatal_error_ends_that_session_alone(transit, a, b, sent, notification):
    a.announce(P)
    b.route(P)
    a.send(sent + bytes(100_000))  # unread input must not cost the neighbor its NOTIFICATION
    assert a.wait_for_notification() == notification
    b.wait_for_withdrawal(P)
    assert f"{notification[0]}/{notification[1]}" in transit.neighbor(a.address)["last_error"]


def test_after_an_error_the_neighbor_is_held_idle_and_told_why(start, a):
    daemon = start(a)
    a.dial().send(bgp.open_message(64511, v4(2), 90, []))
    assert a.wait_for_notification() == (2, 2, b"")
    daemon.wait_for_state(a.address, "active")
    assert "says it is AS 64511, but AS 64497 is configured" in daemon.neighbor(a.address)["why_down"]
    a.establish()


def test_a_neighbor_that_cannot_be_dialed_says_why_and_can_still_call(start, a):
    daemon = start(a.config(passive=False))
    wait_for(lambda: "connection refused" in daemon.neighbor(a.address)["why_down"])
    a.establish()
    assert daemon.neighbor(a.address)["why_down"] is None


def test_an_unknown_address_is_closed_without_a_word_and_logged_sparingly(start, a, b):
    daemon = start(a)
    for _ in range(200):
        b.dial().wait(lambda: b.closed)
        assert b.open is None
        b.close()
    assert daemon.ask("status")["unknown_connections"] == 200
    assert wait_for(lambda: daemon.log().count("not a neighbor")) <= 15


@pytest.mark.parametrize("identifier, survivor", [("192.0.2.2", "theirs"), ("192.0.1.2", "ours")])
def test_a_collision_keeps_the_connection_that_the_higher_identifier_began(start, a, identifier, survivor):
    a.identifier = identifier
    a.listen()
    daemon = start(a.config(passive=False))
    connections = {"ours": copy.copy(a).accept(), "theirs": a.dial()}
    for connection in connections.values():
        connection.wait(lambda: connection.open)
    for connection in connections.values():
        connection.send(a.open_message())
    kept = connections.pop(survivor)
    assert connections.popitem()[1].wait_for_notification() == (6, 7, b"")
    kept.send(bgp.message(bgp.KEEPALIVE))
    daemon.wait_for_state(a.address)
    kept.close()
    wait_for(lambda: daemon.neighbor(a.address)["state"] != "established")  # it may be connecting again by now
    a.establish()


def test_the_hold_timer_runs_in_openconfirm(start, a):
    start(a.config(hold_time=3))
    a.dial().send(a.open_message())
    assert a.wait_for_notification() == (4, 0, b"")


def test_hold_time_zero_sends_one_keepalive_and_never_expires(start, a, b):
    daemon = start(a.config(hold_time=3), b.config(hold_time=3))
    a.hold_time = 0
    a.establish().announce(P)
    b.establish().wait(lambda: len(b.keepalive_times) > 5)
    a.read(0)
    assert len(a.keepalive_times) == 1 and P in b.routes
    assert daemon.neighbor(a.address)["hold_time"] == 0


def test_a_speaker_from_before_capabilities_can_peer(start, a, b):
    a.listen()
    a.capabilities, a.width = [], 2
    start(a.config(passive=False), b)
    a.accept().wait(lambda: a.open)
    a.send(bgp.message(bgp.NOTIFICATION, b"\2\4"))
    a.close()
    a.accept().handshake()
    assert bgp.parse_capabilities(a.open) == []
    b.establish().announce(P, [b.asn, 65536])
    assert a.route(P).path == [64496, b.asn, 23456]
    assert bgp.parse_path(a.route(P)[bgp.AS4_PATH]) == [64496, b.asn, 65536]


def test_a_four_octet_router_is_as_trans_to_an_old_speaker(start, a):
    a.capabilities, a.width = [], 2
    start(a, asn=65551, originate=[P])
    a.establish()
    assert struct.unpack_from("!H", a.open, 1) == (23456,)
    assert (a.route(P).path, bgp.parse_path(a.route(P)[bgp.AS4_PATH])) == ([23456], [65551])


def test_unknown_capabilities_and_extended_parameters_are_no_obstacle(start, a):
    daemon = start(a)
    capabilities = b"".join([bgp.capability(75, b"\3abc"), bgp.capability(75, b"abc"), bgp.capability(240, bytes(255)),
                             *a.capabilities])
    parameter = struct.pack("!BH", 2, len(capabilities)) + capabilities
    a.dial().send(bgp.message(bgp.OPEN, a.open_message()[19:28] + struct.pack("!BBH", 255, 255, len(parameter))
                              + parameter) + bgp.message(bgp.KEEPALIVE))
    daemon.wait_for_state(a.address)
    assert "four-octet-as" in daemon.neighbor(a.address)["capabilities"]


def test_capabilities_can_be_withheld(start, a):
    start(a.config(four_octet_as=False, route_refresh=False, graceful_restart=False, extended_messages=False,
                   families="ipv4-unicast"))
    a.establish()
    assert [code for code, _ in bgp.parse_capabilities(a.open)] == [1]


@pytest.mark.parametrize("key, codes", [
    ("route-refresh", {2, 70}), ("extended-next-hop", {5}), ("extended-messages", {6}), ("graceful-restart", {64}),
    ("four-octet-as", {65}), ("enhanced-refresh", {70})])
def test_each_capability_can_be_withheld_from_one_neighbor(lab, start, key, codes):
    a, b = (Peer(lab, number, over_ipv6=True) for number in (2, 3))
    start(a.config(**{key: False}), b)
    withheld, usual = ({code for code, _ in bgp.parse_capabilities(peer.establish().open)} for peer in (a, b))
    assert usual ^ withheld == codes


@pytest.mark.parametrize("keys, ttl", [({}, 1), ({"multihop": 7}, 7)])
def test_multihop_is_the_ttl(start, a, keys, ttl):
    a.listen().listener.setsockopt(socket.IPPROTO_TCP, TCP_SAVE_SYN, 1)
    start(a.config(passive=False, **keys))
    assert a.accept().socket.getsockopt(socket.IPPROTO_TCP, TCP_SAVED_SYN, 256)[8] == ttl


def test_disable_enable_and_reset(transit, a):
    transit.ask("neighbor", a.address, "disable", "--message", "bis später")
    assert a.wait_for_notification() == (6, 2, b"\x0bbis sp\xc3\xa4ter")
    assert transit.neighbor(a.address)["why_down"] == "disabled"
    assert a.dial().is_turned_away()
    transit.ask("neighbor", a.address, "enable")
    a.establish()
    transit.ask("neighbor", a.address, "reset")
    assert a.wait_for_notification() == (6, 4, b"")
    a.establish()
    assert "at most 255" in transit.refusal("neighbor", a.address, "reset", "--message", "x" * 256)


def test_a_shutdown_message_is_shown_as_plain_text(transit, a):
    text = b"bye\n\x1b[2J"
    a.send(bgp.message(bgp.NOTIFICATION, bytes([6, 2, len(text)]) + text))
    transit.wait_for_state(a.address, "active")
    for shown in (transit.log(), transit.run("neighbors").stdout):
        assert r'"bye\x0a\x1b[2J"' in shown


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_signal_sends_cease_to_everybody(transit, a, b, number):
    transit.process.send_signal(number)
    assert a.wait_for_notification() == b.wait_for_notification() == (6, 2, b"")
    assert transit.process.wait(10) == 0
    assert not transit.socket_path.exists()


def crossed_connections(a):
    """The daemon's call and the neighbor's, each with the daemon's OPEN read. No further call of its is taken."""
    connections = {"ours": copy.copy(a).accept(), "theirs": copy.copy(a).dial()}
    a.listener.close()
    for connection in connections.values():
        connection.wait(lambda: connection.open)
    return connections


@pytest.mark.parametrize("completed", ["ours", "theirs"])
@pytest.mark.parametrize("identifier", ["192.0.2.2", "192.0.1.2"])
def test_a_crossed_connection_that_closes_as_it_comes_up_leaves_nothing_in_the_way(start, a, identifier, completed):
    a.identifier = identifier
    daemon = start(a.listen().config(passive=False))
    connections = crossed_connections(a)
    connections.pop(completed).handshake(until_end_of_rib=False).close()
    assert connections.popitem()[1].wait_for_notification() == (6, 7, b"")
    daemon.wait_for_state(a.address, "active")
    a.establish()


@pytest.mark.parametrize("identifier, survivor", [("192.0.2.2", "theirs"), ("192.0.1.2", "ours")])
def test_the_survivor_of_a_collision_times_out_if_it_is_never_confirmed(start, a, identifier, survivor):
    a.identifier = identifier
    daemon = start(a.listen().config(passive=False, hold_time=3))
    connections = crossed_connections(a)
    for connection in connections.values():
        connection.send(a.open_message())
    assert connections[survivor].wait_for_notification() == (4, 0, b"")
    daemon.wait_for_state(a.address, "active")
    a.establish()


def test_our_own_hold_time_of_zero_overrides_the_neighbors(start, a, b):
    daemon = start(a.config(hold_time=0), b.config(hold_time=3))
    a.hold_time = 3
    a.establish().announce(P)
    b.establish().wait(lambda: len(b.keepalive_times) > 5)
    a.read(0)
    assert struct.unpack_from("!H", a.open, 3) == (0,) and len(a.keepalive_times) == 1 and P in b.routes
    assert daemon.neighbor(a.address)["hold_time"] == 0
