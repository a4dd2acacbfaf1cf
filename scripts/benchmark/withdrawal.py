"""How long an unrelated withdrawal takes to reach the last of many update groups during a change. It needs root.

One neighbor feeds a table, and each listener is an update group of its own that accepts a share of it. A second feed
withdraws one prefix after another. Every change adds one community to the routes that listeners hold, or takes it off
again, so it is under way until its commands are answered and the listeners have that result.
"""
import argparse
import contextlib
import os
import select
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from demo import wait_for

from .configs import Neighbor, Setup, peregrine_neighbor, peregrine_setup
from .daemons import Kind, Running, peregrines
from .generator import Generator, listing, make_lan, peer_address, peer_as, unused_as
from .lan import libc
from .rig import Figures, raise_descriptor_limit
from .runs import measure_in_turn
from .table import DAEMON_AS

CASES = {"idle": "idle", "export-one": "a reload that edits one export policy",
         "export-all": "a reload that edits every export policy", "import": "a reload that changes every route",
         "rpki": "new RPKI data", "drains": "draining half of the listeners"}
TABLE_FEED, PROBE_FEED, FEEDS = 0, 1, 2
EXPORTED = f"{DAEMON_AS}:1"
MARK, GRACEFUL_SHUTDOWN = (DAEMON_AS, 2), (65535, 0)
ADD_MARK = {"set": {"communities": {"add": f"{MARK[0]}:{MARK[1]}"}}}
IDLE_SECONDS = 1
INVALID_ONE_IN = 10
IN_OPEN = 0x20


