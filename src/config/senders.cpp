#include "senders.hpp"

#include "neighbors.hpp"
#include "peregrine/config/vrf.hpp"

namespace peregrine::config {
namespace {

// The addresses that one entry of `neighbors` stands for.
struct Sender {
  std::optional<net::Prefix> addresses;  // absent if it is unnumbered
  std::string interface;
  std::string name;
  std::string group;
  std::string vrf;
  bool is_range = false;
  std::vector<net::PrefixRange> others;  // if it is unnumbered: the addresses of the other neighbors on its link
};

// What one name stands for in one VRF.
struct Members {
  std::vector<const Sender*> senders;
  std::vector<policy::Condition> ranges;
};

// Throws InvalidValue if its address is none.
Sender sender_in(const Node& neighbor, const Node* groups) {
  const Node* group_name = neighbor.find("group");
  const auto text = [&](std::string_view key) {
    const Node* value = neighbor.find(key);
    const bool inherits = value == nullptr && groups != nullptr && group_name != nullptr;
    const Node* group = inherits ? groups->find(group_name->text) : nullptr;
    value = group != nullptr ? group->find(key) : value;
    return std::string(value != nullptr ? net::trim(value->text) : "");
  };
  Sender sender{.interface = text("interface"), .name = text("name"), .group = text("group")};
  sender.vrf = net::lower_case(text("vrf")) == default_vrf_name ? "" : text("vrf");
  if (const std::string address = text("address"); !address.empty()) {
    const NeighborName key = NeighborName::parse(address);
    sender.addresses = net::Prefix::of(key.address);
    sender.interface = key.interface.empty() ? sender.interface : key.interface;
  } else if (const std::string range = text("range"); !range.empty()) {
    sender.addresses = net::Prefix::parse(range);
    sender.is_range = true;
  }
  return sender;
}

policy::Condition is_from(std::vector<net::PrefixRange> addresses) {
  return policy::condition::neighbor(std::make_shared<const net::PrefixRanges>(std::move(addresses)));
}

policy::Condition is_from(const Sender& sender) {
  std::vector<policy::Condition> parts;
  if (!sender.interface.empty()) {
    parts.push_back(policy::condition::link(sender.interface));
  }
  if (sender.addresses) {
    parts.push_back(is_from({net::PrefixRange::or_longer(*sender.addresses)}));
  }
  if (!sender.others.empty()) {
    parts.push_back(policy::condition::negation(is_from(sender.others)));
  }
  return policy::condition::all_of(std::move(parts));
}

// Plain addresses take one lookup, however many they are.
policy::Condition is_from_any(const std::vector<const Sender*>& senders, std::vector<policy::Condition> parts = {}) {
  std::vector<net::PrefixRange> addresses;
  for (const Sender* sender : senders) {
    if (sender->interface.empty() && sender->addresses) {
      addresses.push_back(net::PrefixRange::or_longer(*sender->addresses));
    } else {
      parts.push_back(is_from(*sender));
    }
  }
  if (!addresses.empty()) {
    parts.push_back(is_from(std::move(addresses)));
  }
  return policy::condition::any_of(std::move(parts));
}

// An address belongs to the narrowest entry that has it.
policy::Condition is_from_range(const Sender& range, const std::vector<Sender>& all) {
  const net::Prefix whole = range.addresses.value_or(net::Prefix());
  std::vector<const Sender*> narrower;
  for (const Sender& other : all) {
    const bool is_within = other.addresses ? whole.contains(*other.addresses) : whole.address().is_v6_link_local();
    const bool is_same_size = other.is_range && other.addresses == whole;
    if (is_within && other.vrf == range.vrf &&
        (!is_same_size || (range.interface.empty() && !other.interface.empty()))) {
      narrower.push_back(&other);
    }
  }
  return policy::condition::all_of({is_from(range), policy::condition::negation(is_from_any(narrower))});
}

std::vector<Sender> senders_in(Context& context, const Node& neighbors, const Node* groups) {
  std::vector<Sender> senders;
  Named<std::vector<net::PrefixRange>> by_link;
  for (const Node* entry : neighbors.items) {
    for (const Node* session : sessions_of(context, *entry)) {
      try {
        senders.push_back(sender_in(*session, groups));
      } catch (const net::InvalidValue&) {
        continue;
      }
      if (const Sender& sender = senders.back(); sender.addresses && !sender.is_range && !sender.interface.empty()) {
        by_link[sender.interface].push_back(net::PrefixRange::or_longer(*sender.addresses));
      }
    }
  }
  for (Sender& sender : senders) {
    if (!sender.addresses) {
      sender.others = by_link[sender.interface];
    }
  }
  return senders;
}

// And then by VRF.
Named<Named<Members>> members_by_name(const std::vector<Sender>& senders, const Node* groups) {
  Named<Named<Members>> by_name;
  for (const Node::Entry& group : groups != nullptr ? groups->entries : std::vector<Node::Entry>()) {
    by_name.try_emplace("group:" + group.key->text);
  }
  for (const Sender& sender : senders) {
    if (sender.is_range && !sender.group.empty()) {
      by_name["group:" + sender.group][sender.vrf].ranges.push_back(is_from_range(sender, senders));
    }
    const net::Address address = sender.addresses ? sender.addresses->address() : net::Address{net::IpVersion::v6};
    for (const std::string& name :
         {sender.name, sender.group.empty() ? "" : "group:" + sender.group,
          sender.interface.empty() ? "" : NeighborName{address, sender.interface}.to_string()}) {
      if (!name.empty() && !sender.is_range) {
        by_name[name][sender.vrf].senders.push_back(&sender);
      }
    }
  }
  return by_name;
}

}  // namespace

void note_senders(Context& context, const Node& root) {
  const Node* neighbors = root.find("neighbors");
  const Node* groups = root.find("groups");
  const std::vector<Sender> senders = senders_in(context, neighbors != nullptr ? *neighbors : Node(), groups);
  const bool has_vrfs = root.find("vrfs") != nullptr;
  for (auto& [name, by_vrf] : members_by_name(senders, groups)) {
    std::vector<policy::Condition> parts;
    for (auto& [vrf, members] : by_vrf) {
      policy::Condition is_member = is_from_any(members.senders, std::move(members.ranges));
      parts.push_back(has_vrfs ? policy::condition::all_of({policy::condition::vrf(vrf), is_member})
                               : std::move(is_member));
    }
    context.definitions.sets->neighbors[name] =
        parts.size() == 1 ? parts.front() : policy::condition::any_of(std::move(parts));
  }
}

}  // namespace peregrine::config
