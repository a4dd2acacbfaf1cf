#include "peregrine/nftables/filter.hpp"

#include <boost/uuid/name_generator_sha1.hpp>
#include <fmt/format.h>

#include "match.hpp"

namespace peregrine::nftables {

bool can_match(const net::FlowRule& rule) {
  return match_of(rule).has_value();
}

// net::digest differs from run to run, and a restart finds a rule's counters by its name.
SharedFilter Filter::make(net::Bytes key, net::IpVersion version, const wire::FlowActions& actions,
                          uint32_t redirect_table) {
  const boost::uuids::uuid hash = boost::uuids::name_generator_sha1(boost::uuids::uuid{})(key.data(), key.size());
  const uint64_t number = net::Reader(net::Bytes(hash.begin(), hash.size()).last(8)).u64();
  return std::make_shared<const Filter>(Filter{
      .name = fmt::format("rule{}-{:016x}", version == net::IpVersion::v4 ? 4 : 6, number),
      .key = net::copy_of(key),
      .rule = net::FlowRule::decode(key, version).value_or(net::FlowRule{}),
      .actions = actions,
      .redirect_table = redirect_table,
  });
}

}  // namespace peregrine::nftables
