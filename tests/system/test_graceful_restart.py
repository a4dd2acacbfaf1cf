"""Graceful restart and its long-lived form, as the helper and as the one who restarts."""
import contextlib
import re
import signal
import struct

import pytest
from harness import bgp
from harness.bgp import LLGR_STALE, NO_LLGR
from harness.lab import v4
from harness.names import P, P6, Q, R
from harness.waiting import wait_for, wait_until_equal


def offered(peer):
    """The value of the daemon's graceful restart capability."""
    return dict(bgp.parse_capabilities(peer.open)).get(bgp.GRACEFUL_RESTART)


def lose(daemon, peer):
    peer.close()
    wait_for(lambda: daemon.neighbor(peer.address)["state"] != "established")


def crash_while_up(daemon, *peers):
    for peer in peers:
        peer.establish()
    daemon.kill()
    daemon.start()


@pytest.fixture
def helper(start, a, b):
    """A daemon through which A, which can restart, has sent routes to B."""
    def make(keys=None, **offer):
        daemon = start(a.config(**(keys or {})), b.config(**(keys or {})))
        a.offer_restart(**offer).establish().announce([P, Q])
        a.announce(P6)
        a.send_end_of_rib()
        b.establish().wait(lambda: len(b.routes) == 3)
        return daemon
    return make


def test_routes_outlast_a_restart_and_only_what_is_not_sent_again_goes(helper, a, b):
    daemon = helper()
    assert offered(a) == b"\x40\0"
    lose(daemon, a)
    assert daemon.neighbor(a.address)["stale"] == 3 and daemon.routes(P)[0]["stale"]
    a.offer_restart(restarted=True).establish().announce(P)
    b.catch_up_with(a)
    assert (len(b.routes), a.routes) == (3, {})
    a.send_end_of_rib(bgp.IPV4)
    b.wait_for_withdrawal(Q)
    assert set(b.routes) == {P, P6}
    a.send_end_of_rib(bgp.IPV6)
    b.wait_for_withdrawal(P6)
    assert b.announced.count(P) == 1 and "stale" not in daemon.routes(P)[0]


def test_a_stale_route_can_be_withdrawn_and_obeys_a_new_policy(helper, a, b):
    daemon = helper()
    lose(daemon, a)
    daemon.reload(a.config(import_="v4"), b, policies={"v4": [{"match": {"family": "ipv4"}, "action": "accept"}]})
    b.wait_for_withdrawal(P6)
    a.establish().withdraw(P)
    b.wait(lambda: set(b.routes) == {Q})


def test_a_new_connection_replaces_one_that_we_still_believe_in(helper, a, b):
    daemon = helper()
    old = a.socket
    a.offer_restart(restarted=True).establish()
    old.settimeout(30)
    with contextlib.suppress(ConnectionResetError):  # if it has not acknowledged all that we sent
        while received := old.recv(4096):
            assert b"\0\x15\3" not in received
    assert daemon.neighbor(a.address)["stale"] == 3


@pytest.mark.parametrize("ending", ["restart time", "stale time", "not preserved", "no capability", "disabled"])
def test_stale_routes_go(helper, a, b, ending):
    daemon = helper({"stale_time": 1} if ending == "stale time" else {}, time=1 if ending == "restart time" else 120)
    lose(daemon, a)
    if ending == "disabled":
        daemon.ask("neighbor", a.address, "disable")
    elif ending != "restart time":
        a.offer_restart(preserved=ending != "not preserved")
        a.capabilities = a.capabilities[:-1] if ending == "no capability" else a.capabilities
        a.establish()
    b.wait(lambda: not b.routes)


@pytest.mark.parametrize("n_bit, notification, kept", [
    (True, b"\6\4", 3), (True, b"\4\0", 3), (True, b"\6\x09", 0), (True, b"\6\x09\6\2", 0), (False, b"\6\4", 0)])
def test_a_notification_is_graceful_only_with_the_n_bit_and_never_as_a_hard_reset(helper, a, n_bit, notification, kept):
    daemon = helper(notifications=n_bit)
    a.send(bgp.message(bgp.NOTIFICATION, notification))
    a.wait_for_notification()
    neighbor = daemon.neighbor(a.address)
    assert (neighbor["stale"], neighbor["state"]) == (kept, "active")


