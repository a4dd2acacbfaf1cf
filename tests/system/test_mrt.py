"""Loading and unloading MRT files."""
import bz2
import gzip
import os
from pathlib import Path

import pytest
from harness import bgp, mrt
from harness.mrt import attributes
from harness.names import P, P6, Q, R
from harness.peer import many_prefixes
from harness.waiting import wait_for

PEERS = [("198.18.0.2", 65540), ("198.18.0.3", 65541)]
DUMP = mrt.table_dump(PEERS, [(P, 0, attributes(65540, 7)), (P, 1, attributes(65541)), (Q, 0, attributes(65540))])


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress,
                                  lambda data: gzip.compress(data[:50]) + gzip.compress(data[50:]),
                                  lambda data: bz2.compress(data[:50]) + bz2.compress(data[50:])])
def test_recorded_peers_compete_are_advertised_and_can_be_unloaded(transit, b, tmp_path, pack):
    (tmp_path / "dump").write_bytes(pack(DUMP))
    assert transit.run("mrt", "load", "dump", cwd=tmp_path).returncode == 0
    assert (b.route(P).path, b.route(Q).path) == ([64496, 65541], [64496, 65540])
    assert transit.prefixes("--received", PEERS[0][0]) == [Q, P]
    assert [(each["peers"], each["paths"]) for each in transit.ask("mrt", "list")["files"]] == [(2, 3)]
    transit.ask("mrt", "unload", tmp_path / "dump")
    b.wait(lambda: not b.routes)
    assert "is not loaded" in transit.refusal("mrt", "unload", tmp_path / "dump")


@pytest.mark.parametrize("recorded_as", [65540, 64496])
def test_a_recorded_confederation_is_sent_to_no_outsider(start, a, i1, tmp_path, recorded_as):
    daemon = start(a, i1.config(route_reflector_client=True))
    (tmp_path / "dump").write_bytes(
        mrt.table_dump([("198.18.0.2", recorded_as)], [(P, 0, attributes([65002, 65003], 65540))]))
    daemon.ask("mrt", "load", tmp_path / "dump")
    assert daemon.routes(P)[0]["confederation_path"] == [65002, 65003]
    assert (a.establish().route(P).path, i1.establish().route(P).path) == ([64496, 65540], [65540])


def test_updates_can_be_applied_to_a_dump(start, tmp_path):
    daemon = start()
    (tmp_path / "dump").write_bytes(DUMP)
    (tmp_path / "log").write_bytes(mrt.logged_message(*PEERS[1],
                                                      bgp.update(attributes(65541), bgp.nlri([R]), bgp.nlri([P]))))
    daemon.ask("mrt", "load", tmp_path / "dump")
    daemon.ask("mrt", "load", tmp_path / "log", "--onto", tmp_path / "dump")
    assert [(each["prefix"], each["as_path"][0])
            for each in daemon.routes("--all")] == [(R, 65541), (Q, 65540), (P, 65540)]


def test_sets_are_rejected_unless_allowed_and_a_second_load_replaces_the_first(start, tmp_path):
    daemon = start()
    (tmp_path / "dump").write_bytes(mrt.table_dump(PEERS, [(P, 0, attributes(65540, (7, 8)))]))
    assert daemon.ask("mrt", "load", tmp_path / "dump")["rejected_paths"] == 1
    daemon.ask("mrt", "load", tmp_path / "dump", "--allow-as-set")
    wait_for(lambda: [each["as_path"] for each in daemon.routes("--all", "--rejected")] == [[65540, [7, 8]]])


