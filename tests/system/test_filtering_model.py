"""Seeded rules and packets, with the kernel's verdicts and counters against a plain reading of RFC 8955 and 8956."""
import dataclasses
import ipaddress
import os
import random

import pytest

from harness import flowspec as fs
from harness.filtering import ICMP, ICMPV6, TCP, UDP, Filtering, Packet

ADDRESSES = {4: ["198.51.100.1", "198.51.100.2", "198.51.100.129", "198.18.0.1", "203.0.113.1"],
             6: ["2001:db8:100::1", "2001:db8:100::2", "2001:db8:100:1::1", "2001:db8:200::8000:1", "3fff::1"]}
BITS = {4: [(0, 0), (0, 5), (0, 24), (0, 25), (0, 32)],
        6: [(0, 0), (0, 32), (0, 63), (0, 128), (35, 48), (35, 128), (96, 97), (121, 128)]}
PORTS = [0, 1, 53, 123, 255, 256, 1024, 8080, 65534, 65535]
VALUES = {fs.PROTOCOL: [ICMP, TCP, UDP, 47, ICMPV6, 253], fs.PORT: PORTS, fs.DESTINATION_PORT: PORTS,
          fs.SOURCE_PORT: PORTS, fs.ICMP_TYPE: [0, 3, 8, 128, 255], fs.ICMP_CODE: [0, 1, 4, 255],
          fs.TCP_FLAGS: [0, 1, 2, 0x10, 0x12, 0x29, 0xc0, 0x100, 0x902], fs.PACKET_LENGTH: [96, 104, 256, 512, 1400],
          fs.DSCP: [0, 1, 8, 46, 63], fs.FRAGMENT: [1, 2, 4, 8, 6, 10, 5], fs.FLOW_LABEL: [0, 7, 65536, 0xfffff]}
BITMASKS = (fs.TCP_FLAGS, fs.FRAGMENT)


@dataclasses.dataclass
class Rule:
    version: int
    prefixes: dict  # by type: the offset, the length, and the address with only those bits
    components: dict  # by type: the pairs of operator and value
    action: object = None  # "discard", a DSCP or None
    goes_on: bool = False
    packets: int = 0

    def nlri(self):
        network = ipaddress.IPv4Network if self.version == 4 else ipaddress.IPv6Network
        return fs.rule(*(fs.destination(str(network((bits, length))), offset, kind)
                         for kind, (offset, length, bits) in self.prefixes.items()),
                       *(fs.terms(kind, *pairs) for kind, pairs in self.components.items()))

    def communities(self):
        first = [] if self.action is None else [fs.DISCARD if self.action == "discard" else fs.marking(self.action)]
        return first + [fs.traffic_action(go_on=True)] * self.goes_on

    def precedence(self):
        """RFC 8955 5.1. What is longer comes first, so each sequence ends in something greater than any item."""
        width = 32 if self.version == 4 else 128
        last_addresses = [(kind, offset, bits | (1 << width - length) - 1, -length)
                          for kind, (offset, length, bits) in self.prefixes.items()]
        others = [(*fs.terms(kind, *pairs), 256) for kind, pairs in self.components.items()]
        return self.version, [*last_addresses, *others, (256,)]

    def matches(self, packet):
        addresses = {fs.DESTINATION: packet.destination, fs.SOURCE: packet.source}
        return packet.version == self.version and \
            all(masked(addresses[kind], offset, length) == bits
                for kind, (offset, length, bits) in self.prefixes.items()) and \
            all(any(holds(kind, pairs, value) for value in fields(kind, packet))
                for kind, pairs in self.components.items())


def masked(text, offset, length):
    address = ipaddress.ip_address(text)
    return int(address) & ((1 << length - offset) - 1) << address.max_prefixlen - length


def fields(kind, packet):
    """The packet's values for a component: none if it has no such field, and two for either port."""
    offset, more = packet.fragment or (0, False)
    transport = packet.protocol if offset == 0 else None
    has_ports, is_icmp = transport in (TCP, UDP), transport == (ICMP if packet.version == 4 else ICMPV6)
    fragment = (packet.dont_fragment and packet.version == 4) | (offset != 0) << 1 | (offset == 0 and more) << 2 \
        | (offset != 0 and not more) << 3
    return {fs.PROTOCOL: [packet.protocol], fs.PORT: [packet.source_port, packet.destination_port] * has_ports,
            fs.DESTINATION_PORT: [packet.destination_port] * has_ports,
            fs.SOURCE_PORT: [packet.source_port] * has_ports, fs.ICMP_TYPE: [packet.source_port >> 8] * is_icmp,
            fs.ICMP_CODE: [packet.source_port & 255] * is_icmp, fs.TCP_FLAGS: [packet.tcp_flags] * (transport == TCP),
            fs.PACKET_LENGTH: [packet.length], fs.DSCP: [packet.dscp], fs.FRAGMENT: [fragment],
            fs.FLOW_LABEL: [packet.flow_label]}[kind]


def holds(kind, pairs, field):
    alternatives = []
    for operator, value in pairs:
        if kind in BITMASKS:
            has_bits = field & value == value if operator & fs.ALL_BITS else field & value != 0
            result = has_bits != bool(operator & fs.NOT)
        else:
            result = bool(operator & (fs.LT if field < value else fs.GT if field > value else fs.EQ))
        alternatives.append(alternatives.pop() and result if operator & fs.AND else result)
    return any(alternatives)


