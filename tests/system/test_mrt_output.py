"""The MRT files that we write, as bgpdump reads them."""
import re
import signal
import struct
import subprocess

import pytest
from harness import bgp, flowspec, mrt, vpn
from harness.lab import v4, v6
from harness.mrt import bgpdump
from harness.names import P, P6, Q, R
from harness.peer import bulk_table
from harness.provider import provider, udp_to, wait_for_paths
from harness.waiting import wait_for, wait_until_equal


def announce_many_ipv6(peer, count):
    prefixes = [f"2001:db8:{number:x}::/48" for number in range(1, count + 1)]
    peer.send(b"".join(peer.announcement(prefixes[at:at + 500]) for at in range(0, count, 500)))
    return prefixes


def without_ages(listing):
    return re.sub(r'"age_seconds": ?\d+', "", listing)


@pytest.mark.parametrize("name", ["rib", "rib.gz", "rib.bz2"])
def test_a_dump_has_every_path_and_every_ipv6_next_hop(lab, start, a, b, c, name):
    daemon = start(a, b.config(add_path="receive"), c.config(import_="reject"), originate=[R])
    many = announce_many_ipv6(a.establish(), 3000)
    b.offer_add_path(send=True).establish().announce([f"{P}#0", f"{P}#5"], extra=bgp.communities("1:2"))
    c.establish().announce(Q)
    wait_until_equal(lambda: [daemon.ask("status")[key] for key in ("paths", "rejected_paths")], [3003, 1])
    assert daemon.ask("mrt", "dump", lab.folder / name) | {"file": ""} == {
        "file": "", "peers": 4, "prefixes": 3002, "paths": 3003}
    rows = bgpdump(lab.folder / name)
    assert [row[3:7] for row in rows[:3]] == [
        ["0.0.0.0", "64496", R, ""], [b.address, "64498", P, "64498"], [b.address, "64498", P, "5"]]
    assert [(row[5], row[8]) for row in rows[3:]] == [(prefix, v6(2)) for prefix in many]
    assert daemon.ask("mrt", "dump", lab.folder / name,
                      "--received")["paths"] == len(bgpdump(lab.folder / name)) == 3004


@pytest.mark.optimized
@pytest.mark.parametrize("name", ["routeviews2.rib.20140523.0600.head.gz", "routeviews6.rib.20151101.0600.head.gz"])
def test_load_dump_load_gives_the_same_table(lab, start, real_data, name):
    daemon = start()
    daemon.ask("mrt", "load", real_data(name))
    before = without_ages(daemon.run("--json", "routes", "--all").stdout)
    daemon.ask("mrt", "dump", lab.folder / "again.gz")
    daemon.ask("mrt", "unload")
    wait_for(lambda: daemon.ask("status")["paths"] == 0)
    assert daemon.ask("mrt", "load", lab.folder / "again.gz")["paths"] > 100_000
    is_same = without_ages(daemon.run("--json", "routes", "--all").stdout) == before
    assert is_same  # named, or a failure would have pytest diff two whole tables


@pytest.fixture
def small_disk(lab):
    folder = lab.folder / "disk"
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64k", "none", folder], check=True)
    lab.cleanup.callback(subprocess.run, ["umount", "--lazy", folder], check=True)
    return folder


def test_a_full_disk_is_an_error_that_spoils_no_earlier_dump(start, a, b, small_disk):
    daemon = start(a, b, originate=[P])
    daemon.ask("mrt", "dump", small_disk / "rib")
    a.establish().send(bulk_table(a, 5000))
    b.establish().catch_up_with(a)
    assert "no space left on device" in daemon.refusal("mrt", "dump", small_disk / "rib")
    assert [each.name for each in small_disk.iterdir()] == ["rib"] and len(bgpdump(small_disk / "rib")) == 1
    assert "no such file" in daemon.refusal("mrt", "dump", small_disk / "no/rib")
    assert "not a regular file" in daemon.refusal("mrt", "dump", daemon.socket_path)
    daemon.reload(a, b, mrt={"log": {"file": str(small_disk / "log")}})
    a.send(bulk_table(a, 5000, per_update=1))
    wait_for(lambda: "log: no space left on device" in daemon.log())
    b.catch_up_with(a)


def test_dumps_and_logs_follow_their_schedule(lab, start, a):
    start(a, originate=[R], mrt={"dump": {"file": str(lab.folder / "rib.%H%M%S"), "interval": 1},
                                 "log": {"file": str(lab.folder / "updates.%H%M%S"), "interval": 1}})
    a.establish()
    wait_for(lambda: a.announce(P) or len(list(lab.folder.glob("updates.*"))) >= 3, interval=0.2)
    assert [row[5] for row in bgpdump(sorted(lab.folder.glob("rib.*"))[0])][0] == R
    for file in sorted(lab.folder.glob("updates.*"))[:2]:
        assert len({row[1] for row in bgpdump(file)}) == 1


