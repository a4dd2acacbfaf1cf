"""A RouteViews update stream goes into Peregrine and into BIRD, whose policies are reloaded while it flows.

Each neighbor has a session with both, and must be left with the same routes by both.
"""
import json
import string
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import pytest
from harness import bgp, mrt
from harness.daemons import Bird
from harness.lab import v4
from harness.peer import DAEMON_AS, Peer
from harness.waiting import wait_for

OUR_HOST, BIRD_HOST = 1, 20
SLICES_PER_RELOAD = 50
MARKERS = "100.64.0.0/16"
REGIONS = {"all": "0.0.0.0/0", "low": "0.0.0.0/1", "high": "128.0.0.0/1"}
# By host number. The customers have real AS numbers, so that the recorded paths and communities name them.
CUSTOMERS = {2: 3356, 3: 1299, 4: 174, 5: 2914}
PEER, INTERNAL = 6, 7
RECEIVERS = CUSTOMERS | {PEER: 64511, INTERNAL: DAEMON_AS}


@dataclass(frozen=True)
class Rules:
    customers: dict  # the variables of each
    preferred_as: int = 6939  # routes through it are preferred, and hidden from the first customer
    longest_path: int = 12
    customers_get_incomplete: bool = True
    peer_gets_via: int = 3257
    internal_preference: int = 200

    def with_customer(self, number, **variables):
        return replace(self, customers=self.customers | {number: self.customers[number] | variables})


# The first two customers differ only in values that they are sent, and the others also in which routes they get.
FIRST = Rules({2: {"cost": 10, "site": 1, "longest": 24, "region": "all", "prepends": 1},
               3: {"cost": 20, "site": 2, "longest": 24, "region": "all", "prepends": 1},
               4: {"cost": 30, "site": 2, "longest": 23, "region": "all", "prepends": 2},
               5: {"cost": 40, "site": 3, "longest": 24, "region": "low", "prepends": 3}})
SECOND = replace(FIRST.with_customer(5, region="high"), preferred_as=3257, peer_gets_via=6939)
THIRD = replace(SECOND.with_customer(4, longest=24, prepends=1), longest_path=5, customers_get_incomplete=False)
FOURTH = replace(THIRD.with_customer(3, cost=25, site=4), internal_preference=300)
RELOADS = [SECOND, THIRD, FOURTH, FIRST]


def our_import(rules):
    return [{"match": {"path-length": f"> {rules.longest_path}"}, "action": "reject"},
            {"match": {"any-as": rules.preferred_as},
             "set": {"local-pref": 150, "large-communities": {"add": f"{DAEMON_AS}:0:{CUSTOMERS[2]}"}}},
            {"set": {"large-communities": {"add": f"{DAEMON_AS}:1:$peer-as"}}, "action": "accept"}]


def birds_import(rules, asn):
    return f"""
        if bgp_path.len > {rules.longest_path} then reject;
        if {rules.preferred_as} ~ bgp_path then {{
            bgp_local_pref = 150; bgp_large_community.add((OUR_AS, 0, {CUSTOMERS[2]}));
        }}
        bgp_large_community.add((OUR_AS, 1, {asn})); accept;"""


def our_customer_export(rules):
    return [{"match": {"large-community": f"{DAEMON_AS}:0:$peer-as"}, "action": "reject"},
            {"match": {"prefix-length": "> $longest"}, "action": "reject"},
            *([] if rules.customers_get_incomplete else [{"match": {"origin": "incomplete"}, "action": "reject"}]),
            {"match": {"community": "$peer-as:*"}, "set": {"prepend": "$prepends"}},
            {"match": {"prefix-set": "region-$region"}, "action": "accept",
             "set": {"med": "$cost", "communities": {"add": f"{DAEMON_AS}:$site"},
                     "large-communities": {"remove": f"{DAEMON_AS}:0:*", "add": f"{DAEMON_AS}:2:$peer-as"}}}]


