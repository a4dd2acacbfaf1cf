"""A reflector of VPN routes, beside BIRD, FRR and GoBGP. It needs root.

The feeds are internal neighbors that are not clients, so no daemon sends them anything. A clock stops when every client
holds the right label, next hop, AS path, communities and route target for every route, and nothing else.
"""
import argparse
import contextlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from . import configs
from .configs import HOLD_TIME, Neighbor, Setup
from .daemons import OURS, Kind, Running, chosen_kinds, peregrines
from .generator import Arguments, Generator, OutOfTime, make_lan, peer_address
from .lan import DAEMON
from .rig import Figures, raise_descriptor_limit
from .runs import measure_in_turn, print_comparison, share_of_best
from .table import DAEMON_AS

FEEDS, CLIENTS = 10, 20


@dataclass(frozen=True)
class Family:
    """As each daemon names it."""
    ours: str
    frr: str
    gobgp: str


IPV4_VPN = Family("ipv4-vpn", "ipv4 vpn", "l3vpn-ipv4-unicast")


def peregrine(family: Family, neighbors: list[Neighbor], config: Path) -> Setup:
    entries = [{"address": each.address, "asn": "internal", "passive": True, "hold-time": HOLD_TIME,
                "families": [family.ours], "route-reflector-client": each.listens} for each in neighbors]
    return configs.peregrine_setup(config, entries, {})


def bird(_: Family, neighbors: list[Neighbor], config: Path) -> Setup:
    lines = [f"router id {DAEMON[0]};", "log stderr {error, fatal};", "vpn4 table customers;", "protocol device {}",
             "protocol direct { ipv4; }"]
    lines += [f"protocol bgp {{ local as {DAEMON_AS}; neighbor {each.address} internal; passive; "
              f"hold time {HOLD_TIME}; {'rr client; ' * each.listens}"
              f"vpn4 mpls {{ import all; export {'all' if each.listens else 'none'}; }}; }}" for each in neighbors]
    return "\n".join(lines), configs.bird([], config)[1]


def frr(family: Family, neighbors: list[Neighbor], config: Path) -> Setup:
    head, arguments = configs.frr([], config)
    lines = [head]
    for each in neighbors:
        own = f"neighbor {each.address}"
        lines += [f"{own} remote-as internal", f"{own} passive", f"address-family {family.frr}",
                  f"{own} activate", f"{own} route-reflector-client" if each.listens else "", "exit-address-family"]
    return "\n".join(lines), arguments


def gobgp(family: Family, neighbors: list[Neighbor], config: Path) -> Setup:
    def entry(neighbor: Neighbor) -> dict[str, object]:
        reflection = {"route-reflector-client": neighbor.listens, "route-reflector-cluster-id": DAEMON[0]}
        return {"config": {"neighbor-address": neighbor.address, "peer-as": DAEMON_AS},
                "transport": {"config": {"passive-mode": True}}, "timers": {"config": {"hold-time": HOLD_TIME}},
                "route-reflector": {"config": reflection},
                "afi-safis": [{"config": {"afi-safi-name": family.gobgp}}]}
    return json.dumps({"global": {"config": {"as": DAEMON_AS, "router-id": DAEMON[0]}},
                       "neighbors": list(map(entry, neighbors))}), configs.gobgp([], config)[1]


SETUPS: dict[str, Callable[[Family, list[Neighbor], Path], Setup]] = {
    "Peregrine": peregrine, "Baseline": peregrine, "BIRD": bird, "FRR": frr, "GoBGP": gobgp}


def usage_of(daemon: Running) -> tuple[float, float]:
    return daemon.cpu_seconds(), daemon.peak_megabytes()


def measure(family: Family, kind: Kind, arguments: Arguments, folder: Path, figures: Figures) -> None:
    if kind.name not in SETUPS:
        raise configs.Unsupported("this job is not written for it")
    neighbors = [Neighbor(peer_address(number), DAEMON_AS, number >= FEEDS)
                 for number in range(FEEDS + int(arguments["listeners"]))]
    with contextlib.ExitStack() as cleanup:
        lan = make_lan(cleanup, [])
        daemon = Running(replace(kind, set_up=partial(SETUPS[kind.name], family)), neighbors, folder, cleanup)
        daemon.wait_until_listening()
        generator = Generator(lan, family.ours, arguments)
        generator.expect("ready")
        before = daemon.cpu_seconds()
        generator.tell()
        # Read just before the generator gives up, since what the end of its sessions costs is no part of the job.
        bounds = None if generator.reports_within(arguments["timeout"] - 0.1) else usage_of(daemon)
        try:
            wall = generator.expect("converged")[0]
            cpu, memory = usage_of(daemon)
        except OutOfTime as error:
            if kind is OURS or not bounds:
                raise
            print(f"{kind.name} is {error}")
            wall, (cpu, memory) = arguments["timeout"], bounds
            figures.are_lower_bounds = True
        figures.add("wall", wall)
        figures.add("cpu", cpu - before)
        figures.add("memory", memory)


def load_of(options: argparse.Namespace) -> dict[str, float]:
    return {"prefixes": options.prefixes, "feeds": FEEDS, "listeners": options.peers or CLIENTS, "seed": options.seed,
            "packing": options.packing, "timeout": options.timeout}


def compare(family: Family, kinds: list[Kind], arguments: Arguments, folder: Path,
            options: argparse.Namespace) -> dict[Kind, Figures]:
    raise_descriptor_limit()
    results = measure_in_turn(kinds, options.runs, folder,
                              lambda kind, figures: measure(family, kind, arguments, folder, figures))
    print_comparison(results, {"wall": "s", "cpu": "s of CPU", "memory": "MB"})
    if others := {kind: figures for kind, figures in results.items() if kind not in peregrines(options)}:
        shares = (share_of_best(results[OURS], others, name, what)
                  for name, what in (("cpu", "the CPU time"), ("memory", "the memory")))
        print("against the best of the others:", ", ".join(shares))
    return results


def run(folder: Path, options: argparse.Namespace) -> None:
    print(f"{options.prefixes:,} VPN routes from {FEEDS} feeds to {options.peers or CLIENTS:,} clients")
    compare(IPV4_VPN, chosen_kinds(options, ["BIRD", "FRR", "GoBGP"]), load_of(options), folder, options)
