"""`plan`, and reloads that must be confirmed."""
import json
import random
import resource
import signal

import pytest
from harness import bgp, flowspec, vpn
from harness.lab import v4
from harness.names import P, Q
from harness.peer import DAEMON_AS, Peer, bulk_table
from harness.peregrine import HTTP_PORT
from harness.provider import FAMILIES, udp_text, udp_to
from harness.vteps import DevicePerVni
from harness.waiting import wait_for, wait_until_equal

PREFIXES = [f"11.{number}.0.0/{16 + number % 3}" for number in range(24)] + ["2001:db8:1::/48", "2001:db8:2::/48"]
FIELDS = "accepted", "rejected", "advertised", "withdrawn", "altered"


def plan(daemon, *neighbors, **sections):
    daemon.write_config(neighbors, **sections)
    return daemon.ask("plan", daemon.config_path)


def counts(answer):
    found = {(each["name"], field): each[field]["count"] for each in answer["neighbors"] for field in FIELDS}
    return {key: count for key, count in found.items() if count}


class Trial:
    """Five neighbors of every kind, with seeded routes and configurations."""
    make_peer, routes_each = Peer, 12

    def __init__(self, lab, seed):
        self.choose = random.Random(seed)
        self.peers = [self.make_peer(lab, 2 + number, DAEMON_AS if number > 2 else None) for number in range(5)]
        self.peers[4].offer_add_path(receive=True)

    def policy(self):
        choose = self.choose
        matches = [{"prefix-length": choose.randint(16, 18)}, {"med": choose.randrange(3)}, {"origin-as": 1},
                   {"med": "$cost"}]
        outcomes = [{"action": "reject"}, {"set": {"local-pref": choose.randint(99, 101)}}, {"set": {"med": 1}},
                    {"set": {"communities": {"add": "1:1"}}}, {"set": {"communities": {"add": "1:$cost"}}}]
        return [{"match": {"not": {"prefix": "100.64.0.0/10 le 32"}} | choose.choice(matches)} | choose.choice(outcomes)
                for _ in range(choose.randrange(3))] + [{"action": "accept"}]

    def config(self):
        choose, entries = self.choose, []
        for peer in self.peers:
            kind = "route_reflector_client" if peer.asn == DAEMON_AS else "route_server_client"
            keys = {kind: choose.random() < 0.5, "default_originate": choose.random() < 0.2,
                    "vars": {"cost": choose.randrange(3)}}
            if peer.takes_path_ids:
                keys["add_path"] = {"send": True, "limit": choose.choice([1, 2, "all"])}
            entries.append(peer.config(import_=f"p{choose.randrange(3)}", export=f"p{choose.randrange(3)}", **keys))
        return entries, {"policies": {f"p{number}": self.policy() for number in range(3)},
                         "originate": choose.sample(PREFIXES, 2),
                         "aggregates": [{"prefix": "11.0.0.0/13",
                                         "summary-only": choose.random() < 0.5}][:choose.randrange(2)]}

    def announce(self):
        for peer in self.peers:
            for prefix in self.choose.sample(PREFIXES, 12):
                peer.announce(prefix, path=[peer.asn] * (peer.asn != DAEMON_AS) + [self.choose.randint(1, 2)],
                              extra=bgp.med(self.choose.randrange(3)))

    def observe(self, daemon):
        """Who has which route accepted, the best paths, and what each neighbor holds once it has caught up."""
        for _ in range(2):  # the first may overtake an aggregate
            for peer in self.peers:
                peer.catch_up_with(self.peers[peer is self.peers[0]])
        return ({(route["neighbor"], key_of(route)) for route in daemon.routes("--all", "--family", "all")},
                {key_of(route): (route["neighbor"], route["source"]) for route in daemon.routes("--family", "all")},
                [set(peer.routes) for peer in self.peers])


class ProviderTrial(Trial):
    """They have labeled and VPN routes too, and rules that are valid or not as the unicast routes have it."""
    routes_each = 30

    @staticmethod
    def make_peer(*arguments):
        return flowspec.FlowPeer(*arguments, families=FAMILIES)

    def announce(self):
        super().announce()
        choose = self.choose
        for peer in self.peers:
            def attributes():
                return {"path": [peer.asn] * (peer.asn != DAEMON_AS) + [choose.randint(1, 2)],
                        "extra": bgp.med(choose.randrange(3))}
            for head in ("64496:1", "64496:2", "labeled"):
                for prefix in choose.sample(PREFIXES[-8:] + ["0.0.0.0/0"], 4):
                    vpn.announce(peer, {f"{head}:{prefix}": choose.randint(16, 17)}, **attributes())
            for prefix in choose.sample(PREFIXES[:24], 6):
                peer.announce_rule(udp_to(prefix), **attributes())


