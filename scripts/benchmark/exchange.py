"""A route server with many members, and a reload that changes the IRR prefix set of every one. It needs root.

The reload withdraws a hundredth of each member's routes and admits another hundredth. Those routes go to all members,
with a control community that hides them from one and another that prepends towards one. Each of the other routes is
shown to one member only, because BIRD takes too long to send 400 million routes before the reload can begin.

The clock starts with the command, and stops when every member holds the right AS path for each prefix and nothing else.
"""
import argparse
import concurrent.futures
import contextlib
import json
import subprocess
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from .configs import Setup
from .daemons import Kind, Running, chosen_kinds, peregrines
from .generator import make_lan
from .lan import Lan, ip
from .members import SERVER, TURNS, Expectation, Member, Sessions
from .rig import Figures, probing, raise_descriptor_limit
from .runs import measure_in_turn, print_comparison
from .table import DAEMON_AS, NEXT_HOPS, Table

MEMBERS, CHECKED_AT_FULL_FANOUT = 1000, 10
FAR_MAC = "02:00:00:00:00:02"

PEREGRINE = f"""\
router: {{asn: {DAEMON_AS}, id: {SERVER}}}
control: {{socket: control.sock}}
route-server: {{communities: euro-ix}}
policies:
  from-members:
    - {{match: {{path-length: "> 32"}}, action: reject, reason: path-too-long}}
    - {{match: {{not: {{origin-as: irr-$peer-as}}}}, action: reject, reason: irr-origin}}
    - {{match: {{not: {{prefix-set: irr-$peer-as}}}}, action: reject, reason: irr-prefix}}
    - {{set: {{large-communities: {{add: "$local-as:1001:1"}}}}, action: accept}}
groups:
  members:
    route-server-client: true
    passive: true
    families: [ipv4-unicast, ipv6-unicast]
    allowed-next-hops: "{NEXT_HOPS[1]}"
    import: from-members
    export: accept
"""

# The most frequent case comes first, and there is no more to it than the members use.
BIRD = f"""\
router id {SERVER};
log stderr {{error, fatal}};
protocol device {{}}
ipv4 table master4 sorted;
ipv6 table master6 sorted;
function from_member(int set origins; prefix set prefixes) {{
  if bgp_path.len > 32 || bgp_path.last !~ origins || net !~ prefixes then reject;
  bgp_large_community.add(({DAEMON_AS}, 1001, 1));
  accept;
}}
"""


def bird_export(asn: int) -> str:
    return (f"if ({DAEMON_AS}, 0, 0) ~ bgp_large_community then "
            f"{{ if ({DAEMON_AS}, 1, {asn}) !~ bgp_large_community then reject; }} "
            f"if ({DAEMON_AS}, 0, {asn}) ~ bgp_large_community then reject; "
            f"if ({DAEMON_AS}, 101, {asn}) ~ bgp_large_community then bgp_path.prepend(bgp_path.first); "
            f"bgp_large_community.delete([({DAEMON_AS}, 0..999, *)]); accept;")


def bird_channel(member: Member, turn: int, version: int) -> str:
    """With an import table, BIRD too can filter again without asking the member for its routes."""
    prefixes = ", ".join(str(prefix) for prefix in member.registered(turn) if prefix.is_ipv6 == (version == 6))
    origins = ", ".join(map(str, member.origins))
    imported = f"filter {{ from_member([{origins}], [{prefixes}]); reject; }}" if prefixes else "none"
    return (f"ipv{version} {{ secondary; import table on; import keep filtered on; import {imported}; "
            f"export filter {{ {bird_export(member.asn)} }}; }};")


def bird(members: list[Member], turn: int, config: Path) -> Setup:
    sessions = (f"protocol bgp as{member.asn} {{ local as {DAEMON_AS}; neighbor {member.address} as {member.asn}; "
                f"passive; rs client; {bird_channel(member, turn, 4)} {bird_channel(member, turn, 6)} }}"
                for member in members)
    return BIRD + "\n".join(sessions), ["-f", "-c", config, "-s", config.with_name("bird.sock")]


def peregrine(members: list[Member], turn: int, config: Path) -> Setup:
    """The sets are in files, as bgpq4 writes them."""
    for member in members:
        prefixes = [{"prefix": str(prefix), "exact": True} for prefix in member.registered(turn)]
        config.with_name(f"{member.asn}-prefixes.json").write_text(json.dumps({"NN": prefixes}))
        config.with_name(f"{member.asn}-origins.json").write_text(json.dumps({"NN": list(member.origins)}))
    lines = ["prefix-sets:", *(f"  irr-{each.asn}: {{file: {each.asn}-prefixes.json}}" for each in members),
             "as-sets:", *(f"  irr-{each.asn}: {{file: {each.asn}-origins.json}}" for each in members),
             "neighbors:", *(f"  - {{address: {each.address}, asn: {each.asn}, group: members}}" for each in members)]
    return PEREGRINE + "\n".join(lines), ["--config", config]


