"""One policy for many neighbors, and neighbors by their names."""
from harness import bgp
from harness.lab import v4
from harness.names import P, P6, Q
from harness.waiting import wait_for

POLICIES = {"to-customers": [
    {"match": {"large-community": "64496:0:$peer-as"}, "action": "reject"},
    {"set": {"med": "$cost", "communities": {"add": "64496:$site"}}, "action": "accept"}]}


def customers(a, b, c, cost_of_b=20):
    return [a.config(export="reject", name="transit"),
            b.config(export="to-customers", name="north", vars={"cost": cost_of_b, "site": 1},
                     next_hop_address=["10.0.0.1", "2001:db8:1::1"]),
            c.config(export="to-customers", vars={"cost": 30, "site": 2}, as_override=True,
                     next_hop_address=["10.0.0.2", "2001:db8:2::1"])]


def test_neighbors_share_a_group_and_a_changed_variable_concerns_one_alone(start, a, b, c):
    daemon = start(*customers(a, b, c), policies=POLICIES)
    for peer in (a, b, c):
        peer.establish()
    a.announce(Q, extra=bgp.large_communities(f"64496:0:{b.asn}"))
    a.announce(P, path=[a.asn, c.asn])
    a.announce(P6)
    for peer, site, cost, last in ((b, 1, 20, c.asn), (c, 2, 30, 64496)):
        route = peer.route(P)
        assert (route.path, route.number(bgp.MED)) == ([64496, a.asn, last], cost)
        assert route[bgp.COMMUNITIES] == bgp.communities(f"64496:{site}")[3:]
        assert (route[bgp.NEXT_HOP], peer.route(P6)[bgp.NEXT_HOP]) == (bgp.packed(f"10.0.0.{site}"),
                                                                       bgp.packed(f"2001:db8:{site}::1"))
    assert (Q in b.routes, Q in c.routes) == (False, True)
    assert daemon.ask("status")["update_groups"] == 4  # `reject` and `to-customers`, in two families
    assert "term 1" in daemon.ask("explain", Q, "--to", "north")["to"]["why_nothing"]

    daemon.write_config(customers(a, b, c, cost_of_b=21), policies=POLICIES)
    assert [(each["name"], each["altered"]["count"])
            for each in daemon.ask("plan", daemon.config_path)["neighbors"]] == [("north", 2)]
    c.announced.clear()
    daemon.ask("reload")
    b.wait(lambda: b.routes[P].number(bgp.MED) == b.routes[P6].number(bgp.MED) == 21)
    c.catch_up_with(a)
    assert c.announced == [] and daemon.ask("status")["update_groups"] == 4


def test_renaming_a_policy_sends_nothing_and_each_name_counts_its_hits(start, a, b, c):
    terms = [{"set": {"prepend": 1}, "action": "accept"}]
    daemon = start(a, b.config(export="one"), c.config(export="one"), policies={"one": terms})
    for peer in (a, b, c):
        peer.establish()
    a.announce(P)
    c.route(P)
    daemon.reload(a, b.config(export="one"), c.config(export="other"), policies={"one": terms, "other": terms})
    a.announce(Q)
    c.route(Q)
    assert c.announced == [P, Q] and daemon.ask("status")["update_groups"] == 4
    assert [daemon.ask("policies", name)["terms"][0]["hits"] for name in ("one", "other")] == [2, 1]


def test_a_neighbor_from_a_range_gets_its_variables_from_the_session(start, a, b, i1):
    daemon = start({"range": "192.0.2.0/29", "asn": "external", "import": "irr", "export": "reject"}, i1,
                   prefix_sets={f"irr-{a.asn}": [P]},
                   policies={"irr": [{"match": {"prefix-set": "irr-$peer-as", "next-hop": "$peer-address"},
                                      "action": "accept"}]})
    b.establish().announce(P)
    a.establish().announce([P, Q])
    assert i1.establish().route(P).path == [a.asn]
    wait_for(lambda: len(daemon.routes("--rejected")) == 2)
    assert f"its import rejects every route: {daemon.config_path}" in daemon.log()
    assert f"there is no prefix set 'irr-{b.asn}'" in daemon.neighbor(b.address)["policy_error"]


def test_a_name_stands_for_its_neighbor(start, a, b, c):
    policies = {"from-transit": [{"match": {"neighbor": "transit"}, "action": "accept"}]}
    entries = [a.config(name="transit"), b.config(export="from-transit"), c]
    daemon = start(*entries, policies=policies, http=True)
    c.establish().announce(Q)
    a.establish().announce(P)
    a.route(Q)
    b.establish().catch_up_with(a)
    assert list(b.routes) == [P]

    assert [daemon.neighbor(each)["name"] for each in ("transit", v4(2))] == ["transit"] * 2
    assert daemon.prefixes("--received", "transit") == daemon.prefixes("--neighbor", "transit") == [P]
    assert daemon.prefixes("--advertised", "transit") == [Q]
    assert daemon.ask("history", "transit")["events"][-1]["state"] == "established"
    assert "neighbor transit: established" in daemon.log()
    info = next(line for line in daemon.get("/metrics")[1].splitlines() if f'neighbor_info{{neighbor="{v4(2)}"' in line)
    assert 'name="transit"' in info

    daemon.reload(a.config(name="upstream"), b, c)
    assert "is not a neighbor" in daemon.refusal("neighbor", "transit", "reset")
    assert daemon.neighbor("upstream")["sessions_established"] == 1
    daemon.ask("neighbor", "upstream", "reset")
    wait_for(lambda: "neighbor upstream: down" in daemon.log())