class Job:
    def __init__(self, case: str, options: argparse.Namespace) -> None:
        self.case, self.groups, self.timeout = case, options.peers or 1000, options.timeout
        self.exported = max(1, round(options.share * options.prefixes))
        high, low = GRACEFUL_SHUTDOWN if case == "drains" else MARK
        self.arguments = {"prefixes": options.prefixes, "feeds": FEEDS, "listeners": self.groups, "seed": options.seed,
                          "packing": options.packing, "timeout": options.timeout, "exported": self.exported,
                          "interval": options.interval / 1000, "mark": high << 16 | low}
        self.neighbors = [Neighbor(peer_address(number), peer_as(number), number >= FEEDS)
                          for number in range(FEEDS + self.groups)]
        # How many listeners, from the first, see the change.
        self.affected = {"idle": 0, "export-one": 1, "drains": self.groups // 2}.get(case, self.groups)

    def set_up(self, config: Path, changed: bool) -> Setup:
        entries = [peregrine_neighbor(each) for each in self.neighbors]
        entries[TABLE_FEED]["import"] = ["from-feed", "accept"]
        policies: dict[str, Any] = {"from-feed": [{"match": {"rpki": "invalid"}, **ADD_MARK}]}
        if changed and self.case == "import":
            policies["from-feed"] = [ADD_MARK]
        for number, entry in enumerate(entries[FEEDS:]):
            is_edited = changed and self.case in ("export-one", "export-all") and number < self.affected
            entry["export"] = f"to-as{entry['asn']}"
            policies[entry["export"]] = [
                {"match": {"any-as": unused_as(number)}, "action": "reject"},
                {"match": {"neighbor": peer_address(PROBE_FEED)}, "action": "accept"},
                {"match": {"community": EXPORTED}, **(ADD_MARK if is_edited else {}), "action": "accept"}]
        rpki = {"file": "vrps.json"} if self.case == "rpki" else {}
        return peregrine_setup(config, entries, {"policies": policies, "rpki": rpki})

    def write_vrps(self, folder: Path) -> None:
        """A VRP for each prefix. The changed file makes a tenth of the routes invalid, and all that are exported."""
        origins = listing("origins", self.arguments)
        for changed in (False, True):
            vrps = []
            for number, (prefix, origin) in enumerate(origins):
                is_invalid = changed and (number < self.exported or number % INVALID_ONE_IN == 0)
                asn = unused_as(0) if is_invalid else origin
                vrps.append(f'{{"prefix": "{prefix}", "maxLength": 24, "asn": {asn}}}')
            vrp_file(folder, changed).write_text('{"roas": [' + ",\n".join(vrps) + "]}")

    def prepare(self, daemon: Running, changed: bool) -> list[dict[str, str]]:
        """Puts the files in place, and returns the commands that make the change, or undo it."""
        if self.case == "idle":
            return []
        if self.case == "rpki":
            with waiting_until_opened(vrp_file(daemon.folder, changed), self.timeout):
                install_vrps(daemon.folder, changed)
            return []
        if self.case == "drains":
            return [{"command": "neighbor", "address": each.address, "action": "drain" if changed else "enable"}
                    for each in self.neighbors[FEEDS:FEEDS + self.affected]]
        daemon.config.write_text(self.set_up(daemon.config, changed)[0] + "\n")
        return [{"command": "reload"}]


def vrp_file(folder: Path, changed: bool) -> Path:
    return folder / ("changed.json" if changed else "original.json")


def install_vrps(folder: Path, changed: bool) -> None:
    (folder / "next.json").unlink(missing_ok=True)
    (folder / "next.json").hardlink_to(vrp_file(folder, changed))
    (folder / "next.json").touch()
    (folder / "next.json").replace(folder / "vrps.json")


@contextlib.contextmanager
def waiting_until_opened(file: Path, timeout: float) -> Iterator[None]:
    """The daemon looks at its RPKI file only now and then, and is idle until it does."""
    with open(libc.inotify_init(), "rb") as events:
        libc.inotify_add_watch(events.fileno(), os.fsencode(file), IN_OPEN)
        yield
        if not select.select([events], [], [], timeout)[0]:
            raise TimeoutError("it has not read the RPKI file")


def wait_until_idle(daemon: Running, timeout: float) -> None:
    def is_idle() -> bool:
        before = daemon.cpu_seconds()
        time.sleep(0.2)
        return daemon.cpu_seconds() - before < 0.01
    wait_for("the daemon to rest", is_idle, timeout)


def measure_change(job: Job, daemon: Running, generator: Generator, changed: bool, figures: Figures) -> None:
    generator.tell(str(job.affected if changed else 0))
    generator.expect("ready")
    wait_until_idle(daemon, job.timeout)
    commands = job.prepare(daemon, changed)
    generator.tell()
    generator.expect("probing")
    if commands:
        daemon.ask(*commands, timeout=job.timeout)
    elif job.case == "idle":
        time.sleep(IDLE_SECONDS)
    generator.tell()
    figures.add("change", generator.expect("converged")[0])
    for delay in generator.expect("delays"):
        figures.add("delay", delay)


def measure(kind: Kind, job: Job, folder: Path, changes: int, figures: Figures) -> None:
    with contextlib.ExitStack() as cleanup:
        if job.case == "rpki":
            install_vrps(folder, False)
        lan = make_lan(cleanup, [])
        daemon = Running(replace(kind, set_up=lambda _, config: job.set_up(config, False)), [], folder, cleanup)
        daemon.wait_until_listening()
        generator = Generator(lan, "withdrawal", job.arguments)
        generator.expect("ready")
        generator.tell()
        generator.expect("converged")
        for number in range(changes):
            measure_change(job, daemon, generator, number % 2 == 0, figures)
            status = daemon.ask({"command": "status"})
            for field, least in (("update_groups", job.groups), ("prefixes", job.arguments["prefixes"])):
                if status[field] < least:
                    raise ConnectionError(f"its status has {status[field]:,} {field}, and not {least:,}")


def run(folder: Path, options: argparse.Namespace) -> None:
    raise_descriptor_limit()
    jobs = [Job(case, options) for case in options.case or CASES]
    print(f"{options.prefixes:,} prefixes and {jobs[0].groups:,} update groups, which accept {jobs[0].exported:,}")
    print(f"{'':52}{'median':>12}{'worst':>12}{'withdrawals':>13}{'a change':>11}")
    for job in jobs:
        if job.case == "rpki":
            job.write_vrps(folder)
        results = measure_in_turn(peregrines(options), options.runs, folder,
                                  lambda kind, figures: measure(kind, job, folder, options.changes, figures))
        for kind, figures in results.items():
            delays = figures.samples["delay"]
            change = "" if job.case == "idle" else f"{figures['change']:9.2f} s"
            print(f"{CASES[job.case]:42}{kind.name:10}{1000 * figures['delay']:9.1f} ms{1000 * max(delays):9.1f} ms"
                  f"{len(delays):13}{change}", flush=True)
