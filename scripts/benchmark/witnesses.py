"""BIRD and FRR as neighbors with a hold time of 3 s and BFD at 3 x 100 ms, and what each has seen of its sessions."""
import abc
import json
import os
import re
import subprocess
from pathlib import Path
from typing import Any

from demo import wait_for

from .lan import CLONE_NEWNET, Lan, bring_up, ip, libc, new_namespace
from .table import DAEMON_AS

HOLD_TIME, BFD_INTERVAL, BFD_MULTIPLIER = 3, 100, 3
FAMILIES = "ipv4", "ipv6"


class Witness(abc.ABC):
    """It has a namespace and a link of its own, a session over each IP version, and a prefix in each."""
    name: str
    number: int

    def __init__(self, lan: Lan, folder: Path) -> None:
        self.lan, self.folder, self.asn = lan, folder / self.name, 64510 + self.number
        self.ours, self.theirs = ((f"198.19.{self.number}.{host}", f"2001:db8:{self.number}::{host}")
                                  for host in (1, 2))
        self.prefixes = f"9.9.{self.number}.0/24", f"2c0f:{self.number}::/32"
        self.folder.mkdir()
        self.folder.chmod(0o777)  # FRR runs as a user of its own
        self.namespace = new_namespace(lan.cleanup)
        ip(f"link add far type veth peer name {self.name} netns /proc/{os.getpid()}/fd/{lan.near.fileno()}")
        bring_up("far", [self.theirs])
        libc.setns(lan.near.fileno(), CLONE_NEWNET)
        ip(f"link set {self.name} address 02:00:00:00:01:0{self.number}")  # so that each run has the same next hops
        bring_up(self.name, [self.ours])

    def as_neighbors(self, export: str) -> list[dict[str, Any]]:
        return [{"address": address, "asn": self.asn, "passive": True, "hold-time": HOLD_TIME, "import": "accept",
                 "export": export, "bfd": {"interval": f"{BFD_INTERVAL}ms", "multiplier": BFD_MULTIPLIER}}
                for address in self.theirs]

    def spawn(self, *command: str | Path) -> None:
        with open(self.folder / "log", "a") as log, self.lan.inside(self.namespace):
            process = self.lan.cleanup.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
        self.lan.cleanup.callback(process.kill)

    @abc.abstractmethod
    def start(self) -> None:
        pass

    @abc.abstractmethod
    def is_up(self) -> bool:
        """Both sessions and their BFD are, and have agreed on the short timers."""

    @abc.abstractmethod
    def counters(self) -> dict[str, int]:
        """None of them moves while the sessions are left alone."""

    @abc.abstractmethod
    def holds(self, prefix: str) -> bool:
        pass

    @abc.abstractmethod
    def table(self) -> dict[str, str]:
        """The attributes of each prefix, in its own words."""


class Bird(Witness):
    name, number = "BIRD", 1

    def start(self) -> None:
        # It has no counters for these events, so its log is counted.
        lines = [f"router id {self.theirs[0]};", "log stderr all;", "protocol device {}",
                 f'protocol bfd {{ debug {{ events }}; interface "*" {{ interval {BFD_INTERVAL} ms; '
                 f"multiplier {BFD_MULTIPLIER}; }}; }}"]
        for family, address, prefix in zip(FAMILIES, self.ours, self.prefixes):
            lines += [f"protocol static {{ {family}; route {prefix} blackhole; }}",
                      f"protocol bgp {{ local as {self.asn}; neighbor {address} as {DAEMON_AS}; hold time {HOLD_TIME}; "
                      "bfd; connect delay time 1; debug { states, packets }; "
                      f"{family} {{ import all; export all; }}; }}"]
        (self.folder / "conf").write_text("\n".join(lines))
        self.spawn("bird", "-f", "-c", self.folder / "conf", "-s", self.folder / "sock")
        wait_for("BIRD", lambda: "Started" in (self.folder / "log").read_text())

    def ask(self, command: str) -> str:
        return subprocess.run(["birdc", "-s", self.folder / "sock", command], capture_output=True, text=True).stdout

    def is_up(self) -> bool:
        bfd = rf" Up .* {BFD_INTERVAL / 1000:.3f} +{BFD_MULTIPLIER * BFD_INTERVAL / 1000:.3f}"
        return (len(re.findall(rf"Hold timer: +[\d.]+/{HOLD_TIME}\n", self.ask("show protocols all"))) == 2
                and len(re.findall(bfd, self.ask("show bfd sessions"))) == 2)

    def counters(self) -> dict[str, int]:
        log = (self.folder / "log").read_text()
        return {"OPENs": log.count("Got OPEN"), "session changes": len(re.findall(r"bgp\d: State changed", log)),
                "BFD changes": len(re.findall(r"Session to \S+ changed state", log)),
                "refreshes": len(re.findall(r"Got (ROUTE-REFRESH|BEGIN-OF-RR)", log))}

    def holds(self, prefix: str) -> bool:
        return "BGP.as_path" in self.ask(f"show route all {prefix}")

    def table(self) -> dict[str, str]:
        routes = re.split(r"\n(?=\S)", self.ask("show route all where source = RTS_BGP"))
        return {route.split()[0]: " ".join(re.findall(r"BGP\..*", route)) for route in routes if "BGP." in route}


