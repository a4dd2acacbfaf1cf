#include "peregrine/advertise/audit.hpp"

#include "peregrine/rib/handover.hpp"

namespace peregrine::advertise {

Audit::Party::Party(Receivers receivers, std::span<const size_t> numbers) : receivers_(std::move(receivers)) {
  for (Receiver receiver = 0; receiver < receivers_.size(); ++receiver) {
    const uint64_t key = keys_.emplace_back(net::stable_hash(~uint64_t{numbers[receiver]}) | 1);
    all_keys_ += key;
    const auto& values = receivers_.values_of(receiver);
    all_values_.resize(std::max(all_values_.size(), values ? values->size() : 0));
    for (size_t index = 0; values && index < values->size(); ++index) {
      all_values_[index] += key * (*values)[index];
    }
  }
}

const Exports& Audit::add(const Party& party, const ExportProfile& profile, const ExportIds& ids,
                          const rib::Snapshot* snapshot, std::span<const rib::PrefixId> some,
                          std::span<uint64_t> sums) {
  ids_ = &ids;
  some_ = some;
  offers_.reset(rib_, snapshot != nullptr ? snapshot->rpki() : rib_.rpki().get());
  offers_.set_keys(this);
  for (const rib::PrefixId id : some) {
    if (id != rib::IdMap::unused && ids.slots() == nullptr) {
      ids.table().prefetch_best_attributes(id);
    }
  }
  for (const rib::PrefixId id : some) {
    if (id != rib::IdMap::unused) {
      ids.offer(profile, id, snapshot, offers_);
    } else {
      offers_.add_nothing();
    }
  }
  sets_.reset(party.receivers_.size());
  const Exports& exports = exporter_.run(offers_, party.receivers_, sets_);
  for (const Announcement& announcement : exports.announcements) {
    const uint64_t shared = weigh(exports.attributes_of(announcement));
    const Weights weights = weigh_receivers(party, exports, announcement);
    for (const policy::Item& item : announcement.items.in(exports.items)) {
      uint64_t of_labels = 0;
      for (size_t index = 0; index < exports.labels_of(item).size(); ++index) {
        of_labels = net::stable_hash(of_labels ^ exports.labels_of(item)[index]);
      }
      sums[item.index] += (weights.keys * (shared + of_labels)) + weights.blanks;
    }
  }
  return exports;
}

net::Bytes Audit::key_of(const policy::Item& item) const {
  return ids_->table().key(ids_->prefix_of(some_[item.index]));
}

uint64_t Audit::weigh(net::Bytes bytes) {
  while (factors_.size() <= bytes.size()) {
    factors_.push_back(net::stable_hash(factors_.size()));
  }
  uint64_t sum = net::stable_hash(factors_[bytes.size()]);
  for (size_t place = 0; place < bytes.size(); ++place) {
    sum += factors_[place] * bytes[place];
  }
  return sum;
}

// It goes through those who get it or those who do not, whichever are fewer.
Audit::Weights Audit::weigh_receivers(const Party& party, const Exports& exports, const Announcement& announcement) {
  const net::Bytes shared = exports.attributes_of(announcement);
  blank_bytes_.clear();
  for (const Blank& blank : announcement.blanks.in(exports.blanks)) {
    const auto start = attribute_value(shared, blank.code).data() - shared.data() + blank.offset;
    for (size_t index = 0; index < blank.size; ++index) {
      blank_bytes_.emplace_back(blank.from + index, factors_[start + index]);
    }
  }
  const bool is_common = 2 * sets_.size(announcement.receivers) > party.receivers_.size();
  Weights few;
  if (announcement.receivers != policy::everybody) {
    const auto add_receiver = [&](Receiver receiver) {
      few.keys += party.keys_[receiver];
      const auto& values = party.receivers_.values_of(receiver);
      for (const auto& [from, factor] : blank_bytes_) {
        few.blanks += values && from < values->size() ? party.keys_[receiver] * factor * (*values)[from] : 0;
      }
    };
    sets_.for_each(is_common ? sets_.without(policy::everybody, announcement.receivers) : announcement.receivers,
                   add_receiver);
  }
  if (!is_common) {
    return few;
  }
  Weights most{party.all_keys_ - few.keys, -few.blanks};
  for (const auto& [from, factor] : blank_bytes_) {
    most.blanks += factor * party.all_values_[from];
  }
  return most;
}

}  // namespace peregrine::advertise
