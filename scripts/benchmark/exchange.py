"""A route server with many clients, and a reload that changes the prefix filter of every one.

Every client announces its share of the table and listens. A clock stops when all of them have been sent everything.
"""
import argparse
import contextlib
import selectors
import time
from pathlib import Path

from demo import free_port

from .rig import (FIRST_CLIENT_AS, LOOPBACK_DAEMON, Figures, Peregrine, client_address, dial, greet, probing,
                  raise_descriptor_limit)
from .table import DAEMON_AS, Prefix, Table, announcements, markers, update

CLIENTS = 1000
FILTERED_ONE_IN = 100


class Exchange(Peregrine):
    def __init__(self, folder: Path, cleanup: contextlib.ExitStack, shares: list[list[Prefix]]) -> None:
        self.port, self.rounds, self.folder, self.shares = free_port(), 0, folder, shares
        self.write_filters(0)
        numbers = range(CLIENTS)
        super().__init__(folder, cleanup, "\n".join([
            f"router: {{asn: {DAEMON_AS}, id: {LOOPBACK_DAEMON}, listen: '{LOOPBACK_DAEMON}:{self.port}'}}",
            "kernel: {resolve-next-hops: false}  # they are made up",
            "groups: {clients: {passive: true, route-server-client: true, families: [ipv4-unicast, ipv6-unicast],",
            "  allowed-next-hops: [198.19.254.0/24, '2001:db8::/64'], export: accept}}",
            "prefix-sets:", *(f"  s{n}: {{file: {n}.txt}}" for n in numbers),
            "policies:", *(f"  p{n}: {{match: {{prefix-set: s{n}}}, action: accept}}" for n in numbers),
            "neighbors:",
            *(f"  - {{address: {client_address(n)}, asn: {FIRST_CLIENT_AS + n}, group: clients, import: p{n}}}"
              for n in numbers),
            ""]))
        self.clients = [cleanup.enter_context(greet(dial(self.port, client_address(n)), FIRST_CLIENT_AS + n))
                        for n in numbers]
        self.wait_for_sessions(CLIENTS)

    def write_filters(self, turn: int) -> None:
        """Each turn leaves out another part of every client's routes."""
        for client, share in enumerate(self.shares):
            allowed = [prefix for at, prefix in enumerate(share) if at % FILTERED_ONE_IN != turn]
            allowed += markers(1) + markers(2)
            (self.folder / f"{client}.txt").write_text("".join(f"{prefix}\n" for prefix in allowed))

    def listen(self) -> None:
        """Until the others have a marker of each family from the first client, which comes after all else."""
        self.rounds += 1
        self.clients[0].sendall(announcements(markers(self.rounds), FIRST_CLIENT_AS))
        buffer = bytearray(1 << 20)
        with selectors.DefaultSelector() as selector:
            for client in self.clients[1:]:
                awaited = [marker.encoded() for marker in markers(self.rounds)]
                selector.register(client, selectors.EVENT_READ, (client, awaited))
            while selector.get_map():
                if not (ready := selector.select(60)):
                    raise SystemExit("the clients wait in vain")
                for key, _ in ready:
                    client, awaited = key.data
                    if not (size := client.recv_into(buffer)):
                        raise SystemExit("a client has lost its session")
                    awaited[:] = [marker for marker in awaited if buffer.rfind(marker, 0, size) < 0]
                    if not awaited:
                        selector.unregister(client)

    def total(self, field: str) -> int:
        return sum(neighbor[field] for neighbor in self.ask("neighbors")["neighbors"])


def load(exchange: Exchange, table: Table) -> None:
    for client, share in enumerate(exchange.shares):
        groups = ([prefix for prefix in share[at:at + 5] if prefix.is_ipv6 == is_ipv6]
                  for at in range(0, len(share), 5) for is_ipv6 in (False, True))
        exchange.clients[client].sendall(b"".join(
            update(group, [FIRST_CLIENT_AS + client, 3000 + number], [])
            for number, group in enumerate(groups) if group))
    while exchange.total("received") < len(table.prefixes):
        time.sleep(0.05)
    exchange.listen()


def run(folder: Path, table: Table, options: argparse.Namespace) -> None:
    raise_descriptor_limit()
    figures, shares = Figures(), [table.prefixes[client::CLIENTS] for client in range(CLIENTS)]
    for _ in range(options.runs):
        with contextlib.ExitStack() as cleanup:
            exchange = Exchange(folder, cleanup, shares)
            load(exchange, table)
            exchange.write_filters(1)
            with probing(exchange, figures), figures.timing("reload", exchange):
                exchange.ask("reload")
                exchange.listen()
            rejected = {route["prefix"] for route in exchange.ask("routes", "--rejected")["routes"]}
            if rejected != {str(prefix) for share in shares for prefix in share[1::FILTERED_ONE_IN]}:
                raise SystemExit("the new filters are not in force")
            if exchange.total("sessions_established") != CLIENTS:
                raise SystemExit("a session was reset")
    print(f"a reload of {CLIENTS:,} filters, until every client has the changes: {figures['reload']:.2f} s, "
          f"{figures['reload cpu']:.2f} s of CPU")
    print(f"the slowest answer of the control socket meanwhile: {1000 * figures['answer']:.0f} ms")
