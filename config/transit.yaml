# A transit provider. Routes are tagged by where they came in, and the tag decides where they go out.
router:
  asn: 64496
  id: 192.0.2.1

# One file for each customer, as a provisioning system would write them.
include: customers/*.yaml

rpki:
  caches: [{address: 192.0.2.50, port: 3323}]

# Our own block is announced while any part of it is in use.
aggregates:
  - {prefix: "2001:db8::/32", summary-only: true}

policies:
  # Nobody outside may set our tags, or have us pass on a request to blackhole.
  scrub:
    - set:
        communities: {remove: blackhole}
        large-communities: {remove: "64496:0:*"}
  tag-customer:
    - set: {local-pref: 200, large-communities: {add: "64496:0:1"}}
  tag-peer:
    - set: {local-pref: 150, large-communities: {add: "64496:0:2"}}
  ours-and-customers:
    - name: prepend-on-request
      match: {large-community: "64496:101:0"}
      set: {prepend: 1}
    - name: announce
      match:
        any-of:
          - large-community: "64496:0:1"
          - source: [local, aggregate]
      set: {remove-private-as: true}
      action: accept

groups:
  customers:
    role: provider
    passive: true
    max-prefix: {limit: 100, restart-time: 15m}
    export: accept

neighbors:
  - address: 192.0.2.2
    asn: 64497
    description: Upstream
    role: customer
    password: REPLACE-THIS   # or keep it out of here with password-file
    import: [reject-bogons, reject-rpki-invalid, scrub, accept]
    export: ours-and-customers
  - address: 192.0.2.3
    asn: 64498
    description: Peer
    role: peer
    max-prefix: 5000
    import: [reject-bogons, reject-rpki-invalid, scrub, tag-peer, accept]
    export: ours-and-customers

policy-tests:
  - name: a peer's routes do not go upstream
    export: 192.0.2.2
    route: {prefix: 11.0.0.0/8, neighbor: 192.0.2.3, large-communities: "64496:0:2"}
    expect: reject
  - name: a peer cannot pass for a customer
    import: 192.0.2.3
    route: {prefix: 11.0.0.0/8, large-communities: "64496:0:1"}
    expect: {large-communities: "64496:0:2", local-pref: 150}
