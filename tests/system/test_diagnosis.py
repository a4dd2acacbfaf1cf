"""What is said of a session that is down, the list of unknown callers, and the guide that uses both."""
import re
import socket

import pytest
from harness import bgp, manual
from harness.daemons import Bird, Frr
from harness.lab import v4, v6
from harness.peer import DAEMON_AS, Peer
from harness.tcp import with_password, with_ttl
from harness.waiting import wait_for, wait_until_equal

IP_MINTTL, IPV6_MINHOPCOUNT = 21, 73
DIALING = {"passive": False, "connect_retry_time": "300ms"}


def why_down(daemon, name):
    return daemon.neighbor(name)["why_down"] or ""


def wait_for_reason(daemon, name, words):
    wait_until_equal(lambda: words if words in (why := why_down(daemon, name)) else why, words)
    return why_down(daemon, name)


def hints_in(text):
    return set(re.findall("password|ttl-security", text))


def with_gtsm(connection):
    with_ttl(255)(connection)
    if connection.family == socket.AF_INET:
        connection.setsockopt(socket.IPPROTO_IP, IP_MINTTL, 255)
    else:
        connection.setsockopt(socket.IPPROTO_IPV6, IPV6_MINHOPCOUNT, 255)


def entry(number, asn, **keys):
    return {"address": v4(number), "asn": asn, "connect-retry-time": "300ms", **keys}


@pytest.mark.parametrize("over_ipv6", [False, True])
@pytest.mark.parametrize("protection", ["password", "ttl-security"])
def test_a_listener_that_ignores_us_draws_a_hint_and_one_that_refuses_does_not(lab, start, over_ipv6, protection):
    far = Peer(lab, 2, over_ipv6=over_ipv6)
    daemon = start(far.config(**DIALING))
    assert hints_in(wait_for_reason(daemon, far.address, "connection refused")) == set()
    listener = lab.hub.socket(far.address)
    (with_password(v6(1) if over_ipv6 else v4(1), b"key") if protection == "password" else with_gtsm)(listener)
    listener.bind((far.address, 179))
    listener.listen()
    assert protection in hints_in(wait_for_reason(daemon, far.address, "no answer"))
    listener.close()
    assert hints_in(wait_for_reason(daemon, far.address, "connection refused")) == set()


@pytest.mark.parametrize("over_ipv6", [False, True])
def test_a_caller_with_gtsm_draws_a_hint_before_and_after_the_hold_timer_expires(lab, start, over_ipv6):
    far = Peer(lab, 2, over_ipv6=over_ipv6)
    daemon = start(far.config(hold_time=4))
    far.dial(with_gtsm).send(far.open_message())
    assert hints_in(wait_for_reason(daemon, far.address, "after the TCP handshake")) == {"ttl-security"}
    assert "GTSM" in wait_for_reason(daemon, far.address, "hold timer expired")
    daemon.reload(far.config(ttl_security=True))
    daemon.wait_for_state(far.address, "active")
    far.dial(with_gtsm).handshake().close()
    assert hints_in(wait_for_reason(daemon, far.address, "waiting for the neighbor to connect")) == set()


def test_a_neighbor_that_turns_gtsm_on_after_our_open_draws_a_warning_until_it_hears_us(start, a):
    daemon = start(a)
    a.dial().wait(lambda: a.open)
    with_gtsm(a.socket)
    a.send(a.open_message() + bgp.message(bgp.KEEPALIVE))
    wait_for(lambda: "ttl-security" in daemon.run("neighbors").stdout)
    assert daemon.neighbor(a.address)["state"] == "established"
    a.socket.setsockopt(socket.IPPROTO_IP, IP_MINTTL, 0)
    wait_until_equal(lambda: daemon.neighbor(a.address)["warning"], None)


@pytest.mark.parametrize("passive", [False, True])
@pytest.mark.parametrize("protection", ["password", "ttl-security"])
@pytest.mark.parametrize("kind", [Bird, Frr])
def test_another_daemon_that_alone_is_protected_draws_a_hint(lab, start, kind, protection, passive):
    if kind is Bird:
        option = 'password "key";' if protection == "password" else "ttl security;"
        other = Bird(lab, 20, Bird.sessions_with(1, DAEMON_AS, option + "passive;" * (not passive)))
    else:
        settings = ["password key" if protection == "password" else "ttl-security hops 1",
                    "timers connect 1" if passive else "passive"]
        other = Frr(lab, 20, "\n".join(f"neighbor {v4(1)} {each}" for each in settings))
    daemon = start(entry(20, other.asn, passive=passive, **{"hold-time": 3}))
    wait_for_reason(daemon, v4(20), protection)


def test_a_neighbor_that_hears_us_and_says_nothing_draws_no_hint(start, a):
    daemon = start(a.config(hold_time=3))
    a.dial().send(a.open_message())
    assert hints_in(wait_for_reason(daemon, a.address, "hold timer expired")) == set()


@pytest.mark.parametrize("password", [None, "ours"])
def test_a_caller_that_begins_to_sign_otherwise_draws_a_hint(start, a, password):
    daemon = start(a.config(password=password))
    a.dial(with_password(v4(1), password.encode()) if password else lambda _: None).handshake().close()
    assert hints_in(wait_for_reason(daemon, a.address, "waiting for the neighbor to connect")) == set()
    caller = a.lab.hub.socket(a.address)
    with_password(v4(1), b"theirs")(caller)
    caller.bind((a.address, 0))
    caller.setblocking(False)
    caller.connect_ex((v4(1), 179))
    wait_for_reason(daemon, a.address, "password for TCP MD5")