def birds_customer_export(rules, asn, cost, site, longest, region, prepends):
    return f"""
        if (OUR_AS, 0, {asn}) ~ bgp_large_community || net.len > {longest} then reject;
        {"" if rules.customers_get_incomplete else "if bgp_origin = ORIGIN_INCOMPLETE then reject;"}
        if bgp_community ~ [({asn}, *)] then {{ {"bgp_path.prepend(OUR_AS); " * prepends} }}
        if net !~ {REGIONS[region]} then reject;
        bgp_med = {cost}; bgp_community.add((OUR_AS, {site}));
        bgp_large_community.delete([(OUR_AS, 0, *)]); bgp_large_community.add((OUR_AS, 2, {asn})); accept;"""


def our_other_exports(rules):
    return {PEER: [{"match": {"as-path": f"_{rules.peer_gets_via}_"}, "action": "accept",
                    "set": {"origin": "egp", "next-hop": "192.0.2.99", "communities": {"remove": "*"}}}],
            INTERNAL: [{"match": {"path-length": "<= 3"}, "set": {"local-pref": rules.internal_preference}},
                       {"match": {"not": {"prefix-length": 22}}, "action": "accept"}]}


def birds_other_exports(rules):
    return {PEER: f"""
                if bgp_path !~ [= * {rules.peer_gets_via} * =] then reject;
                bgp_next_hop = 192.0.2.99; bgp_origin = ORIGIN_EGP; bgp_community.delete([(*, *)]); accept;""",
            INTERNAL: f"""
                if bgp_path.len <= 3 then bgp_local_pref = {rules.internal_preference};
                if net.len = 22 then reject; accept;"""}


class Variables(string.Template):
    idpattern = "[a-z][a-z-]*"


def our_config(rules, feeds, receivers, with_variables):
    """Returns the neighbors, and the other sections."""
    policies = {"markers": [{"match": {"covered-by": MARKERS}, "action": "accept"}]}

    def policy_for(peer, name, terms, variables):
        if not with_variables:
            name = f"{name}-{peer.number}"
            terms = json.loads(Variables(json.dumps(terms)).substitute(variables | {"peer-as": peer.asn}))
        policies[name] = terms
        return name

    neighbors = [feed.config(import_=policy_for(feed, "from-feeds", our_import(rules), {}), export="reject",
                             allow_as_set=True, enforce_first_as=False, graceful_shutdown=False) for feed in feeds]
    for peer in receivers:
        if variables := rules.customers.get(peer.number):
            name = policy_for(peer, "to-customers", our_customer_export(rules), variables)
        else:
            name = f"to-{peer.number}"
            policies[name] = our_other_exports(rules)[peer.number]
        neighbors.append(peer.config(export=["markers", name], vars=variables if with_variables else None))
    sets = {f"region-{name}": [f"{prefix} le 32"] for name, prefix in REGIONS.items()}
    return neighbors, {"policies": policies, "prefix_sets": sets, "kernel": {"resolve-next-hops": False}}


def birds_config(rules, feeds, receivers):
    def session(peer, options, channel):
        return f"""
            protocol bgp peer{peer.number} {{
                local as OUR_AS; neighbor {peer.address} as {peer.asn}; passive; {options}
                ipv4 {{ igp table igp4; {channel} }};
            }}"""

    text = 'ipv4 table igp4; protocol static { ipv4 { table igp4; }; route 0.0.0.0/0 via "lan"; }'
    # With an import table BIRD needs no route refresh.
    for feed in feeds:
        text += session(feed, "multihop; deterministic med;",
                        f"import table; export none; import filter {{ {birds_import(rules, feed.asn)} }};")
    for peer in receivers:
        if variables := rules.customers.get(peer.number):
            next_hop, export = "next hop self;", birds_customer_export(rules, peer.asn, **variables)
        else:
            next_hop, export = "", birds_other_exports(rules)[peer.number]
        text += session(peer, "direct;", f"""{next_hop} import none;
            export filter {{ if net ~ {MARKERS} then accept; {export} }};""")
    return text


