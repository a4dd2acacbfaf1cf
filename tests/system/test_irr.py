"""`irr refresh`, with the real bgpq4. It runs only in the test's namespace, where there is no other IRR server."""
import json
import os
import shutil

import pytest
from harness.irr import IrrServer
from harness.peer import many_prefixes
from harness.waiting import wait_for, wait_until_equal

V4, V6 = many_prefixes(10), "2a00:1::/32"
POLICIES = {"registered": [{"match": {"prefix-set": "a", "origin-as": "a"}, "action": "accept"}]}


@pytest.fixture
def irr(lab):
    server = IrrServer(lab)
    server.sets = {"AS-A": ["AS64497", "AS-CUSTOMERS"], "AS-CUSTOMERS": ["AS64510"]}
    server.routes = {64497: [*V4[:9], V6], 64510: V4[9:]}
    return server


class Sets:
    """A configuration with IRR sets, on the daemon's host."""

    def __init__(self, lab, programs, irr):
        self.host, self.client, self.server = lab.host(1), programs / "peregrine", irr
        self.path = self.host.folder / "peregrine.yaml"
        self.write()

    def sections(self, prefix_sets=None, as_sets=None, **irr):
        def entries(kind, sets):
            return {name: {"irr": objects, "file": f"irr/{name}.{kind}"}
                    for name, objects in ({"a": "AS-A"} if sets is None else sets).items()}
        return {"irr": {"server": self.server.address} | {key.replace("_", "-"): irr[key] for key in irr},
                "prefix-sets": entries("prefixes", prefix_sets), "as-sets": entries("origins", as_sets)}

    def write(self, *arguments, **irr):
        self.path.write_text(json.dumps({"router": {"asn": 64496, "id": "192.0.2.1"},
                                         "control": {"socket": "control.sock"}} | self.sections(*arguments, **irr)))

    def refresh(self, *arguments, status=0, **options):
        result = self.host.run(self.client, "irr", "refresh", self.path, *arguments, **options)
        assert result.returncode == status, result.stdout + result.stderr
        return result

    def files(self):
        return {path.name: [line for line in path.read_text().splitlines() if line and line[0] != "#"]
                for path in self.host.folder.glob("irr/*")}


@pytest.fixture
def sets(lab, programs, irr):
    return Sets(lab, programs, irr)


@pytest.fixture
def filtering(start, sets, a):
    """A daemon whose sets have not been fetched, and to which A has sent all that is registered."""
    daemon = start(a.config(import_="registered"), policies=POLICIES, **sets.sections())
    a.establish().announce(V4[:9])
    a.announce(V4[9], [a.asn, 64510])
    a.announce(V6)
    wait_until_equal(lambda: daemon.prefixes("--rejected"), [*V4, V6])
    return daemon


def test_sets_are_empty_until_fetched_and_only_a_change_reloads(filtering, sets, irr):
    assert "not fetched yet" in filtering.log()
    assert "2 changed, 0 unchanged, 0 kept after a problem; reloaded" in sets.refresh().stdout
    assert sets.files() == {"a.prefixes": [*V4, V6], "a.origins": ["64497", "64510"]}
    assert filtering.prefixes() == [*V4, V6] and filtering.ask("reload")["warnings"] == []

    answer = json.loads(sets.refresh("--json").stdout)
    assert not answer["reloaded"] and [(each["state"], each["entries"]) for each in answer["sets"]] == [
        ("unchanged", 11), ("unchanged", 2)]
    del irr.routes[64497][0]
    assert "prefix-set a (AS-A): 10 entries, was 11" in sets.refresh().stdout
    assert filtering.prefixes("--rejected") == V4[:1]


@pytest.mark.parametrize("mishap, complaint", [
    (lambda irr: irr.stop(), "bgpq4 exited with status 1"),
    (lambda irr: irr.faults.update({"!a6": "hang up"}), "bgpq4 exited with status"),
    (lambda irr: irr.faults.update({"!a6": "refuse"}), "the server refused a query"),
    (lambda irr: irr.sets.clear(), "the answer is empty"),
    (lambda irr: irr.routes.update({64497: [*V4[:3], V6]}), "4 IPv4 prefixes in place of 10"),
    (lambda irr: irr.routes[64497].remove(V6), "0 IPv6 prefixes in place of 1"),
    (lambda irr: irr.routes[64497].append("11.9.0.0/16^33"), None)])
def test_a_bad_answer_keeps_the_old_set_and_is_reported(sets, irr, mishap, complaint):
    assert "the daemon is not running" in sets.refresh().stdout
    before = sets.files()
    mishap(irr)
    errors = sets.refresh(status=1 if complaint else 0).stderr
    assert not complaint or "prefix-set a (AS-A) keeps its 11 entries" in errors and complaint in errors
    assert sets.files() == before


