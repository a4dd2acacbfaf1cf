"""Heavy IPv4 loads from the load generator, on Peregrine and on other daemons. It needs root.

A clock stops when every listener holds the right AS path and communities for every prefix, and nothing else.
"""
import argparse
import contextlib
from dataclasses import dataclass, replace
from pathlib import Path

from .configs import Customer, Neighbor
from .daemons import Kind, Running, chosen_kinds, peregrines
from .generator import Generator, link_address, listing, make_lan, peer_address, peer_as, unused_as
from .rig import Figures, raise_descriptor_limit
from .runs import measure_in_turn, print_comparison


@dataclass(frozen=True)
class Load:
    mode: str  # the generator's
    feeds: int
    listeners: int

    def with_peers(self, count: int) -> "Load":
        return replace(self, listeners=count) if self.listeners else replace(self, feeds=count)

    @property
    def phases(self) -> list[str]:
        return ["load", "failover"] if self.mode == "transit" and self.feeds > 1 else ["load"]


LOADS = {"single": Load("transit", 1, 1), "tables": Load("transit", 10, 2), "fanout": Load("transit", 1, 50),
         "provider": Load("provider", 1, 50), "route-server": Load("route-server", 300, 0)}


class Job:
    def __init__(self, options: argparse.Namespace) -> None:
        load = LOADS[options.scenario]
        self.load = load = load.with_peers(options.peers) if options.peers else load
        self.arguments = {"prefixes": options.prefixes, "feeds": load.feeds, "listeners": load.listeners,
                          "seed": options.seed, "packing": options.packing, "timeout": options.timeout}
        self.neighbors = [Neighbor(peer_address(number), peer_as(number), number >= load.feeds)
                          for number in range(load.feeds + load.listeners)]
        if load.mode == "route-server":
            self.neighbors = [replace(client, listens=True, allowed=tuple(allowed))
                              for client, allowed in zip(self.neighbors, listing("filters", self.arguments))]
        elif load.mode == "provider":
            for number in range(load.feeds, len(self.neighbors)):
                unwanted_as = unused_as(number) if options.distinct else None
                customer = Customer(number, link_address(number), unwanted_as, options.variables)
                self.neighbors[number] = replace(self.neighbors[number], customer=customer)


def measure(kind: Kind, job: Job, folder: Path, figures: Figures, count_groups: bool) -> None:
    with contextlib.ExitStack() as cleanup:
        lan = make_lan(cleanup, [each.customer.link_address for each in job.neighbors if each.customer])
        daemon = Running(kind, job.neighbors, folder, cleanup)
        daemon.wait_until_listening()
        generator = Generator(lan, job.load.mode, job.arguments)
        for phase in job.load.phases:
            generator.expect("ready")
            cpu = daemon.cpu_seconds()
            generator.tell()
            figures.add(phase, generator.expect("converged")[0])
            figures.add(f"{phase} cpu", daemon.cpu_seconds() - cpu)
        figures.add("memory", daemon.peak_megabytes())
        if count_groups:
            figures.add("groups", daemon.ask({"command": "status"})["update_groups"])


def run(folder: Path, options: argparse.Namespace) -> None:
    raise_descriptor_limit()
    job, ours = Job(options), peregrines(options)
    print(f"{options.prefixes:,} prefixes, {len(job.neighbors):,} neighbors")
    results = measure_in_turn(chosen_kinds(options, ["BIRD"]), options.runs, folder,
                              lambda kind, figures: measure(kind, job, folder, figures, kind in ours))
    print_comparison(results, {"load": "s", "load cpu": "s of CPU", "memory": "MB"})
    if "failover" in job.load.phases:
        print("then the feed with most of the best paths drops")
        print_comparison(results, {"failover": "s", "failover cpu": "s of CPU"})
    counts = (f"{kind.name} {figures['groups']:,.0f}" for kind, figures in results.items() if kind in ours)
    print("update groups:", ", ".join(counts))