def traffic_class(rules, packet):
    for rule in rules:
        if rule.matches(packet):
            rule.packets += 1
            if rule.action == "discard":
                return None
            if rule.action is not None:
                packet = dataclasses.replace(packet, dscp=rule.action)
            if not rule.goes_on:
                break
    return packet.dscp << 2 | packet.ecn


def near(chance, kind):
    return min(max(chance.choice(VALUES[kind]) + chance.choice([-1, 0, 0, 1]), 0), max(VALUES[kind]))


def random_pairs(chance, kind, version):
    if kind in BITMASKS:
        known = 0xe if (kind, version) == (fs.FRAGMENT, 6) else 0xfff
        pairs = [(chance.randrange(4), chance.choice(VALUES[kind]) & known) for _ in range(chance.randint(1, 4))]
    elif chance.random() < 0.25:  # the longer is enough for a set
        highest = max(VALUES[kind])
        return [(fs.EQ, chance.choice([near(chance, kind), chance.randint(0, highest)]))
                for _ in range(chance.choice([24, 90]))]
    else:
        values = VALUES[kind] + ([] if kind == fs.DSCP else [20, 1 << 20, (1 << 64) - 1])
        pairs = [(chance.choice([fs.EQ, *range(8)]), chance.choice(values)) for _ in range(chance.randint(1, 4))]
    return [(operator | (fs.AND if index and chance.random() < 0.4 else 0), value)
            for index, (operator, value) in enumerate(pairs)]


def choose_actions(chance, rule):
    rule.action = chance.choice(["discard", None, None, *VALUES[fs.DSCP]])
    rule.goes_on = chance.random() < 0.85


def random_rule(chance, version):
    prefixes = {}
    for kind in (fs.DESTINATION, fs.SOURCE):
        if chance.random() < 0.5:
            offset, length = chance.choice(BITS[version])
            prefixes[kind] = offset, length, masked(chance.choice(ADDRESSES[version]), offset, length)
    kinds = [kind for kind in VALUES if version == 6 or kind != fs.FLOW_LABEL]
    chosen = sorted(chance.sample(kinds, chance.choice([1, 1, 1, 2, 2, 3] + [0] * bool(prefixes))))
    rule = Rule(version, prefixes, {kind: random_pairs(chance, kind, version) for kind in chosen})
    choose_actions(chance, rule)
    return rule


def random_packet(chance, version):
    protocol = chance.choice(VALUES[fs.PROTOCOL] + [TCP, UDP])
    type_and_code = near(chance, fs.ICMP_TYPE) << 8 | near(chance, fs.ICMP_CODE)
    return Packet(*chance.choices(ADDRESSES[version], k=2), protocol,
                  type_and_code if protocol in (ICMP, ICMPV6) else near(chance, fs.PORT), near(chance, fs.PORT),
                  tcp_flags=chance.choice(VALUES[fs.TCP_FLAGS]) | chance.choice(VALUES[fs.TCP_FLAGS]),
                  length=near(chance, fs.PACKET_LENGTH), dscp=near(chance, fs.DSCP), ecn=chance.randrange(4),
                  dont_fragment=chance.random() < 0.3, flow_label=near(chance, fs.FLOW_LABEL),
                  fragment=chance.choice([None] * 5 + [(0, False), (0, True), (1, True), (1, False), (4096, False)]),
                  has_options=chance.random() < 0.3)


@pytest.mark.parametrize("seed", range(int(os.environ.get("PEREGRINE_SEEDS", 2))))
def test_the_kernel_does_what_the_rfcs_say_while_rules_come_change_and_go(lab, start, seed):
    chance, rules, outcomes = random.Random(seed), {}, set()
    net = Filtering(lab).start(start, settings={"exempt-interfaces": ["lan", "inside"]})  # their MLD would be counted
    for _ in range(5):
        for key in chance.sample(list(rules), len(rules) // 2):
            if chance.random() < 0.3:
                choose_actions(chance, rules[key])
                net.announce(key[1], *rules[key].communities(), version=key[0])
            else:
                net.withdraw(key[1], rules.pop(key).version)
        net.settle()
        for rule in (random_rule(chance, version) for version in (4, 6) * 25):
            if rules.setdefault((rule.version, rule.nlri()), rule) is rule:
                net.announce(rule.nlri(), *rule.communities(), version=rule.version)
        assert net.settle()["installed"] == len(rules) + 1

        in_order = sorted(rules.values(), key=Rule.precedence)
        packets = [random_packet(chance, version) for version in (4, 6) * 150]
        expected = [traffic_class(in_order, packet) for packet in packets]
        assert list(zip(packets, net.send(packets))) == list(zip(packets, expected))
        listed = net.rules()
        assert [(each["rule"], each["packets"]) for each in listed] == \
               [(each["rule"], rule.packets) for each, rule in zip(listed, in_order, strict=True)]
        outcomes.update(expected)
    assert None in outcomes and len(outcomes) > 10
    # Operators save their firewall in this way, and load it at the next boot.
    saved = net.router.run("nft", "list", "ruleset", check=True).stdout
    assert net.inside.host.run("nft", "-f", "-", input=saved).stderr == ""
