"""A reflector of VPN routes, beside BIRD, FRR and GoBGP. It needs root.

The feeds are internal neighbors that are not clients, so no daemon sends them anything. A clock stops when every client
holds the right label, next hop, AS path, communities and route target for every route, and nothing else.
"""
import argparse
import contextlib
import json
from dataclasses import replace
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


def peregrine(neighbors: list[Neighbor], config: Path) -> Setup:
    entries = [{"address": each.address, "asn": "internal", "passive": True, "hold-time": HOLD_TIME,
                "families": ["ipv4-vpn"], "route-reflector-client": each.listens} for each in neighbors]
    return configs.peregrine_setup(config, entries, {})


def bird(neighbors: list[Neighbor], config: Path) -> Setup:
    lines = [f"router id {DAEMON[0]};", "log stderr {error, fatal};", "vpn4 table customers;", "protocol device {}",
             "protocol direct { ipv4; }"]
    lines += [f"protocol bgp {{ local as {DAEMON_AS}; neighbor {each.address} internal; passive; "
              f"hold time {HOLD_TIME}; {'rr client; ' * each.listens}"
              f"vpn4 mpls {{ import all; export {'all' if each.listens else 'none'}; }}; }}" for each in neighbors]
    return "\n".join(lines), configs.bird([], config)[1]


def frr(neighbors: list[Neighbor], config: Path) -> Setup:
    head, arguments = configs.frr([], config)
    lines = [head]
    for each in neighbors:
        own = f"neighbor {each.address}"
        lines += [f"{own} remote-as internal", f"{own} passive", "address-family ipv4 vpn", f"{own} activate",
                  f"{own} route-reflector-client" if each.listens else "", "exit-address-family"]
    return "\n".join(lines), arguments


def gobgp(neighbors: list[Neighbor], config: Path) -> Setup:
    def entry(neighbor: Neighbor) -> dict[str, object]:
        reflection = {"route-reflector-client": neighbor.listens, "route-reflector-cluster-id": DAEMON[0]}
        return {"config": {"neighbor-address": neighbor.address, "peer-as": DAEMON_AS},
                "transport": {"config": {"passive-mode": True}}, "timers": {"config": {"hold-time": HOLD_TIME}},
                "route-reflector": {"config": reflection},
                "afi-safis": [{"config": {"afi-safi-name": "l3vpn-ipv4-unicast"}}]}
    return json.dumps({"global": {"config": {"as": DAEMON_AS, "router-id": DAEMON[0]}},
                       "neighbors": list(map(entry, neighbors))}), configs.gobgp([], config)[1]


SETUPS = {"Peregrine": peregrine, "Baseline": peregrine, "BIRD": bird, "FRR": frr, "GoBGP": gobgp}


def measure(kind: Kind, neighbors: list[Neighbor], arguments: Arguments, folder: Path, figures: Figures) -> None:
    if kind.name not in SETUPS:
        raise configs.Unsupported("this job is not written for it")
    with contextlib.ExitStack() as cleanup:
        lan = make_lan(cleanup, [])
        daemon = Running(replace(kind, set_up=SETUPS[kind.name]), neighbors, folder, cleanup)
        daemon.wait_until_listening()
        generator = Generator(lan, "vpn", arguments)
        generator.expect("ready")
        cpu = daemon.cpu_seconds()
        generator.tell()
        figures.add("wall", generator.expect("converged")[0])
        figures.add("cpu", daemon.cpu_seconds() - cpu)
        figures.add("memory", daemon.peak_megabytes())


def run(folder: Path, options: argparse.Namespace) -> None:
    raise_descriptor_limit()
    clients = options.peers or CLIENTS
    neighbors = [Neighbor(peer_address(number), DAEMON_AS, number >= FEEDS) for number in range(FEEDS + clients)]
    arguments = {"prefixes": options.prefixes, "feeds": FEEDS, "listeners": clients, "seed": options.seed,
                 "packing": options.packing, "timeout": options.timeout}
    print(f"{options.prefixes:,} VPN routes from {FEEDS} feeds to {clients:,} clients")
    results = measure_in_turn(chosen_kinds(options, ["BIRD", "FRR", "GoBGP"]), options.runs, folder,
                              lambda kind, figures: measure(kind, neighbors, arguments, folder, figures))
    print_comparison(results, {"wall": "s", "cpu": "s of CPU", "memory": "MB"})
    if others := [figures for kind, figures in results.items() if kind not in peregrines(options)]:
        cpu, memory = (results[OURS][name] / min(each[name] for each in others) for name in ("cpu", "memory"))
        print(f"against the best of the others: {cpu:.1%} of the CPU time, {memory:.1%} of the memory")
