"""What neighbors see of an upgrade in place, with BIRD and FRR among them. It needs root.

`routes` and `sessions` set the pause in a stream of probes against the time to load the table. `churn` upgrades many
times in a row while routes change, and compares the neighbors' tables with those of a run without upgrades.
"""
import argparse
import contextlib
import json
import os
import random
import selectors
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from demo import PROGRAMS, wait_for

from .configs import Neighbor, peregrine_neighbor, peregrine_setup
from .daemons import OURS, Running, megabytes_of
from .generator import Generator, make_lan, peer_address, peer_as
from .lan import Lan, ip
from .listener import changes_in
from .rig import FIRST_CLIENT_AS, Figures, greet, raise_descriptor_limit
from .table import (FEED_AS, KEEPALIVE, NEXT_HOPS, UPDATE, Prefix, Table, generate, markers, message, update,
                    withdrawal)
from .witnesses import HOLD_TIME, Witnesses

PARTS = "routes", "sessions", "churn"
TICK = 0.002  # between probes, and between changes
BETWEEN_ROUNDS = 0.5
TABLE_FEED, TABLE_LISTENER, PROBE_FEED, PROBE_LISTENER, FIRST_MEMBER = range(5)
ROUTES_OF_MEMBER = 10
FAR_MAC = "02:00:00:00:00:02"
CHURN_FEEDS = [NEXT_HOPS, ("198.19.254.3", "2001:db8::3")]
WITHDRAWN_SHARE, FINAL_SHARE = 0.2, 0.1
MOST_GROWTH = 0.05


def start(lan: Lan, folder: Path, entries: list[dict[str, Any]], policies: dict[str, Any]) -> Running:
    kind = replace(OURS, set_up=lambda _, config: peregrine_setup(config, entries, {"policies": policies}))
    daemon = Running(kind, [], folder, lan.cleanup)
    daemon.wait_until_listening()
    return daemon


def keep_up(work: Callable[[], None], seconds: float) -> None:
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        work()


def upgrade(daemon: Running, sessions: int, work: Callable[[], None]) -> Any:
    """Does the neighbors' work meanwhile, and for a while afterwards. Returns the answer."""
    before = daemon.processes()
    with subprocess.Popen([PROGRAMS / "peregrine", "--json", "--socket", daemon.folder / "control.sock", "upgrade"],
                          stdout=subprocess.PIPE) as client:
        while client.poll() is None:
            work()
        answer = json.loads(client.communicate()[0])
    keep_up(work, BETWEEN_ROUNDS)
    if client.returncode != 0 or answer["sessions"] != sessions or answer["changed_routes"] or answer["warnings"]:
        raise ConnectionError(f"an upgrade with {sessions} sessions has answered {answer}")
    if (after := daemon.processes()) == before or after != [before[0], Path(f"/proc/{answer['pid']}")]:
        raise ConnectionError(f"the processes were {before}, and are {after}")
    return answer


class Session:
    def __init__(self, lan: Lan, number: int) -> None:
        with lan.on_the_far_side():
            self.connection = lan.cleanup.enter_context(
                socket.create_connection(("198.18.0.1", 179), 60, (peer_address(number), 0)))
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.number, self.asn = number, FIRST_CLIENT_AS + number
        self.unparsed, self.heard_at = b"", time.monotonic()
        greet(self.connection, self.asn, (1,), HOLD_TIME)

    def announce(self, prefixes: list[Prefix]) -> None:
        self.connection.sendall(update(prefixes, [self.asn], [], (peer_address(self.number), "")))

    def updates(self) -> Iterator[bytes]:
        if not (data := self.connection.recv(1 << 18)):
            raise ConnectionError(f"{peer_address(self.number)} has lost its session")
        data, at = self.unparsed + data, 0
        while at + 19 <= len(data) and (end := at + (data[at + 16] << 8 | data[at + 17])) <= len(data):
            if data[at + 18] == UPDATE:
                yield data[at + 19:end]
            at = end
        self.unparsed = data[at:]


