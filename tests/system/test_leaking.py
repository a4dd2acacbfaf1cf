"""Import, export and leaking by route target, as far as they need no VRF device."""
import json
import subprocess
import zlib

import pytest
from harness import bgp, vpn
from harness.lab import v4
from harness.waiting import wait_for, wait_until_equal

ROUTE = "10.1.0.0/16"


@pytest.fixture
def pe(i1):
    return i1.carry(vpn.IPV4_VPN, vpn.IPV6_VPN, vpn.IPV4_LABELED)


def test_equal_prefixes_under_different_rds_compete_and_explain_says_where_each_is_from(start, pe):
    daemon = start(pe, vrfs={"red": {"import-targets": "64496:1", "import": [
        {"match": {"rd": "64496:30"}, "action": "reject"}, "accept"]}})
    pe.establish()
    for number in (10, 20, 30):
        vpn.announce(pe, {f"64496:{number}:{ROUTE}": number + 100}, bgp.local_pref(number) + vpn.targets("64496:1"))
    vpn.announce(pe, {f"64496:40:{ROUTE}": 140}, bgp.local_pref(40) + vpn.targets("64496:1"), hops=["10.255.0.9"])
    wait_for(lambda: len(daemon.ask("explain", ROUTE, "--vrf", "red")["paths"]) == 4)

    paths = {each["leaked_from"]["rd"]: each for each in daemon.ask("explain", ROUTE, "--vrf", "red")["paths"]}
    assert paths["64496:20"]["best"] and paths["64496:20"]["labels"] == [120]
    assert paths["64496:20"]["leaked_from"] == {"family": "ipv4-vpn", "rd": "64496:20", "neighbor": v4(11)}
    assert paths["64496:10"]["lost"]["step"] == "local preference"
    assert "vrfs.red.import" in paths["64496:30"]["rejected"] and "unreachable" in paths["64496:40"]["rejected"]
    assert f"ipv4-vpn 64496:20 of {v4(11)}" in daemon.run("explain", ROUTE, "--vrf", "red").stdout
    assert daemon.ask("explain", ROUTE, "--rd", "64496:20")["imported_by"] == ["red"]
    event = daemon.ask("history", ROUTE, "--vrf", "red")["events"][0]
    assert event["leaked"] and event["neighbor"] == "ibgp" and "path_id" not in event

    vpn.withdraw(pe, f"64496:20:{ROUTE}")
    wait_until_equal(lambda: [each["labels"] for each in daemon.routes("--vrf", "red") if each["best"]], [[110]])


def test_explain_shows_the_targets_that_a_route_has_and_those_that_are_wanted(start, pe):
    daemon = start(pe, vrfs={"red": {"import-targets": ["64496:1", "64496:2"]},
                             "blue": {"import-targets": [], "export-targets": "64496:8", "originate": [ROUTE]}})
    pe.establish()
    vpn.announce(pe, {f"64496:9:{ROUTE}": 16}, vpn.targets("64496L:1"))
    wait_for(lambda: daemon.routes("--family", "ipv4-vpn"))
    for subject in (ROUTE, "10.1.2.3"):
        answer = daemon.ask("explain", subject, "--vrf", "red")
        assert answer["paths"] == [] and answer["wanted_targets"] == ["64496:1", "64496:2"]
        assert [(each["from"].get("rd") or each["from"]["vrf"], each["targets"])
                for each in answer["not_imported"]] == [("64496:9", ["64496L:1"]), ("blue", ["64496:8"])]
    assert "has 64496L:1, and this VRF imports 64496:1 64496:2" in daemon.run("explain", ROUTE, "--vrf", "red").stdout
    in_the_vpn = daemon.run("explain", ROUTE, "--rd", "64496:9").stdout
    assert "it has 64496L:1, and the VRFs import 64496:1 64496:2" in in_the_vpn
    assert "Exported with 64496:8: not to the VPN" in daemon.run("explain", ROUTE, "--vrf", "blue").stdout
    assert "not_imported" not in daemon.ask("explain", ROUTE, "--vrf", "blue")