def key_of(route):
    return route.get("family"), route.get("rd"), route["prefix"]


@pytest.mark.parametrize("kind", [Trial, ProviderTrial])
@pytest.mark.parametrize("seed", range(3))
def test_the_plan_is_what_the_reload_then_does(lab, start, seed, kind):
    trial = kind(lab, seed)
    entries, sections = trial.config()
    daemon = start(*entries, **sections)
    for peer in trial.peers:
        peer.establish()
    trial.announce()
    wait_until_equal(lambda: sum(each["received"] for each in daemon.ask("neighbors")["neighbors"]),
                     5 * trial.routes_each)
    accepted, best, held = trial.observe(daemon)
    for _ in range(6):
        entries, sections = trial.config()
        hits = daemon.ask("policies")
        answer = plan(daemon, *entries, **sections)
        assert daemon.ask("policies") == hits
        for peer in trial.peers:
            peer.announced.clear()
        daemon.ask("reload")
        accepted_before, best_before, held_before = accepted, best, held
        accepted, best, held = trial.observe(daemon)
        happened = {}
        for peer, before, after in zip(trial.peers, held_before, held):
            sets = ([each for each in accepted - accepted_before if each[0] == peer.address],
                    [each for each in accepted_before - accepted if each[0] == peer.address],
                    after - before, before - after, before & after & set(peer.announced))
            happened |= {(peer.address, field): len(each) for field, each in zip(FIELDS, sets) if each}
        assert counts(answer) == happened != {}
        assert {name: tally["count"] for name, tally in answer["best_paths"].items()} == {
            "moved": sum(best_before.get(prefix, path) != path for prefix, path in best.items()),
            "gained": len(best.keys() - best_before), "lost": len(best_before.keys() - best)}


def test_rules_are_validated_against_the_unicast_routes_that_a_reload_would_leave(lab, start, b):
    a = flowspec.FlowPeer(lab, 2)
    daemon = start(a, b)
    a.establish().send(bulk_table(a, 10000))
    a.announce(["11.0.0.0/8", P])
    b.establish().announce("11.20.30.128/25")
    a.announce_rule(udp_to("11.0.0.0/8") + udp_to("11.39.0.7/32") + udp_to(P))
    wait_until_equal(lambda: daemon.ask("status")["paths"], 10005)
    assert counts(plan(daemon, a, b)) == {}

    without_p = [{"match": {"family": "ipv4-unicast", "prefix": P}, "action": "reject"}, "accept"]
    answer = plan(daemon, a.config(import_=without_p), b.config(import_="reject"))
    assert answer["best_paths"]["gained"]["examples"] == [udp_text("11.0.0.0/8")]
    assert sorted(answer["best_paths"]["lost"]["examples"]) == sorted([P, "11.20.30.128/25", udp_text(P)])
    daemon.ask("reload")
    wait_until_equal(lambda: daemon.prefixes("--family", "flowspec"),
                     [udp_text("11.39.0.7/32"), udp_text("11.0.0.0/8")])


def test_aggregates_and_next_hops_reach_across_a_large_table(start, a, b, i1):
    daemon = start(a, b, i1)
    a.establish().send(bulk_table(a, 10000))
    a.announce("12.0.0.0/8")
    i1.establish().announce(P, hops=["12.0.0.1"], extra=bgp.local_pref(100))
    b.establish().wait(lambda: len(b.routes) == 10002)
    policies = {"some": [{"match": {"prefix": ["12.0.0.0/8", "11.0.0.0/16 le 24"]}, "action": "reject"},
                         {"action": "accept"}]}
    aggregates = [{"prefix": prefix} for prefix in ("11.0.0.0/16", "11.1.0.0/16", "11.39.0.0/16")]
    assert counts(plan(daemon, a, b, i1, policies=policies)) == {}

    found = counts(plan(daemon, a.config(import_="some"), b, i1, policies=policies, aggregates=aggregates))
    assert (found[b.address, "withdrawn"], found[b.address, "advertised"], found[i1.address, "rejected"]) == (258, 2, 1)
    daemon.ask("reload")
    b.wait(lambda: (len(b.withdrawn), len(b.routes)) == (258, 10002 - 258 + 2))


