"""Upgrades: what neighbors and the kernel see of one, and a place between its two processes."""
import array
import contextlib
import itertools
import json
import os
import select
import socket
import struct
from pathlib import Path

from .lab import v4
from .peregrine import Script, children_of
from .vteps import DevicePerVni, add_gateway
from .waiting import wait_for

PREPARED, READY, ARMED, FAILED = range(1, 5)
MAGIC = b"\x12Peregrine snapshot"  # the version follows
MARKER = "192.88.99.0/24"

# As the new program, it gives the test both the real channel and the far end of the one that the successor gets.
GO_BETWEEN = """#!/usr/bin/python3 -IS
import os, socket, sys
parent, notices, snapshot = os.environ["PEREGRINE_ROLE"].split()[1:4]
near, far = socket.socketpair()
with socket.socket(socket.AF_UNIX) as test:
    test.connect({meeting!r})
    socket.send_fds(test, [str(os.getpid()).encode()], [int(snapshot), far.fileno()])
os.dup2(near.fileno(), int(snapshot))
os.execv({program!r}, sys.argv)
"""


def linked_programs(lab, programs):
    """A folder for `start`, in which a test may replace the daemon."""
    folder = lab.folder / "bin"
    folder.mkdir()
    for name in "peregrine", "peregrined":
        (folder / name).symlink_to(programs / name)
    return folder


@contextlib.contextmanager
def replaced_program(daemon, text, mode=0o755):
    """With None for the text, there is no program."""
    path = daemon.programs / "peregrined"
    aside = path.rename(path.with_name("aside"))
    if text is not None:
        path.write_text(text)
        path.chmod(mode)
    try:
        yield
    finally:
        aside.rename(path)


def upgrade(daemon, changed=0):
    before = daemon.pid
    answer = daemon.ask("upgrade")
    assert children_of(daemon.process.pid) == [answer["pid"]] != [before]
    assert answer["changed_routes"] == changed, answer
    return answer


def pass_marker(daemon, *peers):
    """Returns once a route has come and gone behind all that was due to the peers. They keep no record of it."""
    script = Script(daemon)
    assert "error" not in script.ask("announce", prefix=MARKER)
    keys = [peer.wait(lambda: next((key for key in reversed(peer.routes) if MARKER in str(key)), None))
            for peer in peers]
    assert "error" not in script.ask("withdraw", prefix=MARKER)
    script.close()
    for peer, key in zip(peers, keys):
        peer.wait_for_withdrawal(key)
        peer.announced.remove(key)
        peer.withdrawn.remove(key)
        peer.update_count -= 2


def news(peer):
    """All but KEEPALIVEs that it has received since the last call, by kind."""
    kinds = "announced", "withdrawn", "end_of_rib", "refreshes", "refresh_markers", "open", "notification"
    found = {kind: value for kind in kinds if (value := getattr(peer, kind))}
    peer.announced, peer.withdrawn, peer.end_of_rib, peer.refreshes, peer.refresh_markers = [], [], [], [], []
    peer.open = None
    return found


def forget_news(daemon, *peers):
    pass_marker(daemon, *peers)
    for peer in peers:
        news(peer)


@contextlib.contextmanager
def unnoticed(daemon, *peers):
    """The peers keep their connections, and are sent nothing but KEEPALIVEs."""
    forget_news(daemon, *peers)
    yield
    pass_marker(daemon, *peers)
    assert [news(peer) for peer in peers] == [{}] * len(peers)


def upgrade_unnoticed(daemon, *peers):
    """Twice, since a successor must also be able to pass on what it has taken over."""
    with unnoticed(daemon, *peers):
        upgrade(daemon)
        return upgrade(daemon)


def start_bfd_pair(start, *neighbors):
    """The daemon, and one on host 9 that has a hold time of 3 s and BFD with it."""
    keys = {"import": "accept", "export": "accept", "hold-time": 3, "bfd": {"interval": "100ms", "multiplier": 8}}
    daemon = start({"address": v4(9), "asn": 9, "passive": True, **keys}, *neighbors)
    other = start({"address": v4(1), "asn": "external", **keys}, number=9, asn=9)
    wait_for(lambda: bfd_pair_states(daemon, other) == [("established", 1, "up")] * 2)
    return daemon, other


def bfd_pair_states(daemon, other):
    return [(shown["state"], shown["sessions_established"], (shown["bfd"] or {}).get("state"))
            for shown in (daemon.neighbor(v4(9)), other.neighbor(v4(1)))]


def make_leaf(lab):
    """Host 1, with VNI 100, whose `port` is silent."""
    leaf = DevicePerVni(lab.host(1), v4(1))
    add_gateway(leaf.host, leaf.add(100, mac="02:aa:00:00:00:01"), 1)
    leaf.host.ip("link add port up type veth peer name end")
    leaf.host.sysctl("ipv6/conf/end/disable_ipv6", 1)
    leaf.host.ip("link set end up")
    leaf.attach("port", 100)
    return leaf.host


