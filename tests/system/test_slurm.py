"""Local exceptions to the RPKI (RFC 8416)."""
import os

from harness.names import P, P6, Q, R
from harness.rpki import VALIDATING, Cache, counts, export, metric, slurm, source
from harness.waiting import wait_for, wait_until_equal


def states(daemon):
    return {route["prefix"]: route["rpki"] for route in daemon.routes("--all") + daemon.routes("--rejected")}


def test_exceptions_hold_for_caches_and_the_file_alike(lab, start, a):
    cache = Cache(lab, 50)
    exceptions = [lab.write("first.json", slurm([{"asn": 1}], [(R, 16, a.asn)])),
                  lab.write("second.json", slurm([{"prefix": "2001:db8::/32"}]))]
    daemon = start(a.config(import_=VALIDATING), http=True,
                   rpki={"caches": [cache.config], "slurm": exceptions,
                         "file": lab.write("vrps.json", export([(P, 24, 1), (R, 15, 2)]))})
    cache.accept().answer(cache.vrp(Q, 24, 1), cache.vrp(P6, 48, 2))
    a.establish().announce([P, Q, R])
    a.announce(P6)
    wait_until_equal(lambda: states(daemon), {P: "not-found", Q: "not-found", R: "valid", P6: "not-found"})
    shown = source(daemon, "slurm")
    assert [shown[key] for key in ("state", "filters", "filtered_vrps", "vrps")] == ["loaded", 2, 3, 1]
    assert [metric(daemon, f"rpki_slurm_{name}") for name in ("filters", "filtered_vrps", "assertions")] == [2, 3, 1]
    assert ", ".join(exceptions) in daemon.run("rpki").stdout

    cache.change(cache.vrp(P, 24, 1), cache.vrp(Q, 24, 3))
    wait_until_equal(lambda: daemon.prefixes("--rejected"), [Q])


def test_it_is_followed_and_a_mistake_leaves_the_previous_one_in_force(lab, start, a, b):
    file = lab.write("slurm.json", slurm(assertions=[(P, 24, 0)]))
    daemon = start(a.config(import_=VALIDATING), b, rpki={"slurm": file}, http=True)
    a.establish().announce([P, Q])
    b.establish().route(Q)

    lab.write("slurm.json", slurm(assertions=[(Q, 24, 0), (R, 8, 0)]))
    wait_for(lambda: "prefixAssertions, entry 2" in daemon.log())
    assert (source(daemon, "slurm")["state"], metric(daemon, "rpki_slurm_refused")) == ("refused", 1)
    assert "entry 2" in daemon.refusal("check", daemon.config_path) and "entry 2" in daemon.refusal("reload")
    os.remove(file)
    wait_for(lambda: "no such file" in source(daemon, "slurm")["last_error"])
    b.catch_up_with(a)
    assert b.announced == list(b.routes) == [Q]

    lab.write("slurm.json", slurm(assertions=[(Q, 24, 0)]))
    b.wait(lambda: list(b.routes) == [P])
    assert source(daemon, "slurm")["last_error"] is None
    daemon.reload(a.config(import_=VALIDATING), b)
    b.route(Q)


def test_a_plan_foresees_it_and_a_rollback_returns_to_the_last_good_one(lab, start, a, b):
    neighbors = a.config(import_=VALIDATING), b
    rpki = {"file": lab.write("vrps.json", export([(P, 24, 1)])), "slurm": lab.write("old.json", slurm())}
    daemon = start(*neighbors, rpki=rpki)
    a.establish().announce([P, Q])
    b.establish().route(Q)
    lab.write("old.json", slurm(assertions=[(R, 15, 1)]))
    wait_until_equal(lambda: counts(daemon), (2, 0))
    lab.write("old.json", "{")

    daemon.write_config(neighbors, rpki=rpki | {"slurm": lab.write("new.json", slurm([{"prefix": P}], [(Q, 24, 1)]))})
    planned = {each["name"]: each for each in daemon.ask("plan", daemon.config_path)["neighbors"]}[b.address]
    assert (planned["advertised"]["examples"], planned["withdrawn"]["examples"]) == ([P], [Q])
    daemon.ask("reload", "--confirm-within", "10m")
    b.wait(lambda: list(b.routes) == [P])
    daemon.ask("rollback")
    b.wait(lambda: list(b.routes) == [Q])
    assert counts(daemon) == (2, 0)
