"""Sites that hang off a router's VRFs. Each has the addresses of the lab's LAN, so they all overlap."""
from types import SimpleNamespace

from .lab import Host, v4, v6
from .peer import Peer
from .peregrine import Script


def make_vrf(name, table):
    """A line for Host.ip()."""
    return f"link add {name} up type vrf table {table}"


def plug(port, vrf):
    """Lines that put a port into a VRF. Linux takes its IPv6 addresses away when it moves."""
    return [f"link set {port} master {vrf} up", f"addr replace {v4(1)}/24 dev {port}",
            f"addr replace {v6(1)}/64 dev {port} nodad"]


class Site(Host):
    """A host behind the router's port NAME0. With a table, the port is in a new VRF of that name."""

    def __init__(self, lab, name, table=None):
        super().__init__(lab, name)
        self.port = f"{name}0"
        lines = [make_vrf(name, table), *plug(self.port, name)] if table else []
        lab.host(1).ip(f"link add {self.port} type veth peer name lan netns {self.namespace}", *lines)
        self.ip("link set lan up")

    def peer(self, number=2, **options):
        return Peer(SimpleNamespace(hub=self, cleanup=self.lab.cleanup), number, **options)

    def as_host(self, number):
        """For `start(number=...)`. It has the addresses that end in 2, whatever the number."""
        self.lab.hosts[number] = self
        self.add_addresses(2)
        return number


class Asker(Script):
    """Asks without starting a client, which takes long on an emulated processor."""

    def items(self, command, field=None, **fields):
        lines = [self.ask(command, **fields)]
        while lines[-1].get("more"):
            lines.append(next(self.answers))
        assert "error" not in lines[-1], lines[-1]
        return [item for line in lines for item in line[field or command.replace("-", "_")]]

    def prefixes(self, **fields):
        return [route["prefix"] for route in self.items("routes", **fields)]

    def neighbor(self, selector):
        return self.items("neighbors", address=selector)[0]

    def vrf(self, name):
        return self.items("vrfs", name=name)[0]
