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
from .generator import Arguments, Generator, make_lan, peer_address
from .lan import DAEMON
from .rig import Figures, raise_descriptor_limit
from .runs import measure_in_turn, print_comparison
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
        cpu = daemon.cpu_seconds()
        generator.tell()
        figures.add("wall", generator.expect("converged")[0])
        figures.add("cpu", daemon.cpu_seconds() - cpu)
        figures.add("memory", daemon.peak_megabytes())


def load_of(options: argparse.Namespace) -> dict[str, float]:
    return {"prefixes": options.prefixes, "feeds": FEEDS, "listeners": options.peers or CLIENTS, "seed": options.seed,
            "packing": options.packing, "timeout": options.timeout}


def compare(family: Family, kinds: list[Kind], arguments: Arguments, folder: Path,
            options: argparse.Namespace) -> dict[Kind, Figures]:
    raise_descriptor_limit()
    results = measure_in_turn(kinds, options.runs, folder,
                              lambda kind, figures: measure(family, kind, arguments, folder, figures))
    print_comparison(results, {"wall": "s", "cpu": "s of CPU", "memory": "MB"})
    if others := [figures for kind, figures in results.items() if kind not in peregrines(options)]:
        cpu, memory = (results[OURS][name] / min(each[name] for each in others) for name in ("cpu", "memory"))
        print(f"against the best of the others: {cpu:.1%} of the CPU time, {memory:.1%} of the memory")
    return results


def run(folder: Path, options: argparse.Namespace) -> None:
    print(f"{options.prefixes:,} VPN routes from {FEEDS} feeds to {options.peers or CLIENTS:,} clients")
    compare(IPV4_VPN, chosen_kinds(options, ["BIRD", "FRR", "GoBGP"]), load_of(options), folder, options)
