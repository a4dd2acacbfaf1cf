"""Policy on VPN routes as they pass, and what must leave their targets alone."""
from harness import bgp, vpn
from harness.peer import DAEMON_AS, Peer

FIRST, SECOND, THIRD = "64496:1:10.0.0.0/24", "64496:2:10.0.0.0/24", "192.0.2.7:2:10.0.0.0/24"


def test_rds_are_matched_both_ways_and_a_reload_sends_the_difference(lab, start):
    sender, east, west = pes = [Peer(lab, number, DAEMON_AS).carry(vpn.IPV4_VPN) for number in (11, 12, 13)]
    tag = {"match": {"rd": "*:2"}, "set": {"route-targets": {"add": "64496:2"}}}
    policies = {"own": [{"match": {"rd": "64496:$site"}, "action": "accept"}]}

    def entries(*sites):
        return [sender.config(route_reflector_client=True, import_=[tag, "accept"]),
                *(peer.config(export="own", vars={"site": site}) for peer, site in zip((east, west), sites))]

    daemon = start(*entries(1, 2), policies=policies)
    for peer in pes:
        peer.establish()
    vpn.announce(sender, {FIRST: 101, SECOND: 102, THIRD: 103}, vpn.targets("64496:9"))
    assert vpn.targets_of(east.route(FIRST)) == ["64496:9"]
    assert vpn.targets_of(west.route(SECOND)) == ["64496:9", "64496:2"]
    assert daemon.ask("status")["update_groups"] == 2

    daemon.reload(*entries("*", 1), policies=policies)
    west.wait(lambda: west.labels == {FIRST: [101]})
    east.route(SECOND)
    assert (east.announced, west.announced) == ([FIRST, SECOND], [SECOND, FIRST])


def test_a_route_server_does_not_take_targets_for_control_communities(start, a, b):
    table = {"hide-from": ["rt:0:$peer-as", "0:$peer-as"], "show-to": "rt:64496:$peer-as"}
    start(*(peer.carry(bgp.IPV4, vpn.IPV4_VPN).config(route_server_client=True) for peer in (a, b)),
          route_server={"communities": table})
    a.establish()
    b.establish()
    targets = [f"0:{b.asn}", f"64496:{b.asn}"]
    vpn.announce(a, {FIRST: 100}, bgp.communities(f"0:{b.asn}") + vpn.targets("64496:1"))
    vpn.announce(a, {SECOND: 100}, vpn.targets(*targets))
    a.announce("198.51.100.0/24", extra=vpn.targets(targets[1]))
    assert vpn.targets_of(b.route(SECOND)) == targets and FIRST not in b.routes
    assert vpn.targets_of(b.route("198.51.100.0/24")) == []


def test_all_three_forms_of_target_cross_a_border_that_strips_non_transitive_communities(start, a, i1):
    start(i1.carry(vpn.IPV4_VPN), a.carry(vpn.IPV4_VPN).config(next_hop="keep"))
    targets = b"".join(map(vpn.target, ("64496:1", "192.0.2.7:2", "4200000000:3")))
    non_transitive = bytes.fromhex("4002fbf000000001")
    vpn.announce(i1.establish(), {FIRST: 100}, bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, non_transitive + targets))
    assert a.establish().route(FIRST)[bgp.EXTENDED_COMMUNITIES] == targets
