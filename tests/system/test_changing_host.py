"""Seeded changes to the host, to sessions and to routes. The daemon must end as a fresh start on that host does.

The fresh start runs on a twin of the host, which has had the same changes with no daemon on it.
"""
import os
import random
import time

import pytest
from harness.lab import Lab, v4, v6
from harness.peer import DAEMON_AS, Peer
from harness.peregrine import Peregrine
from harness.waiting import wait_until_equal

SEEDS = range(int(os.environ.get("PEREGRINE_SEEDS", 6)))
PREFIXES = [f"10.{n}.0.0/16" for n in (1, 2, 3, 4)] + [f"2001:db8:{n}00::/48" for n in (1, 2, 3)] + ["10.0.7.0/24"]
HOPS = {False: [v4(2), v4(77), v4(255), "10.0.7.2", "10.0.8.2", "10.1.0.9", "10.9.0.1", "10.9.0.2"],
        True: [v6(2), v6(77), "2001:db8:7::2", "2001:db8:8::2", "2001:db8:100::9", "2001:db8:9::1", "100::1"]}


def make_link(name):
    return [f"link add {name} up type veth peer name {name}-far", f"link set {name}-far up"]


def some_host_change(choose):
    number = choose.choice((7, 8))
    link, verb = f"side{number}", choose.choice(("add", "add", "del"))
    gateway4, gateway6 = (choose.choice(each) for each
                          in ((v4(9), f"10.0.{number}.9"), (v6(9), f"2001:db8:{number}::9")))
    metric = choose.choice((5, 30, 250))  # never ours, since the twin's kernel has no route of ours to collide with
    return choose.choice([
        [f"link set {link}-far {choose.choice(('up', 'up', 'down'))}"],
        [f"link set {link} {choose.choice(('up', 'up', 'down'))}"],
        [f"link del {link}", *make_link(link), f"addr add 10.0.{number}.1/24 dev {link}"],
        [f"addr {verb} 10.0.{number}.1/24 dev {link}"],
        [f"addr {verb} 2001:db8:{number}::1/64 dev {link} nodad"],
        [f"addr {verb} {v4(77)}/32 dev lo"],
        [f"addr {verb} {v6(choose.choice((1, 77, 78)))}/64 dev lan nodad"],
        [f"addr {verb} fe80::{choose.choice((1, 2))}/64 dev lan nodad"],
        [f"route {verb} 10.9.0.0/24 via {gateway4} metric {metric} proto ospf"],
        [f"route replace 10.9.0.1 nexthop via {v4(8)} nexthop via {gateway4}"],
        [f"route {verb} 2001:db8:9::/64 via {gateway6} metric {metric}"],
        [f"route {verb} {choose.choice(PREFIXES[:4])} via {gateway4} metric {metric}"],
        [f"route {verb} blackhole 100::/64"],
        [f"nexthop replace id 1 via {gateway4} dev {'lan' if gateway4 == v4(9) else link}",
         "route add 10.9.0.2 nhid 1"],
        ["nexthop del id 1"],
    ])


class World:
    def __init__(self, lab):
        self.lab, self.host = lab, lab.host(1)
        self.peers = [Peer(lab, 2), Peer(lab, 3), Peer(lab, 11, DAEMON_AS)]
        self.connected = set()
        self.host.ip("addr flush dev lan scope link", "addr add fe80::1/64 dev lan nodad")
        for number in (7, 8):
            self.host.ip(*make_link(f"side{number}"), f"addr add 10.0.{number}.1/24 dev side{number}",
                         f"addr add 2001:db8:{number}::1/64 dev side{number} nodad")

    def change_host(self, commands):
        if any("lan nodad" in command for command in commands):
            time.sleep(0.011)  # the kernel tells the ages of addresses in hundredths of a second
        self.host.run("ip", "-force", "-batch", "-", input="\n".join(commands))

    def connect(self, index, routes):
        peer = self.peers[index]
        peer.establish()
        self.connected.add(index)
        for prefix, hop in routes.items():
            peer.announce(prefix, hops=[hop])

    def state(self):
        held = {}
        for index in self.connected:
            peer = self.peers[index]
            peer.read(0.001)
            held[index] = {prefix: (route.path, route.next_hops) for prefix, route in peer.routes.items()}
        return self.host.routes(), held


@pytest.mark.parametrize("seed", SEEDS)
def test_any_history_ends_as_a_fresh_start_does(lab, start, programs, seed):
    choose = random.Random(seed)
    world, twin = World(lab), World(Lab(lab.cleanup))
    kernel = {"install": True, "nexthop-objects": seed % 2 == 0, "ecmp": 1 + seed // 2 % 2,
              "netlink-buffer": choose.choice((4096, 1 << 20)), "redistribute": {"connected": "accept",
                                                                                 "static": "accept"}}
    daemon = start(*world.peers, kernel=kernel)
    sent = [{} for _ in world.peers]
    for _ in range(3):
        for _ in range(40):
            index, roll = choose.randrange(len(sent)), choose.random()
            if index not in world.connected:
                daemon.wait_for_state(world.peers[index].address, "active")
                world.connect(index, sent[index])
            elif roll < 0.03:
                world.peers[index].close()
                world.connected.remove(index)
            elif roll < 0.45:
                prefix = choose.choice(PREFIXES)
                # Those that next hops are reached through have plain ones: a tangle has more than one right outcome.
                hops = HOPS[":" in prefix]
                sent[index][prefix] = choose.choice(hops[:4] if prefix
                                                    in (PREFIXES[0], PREFIXES[4], PREFIXES[7]) else hops)
                world.peers[index].announce(prefix, hops=[sent[index][prefix]])
            elif roll < 0.5:
                world.host.run("ip", *choose.choice(("route flush proto bgp", "nexthop flush protocol 186")).split())
            else:
                commands = some_host_change(choose)
                for each in (world, twin):
                    each.change_host(commands)

        fresh = Peregrine(twin.lab, programs, twin.peers, kernel=kernel)
        twin.connected = set()
        for index in sorted(world.connected):
            twin.connect(index, sent[index])
        total = sum(len(sent[index]) for index in world.connected)
        for each in (fresh, daemon):
            wait_until_equal(lambda: sum(neighbor["received"] for neighbor in each.ask("neighbors")["neighbors"]),
                             total)

        def difference():
            ours, theirs = world.state(), twin.state()
            is_idle = all(each.ask("kernel")["converged"] or each.ask("kernel")["refused"] for each in (fresh, daemon))
            return None if is_idle and ours == theirs == world.state() else (ours, theirs)
        wait_until_equal(difference, None)
        fresh.stop()
