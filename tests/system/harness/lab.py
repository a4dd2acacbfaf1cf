"""A LAN of network namespaces that exists for one test.

Host N has 192.0.2.N/24 and 2001:db8::N/64. Programs run in hosts of their own; scripted neighbors are sockets of
the test itself, in the namespace that holds the bridge.
"""
import contextlib
import ctypes
import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

CLONE_NEWNET = 0x40000000
libc = ctypes.CDLL(None, use_errno=True)


def v4(number):
    return f"192.0.2.{number}"


def v6(number):
    return f"2001:db8::{number}"


def _enter(namespace_file):
    if libc.setns(namespace_file.fileno(), CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "setns")


class Host:
    def __init__(self, lab, name):
        self.lab = lab
        self.namespace = f"{lab.folder.name}-{name}"
        self.folder = lab.folder / str(name)
        self.folder.mkdir()
        self._log_numbers = itertools.count()
        subprocess.run(["ip", "netns", "add", self.namespace], check=True)
        lab.cleanup.callback(subprocess.run, ["ip", "netns", "del", self.namespace], check=True)
        with self.entered():
            Path("/proc/sys/net/ipv6/conf/default/accept_dad").write_text("0")
        self.ip("link set lo up")

    def ip(self, *commands):
        subprocess.run(["ip", "-n", self.namespace, "-batch", "-"], input="\n".join(commands), text=True, check=True)

    def add_addresses(self, number):
        self.ip(f"addr replace {v4(number)}/24 dev lan", f"addr replace {v6(number)}/64 dev lan nodad")

    def routes(self, selector="proto bgp"):
        """The kernel's routes: for each prefix, its sorted gateways or its type."""
        found = {}
        for family in ("-4", "-6"):
            shown = self.run("ip", "-j", family, "route", "show", *selector.split())
            for route in [] if "does not exist" in shown.stderr else json.loads(shown.stdout or "[]"):
                hops = route.get("nexthops", [route])
                gateways = sorted(hop.get("gateway") or hop.get("via", {}).get("host", "") for hop in hops)
                found[route["dst"]] = route.get("type", gateways)
        return found

    def sysctl(self, name, value):
        with self.entered():
            Path("/proc/sys/net", name).write_text(str(value))

    def drop_input(self, match):
        """Silently, so that the link stays up."""
        rules = f"table inet loss {{ chain input {{ type filter hook prerouting priority 0; {match} drop; }}; }}\n"
        self.run("nft", "-f", "-", input=rules, check=True)

    def run(self, *command, **options):
        command = ["ip", "netns", "exec", self.namespace, *map(str, command)]
        return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)

    def spawn(self, *command, **options):
        """Starts a program, whose output goes to the file named by its `log`."""
        log = self.folder / f"{Path(command[0]).name}.{next(self._log_numbers)}.log"
        with open(log, "wb") as output:
            options = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output, **options}
            process = subprocess.Popen(["ip", "netns", "exec", self.namespace, *map(str, command)],
                                       cwd=self.folder, start_new_session=True, **options)
        process.log = log
        self.lab.cleanup.callback(_kill_group, process)
        return process

    @contextlib.contextmanager
    def entered(self):
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.namespace}") as away:
            _enter(away)
            try:
                yield
            finally:
                _enter(home)

    def socket(self, address, kind=socket.SOCK_STREAM):
        with self.entered():
            made = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)
        self.lab.cleanup.callback(made.close)
        return made

    def listen(self, address, port):
        listener = self.socket(address)
        listener.bind((address, port))
        listener.listen()
        listener.settimeout(30)
        return listener


def _kill_group(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


class Lab:
    def __init__(self, cleanup):
        self.cleanup = cleanup
        self.folder = Path(tempfile.mkdtemp(prefix="peregrine-"))
        self.folder.chmod(0o755)
        cleanup.callback(shutil.rmtree, self.folder)
        self.hosts = {}
        self.hub = Host(self, "hub")
        self.hub.ip("link add lan address 02:00:00:00:00:ff type bridge mcast_snooping 0", "link set lan up")

    def host(self, number):
        if number not in self.hosts:
            host = self.hosts[number] = Host(self, number)
            self.hub.ip(f"link add port{number} master lan up type veth peer name lan netns {host.namespace}")
            host.add_addresses(number)
            host.ip("link set lan up")
        return self.hosts[number]

    def wire(self, name, first, second, subnet=None):
        """A link between two hosts. On subnet N they are 10.0.N.1 and .2, and 2001:db8:N::1 and ::2."""
        first.ip(f"link add {name} up type veth peer name {name} netns {second.namespace}")
        second.ip(f"link set {name} up")
        for end, host in enumerate((first, second) if subnet else (), 1):
            host.ip(f"addr add 10.0.{subnet}.{end}/24 dev {name}", f"addr add 2001:db8:{subnet}::{end}/64 dev {name}")

    def write(self, name, text):
        """Replaces a file at once, as tools that generate them do."""
        (self.folder / "unfinished").write_text(text)
        return str((self.folder / "unfinished").rename(self.folder / name))

    def logs(self):
        return "\n".join(f"--- {log.relative_to(self.folder)}\n{log.read_text(errors='replace')[-4000:]}"
                         for log in sorted(self.folder.glob("*/*.log")))
