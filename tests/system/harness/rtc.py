"""The memberships of RT constraint (RFC 4684).

One is named by its NLRI in hexadecimal after "member:", which membership() makes. It may end in a path ID, as in #7.
"""
import struct

from . import bgp, vpn
from .peer import DAEMON_AS

FAMILY = (1, 132)
DEFAULT = "member:00"


def membership(target, length=96, origin=DAEMON_AS):
    return "member:" + (struct.pack("!BI", length, origin) + vpn.target(target))[:1 + (length + 7) // 8].hex()


def nlri(names):
    parts = (name.removeprefix("member:").partition("#") for name in names)
    return b"".join((struct.pack("!I", int(path_id)) if path_id else b"") + bytes.fromhex(digits)
                    for digits, _, path_id in parts)


def parse_nlri(data, _family, path_ids, _withdrawn):
    while data:
        suffix, data = f"#{int.from_bytes(data[:4], 'big')}" * path_ids, data[4 * path_ids:]
        end = 1 + (data[0] + 7) // 8
        assert end <= len(data) and (data[0] == 0 or 32 <= data[0] <= 96)
        yield f"member:{data[:end].hex()}{suffix}"
        data = data[end:]


def announce(peer, *names, extra=b"", path=None):
    peer.send(bgp.update(peer.usual_attributes(path) + extra + bgp.mp_reach([peer.address], nlri(names), FAMILY)))


def withdraw(peer, *names):
    peer.send(bgp.update(bgp.mp_unreach(nlri(names), FAMILY)))


bgp.NLRI_PARSERS[FAMILY] = parse_nlri