def numbered_prefix(first_octet: int, number: int) -> Prefix:
    return Prefix(bytes([first_octet]) + number.to_bytes(3, "big"), 32)


def count_hosts(body: bytes) -> int:
    """How many /32s an UPDATE announces or withdraws. Parsing millions would take too long."""
    middle = 2 + int.from_bytes(body[:2], "big")
    return (len(body) - 4 - int.from_bytes(body[middle:middle + 2], "big")) // 5


class Crowd:
    """Sessions with a short hold time. One sends probes, the next is sent them, and the members exchange routes."""

    def __init__(self, lan: Lan, members: int, timeout: float) -> None:
        self.selector = lan.cleanup.enter_context(selectors.DefaultSelector())
        self.sessions: list[Session] = []
        self.turn, self.turn_at, self.probe_at = 0, time.monotonic(), 0.0
        self.probes, self.routes_to_members = 0, 0
        self.under_way: set[bytes] = set()
        self.arrived_at = self.longest_gap = self.longest_silence = 0.0
        for number in range(PROBE_FEED, FIRST_MEMBER + members):
            self.sessions.append(Session(lan, number))
            self.selector.register(self.sessions[-1].connection, selectors.EVENT_READ, self.sessions[-1])
            self.attend(0)
        for each in self.sessions[2:]:
            each.announce([numbered_prefix(8, each.number << 8 | own) for own in range(ROUTES_OF_MEMBER)])
            self.attend(0)
        wanted, deadline = members * (members - 1) * ROUTES_OF_MEMBER, time.monotonic() + timeout
        while self.routes_to_members < wanted:
            if time.monotonic() > deadline:
                raise TimeoutError(f"the members have been sent {self.routes_to_members:,} of {wanted:,} routes")
            self.attend()
        keep_up(self.attend, 1)
        self.routes_to_members, self.longest_silence = 0, 0.0

    def attend(self, timeout: float = TICK / 2) -> None:
        for key, _ in self.selector.select(timeout):
            self.keep_alive()
            session, now = key.data, time.monotonic()
            self.longest_silence, session.heard_at = max(self.longest_silence, now - session.heard_at), now
            for body in session.updates():
                if session.number == PROBE_LISTENER:
                    self.take_probes(body, now)
                else:
                    self.routes_to_members += count_hosts(body)
        self.keep_alive()

    def keep_alive(self) -> None:
        """The sessions take turns, since a burst would hold up the probes."""
        while self.turn_at < time.monotonic():
            self.turn = (self.turn + 1) % len(self.sessions)
            self.turn_at += HOLD_TIME / 3 / len(self.sessions)
            self.sessions[self.turn].connection.sendall(message(KEEPALIVE))

    def take_probes(self, body: bytes, now: float) -> None:
        for prefix, route in changes_in(body):
            if route is None or prefix not in self.under_way:
                raise ConnectionError("a probe was withdrawn, or sent twice")
            self.under_way.remove(prefix)
            self.longest_gap, self.arrived_at = max(self.longest_gap, now - (self.arrived_at or now)), now

    def probe(self) -> None:
        if time.monotonic() >= self.probe_at:
            prefix = numbered_prefix(7, self.probes)
            self.probes, self.probe_at = self.probes + 1, time.monotonic() + TICK
            self.under_way.add(prefix.encoded())
            self.sessions[0].announce([prefix])
        self.attend()

    @contextlib.contextmanager
    def timing_gap(self, figures: Figures, name: str) -> Iterator[None]:
        self.longest_gap, self.arrived_at = 0.0, time.monotonic()
        yield
        deadline = time.monotonic() + 10
        while self.under_way:
            if time.monotonic() > deadline:
                raise ConnectionError(f"{len(self.under_way)} probes were lost")
            self.attend()
        figures.add(name, self.longest_gap)


