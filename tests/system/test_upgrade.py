"""`peregrine upgrade`, of which nobody can tell. test_upgrade_failures.py has those that fail."""
import json
import select
import signal
import socket
import struct
import time

import pytest
from harness import bgp, evpn, flowspec, mrt, rpki, rtc, vpn
from harness.bmp import LOC, OUT, POST, PRE, Station
from harness.filtering import VICTIM, Filtering, Packet, to_victim
from harness.lab import v4, v6
from harness.names import P, P6, Q, Q6, R
from harness.peer import DAEMON_AS, Peer, many_prefixes
from harness.peregrine import Script, lines_of
from harness.provider import FAMILIES, udp_to
from harness.tcp import is_unanswered, with_password, with_ttl
from harness.upgrade import (ARMED, PREPARED, READY, Attempt, Monitor, bfd_pair_states, forget_news, linked_programs,
                             make_leaf, news, pass_marker, start_bfd_pair, unnoticed, upgrade, upgrade_unnoticed)
from harness.vteps import FLOOD, bridge, neighbors, tunnels
from harness.waiting import wait_for, wait_until_equal
from test_bgp1 import DOWN, UPDATE, OldPeer
from test_damping import flap
from test_multicast_rib import IPV4_MULTICAST
from test_route_server import client
from test_vtep import FAR, IP, MAC, OTHER_MAC, announce_host, announce_vtep, learn, ours, settle

pytestmark = pytest.mark.usefixtures("peers_hang_up")

OPEN = {"import": "accept", "export": "accept"}
KEEPALIVE = bgp.message(bgp.KEEPALIVE)


@pytest.fixture
def programs(lab, programs):
    return linked_programs(lab, programs)


def assert_routes_flow(sender, receiver):
    sender.announce(R)
    receiver.route(R)
    sender.withdraw(R)
    receiver.wait_for_withdrawal(R)


def upgrade_until(daemon, condition):
    """Returns how often. A timer that each upgrade started afresh would never expire."""
    counts = []
    wait_for(lambda: condition() or counts.append(daemon.ask("upgrade")), interval=0.2)
    return len(counts)


# Kinds of sessions

def test_neighbors_see_nothing_and_later_changes_reach_them(start, a, b):
    daemon = start(a, b.listen().config(passive=False, connect_retry_time="100ms"), originate=[R])
    a.establish().announce([P, Q], extra=bgp.communities("1:1") + bgp.attribute(0xc0, 99, b"unknown"))
    a.announce(P6)
    b.accept().handshake().announce(P, path=[b.asn, 1])
    wait_until_equal(lambda: daemon.ask("status")["paths"], 5)
    before = daemon.routes("--all")
    answer = upgrade_unnoticed(daemon, a, b)
    assert (answer["sessions"], answer["warnings"], answer["pid"]) == (2, [], daemon.ask("status")["pid"])
    assert answer["routes"] >= 4 and daemon.routes("--all") == before
    assert select.select([b.listener], [], [], 0)[0] == []
    assert [daemon.neighbor(peer.address)["sessions_established"] for peer in (a, b)] == [1, 1]

    a.withdraw(P)
    a.announce(Q, extra=bgp.communities("1:2"))
    assert a.route(P).path == [DAEMON_AS, b.asn, 1]
    b.wait(lambda: P not in b.routes and b.routes[Q].communities == ["1:2"])
    a.close()
    b.wait(lambda: set(b.routes) == {R})
    assert set(a.establish().routes) >= {P, R}


@pytest.mark.parametrize("over_ipv6", [False, True])
def test_md5_and_gtsm_stay_on_the_sessions_and_on_the_listener(lab, start, over_ipv6):
    signed, near = (Peer(lab, number, over_ipv6=over_ipv6) for number in (2, 3))
    sign = with_password(v6(1) if over_ipv6 else v4(1), b"pw")
    daemon = start(signed.config(password="pw"), near.config(ttl_security=True))
    signed.dial(sign).handshake().announce(P)
    near.dial(with_ttl(255)).handshake().route(P)
    upgrade_unnoticed(daemon, signed, near)
    assert_routes_flow(near, signed)
    signed.close()
    near.wait_for_withdrawal(P)
    assert is_unanswered(signed, lambda connection: None)
    assert_routes_flow(signed.dial(sign).handshake(), near)


def test_a_password_that_a_later_reload_removes_leaves_the_inherited_listener(start, a):
    daemon = start(a.config(password="pw"))
    upgrade(daemon)
    daemon.reload(a, originate=[P])
    assert a.establish().route(P)


def test_path_ids_stay_in_both_directions_with_their_holes(start, a, b):
    def ids():
        return {route.path[-1]: key for key, route in b.routes.items()}

    daemon = start(a.config(add_path="receive"), b.config(add_path="send"))
    a.offer_add_path(send=True).establish()
    b.offer_add_path(receive=True).establish()
    for number in 50, 40, 30, 20, 10:
        a.announce(f"{P}#{number}", path=[a.asn, number])
        b.wait(lambda: number in ids())
    a.withdraw(f"{P}#50")
    a.withdraw(f"{P}#30")
    before = b.wait(lambda: len(ids()) == 3 and ids())
    upgrade_unnoticed(daemon, b)
    assert sorted(route["path_id"] for route in daemon.routes("--all")) == [10, 20, 40]

    a.announce(f"{P}#10", path=[a.asn, 11])
    a.announce(f"{P}#60", path=[a.asn, 60])
    b.wait(lambda: set(ids()) == {11, 20, 40, 60})
    a.withdraw(f"{P}#40")
    b.wait(lambda: set(ids()) == {11, 20, 60})
    assert (ids()[11], ids()[20]) == (before[10], before[20])
    assert (sorted(b.announced), b.withdrawn) == (sorted([before[10], ids()[60]]), [before[40]])


