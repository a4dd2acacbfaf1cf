"""A change of rules that concerns a whole table holds up no other route."""
import pytest
from harness import bgp
from harness.bmp import LOC, PRE, Station
from harness.lab import v4
from harness.names import P
from harness.peer import bulk_table
from harness.waiting import wait_for

COUNT = 100_000
# No route matches these, but each must be tried against them all, which makes the change last.
SLOW = [{"match": {"prefix": f"30.{number // 256}.{number % 256}.0/24"}, "action": "reject"} for number in range(2000)]


@pytest.mark.optimized
def test_a_withdrawal_overtakes_it_at_a_neighbor_in_the_kernel_and_at_a_station(lab, start, a, b, c):
    def configure(tag):
        policies = {"in": [*SLOW, {"set": {"communities": {"add": tag}}, "action": "accept"}]}
        return [a.config(import_="in", export="reject"), b.config(export="reject"), c], {
            "policies": policies, "kernel": {"install": True}, "bmp": [station.config(monitor=["loc-rib"])]}

    def count_of_new(routes):
        return sum(route.get(bgp.COMMUNITIES) == bgp.communities("1:2")[3:] for route in routes.values())

    station = Station(lab)
    neighbors, sections = configure("1:1")
    daemon = start(*neighbors, **sections)
    a.establish().send(bulk_table(a, COUNT))
    b.establish().announce(P)
    c.establish().wait(lambda: len(c.routes) == COUNT + 1)
    station.accept().wait(lambda: len(station.table(LOC, PRE)) == COUNT + 1)
    daemon.settle_kernel()
    assert daemon.host.run("ip", "route", "show", P).stdout.count(v4(3)) == 1

    neighbors, sections = configure("1:2")
    daemon.write_config(neighbors, **sections)
    daemon.connect().sendall(b'{"command": "reload"}\n')
    wait_for(lambda: daemon.ask("status")["paths_reevaluated"] > 0)
    b.withdraw(P)
    wait_for(lambda: daemon.host.run("ip", "route", "show", P).stdout == "")
    assert daemon.ask("status")["paths_reevaluated"] < COUNT
    c.wait_for_withdrawal(P)
    station.wait(lambda: P not in station.table(LOC, PRE))
    assert count_of_new(c.routes) < COUNT and count_of_new(station.table(LOC, PRE)) < COUNT
    c.wait(lambda: len(c.announced) == 2 * COUNT + 1)
    assert count_of_new(c.routes) == COUNT
