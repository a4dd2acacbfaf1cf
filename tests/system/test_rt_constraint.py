"""RT constraint (RFC 4684): who is sent which VPN routes and which memberships, with the UPDATEs counted."""
import itertools
import json
import signal

import pytest
from harness import bgp, captures, rtc, vpn
from harness.capture import Capture
from harness.daemons import Daemon
from harness.lab import v4, v6
from harness.peer import DAEMON_AS, Peer
from harness.rtc import DEFAULT, membership
from harness.waiting import wait_for, wait_until_equal

RED, BLUE, GREEN = "64496:1", "192.0.2.7:2", "4200000000:3"
IN_RED, IN_BLUE, IN_BOTH, IN_GREEN, IN_NONE = ROUTES = [f"64496:{number}:10.0.0.0/24" for number in range(1, 6)]
TARGETS = dict(zip(ROUTES, ([RED], [BLUE], [RED, BLUE], [GREEN], [])))
# How the names begin of the routes and memberships by which a test waits. Each has a target of its own.
MARKS = "999:", membership("0:0", origin=999)[:17]
MARK_TARGETS = (f"999:{number}" for number in itertools.count())


class Pe(Peer):
    """It keeps each UPDATE as (announced, withdrawn), but for those that catch_up() causes."""

    def __init__(self, lab, number, asn=DAEMON_AS, constrained=True, **options):
        super().__init__(lab, number, asn, **options)
        self.carry(vpn.IPV4_VPN, *[rtc.FAMILY] * constrained)
        self.updates = []
        self.path_id = ""

    def client(self, **keys):
        return self.config(route_reflector_client=True, **keys)

    def connect(self):
        return self.dial().handshake(until_end_of_rib=False)

    def feed(self):
        for name, targets in TARGETS.items():
            vpn.announce(self, {name: 100}, vpn.targets(*targets) if targets else b"")
        return self

    def held(self, memberships=False):
        return {name.partition("#")[0] for name in self.routes
                if name.startswith("member:") == memberships and not name.startswith(MARKS)}

    def wait_to_hold(self, *names):
        self.wait(lambda: self.held() == set(names))

    def catch_up(self, feeder):
        """The UPDATEs since the last call, once what it and the feeder have sent has had its effect here."""
        target = next(MARK_TARGETS)
        mark = target + ":100.64.0.1/32"

        def has_mark():
            return any(name.startswith(mark) for name in self.routes)

        rtc.announce(self, membership(target, origin=999) + self.path_id)
        vpn.announce(feeder, {mark: 999}, vpn.targets(target))
        self.wait(has_mark)
        vpn.withdraw(feeder, mark)
        self.wait(lambda: not has_mark())
        updates, self.updates = self.updates, []
        return updates

    def _take_update(self, withdrawn, announced, route, end_of_rib):
        super()._take_update(withdrawn, announced, route, end_of_rib)
        update = tuple({name for name in names if not name.startswith(MARKS)} for names in (announced, withdrawn))
        self.updates += [update] * any(update)


def announced(*names):
    return {*names}, set()


def withdrawn(*names):
    return set(), {*names}


def same(updates, *expected):
    return len(updates) == len(expected) and all(each in updates for each in expected)


@pytest.fixture
def pes(lab):
    return [Pe(lab, number) for number in (11, 12, 13)]


@pytest.fixture
def reflector(start, pes):
    """The first client has fed it, and the other two have asked for nothing."""
    daemon = start(*(pe.client() for pe in pes))
    for pe in pes:
        pe.connect()
    pes[0].feed()
    assert pes[1].catch_up(pes[0]) == pes[2].catch_up(pes[0]) == []
    return daemon