def test_each_client_of_a_route_server_keeps_its_own_view(lab, start, a, b, c):
    d, e = Peer(lab, 5), Peer(lab, 6).offer_add_path(receive=True)
    clients = a, b, c, d, e
    daemon = start(*map(client, (a, b, c, d)), client(e, add_path="send"))
    for peer in clients:
        peer.establish()
    b.announce(P, path=[b.asn, 1, 1, 1])
    a.announce([P, Q], extra=bgp.communities(f"0:{c.asn}") + bgp.large_communities(f"{DAEMON_AS}:102:{d.asn}"))
    e.wait(lambda: len(e.routes) == 3)
    upgrade_unnoticed(daemon, *clients)
    assert [peer.routes[P].path for peer in (a, b, c, d)] == [[b.asn, 1, 1, 1], [a.asn], [b.asn, 1, 1, 1], [a.asn] * 3]

    a.withdraw(P)
    b.wait_for_withdrawal(P)
    a.announce(Q)
    c.route(Q)
    pass_marker(daemon, *clients)
    assert (b.withdrawn, c.routes[P].path, c.routes[Q].path) == ([P], [b.asn, 1, 1, 1], [a.asn])
    assert (d.routes[P].path, d.routes[Q].path, len(e.routes)) == ([b.asn, 1, 1, 1], [a.asn], 2)


def test_a_reflector_keeps_every_family(lab, start):
    families = (*FAMILIES, evpn.FAMILY, IPV4_MULTICAST, (2, 2))
    one, two = (flowspec.FlowPeer(lab, number, DAEMON_AS, families=families) for number in (11, 12))
    labeled = {f"labeled:{P}": 16, f"labeled:{P6}": 17, f"1:1:{P}": 18, f"1:1:{P6}": 19}
    rules = {flowspec.FLOW4: udp_to(P, wide=True), flowspec.FLOW6: udp_to(P6)}
    multicast = {IPV4_MULTICAST: (Q, v4(11)), (2, 2): (Q6, v6(11))}
    of_evpn = [evpn.auto_discovery("1:1", 7), evpn.mac("1:1", MAC, IP), evpn.multicast("1:1", FAR),
               evpn.segment("1:1", 7, FAR), evpn.prefix("1:1", P)]
    names = [P, P6, Q, Q6, *labeled, *rules.values(), *of_evpn]

    def announce_all(extra):
        for prefix in P, P6:
            one.announce(prefix, extra=extra)
        for name, label in labeled.items():
            vpn.announce(one, {name: label}, extra + vpn.targets("1:1"))
        for family, rule in rules.items():
            one.announce_rule(rule, flowspec.DISCARD, family=family, extra=extra)
        for family, (prefix, hop) in multicast.items():
            one.send(bgp.update(one.usual_attributes() + extra + bgp.mp_reach([hop], bgp.nlri([prefix]), family)))
        evpn.announce(one, of_evpn, "1:1", extra=extra)

    daemon = start(one.config(route_reflector_client=True), two)
    one.establish()
    announce_all(bgp.med(1))
    two.establish().wait(lambda: set(two.routes) == set(names) and len(two.end_of_rib) == len(families))
    before = dict(two.routes), dict(two.labels)
    assert upgrade_unnoticed(daemon, one, two)["routes"] == len(names)

    for family in families:  # what is sent again is what was sent before
        two.send(bgp.refresh(family=family))
    two.wait(lambda: set(two.announced) == set(names))
    assert (two.routes, two.labels) == before and two.routes[P][bgp.ORIGINATOR_ID] == bgp.packed(v4(11))
    announce_all(bgp.med(2))
    two.wait(lambda: all(route.number(bgp.MED) == 2 for route in two.routes.values()))
    assert len(two.announced) == 2 * len(names)
    for name in labeled:
        vpn.withdraw(one, name)
    for family, rule in rules.items():
        one.withdraw_rule(rule, family)
    evpn.withdraw(one, *of_evpn)
    two.wait(lambda: set(two.routes) == {P, P6, Q, Q6})
    one.close()
    two.wait(lambda: not two.routes)


def test_rt_constraint_goes_on_selecting(start, i1, i2):
    red, blue = f"1:1:{P}", f"1:2:{P}"
    daemon = start(i1.carry(bgp.IPV4, vpn.IPV4_VPN).config(route_reflector_client=True),
                   i2.carry(bgp.IPV4, vpn.IPV4_VPN, rtc.FAMILY).config(route_reflector_client=True))
    vpn.announce(i1.establish(), {red: 16}, vpn.targets("1:1"))
    vpn.announce(i1, {blue: 17}, vpn.targets("1:2"))
    rtc.announce(i2.establish(), rtc.membership("1:1"))
    i2.send_end_of_rib()
    i2.wait(lambda: red in i2.routes and len(i2.end_of_rib) == 3)
    upgrade_unnoticed(daemon, i1, i2)
    assert blue not in i2.routes
    rtc.announce(i2, rtc.membership("1:2"))
    rtc.withdraw(i2, rtc.membership("1:1"))
    i2.wait(lambda: blue in i2.routes and red not in i2.routes)
    assert red not in i2.announced


