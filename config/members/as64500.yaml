# One member of exchange.yaml.
prefix-sets:
  as64500: {file: ../customers/as64500.json}   # the example customer's file, from bgpq4 -j
as-sets:
  as64500: [64500, 64501]                      # or a file from bgpq4 -j -t AS-EXAMPLE

policies:
  # A host route is invalid in the RPKI and too specific, so this comes before those checks.
  as64500-blackhole:
    - match: {covered-by: as64500, origin-as: as64500}
      action: blackhole
  as64500-irr:
    - match: {prefix-set: as64500, origin-as: as64500}
      action: accept

neighbors:
  - address: 192.0.2.10
    asn: 64500
    group: members
    max-prefix: {limit: 100, restart-time: 15m}
    import: &filters [towards-blackhole, as64500-blackhole, hygiene, reject-rpki-invalid, as64500-irr]
  - address: "2001:db8::10"
    asn: 64500
    group: members
    max-prefix: {limit: 20, restart-time: 15m}
    import: *filters
