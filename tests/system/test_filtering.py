"""FlowSpec rules in nftables, with real packets."""
import json
import signal
import socket
import subprocess
import time

import pytest

from harness import bgp
from harness import flowspec as fs
from harness.filtering import ATTACKER, ICMP, TCP, UDP, VICTIM, Filtering, Packet, to_victim
from harness.lab import v4, v6
from harness.peer import DAEMON_AS
from harness.waiting import wait_for, wait_until_equal

both_versions = pytest.mark.parametrize("version", [4, 6])
ATTACK, BYSTANDER = Packet(VICTIM[4]), Packet("198.51.100.2")
EVERYTHING = fs.rule(fs.terms(fs.PACKET_LENGTH, (fs.GT, 0)))


def port(number):
    return fs.terms(fs.DESTINATION_PORT, (fs.EQ, number))


def host_rule(number):
    return fs.rule(fs.destination(f"198.18.{number >> 8}.{number & 255}/32"))


@pytest.fixture
def net(lab):
    return Filtering(lab)


@pytest.fixture
def dropping(net, start):
    """With a rule that has dropped one packet."""
    net.start(start, http={}).announce(to_victim(4), fs.DISCARD)
    net.settle()
    assert net.passes(ATTACK, BYSTANDER) == [False, True]
    return net


@both_versions
def test_a_rule_drops_what_it_matches_until_it_is_withdrawn(net, start, version):
    rule = to_victim(version, fs.terms(fs.PROTOCOL, (fs.EQ, UDP)), port(53))
    packets = [Packet(VICTIM[version]), Packet(VICTIM[version], protocol=TCP),
               Packet(VICTIM[version], destination_port=54), Packet(ATTACKER[version], VICTIM[version])]
    net.start(start).announce(rule, fs.DISCARD, version=version)
    net.settle()
    assert net.passes(*packets) == [False, True, True, True]
    shown, = net.rules()
    assert (shown["family"], shown["state"], shown["actions"]) == (f"ipv{version}-flowspec", "installed", "discard")
    assert [shown[each] for each in ("packets", "bytes", "dropped_packets", "dropped_bytes")] == [1, 100, 1, 100]
    assert shown["rule"] in net.router.run("nft", "list", "chain", "inet", "peregrine", shown["chain"]).stdout

    net.withdraw(rule, version)
    net.settle()
    assert net.passes(*packets) == [True] * 4
    assert shown["chain"] not in net.router.run("nft", "list", "ruleset").stdout


@pytest.mark.parametrize("action, per_second", [
    (fs.rate_in_packets(20), 20), (fs.rate_in_packets(0.5), 0.5), (fs.rate_in_bytes(20_000), 20),
    (fs.rate_in_bytes(100), 0.1), (fs.rate_in_packets(500) + fs.rate_in_bytes(10_000), 10)],
    ids=["packets", "a fraction", "bytes", "less than a packet", "both"])
def test_a_rate_limit_lets_a_seconds_worth_through_and_then_the_rate(net, start, action, per_second):
    net.start(start).announce(to_victim(4), action)
    net.settle()
    began = time.monotonic()
    passed = sum(net.passes(*[Packet(VICTIM[4], length=1000)] * 400))
    assert max(per_second, 1) <= passed <= max(per_second, 1) + per_second * (time.monotonic() - began) + 1
    shown, = net.rules()
    assert (shown["packets"], shown["dropped_packets"]) == (400, 400 - passed)
    if per_second > 1:
        wait_for(lambda: net.passes(Packet(VICTIM[4], length=1000))[0])


@both_versions
def test_marking_sets_the_dscp_and_leaves_ecn(net, start, version):
    net.start(start).announce(to_victim(version, port(53)), fs.marking(10), version=version)
    net.settle()
    assert net.send([Packet(VICTIM[version], dscp=46, ecn=1, destination_port=each) for each in (53, 54)]) == \
        [10 << 2 | 1, 46 << 2 | 1]


