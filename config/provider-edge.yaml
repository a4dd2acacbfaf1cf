# A provider edge router with two customers. docs/guides/provider-edge.md explains it.
router:
  asn: 64496
  id: 198.51.100.11

kernel:
  install: true

originate:
  - {prefix: 198.51.100.11/32, family: ipv4-labeled}

vrfs:
  red:
    rd: "198.51.100.11:1"
    import-targets: ["64496:1"]
    export-targets: ["64496:1"]
    kernel: {install: true, redistribute: {connected: accept}}
  blue:
    rd: "198.51.100.11:2"
    import-targets: ["64496:2"]
    export-targets: ["64496:2"]
    kernel: {install: true, redistribute: {connected: accept}}

neighbors:
  - address: 192.0.2.11
    description: Core router
    asn: internal
    families: [ipv4-labeled]
    graceful-restart: true
  - address: 192.0.2.12
    description: Reflector
    asn: internal
    local-address: 198.51.100.11
    families: [ipv4-vpn, ipv6-vpn]
    graceful-restart: true
  - address: 172.16.1.2
    description: Red's router
    vrf: red
    asn: 64512
    as-override: true
    import: [{match: {prefix: "10.1.0.0/16 le 32"}, action: accept}]
    export: [{match: {prefix: ["10.0.0.0/8 le 32", "172.16.0.0/12 le 32"]}, action: accept}]
    max-prefix: 1000
    graceful-restart: true
