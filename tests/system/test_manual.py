"""The manual: its examples work and are safe to copy, its links resolve, and its reference is complete.

harness/manual.py says how a fragment of YAML is completed into a configuration.
"""
import contextlib
import ipaddress
import itertools
import json
import os
import re
import subprocess
from pathlib import Path

import pytest
from harness import bgp, manual
from harness.manual import EDGE, PAGES, REFERENCE, as_list, load, relocate, without_times_and_places
from harness.names import P, Q
from harness.peer import Peer
from harness.peregrine import ROOT
from harness.rpki import Cache
from harness.waiting import wait_for, wait_until_equal

EXAMPLES = [each for each in manual.blocks("yaml") if each.kind not in ("invalid", "prometheus")]
EXAMPLE_FILES = sorted((ROOT / "config").glob("*.yaml"))
TWO_TRANSITS = manual.page("docs/guides/two-transits.md")
OURS, OURS6 = "203.0.113.0/24", "2001:db8:100::/48"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)


@pytest.fixture
def check(programs, tmp_path):
    """Runs `peregrine check` on a text, beside the files that examples name. Returns its errors and warnings."""
    manual.write_files(tmp_path)

    def check_text(text):
        (tmp_path / "peregrine.yaml").write_text(relocate(text, tmp_path))
        result = run(programs / "peregrine", "check", "peregrine.yaml", cwd=tmp_path,
                     env=os.environ | {"CREDENTIALS_DIRECTORY": str(tmp_path)})
        assert result.returncode == 0 or result.stderr
        return result.stderr
    return check_text


# Configurations

@pytest.mark.parametrize("example", EXAMPLES, ids=str)
def test_an_example_is_valid_without_warnings_and_safe_to_copy(check, example):
    text = example.configuration()
    assert check(text) == ""
    assert hazards(check, load(text)) == []


@pytest.mark.parametrize("path", EXAMPLE_FILES, ids=lambda path: path.name)
def test_an_example_file_is_safe_to_copy(check, path):
    config = load(path.read_text())
    for pattern in as_list(config.get("include", [])):
        for included in path.parent.glob(pattern):
            config["neighbors"] = config.get("neighbors", []) + load(included.read_text())["neighbors"]
    # A collector is meant to accept everything. It installs nothing, and exports nothing to external neighbors.
    assert hazards(check, config, path, may_import_all=path.name == "collector.yaml") == []


@pytest.mark.parametrize("name", ["minimal", "edge", "transit", "leaf"])
def test_an_example_of_a_router_that_forwards_installs_routes(name):
    assert load((ROOT / f"config/{name}.yaml").read_text())["kernel"]["install"] == "true"


@pytest.mark.parametrize("name", ["minimal", "transit"])
def test_an_example_file_runs_as_it_is_and_forwards_without_a_leak(lab, start, a, b, name):
    config = load((ROOT / f"config/{name}.yaml").read_text())
    config |= {"include": str(ROOT / "config" / config["include"])} if "include" in config else {}
    config |= {"rpki": config["rpki"] | {"startup-wait": 0}} if "rpki" in config else {}
    config["neighbors"][0].pop("password", None)
    daemon = start(*config.pop("neighbors"), **config)
    a.establish().announce(["11.0.0.0/8", "10.0.0.0/8"])
    wait_until_equal(daemon.host.routes, {"11.0.0.0/8": [a.address]})
    if name == "transit":
        b.establish().announce("12.0.0.0/8")
        wait_until_equal(daemon.host.routes, {"11.0.0.0/8": [a.address], "12.0.0.0/8": [b.address]})
        assert daemon.routes("--advertised", a.address) == daemon.routes("--advertised", b.address) == []


def values_of(tree, name):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ():
        yield from as_list(value) if key == name else values_of(value, name)


