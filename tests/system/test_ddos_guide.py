"""docs/guides/ddos.md from start to end, with its own configuration and commands, and real packets."""
import time

from harness import flowspec as fs
from harness import bgp, manual
from harness.filtering import TCP, Filtering, Packet
from harness.waiting import wait_for, wait_until_equal

VICTIM, REFLECTOR, TIME_SERVER = "203.0.113.7", "198.51.100.9", "198.51.100.123"


def test_an_attack_is_stopped_and_the_address_stays_in_service(lab, start):
    page = manual.page("docs/guides/ddos.md")
    config = manual.load(page.blocks("yaml", "part")[-1].configuration())
    net = Filtering(lab)
    net.router.ip(*net.inside.routes("203.0.113.0/25"))
    detector, provider = net.peer, fs.FlowPeer(lab, 2, families=(bgp.IPV4, fs.FLOW4))
    daemon = net.daemon = start(*(each | {"passive": True} for each in config.pop("neighbors")), **config)
    detector.establish()
    provider.establish()
    commands = (words[1:] for words, _ in page.commands())

    def follow_guide(command):
        words = next(commands)
        assert words[0] == command
        result = daemon.run(*words)
        assert result.returncode == 0, result.stderr
        wait_for(lambda: net.status()["converged"])
        return result.stdout

    ntp, memcached, dns = (Packet(VICTIM, REFLECTOR, source_port=each) for each in (123, 11211, 53))
    packets = [ntp, memcached, Packet(VICTIM, REFLECTOR, fragment=(185, False)), dns,
               Packet(VICTIM, TIME_SERVER, source_port=123)]
    assert "Problem" not in follow_guide("flowspec")
    assert all(net.passes(*packets))
    follow_guide("announce")
    follow_guide("announce")
    assert net.passes(*packets) == [False, False, False, True, False]

    follow_guide("announce")
    began = time.monotonic()
    syns = sum(net.passes(*[Packet(VICTIM, REFLECTOR, TCP, tcp_flags=0x02)] * 2000))
    assert 200 <= syns <= 201 + 200 * (time.monotonic() - began)
    assert all(net.passes(*[Packet(VICTIM, REFLECTOR, TCP, tcp_flags=0x10)] * 300))
    follow_guide("announce")
    assert net.passes(*packets) == [False, False, False, True, True]
    provider.wait(lambda: len(provider.rules()) == 4)

    rows = [line.split() for line in follow_guide("flowspec").splitlines()[1:]]
    assert [row[:4] for row in rows] == [
        ["installed", "1", "100", "0"], ["installed", "2000", "200000", f"{2000 - syns}"],
        ["installed", "5", "500", "5"], ["installed", "2", "200", "2"]]
    explanation = follow_guide("explain")
    assert "Kernel: installed; it has matched 5 packets (500 bytes), and dropped 5\nSent to 192.0.2.2:\n" in explanation
    follow_guide("withdraw")
    assert net.passes(ntp) == [True] and next(commands, None) is None

    # The detector may filter for one host, but not for the whole prefix, and the provider not at all.
    provider.announce_rule(fs.rule(fs.destination("203.0.113.9/32")), fs.DISCARD)
    detector.announce_rule(fs.rule(fs.destination("203.0.113.0/25")), fs.DISCARD)
    detector.announce_rule(found := fs.rule(fs.destination("203.0.113.8/32")), fs.DISCARD)
    provider.route(found)
    wait_until_equal(lambda: net.passes(*(Packet(f"203.0.113.{n}", REFLECTOR) for n in (8, 9))), [False, True])
