"""docs/guides/maintenance.md from start to end, with what the neighbors and the kernel see at each step."""
import signal

from harness import bgp, manual
from harness.waiting import wait_until_equal
from test_manual import OURS, two_transits  # noqa: F401


def test_a_maintenance_window(two_transits):  # noqa: F811
    edge = two_transits()
    daemon, east, west = edge.daemon, edge.east, edge.west
    actions = (words[1:] for words, _ in manual.page("docs/guides/maintenance.md").commands() if words[1] == "neighbor")

    def follow_guide(action):
        words = next(actions)
        assert words[2] == action
        daemon.ask(*words)

    def expect(gateway, communities):
        east.wait(lambda: east.route(OURS).communities == communities)
        wait_until_equal(lambda: daemon.host.routes()["11.0.0.0/8"], [gateway.address])

    def reboot():
        daemon.process.send_signal(signal.SIGTERM)
        for peer in edge.transits:
            peer.close()
        assert daemon.process.wait(60) == 0
        daemon.start()
        for cache in edge.caches:
            cache.accept().answer(cache.vrp("11.0.0.0/8", 8, 64511), cache.vrp(OURS, 24, 64496))

    for action, gateway, communities in (("drain", west, [bgp.GRACEFUL_SHUTDOWN]), ("undrain", east, []),
                                         ("drain", west, [bgp.GRACEFUL_SHUTDOWN])):
        follow_guide(action)
        expect(gateway, communities)
    follow_guide("disable")
    for peer in (east, edge.east6):
        assert peer.wait_for_notification() == (6, 2, b"\x1afiber work until 12:00 UTC")
    follow_guide("disable")
    reboot()
    assert east.dial().is_turned_away()
    follow_guide("enable")
    east.establish().announce("11.0.0.0/8", [64497, 64511])
    wait_until_equal(daemon.host.routes, {"11.0.0.0/8": [east.address]})
    status = daemon.ask("status")
    assert status["draining"] == status["disabled_by_command"] == status["enabled_by_command"] == 0

    follow_guide("drain")
    reboot()
    assert east.establish().route(OURS).communities == [bgp.GRACEFUL_SHUTDOWN]
    follow_guide("undrain")
    east.wait(lambda: not east.route(OURS).communities)
    assert next(actions, None) is None