def filter_tests(config, may_import_all):
    """Policy tests: no external neighbor can send us a bogon, and only customers and members are sent a table."""
    for entry in config.get("neighbors", []):
        neighbor = config.get("groups", {}).get(entry.get("group"), {}) | entry
        if neighbor["asn"] in ("internal", config["router"]["asn"]):
            continue
        routes = [] if may_import_all else [("import", {"prefix": "192.168.0.0/16"})]
        if neighbor.get("role") != "provider" and neighbor.get("route-server-client") != "true":
            routes += [("export", {"prefix": "11.0.0.0/8", "source": source}) for source in ("ebgp", "ibgp")]
        for (direction, route), address in itertools.product(routes, as_list(neighbor.get("address"))):
            policies = neighbor.get(direction, "reject")
            name = f"{address}@{neighbor['vrf']}" if "vrf" in neighbor else address
            yield ({direction: name} if address else {"policy": policies}) | {
                "name": f"{direction} is filtered", "route": route | {"as-path": [64511]}, "expect": "reject"}


def hazards(check, config, path=None, may_import_all=False):
    """What could do harm if the configuration were copied to a real router."""
    tests = list(filter_tests(config, may_import_all))
    found = check(json.dumps(({"include": str(path)} if path else config) | {"policy-tests": tests})).splitlines()
    routes = [each.get("prefix") or each["rule"] if isinstance(each, dict) else each
              for key in ("originate", "aggregates") for each in values_of(config, key)]
    own = [word for each in routes for word in each.split() if "/" in word]  # a rule may have two prefixes, or none
    for text in [*own, *values_of(config, "address"), *values_of(config, "range")]:
        network = ipaddress.ip_network(text.split("%")[0])
        is_taken = network.is_global and network.prefixlen > 0 and not network.is_multicast
        found += [f"{text} is somebody's"] if is_taken else []
    found += [f"AS {asn} is somebody's" for asn in values_of(config, "asn")
              if asn.isdigit() and not 64496 <= int(asn) <= 65551 and int(asn) < 4200000000]
    found += [f"HTTP listens on {each}" for each in values_of(config.get("http"), "listen")
              if not each.startswith(("127.0.0.1:", "[::1]:"))]
    return found + [f"a {key} could be kept" for key in ("password", "secret") for each in values_of(config, key)
                    if each != "REPLACE-THIS"]


@pytest.mark.parametrize("text, complaint", [
    ("neighbors: [{address: 192.0.2.2, asn: 64497, import: reject, export: accept}]", "export is filtered"),
    ("neighbors: [{interface: eth1, asn: external, import: reject, export: [reject-bogons, accept]}]", "export is"),
    ("{groups: {g: {import: accept, export: reject}}, neighbors: [{address: 192.0.2.2, asn: 64497, group: g}]}",
     "import is filtered"),
    ("originate: [11.0.0.0/8]", "somebody's"), ("router: {asn: 1, id: 192.0.2.1}", "somebody's"),
    ("http: {listen: '0.0.0.0:9179'}", "HTTP listens"),
    ("neighbors: [{address: 192.0.2.2, asn: internal, password: x}]", "password")])
def test_an_unsafe_example_would_be_noticed(check, text, complaint):
    assert complaint in "".join(hazards(check, load(manual.ROUTER) | load(text)))


@pytest.mark.parametrize("example", manual.blocks("yaml", "invalid"), ids=str)
def test_an_invalid_example_gives_the_errors_that_are_shown(check, example):
    assert check(example.text) == next(each for each in example.page.blocks() if each.line > example.line).text


@pytest.mark.parametrize("guide, name", [("two-transits", "edge"), ("route-reflector", "reflector"),
                                         ("data-center", "leaf"), ("vpn-reflector", "vpn-reflector"),
                                         ("provider-edge", "provider-edge")])
def test_a_guide_and_its_example_file_agree(guide, name):
    whole = manual.page(f"docs/guides/{guide}.md").blocks("yaml", "part")[-1].configuration()
    assert load(whole) == load((ROOT / f"config/{name}.yaml").read_text())


@pytest.mark.parametrize("example", manual.blocks("json", ""), ids=str)
def test_a_json_example_is_well_formed_and_slurm_is_accepted(check, tmp_path, example):
    if "slurmVersion" in json.loads(example.text):
        (tmp_path / "slurm.json").write_text(example.text)
        assert check(manual.ROUTER + "rpki: {slurm: slurm.json}") == ""


