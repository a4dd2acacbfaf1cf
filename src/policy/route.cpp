#include "peregrine/policy/route.hpp"

#include "peregrine/wire/as_path.hpp"

namespace peregrine::policy {
namespace {

// RFC 8097 2: the greatest counts, and one that is out of range is discarded.
OriginState state_in(net::Bytes extended_communities) {
  std::optional<uint8_t> greatest;
  for (net::Reader reader(extended_communities); !reader.empty();) {
    const uint64_t community = reader.u64();
    if (const auto state = static_cast<uint8_t>(community);
        is_rpki_community(community) && state < origin_state_names.size()) {
      greatest = std::max(greatest.value_or(0), state);
    }
  }
  return greatest ? static_cast<OriginState>(*greatest) : OriginState::not_found;
}

}  // namespace

OriginValidator::OriginValidator(const PolicyContext& context, net::Bytes attributes) {
  if (!traits(context.family).is_validated) {
    return;
  }
  if (context.assumed_origin_state) {
    without_data_ = *context.assumed_origin_state;
  } else if (context.rpki != nullptr) {
    rpki_ = context.rpki;
    origin_ = wire::origin_as(attribute_value(attributes, wire::AttributeCode::as_path), context.local_asn);
    if (origin_ == context.overridden_asn) {  // RFC 8893 3: the origin as it will be sent
      origin_ = context.prepended_asn;
    }
  } else {
    // Import has removed the community from routes of external neighbors that are not trusted with it.
    without_data_ = state_in(attribute_value(attributes, wire::AttributeCode::extended_communities));
  }
}

AspaState aspa_state(const PolicyContext& context) {
  if (!traits(context.family).is_validated) {
    return AspaState::unknown;
  }
  if (context.assumed_aspa_state || context.rpki == nullptr) {
    return context.assumed_aspa_state.value_or(AspaState::unknown);
  }
  return context.rpki->verify(attribute_value(context.received, wire::AttributeCode::as_path), context.aspa_check);
}

}  // namespace peregrine::policy