def test_a_damaged_file_is_refused_with_the_cause_and_changes_nothing(start, tmp_path):
    daemon = start()
    file = tmp_path / "dump"
    file.write_bytes(DUMP)
    daemon.ask("mrt", "load", file)
    large = mrt.table_dump(PEERS, [(prefix, 0, attributes(65540)) for prefix in many_prefixes(20_000)])
    for content, cause in [(large[:-3], "record 20001: the file ends in the middle of it"), (b"", "it is empty"),
                           (gzip.compress(large)[:-500], "damaged or cut short"),
                           (gzip.compress(large)[:-4], "damaged or cut short"),
                           (bz2.compress(large)[:-500], "damaged or cut short"),
                           (mrt.record(16, 7, b"") * 2, "no route that can be used"),
                           (mrt.record(48, 0, b""), "another routing protocol"),
                           (b"router: {asn: 64496}\n", "not an MRT record")]:
        file.write_bytes(content)
        assert cause in daemon.refusal("mrt", "load", file)
        wait_for(lambda: daemon.ask("routes", "--count") == {"prefixes": 2, "paths": 3})
    os.mkfifo(tmp_path / "pipe")
    assert "not a regular file" in daemon.refusal("mrt", "load", tmp_path / "pipe")
    assert "no such file" in daemon.refusal("mrt", "load", tmp_path / "absent")


def test_each_table_dump_of_openbgpd_loads_or_is_refused_with_the_cause(lab, start):
    host = lab.host(2)
    Path("/run/openbgpd").mkdir(exist_ok=True)  # its chroot
    config = host.folder / "bgpd.conf"
    config.write_text("\n".join([
        "AS 65540", "router-id 192.0.2.2", "fib-update no", f'socket "{host.folder}/bgpd.sock"',
        f"network {P} set nexthop 192.0.2.9", f"network {P6} set nexthop 2001:db8::9",
        *(f'dump {kind} "{host.folder}/{kind}.%s" 1' for kind in ("table", "table-mp", "table-v2")), ""]))
    config.chmod(0o600)
    host.spawn("/usr/sbin/bgpd", "-d", "-f", config)

    def finished_dump(kind):
        def written():
            return [file for file in sorted(host.folder.glob(f"{kind}.*")) if file.stat().st_size > 0]
        return wait_for(lambda: written()[1:-1])[-1]

    daemon = start()
    for kind in ("table", "table-v2"):
        assert daemon.ask("mrt", "load", finished_dump(kind))["announced"] == 2
    assert "use 'dump table-v2' in place of 'dump table-mp'" in daemon.refusal("mrt", "load", finished_dump("table-mp"))


@pytest.mark.parametrize("name", ["bird-mrtdump_rib", "bird6-mrtdump_rib", "openbgpd_rib_table-v2", "quagga_rib"])
def test_other_daemons_dumps_hold_what_bgpdump_says(start, real_data, name):
    file = real_data(f"daemons/{name}.mrt")
    daemon = start()
    result = daemon.ask("mrt", "load", file)
    from_bgp = {(fields[5], fields[3]) for fields in mrt.bgpdump(file) if fields[3] not in ("0.0.0.0", "::")}
    assert {(each["prefix"], each["neighbor"]) for each in daemon.routes("--all")} >= from_bgp != set(), result


@pytest.mark.parametrize("name", ["bird-mrtdump_bgp", "bird6-mrtdump_bgp", "openbgpd_bgp", "quagga_bgp"])
def test_other_daemons_logs_load(start, real_data, name):
    result = start().ask("mrt", "load", real_data(f"daemons/{name}.mrt"))
    assert result["announced"] > 0 and set(result["skipped"]) <= {"a family other than IPv4 or IPv6 unicast"}


def test_the_vpn_routes_of_openbgpds_dump_load(start, real_data):
    daemon = start()
    daemon.ask("mrt", "load", real_data("daemons/openbgpd_rib_table-v2.mrt"))
    assert [[route[field] for field in ("rd", "prefix", "labels", "next_hop", "targets")]
            for route in daemon.routes("--family", "vpn")] == [
        ["65010:15", prefix, [16], "192.168.0.15", ["65000:100"]] for prefix in ("192.168.0.0/16", "192.168.7.0/24")]
