"""Originating FlowSpec rules, and labeled and VPN routes."""
import signal

import pytest
from harness import bgp, vpn
from harness import flowspec as flow
from harness.flowspec import DISCARD, EQ, FLOW4, FLOW6, FlowPeer, destination, rule, terms
from harness.lab import v4
from harness.waiting import wait_for

DNS_TEXT = "destination 203.0.113.1/32 protocol udp source-port 53"
DNS = rule(destination("203.0.113.1/32"), terms(flow.PROTOCOL, (EQ, 17)), terms(flow.SOURCE_PORT, (EQ, 53)))
GRE = rule(terms(flow.PROTOCOL, (EQ, 47)))
NET = "10.0.0.0/24"


@pytest.fixture
def peer(lab):
    return FlowPeer(lab, 2, families=(bgp.IPV4, FLOW4, FLOW6, *vpn.FAMILIES))


def actions(peer, key):
    return peer.routes.get(key, {}).get(bgp.EXTENDED_COMMUNITIES)


def announcements(daemon, *arguments):
    return daemon.ask("announcements", *arguments)["announcements"]


def test_the_file_originates_rules_and_a_reload_changes_only_what_differs(start, peer):
    gre = {"rule": "protocol gre", "family": "ipv6-flowspec", "discard": True, "communities": ["64496:1"]}
    daemon = start(peer, originate=[f"{DNS_TEXT} then rate-limit 8mbit mark 10", gre])
    route = peer.establish().route(DNS)
    assert (route.path, route[bgp.NEXT_HOP]) == ([64496], b"")
    assert actions(peer, DNS) == flow.rate_in_bytes(1e6) + flow.marking(10)
    assert peer.route(GRE).communities == ["64496:1"] and actions(peer, GRE) == DISCARD
    daemon.reload(peer, originate=[f"{DNS_TEXT} then redirect 64496:7 continue", gre])
    peer.wait(lambda: actions(peer, DNS) == flow.traffic_action(go_on=True) + flow.redirect(64496, 7))
    daemon.reload(peer, originate=[gre])
    peer.wait_for_withdrawal(DNS)
    assert peer.announced.count(GRE) == 1 and peer.withdrawn == [DNS]


def test_a_leased_rule_stands_in_for_the_configured_one(start, peer):
    daemon = start(peer, originate=[f"{DNS_TEXT} then rate-limit 10pps"])
    peer.establish().route(DNS)
    daemon.ask("announce", "Source-Port 53 protocol 17 destination 203.0.113.1", "--discard", "--for", "1h")
    peer.wait(lambda: actions(peer, DNS) == DISCARD)
    [listed] = announcements(daemon, DNS_TEXT)
    assert listed.items() >= {"rule": DNS_TEXT, "actions": "discard", "lifetime": "lease", "configured": True}.items()
    assert f"{DNS_TEXT} then discard" in daemon.run("announcements").stdout
    daemon.ask("announce", f"{DNS_TEXT} then discard", "--for", "1ms")
    peer.wait(lambda: actions(peer, DNS) == flow.rate_in_packets(10))
    wait_for(lambda: f"no longer announcing {DNS_TEXT}: the lease" in daemon.log())
    assert "remove it there" in daemon.refusal("withdraw", DNS_TEXT)


@pytest.mark.parametrize("lifetime", [["--hold"], ["--while", "true"]], ids=["hold", "while"])
def test_a_held_route_lasts_as_long_as_its_client(start, peer, lifetime):
    daemon = start(peer)
    clients = [daemon.spawn("announce", "protocol gre then discard", "--family", "ipv4-flowspec", *lifetime),
               daemon.spawn("announce", NET, "--rd", "64496:1", "--label", "100", *lifetime)]
    peer.establish().wait(lambda: set(peer.routes) == {GRE, f"64496:1:{NET}"})
    assert {each["holder_pid"] for each in announcements(daemon)} == {each.pid for each in clients}
    for client in clients:
        client.terminate()
        assert client.wait(30) == 0
    peer.wait(lambda: not peer.routes)


def test_labeled_and_vpn_routes_go_out_with_their_labels(start, peer):
    daemon = start(peer, originate=[{"prefix": NET, "family": "ipv4-labeled"},
                                    {"prefix": "2001:db8:1::/48", "rd": "192.0.2.1:2", "label": 200}])
    for rd in ("64496:1", "64496:2"):
        daemon.ask("announce", NET, "--rd", rd, "--label", "100", "--targets", "64496:1,192.0.2.1:9")
    peer.establish().wait(lambda: peer.labels == {f"labeled:{NET}": [3], "192.0.2.1:2:2001:db8:1::/48": [200],
                                                  f"64496:1:{NET}": [100], f"64496:2:{NET}": [100]})
    route = peer.routes[f"64496:1:{NET}"]
    assert (route.next_hops, vpn.targets_of(route)) == ([v4(1)], ["64496:1", "192.0.2.1:9"])
    daemon.ask("announce", NET, "--family", "ipv4-labeled", "--label", "300")
    peer.wait(lambda: peer.labels[f"labeled:{NET}"] == [300])
    assert [each["differences"] for each in announcements(daemon, NET)] == [["label"]]
    daemon.ask("withdraw", NET, "--rd", "64496:1")
    peer.wait_for_withdrawal(f"64496:1:{NET}")
    assert [each["rd"] for each in announcements(daemon, NET, "--rd", "64496:2")] == ["64496:2"]


