"""config/exchange.yaml at work: with the example's own member, and with members like those of a real exchange.

The expected routes were compared with those of a BIRD 2 that arouteserver had configured.
docs/guides/exchange-from-bird.md lists where the two differ.
"""
import itertools
import json
import socket
import struct
from dataclasses import dataclass

import pytest
from harness import bgp, manual
from harness.lab import v4, v6
from harness.peer import DAEMON_AS, Peer
from harness.peregrine import ROOT
from harness.rpki import Cache
from harness.waiting import wait_for, wait_until_equal

EXAMPLE = ROOT / "config/exchange.yaml"
RS = DAEMON_AS
RPKI_VALID, RPKI_NOT_FOUND, RPKI_NOT_CHECKED, IRR_VALID = (
    f"{RS}:{tag}" for tag in ("1000:1", "1000:2", "1000:3", "1001:1"))
USUAL_TAGS = RPKI_NOT_FOUND, IRR_VALID


@dataclass(frozen=True)
class Member:
    number: int
    asn: int
    prefixes: tuple = ()
    customers: tuple = ()


# The sender has registered all sorts of things, so that each of its bad routes has just one fault.
SENDER = Member(21, 1001, ("11.0.0.0/8 le 32", "2a00::/16 le 128", "14.0.0.0/7", "2c00::/11", "10.0.0.0/8",
                           "198.51.100.0/24", "2001:db8:200::/48", "4000::/32", "192.0.2.0/24 le 32"),
                (2001, 2002, 2003, 64501))
NEAR = Member(22, 1002)
OTHER = Member(23, 1003, ("11.0.0.0/8 le 24",), (2001,))
WIDE = Member(24, 200000)
CARRIER = Member(25, 3356, ("13.0.0.0/8 le 24",), (2001,))
MEMBERS = SENDER, NEAR, OTHER, WIDE, CARRIER
EXAMPLE_MEMBER = Member(10, 64500)

VRPS = [("11.200.0.0/16", 20, 2001), ("12.0.0.0/16", 24, 2001), ("12.1.0.0/16", 24, 2009), ("2a00:200::/32", 32, 2001)]
ASPAS = [(2002, [2009]), (2003, [1001])]


def extended_communities(*texts):
    """Route targets with a two-octet AS (RFC 4360 3.1)."""
    values = [tuple(map(int, text.split(":")[1:])) for text in texts]
    return bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, b"".join(struct.pack("!BBHI", 0, 2, *each) for each in values))


@dataclass(frozen=True)
class Route:
    """As a member sends or holds it."""
    prefix: str
    path: tuple = (SENDER.asn,)
    communities: tuple = ()  # of all three kinds
    hop: int = SENDER.number
    med: int | None = None

    def attributes(self):
        extended = [each for each in self.communities if each.startswith("rt:")]
        standard = [each for each in self.communities if each.count(":") == 1]
        large = [each for each in self.communities if each not in extended + standard]
        kinds = (bgp.communities, standard), (extended_communities, extended), (bgp.large_communities, large)
        return (bgp.med(self.med) if self.med else b"") + b"".join(encode(*some) for encode, some in kinds if some)

    def passed_on(self, *communities, prepends=0, hop=None):
        path = self.path[:1] * prepends + self.path
        return Route(self.prefix, path, tuple(sorted(communities)), hop or self.hop, self.med)

    @staticmethod
    def received(prefix, route):
        large = [":".join(map(str, each)) for each in struct.iter_unpack("!III", route.get(bgp.LARGE_COMMUNITIES, b""))]
        extended = [f"{'rt' if kind == 2 else hex(kind)}:{high}:{low}"
                    for kind, high, low in struct.iter_unpack("!HHI", route.get(bgp.EXTENDED_COMMUNITIES, b""))]
        hop = int(route.next_hops[0].replace(":", ".").split(".")[-1])
        return Route(prefix, tuple(route.path), tuple(sorted(route.communities + large + extended)), hop,
                     route.number(bgp.MED))


def with_highest_ttl(connection):
    connection.setsockopt(*((socket.IPPROTO_IP, socket.IP_TTL) if connection.family == socket.AF_INET
                            else (socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS)), 255)