def test_one_bad_set_holds_up_no_other_and_force_accepts_it(sets, irr):
    sets.write({"a": "AS-A", "b": "AS64510"}, {}, max_shrink="10%")
    sets.refresh()
    irr.routes = {64497: [*V4[:6], V6], 64510: V4[8:]}
    sets.refresh(status=1)
    assert sets.files() == {"a.prefixes": [*V4, V6], "b.prefixes": V4[8:]}
    irr.routes = {}
    sets.refresh("--force", "--set", "a")
    assert sets.files() == {"a.prefixes": [], "b.prefixes": V4[8:]}
    sets.refresh("--set", "a")
    irr.stop()
    sets.refresh("--force", status=1)
    assert sets.files()["b.prefixes"] == V4[8:]
    assert "no set 'c'" in sets.refresh("--set", "c", status=1).stderr


def test_a_server_that_stalls_is_given_up(sets, irr):
    irr.faults["!"] = "stall"
    sets.write(timeout="1s")
    assert sets.refresh(status=1).stderr.count("bgpq4 timed out") == 2
    sets.write({f"s{number}": f"AS{number}" for number in range(1, 200)}, timeout="1h", time_limit="1s", parallel=2)
    assert sets.refresh(status=1).stderr.count("irr.time-limit has passed") >= 198
    assert sets.files() == {}


def test_only_one_refresh_runs_at_a_time(sets, irr):
    irr.faults["!"] = "stall"
    sets.host.spawn(sets.client, "irr", "refresh", sets.path)
    wait_for(lambda: irr.queries)
    assert "another refresh" in sets.refresh(status=1).stderr


def test_equal_queries_are_made_once_and_registries_are_passed_on(sets, irr):
    irr.sets["RS-B"] = ["12.0.0.0/8^9-10"]
    sets.write({"a": ["AS-A", "AS64510"], "same": ["as64510", "as-a"], "b": "RS-B@other"}, {}, sources=["ONE", "two"])
    sets.refresh()
    assert irr.queries.count("!a4AS-A") == 1 and {"!sONE,TWO", "!sOTHER"} <= set(irr.queries)
    files = sets.files()
    assert files["a.prefixes"] == files["same.prefixes"] == [*V4, V6] and len(files["b.prefixes"]) == 2 + 4


def test_a_refused_reload_puts_the_files_back_and_is_tried_again(filtering, sets, irr):
    filtering.ask("reload", "--confirm-within", "1h")
    assert "waiting for 'confirm'" in sets.refresh(status=1).stderr
    assert sets.files() == {}
    filtering.ask("confirm")
    sets.refresh()
    del irr.routes[64497][:3]
    assert "3 of the 11 routes" in sets.refresh("--max-withdrawn", "2", status=1).stderr
    filtering.ask("reload")
    assert filtering.prefixes() == sets.files()["a.prefixes"] == [*V4, V6]
    sets.refresh("--no-reload")
    assert filtering.prefixes() == [*V4, V6] and len(sets.files()["a.prefixes"]) == 8


def test_a_file_from_bgpq4_is_taken_over_but_no_other(sets):
    (sets.host.folder / "irr").mkdir()
    prefixes, origins = sets.host.folder / "irr/a.prefixes", sets.host.folder / "irr/a.origins"
    prefixes.write_text(json.dumps({"NN": [{"prefix": V4[0], "exact": True}]}))
    prefixes.chmod(0o640)
    origins.write_text("my notes\n")
    assert "is not such a set" in sets.refresh("--force", status=1).stderr
    assert sets.files() == {"a.prefixes": [*V4, V6], "a.origins": ["my notes"]}
    assert prefixes.stat().st_mode & 0o777 == 0o640


def test_a_missing_bgpq4_is_named(sets, tmp_path):
    (tmp_path / "ip").symlink_to(shutil.which("ip"))
    assert "cannot run bgpq4" in sets.refresh(status=1, env=os.environ | {"PATH": str(tmp_path)}).stderr


@pytest.mark.parametrize("text, complaint", [
    *((f"prefix-sets: {{a: {{irr: {json.dumps(name)}, file: f}}}}", "is not an IRR object")
      for name in ("-hother", "EXCEPT", "AS-A AS-B", "AS-A\n!q", "11.0.0.0/8", "AS-ANY", "-h::AS-A",
                   "AS-" + "A" * 300)),
    ("prefix-sets: {a: {irr: AS-A}}", "exactly one 'file'"), ("as-sets: {a: {irr: [], file: f}}", "at least one"),
    ("as-sets: {a: {irr: RS-A, file: f}}", "route-set"),
    ("as-sets: {a: {irr: AS-A, file: f}, b: {irr: AS-B, file: ./f}}", "also the file of 'a'"),
    ("irr: {server: -d}", "a host name"), ("irr: {sources: 'A,B -d'}", "a registry")])
def test_check_and_refresh_refuse_the_same_mistakes(sets, irr, text, complaint):
    sets.path.write_text(f"router: {{asn: 64496, id: 192.0.2.1}}\n{text}\n")
    assert complaint in sets.host.run(sets.client, "check", sets.path).stderr
    assert complaint in sets.refresh(status=1).stderr and irr.queries == []
