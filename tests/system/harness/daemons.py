"""Debian's other BGP daemons, each as one neighbor of host 1 with a session over IPv4 and one over IPv6.

Each can originate and withdraw prefixes, and tell the AS path and communities of the routes that it holds.
"""
import json
import re
from pathlib import Path

from .lab import v4, v6
from .peer import DAEMON_AS
from .waiting import wait_for


class Daemon:
    def __init__(self, lab, number, asn=None):
        self.host, self.number = lab.host(number), number
        self.asn = asn or 4200000000 + number
        self.folder = self.host.folder
        self.config = self.folder / "daemon.conf"
        self.originated = []

    def as_neighbors(self, **keys):
        return [{"address": address, "asn": self.asn, "import": "accept", "export": "accept",
                 "connect-retry-time": "1s", **keys} for address in (v4(self.number), v6(self.number))]

    def originate(self, prefixes):
        self.originated = prefixes
        self.reconfigure()

    def of_family(self, ipv6):
        return [prefix for prefix in self.originated if (":" in prefix) == ipv6]

    def output(self, *command):
        result = self.host.run(*command)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout


class Bird(Daemon):
    def __init__(self, lab, number, protocols=None, asn=None):
        super().__init__(lab, number, asn)
        self.protocols = self.sessions_with(1, DAEMON_AS) if protocols is None else protocols
        self.write_config()
        self.process = self.host.spawn("bird", "-f", "-c", self.config, "-s", self.folder / "bird.sock")
        self._client = "birdc", "-s", self.folder / "bird.sock"
        wait_for(lambda: self.host.run(*self._client, "show status").returncode == 0)

    @staticmethod
    def sessions_with(number, asn, options="", channel="import all; export all;"):
        return "".join(f"""
            protocol bgp {family}_{number} {{ local as OUR_AS; neighbor {address} as {asn}; connect delay time 1;
                error wait time 1, 2; {options} {family} {{ {channel} }}; }}"""
                       for family, address in (("ipv4", v4(number)), ("ipv6", v6(number))))

    def write_config(self):
        statics = "".join(
            f"protocol static static_{family} {{ {family}; "
            + "".join(f"route {prefix} blackhole; " for prefix in self.of_family(family == "ipv6")) + "}\n"
            for family in ("ipv4", "ipv6"))
        self.config.write_text(f"router id {v4(self.number)}; define OUR_AS = {self.asn}; log stderr all;\n"
                               f"protocol device {{}}\n{statics}{self.protocols}")

    def control(self, command):
        return self.output(*self._client, command)

    def reconfigure(self):
        self.write_config()
        assert "Reconfigur" in self.control("configure")

    def routes(self):
        found = {}
        for block in re.split(r"\n(?=\S)", self.control("show route all primary where source = RTS_BGP")):
            if path := re.search(r"BGP.as_path: (.*)", block):
                standard = re.search(r"BGP.community: (.*)", block)
                pairs = re.findall(r"\((\d+),(\d+)\)", standard[1] if standard else "")
                found[block.split()[0]] = (list(map(int, path[1].split())), [":".join(pair) for pair in pairs])
        return found

    def shown(self, prefix):
        return self.host.run(*self._client, f"show route all {prefix}").stdout

    def count(self):
        return int(re.search(r"Total: \d+ of \d+ routes for (\d+) networks", self.control("show route count"))[1])


