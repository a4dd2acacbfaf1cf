"""When each path arrived: in listings, in MRT dumps and in BMP."""
import time

from harness import bgp, mrt
from harness.bmp import POST, PRE, Station
from harness.names import P, Q, R
from harness.waiting import wait_for

LOWER = {"lower": [{"set": {"local-pref": 7}, "action": "accept"}]}


def test_an_age_begins_again_only_when_the_sender_changes_the_route(start, a, b):
    daemon = start(a, b.config(add_path="receive"))
    a.establish().announce([P, Q])
    b.offer_add_path(send=True).establish().announce([f"{R}#1", f"{R}#2"])
    wait_for(lambda: len(ages := daemon.ages("--all")) == 4 and min(ages.values()) >= 3)

    daemon.reload(a.config(import_="lower"), b.config(add_path="receive", import_="lower"), policies=LOWER)
    assert {route["local_pref"] for route in daemon.routes("--all")} == {7}
    began = time.monotonic()
    a.announce(P)
    a.announce(Q, extra=bgp.med(1))
    b.announce(f"{R}#2", extra=bgp.med(1))
    wait_for(lambda: sum("med" in route for route in daemon.routes("--all")) == 2)
    ages = daemon.ages("--all")
    assert max(ages[Q], ages[f"{R}#2"]) <= time.monotonic() - began + 1
    assert min(ages[P], ages[f"{R}#1"]) >= 3 + max(ages[Q], ages[f"{R}#2"])
    assert daemon.ask("explain", P)["paths"][0]["age_seconds"] >= ages[P]


def test_dumps_and_a_late_station_are_told_when_each_route_arrived(lab, start, a):
    daemon = start(a)
    a.establish()
    spans = {}
    for prefix in (P, Q):  # with the same attributes, so that only their times keep them apart
        began = int(time.time())
        a.announce(prefix)
        wait_for(lambda: daemon.routes(prefix))
        spans[prefix] = range(began, int(time.time()) + 1)
        wait_for(lambda: time.time() > spans[prefix].stop + 1)

    station = Station(lab)
    daemon.reload(a, bmp=[station.config()])
    station.accept().wait(lambda: len(station.table(a.address, PRE)) == len(station.table(a.address, POST)) == 2)
    daemon.ask("mrt", "dump", lab.folder / "rib.gz")
    dumped = mrt.originated_times(lab.folder / "rib.gz")
    for prefix, span in spans.items():
        assert dumped[prefix] in span
        assert station.times[a.address, PRE, prefix] == station.times[a.address, POST, prefix] == dumped[prefix]


def test_recorded_routes_keep_the_times_of_their_files(lab, start):
    daemon = start()
    peer, attributes = ("198.18.0.2", 65540), mrt.attributes(65540)
    began = int(time.time())
    (lab.folder / "recording").write_bytes(
        mrt.table_dump([peer], [(P, 0, attributes)], originated=1_000_000_000)
        + mrt.logged_message(*peer, bgp.update(attributes, bgp.nlri([Q])), timestamp=1_000_000_060)
        + mrt.logged_message(*peer, bgp.update(attributes, bgp.nlri([R]))))
    daemon.ask("mrt", "load", lab.folder / "recording")
    assert began <= daemon.ages()[P] + 1_000_000_000 <= time.time()
    daemon.ask("mrt", "dump", lab.folder / "again.gz")
    dumped = mrt.originated_times(lab.folder / "again.gz")
    assert (dumped[P], dumped[Q]) == (1_000_000_000, 1_000_000_060)
    assert began - 1 <= dumped[R] <= time.time(), "without a time in the file, it is that of the load"
