"""The client, the control socket and starting the daemon."""
import json
import os
import re
import socket
import stat
import subprocess

import pytest
from harness import bgp
from harness.lab import v4
from harness.names import P, P6, Q
from harness.peregrine import ROOT
from harness.waiting import wait_for


def run(program, *arguments):
    return subprocess.run([program, *arguments], capture_output=True, text=True, timeout=120)


def test_status_and_neighbors(transit, a, b):
    a.announce([P, Q])
    b.wait(lambda: len(b.routes) == 2)
    status = transit.ask("status")
    assert (status["asn"], status["router_id"], status["established"], status["prefixes"]) == (64496, v4(1), 2, 2)
    fields = ("address", "asn", "state", "received", "accepted", "advertised", "last_error")
    assert [[each[field] for field in fields] for each in transit.ask("neighbors")["neighbors"]] == [
        [a.address, a.asn, "established", 2, 2, 0, None], [b.address, b.asn, "established", 0, 0, 2, None]]
    heading, first, second = transit.run("neighbors").stdout.splitlines()
    assert heading.index("State") == first.index("established") == second.index("established")
    assert re.search(r"Router ID +192\.0\.2\.2", transit.run("neighbors", a.address).stdout)


def test_a_long_list_of_neighbors_is_whole(start):
    addresses = [f"198.18.{number // 250}.{number % 250 + 1}" for number in range(450)]
    daemon = start(*({"address": address, "asn": 64496, "passive": True} for address in addresses))
    assert [each["address"] for each in daemon.ask("neighbors")["neighbors"]] == addresses


def test_routes_views(transit, a, b):
    a.announce([P, "10.0.0.0/8"], [a.asn, 64511], bgp.communities("64497:1"))
    a.announce(P6)
    a.announce("10.1.0.0/16", [a.asn, 64496])
    b.announce([P, "10.1.2.0/24"], [b.asn, 64510, 64511])
    wait_for(lambda: transit.ask("routes", "--count") == {"prefixes": 4, "paths": 5})
    assert transit.prefixes() == ["10.0.0.0/8", "10.1.2.0/24", P, P6]
    assert transit.routes(P) == [{
        "prefix": P, "neighbor": a.address, "source": "ebgp", "best": True, "next_hop": a.address, "origin": "igp",
        "as_path": [a.asn, 64511], "communities": ["64497:1"], "local_pref": 100}]
    assert [(each["neighbor"], each["best"]) for each in transit.routes(P, "--all")] == [
        (a.address, True), (b.address, False)]
    assert [transit.prefixes(address) for address in ("10.1.2.3", "10.1.9.9", "11.0.0.1", "2001:db8:100::1")] == [
        ["10.1.2.0/24"], ["10.0.0.0/8"], [], [P6]]
    assert transit.prefixes("10.0.0.0/9") == []
    assert transit.prefixes("--received", a.address) == ["10.0.0.0/8", "10.1.0.0/16", P, P6]
    assert transit.prefixes("--rejected") == ["10.1.0.0/16"]
    assert transit.prefixes("--family", "ipv6-unicast") == [P6]
    assert transit.ask("routes", "--count", "--received", b.address) == {"prefixes": 2, "paths": 2}
    b.wait(lambda: len(b.routes) == 3)
    sent = {each["prefix"]: (each["as_path"], each["next_hop"]) for each in transit.routes("--advertised", b.address)}
    assert sent == {prefix: (route.path, route.next_hops[0]) for prefix, route in b.routes.items()}
    assert re.search(r"\* +203\.0\.113\.0/24 +192\.0\.2\.2 .* 64497 64511 +64497:1", transit.run("routes").stdout)


def test_announce_and_withdraw(start, a):
    daemon = start(a, originate=[{"prefix": Q, "med": 1}])
    a.establish()
    daemon.ask("announce", P, "--community", "64496:1", "--community", "64496:2", "--med", "7",
               "--as-path", "65540 1.5",
               "--origin", "egp", "--large-community", "1:2:3", "--extended-community", "rt:64496:1")
    route = a.route(P)
    assert (route.communities, route.number(bgp.MED), route.number(bgp.ORIGIN)) == (["64496:1", "64496:2"], 7, 1)
    assert route.path == [64496, 65540, 65541] and {bgp.LARGE_COMMUNITIES, bgp.EXTENDED_COMMUNITIES} < set(route)
    daemon.ask("withdraw", P)
    a.wait_for_withdrawal(P)
    assert "was not announced" in daemon.refusal("withdraw", P)
    assert "originated by the configuration" in daemon.refusal("withdraw", Q)
    for command, expected_med in ((("announce", Q, "--med", "2"), 2), (("withdraw", Q), 1)):
        daemon.ask(*command)
        a.wait(lambda: a.routes[Q].number(bgp.MED) == expected_med)


