# A router that announces its network to a BGP-1 neighbor (RFC 1105) and to a BGP-4 neighbor.
router:
  asn: 64496
  id: 192.0.2.1

originate:
  - 203.0.113.0/24 # a whole class C network, so both can be told of it

policies:
  only-ours:
    - match: {source: local}
      action: accept

neighbors:
  - address: 192.0.2.2
    asn: 64497
    version: 1
    link: down # it is below us, so its own configuration says that we are up
    import: [reject-bogons, accept]
    export: only-ours
  - address: 192.0.2.3
    asn: 64498
    import: [reject-bogons, accept]
    export: only-ours
