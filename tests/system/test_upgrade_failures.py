"""Upgrades that fail: the old process carries on with nothing lost, and the command says why."""
import os
import shutil
import signal
from pathlib import Path

import pytest
from harness.bystander import Bystander
from harness.names import P, Q, R
from harness.peer import bulk_table, many_prefixes
from harness.peregrine import Script, children_of
from harness.upgrade import (ARMED, FAILED, MAGIC, PREPARED, READY, Attempt, bfd_pair_states, forget_news,
                             linked_programs, news, pass_marker, replaced_program, start_bfd_pair, unnoticed, upgrade)
from harness.waiting import wait_for, wait_until_equal

pytestmark = pytest.mark.usefixtures("peers_hang_up")

CARRIES_ON = "not upgraded; the daemon carries on as it was"
STEPS = ["at the start", "before prepared", "during the routes", "before ready", "before armed"]
TABLE = many_prefixes(20000)  # several frames


@pytest.fixture
def programs(lab, programs):
    return linked_programs(lab, programs)


@pytest.fixture
def daemon(start, a, b):
    """It has routes in the kernel, and one that a client holds."""
    started = start(a, b, kernel={"install": True})
    a.establish().announce(P)
    b.establish().route(P)
    Script(started).ask("announce", prefix=R, hold=True)
    forget_news(started, a, b)
    started.first_pid = started.pid
    return started


def add_table(daemon, a, b):
    a.send(bulk_table(a, len(TABLE)))
    b.wait(lambda: len(b.routes) > len(TABLE) + 1)
    forget_news(daemon, a, b)


def assert_nothing_is_lost(daemon, a, b, meanwhile=()):
    wait_until_equal(lambda: children_of(daemon.process.pid), [daemon.first_pid])
    b.wait(lambda: all(prefix in b.routes for prefix in meanwhile))
    pass_marker(daemon, a, b)
    assert (news(a), news(b)) == ({}, {"announced": list(meanwhile)} if meanwhile else {})
    assert daemon.host.routes(f"proto bgp {P}").keys() == {P}
    a.withdraw(P)
    b.wait_for_withdrawal(P)
    wait_until_equal(lambda: daemon.host.routes(f"proto bgp {P}"), {})
    with unnoticed(daemon, a, b):
        assert upgrade(daemon)["sessions"] == 2
    assert R in b.routes


def advance(attempt, step):
    if step == "during the routes":
        sizes = []
        attempt.edit = lambda data, descriptors: sizes.append(len(data)) or data
        assert attempt.relay(when=lambda: sum(sizes) > 40000) and len(attempt.answers) == 1
    elif step != "at the start":
        assert attempt.relay(until={"before prepared": PREPARED, "before ready": READY, "before armed": ARMED}[step])


def answering(frame):
    return f"""#!/usr/bin/python3 -IS
import os, signal
os.write(int(os.environ["PEREGRINE_ROLE"].split()[3]), {frame!r})
signal.pause()
"""


@pytest.mark.parametrize("text, mode, why", [
    (None, 0, "No such file or directory"), ("#!/bin/sh\n", 0o644, "Permission denied"),
    ("\x7fELF and then garbage", 0o755, "Exec format error"), ("#!/bin/sh\nexit 7\n", 0o755, "exited with status 7"),
    ("#!/bin/sh\nexit 0\n", 0o755, "exited with status 0"),
    ("#!/bin/sh\nulimit -c 0; kill -SEGV $$\n", 0o755, "was ended by SIGSEGV"),
    (answering(b"\0\0\0\1\x09"), 0o755, "does not answer as a peregrined does"),
    (answering(b"\0\0\0\1\3"), 0o755, "does not answer as a peregrined does"),
    (answering(b"\0\0\0\x09\1"), 0o755, "was not ready within 1s")],
    ids=["missing", "not executable", "garbage", "exits", "exits with 0", "crashes", "answers nonsense",
         "answers out of turn", "answers by half"])
def test_a_broken_program(daemon, a, b, text, mode, why):
    with replaced_program(daemon, text, mode):
        said = daemon.refusal("upgrade", "--timeout", "1s" if "1s" in why else "60s")
    assert CARRIES_ON in said and why in said
    wait_for(lambda: why in daemon.log())
    assert_nothing_is_lost(daemon, a, b)


