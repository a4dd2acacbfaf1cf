"""Nobody is delayed by somebody else's size or slowness."""
import json
import socket
import threading

import pytest
from harness import bgp
from harness.bystander import Bystander
from harness.names import P
from harness.peer import bulk_table, many_prefixes
from harness.rpki import Cache
from harness.waiting import wait_for

pytestmark = pytest.mark.optimized


def small_window(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)


def keepalive_fails(peer):
    try:
        peer.send(bgp.message(bgp.KEEPALIVE))
    except ConnectionError:
        return True


@pytest.mark.parametrize("reads_a_little", [False, True])
def test_the_send_hold_timer_follows_what_is_delivered_and_not_our_kernels_buffer(start, a, b, c, reads_a_little):
    daemon = start(a, b.config(hold_time=3, send_hold_time=4), c.config(hold_time=3, export="reject"))
    Bystander(b.dial(small_window).handshake())
    a.establish().send(bulk_table(a, 1_000_000 if reads_a_little else 10_000, bgp.attribute(0xc0, 99, bytes(2000))))
    c.establish()

    def seven_seconds_have_passed():
        if reads_a_little:
            b.socket.recv(2000)
        return len(c.keepalive_times) > 7

    c.wait(seven_seconds_have_passed)
    assert (daemon.neighbor(b.address)["state"] == "established") == reads_a_little


def test_a_neighbor_that_stops_reading_is_dropped_and_delays_nobody(start, a, b, c):
    daemon = start(a, b.config(hold_time=3, send_hold_time=4), c)
    a.establish()
    c.establish()
    Bystander(b.dial(small_window).handshake())

    for round_number in range(12):
        tag = f"1:{round_number}"
        a.send(b"".join(a.announcement(prefix,
                                       extra=bgp.communities(tag) + bgp.attribute(0xc0, 99, prefix.encode() * 200))
                        for prefix in many_prefixes(500)))
        c.wait(lambda: sum(route.communities == [tag] for route in c.routes.values()) == 500)
        assert daemon.neighbor(b.address).get("output_queue_bytes", 0) < 6 << 20
    wait_for(lambda: keepalive_fails(b))
    assert "send hold timer expired" in daemon.neighbor(b.address)["last_error"]


def test_endless_churn_is_held_back_by_tcp_and_not_queued(start, a, b):
    daemon = start(a, b.config(export="reject", hold_time=3))
    a.establish()
    bystander = Bystander(b.establish())
    tables = [bulk_table(a, 100_000, bgp.med(number), per_update=5) for number in range(2)]

    def churn():
        for number in range(200):
            a.send(tables[number % 2])
        a.announce(P)

    sender = threading.Thread(target=churn)
    sender.start()
    b.wait(lambda: not sender.is_alive(), timeout=120)
    wait_for(lambda: daemon.routes(P))
    b.wait(lambda: len(b.keepalive_times) > 2)
    assert bystander.missed_no_keepalive()
    assert daemon.ask("status")["peak_resident_bytes"] < 64 << 20 < 100 * len(tables[0])


def test_listing_a_million_routes_to_a_slow_reader_delays_no_keepalive(start, a, b):
    daemon = start(a.config(hold_time=0), b.config(export="reject", hold_time=3))
    a.establish().send(bulk_table(a, 1_000_000))
    wait_for(lambda: daemon.ask("routes", "--count") == {"prefixes": 1_000_000, "paths": 1_000_000})
    memory_before = daemon.resident_bytes()
    bystander = Bystander(b.establish())
    client = daemon.connect()
    client.sendall(b'{"command": "routes"}\n')
    b.wait(lambda: len(b.keepalive_times) > 4)  # longer than the hold time, with the client reading nothing
    assert daemon.resident_bytes() - memory_before < 16 << 20

    listed = []
    for line in client.makefile():
        answer = json.loads(line)
        listed += [route["prefix"] for route in answer["routes"]]
        if "more" not in answer:
            break
    assert listed == many_prefixes(1_000_000)
    assert daemon.neighbor(b.address)["state"] == "established"
    assert bystander.missed_no_keepalive()


def test_a_route_that_goes_and_returns_behind_a_full_socket_ends_up_announced(start, a, b, c):
    daemon = start(a, b, c)
    a.establish().announce(P)
    b.establish().route(P)
    c.establish()
    a.send(b"".join(a.announcement(prefix, extra=bgp.attribute(0xc0, 99, prefix.encode() * 200))
                    for prefix in many_prefixes(3000)))
    c.wait(lambda: len(c.routes) == 3001)
    a.withdraw(P)
    c.wait_for_withdrawal(P)
    a.announce(P)
    c.route(P)
    assert daemon.neighbor(b.address)["output_queue_bytes"] > 0
    b.wait(lambda: len(b.routes) >= 3001)
    b.catch_up_with(a)
    assert P in b.routes


def test_a_costly_import_policy_expires_neither_the_senders_hold_timer_nor_anybody_elses(start, a, b):
    costly = [{"match": {"as-path": f"_{65536 + number}_.*_1$"}, "action": "reject"} for number in range(300)]
    policies = {"costly": [*costly, {"action": "accept"}], "only-p": [{"match": {"prefix": P}, "action": "accept"}]}
    prefixes = many_prefixes(10_000)
    withdrawals = b"".join(bgp.update(withdrawn=bgp.nlri(prefixes[at:at + 500])) for at in range(0, len(prefixes), 500))
    churn = (bulk_table(a, len(prefixes), per_update=1) + withdrawals) * 20 + a.announcement(P)
    daemon = start(a.config(import_="costly", hold_time=3), b.config(export="only-p", hold_time=3), policies=policies)
    bystander = Bystander(b.establish())
    sender = threading.Thread(target=a.establish().send, args=(churn,))
    sender.start()
    b.wait(lambda: P in b.routes, timeout=120)
    sender.join()
    assert daemon.neighbor(a.address)["state"] == "established"
    b.wait(lambda: len(b.keepalive_times) > 2)
    assert bystander.missed_no_keepalive()


def test_announcing_in_bulk_through_the_control_socket_delays_no_keepalive(start, b):
    daemon = start(b.config(export="reject", hold_time=3))
    prefixes = many_prefixes(300_000)
    requests = "".join(json.dumps({"command": "announce", "prefix": prefix}) + "\n" for prefix in prefixes).encode()
    client = daemon.connect()
    bystander = Bystander(b.establish())
    sender = threading.Thread(target=client.sendall, args=(requests,))
    sender.start()
    for prefix, line in zip(prefixes, client.makefile()):
        assert json.loads(line) == {"result": f"announced {prefix}"}
    sender.join()
    b.wait_for_new_keepalives(2)
    assert bystander.missed_no_keepalive() and daemon.ask("status")["prefixes"] == len(prefixes)


def test_caches_that_never_answer_or_cannot_be_reached_delay_no_keepalive(lab, start, b):
    silent, unreachable = Cache(lab, 50), Cache(lab, 51)
    lab.hub.drop_input(f"ip daddr {unreachable.config['address']}")
    daemon = start(b.config(hold_time=3))
    bystander = Bystander(b.establish())
    daemon.reload(b.config(hold_time=3), rpki={"caches": [silent.config, unreachable.config]})
    b.wait(lambda: len(b.keepalive_times) > 5)
    assert [source["state"] for source in daemon.ask("rpki")["sources"]] == ["loading", "connecting"]
    assert bystander.missed_no_keepalive()
