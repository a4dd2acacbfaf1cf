"""Sessions that are signed with TCP-AO. scripts/test-tcp-ao runs them; the file's name keeps them out of other runs."""
import os

import pytest
from harness.lab import v4, v6
from harness.names import P, Q, R
from harness.peer import DAEMON_AS, Peer
from harness.sites import Asker, Site
from harness.tcp import is_unanswered, with_password
from harness.tcp_ao import ALGORITHMS, Key, signing_key, with_keys
from harness.upgrade import upgrade_unnoticed
from harness.waiting import wait_for, wait_until_equal

pytestmark = pytest.mark.guest

OPEN = {"import": "accept", "export": "accept"}
OLD, NEW, OTHER = Key(1, "old s3cret", "aes-128-cmac-96"), Key(2, "new s3cret", "hmac-sha-256-128"), Key(3)
both_versions = pytest.mark.parametrize("over_ipv6", [False, True], ids=["ipv4", "ipv6"])


def unsigned(connection):
    pass


def listed(*keys):
    return [key.config() for key in keys]


def ours(peer):
    return v6(1) if ":" in peer.address else v4(1)


def call(peer, *keys):
    return peer.dial(with_keys(ours(peer), *keys))


def listen(peer, *keys):
    peer.listen()
    for key in keys:
        key.add_to(peer.listener, ours(peer))


def in_use(asker, name):
    """The key that the daemon signs with, and the one that it asks for."""
    keys = asker.neighbor(name)["tcp_ao_keys"]
    return tuple(key["send_id"] for mark in ("sending", "requested") for key in keys if key[mark])


@both_versions
def test_each_algorithm_signs_sessions_in_both_directions(lab, start, over_ipv6):
    keys = [Key(number, f"s3cret {number}", algorithm) for number, algorithm in enumerate(ALGORITHMS)]
    keys += [Key(4, "s3cret of 16 b.!", "aes-128-cmac-96"), Key(5, "s3cret" + "x" * 74, includes_options=False)]
    callers, called = ([Peer(lab, first + key.number, over_ipv6=over_ipv6) for key in keys] for first in (10, 20))
    for peer, key in zip(called, keys):
        listen(peer, key)
    daemon = start(*(peer.config(tcp_ao=listed(key), passive=peers is callers)
                     for peers in (callers, called) for peer, key in zip(peers, keys)), originate=[P])
    asker = Asker(daemon)
    for key, caller, callee in zip(keys, callers, called):
        for peer in call(caller, key), callee.accept():
            peer.handshake().route(P)
            [shown] = asker.neighbor(peer.address)["tcp_ao_keys"]
            assert shown.pop("good_segments") > 0
            assert shown == {"send_id": key.number, "receive_id": key.number + 100, "algorithm": key.algorithm,
                             "sending": True, "requested": True, "bad_segments": 0}


@both_versions
def test_a_caller_with_a_wrong_key_or_none_is_not_answered_on_a_shared_listener(lab, start, over_ipv6):
    signed, with_md5, plain = (Peer(lab, number, over_ipv6=over_ipv6) for number in (2, 3, 4))
    daemon = start(signed.config(tcp_ao=listed(Key(1))), with_md5.config(password="pw"), plain)
    for wrong in Key(1, "wrong"), Key(2), Key(1, algorithm="aes-128-cmac-96"), Key(1, includes_options=False):
        assert is_unanswered(signed, with_keys(ours(signed), wrong)), wrong
    assert is_unanswered(signed, unsigned) and is_unanswered(signed, with_password(ours(signed), b"s3cret"))
    assert "a TCP-AO key with the same IDs" in daemon.neighbor(signed.address)["why_down"]
    call(signed, Key(1)).handshake()
    with_md5.dial(with_password(ours(signed), b"pw")).handshake()
    plain.establish()


def test_we_never_connect_to_a_neighbor_with_a_wrong_key_or_none(start, a, b):
    listen(a)
    listen(b, Key(1, "wrong"))
    daemon = start(*(peer.config(tcp_ao=listed(Key(1)), passive=False, connect_retry_time="1s") for peer in (a, b)))
    for peer in a, b:
        wait_for(lambda: "last attempt" in daemon.neighbor(peer.address)["why_down"])
        assert "TCP-AO key" in daemon.neighbor(peer.address)["why_down"]
        peer.listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            peer.accept()