@pytest.mark.parametrize("example", manual.blocks("bird frr sh") + manual.blocks("yaml", "prometheus"), ids=str)
def test_an_example_for_another_program_passes_its_syntax_check(tmp_path, example):
    text = example.text.replace("/usr/share/peregrine", str(ROOT / "packaging"))
    needs_id = example.language == "bird" and "router id" not in text
    (tmp_path / "example").write_text("router id 192.0.2.1;\n" * needs_id + text)
    checker = {"bird": ["/usr/sbin/bird", "-p", "-c"], "sh": ["bash", "-n"],
               "frr": ["vtysh", "--config_dir", tmp_path, "--dryrun", "-f"],
               "yaml": ["promtool", "check", "config"]}[example.language]
    result = run(*checker, tmp_path / "example")
    assert result.returncode == 0, result.stdout + result.stderr
    assert [name for name in re.findall(r" (net\.\S+)=", text)
            if not Path("/proc/sys", name.replace(".", "/")).exists()] == []


# The routers that the commands run on

def start_router(lab, start, text):
    manual.write_files(lab.host(1).folder)
    config = load(relocate(text, lab.host(1).folder))
    return start(*config.pop("neighbors", []), **config)


class TwoTransits:
    """config/edge.yaml, with its caches, and with providers that have sent the routes that the manual shows."""

    def __init__(self, lab, start, text):
        self.east, self.east6, self.west, self.west6 = self.transits = [
            Peer(lab, number, asn, over_ipv6) for number, asn in ((2, 64497), (6, 64498)) for over_ipv6 in (0, 1)]
        lab.host(1).add_addresses(5)
        lab.host(1).ip("addr add 203.0.113.1/26 dev lan")
        self.caches = [Cache(lab, number) for number in (50, 51)]
        for number, cache in enumerate(self.caches, 50):
            lab.hub.ip(f"addr add 203.0.113.{number}/26 dev lan")
            cache.listener = lab.hub.listen(f"203.0.113.{number}", 3323)
        self.daemon = start_router(lab, start, text)
        for cache in self.caches:
            cache.accept().answer(cache.vrp("11.0.0.0/8", 8, 64511), cache.vrp(OURS, 24, 64496))
        for peer in self.transits:
            peer.dial(host_number=peer.number - 1).handshake()
        self.east.announce("11.0.0.0/8", [64497, 64511])
        self.east.announce("10.0.0.0/8")
        self.west.announce("11.0.0.0/8", [64498, 64500, 64511])
        self.west.announce("11.1.0.0/16", [64498, 64510])
        self.east6.announce("2a00::/12")
        self.west6.announce("2a00::/12")
        wait_for(lambda: len(self.daemon.routes("--all", "--rejected")) == 8)
        self.daemon.settle_kernel()

    def advertised(self):
        """Every prefix that each provider has ever been sent. It ends the sessions, so that nothing is on its way."""
        self.daemon.process.terminate()
        for peer in self.transits:
            peer.wait_for_notification()
            peer.close()
        self.daemon.process.wait(60)
        return [set(peer.announced) for peer in self.transits]


@pytest.fixture
def two_transits(lab, start):
    """Starts one. The providers close first, so that the daemon does not wait for them when it stops."""
    with contextlib.ExitStack() as cleanup:
        def make(text=None):
            edge = TwoTransits(lab, start, text or EDGE.read_text())
            for peer in edge.transits:
                cleanup.callback(peer.close)
            return edge
        yield make


def run_commands(lab, daemon, page):
    """Each must succeed, and print what the page shows."""
    folder = daemon.host.folder
    manual.write_files(lab.host(9).folder)
    for words, shown in page.commands():
        program, *arguments = (relocate(word, folder) for word in words)
        if program == "peregrined":
            start_another_daemon(lab, daemon.programs, page, words[1:])
        elif arguments[0] in ("watch", "trace") or arguments == ["top"] or {"--hold", "--while"} & set(arguments):
            # These never end. Status 3 means that the command line was accepted, and there is no daemon.
            assert run(daemon.programs / program, "--socket", folder / "none", *arguments).returncode == 3, words
        elif arguments[:2] == ["irr", "refresh"]:
            # No IRR is to be asked, so the configuration is missing. That is noticed once the options are accepted.
            options = [each for each in arguments if not each.endswith(".yaml")]
            refused = daemon.host.run(daemon.programs / program, *options, folder / "none")
            assert "cannot read the file" in refused.stderr, words
        else:
            socket = [] if "--socket" in arguments else ["--socket", daemon.socket_path]

            def output():
                result = run(daemon.programs / program, *socket, *arguments, cwd=lab.host(9).folder)
                assert result.returncode == 0, (words, result.stderr)
                return without_times_and_places(result.stdout)
            if shown is None:
                output()
            else:
                wait_until_equal(output, without_times_and_places(shown), timeout=10)


