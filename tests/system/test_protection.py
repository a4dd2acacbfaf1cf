"""Roles, prefix limits, TCP MD5 and GTSM."""
import json
import re
import struct
import time

import pytest
from harness import bgp
from harness.bystander import Bystander
from harness.daemons import Bird, Frr
from harness.lab import v4, v6
from harness.names import P, P6, Q, Q6
from harness.peer import DAEMON_AS, Peer
from harness.tcp import is_unanswered, with_password, with_ttl
from harness.waiting import wait_for, wait_until_equal


def test_roles_stop_a_leak_between_providers_and_mark_routes_to_customers(start, a, b, c):
    daemon = start(a.config(role="customer"), b.config(role="customer"), c.config(role="provider"))
    a.establish().announce(P)
    assert c.establish().route(P).number(bgp.OTC) == a.asn
    c.announce(Q, extra=bgp.attribute(0xc0, bgp.OTC, bytes([0, 0, 0, 1])))
    b.establish().catch_up_with(c)
    assert b.routes == {} and "route leak" in daemon.routes("--rejected")[0]["rejected"]
    assert (bgp.ROLE, b"\3") in bgp.parse_capabilities(a.open)


def test_a_role_mismatch_is_refused_and_explained(start, a):
    daemon = start(a.config(role="peer"))
    a.offer(bgp.ROLE, b"\0")
    a.dial().send(a.open_message())
    assert a.wait_for_notification() == (2, 11, b"")
    assert "its role must be peer, but is provider" in daemon.neighbor(a.address)["why_down"]


@pytest.mark.parametrize("way_back", ["reset", "raised", "raised in a group", "restart time"])
def test_max_prefix_keeps_the_neighbor_down_until_it_is_cleared(start, a, b, way_back):
    limit = {"limit": 1, "restart-time": "2s"} if way_back == "restart time" else 1
    keys = {"group": "g"} if way_back == "raised in a group" else {"max_prefix": limit}
    daemon = start(a.config(import_="reject", **keys), b, groups={"g": {"max-prefix": 1}})
    a.establish().announce(P6)
    a.announce(P)
    wait_for(lambda: "1 ipv4-unicast routes, which is near its max-prefix of 1" in daemon.log())
    exceeded_at = time.monotonic()
    a.announce(Q)
    assert a.wait_for_notification() == (6, 1, struct.pack("!HBI", 1, 1, 1))
    if way_back != "restart time":
        daemon.ask("reload")
        assert a.dial().is_turned_away()
        assert "max-prefix of 1 exceeded" in daemon.neighbor(a.address)["why_down"]
    if way_back == "reset":
        daemon.ask("neighbor", a.address, "reset")
    elif way_back == "raised":
        daemon.reload(a.config(max_prefix=10), b)
    elif way_back == "raised in a group":
        daemon.reload(a.config(import_="reject", **keys), b, groups={"g": {"max-prefix": {"ipv4-unicast": 10}}})
    daemon.wait_for_state(a.address, "active")
    assert way_back != "restart time" or time.monotonic() - exceeded_at >= 2
    a.establish()
    if way_back.startswith("raised"):
        a.announce([P, Q])
        wait_for(lambda: daemon.neighbor(a.address)["received"] == 2)


@pytest.mark.parametrize("by_reload", [False, True])
def test_max_prefix_out_ends_the_session_instead_of_exceeding_it(start, a, b, by_reload):
    daemon = start(a, b.config(max_prefix_out=2 if by_reload else 1))
    a.establish().announce(P)
    b.establish().route(P)
    a.announce(Q)
    if by_reload:
        b.route(Q)
        daemon.reload(a, b.config(max_prefix_out=1))
    assert b.wait_for_notification()[:2] == (6, 1) and (Q in b.routes) == by_reload
    assert "max-prefix-out of 1 exceeded" in daemon.neighbor(b.address)["why_down"]


@pytest.mark.parametrize("over_ipv6", [False, True])
def test_md5_and_gtsm_hold_from_the_first_packet_on_a_shared_listener(lab, start, over_ipv6):
    signed, near, farther, plain = (Peer(lab, number, over_ipv6=over_ipv6) for number in (2, 3, 4, 5))
    ours = v6(1) if over_ipv6 else v4(1)
    daemon = start(signed.config(password_file=lab.write("key", "s3cret\r\n")), near.config(ttl_security=True),
                   farther.config(ttl_security=True, multihop=3), plain)
    assert is_unanswered(signed, lambda connection: None) and is_unanswered(signed, with_password(ours, b"wrong"))
    assert is_unanswered(near, with_ttl(254)) and is_unanswered(farther, with_ttl(252))
    hints = [re.findall(r"same password|ttl-security", daemon.neighbor(peer.address)["why_down"])
             for peer in (signed, near, plain)]
    assert hints == [["same password"], ["ttl-security"], []]
    signed.dial(with_password(ours, b"s3cret")).handshake()
    near.dial(with_ttl(255)).handshake()
    farther.dial(with_ttl(253)).handshake()
    plain.dial(with_ttl(1)).handshake()

    with_ttl(254)(near.socket)
    near.announce(P)
    plain.catch_up_with(farther)
    assert P not in plain.routes
    with_ttl(255)(near.socket)
    plain.route(P)
    assert "s3cret" not in daemon.log() + daemon.run("neighbors", signed.address).stdout


