# One member of exchange.yaml.
prefix-sets:
  irr-64500: {file: ../customers/as64500.json}   # the example customer's file, from bgpq4 -j
as-sets:
  irr-64500: [64500, 64501]                      # or a file from bgpq4 -j -t AS-EXAMPLE

neighbors:
  - address: [192.0.2.10, "2001:db8::10"]
    asn: 64500
    group: members
    max-prefix: {ipv4-unicast: 100, ipv6-unicast: 20, restart-time: 15m}
