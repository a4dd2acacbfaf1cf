"""FlowSpec with other daemons, and with captures of other people's routers."""
import re

from harness import bgp, captures
from harness.daemons import Bird, Frr, GoBgp
from harness.flowspec import FLOW4, FLOW6, FlowPeer, parse_rules
from harness.lab import v4
from harness.peer import DAEMON_AS
from harness.waiting import wait_for, wait_until_equal

FAMILIES = ["ipv4-unicast", "ipv6-unicast", "ipv4-flowspec", "ipv6-flowspec"]
OURS = ["destination 203.0.113.7/32 source 198.51.100.0/24 protocol tcp destination-port 25,8080-8888"
        " tcp-flags syn&!ack packet-length >=512 dscp 46 fragment is-fragment then rate-limit 8kbit",
        "destination 2001:db8:100::/48 protocol icmpv6 icmp-type 128 icmp-code 0 then mark 10"]
THEIR_NETWORKS = ["198.51.100.0/24", "2001:db8:200::/48"]


def exchange(start, other, shown, *expected):
    """Starts the daemon with a session to the other, and waits until that shows our rules."""
    # GoBGP's IPv6 routes have its IPv4 address as their next hop.
    daemon = start(other.as_neighbors(families=FAMILIES)[0], kernel={"resolve-next-hops": False})
    for each in OURS:
        daemon.ask("announce", each)
    wait_until_equal(lambda: [each for each in expected if each not in shown()], [], timeout=60)
    return daemon


def learned(daemon):
    return {f"{route['rule']} then {route['actions']}" for family in FAMILIES[2:]
            for route in daemon.routes("--family", family) if route["neighbor"]}


def withdraw_ours(daemon, shown):
    for each in OURS:
        daemon.ask("withdraw", each)
    wait_for(lambda: "203.0.113.7" not in shown() and "2001:db8:100::" not in shown())
    [neighbor] = daemon.ask("neighbors")["neighbors"]
    assert (neighbor["state"], neighbor["sessions_established"], neighbor["update_errors"]) == ("established", 1, {})


def test_rules_are_exchanged_with_bird(lab, start):
    channels = "".join(f"{each} {{ import all; export all; }}; " for each in ("ipv4", "ipv6", "flow4", "flow6"))
    session = f"""flow4 table rules4; flow6 table rules6;
        protocol bgp {{ local as OUR_AS; neighbor {v4(1)} as {DAEMON_AS}; connect delay time 1; {channels} }}"""
    bird = Bird(lab, 20, session + """
        protocol static { flow4;
            route flow4 { dst 198.51.100.7/32; proto 17; sport 53, 1024..2048; fragment !is_fragment; } {
                bgp_ext_community.add((generic, 0x80060000, 0)); }; }
        protocol static { flow6;
            route flow6 { dst 2001:db8:200::/64; src ::1234:5678:9a00:0/104 offset 64; tcp flags 0x03/0x13; }; }""")

    def shown():
        return bird.control("show route table rules4 table rules6 all")

    daemon = exchange(
        start, bird, shown,
        "dst 203.0.113.7/32; src 198.51.100.0/24; proto 6; dport 25,8080..8888; tcp flags !0x0/0x2 && 0x0/0x10; "
        "length >= 512; dscp 46; fragment !!is_fragment;", "(generic, 0x80060000, 0x447a0000)",
        "dst 2001:db8:100::/48; next header 58; icmp type 128; icmp code 0;", "(generic, 0x80090000, 0xa)")
    assert learned(daemon) == set()
    bird.originate(THEIR_NETWORKS)
    wait_until_equal(lambda: learned(daemon), {
        "destination 198.51.100.7/32 protocol udp source-port 53,1024-2048 fragment !is-fragment then discard",
        "destination 2001:db8:200::/64 source ::1234:5678:9a00:0/64-104 tcp-flags fin+syn&!ack then accept"})
    bird.protocols = session
    bird.reconfigure()
    wait_until_equal(lambda: learned(daemon), set())
    withdraw_ours(daemon, shown)


