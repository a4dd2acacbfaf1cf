"""The BGP messages in other people's captures: pcap and pcapng files of BGP or BMP, and ExaBGP's test files."""
import collections
import struct

from . import bgp

MARKER = b"\xff" * 16
BMP_ROUTE_MONITORING, BMP_HEADERS = 0, 48

# `routes` is the NLRI field as it is, and `next_hop` the next hop field, which is None for a withdrawal.
Reach = collections.namedtuple("Reach", "family next_hop routes")


def _pcap_packets(data):
    order = "<" if data[3] == 0xa1 else ">"
    link_type, at = struct.unpack_from(order + "I", data, 20)[0] & 0xffff, 24
    while at < len(data):
        size, = struct.unpack_from(order + "I", data, at + 8)
        yield link_type, data[at + 16:at + 16 + size]
        at += 16 + size


def _pcapng_packets(data):
    order, link_types, at = "<" if data[8] == 0x4d else ">", [], 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind == 1:
            link_types += struct.unpack_from(order + "H", data, at + 8)
        elif kind == 6:
            interface, captured = struct.unpack_from(order + "I8xI", data, at + 8)
            yield link_types[interface], data[at + 28:at + 28 + captured]
        at += size


def _tcp_segment(link_type, frame):
    """Its flow, sequence number and data, or None for anything but TCP."""
    at = {0: 4, 1: 14, 9: 4, 101: 0, 113: 16, 276: 20}[link_type]
    while link_type in (1, 113) and frame[at - 2:at] == b"\x81\0":
        at += 4
    packet = frame[at:]
    if packet[0] >> 4 == 4 and packet[9] == 6:
        addresses, segment = packet[12:20], packet[4 * (packet[0] & 15):int.from_bytes(packet[2:4], "big") or None]
    elif packet[0] >> 4 == 6 and packet[6] == 6:
        addresses, segment = packet[8:40], packet[40:40 + int.from_bytes(packet[4:6], "big")]
    else:
        return None
    return addresses + segment[:4], int.from_bytes(segment[4:8], "big"), segment[4 * (segment[12] >> 4):]


def _streams(data):
    flows = collections.defaultdict(dict)
    for link_type, frame in (_pcapng_packets if data[:4] == b"\n\r\r\n" else _pcap_packets)(data):
        if (found := _tcp_segment(link_type, frame)) and found[2]:
            flows[found[0]].setdefault(found[1], found[2])  # a retransmission has the same number
    return [b"".join(segments.values()) for segments in flows.values()]


def _cut(stream):
    while stream:
        is_bgp = stream.startswith(MARKER)
        size = int.from_bytes(stream[16:18] if is_bgp else stream[1:5], "big")
        if not (is_bgp or stream[0] in (3, 4)) or not 6 <= size <= len(stream):
            return
        if is_bgp or stream[5] == BMP_ROUTE_MONITORING:
            start = 0 if is_bgp else stream.index(MARKER, BMP_HEADERS)  # in version 4, other fields come first
            yield stream[start:start + int.from_bytes(stream[start + 16:start + 18], "big")]
        stream = stream[size:]


def messages(path):
    """Whole BGP messages, one direction of a connection after another. From BMP, those of Route Monitoring."""
    if path.suffix == ".txt":
        return list(_exabgp_messages(path.read_text()))
    return [message for stream in _streams(path.read_bytes()) for message in _cut(stream)]


def _exabgp_messages(text):
    kind, digits = text.splitlines()[:2]
    if kind.startswith("update"):
        data = bytes.fromhex(digits.replace(":", ""))
        yield data if data.startswith(MARKER) else bgp.message(bgp.UPDATE, data)


def attributes_of(update):
    """Of a whole UPDATE message, as a bgp.Route that still has MP_REACH and MP_UNREACH."""
    start = 23 + int.from_bytes(update[19:21], "big")
    return bgp.Route(update[start:start + int.from_bytes(update[start - 2:start], "big")])


def reach_of(update):
    """What its MP_REACH_NLRI or else its MP_UNREACH_NLRI holds. None if it has neither."""
    route = attributes_of(update)
    if value := route.get(bgp.MP_REACH):
        return Reach(struct.unpack_from("!HB", value), value[4:4 + value[3]], value[5 + value[3]:])
    value = route.get(bgp.MP_UNREACH)
    return value and Reach(struct.unpack_from("!HB", value), None, value[3:])


def updates(path, families):
    """The whole UPDATE messages that announce or withdraw a route of these families."""
    found = ((each, reach_of(each)) for each in messages(path) if each[18] == bgp.UPDATE)
    return [update for update, reach in found if reach and reach.family in families and reach.routes]
