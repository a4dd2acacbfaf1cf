"""Origin and path validation, from caches and from files."""
import bz2
import json
import struct
import time

import pytest
from harness import bgp
from harness.names import P, P6, Q
from harness.peer import many_prefixes
from harness.rpki import VALIDATING, Cache, counts, export, metric, source
from harness.waiting import wait_for, wait_until_equal


@pytest.mark.parametrize("version", [0, 1, 2])
def test_a_change_revalidates_only_the_affected_routes_and_asks_for_no_refresh(lab, start, a, b, version):
    cache = Cache(lab, 50, version)
    daemon = start(a.config(import_=VALIDATING), b, rpki={"caches": [cache.config]})
    cache.accept().answer(cache.vrp(P, 24, 65540), cache.vrp(P6, 48, a.asn))
    wait_until_equal(lambda: counts(daemon), (2, 0))
    a.establish().announce([P, *many_prefixes(100)])
    a.announce(P6)
    b.establish().route(P6)
    assert P not in b.routes
    assert [daemon.routes(prefix, "--all", "--rejected")[0]["rpki"] for prefix in (P, P6, "11.0.0.0/24")] == [
        "invalid", "valid", "not-found"]
    cache.change(cache.vrp(P, 24, a.asn))
    b.route(P)
    cache.change(cache.vrp(P, 24, a.asn, announced=False))
    b.wait_for_withdrawal(P)
    a.read(0)
    assert (a.refreshes, len(b.announced), daemon.ask("status")["paths_reevaluated"]) == ([], 102, 2)
    assert daemon.ask("rpki")["sources"][0]["version"] == version


def test_caches_are_joined_kept_while_away_and_dropped_when_they_expire_or_shut_down(lab, start):
    first, second, silent = Cache(lab, 50), Cache(lab, 51), Cache(lab, 52)
    daemon = start(rpki={"caches": [first.config | {"expire-time": "3s"}, second.config, silent.config]})
    first.accept().answer(first.vrp(P, 24, 1), first.vrp(Q, 24, 1))
    second.accept().answer(second.vrp(P, 24, 1), second.vrp(P6, 48, 1))
    wait_until_equal(lambda: counts(daemon), (3, 0))
    second.socket.close()
    wait_until_equal(lambda: counts(daemon), (2, 0))
    assert [each["vrps"] for each in daemon.ask("rpki")["sources"]] == [0, 2, 0]
    second.accept().answer(second.vrp(Q, 24, 2))
    wait_until_equal(lambda: counts(daemon), (1, 0))
    second.socket.sendall(second.pdu(10, 13, bytes(8)))
    wait_until_equal(lambda: counts(daemon), (0, 0))


def test_no_bad_record_costs_a_vrp(lab, start, a, b):
    cache = Cache(lab, 50)
    daemon = start(a.config(import_=VALIDATING), b, rpki={"caches": [cache.config]}, http=True)
    cache.accept().answer(cache.vrp(P, 24, 1), cache.aspa(65540, 0, 64500), cache.vrp(Q, 8, 1), cache.vrp(P, 24, 1),
                          cache.vrp(P6, 129, 1), cache.vrp(P6, 48, 1))
    wait_until_equal(lambda: counts(daemon), (2, 1))
    assert source(daemon, "cache")["skipped"] == metric(daemon, "rpki_skipped_records") == 3
    wait_for(lambda: "skipped 3 bad record(s); the first: a prefix PDU has impossible lengths" in daemon.log())
    a.establish().announce([P, Q])
    b.establish().route(Q)

    cache.change(cache.vrp(Q, 24, 2, announced=False), cache.vrp(P6, 48, 2))
    assert cache.receive()[:2] == (2, 2), "a change that does not fit calls for a Reset Query"
    wait_until_equal(lambda: counts(daemon), (3, 1))
    cache.answer(cache.vrp(P, 24, 1))
    wait_until_equal(lambda: counts(daemon), (1, 0))
    b.catch_up_with(a)
    assert b.announced == [Q] and source(daemon, "cache")["skipped"] == 0