def test_a_neighbor_gets_imported_routes_with_our_next_hop_and_a_reload_sends_it_only_differences(start, pe, a, b):
    def default_table(*targets, preference=100):
        return {"default": {"import-targets": targets,
                            "import": [{"set": {"local-pref": preference}, "action": "accept"}]}}

    daemon = start(pe, a, b, vrfs=default_table("64496:1", "64496:2"))
    for peer in (pe, a, b):
        peer.establish()
    for number in (1, 2, 3):
        vpn.announce(pe, {f"64496:9:10.{number}.0.0/16": 16}, vpn.targets(f"64496:{number}"))
    a.wait(lambda: len(a.routes) == 2)
    assert a.routes[ROUTE][bgp.NEXT_HOP] == bgp.packed(v4(1)) and vpn.targets_of(a.routes[ROUTE]) == []

    daemon.reload(pe, a, b, vrfs=default_table("64496:1", "64496:3", preference=200))
    a.catch_up_with(b)
    assert a.announced[2:] == ["10.3.0.0/16"] and a.withdrawn == ["10.2.0.0/16"]
    assert [each["local_pref"] for each in daemon.routes()] == [200, 200]
    daemon.reload(pe, a, b)
    a.wait(lambda: not a.routes)


def test_a_plan_shows_what_new_targets_do_to_each_vrf_and_a_limit_refuses_a_loss(start, pe):
    def vrfs(red_imports, blue):
        return {"red": {"import-targets": red_imports, "export-targets": [],
                        "import": [{"match": {"rd": "64496:30"}, "action": "reject"}, "accept"]},
                "blue": {"import-targets": [], "originate": ["10.8.0.0/16", "10.9.0.0/16"]} | blue}

    def changes(**sections):
        daemon.write_config([pe], **sections)
        return {vrf["name"]: {key: tally["examples"] for key, tally in vrf.items() if key != "name" and tally["count"]}
                for vrf in daemon.ask("plan", daemon.config_path)["vrfs"]}

    now = vrfs(["64496:1", "64496:8"], {"export-targets": "64496:8"})
    daemon = start(pe, vrfs=now)
    pe.establish()
    vpn.announce(pe, {f"64496:10:{ROUTE}": 16}, vpn.targets("64496:1"))
    vpn.announce(pe, {f"64496:20:{ROUTE}": 16, f"64496:30:{ROUTE}": 16}, vpn.targets("64496:2"))
    wait_for(lambda: len(daemon.routes("--family", "ipv4-vpn")) == 3)
    assert changes(vrfs=now) == {}

    only_one = {"export-targets": "64496:8", "export": [{"match": {"prefix": "10.8.0.0/16"}, "action": "accept"}]}
    assert changes(vrfs=vrfs(["64496:1", "64496:8"], only_one)) == {
        "blue": {"withheld": ["10.9.0.0/16"]}, "red": {"dropped": ["10.9.0.0/16"]}}
    assert changes(vrfs=vrfs(["64496:1", "64496:8"], {"export-targets": ["64496:8", "64496:9"]})) == {
        "blue": {"altered": ["10.8.0.0/16", "10.9.0.0/16"]}}
    assert changes(vrfs=vrfs(["64496:1", "64496:9"], {"export-targets": "target:64496:9"})).keys() == {"blue"}
    assert "would lose the target 64496:8" in daemon.ask("plan", daemon.config_path)["warnings"][0]
    assert "2 of the 2 routes that VRF blue exports" in daemon.refusal("reload", "--max-withdrawn", "1")
    assert changes(vrfs=vrfs(["64496:2", "64496:8"], {"export-targets": "64496:8"})) == {
        "red": {"imported": [f"64496:20:{ROUTE}"], "dropped": [f"64496:10:{ROUTE}"]}}
    assert "no longer imported" in daemon.run("plan", daemon.config_path).stdout
    assert "1 of the 3 routes that VRF red imports" in daemon.refusal("reload", "--max-withdrawn", "30%")
    daemon.ask("reload", "--max-withdrawn", "40%")


