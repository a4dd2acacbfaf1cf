#include "reject_communities.hpp"

#include <fmt/format.h>

#include "peregrine/policy/reason.hpp"

namespace peregrine::http {
namespace {

LargeCommunity read_large_community(net::Reader& reader) {
  return {reader.u32(), reader.u32(), reader.u32()};
}

}  // namespace

RejectCommunities::RejectCommunities(const config::Config& config)
    : asn_(config.router.public_asn()), rejected_{asn_, policy::filtered_function, 0} {
  if (config.http && !config.http->reject_community.empty()) {
    net::Reader reader(config.http->reject_community);
    rejected_ = read_large_community(reader);
  }
}

std::vector<LargeCommunity> RejectCommunities::apply(net::Bytes large_communities, std::string_view reason) const {
  std::vector<LargeCommunity> shown;
  for (net::Reader reader(large_communities); !reader.empty();) {
    const LargeCommunity community = read_large_community(reader);
    if (community != rejected_ && (community[0] != asn_ || community[1] != policy::filtered_function)) {
      shown.push_back(community);
    }
  }
  if (!reason.empty()) {
    shown.push_back(rejected_);
    if (const LargeCommunity why{asn_, policy::filtered_function, policy::reason_number(reason)}; why != rejected_) {
      shown.push_back(why);
    }
  }
  return shown;
}

std::string format_community(const LargeCommunity& community) {
  return fmt::format("{}:{}:{}", community[0], community[1], community[2]);
}

}  // namespace peregrine::http
