"""How long a batch of announcements takes, beside the same routes from a neighbor.

Each goes to a fresh daemon, and a clock stops when its listener has been sent them all. The batch's clock includes the
start of the client, which reads a file of text.
"""
import argparse
import contextlib
import subprocess
from collections.abc import Iterator
from pathlib import Path

from demo import PROGRAMS

from .policy import Transit
from .rig import Figures
from .table import FEED_AS, Group, Table, markers

PER_UPDATE = 500


def with_equal_attributes(table: Table) -> Table:
    by_family = [[each for each in table.prefixes if each.is_ipv6 == ipv6] for ipv6 in (False, True)]
    return Table([Group(prefixes[at:at + PER_UPDATE], [64511], [64511 << 16 | 1])
                  for prefixes in by_family for at in range(0, len(prefixes), PER_UPDATE)], table.prefixes)


def batch_lines(table: Table) -> Iterator[str]:
    for group in table.groups:
        options = f"--as-path {','.join(map(str, [FEED_AS, *group.path]))}"
        if group.communities:
            options += " --communities " + ",".join(f"{each >> 16}:{each & 0xffff}" for each in group.communities)
        yield from (f"{prefix} {options}\n" for prefix in group.prefixes)
    yield from (f"{marker}\n" for marker in markers(0))


def time_neighbor(folder: Path, updates: bytes, figures: Figures) -> None:
    with contextlib.ExitStack() as cleanup:
        daemon = Transit(folder, cleanup, "accept")
        with figures.timing("neighbor"):
            daemon.send_and_listen(updates)


def time_batch(folder: Path, count: int, figures: Figures) -> None:
    with contextlib.ExitStack() as cleanup:
        daemon = Transit(folder, cleanup, "accept")
        command = [f"{PROGRAMS}/peregrine", "--socket", f"{folder}/control.sock", "batch", f"{folder}/batch.txt"]
        with figures.timing("stored"):
            with figures.timing("batch"):
                client = cleanup.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
                daemon.listen_for_markers()
            client.wait()
        daemon.expect_advertised(count + len(markers(0)))
        figures.add("stall", daemon.ask("status")["longest_stall_ms"])


def run(folder: Path, table: Table, options: argparse.Namespace) -> None:
    (folder / "vrps.json").write_text(Table().vrp_export())
    print(f"{'attributes':16}{'neighbor':>10}{'batch':>10}{'ratio':>8}{'quartiles':>14}{'stored':>10}{'stall':>9}")
    for name, routes in (("equal", with_equal_attributes(table)), ("the table's", table)):
        (folder / "batch.txt").write_text("".join(batch_lines(routes)))
        figures, updates = Figures(), routes.updates()
        for _ in range(options.runs):
            time_neighbor(folder, updates, figures)
            time_batch(folder, len(routes.prefixes), figures)
        low, median, high = figures.ratio_quartiles("batch", "neighbor")
        print(f"{name:16}{figures['neighbor']:8.3f} s{figures['batch']:8.3f} s{median:8.2f}{low:8.2f}{high:6.2f}"
              f"{figures['stored']:8.3f} s{figures['stall']:6.0f} ms")
