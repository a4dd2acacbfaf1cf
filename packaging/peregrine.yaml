# yaml-language-server: $schema=/usr/share/peregrine/peregrine.schema.json
#
# As it stands, this peers with nobody and changes no route. See peregrine.yaml(5).
# After editing: peregrine check /etc/peregrine/peregrine.yaml && systemctl reload peregrine

router:
  asn: 64512       # put in your AS number
  id: 192.0.2.1    # and one of this router's IPv4 addresses

# kernel:
#   install: true
#
# originate:
#   - 203.0.113.0/24
#
# policies:
#   only-ours:
#     - match: {source: local}
#       action: accept
#
# neighbors:
#   - address: 192.0.2.2
#     asn: 64497
#     import: [reject-bogons, accept]
#     export: only-ours
