"""Routes that commands announce: leases, holds, health checks, batches, and what outlasts a restart."""
import json
import re
import shlex
import signal
import threading
from pathlib import Path

import pytest
from harness import bgp, manual
from harness.lab import v4
from harness.names import P, P6, Q, Q6, R
from harness.peer import many_prefixes
from harness.peregrine import Script, lines_of
from harness.waiting import wait_for, wait_until_equal

ALL_ATTRIBUTES = ("--med", "7", "--as-path", "65540 1.5", "--origin", "egp", "--local-pref", "0",
                  "--next-hop", "192.0.2.9", "--communities", "64496:2,no-export,64496:1", "--large-community", "1:2:3",
                  "--extended-communities", "rt:64496:1,0x0202000000010001")


def announcements(daemon):
    return {each["prefix"]: each for each in daemon.ask("announcements")["announcements"]}


def state_path(daemon):
    return Path(f"{daemon.socket_path}.state")


def edit_stored(daemon, edit):
    state = json.loads(state_path(daemon).read_text())
    edit(state["sections"]["announcements"])
    state_path(daemon).write_text(json.dumps(state))


# Leases

def test_a_lease_ends_and_the_configured_route_returns(start, a):
    daemon = start(a, originate=[{"prefix": Q, "med": 1}])
    a.establish()
    daemon.ask("announce", R, "--for", "1h")
    for prefix in (P, P6, Q):
        daemon.ask("announce", prefix, "--for", "1s", "--med", "2")
    a.wait(lambda: set(a.withdrawn) == {P, P6} and a.announced.count(Q) == 3)
    assert a.routes[Q].number(bgp.MED) == 1 and list(announcements(daemon)) == [R]
    wait_for(lambda: f"no longer announcing {P}" in daemon.log())


def test_announcing_again_renews_a_lease_and_sends_nothing(transit, a, b):
    for prefix in (P, Q):
        transit.ask("announce", prefix, "--for", "1m")
    b.route(Q)
    transit.ask("announce", P, "--for", "2h")
    transit.ask("announce", Q)
    listed = announcements(transit)
    assert 7100 < listed[P]["expires_in_seconds"] <= 7200 and listed[Q]["expires_in_seconds"] is None
    b.catch_up_with(a)
    assert b.announced == [P, Q] and len(transit.ask("history", P)["events"]) == 1


def test_a_renewed_lease_outlives_its_first_term_and_can_be_shortened(start):
    daemon = start()
    daemon.connect().sendall(lines_of(*({"command": "announce", "prefix": prefix, "for": time}
                                        for prefix, time in ((P, "200ms"), (P, "1h"), (Q, "1h"), (Q, "300ms")))))
    wait_for(lambda: f"no longer announcing {Q}" in daemon.log())
    assert daemon.prefixes() == [P]


@pytest.mark.parametrize("options, status, complaint", [
    ("--for 0", 1, "a lease from"), ("--for 366d", 1, "a lease from"), ("--for soon", 1, "a duration"),
    ("--hold --permanent", 1, "cannot be permanent"), ("--discard --family ipv4-multicast", 1, "for unicast routes"),
    ("--while false --med x", 1, "med:"), ("--while ''", 2, "empty"), ("--while true --for 5s", 2, "excludes"),
    ("--while true --permanent", 2, "excludes"), ("--timeout 1s", 2, "requires --while"),
    ("--while true --timeout 0", 2, "from 1ms")])
def test_a_lifetime_that_makes_no_sense_is_refused(start, options, status, complaint):
    daemon = start()
    result = daemon.run("announce", P, *shlex.split(options))
    assert (result.returncode, complaint in result.stderr) == (status, True), result.stderr
    assert announcements(daemon) == {}


# Holds