def test_a_bgp1_session_stays(lab, start, b):
    old = OldPeer(lab, 2, "up")
    daemon = start(old, b)
    old.establish().update([P], [(DOWN, old.asn)])
    b.establish().announce(Q)
    old.wait(lambda: old.routes)
    b.route(P)
    before, old.kinds = daemon.routes(), []
    upgrade(daemon)
    assert daemon.routes() == before
    news(b)
    b.withdraw(Q)
    old.update([P], [(DOWN, old.asn)], metric=0xffff)
    old.wait(lambda: not old.routes)
    b.wait_for_withdrawal(P)
    assert (old.kinds, news(b)) == ([UPDATE], {"withdrawn": [P]})


def test_what_was_negotiated_still_holds(start, a, b, c):
    many = [f"1:{number}" for number in range(2000)]
    c.withhold_four_octet_as()
    daemon = start(a, b, c)
    a.offer(bgp.EXTENDED_MESSAGES).establish().announce(P, extra=bgp.communities(*many))
    a.announce(Q, path=[a.asn, 4200000000])
    b.offer(bgp.EXTENDED_MESSAGES).establish().route(P)
    c.establish().route(Q)
    upgrade_unnoticed(daemon, a, b, c)
    a.announce(P6, extra=bgp.communities(*many))
    a.announce(R, path=[a.asn, 4200000001])
    assert b.route(P6).communities == many and c.route(R).path == [DAEMON_AS, a.asn, 23456]
    assert set(c.routes) == {Q, R}


def test_a_member_of_a_range_and_an_added_neighbor_stay(start, a, b, c):
    daemon = start({"range": "192.0.2.2/31", "asn": "external", **OPEN}, groups={"members": {"passive": True, **OPEN}})
    daemon.ask("add-neighbor", c.address, "members", "--asn", c.asn, "--keys", "{password: pw}")
    a.establish().announce(P)
    c.dial(with_password(v4(1), b"pw")).handshake().announce(Q)
    assert a.route(Q) and c.route(P)
    upgrade_unnoticed(daemon, a, c)
    assert daemon.neighbor(c.address)["overrides"] == {"added": "until-stop"}
    assert_routes_flow(b.establish(), c)
    daemon.ask("remove-neighbor", c.address)
    a.wait_for_withdrawal(Q)
    a.close()
    wait_until_equal(lambda: [each["address"] for each in daemon.ask("neighbors")["neighbors"]], [b.address])


def test_an_unnumbered_session_stays_while_each_end_is_upgraded(lab, start):
    lab.wire("p2p", lab.host(1), lab.host(2))
    entry = {"interface": "p2p", "asn": "external", "connect-retry-time": "200ms", **OPEN}
    one = start(entry, originate=[P, P6])
    two = start(entry, number=2, asn=2, kernel={"install": True})
    wait_until_equal(lambda: set(two.host.routes()), {P, P6})
    before, established = two.routes(), two.neighbor("p2p")["sessions_established"]
    monitor = Monitor(two.host, "ip", "route", "nexthop", about="proto bgp")
    assert [upgrade(daemon)["sessions"] for daemon in (one, two)] == [1, 1]
    two.settle_kernel()
    assert two.routes() == before and monitor.changes() == []
    one.reload(entry, originate=[Q, P6])
    wait_until_equal(lambda: set(two.host.routes()), {Q, P6})
    assert two.neighbor("p2p")["sessions_established"] == established


def test_bfd_stays_up_and_still_notices_a_failure(start):
    daemon, other = start_bfd_pair(start)
    for _ in range(3):
        upgrade(daemon)
    upgraded = time.monotonic()
    while time.monotonic() < upgraded + 1:  # longer than the detection time
        assert bfd_pair_states(daemon, other) == [("established", 1, "up")] * 2
    assert other.log().count("BFD is up") == 1
    daemon.host.drop_input("udp dport 3784")
    wait_for(lambda: "BFD" in (daemon.neighbor(v4(9))["last_error"] or ""))


def test_keepalives_and_the_hold_timer_go_on(start, a):
    daemon = start(a.config(hold_time=3))
    a.establish().answers_keepalives = False
    assert upgrade_until(daemon, lambda: a.read(0) or a.closed)
    assert a.notification[:2] == (4, 0) and len(a.keepalive_times) >= 3


# In mid-work

def unread_by_daemon(daemon, peer):
    return int(daemon.host.run("ss", "-Htn", "dst", peer.address).stdout.split()[1])


@pytest.mark.parametrize("cut", [10, 30], ids=["in the header", "in the body"])
def test_half_a_received_message_is_completed(transit, a, b, cut):
    message = a.announcement(P)
    a.send(a.announcement(Q) + message[:cut])
    b.route(Q)
    assert unread_by_daemon(transit, a) == 0
    upgrade_unnoticed(transit, a, b)
    a.send(message[cut:])
    assert b.route(P).path == [DAEMON_AS, a.asn]


def test_connections_in_open_sent_and_open_confirm_come_up(start, a, b):
    daemon = start(a, b, originate=[P])
    a.dial().wait(lambda: a.open)
    b.dial().send(b.open_message())
    b.wait(lambda: b.keepalive_times)
    states = [daemon.neighbor(peer.address)["state"] for peer in (a, b)]
    a.open = b.open = None
    assert upgrade(daemon)["sessions"] == 0
    assert [daemon.neighbor(peer.address)["state"] for peer in (a, b)] == states and len(set(states)) == 2
    b.send(KEEPALIVE)
    for peer in a.handshake(), b:
        peer.wait(lambda: len(peer.end_of_rib) == 2)
        assert (peer.announced, peer.open) == ([P], None)


