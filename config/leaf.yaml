# A leaf of a data-center fabric, with an unnumbered link to each spine. Only the first two values differ by leaf.
router:
  asn: 4200000101
  id: 10.255.0.101

kernel:
  install: true
  ecmp: true
  redistribute: {connected: fabric}   # the loopback and the racks' subnets

prefix-sets:
  fabric: [10.0.0.0/8 le 32, 2001:db8::/32 le 128]

policies:
  fabric:
    - match: {prefix-set: fabric}
      action: accept
  # A leaf must never carry traffic from one spine to another.
  only-own:
    - match: {source: connected}
      action: accept

groups:
  spines:
    asn: external
    import: fabric
    export: only-own
    bfd: {interval: 100ms}
    graceful-restart: true

neighbors:
  - {interface: swp51, group: spines}
  - {interface: swp52, group: spines}

policy-tests:
  - name: what a spine has sent goes to no other
    policy: only-own
    route: {prefix: 10.1.0.0/24, source: ebgp}
    expect: reject