@pytest.mark.parametrize("step", [1, -1], ids=["specific first", "general first"])
def test_overlapping_rules_apply_in_the_rfcs_order_however_they_arrive(net, start, step):
    rules = [(to_victim(4, fs.source(f"{ATTACKER[4]}/32")), fs.marking(1)), (to_victim(4, port(53)), fs.marking(2)),
             (to_victim(4), fs.marking(3)), (fs.rule(fs.destination("198.51.100.0/24"), port(53)), fs.DISCARD),
             (fs.rule(fs.source(f"{ATTACKER[4]}/32")), fs.marking(5)), (fs.rule(port(53)), fs.marking(6))]
    net.start(start)
    for rule, action in rules[::step]:
        net.announce(rule, action)
        net.settle()
    other = "203.0.113.2"
    packets = [ATTACK, Packet(VICTIM[4], other), Packet(VICTIM[4], other, ICMP), BYSTANDER, Packet("198.18.0.1"),
               Packet("198.18.0.1", other)]
    assert net.send(packets) == [1 << 2, 2 << 2, 3 << 2, None, 5 << 2, 6 << 2]
    assert [each["packets"] for each in net.rules()] == [1] * 6


def test_the_terminal_bit_lets_later_rules_apply(net, start):
    net.start(start).announce(fs.rule(port(53)), fs.DISCARD)
    for go_on, classes in ((False, [8 << 2, 8 << 2]), (True, [None, 8 << 2])):
        net.announce(to_victim(4), fs.marking(8), fs.traffic_action(go_on=go_on))
        net.settle()
        assert net.send([ATTACK, Packet(VICTIM[4], destination_port=54)]) == classes


def test_the_longest_rule_is_installed(net, start):
    net.start(start).announce(to_victim(4, fs.terms(fs.PORT, *((fs.EQ, 2 * n) for n in range(200, 1500)))), fs.DISCARD)
    net.settle()
    ports = [(1, 400), (2998, 1), (401, 2997), (398, 3000)]
    assert net.passes(*(Packet(VICTIM[4], None, UDP, *each) for each in ports)) == [False, False, True, True]


def test_no_packet_slips_through_while_a_rule_is_changed(dropping):
    for number in range(60):
        dropping.announce(to_victim(4), fs.rate_in_packets(0) if number % 2 else fs.DISCARD)
        (dropping.withdraw if number % 2 else dropping.announce)(fs.rule(fs.source("192.0.2.0/25")))
        assert not any(dropping.passes(*[ATTACK] * 50))
    dropping.settle()
    assert dropping.rules()[0]["packets"] == 1 + 60 * 50


def handles(net):
    listed = net.router.run("nft", "-a", "list", "table", "inet", "peregrine", check=True).stdout
    return {line.rpartition(" ")[2] for line in listed.splitlines() if "# handle" in line}


@pytest.mark.parametrize("nth", [host_rule, lambda number: to_victim(4, port(number))], ids=["hosts", "ports"])
def test_a_change_to_one_of_many_rules_rewrites_no_other(net, start, nth):
    net.start(start)
    for first in range(0, 1200, 200):
        net.announce(b"".join(nth(2 * number) for number in range(first, first + 200)), fs.DISCARD)
    assert net.settle()["installed"] == 1201
    packets = [Packet(f"198.18.0.{number}" if nth is host_rule else VICTIM[4], destination_port=number)
               for number in (2, 3, 4, 6)]
    assert net.passes(*packets) == [False, True, False, False]
    before = handles(net)

    net.announce(nth(2), fs.marking(1))
    net.announce(nth(3), fs.DISCARD)
    net.withdraw(nth(4))
    net.settle()
    assert len(before ^ handles(net)) < 25
    assert net.passes(*packets) == [True, False, True, False]
    assert [each["packets"] for each in net.rules()[:5]] == [0, 2, 1, 2, 0]