def start_for_pauses(lan: Lan, folder: Path, witnesses: Witnesses, members: int) -> Running:
    entries = [peregrine_neighbor(Neighbor(peer_address(number), peer_as(number), False))
               for number in range(FIRST_MEMBER + members)]
    for number, entry in enumerate(entries[PROBE_FEED:], PROBE_FEED):
        entry |= {"asn": FIRST_CLIENT_AS + number, "hold-time": HOLD_TIME}
    entries[TABLE_LISTENER]["export"], entries[PROBE_LISTENER]["export"] = "table", "probes"
    for entry in entries[FIRST_MEMBER:]:
        entry |= {"import": "from-member", "export": "members"}
    policies = {"table": [{"match": {"neighbor": peer_address(TABLE_FEED)}, "action": "accept"}],
                "probes": [{"match": {"neighbor": peer_address(PROBE_FEED)}, "action": "accept"}],
                "from-member": [{"set": {"communities": {"add": "64496:1"}}, "action": "accept"}],
                "members": [{"match": {"community": "64496:1"}, "action": "accept"}]}
    # The kernel keeps only 1,024 entries that it has learned, for all namespaces together.
    with lan.on_the_far_side():
        ip(f"link set far address {FAR_MAC}")
    ip(*(f"neigh add {entry['address']} lladdr {FAR_MAC} dev near" for entry in entries))
    return start(lan, folder, entries + witnesses.as_neighbors("reject"), policies)


def time_pauses(lan: Lan, folder: Path, members: int, options: argparse.Namespace) -> list[str]:
    figures, witnesses = Figures(), Witnesses(lan, folder)
    daemon = start_for_pauses(lan, folder, witnesses, members)
    generator = Generator(lan, "transit", {"prefixes": options.prefixes, "feeds": 1, "listeners": 1,
                                           "seed": options.seed, "packing": options.packing,
                                           "timeout": options.timeout})
    generator.expect("ready")
    generator.tell()
    load = generator.expect("converged")[0]  # before the others come, who would make it longer

    witnesses.start()
    crowd, sessions = Crowd(lan, members, options.timeout), FIRST_MEMBER + members + 2 * len(witnesses.all)
    with crowd.timing_gap(figures, "idle"):
        keep_up(crowd.probe, 2)
    for _ in range(options.rounds or 5):
        with crowd.timing_gap(figures, "pause"):
            answer = upgrade(daemon, sessions, crowd.probe)
        figures.add("own", answer["pause_ms"] / 1000)
    keep_up(crowd.attend, HOLD_TIME)
    status, pauses = daemon.ask({"command": "status"}), figures.samples["pause"]
    print(f"{answer['routes']:,} routes and {sessions:,} sessions: the table loads in {load:.2f} s\n"
          f"  {len(pauses)} upgrades pause UPDATEs for a median of {figures['pause']:.2f} s, and at most "
          f"{max(pauses):.2f} s, which is {max(pauses) / load:.2f} of the load\n"
          f"  the daemon's own median is {figures['own']:.2f} s, the longest gap without an upgrade "
          f"{figures['idle']:.3f} s, and the longest silence on a session {crowd.longest_silence:.2f} s")
    return witnesses.disturbances() + [fault for fault, is_so in {
        "the pause is longer than the load": max(pauses) > load,
        "a session was silent for its hold time": crowd.longest_silence >= HOLD_TIME,
        f"{crowd.routes_to_members:,} routes were sent again or withdrawn": crowd.routes_to_members,
        f"only {status['established']} sessions are up": status["established"] != sessions,
        "routes are missing": answer["routes"] < options.prefixes + members * ROUTES_OF_MEMBER}.items() if is_so]


