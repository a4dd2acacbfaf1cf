"""Three routers in a triangle, on loopback addresses and a free port. It needs no root and changes no route."""
import contextlib
import json
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PROGRAMS = Path(__file__).resolve().parent.parent / "build/release/bin"


@dataclass
class Router:
    name: str
    number: int
    prefix: str
    folder: Path

    @property
    def address(self) -> str:
        return f"127.0.179.{self.number}"

    @property
    def asn(self) -> int:
        return 4200000000 + self.number  # private, so that no recorded path looks like a loop

    def config(self, others: list["Router"], port: int) -> str:
        return f"""
router: {{asn: {self.asn}, id: {self.address}, listen: "{self.address}:{port}"}}
kernel: {{resolve-next-hops: false}}  # the IPv6 ones are made up
control: {{socket: {self.name}.sock}}
originate: [{self.prefix}]
groups:
  demo:
    port: {port}
    local-address: {self.address}
    connect-retry-time: 500ms
    families: [ipv4-unicast, ipv6-unicast]
    next-hop-address: "2001:db8::{self.number}"
    import: accept
    export: accept
neighbors:
""" + "".join(f"  - {{address: {other.address}, asn: {other.asn}, description: {other.name}, group: demo}}\n"
              for other in others)

    def command(self, *words: str) -> list[str]:
        return [str(PROGRAMS / "peregrine"), "--socket", str(self.folder / f"{self.name}.sock"), *words]

    def ask(self, *words: str) -> Any:
        result = subprocess.run(self.command("--json", *words), capture_output=True, text=True)
        if result.returncode != 0:
            sys.exit(f"{result.stderr}{(self.folder / f'{self.name}.log').read_text()}")
        return json.loads(result.stdout)

    def show(self, *words: str) -> None:
        print(f"\n{self.name}$ peregrine {shlex.join(words)}", flush=True)
        if subprocess.run(self.command(*words)).returncode != 0:
            sys.exit(1)

    def prefix_count(self) -> int:
        return int(self.ask("routes", "--count")["prefixes"])


def wait_for(what: str, condition: Callable[[], bool], seconds: float = 30) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.05)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.179.1", 0))
        return int(probe.getsockname()[1])


@contextlib.contextmanager
def running(router: Router, config: str) -> Iterator[None]:
    path, log_path = (router.folder / f"{router.name}.{kind}" for kind in ("yaml", "log"))
    path.write_text(config)
    command: list[str | Path] = [PROGRAMS / "peregrined", "--config", path]
    with open(log_path, "w") as log, subprocess.Popen(command, stderr=log) as daemon:
        try:
            wait_for(router.name, lambda: "started" in log_path.read_text() or daemon.poll() is not None)
            yield
        finally:
            daemon.terminate()


def show_convergence(west: Router, north: Router, east: Router) -> None:
    print("\nThree routers, each with a session to the other two and one prefix of its own.")
    wait_for("the sessions", lambda: all(each.ask("routes", "--count")["paths"] == 5 for each in (west, north, east)))
    east.show("neighbors")
    east.show("routes", "--all")

    print("\nWhen the direct session goes, east reaches west through north.")
    west.show("neighbor", east.address, "disable", "--message", "fiber work")
    wait_for("the detour", lambda: [route["neighbor"] for route in east.ask("routes", west.prefix)["routes"]]
             == [north.address])
    east.show("routes")
    east.show("neighbors")


def push_table(routers: list[Router], file: str) -> None:
    west, east = routers[0], routers[-1]
    print(f"\nLoading {file} into west, from where it goes through north to east.", flush=True)
    began = shown = time.monotonic()
    with subprocess.Popen(west.command("mrt", "load", file), stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          text=True) as load:
        def has_arrived() -> bool:
            nonlocal shown
            loaded = load.poll() is not None
            counts = [router.prefix_count() for router in routers]
            # What west holds with NO_EXPORT stays there, so each router is compared with what it was sent.
            sent = [[each["advertised"] for each in router.ask("neighbors", to.address)["neighbors"]]
                    for router, to in zip(routers, routers[1:])]
            got = [[each["received"] for each in to.ask("neighbors", router.address)["neighbors"]]
                   for router, to in zip(routers, routers[1:])]
            done = loaded and sent == got and counts == [router.prefix_count() for router in routers]
            if done or time.monotonic() - shown >= 0.25:
                shown = time.monotonic()
                cells = "".join(f"  {router.name} {count:>9,}" for router, count in zip(routers, counts))
                print(f"{shown - began:6.2f} s{cells} prefixes", flush=True)
            return done

        wait_for("the table", has_arrived, seconds=3600)
        seconds = time.monotonic() - began
        print(f"\n{load.communicate()[0]}")
    if load.returncode != 0:
        sys.exit(1)
    print(f"{east.prefix_count():,} prefixes crossed three routers in {seconds:.2f} s.")
    if kept := west.ask("routes", "--community", "no-export")["routes"]:
        print(f"{len(kept):,} more stayed in west, since their best paths have NO_EXPORT.")
    for router in routers:
        print(f"{router.name:6} peak memory {router.ask('status')['peak_resident_bytes'] / 2**20:6.1f} MiB")


def main(files: list[str]) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with tempfile.TemporaryDirectory(prefix="peregrine-demo-") as name, contextlib.ExitStack() as daemons:
        folder, port = Path(name), free_port()
        routers = [Router("west", 1, "192.0.2.0/24", folder), Router("north", 2, "2001:db8:2::/48", folder),
                   Router("east", 3, "203.0.113.0/24", folder)]
        for router in routers:
            daemons.enter_context(running(router, router.config([each for each in routers if each != router], port)))
        show_convergence(*routers)
        for file in files:
            push_table(routers, file)


if __name__ == "__main__":
    main(sys.argv[1:])