class Router:
    """A member's router, with a session for each IP version."""
    markers = itertools.count(1)

    def __init__(self, lab, member):
        self.member = member
        self.sessions = [Peer(lab, member.number, member.asn, over_ipv6) for over_ipv6 in (False, True)]
        for session in self.sessions:
            session.hold_time = 0  # it reads only while a test waits on it
            session.dial(with_highest_ttl).handshake()

    def session_for(self, prefix):
        return self.sessions[":" in prefix]

    def announce(self, *routes):
        for route in routes:
            address = v6 if ":" in route.prefix else v4
            self.session_for(route.prefix).announce(route.prefix, route.path, route.attributes(), [address(route.hop)])

    def held(self):
        for session in self.sessions:
            session.read(0)
        return {prefix: Route.received(prefix, route)
                for session in self.sessions for prefix, route in session.routes.items()}

    def catch_up_with(self, sender):
        """Returns what it holds once all that SENDER's router has sent has had its effect."""
        number = next(self.markers)
        for marker in f"11.255.{number % 256}.0/24", f"2a00:ffff:{number:x}::/48":
            sender.announce(Route(marker))
            self.session_for(marker).route(marker)
            sender.session_for(marker).withdraw(marker)
            self.session_for(marker).wait_for_withdrawal(marker)
        return {prefix: route for prefix, route in self.held().items()
                if not prefix.startswith(("11.255.", "2a00:ffff:"))}


def member_file(member, **keys):
    return json.dumps({
        "prefix-sets": {f"irr-{member.asn}": member.prefixes or [f"15.{member.number}.0.0/16"]},
        "as-sets": {f"irr-{member.asn}": [member.asn, *member.customers]},
        "neighbors": [{"address": [v4(member.number), v6(member.number)], "asn": member.asn, "group": "members",
                       **keys}]})


class Exchange:
    def __init__(self, lab, start):
        self.lab = lab
        (lab.folder / "members").mkdir()
        for member in MEMBERS:
            self.write(member)
        config = manual.load(EXAMPLE.read_text())
        config["include"] = [str(folder / config["include"]) for folder in (EXAMPLE.parent, lab.folder)]
        self.cache = Cache(lab, 50)
        lab.hub.ip("addr add 203.0.113.50/26 dev lan")
        lab.host(1).ip("addr add 203.0.113.1/26 dev lan")
        self.cache.listener = lab.hub.listen("203.0.113.50", 3323)
        self.daemon = start(**config)
        self.cache.accept().answer(*(self.cache.vrp(*each) for each in VRPS),
                                   *(self.cache.aspa(customer, *providers) for customer, providers in ASPAS))
        wait_for(lambda: self.daemon.ask("rpki")["vrps"] == len(VRPS))
        self.routers = {member: Router(lab, member) for member in (*MEMBERS, EXAMPLE_MEMBER)}

    def write(self, member, **keys):
        self.lab.write(f"members/as{member.asn}.yaml", member_file(member, **keys))

    def __getitem__(self, member):
        return self.routers[member]

    def held_by(self, member):
        return self[member].catch_up_with(self[SENDER])

    def reasons(self):
        return {route["prefix"]: route.get("reason_code") for route in self.daemon.routes("--rejected")}


@pytest.fixture
def exchange(lab, start):
    made = Exchange(lab, start)
    yield made
    for router in made.routers.values():
        for session in router.sessions:
            session.close()


# Each route, with the communities that the other members see on it.
ACCEPTED = [
    (Route("11.0.0.0/8"), USUAL_TAGS),
    (Route("11.0.1.0/24", (1001, 2001), ("1001:7", "1001:7:7", "rt:1001:7"), med=50),
     (*USUAL_TAGS, "1001:7", "1001:7:7", "rt:1001:7")),
    (Route("11.0.2.0/24", (1001,) * 32), USUAL_TAGS),
    (Route("11.0.3.0/24", (1001, 2003)), USUAL_TAGS),
    (Route("11.0.4.0/24", communities=(bgp.NO_EXPORT,)), (*USUAL_TAGS, bgp.NO_EXPORT)),
    (Route("11.0.5.0/24", communities=(bgp.GRACEFUL_SHUTDOWN,)), (*USUAL_TAGS, bgp.GRACEFUL_SHUTDOWN)),
    (Route("11.0.6.0/24", communities=(RPKI_VALID, f"{RS}:1001:2", f"{RS}:1101:9")), USUAL_TAGS),
    (Route("11.0.7.0/24", communities=("0:65000", f"{RS}:65000", f"{RS}:0:65000")), USUAL_TAGS),
    (Route("11.0.8.0/24", communities=("65501:1002", f"{RS}:50:1")), (*USUAL_TAGS, "65501:1002", f"{RS}:50:1")),
    (Route("11.0.9.0/24", (1001, 12956, 2001)), USUAL_TAGS),
    (Route("11.200.0.0/20", (1001, 2001)), (RPKI_VALID, IRR_VALID)),
    (Route("12.0.1.0/24", (1001, 2001)), (RPKI_VALID,)),
    (Route("2a00:1::/48"), USUAL_TAGS),
    (Route("2a00:200::/32", (1001, 2001)), (RPKI_VALID, IRR_VALID)),
]

