"""Labeled and VPN routes, exchanged both ways with BIRD, FRR and GoBGP as clients of our reflector."""
import json
import re

import pytest
from harness import vpn
from harness.capture import Capture
from harness.daemons import Bird, Daemon, Frr, GoBgp
from harness.lab import v4, v6
from harness.peer import DAEMON_AS, Peer
from harness.waiting import wait_for, wait_until_equal

OURS = {"labeled:10.1.0.0/16": 101, "labeled:2001:db8:1::/48": 102, "64496:1:10.1.0.0/16": 103,
        "192.0.2.11:7:2001:db8:1::/48": 104}
THEIRS = {"labeled:10.2.0.0/16": 201, "labeled:2001:db8:2::/48": 202, "64496:2:10.2.0.0/16": 203,
          "64496:2:2001:db8:2::/48": 204}


def parts_of(name):
    """The IP version, the route distinguisher or None, and the prefix."""
    rd, prefix = re.fullmatch(r"(?:labeled|([^:]+:\d+)):(.*)", name).groups()
    return 6 if ":" in prefix else 4, rd, prefix


class VpnBird(Bird):
    TABLES = {"ipv4": "labeled4", "ipv6": "labeled6", "vpn4": "customers4", "vpn6": "customers6"}

    def __init__(self, lab, number):
        self.announces = False
        super().__init__(lab, number, "", DAEMON_AS)

    def write_config(self):
        lines = [f"router id {v4(self.number)}; log stderr all; protocol device {{}}",
                 "protocol direct { ipv4; ipv6; }"]
        channels = []
        for (kind, table), (name, label) in zip(self.TABLES.items(), THEIRS.items()):
            version, rd, prefix = parts_of(name)
            gateway = (v4 if version == 4 else v6)(99)
            route = f"route {rd or ''} {prefix} via {gateway} mpls {label};" * self.announces
            lines.append(f"{kind} table {table}; protocol static {{ {kind} {{ table {table}; }}; {route} }}")
            channels.append(f"{kind} mpls {{ table {table}; igp table master{version}; import all; "
                            "export where source = RTS_STATIC; next hop keep; };")
        lines.append(f"protocol bgp {{ local as {DAEMON_AS}; neighbor {v4(1)} internal; connect delay time 1; "
                     f"{' '.join(channels)} }}")
        self.config.write_text("\n".join(lines))

    def announce(self, announces):
        self.announces = announces
        self.reconfigure()

    def labels(self):
        shown = self.control("show route table all all where source = RTS_BGP")
        found = re.findall(r"^(?:(\S+:\d+) )?(\S+/\d+) .*?mpls_label_stack: (\d+)", shown, re.M | re.S)
        return {f"{rd or 'labeled'}:{prefix}": int(label) for rd, prefix, label in found}


class VpnFrr(Frr):
    FAMILIES = [f"ipv{version} {kind}" for kind in ("labeled-unicast", "vpn") for version in (4, 6)]

    def __init__(self, lab, number):
        Daemon.__init__(self, lab, number, DAEMON_AS)
        families = "".join(f"address-family {family}\nneighbor {v4(1)} activate\nexit-address-family\n"
                           for family in self.FAMILIES)
        self.config.write_text(f"""
            log stdout
            route-map ours permit 1
             set extcommunity rt 64496:2
             set ipv4 vpn next-hop {v4(number)}
             set ipv6 vpn next-hop {v6(number)}
            exit
            route-map nothing deny 1
            exit
            router bgp {DAEMON_AS}
             bgp router-id {v4(number)}
             no bgp network import-check
             no bgp default ipv4-unicast
             neighbor {v4(1)} remote-as internal
             {families}""")
        self.folder.chmod(0o777)
        self.run_daemon("zebra", "-f", "/dev/null")
        wait_for((self.folder / "zserv").exists)
        self.process = self.run_daemon("bgpd", "-n", "-f", self.config)

    def announce(self, announces):
        for name, label in THEIRS.items():
            version, rd, prefix = parts_of(name)
            line = f"network {prefix} rd {rd} label {label} route-map ours" if rd else f"network {prefix}"
            if not announces:  # FRR 10 does not find a VPN network again to remove it
                line = f"neighbor {v4(1)} route-map nothing out" if rd else f"no {line}"
            self.control("configure", "router bgp", f"address-family ipv{version} {'vpn' if rd else 'unicast'}", line)

    def labels(self):
        found = {}
        for name in OURS:
            version, rd, prefix = parts_of(name)
            shown = self.control(f"show bgp ipv{version} {f'vpn rd {rd}' if rd else 'labeled-unicast'} {prefix}")
            if label := re.search(r"Remote label: (\d+)", shown):
                found[name] = int(label[1])
        return found


