"""A start waits for the first data of an RPKI cache, if a policy would read it."""
import signal

import pytest
from harness import bgp
from harness.names import P, P6, Q, Q6
from harness.peer import many_prefixes
from harness.rpki import VALIDATING, Cache, export, metric, slurm
from harness.waiting import wait_for, wait_until_equal

ABSENT = {"address": "127.0.0.1"}


def connect(peer):
    return peer.dial().handshake(until_end_of_rib=False)


@pytest.mark.parametrize("direction", ["import_", "export"])
def test_no_invalid_route_goes_out_before_the_first_data(lab, start, a, b, direction):
    cache = Cache(lab, 50)
    others = {"file": lab.write("vrps.json", export([(Q, 24, a.asn)])),
              "slurm": lab.write("slurm.json", slurm(assertions=[(Q6, 48, a.asn)]))}
    daemon = start(*(peer.config(graceful_restart=True, **{direction: VALIDATING}) for peer in (a, b)),
                   rpki={"caches": [cache.config], "startup-wait": "10m", **others}, http=True)
    connect(b)
    connect(a).announce([P, Q, *many_prefixes(500)])
    a.announce([P6, Q6])
    wait_until_equal(lambda: daemon.ask("status")["paths"], 504)
    status = daemon.ask("status")
    assert (status["awaited_rpki_caches"], status["restarting"]) == (["192.0.2.50:323"], False)
    assert 0 < status["rpki_wait_seconds"] <= 600 and "Awaiting RPKI data from" in daemon.run("status").stdout
    assert (metric(daemon, "rpki_awaited"), metric(daemon, "restarting")) == (1, 0)
    assert "waiting for RPKI data from 192.0.2.50:323" in daemon.log()
    assert "until the first RPKI data" in daemon.run("explain", Q, "--to", b.address).stdout
    assert dict(bgp.parse_capabilities(b.open))[bgp.GRACEFUL_RESTART][0] & 0x80 == 0, "it has not restarted"

    cache.accept().answer(cache.vrp(P, 24, 1), cache.vrp(P6, 48, 1), cache.vrp("11.0.0.0/8", 24, 1))
    b.wait(lambda: len(b.end_of_rib) == 2)
    assert sorted(b.announced) == sorted([Q, Q6])
    b.catch_up_with(a)
    assert (len(b.announced), b.withdrawn, daemon.ask("status")["awaited_rpki_caches"]) == (2, [], [])


def test_the_wait_is_bounded(start, a, b):
    daemon = start(a.config(import_=VALIDATING), b, rpki={"caches": [ABSENT], "startup-wait": "2s"})
    connect(a).announce(P)
    connect(b).route(P)
    wait_for(lambda: "startup-wait has passed" in daemon.log())
    assert "no RPKI data has come from 127.0.0.1:323" in daemon.log()


@pytest.mark.parametrize("policy, wait", [("accept", "10m"), (VALIDATING, 0)])
def test_nothing_waits_without_a_reason_or_when_told_not_to(start, a, b, policy, wait):
    daemon = start(a.config(import_=policy), b, rpki={"caches": [ABSENT], "startup-wait": wait})
    a.establish().announce(P)
    b.establish().route(P)
    assert "waiting for RPKI data" not in daemon.log()


@pytest.mark.parametrize("policy, wait", [("accept", "10m"), (VALIDATING, 0)])
def test_a_reload_can_end_the_wait_but_begins_none(start, a, b, policy, wait):
    waiting = {"caches": [ABSENT], "startup-wait": "10m"}
    daemon = start(a.config(import_=VALIDATING), b, rpki=waiting)
    connect(a).announce(P)
    daemon.reload(a.config(import_=policy), b, rpki=waiting | {"startup-wait": wait})
    connect(b).route(P)
    daemon.reload(a.config(import_=VALIDATING), b, rpki=waiting)
    a.announce(Q)
    b.route(Q)


def test_the_kernels_routes_stay_during_the_wait_and_go_with_a_stop(lab, start, a):
    cache = Cache(lab, 50)
    sections = {"kernel": {"install": True}, "rpki": {"caches": [cache.config], "startup-wait": "10m"}}
    daemon = start(a, kernel=sections["kernel"])
    a.establish().announce([P, Q])
    wait_until_equal(lambda: set(daemon.host.routes()), {P, Q})
    daemon.kill(signal.SIGUSR2)
    daemon.write_config([a.config(import_=VALIDATING)], **sections)
    daemon.start()
    connect(a).announce([Q, "11.0.0.0/24"])
    wait_until_equal(lambda: daemon.ask("status")["paths"], 2)
    assert set(daemon.host.routes()) == {P, Q}
    cache.accept().answer(cache.vrp("11.0.0.0/24", 24, 1))
    wait_until_equal(lambda: set(daemon.host.routes()), {Q})

    daemon.kill()
    daemon.start()
    assert daemon.ask("status")["awaited_rpki_caches"] and set(daemon.host.routes()) == {Q}
    daemon.stop()
    assert daemon.host.routes() == {}
