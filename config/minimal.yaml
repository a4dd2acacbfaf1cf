# A router with one upstream, to which it announces one prefix.
router:
  asn: 64496
  id: 192.0.2.1

originate:
  - 203.0.113.0/24

kernel:
  install: true

policies:
  only-ours:
    - match: {source: local}
      action: accept

neighbors:
  - address: 192.0.2.2
    asn: 64497
    description: Upstream
    # An external neighbor exchanges nothing until these two say so (RFC 8212).
    import: [reject-bogons, accept]
    export: only-ours
