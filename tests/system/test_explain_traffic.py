"""`explain` of an address and of ECMP, `rpki PREFIX`, and the hint of `routes` at rejected paths."""
import json

import pytest
from harness import bgp, rpki
from harness.lab import v4, v6
from harness.names import P, P6, Q
from harness.peer import Peer
from harness.peregrine import HTTP_PORT
from harness.waiting import wait_for, wait_until_equal

POLICIES = {"picky": [{"name": "no-666", "match": {"community": "1:666"}, "action": "reject"}, {"action": "accept"}]}
REJECTED = bgp.communities("1:666")


def wait_for_paths(daemon, count):
    wait_for(lambda: len(daemon.routes("--all", "--rejected")) == count)
    daemon.settle_kernel()


@pytest.mark.parametrize("address, accepted, longer, longest, hop", [
    ("203.0.113.1", P, "203.0.113.0/25", "203.0.113.1/32", v4(2)),
    ("2001:db8:100::1", P6, "2001:db8:100::/56", "2001:db8:100::/64", v6(2))])
def test_an_address_follows_the_traffic_past_rejected_more_specifics(start, a, address, accepted, longer, longest, hop):
    daemon = start(a.config(import_="picky"), policies=POLICIES, kernel={"install": True})
    a.establish().announce(longer, extra=REJECTED)
    a.announce(longest, path=[a.asn, 64496])
    wait_for_paths(daemon, 2)
    answer = daemon.ask("explain", address)
    assert (answer["prefix"], answer["forwarding"]) == (longest, {"next_hops": [], "kernel_route": None})
    a.announce(accepted)
    wait_for_paths(daemon, 3)
    answer = daemon.ask("explain", address)
    assert (answer["prefix"], answer["installed"]) == (accepted, True)
    assert [(each["prefix"], each["paths"][0]["reason_code"]) for each in answer["rejected_more_specifics"]] == [
        (longest, "as-loop"), (longer, "policy")]
    text = daemon.run("explain", address).stdout
    assert f"Note: {longer} is more specific, but has no usable path; from {a.address}, rejected: import policy" in text
    assert text.endswith(f"Next hop {hop}: on-link, via {hop} on lan\n"
                         f"Traffic to {address}: the kernel sends it by our route to {accepted}, via {hop} on lan\n")
    assert daemon.ask("explain", longer)["paths"][0]["reason_code"] == "policy"


def test_the_route_that_is_shown_is_the_one_that_the_kernel_takes(start, i1):
    def shown(address):
        route = daemon.ask("explain", address)["forwarding"]["kernel_route"]
        return route["prefix"], route["source"], route["action"], [each["address"] for each in route["gateways"]]

    daemon = start(i1, kernel={"install": True}, http={"listen": f"127.0.0.1:{HTTP_PORT}"})
    daemon.host.ip(f"route add 10.9.0.0/16 via {v4(12)} metric 50", f"route add default via {v4(13)} proto ospf",
                   f"route add 203.0.113.128/25 via {v4(14)}", "route add blackhole 203.0.113.64/26",
                   f"route add {Q} via {v4(15)} metric 1")
    i1.establish().announce([P, Q], hops=["10.9.0.1"])
    wait_for_paths(daemon, 2)
    wait_until_equal(lambda: shown("203.0.113.1"), (P, "bgp", "forward", [v4(12)]))
    assert (f"Next hop 10.9.0.1: routed by the host's route to 10.9.0.0/16, via {v4(12)} on lan"
            in daemon.run("explain", "203.0.113.1").stdout)
    for address, prefix, source, gateway in [("203.0.113.129", "203.0.113.128/25", "static", v4(14)),
                                             ("198.51.100.1", Q, "static", v4(15)),
                                             ("11.0.0.1", "0.0.0.0/0", "kernel", v4(13)),
                                             (v4(77), "192.0.2.0/24", "connected", None)]:
        assert shown(address) == (prefix, source, "forward", [gateway])
        assert json.loads(daemon.host.run("ip", "-j", "route", "get", address).stdout)[0].get("gateway") == gateway
    assert shown("203.0.113.65") == ("203.0.113.64/26", "static", "discard", [])
    assert "an address of this host" in daemon.run("explain", v4(1)).stdout
    status, page = daemon.get("/api/explain?prefix=203.0.113.129")
    assert status == 200 and P in page and v4(14) not in page


