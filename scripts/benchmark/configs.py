"""One job in each daemon's own language: take the routes of the feeds, and send the best of them to the listeners."""
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .lan import DAEMON
from .table import DAEMON_AS

HOLD_TIME = 3600


class Unsupported(Exception):
    """The daemon cannot be given this job."""


@dataclass(frozen=True)
class Customer:
    """It has a link address and an export policy of its own.

    The policy obeys the large community DAEMON:0:ITS-AS, removes all of that kind, rejects prefixes longer than /24,
    and sets a MED and a community from the customer's number.
    """
    number: int
    link_address: str
    unwanted_as: int | None = None  # its policy also rejects paths through this AS
    uses_variables: bool = False  # Peregrine has one policy for all such customers


@dataclass(frozen=True)
class Neighbor:
    address: str
    asn: int
    listens: bool
    customer: Customer | None = None
    allowed: tuple[str, ...] | None = None  # it is a route-server client, with this prefix filter

    @property
    def family(self) -> str:
        return "ipv6" if ":" in self.address else "ipv4"


# Each daemon's function returns the configuration, and the arguments that go with it.
Setup = tuple[str, list[str | Path]]


def peregrine_setup(config: Path, neighbors: list[dict[str, Any]], sections: dict[str, dict[str, Any]]) -> Setup:
    """An entry to a line. As one JSON value, the file would take more memory to read than an operator's does."""
    lines = [f"router: {{asn: {DAEMON_AS}, id: {DAEMON[0]}}}", "control: {socket: control.sock}", "neighbors:",
             *(f"  - {json.dumps(entry)}" for entry in neighbors)]
    for title, entries in sections.items():
        if entries:
            lines += [f"{title}:", *(f"  {name}: {json.dumps(value)}" for name, value in entries.items())]
    return "\n".join(lines), ["--config", config]


def peregrine_neighbor(neighbor: Neighbor) -> dict[str, Any]:
    return {"address": neighbor.address, "asn": neighbor.asn, "passive": True, "hold-time": HOLD_TIME,
            "import": "accept", "export": "accept" if neighbor.listens else "reject"}


def peregrine_customer_policy(asn: int | str, number: int | str, unwanted_as: int | None) -> list[dict[str, Any]]:
    unwanted: list[dict[str, Any]] = [{"large-community": f"{DAEMON_AS}:0:{asn}"}, {"prefix-length": "> 24"}]
    if unwanted_as:
        unwanted.append({"any-as": unwanted_as})
    changes = {"med": number, "communities": {"add": f"{DAEMON_AS}:{number}"},
               "large-communities": {"remove": f"{DAEMON_AS}:*:*"}}
    return [*({"match": match, "action": "reject"} for match in unwanted), {"set": changes, "action": "accept"}]


def peregrine(neighbors: list[Neighbor], config: Path) -> Setup:
    entries = [peregrine_neighbor(each) for each in neighbors]
    policies: dict[str, Any] = {}
    prefix_sets: dict[str, Any] = {}
    for each, entry in zip(neighbors, entries):
        name = f"as{each.asn}"
        if each.allowed is not None:
            as_from_bgpq4 = {"NN": [{"prefix": prefix, "exact": True} for prefix in each.allowed]}
            config.with_name(f"{name}.json").write_text(json.dumps(as_from_bgpq4))
            prefix_sets[name] = {"file": f"{name}.json"}
            policies[f"from-{name}"] = [{"match": {"prefix-set": name}, "action": "accept"}]
            entry |= {"route-server-client": True, "import": f"from-{name}"}
        elif customer := each.customer:
            entry["local-address"] = customer.link_address
            if customer.uses_variables:
                policies["to-customers"] = peregrine_customer_policy("$peer-as", "$number", None)
                entry |= {"export": "to-customers", "vars": {"number": customer.number}}
            else:
                policies[f"to-{name}"] = peregrine_customer_policy(each.asn, customer.number, customer.unwanted_as)
                entry["export"] = f"to-{name}"
    return peregrine_setup(config, entries, {"prefix-sets": prefix_sets, "policies": policies})


def bird_job(neighbor: Neighbor) -> str:
    hidden = f"({DAEMON_AS}, 0, {neighbor.asn})"
    if neighbor.allowed is not None:
        return (f"rs client; ipv4 {{ secondary; import where net ~ [{', '.join(neighbor.allowed)}]; "
                f"export where {hidden} !~ bgp_large_community; }};")
    if customer := neighbor.customer:
        unwanted = [f"{hidden} ~ bgp_large_community", "net.len > 24"]
        if customer.unwanted_as:
            unwanted.append(f"{customer.unwanted_as} ~ bgp_path")
        return (f"source address {customer.link_address}; ipv4 {{ next hop self; import all; export filter {{ "
                + "".join(f"if {condition} then reject; " for condition in unwanted)
                + f"bgp_med = {customer.number}; bgp_community.add(({DAEMON_AS}, {customer.number})); "
                f"bgp_large_community.delete([({DAEMON_AS}, *, *)]); accept; }}; }};")
    return f"{neighbor.family} {{ import all; export {'all' if neighbor.listens else 'none'}; }};"


def bird(neighbors: list[Neighbor], config: Path) -> Setup:
    lines = [f"router id {DAEMON[0]};", "log stderr {error, fatal};", "protocol device {}"]
    if any(each.allowed is not None for each in neighbors):
        lines.append("ipv4 table master4 sorted;")
    lines += [f"protocol bgp {{ local as {DAEMON_AS}; neighbor {each.address} as {each.asn}; passive; "
              f"hold time {HOLD_TIME}; {bird_job(each)} }}" for each in neighbors]
    return "\n".join(lines), ["-f", "-c", config, "-s", config.with_name("bird.sock")]


