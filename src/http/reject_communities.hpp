// The large communities by which a looking glass knows a filtered route, and why it was filtered. They are added when a
// route is shown, and any that it carries itself are left out, so a neighbor cannot forge them.
#pragma once

#include <array>
#include <string_view>
#include <vector>

#include "peregrine/config/config.hpp"

namespace peregrine::http {

using LargeCommunity = std::array<uint32_t, 3>;

class RejectCommunities {
 public:
  explicit RejectCommunities(const config::Config& config);

  // What to show for the value of a route's attribute. The reason of an accepted route is empty.
  std::vector<LargeCommunity> apply(net::Bytes large_communities, std::string_view reason) const;

 private:
  net::Asn asn_;
  LargeCommunity rejected_;
};

std::string format_community(const LargeCommunity& community);

}  // namespace peregrine::http