def test_what_neighbors_do_during_the_pause_is_not_lost(start, a, b, c, i1):
    daemon = start(a, b, c, i1)
    a.establish().announce(P)
    i1.establish().announce(R)
    b.establish().wait(lambda: set(b.routes) == {P, R})
    attempt = Attempt(daemon)
    assert attempt.relay(until=READY)
    a.withdraw(P)
    a.announce(Q)
    i1.close()
    c.dial()
    attempt.succeed()
    for peer in b, c.handshake():
        peer.wait(lambda: set(peer.routes) == {Q})


TABLE = many_prefixes(3000)


def feed_bulky_table(daemon, peer):
    """Each route needs an UPDATE of its own, and together they overfill every buffer."""
    daemon.host.sysctl("ipv4/tcp_wmem", "4096 16384 16384")
    before = daemon.ask("status")["paths"]
    peer.send(b"".join(peer.announcement(prefix, extra=bgp.communities(f"1:{number % 2}")
                                         + bgp.attribute(0xc0, 99, prefix.encode().ljust(1001)))
                       for number, prefix in enumerate(TABLE)))
    wait_until_equal(lambda: daemon.ask("status")["paths"], before + len(TABLE))


def small_window(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)


def wait_for_stall(daemon, peer):
    wait_for(lambda: daemon.neighbor(peer.address).get("output_queue_bytes"))


@pytest.mark.parametrize("reads_in_the_pause", [False, True])
def test_a_table_that_is_being_sent_arrives_once_and_then_end_of_rib(start, a, b, reads_in_the_pause):
    daemon = start(a, b.carry(bgp.IPV4))
    feed_bulky_table(daemon, a.establish())
    b.dial(small_window).handshake(until_end_of_rib=False)
    wait_for_stall(daemon, b)
    assert daemon.neighbor(b.address)["advertised"] < len(TABLE)
    attempt = Attempt(daemon)
    for step in (READY, ARMED) if reads_in_the_pause else ():
        assert attempt.relay(until=step)
        wanted = len(b.routes) + 30  # more than the kernels hold
        b.wait(lambda: len(b.routes) >= wanted)
    attempt.succeed()
    b.wait(lambda: len(b.routes) > 500)
    daemon.ask("upgrade")
    b.wait(lambda: b.end_of_rib)
    assert b.count_at_end_of_rib == len(TABLE)
    pass_marker(daemon, b)
    assert (sorted(b.announced), b.withdrawn, b.end_of_rib) == (sorted(TABLE), [], [bgp.IPV4])
    assert all(route[99].startswith(prefix.encode()) for prefix, route in b.routes.items())


def test_a_neighbor_that_does_not_read_is_owed_the_same_changes_afterwards(start, a, b, c):
    daemon = start(a, b, c)
    daemon.host.sysctl("ipv4/tcp_wmem", "4096 16384 16384")
    a.establish().announce([P, Q])
    b.dial(small_window).handshake().route(Q)
    forget_news(daemon, b)
    feed_bulky_table(daemon, a)
    wait_for_stall(daemon, b)
    a.withdraw(P)
    a.announce(Q, extra=bgp.communities("2:2"))
    c.establish().wait(lambda: len(c.routes) == len(TABLE) + 1 and Q in c.routes and c.routes[Q].communities)
    daemon.ask("upgrade")
    b.wait(lambda: b.routes == c.routes)
    pass_marker(daemon, b)
    assert (sorted(b.announced), b.withdrawn, b.end_of_rib) == (sorted([*TABLE, Q]), [P], [])