def test_after_a_protocol_error_the_last_whole_answer_stays_until_it_expires(lab, start):
    cache = Cache(lab, 50)
    daemon = start(rpki={"caches": [cache.config | {"expire-time": "5s"}]})
    cache.accept().answer(cache.vrp(P, 24, 1), then=cache.pdu(3, 99))
    assert cache.receive()[1:3] == (10, 0)
    wait_until_equal(lambda: counts(daemon), (1, 0))
    cache.accept().answer(cache.vrp(P, 24, 1), cache.vrp(Q, 24, 1))
    wait_until_equal(lambda: counts(daemon), (2, 0))
    cache.socket.sendall(cache.pdu(10, 1, bytes(8)))
    wait_for(lambda: "the cache reports internal error; its data is" in daemon.log())
    assert counts(daemon) == (2, 0) and source(daemon, "cache")["age_seconds"] < 5
    wait_until_equal(lambda: counts(daemon), (0, 0))


def test_an_aspa_of_an_early_draft_means_version_1_and_no_gap(lab, start, a, b):
    cache = Cache(lab, 50)
    daemon = start(a.config(import_=VALIDATING), b, rpki={"caches": [cache.config]})
    cache.accept().answer(cache.vrp(P, 24, 1))
    a.establish().announce([P, Q])
    b.establish().route(Q)
    cache.change(cache.pdu(11, 0, struct.pack("!BBHII", 1, 0, 1, 65540, 64500)))
    cache.version = 1
    cache.accept().answer(cache.vrp(P, 24, 1), cache.vrp(P6, 48, 1))
    wait_until_equal(lambda: counts(daemon), (2, 0))
    said = "the layout of an early draft; falling back to version 1, which has no ASPAs"
    wait_for(lambda: said in daemon.log())
    b.catch_up_with(a)
    assert said in daemon.run("rpki").stdout and b.announced == [Q]


@pytest.mark.parametrize("fault", ["hang-up", "report", "garbage"])
def test_a_version_whose_answers_keep_failing_gives_way_to_the_next(lab, start, fault):
    cache = Cache(lab, 50)
    daemon = start(rpki={"caches": [cache.config]})
    for _ in range(2):
        ending = {"hang-up": b"", "report": cache.pdu(10, 1, bytes(8)), "garbage": bytes(8)}[fault]
        cache.accept().socket.sendall(cache.pdu(3, cache.SESSION) + cache.vrp(P, 24, 1) + ending)
        cache.socket.close()
    cache.socket = cache.listener.accept()[0]
    assert cache.receive()[:2] == (1, 2)
    cache.version = 1
    cache.answer(cache.vrp(P, 24, 1))
    wait_until_equal(lambda: counts(daemon), (1, 0))
    assert "falling back to version 1" in source(daemon, "cache")["last_error"]


def test_the_defaults_work_with_stayrtr(lab, start, a, b):
    """Version 0.5 has ASPAs in an early layout, and from 0.6.1 it refuses version 2."""
    def publish(*vrps):
        aspa = {"customer_asid": 65540, "providers": [64500]}
        return lab.write("vrps.json", export(vrps, [(65540, [64500])], metadata={"generated": int(time.time())},
                                             provider_authorizations={"ipv4": [aspa], "ipv6": [aspa]}))

    lab.host(1).spawn("stayrtr", "-cache", publish((P, 24, 1), (P6, 48, a.asn)), "-refresh", "1")
    daemon = start(a.config(import_=VALIDATING), b, rpki={"caches": [{"address": "127.0.0.1", "port": 8282}]})
    a.establish().announce([P, Q])
    b.establish().route(Q)
    assert (counts(daemon)[0], source(daemon, "cache")["version"], b.announced) == (2, 1, [Q])
    wait_for(lambda: "falling back to version 1" in daemon.log())
    publish((P, 24, a.asn))
    b.route(P)


def test_a_cache_that_hangs_up_right_after_its_data_is_still_used(lab, start):
    cache = Cache(lab, 50)
    daemon = start(rpki={"caches": [cache.config]})
    cache.accept().answer(*(cache.vrp(P, 24, asn) for asn in range(1, 20001)))
    cache.socket.close()
    wait_until_equal(lambda: counts(daemon), (20000, 0))