def test_a_route_stays_while_one_of_its_targets_is_wanted_and_only_differences_are_sent(reflector, pes):
    feeder, pe, _ = pes
    rtc.announce(pe, membership(RED))
    assert same(pe.catch_up(feeder), announced(membership(RED)), announced(IN_RED), announced(IN_BOTH))
    rtc.announce(pe, membership(BLUE))
    assert same(pe.catch_up(feeder), announced(membership(BLUE)), announced(IN_BLUE))
    rtc.withdraw(pe, membership(RED))
    assert same(pe.catch_up(feeder), withdrawn(membership(RED)), withdrawn(IN_RED))
    rtc.withdraw(pe, membership(BLUE))
    assert same(pe.catch_up(feeder), withdrawn(membership(BLUE)), withdrawn(IN_BLUE, IN_BOTH))
    assert pe.catch_up(feeder) == [] and reflector.ask("status")["update_groups"] == 2


def test_explain_says_that_a_client_has_not_asked_for_a_route(reflector, pes):
    rtc.announce(pes[1], membership(RED))
    pes[1].route(IN_RED)
    to_all = reflector.run("explain", IN_RED, "--family", "ipv4-vpn", "--to", "all").stdout
    assert to_all.count("has not asked for") == 1
    assert reflector.prefixes("--family", "rt-constraint").count("64496:64496:1") == 1


def test_two_clients_with_one_membership_are_both_served_and_then_all_is_silent(reflector, pes):
    feeder, first, second = pes
    rtc.announce(first, membership(RED))
    first.catch_up(feeder)
    rtc.announce(second, membership(RED))
    assert same(second.catch_up(feeder), announced(membership(RED)), announced(IN_RED), announced(IN_BOTH))
    assert first.catch_up(feeder) == []

    rtc.withdraw(second, membership(RED))
    assert second.catch_up(feeder) == [withdrawn(IN_RED, IN_BOTH)]
    assert first.catch_up(feeder) == second.catch_up(feeder) == [] and first.held() == {IN_RED, IN_BOTH}


def test_the_default_and_partial_targets_cover_more(reflector, pes):
    feeder, pe, _ = pes
    rtc.announce(pe, membership("192.0.2.7:0", 80), membership(RED))
    pe.wait_to_hold(IN_RED, IN_BLUE, IN_BOTH)
    pe.catch_up(feeder)
    rtc.announce(pe, DEFAULT)
    assert same(pe.catch_up(feeder), announced(DEFAULT), announced(IN_GREEN), announced(IN_NONE))
    rtc.withdraw(pe, DEFAULT)
    assert same(pe.catch_up(feeder), withdrawn(DEFAULT), withdrawn(IN_GREEN, IN_NONE))


def test_with_add_path_a_membership_lasts_until_its_last_path_goes(start, pes):
    feeder, pe, other = pes
    pe.offer_add_path(receive=True, send=True).path_id = "#9"
    start(feeder.client(), pe.client(add_path="both"), other.client())
    for each in pes:
        each.connect()
    feeder.feed()
    vpn.announce(other, {IN_GREEN: 200}, vpn.targets(GREEN))
    rtc.announce(pe, membership(GREEN) + "#1", membership(GREEN) + "#2")
    pe.wait(lambda: sum(name.startswith(IN_GREEN) for name in pe.routes) == 2)
    pe.catch_up(feeder)
    rtc.withdraw(pe, membership(GREEN) + "#1")
    [(_, [gone])] = pe.catch_up(feeder)
    assert gone.startswith(membership(GREEN)) and pe.held() == {IN_GREEN}
    rtc.withdraw(pe, membership(GREEN) + "#2")
    pe.wait_to_hold()


def test_a_client_without_the_family_gets_everything_and_makes_us_ask_for_everything(lab, start, pes):
    feeder, plain, mesh = pes[0], Pe(lab, 14, constrained=False), pes[1]
    start(feeder.client(), plain.client(families=["ipv4-vpn", "rt-constraint"]), mesh)
    feeder.connect().feed()
    mesh.connect()
    plain.connect().wait_to_hold(*ROUTES)
    assert feeder.route(DEFAULT).next_hops == [v4(1)] and mesh.route(DEFAULT)
    plain.close()
    feeder.wait_for_withdrawal(DEFAULT)
    mesh.wait_for_withdrawal(DEFAULT)


