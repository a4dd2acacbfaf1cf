"""Whatever runs out or misbehaves, the sessions that have no part in it stay up."""
import contextlib
import glob
import os
import resource
import socket
import struct
import subprocess
from pathlib import Path

import pytest
from harness.bystander import Bystander
from harness.freezer import frozen
from harness.lab import v4
from harness.mrt import originated_times
from harness.names import P, Q
from harness.peer import bulk_table
from harness.waiting import wait_for


@pytest.fixture
def guarded(start, a, b, c):
    """B has the shortest hold time there is. At the end it must have had one session, which still carries routes."""
    daemon = start(a.config(hold_time=0), b.config(hold_time=3), c, http=True)
    a.establish()
    Bystander(b.establish())
    yield daemon
    outlast_the_hold_time(b)
    a.announce(Q)
    b.route(Q)
    assert daemon.neighbor(b.address)["sessions_established"] == 1


def outlast_the_hold_time(peer):
    peer.wait_for_new_keepalives(4)


@pytest.mark.optimized  # the sanitizers need descriptors of their own
def test_running_out_of_descriptors(guarded, a, b, c):
    limits = resource.prlimit(guarded.pid, resource.RLIMIT_NOFILE)
    client = guarded.connect()
    answers = client.makefile()
    client.sendall(b'{"command": "status"}\n')
    answers.readline()
    resource.prlimit(guarded.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    c.dial()
    b.wait(lambda: "too many open files" in guarded.log())
    client.sendall(b'{"command": "reload"}\n{"command": "mrt dump", "file": "%s/rib"}\n' % bytes(guarded.host.folder))
    assert all("too many open files" in answers.readline().lower() for _ in range(2))
    a.announce(P)
    b.route(P)
    outlast_the_hold_time(b)
    resource.prlimit(guarded.pid, resource.RLIMIT_NOFILE, limits)
    c.handshake().route(P)


@pytest.mark.parametrize("source", [77, 4], ids=["a stranger", "a neighbor"])
def test_a_flood_of_connections(lab, guarded, b, source):
    lab.hub.add_addresses(source)
    before = guarded.open_descriptors()
    for _ in range(10):
        with contextlib.ExitStack() as connections:
            for _ in range(400):
                with lab.hub.entered():
                    connection = connections.enter_context(socket.create_connection((v4(1), 179), 30, (v4(source), 0)))
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            assert guarded.open_descriptors() < before + 300
    b.wait(lambda: guarded.open_descriptors() <= before)
    assert len(guarded.log().splitlines()) < 60


def test_control_clients_that_never_read_or_never_end_their_line(guarded, a, b):
    a.send(bulk_table(a, 5000))
    b.wait(lambda: len(b.routes) == 5000)
    for request in (b'{"command": "routes"}\n' * 1000, b'{"command": "watch"}\n', b'{"command": "sta'):
        guarded.connect().sendall(request)
    with pytest.raises(ConnectionError), guarded.connect() as endless:
        for _ in range(1_000_000):
            endless.sendall(b"x" * 65536)


def clock_libraries(lab):
    """libfaketime moves absolute timers of the monotonic clock too, as no real step does, so those go past it."""
    source = lab.write("timers.c", """
        #include <sys/syscall.h>
        #include <unistd.h>
        int timerfd_settime(int fd, int flags, void* value, void* old) {
          return syscall(SYS_timerfd_settime, fd, flags, value, old);
        }""")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", f"{source}.so", source], check=True)
    return f"{source}.so " + glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")[0]


@pytest.fixture
def offset():
    """Where libfaketime reads its offset. This process's name is one of the few files that the daemon may open."""
    file = Path(f"/proc/{os.getpid()}/comm")
    name = file.read_text().strip()
    file.write_text("+0")
    yield file
    file.write_text(name)


@pytest.mark.optimized
@pytest.mark.parametrize("step", ["+30d", "-30d"])
def test_a_stepped_wall_clock(offset, lab, start, a, b, step):
    """Only the daemon's own view of the clock is changed."""
    daemon = start(a, b.config(hold_time=3), mrt={"log": {"file": "log.%Y%m%d", "interval": "1h"}})
    daemon.stop()
    daemon.start(env=os.environ | {
        "LD_PRELOAD": clock_libraries(lab), "FAKETIME_NO_CACHE": "1",
        "FAKETIME_TIMESTAMP_FILE": str(offset), "FAKETIME_DONT_FAKE_MONOTONIC": "1"})
    a.establish().announce(P)
    Bystander(b.establish())
    b.route(P)
    offset.write_text(step)
    a.announce(Q)
    b.route(Q)
    outlast_the_hold_time(b)
    first, second = (daemon.ask("history", prefix)["events"][0]["time"] for prefix in (P, Q))
    assert first[:10] != second[:10]
    assert daemon.ask("status")["established"] == 2 and daemon.ask("status")["uptime_seconds"] in range(600)
    wait_for(lambda: len(list(daemon.host.folder.glob("log.*"))) == 2)


@pytest.mark.optimized
@pytest.mark.parametrize("days", [30, -30])
def test_a_stepped_wall_clock_moves_the_date_of_a_route_but_not_its_age(offset, lab, start, a, days):
    daemon = start(a)
    daemon.stop()
    daemon.start(env=os.environ | {
        "LD_PRELOAD": clock_libraries(lab), "FAKETIME_NO_CACHE": "1",
        "FAKETIME_TIMESTAMP_FILE": str(offset), "FAKETIME_DONT_FAKE_MONOTONIC": "1"})
    a.establish().announce(P)
    wait_for(lambda: daemon.ages().get(P, 0) >= 1)
    daemon.ask("mrt", "dump", lab.folder / "before.gz")
    offset.write_text(f"{days:+}d")
    daemon.ask("mrt", "dump", lab.folder / "after.gz")
    assert daemon.ages()[P] in range(1, 600)
    before, after = (originated_times(lab.folder / name)[P] for name in ("before.gz", "after.gz"))
    assert after - before == days * 86400


def test_keepalives_that_we_were_too_slow_to_read_still_count(start, a, b):
    daemon = start(a.config(hold_time=3), b)
    bystander = Bystander(a.establish())
    with frozen(daemon.pid):
        wait_for(lambda: bystander.longest_silence > 4.5)
    b.establish().announce(Q)
    a.route(Q)
