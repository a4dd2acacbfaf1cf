"""Linux VTEPs: their devices, what their kernels hold, their tenants' hosts, and a fabric of them."""
import itertools
import json
import socket

from . import bgp
from .daemons import Daemon, Frr
from .lab import Host, v4
from .routers import loopback_addresses, loopbacks, make_router
from .waiting import wait_for

FLOOD = "00:00:00:00:00:00"
GATEWAY_MAC = "02:aa:00:00:00:01"
_port_numbers = itertools.count()


def bridge(host, *commands):
    host.run("bridge", "-batch", "-", input="\n".join(commands), check=True)


def vni_commands(vni, local, vrf=None, mac=None):
    """For `ip`: the bridge brN, with the device vxN."""
    return [f"link add br{vni} {f'address {mac}' if mac else ''} {f'master {vrf}' if vrf else ''} up type bridge",
            f"link add vx{vni} master br{vni} type vxlan id {vni} local {local} dstport 4789 nolearning",
            f"link set vx{vni} up type bridge_slave learning off neigh_suppress on"]


class DevicePerVni:
    def __init__(self, host, local):
        self.host, self.local = host, local

    def add(self, vni, vrf=None, mac=None):
        """Returns the name of the host's interface in it."""
        self.host.ip(*vni_commands(vni, self.local, vrf, mac))
        return f"br{vni}"

    def attach(self, port, vni):
        self.host.ip(f"link set {port} master br{vni} up")


class OneDevice:
    """vx0 on the VLAN-aware br0. A VNI's VLAN is its last three digits, plus one."""

    def __init__(self, host, local):
        self.host = host
        host.ip("link add br0 up type bridge vlan_filtering 1 vlan_default_pvid 0",
                f"link add vx0 master br0 type vxlan external vnifilter local {local} dstport 4789 nolearning",
                "link set vx0 up type bridge_slave learning off neigh_suppress on vlan_tunnel on")

    def add(self, vni, vrf=None, mac=None):
        vlan = vni % 1000 + 1
        bridge(self.host, f"vlan add dev br0 vid {vlan} self", f"vlan add dev vx0 vid {vlan}",
               f"vlan add dev vx0 vid {vlan} tunnel_info id {vni}", f"vni add dev vx0 vni {vni}")
        self.host.ip(f"link add vlan{vni} link br0 {f'address {mac}' if mac else ''} "
                     f"{f'master {vrf}' if vrf else ''} up type vlan id {vlan}")
        if mac:
            bridge(self.host, f"fdb add {mac} dev br0 vlan {vlan} self local")
        return f"vlan{vni}"

    def attach(self, port, vni):
        self.host.ip(f"link set {port} master br0 up")
        bridge(self.host, f"vlan add dev {port} vid {vni % 1000 + 1} pvid untagged")


def forwarding(host, device):
    return json.loads(host.run("bridge", "-j", "fdb", "show", "dev", device).stdout or "[]")


def tunnels(host, device="vx100"):
    """The VTEP of each MAC, and for FLOOD the sorted list. A MAC counts only if the bridge sends it there too."""
    entries = forwarding(host, device)
    bridged = {each["mac"] for each in entries if "master" in each and (device == "vx0" or "vlan" not in each)}
    found = {each["mac"]: each["dst"] for each in entries if "dst" in each and each["mac"] in bridged}
    flooded = sorted(each["dst"] for each in entries if each["mac"] == FLOOD)
    return found | ({FLOOD: flooded} if flooded else {})


def leftovers(host, device="vx100"):
    """All entries on the device, but for its own MAC."""
    return [each for each in forwarding(host, device) if "dst" in each or each["state"] != "permanent"]


def neighbors(host, device="br100", selector="proto bgp"):
    shown = host.run("ip", "-j", "neigh", "show", "dev", device, "nud", "all", *selector.split()).stdout
    return {each["dst"]: each["lladdr"] for each in json.loads(shown or "[]") if "lladdr" in each}