@pytest.mark.optimized
def test_a_plan_takes_little_memory_and_without_any_fails_alone(start, a, b):
    daemon = start(a, b.config(export="reject"))
    b.establish()
    a.establish().send(bulk_table(a, 1_000_000))
    wait_until_equal(lambda: daemon.ask("status")["prefixes"], 1_000_000)
    before = daemon.ask("status")["peak_resident_bytes"]

    with open(f"/proc/{daemon.pid}/status") as status:
        used = next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmData"))
    usual = resource.prlimit(daemon.pid, resource.RLIMIT_DATA, (used + 2**19, resource.RLIM_INFINITY))
    assert "not enough memory" in daemon.refusal("plan", daemon.config_path)
    resource.prlimit(daemon.pid, resource.RLIMIT_DATA, usual)

    assert counts(plan(daemon, a, b)) == {(b.address, "advertised"): 1_000_000}
    status = daemon.ask("status")
    assert status["peak_resident_bytes"] < 1.25 * before and status["established"] == 2


def test_only_a_warning_about_a_served_vni_counts_as_a_change(lab, start):
    DevicePerVni(lab.host(1), v4(1)).add(100)
    daemon = start(evpn={"vnis": "all"})
    wait_for(lambda: daemon.ask("evpn", "vnis")["vnis"])
    answer = plan(daemon, evpn={"vnis": "all"})
    assert "there are VNIs, but no neighbor" in "".join(answer["warnings"]) and not answer["changes_vnis"]
    assert "No session and no route would change." in daemon.run("plan", daemon.config_path).stdout
    assert plan(daemon, evpn={"vnis": [{"vni": 100, "rd": "1:5"}]})["changes_vnis"]
    assert "No session would be reset." in daemon.run("plan", daemon.config_path).stdout


def test_the_fates_of_sessions(lab, start, a, b, c, i1, i2):
    daemon = start(a, b, c, i1)
    for peer in (a, b, c, i1):
        peer.establish()
    a.announce(P)
    c.announce([Q, "11.0.0.0/8"])
    b.wait(lambda: len(b.routes) == 3)
    assert plan(daemon, a, b, c, i1)["neighbors"] == []
    assert "No session and no route" in daemon.run("plan", daemon.config_path).stdout
    answer = plan(daemon, b.config(hold_time=30), c.config(max_prefix=1), i1.config(max_prefix_out=0), i2,
                  originate=[P])
    assert {each["name"]: (each["session"], each["why"]) for each in answer["neighbors"]} == {
        a.address: ("ends", "it is removed"), b.address: ("resets", "the hold time changes"),
        c.address: ("ends", "max-prefix of 1 exceeded in ipv4-unicast"), i2.address: ("starts", None),
        i1.address: ("ends", "max-prefix-out of 0 exceeded in ipv4-unicast")}
    assert sorted(answer["best_paths"]["lost"]["examples"]) == ["11.0.0.0/8", Q]
    assert daemon.ask("status")["established"] == 4
    daemon.ask("reload")
    assert [peer.wait_for_notification()[:2] for peer in (a, b, c, i1)] == [(6, 3), (6, 6), (6, 1), (6, 1)]
    assert "bad.yaml:1:1" in daemon.refusal("plan", lab.write("bad.yaml", "nonsense: 1"))


def test_an_unconfirmed_reload_is_rolled_back_to_the_last_that_was_final(start, a):
    daemon = start(a, originate=[P])
    a.establish()
    for prefix, time in (("11.0.0.0/8", "1h"), (Q, "2s")):
        daemon.write_config([a], originate=[prefix])
        assert daemon.ask("reload", "--confirm-within", time)["rollback_in_seconds"] > 0
        a.route(prefix)
    a.wait(lambda: set(a.routes) == {P})
    wait_for(lambda: "still holds the change" in daemon.log())
    assert daemon.ask("status")["rollback_in_seconds"] is None and "no reload is waiting" in daemon.refusal("confirm")


@pytest.mark.parametrize("answer, left", [("confirm", Q), ("rollback", P)])
def test_only_an_answer_ends_the_wait(start, a, answer, left):
    daemon = start(a, originate=[P])
    daemon.write_config([a], originate=[Q])
    daemon.ask("reload", "--confirm-within", "1h")
    daemon.process.send_signal(signal.SIGHUP)
    assert "waiting for 'confirm'" in daemon.refusal("reload")
    daemon.config_path.write_text("broken")
    daemon.refusal("reload", "--confirm-within", "1s")
    assert daemon.ask("status")["rollback_in_seconds"] > 3000
    daemon.ask(answer)
    assert (daemon.prefixes(), daemon.ask("status")["rollback_in_seconds"]) == ([left], None)