def start_another_daemon(lab, programs, page, arguments):
    """On host 9, with the page's blocks that begin with a file name."""
    host = lab.host(9)
    (host.folder / "peregrine.yaml").write_text(manual.ROUTER + "control: {socket: control.sock}")
    for block in page.blocks("yaml"):
        if name := re.match(r"# (\S+\.yaml)\n", block.text):
            (host.folder / name[1]).write_text(block.text)
    process = host.spawn(programs / "peregrined", *(relocate(each, host.folder) for each in arguments))
    wait_for(lambda: "started" in process.log.read_text() or process.poll() is not None)
    assert process.poll() is None, process.log.read_text()


@pytest.mark.parametrize("page", [each for each in PAGES[1:] if each.commands()], ids=str)
def test_the_commands_of_a_page_succeed_in_order_and_print_what_is_shown(lab, start, two_transits, page):
    parts, changes = page.blocks("yaml", "part"), page.blocks("yaml", "change")
    if parts and page.path != TWO_TRANSITS.path:
        daemon = start_router(lab, start, parts[-1].configuration())
    else:
        daemon = two_transits().daemon
    new = changes[0].configuration() if changes else EDGE.read_text()
    (daemon.host.folder / "new.yaml").write_text(relocate(new, daemon.host.folder))
    run_commands(lab, daemon, page)


def test_the_readme_shows_what_the_commands_print(lab, start, a, b, c):
    policies = {"from-peer": [{"name": "not-its-own", "match": {"origin-as": 64511}, "action": "reject"}],
                "less": [{"set": {"local-pref": 80}, "action": "accept"}]}
    others = b.config(export="reject"), c.config(import_="from-peer")
    daemon = start(a.config(export="reject"), *others, policies=policies, kernel={"install": True})
    for peer, path in ((a, [64497, 64511]), (b, [64498, 64500, 64510, 64511]), (c, [64499, 64511])):
        peer.establish().announce([P, Q], path)
    wait_for(lambda: len(daemon.routes("--all", "--rejected")) == 6)
    daemon.write_config([a.config(import_="less", export="reject"), *others], policies=policies,
                        kernel={"install": True})
    daemon.config_path.rename(lab.host(9).folder / "new.yaml")
    run_commands(lab, daemon, manual.page("README.md"))


def test_the_control_socket_accepts_the_requests_that_are_shown(two_transits):
    daemon = two_transits().daemon
    requests = re.findall(r'\{"command".*\}', manual.page("docs/reference/control-socket.md").text)
    assert requests
    for request in requests:
        connection = daemon.connect()
        connection.sendall(relocate(request, daemon.host.folder).encode() + b"\n")
        answers = map(json.loads, connection.makefile())
        assert "error" not in next(each for each in answers if not each.get("more")), request


# The two-transit guide