def test_a_rule_that_the_kernel_refuses_says_why_and_costs_no_other(net, start):
    too_fast = fs.rate_in_bytes(1e12)
    net.start(start, http={})
    net.peer.send(b"".join(net.peer.rule_announcement(host_rule(number), too_fast if number in (1, 3) else fs.DISCARD)
                           for number in range(1, 6)))
    status = net.settle()
    packets = [Packet(f"198.18.0.{number}") for number in range(1, 6)]
    assert (status["installed"], status["refused"], status["problem"]) == (4, 2, None)
    assert net.passes(*packets) == [True, False, True, False, False]
    refused = net.daemon.ask("flowspec", "rules", "--state", "refused")["rules"]
    assert [each["rule"] for each in refused] == ["destination 198.18.0.1/32", "destination 198.18.0.3/32"]
    assert "the kernel refused it" in refused[0]["reason"] and refused[0]["packets"] is None
    assert refused[0]["reason"] in net.daemon.run("flowspec", "rules").stdout
    assert "'destination 198.18.0.3/32' is not installed: the kernel refused it" in net.daemon.log()
    assert 'peregrine_flowspec_rules{family="ipv4-flowspec",state="refused"} 2\n' in net.daemon.get("/metrics")[1]

    net.announce(host_rule(1), fs.DISCARD)
    net.announce(host_rule(2), too_fast)
    net.withdraw(host_rule(3))
    assert net.settle()["refused"] == 1
    assert net.passes(*packets) == [False, True, True, False, False]


def test_a_redirect_that_cannot_be_carried_out_is_not_installed(net, start):
    net.start(start).announce(host_rule(1), fs.redirect(DAEMON_AS, 1))
    net.announce(host_rule(2), b"\x01\x0c" + socket.inet_aton(v4(9)) + b"\0\0")
    net.announce(host_rule(3), b"\x08" + bytes(7))  # to its next hop, which it lacks
    net.announce(fs.rule(fs.destination("198.18.0.0/24")), fs.DISCARD)
    net.settle()
    assert [(each["state"], each["reason"]) for each in net.rules()] == [
        ("no-vrf", "no VRF imports the target of its redirect"),
        *[("unsupported", "a redirect to an address is not supported")] * 2, ("installed", None)]
    assert net.passes(Packet("198.18.0.1"), Packet("198.18.0.2")) == [False, False]


def test_only_the_first_rules_up_to_the_limit_are_installed(net, start):
    net.start(start, settings={"max-rules": 3})  # the harness has one
    packets = [Packet(f"198.18.0.{number}") for number in range(1, 5)]
    for number in (4, 2, 3, 1):
        net.announce(host_rule(number), fs.DISCARD)
        net.settle()
    assert net.passes(*packets) == [False, False, True, True]
    assert [each["state"] for each in net.rules()] == ["installed"] * 2 + ["over-limit"] * 2
    assert "flowspec.max-rules is 3" in net.rules()[-1]["reason"]
    net.withdraw(host_rule(1))
    assert net.settle()["over_limit"] == 1
    assert net.passes(*packets) == [True, False, False, True]
    for limit, passing in ((2, [True, False, True, True]), (9, [True, False, False, False])):
        net.reload({"max-rules": limit})
        net.settle()
        assert net.passes(*packets) == passing


def test_neither_our_own_rules_nor_those_that_cannot_be_installed_count_towards_the_limit(net, start):
    net.start(start, settings={"max-rules": 2}, originate=["destination 198.51.100.2 then discard"])
    for number in (1, 2, 3):
        net.announce(host_rule(number), fs.redirect(DAEMON_AS, 1))
    net.announce(host_rule(4), fs.DISCARD)
    assert net.settle().items() >= {"installed": 3, "no_vrf": 3, "over_limit": 0}.items()
    net.announce(host_rule(1), fs.DISCARD)
    assert net.settle().items() >= {"installed": 3, "no_vrf": 2, "over_limit": 1}.items()
    assert net.passes(Packet("198.18.0.1"), Packet("198.18.0.4"), BYSTANDER) == [False, True, False]
    net.announce(host_rule(1), fs.redirect(DAEMON_AS, 1))
    net.settle()
    assert net.passes(Packet("198.18.0.1"), Packet("198.18.0.4")) == [True, False]


def test_a_plan_shows_the_rules_that_would_leave_the_kernel_or_exceed_the_limit(dropping):
    def plan(**settings):
        dropping.daemon.write_config([dropping.neighbor], flowspec=settings, http={})
        return dropping.daemon.ask("plan", dropping.daemon.config_path)

    assert plan(install=True)["kernel"]["removed"]["count"] == 0
    assert f"destination {VICTIM[4]}/32" in plan(install=False)["kernel"]["removed"]["examples"]
    assert "flowspec.max-rules is 1, and the neighbors would have 2 rules in ipv4-flowspec" in \
        plan(install=True, **{"max-rules": 1})["warnings"]


