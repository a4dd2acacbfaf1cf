# An edge router with two transit providers. docs/guides/two-transits.md explains each part.
router:
  asn: 64496
  id: 192.0.2.1

originate:
  - 203.0.113.0/24
  - 2001:db8:100::/48

kernel:
  install: true

rpki:
  caches:
    - {address: 203.0.113.50, port: 3323}
    - {address: 203.0.113.51, port: 3323}

prefix-sets:
  ours: [203.0.113.0/24, 2001:db8:100::/48]
  transit-links: [192.0.2.0/30, 192.0.2.4/30, 2001:db8::/126, 2001:db8::4/126]
  usual-lengths: [0.0.0.0/0 ge 8 le 24, "::/0 ge 12 le 48"]

as-sets:
  reserved: [23456, 64512-131071, 4200000000-4294967295]

policies:
  sanity:
    - name: our-addresses
      match: {covered-by: [ours, transit-links]}
      action: reject
    - name: prefix-length
      match: {not: {prefix-set: usual-lengths}}
      action: reject
    - name: reserved-as
      match: {any-as: reserved}
      action: reject
    - name: long-path
      match: {path-length: "> 50"}
      action: reject
    - name: route-leak
      match: {aspa: invalid}
      action: reject
  only-ours:
    - match: {source: local, prefix-set: ours}
      action: accept

groups:
  transits:
    import: [sanity, reject-bogons, reject-rpki-invalid, accept]
    export: only-ours
    role: customer
    max-prefix: {ipv4-unicast: 1500000, ipv6-unicast: 500000, restart-time: 30m}
    max-prefix-out: 5
    graceful-restart: false

neighbors:
  - {name: east-v4, address: 192.0.2.2, asn: 64497, group: transits}
  - {name: east-v6, address: "2001:db8::2", asn: 64497, group: transits}
  - {name: west-v4, address: 192.0.2.6, asn: 64498, group: transits}
  - {name: west-v6, address: "2001:db8::6", asn: 64498, group: transits}

policy-tests:
  - name: our prefix is advertised
    export: east-v4
    route: 203.0.113.0/24
    expect: accept
  - name: routes from west do not go to east
    export: east-v4
    route: {prefix: 11.0.0.0/8, neighbor: west-v4, as-path: [64498]}
    expect: reject
  - name: routes from east do not go to west
    export: west-v4
    route: {prefix: 11.0.0.0/8, neighbor: east-v4, as-path: [64497]}
    expect: reject
  - name: our IPv6 prefix is advertised
    export: east-v6
    route: 2001:db8:100::/48
    expect: accept
  - name: IPv6 routes from west do not go to east
    export: east-v6
    route: {prefix: "2a00::/16", neighbor: west-v6, as-path: [64498]}
    expect: reject
  - name: IPv6 routes from east do not go to west
    export: west-v6
    route: {prefix: "2a00::/16", neighbor: east-v6, as-path: [64497]}
    expect: reject
  - name: an ordinary route is accepted
    import: east-v4
    route: {prefix: 11.0.0.0/8, as-path: [64497]}
    expect: accept
  - name: an invalid origin is rejected
    import: east-v4
    route: {prefix: 11.0.0.0/8, as-path: [64497], rpki: invalid}
    expect: reject