class Frr(Witness):
    name, number = "FRR", 2

    def start(self) -> None:
        bgp = [f"router bgp {self.asn}", f"bgp router-id {self.theirs[0]}", "no bgp ebgp-requires-policy",
               "no bgp network import-check", "no bgp default ipv4-unicast"]
        for family, address, prefix in zip(FAMILIES, self.ours, self.prefixes):
            options = f"remote-as {DAEMON_AS}", f"timers 1 {HOLD_TIME}", "timers connect 1", "bfd profile short"
            bgp += [*(f"neighbor {address} {option}" for option in options), f"address-family {family} unicast",
                    f"network {prefix}", f"neighbor {address} activate", "exit-address-family"]
        bfd = ["bfd", "profile short", f"receive-interval {BFD_INTERVAL}", f"transmit-interval {BFD_INTERVAL}",
               f"detect-multiplier {BFD_MULTIPLIER}"]
        has_socket = b"--bfdctl" in subprocess.check_output(["/usr/lib/frr/bfdd", "--help"])  # FRR 10 has none
        self.start_daemon("zebra", [])
        self.start_daemon("bfdd", bfd, *([f"--bfdctl={self.folder}/bfdd.sock"] if has_socket else []))
        self.start_daemon("bgpd", bgp, "--no_kernel")

    def start_daemon(self, name: str, lines: list[str], *options: str) -> None:
        (self.folder / f"{name}.conf").write_text("\n".join(["log stdout", *lines, ""]))
        self.spawn(f"/usr/lib/frr/{name}", "-f", self.folder / f"{name}.conf", "-i", self.folder / f"{name}.pid",
                   "-P", "0", "--vty_socket", self.folder, "-z", self.folder / "zserv", *options)
        wait_for(name, (self.folder / f"{name}.vty").exists)

    def ask(self, command: str, daemon: str = "bgpd") -> Any:
        return json.loads(subprocess.check_output(["vtysh", "--vty_socket", self.folder, "-d", daemon, "-c", command],
                                                  stderr=subprocess.DEVNULL))

    def is_up(self) -> bool:
        bgp = [(each["bgpState"], each["bgpTimerHoldTimeMsecs"])
               for each in self.ask("show bgp neighbors json").values()]
        fields = "status", "receive-interval", "remote-transmit-interval", "remote-detect-multiplier"
        bfd = [tuple(map(each.get, fields)) for each in self.ask("show bfd peers json", "bfdd")]
        return (bgp == [("Established", 1000 * HOLD_TIME)] * 2
                and bfd == [("up", BFD_INTERVAL, BFD_INTERVAL, BFD_MULTIPLIER)] * 2)

    def counters(self) -> dict[str, int]:
        bgp, bfd = self.ask("show bgp neighbors json").values(), self.ask("show bfd peers counters json", "bfdd")
        return {"OPENs": sum(each["messageStats"]["opensRecv"] for each in bgp),
                "session changes": sum(each["connectionsEstablished"] + each["connectionsDropped"] for each in bgp),
                "BFD changes": sum(each["session-up"] + each["session-down"] for each in bfd),
                "refreshes": sum(each["messageStats"]["routeRefreshRecv"] for each in bgp)}

    def holds(self, prefix: str) -> bool:
        return "paths" in self.ask(f"show bgp {FAMILIES[':' in prefix]} unicast {prefix} json")

    def table(self) -> dict[str, str]:
        found = {}
        for family in FAMILIES:
            for prefix, paths in self.ask(f"show bgp {family} unicast json detail")["routes"].items():
                for path in paths:
                    if path.get("aspath", {}).get("length") and prefix not in self.prefixes:
                        found[prefix] = (f"{path['aspath']['string']} {path['origin']} {path['nexthops'][0]['ip']} "
                                         f"{path.get('community', {}).get('string')}")
        return found


class Witnesses:
    def __init__(self, lan: Lan, folder: Path) -> None:
        self.all = [Bird(lan, folder), Frr(lan, folder)]
        self.at_first: list[dict[str, int]] = []

    def as_neighbors(self, export: str) -> list[dict[str, Any]]:
        return [entry for each in self.all for entry in each.as_neighbors(export)]

    def start(self) -> None:
        for each in self.all:
            each.start()
        for each in self.all:
            wait_for(f"the sessions and BFD of {each.name}", each.is_up)
        self.at_first = [each.counters() for each in self.all]
        if any(counters[name] < 2 for counters in self.at_first for name in counters if name != "refreshes"):
            raise SystemExit(f"the start of the sessions was not counted: {self.at_first}")

    def disturbances(self) -> list[str]:
        """Since the start."""
        return [f"{each.name} has counted {count - first[name]} {name}" for each, first in zip(self.all, self.at_first)
                for name, count in each.counters().items() if count != first[name]
                ] + [f"a session of {each.name} or its BFD is down" for each in self.all if not each.is_up()]