def test_a_wrapper_that_does_not_exec(daemon, a, b):
    with replaced_program(daemon, f'#!/bin/sh\n{(daemon.programs / "peregrined").resolve()} "$@"\nexit $?\n'):
        assert CARRIES_ON in daemon.refusal("upgrade")
    assert "a wrapper must use exec" in daemon.log()
    assert_nothing_is_lost(daemon, a, b)


def test_an_invalid_or_missing_file(daemon, a, b):
    valid = daemon.config_path.read_text()
    daemon.write_config([a.config(hold_tme=30)])
    said = daemon.refusal("upgrade")
    assert CARRIES_ON in said and "refuses the configuration" in said and "unknown key 'hold-tme'" in said
    daemon.config_path.unlink()
    assert "cannot read the file" in daemon.refusal("upgrade")
    daemon.config_path.write_text(valid)
    assert_nothing_is_lost(daemon, a, b)


def test_a_timeout_out_of_range_is_refused(daemon, a, b):
    assert "from 1s to 1h" in daemon.refusal("upgrade", "--timeout", "999ms")
    assert daemon.pid == daemon.first_pid


def replacing(old, new):
    return lambda data, descriptors: data.replace(old, new)


def ending_at(section):
    """The frame that has it is cut off behind it, and is the last."""
    ended = []

    def edit(data, descriptors):
        if ended:
            return None
        if section in data:
            ended.append(True)
            return data[:data.index(section) + len(section)]
        return data
    return edit


def without_descriptors(data, descriptors):
    while descriptors:
        os.close(descriptors.pop())
    return data


def with_version_127(data, descriptors):
    return MAGIC + b"\x7f" + data[len(MAGIC) + 1:] if data.startswith(MAGIC) else data


@pytest.mark.parametrize("make_edit, why", [
    (lambda: with_version_127, "it has version 127, and this release reads"),
    (lambda: replacing(MAGIC, MAGIC.upper()), "damaged in its section 'header'"),
    (lambda: replacing(b'"router"', b'"ruoter"'), "unknown key 'ruoter'"),
    (lambda: replacing(b"\7speaker", b"\7speaker" + b"\xff" * 11), "damaged in its section 'speaker'"),
    (lambda: replacing(b"\x09last word", b"\x09lost word"), "damaged"),
    (lambda: without_descriptors, "damaged in its section 'daemon'"),
    (lambda: lambda data, descriptors: None, "it ends in its section 'header'"),
    (lambda: ending_at(b"\6daemon"), "it ends in its section 'daemon'")],
    ids=["unknown version", "no snapshot", "refused configuration", "garbled", "garbled last word", "no descriptors",
         "empty", "truncated"])
def test_a_snapshot_that_cannot_be_read(daemon, a, b, make_edit, why):
    attempt = Attempt(daemon, edit=make_edit())
    attempt.relay()
    said = attempt.failure()
    assert attempt.answers[-1][0] == FAILED and why in attempt.answers[-1].decode()
    # The parent's word of the exit may overtake the reason, which goes by way of the test.
    assert CARRIES_ON in said and (why in said or "has exited with status 1" in said)
    assert_nothing_is_lost(daemon, a, b)


def test_a_snapshot_that_ends_among_the_routes(daemon, a, b):
    add_table(daemon, a, b)
    attempt = Attempt(daemon)
    advance(attempt, "during the routes")
    attempt.edit = lambda data, descriptors: None
    attempt.relay()
    assert CARRIES_ON in attempt.failure() and b"cannot read the snapshot: it ends" in attempt.answers[-1]
    assert_nothing_is_lost(daemon, a, b)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("fate", ["hangs", "dies"])
def test_a_new_process_that_hangs_or_dies(daemon, a, b, fate, step):
    if step == "during the routes":
        add_table(daemon, a, b)
    attempt = Attempt(daemon, timeout="3s" if fate == "hangs" else "60s")
    advance(attempt, step)
    os.kill(attempt.pid, signal.SIGSTOP if fate == "hangs" else signal.SIGKILL)
    a.announce(Q)
    said = attempt.failure()
    assert CARRIES_ON in said and ("was not ready within 3s" if fate == "hangs" else "was ended by SIGKILL") in said
    assert_nothing_is_lost(daemon, a, b, meanwhile=[Q])


