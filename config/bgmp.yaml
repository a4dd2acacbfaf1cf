# The border router of a multicast domain, with hosts on eth1 and one neighboring domain.
router:
  asn: 64496
  id: 192.0.2.1

originate:
  # Senders are found by this prefix, and it makes us the root of 234.203.0.113 (RFC 6034).
  - {prefix: 203.0.113.0/24, family: ipv4-multicast}
  # We are the root of these groups too.
  - {prefix: 233.252.0.0/24, family: ipv4-multicast}

policies:
  only-multicast:
    - match: {family: ipv4-multicast}
      action: accept
  only-ours:
    - match: {source: local}
      action: accept

# BGP brings the routes that trees grow along.
neighbors:
  - address: 192.0.2.2
    asn: 64497
    families: [ipv4-multicast]
    import: only-multicast
    export: only-ours

bgmp:
  peers:
    - {address: 192.0.2.2, asn: 64497}
  interfaces: [eth1]
  joins:
    - {group: 234.198.51.100, interface: eth1}