def test_a_kernel_without_labels_gets_a_clear_message_and_nothing_is_advertised(start, pe, a):
    """A new namespace has no room for labels, even where the kernel has MPLS."""
    daemon = start(pe, a.carry(vpn.IPV4_VPN), vrfs={"red": {"originate": [ROUTE]}})
    pe.establish()
    a.establish()
    vpn.announce(pe, {"64496:9:10.9.0.0/16": 16}, vpn.targets("64496:9"))
    wait_until_equal(lambda: [(each["label"], "net.mpls.platform_labels" in (each["problem"] or ""))
                              for each in daemon.ask("labels")["labels"]], [(None, True)] * 2)
    assert daemon.log().count("routes that need a label of ours are not advertised") == 1
    assert [each["advertised"] for each in daemon.ask("neighbors")["neighbors"]] == [0, 0]


def test_a_reflector_needs_no_label(start, pe, i2):
    clients = [each.config(route_reflector_client=True) for each in (pe, i2.carry(vpn.IPV4_VPN))]
    daemon = start(*clients)
    pe.establish()
    i2.establish()
    vpn.announce(pe, {f"64496:9:{ROUTE}": 16}, vpn.targets("64496:9"))
    i2.route(f"64496:9:{ROUTE}")
    assert daemon.ask("labels")["labels"] == [] and daemon.ask("next-hops")["next_hops"] == []

    clients[1]["export"] = [{"set": {"next-hop": "self"}, "action": "accept"}]
    daemon.reload(*clients)
    wait_until_equal(lambda: [each["for"] for each in daemon.ask("labels")["labels"]],
                     [f"next hop {v4(11)} label 16 ipv4"])


def test_a_labeled_route_is_in_the_default_table_only_for_the_kernel(start, pe, a, b):
    daemon = start(pe, a, b, kernel={"install": True})
    for peer in (pe, a, b):
        peer.establish()
    vpn.announce(pe, {f"labeled:{ROUTE}": 3})
    wait_until_equal(daemon.host.routes, {ROUTE: [v4(11)]})
    assert "only for the kernel" in daemon.ask("explain", ROUTE, "--to", a.address)["to"]["why_nothing"]
    b.announce(ROUTE, path=[b.asn] * 5)
    a.route(ROUTE)
    wait_until_equal(daemon.host.routes, {ROUTE: [v4(3)]})


def test_derived_rds_and_targets_follow_the_rule_in_any_order(start):
    numbers = {}
    first, second = next((numbers[number], name) for name in (f"v{count}" for count in range(99999))
                         if numbers.setdefault(number := zlib.crc32(name.encode()) & 0xffff, name) != name)
    names = sorted([first, second])
    daemon = start(asn=4200000001)
    for order in (names, names[::-1]):
        daemon.reload(vrfs=dict.fromkeys(order, {}))
        shown = {each["name"]: each for each in daemon.ask("vrfs")["vrfs"]}
        for step, name in enumerate(names):
            crc = zlib.crc32(name.encode())
            assert shown[name]["rd"] == f"{v4(1)}:{(crc & 0xffff) + step}"
            assert shown[name]["import_targets"] == [f"{4200000001 & 0xffff}:{crc | 1 << 31}"]
            assert shown[name]["export_targets"] == shown[name]["import_targets"]


@pytest.mark.parametrize("sections, error", [
    ({"vrfs": {"a": {"rd": "1:1"}, "b": {"rd": "1:1"}}}, "VRF 'a' has 1:1 too"),
    ({"vrfs": {"plumless": {}, "buckeroo": {}}}, "would both derive the target"),
    ({"vrfs": {"a": {"import-targets": ["1:1", "1:1"]}}}, "1:1 is there twice"),
    ({"vrfs": {"a": {"export-targets": [f"1:{number}" for number in range(257)]}}}, "at most 256"),
    ({"vrfs": {"default": {"rd": "1:1"}}}, "here it takes only"),
    ({"flowspec": {"exempt-interfaces": ["eth*"]}}, "list each"),
    ({"mpls": {"labels": "100"}}, "a range of labels"),
    ({"mpls": {"labels": "3-100"}}, "16"),
    ({"mpls": {"labels": "200-100"}}, "200"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_mistake_is_refused(programs, tmp_path, sections, error):
    (tmp_path / "file").write_text(json.dumps({"router": {"asn": 64496, "id": v4(1)}} | sections))
    result = subprocess.run([programs / "peregrine", "check", tmp_path / "file"], capture_output=True, text=True)
    assert result.returncode == 1 and error in result.stderr.split("file:")[1]
