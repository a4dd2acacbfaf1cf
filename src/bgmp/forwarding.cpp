#include "peregrine/bgmp/forwarding.hpp"

namespace peregrine::bgmp {

namespace {

struct Match {
  std::set<Target> shared;
  const Forwarding::Branch* branch = nullptr;
};

Match match_of(const PrefixMap<Forwarding::Group>& groups, const net::Prefix& source, const net::Prefix& group) {
  Match match;
  groups.for_each_covering(group, [&](const net::Prefix&, const Forwarding::Group& entry) {
    match.shared.insert(entry.shared.begin(), entry.shared.end());
    match.branch = match.branch != nullptr ? match.branch : entry.branches.longest_match(source);
    return true;
  });
  return match;
}

}  // namespace

std::set<Port> Forwarding::ports_for(const net::Address& source, const net::Address& group, Port arrival) const {
  auto [targets, branch] = match_of(groups, net::Prefix::of(source), net::Prefix::of(group));
  const Hop* root = hops->to_root(net::Prefix::of(group));
  const bool is_on_shared_tree = !targets.empty();
  bool goes_to_root = true;

  // A branch that we cannot continue must not keep the source from the root.
  const Hop* upstream = branch != nullptr ? hops->to_source(net::Prefix::of(source)) : nullptr;
  if (upstream == nullptr && !is_on_shared_tree) {
    branch = nullptr;
  }

  if (upstream != nullptr && !is_on_shared_tree) {  // the SPT bit is set
    if (upstream->target.port != arrival) {
      return {};
    }
    goes_to_root = branch->is_poisoned;
  } else if (hops->shared_links.contains(arrival)) {
    // Every router on the link hears it. It is for those whose tree comes that way, and for one to take upwards.
    if (root == nullptr || (root->target.port != arrival && !root->is_forwarder_on(arrival))) {
      return {};
    }
  }
  if (goes_to_root && root != nullptr) {
    targets.insert(root->target);
  }
  if (branch != nullptr) {
    std::erase_if(targets, [&pruned = branch->pruned](const Target& target) { return pruned.contains(target); });
    targets.insert(branch->joined.begin(), branch->joined.end());
  }
  std::set<Port> ports;
  for (const Target& target : targets) {
    ports.insert(target.port);
  }
  ports.erase(arrival);
  return ports;
}

}  // namespace peregrine::bgmp
