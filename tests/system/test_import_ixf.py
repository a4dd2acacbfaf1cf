"""`import ixf`: from a member list to a route server that filters."""
import json
import random
import subprocess

import pytest
from harness.irr import IrrServer
from harness.lab import v4, v6
from harness.manual import load
from harness.waiting import wait_until_equal

SERVER = {"services": [{"type": "ixrouteserver"}], "routeserver": False}


def port(number, vlan=10, ixp=1, state="active", **fields):
    addresses = {"ipv4": v4(number), "ipv6": v6(number)}
    return {"ixp_id": ixp, "state": state, "vlan_list": [{"vlan_id": vlan} | {
        version: {"address": address, "routeserver": True} | fields for version, address in addresses.items()}]}


def member(asn, *ports, **fields):
    return {"asnum": asn, "name": f"Network {asn}", "connection_list": list(ports)} | fields


def member_list(*members, server=member(64496, port(1, **SERVER)), version="1.0"):
    lan = {"id": 10, "name": "Peering", "ipv4": {"prefix": "192.0.2.0", "mask_length": 24}}
    return {"version": version, "ixp_list": [{"ixp_id": 1, "shortname": "EX-IX", "vlan": [lan]}],
            "member_list": [each for each in (server, *members) if each]}


A = member(64497, port(2, as_macro="AS-A", max_prefix=100))
B = member(64498, port(3, max_prefix=10))


class Importer:
    def __init__(self, programs, folder):
        self.client, self.folder, self.path = programs / "peregrine", folder, folder / "peregrine.yaml"

    def run(self, *arguments, status=0):
        result = subprocess.run([self.client, *arguments], capture_output=True, text=True, cwd=self.folder, timeout=120)
        assert result.returncode == status, result.stderr
        return result

    def __call__(self, members, *options, status=0):
        (self.folder / "members.json").write_text(members if isinstance(members, str) else json.dumps(members))
        return self.run("import", "ixf", "members.json", *options, status=status)

    def checked(self, members, *options):
        """The configuration, which must be valid, and what was named on standard error."""
        result = self(members, *options)
        self.path.write_text(result.stdout)
        self.run("check", self.path)
        return load(result.stdout), result.stderr


@pytest.fixture
def importer(programs, tmp_path):
    return Importer(programs, tmp_path)


def addresses(config):
    return [each["address"] for each in config["neighbors"]]


@pytest.mark.parametrize("version, server", [
    ("0.6", member(64496, port(1), member_type="routeserver")),
    ("0.7", member(64496, port(1, service_type=["ixrouteserver"]))), ("1.0", member(64496, port(1, **SERVER)))])
def test_a_list_of_each_version_needs_no_options(importer, version, server):
    two_routers = member(64498, port(4, max_prefix=7, as_macro="as-b, RIPE::AS-B6"), port(3, max_prefix=10),
                         port(3, max_prefix=20))
    config, notes = importer.checked(member_list(two_routers, A, server=server, version=version))
    assert notes == "" and config["router"] == {"asn": "64496", "id": v4(1)}
    assert [(each["name"], each["address"], each["max-prefix"]["limit"]) for each in config["neighbors"]] == [
        ("as64497-v4", v4(2), "100"), ("as64497-v6", v6(2), "100"), ("as64498-v4", v4(3), "20"),
        ("as64498-v4-2", v4(4), "7"), ("as64498-v6", v6(3), "20"), ("as64498-v6-2", v6(4), "7")]
    assert config["neighbors"][0]["description"] == "Network 64497"
    assert config["prefix-sets"]["irr-64498"]["irr"] == ["AS-B", "AS64498", "RIPE::AS-B6"]


def test_the_order_of_the_list_and_its_timestamp_change_nothing(importer):
    members = [member(64500 + number % 7, port(10 + number, as_macro=f"AS-M{number}")) for number in range(20)]
    first = importer(member_list(*members)).stdout
    random.Random(1).shuffle(members)
    assert importer(member_list(*members) | {"timestamp": "2030-01-01T00:00:00Z"}).stdout == first


def test_what_exporters_get_slightly_wrong_is_read(importer):
    sloppy = member("AS64497", port(2, vlan="10", state="Operational", as_macro=" AS-A ", max_prefix="100",
                                    routeserver="true", services=None))
    sloppy["connection_list"][0]["vlan_list"] = [sloppy["connection_list"][0]["vlan_list"]]
    assert importer(member_list(sloppy | {"name": A["name"]})).stdout == importer(member_list(A)).stdout