class Frr(Daemon):
    def __init__(self, lab, number, more="", asn=None, our_asn=DAEMON_AS):
        super().__init__(lab, number, asn)
        self.config.write_text(f"""
            log stdout
            router bgp {self.asn}
             bgp router-id {v4(number)}
             no bgp ebgp-requires-policy
             no bgp network import-check
             no bgp default ipv4-unicast
             neighbor {v4(1)} remote-as {our_asn}
             neighbor {v6(1)} remote-as {our_asn}
             address-family ipv4 unicast
              neighbor {v4(1)} activate
             exit-address-family
             address-family ipv6 unicast
              neighbor {v6(1)} activate
             exit-address-family
             {more}
        """)
        self.folder.chmod(0o777)
        self.run_daemon("zebra", "-f", "/dev/null")
        wait_for((self.folder / "zserv").exists)
        self.process = self.run_daemon("bgpd", "-n", "-f", self.config)

    def run_daemon(self, name, *options):
        (self.folder / f"{name}.vty").unlink(missing_ok=True)
        process = self.host.spawn(f"/usr/lib/frr/{name}", "-i", self.folder / f"{name}.pid", "-P", "0", "--vty_socket",
                                  self.folder, "-z", self.folder / "zserv", *options)
        wait_for((self.folder / f"{name}.vty").exists)
        return process

    def control(self, *commands):
        arguments = [word for command in commands for word in ("-c", command)]
        return self.output("vtysh", "--vty_socket", self.folder, "-d", "bgpd", *arguments)

    def originate(self, prefixes):
        for prefix in set(prefixes) ^ set(self.originated):
            self.control("configure", "router bgp", f"address-family {_family(prefix)} unicast",
                         f"{'' if prefix in prefixes else 'no '}network {prefix}")
        self.originated = prefixes

    def routes(self):
        found = {}
        for family in ("ipv4", "ipv6"):
            for prefix in json.loads(self.control(f"show bgp {family} unicast json")).get("routes", {}):
                for path in self.paths(prefix):
                    if path["valid"] and path["aspath"]["length"]:
                        found[prefix] = (list(map(int, path["aspath"]["string"].split())),
                                         path.get("community", {}).get("string", "").split())
        return found

    def paths(self, prefix):
        return json.loads(self.control(f"show bgp {_family(prefix)} unicast {prefix} json")).get("paths", [])

    def count(self):
        summary = json.loads(self.control("show bgp summary json"))
        return sum(peer.get("pfxRcd", 0) for family in summary.values() for peer in family["peers"].values())


def frr_lines(*options):
    """For both of its sessions, each in its own family."""
    return "".join(f"address-family {family} unicast\n" + "".join(f"neighbor {address} {each}\n" for each in options)
                   + "exit-address-family\n" for family, address in (("ipv4", v4(1)), ("ipv6", v6(1))))


def _family(prefix):
    return "ipv6" if ":" in prefix else "ipv4"


class GoBgp(Daemon):
    def __init__(self, lab, number, families=()):
        """The families are those of its session over IPv4."""
        super().__init__(lab, number)
        neighbors = [{"config": {"neighbor-address": address, "peer-as": DAEMON_AS}} for address in (v4(1), v6(1))]
        neighbors[0]["afi-safis"] = [{"config": {"afi-safi-name": name}} for name in families]
        self.config.write_text(json.dumps({"global": {"config": {"as": self.asn, "router-id": v4(number)}},
                                           "neighbors": neighbors}))
        self.host.spawn("gobgpd", "-t", "json", "-f", self.config, "--api-hosts", "127.0.0.1:50051", "--pprof-disable")
        wait_for(lambda: v6(1) in self.host.run("gobgp", "neighbor").stdout)

    def originate(self, prefixes):
        for prefix in set(prefixes) ^ set(self.originated):
            self.output("gobgp", "global", "rib", "-a", _family(prefix), "add" if prefix in prefixes else "del", prefix)
        self.originated = prefixes

    def routes(self):
        found = {}
        for family in ("ipv4", "ipv6"):
            for prefix, paths in json.loads(self.output("gobgp", "-j", "global", "rib", "-a", family)).items():
                attributes = {attribute["type"]: attribute for attribute in paths[0]["attrs"]}
                if path := [asn for segment in attributes.get(2, {}).get("as_paths", []) for asn in segment["asns"]]:
                    values = attributes.get(8, {}).get("communities", [])
                    found[prefix] = (path, [f"{value >> 16}:{value & 65535}" for value in values])
        return found

    def count(self):
        summaries = (self.output("gobgp", "global", "rib", "summary", "-a", family) for family in ("ipv4", "ipv6"))
        return sum(int(re.search(r"Destination: (\d+)", summary)[1]) for summary in summaries)