def test_a_reload_that_a_stalled_neighbor_holds_up_sends_only_the_differences(start, a, b):
    daemon = start(a, b)
    feed_bulky_table(daemon, a.establish())
    b.dial(small_window).handshake().wait(lambda: len(b.routes) == len(TABLE))
    forget_news(daemon, b)
    daemon.reload(a, b.config(export=[{"match": {"prefix": TABLE[-2]}, "action": "reject"},
                                      {"match": {"community": "1:1"}, "set": {"med": 7}}, "accept"]))
    wait_for_stall(daemon, b)
    daemon.ask("upgrade")
    b.wait(lambda: len(b.announced) >= len(TABLE) // 2 and b.withdrawn)
    pass_marker(daemon, b)
    assert (sorted(b.announced), b.withdrawn) == (sorted(TABLE[1::2]), [TABLE[-2]])
    assert {b.routes[prefix].number(bgp.MED) for prefix in b.announced} == {7}


def test_a_refresh_that_we_are_answering_is_finished(start, a, b):
    daemon = start(a, b.carry(bgp.IPV4))
    feed_bulky_table(daemon, a.establish())
    b.offer(bgp.ENHANCED_REFRESH).dial(small_window).handshake()
    forget_news(daemon, b)
    b.send(bgp.refresh())
    wait_for_stall(daemon, b)
    daemon.ask("upgrade")
    b.wait(lambda: len(b.refresh_markers) == 2)
    assert b.refresh_markers == [(bgp.BEGIN_OF_REFRESH, 0, 0), (bgp.END_OF_REFRESH, len(TABLE), 0)]
    assert sorted(b.announced) == sorted(TABLE)


def test_a_refresh_from_the_neighbor_ends_with_what_it_has_not_sent_again(start, a, b):
    daemon = start(a, b)
    a.offer(bgp.ENHANCED_REFRESH).establish().announce([P, Q, R])
    a.send(bgp.refresh(bgp.BEGIN_OF_REFRESH) + a.announcement(P))
    b.establish().catch_up_with(a)
    upgrade_unnoticed(daemon, a, b)
    a.send(a.announcement(Q) + bgp.refresh(bgp.END_OF_REFRESH))
    b.wait_for_withdrawal(R)
    pass_marker(daemon, b)
    assert news(b) == {"withdrawn": [R]}


def lose_restarting_neighbor(daemon, peer, witness, restart_time):
    peer.offer_restart(time=restart_time).establish().announce([P, Q])
    peer.send_end_of_rib()
    witness.establish().route(Q)
    peer.close()
    wait_for(lambda: daemon.neighbor(peer.address)["stale"] == 2)


@pytest.mark.parametrize("is_back", [False, True])
def test_stale_routes_stay_until_the_neighbors_end_of_rib(start, a, b, is_back):
    daemon = start(a, b)
    lose_restarting_neighbor(daemon, a, b, 120)
    with unnoticed(daemon, b):
        if not is_back:
            upgrade(daemon)
        a.offer_restart(restarted=True).establish().announce(P)
        wait_for(lambda: daemon.neighbor(a.address)["stale"] == 1)
        if is_back:
            upgrade(daemon)
    assert daemon.routes(Q)[0]["stale"] and "stale" not in daemon.routes(P)[0]
    a.send_end_of_rib()
    b.wait_for_withdrawal(Q)
    assert set(b.routes) == {P}


def test_stale_routes_go_when_the_restart_time_is_up(start, a, b):
    daemon = start(a, b)
    began = time.monotonic()
    lose_restarting_neighbor(daemon, a, b, 2)
    assert upgrade_until(daemon, lambda: not daemon.routes()) and time.monotonic() - began >= 2
    b.wait(lambda: not b.routes)


def test_our_own_restart_goes_on_waiting_for_the_neighbors(start, a, b):
    daemon = start(*(peer.config(graceful_restart=True) for peer in (a, b)), kernel={"install": True})
    a.offer_restart().establish().announce([P, Q])
    b.offer_restart().establish()
    wait_until_equal(lambda: set(daemon.host.routes()), {P, Q})
    daemon.restart(signal.SIGUSR2)
    b.dial().handshake(until_end_of_rib=False).announce(R)
    b.send_end_of_rib()
    a.dial().handshake(until_end_of_rib=False).announce(P)
    wait_until_equal(lambda: daemon.ask("status")["paths"], 2)
    upgrade(daemon)
    assert daemon.ask("status")["restarting"] and set(daemon.host.routes()) == {P, Q}
    b.read(0)
    assert b.update_count == 0
    a.send_end_of_rib()
    b.wait(lambda: len(b.end_of_rib) == 2)
    assert b.announced == [P]
    wait_until_equal(lambda: set(daemon.host.routes()), {P, R})


def test_an_unconfirmed_reload_is_still_rolled_back(start, a):
    daemon = start(a, originate=[P, R])
    a.establish()
    daemon.write_config([a], originate=[Q, R])
    daemon.ask("reload", "--confirm-within", "2s")
    assert upgrade_until(daemon, lambda: daemon.ask("status")["rollback_in_seconds"] is None)
    a.wait(lambda: set(a.routes) == {P, R} and a.withdrawn == [P, Q])
    assert a.announced.count(R) == 1


@pytest.mark.parametrize("step", [PREPARED, READY, ARMED], ids=["prepared", "ready", "armed"])
def test_a_sighup_during_the_upgrade_is_answered_after_it(start, a, step):
    daemon = start(a, originate=[P])
    forget_news(daemon, a.establish())
    attempt = Attempt(daemon)
    assert attempt.relay(until=step)
    daemon.write_config([a], originate=[P, Q])
    daemon.process.send_signal(signal.SIGHUP)
    attempt.succeed()
    a.route(Q)
    assert news(a) == {"announced": [Q]}


def test_a_reload_while_the_new_process_prepares_is_what_it_runs_on(start, a):
    daemon = start(a, originate=[P])
    forget_news(daemon, a.establish())
    before = daemon.pid
    attempt = Attempt(daemon)
    assert attempt.relay(until=PREPARED)
    daemon.reload(a, originate=[P, Q])
    attempt.relay()
    assert attempt.client.wait(60) == 0 and daemon.pid != before
    pass_marker(daemon, a)
    assert news(a) == {"announced": [Q]} and daemon.prefixes() == [Q, P]


# What is kept

def test_rpki_data_stays_while_the_cache_is_down_and_until_it_has_new_data(lab, start, a, b):
    cache = rpki.Cache(lab, 50)
    daemon = start(a.config(import_=rpki.VALIDATING), b, rpki={"caches": [cache.config]})
    cache.accept().answer(cache.vrp(P, 24, 1), cache.vrp(Q, 24, a.asn), cache.aspa(a.asn, 1))
    wait_until_equal(lambda: rpki.counts(daemon), (2, 1))
    a.establish().announce([P, Q])
    b.establish().route(Q)
    cache.listener.close()
    cache.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))  # frees the port at once
    cache.socket.close()
    upgrade_unnoticed(daemon, a, b)
    assert rpki.counts(daemon) == (2, 1) and daemon.prefixes("--rejected") == [P]

    cache = rpki.Cache(lab, 50)
    upgrade(daemon)
    cache.accept().answer(cache.vrp(P, 24, a.asn), cache.vrp(Q, 24, a.asn))
    b.route(P)
    assert news(b) == {"announced": [P]}