@pytest.mark.parametrize("bad, note", [
    (member(64499, port(4, routeserver=False)), "AS64499 (Network 64499) at 192.0.2.4: no session: routeserver is"),
    (member(64499, port(4, routeserver="perhaps")), "'perhaps'"),
    (member(64499, port(4, state="inactive")), "inactive"),
    (member(64499, {"ixp_id": 1}), "it has no address"), (member(64499, port(4, address="fe80::1")), "fe80::1"),
    (member(64499, port(4, address=None)), "ipv6.address"), (member(64499, port(1)), "a route server's"),
    (member(64496, port(4)), "our own AS"), (member(23456, port(4)), "AS_TRANS"), (member(0, port(4)), "asnum"),
    (member(2**32, port(4)), "asnum"), ("text", "member 3"), (member(64499, port(4, vlan=20)), "--vlan 20")])
def test_what_cannot_have_a_session_is_named(importer, bad, note):
    config, notes = importer.checked(member_list(A, bad))
    assert addresses(config) == [v4(2), v6(2)] and note in notes


def test_an_address_that_two_members_claim_goes_to_neither(importer):
    config, notes = importer.checked(member_list(A, B, member(64499, port(3))))
    assert addresses(config) == [v4(2), v6(2)] and notes.count("another AS has the same address") == 4


def test_a_missing_or_bad_limit_is_named_and_can_be_given(importer):
    members = member_list(A, member(64498, port(3, max_prefix=-1)), member(64499, port(4, max_prefix=0)))
    notes = importer.checked(members)[1]
    assert "max_prefix is not used" in notes and "gives one: AS64498, AS64499" in notes
    config = importer.checked(members, "--max-prefix", "5")[0]
    assert [each["max-prefix"]["limit"] for each in config["neighbors"]] == ["100"] * 2 + ["5"] * 4


@pytest.mark.parametrize("text", ['x"\nkernel: {install: true}\n#', "a\\", "*a &b !c %d $name", "\u2028- x\x00\x1b[2J",
                                  "AS-A -h 192.0.2.9", "AS-A EXCEPT AS-B", "AS-A], file: f} #", "AS-ANY", "0.0.0.0/0"])
def test_names_and_macros_cannot_inject_anything(importer, text):
    plain = importer.checked(member_list(member(64497, port(2))))[0]
    config, notes = importer.checked(member_list(member(64497, port(2, as_macro=text), name=text)))
    assert "as_macro is not used" in notes and "\x1b" not in notes
    for neighbor in config["neighbors"]:
        assert neighbor["description"] == text or not text.isprintable()
        neighbor["description"] = "Network 64497"
    assert config == plain


def test_several_lans_or_servers_are_chosen_by_options(importer):
    servers = member(64496, port(1, **SERVER), port(9, **SERVER), port(21, vlan=20, **SERVER))
    members = member_list(A, member(64498, port(22, vlan=20)), member(64499, port(32, ixp=2)), server=servers)
    choices = importer(members, status=1).stderr
    assert "--ixp 1 (EX-IX) --vlan 10 (Peering)\n  --ixp 1 (EX-IX) --vlan 20\n  --ixp 2 --vlan 10" in choices
    config, notes = importer.checked(members, "--ixp", "ex-ix", "--vlan", "peering")
    assert (addresses(config), config["router"]["id"]) == ([v4(2), v6(2)], v4(1)) and "--router-id" in notes
    assert addresses(importer.checked(members, "--router-id", v4(21))[0]) == [v4(22), v6(22)]
    assert len(addresses(importer.checked(members, "--ixp", "1", "--vlan", "10", "--vlan", "20")[0])) == 4
    assert "--asn" in importer(members, "--ixp", "2", status=1).stderr
    assert "--router-id" in importer(members, "--ixp", "2", "--asn", "65550", status=1).stderr
    assert addresses(importer.checked(members, "--ixp", "2", "--asn", "65550", "--router-id", v4(31))[0])[0] == v4(32)
    assert "no clients with --vlan 30" in importer(members, "--vlan", "30", status=1).stderr
    importer(members, "--asn", "many", status=2)


@pytest.mark.parametrize("text, complaint", [("<html>", "line 1: invalid JSON"), ("[]", "not an IX-F member list"),
                                             (json.dumps(member_list(A))[:-9], "invalid JSON"),
                                             (json.dumps(member_list()), "no member")])