@pytest.mark.parametrize("passive", [False, True])
@pytest.mark.parametrize("cause", ["BFD", "hold timer expired", "administrative shutdown"])
def test_a_protected_session_that_fails_names_only_its_cause(start, cause, passive):
    keys = {"password": "key", "ttl-security": True, "hold-time": 3 if "hold" in cause else 90,
            "bfd": cause == "BFD" and {"interval": "300ms"}}
    daemon = start(entry(2, 2, passive=passive, **keys))
    far = start(entry(1, DAEMON_AS, **keys), number=2, asn=2)
    daemon.wait_for_state(v4(2))
    if cause == "BFD":
        wait_for(lambda: daemon.neighbor(v4(2))["bfd"]["state"] == "up")
    if cause == "administrative shutdown":
        far.stop()
    else:
        daemon.host.drop_input("meta l4proto { tcp, udp }")
    why = wait_for_reason(daemon, v4(2), "waiting for the neighbor to connect" if passive else "no answer")
    assert cause in why and hints_in(why) == set()
    daemon.reload(entry(2, 2, passive=passive, **keys | {"password": "new", "bfd": False}))
    assert ("address is right" in wait_for_reason(daemon, v4(2), "same password")) == passive


def test_silence_after_the_neighbor_was_configured_anew_draws_a_hint(start, a):
    daemon = start(a.config(password="key", **DIALING))
    a.dial(with_password(v4(1), b"key")).handshake().send(bgp.message(bgp.NOTIFICATION, b"\6\6"))
    wait_for_reason(daemon, a.address, "same password")


def test_unknown_callers_are_listed_until_they_are_neighbors(lab, start, a, b, c):
    mistyped = a.config(address="192.0.2.22")
    full = {"range": "192.0.2.2/31", "asn": b.asn, "max-neighbors": 1}
    daemon = start(mistyped)
    assert "no unknown callers" in daemon.run("callers").stdout and "callers" not in why_down(daemon, "192.0.2.22")
    for peer in (a, Peer(lab, 4, over_ipv6=True), a):
        assert peer.dial().is_turned_away()
    assert [(each["address"], each["local_address"], each["connections"], each["reason"])
            for each in daemon.ask("callers")["callers"]] == [
        (a.address, v4(1), 2, "it is not a neighbor"), (v6(4), v6(1), 1, "it is not a neighbor")]
    assert daemon.ask("status")["unknown_callers"] == [a.address, v6(4)]
    assert "peregrine callers" in why_down(daemon, "192.0.2.22")
    daemon.reload(full)
    b.establish()
    assert a.dial().is_turned_away() and "max-neighbors" in daemon.run("callers").stdout
    daemon.reload(a)
    assert daemon.ask("status")["unknown_callers"] == [v6(4)]


def test_the_list_of_callers_is_bounded_and_keeps_one_that_keeps_calling(lab, start, a, c):
    daemon = start(c)
    lab.hub.ip("route add local 10.0.0.0/16 dev lo")
    daemon.host.ip(f"route add 10.0.0.0/16 via {a.address}")
    stranger = Peer(lab, 3)
    for number in range(300):
        stranger.address = f"10.0.{number // 200}.{number % 200 + 1}"
        for peer in [stranger, a][:2 if number % 100 == 0 else 1]:
            assert peer.dial().is_turned_away()
            peer.close()
    callers = {each["address"]: each["connections"] for each in daemon.ask("callers")["callers"]}
    assert (len(callers), callers[a.address], next(iter(callers))) == (256, 3, stranger.address)
    assert daemon.ask("status")["unknown_connections"] == 303


def test_the_guide_leads_from_each_mistake_to_a_session_with_bird(lab, start):
    def words(text):
        """Without what depends on the time."""
        return " ".join(re.sub(r"#\d+|\d+ +\d+s ago", "", text).split())

    def wait_until_shown(read):
        lines = [words(line) for line in next(outputs).text.splitlines()]
        wait_until_equal(lambda: [line for line in lines if line not in words(read())], [], timeout=60)

    def correct():
        neighbor.update(manual.load(manual.relocate(next(corrections).text, daemon.host.folder)))
        daemon.reload(neighbor)

    def bird_config(options):
        return (f"protocol bgp {{ local {v4(2)} as 64497; neighbor {v4(1)} as {DAEMON_AS}; {options} "
                "connect delay time 1; connect retry time 2; error wait time 1, 2; "
                "ipv4 { import all; export none; }; }")

    guide = manual.page("docs/guides/session-down.md")
    outputs, corrections = iter(guide.blocks("text")), iter(guide.blocks("yaml", "neighbor"))
    [neighbor] = manual.load(guide.blocks("yaml", "part")[0].text)["neighbors"]
    daemon = start(neighbor)
    manual.write_files(daemon.host.folder)
    bird = Bird(lab, 2, bird_config(""))
    wait_for_reason(daemon, "upstream", "an address that is not a neighbor has called")
    wait_until_shown(lambda: daemon.run("callers").stdout)
    correct()
    [command] = [each for each, _ in guide.commands() if each[1] == "trace"]
    trace = daemon.host.spawn(daemon.programs / "peregrine", "-s", daemon.socket_path, *command[1:])
    wait_until_shown(trace.log.read_text)
    correct()
    wait_for(lambda: "Established" in bird.control("show protocols"), timeout=60)

    for options in ("ttl security;", 'ttl security; password "secret";'):
        bird.protocols = bird_config(options)
        bird.reconfigure()
        wait_until_shown(lambda: daemon.run("neighbors", "upstream").stdout)
        correct()
        daemon.ask("neighbor", "upstream", "reset")
        bird.control("restart all")
        wait_for(lambda: "Established" in bird.control("show protocols"), timeout=60)
        daemon.wait_for_state("upstream")
    assert (next(outputs, None), next(corrections, None)) == (None, None)
