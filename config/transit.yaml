# A transit provider. Routes are tagged by where they came in, and the tag decides where they go out.
#
# We set            64496:0:1 customer, 64496:0:2 peer, 64496:0:3 transit; 64496:3:SITE where it was learned
# Customers set     64496:2:N not to AS N; 64496:2:0 not to any peer or transit
#                   64496:101:N prepend once towards AS N, or towards all peers and transits if N is 0
#                   64496:4:0 use as a backup only; BLACKHOLE
router:
  asn: 64496
  id: 192.0.2.1

# One file for each customer, with its session and its two IRR sets. No customer needs a policy of its own.
include: customers/*.yaml

kernel:
  install: true

rpki:
  caches: [{address: 192.0.2.50, port: 3323}]

# Our own block is announced while any part of it is in use.
aggregates:
  - {prefix: "2001:db8::/32", summary-only: true}

prefix-sets:
  ours: ["2001:db8::/32"]

community-sets:
  tags: ["64496:0:*", "64496:3:*"]
  requests: ["64496:2:*", "64496:4:*", "64496:101:*"]

policies:
  # Nobody outside may set our tags.
  tag:
    - set: {remove-community-set: tags}
    - set:
        local-pref: $preference
        large-communities: {add: ["64496:0:$kind", "64496:3:$site"]}

  hygiene:
    - call: reject-prefix-lengths
    - call: reject-long-paths
    - call: reject-rpki-invalid
    - {name: route-leak, match: {aspa: invalid}, action: reject, reason: aspa-invalid}

  from-customers:
    - call: tag
    - call: reject-transit-free
    # This example's own numbers are bogons. No real neighbor is in a documentation AS, so the exception is harmless.
    - match: {not: {first-as: 64496-64511, covered-by: [198.51.100.0/24, 203.0.113.0/24, "2001:db8::/32"]}}
      call: reject-bogons
    - {name: unregistered-origin, match: {not: {origin-as: irr-$peer-as}}, action: reject, reason: irr-origin}
    # Before the checks that host routes would fail.
    - {name: blackhole, match: {covered-by: irr-$peer-as}, action: blackhole}
    - call: hygiene
    - {name: backup, match: {large-community: "64496:4:0"}, set: {local-pref: "-120"}}
    - {name: registered, match: {prefix-set: irr-$peer-as}, action: accept}
    - {name: unregistered-prefix, action: reject, reason: irr-prefix}

  from-others:
    - {name: our-addresses, match: {covered-by: ours}, action: reject, reason: our-addresses}
    - call: reject-bogons
    # The same exception, for the example's AS numbers.
    - match: {any-of: [{not: {first-as: 64496-64511}}, {any-as: [0, 23456, 64512-131071, 4200000000-4294967295]}]}
      call: reject-bogon-asns
    - call: hygiene
    - call: tag
    # Only customers may make requests.
    - {set: {communities: {remove: blackhole}, remove-community-set: requests}, action: accept}

  to-customers:
    - {name: not-wanted, match: {large-community: "64496:2:$peer-as"}, action: reject}
    - {set: {remove-community-set: requests}, action: accept}

  ours-and-customers:
    - name: not-ours
      match: {not: [{large-community: "64496:0:1"}, {source: [local, aggregate]}]}
      action: reject
    - name: not-wanted
      match: {large-community: ["64496:2:0", "64496:2:$peer-as"]}
      action: reject
    - name: prepend-on-request
      match: {large-community: ["64496:101:0", "64496:101:$peer-as"]}
      set: {prepend: 1}
    - name: announce
      set: {remove-private-as: true, remove-community-set: requests}
      action: accept

groups:
  customers:
    role: provider
    passive: true
    max-prefix: {limit: 100, restart-time: 15m}
    vars: {kind: 1, preference: 200}
    import: from-customers
    export: to-customers
  peers:
    role: peer
    max-prefix: 5000
    vars: {kind: 2, preference: 150}
    import: [reject-transit-free, from-others]
    export: ours-and-customers
  transits:
    role: customer
    vars: {kind: 3, preference: 100}
    import: from-others
    export: ours-and-customers

neighbors:
  - address: 192.0.2.2
    asn: 64497
    description: Upstream
    group: transits
    vars: {site: 1}
    password: REPLACE-THIS   # or keep it out of here with password-file
  - address: 192.0.2.3
    asn: 64498
    description: Peer
    group: peers
    vars: {site: 2}

policy-tests:
  - name: a peer's routes do not go upstream
    export: 192.0.2.2
    route: {prefix: 11.0.0.0/8, neighbor: 192.0.2.3, large-communities: "64496:0:2"}
    expect: reject
  - name: a peer can neither pass for a customer nor make requests
    import: 192.0.2.3
    route: {prefix: 11.0.0.0/8, as-path: [64498], communities: blackhole,
            large-communities: ["64496:0:1", "64496:2:0"]}
    expect: {communities: none, large-communities: ["64496:0:2", "64496:3:2"], local-pref: 150}
  - name: a peer may not send routes of a transit-free AS
    import: 192.0.2.3
    route: {prefix: 11.0.0.0/8, as-path: [64498, 3356, 64511]}
    expect: {action: reject, reason: transit-free-as}
  - name: but the upstream may
    import: 192.0.2.2
    route: {prefix: 11.0.0.0/8, as-path: [64497, 3356, 64511]}
    expect: {local-pref: 100}
  - name: a private AS is rejected
    import: 192.0.2.2
    route: {prefix: 11.0.0.0/8, as-path: [64497, 64512]}
    expect: {action: reject, reason: bogon-as}
  - name: a customer can keep a route from the upstream
    export: 192.0.2.2
    route: {prefix: 198.51.100.0/24, source: ebgp, large-communities: ["64496:0:1", "64496:2:64497"]}
    expect: {action: reject, term: not-wanted}
  - name: and the peer still gets it, without the request
    export: 192.0.2.3
    route: {prefix: 198.51.100.0/24, source: ebgp, large-communities: ["64496:0:1", "64496:2:64497"]}
    expect: {large-communities: "64496:0:1"}
  - name: a customer can have us prepend
    export: 192.0.2.2
    route: {prefix: 198.51.100.0/24, source: ebgp, as-path: [64500],
            large-communities: ["64496:0:1", "64496:101:0"]}
    expect: {as-path: [64496, 64500]}