class Churn:
    """Two feeds announce, change and withdraw the groups of a table, in an order that depends only on the seed."""

    def __init__(self, lan: Lan, table: Table, seed: int) -> None:
        self.choose, self.groups = random.Random(seed), table.groups
        self.feeds = [greet(lan.connect(hops[0]), FEED_AS + feed) for feed, hops in enumerate(CHURN_FEEDS)]
        self.announced: list[set[int]] = [set() for _ in self.feeds]
        self.changing = list(range(len(self.groups)))
        for feed, connection in enumerate(self.feeds):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.sendall(b"".join(self.next_state(feed, group) for group in self.changing))
        self.changes, self.due = 0, 0.0

    def next_state(self, feed: int, group: int) -> bytes:
        prefixes = self.groups[group].prefixes
        if self.choose.random() < WITHDRAWN_SHARE:
            self.announced[feed].discard(group)
            return withdrawal(prefixes)
        self.announced[feed].add(group)
        # The feeds' paths never tie, so the best does not depend on which has come first.
        path = [FEED_AS + feed, *self.choose.choices(range(1, 23000), k=feed + self.choose.choice([1, 3]))]
        return update(prefixes, path, [3000 << 16 | self.choose.randrange(1000)], CHURN_FEEDS[feed])

    def change(self) -> None:
        feed, place = self.choose.randrange(len(self.feeds)), self.choose.randrange(len(self.changing))
        self.feeds[feed].sendall(self.next_state(feed, self.changing[place]))
        self.changes += 1
        # Some are left as they are from now on, or later changes would hide what an early upgrade has lost.
        if self.choose.random() < FINAL_SHARE and 2 * len(self.changing) > len(self.groups) + 1:
            del self.changing[place]

    def change_when_due(self) -> None:
        time.sleep(max(0.0, self.due - time.monotonic()))
        self.due = (self.due or time.monotonic()) + TICK
        self.change()

    def wait_until_passed_on(self, witnesses: Witnesses, number: int) -> None:
        """Each feed sends new prefixes last."""
        for feed, connection in enumerate(self.feeds):
            last = markers(2 * number + feed)
            connection.sendall(b"".join(update([each], [FEED_AS + feed], [], CHURN_FEEDS[feed]) for each in last))
            wait_for("the markers", lambda: all(each.holds(str(prefix)) for each in witnesses.all for prefix in last),
                     seconds=120)

    def prefixes(self) -> set[str]:
        return {str(prefix) for group in set().union(*self.announced) for prefix in self.groups[group].prefixes}


class ChurnRun:
    def __init__(self, lan: Lan, folder: Path, table: Table, seed: int) -> None:
        self.witnesses = Witnesses(lan, folder)
        entries = [peregrine_neighbor(Neighbor(hops[0], FEED_AS + feed, False))
                   | {"families": ["ipv4-unicast", "ipv6-unicast"]} for feed, hops in enumerate(CHURN_FEEDS)]
        entries += self.witnesses.as_neighbors("accept")
        self.sessions, self.daemon = len(entries), start(lan, folder, entries, {})
        self.witnesses.start()
        self.churn = Churn(lan, table, seed)
        self.churn.wait_until_passed_on(self.witnesses, 0)

    def finish(self) -> tuple[dict[str, dict[str, str]], list[str]]:
        """Returns each neighbor's table, and what is wrong."""
        self.churn.wait_until_passed_on(self.witnesses, 1)
        time.sleep(HOLD_TIME)
        faults = self.witnesses.disturbances()  # first, since printing its table keeps a neighbor busy
        tables = {each.name: each.table() for each in self.witnesses.all}
        passed_on = self.churn.prefixes() | {str(each) for n in range(2 * len(CHURN_FEEDS)) for each in markers(n)}
        for each, other in zip(self.witnesses.all, reversed(self.witnesses.all)):
            if wrong := set(tables[each.name]) ^ (passed_on | set(other.prefixes)):
                faults.append(f"{each.name} lacks or should lack {len(wrong):,} prefixes, such as {min(wrong)}")
        return tables, faults

    def prove_that_refreshes_are_counted(self) -> None:
        for each in self.witnesses.all:
            before = each.counters()["refreshes"]
            self.daemon.ask({"command": "neighbor", "address": each.theirs[1], "action": "refresh"})
            wait_for(f"{each.name} to count a refresh", lambda: each.counters()["refreshes"] > before)