def test_damping_keeps_suppressed_routes_and_the_penalties_of_others(start, a, b):
    daemon = start(a.config(damping=True), b)
    flap(a.establish(), 7)
    a.send((a.announcement(Q) + bgp.update(withdrawn=bgp.nlri([Q]))) * 5)
    b.establish().catch_up_with(a)
    upgrade_unnoticed(daemon, a, b)
    [route] = daemon.routes("--rejected")
    assert route["prefix"] == P and 2800 < route["damped_seconds"] <= 2901
    a.send((a.announcement(Q) + bgp.update(withdrawn=bgp.nlri([Q]))) * 2 + a.announcement(Q))
    wait_until_equal(lambda: daemon.prefixes("--rejected"), [Q, P])
    daemon.ask("neighbor", a.address, "undamp")
    b.wait(lambda: set(b.routes) == {P, Q})


def test_announcements_stay_and_leases_end_in_their_time(start, a):
    daemon = start(a)
    daemon.ask("announce", P, "--med", 5)
    daemon.ask("announce", Q, "--for", "1h")
    upgrade_unnoticed(daemon, a.establish())
    left = {each["prefix"]: each["expires_in_seconds"] for each in daemon.ask("announcements")["announcements"]}
    assert left[P] is None and 3500 < left[Q] <= 3600
    daemon.ask("announce", R, "--for", "1500ms")
    assert upgrade_until(daemon, lambda: R not in daemon.prefixes())
    daemon.ask("withdraw", P)
    a.wait(lambda: set(a.routes) == {Q})
    assert news(a) == {"announced": [R], "withdrawn": [R, P]}
    daemon.restart(signal.SIGKILL)  # the state file has been kept up
    assert daemon.prefixes() == [Q]


def test_held_announcements_stay_until_their_holders_leave(start, a):
    daemon = start(a)
    holder, script = daemon.spawn("announce", P, "--hold"), Script(daemon)
    script.ask("announce", prefix=Q, hold=True)
    a.establish().wait(lambda: set(a.routes) == {P, Q})
    request = lines_of({"command": "status"})
    script.connection.sendall(request[:10])
    answer = upgrade_unnoticed(daemon, a)
    script.connection.sendall(request[10:])
    assert next(script.answers)["pid"] == answer["pid"] and holder.poll() is None
    assert daemon.ask("announcements", P)["announcements"][0]["holder_pid"] == holder.pid
    holder.kill()
    a.wait(lambda: set(a.routes) == {Q})
    script.close()
    a.wait(lambda: not a.routes)


def test_a_watch_is_told_to_ask_again_and_other_clients_can_come_back(lab, start):
    read_only = lab.folder / "read-only.sock"
    daemon = start(http=True, control={"read-only-socket": str(read_only)})
    watcher = Script(daemon)
    watcher.connection.sendall(lines_of({"command": "watch"}))
    assert Script(daemon, read_only).ask("status")["pid"] == daemon.pid
    pid = upgrade(daemon)["pid"]
    assert "the daemon was upgraded; ask again" in next(line for line in watcher.answers if "error" in line)["error"]
    assert watcher.ask("status")["pid"] == Script(daemon, read_only).ask("status")["pid"] == pid
    assert daemon.get("/metrics")[0] == 200


def test_disabled_and_drained_neighbors_stay_so(start, a, b, c):
    daemon = start(a, b, c, originate=[P])
    daemon.ask("neighbor", b.address, "drain")
    daemon.ask("neighbor", c.address, "disable", "--message", "back at noon")
    b.establish().announce(Q)
    a.establish().route(Q)
    before = [daemon.neighbor(peer.address)["overrides"] for peer in (b, c)]
    upgrade_unnoticed(daemon, a, b)
    assert [daemon.neighbor(peer.address)["overrides"] for peer in (b, c)] == before and all(before)
    assert b.routes[P].communities == [bgp.GRACEFUL_SHUTDOWN]
    c.dial().wait_for_notification()
    assert c.open is None
    daemon.ask("neighbor", "all", "enable")
    b.wait(lambda: b.routes[P].communities == [])
    assert c.establish().route(P)


def test_a_prefix_limit_goes_on_counting_and_holding_down(start, a, b):
    daemon = start(a.config(max_prefix=2), b.config(max_prefix={"limit": 1, "restart-time": 2}))
    a.establish().announce([P, Q])
    wait_until_equal(daemon.prefixes, [Q, P])
    upgrade(daemon)
    a.announce(R)
    assert a.wait_for_notification()[:2] == (6, 1)
    b.establish().announce([P, Q])
    assert b.wait_for_notification()[:2] == (6, 1)
    assert upgrade_until(daemon, lambda: daemon.neighbor(b.address)["state"] == "active")
    b.establish()
    a.dial().wait_for_notification()
    assert a.open is None and "limit" in daemon.neighbor(a.address)["why_down"]
    daemon.ask("neighbor", a.address, "enable")
    a.establish()