def frr_customer_route_map(asn: int, customer: Customer) -> list[str]:
    name = f"as{asn}"
    lines = [f"bgp large-community-list standard {name} permit {DAEMON_AS}:0:{asn}",
             f"route-map {name} deny 1", f"match large-community {name}", "exit",
             f"route-map {name} deny 2", "match ip address prefix-list long", "exit"]
    if customer.unwanted_as:
        lines += [f"bgp as-path access-list {name} permit _{customer.unwanted_as}_",
                  f"route-map {name} deny 3", f"match as-path {name}", "exit"]
    return [*lines, f"route-map {name} permit 4", f"set metric {customer.number}",
            f"set community {DAEMON_AS}:{customer.number} additive", "set large-community none", "exit"]


def frr(neighbors: list[Neighbor], config: Path) -> Setup:
    if any(each.allowed is not None for each in neighbors):
        raise Unsupported("it has no best path for each client")
    # Once its input queue has been full, FRR 10.3 leaves UPDATEs unprocessed until more bytes come.
    lines = ["bgp input-queue-limit 4294967295", "ip prefix-list long permit 0.0.0.0/0 ge 25",
             "route-map none deny 1", "route-map all permit 1", f"set ipv6 next-hop global {DAEMON[1]}", "exit"]
    for each in neighbors:
        if each.customer:
            lines += frr_customer_route_map(each.asn, each.customer)
    lines += [f"router bgp {DAEMON_AS}", f"bgp router-id {DAEMON[0]}", "no bgp ebgp-requires-policy",
              "no bgp default ipv4-unicast", f"timers bgp {HOLD_TIME // 3} {HOLD_TIME}"]
    for each in neighbors:
        own = f"neighbor {each.address}"
        route_map = "none" if not each.listens else "all" if each.family == "ipv6" else None
        if each.customer:
            route_map = f"as{each.asn}"
        lines += [f"{own} remote-as {each.asn}", f"{own} passive", f"{own} disable-connected-check",
                  f"address-family {each.family} unicast", f"{own} activate",
                  f"{own} route-map {route_map} out" if route_map else "", "exit-address-family"]
    return "\n".join(lines), ["-f", config, "--no_zebra", "--skip_runas", "-P", "0", "-i", config.with_name("pid"),
                              "--vty_socket", config.parent]


def openbgpd_rules(neighbors: list[Neighbor]) -> list[str]:
    hidden = f"large-community {DAEMON_AS}:0:neighbor-as"
    if any(each.allowed is not None for each in neighbors):
        return [*(f"allow from {each.address} prefix-set as{each.asn}" for each in neighbors),
                "allow to any", f"deny to any {hidden}"]
    rules = ["allow from any", "allow to any"]
    if any(each.customer for each in neighbors):
        rules += [f"deny quick to any {hidden}", "deny quick to any inet prefixlen > 24"]
    for each in neighbors:
        if customer := each.customer:
            if customer.unwanted_as:
                rules.append(f"deny quick to {each.address} AS {customer.unwanted_as}")
            rules.append(f"match to {each.address} set {{ nexthop self med {customer.number} "
                         f"community {DAEMON_AS}:{customer.number} large-community delete {DAEMON_AS}:*:* }}")
    return rules


def openbgpd(neighbors: list[Neighbor], config: Path) -> Setup:
    Path("/run/openbgpd").mkdir(exist_ok=True)  # its chroot, which the package makes only at boot
    lines = [f"AS {DAEMON_AS}", f"router-id {DAEMON[0]}", "fib-update no", f"holdtime {HOLD_TIME}",
             f'socket "{config.with_name("bgpd.sock")}"']
    if any(each.allowed is not None for each in neighbors):
        lines += ["transparent-as yes", "rde evaluate all"]
    for each in neighbors:
        if each.allowed is not None:
            lines += [f"prefix-set as{each.asn} {{", *each.allowed, "}"]
        lines += [f"neighbor {each.address} {{", f"remote-as {each.asn}", "passive",
                  "" if each.listens else "export none", "}"]
    return "\n".join(lines + openbgpd_rules(neighbors)), ["-d", "-f", config]


def gobgp(neighbors: list[Neighbor], config: Path) -> Setup:
    if any(each.customer or each.allowed is not None for each in neighbors):
        raise Unsupported("this job is not written for it")
    feeds = [each.address for each in neighbors if not each.listens]
    reject = {"conditions": {"match-neighbor-set": {"neighbor-set": "feeds"}},
              "actions": {"route-disposition": "reject-route"}}
    return json.dumps({
        "global": {"config": {"as": DAEMON_AS, "router-id": DAEMON[0]},
                   "apply-policy": {"config": {"export-policy-list": ["not-to-feeds"]}}},
        "defined-sets": {"neighbor-sets": [{"neighbor-set-name": "feeds", "neighbor-info-list": feeds}]},
        "policy-definitions": [{"name": "not-to-feeds", "statements": [reject]}],
        "neighbors": [{"config": {"neighbor-address": each.address, "peer-as": each.asn},
                       "transport": {"config": {"passive-mode": True}}, "timers": {"config": {"hold-time": HOLD_TIME}}}
                      for each in neighbors],
    }), ["-t", "json", "-f", config, "--api-hosts", "127.0.0.1:50051", "--pprof-disable"]