def test_the_default_is_sent_when_told_to_and_not_for_a_neighbor_that_we_do_not_reflect_to(lab, start, pes):
    told, mesh, plain = pes[0], pes[1], Pe(lab, 14, constrained=False)
    daemon = start(told.config(default_originate="rt-constraint"), mesh, plain)
    plain.connect().wait(lambda: plain.end_of_rib)
    for pe in (told, mesh):
        pe.connect().wait(lambda: rtc.FAMILY in pe.end_of_rib)
    assert (told.held(memberships=True), mesh.held(memberships=True)) == ({DEFAULT}, set())
    daemon.reload(told, mesh, plain)
    told.wait_for_withdrawal(DEFAULT)


def test_we_ask_for_what_our_vrfs_import_and_a_reload_sends_the_difference(start, pes):
    other = pes[0]
    daemon = start(other, vrfs={"red": {"import-targets": [RED, BLUE]}, "blue": {"import-targets": BLUE}})
    other.connect().wait(lambda: other.end_of_rib)
    assert other.updates == [announced(membership(RED), membership(BLUE))]
    assert other.route(membership(RED)).next_hops == [v4(1)]
    daemon.reload(other, vrfs={"blue": {"import-targets": BLUE}, "default": {"import-targets": GREEN}})
    other.wait(lambda: other.held(memberships=True) == {membership(BLUE), membership(GREEN)})
    assert same(other.updates[1:], announced(membership(GREEN)), withdrawn(membership(RED)))


def test_a_membership_goes_back_to_its_client_with_our_originator_and_next_hop(lab, start, pes):
    over_ipv6 = Pe(lab, 14, over_ipv6=True)
    start(pes[0].client(), over_ipv6.client(), pes[1])
    for pe in (*pes[:2], over_ipv6):
        pe.connect()
    rtc.announce(over_ipv6, membership(RED))
    for pe, originator, hop in ((over_ipv6, v4(1), v6(1)), (pes[0], v4(1), v4(1)), (pes[1], v4(14), v6(14))):
        route = pe.route(membership(RED))
        assert (route[bgp.ORIGINATOR_ID], route.next_hops) == (bgp.packed(originator), [hop])
        assert route[bgp.CLUSTER_LIST] == bgp.packed(v4(1))


def test_a_clients_path_stands_in_for_a_better_one_that_cannot_be_reflected(start, pes):
    first, second, client = pes
    start(first, second, client.client())
    for pe in pes:
        pe.connect()
    rtc.announce(first, membership(RED), extra=bgp.local_pref(200))
    client.route(membership(RED))
    rtc.announce(client, membership(RED))
    for pe in (first, second):
        assert pe.route(membership(RED))[bgp.ORIGINATOR_ID] == bgp.packed(client.identifier)
    rtc.withdraw(client, membership(RED))
    second.wait_for_withdrawal(membership(RED))


def test_a_client_that_is_a_reflector_is_sent_another_clients_path_and_not_its_own(reflector, pes):
    feeder, first, second = pes
    rtc.announce(first, membership(RED), extra=bgp.reflected("10.1.1.1", "10.0.0.1"))
    first.catch_up(feeder)
    assert first.held(memberships=True) == set()
    rtc.announce(second, membership(RED), extra=bgp.reflected("10.1.1.2", "10.0.0.2"))
    for pe, cluster in ((first, "10.0.0.2"), (second, "10.0.0.1")):
        assert pe.route(membership(RED))[bgp.CLUSTER_LIST] == bgp.packed(v4(1)) + bgp.packed(cluster)


def test_two_reflectors_of_one_cluster_are_not_sent_each_others_membership(reflector, pes):
    other, *pair = pes
    for number, pe in enumerate(pair, 1):
        rtc.announce(pe, membership(RED), extra=bgp.reflected(f"10.1.1.{number}", "10.0.0.1"))
    rtc.announce(other, membership(RED), extra=bgp.reflected("10.1.1.9", "10.0.0.2"))
    for pe in pair:
        pe.wait(lambda: pe.routes.get(membership(RED), {}).get(bgp.CLUSTER_LIST) ==
                bgp.packed(v4(1)) + bgp.packed("10.0.0.2"))


