"""docs/guides/two-transits.md, followed from its first line to its last, with packets.

    east (BIRD) ---- the reader's router ---- west (BIRD)       Both providers answer pings to 11.0.0.1 and 2a00::1.
                             |
              the reader's network, with its RPKI caches
"""
import ipaddress
import re
import subprocess

from harness import manual
from harness.daemons import Bird
from harness.manual import without_times_and_places
from harness.rpki import Cache
from harness.waiting import wait_for, wait_until_equal

GUIDE = manual.page("docs/guides/two-transits.md")
OUR_AS, OURS, OURS6 = re.search(r"\| Your prefixes \| (\d+) \| (\S+) \| (\S+) \|", GUIDE.text).groups()
CACHES = re.search(r"\| Your RPKI caches \| \| (\S+) and (\S+) \|", GUIDE.text).groups()
LINKS = re.findall(r'\| The link to provider "(\w+)" \| (\d+) \| (\S+): .*? \| (\S+): ', GUIDE.text)
INTERNET = ["11.0.0.1", "2a00::1"]

# What each provider announces, with the rest of the AS path.
TABLES = {"east": {"11.0.0.0/8": [64511], "10.0.0.0/8": [], "2a00::/12": []},
          "west": {"11.0.0.0/8": [64500, 64511], "11.1.0.0/16": [64510], "2a00::/12": [64500]}}

# It does what the unit does, as far as the guide asks.
SYSTEMCTL = """#!/bin/sh
case "$*" in
  'enable peregrine') ;;
  'restart peregrine')
    peregrined >"$LOG" 2>&1 &
    until grep -qs started "$LOG"; do kill -0 $! || exit; sleep 0.1; done ;;
  *) exit 1 ;;
esac
"""


def address(prefix, number):
    network = ipaddress.ip_network(prefix)
    return f"{network[number]}/{network.prefixlen}"


def provider(lab, number, name, asn, *subnets):
    router, host = lab.host(1), lab.host(number)
    host.ip("link del lan")
    lab.wire(name, router, host)
    protocols = ""
    for family, subnet, target in zip(("ipv4", "ipv6"), subnets, INTERNET):
        router.ip(f"addr add {address(subnet, 1)} dev {name}")
        host.ip(f"addr add {address(subnet, 2)} dev {name}", f"addr add {target} dev lo")
        routes = "".join(f"route {prefix} blackhole {{ {''.join(f'bgp_path.prepend({n}); ' for n in path[::-1])} }}; "
                         for prefix, path in TABLES[name].items() if (":" in prefix) == (family == "ipv6"))
        protocols += f"""
            protocol static {{ {family}; {routes} }}
            protocol kernel {{ {family} {{ export where source = RTS_BGP; }}; }}
            protocol bgp {{ local as OUR_AS; neighbor {ipaddress.ip_network(subnet)[1]} as {OUR_AS};
                connect delay time 1; error wait time 1, 2;
                {family} {{ import all; export all; }}; }}"""
    return Bird(lab, number, protocols, int(asn))


class Reader:
    """Root's shell on the router, with an /etc/peregrine, a /run and a /var/lib of its own."""

    def __init__(self, lab, programs):
        self.host = lab.host(1)
        folder = self.host.folder
        (folder / "systemctl").write_text(SYSTEMCTL)
        (folder / "systemctl").chmod(0o755)
        self.environment = {"PATH": f"{folder}:{programs}:/usr/sbin:/usr/bin", "LOG": str(folder / "daemon.log")}
        self.shell = self.host.spawn("unshare", "--mount", "--pid", "--fork", "--mount-proc", "sh", "-ec", """
            mkdir upper work; mount -t overlay -o lowerdir=/etc,upperdir=upper,workdir=work none /etc
            mkdir -p /etc/peregrine; mount -t tmpfs none /run; mount -t tmpfs none /var/lib
            echo ready; exec sleep infinity""")
        wait_for(lambda: "ready" in self.shell.log.read_text())

    def run(self, script, text=""):
        namespaces = f"/proc/{self.shell.pid}/ns"
        result = subprocess.run(["nsenter", f"--mount={namespaces}/mnt", f"--net={namespaces}/net",
                                 f"--pid={namespaces}/pid_for_children", "sh", "-ec", script],
                                env=self.environment, input=text, capture_output=True, text=True, timeout=60)
        assert (result.returncode, result.stderr) == (0, ""), script
        return result.stdout


def test_a_new_user_who_follows_the_guide_gets_what_it_shows_and_traffic_flows(lab, programs):
    # Before you begin
    router, inside = lab.host(1), lab.hub
    router.ip("addr flush dev lan scope global", "addr add 203.0.113.1/26 dev lan",
              "addr add 2001:db8:100::1/64 dev lan")
    providers = [provider(lab, number, *link) for number, link in enumerate(LINKS, 2)]
    caches = [Cache(lab, number) for number in (50, 51)]
    inside.ip("addr flush dev lan scope global", "addr add 2001:db8:100::2/64 dev lan nodad",
              *(f"addr add {each}/26 dev lan" for each in CACHES),
              "route add default via 203.0.113.1", "route add default via 2001:db8:100::1")
    for cache, each in zip(caches, CACHES):
        cache.listener = inside.listen(each, 3323)
    reader = Reader(lab, programs)

    def exits():
        """The links by which the reader's network reaches the Internet, once it does."""
        wait_for(lambda: all(inside.run("ping", "-c1", "-W1", each).returncode == 0 for each in INTERNET), timeout=60)
        return {re.search(r"dev (\w+)", reader.run(f"ip route get {each}"))[1] for each in INTERNET}

    is_running = False
    for block in GUIDE.blocks():
        if block.kind == "part":
            reader.run("cat >>/etc/peregrine/peregrine.yaml", block.text)
        elif block.language == "console":
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block.text, re.M):
                wait_until_equal(lambda: without_times_and_places(reader.run(command)), without_times_and_places(shown))
        elif block.language == "sh":
            reader.run(block.text)
            if "systemctl restart" in block.text:
                is_running = True
                for cache in caches:
                    cache.accept().answer(cache.vrp("11.0.0.0/8", 8, 64511), cache.vrp(OURS, 24, int(OUR_AS)))
            if is_running:
                is_in_service = not re.search(r" (drain|disable)\b", block.text)
                wait_until_equal(exits, {"east" if is_in_service else "west"}, timeout=60)
        elif block.kind == "change":
            reader.run("echo secret >/etc/peregrine/east.key; cat >/etc/peregrine/new.yaml", block.configuration())
            assert "east-v4" in (plan := reader.run("peregrine plan /etc/peregrine/new.yaml")) or "west-v4" in plan

    for each in providers:
        wait_until_equal(each.routes, {OURS: ([int(OUR_AS)], []), OURS6: ([int(OUR_AS)], [])})
    assert "Invalid argument" in router.run("ip", "route", "get", "203.0.113.200").stderr  # which is a blackhole
    providers[0].host.ip("link set east down")
    wait_until_equal(exits, {"west"})
