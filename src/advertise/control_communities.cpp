#include "peregrine/advertise/control_communities.hpp"

#include <algorithm>
#include <array>

#include "peregrine/net/vpn.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::advertise {
namespace {

constexpr std::array control_kinds{&wire::standard_communities, &wire::extended_communities, &wire::large_communities};

}  // namespace

void ControlCommunities::clear() {
  requests_.clear();
  actions_.reset();
  communities_.clear();
}

void ControlCommunities::read(net::Bytes attributes, const policy::ControlTable& table, net::Family family) {
  clear();
  for (const wire::CommunityKind* kind : control_kinds) {
    for (net::Reader reader(attribute_value(attributes, kind->code)); !reader.empty();) {
      const net::Bytes community = reader.take(kind->size);
      // The targets of a VPN route say where it belongs, however much they look like a request to us.
      if (kind == &wire::extended_communities && traits(family).has_route_targets &&
          net::RouteTarget::from_community(net::Reader(community).u64())) {
        continue;
      }
      const auto fields = policy::CommunityPatterns::fields_of(*kind, community);
      for (const policy::ControlTable::Row& row : table.rows()) {
        if (row.kind == kind && table.matches(row, fields)) {
          requests_.push_back({&row, fields});
          actions_.set(static_cast<size_t>(row.action));
          communities_.push_back(net::text_of(community));
        }
      }
    }
  }
  std::ranges::sort(communities_);
}

ReceiverSet ControlCommunities::addressed_by(policy::ControlAction action, const Receivers& receivers,
                                             ReceiverSets& sets) {
  if (!actions_.test(static_cast<size_t>(action))) {
    return policy::nobody;
  }
  found_.clear();
  for (const auto& [row, fields] : requests_) {
    if (row->action == action && !receivers.find_selected(*row, fields, found_)) {
      return policy::everybody;
    }
  }
  return sets.among(policy::everybody, found_);
}

void ControlCommunities::remove_from(wire::AttributeEditor& editor) const {
  if (empty()) {
    return;
  }
  for (const wire::CommunityKind* kind : control_kinds) {
    editor.replace(kind->code, [&](net::Writer& out) {
      for (net::Reader reader(editor.value(kind->code)); !reader.empty();) {
        const net::Bytes community = reader.take(kind->size);
        // One that the export policy has added is for the client.
        if (!std::ranges::binary_search(communities_, net::text_of(community))) {
          out.bytes(community);
        }
      }
    });
  }
}

}  // namespace peregrine::advertise