@both_versions
@pytest.mark.parametrize("we_call", [False, True])
def test_reloads_roll_the_key_over_while_the_session_stays_up(lab, start, we_call, over_ipv6):
    a = Peer(lab, 2, over_ipv6=over_ipv6)
    listen(a, OLD)
    daemon = start(a.config(tcp_ao=listed(OLD), passive=not we_call))
    asker = Asker(daemon)
    (a.accept() if we_call else call(a, OLD)).handshake()

    def step(prefix, *keys):
        daemon.reload(a.config(tcp_ao=listed(*keys), passive=not we_call), originate=[prefix])
        a.route(prefix)

    step(P, NEW, OLD)
    wait_until_equal(lambda: in_use(asker, a.address), (1, 2))
    assert signing_key(a.socket) == 1
    NEW.add_to(a.socket, ours(a))
    NEW.request_on(a.socket)
    step(Q, NEW, OLD)
    wait_until_equal(lambda: (in_use(asker, a.address), signing_key(a.socket)), ((2, 2), 2))
    step(R, NEW)
    OLD.remove_from(a.socket, ours(a))
    a.announce(P)
    wait_for(lambda: asker.neighbor(a.address)["received"] == 1)
    assert asker.neighbor(a.address)["sessions_established"] == 1
    a.close()
    assert is_unanswered(a, with_keys(ours(a), OLD))
    call(a, NEW).handshake()


@pytest.mark.parametrize("we_call", [False, True])
def test_an_upgrade_in_the_middle_of_a_rollover_keeps_the_session_and_its_keys(start, a, we_call):
    listen(a, OLD)
    daemon = start(a.config(tcp_ao=listed(OLD), passive=not we_call))
    asker = Asker(daemon)
    (a.accept() if we_call else call(a, OLD)).handshake()
    daemon.reload(a.config(tcp_ao=listed(NEW, OLD), passive=not we_call))
    wait_until_equal(lambda: in_use(asker, a.address), (1, 2))
    upgrade_unnoticed(daemon, a)
    assert in_use(asker, a.address) == (1, 2)

    NEW.add_to(a.socket, ours(a))
    NEW.request_on(a.socket)
    daemon.reload(a.config(tcp_ao=listed(NEW), passive=not we_call), originate=[P])
    a.route(P)
    wait_until_equal(lambda: (in_use(asker, a.address), signing_key(a.socket)), ((2, 2), 2))
    assert asker.neighbor(a.address)["sessions_established"] == 1
    a.close()
    assert is_unanswered(a, unsigned) and is_unanswered(a, with_keys(v4(1), OLD))
    if not we_call:
        call(a, NEW).handshake().route(P)


def test_removing_the_key_in_use_moves_both_sides_to_one_that_stays(start, a):
    a.hold_time = 0  # so that no periodic KEEPALIVE tells the neighbor
    daemon = start(a.config(tcp_ao=listed(OLD, NEW)))
    asker = Asker(daemon)
    call(a, OLD, NEW).handshake()
    assert (in_use(asker, a.address), signing_key(a.socket)) == ((1, 1), 1)
    daemon.reload(a.config(tcp_ao=listed(NEW, OTHER)))
    wait_until_equal(lambda: (in_use(asker, a.address), signing_key(a.socket)), ((2, 2), 2))
    a.announce(P)
    wait_for(lambda: asker.neighbor(a.address)["received"] == 1)
    # The neighbor still asks for the old key, which we would have gone back to if it were on the socket.
    assert in_use(asker, a.address) == (2, 2) and asker.neighbor(a.address)["sessions_established"] == 1


def test_the_secret_of_a_spare_key_can_be_corrected(start, a):
    daemon = start(a.config(tcp_ao=listed(OLD, Key(2, "a slip"))))
    call(a, OLD, NEW).handshake()
    daemon.reload(a.config(tcp_ao=listed(NEW, OLD)))
    wait_until_equal(lambda: signing_key(a.socket), 2)
    a.announce(P)
    wait_for(lambda: daemon.neighbor(a.address)["received"] == 1)


def test_a_session_is_reset_when_no_key_stays_or_its_kind_of_signature_changes(start, a):
    daemon = start(a)
    a.establish()
    before = unsigned
    for keys, prepare in (({"tcp_ao": listed(Key(1))}, with_keys(v4(1), Key(1))),
                          ({"tcp_ao": listed(OLD)}, with_keys(v4(1), OLD)),
                          ({"password": "pw"}, with_password(v4(1), b"pw")),
                          ({"tcp_ao": listed(NEW)}, with_keys(v4(1), NEW)), ({}, unsigned)):
        daemon.reload(a.config(**keys))
        assert a.wait_for_notification() == (6, 6, b"")
        assert is_unanswered(a, before)
        a.dial(before := prepare).handshake()


def test_each_key_is_tried_when_the_neighbor_lacks_the_first(start, a):
    listen(a, OLD)
    daemon = start(a.config(tcp_ao=listed(NEW, OTHER, OLD), passive=False, connect_retry_time="1s"))
    a.accept().handshake()
    assert in_use(Asker(daemon), a.address) == (1, 2)


