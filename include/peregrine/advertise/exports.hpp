// What goes into a run of export, and what comes out of it. Both know a prefix by its position among the offers.
#pragma once

#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include <boost/container/flat_set.hpp>

#include "peregrine/advertise/receivers.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::advertise {

class Offers {
 public:
  // A prefix with further paths, for the receivers that may not have the first (RFC 7947 2.3.2.1).
  struct Fallback {
    policy::Item item;
    uint32_t next_path;
    uint32_t end_path;
  };

  void reset(const rib::Rib& rib, const policy::Rpki* rpki);

  // For a policy that reads keys, by an item's position. They must last until the next reset.
  void set_keys(const policy::RouteKeys* keys) { keys_ = keys; }

  // Each takes the next position.
  void add_nothing() { ++size_; }
  void add_default(const net::Prefix& prefix) { first_paths_.add(rib::no_source, {}, {prefix, size_++}); }
  void add(const net::Prefix& prefix, const rib::Path& path) {
    if (first_paths_.add(path.source, path.attributes, {prefix, size_++})) {
      attribute_bytes_ += rib_->attributes()[path.attributes].size;
    }
  }
  void add(const net::Prefix& prefix, std::span<const rib::OfferedPath> paths);

  // In a family with labels, for the last position. The first is for a path that was added alone.
  void set_labels(const net::LabelStack& received) { last_labels().received = received; }
  void set_local_label(std::optional<net::Label> label) { last_labels().local = label; }

  size_t size() const { return size_; }
  size_t path_count() const { return size_ + fallback_paths_.size(); }
  size_t attribute_bytes() const { return attribute_bytes_; }  // roughly

 private:
  friend class Exporter;

  bool is_client(rib::SourceId source) const { return rib_->sources()[source].is_client != flipped_.contains(source); }

  rib::Labels& last_labels() {
    labels_.resize(size_);
    return labels_.back();
  }

  const rib::Rib* rib_ = nullptr;
  const policy::Rpki* rpki_ = nullptr;
  const policy::RouteKeys* keys_ = nullptr;
  rib::RouteGroups first_paths_;
  std::vector<Fallback> fallbacks_;
  std::vector<rib::Path> fallback_paths_;
  std::vector<rib::Labels> labels_;  // by position, of the path that is on offer; empty in a family without labels
  std::vector<net::LabelStack> fallback_labels_;
  boost::container::flat_set<rib::SourceId> flipped_;  // offered as clients although they are none now, or the reverse
  uint32_t size_ = 0;
  size_t attribute_bytes_ = 0;
};

enum class Withheld : uint8_t {
  no,
  export_policy,
  internal_to_internal,
  well_known_community,
  only_to_customer,
  suppressed,
  no_next_hop,
  inexpressible,
  own_route,
  own_next_hop,
  hidden,
  no_membership,
  only_labeled,
  no_label,
  too_many_labels,
  oversize,
};

// A stretch of one of the lists in Exports.
struct Extent {
  uint32_t first = 0;
  uint32_t count = 0;

  template <typename List>
  auto in(List&& list) const {
    return std::span(list).subspan(first, count);
  }
};

// Bytes of an attribute that are each receiver's own. They are zero in the shared attributes.
struct Blank {
  wire::AttributeCode code;
  uint16_t offset;  // in the attribute's value
  uint16_t from;    // in the receiver's values
  uint16_t size;

  bool operator==(const Blank&) const = default;
};

// Some prefixes go to some receivers with these attributes. No receiver has two announcements for one position.
struct Announcement {
  Extent items;
  Extent attributes;
  Extent blanks;
  ReceiverSet receivers;
  bool is_fallback = false;
  bool is_held = false;  // the receivers have it already, so it is not sent
};

struct Refusal {
  Withheld why;
  std::optional<size_t> term;       // of the export policy, if that has rejected it
  std::string_view refusal_reason;  // if it is inexpressible
};

// A term of the export policy has matched.
struct Hit {
  size_t term;
  ReceiverSet receivers;
  Extent positions;  // only the count, unless they were to be listed
};

struct Exports {
  std::vector<Announcement> announcements;
  std::vector<Hit> hits;
  std::optional<Refusal> last_refusal;

  std::vector<policy::Item> items;  // the index of each is its position
  net::Writer attributes;
  std::vector<Blank> blanks;
  std::vector<uint32_t> positions;
  std::vector<net::LabelStack> labels;  // empty in a family without labels

  void clear();
  // Those that go out.
  net::LabelStack labels_of(const policy::Item& item) const {
    return labels.empty() ? net::LabelStack() : labels[item.path_id];
  }
  net::Bytes attributes_of(const Announcement& announcement) const {
    return announcement.attributes.in(attributes.view());
  }

  // Replaces the set at each of its positions by `combine(set, announcement.receivers)`.
  template <typename Combine>
  void combine_by_position(const Announcement& announcement, std::span<ReceiverSet> by_position,
                           Combine combine) const {
    std::optional<ReceiverSet> last;
    ReceiverSet result{};
    for (const policy::Item& item : announcement.items.in(items)) {
      // Neighboring positions nearly always have the same set, and then go on sharing one.
      if (last != by_position[item.index]) {
        last = by_position[item.index];
        result = combine(by_position[item.index], announcement.receivers);
      }
      by_position[item.index] = result;
    }
  }

  // As one receiver is sent them.
  void fill_in(const Announcement& announcement, const Receivers& receivers, Receiver receiver,
               net::Buffer& into) const;
};

}  // namespace peregrine::advertise