@pytest.mark.parametrize("objects", [True, False])
@pytest.mark.parametrize("prefix, address", [(P, v4), (P6, v6)])
def test_the_paths_of_ecmp_are_in_use_and_the_others_have_lost(lab, start, prefix, address, objects):
    def verdicts():
        daemon.settle_kernel()
        return [path.get("ecmp") or path.get("lost", {}).get("step") for path in daemon.ask("explain", prefix)["paths"]]

    def reload(**keys):
        daemon.reload(*peers, policies=POLICIES, kernel={"install": True, "nexthop-objects": objects, **keys})

    peers = first, barred, twin, second, third, longer = [Peer(lab, number, 64497) for number in range(2, 8)]
    daemon = start()
    reload(ecmp=2, export="picky")
    for peer in peers:
        peer.establish().announce(prefix, path=[64497] * (1 + (peer is longer)), extra=REJECTED * (peer is barred),
                                  hops=[address((first if peer is twin else peer).number)])
    wait_for_paths(daemon, 6)
    assert verdicts() == [True, "router ID", "router ID", True, "router ID", "AS path length"]
    used = [route["next_hop"] for route in daemon.routes("--all") if route.get("installed")]
    assert used == daemon.host.routes()[prefix] == [address(first.number), address(second.number)]
    text = daemon.run("explain", prefix.split("/")[0]).stdout
    assert (text.count("in use (ECMP)"), text.count("Next hop " + address(second.number))) == (2, 1)
    reload(ecmp=8)
    assert verdicts() == [True, True, "router ID", True, True, "AS path length"]
    reload()
    assert verdicts() == [None, *["router ID"] * 4, "AS path length"]


def test_rpki_lists_the_vrps_that_cover_a_prefix(lab, start):
    def listed(prefix):
        return [tuple(vrp[field] for field in ("prefix", "max_length", "asn", "allows_length", "in_use", "sources"))
                for vrp in daemon.ask("rpki", prefix)["vrps"]]

    daemon = start()
    assert "there is no RPKI data" in daemon.run("rpki", P).stdout
    cache = rpki.Cache(lab, 50)
    file = lab.write("vrps.json", rpki.export([(P, 24, 7), (P, 25, 8), ("203.0.0.0/16", 20, 9), (P6, 48, 7),
                                               ("203.0.113.0/25", 25, 7), (Q, 24, 7)]))
    slurm = lab.write("slurm.json", rpki.slurm([{"asn": 8}], [("203.0.112.0/23", 24, 10)]))
    daemon.reload(rpki={"file": file, "slurm": slurm, "caches": [cache.config]})
    cache.accept().answer(cache.vrp(P, 24, 7))
    wait_until_equal(lambda: listed(P), [
        (P, 24, 7, True, True, [file, f"{v4(50)}:323"]), (P, 25, 8, True, False, [file]),
        ("203.0.112.0/23", 24, 10, True, True, ["slurm"]), ("203.0.0.0/16", 20, 9, False, True, [file])])
    assert listed("2001:db8:100::1") == [(P6, 48, 7, False, True, [file])]
    assert [daemon.ask("rpki", prefix, "--origin-as", asn)["state"]
            for prefix, asn in ((P, "AS7"), (P, 8), (P, 9), ("11.0.0.0/8", 7))] == [
        "valid", "invalid", "invalid", "not-found"]
    text = daemon.run("rpki", P, "--origin-as", 9).stdout
    assert "filtered out" in text and "too long for it" in text and text.endswith(f"{P} from AS 9 is invalid\n")
    assert daemon.run("rpki", "11.0.0.0/8").stdout == "no VRP covers 11.0.0.0/8\n"
    assert "not a prefix" in daemon.refusal("rpki", "10.0.0/8") and "prefix" in daemon.refusal("rpki", "--origin-as", 1)
    assert rpki.counts(daemon) == (6, 0)


def test_routes_hints_at_rejected_paths_when_only_those_match(lab, start, a, b):
    file = lab.write("vrps.json", rpki.export([(P, 24, 7), (P6, 48, 7), (Q, 24, b.asn)]))
    daemon = start(a.config(import_=rpki.VALIDATING), b, rpki={"file": file})
    a.establish().announce(P, extra=REJECTED)
    a.announce(P6)
    b.establish().announce(Q)
    wait_for_paths(daemon, 3)
    two, one = "2 rejected paths match; add --rejected", "1 rejected path matches; add --rejected"
    for arguments, hint in [(["--rpki", "invalid"], two), (["--neighbor", a.address], two), ([P], one),
                            (["203.0.113.9"], one), (["--community", "1:666", "--all"], one),
                            (["203.0.0.0/16", "--or-longer"], one), (["--family", "ipv6-unicast"], one),
                            (["--rpki", "valid"], None), (["--origin-as", 1], None),
                            (["--rpki", "invalid", "--rejected"], None), (["--advertised", b.address], None)]:
        for count in ([], ["--count"]):
            assert daemon.ask("routes", *arguments, *count).get("hint") == hint, arguments
            assert not hint or hint in daemon.run("routes", *arguments, *count).stdout
    assert daemon.ask("routes", "--rpki", "invalid", "--count") == {"prefixes": 0, "paths": 0, "hint": two}