@pytest.mark.parametrize("signal_number, status", [(signal.SIGKILL, -9), (signal.SIGTERM, 0), (signal.SIGINT, 0)])
def test_a_held_route_ends_with_its_client(start, a, signal_number, status):
    daemon = start(a)
    client = daemon.spawn("announce", P, "--hold")
    a.establish().route(P)
    assert announcements(daemon)[P]["holder_pid"] == client.pid
    assert f"hold by process {client.pid}" in daemon.run("announcements").stdout
    client.send_signal(signal_number)
    a.wait_for_withdrawal(P)
    assert client.wait(30) == status


def test_a_holding_client_ends_with_its_route_or_its_daemon(start):
    daemon = start()
    leased = daemon.spawn("announce", R, "--hold", "--for", "100ms")
    assert leased.wait(30) == 0
    withdrawn, cut_off = (daemon.spawn("announce", prefix, "--hold") for prefix in (P, Q))
    wait_until_equal(daemon.prefixes, [Q, P])
    daemon.ask("withdraw", P)
    assert withdrawn.wait(30) == 1 and "was withdrawn" in withdrawn.log.read_text()
    daemon.restart(signal.SIGUSR2)
    assert cut_off.wait(30) == 3 and daemon.prefixes() == []


def test_a_route_stays_until_the_last_of_its_holders_is_gone(start, a):
    daemon = start(a)
    a.establish()
    first, second, third = (Script(daemon) for _ in range(3))
    for med, script in enumerate((first, second, third)):
        script.ask("announce", prefix=P, med=med, hold=True)
    first.ask("announce", prefix=P, med=0, hold=True)  # a renewal does not take over
    assert [each["in_force"] for each in daemon.ask("announcements", P)["announcements"]] == [False, False, True]
    assert "another announcement takes its place" in third.ask("withdraw", prefix=P)["result"]
    a.wait(lambda: a.route(P).number(bgp.MED) == 1)
    second.close()
    a.wait(lambda: a.route(P).number(bgp.MED) == 0)
    assert a.withdrawn == []
    first.close()
    a.wait_for_withdrawal(P)


def test_a_holder_that_withdraws_again_or_too_late_leaves_the_routes_of_other_holders(start):
    daemon = start()
    healthy, failing = Script(daemon), Script(daemon)
    healthy.ask("batch", lines=[P, Q], hold=True)
    failing.ask("batch", lines=[P, f"{Q} --for 1ms"], hold=True)
    failing.ask("announce", prefix=R)
    for prefix in (P, R):
        assert "error" not in failing.ask("withdraw", prefix=prefix)
    wait_until_equal(lambda: daemon.ask("status")["announcements"], 2)
    assert "held by another connection" in failing.ask("withdraw", prefix=P)["error"]
    assert failing.ask("batch", lines=[f"withdraw {Q}"])["not_announced"] == 1
    assert daemon.prefixes() == [Q, P]


def test_holders_have_a_limit_of_their_own_and_never_lock_the_operator_out(start):
    daemon = start()
    holders = []
    for prefix in many_prefixes(1024):
        holders.append(Script(daemon))
        assert holders[-1].ask("announce", prefix=prefix, hold=True) == {"result": f"announced {prefix}"}
    assert "1024 connections already hold" in daemon.refusal("announce", P, "--hold")
    assert "error" not in holders[0].ask("announce", prefix=Q, hold=True)
    holders.pop().close()
    wait_until_equal(lambda: daemon.ask("status")["announcements"], 1024)
    assert "error" not in Script(daemon).ask("announce", prefix=P, hold=True)


# Health checks

@pytest.fixture
def checked(start, a):
    """A daemon whose client announces P while the script `check` passes."""
    daemon = start(a)
    daemon.check = daemon.host.folder / "check"
    daemon.check.write_text("true")
    daemon.client = daemon.spawn("announce", P, "--med", "5", "--timeout", "2s", "--while", ". ./check")
    assert a.establish().route(P).number(bgp.MED) == 5
    return daemon


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


def make_check_hang(daemon):
    """Returns a process that the check has started."""
    pids = daemon.host.folder / "pids"
    pids.touch()
    daemon.check.write_text("sleep 1000 & echo $! >> pids; wait")
    return wait_for(lambda: pids.read_text().split())[0]


