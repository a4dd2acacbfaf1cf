# One customer of transit.yaml.
prefix-sets:
  irr-64500: {file: as64500.json}   # bgpq4 -j AS64500 > as64500.json && peregrine reload
as-sets:
  irr-64500: [64500]

neighbors:
  - address: 192.0.2.100
    asn: 64500
    description: Customer A
    group: customers
    vars: {site: 1}
    default-originate: true

policy-tests:
  - import: 192.0.2.100
    route: {prefix: 198.51.100.0/24, as-path: [64500]}
    expect: {local-pref: 200, large-communities: ["64496:0:1", "64496:3:1"]}
  - import: 192.0.2.100
    route: {prefix: 198.51.100.0/24, as-path: [64500], large-communities: "64496:4:0"}
    expect: {local-pref: 80}
  - import: 192.0.2.100
    route: {prefix: 198.51.100.0/24, as-path: [64500, 64511]}
    expect: {action: reject, reason: irr-origin}
  - import: 192.0.2.100
    route: {prefix: 203.0.113.0/24, as-path: [64500]}
    expect: {action: reject, reason: irr-prefix}
  - import: 192.0.2.100
    route: {prefix: 198.51.100.7/32, as-path: [64500], communities: blackhole}
    expect: blackhole
  - import: 192.0.2.100
    route: {prefix: 203.0.113.7/32, as-path: [64500], communities: blackhole}
    expect: reject