def test_exit_statuses(start, programs):
    daemon = start()
    assert "host bits set" in daemon.refusal("announce", "203.0.113.1/24")
    assert "is not a neighbor" in daemon.refusal("routes", "--received", v4(9))
    assert "error" in json.loads(daemon.run("--json", "neighbor", v4(9), "reset").stdout)
    for usage in ([], ["neighbor", v4(2), "explode"], ["routes", "--nope"], ["mrt"], ["announce"]):
        assert daemon.run(*usage).returncode == 2
    assert "--advertised ADDRESS" in daemon.run("routes", "--help").stdout
    unreachable = run(programs / "peregrine", "--socket", daemon.host.folder / "none", "status")
    assert unreachable.returncode == 3 and "is peregrined running" in unreachable.stderr


@pytest.mark.parametrize("words, advice", [
    ("rotues", "did you mean 'routes'?"), ("mrt lod table", "did you mean 'load'?"), ("frobnicate", "top, schema\n"),
    ("list mrt", "did you mean 'mrt list'?"), ("reset 192.0.2.2", "it is an action of 'neighbor'"),
    ("version", "did you mean '--version'?"), ("routes --cont", "did you mean '--count'?"),
    ("announce 10.0.0.0/8 --comunity 1:1", "did you mean '--community'?"), ("status --jsn", "did you mean '--json'?"),
    ("neighbor disable 192.0.2.2", "peregrine neighbor [OPTIONS] address action")])
def test_wrong_usage_is_told_what_would_be_right(programs, words, advice):
    result = run(programs / "peregrine", *words.split())
    assert result.returncode == 2 and advice in result.stderr


def test_a_script_needs_no_client(start):
    client = start().connect()
    client.sendall(b'nonsense\n{"command": "announce", "prefix": "10.0.0.0/8", "med": 5, "communities": ["1:1"]}\n\n'
                   b'{"command": "routes", "al": true}\n{"command": "routes"}')
    client.shutdown(socket.SHUT_WR)
    nonsense, announced, misspelled, routes = map(json.loads, client.makefile())
    assert "one JSON object" in nonsense["error"] and "did you mean 'all'?" in misspelled["error"]
    assert announced == {"result": "announced 10.0.0.0/8"} and routes["routes"][0]["med"] == 5


def test_an_endless_line_is_cut_off(start):
    daemon = start()
    client = daemon.connect()
    client.sendall(b"x" * 200_000)
    assert "at most 65536 bytes" in json.loads(client.makefile().readline())["error"]
    assert daemon.ask("status")["asn"] == 64496


def test_the_socket_is_private_exclusive_and_replaced_when_stale(start, programs):
    daemon = start()
    assert stat.S_IMODE(daemon.socket_path.stat().st_mode) == 0o660
    second = daemon.host.run(programs / "peregrined", "--config", daemon.config_path)
    assert second.returncode == 1 and "another daemon is already running" in second.stderr
    assert daemon.ask("status")["pid"] == daemon.pid
    daemon.process.kill()
    daemon.process.wait()
    assert daemon.socket_path.exists()
    daemon.start()
    assert daemon.ask("status")["pid"] == daemon.pid


def test_a_file_in_the_sockets_place_is_left_alone(programs, tmp_path):
    config = tmp_path / "p.yaml"
    config.write_text(text := "router: {asn: 1, id: 192.0.2.1, listen: []}\ncontrol: {socket: p.yaml}\n")
    result = run(programs / "peregrined", "--config", config)
    assert result.returncode == 1 and "is not a socket" in result.stderr and config.read_text() == text


def test_a_mistake_on_the_last_line_keeps_the_daemon_from_starting(programs, tmp_path):
    config = tmp_path / "p.yaml"
    neighbors = "".join(f"  - {{address: 198.18.{n // 250}.{n % 250 + 1}, asn: 1, passive: true}}\n"
                        for n in range(999))
    config.write_text(f"router: {{asn: 1, id: 192.0.2.1, listen: []}}\ncontrol: {{socket: c}}\nneighbors:\n{neighbors}"
                      "orginate: []\n")
    expected = f"{config}:1003:1: unknown key 'orginate'; did you mean 'originate'?\n"
    for result in (run(programs / "peregrined", "--config", config), run(programs / "peregrine", "check", config)):
        assert (result.returncode, result.stderr) == (1, expected)
    assert not (tmp_path / "c").exists()
    assert json.loads(run(programs / "peregrine", "--json", "check", config).stdout)["errors"] == [expected.strip()]


@pytest.mark.parametrize("example", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name)
def test_the_examples_are_valid_without_warnings(programs, example):
    result = run(programs / "peregrine", "check", example)
    assert (result.returncode, result.stderr) == (0, "")


def test_a_folder_whose_name_is_not_utf8_breaks_no_answer(start):
    daemon = start()
    daemon.stop()
    folder = daemon.host.folder / os.fsdecode(b"caf\xe9")
    folder.mkdir()
    daemon.config_path = folder / "peregrine.yaml"
    daemon.write_config([], policies={"all": [{"action": "accept"}]})
    daemon.start()
    assert "caf\ufffd" in json.dumps(daemon.ask("policies"), ensure_ascii=False)
    assert "not UTF-8" in daemon.run("mrt", "dump", "rib", cwd=folder).stderr
    daemon.write_config([], nonsense=1)
    assert "caf\ufffd" in daemon.refusal("reload")
    assert not json.loads(daemon.run("--json", "check", daemon.config_path).stdout)["valid"]