def test_a_policy_can_keep_a_neighbor_from_redirecting_and_marking(net, start):
    net.neighbor["import"] = [{"match": {"extended-community": "flowspec-redirect"}, "action": "reject"},
                              {"match": {"prefix": "198.18.0.0/24 le 32"},
                               "set": {"extended-communities": {"remove": "flowspec-mark"}}}, "accept"]
    net.start(start).announce(host_rule(1), fs.redirect(DAEMON_AS, 1))
    net.announce(host_rule(2), b"\x82\x08" + bytes(6))
    net.announce(host_rule(3), fs.marking(48), fs.rate_in_packets(10))
    net.settle()
    assert [(each["rule"], each["actions"]) for each in net.rules()] == [
        ("destination 198.18.0.3/32", "rate-limit 10pps")]


@pytest.mark.parametrize("version, announced, withdrawn", [(4, "060119cb007101", "060119cb007100"),
                                                           (6, "07011f0020010db8", "07011f0020010db9")])
def test_the_padding_of_a_prefix_does_not_keep_a_rule_from_being_withdrawn(net, start, version, announced, withdrawn):
    net.start(start).announce(bytes.fromhex(announced), fs.DISCARD, version=version)
    assert net.settle()["installed"] == 2
    net.withdraw(bytes.fromhex(withdrawn), version)
    assert net.settle()["installed"] == 1


def test_many_ports_need_no_set_and_many_lengths_of_source_add_nothing_to_every_packets_way(net, start):
    def listed(*what):
        items = json.loads(net.router.run("nft", "-j", "list", *what, check=True).stdout)["nftables"]
        return [each["rule"] for each in items if "rule" in each]

    ports = fs.terms(fs.DESTINATION_PORT, *((fs.EQ, 53 * number) for number in range(1, 30)))
    net.start(start).announce(to_victim(4, ports), fs.DISCARD)
    net.settle()
    before = len(listed("chain", "inet", "peregrine", "prerouting"))
    for length in range(8, 33):
        net.announce(to_victim(4, fs.source(f"10.0.0.0/{length}")), fs.DISCARD)
    net.settle()
    assert len(listed("chain", "inet", "peregrine", "prerouting")) == before
    assert not any('"set"' in json.dumps(rule) for rule in listed("ruleset") if "-from-" in rule["chain"])
    assert net.passes(ATTACK, Packet(VICTIM[4], destination_port=54)) == [False, True]


def test_a_rule_filters_only_while_it_is_feasible(lab, net, start):
    customer = fs.FlowPeer(lab, 2)
    net.start(start, customer)
    customer.establish().announce_rule(to_victim(4), fs.DISCARD)
    for change, passes in ((customer.announce, False), (customer.withdraw, True), (customer.announce, False)):
        change("198.51.100.0/24")
        wait_until_equal(lambda: net.passes(ATTACK), [passes])
    customer.close()
    wait_until_equal(lambda: net.passes(ATTACK), [True])


def test_what_arrives_on_an_exempt_interface_is_not_filtered(dropping):
    dropping.reload({"exempt-interfaces": ["cleaned"]})
    dropping.settle()
    assert dropping.passes(ATTACK) == [False]
    dropping.router.ip("link property add dev outside altname cleaned")
    wait_until_equal(lambda: dropping.passes(ATTACK), [True])


def discard_everything(net):
    for version in (4, 6):
        net.announce(EVERYTHING, fs.DISCARD, version=version)


