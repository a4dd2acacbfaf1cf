"""FlowSpec where it needs the guest's kernel: redirects to VRFs, and a kernel without nftables."""
import signal
from pathlib import Path

import pytest

from harness import flowspec as fs
from harness.filtering import VICTIM, Filtering, Packet, Receiver, to_victim
from harness.peer import DAEMON_AS
from harness.waiting import wait_for

pytestmark = pytest.mark.guest


def test_a_kernel_without_nftables_is_named_and_the_rules_follow_once_it_has_them(lab, start):
    """It comes first, before the module has been loaded."""
    assert not Path("/sys/module/nf_tables").exists()
    loader = Path("/proc/sys/kernel/modprobe")
    usual = loader.read_text()
    net = Filtering(lab)
    loader.write_text("\n")
    try:
        net.start(start).announce(to_victim(4), fs.DISCARD)
        problem = wait_for(lambda: net.status()["problem"])
        assert problem == "this kernel has no nftables, or cannot load the module nf_tables"
        assert problem in net.daemon.log() and wait_for(net.rules)[0]["reason"] == problem
    finally:
        loader.write_text(usual)
    net.settle()
    assert net.passes(Packet(VICTIM[4])) == [False]


def test_a_redirect_follows_its_vrf_and_leaves_nothing_behind(lab, start):
    net = Filtering(lab)
    router, scrubber = net.router, Receiver(lab, net.router, "dirty", 3)
    packets = [Packet(VICTIM[4]), Packet(VICTIM[6])]

    def policy_rules():
        return [line for version in ("-4", "-6") for line in router.run("ip", version, "rule").stdout.splitlines()
                if "fwmark" in line]

    def make_vrf(table):
        router.sysctl("ipv6/conf/dirty/keep_addr_on_down", 1)
        router.ip(f"link add scrub up type vrf table {table}", "link set dirty master scrub")
        wait_for(lambda: [each["state"] for each in net.rules()] == ["installed"] * 2 and net.status()["converged"])
        assert net.passes(*packets) == [False, False]  # the VRF has no route yet
        router.ip(*scrubber.routes("0.0.0.0/0", "::/0", table=table))

    def expect_redirected():
        assert net.passes(*packets, Packet("198.51.100.2")) == [False, False, True]
        assert [scrubber.take(30) for _ in packets] == [(0, 8 << 2), (1, 8 << 2)]

    def announce():
        for version in (4, 6):
            net.announce(to_victim(version), fs.redirect(DAEMON_AS, 9), fs.marking(8), version=version)
        net.settle()

    net.start(start, vrfs={"other": {"import-targets": ["64496:8"]}, "scrub": {"import-targets": ["64496:9"]}})
    announce()
    assert [(each["state"], "scrub" in each["reason"]) for each in net.rules()] == [("no-vrf", True)] * 2
    assert net.passes(*packets) == [True, True]
    make_vrf(10)
    expect_redirected()

    router.ip("link del scrub")
    wait_for(lambda: not policy_rules())
    assert net.passes(*packets) == [True, True]
    make_vrf(70000)
    router.ip("rule del priority 998")
    wait_for(lambda: len(policy_rules()) == 4, interval=0.5)
    expect_redirected()

    net.daemon.kill(signal.SIGUSR2)
    expect_redirected()
    net.daemon.start()
    wait_for(lambda: not policy_rules())
    net.peer.establish()
    announce()
    expect_redirected()

    # What arrives in a VRF is not filtered.
    router.ip("link add other up type vrf table 20", "link set outside master other", "link set inside master other",
              *net.inside.routes("0.0.0.0/0", table=20))
    wait_for(lambda: net.passes(packets[0])[0])
    net.daemon.stop()
    assert (policy_rules(), net.tables()) == ([], [])
