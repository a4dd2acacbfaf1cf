"""Snapshots of every version, which each later release must open.

A sample in snapshots/ is compressed JSON: a daemon's files, the frames that it wrote, and what its successor made of
them. To record the one of the present version, run this file with PEREGRINE_RECORD_SNAPSHOT=1. Once a version has been
released, its sample must stay as it is.
"""
import gzip
import json
import os
import re
import socket
import stat
from pathlib import Path

import pytest
from harness import bgp, evpn, flowspec, mrt, rpki, rtc, vpn
from harness.lab import v4
from harness.names import P, P6, Q, Q6, R
from harness.peer import DAEMON_AS, Peer
from harness.peregrine import Peregrine, Script
from harness.provider import FAMILIES, udp_to
from harness.tcp import with_password
from harness.upgrade import ARMED, MAGIC, PREPARED, READY, Attempt, linked_programs, make_leaf, pass_marker
from harness.vteps import tunnels
from harness.waiting import wait_for
from test_bgp1 import DOWN, OldPeer
from test_damping import flap
from test_route_server import client
from test_vtep import FAR, OTHER_MAC, announce_host, announce_vtep, learn, ours

SAMPLES = Path(__file__).parent / "snapshots"
HOME = "/run/peregrine"
# Only the daemon sees these mounts, since `ip netns exec` gives it a mount namespace.
AT_HOME = (f'mount -nt tmpfs none /run && mkdir {HOME} && mount -n --bind . {HOME} && cd {HOME} '
           f'&& exec "$0" --config {HOME}/peregrine.yaml')


class Housed(Peregrine):
    """It knows its folder as HOME. Its host is the one that every sample is recorded on and played on."""

    def __init__(self, lab, programs, files):
        self.host, self.programs = lab.host(1), programs
        self.socket_path = self.host.folder / "control.sock"
        learn(make_leaf(lab))
        for name, text in files.items():
            (self.host.folder / name).write_text(text)
        self.process = self.host.spawn("sh", "-c", AT_HOME, programs / "peregrined")
        wait_for(lambda: "started" in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()


@pytest.fixture
def programs(lab, programs):
    return linked_programs(lab, programs)


def start_busy_daemon(lab, programs):
    """Returns it, and its files. Nothing in it ends by the wall clock, as a lease would."""
    feeder, several, one, two, restarting, opening, limited, ranged, added = (Peer(lab, n) for n in range(2, 11))
    families = (*FAMILIES, evpn.FAMILY, (1, 2))
    inner = flowspec.FlowPeer(lab, 11, DAEMON_AS, families=families)
    constrained = Peer(lab, 12, DAEMON_AS).carry(*families, rtc.FAMILY)
    old, cache = OldPeer(lab, 13, "up"), rpki.Cache(lab, 50)
    listed = [{"match": {"prefix-set": "unwanted"}, "action": "reject"},
              {"match": {"origin-as": "unwanted"}, "action": "reject"}, *rpki.VALIDATING]
    config = {
        "router": {"asn": DAEMON_AS, "id": v4(1)},
        "control": {"socket": "control.sock", "state-file": "state"},
        "include": "groups.yaml",
        "prefix-sets": {"unwanted": {"file": "prefixes"}}, "as-sets": {"unwanted": {"file": "origins"}},
        "rpki": {"caches": [cache.config]}, "kernel": {"install": True}, "flowspec": {"install": True},
        "evpn": {"vnis": "all"}, "originate": [Q6], "aggregates": ["11.0.0.0/8"],
        "neighbors": [feeder.config(password_file="password", damping=True, import_=listed),
                      several.config(add_path="both", bfd=True), client(one), client(two), restarting.config(),
                      opening.config(), limited.config(max_prefix={"limit": 1, "restart-time": "1h"}),
                      {"range": f"{ranged.address}/32", "asn": "external", "import": "accept", "export": "accept"},
                      inner.config(route_reflector_client=True), constrained.config(), old.config()]}
    files = {"peregrine.yaml": json.dumps(config), "prefixes": "12.0.0.0/8\n", "origins": "666\n",
             "password": "sample", "groups.yaml": "groups: {members: {passive: true, import: accept, export: accept}}"}
    daemon = Housed(lab, programs, files)
    cache.accept().answer(cache.vrp(R, 15, 1), cache.vrp(P6, 48, feeder.asn), cache.aspa(feeder.asn, DAEMON_AS))
    wait_for(lambda: rpki.counts(daemon) == (2, 1))

    script = Script(daemon)
    (daemon.host.folder / "table").write_bytes(
        mrt.table_dump([("198.18.0.2", 65540)], [("11.9.0.0/16", 0, mrt.attributes(65540))], 10 ** 9))
    daemon.ask("mrt", "load", f"{HOME}/table")
    daemon.ask("add-neighbor", added.address, "members", "--asn", added.asn)
    daemon.ask("neighbor", added.address, "drain")
    daemon.ask("announce", "11.1.0.0/16", "--med", 5)
    assert "error" not in script.ask("announce", prefix="11.2.0.0/16", hold=True)

    flap(feeder.offer(bgp.ENHANCED_REFRESH).dial(with_password(v4(1), b"sample")).handshake(), 7)
    feeder.announce([Q, R, "12.0.0.0/8"], extra=bgp.med(1) + bgp.communities("1:1"))
    feeder.announce(P6)
    feeder.send(bgp.refresh(bgp.BEGIN_OF_REFRESH) + feeder.announcement(P6) + feeder.announcement(P)[:30])
    several.offer_add_path(receive=True, send=True).establish().announce([f"{Q}#1", f"{Q}#7"])
    one.establish().announce("11.3.0.0/16", extra=bgp.communities(f"0:{two.asn}"))
    restarting.offer_restart(time=4000).establish().announce("11.4.0.0/16")
    limited.establish().announce([P, Q])
    limited.wait_for_notification()
    opening.dial().wait(lambda: opening.open)
    old.establish().update(["172.16.0.0"], [(DOWN, old.asn)])
    vpn.announce(inner.establish(), {f"labeled:{P}": 3})
    vpn.announce(inner, {f"1:1:{P6}": 17}, vpn.targets("1:1"))
    inner.send(bgp.update(inner.usual_attributes() + bgp.mp_reach([v4(11)], bgp.nlri(["11.5.0.0/16"]), (1, 2))))
    inner.announce_rule(udp_to(Q), flowspec.DISCARD)
    announce_vtep(inner, FAR)
    announce_host(inner, FAR, mac=OTHER_MAC)
    rtc.announce(constrained.establish(), rtc.membership("1:1"), rtc.membership("64496:100"))
    constrained.send_end_of_rib()
    constrained.wait(lambda: {"11.3.0.0/16", "11.4.0.0/16", "172.16.0.0/16", f"1:1:{P6}", ours(), udp_to(Q), P6}
                     <= set(constrained.routes))
    restarting.close()
    wait_for(lambda: daemon.neighbor(restarting.address)["stale"] and OTHER_MAC in tunnels(daemon.host))
    pass_marker(daemon, two.establish(), ranged.establish(), added.establish(), several, constrained)
    daemon.ask("reload", "--confirm-within", "1h")
    return daemon, files


def kind_of(descriptor):
    if not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
        return "file"
    found = socket.socket(fileno=descriptor)
    kind = [found.family.name, found.type.name, found.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)]
    found.detach()
    return kind