def test_two_transits_filters_installs_and_advertises_only_our_prefixes(lab, two_transits):
    preparation = re.findall(r"^(?:sysctl -w|ip route add) .*", TWO_TRANSITS.text, re.M)
    assert {lab.host(1).run(*line.split()).returncode for line in preparation} == {0}
    edge = two_transits()
    daemon, east = edge.daemon, edge.east
    for cache in edge.caches:
        cache.change(cache.aspa(64509, 64508), cache.aspa(64507, 64508), cache.aspa(64497, 64508))
    bad = {"203.0.113.128/25": ([64497], "our-addresses"), "192.0.2.4/30": ([64497], "our-addresses"),
           "0.0.0.0/0": ([64497], "prefix-length"), "12.0.0.0/25": ([64497], "prefix-length"),
           "12.1.0.0/16": ([64497, 64512], "reserved-as"), "12.2.0.0/16": ([64497] * 51, "long-path"),
           "12.3.0.0/16": ([64497, 64507, 64509], "route-leak"), "192.168.0.0/16": ([64497], "reject-bogons"),
           "11.2.0.0/16": ([64497, 64511], "reject-rpki-invalid")}
    for prefix, (path, _) in bad.items():
        east.announce(prefix, path)

    def reasons():
        rejected = {route["prefix"]: route["rejected"] for route in daemon.routes("--rejected")}
        return {prefix: why in rejected.get(prefix, "") for prefix, (_, why) in bad.items()}
    wait_until_equal(reasons, dict.fromkeys(bad, True))
    wait_until_equal(daemon.host.routes, {"11.0.0.0/8": [east.address], "2a00::/12": [edge.east6.address]})
    assert edge.advertised() == [{OURS}, {OURS6}, {OURS}, {OURS6}]


@pytest.mark.parametrize("mistake, leaks", [({"role": "none"}, False), ({"export": "accept"}, False),
                                            ({"role": "none", "export": "accept"}, True)], ids=str)
def test_two_transits_leaks_only_if_both_the_export_policy_and_the_role_are_lost(two_transits, mistake, leaks):
    config = load(EDGE.read_text())
    config["groups"]["transits"] |= mistake
    del config["policy-tests"]  # which would refuse the mistake
    edge = two_transits(json.dumps(config))
    edge.daemon.ask("reload")  # which returns once everything has been sent
    assert ("11.0.0.0/8" in edge.advertised()[2]) == leaks


def test_two_transits_refuses_an_export_policy_that_would_leak(check):
    errors = check(EDGE.read_text().replace("export: only-ours", "export: accept"))
    assert "'routes from west do not go to east' failed" in errors


def test_two_transits_moves_traffic_off_a_drained_provider_and_off_a_lost_one(two_transits):
    edge = two_transits()
    daemon, east, west = edge.daemon, edge.east, edge.west
    daemon.ask("neighbor", "east-v4", "drain")
    east.wait(lambda: east.route(OURS).communities == [bgp.GRACEFUL_SHUTDOWN])
    wait_until_equal(lambda: daemon.host.routes()["11.0.0.0/8"], [west.address])
    daemon.ask("neighbor", "east-v4", "enable")
    wait_until_equal(lambda: daemon.host.routes()["11.0.0.0/8"], [east.address])
    east.close()
    wait_until_equal(lambda: daemon.host.routes()["11.0.0.0/8"], [west.address])


def test_two_transits_can_make_one_provider_the_backup(two_transits):
    edge = two_transits(TWO_TRANSITS.blocks("yaml", "change")[0].configuration())
    assert (edge.east.route(OURS).path, edge.west.route(OURS).path) == ([64496], [64496] * 3)
    assert [route["local_pref"] for route in edge.daemon.routes("11.0.0.0/8", "--all")] == [100, 80]


# Links, and the completeness of the reference

@pytest.mark.parametrize("page", PAGES, ids=str)
def test_links_and_their_anchors_resolve(page):
    broken = []
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.prose):
        name, _, anchor = target.partition("#")
        path = (page.path.parent / name).resolve() if name else page.path
        if not path.exists() or anchor and anchor not in manual.Page(path).anchors():
            broken.append(target)
    assert broken == []


def test_the_index_links_to_every_page():
    index = manual.page("docs/README.md")
    assert [str(each) for each in PAGES[1:]
            if each.path != index.path and f"]({each.path.relative_to(ROOT / 'docs')})" not in index.text] == []


def key_paths(schema, path=()):
    """Of every key in a JSON Schema, without following references."""
    for name, inner in schema.get("properties", {}).items():
        yield (*path, name)
        yield from key_paths(inner, (*path, name))
    for inner in [*schema.get("anyOf", []), schema.get("items"), schema.get("additionalProperties")]:
        if isinstance(inner, dict):
            yield from key_paths(inner, path)


