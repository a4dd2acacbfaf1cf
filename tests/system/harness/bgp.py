"""BGP messages, written from the RFCs and sharing nothing with the daemon."""
import ipaddress
import socket
import struct

OPEN, UPDATE, NOTIFICATION, KEEPALIVE, ROUTE_REFRESH = range(1, 6)
ORIGIN, AS_PATH, NEXT_HOP, MED, LOCAL_PREF, ATOMIC_AGGREGATE, AGGREGATOR, COMMUNITIES = range(1, 9)
MP_REACH, MP_UNREACH, EXTENDED_COMMUNITIES, AS4_PATH, AS4_AGGREGATOR = range(14, 19)
ORIGINATOR_ID, CLUSTER_LIST, LARGE_COMMUNITIES, OTC, PREFIX_SID = 9, 10, 32, 35, 40
IPV4, IPV6 = (1, 1), (2, 1)
NO_EXPORT, NO_ADVERTISE, NO_EXPORT_SUBCONFED = "65535:65281", "65535:65282", "65535:65283"
GRACEFUL_SHUTDOWN, LLGR_STALE, NO_LLGR, BLACKHOLE = "65535:0", "65535:6", "65535:7", "65535:666"
FAMILY_NAMES = {IPV4: "ipv4-unicast", IPV6: "ipv6-unicast", (1, 2): "ipv4-multicast", (2, 2): "ipv6-multicast",
                (1, 4): "ipv4-labeled", (2, 4): "ipv6-labeled", (1, 128): "ipv4-vpn", (2, 128): "ipv6-vpn",
                (1, 133): "ipv4-flowspec", (2, 133): "ipv6-flowspec", (1, 132): "rt-constraint", (25, 70): "evpn"}
# By family, from the modules for other NLRI than prefixes. The first are parse(data, family, path_ids, withdrawn),
# which gives the routes' names, and the second turn a next hop field into bare addresses.
NLRI_PARSERS, NEXT_HOP_PARSERS = {}, {}
# Capabilities
EXTENDED_MESSAGES, ROLE, GRACEFUL_RESTART, FOUR_OCTET_AS = 6, 9, 64, 65
ADD_PATH, ENHANCED_REFRESH, LONG_LIVED_RESTART = 69, 70, 71
# Subtypes of ROUTE-REFRESH (RFC 7313)
BEGIN_OF_REFRESH, END_OF_REFRESH = 1, 2


def packed(address):
    return ipaddress.ip_address(address).packed


def message(kind, body=b""):
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


def capability(code, value=b""):
    return bytes([code, len(value)]) + value


def usual_capabilities(asn, families=(IPV4, IPV6)):
    multiprotocol = [capability(1, struct.pack("!HxB", *family)) for family in families]
    return [*multiprotocol, capability(2), capability(FOUR_OCTET_AS, struct.pack("!I", asn))]


def open_message(asn, identifier, hold_time, capabilities):
    fixed = struct.pack("!BHH4s", 4, asn if asn < 65536 else 23456, hold_time, packed(identifier))
    parameters = b"".join(capability(2, each) for each in capabilities)
    if len(parameters) <= 255:
        return message(OPEN, fixed + bytes([len(parameters)]) + parameters)
    joined = b"".join(capabilities)  # RFC 9072
    return message(OPEN, fixed + struct.pack("!BBHBH", 255, 255, 3 + len(joined), 2, len(joined)) + joined)


def parse_capabilities(open_body):
    """A list of (code, value)."""
    is_extended = open_body[9:11] == b"\xff\xff"  # RFC 9072
    parameters = _tlvs(open_body[13:], 2) if is_extended else _tlvs(open_body[10:])
    return [found for _, parameter in parameters for found in _tlvs(parameter)]


def _tlvs(data, width=1):
    while data:
        end = 1 + width + int.from_bytes(data[1:1 + width], "big")
        yield data[0], data[1 + width:end]
        data = data[end:]


def attribute(flags, code, value):
    if len(value) > 255:
        return struct.pack("!BBH", flags | 0x10, code, len(value)) + value
    return bytes([flags, code, len(value)]) + value


def origin(value=0):
    return attribute(0x40, ORIGIN, bytes([value]))


def segments(path, width=4):
    """A tuple in the path is an AS_SET, and a list is an AS_CONFED_SEQUENCE."""
    runs = []
    for hop in path:
        if isinstance(hop, tuple | list):
            runs.append((1 if isinstance(hop, tuple) else 3, list(hop)))
        elif runs and runs[-1][0] == 2 and len(runs[-1][1]) < 255:
            runs[-1][1].append(hop)
        else:
            runs.append((2, [hop]))
    return b"".join(bytes([kind, len(asns)]) + b"".join(asn.to_bytes(width, "big") for asn in asns)
                    for kind, asns in runs)


def as_path(path, width=4):
    return attribute(0x40, AS_PATH, segments(path, width))


def parse_path(value, width=4):
    path = []
    while value:
        end = 2 + value[1] * width
        assert value[0] in (1, 2, 3) and value[1] > 0 and end <= len(value)
        asns = [int.from_bytes(value[at:at + width], "big") for at in range(2, end, width)]
        path += {1: [tuple(asns)], 2: asns, 3: [asns]}[value[0]]
        value = value[end:]
    return path