def test_loaded_mrt_files_stay_though_they_are_deleted(lab, start, b):
    daemon = start(b)
    path, peers = lab.folder / "table", [("198.18.0.2", 65540), ("198.18.0.3", 65541)]
    path.write_bytes(mrt.table_dump(peers, [(P, 0, mrt.attributes(65540)), (Q, 1, mrt.attributes(65541))], 10 ** 9))
    daemon.ask("mrt", "load", path)
    path.unlink()
    before = daemon.routes(), daemon.ask("mrt", "list")
    b.establish().wait(lambda: set(b.routes) == {P, Q})
    upgrade_unnoticed(daemon, b)
    assert (daemon.routes(), daemon.ask("mrt", "list")) == before
    assert abs(daemon.ages()[P] + 10 ** 9 - time.time()) < 30
    daemon.ask("mrt", "unload", path)
    b.wait(lambda: not b.routes)


def test_ages_and_uptimes_go_on(transit, a, b):
    def ages():
        return [transit.ages()[P], transit.ask("status")["uptime_seconds"],
                transit.neighbor(a.address)["seconds_since_change"]]

    a.announce(P)
    b.route(P)
    before = wait_for(lambda: min(found := ages()) >= 2 and found, interval=0.2)
    a.announce(Q)
    b.route(Q)
    upgrade(transit)
    assert all(earlier <= later < earlier + 30 for earlier, later in zip(before, ages()))
    assert transit.ages()[Q] < transit.ages()[P]


def test_an_edited_file_is_not_applied_and_the_running_ones_sets_and_passwords_may_be_gone(lab, start, a, b):
    files = {"prefixes": f"{P}\n{R}\n", "origins": "7\n", "key": "pw", "more.yaml": f"originate: [{Q6}]"}
    paths = {name: lab.write(name, text) for name, text in files.items()}
    only_listed = [{"match": {"prefix-set": "listed", "origin-as": "origins"}, "action": "accept"}]
    daemon = start(a.config(password_file=paths["key"], import_=only_listed), b, include=paths["more.yaml"],
                   prefix_sets={"listed": {"file": paths["prefixes"]}}, as_sets={"origins": {"file": paths["origins"]}})
    a.dial(with_password(v4(1), b"pw")).handshake().announce([P, Q], path=[a.asn, 7])
    b.establish().route(P)
    running = daemon.ask("config")
    lab.write("key", "other")
    assert len(upgrade_unnoticed(daemon, a, b)["warnings"]) == 1
    daemon.write_config([b], originate=[P6])
    for name in files:
        (lab.folder / name).unlink()
    [warning] = upgrade_unnoticed(daemon, a, b)["warnings"]
    assert "has changed since it was last applied" in warning and daemon.ask("config") == running

    a.close()
    b.wait_for_withdrawal(P)
    a.dial(with_password(v4(1), b"pw")).handshake().announce(P, path=[a.asn, 8])
    a.announce([Q, R], path=[a.asn, 7])
    b.wait(lambda: set(b.routes) == {R, Q6})
    daemon.ask("reload")
    b.wait(lambda: set(b.routes) == {P6})


def test_a_bmp_station_is_called_again_and_sent_the_tables(lab, start, a, b):
    def has_tables(*prefixes):
        views = (a.address, PRE), (a.address, POST), (b.address, OUT), (LOC, PRE)
        return all(set(station.table(*view)) == set(prefixes) for view in views)

    station = Station(lab)
    daemon = start(a, b, bmp=[station.config()])
    a.establish().announce([P, Q])
    b.establish().route(Q)
    station.accept().wait(lambda: has_tables(P, Q))
    opens = station.peers[a.address]
    with unnoticed(daemon, a, b):
        upgrade(daemon)
    station.accept().wait(lambda: has_tables(P, Q))
    assert station.peers[a.address] == opens
    a.withdraw(P)
    station.wait(lambda: has_tables(Q))


# The kernel

@pytest.mark.parametrize("objects", [True, False], ids=["nexthop objects", "plain routes"])
def test_no_route_in_the_kernel_is_rewritten(lab, start, a, b, i1, objects):
    host = lab.host(1)
    host.ip(f"route add 10.9.0.0/16 via {v4(4)} proto static")
    daemon = start(a, b, i1, originate=[{"prefix": Q6, "discard": True}],
                   kernel={"install": True, "ecmp": 2, "nexthop-objects": objects,
                           "redistribute": {"static": "accept"}})
    a.establish().announce([P, Q])
    a.announce(P6)
    b.establish().announce(P, path=[b.asn])
    i1.establish().announce(R, hops=["10.9.0.1"])
    wait_until_equal(lambda: set(host.routes()), {P, Q, R, P6, Q6})
    wait_until_equal(lambda: daemon.ask("status")["paths"], 7)
    daemon.settle_kernel()
    monitor = Monitor(host, "ip", "route", "nexthop", about="proto bgp")
    upgrade_unnoticed(daemon, a, b, i1)
    daemon.settle_kernel()
    assert monitor.changes() == [] and "10.9.0.0/16" in a.routes

    a.close()
    host.ip(f"route replace 10.9.0.0/16 via {v4(5)} proto static")
    wait_until_equal(host.routes, {P: [v4(3)], R: [v4(5)], Q6: "blackhole"})
    assert monitor.changes()
    daemon.stop()
    assert host.routes() == {} and host.run("ip", "nexthop").stdout == ""