@pytest.mark.parametrize("n_bit, kept", [(True, 4), (False, 1)])
def test_a_second_restart_keeps_the_first_ones_routes_only_with_the_n_bit(helper, a, b, n_bit, kept):
    daemon = helper(notifications=n_bit)
    lose(daemon, a)
    a.establish().announce(R)
    b.route(R)
    lose(daemon, a)
    assert daemon.neighbor(a.address)["stale"] == kept
    a.establish().send_end_of_rib()
    b.wait(lambda: not b.routes)


def test_stopping_is_a_hard_reset_where_the_n_bit_was_exchanged(helper, a, b):
    helper(notifications=True).stop()
    assert (a.wait_for_notification(), b.wait_for_notification()) == ((6, 9, b"\6\2"), (6, 2, b""))


def test_without_graceful_restart_nothing_is_offered_or_kept(helper, a, b):
    daemon = helper({"graceful_restart": False})
    lose(daemon, a)
    b.wait(lambda: not b.routes)
    assert offered(a) is None


def test_long_lived_routes_are_marked_least_preferred_and_only_for_those_who_understand(start, a, b, c, i1):
    daemon = start(*(peer.config(long_lived_stale_time="1h") for peer in (a, b, c, i1)))
    a.offer_restart(time=0, long_lived=3600).establish().announce([P, Q])
    a.announce(R, extra=bgp.communities(NO_LLGR))
    i1.establish().announce(Q, path=[1, 2, 3], extra=bgp.local_pref(1))
    b.offer_restart(long_lived=0).establish().wait(lambda: len(b.routes) == 3)
    c.establish().route(P)
    a.close()
    b.wait(lambda: b.routes[P].communities == [LLGR_STALE] and R not in b.routes and b.routes[Q].path[1] == 1)
    c.wait(lambda: set(c.routes) == {Q})
    a.establish().announce(P)
    b.wait(lambda: not b.routes[P].communities)
    a.send_end_of_rib()
    wait_until_equal(lambda: len(daemon.routes(Q, "--all")), 1)


def test_our_limit_bounds_the_long_lived_time(helper, a, b):
    daemon = helper({"long_lived_stale_time": 1}, time=1, long_lived=3600)
    lose(daemon, a)
    wait_for(lambda: "long-lived stale, for up to 1s" in daemon.log() and not daemon.routes())


@pytest.mark.parametrize("how", [signal.SIGUSR2, signal.SIGKILL])
def test_we_restart_and_wait_for_every_neighbor_before_touching_anything(start, a, b, c, how):
    daemon = start(a.config(graceful_restart=True), b.config(graceful_restart=True), c, kernel={"install": True})
    a.offer_restart().establish().announce([P, Q])
    b.offer_restart().establish()
    c.establish()
    assert offered(a) == struct.pack("!HHBBHBB", 0x4000 | 120, 1, 1, 0, 2, 1, 0)
    wait_until_equal(daemon.host.routes, {P: [v4(2)], Q: [v4(2)]})
    daemon.kill(how)
    assert (a.wait_for_notification(), b.wait_for_notification()) == (None, None)
    assert c.wait_for_notification() == ((6, 2, b"") if how == signal.SIGUSR2 else None)

    daemon.start()
    for peer in (b, c):
        peer.dial().handshake(until_end_of_rib=False).announce(R)
        peer.send_end_of_rib()
    assert offered(b) == struct.pack("!HHBBHBB", 0xc000 | 120, 1, 1, 0x80, 2, 1, 0x80)
    a.dial().handshake(until_end_of_rib=False).announce(P)
    wait_for(lambda: daemon.ask("routes", "--count")["paths"] == 3)
    b.read(0)
    assert daemon.ask("status")["restarting"] and (b.routes, b.end_of_rib) == ({}, [])
    assert daemon.host.routes() == {P: [v4(2)], Q: [v4(2)]}
    a.send_end_of_rib()
    b.wait(lambda: bgp.IPV4 in b.end_of_rib)
    assert set(b.routes) == {P}
    wait_until_equal(daemon.host.routes, {P: [v4(2)], R: [v4(3)]})
    assert daemon.settle_kernel()["refusals"] == 0


def awaited(daemon):
    return daemon.ask("status")["awaited_neighbors"]


def come_back(peer):
    peer.offer_restart().dial().handshake(until_end_of_rib=False).send_end_of_rib()