REJECTED = [
    (Route("11.1.0.0/25"), "prefix-too-long"),
    (Route("2a00:2::/49"), "prefix-too-long"),
    (Route("14.0.0.0/7"), "prefix-too-short"),
    (Route("2c00::/11"), "prefix-too-short"),
    (Route("10.0.0.0/8"), "bogon-prefix"),
    (Route("4000::/32"), "bogon-prefix"),
    (Route("198.51.100.0/24"), "bogon-prefix"),
    (Route("2001:db8:200::/48"), "bogon-prefix"),
    (Route("192.0.2.0/24"), "peering-lan"),
    (Route("11.1.1.0/24", (1001, 23456, 1001)), "bogon-as"),
    (Route("11.1.2.0/24", (1001, 64512, 2001)), "bogon-as"),
    (Route("11.1.3.0/24", (1001, 4200000000, 2001)), "bogon-as"),
    (Route("11.1.4.0/24", (1001, 64501)), "bogon-as"),
    (Route("11.1.5.0/24", (1001,) * 33), "path-too-long"),
    (Route("11.1.6.0/24", (2001,)), "first-as"),
    (Route("11.1.15.0/24", ()), "first-as"),
    (Route("11.1.16.0/24", (1001, (2001, 2003), 2001)), "as-set"),
    (Route("11.1.17.0/24", (1001, RS, 2001)), "as-loop"),
    (Route("11.1.7.0/24", hop=NEAR.number), "next-hop"),
    (Route("2a00:3::/48", hop=NEAR.number), "next-hop"),
    (Route("11.1.8.0/24", (1001, 3356, 2001)), "transit-free-as"),
    (Route("11.1.9.0/24", (1001, 2009)), "irr-origin"),
    (Route("12.1.0.0/24", (1001, 2009)), "irr-origin"),
    (Route("12.2.0.0/24"), "irr-prefix"),
    (Route("2a01::/32"), "irr-prefix"),
    (Route("11.200.16.0/20"), "rpki-invalid"),
    (Route("11.200.32.0/24", (1001, 2001)), "rpki-invalid"),
    (Route("2a00:200:1::/48", (1001, 2001)), "rpki-invalid"),
    (Route("11.1.10.0/24", (1001, 2002)), "aspa-invalid"),
    (Route("11.1.11.0/24", communities=tuple(f"1001:{n}" for n in range(101))), "too-many-communities"),
    (Route("11.1.12.0/24", communities=tuple(f"1001:1:{n}" for n in range(101))), "too-many-communities"),
    (Route("11.1.13.0/24", communities=tuple(f"rt:1001:{n}" for n in range(101))), "too-many-communities"),
    (Route("12.2.0.1/32", communities=(bgp.BLACKHOLE,)), "irr-prefix"),
    (Route("12.0.2.0/24", (1001, 2001), (bgp.BLACKHOLE,)), "irr-prefix"),
    (Route("11.1.14.1/32", (1001, 2009), (bgp.BLACKHOLE,)), "irr-origin"),
    (Route("192.0.2.22/32", communities=(bgp.BLACKHOLE,)), "peering-lan"),
]

BLACKHOLED = [Route(prefix, communities=(bgp.BLACKHOLE,))
              for prefix in ("11.2.0.1/32", "11.2.1.0/24", "11.200.0.1/32", "2a00:4::1/128")]


def three_kinds(standard, large):
    return [(standard,), (f"rt:{standard}",), (f"{RS}:{large}",)]