def judge_growth(figures: Figures) -> list[str]:
    faults = []
    for name, samples in figures.samples.items():
        tenth = max(1, len(samples) // 10)
        first, last = statistics.median(samples[:tenth]), statistics.median(samples[-tenth:])
        print(f"  {name}: {first:.3g} in the first {tenth} rounds, and {last:.3g} in the last")
        if last > first * (1 + MOST_GROWTH):
            faults.append(f"the {name} have grown by {last / first - 1:.0%}")
    return faults


def upgrade_under_churn(folder: Path, options: argparse.Namespace) -> list[str]:
    table, rounds = generate(max(100, options.prefixes // 10), options.seed), options.rounds or 100
    figures = Figures()
    with place(folder) as (cleanup, own):
        run = ChurnRun(Lan(cleanup, CHURN_FEEDS), own, table, options.seed)
        for _ in range(rounds):
            upgrade(run.daemon, run.sessions, run.churn.change_when_due)
            for name, process in zip(("parent", "routing process"), run.daemon.processes()):
                # How much of the program's files is mapped varies from one start to the next.
                own_memory = megabytes_of(process, "RssAnon") + megabytes_of(process, "RssShmem")
                figures.add(f"megabytes of the {name}", own_memory)
                figures.add(f"descriptors of the {name}", len(os.listdir(process / "fd")))
        tables, faults = run.finish()
    print(f"{rounds} upgrades in a row, during {run.churn.changes:,} changes to {len(table.prefixes):,} prefixes")
    faults += judge_growth(figures)

    with place(folder) as (cleanup, own):
        control = ChurnRun(Lan(cleanup, CHURN_FEEDS), own, table, options.seed)
        for _ in range(run.churn.changes):
            control.churn.change()
        wanted, others = control.finish()
        control.prove_that_refreshes_are_counted()
    for name, routes in tables.items():
        differing = {prefix for prefix, _ in routes.items() ^ wanted[name].items()}
        print(f"  {name} holds {len(routes):,} routes, of which {len(differing):,} differ from a run without upgrades")
        if differing:
            faults.append(f"the tables of {name} differ, as for {min(differing)}")
    return faults + [f"without upgrades, {fault}" for fault in others]


@contextlib.contextmanager
def place(folder: Path) -> Iterator[tuple[contextlib.ExitStack, Path]]:
    """For one daemon and its neighbors. A failure there ends the benchmark."""
    with tempfile.TemporaryDirectory(dir=folder) as name, contextlib.ExitStack() as cleanup:
        for each in (folder, Path(name)):
            each.chmod(0o711)  # FRR runs as a user of its own
        try:
            yield cleanup, Path(name)
        except (ConnectionError, TimeoutError) as error:
            raise SystemExit(f"FAILED: {error}\n{Path(name, 'log').read_text()[-1000:]}") from error


def run_part(part: str, folder: Path, options: argparse.Namespace) -> list[str]:
    if part == "churn":
        return upgrade_under_churn(folder, options)
    with place(folder) as (cleanup, own):
        return time_pauses(make_lan(cleanup, []), own, (options.peers or 1000) if part == "sessions" else 0, options)


def run(folder: Path, options: argparse.Namespace) -> None:
    raise_descriptor_limit()
    has_failed = False
    for part in (options.part or PARTS) * options.runs:
        faults = run_part(part, folder, options)
        print("\n".join(f"  FAILED: {fault}" for fault in faults)
              or "  BIRD and FRR have seen no session or BFD change, and no route refresh", flush=True)
        has_failed |= bool(faults)
    if has_failed:
        raise SystemExit(1)
