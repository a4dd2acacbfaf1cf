"""EVPN beside FRR and GoBGP: MACs reflected to leaves, and MACs installed in the kernel. It needs root.

A clock stops when every leaf holds the right VNI, next hop and route target for every MAC, or when the kernel has both
forwarding entries of each. Peregrine then does both jobs again at other sizes, to show how its cost grows.
"""
import argparse
import contextlib
import random
import socket
import struct
import subprocess
import time
from dataclasses import replace
from pathlib import Path

from demo import wait_for

from . import vpn
from .configs import Neighbor, Setup
from .daemons import OURS, Kind, Running, chosen_kinds, cpu_seconds_of
from .generator import Arguments, Generator, make_lan, peer_address
from .lan import DAEMON, ip
from .rig import Figures
from .runs import measure_in_turn, print_comparison
from .table import DAEMON_AS

FAMILY = vpn.Family("evpn", "l2vpn evpn", "l2vpn-evpn")
REFLECTED_VNIS, INSTALLED_VNIS = 1000, 50
RTM_NEWNEIGH, RTM_GETNEIGH, NTF_SELF, NDA_LLADDR = 28, 30, 2, 2


def vtep_setup(kind: Kind, neighbors: list[Neighbor], config: Path) -> Setup:
    if kind.name == "FRR":
        text, arguments = vpn.frr(FAMILY, neighbors, config)
        return (text + "\naddress-family l2vpn evpn\nadvertise-all-vni\nexit-address-family",
                [*(each for each in arguments if each != "--no_zebra"), "-z", config.with_name("zserv")])
    text, arguments = vpn.peregrine(FAMILY, neighbors, config)
    return text + "\nevpn: {vnis: all}", arguments


def start_zebra(folder: Path, cleanup: contextlib.ExitStack) -> int:
    folder.chmod(0o777)
    (folder / "zserv").unlink(missing_ok=True)
    zebra = cleanup.enter_context(subprocess.Popen(
        ["/usr/lib/frr/zebra", "-f", "/dev/null", "-P", "0", "-i", folder / "zebra.pid", "--vty_socket", folder,
         "-z", folder / "zserv", "-s", "90000000"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
    cleanup.callback(zebra.kill)
    wait_for("zebra", (folder / "zserv").exists)
    return zebra.pid


def has_entry(kernel: socket.socket, number: int, vnis: int, macs: int) -> bool:
    """load/src/routes.hpp numbers the MACs."""
    device = socket.if_nametoindex(f"vx{1 + number * vnis // macs}")
    kernel.send(struct.pack("=IHHII BxxxiHBx HH", 40, RTM_GETNEIGH, 1, 0, 0, socket.AF_BRIDGE, device, 0, NTF_SELF, 10,
                            NDA_LLADDR) + struct.pack("!HIxx", 0x0200, number))
    return bool(struct.unpack_from("=4xH", kernel.recv(4096))[0] == RTM_NEWNEIGH)


def wait_for_kernel(macs: int, vnis: int, timeout: float) -> float:
    """Returns when it had them all. Listing them takes long, so that is done only once a sample is there."""
    sample, deadline = random.Random(1).sample(range(macs), min(macs, 1000)), time.monotonic() + timeout
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        while (now := time.monotonic()) < deadline:
            while sample and has_entry(kernel, sample[-1], vnis, macs):
                sample.pop()
            if not sample:
                now = time.monotonic()
                lines = subprocess.check_output(["bridge", "fdb", "show"], text=True).splitlines()
                ours = [line for line in lines if line.startswith("02:00:") and "extern_learn" in line]
                if sum(" dst " in line for line in ours) == sum(" vlan " not in line for line in ours) / 2 == macs:
                    return now
            time.sleep(0.005)
    raise ConnectionError("the kernel did not get every MAC in time")


def install(kind: Kind, arguments: Arguments, folder: Path, figures: Figures) -> None:
    """The CPU time includes the daemon's start, in which it finds the devices."""
    macs, vnis = int(arguments["prefixes"]), int(arguments["vnis"])
    feeds = [Neighbor(peer_address(number), DAEMON_AS, False) for number in range(vpn.FEEDS)]
    with contextlib.ExitStack() as cleanup:
        lan = make_lan(cleanup, [])
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
        ip(*(line for vni in range(1, vnis + 1) for line in (
            f"link add br{vni} up type bridge",
            f"link add vx{vni} master br{vni} type vxlan id {vni} local {DAEMON[0]} dstport 4789 nolearning",
            f"link set vx{vni} up type bridge_slave learning off")))
        helpers = [start_zebra(folder, cleanup)] if kind.name == "FRR" else []
        daemon = Running(replace(kind, set_up=lambda *both: vtep_setup(kind, *both)), feeds, folder, cleanup)
        daemon.wait_until_listening()
        generator = Generator(lan, "evpn-feed", {**arguments, "listeners": 0})
        generator.expect("ready")
        began = time.monotonic()
        generator.tell()
        figures.add("wall", wait_for_kernel(macs, vnis, arguments["timeout"]) - began)
        figures.add("cpu", daemon.cpu_seconds() + sum(map(cpu_seconds_of, helpers)))


def run(folder: Path, options: argparse.Namespace) -> None:
    def load(macs: int, vnis: int) -> Arguments:
        return vpn.load_of(options) | {"prefixes": macs, "vnis": min(vnis, macs)}

    def reflect(kinds: list[Kind], macs: int, vnis: int) -> dict[Kind, Figures]:
        print(f"{macs:,} MACs in {vnis:,} VNIs, reflected to {options.peers or vpn.CLIENTS:,} leaves")
        return vpn.compare(FAMILY, kinds, load(macs, vnis), folder, options)

    def into_kernel(kinds: list[Kind], macs: int, vnis: int) -> dict[Kind, Figures]:
        print(f"{macs:,} MACs in {vnis:,} VNIs, into the kernel")
        results = measure_in_turn(kinds, options.runs, folder,
                                  lambda kind, figures: install(kind, load(macs, vnis), folder, figures))
        print_comparison(results, {"wall": "s", "cpu": "s of CPU"})
        return results

    kinds = chosen_kinds(options, ["FRR", "GoBGP"])
    if any(kind.name in ("BIRD", "OpenBGPD") for kind in kinds):
        raise SystemExit("evpn compares with frr and gobgp only")
    reflected, installed = options.prefixes, options.prefixes // 4
    whole = reflect(kinds, reflected, REFLECTED_VNIS)[OURS]["cpu"]
    growth = {"reflecting ten times the MACs and VNIs":
              whole / reflect([OURS], reflected // 10, REFLECTED_VNIS // 10)[OURS]["cpu"]}
    whole = into_kernel([kind for kind in kinds if kind.name != "GoBGP"], installed, INSTALLED_VNIS)[OURS]["cpu"]
    tenth = into_kernel([OURS], installed // 10, INSTALLED_VNIS)[OURS]["cpu"]
    growth["installing ten times the MACs"] = whole / tenth
    growth["installing ten times the MACs and VNIs"] = (
        into_kernel([OURS], installed, 10 * INSTALLED_VNIS)[OURS]["cpu"] / tenth)
    for job, factor in growth.items():
        print(f"{job} takes {factor:.1f} times the CPU time")