# The communities, and what NEAR, OTHER and WIDE get: nothing, a number of prepends, or a well-known community.
CONTROLS = [(communities, results) for variants, results in [
    (three_kinds("0:1002", "0:1002"), (None, 0, 0)),
    (three_kinds(f"0:{RS}", "0:0"), (None, None, None)),
    ([(f"0:{RS}", *show) for show in three_kinds(f"{RS}:1002", "1:1002")], (0, None, None)),
    ([(*hide, f"{RS}:1002") for hide in three_kinds("0:1002", "0:1002")], (None, 0, 0)),
    ([("rt:0:200000",), (f"{RS}:0:200000",)], (0, 0, None)),
    ([(f"{RS}:0:0", f"rt:{RS}:200000"), (f"0:{RS}", f"{RS}:1:200000")], (None, None, 0)),
    ([("0:23456",), (f"0:{200000 % 65536}",), ("0:2009", f"{RS}:101:2009")], (0, 0, 0)),
    *((three_kinds(f"6551{count}:1002", f"10{count}:1002"), (count, 0, 0)) for count in (1, 2, 3)),
    *((three_kinds(f"6550{count}:{RS}", f"10{count}:0"), (count,) * 3) for count in (1, 2, 3)),
    ([(f"{RS}:103:0", f"{RS}:101:1002", f"{RS}:102:200000")], (1, 3, 2)),
    ([(f"{RS}:101:0", f"{RS}:103:1002")], (3, 1, 1)),
    ([(f"{RS}:101:1002", f"{RS}:103:1002")], (1, 0, 0)),
    ([(f"{RS}:102:0", f"{RS}:103:0")], (2, 2, 2)),
    ([(f"{RS}:1:0", f"0:{RS}"), (bgp.NO_ADVERTISE,)], (None, None, None)),
    (three_kinds("65281:1002", "65281:1002"), (bgp.NO_EXPORT, 0, 0)),
    (three_kinds("65282:1003", "65282:1003"), (0, bgp.NO_ADVERTISE, 0)),
] for communities in variants]
CONTROLLED = [Route(f"11.3.{number}.0/24" if version == 4 else f"2a00:5:{number + 1:x}::/48", (1001, 2001), communities)
              for version in (4, 6) for number, (communities, _) in enumerate(CONTROLS)]


def by_prefix(routes):
    return {route.prefix: route for route in routes}


def test_the_policies_are_short_and_no_member_has_one_of_its_own():
    policies = EXAMPLE.read_text().partition("\npolicies:\n")[2].partition("\ngroups:\n")[0]
    assert 0 < len(policies.splitlines()) < 150
    assert {key for file in EXAMPLE.parent.glob("members/*.yaml") for key in manual.load(file.read_text())} == {
        "prefix-sets", "as-sets", "neighbors"}


def test_good_routes_pass_unchanged_with_the_servers_own_tags_and_no_forged_ones(exchange):
    exchange[SENDER].announce(*(route for route, _ in ACCEPTED))
    for member in NEAR, WIDE, EXAMPLE_MEMBER:
        assert exchange.held_by(member) == by_prefix(route.passed_on(*tags) for route, tags in ACCEPTED)


def test_each_bad_route_is_kept_with_its_reason_and_reaches_nobody(exchange):
    exchange[SENDER].announce(*(route for route, _ in REJECTED))
    assert exchange.held_by(NEAR) == {}
    assert exchange.reasons() == {route.prefix: reason for route, reason in REJECTED}


def test_a_blackhole_route_gets_the_discarding_next_hop_and_no_export(exchange):
    exchange[SENDER].announce(*BLACKHOLED)
    assert exchange.held_by(NEAR) == by_prefix(
        route.passed_on(bgp.BLACKHOLE, bgp.NO_EXPORT, RPKI_NOT_CHECKED, IRR_VALID, hop=66) for route in BLACKHOLED)


def test_control_communities_act_on_a_blackhole_route(exchange):
    route = Route("11.2.0.1/32", communities=(bgp.BLACKHOLE, "0:1002"))
    exchange[SENDER].announce(route)
    assert (list(exchange.held_by(NEAR)), list(exchange.held_by(OTHER))) == ([], [route.prefix])


def test_control_communities_of_each_kind_act_are_removed_and_cost_no_update_groups(exchange):
    exchange[SENDER].announce(*CONTROLLED)
    for column, member in enumerate((NEAR, OTHER, WIDE)):
        results = [results[column] for _, results in CONTROLS] * 2
        assert exchange.held_by(member) == by_prefix(
            route.passed_on(*USUAL_TAGS, result) if isinstance(result, str)
            else route.passed_on(*USUAL_TAGS, prepends=result)
            for route, result in zip(CONTROLLED, results) if result is not None)
    assert exchange.daemon.ask("status")["update_groups"] == 2