@pytest.fixture
def keys(programs):
    """Each key's path, with the pages that may describe it."""
    schema = json.loads(run(programs / "peregrine", "schema").stdout)
    neighbors = manual.page("docs/reference/neighbors.md")
    found = [(path, REFERENCE) for path in key_paths(schema)]
    for name, definition in schema["$defs"].items():
        found += ([(path, [neighbors]) for path in key_paths(definition)] if name == "neighbor"
                  else [(path, REFERENCE) for path in key_paths(definition, (name.replace("term", "policies"),))])
    assert len(found) > 200
    return found


def description_of(path, pages):
    """The section whose heading names the key, or else its nearest parent."""
    for length in range(len(path), 0, -1):
        for page in pages:
            if section := page.section(".".join(path[:length])):
                return section if length == len(path) or f"`{path[-1]}`" in section else None
    return None


def test_every_configuration_key_is_described_in_the_reference(keys):
    assert [".".join(path) for path, pages in keys if not description_of(path, pages)] == []


def test_every_configuration_key_is_used_in_an_example_of_the_reference(keys):
    examples = [load(block.text) for page in REFERENCE for block in page.blocks("yaml")]
    assert [".".join(path) for path, _ in keys if not list(values_of(examples, path[-1]))] == []


def commands_of(outline, words=("peregrine",)):
    yield " ".join(words), outline
    for each in outline["commands"]:
        yield from commands_of(each, (*words, each["name"]))


@pytest.fixture
def commands(programs):
    """For each command, its options and the choices for its arguments."""
    found = {}
    for name, command in commands_of(json.loads(run(programs / "peregrine", "outline").stdout)):
        choices = re.findall(r"\{(.*?)\}", "".join(each["value"] for each in command["arguments"]))
        found[name] = {each["name"] for each in command["arguments"] if each["name"].startswith("--")} - {"--help"}
        found[name] |= {word for each in choices for word in each.split(",")}
    return found | {"peregrined": set(re.findall(r"--\w+", run(programs / "peregrined", "--help").stdout)) - {"--help"}}


def test_every_command_is_described_in_the_reference_with_its_options_and_an_example(commands):
    missing = []
    groups = ("mrt", "bgmp", "flowspec", "evpn", "import", "irr")
    for name in set(commands) - {f"peregrine {group}" for group in groups}:
        section = next(filter(None, (page.section(name) for page in REFERENCE)), "")
        missing += [f"{name} {word}" for word in commands[name] if not re.search(rf"[`\[]{word}\b", section)]
        missing += [] if re.search(rf"```sh\n(?:(?!```).*\n)*{name}\b", section) else [f"an example of {name}"]
    assert missing == []


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_commands_and_settings_within_sentences_exist(commands, keys, page):
    names = {path[-1] for path, _ in keys}
    unknown = []
    for span in page.code_spans():
        if re.match(r"peregrined? [a-z]", span):
            name = max((each for each in commands if f"{span} ".startswith(f"{each} ")), key=len)
            allowed = commands[name] | commands["peregrine"]
            is_known = name != "peregrine" and set(re.findall(r"--[\w-]+", span)) <= allowed
        elif re.match(r"[a-z][a-z.-]*: ", span):
            is_known = set(re.findall(r"([a-z-]+): ", span)) <= names
        else:
            continue
        unknown += [] if is_known else [span]
    assert unknown == []


def test_every_fault_of_other_daemons_names_tests_that_exist():
    known = {f"{file.stem.removeprefix('test_')}::{name}" for file in (ROOT / "tests/system").glob("test_*.py")
             for name in re.findall(r"^def test_(\w+)", file.read_text(), re.M)}
    known |= {".".join(name) for file in (ROOT / "tests").glob("*/*_test.cpp")
              for name in re.findall(r"^TEST\w*\((\w+), (\w+)\)", file.read_text(), re.M)}
    rows = re.findall(r"^\| (?!Fault ).* \| (.*) \|$", (ROOT / "docs/field-faults.md").read_text(), re.M)
    named = {name.strip("`") for row in rows for name in row.split(", ")}
    assert named and named - known == set()