@pytest.mark.parametrize("ending", ["gz", "bz2"])
def test_a_log_replays_to_the_same_table_and_is_never_overwritten(lab, start, a, b, c, ending):
    daemon = start(a, b, c.config(add_path={"receive": "ipv6-unicast"}),
                   mrt={"log": {"file": str(lab.folder / f"log.{ending}"), "interval": "168h"}})
    b.withhold_four_octet_as()
    a.establish().announce([P, Q])
    a.withdraw(Q)
    b.establish().announce(R, path=[b.asn, 7])
    c.offer_add_path(send=True).establish().announce(f"{P6}#3")
    c.announce(Q)
    wait_until_equal(lambda: [route["neighbor"] for route in daemon.routes("--all")], [v4(3), v4(4), v4(2), v4(4)])
    before = [(route["prefix"], route["as_path"], route.get("path_id")) for route in daemon.routes()]
    daemon.reload(a, b, c.config(add_path={"receive": "ipv6-unicast"}))
    for peer in (a, b, c):
        peer.close()
    daemon.kill(signal.SIGTERM)
    rows = bgpdump(lab.folder / f"log.{ending}")
    assert sorted(row[2] for row in rows) == ["A"] * 5 + ["STATE"] * 3 + ["W"]
    daemon.write_config([a], mrt={"log": {"file": str(lab.folder / f"log.{ending}"), "interval": "168h"}})
    daemon.start()
    daemon.ask("mrt", "load", lab.folder / f"log.{ending}")
    assert [(route["prefix"], route["as_path"], route.get("path_id")) for route in daemon.routes()] == before
    a.establish()
    daemon.stop()
    assert [row[5:7] for row in bgpdump(lab.folder / f"log.1.{ending}")] == [["5", "6"], ["6", "1"]]


def test_every_ipv6_entry_of_a_dump_has_the_short_form_of_mp_reach(lab, start, a):
    daemon = start(a)
    many = announce_many_ipv6(a.establish(), 10_000)
    wait_until_equal(lambda: daemon.ask("status")["paths"], len(many))
    daemon.ask("mrt", "dump", lab.folder / "rib.gz")
    attributes_at = 4 + 7 + 2 + 8  # past the sequence number, the /48, the count and the one entry's header
    routes = [bgp.Route(body[attributes_at:]) for kind, subtype, body in mrt.records(lab.folder / "rib.gz")
              if (kind, subtype) == (13, 4)]
    assert len(routes) == len(many)
    assert {(route[bgp.MP_REACH], bgp.NEXT_HOP in route) for route in routes} == {(b"\x10" + bgp.packed(v6(2)), False)}


def generic_records(path):
    """For each RIB_GENERIC record its route, its labels, and the next hop field of each entry."""
    for _, subtype, body in mrt.records(path):
        if subtype in (6, 12):
            family, path_ids = struct.unpack_from("!HB", body, 4), subtype == 12
            length = body[7 + 4 * path_ids]
            end = 8 + 4 * path_ids + (length if family[1] == 133 else (length + 7) // 8)
            [name] = bgp.NLRI_PARSERS[family](body[7:end], family, path_ids, False)
            hops, at = [], end + 2
            for _ in range(int.from_bytes(body[end:at], "big")):
                end = at + 8 + int.from_bytes(body[at + 6:at + 8], "big")
                hops.append(bgp.Route(body[at + 8:end]).get(bgp.MP_REACH))
                at = end
            assert at == len(body)
            yield name, getattr(name, "labels", None), sorted(hops)


def test_labeled_vpn_and_flowspec_routes_return_from_a_dump_and_from_a_log(lab, start):
    one, two, three = (provider(lab, number) for number in (11, 12, 13))
    log = lab.folder / "updates"
    daemon = start(one, two, three.config(add_path="receive"), mrt={"log": {"file": str(log), "interval": "7d"}})
    red, rule = "64496:1:10.0.0.0/24", udp_to(P, wide=True)
    for peer in (one, two):
        vpn.offer_multiple_labels(peer).establish()
        vpn.announce(peer, {red: 100, f"64496:2:{Q}": 101}, vpn.targets("64496:1"))
        vpn.withdraw(peer, f"64496:2:{Q}")
    vpn.announce(one, {f"64496:1:{P6}": 102}, hops=[v6(11)])
    vpn.announce(one, {"labeled:11.0.0.0/8": [16, 17]})  # as long as one label and a /32
    one.announce_rule(rule, flowspec.DISCARD)
    one.announce(P)
    vpn.announce(three.offer_add_path(send=True).establish(), {f"{red}#1": 100, f"{red}#2": 103})
    wait_until_equal(lambda: [each["received"] for each in daemon.ask("neighbors")["neighbors"]], [5, 1, 2])

    def table(of):
        routes = [{field: value for field, value in route.items() if field not in ("source", "best")}
                  for route in of.routes("--all", "--family", "all")]
        return sorted(routes, key=str)
    before = table(daemon)
    assert daemon.ask("mrt", "dump", lab.folder / "rib.gz")["paths"] == len(before) == 8
    assert [row[5] for row in bgpdump(lab.folder / "rib.gz")] == [P]
    hop = {number: b"\x0c" + bytes(8) + bgp.packed(v4(number)) for number in (11, 12, 13)}
    assert sorted(generic_records(lab.folder / "rib.gz"), key=str) == sorted([
        (red, [100], [hop[11], hop[12]]), (f"{red}#1", [100], [hop[13]]), (f"{red}#2", [103], [hop[13]]),
        (f"64496:1:{P6}", [102], [b"\x18" + bytes(8) + bgp.packed(v6(11))]), (rule, None, [None]),
        ("labeled:11.0.0.0/8", [16, 17], [b"\4" + bgp.packed(v4(11))])], key=str)

    daemon.reload(one, two, three.config(add_path="receive"))
    reader = start(number=5)
    for file in (lab.folder / "rib.gz", log):
        wait_for(lambda: file.exists() and reader.run("mrt", "load", file).returncode == 0 and table(reader) == before)
        reader.ask("mrt", "unload")
        wait_for_paths(reader, 0)