def stand_in(host, kind):
    if kind == "file":
        return os.memfd_create("stand-in")
    family, style, listens = socket.AddressFamily[kind[0]], socket.SocketKind[kind[1]], kind[2]
    with host.entered(), socket.socket(family, style) as first:
        first.bind({socket.AF_UNIX: "", socket.AF_INET: ("127.0.0.1", 0), socket.AF_INET6: ("::1", 0)}[family])
        made = first
        if style == socket.SOCK_STREAM:
            first.listen()
            if not listens:
                host.lab.cleanup.enter_context(socket.socket(family, style)).connect(first.getsockname())
                made = first.accept()[0]
        made.setblocking(False)
        return made.detach()


def version_of(first_frame):
    assert first_frame.startswith(MAGIC) and first_frame[len(MAGIC)] < 128
    return first_frame[len(MAGIC)]


def record(lab, programs):
    def note(data, descriptors):
        # With the ID of another boot, the successor counts the times from its own start.
        neutral = re.sub(rb"boot [-0-9a-f]{36}", b"boot " + b"0" * 36, data)
        assert not any(str(path).encode() in neutral for path in (lab.folder.name, SAMPLES.parents[2]))
        frames.append({"bytes": neutral.hex(), "descriptors": list(map(kind_of, descriptors))})
        return data

    daemon, files = start_busy_daemon(lab, programs)
    frames = []
    attempt = Attempt(daemon, edit=note)
    assert attempt.relay(until=ARMED), attempt.answers
    sample = {"files": files, "frames": list(frames), "ready": attempt.answers[1][1:].decode()}
    answer = attempt.succeed()
    assert (answer["sessions"], answer["changed_routes"]) == (9, 0)
    daemon.stop()
    return sample


def assert_it_opens(lab, programs, sample):
    """A daemon with the sample's files lends its parent. Its own snapshot is dropped."""
    daemon = Housed(lab, programs, sample["files"])
    attempt = Attempt(daemon)
    for frame in sample["frames"]:
        attempt.new.send(bytes.fromhex(frame["bytes"]), [stand_in(daemon.host, kind) for kind in frame["descriptors"]])
    assert sample["ready"].endswith(" 0 changed")
    for expected in bytes([PREPARED]), bytes([READY]) + sample["ready"].encode(), bytes([ARMED]):
        assert attempt.new.receive() == (expected, [])
    daemon.stop()


def test_a_daemon_with_every_section_in_use_is_upgraded(lab, programs):
    sample = record(lab, programs)
    if os.environ.get("PEREGRINE_RECORD_SNAPSHOT"):
        version = version_of(bytes.fromhex(sample["frames"][0]["bytes"]))
        (SAMPLES / f"{version}.gz").write_bytes(gzip.compress(json.dumps(sample).encode(), mtime=0))


def test_there_is_a_sample_of_the_version_that_is_written(start):
    attempt = Attempt(start())
    version = version_of(attempt.old.receive()[0])
    samples = (json.loads(gzip.decompress(path.read_bytes())) for path in SAMPLES.iterdir())
    assert version in [version_of(bytes.fromhex(sample["frames"][0]["bytes"])) for sample in samples]


@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.glob("*")))
def test_a_sample_opens_with_its_counts_and_no_route_changed(lab, programs, name):
    assert_it_opens(lab, programs, json.loads(gzip.decompress((SAMPLES / name).read_bytes())))