def test_the_route_is_there_while_the_check_passes(checked, a):
    runs = checked.host.folder / "runs"
    checked.check.write_text("echo >> runs")
    wait_for(lambda: runs.exists() and len(runs.read_text()) > 5)  # which is longer than its lease
    checked.check.write_text("exit 7")
    a.wait_for_withdrawal(P)
    assert (a.announced, a.withdrawn) == ([P], [P])
    checked.check.write_text("true")
    a.route(P)
    wait_until_equal(lambda: checked.client.log.read_text().splitlines(),
                     [f"announced {P}", f"not announcing {P}: the check exited with status 7", f"announced {P}"])


def test_a_check_that_hangs_has_failed_and_is_killed(checked, a):
    pid = make_check_hang(checked)
    a.wait_for_withdrawal(P)
    wait_for(lambda: not is_running(pid) and "took more than 2s" in checked.client.log.read_text())
    checked.check.write_text("true")
    a.route(P)


def test_a_client_that_is_stopped_takes_its_route_and_its_check_along(checked, a):
    pid = make_check_hang(checked)
    checked.client.terminate()
    a.wait_for_withdrawal(P)
    wait_for(lambda: not is_running(pid))
    assert checked.client.wait(30) == 0


def test_a_frozen_or_killed_client_loses_its_route(checked, a):
    checked.client.send_signal(signal.SIGSTOP)
    a.wait_for_withdrawal(P)
    checked.client.send_signal(signal.SIGCONT)
    a.route(P)
    checked.client.kill()
    a.wait_for_withdrawal(P)


@pytest.mark.parametrize("signal_number", [signal.SIGKILL, signal.SIGUSR2, signal.SIGTERM])
def test_a_checking_client_announces_again_after_a_restart(checked, a, signal_number):
    a.close()
    checked.restart(signal_number)
    assert a.establish().route(P).number(bgp.MED) == 5


def test_a_route_whose_check_failed_during_a_restart_does_not_return(checked):
    checked.kill()
    checked.check.write_text("false")
    wait_for(lambda: "not announcing" in checked.client.log.read_text())
    checked.start()
    assert checked.prefixes() == []


# Discarding

def test_discard_installs_a_blackhole_route_for_as_long_as_it_is_asked_for(start, a):
    def configure(discard):
        return {"kernel": {"install": True}, "originate": [R, {"prefix": Q6, "discard": discard}]}
    daemon = start(a, **configure(True))
    for prefix in (P, P6, Q):
        assert daemon.ask("announce", prefix, "--discard", "--next-hop", "self") == {"result": f"announced {prefix}"}
    wait_until_equal(daemon.host.routes, dict.fromkeys((P, P6, Q, Q6), "blackhole"))
    assert a.establish().route(P).communities == [] and daemon.routes(P)[0]["blackhole"]
    daemon.ask("announce", P)
    daemon.ask("withdraw", P6)
    daemon.reload(a, **configure(False))
    wait_until_equal(daemon.host.routes, {Q: "blackhole"})
    daemon.restart(signal.SIGKILL)
    daemon.settle_kernel()
    assert daemon.host.routes() == {Q: "blackhole"}


def test_discard_warns_if_the_kernel_is_given_no_routes(start):
    daemon = start()
    assert "kernel.install is off" in daemon.run("announce", P, "--discard").stderr
    assert "kernel.install is off" in daemon.run("batch", input=f"{Q} --discard").stderr


# The listing