class Tenant(Host):
    """Host N of subnet S has 10.S.0.N and 2001:db8:S::N, and its gateway ends in 1."""

    def __init__(self, lab, name, subnet, number, mac=None):
        super().__init__(lab, name)
        self.subnet, self.mac = subnet, mac or f"02:00:00:00:{subnet:02x}:{number:02x}"
        self.addresses = [f"10.{subnet}.0.{number}", f"2001:db8:{subnet}::{number}"]
        self.port, self.leaf = f"t{next(_port_numbers)}", None
        self.sysctl("ipv6/conf/default/router_solicitations", 0)

    def plug_into(self, leaf, vni):
        """From another leaf it moves with its cable, and so keeps what it knows of its neighbors."""
        if self.leaf:
            self.leaf.host.ip(f"link set {self.port} netns {leaf.host.namespace}")
        else:
            leaf.host.ip(f"link add {self.port} type veth peer name eth0 address {self.mac} netns {self.namespace}")
            self.ip(f"addr add {self.addresses[0]}/24 dev eth0", f"addr add {self.addresses[1]}/64 dev eth0 nodad",
                    "link set eth0 up", f"route add default via 10.{self.subnet}.0.1",
                    f"route add ::/0 via 2001:db8:{self.subnet}::1")
        leaf.attach(self.port, vni)
        self.leaf = leaf
        return self

    def send_frame(self, destination, kind, payload):
        with self.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
            raw.sendto(bytes.fromhex((destination + self.mac).replace(":", "") + kind) + payload, ("eth0", 0))

    def speak(self):
        """A frame that tells only its MAC, as a hypervisor sends for a machine that has moved."""
        self.send_frame("ff:ff:ff:ff:ff:ff", "8035", bytes(46))

    def claim(self, address):
        """A gratuitous ARP, or an unsolicited neighbor advertisement."""
        mac, packed = bytes.fromhex(self.mac.replace(":", "")), bgp.packed(address)
        if ":" not in address:
            self.send_frame("ff:ff:ff:ff:ff:ff", "0806", bytes.fromhex("0001080006040001") + mac + packed + bytes(6)
                            + packed)
            return
        with self.entered(), socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6) as raw:
            raw.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)
            raw.sendto(bytes.fromhex("8800000020000000") + packed + b"\2\1" + mac,
                       ("ff02::1", 0, 0, socket.if_nametoindex("eth0")))

    def reaches(self, address):
        return self.run("ping", "-c1", "-W1", address).returncode == 0

    def wait_to_reach(self, *addresses):
        for address in addresses:
            wait_for(lambda: self.reaches(address), timeout=60)

    def pings_received(self):
        counters = self.run("nstat", "-asz", "IcmpInEchos", "Icmp6InEchos").stdout.splitlines()[1:]
        return sum(int(line.split()[1]) for line in counters)


def add_gateway(host, interface, subnet):
    host.ip(f"addr add 10.{subnet}.0.1/24 dev {interface}", f"addr add 2001:db8:{subnet}::1/64 dev {interface} nodad")
    host.sysctl(f"ipv4/conf/{interface}/arp_accept", 1)


def add_vrf(host, name, table):
    host.ip(f"link add {name} up type vrf table {table}",
            *(f"route add unreachable {default} table {table} metric 4278198272" for default in ("0.0.0.0/0", "::/0")))


