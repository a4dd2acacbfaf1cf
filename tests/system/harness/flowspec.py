"""FlowSpec rules and actions, written from RFC 8955 and 8956, and a scripted neighbor that exchanges them.

A rule is its NLRI as bytes, with the length: rule(destination("192.0.2.0/24"), terms(PROTOCOL, (EQ, 17))).
"""
import ipaddress
import struct

from . import bgp
from .peer import Peer

FLOW4, FLOW6 = (1, 133), (2, 133)
DESTINATION, SOURCE, PROTOCOL, PORT, DESTINATION_PORT, SOURCE_PORT, ICMP_TYPE, ICMP_CODE = range(1, 9)
TCP_FLAGS, PACKET_LENGTH, DSCP, FRAGMENT, FLOW_LABEL = range(9, 14)
# The bits of an operator
EQ, GT, LT, AND = 1, 2, 4, 0x40
ANY_BIT, ALL_BITS, NOT = 0, 1, 2


def destination(prefix, offset=0, kind=DESTINATION):
    network = ipaddress.ip_network(prefix)
    pattern = (int(network.network_address) << offset).to_bytes(network.max_prefixlen // 8, "big")
    head = [kind, network.prefixlen] + ([offset] if network.version == 6 else [])
    return bytes(head) + pattern[:(network.prefixlen - offset + 7) // 8]


def source(prefix, offset=0):
    return destination(prefix, offset, SOURCE)


def terms(kind, *pairs):
    """Each pair is an operator's bits and a value, which takes as few bytes as it can."""
    encoded = bytes([kind])
    for number, (operator, value) in enumerate(pairs, 1):
        power = next(power for power in range(4) if value < 1 << (8 << power))
        encoded += bytes([(number == len(pairs)) << 7 | power << 4 | operator]) + value.to_bytes(1 << power, "big")
    return encoded


def rule(*components):
    value = b"".join(components)
    return (bytes([len(value)]) if len(value) < 240 else struct.pack("!H", 0xf000 | len(value))) + value


def parse_rules(data, path_ids=False):
    """With path IDs, each is a pair of the rule and its ID."""
    at = 0
    while at < len(data):
        start = at + 4 * path_ids
        head = 1 if data[start] < 240 else 2
        end = start + head + (int.from_bytes(data[start:start + head], "big") & 0xfff)
        assert end <= len(data)
        yield (data[start:end], int.from_bytes(data[at:start], "big")) if path_ids else data[start:end]
        at = end


def rate_in_bytes(rate):
    return struct.pack("!HHf", 0x8006, 0, rate)


def rate_in_packets(rate):
    return struct.pack("!HHf", 0x800c, 0, rate)


def traffic_action(sample=False, go_on=False):
    return struct.pack("!H5xB", 0x8007, sample << 1 | go_on)


def redirect(asn, number):
    return struct.pack("!HHI", 0x8008, asn, number)


def marking(dscp):
    return struct.pack("!H5xB", 0x8009, dscp)


DISCARD = rate_in_bytes(0)


class FlowPeer(Peer):
    """It has unicast too. Its `routes` has rules under their bytes, beside the prefixes."""

    def __init__(self, *arguments, families=(bgp.IPV4, bgp.IPV6, FLOW4, FLOW6), **options):
        super().__init__(*arguments, **options)
        self.carry(*families)
        self.largest_nlri_field = 0

    def rule_announcement(self, rules, *actions, family=FLOW4, path=None, extra=b"", hops=()):
        """`rules` are the bytes of any number of them."""
        communities = bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, b"".join(actions)) if actions else b""
        return bgp.update(self.usual_attributes(path) + extra + bgp.mp_reach(hops, rules, family) + communities)

    def announce_rule(self, *arguments, **options):
        self.send(self.rule_announcement(*arguments, **options))

    def withdraw_rule(self, rules, family=FLOW4):
        self.send(bgp.update(bgp.mp_unreach(rules, family)))

    def rules(self):
        return {key: route for key, route in self.routes.items() if not isinstance(key, str)}

    def _take_update(self, withdrawn, announced, *rest):
        sizes = [len(each) for each in withdrawn + announced if isinstance(each, bytes)]
        self.largest_nlri_field = max(self.largest_nlri_field, sum(sizes))
        super()._take_update(withdrawn, announced, *rest)


bgp.NLRI_PARSERS |= dict.fromkeys((FLOW4, FLOW6), lambda data, family, path_ids, withdrawn: parse_rules(data, path_ids))
