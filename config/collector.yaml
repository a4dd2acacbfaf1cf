# A route collector: it receives full tables from several networks, and shows them to one internal neighbor.
router:
  asn: 64496
  id: 192.0.2.1

kernel:
  resolve-next-hops: false   # it forwards nothing, and has no route to the feeds' next hops

groups:
  feeds:
    passive: true        # they connect to us
    multihop: 64
    families: [ipv4-unicast, ipv6-unicast]
    allow-as-set: true   # a collector wants to see what is there
    import: accept
    export: reject

neighbors:
  - {address: 198.51.100.1, asn: 64497, group: feeds, description: Feed A}
  - {address: "2001:db8:1::1", asn: 65540, group: feeds, description: Feed B, hold-time: 3m}
  - address: 192.0.2.10
    asn: 64496
    description: Analysis
    families: [ipv4-unicast, ipv6-unicast]
    import: reject
    advertisement-interval: 5s