def test_an_external_neighbors_default_does_not_hide_another_from_it(lab, start):
    outside, plain = Pe(lab, 2, 64497), Pe(lab, 11, constrained=False)
    daemon = start(outside.config(import_=[{"set": {"local-pref": 200}, "action": "accept"}]), plain.config())
    rtc.announce(outside.connect(), DEFAULT)
    wait_for(lambda: daemon.routes("--family", "rt-constraint"))
    plain.connect()
    outside.route(DEFAULT)


def test_a_plan_foresees_our_own_memberships_and_the_default_that_a_neighbor_implies(lab, start, pes):
    def plan(*neighbors, **sections):
        daemon.write_config(neighbors, **sections)
        [change] = [each for each in daemon.ask("plan", daemon.config_path)["neighbors"] if each["name"] == pe.address]
        return change["advertised"]["examples"], change["withdrawn"]["examples"]

    pe, plain = pes[0], Pe(lab, 14, constrained=False)
    daemon = start(pe.client(), plain.client(), vrfs={"red": {"import-targets": RED}})
    plain.connect()
    pe.connect().wait(lambda: pe.held(memberships=True) == {DEFAULT, membership(RED)})
    assert plan(pe.client(), vrfs={"red": {"import-targets": RED}}) == ([], ["default"])
    assert plan(pe.client(), plain.client(), vrfs={"red": {"import-targets": "64496:2"}}) == (
        ["64496:64496:2"], ["64496:64496:1"])


def test_a_membership_can_be_announced_listed_by_its_target_and_outlasts_a_restart(start, pes):
    pe, words = pes[0], ("64496:64496:1", "--family", "rt-constraint")
    daemon = start(pe.client())
    assert "needs the family rt-constraint" in daemon.refusal("announce", words[0])
    daemon.ask("announce", *words)
    daemon.restart(signal.SIGUSR2)
    pe.connect().route(membership(RED))
    assert [len(daemon.routes(*words[1:], "--target", target)) for target in (RED, BLUE)] == [1, 0]
    daemon.ask("withdraw", *words)
    pe.wait_for_withdrawal(membership(RED))


def test_at_a_border_policy_limits_memberships_and_targets_count_as_they_are_sent(lab, start, pes):
    feeder, other_as = pes[0], Pe(lab, 2, 64497)
    theirs, hidden = membership("64497:1", origin=64497), membership(GREEN, origin=64497)
    translate = {"match": {"route-target": RED}, "set": {"route-targets": {"replace": "$peer-as:1"}}}
    memberships = {"match": {"family": "rt-constraint"}, "action": "accept"}
    keys = {"next_hop": "keep", "export": [memberships, translate, "accept"]}
    allowed = [{"match": {"prefix": "0.0.0.0/0"}, "action": "reject"},
               {"match": {"route-target": "$peer-as:*"}, "action": "accept"}]
    daemon = start(feeder, other_as.config(import_=allowed, **keys))
    feeder.connect().feed()
    rtc.announce(feeder, membership(BLUE))
    assert other_as.connect().route(membership(BLUE)).path == [DAEMON_AS]
    rtc.announce(other_as, theirs, hidden, DEFAULT)
    other_as.wait_to_hold(IN_RED, IN_BOTH)
    assert feeder.route(theirs).path == [64497] and feeder.held(memberships=True) == {theirs}
    assert other_as.held(memberships=True) == {membership(BLUE)}

    other_as.updates.clear()
    allowed = [{"match": {"route-target": [GREEN, "999:*"]}, "action": "accept"}]
    daemon.write_config([feeder, other_as.config(import_=allowed, **keys)])
    planned = daemon.ask("plan", daemon.config_path)
    daemon.ask("reload")
    other_as.wait_to_hold(IN_GREEN)
    assert same(other_as.catch_up(feeder), announced(IN_GREEN), withdrawn(IN_RED, IN_BOTH))
    [forecast] = (each for each in planned["neighbors"] if each["name"] == other_as.address)
    assert (forecast["advertised"]["count"], forecast["withdrawn"]["count"]) == (1, 2)


