"""How long an unrelated withdrawal takes to reach the last of many update groups during a change. It needs root.

One neighbor feeds a table, and each listener is an update group of its own that accepts a share of it. A second feed
withdraws one prefix after another. Every change adds one community to the routes that listeners hold, or takes it off
again, so it is under way until its commands are answered and the listeners have that result.
"""
import argparse
import contextlib
import itertools
import math
import os
import select
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from .configs import Neighbor, Setup, peregrine_neighbor, peregrine_setup
from .daemons import Kind, Running, peregrines
from .generator import Generator, listing, make_lan, peer_address, peer_as, unused_as
from .lan import libc
from .rig import Figures, raise_descriptor_limit
from .runs import measure_in_turn
from .table import DAEMON_AS

CASES = {"idle": "idle", "export-one": "a reload that edits one export policy",
         "rpki": "new RPKI data", "drains": "draining half of the listeners",
         "export-all": "a reload that edits every export policy", "import": "a reload that changes every route"}
TABLE_FEED, PROBE_FEED, FEEDS = 0, 1, 2
EXPORTED = f"{DAEMON_AS}:1"
MARK = (65535, 0)  # GRACEFUL_SHUTDOWN, which a drain adds
ADD_MARK = {"set": {"communities": {"add": f"{MARK[0]}:{MARK[1]}"}}}
IDLE_SECONDS = 1
INVALID_ONE_IN = 10
IN_OPEN = 0x20


class Job:
    def __init__(self, options: argparse.Namespace) -> None:
        self.cases, self.changes = options.case or list(CASES), options.changes
        self.groups, self.timeout = options.peers or 1000, options.timeout
        self.exported = max(1, round(options.share * options.prefixes))
        self.arguments = {"prefixes": options.prefixes, "feeds": FEEDS, "listeners": self.groups, "seed": options.seed,
                          "packing": options.packing, "timeout": options.timeout, "exported": self.exported,
                          "interval": options.interval / 1000, "longest": options.longest,
                          "mark": MARK[0] << 16 | MARK[1]}
        self.neighbors = [Neighbor(peer_address(number), peer_as(number), number >= FEEDS)
                          for number in range(FEEDS + self.groups)]

    def affected(self, case: str) -> int:
        """How many listeners, from the first, see the change."""
        return {"idle": 0, "export-one": 1, "drains": self.groups // 2}.get(case, self.groups)

    def set_up(self, config: Path, case: str = "idle") -> Setup:
        entries = [peregrine_neighbor(each) for each in self.neighbors]
        entries[TABLE_FEED]["import"] = ["from-feed", "accept"]
        policies: dict[str, Any] = {"from-feed": [{"match": {"rpki": "invalid"}, **ADD_MARK}]}
        if case == "import":
            policies["from-feed"] = [ADD_MARK]
        for number, entry in enumerate(entries[FEEDS:]):
            is_edited = case in ("export-one", "export-all") and number < self.affected(case)
            entry["export"] = f"to-as{entry['asn']}"
            policies[entry["export"]] = [
                {"match": {"any-as": unused_as(number)}, "action": "reject"},
                {"match": {"neighbor": peer_address(PROBE_FEED)}, "action": "accept"},
                {"match": {"community": EXPORTED}, **(ADD_MARK if is_edited else {}), "action": "accept"}]
        rpki = {"file": "vrps.json"} if "rpki" in self.cases else {}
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

    def prepare(self, daemon: Running, case: str, changed: bool) -> list[dict[str, str]]:
        """Puts the files in place, and returns the commands that make the change, or undo it."""
        if case == "idle":
            return []
        if case == "rpki":
            with waiting_until_opened(vrp_file(daemon.folder, changed), self.timeout):
                install_vrps(daemon.folder, changed)
            return []
        if case == "drains":
            return [{"command": "neighbor", "address": each.address, "action": "drain" if changed else "enable"}
                    for each in self.neighbors[FEEDS:FEEDS + self.affected(case)]]
        daemon.config.write_text(self.set_up(daemon.config, case if changed else "idle")[0] + "\n")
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


def measure_change(job: Job, case: str, changed: bool, daemon: Running, generator: Generator, figures: Figures) -> None:
    generator.tell(str(job.affected(case) if changed else 0))
    generator.expect("ready")
    commands = job.prepare(daemon, case, changed)
    generator.tell()
    generator.expect("probing")
    if commands:
        daemon.ask(*commands, timeout=job.timeout)
    elif case == "idle":
        time.sleep(IDLE_SECONDS)
    generator.tell()
    figures.add(f"{case} change", max(generator.expect("ended"), default=math.inf))
    for delay in generator.expect("delays"):
        figures.add(case, delay)


def measure(kind: Kind, job: Job, folder: Path, figures: Figures) -> None:
    with contextlib.ExitStack() as cleanup:
        if "rpki" in job.cases:
            install_vrps(folder, False)
        lan = make_lan(cleanup, [])
        daemon = Running(replace(kind, set_up=lambda _, config: job.set_up(config)), [], folder, cleanup)
        daemon.wait_until_listening()
        generator = Generator(lan, "withdrawal", job.arguments)
        generator.expect("ready")
        generator.tell()
        generator.expect("converged")
        for case, _, changed in itertools.product(job.cases, range(job.changes), (True, False)):
            measure_change(job, case, changed, daemon, generator, figures)
            status = daemon.ask({"command": "status"})
            for field, least in (("update_groups", job.groups), ("prefixes", job.arguments["prefixes"])):
                if status[field] < least:
                    raise ConnectionError(f"its status has {status[field]:,} {field}, and not {least:,}")


def run(folder: Path, options: argparse.Namespace) -> None:
    raise_descriptor_limit()
    job = Job(options)
    print(f"{options.prefixes:,} prefixes and {job.groups:,} update groups, which accept {job.exported:,}")
    if "rpki" in job.cases:
        job.write_vrps(folder)
    results = measure_in_turn(peregrines(options), options.runs, folder,
                              lambda kind, figures: measure(kind, job, folder, figures))
    print(f"{'':52}{'median':>12}{'99%':>12}{'worst':>12}{'withdrawals':>13}{'longest change':>16}")
    for case, (kind, figures) in itertools.product(job.cases, results.items()):
        delays, longest = sorted(figures.samples[case]), max(figures.samples[f"{case} change"])
        cells = (f"{1000 * delay:9.1f} ms" for delay in (figures[case], delays[len(delays) * 99 // 100], delays[-1]))
        change = "" if case == "idle" else "unfinished" if math.isinf(longest) else f"{longest:.2f} s"
        print(f"{CASES[case]:42}{kind.name:10}{''.join(cells)}{len(delays):13}{change:>16}")