def test_a_range_rolls_over_and_a_neighbor_within_it_keeps_its_own_keys(start, a, b, c):
    def entries(*keys):
        return ({"range": "192.0.2.0/24", "asn": "external", "tcp-ao": listed(*keys), **OPEN},
                b.config(tcp_ao=listed(OTHER)), c.config(tcp_ao=listed(OLD)))
    daemon = start(*entries(OLD))
    asker = Asker(daemon)
    assert is_unanswered(a, unsigned) and is_unanswered(a, with_keys(v4(1), OTHER))
    assert call(b, OLD).is_turned_away()
    wait_for(lambda: "not signed with one of the neighbor's TCP-AO keys" in daemon.log())
    call(b, OTHER).handshake()
    call(a, OLD, NEW).handshake()
    daemon.reload(*entries(NEW, OLD))
    daemon.reload(*entries(NEW))
    wait_until_equal(lambda: (in_use(asker, a.address), signing_key(a.socket)), ((2, 2), 2))
    a.announce(P)
    b.route(P)
    call(c, OLD).handshake().route(P)


def test_two_unnumbered_daemons_roll_over_as_the_manual_says(lab, start):
    def entry(*ids):
        return {"interface": "p2p", "asn": "external", "tcp-ao": [{"id": n, "secret": f"s3cret {n}"} for n in ids],
                **OPEN}
    lab.wire("p2p", lab.host(1), lab.host(2))
    daemons = start(entry(1)), start(entry(1), number=2, asn=2)
    askers = [Asker(daemon) for daemon in daemons]
    wait_until_equal(lambda: [in_use(asker, "p2p") for asker in askers], [(1, 1)] * 2)
    established = [asker.neighbor("p2p")["sessions_established"] for asker in askers]
    for ids in (2, 1), (2,):
        for daemon in daemons:
            daemon.reload(entry(*ids))
        wait_until_equal(lambda: [in_use(asker, "p2p") for asker in askers], [(2, 2)] * 2)
    daemons[0].reload(entry(2), originate=[P])
    wait_until_equal(daemons[1].prefixes, [P])
    assert [asker.neighbor("p2p")["sessions_established"] for asker in askers] == established


def test_each_vrf_has_its_own_keys(lab, start):
    red, blue = Site(lab, "red", 10).peer(), Site(lab, "blue", 20).peer()
    listen(blue, OLD)
    start(red.config(vrf="red", tcp_ao=listed(Key(1))), blue.config(vrf="blue", tcp_ao=listed(OLD), passive=False),
          vrfs={"red": {}, "blue": {}})
    assert is_unanswered(red, unsigned) and is_unanswered(red, with_keys(v4(1), OLD))
    call(red, Key(1)).handshake()
    blue.accept().handshake()


def test_a_reload_whose_keys_do_not_fit_changes_nothing(start, a):
    daemon = start(a.config(tcp_ao=listed(OLD)))
    daemon.host.sysctl("core/optmem_max", 4096)
    others = [{"address": v4(n), "asn": DAEMON_AS, "passive": True, "tcp-ao": listed(NEW)} for n in range(100, 150)]
    daemon.write_config([a.config(tcp_ao=listed(Key(1))), *others])
    assert "raise net.core.optmem_max" in daemon.refusal("reload")
    assert is_unanswered(a, unsigned) and is_unanswered(a, with_keys(v4(1), Key(1)))
    call(a, OLD).handshake()


def test_secrets_of_every_source_sign_and_are_never_shown(lab, start, a, monkeypatch):
    monkeypatch.setitem(os.environ, "CREDENTIALS_DIRECTORY", str(lab.folder))
    lab.write("credential", "s3cret 2\n")
    sources = [{"secret-file": lab.write("key", "s3cret 1\n")}, {"secret-credential": "credential"},
               {"secret": b"s3cret 3".hex(), "secret-format": "hex"}, {"secret": "s3cret 4"}]
    keys = [{"send-id": n, "receive-id": n + 100, **source} for n, source in enumerate(sources, 1)]
    daemon = start(a.config(tcp_ao=keys), http=True, log={"level": "debug"})
    for number in 1, 2, 3, 4:
        call(a, Key(number, f"s3cret {number}")).handshake()
        detail = daemon.run("neighbors", a.address).stdout
        assert f"{number}/{number + 100}" in next(line for line in detail.splitlines() if ", sending" in line)
        a.close()
        daemon.wait_for_state(a.address, "active")
    pages = [daemon.get(target) for target in ("/api/neighbors", "/metrics")]
    assert [status for status, _ in pages] == [200, 200] and "tcp_ao_keys" in pages[0][1]
    shown = str([detail, pages, daemon.ask("config"), daemon.ask("plan", daemon.config_path), daemon.log()])
    assert "s3cret" not in shown and b"s3cret".hex() not in shown
