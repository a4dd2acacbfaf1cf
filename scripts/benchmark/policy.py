"""What filtering adds to loading a table, and how long a changed import policy takes to apply.

One neighbor feeds a table over loopback and another listens. A clock stops when the listener has been sent it all.
"""
import argparse
import contextlib
import subprocess
import threading
from pathlib import Path

from demo import PROGRAMS, free_port

from .rig import LOOPBACK_DAEMON, Figures, Peregrine, dial, greet
from .table import DAEMON_AS, FEED_AS, Table, announcements, markers

FEED, LISTENER = "127.0.179.2", "127.0.179.3"
FILTERS = "[reject-bogons, short-paths, reject-rpki-invalid, accept]"


class Transit(Peregrine):
    def __init__(self, folder: Path, cleanup: contextlib.ExitStack, policies: str) -> None:
        self.port, self.rounds = free_port(), 0
        super().__init__(folder, cleanup, self.importing(policies))
        self.feed, self.listener = (cleanup.enter_context(greet(dial(self.port, address), asn))
                                    for address, asn in ((FEED, FEED_AS), (LISTENER, FEED_AS + 1)))
        self.wait_for_sessions(2)

    def importing(self, policies: str) -> str:
        return f"""
router: {{asn: {DAEMON_AS}, id: {LOOPBACK_DAEMON}, listen: "{LOOPBACK_DAEMON}:{self.port}"}}
kernel: {{resolve-next-hops: false}}  # they are made up
rpki: {{file: vrps.json}}
policies:
  short-paths: [{{match: {{path-length: "> 50"}}, action: reject}}]
  retag: [{{set: {{local-pref: 80, communities: {{add: "64496:1"}}}}}}]
groups:
  both: {{passive: true, families: [ipv4-unicast, ipv6-unicast], next-hop-address: "2001:db8::1"}}
neighbors:
  - {{address: {FEED}, asn: {FEED_AS}, group: both, import: {policies}, export: reject}}
  - {{address: {LISTENER}, asn: {FEED_AS + 1}, group: both, import: reject, export: accept}}
"""

    def send(self, *parts: bytes) -> None:
        for part in parts:
            self.feed.sendall(part)

    def send_and_listen(self, updates: bytes) -> None:
        self.rounds += 1
        ending = announcements(markers(self.rounds), FEED_AS)
        sender = threading.Thread(target=self.send, args=(updates, ending))
        sender.start()
        self.listen_for_markers()
        sender.join()

    def listen_for_markers(self) -> None:
        awaited, window = [marker.encoded() for marker in markers(self.rounds)], b""
        while awaited:
            if not (received := self.listener.recv(1 << 20)):
                raise SystemExit("the listener lost its session")
            window = window[-16:] + received
            awaited = [marker for marker in awaited if marker not in window]

    def expect_advertised(self, count: int) -> None:
        advertised = self.ask("neighbors", LISTENER)["neighbors"][0]["advertised"] - 2 * self.rounds
        if advertised != count:
            raise SystemExit(f"the listener was sent {advertised} routes instead of {count}")


def measure(folder: Path, table: Table, runs: int) -> Figures:
    figures, updates = Figures(), table.updates()
    loads = [("plain", "accept", 0), ("filtered", FILTERS, table.unwanted)]
    for _ in range(runs):
        loads.reverse()  # so that neither always inherits the memory that the other has freed
        for name, policies, unwanted in loads:
            with contextlib.ExitStack() as cleanup:
                daemon = Transit(folder, cleanup, policies)
                with figures.timing(name, daemon):
                    daemon.send_and_listen(updates)
                daemon.expect_advertised(len(table.prefixes) - unwanted)
                daemon.configure(daemon.importing("[reject-bogons, retag, accept]"))
                with figures.timing("explain"):
                    daemon.ask("explain", str(table.prefixes[0]), "--to", LISTENER)
                with figures.timing("plan"):
                    daemon.ask("plan", str(folder / "bench.yaml"))
                with figures.timing("reload", daemon):
                    daemon.ask("reload")
                    daemon.send_and_listen(b"")
    for _ in range(runs):
        with figures.timing("set"):
            subprocess.check_output([PROGRAMS / "peregrine", "check", folder / "set.yaml"])
    return figures


def run(folder: Path, table: Table, options: argparse.Namespace) -> None:
    (folder / "vrps.json").write_text(table.vrp_export())
    (folder / "set.txt").write_text("".join(f"{prefix}\n" for prefix in table.prefixes))
    (folder / "set.yaml").write_text("router: {asn: 1, id: 192.0.2.1}\nprefix-sets: {all: {file: set.txt}}\n")
    figures = measure(folder, table, options.runs)
    for name, label in (("plain", "load, accepting all"), ("filtered", "load, with bogon, path and RPKI filters"),
                        ("reload", "a new import policy that changes every route")):
        print(f"{label:46}{figures[name]:6.2f} s, {figures[name + ' cpu']:.2f} s of CPU")
    low, middle, high = figures.ratio_quartiles("filtered", "plain")
    print(f"{'filtering adds':46}{middle - 1:6.0%}  , quartiles {low - 1:.0%} and {high - 1:.0%}")
    print(f"{'the plan of that policy':46}{figures['plan']:6.2f} s")
    print(f"{'explain, with the start of the client':46}{1000 * figures['explain']:6.0f} ms")
    print(f"{'a prefix set of them all loads in':46}{figures['set']:6.2f} s")
