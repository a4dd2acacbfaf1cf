# The route server of an exchange. docs/guides/route-server.md explains it.
router:
  asn: 64496
  id: 192.0.2.1

# One file for each member, with its sessions and its two IRR sets. No member needs a policy of its own.
include: members/*.yaml

rpki:
  caches: [{address: 203.0.113.50, port: 3323}]

# With these, members choose who receives their routes. Also euro-ix, ixp-manager, or a table of your own.
route-server:
  communities: arouteserver

prefix-sets:
  peering-lan: [192.0.2.0/24, "2001:db8::/64"]

policies:
  # The session has checked the first AS and the next hop by now. It also handles graceful shutdown.
  from-members:
    - call: hygiene
    - name: unregistered-origin
      match: {not: {origin-as: irr-$peer-as}}
      action: reject
      reason: irr-origin
    # A host route is too long and is invalid in the RPKI, so this comes before those checks.
    - match: {community: blackhole}
      call: blackholing
    - call: reject-prefix-lengths
    - call: reject-rpki-invalid
    - match: {rpki: valid}
      set: {large-communities: {add: "$local-as:1000:1"}}
    - match: {rpki: not-found}
      set: {large-communities: {add: "$local-as:1000:2"}}
    - name: registered
      match: {prefix-set: irr-$peer-as}
      set: {large-communities: {add: "$local-as:1001:1"}}
      action: accept
    # A ROA is as good as a route object, since the origin is in the member's AS set.
    - name: has-a-roa
      match: {rpki: valid}
      action: accept
    - name: unregistered-prefix
      action: reject
      reason: irr-prefix

  hygiene:
    - name: peering-lan
      match: {covered-by: peering-lan}
      action: reject
      reason: peering-lan
    - call: bogons
    - name: long-path
      match: {path-length: "> 32"}
      action: reject
      reason: path-too-long
    - call: reject-transit-free
    - name: route-leak
      match: {aspa: invalid}
      action: reject
      reason: aspa-invalid
    - name: many-communities
      match:
        any-of:
          - community-count: "> 100"
          - extended-community-count: "> 100"
          - large-community-count: "> 100"
      action: reject
      reason: too-many-communities

  bogons:
    # This example's own numbers are bogons, so a member in a documentation AS may use documentation numbers.
    # No real member is in such an AS, so the two exceptions are harmless at a real exchange.
    - match: {not: {first-as: 64496-64511, covered-by: [198.51.100.0/24, 203.0.113.0/24, "2001:db8::/32"]}}
      call: reject-bogons
    - match: {any-of: [{not: {first-as: 64496-64511}}, {any-as: [0, 23456, 64512-131071, 4200000000-4294967295]}]}
      call: reject-bogon-asns

  blackholing:
    - name: own-address
      match: {covered-by: irr-$peer-as}
      set:
        next-hop: [192.0.2.66, "2001:db8::66"]   # the exchange's switches drop what is sent to these
        large-communities: {add: ["$local-as:1000:3", "$local-as:1001:1"]}
      action: blackhole
    - name: foreign-address
      action: reject
      reason: irr-prefix

groups:
  members:
    route-server-client: true
    role: rs
    passive: true
    ttl-security: true
    max-prefix: {limit: 1000, restart-time: 15m}
    import: from-members
    export: accept

policy-tests:
  - name: a registered prefix is accepted
    import: 192.0.2.10
    route: {prefix: 198.51.100.0/24, as-path: [64500]}
    expect: {large-communities: ["64496:1000:2", "64496:1001:1"]}
  - name: but not from another origin
    import: 192.0.2.10
    route: {prefix: 198.51.100.0/24, as-path: [64500, 64511]}
    expect: {action: reject, reason: irr-origin}
  - name: an unregistered prefix is rejected
    import: 192.0.2.10
    route: {prefix: 203.0.113.0/24, as-path: [64500]}
    expect: {action: reject, reason: irr-prefix}
  - name: unless it has a ROA
    import: 192.0.2.10
    route: {prefix: 203.0.113.0/24, as-path: [64500, 64501], rpki: valid}
    expect: {large-communities: "64496:1000:1"}
  - name: a route object does not overrule a ROA
    import: 192.0.2.10
    route: {prefix: 198.51.100.0/24, as-path: [64500], rpki: invalid}
    expect: {action: reject, reason: rpki-invalid}
  - name: a reserved AS is rejected
    import: 192.0.2.10
    route: {prefix: 198.51.100.0/24, as-path: [64500, 23456, 64500]}
    expect: {action: reject, reason: bogon-as}
  - name: a route from a member's transit provider is rejected
    import: 192.0.2.10
    route: {prefix: 198.51.100.0/24, as-path: [64500, 3356, 64501]}
    expect: {action: reject, reason: transit-free-as}
  - name: and so is a leak that ASPA finds
    import: 192.0.2.10
    route: {prefix: 198.51.100.0/24, as-path: [64500, 64501], aspa: invalid}
    expect: {action: reject, reason: aspa-invalid}
  - name: a member can blackhole one of its own addresses
    import: 192.0.2.10
    route: {prefix: 198.51.100.7/32, as-path: [64500], communities: blackhole, rpki: invalid}
    expect: {action: blackhole, next-hop: 192.0.2.66}
  - name: and nobody else's
    import: 192.0.2.10
    route: {prefix: 203.0.113.7/32, as-path: [64500], communities: blackhole}
    expect: {action: reject, reason: irr-prefix}
  - name: any other host route is too long
    import: 192.0.2.10
    route: {prefix: 198.51.100.7/32, as-path: [64500]}
    expect: {action: reject, reason: prefix-too-long}
  - name: a real member cannot announce a documentation prefix
    policy: bogons
    route: {prefix: 198.51.100.0/24, as-path: [112]}
    expect: {action: reject, reason: bogon-prefix}
  - name: or a documentation AS
    policy: bogons
    route: {prefix: 11.0.0.0/8, as-path: [112, 64501]}
    expect: {action: reject, reason: bogon-as}