class Neighbors:
    """The feeds and the receivers of one of the two daemons."""

    def __init__(self, lab, host_number, streams):
        self.host_number = host_number
        # The feeds' addresses are in the same order as the recorded ones.
        self.feeds = {}
        for rank, recorded in enumerate(sorted(streams)):
            feed = Peer(lab, 100 + rank, recorded.asn)
            feed.identifier = str(recorded.identifier)
            self.feeds[feed] = streams[recorded]
        self.receivers = [Peer(lab, number, asn) for number, asn in RECEIVERS.items()]
        for receiver in self.receivers:
            receiver.allows_needless_withdrawals = host_number == BIRD_HOST

    def establish(self):
        for peer in [*self.feeds, *self.receivers]:
            peer.hold_time = 0
            peer.dial(host_number=self.host_number).handshake(until_end_of_rib=False)

    def play(self, index, count):
        """Sends one of that many slices of every stream."""
        for feed, updates in self.feeds.items():
            feed.send(b"".join(updates[len(updates) * index // count:len(updates) * (index + 1) // count]))
        self.read()

    def read(self):
        for receiver in self.receivers:
            receiver.read(0)

    def catch_up(self, number):
        """Returns once the daemon has taken in all that was sent."""
        markers = {f"100.64.{number}.{feed.number}/32": feed for feed in self.feeds}
        for marker, feed in markers.items():
            feed.announce(marker)
        for receiver in self.receivers:
            receiver.wait(lambda: markers.keys() <= receiver.routes.keys(), timeout=60)

    def comparable(self, route):
        """All attributes, apart from the order of communities and which daemon's address is its own."""
        values = dict(route)
        if route.next_hops == [v4(self.host_number)]:
            values[bgp.NEXT_HOP] = "self"
        for code, size in ((bgp.COMMUNITIES, 4), (bgp.EXTENDED_COMMUNITIES, 8), (bgp.LARGE_COMMUNITIES, 12)):
            if code in route:
                values[code] = sorted(route[code][at:at + size] for at in range(0, len(route[code]), size))
        return values


def first_difference(ours, birds):
    ours.read()
    birds.read()
    for here, there in zip(ours.receivers, birds.receivers):
        for prefix in here.routes.keys() | there.routes.keys():
            our_route = ours.comparable(here.routes[prefix]) if prefix in here.routes else None
            birds_route = birds.comparable(there.routes[prefix]) if prefix in there.routes else None
            if our_route != birds_route and not prefix.startswith("100.64."):  # the markers
                return f"{prefix} at {here.address}: {our_route} from us, and {birds_route} from BIRD"
    return None


def wait_for_agreement(ours, birds):
    """BIRD may go on with a reload after its answer, and after the markers."""
    try:
        wait_for(lambda: not first_difference(ours, birds))
    except AssertionError:
        print(first_difference(ours, birds))
        raise


@pytest.mark.parametrize("with_variables", [False, True], ids=["written-out", "variables"])
def test_each_neighbor_is_left_with_the_same_routes_as_by_bird(lab, start, real_data, with_variables):
    streams = mrt.updates_by_peer(real_data("routeviews2.updates.20260222.1530.bz2"))
    ours, birds = Neighbors(lab, OUR_HOST, streams), Neighbors(lab, BIRD_HOST, streams)
    neighbors, sections = our_config(FIRST, ours.feeds, ours.receivers, with_variables)
    daemon = start(*neighbors, **sections)
    bird = Bird(lab, BIRD_HOST, birds_config(FIRST, birds.feeds, birds.receivers), asn=DAEMON_AS)
    wait_for(lambda: bird.control("show protocols").count("Passive") == len(neighbors))
    ours.establish()
    birds.establish()

    for number, rules in enumerate(RELOADS):
        neighbors, sections = our_config(rules, ours.feeds, ours.receivers, with_variables)
        bird.protocols = birds_config(rules, birds.feeds, birds.receivers)
        with ThreadPoolExecutor() as pool:
            for index in range(SLICES_PER_RELOAD):
                if index == SLICES_PER_RELOAD // 3:
                    reloads = [pool.submit(daemon.reload, *neighbors, **sections), pool.submit(bird.reconfigure)]
                for side in (ours, birds):
                    side.play(number * SLICES_PER_RELOAD + index, len(RELOADS) * SLICES_PER_RELOAD)
            for reload in reloads:
                reload.result()

        # After each reload, since the next could mend what this one has left wrong.
        ours.catch_up(number)
        birds.catch_up(number)
        wait_for_agreement(ours, birds)
        counts = [len(receiver.routes) for receiver in ours.receivers]
        print("routes of each receiver:", counts)
        assert min(counts) > 200

    assert {neighbor["sessions_established"] for neighbor in daemon.ask("neighbors")["neighbors"]} == {1}