def test_announcements_shows_lifetimes_and_differences_from_the_file(start):
    daemon = start(originate=[{"prefix": P, "med": 1, "origin": "egp"}, Q, Q6])
    assert daemon.run("announcements").stdout == "no announcements\n"
    daemon.ask("announce", P, "--med", "2", "--community", "1:1", "--for", "90s", "--permanent")
    daemon.ask("announce", Q, "--permanent")
    daemon.ask("announce", R, "--discard")
    assert {prefix: (each["lifetime"], each["configured"], each["differences"])
            for prefix, each in announcements(daemon).items()} == {
        P: ("lease", True, ["origin", "med", "communities"]), Q: ("permanent", True, []), R: ("until-stop", False, [])}
    shown = daemon.run("announcements").stdout
    assert re.search(r"lease, 1m\d+s left, permanent +differs in origin med communities +2 +1:1", shown)
    assert re.search(r"permanent +the same", shown) and re.search(r"until stop +absent +discard", shown)
    assert daemon.ask("status")["announcements"] == 3


# Batches

def test_a_batch_announces_and_withdraws_in_order(start, tmp_path):
    daemon = start()
    daemon.ask("announce", R)
    (tmp_path / "batch").write_text(f"""# a comment

        announce {P} --med=1 --as-path "64500 64501" --community 1:1 --community 1:2  # and another
        {P6}\r
        {Q} --med 3
        withdraw {Q}
        withdraw {R}
        withdraw {Q6}
        {json.dumps({"command": "announce", "prefix": Q, "med": 4, "for": "2h"})}""")
    answer = daemon.ask("batch", "batch", "--med", "9", "--for", "1h", cwd=tmp_path)
    assert (answer["announced"], answer["withdrawn"], answer["not_announced"]) == (4, 2, 1)
    listed = announcements(daemon)
    assert {prefix: (each["med"], round(each["expires_in_seconds"] / 3600)) for prefix, each in listed.items()} == {
        P: (1, 1), P6: (9, 1), Q: (4, 2)}
    assert (listed[P]["as_path"], listed[P]["communities"]) == ([64500, 64501], ["1:1", "1:2"])
    assert daemon.ask("batch", input="")["announced"] == 0
    assert "cannot read" in daemon.refusal("batch", tmp_path) and "cannot read" in daemon.refusal("batch", "/none")


def test_a_bad_line_anywhere_leaves_a_batch_unapplied(start):
    daemon = start(originate=[Q])
    daemon.ask("announce", R)
    good = f"withdraw {R}\n" + "".join(f"{prefix} --next-hop 192.0.2.9\n" for prefix in many_prefixes(2000))
    for line, complaint in {
            "203.0.113.1/24": "host bits", "anounce 10.0.0.0/8": "not a prefix", "withdraw": "not a prefix",
            f"{P} --mde 1": "did you mean 'med'", f"{P} --med": "needs a value", f"{P} --med 1 2": "one value",
            f"{P} --med 1 --med 2": "one value", f"{P} --discard no": "takes no value", f"{P} {Q}": "not an option",
            f"{P} --hold": "whole batch", f"{P} --for 0": "a lease", f"withdraw {P} --med 1": "no option",
            f"{P6} --next-hop 192.0.2.9": "same IP version", "232.0.0.0/8 --next-hop 192.0.2.9": "unicast prefix",
            f"withdraw {Q}": "originated by the configuration", '{"command": "reload"}': "'announce' or 'withdraw'",
            f"# note\r{P}": "CR alone", "203.0.113.9": "203.0.113.9/32",
            "{": "JSON object", "\0\xff": "not a prefix"}.items():
        assert re.search(f"line 2002: .*{complaint}", daemon.refusal("batch", input=f"{good}{line}\n{P}\n")), line
    assert "at most 65536 bytes" in daemon.refusal("batch", input=good + "x" * 500_000)
    assert daemon.prefixes() == [R, Q]


