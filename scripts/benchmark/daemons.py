"""One job for each daemon: take all routes from the feeds, and send the best of them to the listeners only."""
import contextlib
import ctypes
import json
import os
import re
import signal
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from demo import PROGRAMS

from .lan import DAEMON
from .table import DAEMON_AS

HOLD_TIME = 3600


@dataclass(frozen=True)
class Neighbor:
    address: str
    asn: int
    listens: bool

    @property
    def family(self) -> str:
        return "ipv6" if ":" in self.address else "ipv4"


# Each returns the configuration, and the arguments that go with it.
Setup = tuple[str, list[str | Path]]


def peregrine(neighbors: list[Neighbor], config: Path) -> Setup:
    entries = [{"address": each.address, "asn": each.asn, "passive": True, "hold-time": HOLD_TIME, "import": "accept",
                "export": "accept" if each.listens else "reject"} for each in neighbors]
    return json.dumps({"router": {"asn": DAEMON_AS, "id": DAEMON[0]}, "control": {"socket": "control.sock"},
                       "neighbors": entries}), ["--config", config]


def bird(neighbors: list[Neighbor], config: Path) -> Setup:
    protocols = (f"protocol bgp {{ local as {DAEMON_AS}; neighbor {each.address} as {each.asn}; passive; "
                 f"hold time {HOLD_TIME}; {each.family} {{ import all; "
                 f"export {'all' if each.listens else 'none'}; }}; }}"
                 for each in neighbors)
    return ("\n".join([f"router id {DAEMON[0]};", "protocol device {}", *protocols]),
            ["-f", "-c", config, "-s", config.with_name("bird.sock")])


def frr(neighbors: list[Neighbor], config: Path) -> Setup:
    lines = ["route-map none deny 1", "route-map all permit 1", f"set ipv6 next-hop global {DAEMON[1]}", "exit",
             f"router bgp {DAEMON_AS}", f"bgp router-id {DAEMON[0]}", "no bgp ebgp-requires-policy",
             "no bgp default ipv4-unicast", f"timers bgp {HOLD_TIME // 3} {HOLD_TIME}"]
    for each in neighbors:
        own = f"neighbor {each.address}"
        route_map = "none" if not each.listens else "all" if each.family == "ipv6" else None
        lines += [f"{own} remote-as {each.asn}", f"{own} passive", f"{own} disable-connected-check",
                  f"address-family {each.family} unicast", f"{own} activate",
                  f"{own} route-map {route_map} out" if route_map else "", "exit-address-family"]
    return "\n".join(lines), ["-f", config, "--no_zebra", "--skip_runas", "-P", "0", "-i", config.with_name("pid"),
                              "--vty_socket", config.parent]


def openbgpd(neighbors: list[Neighbor], config: Path) -> Setup:
    Path("/run/openbgpd").mkdir(exist_ok=True)  # its chroot, which the package makes only at boot
    blocks = ("\n".join([f"neighbor {each.address} {{", f"remote-as {each.asn}", "passive",
                         "" if each.listens else "export none", "}"]) for each in neighbors)
    return "\n".join([f"AS {DAEMON_AS}", f"router-id {DAEMON[0]}", "fib-update no", f"holdtime {HOLD_TIME}",
                      f'socket "{config.with_name("bgpd.sock")}"', *blocks, "allow from any",
                      "allow to any"]), ["-d", "-f", config]


def gobgp(neighbors: list[Neighbor], config: Path) -> Setup:
    feeds = [each.address for each in neighbors if not each.listens]
    reject = {"conditions": {"match-neighbor-set": {"neighbor-set": "feeds"}},
              "actions": {"route-disposition": "reject-route"}}
    return json.dumps({
        "global": {"config": {"as": DAEMON_AS, "router-id": DAEMON[0]},
                   "apply-policy": {"config": {"export-policy-list": ["not-to-feeds"]}}},
        "defined-sets": {"neighbor-sets": [{"neighbor-set-name": "feeds", "neighbor-info-list": feeds}]},
        "policy-definitions": [{"name": "not-to-feeds", "statements": [reject]}],
        "neighbors": [{"config": {"neighbor-address": each.address, "peer-as": each.asn},
                       "transport": {"config": {"passive-mode": True}}, "timers": {"config": {"hold-time": HOLD_TIME}}}
                      for each in neighbors],
    }), ["-t", "json", "-f", config, "--api-hosts", "127.0.0.1:50051", "--pprof-disable"]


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


OURS = Kind("Peregrine", PROGRAMS / "peregrined", peregrine)
KINDS = [OURS, Kind("BIRD", Path("/usr/sbin/bird"), bird),
         Kind("FRR", Path("/usr/lib/frr/bgpd"), frr), Kind("OpenBGPD", Path("/usr/sbin/bgpd"), openbgpd, "-V"),
         Kind("GoBGP", Path("/usr/bin/gobgpd"), gobgp)]


def cpu_seconds_of(pid: int) -> float:
    """Of all its threads. /proc counts in hundredths of a second, which is too coarse for the quickest runs."""
    clock = ctypes.c_int()
    if error := ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)):
        raise OSError(error, os.strerror(error))
    return time.clock_gettime(clock.value)


class Running:
    def __init__(self, kind: Kind, neighbors: list[Neighbor], folder: Path, cleanup: contextlib.ExitStack) -> None:
        config = folder / "daemon.conf"
        text, arguments = kind.set_up(neighbors, config)
        config.write_text(text + "\n")
        config.chmod(0o600)
        with open(folder / "log", "w") as log:
            self.process = cleanup.enter_context(
                subprocess.Popen([kind.program, *arguments], stdout=log, stderr=log, start_new_session=True))
        cleanup.callback(self.kill)

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)

    def processes(self) -> list[Path]:
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text().split()
        return [Path(f"/proc/{pid}") for pid in (self.process.pid, *children)]

    def cpu_seconds(self) -> float:
        return sum(cpu_seconds_of(int(each.name)) for each in self.processes())

    def peak_megabytes(self) -> float:
        statuses = ((each / "status").read_text().partition("VmHWM:")[2] for each in self.processes())
        return sum(int(status.split()[0]) for status in statuses) / 1024