def test_our_end_of_rib_waits_for_theirs_but_not_for_ever(start, pes):
    feeder, finishing, silent = pes
    start(feeder.client(), finishing.client(), silent.client(rt_constraint_wait="1s"))
    feeder.connect().feed()
    rtc.announce(finishing.connect(), membership(GREEN))
    finishing.catch_up(feeder)
    assert (finishing.held(), finishing.end_of_rib) == ({IN_GREEN}, [rtc.FAMILY])
    rtc.announce(finishing, membership(RED))
    finishing.send_end_of_rib(rtc.FAMILY)
    finishing.wait(lambda: vpn.IPV4_VPN in finishing.end_of_rib)
    assert finishing.held() == {IN_RED, IN_BOTH, IN_GREEN}
    silent.connect().wait(lambda: vpn.IPV4_VPN in silent.end_of_rib)


def test_stale_memberships_count_until_a_restarted_client_has_sent_its_own(start, pes):
    feeder, pe, _ = pes
    daemon = start(feeder.client(), pe.offer_restart().client())
    feeder.connect().feed()
    rtc.announce(pe.connect(), membership(RED), membership(GREEN))
    pe.wait_to_hold(IN_RED, IN_BOTH, IN_GREEN)
    pe.close()
    wait_for(lambda: "keeping its routes" in daemon.log())
    pe.connect().wait_to_hold(IN_RED, IN_BOTH, IN_GREEN)
    rtc.announce(pe, membership(RED))
    pe.send_end_of_rib()
    pe.wait_to_hold(IN_RED, IN_BOTH)
    feeder.wait(lambda: membership(GREEN) in feeder.withdrawn)
    assert feeder.held(memberships=True) == {membership(RED)} and membership(RED) not in feeder.withdrawn


def test_after_our_restart_memberships_go_out_first_since_the_clients_wait_for_them(start, pes):
    feeder, pe, _ = pes
    daemon = start(*(each.offer_restart().client(graceful_restart=True) for each in (feeder, pe)))
    for each in (feeder, pe):
        each.connect().wait(lambda: each.end_of_rib)
    daemon.restart(signal.SIGUSR2)
    feeder.connect().send_end_of_rib(rtc.FAMILY)
    rtc.announce(pe.connect(), membership(RED))
    pe.send_end_of_rib()
    feeder.wait(lambda: feeder.end_of_rib)
    assert feeder.held(memberships=True) == {membership(RED)} and daemon.ask("status")["restarting"]
    feeder.feed().send_end_of_rib(vpn.IPV4_VPN)
    pe.wait(lambda: vpn.IPV4_VPN in pe.end_of_rib)
    assert pe.held() == {IN_RED, IN_BOTH}


def test_a_client_that_stays_away_after_our_restart_leaves_the_others_time_to_send_their_routes(start, pes):
    feeder, pe, _ = pes
    daemon = start(*(each.offer_restart().client(graceful_restart=True) for each in pes),
                   router={"selection-deferral-time": "9s"})
    for each in pes:
        each.connect().wait(lambda: each.end_of_rib)
    daemon.restart(signal.SIGUSR2)
    feeder.connect().send_end_of_rib(rtc.FAMILY)
    rtc.announce(pe.connect(), membership(RED))
    pe.send_end_of_rib()
    feeder.wait(lambda: feeder.end_of_rib)
    assert feeder.end_of_rib == [rtc.FAMILY] and daemon.ask("status")["restarting"]
    feeder.feed().send_end_of_rib(vpn.IPV4_VPN)
    pe.wait(lambda: vpn.IPV4_VPN in pe.end_of_rib)
    assert pe.held() == {IN_RED, IN_BOTH}