def test_a_rollback_that_is_refused_is_tried_again(start, a):
    daemon = start(a, originate=[P], http=True)
    daemon.write_config([a], originate=[Q])
    daemon.ask("reload", "--confirm-within", "1h")
    with daemon.host.listen("127.0.0.1", HTTP_PORT):
        assert "cannot listen" in daemon.refusal("rollback")
    wait_for(lambda: daemon.prefixes() == [P])


def test_a_plan_foresees_that_loaded_files_pin_the_router_id(start, a):
    daemon = start(a, originate=[P])
    daemon.ask("mrt", "dump", daemon.host.folder / "rib")
    daemon.ask("mrt", "load", daemon.host.folder / "rib")
    daemon.write_config([a], router={"id": "10.0.0.1"})
    assert "'mrt unload' first" in daemon.refusal("plan", daemon.config_path)


KERNEL_CHANGES = [
    ({"install": False}, {}), ({}, {}), ({"table": 100}, {}), ({"metric": 30}, {}), ({}, {"import_": "reject"}),
    ({"export": [{"match": {"prefix": P}, "action": "accept"}]}, {}),
    ({}, {"import_": [{"match": {"prefix": Q}, "action": "accept"}]})]


@pytest.mark.parametrize("kernel, keys", KERNEL_CHANGES)
def test_a_plan_counts_the_routes_that_leave_the_kernel_and_that_enter_it(start, a, kernel, keys):
    own = {"originate": ["11.0.0.0/8"], "aggregates": ["203.0.0.0/16"]}
    daemon = start(a, kernel={"install": True}, **own)
    a.establish().announce([P, Q, "192.0.2.0/24"])
    a.announce("2001:db8:1::/48")
    wait_for(lambda: daemon.settle_kernel()["installed"] == 4)
    for entry, section in [(a.config(**keys), {"install": True} | kernel), (a.config(), {"install": True})]:
        before = set(daemon.host.routes("table all proto bgp"))
        answer = plan(daemon, entry, kernel=section, **own)["kernel"]
        daemon.ask("reload")
        daemon.settle_kernel()
        after = set(daemon.host.routes("table all proto bgp"))
        assert {field: tally["count"] for field, tally in answer.items()} == {
            "removed": len(before - after), "installed": len(after - before),
            "moved": 4 * ("table" in kernel or "metric" in kernel)}


def test_a_plan_that_only_empties_the_kernel_does_not_say_that_nothing_changes(start, a):
    daemon = start(a, kernel={"install": True})
    a.establish().announce(P)
    wait_for(lambda: daemon.settle_kernel()["installed"])
    daemon.write_config([a], kernel={"install": False})
    assert daemon.run("plan", daemon.config_path).stdout.split() == (
        f"Kernel 1 removed {P} No session would be reset.".split())


def test_a_copy_in_another_folder_is_checked_and_planned_with_the_includes_of_its_own(lab, start, a):
    folder = lab.host(1).folder
    (folder / "parts").mkdir()
    (folder / "parts/sets.yaml").write_text("prefix-sets: {inner: {file: inner.txt}}")
    (folder / "parts/inner.txt").write_text(P)
    (folder / "outer.txt").write_text(Q)
    (folder / "log.yaml").write_text("log: {}")
    sections = {"include": ["parts/*.yaml", "log.yaml"], "prefix_sets": {"outer": {"file": "outer.txt"}}}
    daemon = start(a, **sections)
    a.establish().announce([P, Q])
    wait_for(lambda: len(daemon.routes()) == 2)
    daemon.write_config([a.config(import_=[{"match": {"prefix-set": "inner"}, "action": "accept"}])], **sections)
    copy = lab.write("copy.yaml", daemon.config_path.read_text())
    assert "--relative-to" in daemon.refusal("plan", copy)
    assert daemon.ask("check", copy, "--relative-to", folder)["valid"]
    answer = json.loads(daemon.run("--json", "plan", copy, "--relative-to", ".", cwd=folder).stdout)
    assert counts(answer) == {(a.address, "rejected"): 1} and answer["warnings"][0].startswith(copy)
