# The route server of an exchange, with IRR filters, RPKI and blackholing.
router:
  asn: 64496
  id: 192.0.2.1

# Add reject-bogons after hygiene in each member's import. It is left out only because this example's own prefixes
# are bogons.

# One file for each member, as the exchange's database would write them.
include: members/*.yaml

rpki:
  caches: [{address: 203.0.113.50, port: 3323}]

policies:
  # The exchange's switches drop what is sent to these addresses.
  towards-blackhole:
    - match: {community: blackhole}
      set: {next-hop: [192.0.2.66, "2001:db8::66"]}
  hygiene:
    - name: peering-lan
      match: {covered-by: [192.0.2.0/24, "2001:db8::/64"]}
      action: reject
    - name: too-specific
      match:
        any-of:
          - {family: ipv4, prefix-length: "> 24"}
          - {family: ipv6, prefix-length: "> 48"}
      action: reject
    - name: long-path
      match: {path-length: "> 32"}
      action: reject

groups:
  members:
    route-server-client: true
    role: rs
    passive: true
    ttl-security: true
    export: accept

policy-tests:
  - name: a registered prefix is accepted
    import: 192.0.2.10
    route: {prefix: 198.51.100.0/24, as-path: [64500]}
    expect: accept
  - name: but not from another origin
    import: 192.0.2.10
    route: {prefix: 198.51.100.0/24, as-path: [64500, 64511]}
    expect: reject
  - name: a member can blackhole one of its own addresses
    import: 192.0.2.10
    route: {prefix: 198.51.100.7/32, as-path: [64500], communities: blackhole, rpki: invalid}
    expect: {action: blackhole, next-hop: 192.0.2.66}
  - name: and nobody else's
    import: 192.0.2.10
    route: {prefix: 203.0.113.7/32, as-path: [64500], communities: blackhole}
    expect: reject