def test_a_reload_that_shortens_the_times_asks_before_the_data_expires(lab, start):
    cache = Cache(lab, 50)
    daemon = start(rpki={"caches": [cache.config]})
    cache.accept().answer(cache.vrp(P, 24, 1))
    wait_until_equal(lambda: counts(daemon), (1, 0))
    daemon.reload(rpki={"caches": [cache.config | {"expire-time": "6s"}]})
    assert cache.receive()[1] == 1 and counts(daemon) == (1, 0)


def test_hang_ups_with_a_good_session_between_them_do_not_lower_the_version(lab, start):
    cache = Cache(lab, 50)
    daemon = start(rpki={"caches": [cache.config]})
    for count in (1, 2):
        cache.accept().socket.close()
        cache.socket = cache.listener.accept()[0]
        assert cache.receive()[:2] == (2, 2)
        cache.answer(*(cache.aspa(customer, 9) for customer in range(1, count + 1)))
        wait_until_equal(lambda: counts(daemon), (0, count))
        cache.socket.sendall(cache.pdu(10, 12, bytes(8)))
        cache.socket.close()


@pytest.mark.parametrize("role, is_invalid", [("provider", True), ("peer", True), ("customer", False)])
def test_aspa_verification_follows_the_role(lab, start, a, i1, role, is_invalid):
    cache = Cache(lab, 50)
    daemon = start(a.config(role=role, import_=["aspa", "accept"]), i1,
                   rpki={"caches": [cache.config], "startup-wait": 0},
                   policies={"aspa": [{"match": {"aspa": "invalid"}, "action": "reject"}]})
    a.establish().announce(P, [a.asn, 65540])
    i1.establish().route(P)
    cache.accept().answer(cache.aspa(65540, 65541))
    wait_until_equal(lambda: counts(daemon), (0, 1))
    assert daemon.routes("--all", "--rejected")[0]["aspa"] == ("invalid" if is_invalid else "valid")
    wait_until_equal(lambda: daemon.prefixes("--rejected"), [P] if is_invalid else [])
    cache.change(cache.aspa(65540, a.asn))
    wait_until_equal(lambda: [route["aspa"] for route in daemon.routes()], ["valid"])


def test_a_file_is_followed_kept_when_damaged_and_expired_entry_by_entry(lab, start, a, b):
    file = lab.write("vrps.json", export([(P, 24, 1)]))
    daemon = start(a.config(import_=VALIDATING), b, rpki={"file": file})
    a.establish().announce([P, Q])
    b.establish().route(Q)
    lab.write("vrps.json", '{"roas": [')
    wait_for(lambda: daemon.ask("rpki")["sources"][0]["last_error"])
    b.catch_up_with(a)
    assert list(b.routes) == [Q]
    lab.write("vrps.json", export([(Q, 24, 1, int(time.time()) + 5)]))
    b.wait(lambda: list(b.routes) == [P])
    b.route(Q)


def test_bad_entries_of_a_file_are_skipped_counted_and_logged(lab, start):
    good = [(prefix, 24, "AS4242420000") for prefix in many_prefixes(3000)]
    daemon = start(rpki={"file": lab.write("vrps.json", export([*good, (None, 112, "AS1"), (P, 32, "AS")]))}, http=True)
    assert (counts(daemon), source(daemon, "file")["skipped"]) == ((3000, 0), 2)
    assert 'skipped 2 bad entries: line 1: an entry has no "prefix"; line 1: \'AS\' is not' in daemon.log()
    lab.write("vrps.json", export([(P, 8, 1), (Q, 24, 1)]))
    wait_until_equal(lambda: counts(daemon), (1, 0))
    wait_for(lambda: f"skipped 1 bad entry: line 1: {P} cannot have" in daemon.log())
    assert metric(daemon, "rpki_skipped_records") == 1


def test_an_old_file_is_shown_warned_of_and_bounded_by_max_age(lab, start, a, b):
    def publish(age):
        return lab.write("vrps.json", export([(P, 24, 1)], metadata={"generated": int(time.time()) - age}))

    neighbors = a.config(import_=VALIDATING), b
    file = publish(90 * 86400)
    daemon = start(*neighbors, rpki={"file": file}, http=True)
    assert "90 days old, and still in use" in daemon.log() and "90d00h" in daemon.run("rpki").stdout
    assert source(daemon, "file")["age_seconds"] // 86400 == metric(daemon, "rpki_file_age_seconds") // 86400 == 90
    a.establish().announce([P, Q])
    b.establish().route(Q)
    assert P not in b.routes

    assert "over 'max-age'" in daemon.reload(*neighbors, rpki={"file": file, "max-age": "1h"}, http=True)["warnings"][0]
    b.route(P)
    assert (source(daemon, "file")["state"], metric(daemon, "rpki_source_has_data")) == ("expired", 0)
    publish(3600 - 6)
    b.wait_for_withdrawal(P)
    b.route(P)
    wait_for(lambda: "seconds old, which is over 'max-age'" in daemon.log())


