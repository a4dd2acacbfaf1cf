"""Writes small MRT files (RFC 6396), and reads recordings: just enough to replay them, or else through bgpdump."""
import bz2
import collections
import gzip
import ipaddress
import struct
import subprocess

from . import bgp

RecordedPeer = collections.namedtuple("RecordedPeer", "address asn identifier")


def record(kind, subtype, body, timestamp=0):
    return struct.pack("!IHHI", timestamp, kind, subtype, len(body)) + body


def attributes(*path, hop="198.18.0.9"):
    return bgp.origin() + bgp.as_path(path) + bgp.next_hop(hop)


def table_dump(peers, routes, originated=0):
    """`peers` are (address, AS), and `routes` are (prefix, the peer's position, attributes)."""
    index = struct.pack("!IHH", 1, 0, len(peers)) + b"".join(
        b"\2" + bgp.packed(address) * 2 + struct.pack("!I", asn) for address, asn in peers)
    return record(13, 1, index) + b"".join(
        record(13, 4 if ":" in prefix else 2,
               bytes(4) + bgp.nlri([prefix]) + struct.pack("!HHIH", 1, peer, originated, len(encoded)) + encoded)
        for prefix, peer, encoded in routes)


def logged_message(address, asn, message, timestamp=0):
    return record(16, 4, struct.pack("!IIHH", asn, 64511, 0, 1) + bgp.packed(address) + bytes(4) + message, timestamp)


def bgpdump(path):
    """The fields of each line that it prints."""
    return [line.split("|") for line in subprocess.check_output(["bgpdump", "-q", "-m", path], text=True).splitlines()]


def records(path):
    data = (bz2 if path.suffix == ".bz2" else gzip).open(path).read()
    at = 0
    while at < len(data):
        _, kind, subtype, length = struct.unpack_from("!IHHI", data, at)
        yield kind, subtype, data[at + 12:at + 12 + length]
        at += 12 + length


def originated_times(path):
    """That of the first path to each IPv4 prefix in a table dump."""
    times = {}
    for _, subtype, body in records(path):
        if subtype in (2, 8):
            size = (body[4] + 7) // 8
            prefix = str(ipaddress.ip_network((body[5:5 + size].ljust(4, b"\0"), body[4])))
            times[prefix] = struct.unpack_from("!HHI", body, 5 + size)[2]
    return times


def _peer_index(body):
    at = 8 + int.from_bytes(body[4:6], "big")
    while at < len(body):
        address_end = at + 5 + (16 if body[at] & 1 else 4)
        end = address_end + (4 if body[at] & 2 else 2)
        yield RecordedPeer(ipaddress.ip_address(body[at + 5:address_end]), int.from_bytes(body[address_end:end], "big"),
                           ipaddress.ip_address(body[at + 1:at + 5]))
        at = end


def updates_by_peer(path):
    """The UPDATEs that each peer sent, from an IPv4 table dump or a BGP4MP_ET log."""
    updates = collections.defaultdict(list)
    for kind, subtype, body in records(path):
        if (kind, subtype) == (13, 1):
            peers = list(_peer_index(body))
        elif (kind, subtype) == (13, 2):
            prefix = body[4:5 + (body[4] + 7) // 8]
            at = 6 + len(prefix)
            while at < len(body):
                peer, _, length = struct.unpack_from("!HIH", body, at)
                updates[peers[peer]].append(bgp.update(body[at + 8:at + 8 + length], prefix))
                at += 8 + length
        else:
            assert (kind, subtype) == (17, 4)
            asn, _, _, afi = struct.unpack_from("!IIHH", body, 4)
            size = 4 if afi == 1 else 16
            address = body[16:16 + size]
            peer = RecordedPeer(ipaddress.ip_address(address), asn, ipaddress.ip_address(address[-4:]))
            if body[16 + 2 * size + 18] == bgp.UPDATE:
                updates[peer].append(body[16 + 2 * size:])
    return updates
