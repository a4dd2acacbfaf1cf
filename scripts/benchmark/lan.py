"""Two new network namespaces and a link between them. They have no name, and go with this process. It needs root."""
import contextlib
import ctypes
import os
import socket
import subprocess
from collections.abc import Iterator
from typing import TextIO

CLONE_NEWNET = 0x40000000
DAEMON = "198.19.254.1", "2001:db8::1"
libc = ctypes.CDLL(None)


def ip(*commands: str) -> None:
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def new_namespace(cleanup: contextlib.ExitStack) -> TextIO:
    if libc.unshare(CLONE_NEWNET) != 0:
        raise SystemExit("this scenario needs root, to make network namespaces")
    return cleanup.enter_context(open("/proc/self/ns/net"))


def bring_up(interface: str, hosts: list[tuple[str, str]]) -> None:
    ip("link set lo up", f"link set {interface} up", *(f"addr add {v4}/24 dev {interface}" for v4, _ in hosts),
       *(f"addr add {v6}/64 dev {interface} nodad" for _, v6 in hosts))


class Lan:
    """It leaves this process on the daemon's side."""

    def __init__(self, cleanup: contextlib.ExitStack, neighbors: list[tuple[str, str]]) -> None:
        self.cleanup = cleanup
        self.far, self.near = new_namespace(cleanup), new_namespace(cleanup)
        ip(f"link add near type veth peer name far netns /proc/{os.getpid()}/fd/{self.far.fileno()}")
        bring_up("near", [DAEMON])
        with self.on_the_far_side():
            bring_up("far", neighbors)

    def on_the_far_side(self) -> contextlib.AbstractContextManager[None]:
        return self.inside(self.far)

    @contextlib.contextmanager
    def inside(self, namespace: TextIO) -> Iterator[None]:
        libc.setns(namespace.fileno(), CLONE_NEWNET)
        try:
            yield
        finally:
            libc.setns(self.near.fileno(), CLONE_NEWNET)

    def connect(self, neighbor: str) -> socket.socket:
        with self.on_the_far_side():
            connection = socket.create_connection((DAEMON[":" in neighbor], 179), 600, (neighbor, 0))
        return self.cleanup.enter_context(connection)
