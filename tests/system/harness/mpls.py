"""Routers that switch labels, and their customers' sites. They need the guest's kernel."""
import json
from pathlib import Path

from .daemons import Daemon, Frr
from .lab import Host, v4
from .routers import loopback_addresses, loopbacks
from .waiting import wait_for

PLATFORM_LABELS = 1000


def label_router(lab, number, *vrfs):
    """Host N, which forwards, has these VRFs, and has the usual addresses on its loopback."""
    host = lab.host(number)
    for name, value in (("ipv4/ip_forward", 1), ("ipv6/conf/all/forwarding", 1), ("ipv6/conf/all/keep_addr_on_down", 1),
                        ("mpls/platform_labels", PLATFORM_LABELS), ("mpls/conf/lan/input", 1)):
        host.sysctl(name, value)
    host.ip(*(f"addr add {prefix} dev lo" for prefix in loopbacks(number)),
            *(f"link add {name} up type vrf table {table}" for table, name in enumerate(vrfs, 10)),
            *(f"route add unreachable {everything} vrf {name} metric 4278198272"
              for name in vrfs for everything in ("0.0.0.0/0", "::/0")))
    return host


def core_link(lab, first, second, subnet):
    lab.wire(f"core{subnet}", first, second, subnet)
    for host in (first, second):
        host.sysctl(f"mpls/conf/core{subnet}/input", 1)


def kernel_labels(host):
    return {int(route["dst"]): route for route in json.loads(host.run("ip", "-j", "-M", "route").stdout or "[]")}


def pushed_labels(host, vrf, prefix):
    """For each gateway of the kernel's route, sorted: its address and its labels."""
    shown = host.run("ip", "-6" if ":" in prefix else "-4", "route", "show", "vrf", vrf, prefix).stdout
    hops = [line.split() for line in shown.splitlines() if " via " in line]
    return sorted((hop[hop.index("via") + 1], hop[hop.index("mpls") + 1] if "mpls" in hop else "") for hop in hops)


class Customer:
    """A host on subnet N, behind a router's VRF, or in its default table. The router is 172.16.N.1 and fd00:N::1."""

    def __init__(self, router, vrf, subnet):
        link = f"{vrf or 'main'}{subnet}"
        self.host = Host(router.lab, link)
        self.addresses = [f"172.16.{subnet}.2", f"fd00:{subnet}::2"]
        self.router_addresses = [f"172.16.{subnet}.1", f"fd00:{subnet}::1"]
        router.ip(f"link add {link} up {f'master {vrf}' if vrf else ''} type veth peer name up0 "
                  f"netns {self.host.namespace}", *self._address_commands(self.router_addresses, link))
        self.host.ip("link set up0 up", *self._address_commands(self.addresses, "up0"),
                     *(f"route add default via {address}" for address in self.router_addresses))

    @staticmethod
    def _address_commands(addresses, link):
        return [f"addr add {address}/{length} dev {link}" for address, length in zip(addresses, (24, 64))]

    def reaches(self, address):
        return self.host.run("ping", "-n", "-c1", "-W1", address).returncode == 0

    def wait_to_reach(self, *addresses):
        for address in addresses:
            wait_for(lambda: self.reaches(address))

    def pings_received(self):
        with self.host.entered():
            names, values = (line.split() for line in Path("/proc/thread-self/net/snmp").read_text().splitlines()
                             if line.startswith("Icmp:"))
            of_ipv6 = dict(map(str.split, Path("/proc/thread-self/net/snmp6").read_text().splitlines()))
        return int(values[names.index("InEchos")]) + int(of_ipv6["Icmp6InEchos"])


class FrrPe(Frr):
    """It has its loopbacks in labeled unicast, and the connected subnets of its VRFs in the VPN.

    Each IP version has its own sessions, since FRR 8.4 cannot install an IPv6 route with an IPv4 gateway.
    """

    def __init__(self, lab, number, asn, core_addresses, far_pe, targets):
        Daemon.__init__(self, lab, number, asn)  # not Frr's, which starts daemons that leave the kernel alone
        lines = ["log stdout", f"router bgp {asn}", f"bgp router-id {v4(number)}", "no bgp default ipv4-unicast"]
        for version, core, far, own in zip(("ipv4", "ipv6"), core_addresses, loopback_addresses(far_pe),
                                           loopbacks(number)):
            lines += [f"neighbor {address} {line}" for address in (core, far)
                      for line in (f"remote-as {asn}", "timers connect 1")]
            lines += [f"neighbor {far} update-source {own.split('/')[0]}"]
            for family, line in (("unicast", f"network {own}"), ("labeled-unicast", f"neighbor {core} activate"),
                                 ("vpn", f"neighbor {far} activate")):
                lines += [f"address-family {version} {family}", line, "exit-address-family"]
        for rd, (vrf, target) in enumerate(targets.items(), 1):
            lines += ["exit", f"router bgp {asn} vrf {vrf}", f"bgp router-id {v4(number)}"]
            for family in ("ipv4", "ipv6"):
                lines += [f"address-family {family} unicast", "redistribute connected", "label vpn export auto",
                          f"rd vpn export {v4(number)}:{rd}", f"rt vpn both {target}", "import vpn", "export vpn",
                          "exit-address-family"]
        self.config.write_text("\n".join(lines) + "\n")
        self.folder.chmod(0o777)
        self.run_daemon("zebra", "-f", "/dev/null")
        wait_for((self.folder / "zserv").exists)
        self.process = self.run_daemon("bgpd", "-f", self.config)