def test_sessions_of_every_kind_come_up_under_a_rule_that_drops_everything(lab, net, start):
    lab.wire("unnumbered", net.router, lab.host(5))
    usual = {"bfd": True, "import": "accept", "export": "accept"}
    neighbors = [{"address": v4(2), "asn": 64502, "port": 1179}, {"address": v6(3), "asn": 64503, "passive": True},
                 {"range": "192.0.2.4/30", "asn": 64504}, {"interface": "unnumbered", "asn": 64505}]
    net.start(start)
    discard_everything(net)
    net.settle()
    net.daemon.reload(net.neighbor, *(each | usual for each in neighbors), flowspec={"install": True})
    ours = usual | {"asn": DAEMON_AS}
    others = [start(ours | {"address": v4(1), "passive": True}, number=2, asn=64502,
                    router={"listen": [f"{v4(2)}:1179"]}),
              start(ours | {"address": v6(1)}, number=3, asn=64503),
              start(ours | {"address": v4(1)}, number=4, asn=64504),
              start(ours | {"interface": "unnumbered"}, number=5, asn=64505)]
    for other in others:
        wait_until_equal(lambda: [(each["state"], (each["bfd"] or {}).get("state"))
                                  for each in other.ask("neighbors")["neighbors"]], [("established", "up")], 60)
    # Neither a stranger's calls are exempt, nor what a neighbor sends to other ports or through us.
    before = net.rules()[0]["dropped_packets"]
    assert not any(net.passes(Packet(v4(1), protocol=TCP, destination_port=179), Packet(v4(1), v4(2), TCP, 1024, 22),
                              Packet(VICTIM[4], v4(2), TCP, 1024, 179), Packet(VICTIM[4], v4(2), UDP, 1024, 3784),
                              Packet(VICTIM[6], v6(3), TCP, 1024, 179)))
    assert net.rules()[0]["dropped_packets"] >= before + 4


def test_without_protection_a_rule_applies_to_our_sessions(net, start):
    net.start(start, settings={"protect-sessions": False})
    discard_everything(net)
    wait_for(lambda: net.status()["installed"])
    net.peer.send(bgp.message(bgp.KEEPALIVE))
    wait_for(lambda: net.rules()[0]["dropped_packets"])


def test_a_reload_turns_filtering_off_and_on(dropping):
    dropping.reload({"install": False})
    wait_until_equal(dropping.tables, [])
    assert dropping.passes(ATTACK) == [True]
    assert dropping.daemon.run("flowspec", "rules").stdout == "none, but flowspec.install is off\n"
    dropping.reload()
    dropping.settle()
    assert dropping.passes(ATTACK) == [False]


@pytest.mark.parametrize("command", ["flush ruleset", "flush chain inet peregrine prerouting",
                                     "insert rule inet peregrine prerouting accept",
                                     "add table inet peregrine { flags dormant; }"])
def test_what_another_program_does_to_our_table_is_undone(dropping, command):
    dropping.router.run("nft", command, check=True)
    wait_for(lambda: dropping.status()["foreign_changes"] == 1)
    dropping.settle()
    assert dropping.passes(ATTACK, BYSTANDER) == [False, True]
    assert dropping.rules()[0]["packets"] == (1 if command == "flush ruleset" else 2)
    assert "nft (process " in dropping.daemon.log()
    assert "peregrine_flowspec_foreign_changes_total 1\n" in dropping.daemon.get("/metrics")[1]


def test_other_tables_are_left_alone_and_a_stop_removes_ours(dropping):
    dropping.router.run("nft", "add table inet firewall; add table ip peregrine", check=True)
    assert dropping.settle()["foreign_changes"] == 0
    dropping.daemon.stop()
    assert dropping.tables() == ["firewall", "peregrine"]
    assert "inet peregrine" not in dropping.router.run("nft", "list", "tables").stdout
    assert dropping.passes(ATTACK) == [True]


