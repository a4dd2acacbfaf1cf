#include "peregrine/advertise/control_communities.hpp"

#include <algorithm>
#include <array>

#include "peregrine/wire/communities.hpp"

namespace peregrine::advertise {

namespace {

constexpr std::array control_kinds{&wire::standard_communities, &wire::large_communities};

}  // namespace

void ControlCommunities::read(net::Bytes attributes, net::Asn server_asn) {
  server_asn_ = server_asn;
  requests_.clear();
  communities_.clear();
  if (attributes.empty()) {
    return;
  }
  for (const wire::CommunityKind* kind : control_kinds) {
    for (net::Reader reader(attribute_value(attributes, kind->code)); !reader.empty();) {
      const net::Bytes community = reader.take(kind->size);
      if (const auto request = request_in(community)) {
        communities_.push_back(net::text_of(community));
        requests_.push_back(*request);
      }
    }
  }
  std::ranges::sort(communities_);
  std::ranges::sort(requests_);
  requests_.erase(std::ranges::unique(requests_).begin(), requests_.end());
}

std::optional<ControlCommunities::Request> ControlCommunities::request_in(net::Bytes community) const {
  net::Reader reader(community);
  if (community.size() == wire::standard_communities.size) {
    const net::Asn high = reader.u16();
    const net::Asn low = reader.u16();
    const Request request{high == 0 ? hide : show, low == server_asn_ ? 0 : low};
    return high == 0 || high == server_asn_ ? std::optional(request) : std::nullopt;
  }
  const bool is_ours = reader.u32() == server_asn_;
  const Request request{reader.u32(), reader.u32()};
  return is_ours && (request.function <= show || request.function - prepend_once < most_prepends)
             ? std::optional(request)
             : std::nullopt;
}

std::optional<size_t> ControlCommunities::prepends_for(net::Asn asn) const {
  if (has({hide, asn}) || (has({hide, 0}) && !has({show, asn}))) {
    return std::nullopt;
  }
  for (uint32_t prepends = most_prepends; prepends > 0; --prepends) {
    if (const uint32_t function = prepend_once + prepends - 1; has({function, asn}) || has({function, 0})) {
      return prepends;
    }
  }
  return 0;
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
