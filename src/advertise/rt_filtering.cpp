#include "peregrine/advertise/rt_filtering.hpp"

#include <algorithm>
#include <utility>

#include "peregrine/advertise/rt_filters.hpp"
#include "peregrine/net/vpn.hpp"

namespace peregrine::advertise {

void RtFiltering::apply(Exports& exports, const Receivers& receivers, ReceiverSets& sets) {
  members_.clear();
  const ReceiverSet constrained = sets.among(policy::everybody, receivers.with_rt_filter());
  const ReceiverSet selective = sets.without(constrained, members_of({}, receivers, sets));
  for (Announcement& announcement : exports.announcements) {
    ReceiverSet unserved = sets.both(announcement.receivers, selective);
    net::Reader reader(attribute_value(exports.attributes_of(announcement), wire::AttributeCode::extended_communities));
    while (!reader.empty() && unserved != policy::nobody) {
      if (const auto target = net::RouteTarget::from_community(reader.u64())) {
        for (const auto& [length, count] : receivers.rt_filters()->lengths()) {
          unserved = sets.without(unserved, members_of(net::TargetPrefix(target->value, length), receivers, sets));
        }
      }
    }
    if (unserved != policy::nobody) {
      announcement.receivers = sets.without(announcement.receivers, unserved);
      exports.last_refusal = {Withheld::no_membership};
    }
  }
  std::erase_if(exports.announcements, [](const Announcement& each) { return each.receivers == policy::nobody; });
}

// It goes through the shorter of the two lists, since either can have a thousand neighbors and the other one.
ReceiverSet RtFiltering::members_of(const net::TargetPrefix& targets, const Receivers& receivers, ReceiverSets& sets) {
  const auto [entry, is_new] = members_.try_emplace(targets);
  if (!is_new) {
    return entry->second;
  }
  const RtFilters::Members& members = receivers.rt_filters()->members_of(targets);
  found_.clear();
  if (members.size() < receivers.with_rt_filter().size()) {
    for (const auto& [peer_id, count] : members) {
      std::ranges::copy(receivers.with_rt_filter_of(peer_id), std::back_inserter(found_));
    }
  } else {
    std::ranges::copy_if(receivers.with_rt_filter(), std::back_inserter(found_), [&](Receiver receiver) {
      return members.contains(receivers[receiver].recipient.rt_filter.peer_id);
    });
  }
  entry->second = sets.among(policy::everybody, found_);
  return entry->second;
}

}  // namespace peregrine::advertise