def test_a_batch_on_the_socket_needs_all_of_its_parts(start):
    daemon = start()
    script = Script(daemon)
    for lost in ({"lines": ["nonsense"]}, {"lnies": [Q]}):
        assert "error" not in script.ask("batch", lines=[P], more=True)
        assert "error" in script.ask("batch", part=2, more=True, **lost)
        assert "part 2 of the batch is missing" in script.ask("batch", lines=[R], part=3)["error"]
    abandoned = Script(daemon)
    abandoned.ask("batch", lines=[P], more=True)
    abandoned.close()
    script.ask("batch", lines=[P6], more=True, hold=True)
    assert daemon.prefixes() == []
    assert script.ask("batch", lines=[{"command": "announce", "prefix": Q6}], part=2, hold=True)["announced"] == 2
    assert daemon.prefixes() == [P6, Q6]
    script.close()
    wait_until_equal(daemon.prefixes, [])


def test_a_held_batch_ends_with_its_client(start):
    daemon = start()
    (daemon.host.folder / "batch").write_text("\n".join(many_prefixes(10_000)))
    client = daemon.spawn("batch", "batch", "--hold")
    wait_for(lambda: daemon.ask("status")["prefixes"] > 0)
    client.kill()
    wait_for(lambda: "and 9999 more: the holder's connection has closed" in daemon.log())
    assert daemon.prefixes() == []


def test_a_batch_of_100000_is_packed(start, a):
    daemon = start(a)
    a.establish()
    prefixes = many_prefixes(100_000)
    daemon.ask("batch", input="".join(f"{prefix} --med {n % 2}\n" for n, prefix in enumerate(prefixes)))
    a.wait(lambda: len(a.routes) == len(prefixes))
    assert a.update_count < 250  # of which 100 would be full
    daemon.ask("batch", input="".join(f"withdraw {prefix}\n" for prefix in prefixes))
    a.wait(lambda: not a.routes)
    assert a.update_count < 500


@pytest.mark.parametrize("per_write", [1, 10_000])
def test_pipelined_announcements_are_packed_and_answered_in_order(start, a, per_write):
    daemon = start(a)
    a.establish()
    prefixes = many_prefixes(10_000)
    requests = [{"command": "announce", "prefix": prefix, "med": 5} for prefix in prefixes]
    requests += [{"command": "announce", "prefix": "nonsense"}, {"command": "routes", "count": True}]
    writes = [lines_of(*requests[at:at + per_write]) for at in range(0, len(requests), per_write)]
    script = Script(daemon)
    sender = threading.Thread(target=lambda: [script.connection.sendall(each) for each in writes])
    sender.start()
    assert [next(script.answers) for _ in prefixes] == [{"result": f"announced {prefix}"} for prefix in prefixes]
    assert "error" in next(script.answers)
    assert next(each for each in script.answers if "more" not in each)["prefixes"] == len(prefixes)
    sender.join()
    a.wait(lambda: len(a.routes) == len(prefixes))
    assert a.update_count < 200
    assert list(announcements(daemon)) == prefixes


# Restarts and reloads

@pytest.mark.parametrize("signal_number", [signal.SIGKILL, signal.SIGUSR2])
def test_announcements_outlast_a_restart_and_a_crash(start, a, signal_number):
    daemon = start(a, originate=[Q])
    daemon.ask("announce", P, *ALL_ATTRIBUTES)
    daemon.ask("announce", Q, "--discard", "--permanent")
    daemon.ask("announce", "232.0.0.0/8", "--family", "ipv4-multicast")
    daemon.ask("batch", input=f"{P6}\n{Q6}\n{R}\nwithdraw {R}")
    daemon.ask("withdraw", Q6)
    before = announcements(daemon), daemon.routes()
    Script(daemon).ask("announce", prefix=R, hold=True)
    daemon.restart(signal_number)
    assert (announcements(daemon), daemon.routes()) == before
    a.establish().wait(lambda: len(a.end_of_rib) == 2)
    assert set(a.routes) == {Q, P6}  # P has NO_EXPORT


def test_a_clean_stop_ends_all_but_the_permanent(start):
    daemon = start()
    daemon.ask("batch", input=f"{P}\n{Q} --permanent\n{P6} --for 1h\n{Q6} --for 1h --permanent\n{R} --permanent")
    daemon.ask("announce", R)
    daemon.restart(signal.SIGKILL)
    daemon.restart(signal.SIGTERM)
    assert daemon.prefixes() == [Q, Q6]