def test_a_new_process_that_dies_after_its_last_answer(daemon, a, b):
    attempt = Attempt(daemon)
    advance(attempt, "before armed")
    os.kill(daemon.first_pid, signal.SIGSTOP)
    wait_for(lambda: "stopped" in Path(f"/proc/{daemon.first_pid}/status").read_text(), interval=0.001)
    attempt.release()
    os.kill(attempt.pid, signal.SIGKILL)
    wait_for(lambda: not Path(f"/proc/{attempt.pid}").exists(), interval=0.001)
    os.kill(daemon.first_pid, signal.SIGCONT)
    assert "was ended by SIGKILL" in attempt.failure()
    assert_nothing_is_lost(daemon, a, b)


def test_routing_goes_on_while_the_new_process_prepares(daemon, a, b):
    attempt = Attempt(daemon)
    advance(attempt, "before prepared")
    a.announce(Q)
    b.route(Q)
    assert daemon.ask("status")["pid"] == daemon.first_pid
    with unnoticed(daemon, a, b):
        assert attempt.succeed()["changed_routes"] == 0


@pytest.mark.parametrize("step", ["before ready", "before armed"])
def test_a_hang_beyond_the_hold_time_costs_neither_a_session_nor_bfd(start, a, step):
    daemon, other = start_bfd_pair(start, a.config(hold_time=3))
    bystander = Bystander(a.establish())
    attempt = Attempt(daemon, timeout="4s")
    advance(attempt, step)
    other.ask("announce", P)
    assert "was not ready within 4s" in attempt.failure()
    a.route(P)
    assert bystander.missed_no_keepalive() and other.log().count("BFD is up") == 1
    assert bfd_pair_states(daemon, other) == [("established", 1, "up")] * 2


def test_a_sighup_during_an_attempt_that_fails_is_answered_after_it(daemon, a, b):
    attempt = Attempt(daemon)
    advance(attempt, "before ready")
    daemon.write_config([a, b], originate=[Q])
    daemon.process.send_signal(signal.SIGHUP)
    os.kill(attempt.pid, signal.SIGKILL)
    assert CARRIES_ON in attempt.failure() and b.route(Q)


def test_failed_attempts_leave_no_descriptor_behind(daemon, a, b):
    def counts():
        return [len(os.listdir(f"/proc/{pid}/fd")) for pid in (daemon.process.pid, daemon.first_pid)]

    before = counts()
    for _ in range(3):
        attempt = Attempt(daemon)
        advance(attempt, "before armed")
        os.kill(attempt.pid, signal.SIGKILL)
        attempt.failure()
    wait_for(lambda: all(now <= earlier for now, earlier in zip(counts(), before)))


@pytest.mark.parametrize("step", ["before prepared", "before ready", "before armed"])
def test_sigterm_during_an_attempt_stops_cleanly_and_leaves_no_process(daemon, a, b, step):
    attempt = Attempt(daemon)
    advance(attempt, step)
    daemon.process.terminate()
    assert attempt.new.receive() is None
    attempt.close()
    assert daemon.process.wait(60) == 0
    assert [peer.wait_for_notification()[:2] for peer in (a, b)] == [(6, 2)] * 2
    assert attempt.client.wait(60) != 0 and daemon.host.routes() == {} and not daemon.socket_path.exists()
    assert not any(Path(f"/proc/{pid}").exists() for pid in (attempt.pid, daemon.first_pid))


@pytest.mark.parametrize("by_link", [False, True], ids=["replaced file", "changed link"])
def test_both_processes_run_the_new_file_and_a_failure_changes_neither(lab, start, programs, a, by_link):
    def install(name):
        copy = Path(shutil.copy(built, lab.folder / name))
        if by_link:
            (lab.folder / "link").symlink_to(copy)
        (lab.folder / "link" if by_link else copy).rename(path)
        return path.stat().st_ino

    def running():
        return [os.stat(f"/proc/{pid}/exe").st_ino for pid in (daemon.process.pid, daemon.pid)]

    path = programs / "peregrined"
    built = path.resolve()
    first = install("first")
    daemon = start(a, kernel={"install": True})
    with unnoticed(daemon, a.establish()):
        with replaced_program(daemon, "#!/bin/sh\nexit 1\n"):
            daemon.refusal("upgrade")
        assert running() == [first] * 2
        for name in "second", "third":
            before, wanted = running(), [install(name)] * 2
            upgrade(daemon)
            assert running() == wanted != before
    daemon.write_config([a], kernel={"install": True, "table": 7})  # the new parent passes on signals, and grants
    daemon.process.send_signal(signal.SIGHUP)
    a.announce(P)
    wait_for(lambda: P in daemon.host.routes("table 7"))