def next_hop(address):
    return attribute(0x40, NEXT_HOP, packed(address))


def med(value):
    return attribute(0x80, MED, struct.pack("!I", value))


def local_pref(value):
    return attribute(0x40, LOCAL_PREF, struct.pack("!I", value))


def communities(*texts):
    return attribute(0xc0, COMMUNITIES, b"".join(struct.pack("!HH", *map(int, text.split(":"))) for text in texts))


def large_communities(*texts):
    values = b"".join(struct.pack("!III", *map(int, text.split(":"))) for text in texts)
    return attribute(0xc0, LARGE_COMMUNITIES, values)


def reflected(originator, *clusters):
    return (attribute(0x80, ORIGINATOR_ID, packed(originator))
            + attribute(0x80, CLUSTER_LIST, b"".join(map(packed, clusters))))


def refresh(kind=0, family=IPV4):
    return message(ROUTE_REFRESH, struct.pack("!HBB", family[0], kind, family[1]))


def nlri(prefixes):
    """A prefix may have a path ID, as in 192.0.2.0/24#7."""
    encoded = b""
    for prefix, _, path_id in (each.partition("#") for each in prefixes):
        address, length = prefix.split("/")
        encoded += struct.pack("!I", int(path_id)) if path_id else b""
        encoded += bytes([int(length)]) + packed(address)[:(int(length) + 7) // 8]
    return encoded


def parse_nlri(data, afi, path_ids=False):
    family, size = (socket.AF_INET, 4) if afi == 1 else (socket.AF_INET6, 16)
    at = 0
    while at < len(data):
        suffix = f"#{int.from_bytes(data[at:at + 4], 'big')}" if path_ids else ""
        at += 4 * path_ids
        end = at + 1 + (data[at] + 7) // 8
        assert end <= len(data)
        yield socket.inet_ntop(family, data[at + 1:end].ljust(size, b"\0")) + f"/{data[at]}{suffix}"
        at = end


def mp_reach(hops, encoded_prefixes, family=IPV6):
    hop = b"".join(map(packed, hops))
    return attribute(0x80, MP_REACH, struct.pack("!HBB", *family, len(hop)) + hop + b"\0" + encoded_prefixes)


def mp_unreach(encoded_prefixes, family=IPV6):
    return attribute(0x80, MP_UNREACH, struct.pack("!HB", *family) + encoded_prefixes)


def update(attributes=b"", announced=b"", withdrawn=b""):
    lengths = struct.pack("!H", len(withdrawn)), struct.pack("!H", len(attributes))
    return message(UPDATE, lengths[0] + withdrawn + lengths[1] + attributes + announced)


class Route(dict):
    """Attribute values by code, with the next hop of any family under NEXT_HOP."""

    def __init__(self, data, width=4):
        self.flags, self.width = {}, width
        while data:
            start = 4 if data[0] & 0x10 else 3
            end = start + int.from_bytes(data[2:start], "big")
            assert data[1] not in self and end <= len(data)
            self[data[1]], self.flags[data[1]] = data[start:end], data[0]
            data = data[end:]

    @property
    def path(self):
        return parse_path(self[AS_PATH], self.width)

    @property
    def next_hops(self):
        value = self[NEXT_HOP]
        return [str(ipaddress.ip_address(value[at:at + 16])) for at in range(0, len(value), 16)]

    @property
    def communities(self):
        return [f"{high}:{low}" for high, low in struct.iter_unpack("!HH", self.get(COMMUNITIES, b""))]

    def number(self, code):
        return int.from_bytes(self[code], "big") if code in self else None


def _parse_routes(data, family, path_ids, withdrawn):
    if family in NLRI_PARSERS:
        return NLRI_PARSERS[family](data, family, path_ids, withdrawn)
    return parse_nlri(data, family[0], path_ids)


def parse_update(body, width=4, path_ids=False):
    """Returns the withdrawn prefixes, the announced ones, their route, and the family if it is an End-of-RIB."""
    attributes_at = 4 + int.from_bytes(body[:2], "big")
    nlri_at = attributes_at + int.from_bytes(body[attributes_at - 2:attributes_at], "big")
    withdrawn = list(parse_nlri(body[2:attributes_at - 2], 1, path_ids))
    announced = list(parse_nlri(body[nlri_at:], 1, path_ids))
    route = Route(body[attributes_at:nlri_at], width)
    family = IPV4
    if value := route.pop(MP_UNREACH, None):
        family = struct.unpack_from("!HB", value)
        withdrawn += _parse_routes(value[3:], family, path_ids, True)
    if value := route.pop(MP_REACH, None):
        reached = struct.unpack_from("!HB", value)
        route[NEXT_HOP] = NEXT_HOP_PARSERS.get(reached, bytes)(value[4:4 + value[3]])
        announced += _parse_routes(value[5 + value[3]:], reached, path_ids, False)
    return withdrawn, announced, route, None if withdrawn or announced else family