def test_bad_memberships_are_handled_as_rfc_7606_says(reflector, pes):
    feeder, pe, _ = pes
    rtc.announce(pe, "member:100000", membership(GREEN))
    pe.wait_to_hold(IN_GREEN)
    rtc.announce(pe, membership(GREEN), extra=bgp.attribute(0x80, bgp.MED, b"\0"))
    pe.wait_to_hold()
    assert sum(reflector.neighbor(pe.address)["update_errors"].values()) == 2
    rtc.announce(pe, "member:68" + "00" * 13)
    assert pe.wait_for_notification()[:2] == (3, 9)


def test_memberships_have_a_limit_of_their_own(start, pes):
    start(pes[0].client(max_prefix={"limit": 100, "rt-constraint": 2}))
    rtc.announce(pes[0].connect(), *map(membership, (RED, BLUE, GREEN)))
    assert pes[0].wait_for_notification() == (6, 1, bytes.fromhex("0001 84 00000002"))


def test_captured_memberships_are_reflected_as_they_came(start, pes, real_data):
    sender, receiver, _ = pes
    sender.withhold_four_octet_as()
    daemon = start(sender.client(), receiver)
    sender.connect()
    receiver.connect()
    updates = captures.updates(real_data("captures/tcpdump/bgp-rt-prefix.pcap"), [rtc.FAMILY])
    assert len(updates) == 8
    for update in updates:
        _, names, came, _ = bgp.parse_update(update[19:], width=2)
        sender.send(update)
        for name in names:
            route = receiver.route(name)
            assert (route.next_hops, route.path, route[bgp.ORIGIN]) == (came.next_hops, came.path, came[bgp.ORIGIN])
    assert len(receiver.routes) == 5 and daemon.neighbor(sender.address)["update_errors"] == {}


class RtcGoBgp(Daemon):
    """Of Debian 12's daemons, only it has RT constraint."""

    def __init__(self, lab, number):
        super().__init__(lab, number, DAEMON_AS)
        neighbor = {"config": {"neighbor-address": v4(1), "peer-as": DAEMON_AS},
                    "afi-safis": [{"config": {"afi-safi-name": name}} for name in ("l3vpn-ipv4-unicast", "rtc")]}
        self.config.write_text(json.dumps({"global": {"config": {"as": DAEMON_AS, "router-id": v4(number)}},
                                           "neighbors": [neighbor]}))
        self.host.spawn("gobgpd", "-t", "json", "-f", self.config, "--api-hosts", "127.0.0.1:50051", "--pprof-disable")
        wait_for(lambda: v4(1) in self.host.run("gobgp", "neighbor").stdout)

    def run(self, line):
        return self.output("gobgp", *line.split())

    def received(self):
        return set(json.loads(self.run(f"-j neighbor {v4(1)} adj-in -a vpnv4")))


def test_gobgp_and_a_scripted_client_get_only_what_they_ask_for(lab, start, pes):
    capture = Capture(lab)
    gobgp, pe, its_route = RtcGoBgp(lab, 20), pes[0], "64496:20:10.20.0.0/24"
    daemon = start(pe.client(), gobgp.as_neighbors(families=["ipv4-vpn", "rt-constraint"])[0]
                   | {"route-reflector-client": True})
    pe.connect().feed()
    daemon.wait_for_state(v4(20))
    gobgp.run(f"vrf add red rd 64496:20 rt import {RED} export 64496:20")
    gobgp.run("vrf red rib add 10.20.0.0/24")
    wait_until_equal(gobgp.received, {IN_RED, IN_BOTH})
    assert pe.route(membership(RED))

    def learned():
        return daemon.ask("routes", "--family", "ipv4-vpn", "--count")["paths"] - len(ROUTES)

    assert learned() == 0
    rtc.announce(pe, membership("64496:20"))
    pe.wait_to_hold(its_route)
    rtc.withdraw(pe, membership("64496:20"))
    wait_until_equal(learned, 0)
    gobgp.run("vrf del red")
    wait_until_equal(gobgp.received, set())
    neighbor = daemon.neighbor(v4(20))
    assert (neighbor["sessions_established"], neighbor["update_errors"]) == (1, {})
    assert capture.complaints() == []
