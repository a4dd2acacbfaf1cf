"""The daemon under test, driven as an operator would."""
import contextlib
import http.client
import json
import os
import select
import signal
import socket
import subprocess
from pathlib import Path

from .lab import v4
from .peer import DAEMON_AS, Peer
from .waiting import wait_for

ROOT = Path(__file__).resolve().parents[3]
HTTP_PORT = 9179


def lines_of(*requests):
    return "".join(json.dumps(each) + "\n" for each in requests).encode()


def children_of(pid):
    if Path("/proc/thread-self/children").exists():
        return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
    found = subprocess.run(["pgrep", "--parent", str(pid)], capture_output=True)  # a small kernel has no such file
    return [int(each) for each in found.stdout.split()]


class Script:
    """A program on a control socket."""

    def __init__(self, daemon, path=None):
        self.connection = daemon.connect(path)
        self.answers = map(json.loads, self.connection.makefile())

    def ask(self, command, **fields):
        self.connection.sendall(lines_of({"command": command, **fields}))
        return next(self.answers)

    def close(self):
        self.connection.shutdown(socket.SHUT_RDWR)


class Peregrine:
    def __init__(self, lab, programs, neighbors, number=1, asn=DAEMON_AS, **sections):
        self.host = lab.host(number)
        self.programs = programs
        self.socket_path = self.host.folder / "control.sock"
        self.config_path = self.host.folder / "peregrine.yaml"
        self._fixed = {"router": {"asn": asn, "id": v4(number)}, "control": {"socket": str(self.socket_path)}}
        self.write_config(neighbors, **sections)
        self.start()

    def write_config(self, neighbors, **sections):
        config = self._fixed | {"neighbors": [each.config() if isinstance(each, Peer) else each for each in neighbors]}
        for name, value in sections.items():
            name = name.replace("_", "-")
            config[name] = config[name] | value if name in self._fixed else value
        self.config_path.write_text(json.dumps(config, indent=1))

    def reload(self, *neighbors, **sections):
        self.write_config(neighbors, **sections)
        return self.ask("reload")

    def start(self, **options):
        self.process = self.host.spawn(self.programs / "peregrined", "--config", self.config_path, **options)
        wait_for(lambda: "started" in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()

    @property
    def pid(self):
        """Of the routing process. `process` is its parent."""
        return children_of(self.process.pid)[0]

    def signal_routing_process(self, signal_number):
        os.kill(self.pid, signal_number)

    def stop(self):
        """A clean exit also shows that the sanitizers have found nothing."""
        if os.environ.get("PEREGRINE_UPGRADE_AT_END") and self.process.poll() is None and self.socket_path.exists():
            answer = self.run("--json", "upgrade")
            assert "refuses the configuration" in answer.stderr or json.loads(answer.stdout or "{}").get(
                "changed_routes") == 0, answer.stdout + answer.stderr
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log()

    def kill(self, signal_number=signal.SIGKILL):
        routing_process = os.pidfd_open(self.pid)
        self.host.lab.cleanup.callback(os.close, routing_process)
        self.process.send_signal(signal_number)
        assert self.process.wait(60) == (-signal.SIGKILL if signal_number == signal.SIGKILL else 0), self.log()
        assert select.select([routing_process], [], [], 60)[0], "it has outlived its parent"

    def restart(self, signal_number):
        self.kill(signal_number)
        self.start()

    def settle_kernel(self):
        return wait_for(lambda: (state := self.ask("kernel"))["converged"] and state, timeout=60)

    def log(self):
        return self.process.log.read_text()

    def run(self, *arguments, **options):
        command = [self.programs / "peregrine", "--socket", self.socket_path, *arguments]
        return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300, **options)

    def spawn(self, *arguments):
        """A client that stays in the foreground."""
        return self.host.spawn(self.programs / "peregrine", "--socket", self.socket_path, *arguments)

    def ask(self, *arguments, **options):
        result = self.run("--json", *arguments, **options)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    def refusal(self, *arguments, **options):
        result = self.run(*arguments, **options)
        assert result.returncode == 1, result.stdout + result.stderr
        return result.stderr

    def routes(self, *arguments):
        """Without their ages, so that two listings can be compared."""
        return [{field: value for field, value in route.items() if field != "age_seconds"}
                for route in self.ask("routes", *arguments)["routes"]]

    def ages(self, *arguments):
        """By prefix, with "#" and the path ID if there is one."""
        return {route["prefix"] + (f"#{route['path_id']}" if "path_id" in route else ""): route["age_seconds"]
                for route in self.ask("routes", *arguments)["routes"]}

    def prefixes(self, *arguments):
        return [route["prefix"] for route in self.routes(*arguments)]

    def neighbor(self, address):
        return self.ask("neighbors", address)["neighbors"][0]

    def wait_for_state(self, address, state="established"):
        wait_for(lambda: self.neighbor(address)["state"] == state, timeout=60)

    def connect(self, path=None):
        connection = socket.socket(socket.AF_UNIX)
        self.host.lab.cleanup.callback(connection.close)
        connection.settimeout(60)
        connection.connect(str(path or self.socket_path))
        return connection

    def get(self, target):
        """The status and body of an HTTP request."""
        connection = http.client.HTTPConnection("127.0.0.1", HTTP_PORT, timeout=60)
        with self.host.entered():
            connection.connect()
        with contextlib.closing(connection):
            connection.request("GET", target)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def resident_bytes(self):
        return int(Path(f"/proc/{self.pid}/statm").read_text().split()[1]) * 4096

    def open_descriptors(self):
        return len(os.listdir(f"/proc/{self.pid}/fd"))
