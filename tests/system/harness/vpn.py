"""Labeled and VPN routes (RFC 8277, 4364, 4659).

A VPN route is named 64496:1:10.0.0.0/24, and a labeled one labeled:10.0.0.0/24. Either may end in a path ID, as in #7.
"""
import ipaddress
import struct

from . import bgp
from .lab import v4

IPV4_LABELED, IPV6_LABELED, IPV4_VPN, IPV6_VPN = FAMILIES = (1, 4), (2, 4), (1, 128), (2, 128)
MULTIPLE_LABELS, EXTENDED_NEXT_HOP = 8, 5
COMPATIBILITY = b"\x80\0\0"


class Name(str):
    """The name of a route that has been received, with the labels that it came with."""
    labels = ()


def rd(text):
    administrator, number = text.split(":")
    if "." in administrator:
        return struct.pack("!H4sH", 1, bgp.packed(administrator), int(number))
    if administrator.endswith("L") or int(administrator) > 65535:
        return struct.pack("!HIH", 2, int(administrator.rstrip("L")), int(number))
    return struct.pack("!HHI", 0, int(administrator), int(number))


def parse_rd(data):
    kind, wide, number = struct.unpack("!HIH", data)
    if kind == 0:
        return "{}:{}".format(*struct.unpack("!2xHI", data))
    return f"{ipaddress.ip_address(wide)}:{number}" if kind == 1 else f"{wide}{'L' * (wide < 65536)}:{number}"


def target(text):
    """The extended community."""
    return rd(text)[1:2] + b"\2" + rd(text)[2:]


def targets(*texts):
    return bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, b"".join(map(target, texts)))


def targets_of(route):
    communities = struct.iter_unpack("BB6s", route.get(bgp.EXTENDED_COMMUNITIES, b""))
    return [parse_rd(bytes([0, kind]) + rest) for kind, subtype, rest in communities if kind <= 2 and subtype == 2]


def _split(name):
    """The octets of its route distinguisher, and the rest."""
    if name.startswith("labeled:"):
        return b"", name.removeprefix("labeled:")
    administrator, number, rest = name.split(":", 2)
    return rd(f"{administrator}:{number}"), rest


def family_of(name):
    distinguisher, prefix = _split(name)
    return 2 if ":" in prefix else 1, 128 if distinguisher else 4


def stack(labels):
    return b"".join((label << 4 | (at == len(labels))).to_bytes(3, "big") for at, label in enumerate(labels, 1))


def nlri(name, labels):
    """`labels` are a number, a list, or the very octets."""
    field = labels if isinstance(labels, bytes) else stack([labels] if isinstance(labels, int) else labels)
    distinguisher, prefix = _split(name)
    plain = bgp.nlri([prefix])
    at = 4 * ("#" in prefix)
    return plain[:at] + bytes([plain[at] + 8 * len(field + distinguisher)]) + field + distinguisher + plain[at + 1:]


def parse_nlri(data, family, path_ids, withdrawn, any_field=False):
    """A withdrawal must have RFC 8277's 0x800000, unless `any_field` is set."""
    while data:
        path_id, data = data[:4 * path_ids], data[4 * path_ids:]
        end = 1 + (data[0] + 7) // 8
        assert end <= len(data)
        bits, body, data = data[0], data[1:end], data[end:]
        assert not withdrawn or any_field or body[:3] == COMPATIBILITY
        labels, at = [], 0
        while at == 0 or not (body[at - 1] & 1 or (withdrawn and body[:3] in (COMPATIBILITY, bytes(3)))):
            labels.append(int.from_bytes(body[at:at + 3], "big") >> 4)
            at += 3
        head, at = (parse_rd(body[at:at + 8]), at + 8) if family[1] == 128 else ("labeled", at)
        [prefix] = bgp.parse_nlri(path_id + bytes([bits - 8 * at]) + body[at:], family[0], path_ids)
        name = Name(f"{head}:{prefix}")
        name.labels = labels
        yield name


def parse_next_hop(field):
    size = 12 if len(field) == 12 else 24
    assert len(field) in (12, 24, 48) and not any(any(field[at:at + 8]) for at in range(0, len(field), size))
    return b"".join(field[at + 8:at + size] for at in range(0, len(field), size))


def mp_reach(hops, encoded, family):
    field = b"".join(bytes(8 * (family[1] == 128)) + bgp.packed(hop) for hop in hops)
    return bgp.attribute(0x80, bgp.MP_REACH, struct.pack("!HBB", *family, len(field)) + field + b"\0" + encoded)


def announcement(peer, routes, extra=b"", path=None, hops=None):
    """`routes` maps names, all of one family, to labels. By default the next hop is the peer's IPv4 address."""
    family = family_of(next(iter(routes)))
    hops = hops or [("::ffff:" if family[0] == 2 else "") + v4(peer.number)]
    encoded = b"".join(nlri(name, labels) for name, labels in routes.items())
    return bgp.update(peer.usual_attributes(path) + extra + mp_reach(hops, encoded, family))


def announce(peer, routes, *arguments, **options):
    peer.send(announcement(peer, routes, *arguments, **options))


def withdraw(peer, name, field=COMPATIBILITY):
    peer.send(bgp.update(bgp.mp_unreach(nlri(name, field), family_of(name))))


def offer_multiple_labels(peer, count=8, families=FAMILIES):
    return peer.offer(MULTIPLE_LABELS, b"".join(struct.pack("!HBB", *family, count) for family in families))


def offer_ipv6_next_hops(peer, families=(IPV4_LABELED, IPV4_VPN)):
    return peer.offer(EXTENDED_NEXT_HOP, b"".join(struct.pack("!HHH", *family, 2) for family in families))


bgp.NLRI_PARSERS |= dict.fromkeys(FAMILIES, parse_nlri)
bgp.NEXT_HOP_PARSERS |= dict.fromkeys((IPV4_VPN, IPV6_VPN), parse_next_hop)
