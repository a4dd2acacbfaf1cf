"""The daemons that can be measured, and one of them at work."""
import argparse
import contextlib
import ctypes
import json
import os
import re
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from demo import PROGRAMS, wait_for

from . import configs
from .configs import Neighbor, Setup


@dataclass(frozen=True)
class Kind:
    name: str
    program: Path
    set_up: Callable[[list[Neighbor], Path], Setup]
    version_flag: str = "--version"

    def title(self) -> str:
        said = subprocess.run([self.program, self.version_flag], capture_output=True, text=True)
        version = re.search(r"\d+(\.\d+)+", said.stdout + said.stderr)
        return f"{self.name} {version[0]}" if version else self.name


OURS = Kind("Peregrine", PROGRAMS / "peregrined", configs.peregrine)
OTHERS = [Kind("BIRD", Path("/usr/sbin/bird"), configs.bird), Kind("FRR", Path("/usr/lib/frr/bgpd"), configs.frr),
          Kind("OpenBGPD", Path("/usr/sbin/bgpd"), configs.openbgpd, "-V"),
          Kind("GoBGP", Path("/usr/bin/gobgpd"), configs.gobgp)]


def peregrines(options: argparse.Namespace) -> list[Kind]:
    return [OURS, replace(OURS, name="Baseline", program=options.baseline)] if options.baseline else [OURS]


def chosen_kinds(options: argparse.Namespace, usual: list[str]) -> list[Kind]:
    """Ours comes first."""
    names = [name.lower() for name in options.only or usual]
    return peregrines(options) + [kind for kind in OTHERS if kind.name.lower() in names and kind.program.exists()]


def cpu_seconds_of(pid: int) -> float:
    """Of all its threads. /proc counts in hundredths of a second, which is too coarse for the quickest runs."""
    clock = ctypes.c_int()
    if error := ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)):
        raise OSError(error, os.strerror(error))
    return time.clock_gettime(clock.value)


def process_and_children(pid: int) -> list[Path]:
    """Their folders in /proc. Ours are the parent, and then the routing process."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [Path(f"/proc/{each}") for each in (pid, *children)]


def megabytes_of(process: Path, field: str) -> float:
    return int((process / "status").read_text().partition(f"{field}:")[2].split()[0]) / 1024


class Running:
    def __init__(self, kind: Kind, neighbors: list[Neighbor], folder: Path, cleanup: contextlib.ExitStack) -> None:
        self.folder, self.config = folder, folder / "daemon.conf"
        text, arguments = kind.set_up(neighbors, self.config)
        self.config.write_text(text + "\n")
        self.config.chmod(0o600)
        with open(folder / "log", "w") as log:
            self.process = cleanup.enter_context(
                subprocess.Popen([kind.program, *arguments], stdout=log, stderr=log, start_new_session=True))
        cleanup.callback(self.kill)

    def wait_until_listening(self) -> None:
        def is_listening() -> bool:
            if self.process.poll() is not None:
                raise ConnectionError("it has not started")
            return bool(subprocess.check_output(["ss", "-Hltn", "sport", "=", "179"]))
        wait_for("the daemon", is_listening, seconds=120)

    def ask(self, *requests: dict[str, str], timeout: float = 60) -> Any:
        """Sends them all to a Peregrine's control socket at once, and returns the last answer."""
        with socket.socket(socket.AF_UNIX) as control, control.makefile() as lines:
            control.settimeout(timeout)
            control.connect(str(self.folder / "control.sock"))
            control.sendall("".join(json.dumps(request) + "\n" for request in requests).encode())
            answers = (answer for answer in map(json.loads, lines) if not answer.get("more"))
            for request in requests:
                answer = next(answers, {"error": "no answer"})
                if answer.get("error") or answer.get("errors"):
                    raise ConnectionError(f"{request['command']}: {answer}")
        return answer

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)

    def processes(self) -> list[Path]:
        return process_and_children(self.process.pid)

    def cpu_seconds(self) -> float:
        return sum(cpu_seconds_of(int(each.name)) for each in self.processes())

    def peak_megabytes(self) -> float:
        return sum(megabytes_of(each, "VmHWM") for each in self.processes())
