"""EVPN routes (RFC 7432, 8365, 9136). A route is named by its key, and has its whole NLRI as `labels`."""
import ipaddress
import struct

from . import bgp, vpn
from .lab import v4

FAMILY = (25, 70)
PMSI_TUNNEL = 22
WHOLE_SEGMENT = 0xffffffff
VXLAN, MPLS = (bytes.fromhex(f"030c00000000{kind:04x}") for kind in (8, 10))
DEFAULT_GATEWAY = bytes.fromhex("030d000000000000")
SINGLE_ACTIVE = bytes.fromhex("0601010000000000")


def octets(text):
    return bytes.fromhex(text.replace(":", ""))


def esi(number):
    return ":".join(f"{octet:02x}" for octet in number.to_bytes(10, "big"))


def route(kind, body, path_id=b""):
    """Types 1, 2 and 5 have fields outside their keys."""
    key = body
    if kind == 1:
        key = body[:22]
    elif kind == 2:
        key = body[:8] + body[18:30 + body[29] // 8]
    elif kind == 5:
        key = body[:8] + body[18:27 if len(body) == 34 else 39]
    name = vpn.Name(f"{kind}:{key.hex()}" + (f"#{int.from_bytes(path_id, 'big')}" if path_id else ""))
    name.labels = bytes([kind, len(body)]) + body
    return name


def _sized(address):
    return bytes([8 * len(bgp.packed(address))]) + bgp.packed(address) if address else b"\0"


def _labels(*vnis):
    return b"".join(vni.to_bytes(3, "big") for vni in vnis if vni is not None)


def auto_discovery(rd, segment, vni=0, tag=WHOLE_SEGMENT):
    return route(1, vpn.rd(rd) + octets(esi(segment)) + struct.pack("!I", tag) + _labels(vni))


def mac(rd, address, ip=None, vni=100, routed_vni=None, segment=0, tag=0):
    return route(2, vpn.rd(rd) + segment.to_bytes(10, "big") + struct.pack("!IB", tag, 48) + octets(address)
                 + _sized(ip) + _labels(vni, routed_vni))


def multicast(rd, vtep, tag=0):
    return route(3, vpn.rd(rd) + struct.pack("!I", tag) + _sized(vtep))


def segment(rd, number, vtep):
    return route(4, vpn.rd(rd) + octets(esi(number)) + _sized(vtep))


def prefix(rd, text, vni=1000, gateway=None, segment=0):
    written = ipaddress.ip_interface(text)
    network, start = written.network, written.packed
    return route(5, vpn.rd(rd) + octets(esi(segment)) + struct.pack("!IB", 0, network.prefixlen) + start
                 + (bgp.packed(gateway) if gateway else bytes(len(start))) + _labels(vni))


def parse_nlri(data, _family=None, path_ids=False, _withdrawn=False):
    at = 0
    while at < len(data):
        path_id, at = data[at:at + 4 * path_ids], at + 4 * path_ids
        end = at + 2 + data[at + 1]
        assert end <= len(data)
        yield route(data[at], data[at + 2:end], path_id)
        at = end


def mobility(sequence=0, sticky=False):
    return struct.pack("!HBxI", 0x0600, sticky, sequence)


def router_mac(address):
    return b"\6\3" + octets(address)


def communities(*items):
    """Each is a target, or the very octets."""
    return bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES,
                         b"".join(each if isinstance(each, bytes) else vpn.target(each) for each in items))


def communities_of(attributes):
    value = attributes.get(bgp.EXTENDED_COMMUNITIES, b"")
    return [value[at:at + 8] for at in range(0, len(value), 8)]


def mobility_of(attributes):
    """Its sequence number, and whether it is sticky."""
    found = [struct.unpack("!2x?xI", each) for each in communities_of(attributes) if each[:2] == b"\6\0"]
    return found[0][::-1] if found else (0, False)


def tunnel(vtep, vni=100, kind=6):
    return bgp.attribute(0xc0, PMSI_TUNNEL, bytes([0, kind]) + _labels(vni) + bgp.packed(vtep))


def _encoded(routes, path_id):
    head = struct.pack("!I", path_id) if path_id else b""
    return b"".join(head + (each if isinstance(each, bytes) else each.labels) for each in routes)


def announcement(peer, routes, *items, vtep=None, extra=b"", path_id=0):
    """`items` are its extended communities besides the encapsulation. By default the next hop is the peer."""
    attributes = peer.usual_attributes() + communities(*items, *([] if MPLS in items else [VXLAN])) + extra
    return bgp.update(attributes + bgp.mp_reach([vtep or v4(peer.number)], _encoded(routes, path_id), FAMILY))


def announce(peer, *arguments, **options):
    peer.send(announcement(peer, *arguments, **options))


def withdrawal(routes, path_id=0):
    return bgp.update(bgp.mp_unreach(_encoded(routes, path_id), FAMILY))


def withdraw(peer, *routes, path_id=0):
    peer.send(withdrawal(routes, path_id))


bgp.NLRI_PARSERS[FAMILY] = parse_nlri