class FrrLeaf(Frr):
    def __init__(self, lab, number, asn, uplinks, vrfs, shut=()):
        Daemon.__init__(self, lab, number, asn)  # not Frr's, which starts daemons that leave the kernel alone
        lines = [f"router bgp {asn}", f"bgp router-id {v4(number)}", "no bgp ebgp-requires-policy",
                 "bgp bestpath as-path multipath-relax",
                 *(f"neighbor {link} {line}" for link in uplinks
                   for line in ("interface remote-as external", "timers connect 1", "advertisement-interval 0")),
                 *(f"neighbor {link} shutdown" for link in shut),
                 "address-family ipv4 unicast", f"network {loopbacks(number)[0]}", "exit-address-family",
                 "address-family l2vpn evpn", *(f"neighbor {link} activate" for link in uplinks), "advertise-all-vni",
                 "exit-address-family", "exit"]
        for name in vrfs:
            lines += [f"router bgp {asn} vrf {name}", f"bgp router-id {v4(number)}",
                      *(line for version in ("ipv4", "ipv6") for line in
                        (f"address-family {version} unicast", "redistribute connected", "exit-address-family")),
                      "address-family l2vpn evpn", "advertise ipv4 unicast", "advertise ipv6 unicast",
                      "exit-address-family", "exit"]
        self.config.write_text("log stdout\n" + "\n".join(lines) + "\n")
        (self.folder / "zebra.conf").write_text(
            "".join(f"vrf {name}\nvni {vni}\nexit-vrf\n" for name, vni in vrfs.items()))
        self.folder.chmod(0o777)
        self.run_daemon("zebra", "-f", self.folder / "zebra.conf")
        wait_for((self.folder / "zserv").exists)
        self.process = self.run_daemon("bgpd", "-f", self.config)

    def enable(self, link):
        self.control("configure", f"router bgp {self.asn}", f"no neighbor {link} shutdown")

    def links_of(self, vrf, prefix):
        """The links over which it has paths to a prefix, with that of the best first."""
        shown = self.control(f"show bgp vrf {vrf} ipv{6 if ':' in prefix else 4} unicast {prefix} json")
        paths = sorted(json.loads(shown).get("paths", []), key=lambda path: not path.get("bestpath", {}).get("overall"))
        return [path["peer"]["interface"] for path in paths]


class Fabric:
    """Spines 21 and 22, and leaves 1 to 3, each in an AS of its own, on unnumbered links. Leaf 3 is FRR's."""
    SPINES, LEAVES = (21, 22), (1, 2, 3)

    def __init__(self, lab, start, layouts=(DevicePerVni,) * 3):
        self.lab, self._start = lab, start
        for number in (*self.SPINES, *self.LEAVES):
            make_router(lab.host(number), number).ip("link del lan")
        for spine, leaf in itertools.product(self.SPINES, self.LEAVES):
            lab.wire(f"s{spine}l{leaf}", lab.host(spine), lab.host(leaf))
        self.leaves = [layout(lab.host(number), loopback_addresses(number)[0])
                       for number, layout in zip(self.LEAVES, layouts)]

    def _router(self, number, asn, links, **sections):
        entries = [{"interface": link, "asn": "external", "families": ["ipv4-unicast", "evpn"], "import": "accept",
                    "export": "accept", "connect-retry-time": "1s"} for link in links]
        return self._start(*entries, number=number, asn=asn, originate=[loopbacks(number)[0]],
                           kernel={"install": True, "ecmp": 2}, **sections)

    def start(self, vrfs=None, shut_on_frr=()):
        vrfs = vrfs or {}
        self.spines = [self._router(spine, 65000, [f"s{spine}l{leaf}" for leaf in self.LEAVES])
                       for spine in self.SPINES]
        kernel = {"install": True, "ecmp": 4, "redistribute": {"connected": "accept"}}
        uplinks = {leaf: [f"s{spine}l{leaf}" for spine in self.SPINES] for leaf in self.LEAVES}
        self.daemons = [self._router(leaf, 65000 + leaf, uplinks[leaf], evpn={"vnis": "all"},
                                     vrfs={name: {"vni": vni, "kernel": kernel} for name, vni in vrfs.items()})
                        for leaf in self.LEAVES[:2]]
        self.frr = FrrLeaf(self.lab, 3, 65003, uplinks[3], vrfs, shut_on_frr)

    def lose_spine(self):
        self.lab.host(self.SPINES[0]).ip(*(f"link set s{self.SPINES[0]}l{leaf} down" for leaf in self.LEAVES))
        for leaf, daemon in zip(self.LEAVES, self.daemons):
            wait_for(lambda: daemon.neighbor(f"s{self.SPINES[0]}l{leaf}")["state"] != "established")
        wait_for(lambda: len(self.frr.host.routes().get(loopback_addresses(1)[0], [])) == 1)
