// The neighbors that one run of export serves, laid out so that a route finds those that it singles out without a look
// at the others. Their profiles have one GroupKey.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include <boost/container/flat_set.hpp>

#include "peregrine/advertise/export_profile.hpp"
#include "peregrine/advertise/recipient.hpp"
#include "peregrine/policy/shared_policy.hpp"

namespace peregrine::advertise {

using policy::Receiver;
using policy::ReceiverSet;
using policy::ReceiverSets;

class Receivers {
 public:
  struct Entry {
    std::shared_ptr<const ExportProfile> profile;
    Recipient recipient;
  };

  // There must be at least one. A receiver is a position in the list.
  Receivers(std::vector<Entry> entries, const rib::Sources& sources);

  size_t size() const { return entries_.size(); }
  const Entry& operator[](Receiver receiver) const { return entries_[receiver]; }

  // For what they all have in common.
  const ExportProfile& profile() const { return *entries_.front().profile; }
  const policy::SharedPolicy& policy() const { return policy_; }

  std::span<const Receiver> with_peer_id(rib::PeerId peer_id) const { return by_peer_id_.find(peer_id); }
  std::span<const Receiver> with_address(const net::Address& address) const { return by_address_.find(address); }

  // Only for the clients of a route server.
  const policy::ControlTable& control_table() const { return *control_table_; }
  // Appends those that a community of this row selects. False if the row has no selector.
  bool find_selected(const policy::ControlTable::Row& row, const policy::CommunityPatterns::Fields& fields,
                     std::vector<Receiver>& into) const;

  bool any_overrides() const { return !by_overridden_asn_.empty(); }
  std::span<const Receiver> overriding(net::Asn asn) const { return by_overridden_asn_.find(asn); }

  // Those whose policy removes private AS numbers, but must leave them their own. `as-override` asks for the opposite.
  bool any_keep_own_asn() const { return !by_kept_asn_.empty(); }
  std::span<const Receiver> keeping(net::Asn asn) const { return by_kept_asn_.find(asn); }

  // Appends those that have the address on their link.
  void find_on_link_of(const net::Address& address, std::vector<Receiver>& into) const;

  // A receiver's values for the blanks in shared UPDATEs: our next hop, and then one for each patch of the policy.
  const std::shared_ptr<const net::Buffer>& values_of(Receiver receiver) const { return values_[receiver]; }
  size_t offset_of_patch(size_t patch) const { return patch_offsets_[patch]; }
  bool differ_in_next_hop() const { return differ_in_next_hop_; }

  // Towards any of them. Only in a family with labels.
  bool is_our_next_hop(const net::Address& address) const { return our_next_hops_.contains(address.unmapped()); }

  // Null unless RT constraint applies to some of them.
  const RtFilters* rt_filters() const { return rt_filters_; }
  std::span<const Receiver> with_rt_filter() const { return by_rt_filter_.all(); }
  std::span<const Receiver> with_rt_filter_of(rib::PeerId peer_id) const { return by_rt_filter_.find(peer_id); }

  bool are_all_mirrors() const { return are_all_mirrors_; }

 private:
  template <typename Key>
  class Index {
   public:
    void build(std::vector<std::pair<Key, Receiver>> entries) {
      std::ranges::sort(entries);
      for (const auto& [key, receiver] : entries) {
        keys_.push_back(key);
        receivers_.push_back(receiver);
      }
    }

    bool empty() const { return keys_.empty(); }
    std::span<const Receiver> all() const { return receivers_; }

    std::span<const Receiver> find(const Key& key) const {
      const auto found = std::ranges::equal_range(keys_, key);
      return std::span(receivers_).subspan(found.begin() - keys_.begin(), found.size());
    }

   private:
    std::vector<Key> keys_;
    std::vector<Receiver> receivers_;
  };

  void build_indexes(const rib::Sources& sources);
  void index_control_values();
  void index_rt_filters();
  void lay_out_values();

  std::vector<Entry> entries_;
  policy::SharedPolicy policy_;
  Index<rib::PeerId> by_peer_id_;
  Index<net::Address> by_address_;
  Index<rib::PeerId> by_rt_filter_;
  const RtFilters* rt_filters_ = nullptr;
  Index<net::Asn> by_asn_;
  std::shared_ptr<const policy::ControlTable> control_table_;
  std::vector<Index<uint32_t>> by_control_value_;  // one for each selector
  Index<net::Asn> by_overridden_asn_;
  Index<net::Asn> by_kept_asn_;
  Index<net::Prefix> by_subnet_;
  std::vector<unsigned> subnet_lengths_;
  std::vector<std::shared_ptr<const net::Buffer>> values_;
  std::vector<size_t> patch_offsets_;
  boost::container::flat_set<net::Address> our_next_hops_;
  bool differ_in_next_hop_ = false;
  bool are_all_mirrors_ = true;
};

}  // namespace peregrine::advertise