@pytest.mark.parametrize("signal_number", [signal.SIGUSR2, signal.SIGKILL], ids=["restart", "crash"])
def test_filtering_goes_on_through_a_graceful_restart(net, start, signal_number):
    net.neighbor["graceful-restart"] = True
    families = b"".join(bytes([0, afi, safi, 0x80]) for afi, safi in net.peer.families)
    net.peer.offer(bgp.GRACEFUL_RESTART, b"\0\x78" + families)
    net.start(start).announce(to_victim(4) + host_rule(1), fs.DISCARD)
    net.settle()
    packets, rounds = [ATTACK, Packet("198.18.0.1")], []

    def is_filtering_and(condition):
        rounds.append(net.passes(*packets))
        assert not rounds[-1][0]
        return condition

    net.daemon.kill(signal_number)
    is_filtering_and(True)
    net.daemon.start()
    net.peer.dial().handshake(until_end_of_rib=False)
    net.announce(to_victim(4), fs.DISCARD)
    wait_for(lambda: is_filtering_and(net.rules()))
    assert (net.rules()[0]["state"], net.rules()[0]["reason"]) == ("pending", "route selection is deferred")
    assert rounds[-1] == [False, False]
    net.peer.send(bgp.update() + b"".join(bgp.update(bgp.mp_unreach(b"", each)) for each in net.peer.families[1:]))
    wait_for(lambda: is_filtering_and(net.status()["installed"]), interval=0)
    assert net.passes(*packets) == [False, True]
    assert net.rules()[0]["packets"] >= 3  # the count goes on too


def test_our_own_rules_go_on_through_any_restart(net, start):
    net.start(start, originate=["destination 198.51.100.2 then discard"])
    net.daemon.ask("announce", f"destination {VICTIM[4]} then discard", "--for", "1h")
    net.settle()
    assert net.passes(ATTACK, BYSTANDER) == [False, False]
    net.daemon.restart(signal.SIGUSR2)
    wait_for(lambda: net.status()["converged"])
    assert [each["dropped_packets"] for each in net.rules()] == [1, 1]  # a gap would have cost the counts


def test_a_table_that_a_crash_has_left_goes_if_filtering_is_now_off(dropping):
    dropping.daemon.kill()
    assert dropping.tables() == ["peregrine"]
    dropping.daemon.write_config([dropping.neighbor])
    dropping.daemon.start()
    wait_until_equal(dropping.tables, [])


def spawn_daemon(net, programs, *wrapper, **sections):
    """Another one on the router. Returns it, and a function for its status."""
    folder = net.router.folder
    config = {"router": {"asn": DAEMON_AS, "id": v4(1), "listen": ["0.0.0.0:1179"]}, "flowspec": {"install": True},
              "control": {"socket": str(folder / "second.sock")}}
    (folder / "second.yaml").write_text(json.dumps(config | sections))
    process = net.router.spawn(*wrapper, programs / "peregrined", "--config", folder / "second.yaml")
    wait_for(lambda: "started" in process.log.read_text())
    command = [programs / "peregrine", "--socket", folder / "second.sock", "--json", "flowspec", "status"]
    return process, lambda: json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def test_a_second_daemon_says_that_the_first_has_the_table_and_leaves_it_alone(dropping, programs):
    second, status = spawn_daemon(dropping, programs)
    problem = wait_for(lambda: status()["problem"])
    assert f"another peregrined (process {dropping.daemon.process.pid})" in problem
    assert problem in second.log.read_text()
    second.terminate()
    assert second.wait(60) == 0
    assert dropping.settle()["foreign_changes"] == 0
    assert dropping.passes(ATTACK) == [False]


def test_a_daemon_without_the_capability_says_which_it_lacks(net, programs):
    daemon, status = spawn_daemon(net, programs, "setpriv", "--bounding-set=-net_admin")
    problem = wait_for(lambda: status()["problem"])
    assert problem == "cannot use nftables: operation not permitted; that takes CAP_NET_ADMIN"
    assert problem in daemon.log.read_text()


def test_many_rules_are_installed_in_a_user_namespace_with_its_small_buffers(net, programs):
    rules = [f"destination 198.18.{n >> 8}.{n & 255} port 53 then rate-limit {'9tbit' if n == 700 else '1mbit'}"
             for n in range(1000)]
    daemon, status = spawn_daemon(net, programs, "unshare", "--map-root-user", "--net", originate=rules)
    wait_for(lambda: status()["converged"], timeout=120)
    assert [status()[each] for each in ("installed", "refused", "problem")] == [999, 1, None]
    listed = subprocess.check_output(["nsenter", "--net", "--target", str(daemon.pid), "nft", "list", "ruleset"])
    assert listed.count(b"jump rule4-") == 999
    daemon.terminate()
    assert daemon.wait(60) == 0
