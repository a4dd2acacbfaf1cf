"""The state file: its released formats, and what happens when it cannot be read or written."""
import json
import shutil
import signal
from pathlib import Path

import pytest
from harness.lab import v4
from harness.waiting import wait_for

SAMPLES = Path(__file__).parent / "samples"


def state_path(daemon):
    return daemon.host.folder / "control.sock.state"


def entries(path):
    return set(json.loads(path.read_text())["sections"]["neighbors"]) if path.exists() else set()


def start_with(daemon, content):
    daemon.stop()
    state_path(daemon).write_bytes(content)
    daemon.start()


def with_sections(**sections):
    return json.dumps({"version": 1, "sections": sections}).encode()


def test_the_sample_of_version_1_is_opened(start, a, b, c):
    """The sample is what a release has written. It must never change, and every later release must pass this."""
    daemon = start(a, b.config(asn="external"), c.config(enabled=False), {"interface": "lan", "asn": "external"},
                   groups={"customers": {"passive": True, "import": "accept", "export": "reject"}},
                   originate=[{"prefix": "198.51.100.0/24", "med": 1}])
    start_with(daemon, (SAMPLES / "state-version-1.json").read_bytes())
    assert "dropped" not in daemon.log() and "set aside" not in daemon.log()
    assert {each["name"]: each["overrides"] for each in daemon.ask("neighbors")["neighbors"] if each["overrides"]} == {
        v4(2): {"disabled": "permanent", "draining": "until-stop"}, v4(3): {"draining": "until-stop"},
        v4(4): {"enabled": "until-stop"}, "lan": {"disabled": "until-stop"}, "nine": {"added": "permanent"}}
    assert daemon.neighbor(v4(2))["disable_message"] == "fiber work"
    assert daemon.neighbor("AS64498")["name"] == v4(3)

    # One of its two leases has expired.
    announced = {each["prefix"]: each for each in daemon.ask("announcements")["announcements"]}
    assert {prefix: each["lifetime"] for prefix, each in announced.items()} == {
        "198.51.100.0/24": "until-stop", "2001:db8:100::/48": "until-stop", "203.0.113.0/24": "permanent",
        "203.0.113.7/32": "lease"}
    assert announced["203.0.113.7/32"]["discard"] and announced["203.0.113.7/32"]["expires_in_seconds"] <= 1800
    assert daemon.ask("status")["announcements"] == 4 and daemon.routes("198.51.100.0/24")[0]["med"] == 2
    assert daemon.routes("203.0.113.0/24")[0].items() >= {
        "next_hop": v4(77), "origin": "egp", "as_path": [64496, 64496], "med": 10, "local_pref": 200,
        "communities": ["64496:1"], "extended_communities": ["rt:64496:1"], "large_communities": ["64496:1:2"]}.items()


def test_the_sample_with_rules_and_labeled_routes_is_opened(start):
    """It must never change either."""
    daemon = start()
    start_with(daemon, (SAMPLES / "state-version-1-keyed.json").read_bytes())
    fields = "family", "prefix", "rd", "labels", "targets", "actions", "lifetime"
    assert {" | ".join(str(each[field]) for field in fields if field in each)
            for each in daemon.ask("announcements")["announcements"]} == {
        "ipv4-labeled | 10.255.0.1/32 | [3] | until-stop",
        "ipv4-vpn | 10.0.0.0/24 | 64496:1 | [100] | ['64496:1'] | permanent",
        "ipv4-flowspec | destination 203.0.113.7/32 protocol udp source-port 53,123 packet-length >=512 | discard"
        " | lease",
        "ipv6-flowspec | source ::1234:0:0/80-96 tcp-flags syn&!ack | rate-limit 1kpps | permanent"}


@pytest.mark.parametrize("content, why", [
    (b"", "damaged"), (b"\0" * 4096, "damaged"), (b"[]", "damaged"), (b"[" * 100000, "damaged"),
    ((SAMPLES / "state-version-1.json").read_bytes()[:200], "damaged"), (b'{"version": 1}', "damaged"),
    (b'{"version": "1", "sections": {}}', "damaged"), (with_sections(neighbors=[]), "damaged"),
    (with_sections(neighbors={"192.0.2.2 disable": {"permanent": 1, "value": {}}}), "damaged"),
    (b'{"version": 2, "anything": "else"}', "it has version 2")], ids=range(10))
def test_a_damaged_or_newer_file_is_set_aside_and_the_daemon_starts(start, a, content, why):
    daemon = start(a)
    for aside in ("control.sock.state.unusable", "control.sock.state.unusable.2"):
        start_with(daemon, content)
        warning = next(line for line in daemon.log().splitlines() if "set aside" in line)
        assert "warning" in warning and why in warning and warning.endswith(aside)
        assert (daemon.host.folder / aside).read_bytes() == content
    a.establish()
    daemon.ask("neighbor", a.address, "drain")
    assert entries(state_path(daemon)) == {f"{a.address} drain"}