class VpnGoBgp(GoBgp):
    FAMILIES = {"ipv4-mpls": "ipv4-labelled-unicast", "ipv6-mpls": "ipv6-labelled-unicast",
                "vpnv4": "l3vpn-ipv4-unicast", "vpnv6": "l3vpn-ipv6-unicast"}

    def __init__(self, lab, number):
        Daemon.__init__(self, lab, number, DAEMON_AS)
        neighbor = {"config": {"neighbor-address": v4(1), "peer-as": DAEMON_AS},
                    "afi-safis": [{"config": {"afi-safi-name": name}} for name in self.FAMILIES.values()]}
        self.config.write_text(json.dumps({"global": {"config": {"as": DAEMON_AS, "router-id": v4(number)}},
                                           "neighbors": [neighbor]}))
        self.host.spawn("gobgpd", "-t", "json", "-f", self.config, "--api-hosts", "127.0.0.1:50051", "--pprof-disable")
        wait_for(lambda: v4(1) in self.host.run("gobgp", "neighbor").stdout)

    def change(self, verb, name, labels):
        version, rd, prefix = parts_of(name)
        family = list(self.FAMILIES)[2 * bool(rd) + (version == 6)]
        words = ["label", labels, "rd", rd] if rd else [labels]
        self.output("gobgp", "global", "rib", "-a", family, verb, prefix, *words,
                    "nexthop", (v4 if version == 4 else v6)(self.number))

    def announce(self, announces):
        for name, label in THEIRS.items():
            self.change("add" if announces else "del", name, label)

    def labels(self):
        found = {}
        for family in self.FAMILIES:
            for key, paths in json.loads(self.output("gobgp", "-j", "global", "rib", "-a", family)).items():
                found["labeled:" * family.endswith("mpls") + key] = paths[0]["nlri"]["labels"][0]
        return {name: label for name, label in found.items() if name not in THEIRS}


def connect(lab, start, kind):
    other, pe = kind(lab, 20), Peer(lab, 11, DAEMON_AS).carry(*vpn.FAMILIES)
    entry = pe.config(route_reflector_client=True)
    daemon = start(entry, entry | {"address": v4(20), "passive": False, "connect-retry-time": "1s"})
    daemon.wait_for_state(v4(20))
    return daemon, other, vpn.offer_multiple_labels(pe).establish()


@pytest.mark.parametrize("kind", [VpnBird, VpnFrr, VpnGoBgp])
def test_labeled_and_vpn_routes_are_exchanged_relabeled_and_withdrawn(lab, start, kind):
    capture = Capture(lab)
    daemon, other, pe = connect(lab, start, kind)
    for offset in (0, 1000):
        for name, label in OURS.items():
            hop = (v4 if parts_of(name)[0] == 4 else v6)(pe.number)
            vpn.announce(pe, {name: label + offset}, vpn.targets("64496:1"), hops=[hop])
        wait_until_equal(other.labels, {name: label + offset for name, label in OURS.items()}, timeout=60)

    other.announce(True)
    pe.wait(lambda: set(pe.routes) == set(THEIRS))
    # FRR gives the prefixes that it originates in labeled unicast the implicit null label.
    assert pe.labels == {name: [3 if kind is VpnFrr and "labeled" in name else label] for name, label in THEIRS.items()}
    other.announce(False)
    pe.wait(lambda: not pe.routes)
    for name in OURS:
        vpn.withdraw(pe, name)
    wait_until_equal(other.labels, {})
    neighbor = daemon.neighbor(v4(20))
    assert (neighbor["state"], neighbor["sessions_established"], neighbor["update_errors"]) == ("established", 1, {})
    assert capture.complaints() == []


def test_gobgp_announces_and_withdraws_whole_stacks_without_the_capability(lab, start):
    _, gobgp, pe = connect(lab, start, VpnGoBgp)
    for name in list(THEIRS)[:2]:
        gobgp.change("add", name, "100/200")
        pe.wait(lambda: pe.labels == {name: [100, 200]})
        gobgp.change("del", name, "100/200")
        pe.wait_for_withdrawal(name)