def test_a_lease_goes_on_while_the_daemon_is_down(start):
    daemon = start()
    daemon.ask("batch", "--for", "1h", input="\n".join((P, Q, R, P6)))
    daemon.kill()

    def let_time_pass(entries):
        for prefix, seconds in ((P, 600), (Q, 3600), (R, -86400), (P6, 3597)):
            entries[f"{prefix} ipv{6 if prefix == P6 else 4}-unicast"]["value"]["expires_at_ms"] -= 1000 * seconds
    edit_stored(daemon, let_time_pass)
    daemon.start()
    wait_until_equal(lambda: {prefix: round(each["expires_in_seconds"] / 200) * 200
                              for prefix, each in announcements(daemon).items()}, {P: 3000, R: 3600})


def test_stored_announcements_of_the_first_version_are_read_and_a_damaged_one_costs_only_itself(start):
    daemon = start(originate=[{"prefix": P, "med": 1}])
    daemon.kill()
    values = {f"{P} ipv4-unicast": {"route": {"origin": "egp", "med": "5", "communities": "1:1", "discard": True},
                                    "configured": {"origin": "igp", "med": "1"},
                                    "lease_ms": 3_600_000, "expires_at_ms": 2 ** 63 - 1},
              f"{Q} ipv4-unicast": {"route": {"med": "x"}}, f"{R} ipv4-unicast": {}, P6: {"route": {}},
              f"{Q6} ipv4-unicast": {"route": {}}, f"{Q6} ipv6-unicast": {"route": {}, "expires_at_ms": "soon"}}
    state_path(daemon).write_text(json.dumps({"version": 1, "sections": {"announcements": {
        name: {"permanent": True, "value": value} for name, value in values.items()}}}))
    daemon.start()
    [kept] = announcements(daemon).values()
    assert [kept[field] for field in ("prefix", "origin", "med", "communities", "discard", "lifetime")] == [
        P, "egp", 5, ["1:1"], True, "lease"]
    assert daemon.log().count("dropped") == 5


@pytest.mark.parametrize("signal_number", [signal.SIGKILL, signal.SIGUSR2])
def test_a_restart_never_finds_half_of_a_batch(start, signal_number):
    daemon = start()
    (daemon.host.folder / "batch").write_text("\n".join(many_prefixes(50_000)))
    daemon.spawn("batch", "batch")
    script = Script(daemon)
    wait_for(lambda: script.ask("status")["announcements"] > 0, interval=0)
    if signal_number == signal.SIGKILL:
        wait_for(state_path(daemon).exists, interval=0)
    daemon.restart(signal_number)
    assert daemon.ask("status")["announcements"] == 50_000


@pytest.mark.parametrize("while_down", [False, True])
def test_a_change_of_the_same_prefix_in_the_file_ends_an_announcement(start, while_down):
    unchanged = {"prefix": P6, "med": 1, "if-absent": "0.0.0.0/0"}
    daemon = start(originate=[{"prefix": P, "med": 1}, Q, unchanged])
    daemon.ask("batch", "--med", "9", "--permanent", input="\n".join((P, Q, R, P6, Q6)))
    originate = [{"prefix": P, "med": 2}, {"prefix": R, "med": 3}, unchanged]
    daemon.write_config([], originate=originate)
    if while_down:
        daemon.restart(signal.SIGKILL)
    else:
        daemon.ask("reload")
    expected = {P: 2, R: 3, P6: 9, Q6: 9}
    assert {route["prefix"]: route["med"] for route in daemon.routes()} == expected
    daemon.write_config([], originate=[{"prefix": P, "med": 1}, Q, unchanged])  # they do not come back with it
    daemon.restart(signal.SIGUSR2)
    assert list(announcements(daemon)) == [P6, Q6]