def test_a_route_that_arrives_in_the_pause_rewrites_no_other_in_the_kernel(start, a):
    daemon = start(a, kernel={"install": True})
    a.establish().announce(many_prefixes(100))
    wait_until_equal(lambda: len(daemon.host.routes()), 100)
    monitor = Monitor(daemon.host, "ip", "route", about="proto bgp")
    attempt = Attempt(daemon)
    assert attempt.relay(until=READY)
    a.announce(P)
    attempt.succeed()
    wait_for(lambda: P in daemon.host.routes())
    daemon.settle_kernel()
    assert [line.split()[0] for line in monitor.changes()] == [P]


def test_no_filter_is_rewritten_and_its_counters_go_on(lab, start):
    net = Filtering(lab).start(start)
    packets = Packet(VICTIM[4]), Packet(VICTIM[6])
    net.announce(to_victim(4), flowspec.DISCARD)
    net.settle()
    assert net.passes(*packets) == [False, True]
    monitor = Monitor(net.router, "nft", about="peregrine")
    upgrade_unnoticed(net.daemon, net.peer)
    wait_for(lambda: net.status()["converged"])
    assert net.passes(*packets) == [False, True] and monitor.changes() == []
    wait_until_equal(lambda: [(rule["state"], rule["dropped_packets"]) for rule in net.rules()], [("installed", 2)])

    net.announce(to_victim(6), flowspec.DISCARD, version=6)
    net.withdraw(to_victim(4))
    net.settle()
    assert net.passes(*packets) == [True, False] and monitor.changes()
    net.daemon.stop()
    assert "peregrine" not in net.tables()


def test_no_entry_of_a_vtep_is_rewritten_and_a_moved_mac_keeps_its_sequence_number(lab, start, i1):
    host = make_leaf(lab)
    daemon = start(i1.carry(bgp.IPV4, evpn.FAMILY), evpn={"vnis": "all"})
    announce_vtep(i1.establish(), FAR)
    announce_host(i1, FAR, mac=OTHER_MAC)
    announce_host(i1, FAR, evpn.mobility(4), addresses=())
    wait_for(lambda: MAC in tunnels(host))
    learn(host)
    assert evpn.mobility_of(i1.route(ours())) == (5, False)
    evpn.withdraw(i1, evpn.mac(f"{FAR}:100", MAC))  # so the number is in no route of another's
    wait_for(lambda: daemon.neighbor(i1.address)["received"] == 3)
    settle(daemon)
    monitors = Monitor(host, "bridge", "fdb", about="vx100"), Monitor(host, "ip", "route", "neigh", about=IP)
    upgrade_unnoticed(daemon, i1)
    settle(daemon)
    assert [monitor.changes() for monitor in monitors] == [[], []]
    assert (tunnels(host), neighbors(host)) == ({FLOOD: [FAR], OTHER_MAC: FAR}, {IP: OTHER_MAC})

    announce_host(i1, FAR, evpn.mobility(6), addresses=())
    i1.wait_for_withdrawal(ours())
    wait_for(lambda: MAC in tunnels(host))
    learn(host)
    assert evpn.mobility_of(i1.route(ours())) == (7, False)
    bridge(host, f"fdb del {MAC} dev port master")
    i1.wait_for_withdrawal(ours())
    i1.close()
    wait_until_equal(lambda: (tunnels(host), neighbors(host)), ({}, {}))
    assert all(monitor.changes() for monitor in monitors)


# A new version that decides otherwise, played by changing the configuration's text in the snapshot

def replacing(*pairs):
    def edit(data, descriptors):
        for old, new in pairs:
            assert len(old) == len(new)
            data = data.replace(json.dumps(old).encode(), json.dumps(new).encode())
        return data
    return edit


def test_only_what_the_new_version_exports_otherwise_is_sent(start, a, b, c):
    same, hidden, shown, altered = many_prefixes(4)
    export = [{"match": {"prefix": shown}, "action": "reject"},
              {"match": {"prefix": altered}, "set": {"med": "1111"}}, "accept"]
    daemon = start(a, b.config(export=export), c)
    a.establish().announce([same, hidden, shown, altered])
    b.establish().route(same)
    forget_news(daemon, a, b, c.establish())
    assert Attempt(daemon, edit=replacing((shown, hidden), ("1111", "2222"))).succeed()["changed_routes"] == 3
    b.wait(lambda: len(b.announced) >= 2 and b.withdrawn)
    pass_marker(daemon, a, b, c)
    assert (sorted(b.announced), b.withdrawn, news(a), news(c)) == ([shown, altered], [hidden], {}, {})
    assert b.routes[altered].number(bgp.MED) == 2222


def test_only_what_the_new_version_imports_otherwise_changes_for_neighbors_and_the_kernel(start, a, b):
    same, dropped, taken = many_prefixes(3)
    daemon = start(a.config(import_=[{"match": {"prefix": taken}, "action": "reject"}, "accept"]), b,
                   kernel={"install": True})
    a.establish().announce([same, dropped, taken])
    wait_until_equal(lambda: set(daemon.host.routes()), {same, dropped})
    forget_news(daemon, a, b.establish())
    monitor = Monitor(daemon.host, "ip", "route", about=same)
    assert Attempt(daemon, edit=replacing((taken, dropped))).succeed()["changed_routes"] == 2
    b.wait(lambda: set(b.routes) == {same, taken})
    wait_until_equal(lambda: set(daemon.host.routes()), {same, taken})
    pass_marker(daemon, a, b)
    assert (news(a), news(b), monitor.changes()) == ({}, {"announced": [taken], "withdrawn": [dropped]}, [])