def test_a_bad_list_leaves_the_file_as_it_was(importer, text, complaint):
    importer(member_list(A), "--output", importer.path)
    before = importer.path.read_text()
    assert complaint in importer(text, "--output", importer.path, status=1).stderr
    assert importer(text, status=1).stdout == "" and importer.path.read_text() == before


def test_it_rewrites_only_its_own_file(importer):
    def again(*members, status=0):
        return importer(member_list(*members), "--output", "peregrine.yaml", status=status)
    local = importer.folder / "local.yaml"
    local.write_text("router: {listen: [192.0.2.1, '2001:db8::1']}\n")
    importer.path.write_text(importer(member_list(A)).stdout)
    importer.path.chmod(0o640)
    assert "is unchanged" in again(A).stdout and "is written: 4 session(s) with 2 member(s)" in again(A, B).stdout
    assert importer.path.stat().st_mode & 0o777 == 0o640
    assert sorted(each.name for each in importer.folder.iterdir()) == ["local.yaml", "members.json", "peregrine.yaml"]

    written = importer.path.read_text()
    local.write_text("nonsense: 1\n")
    assert "local.yaml:1:1" in again(A, status=1).stderr and importer.path.read_text() == written
    for text, complaint in ((written + "log: {level: debug}\n", "it has been edited"), ("# mine\n", "did not write")):
        importer.path.write_text(text)
        assert complaint in again(A, status=1).stderr and importer.path.read_text() == text
    assert "include itself" in importer(member_list(A), "--output", "local-2.yaml", status=1).stderr


def test_the_operator_can_replace_the_group_the_filters_and_single_sessions(importer):
    (importer.folder / "local.yaml").write_text(json.dumps({
        "policies": {"mine": [{"match": {"med": 7}, "action": "reject"}]},
        "groups": {"clients": {"route-server-client": True, "import": "from-members", "export": "accept"}},
        "neighbors": [{"address": v4(3), "asn": 64498, "group": "clients", "hold-time": 30}],
        "policy-tests": [{"import": v4(3), "route": {"prefix": "11.0.0.0/8", "as-path": [64498], "med": 7},
                          "expect": "reject"}]}))
    config = importer.checked(member_list(A, B), "--group", "clients", "--filters", "mine", "--skip", "AS64498",
                              "--skip", v6(2), "--communities", "none")[0]
    assert addresses(config) == [v4(2)] and not {"groups", "route-server"} & set(config)
    assert [term["call"] for term in config["policies"]["from-members"] if "call" in term] == ["mine"]


def test_the_route_server_rejects_everything_until_the_irr_says_otherwise(lab, programs, start, a, b):
    daemon, irr = start(), IrrServer(lab)
    importer = Importer(programs, daemon.host.folder)
    (daemon.host.folder / "local.yaml").write_text(json.dumps({"control": {"socket": str(daemon.socket_path)},
                                                               "irr": {"server": irr.address}}))
    # The test's AS numbers are bogons.
    importer.checked(member_list(A, B), "--set-folder", "irr", "--filters", "reject-bogons,reject-prefix-lengths")
    daemon.ask("reload")
    b.establish()
    a.establish().announce(["11.0.0.0/16", "11.1.0.0/16", "192.0.2.0/24", "11.0.0.0/25"])
    a.announce("11.2.0.0/16", [a.asn, 64510])
    a.announce("11.3.0.0/16", [a.asn, 64511])
    wait_until_equal(lambda: len(daemon.routes("--rejected")), 6)

    irr.sets = {"AS-A": ["AS64510"]}
    irr.routes = {64497: ["11.0.0.0/16", "11.3.0.0/16"], 64510: ["11.2.0.0/16"], 64498: ["12.0.0.0/16"]}
    refreshed = daemon.host.run(importer.client, "irr", "refresh", importer.path)
    assert refreshed.returncode == 0, refreshed.stderr
    b.wait(lambda: set(b.routes) == {"11.0.0.0/16", "11.2.0.0/16"})
    assert {route["prefix"]: route["reason_code"] for route in daemon.routes("--rejected")} == {
        "11.1.0.0/16": "irr-prefix", "11.3.0.0/16": "irr-origin", "192.0.2.0/24": "bogon-prefix",
        "11.0.0.0/25": "prefix-too-long"}
    assert daemon.prefixes("--rejected", "--reason", "irr-origin") == ["11.3.0.0/16"]
