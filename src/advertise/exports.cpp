#include "peregrine/advertise/exports.hpp"

#include <algorithm>

namespace peregrine::advertise {

void Offers::reset(const rib::Rib& rib, const policy::Rpki* rpki) {
  rib_ = &rib;
  rpki_ = rpki;
  keys_ = nullptr;
  first_paths_.clear();
  fallbacks_.clear();
  fallback_paths_.clear();
  labels_.clear();
  fallback_labels_.clear();
  flipped_.clear();
  size_ = 0;
  attribute_bytes_ = 0;
}

void Offers::add(const net::Prefix& prefix, std::span<const rib::OfferedPath> paths) {
  if (paths.empty()) {
    add_nothing();
    return;
  }
  for (const rib::OfferedPath& each : paths) {
    if (each.is_from_client != rib_->sources()[each.path.source].is_client) {
      flipped_.insert(each.path.source);
    }
  }
  if (paths.size() > 1) {
    const auto first = static_cast<uint32_t>(fallback_paths_.size());
    for (const rib::OfferedPath& each : paths.subspan(1)) {
      fallback_paths_.push_back(each.path);
      if (!each.labels.empty()) {
        fallback_labels_.resize(fallback_paths_.size());
        fallback_labels_.back() = each.labels;
      }
    }
    fallbacks_.push_back({{prefix, size_}, first, static_cast<uint32_t>(fallback_paths_.size())});
  }
  add(prefix, paths.front().path);
  if (!paths.front().labels.empty()) {
    set_labels(paths.front().labels);
  }
}

void Exports::clear() {
  announcements.clear();
  hits.clear();
  last_refusal.reset();
  items.clear();
  attributes.clear();
  blanks.clear();
  positions.clear();
  labels.clear();
}

void Exports::fill_in(const Announcement& announcement, const Receivers& receivers, Receiver receiver,
                      net::Buffer& into) const {
  const net::Bytes shared = attributes_of(announcement);
  into.assign(shared.begin(), shared.end());
  for (const Blank& blank : announcement.blanks.in(blanks)) {
    const auto start = attribute_value(shared, blank.code).data() - shared.data();
    std::copy_n(receivers.values_of(receiver)->begin() + blank.from, blank.size, into.begin() + start + blank.offset);
  }
}

}  // namespace peregrine::advertise