class OpenBgpd(Daemon):
    def __init__(self, lab, number):
        super().__init__(lab, number)
        Path("/run/openbgpd").mkdir(exist_ok=True)  # its chroot, which the package makes only at boot
        self.write_config()
        self.host.spawn("/usr/sbin/bgpd", "-d", "-f", self.config)
        wait_for((self.folder / "bgpd.sock").exists)

    def write_config(self):
        lines = [f"AS {self.asn}", f"router-id {v4(self.number)}", "fib-update no", f'socket "{self.folder}/bgpd.sock"',
                 *(f"network {prefix}" for prefix in self.originated),
                 *(f"neighbor {address} {{\n remote-as {DAEMON_AS}\n}}" for address in (v4(1), v6(1))),
                 "allow from any", "allow to any"]
        self.config.write_text("\n".join(lines) + "\n")
        self.config.chmod(0o600)

    def control(self, *words):
        return self.output("bgpctl", "-s", self.folder / "bgpd.sock", *words)

    def reconfigure(self):
        self.write_config()
        command = ["bgpctl", "-s", self.folder / "bgpd.sock", "reload"]
        wait_for(lambda: "request processed" in self.host.run(*command).stdout)

    def routes(self):
        entries = json.loads(self.control("-j", "show", "rib", "detail")).get("rib", [])
        return {entry["prefix"]: (list(map(int, entry["aspath"].split())), entry.get("communities", []))
                for entry in entries if entry["aspath"] and entry["valid"]}

    def count(self):
        neighbors = json.loads(self.control("-j", "show", "neighbor"))["neighbors"]
        return sum(neighbor["stats"]["prefixes"]["received"] for neighbor in neighbors)


class ExaBgp(Daemon):
    def __init__(self, lab, number):
        super().__init__(lab, number)
        self.commands, self.events = self.folder / "commands", self.folder / "events"
        self.commands.touch()
        self.events.touch()
        relay = self.folder / "relay"
        relay.write_text(f"#!/bin/sh\ntail -n +1 -f --pid $$ {self.commands} &\ncat >> {self.events}\n")
        relay.chmod(0o755)
        self.config.write_text(f"process relay {{\n run {relay};\n encoder json;\n}}\n" + "".join(f"""
            neighbor {address(1)} {{
                router-id {v4(number)}; local-address {address(number)}; local-as {self.asn}; peer-as {DAEMON_AS};
                family {{ {family} unicast; }}
                api {{ processes [ relay ]; receive {{ parsed; update; }} }}
            }}""".replace("; ", ";\n").replace("{ ", "{\n").replace(" }", "\n}")
            for family, address in (("ipv4", v4), ("ipv6", v6))))
        self.host.spawn("env", "exabgp_daemon_user=root", "exabgp_daemon_drop=false", "exabgp_api_cli=false",
                        "exabgp_api_ack=false", "/usr/sbin/exabgp", self.config)

    def originate(self, prefixes):
        with open(self.commands, "a") as commands:
            for prefix in set(prefixes) ^ set(self.originated):
                address = v6 if ":" in prefix else v4
                print(f"neighbor {address(1)} {'announce' if prefix in prefixes else 'withdraw'} route {prefix} "
                      f"next-hop {address(self.number)}", file=commands)
        self.originated = prefixes

    def routes(self):
        found = {}
        for line in self.events.read_text().split("\n")[:-1]:
            update = json.loads(line).get("neighbor", {}).get("message", {}).get("update", {})
            for withdrawn in update.get("withdraw", {}).values():
                for each in withdrawn:
                    found.pop(each["nlri"], None)
            for by_next_hop in update.get("announce", {}).values():
                values = [f"{high}:{low}" for high, low in update["attribute"].get("community", [])]
                for each in sum(by_next_hop.values(), []):
                    found[each["nlri"]] = (update["attribute"]["as-path"], values)
        return found
