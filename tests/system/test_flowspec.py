"""Carrying and validating FlowSpec rules."""
import struct

import pytest
from harness import bgp
from harness import flowspec as flow
from harness.flowspec import AND, DISCARD, EQ, FLOW4, FLOW6, GT, LT, FlowPeer, destination, rule, terms
from harness.peer import DAEMON_AS
from harness.waiting import wait_for, wait_until_equal

NET = "203.0.113.0/24"
DNS = rule(destination("203.0.113.1/32"), terms(flow.PROTOCOL, (EQ, 17)), terms(flow.SOURCE_PORT, (EQ, 53)))
WHOLE_NET = rule(destination(NET))
NO_DESTINATION = rule(terms(flow.PROTOCOL, (EQ, 47)))


def rule_of_length(length):
    """Ports take two or three bytes each."""
    wide = (length - 6) % 2
    ports = [(EQ, 1000)] * wide + [(EQ, number % 256) for number in range((length - 6 - 3 * wide) // 2)]
    return rule(destination(NET), terms(flow.PORT, *ports))


def many_rules(count):
    return [rule(destination(f"10.{n >> 8}.{n & 255}.1/32"), terms(flow.PROTOCOL, (EQ, 17))) for n in range(count)]


def announce_all(peer, rules, per_update):
    peer.send(b"".join(peer.rule_announcement(b"".join(rules[at:at + per_update]), DISCARD)
                       for at in range(0, len(rules), per_update)))


def reasons(daemon):
    return [route["rejected"] for route in daemon.routes("--rejected", "--family", "ipv4-flowspec")]


def assert_never_reset(daemon):
    assert {(each["state"], each["sessions_established"]) for each in daemon.ask("neighbors")["neighbors"]} == {
        ("established", 1)}


@pytest.fixture
def sender(lab):
    return FlowPeer(lab, 11, DAEMON_AS)


@pytest.fixture
def receiver(lab):
    return FlowPeer(lab, 12, DAEMON_AS)


@pytest.fixture
def customer(lab):
    return FlowPeer(lab, 2)


@pytest.fixture
def rival(lab):
    return FlowPeer(lab, 3)


@pytest.fixture
def reflect(start, sender, receiver):
    """Starts a reflector between the two, with these keys for the sender."""
    def start_reflector(sections=None, **keys):
        daemon = start(sender.config(route_reflector_client=True, **keys), receiver, **sections or {})
        sender.establish()
        receiver.establish()
        return daemon
    return start_reflector


def test_large_and_unusual_rules_are_reflected_byte_for_byte(reflect, sender, receiver):
    daemon = reflect()
    unusual = {
        FLOW4: [*map(rule_of_length, (239, 240, 241, 256, 300, 3900)), NO_DESTINATION,
                rule(destination("224.0.0.0/4")),
                rule(terms(flow.DESTINATION_PORT, (GT | EQ, 8080), (AND | LT | EQ, 8888))),
                rule(terms(flow.DESTINATION_PORT, (AND | GT | EQ, 8080), (LT | EQ, 8888))),
                rule(terms(flow.FRAGMENT, (flow.ANY_BIT, 0x0e), (AND | flow.NOT | flow.ALL_BITS, 0x03))),
                rule(bytes([flow.PORT, 0xb1]) + struct.pack("!Q", 53))],
        FLOW6: [rule(destination("::1234:5678:9a00:0/104", offset=65), flow.source("2001:db8::/32")),
                rule(destination("::/0"), terms(flow.FLOW_LABEL, (EQ, 0xfffff)))]}
    assert [len(each) for each in unusual[FLOW4][:2]] == [1 + 239, 2 + 240]
    actions = [flow.marking(8), flow.rate_in_packets(100), flow.redirect(64496, 1), flow.traffic_action(sample=True)]
    for family, rules in unusual.items():
        for each in rules:
            sender.announce_rule(each, *actions, family=family)
    receiver.wait(lambda: set(receiver.rules()) == {*unusual[FLOW4], *unusual[FLOW6]})
    for route in receiver.rules().values():
        assert (route[bgp.NEXT_HOP], route[bgp.EXTENDED_COMMUNITIES]) == (b"", b"".join(actions))
        assert route[bgp.ORIGINATOR_ID] == bgp.packed(sender.identifier)
    for family, rules in unusual.items():
        for each in rules:
            sender.withdraw_rule(each, family)
    receiver.wait(lambda: not receiver.rules())
    assert_never_reset(daemon)


@pytest.mark.parametrize("extended", [False, True])
def test_ten_thousand_rules_go_out_in_updates_that_old_frr_can_read(reflect, sender, receiver, extended):
    if extended:
        sender.offer(bgp.EXTENDED_MESSAGES)
        receiver.offer(bgp.EXTENDED_MESSAGES)
    daemon = reflect()
    rules = many_rules(10_000)
    announce_all(sender, rules, 5000 if extended else 400)
    receiver.wait(lambda: len(receiver.routes) == len(rules), timeout=120)
    assert set(receiver.routes) == set(rules)
    assert_never_reset(daemon)
    sender.close()
    receiver.wait(lambda: not receiver.routes, timeout=120)
    assert 3900 < receiver.largest_nlri_field <= 4095


def test_a_long_rule_does_not_take_others_beyond_what_old_frr_can_read(start, sender, receiver):
    daemon = start(sender.offer(bgp.EXTENDED_MESSAGES).config(route_reflector_client=True),
                   receiver.offer(bgp.EXTENDED_MESSAGES))
    rules = [*many_rules(1000), rule_of_length(4090)]
    sender.establish().announce_rule(b"".join(rules), DISCARD)
    sender.announce_rule(b"".join(rules[:500]), DISCARD, extra=bgp.communities(*(f"1:{n}" for n in range(1100))))
    sender.announce_rule(DNS)
    wait_for(lambda: daemon.routes("--family", "ipv4-flowspec", "203.0.113.1/32"))
    receiver.establish().wait(lambda: set(receiver.routes) == {*rules, DNS})
    assert receiver.largest_nlri_field <= 4095


def test_a_rule_too_long_for_a_neighbors_messages_is_only_left_out(reflect, sender, receiver):
    sender.offer(bgp.EXTENDED_MESSAGES)
    daemon = reflect()
    sender.announce_rule(rule_of_length(4095) + DNS, DISCARD)
    receiver.route(DNS)
    sender.withdraw_rule(rule_of_length(4095) + DNS)
    receiver.wait_for_withdrawal(DNS)
    assert receiver.announced == receiver.withdrawn == [DNS]
    assert_never_reset(daemon)


def test_both_forms_of_a_length_name_one_rule(reflect, sender, receiver):
    reflect()
    sender.announce_rule(b"\xf0" + DNS, DISCARD)
    receiver.route(DNS)
    sender.withdraw_rule(DNS)
    receiver.wait_for_withdrawal(DNS)


def test_a_next_hop_is_passed_on_only_with_the_redirect_that_uses_it(reflect, sender, receiver):
    reflect()
    sender.announce_rule(DNS, DISCARD, hops=["192.0.2.7"])
    sender.announce_rule(NO_DESTINATION, DISCARD, hops=["0.0.0.0"])
    sender.announce_rule(WHOLE_NET, bytes.fromhex("0800000000000000"), hops=["192.0.2.7"])
    assert [receiver.route(each)[bgp.NEXT_HOP] for each in (DNS, NO_DESTINATION, WHOLE_NET)] == [
        b"", b"", bgp.packed("192.0.2.7")]


def test_errors_cost_no_more_than_they_must(reflect, sender, receiver):
    daemon = reflect()
    unknown_component = rule(destination(NET), terms(77, (EQ, 1)))
    out_of_order = rule(NO_DESTINATION[1:], WHOLE_NET[1:])
    sender.announce_rule(unknown_component + DNS + out_of_order, DISCARD)
    receiver.route(DNS)
    sender.announce_rule(DNS, DISCARD[:7])
    receiver.wait_for_withdrawal(DNS)
    assert receiver.announced == [DNS]
    assert daemon.neighbor(sender.address)["update_errors"] == {"malformed_route": 1, "attribute_length": 1}
    sender.announce_rule(DNS[:-1], DISCARD)
    assert sender.wait_for_notification()[:2] == (3, 9)


def test_several_paths_of_a_rule_are_exchanged(start, sender, receiver):
    sender.offer_add_path(send=True)
    receiver.offer_add_path(receive=True)
    start(sender.config(route_reflector_client=True, add_path={"receive": True}),
          receiver.config(add_path={"send": True}))
    sender.establish().announce_rule(struct.pack("!I", 1) + DNS, DISCARD)
    sender.announce_rule(struct.pack("!I", 2) + DNS, flow.marking(8))
    receiver.establish().wait(lambda: [key[0] for key in receiver.routes] == [DNS, DNS])
    sender.withdraw_rule(struct.pack("!I", 1) + DNS)
    receiver.wait(lambda: [route[bgp.EXTENDED_COMMUNITIES] for route in receiver.routes.values()] == [flow.marking(8)])


def test_rules_stay_valid_through_a_graceful_restart(start, customer, receiver):
    daemon = start(customer.offer_restart(), receiver)
    customer.establish().announce(NET)
    customer.announce_rule(DNS + WHOLE_NET, DISCARD)
    receiver.establish().wait(lambda: len(receiver.rules()) == 2)
    customer.close()
    wait_for(lambda: daemon.neighbor(customer.address)["state"] != "established")
    customer.establish().announce(NET)
    customer.announce_rule(DNS, DISCARD)
    customer.send_end_of_rib()
    receiver.wait_for_withdrawal(WHOLE_NET)
    receiver.catch_up_with(customer)
    assert receiver.withdrawn == [WHOLE_NET] and receiver.announced.count(DNS) == 1


def test_rules_count_against_their_own_limit(reflect, sender):
    reflect(max_prefix={"ipv4-flowspec": 3})
    announce_all(sender, many_rules(4), 1)
    assert sender.wait_for_notification() == (6, 1, struct.pack("!HBI", *FLOW4, 3))


def test_a_policy_sees_the_destination_and_can_add_an_action(reflect, sender, receiver):
    daemon = reflect(import_=[{"match": {"prefix": "203.0.113.0/24 le 32"}, "action": "accept",
                               "set": {"extended-communities": {"add": "0x" + DISCARD.hex()}}}])
    sender.announce_rule(NO_DESTINATION + many_rules(1)[0] + DNS)
    assert receiver.route(DNS)[bgp.EXTENDED_COMMUNITIES] == DISCARD
    assert list(receiver.rules()) == [DNS] and len(reasons(daemon)) == 2


def test_rpki_does_not_judge_rules(lab, reflect, sender, receiver):
    vrps = lab.host(1).folder / "vrps.json"
    vrps.write_text('{"roas": [{"prefix": "203.0.113.0/24", "maxLength": 24, "asn": 64510}]}')
    daemon = reflect({"rpki": {"file": str(vrps)}}, import_=["reject-rpki-invalid", "accept"])
    sender.announce("203.0.113.1/32", path=[64510])
    wait_until_equal(lambda: daemon.prefixes("--rejected"), ["203.0.113.1/32"])
    sender.announce_rule(DNS, DISCARD, path=[64510])
    receiver.route(DNS)


def test_a_route_server_passes_valid_rules_on_as_they_came(start, customer, rival):
    keys = {"route_server_client": True, "allowed_next_hops": ["2001:db8::/64"]}
    daemon = start(customer.config(**keys), rival.config(**keys))
    customer.establish().announce("2001:db8:1::/48")
    rival.establish()
    shifted, plain = rule(destination("2001:db8:1::/48", offset=2)), rule(destination("2001:db8:1::/64"))
    with_skipped_bits = rule(plain[1:], bytes.fromhex("02 40 20 20010db8ffffffff"))
    customer.announce_rule(shifted + with_skipped_bits + plain, DISCARD, family=FLOW6)
    route = rival.route(plain)
    assert (route.path, route[bgp.NEXT_HOP], route[bgp.EXTENDED_COMMUNITIES]) == ([customer.asn], b"", DISCARD)
    rival.catch_up_with(customer)
    assert list(rival.rules()) == [plain] and len(daemon.routes("--rejected", "--family", "ipv6-flowspec")) == 2


def test_an_external_rule_follows_the_unicast_routes(start, customer, rival, receiver):
    daemon = start(customer, rival, receiver)
    for peer in (customer, rival, receiver):
        peer.establish()

    def expect_rejection(words):
        wait_for(lambda: words in "".join(reasons(daemon)))
        receiver.wait_for_withdrawal(WHOLE_NET)

    customer.announce_rule(WHOLE_NET, DISCARD)
    expect_rejection("no unicast route covers")
    rival.announce("203.0.0.0/16")
    expect_rejection("is from another router")
    assert not any(isinstance(each, bytes) for each in receiver.announced)
    customer.announce(NET)
    assert receiver.route(WHOLE_NET).path == [customer.asn]
    assert rival.route(WHOLE_NET).path == [DAEMON_AS, customer.asn]
    rival.announce("203.0.113.128/25")
    expect_rejection("a more specific unicast route")
    assert "from another AS: 203.0.113.128/25" in daemon.run("explain", f"destination {NET}").stdout
    rival.close()
    receiver.route(WHOLE_NET)
    customer.withdraw(NET)
    expect_rejection("no unicast route covers")
    assert daemon.routes("--rejected", "--family", "ipv4-flowspec")[0]["reason_code"] == "flowspec-validation"


def test_a_reload_turns_validation_off_and_on(start, customer, receiver):
    daemon = start(customer, receiver)
    customer.establish().announce_rule(NO_DESTINATION + DNS, DISCARD)
    receiver.establish()
    wait_for(lambda: len(reasons(daemon)) == 2)
    assert any("no destination prefix" in each for each in reasons(daemon))
    daemon.reload(customer.config(validate_flowspec=False), receiver)
    receiver.wait(lambda: len(receiver.rules()) == 2)
    daemon.reload(customer, receiver)
    receiver.wait(lambda: not receiver.rules())
    customer.announce(NET)
    receiver.route(DNS)
    daemon.reload(customer.config(import_=[{"match": {"prefix": NET}, "action": "reject"}, "accept"]), receiver)
    receiver.wait_for_withdrawal(DNS)
    assert_never_reset(daemon)