def test_a_bad_entry_costs_only_itself_and_an_unknown_section_is_kept(start, a, b):
    entry = {"permanent": True, "value": {}}
    bad = {"192.0.2.3 explode": entry, "999.0.0.1 drain": entry, "drain": entry, "": entry, " 192.0.2.3 drain": entry,
           "192.0.2.3 disable": {"permanent": True, "value": {"message": 7}}}
    daemon = start(a, b)
    good = {"192.0.2.2 drain": {"permanent": True, "value": {"of_a_later_release": json.loads("[" * 40 + "]" * 40)}}}
    start_with(daemon, with_sections(neighbors=bad | good, later={"key": entry}))
    assert daemon.log().count("dropped '") == len(bad)
    assert [each["overrides"] for each in daemon.ask("neighbors")["neighbors"]] == [{"draining": "permanent"}, {}]
    daemon.stop()
    assert json.loads(state_path(daemon).read_text())["sections"] == {"neighbors": good, "later": {"key": entry}}


def test_another_users_file_is_not_believed(start, a):
    daemon = start(a)
    daemon.ask("neighbor", a.address, "disable", "--permanent")
    daemon.stop()
    shutil.chown(state_path(daemon), "nobody")
    daemon.start()
    assert "belongs to another user" in daemon.log() and daemon.neighbor(a.address)["enabled"]


@pytest.mark.parametrize("obstacle", ["a file for a folder", "a folder for the file"])
def test_a_file_that_cannot_be_written_is_warned_of_and_tried_again(lab, start, a, obstacle):
    path = lab.folder / "folder/state"
    if obstacle == "a file for a folder":
        path.parent.touch()
    else:
        path.mkdir(parents=True)
    daemon = start(a, control={"state-file": str(path)})
    result = daemon.run("neighbor", a.address, "disable")
    assert result.returncode == 0 and "a restart would undo it" in result.stderr
    assert a.dial().is_turned_away() and str(path) in daemon.ask("status")["state_file_error"]
    if obstacle == "a file for a folder":
        path.parent.unlink()
    else:
        path.rmdir()
    wait_for(lambda: daemon.ask("status")["state_file_error"] is None)
    assert entries(path) == {f"{a.address} disable"}


def test_it_is_private_replaced_whole_and_gone_after_a_clean_stop(start, a, b):
    daemon = start(a, b)
    path = state_path(daemon)
    assert daemon.ask("status")["state_file"] == str(path) and not path.exists()
    daemon.ask("neighbor", a.address, "drain")
    with path.open() as first:
        daemon.ask("neighbor", b.address, "drain")
        assert len(json.load(first)["sections"]["neighbors"]) == 1 and len(entries(path)) == 2
    assert path.stat().st_mode & 0o777 == 0o600
    daemon.stop()
    assert list(daemon.host.folder.glob("control.sock.s*")) == []


def test_a_reload_moves_it_and_replaces_no_other_file(lab, start, a):
    daemon = start(a)
    daemon.ask("neighbor", a.address, "drain")
    new = Path(lab.write("notes", "not ours"))
    daemon.reload(a, control={"state-file": str(new)})
    wait_for(lambda: not state_path(daemon).exists())
    assert (lab.folder / "notes.unusable").read_text() == "not ours"
    daemon.kill()
    daemon.start()
    assert daemon.neighbor(a.address)["draining"]


def test_daemons_that_share_a_folder_have_a_file_each(lab, start, a):
    first = start(a)
    second = start(a, number=9, control={"socket": str(first.host.folder / "second.sock")})
    second.socket_path = first.host.folder / "second.sock"
    first.ask("neighbor", a.address, "drain")
    second.ask("neighbor", a.address, "disable")
    for daemon, expected in ((first, "draining"), (second, "disabled")):
        daemon.kill(signal.SIGUSR2)
        daemon.start()
        assert list(daemon.neighbor(a.address)["overrides"]) == [expected]


def test_a_start_that_fails_loses_nothing(start, a):
    daemon = start(a)
    daemon.ask("neighbor", a.address, "disable")
    assert daemon.host.run(daemon.programs / "peregrined", "--config", daemon.config_path).returncode == 1
    daemon.kill(signal.SIGUSR2)
    with daemon.host.listen("0.0.0.0", 179):
        assert daemon.host.run(daemon.programs / "peregrined", "--config", daemon.config_path).returncode == 1
    daemon.start()
    assert not daemon.neighbor(a.address)["enabled"]
