"""Enhanced route refresh and extended messages, among neighbors that have them and neighbors that do not."""
import json

import pytest
from harness import bgp
from harness.daemons import Bird, Frr
from harness.lab import v4
from harness.names import P, P6, Q, R
from harness.peer import DAEMON_AS, bulk_table
from harness.waiting import wait_for, wait_until_equal

ENHANCED, EXTENDED = bgp.ENHANCED_REFRESH, bgp.EXTENDED_MESSAGES
BEGIN, END = bgp.BEGIN_OF_REFRESH, bgp.END_OF_REFRESH
MANY = [f"1:{number}" for number in range(2000)]


def test_a_refresh_has_markers_only_for_those_who_offered_them(start, a, b):
    start(a, b, originate=[P, Q])
    for peer in (a.offer(ENHANCED), b):
        peer.establish().wait(lambda: len(peer.end_of_rib) == 2)
        peer.send(bgp.refresh())
    a.wait(lambda: a.refresh_markers == [(BEGIN, 2, 2), (END, 4, 2)])
    b.wait(lambda: len(b.announced) == 4)
    assert b.refresh_markers == []


def test_asking_for_routes_again_and_again_does_not_put_off_keepalives(start, a):
    daemon = start(a.config(hold_time=3))
    a.establish()
    wait_for(lambda: (daemon.ask("neighbor", a.address, "refresh"), a.read(0.05)) and len(a.keepalive_times) > 2)
    assert len(a.refreshes) > 2


def assert_an_early_request_follows_end_of_rib(daemon, a, b):
    a.establish().send(bulk_table(a, 30000))
    wait_until_equal(lambda: daemon.ask("routes", "--count")["paths"], 30000)
    b.offer(ENHANCED).dial().send(b.open_message() + bgp.message(bgp.KEEPALIVE) + bgp.refresh())
    b.wait(lambda: b.refresh_markers == [(BEGIN, 30000, 1), (END, 60000, 1)])


def test_a_request_during_the_first_table_is_answered_after_it(start, a, b):
    daemon = start(a, b.config(families=["ipv4-unicast"]))
    assert_an_early_request_follows_end_of_rib(daemon, a, b)


def test_with_graceful_restart_an_early_request_is_answered_after_end_of_rib(start, a, b):
    daemon = start(a, b.config(families=["ipv4-unicast"], graceful_restart=True))
    assert_an_early_request_follows_end_of_rib(daemon, a, b.offer_restart())


@pytest.mark.parametrize("ends", [True, False])
def test_what_is_not_sent_again_goes_at_the_end_or_after_the_stale_time(start, a, b, ends):
    daemon = start(a.config(add_path="receive", stale_time=600 if ends else 2), b)
    a.offer(ENHANCED).offer_add_path(send=True).establish().announce([f"{P}#0", f"{P}#2", f"{Q}#1", f"{Q}#2", f"{R}#0"])
    a.announce(f"{P6}#1")
    b.establish().wait(lambda: len(b.routes) == 4)
    a.send(bgp.refresh(BEGIN) + a.announcement([f"{P}#2", f"{R}#0"]) + bgp.refresh(END) * ends)
    wait_until_equal(lambda: daemon.prefixes("--all"), [R, P, P6])
    b.wait_for_withdrawal(Q)


def test_markers_out_of_turn_are_ignored_and_a_long_one_is_an_error(start, a, b):
    start(a, b)
    a.offer_restart().offer(ENHANCED).establish().announce(P)
    a.send(bgp.refresh(END) + bgp.refresh(9) + bgp.refresh(BEGIN) + bgp.refresh(END))  # all before End-of-RIB
    b.establish().catch_up_with(a)
    assert P in b.routes
    too_long = bgp.message(bgp.ROUTE_REFRESH, b"\0\1\1\1\0")
    a.send(too_long)
    assert a.wait_for_notification() == (7, 1, too_long) and a.refresh_markers == []


def test_a_large_route_reaches_only_those_who_take_extended_messages(start, a, b, c):
    daemon = start(a, b, c)
    a.offer(EXTENDED).establish().announce(P)
    b.offer(EXTENDED).establish()
    c.establish().route(P)
    a.announce(P, extra=bgp.communities(*MANY))
    b.wait(lambda: b.route(P).communities == MANY)
    c.wait_for_withdrawal(P)
    wait_for(lambda: "do not fit in a message" in daemon.log())
    a.announce(P)
    c.route(P)


def test_the_largest_message_is_taken_unless_they_are_switched_off(start, a, b):
    daemon = start(a, b.config(extended_messages=False))
    padding = 65535 - len(a.announcement(P))
    assert padding % 4 == 0
    a.establish().announce([P] * (1 + padding // 4))
    wait_until_equal(daemon.prefixes, [P])
    b.establish().announce(Q, extra=bgp.communities(*MANY))
    assert b.wait_for_notification()[:2] == (1, 2)


def test_with_bird_and_frr(lab, start, a):
    bird = Bird(lab, 5, Bird.sessions_with(1, DAEMON_AS, "enable extended messages; debug { packets };"))
    frr = Frr(lab, 6)
    daemon = start(a, *bird.as_neighbors(), *frr.as_neighbors())
    a.offer(EXTENDED).establish().announce(P, extra=bgp.communities(*MANY))
    bird.originate([Q])
    frr.originate([R])
    wait_for(lambda: P in bird.routes() and P in frr.routes(), timeout=60)
    # FRR sends it back to us.
    wait_until_equal(lambda: [route["communities"] for route in daemon.routes(P, "--received", v4(6))], [MANY])
    wait_until_equal(daemon.prefixes, [R, Q, P])
    for number in (5, 6):
        assert {"enhanced-refresh", "extended-messages"} <= set(daemon.neighbor(v4(number))["capabilities"])
        daemon.ask("neighbor", v4(number), "refresh")
    wait_for(lambda: all(f"{verb} END-OF-RR" in bird.process.log.read_text() for verb in ("Got", "Sending")))
    wait_for(lambda: json.loads(frr.control(f"show bgp neighbors {v4(1)} json"))[v4(1)]["messageStats"][
        "routeRefreshRecv"] == 3)
    assert daemon.prefixes() == [R, Q, P] and P in bird.routes() and P in frr.routes()


def test_a_refresh_that_begins_at_once_does_not_cancel_the_last_one(start, a):
    daemon = start(a)
    a.offer(ENHANCED).establish().announce([P, Q])
    a.send(bgp.refresh(BEGIN) + a.announcement(P) + bgp.refresh(END) + bgp.refresh(BEGIN) + a.announcement(R))
    wait_until_equal(daemon.prefixes, [R, P])