def test_rules_are_exchanged_with_gobgp(lab, start):
    gobgp = GoBgp(lab, 20, families=FAMILIES)

    def shown():
        return "".join(gobgp.output("gobgp", "global", "rib", "-a", family) for family in FAMILIES[2:])

    def change(verb):
        for family, text in zip(FAMILIES[2:], [
                "destination 198.51.100.7/32 protocol udp port >=1024&<=2048 then rate-limit 1000 redirect 64496:7",
                "destination 2001:db8:200::/64 label 7 then action sample-terminal"]):
            gobgp.output("gobgp", "global", "rib", "-a", family, verb, "match", *text.split())

    daemon = exchange(
        start, gobgp, shown,
        "[destination: 203.0.113.7/32][source: 198.51.100.0/24][protocol: ==tcp][destination-port: ==25 >=8080&<=8888]"
        "[tcp-flags: S&!A][packet-length: >=512][dscp: ==46][fragment: is-fragment]", "[rate: 1000.000000]",
        "[destination: 2001:db8:100::/48/0][protocol: ==58][icmp-type: ==128][icmp-code: ==0]", "[remark: 10]")
    gobgp.originate(THEIR_NETWORKS)
    change("add")
    wait_until_equal(lambda: learned(daemon), {
        "destination 198.51.100.7/32 protocol udp port 1024-2048 then rate-limit 8kbit redirect 64496:7",
        "destination 2001:db8:200::/64 flow-label 7 then accept sample continue"})
    change("del")
    wait_until_equal(lambda: learned(daemon), set())
    withdraw_ours(daemon, shown)


def test_frr_takes_our_rules(lab, start):
    """It cannot originate any."""
    frr = Frr(lab, 20, "".join(f"address-family {version} flowspec\n neighbor {v4(1)} activate\n exit-address-family\n"
                               for version in ("ipv4", "ipv6")))

    def shown():
        return re.sub(r"\s+", " ", frr.control("show bgp ipv4 flowspec detail", "show bgp ipv6 flowspec detail"))

    daemon = exchange(start, frr, shown, "Destination Address 203.0.113.7/32 Source Address 198.51.100.0/24",
                      "Destination Port = 25 , >= 8080 , <= 8888", "FS:rate 1000.000000",
                      "Destination Address 2001:db8:100::/48", "ICMP Type = 128", "FS:marking 10")
    withdraw_ours(daemon, shown)


def test_captured_rules_are_understood_and_reflected_as_they_came(lab, start, real_data):
    sender, receiver = FlowPeer(lab, 11, DAEMON_AS), FlowPeer(lab, 12, DAEMON_AS)
    daemon = start(sender.config(route_reflector_client=True), receiver)
    sender.establish()
    receiver.establish()
    files = sorted(real_data("captures").glob("*/*flow*"))
    updates = [each for path in files for each in captures.updates(path, (FLOW4, FLOW6))]
    texts = set()
    for update in updates:
        reach, sent = captures.reach_of(update), captures.attributes_of(update)
        rules = set(parse_rules(reach.routes))
        sender.send(update)
        receiver.wait(lambda: set(receiver.routes) == rules)
        sent.pop(bgp.MP_REACH)
        for route in receiver.routes.values():
            assert route.items() >= sent.items() and route[bgp.NEXT_HOP] == b""
        texts |= learned(daemon)
        sender.withdraw_rule(reach.routes, reach.family)
        receiver.wait(lambda: not receiver.routes)
    assert len(updates) == 11 and daemon.neighbor(sender.address)["update_errors"] == {}
    assert texts >= {
        "tcp-flags ack,cwr&!fin&!ece then discard", "tcp-flags rst,fin+psh then rate-limit 0pps",
        "destination 10.2.0.0/24 source 20.2.0.0/24 then rate-limit 800bit",
        "destination 10.3.0.0/24 source 20.3.0.0/24 then redirect 10:10",
        "destination 10.4.0.0/24 source 20.4.0.0/24 then mark 24",
        "destination 10.5.0.0/24 source 20.5.0.0/24 then accept sample"}
