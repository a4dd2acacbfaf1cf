"""`config` prints what the daemon runs."""
import json

import pytest
import yaml
from harness import manual
from harness.peregrine import ROOT

ODD_TEXTS = ["null", "~", "a: b # c", "64496:10", "0660", "1.10", "- x", "it's \"so\" \\", "two\nlines",
             "\u00e9\u00a0x", "*star", "[x]", "$name", "007", "true", "12"]


def printed(daemon):
    result = daemon.run("config")
    assert result.returncode == 0, result.stderr
    return result.stdout


def meanings(daemon):
    return [{key: each[key] for key in ("name", "asn", "group", "description", "tcp_md5")}
            for each in daemon.ask("neighbors")["neighbors"]]


def test_each_neighbor_has_its_groups_keys_and_no_secret_is_shown(lab, start):
    group = {"asn": 64500, "hold-time": "30s", "password": "hunter-1", "vars": {"site": 1, "cost": 2},
             "import": ["tag", "accept"], "export": "reject"}
    daemon = start({"address": "192.0.2.2", "group": "g", "vars": {"site": 3}, "import": ["reject-bogons", "$group"]},
                   {"address": ["192.0.2.3", "2001:db8::3"], "name": "two", "group": "g",
                    "password-file": lab.write("key", "hunter-2")},
                   {"address": "192.0.2.4", "group": "g", "password": "", "hold-time": 9},
                   groups={"g": group}, policies={"tag": [{"set": {"med": "$cost", "local-pref": "$site"}}]},
                   bgmp={"peers": [{"address": "192.0.2.5", "asn": 1, "password": "hunter-3"}]})
    daemon.ask("add-neighbor", "192.0.2.6", "g", "--keys", "{password: hunter-4}")
    daemon.config_path.write_text("edited")
    config = daemon.ask("config")
    inherited = group | {"group": "g", "password": "(hidden)"}
    first, second, third, added = config["neighbors"]
    assert first == inherited | {"address": "192.0.2.2", "vars": {"site": 3, "cost": 2},
                                 "import": ["reject-bogons", "tag", "accept"]}
    assert second["password-file"] == str(lab.folder / "key") and "password" not in second
    assert (third["password"], third["hold-time"]) == ("", 9)
    assert added == inherited | {"address": "192.0.2.6"}
    assert "hunter" not in printed(daemon) and yaml.safe_load(printed(daemon)) == config
    checked = daemon.run("check", lab.write("printed.yaml", printed(daemon)))
    assert checked.returncode == 0 and "in place of a password" in checked.stderr
    daemon.config_path.write_text(printed(daemon))
    assert "put the real one back" in daemon.refusal("plan", daemon.config_path)
    assert "put the real one back" in daemon.refusal("reload")


@pytest.mark.parametrize("own, resolved", [
    ({"set": {"med": 1}}, True), ({"match": {"med": 1}, "action": "return"}, False),
    ({"name": "last", "set": {"med": 1}}, False)])
def test_inline_terms_are_joined_with_the_groups_only_if_they_mean_the_same(lab, start, a, own, resolved):
    last = {"name": "last", "action": "accept"}
    daemon = start(a.config(group="g", import_=[own, "$group"]), groups={"g": {"import": [last]}})
    assert daemon.ask("config")["neighbors"][0]["import"] == [own, last if resolved else "$group"]
    assert daemon.run("check", lab.write("printed.yaml", printed(daemon))).returncode == 0


def test_includes_are_joined_and_the_output_is_valid_in_another_folder(lab, start):
    folder = lab.host(1).folder
    (folder / "parts").mkdir()
    (folder / "parts/set.txt").write_text("198.51.100.0/24\n")
    (folder / "parts/one.yaml").write_text("""
        prefix-sets: {s: {file: set.txt}}
        neighbors:
          - &first {address: 192.0.2.2, asn: internal, import: [{match: {prefix-set: s}, action: accept}]}
          - {<<: *first, address: 192.0.2.3}""")
    daemon = start(include="parts/*.yaml")
    config = daemon.ask("config")
    assert "include" not in config and config["prefix-sets"]["s"]["file"] == str(folder / "parts/set.txt")
    assert [each["asn"] for each in config["neighbors"]] == ["internal"] * 2
    for text in (printed(daemon), json.dumps(config)):
        assert daemon.run("check", lab.write("printed.yaml", text)).stderr == ""


def test_any_text_survives_and_a_large_configuration_comes_whole(lab, start):
    entries = [{"address": f"10.0.{number // 200}.{number % 200 + 1}", "group": "g",
                "description": ODD_TEXTS[number % len(ODD_TEXTS)]} for number in range(1000)]
    prefixes = [f"11.{number // 256}.{number % 256}.0/24" for number in range(10000)]
    daemon = start(*entries, groups={"g": {"asn": "internal", "passive": True}},
                   prefix_sets={"a": prefixes, "none": [], "b": prefixes[:5000]})
    connection = daemon.connect()
    connection.sendall(b'{"command": "config"}\n')
    assert json.loads(connection.makefile().readline())["more"]
    config, before = daemon.ask("config"), meanings(daemon)
    assert config["prefix-sets"] == {"a": prefixes, "none": [], "b": prefixes[:5000]}
    assert yaml.safe_load(printed(daemon)) == config
    daemon.config_path.write_text(printed(daemon))
    daemon.ask("reload")
    assert meanings(daemon) == before and daemon.ask("config") == config


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name)
def test_an_example_file_is_printed_as_one_that_passes_the_same_policy_tests(lab, start, path):
    folder = lab.host(1).folder
    manual.write_files(folder)
    config = manual.load(manual.relocate(path.read_text(), folder))
    config["include"] = [str(path.parent / each) for each in manual.as_list(config.get("include", []))]
    config["router"]["listen"] = []
    daemon = start(*config.pop("neighbors", []), **config)
    copy = lab.write("printed.yaml", printed(daemon).replace("(hidden)", "REPLACE-THIS"))
    assert len({daemon.ask("check", each)["policy_tests_passed"] for each in (copy, daemon.config_path)}) == 1
    assert daemon.ask("plan", copy)["neighbors"] == []
