"""Two spines, two leaves of ours and one of FRR's, with real packets. Layer 3 needs the guest's kernel."""
import itertools
import re

import pytest
from harness.vteps import GATEWAY_MAC, DevicePerVni, Fabric, OneDevice, Tenant, add_gateway, add_vrf
from harness.waiting import wait_for, wait_until_equal


def reach_each_other(tenants):
    for one, other in itertools.permutations(tenants, 2):
        one.wait_to_reach(*other.addresses)


def test_hosts_in_a_vni_reach_each_other_through_moves_and_the_loss_of_a_spine(lab, start):
    fabric = Fabric(lab, start)
    for leaf, vni in itertools.product(fabric.leaves, (100, 200)):
        leaf.add(vni)
    fabric.start()
    # Both tenants have the same addresses and MACs.
    red, blue = ([Tenant(lab, f"{vni}-{number}", 1, 10 + number).plug_into(leaf, vni)
                  for number, leaf in enumerate(fabric.leaves)] for vni in (100, 200))
    reach_each_other(red)
    assert [each.pings_received() for each in blue] == [0, 0, 0]
    reach_each_other(blue)

    # Of pings that are 50 ms apart, fewer than 20 are lost.
    mover = Tenant(lab, "mover", 1, 20).plug_into(fabric.leaves[1], 100)
    red[0].wait_to_reach(*mover.addresses)
    pings = red[0].spawn("ping", "-n", "-i", 0.05, "-c", 2400, mover.addresses[0])

    def answered():
        return [int(each) for each in re.findall(r"bytes from \S+ icmp_seq=(\d+) ", pings.log.read_text())]
    for leaf in (fabric.leaves[2], fabric.leaves[0], fabric.leaves[1]):
        wait_for(answered)
        mover.plug_into(leaf, 100).speak()
        count = len(answered())
        wait_for(lambda: len(answered()) > count + 3)
    assert max(later - earlier for earlier, later in itertools.pairwise(answered())) < 20
    assert fabric.daemons[0].ask("evpn", "macs", mover.mac, "--vni", 100)["macs"][0]["moves"] == 3

    fabric.lose_spine()
    reach_each_other(red)
    reach_each_other(blue)


@pytest.mark.guest
def test_hosts_reach_other_vnis_of_their_own_vrf_in_both_layouts(lab, start):
    fabric = Fabric(lab, start, (OneDevice, DevicePerVni, DevicePerVni))
    vrfs, tenants = {"red": 5900, "blue": 5901}, {"red": [], "blue": []}
    # Subnet 1 is on every leaf, and each leaf has one of its own.
    for (number, leaf), (table, vrf) in itertools.product(enumerate(fabric.leaves), enumerate(vrfs, 1)):
        add_vrf(leaf.host, vrf, table)
        leaf.add(vrfs[vrf], vrf, f"02:bb:00:00:0{table}:0{number}")
        for subnet in (1, 2 + number):
            add_gateway(leaf.host, leaf.add(100 * table + subnet, vrf, GATEWAY_MAC), subnet)
        subnets = (1, 2 + number) if vrf == "red" else (2 + number,)
        tenants[vrf] += [Tenant(lab, f"{vrf}-{number}-{subnet}", subnet, 10 + number)
                         .plug_into(leaf, 100 * table + subnet)
                         for subnet in subnets]

    def wait_for_paths_of_frr(*links):
        prefixes = "10.2.0.0/24", "10.3.0.0/24", "2001:db8:2::/64", "2001:db8:3::/64"
        for vrf, prefix in itertools.product(vrfs, prefixes):
            wait_until_equal(lambda: fabric.frr.links_of(vrf, prefix), list(links), timeout=60)

    # FRR 8.4 removes a router's MAC from the kernel when its best paths to that router's routes change to the other
    # spine, even with `maximum-paths 1`. So it needs them to be over the spine that survives. It prefers the older
    # path, so its session with the other spine comes up later. Its underlay still uses both.
    fabric.start(vrfs, shut_on_frr=["s21l3"])
    wait_for_paths_of_frr("s22l3")
    fabric.frr.enable("s21l3")
    wait_for_paths_of_frr("s22l3", "s21l3")
    wait_for(lambda: all(len(fabric.frr.host.routes().get(vtep, [])) == 2 for vtep in ("10.255.0.1", "10.255.0.2")))

    red, blue = tenants.values()
    for tenant in red:  # as any host does before it is spoken to
        tenant.wait_to_reach(f"10.{tenant.subnet}.0.1", f"2001:db8:{tenant.subnet}::1")
    reach_each_other(red[0::2])
    for one, other in ((1, 3), (3, 5), (5, 1), (1, 2), (3, 4), (5, 0)):
        red[one].wait_to_reach(*red[other].addresses)
    assert [each.pings_received() for each in blue] == [0, 0, 0]
    for one, other in ((0, 1), (1, 2), (2, 0)):
        blue[one].wait_to_reach(*blue[other].addresses)

    # It comes from FRR's leaf, and is then routed to from there.
    mover = red[4].plug_into(fabric.leaves[0], 101)
    mover.speak()
    for sender in (red[5], red[3], red[2]):
        sender.wait_to_reach(*mover.addresses)
    [route] = fabric.daemons[1].routes(mover.addresses[0], "--vrf", "red")
    assert route.items() >= {"next_hop": "10.255.0.1", "vni": 5900, "installed": True}.items()

    fabric.lose_spine()
    wait_for_paths_of_frr("s22l3")
    reach_each_other([mover, red[3], red[5]])
    reach_each_other(blue)