def test_a_batch_of_any_families_outlasts_a_crash(start, peer):
    daemon = start(peer)
    hosts = [f"198.51.100.{number}/32" for number in range(200)]
    lines = [*(f"destination {host} protocol udp then discard" for host in hosts),
             f"announce '{DNS_TEXT} then mark 8' --permanent  # as on a command line",
             "protocol gre --discard --family ipv6-flowspec",
             f"withdraw destination {hosts[0]} protocol udp",
             f"{NET} --rd 64496:1 --label 100", "10.0.1.0/24 --rd 64496:1 --label 100", NET]
    assert daemon.ask("batch", "--for", "1h", input="\n".join(lines))["result"] == "announced 205 and withdrew 1"
    peer.establish().wait(lambda: len(peer.routes) == 204)
    before = peer.routes, peer.labels
    assert set(peer.labels) == {f"64496:1:{NET}", "64496:1:10.0.1.0/24"} and actions(peer, DNS) == flow.marking(8)
    daemon.restart(signal.SIGKILL)
    peer.establish().wait(lambda: (peer.routes, peer.labels) == before)
    daemon.restart(signal.SIGTERM)
    assert [(each["rule"], each["lifetime"]) for each in announcements(daemon)] == [(DNS_TEXT, "lease")]


def test_mistakes_are_named_and_announce_nothing(start):
    daemon = start()
    for *arguments, words in [
            (DNS_TEXT, "a rule needs an action"),
            (f"{DNS_TEXT} then", "a list of actions"),
            (f"{DNS_TEXT} then drop", "'drop' is not an action"),
            (f"{DNS_TEXT} discard", "'discard' is not a component"),
            ("destnation 203.0.113.1 then discard", "did you mean 'destination'?"),
            ("protocol udp then discard", "needs its family"),
            (f"{DNS_TEXT} then mark 8", "--discard", "cannot also have 'discard'"),
            (f"{DNS_TEXT} then discard", "--next-hop", v4(9), "no 'next-hop'"),
            (f"{DNS_TEXT} then discard", "--family", "ipv6-flowspec", "is for IPv4"),
            (f"{DNS_TEXT} then discard", "--family", "ipv4-unicast", "not the family of a rule"),
            (f"{DNS_TEXT} port {','.join(['1000'] * 1330)} then discard", "an UPDATE has room for"),
            (NET, "--family", "ipv4-flowspec", f"'destination {NET} then discard'"),
            (NET, "--family", "ipv4-vpn", "--label", "100", "needs an 'rd'"),
            (NET, "--family", "ipv6-vpn", "--rd", "1:1", "--label", "100", "a prefix of ipv6-vpn"),
            (NET, "--family", "ipv4-labeled", "--rd", "1:1", "'rd' is for"),
            (NET, "--rd", "1", "--label", "100", "rd: '1' is not"),
            (NET, "--rd", "1:1", "needs a 'label'"),
            (NET, "--rd", "1:1", "--label", "7", "from 16 to"),
            (NET, "--rd", "1:1", "--label", "100", "--discard", "is for unicast"),
            (NET, "--label", "100", "'label' is for"),
            (NET, "--targets", "1:1", "'targets' is for")]:
        assert words in daemon.refusal("announce", *arguments), arguments
    assert "line 2: the rule's closing quote" in daemon.refusal("batch", input=f"{NET}\n'{DNS_TEXT} then discard")
    assert announcements(daemon) == []

    daemon.write_config([], originate=[f"{DNS_TEXT} then discard", f"{DNS_TEXT} then accept", {"med": 1},
                                       {"prefix": NET, "rule": DNS_TEXT}])
    errors = daemon.refusal("reload")
    assert f"{DNS_TEXT} is already originated" in errors and errors.count("either a 'prefix' or a 'rule'") == 2


def test_a_vpn_route_can_be_named_as_it_is_shown(start, peer):
    daemon = start(peer)
    daemon.ask("announce", f"64496:1:{NET}", "--label", "100")
    assert [(each["rd"], each["prefix"]) for each in daemon.routes("--family", "ipv4-vpn")] == [("64496:1", NET)]
    assert "written with" in daemon.refusal("withdraw", f"64496:1:{NET}", "--rd", "64496:2")
    assert "label" not in daemon.refusal("announce", "2001:0:1::/32")
    daemon.ask("withdraw", f"64496:1:{NET}")
    assert announcements(daemon) == []


def test_announcing_a_rule_says_what_it_does_and_warns_if_that_is_nothing(start, peer):
    daemon = start(peer)
    answer = daemon.ask("announce", f"{DNS_TEXT} then rate-limit 8mbit")
    assert answer["result"] == f"announced {DNS_TEXT} then rate-limit 8mbit"
    assert answer["warnings"] == ["it filters nothing here, since flowspec.install is off"]
    heading, row = daemon.run("announcements").stdout.splitlines()
    assert row[heading.index("Lifetime"):].startswith("until")
    for match in ("source-port 53&123", "protocol icmp destination-port 80", "protocol udp tcp-flags syn"):
        assert "no packet can match" in daemon.ask("announce", f"destination {NET} {match} then discard")["warnings"][0]
    for match, advice in (("dport 53 then discard", "'destination-port'"), ("discard", "'then discard'")):
        assert advice in daemon.refusal("announce", f"destination {NET} {match}")
    daemon.ask("withdraw", DNS_TEXT, "--family", "flowspec")