class Channel:
    """Frames, each of which is bytes and a list of descriptors."""

    def __init__(self, descriptor):
        self.socket = socket.socket(fileno=descriptor)

    def fileno(self):
        return self.socket.fileno()

    def receive(self):
        """None at the end."""
        descriptors = []
        with contextlib.suppress(ConnectionError):
            return self._exactly(int.from_bytes(self._exactly(4, descriptors), "big"), descriptors), descriptors

    def _exactly(self, count, descriptors):
        data = b""
        while len(data) < count:
            assert select.select([self], [], [], 60)[0], "nothing comes on the channel"
            more, attached, *_ = socket.recv_fds(self.socket, count - len(data), 64)
            if not more:
                raise ConnectionError
            data += more
            descriptors += attached
        return data

    def send(self, data, descriptors=()):
        """It closes the descriptors."""
        frame = struct.pack("!I", len(data)) + data
        rights = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array.array("i", descriptors))] if descriptors else []
        with contextlib.suppress(ConnectionError):
            if rest := frame[self.socket.sendmsg([frame], rights):]:
                self.socket.sendall(rest)
        for each in descriptors:
            os.close(each)


class Attempt:
    """An upgrade that gets only as far as the test relays it. The daemon must run from `linked_programs`."""

    def __init__(self, daemon, timeout="60s", edit=lambda data, descriptors: data):
        """`edit` sees each frame of the snapshot. If it returns None, the snapshot ends there."""
        self.daemon, self.edit = daemon, edit
        self.answers, self._held = [], None
        cleanup, meeting = daemon.host.lab.cleanup, daemon.host.folder / "meeting"
        script = GO_BETWEEN.format(meeting=str(meeting), program=str((daemon.programs / "peregrined").resolve()))
        with socket.socket(socket.AF_UNIX) as listener, replaced_program(daemon, script):
            listener.bind(str(meeting))
            listener.listen()
            listener.settimeout(60)
            self.client = daemon.spawn("--json", "upgrade", "--timeout", timeout)
            with listener.accept()[0] as connection:
                pid, descriptors, *_ = socket.recv_fds(connection, 20, 2)
        meeting.unlink()
        self.pid = int(pid)
        self.old, self.new = map(Channel, descriptors)
        cleanup.callback(self.close)

    def close(self):
        self.old.socket.close()
        self.new.socket.close()

    def relay(self, until=None, when=lambda: False):
        """Up to the answer `until`, which is held back, or until `when` holds after a frame. False at the end."""
        self.release()
        while not when():
            readable = select.select([self.new, self.old], [], [], 60)[0]
            assert readable, "the upgrade is stuck"
            if (frame := readable[0].receive()) is None:
                return False
            if readable[0] is self.new:
                self.answers.append(frame[0])
                self._held = frame[0]
                if frame[0][0] == until:
                    break
                self.release()
            elif (edited := self.edit(*frame)) is not None:
                self.new.send(edited, frame[1])
            else:
                self.new.socket.shutdown(socket.SHUT_WR)
                self.new.send(b"", frame[1])
        return True

    def release(self):
        if self._held:
            self.old.send(self._held)
        self._held = None

    def succeed(self):
        self.relay()
        self.close()
        assert self.client.wait(60) == 0, self.client.log.read_text()
        text = self.client.log.read_text()
        answer = json.JSONDecoder().raw_decode(text, text.index("{"))[0]
        assert answer["pid"] == self.pid
        return answer

    def failure(self):
        """What the command says. Nothing more is relayed."""
        assert self.client.wait(60) == 1, self.client.log.read_text()
        self.close()
        wait_for(lambda: not Path(f"/proc/{self.pid}").exists())
        return self.client.log.read_text()


class Monitor:
    """What `ip`, `bridge` or `nft` reports of the kernel's changes. It is kept in step by changes of its own."""
    MARKS = {"ip": ("198.19.0.{}", "route add blackhole {} table 99"),
             "bridge": ("02:99:00:00:00:{:02}", "fdb add {} dev lan self"),
             "nft": ("mark{:02}", "add table ip {}")}

    def __init__(self, host, tool, *objects, about):
        self.host, self.tool, self.about = host, tool, about
        self._log = host.spawn("stdbuf", "-oL", tool, "monitor", *objects).log
        self._numbers, self._seen = itertools.count(10), 0
        self.changes()

    def changes(self):
        """The lines since the last call that have `about` in them."""
        name, command = self.MARKS[self.tool]
        marks = []

        def has_caught_up():
            if not marks or not self._seen:  # at first it may not be listening yet
                marks.append(name.format(next(self._numbers)))
                self.host.run(self.tool, *command.format(marks[-1]).split(), check=True)
            return any(mark in self._log.read_text() for mark in marks)

        wait_for(has_caught_up, interval=0.1)
        lines = self._log.read_text().splitlines()
        fresh, self._seen = lines[self._seen:], len(lines)
        return [line for line in fresh if self.about in line]
