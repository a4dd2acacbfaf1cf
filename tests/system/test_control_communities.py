"""The route server's table of control communities, and the communities that only the server may attach."""
import struct

import pytest
from harness import bgp
from harness.lab import v6
from harness.names import P, Q
from harness.peer import DAEMON_AS, Peer
from harness.waiting import wait_for

RS = DAEMON_AS
WIDE = 4200000001


def client(peer, **keys):
    return peer.config(**{"route_server_client": True, "allowed_next_hops": v6(peer.number)} | keys)


def tagged(*texts):
    """Attributes with communities of any kinds, and 1:1."""
    targets = b"".join(struct.pack("!HHI", 2, *map(int, each.split(":")[1:])) for each in texts if each[0] == "r")
    large = [each for each in texts if each.count(":") == 2 and each[0] != "r"]
    return (bgp.communities("1:1", *(each for each in texts if each.count(":") == 1))
            + (bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, targets) if targets else b"")
            + (bgp.large_communities(*large) if large else b""))


def outcome(sender, receiver, prefix=P):
    """None if it is hidden, or else the length of its path and any communities besides 1:1."""
    receiver.catch_up_with(sender)
    route = receiver.routes.get(prefix)
    if route is None:
        return None
    others = [code for code in (bgp.EXTENDED_COMMUNITIES, bgp.LARGE_COMMUNITIES) if code in route]
    return (len(route.path), *route.communities[1:], *others)


@pytest.fixture
def wide(lab):
    return Peer(lab, 5, WIDE)


@pytest.mark.parametrize("preset, cases", [
    ("euro-ix", [
        ([f"{RS}:0:64498"], None, (1,)), ([f"{RS}:0:0", f"{RS}:1:{WIDE}"], None, (1,)),
        (["0:64498"], (1, "0:64498"), (1, "0:64498")), ([f"{RS}:103:0", f"{RS}:101:64498"], (2,), (4,))]),
    ("ixp-manager", [
        (["0:64498"], None, (1,)), ([f"0:{RS}", f"{RS}:64498"], (1,), None), ([f"{RS}:{RS}"], (1,), (1,)),
        ([f"{RS}:101:64498", f"{RS}:103:64498"], (4,), (1,))]),
    ("arouteserver", [
        ([f"rt:0:{WIDE}"], (1,), None), ([f"rt:0:{RS}", f"rt:{RS}:64498"], (1,), None),
        ([f"65503:{RS}", "65512:64498", "65511:64498"], (2,), (4,)),
        (["65281:64498", f"{RS}:65282:{WIDE}"], (1, bgp.NO_EXPORT), (1, bgp.NO_ADVERTISE))]),
])
def test_presets(start, a, b, wide, preset, cases):
    daemon = start(*map(client, (a, b, wide)), route_server={"communities": preset})
    for peer in (a, b, wide):
        peer.establish()
    for communities, to_b, to_wide in cases:
        a.announce(P, extra=tagged(*communities))
        assert (outcome(a, b), outcome(a, wide)) == (to_b, to_wide), communities
    assert daemon.ask("status")["update_groups"] == 2


def test_a_table_addresses_clients_by_their_variables_and_follows_a_reload(start, a, b, c):
    table = {"hide-from": [f"{RS}:50:$site", "7${site}:$peer-as"], "show-to": "1:2:$peer-as",
             "hide-from-all": "$local-as:51:$site", "no-export-to-all": "9:9"}

    def configuration(site_of_c):
        return [client(peer, vars={"site": site}) for peer, site in ((a, 1), (b, 2), (c, site_of_c))]

    daemon = start(*configuration(3), route_server={"communities": table})
    for peer in (a, b, c):
        peer.establish()
    for communities, to_b, to_c in [
            ([f"72:{b.asn}", f"72:{c.asn}"], None, (1,)), (["82:1", "0:64498"], *[(1, "82:1", "0:64498")] * 2),
            ([f"{RS}:51:2", f"{RS}:51:3", f"1:2:{b.asn}"], (1,), None), (["9:9"], *[(1, bgp.NO_EXPORT)] * 2),
            ([f"{RS}:50:2"], None, (1,))]:
        a.announce(P, extra=tagged(*communities))
        assert (outcome(a, b), outcome(a, c)) == (to_b, to_c), communities
    assert daemon.ask("status")["update_groups"] == 2

    daemon.reload(*configuration(2), route_server={"communities": table})
    c.wait_for_withdrawal(P)
    daemon.reload(*configuration(2), route_server={"communities": "euro-ix"})
    assert bgp.LARGE_COMMUNITIES in b.route(P)


def test_the_sender_is_repeated_behind_what_the_server_prepends(start, a, b):
    start(client(a), client(b, export={"set": {"prepend": 1}, "action": "accept"}))
    a.establish().announce(P, path=[a.asn] * 255, extra=tagged(f"{RS}:102:0"))
    a.announce(Q, path=[a.asn, 1], extra=tagged(f"{RS}:102:0"))
    assert b.establish().route(Q).path == [RS, a.asn, a.asn, a.asn, 1]
    assert b.route(P).path == [RS] + [a.asn] * 257


def test_a_client_cannot_forge_the_servers_own_communities(start, a, b):
    tagging = {"set": {"large-communities": {"add": f"{RS}:1000:2"}}, "action": "accept"}
    daemon = start(client(a, import_=tagging), client(b), route_server={"reserved-communities": "$local-as:900-999"},
                   http={"reject-community": "9:9:9"})
    a.establish().announce(P, extra=tagged(f"{RS}:1101:0", f"{RS}:1000:1", f"{RS}:1001:1", "9:9:9", "1:1101:0"))
    route = wait_for(daemon.routes)[0]
    assert route["large_communities"] == ["1:1101:0", f"{RS}:1000:2"]
    a.announce(Q, path=[1], extra=tagged(f"{RS}:1000:1"))
    assert "large_communities" not in wait_for(lambda: daemon.routes("--rejected"))[0]
    daemon.reload(client(a), client(b), route_server={"reserved-communities": ["1:*", "1:*:*"]})
    route = daemon.routes()[0]
    assert (route["communities"], route["large_communities"]) == ([], ["9:9:9"])


def test_aspa_checks_a_client_as_a_customer(lab, start, a):
    aspas = lab.write("aspas.json", '{"roas": [], "aspas": [{"customer_asid": 7, "providers": [8]}]}')
    daemon = start(client(a), rpki={"file": aspas})
    a.establish().announce(P, path=[a.asn, 7])
    assert wait_for(daemon.routes)[0]["aspa"] == "invalid"
