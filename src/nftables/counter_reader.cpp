#include "counter_reader.hpp"

#include "netfilter.hpp"
#include "ruleset.hpp"

namespace peregrine::nftables {
namespace {

std::optional<Count> read_count(kernel::Socket& socket, std::string_view name) {
  std::optional<Count> count;
  Message request = Message::about_table(NFT_MSG_GETOBJ);
  ask(socket, request.text(NFTA_OBJ_NAME, name).u32(NFTA_OBJ_TYPE, NFT_OBJECT_COUNTER), [&](const nlmsghdr& message) {
    const kernel::netlink::Fields data(fields_of(message)[NFTA_OBJ_DATA]);
    count = {net::Reader(data[NFTA_COUNTER_PACKETS]).u64(), net::Reader(data[NFTA_COUNTER_BYTES]).u64()};
  });
  return count;
}

}  // namespace

// The dropped are read first, so that they never exceed the matched.
std::optional<Counters> read_counters(kernel::Socket& socket, const Filter& filter) {
  const std::optional<Count> dropped = read_count(socket, dropped_counter(filter));
  const std::optional<Count> matched = dropped ? read_count(socket, matched_counter(filter)) : std::nullopt;
  return matched ? std::optional(Counters{*matched, *dropped}) : std::nullopt;
}

}  // namespace peregrine::nftables
