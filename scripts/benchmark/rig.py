"""What the scenarios share: a daemon, sessions with it, and a stopwatch."""
import contextlib
import json
import multiprocessing
import resource
import socket
import statistics
import struct
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from demo import PROGRAMS, wait_for

from .daemons import Running, megabytes_of, process_and_children
from .table import KEEPALIVE, OPEN, message

LOOPBACK_DAEMON = "127.0.179.1"
FIRST_CLIENT_AS = 1000


class Peregrine:
    def __init__(self, folder: Path, cleanup: contextlib.ExitStack, config: str) -> None:
        self.folder = folder
        self.configure(config)
        log = cleanup.enter_context(open(folder / "log", "w"))
        self.process = cleanup.enter_context(
            subprocess.Popen([PROGRAMS / "peregrined", "--config", folder / "bench.yaml"], stderr=log))
        cleanup.callback(self.process.terminate)
        wait_for("the daemon", lambda: "started" in (folder / "log").read_text())

    def configure(self, config: str) -> None:
        (self.folder / "bench.yaml").write_text("control: {socket: control.sock}\n" + config)

    def ask(self, *words: str) -> Any:
        return json.loads(subprocess.check_output(
            [PROGRAMS / "peregrine", "--json", "--socket", self.folder / "control.sock", *words]))

    def wait_for_sessions(self, count: int) -> None:
        wait_for("the sessions", lambda: int(self.ask("status")["established"]) == count)

    def cpu_seconds(self) -> float:
        """Of the main threads of both processes."""
        return sum(int((each / "schedstat").read_text().split()[0])
                   for each in process_and_children(self.process.pid)) / 1e9

    def peak_megabytes(self) -> float:
        return sum(megabytes_of(each, "VmHWM") for each in process_and_children(self.process.pid))


def greet(connection: socket.socket, asn: int, afis: tuple[int, ...] = (1, 2), hold_time: int = 0,
          safi: int = 1) -> socket.socket:
    """Opens a session, whose identifier is the AS number."""
    capabilities = b"".join(bytes([1, 4, 0, afi, 0, safi]) for afi in afis) + struct.pack("!BBI", 65, 4, asn)
    fixed = struct.pack("!BHHIBBB", 4, asn, hold_time, 10 << 24 | asn, len(capabilities) + 2, 2, len(capabilities))
    connection.sendall(message(OPEN, fixed + capabilities) + message(KEEPALIVE))
    return connection


def dial(port: int, source: str) -> socket.socket:
    return socket.create_connection((LOOPBACK_DAEMON, port), 60, (source, 0))


def client_address(number: int) -> str:
    return f"127.1.{number // 250}.{1 + number % 250}"


def raise_descriptor_limit() -> None:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


@contextlib.contextmanager
def probing(daemon: Peregrine | Running, figures: "Figures") -> Iterator[None]:
    """Notes as "answer" the longest that the control socket has taken."""
    def ask_until_done() -> None:
        longest = 0.0
        with socket.socket(socket.AF_UNIX) as control:
            control.connect(str(daemon.folder / "control.sock"))
            while not there.poll(0.005):
                asked = time.monotonic()
                control.sendall(b'{"command": "bmp"}\n')  # whose answer is short, however many neighbors there are
                control.recv(1 << 16)
                longest = max(longest, time.monotonic() - asked)
        there.send(longest)

    # A thread would wait for this process's own work as well.
    here, there = multiprocessing.Pipe()
    prober = multiprocessing.Process(target=ask_until_done, daemon=True)
    prober.start()
    yield
    here.send(None)
    figures.add("answer", here.recv())
    prober.join()


class Figures:
    def __init__(self) -> None:
        self.samples: dict[str, list[float]] = {}
        self.are_lower_bounds = False  # a run was cut short, so each median is at most the true one

    def add(self, name: str, value: float) -> None:
        self.samples.setdefault(name, []).append(value)

    @contextlib.contextmanager
    def timing(self, name: str, daemon: Peregrine | None = None) -> Iterator[None]:
        wall, cpu = time.monotonic(), daemon.cpu_seconds() if daemon else 0
        yield
        self.add(name, time.monotonic() - wall)
        if daemon:
            self.add(f"{name} cpu", daemon.cpu_seconds() - cpu)

    def __getitem__(self, name: str) -> float:
        return statistics.median(self.samples[name])

    def ratio_quartiles(self, name: str, base: str) -> list[float]:
        """Of the ratios within each run, since the speed of a shared machine drifts from one run to the next."""
        ratios = [first / second for first, second in zip(self.samples[name], self.samples[base])]
        return statistics.quantiles(ratios, method="inclusive") if len(ratios) > 1 else ratios * 3