def reload_bird(daemon: Running) -> None:
    answer = subprocess.run(["birdc", "-s", daemon.folder / "bird.sock", "configure"], capture_output=True, text=True)
    if "Reconfigur" not in answer.stdout:
        raise ConnectionError(f"configure: {answer.stdout}{answer.stderr}")


def make_peering_lan(cleanup: contextlib.ExitStack, members: list[Member]) -> Lan:
    """With permanent ARP entries, because Linux keeps only 1,024 others in all namespaces together."""
    lan = make_lan(cleanup, [])
    with lan.on_the_far_side():
        ip(f"link set far address {FAR_MAC}")
    ip(*(f"neigh add {member.address} lladdr {FAR_MAC} dev near nud permanent" for member in members))
    return lan


class Job:
    def __init__(self, folder: Path, table: Table, options: argparse.Namespace) -> None:
        self.folder, self.timeout, self.ours = folder, options.timeout, peregrines(options)
        count = options.peers or MEMBERS
        self.members = [Member(number, count, table.prefixes[number::count], options.full_fanout)
                        for number in range(count)]
        self.checked = self.members[:CHECKED_AT_FULL_FANOUT] if options.full_fanout else self.members
        self.before, self.after = (Expectation(self.members, turn) for turn in TURNS)

    def measure(self, kind: Kind, figures: Figures) -> None:
        set_up = peregrine if kind in self.ours else bird
        with contextlib.ExitStack() as cleanup:
            lan = make_peering_lan(cleanup, self.members)
            daemon = Running(replace(kind, set_up=lambda _, config: set_up(self.members, TURNS[0], config)), [],
                             self.folder, cleanup)
            daemon.wait_until_listening()
            sessions = Sessions(lan, daemon, self.members, self.checked)
            sessions.read_until(lambda: True, self.timeout)
            start = time.monotonic()
            sessions.announce()
            sessions.read_until(lambda: sessions.hold(self.before), self.timeout)
            figures.add("load", sessions.last_read - start)

            daemon.config.write_text(set_up(self.members, TURNS[1], daemon.config)[0] + "\n")
            if kind in self.ours:
                with probing(daemon, figures):
                    self.reload(sessions, lambda: daemon.ask({"command": "reload"}, timeout=self.timeout), figures)
                figures.add("groups", daemon.ask({"command": "status"})["update_groups"])
            else:
                self.reload(sessions, lambda: reload_bird(daemon), figures)
            figures.add("memory", daemon.peak_megabytes())

    def reload(self, sessions: Sessions, command: Callable[[], object], figures: Figures) -> None:
        def is_done() -> bool:
            if not answer.done():
                return False
            answer.result()  # raises what the command has raised
            used.append(sessions.daemon.cpu_seconds() - cpu)
            return sessions.hold(self.after)

        used: list[float] = []
        start, cpu = time.monotonic(), sessions.daemon.cpu_seconds()
        with concurrent.futures.ThreadPoolExecutor() as pool:
            answer = pool.submit(command)
            sessions.read_until(is_done, self.timeout)
        figures.add("reload", sessions.last_read - start)
        figures.add("reload cpu", used[-1])


def run(folder: Path, table: Table, options: argparse.Namespace) -> None:
    if len(table.prefixes) < 2 * (options.peers or MEMBERS):
        raise SystemExit("exchange needs two prefixes for each member")
    kinds = chosen_kinds(options, ["BIRD"])
    if others := [kind.name for kind in kinds if kind not in peregrines(options) and kind.name != "BIRD"]:
        raise SystemExit(f"exchange is not written for {', '.join(others)}")
    raise_descriptor_limit()
    job = Job(folder, table, options)
    held = len(job.after.of(job.members[0].asn))
    print(f"{len(job.members):,} members, of which the first holds {held:,} routes")
    results = measure_in_turn(kinds, options.runs, folder, job.measure)
    print("the members announce their routes")
    print_comparison(results, {"load": "s"})
    print("then a reload changes every member's filter")
    print_comparison(results, {"reload": "s", "reload cpu": "s of CPU", "memory": "MB"})
    for kind in job.ours:
        if figures := results.get(kind):
            print(f"{kind.name}: {figures['groups']:,.0f} update groups; the slowest answer of the control socket "
                  f"during the reload: {1000 * figures['answer']:.0f} ms")
