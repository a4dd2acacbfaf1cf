import contextlib
import os
import socket

import pytest

pytest.register_assert_rewrite("harness")

from harness import guest  # noqa: E402
from harness.lab import Lab  # noqa: E402
from harness.peer import DAEMON_AS, Peer  # noqa: E402
from harness.peregrine import ROOT, Peregrine  # noqa: E402


def pytest_configure(config):
    guest.register(config)


def unavailable(why):
    (pytest.fail if os.environ.get("PEREGRINE_NO_SKIP") else pytest.skip)(why)


@pytest.fixture
def programs(request):
    checked = os.environ.get("PEREGRINE_PRESET", "sanitize")
    is_optimized = any(map(request.node.get_closest_marker, ("optimized", "guest")))
    return ROOT / "build" / ("release" if is_optimized else checked) / "bin"


@pytest.fixture
def package():
    found = list((ROOT / "build/package").glob("peregrine_*.deb"))
    assert len(found) == 1, "packaging/build-deb makes it"
    return found[0]


@pytest.fixture
def real_data():
    """Finds a file of public routing data, which is too large to keep with the project."""
    def find(name):
        path = (ROOT / os.environ.get("PEREGRINE_DATA", "../shared/data") / name).resolve()
        if not path.exists():
            unavailable(f"needs {name}, in the folder that PEREGRINE_DATA names")
        return path
    return find


@pytest.fixture
def lab():
    if os.geteuid() != 0:
        unavailable("needs root, to make network namespaces")
    with contextlib.ExitStack() as cleanup:
        made = Lab(cleanup)
        yield made
        print(made.logs())


@pytest.fixture
def start(lab, programs):
    """Starts a daemon, on host 1 unless told otherwise. Scripted peers stand for their usual entries."""
    started = []

    def start_daemon(*neighbors, **options):
        started.append(Peregrine(lab, programs, neighbors, **options))
        return started[-1]

    yield start_daemon
    for daemon in started:
        daemon.stop()


@pytest.fixture
def peers_hang_up(start, monkeypatch):
    """Before the daemons are stopped, each of which would wait two seconds for that."""
    connections, attach = [], Peer.attach
    monkeypatch.setattr(Peer, "attach", lambda peer, made: connections.append(made) or attach(peer, made))
    yield
    for connection in connections:
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def browser(lab):
    """Chromium, on host 1."""
    from harness.browser import Browser  # not at the top, since Selenium is slow to load in the guest
    opened = Browser(lab.host(1))
    yield opened
    complaints = opened.complaints()
    opened.quit()
    assert complaints == []


def _peer_fixture(name, number, asn=None):
    return pytest.fixture(name=name)(lambda lab: Peer(lab, number, asn))


# External neighbors in AS 64497 to 64499, and two internal ones.
peer_a, peer_b, peer_c = _peer_fixture("a", 2), _peer_fixture("b", 3), _peer_fixture("c", 4)
peer_i1, peer_i2 = _peer_fixture("i1", 11, DAEMON_AS), _peer_fixture("i2", 12, DAEMON_AS)


@pytest.fixture
def transit(start, a, b):
    """A daemon with A and B established."""
    daemon = start(a, b)
    a.establish()
    b.establish()
    return daemon