def test_gtsm_holds_for_more_neighbors_than_a_socket_filter_does(start, a):
    others = [{"address": f"11.0.{n // 250}.{n % 250 + 1}", "asn": DAEMON_AS, "passive": True, "ttl-security": True}
              for n in range(1000)]
    daemon = start(*others, a.config(ttl_security=True))
    assert a.dial(with_ttl(254)).is_turned_away()
    wait_for(lambda: "TTL is too low" in daemon.log())
    a.dial(with_ttl(255)).handshake()


def test_a_password_can_be_added_and_removed_by_reload(start, a):
    daemon = start(a)
    a.establish()
    daemon.reload(a.config(password="s3cret"))
    assert a.wait_for_notification() == (6, 6, b"")
    assert is_unanswered(a, lambda connection: None)
    a.dial(with_password(v4(1), b"s3cret")).handshake()
    daemon.reload(a)
    assert a.wait_for_notification() == (6, 6, b"")
    a.establish()


@pytest.mark.parametrize("passive", [False, True])
@pytest.mark.parametrize("kind", [Bird, Frr])
def test_md5_gtsm_roles_and_a_reloaded_policy_work_with_other_daemons(lab, start, kind, passive):
    if kind is Bird:
        options = 'password "s3cret"; ttl security; local role provider; require roles;'
        options += "" if passive else "passive;"
        other = Bird(lab, 20, Bird.sessions_with(1, DAEMON_AS, options))
    else:
        settings = ["password s3cret", "ttl-security hops 1", "local-role provider strict-mode",
                    "timers connect 1" if passive else "passive"]
        other = Frr(lab, 20, "\n".join(f"neighbor {address} {each}" for address in (v4(1), v6(1)) for each in settings))
    keys = {"password": "s3cret", "ttl-security": True, "role": "customer", "require-role": True, "passive": passive}
    daemon = start(*other.as_neighbors(**keys), originate=[P, P6])
    wait_until_equal(other.routes, dict.fromkeys((P, P6), ([DAEMON_AS], [])), timeout=60)
    other.originate([Q, Q6])
    wait_until_equal(lambda: [route.get("only_to_customer") for route in daemon.routes() if route["neighbor"]],
                     [other.asn] * 2)

    terms = [{"match": {"family": "ipv4"}, "set": {"prepend": 1, "communities": {"add": "64496:1"}},
              "action": "accept"}]
    daemon.reload(*other.as_neighbors(export="v4", **keys), originate=[P, P6], policies={"v4": terms},
                  aggregates=[{"prefix": "203.0.0.0/16", "summary-only": True}])
    wait_until_equal(other.routes, {"203.0.0.0/16": ([DAEMON_AS] * 2, ["64496:1"])})
    assert {neighbor["sessions_established"] for neighbor in daemon.ask("neighbors")["neighbors"]} == {1}


def test_a_neighbor_over_max_prefix_is_not_dialed_until_the_limit_is_raised(start, a, b):
    dialed = {"passive": False, "connect_retry_time": "100ms"}
    daemon = start(a.listen().config(max_prefix=1, **dialed), b.config(hold_time=3))
    a.accept().handshake().announce([P, Q])
    assert a.wait_for_notification()[:2] == (6, 1)
    Bystander(b.establish())
    b.wait(lambda: len(b.keepalive_times) > 3)  # time for many dials
    a.listener.settimeout(0)
    with pytest.raises(BlockingIOError):
        a.listener.accept()
    a.listener.settimeout(30)
    daemon.reload(a.config(max_prefix=10, **dialed), b.config(hold_time=3))
    a.accept().handshake().announce([P, Q])
    b.wait(lambda: set(b.routes) == {P, Q})


def test_check_and_plan_say_what_optmem_max_the_md5_keys_need(lab, start, programs):
    host = lab.host(1)
    try:
        host.sysctl("core/optmem_max", 20480)
    except (FileNotFoundError, PermissionError):
        pytest.skip("needs a kernel on which each network namespace has its own optmem_max")

    def neighbors(count):
        return [{"address": pattern.format(number), "asn": 65540, "passive": True, "password": "key",
                 "import": "accept", "export": "accept"}
                for pattern in ("10.0.0.{}", "2001:db8:9::{}") for number in range(1, count + 1)]

    def warnings(*entries, **sections):
        daemon.write_config(entries, **sections)
        checked = host.run(programs / "peregrine", "--json", "check", daemon.config_path, check=True)
        assert json.loads(checked.stdout)["warnings"] == daemon.ask("plan", daemon.config_path)["warnings"]
        return re.findall(r"(\d+) TCP MD5 keys need net.core.optmem_max to be at least (\d+)", checked.stdout)

    daemon = start(*neighbors(150))
    assert warnings(*neighbors(150)) == []
    peers = [{"address": each["address"], "asn": 65540, "password": "key"} for each in neighbors(151)]
    assert warnings(bgmp={"peers": peers}) == warnings(*neighbors(151)[151:]) == [("151", "20537")]
    assert warnings(*neighbors(151)) == [("151", "20537")]
    assert "raise net.core.optmem_max" in daemon.refusal("reload")
    host.sysctl("core/optmem_max", 20537)
    assert daemon.ask("reload")["warnings"] == []