@pytest.mark.parametrize("how", [signal.SIGUSR2, signal.SIGKILL])
def test_a_restart_waits_only_for_those_that_were_up_and_status_names_them(start, a, b, c, i1, how):
    daemon = start(a.config(graceful_restart=True, name="east"), *(peer.config(graceful_restart=True)
                                                                   for peer in (b, c, i1)), originate=[P])
    for peer in (a, b, c):
        peer.offer_restart().establish()
    lose(daemon, c)
    for _ in range(2):  # the second comes while the first is still waiting
        daemon.kill(how)
        daemon.start()
        assert awaited(daemon) == ["east", b.address]
        come_back(b)
        wait_until_equal(lambda: awaited(daemon), ["east"])
    assert 0 < daemon.ask("status")["restart_wait_seconds"] <= 90
    assert re.search(r"Awaiting routes from +east\n", daemon.run("status").stdout)
    come_back(a)
    b.route(P)
    assert "every neighbor has sent its routes" in daemon.log() and awaited(daemon) == []


def test_one_that_missed_the_last_restart_or_is_disabled_or_removed_is_not_awaited(start, a, b, c):
    entries = [peer.config(graceful_restart=True) for peer in (a, b, c)]
    daemon = start(*entries)
    crash_while_up(daemon, a, b, c)
    daemon.ask("neighbor", a.address, "disable")
    daemon.reload(entries[0], entries[2])
    assert awaited(daemon) == [c.address]
    daemon.write_config(entries, router={"selection-deferral-time": 1})
    daemon.kill()
    daemon.start()
    wait_for(lambda: not daemon.ask("status")["restarting"])
    daemon.write_config(entries)
    daemon.kill(signal.SIGUSR2)
    daemon.start()
    wait_for(lambda: "every neighbor has sent its routes" in daemon.log())


def test_the_members_of_a_range_that_were_up_are_awaited(start, a, b):
    daemon = start({"range": "192.0.2.0/24", "asn": "external", "graceful-restart": True})
    crash_while_up(daemon, a, b)
    assert awaited(daemon) == [a.address, b.address]
    come_back(a)
    wait_until_equal(lambda: awaited(daemon), [b.address])
    daemon.ask("neighbor", b.address, "disable")
    wait_for(lambda: "every neighbor has sent its routes" in daemon.log())


def test_a_member_of_a_range_that_does_not_return_is_forgotten(start, a):
    daemon = start({"range": "192.0.2.0/24", "asn": "external", "graceful-restart": True},
                   router={"selection-deferral-time": 1})
    crash_while_up(daemon, a)
    wait_for(lambda: "1 were up" in daemon.log() and daemon.ask("neighbors")["neighbors"] == [])


@pytest.mark.parametrize("damage", [None, b"", b"\0" * 100, b"established sessions, version 1\n+192.0.2.2",
                                    b"established sessions, version 1\n+192.0.2.999\n"])
def test_without_a_record_of_those_that_were_up_it_waits_for_all(start, a, b, damage):
    daemon = start(a.config(graceful_restart=True), b,
                   {"range": "198.51.100.0/24", "asn": "external", "graceful-restart": True})
    a.establish()
    daemon.kill()
    record = daemon.host.folder / "control.sock.sessions"
    record.unlink()
    if damage is not None:
        record.write_bytes(damage)
    daemon.start()
    assert awaited(daemon) == ["198.51.100.0/24", a.address, b.address]


def test_without_graceful_restart_the_next_daemon_removes_the_kernels_routes(start, a):
    daemon = start(a, kernel={"install": True})
    a.establish().announce(P)
    wait_for(daemon.host.routes)
    daemon.kill(signal.SIGUSR2)
    assert daemon.host.routes() == {P: [v4(2)]}
    daemon.start()
    wait_until_equal(daemon.host.routes, {})


def test_the_wait_is_bounded_and_a_start_after_a_clean_stop_has_none(start, a, b):
    daemon = start(a.config(graceful_restart=True), b, router={"selection-deferral-time": 1}, originate=[P])
    crash_while_up(daemon, a, b)
    assert a.offer_restart().establish().routes.keys() == {P}
    wait_for(lambda: "selection-deferral-time has passed" in daemon.log())
    daemon.stop()
    daemon.start()
    assert offered(a.establish())[0] == 0x40 and "restarting" not in daemon.log()