SECOND_BEST = [Route(f"11.4.{number}.0/24", (1003, 1003, 2001), hop=OTHER.number) for number in range(3)]
BEST = [Route(f"11.4.{number}.0/24", (1001, 2001), communities)
        for number, communities in enumerate([(), ("0:1002",), (bgp.GRACEFUL_SHUTDOWN,)])]


def test_the_next_best_path_replaces_one_that_is_hidden_or_being_shut_down(exchange):
    exchange[OTHER].announce(*SECOND_BEST)
    wait_for(lambda: len(exchange[NEAR].held()) == len(SECOND_BEST))
    exchange[SENDER].announce(*BEST)
    for member, senders in (NEAR, [1001, 1003, 1003]), (WIDE, [1001, 1001, 1003]):
        held = exchange.held_by(member)
        assert [held[route.prefix].path[0] for route in BEST] == senders


FROM_CARRIER = [Route("13.0.0.0/24", (3356, 3356, 2001), hop=CARRIER.number),
                Route("13.0.1.0/24", (3356, 174, 2001), hop=CARRIER.number)]


def test_a_transit_free_member_may_announce_its_customers_but_not_its_peers(exchange):
    own, leaked = FROM_CARRIER
    exchange[CARRIER].announce(own, leaked)
    wait_until_equal(exchange.reasons, {leaked.prefix: "transit-free-as"})
    wait_until_equal(exchange[NEAR].held, {own.prefix: own.passed_on(*USUAL_TAGS)})


@pytest.mark.parametrize("path, reason", [((64500, 23456, 64500), "bogon-as"), ((64500, 64512, 64501), "bogon-as"),
                                          ((64500, 3356, 64501), "transit-free-as")])
def test_the_examples_member_may_use_documentation_numbers_and_no_other_bogons(exchange, path, reason):
    good = Route("198.51.100.0/24", (64500, 64501), hop=EXAMPLE_MEMBER.number)
    exchange[EXAMPLE_MEMBER].announce(good)
    wait_until_equal(exchange[NEAR].held, {good.prefix: good.passed_on(*USUAL_TAGS)})
    exchange[EXAMPLE_MEMBER].announce(Route(good.prefix, path, hop=good.hop))
    wait_until_equal(exchange[NEAR].held, {})
    assert exchange.reasons() == {good.prefix: reason}


def test_a_real_member_cannot_pose_as_the_examples(exchange):
    exchange[SENDER].announce(Route("198.51.100.0/24", (64501,)))
    assert exchange.held_by(NEAR) == {}
    assert exchange.reasons() == {"198.51.100.0/24": "first-as"}


def test_a_member_without_a_limit_of_its_own_has_the_groups(exchange):
    limit = int(manual.load(EXAMPLE.read_text())["groups"]["members"]["max-prefix"]["limit"])
    prefixes = [f"11.{16 + number // 256}.{number % 256}.0/24" for number in range(limit + 1)]
    sender, receiver = exchange[SENDER].sessions[0], exchange[NEAR].sessions[0]
    exchange[SENDER].announce(*map(Route, prefixes[:-1]))
    receiver.wait(lambda: len(receiver.routes) == limit)
    sender.announce(prefixes[-1])
    assert sender.wait_for_notification()[:2] == (6, 1)
    receiver.wait(lambda: not receiver.routes)


def test_new_irr_and_rpki_data_apply_without_asking_the_member_again(exchange):
    registered, unregistered = Route("11.5.0.0/24"), Route("16.0.0.0/24")
    exchange[SENDER].announce(registered, unregistered)
    assert list(exchange.held_by(NEAR)) == [registered.prefix]
    exchange.write(Member(SENDER.number, SENDER.asn, (unregistered.prefix,)))
    exchange.daemon.ask("reload")
    wait_until_equal(exchange[NEAR].held, {unregistered.prefix: unregistered.passed_on(*USUAL_TAGS)})
    exchange.cache.change(exchange.cache.vrp(registered.prefix, 24, SENDER.asn),
                          exchange.cache.vrp(unregistered.prefix, 24, 2009))
    wait_until_equal(exchange[NEAR].held, {registered.prefix: registered.passed_on(RPKI_VALID)})
    assert exchange[SENDER].held() == {} and exchange[SENDER].sessions[0].refreshes == []