def test_a_file_that_grows_old_in_use_is_warned_of(lab, start):
    file = lab.write("vrps.json", export([(P, 24, 1)], metadata={"generated": int(time.time()) - 86400 + 3}))
    daemon = start(rpki={"file": file})
    wait_for(lambda: "24 hours old, and still in use" in daemon.log())
    assert counts(daemon) == (1, 0)


def test_export_validates_the_origin_as_it_will_be_sent(lab, start, a, b):
    a.asn = 64512
    a.capabilities = bgp.usual_capabilities(a.asn)
    start(a, b.config(export=["public", *VALIDATING]), policies={"public": [{"set": {"remove-private-as": True}}]},
          rpki={"file": lab.write("vrps.json", export([(P, 24, 64496), (Q, 24, 64512)]))})
    a.establish().announce([Q, P])
    assert b.establish().route(P).path == [64496] and Q not in b.routes


def state_community(value):
    return b"\x43" + bytes(6) + bytes([value])


def test_the_state_is_sent_as_a_community_when_asked(lab, start, a, i1, i2):
    start(a, i1.config(rpki_community=True), i2, rpki={"file": lab.write("vrps.json", export([(P, 24, 1)]))})
    a.establish().announce([P, Q], extra=bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, state_community(0)))
    i1.establish()
    assert [i1.route(prefix)[bgp.EXTENDED_COMMUNITIES] for prefix in (P, Q)] == [state_community(2), state_community(1)]
    assert bgp.EXTENDED_COMMUNITIES not in i2.establish().route(P)


def test_without_data_the_community_of_an_internal_neighbor_decides(start, a, i1):
    daemon = start(a.config(import_=VALIDATING), i1.config(import_=VALIDATING))
    invalid = bgp.attribute(0xc0, bgp.EXTENDED_COMMUNITIES, state_community(2))
    a.establish().announce(P, extra=invalid)
    i1.establish().announce(Q, extra=invalid)
    wait_until_equal(lambda: (daemon.prefixes(), daemon.prefixes("--rejected")), ([P], [Q]))


@pytest.mark.optimized
def test_real_exports_load_from_stayrtr_and_from_a_file(lab, start, a, real_data):
    def without_expiry(name):
        data = json.load(bz2.open(real_data(f"rpki-client.20250720T{name}Z.json.bz2")))
        for entry in data["roas"] + data["aspas"]:
            del entry["expires"]
        file = lab.write("vrps.json", json.dumps(data))
        return file, {(roa["prefix"], roa["maxLength"], roa["asn"]) for roa in data["roas"]}, len(data["aspas"])

    file, before, aspa_count = without_expiry("093135")
    assert len(before) > 700_000
    from_file = start(number=30, rpki={"file": file})
    assert counts(from_file) == (len(before), aspa_count)
    from_file.stop()

    lab.host(1).spawn("stayrtr", "-cache", file, "-checktime=false", "-refresh", "1", "-bind", "127.0.0.1:3323",
                      "-metrics.addr", "127.0.0.1:9847")
    daemon = start(a, rpki={"caches": [{"address": "127.0.0.1", "port": 3323}]})
    wait_until_equal(lambda: counts(daemon)[0], len(before), timeout=180, interval=0.5)
    a.establish().announce("1.0.0.0/24", [a.asn, 13335])
    a.announce("1.0.0.0/25", [a.asn, 13335])
    wait_until_equal(lambda: [route["rpki"] for route in daemon.routes()], ["valid", "invalid"])

    _, after, _ = without_expiry("100145")
    assert len(after) != len(before)
    wait_until_equal(lambda: counts(daemon)[0], len(after), timeout=180, interval=0.5)
