# A route reflector for MPLS and SRv6 VPNs, outside the forwarding path. docs/guides/vpn-reflector.md explains it.
router:
  asn: 64496
  id: 192.0.2.1

groups:
  inside:
    asn: internal
    local-address: 192.0.2.1
    families: [ipv4-vpn, ipv6-vpn, ipv4-labeled]
    graceful-restart: true
    long-lived-stale-time: 1h
    max-prefix: {limit: 500000, ipv4-labeled: 10000}

neighbors:
  - {address: 192.0.2.2, group: inside, description: The other reflector}
  - {range: 198.51.100.0/24, group: inside, route-reflector-client: true, max-neighbors: 250}
