"""Drives the load generator in load/, which plays every neighbor of a daemon from the far side of a LAN."""
import contextlib
import select
import subprocess
from collections.abc import Mapping

from demo import PROGRAMS

from .lan import Lan, ip

Arguments = Mapping[str, float]


# load/src/wire.hpp has the same.
def peer_as(number: int) -> int:
    return 4200000001 + number


def peer_address(number: int) -> str:
    return f"198.18.{128 + number // 250}.{1 + number % 250}"


def link_address(number: int) -> str:
    return f"198.18.{1 + number // 250}.{1 + number % 250}"


def unused_as(number: int) -> int:
    """It is in no path."""
    return 100_000 + number


def make_lan(cleanup: contextlib.ExitStack, link_addresses: list[str]) -> Lan:
    lan = Lan(cleanup, [])
    ip(*(f"addr add {address}/16 dev near" for address in ["198.18.0.1", *link_addresses]))
    with lan.on_the_far_side():
        ip("addr add 198.18.0.2/16 dev far", "route add local 198.18.128.0/17 dev lo")
    return lan


def command(mode: str, arguments: Arguments) -> list[str]:
    return [str(PROGRAMS / "bench-load"), mode, *(f"{name}={value}" for name, value in arguments.items())]


def listing(mode: str, arguments: Arguments) -> list[list[str]]:
    """The words of each line, for a mode that only prints."""
    return [line.split() for line in subprocess.check_output(command(mode, arguments), text=True).splitlines()]


class OutOfTime(ConnectionError):
    """The daemon has not finished the job, and has not failed in any other way."""


class Generator:
    """load/src/main.cpp describes the dialogue."""

    def __init__(self, lan: Lan, mode: str, arguments: Arguments) -> None:
        with lan.on_the_far_side():
            self.process = lan.cleanup.enter_context(
                subprocess.Popen(command(mode, arguments), stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0))
        lan.cleanup.callback(self.process.kill)

    def tell(self, line: str = "") -> None:
        assert self.process.stdin
        with contextlib.suppress(BrokenPipeError):  # what it reports next says why
            self.process.stdin.write(f"{line}\n".encode())

    def reports_within(self, seconds: float) -> bool:
        assert self.process.stdout
        return bool(select.select([self.process.stdout], [], [], max(seconds, 0))[0])

    def expect(self, event: str) -> list[float]:
        """Returns the numbers that come with it."""
        assert self.process.stdout
        line = self.process.stdout.readline().decode().strip()
        if line.startswith("failed out of time"):
            raise OutOfTime(line.removeprefix("failed "))
        if not line.startswith(event):
            raise ConnectionError(line.removeprefix("failed ") or "the load generator has ended")
        return [float(word) for word in line.split()[1:]]
