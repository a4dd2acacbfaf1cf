"""Against the other daemons themselves."""
import pytest
from harness.capture import Capture
from harness.daemons import Bird, ExaBgp, Frr, GoBgp, OpenBgpd
from harness.names import P, P6, Q, Q6
from harness.waiting import wait_for, wait_until_equal


@pytest.mark.parametrize("kind", [Bird, Frr, GoBgp, OpenBgpd, ExaBgp])
def test_routes_of_both_families_are_exchanged_and_withdrawn(lab, start, kind):
    capture = Capture(lab)
    other = kind(lab, 20)
    daemon = start(*other.as_neighbors())
    for prefix in (P, P6):
        daemon.ask("announce", prefix, "--community", "64496:1", "--as-path", "65540", "--med", "5",
                   "--large-community", "1:2:3", "--extended-community", "rt:64496:1")
    expected = dict.fromkeys((P, P6), ([64496, 65540], ["64496:1"]))
    wait_until_equal(other.routes, expected, timeout=60)

    def learned():
        return {route["prefix"]: route["as_path"] for route in daemon.routes() if route["neighbor"]}

    other.originate([Q, Q6])
    wait_until_equal(learned, {Q: [other.asn], Q6: [other.asn]})
    for neighbor in daemon.ask("neighbors")["neighbors"]:
        daemon.ask("neighbor", neighbor["address"], "refresh")
    other.originate([])
    wait_until_equal(learned, {})
    for prefix in (P, P6):
        daemon.ask("withdraw", prefix)
    wait_until_equal(other.routes, {})

    for neighbor in daemon.ask("neighbors")["neighbors"]:
        assert (neighbor["state"], neighbor["sessions_established"]) == ("established", 1)
        assert neighbor["update_errors"] == {}
        daemon.ask("neighbor", neighbor["address"], "disable", "--message", "the test is over")
    wait_for(lambda: capture.sent('bgp.type == 3 && frame contains "the test is over"', "frame.number"))
    assert capture.message_types() >= {1, 2, 3, 4}
    assert capture.complaints() == []