def test_a_plan_knows_which_announcements_a_reload_would_end(start, a):
    daemon = start(a, originate=[P])
    a.establish()
    daemon.ask("batch", input="\n".join([f"{P} --med 1", *many_prefixes(5000)]))
    a.wait(lambda: len(a.routes) == 5001)
    daemon.write_config([a])
    assert daemon.ask("plan", daemon.config_path)["neighbors"][0]["withdrawn"] == {"count": 1, "examples": [P]}


# The guides

def follow_guide(lab, start, name):
    """Starts the guide's router, and returns it with the guide's commands."""
    page = manual.page(f"docs/guides/{name}.md")
    manual.write_files(lab.host(1).folder)
    config = manual.load(page.blocks("yaml", "part")[-1].configuration())
    daemon = start(*config.pop("neighbors"), **config)
    return daemon, page, [[manual.relocate(word, daemon.host.folder) for word in words[1:]]
                          for words, _ in page.commands()]


SERVICE = "import http.server as h; h.HTTPServer(('203.0.113.80', 80), h.SimpleHTTPRequestHandler).serve_forever()"


def test_the_anycast_guide(lab, start, a):
    daemon, page, commands = follow_guide(lab, start, "anycast")
    host, address = daemon.host, "203.0.113.80/32"
    host.run(*re.search(r"^ip address add .*", page.text, re.M)[0].split(), check=True)
    (host.folder / "health").touch()
    drain = host.folder / "drain"
    a.establish().announce(Q)
    by_hand = next(words for words in commands if "--while" in words)
    in_unit = shlex.split(re.search(r"^ExecStart=/usr/bin/peregrine (.*)", page.text, re.M)[1])
    client = daemon.spawn(*by_hand)
    wait_for(lambda: "not announcing" in client.log.read_text())
    service = host.spawn("/usr/bin/python3", "-c", SERVICE)
    a.route(address)
    client.send_signal(signal.SIGINT)
    a.wait_for_withdrawal(address)

    daemon.spawn(*(manual.relocate(word, host.folder) for word in in_unit))
    a.route(address)
    drain.touch()
    a.wait_for_withdrawal(address)
    drain.unlink()
    a.route(address)
    service.send_signal(signal.SIGSTOP)
    a.wait_for_withdrawal(address)
    service.send_signal(signal.SIGCONT)
    a.route(address)
    service.kill()
    a.wait_for_withdrawal(address)
    assert set(a.announced) == {address} and daemon.prefixes() == []


def test_the_blackholing_guide(lab, start, a):
    daemon, page, commands = follow_guide(lab, start, "blackholing")
    config = manual.load(page.blocks("yaml", "")[0].text)
    border = start(*config.pop("neighbors"), number=11, **config)
    daemon.wait_for_state(v4(11))
    assert a.establish().route(P).communities == []
    target = "203.0.113.7/32"

    def blackholed():
        return [{prefix for prefix, kind in host.routes().items() if kind == "blackhole"}
                for host in (daemon.host, border.host)]
    daemon.ask(*next(words for words in commands if words[0] == "announce"))
    assert set(a.route(target).communities) == {"64497:666", "65535:666"}
    wait_until_equal(blackholed, [{P, "203.0.113.7"}, {"203.0.113.7"}])
    daemon.ask("announce", "11.0.0.1/32", "--community", "blackhole")  # which is not ours
    daemon.ask("announce", P, "--community", "blackhole", "--discard")  # a slip
    daemon.ask(*next(words for words in commands if words[0] == "batch"))
    a.route("203.0.113.8/32")
    assert a.route(P).communities == []
    assert "11.0.0.1/32" not in a.announced + border.prefixes()
    a.close()
    daemon.restart(signal.SIGUSR2)
    a.establish().route(target)
    daemon.ask(*next(words for words in commands if words[0] == "withdraw"))
    a.wait_for_withdrawal(target)
    wait_until_equal(blackholed, [{P, "203.0.113.8"}, {"203.0.113.8"}])
