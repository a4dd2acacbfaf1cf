"""BIRD and FRR as whole routers, which write to the kernel and speak BFD, and pings to cross them."""
import re
import signal

from .daemons import Bird, Daemon, Frr
from .lab import v4
from .waiting import wait_for


def make_router(host, number):
    """It forwards, and has 10.255.0.N and 2001:db8:ffff::N on its loopback."""
    for name in ("ipv4/ip_forward", "ipv6/conf/all/forwarding", "ipv4/fib_multipath_hash_policy"):
        host.sysctl(name, 1)
    host.sysctl("ipv4/conf/all/rp_filter", 0)
    host.ip(*(f"addr add {address} dev lo" for address in loopbacks(number)))
    return host


def loopbacks(number):
    return [f"10.255.0.{number}/32", f"2001:db8:ffff::{number}/128"]


def bird_router(lab, number, protocols):
    return Bird(lab, number, protocols + """
        protocol direct { ipv4; ipv6; interface "lo"; }
        protocol kernel { ipv4 { export where source = RTS_BGP; }; merge paths; }
        protocol kernel { ipv6 { export where source = RTS_BGP; }; merge paths; }
        protocol bfd { interface "*" { interval 100 ms; }; multihop { interval 100 ms; }; }""")


class FrrRouter(Frr):
    def __init__(self, lab, number, neighbors, more=""):
        """`neighbors` has, for each name, what follows it on each of its lines."""
        Daemon.__init__(self, lab, number)  # not Frr's, which starts daemons that leave the kernel alone
        lines = [f"neighbor {name} {line}" for name, its in neighbors.items() for line in its + ["timers connect 1"]]
        for family, prefix in zip(("ipv4", "ipv6"), loopbacks(number)):
            lines += [f"address-family {family} unicast", f"network {prefix}",
                      *(f"neighbor {name} activate" for name in neighbors), "exit-address-family"]
        self.config.write_text(f"log stdout\nrouter bgp {self.asn}\nbgp router-id {v4(number)}\n"
                               f"no bgp ebgp-requires-policy\n{more}\n" + "\n".join(lines) + "\n")
        self.folder.chmod(0o777)
        self.run_daemon("zebra", "-f", "/dev/null")
        has_socket = "--bfdctl" in self.output("/usr/lib/frr/bfdd", "--help")  # FRR 10 has none
        self.run_daemon("bfdd", "-f", "/dev/null", *(["--bfdctl", self.folder / "bfdd.sock"] if has_socket else []))
        self.process = self.run_daemon("bgpd", "-f", self.config)


def loopback_addresses(number):
    return [prefix.split("/")[0] for prefix in loopbacks(number)]


def wait_for_pings(host, source, destination):
    for ours, theirs in zip(loopback_addresses(source), loopback_addresses(destination)):
        wait_for(lambda: host.run("ping", "-c1", "-W0.2", "-I", ours, theirs).returncode == 0, timeout=60)


class Pings:
    """One every 20 ms in each IP version, from one loopback to another, for two minutes at most."""
    INTERVAL = 0.02

    def __init__(self, host, source, destination):
        self.processes = [host.spawn("ping", "-n", "-i", self.INTERVAL, "-c", 6000, "-I", ours, theirs)
                          for ours, theirs in zip(loopback_addresses(source), loopback_addresses(destination))]
        self.wait_for_more()

    def answered(self):
        return [list(map(int, re.findall(r"bytes from \S+ icmp_seq=(\d+) ", process.log.read_text())))
                for process in self.processes]

    def wait_for_more(self):
        before = self.answered()
        wait_for(lambda: all(len(now) > len(then) + 10 for now, then in zip(self.answered(), before)))

    def finish(self):
        """How many were lost in the worse IP version."""
        self.wait_for_more()
        for process in self.processes:
            process.send_signal(signal.SIGINT)
            process.wait(30)
        return max(max(numbers) - len(set(numbers)) for numbers in self.answered())