def test_a_neighbor_that_has_restarted_too_is_awaited_briefly_and_one_that_cannot_help_is_not(start, a, b):
    daemon = start(a.config(graceful_restart=True), b.config(graceful_restart=False))
    crash_while_up(daemon, a, b)
    a.offer_restart(restarted=True).dial().handshake(until_end_of_rib=False).announce(P)
    wait_for(daemon.routes)
    assert daemon.ask("status")["restarting"]
    wait_for(lambda: "every neighbor has sent its routes" in daemon.log())


@pytest.mark.parametrize("policy, end", [(["reject-rpki-invalid", "accept"], "selection-deferral-time has passed"),
                                         ("accept", "every neighbor has sent its routes")])
def test_a_restart_waits_for_rpki_data_if_a_policy_reads_it(start, a, policy, end):
    daemon = start(a.config(graceful_restart=True, import_=policy), rpki={"caches": [{"address": "127.0.0.1"}]},
                   router={"selection-deferral-time": 3})
    daemon.kill()
    daemon.start()
    a.offer_restart().dial().handshake(until_end_of_rib=False).send_end_of_rib()
    wait_for(lambda: end in daemon.log())


def test_no_policy_can_remove_what_a_neighbor_says_about_staleness(start, a, b):
    chain = {"import_": "scrub", "export": "scrub", "long_lived_stale_time": "1h"}
    start(a.config(**chain), b.config(**chain),
          policies={"scrub": [{"set": {"communities": {"replace": "1:1"}}, "action": "accept"}]})
    a.offer_restart(time=0, long_lived=3600).establish().announce(P, extra=bgp.communities(LLGR_STALE))
    a.announce(Q, extra=bgp.communities(NO_LLGR))
    assert b.offer_restart(long_lived=0).establish().route(P).communities == ["1:1", LLGR_STALE]
    b.route(Q)
    a.close()
    b.wait_for_withdrawal(Q)


def test_only_end_of_rib_renews_the_long_lived_time(helper, a):
    daemon = helper({"long_lived_stale_time": 1}, time=0, long_lived=3600)
    a.close()
    wait_for(lambda: not daemon.routes())
    a.offer_restart(time=600, long_lived=3600).establish().announce(P)
    wait_for(daemon.routes)
    a.close()
    wait_for(lambda: not daemon.routes())


def test_a_demoted_stale_path_is_best_again_when_it_is_sent_unchanged(start, a, b, c):
    policies = {"high": [{"set": {"local-pref": 200}, "action": "accept"}]}
    daemon = start(a.config(import_="high", long_lived_stale_time="1h"), b, c, policies=policies)
    preferred = a.announcement(P, [a.asn, 65540])
    a.offer_restart(time=0, long_lived=3600).establish().send(preferred)
    b.establish().announce(P)
    c.establish().wait(lambda: c.route(P).path[1] == a.asn)
    a.close()
    c.wait(lambda: c.route(P).path[1] == b.asn)
    assert daemon.neighbor(a.address)["stale"] == 1
    a.establish().send(preferred)
    c.wait(lambda: c.route(P).path[1] == a.asn)


def test_an_advertisement_interval_does_not_let_end_of_rib_overtake_a_late_neighbors_routes(start, a, b):
    daemon = start(a.config(graceful_restart=True), b.config(graceful_restart=True, advertisement_interval="1h"),
                   originate=[R])
    crash_while_up(daemon, a, b)
    b.offer_restart().dial().handshake(until_end_of_rib=False).send_end_of_rib()
    daemon.wait_for_state(b.address)
    wait_for(lambda: all(family["end_of_rib"] for family in daemon.neighbor(b.address)["families"].values()))
    assert daemon.ask("status")["restarting"]
    a.offer_restart().dial().handshake(until_end_of_rib=False).announce(P)
    a.send_end_of_rib()
    b.wait(lambda: bgp.IPV4 in b.end_of_rib)
    assert set(b.routes) == {P, R}


@pytest.mark.parametrize("redials", [False, True])
@pytest.mark.parametrize("notification", [b"\6\x09", b"\6\x09\6\2"])
def test_a_hard_reset_removes_the_routes_even_if_a_close_or_a_new_call_follows_it(helper, a, b, notification, redials):
    daemon = helper(notifications=True)
    a.send(bgp.message(bgp.NOTIFICATION, notification))
    if redials:
        a.establish()
    else:
        a.close()
    b.wait(lambda: not b.routes)
    assert daemon.neighbor(a.address)["stale"] == 0
