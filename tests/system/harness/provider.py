"""A scripted neighbor with unicast, labeled, VPN and FlowSpec routes."""
from . import bgp, flowspec, vpn
from .peer import DAEMON_AS
from .waiting import wait_until_equal

FAMILIES = (bgp.IPV4, bgp.IPV6, *vpn.FAMILIES, flowspec.FLOW4, flowspec.FLOW6)


def provider(lab, number, asn=DAEMON_AS):
    return flowspec.FlowPeer(lab, number, asn, families=FAMILIES)


def udp_to(prefix, port=53, wide=False):
    """A rule. A wide one spends two octets on a port that needs one, so its text does not tell its bytes."""
    ports = bytes([flowspec.SOURCE_PORT, 0x91, 0, port]) if wide else flowspec.terms(flowspec.SOURCE_PORT,
                                                                                     (flowspec.EQ, port))
    return flowspec.rule(flowspec.destination(prefix), flowspec.terms(flowspec.PROTOCOL, (flowspec.EQ, 17)), ports)


def udp_text(prefix, port=53):
    return f"destination {prefix} protocol udp source-port {port}"


def wait_for_paths(daemon, accepted, rejected=0):
    wait_until_equal(lambda: [daemon.ask("status")[key] for key in ("paths", "rejected_paths")], [accepted, rejected],
                     timeout=120)
