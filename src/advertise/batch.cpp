#include "peregrine/advertise/batch.hpp"

#include <algorithm>
#include <utility>

#include "peregrine/net/hot_path.hpp"

namespace peregrine::advertise {
namespace {

void flip_bits(std::span<const uint32_t> places, std::span<uint64_t> words) {
  constexpr size_t word_bits = rib::PrefixBitmap::word_bits;
  for (const uint32_t place : places) {
    words[place / word_bits] ^= uint64_t{1} << (place % word_bits);
  }
}

}  // namespace

void Batch::encode(const Selection& selection, const ExportIds& ids, const Exports& exports, const Receivers& receivers,
                   ReceiverSets& sets) {
  selection_ = &selection;
  ids_ = &ids;
  receivers_ = &receivers;
  encoder_.configure(ids.table().facts(), receivers.profile().four_octet_as, receivers.profile().framing());
  runs_.clear();
  places_.clear();
  out_.clear();
  patches_.clear();
  withdrawn_masks_.clear();
  exceptions_.resize(std::max(exceptions_.size(), receivers.size()));
  std::ranges::for_each(std::span(exceptions_).first(receivers.size()), &std::vector<uint32_t>::clear);
  common_.announced.assign(selection.words.size(), 0);
  const bool has_held = std::ranges::any_of(exports.announcements, &Announcement::is_held);
  common_.held.assign(has_held ? selection.words.size() : 0, 0);
  common_.oversize = 0;

  for (const bool is_common : {true, false}) {
    for (const Announcement& announcement : exports.announcements) {
      if ((2 * sets.size(announcement.receivers) > receivers.size()) != is_common) {
        continue;
      }
      const auto position = static_cast<uint32_t>(runs_.size());
      add_run(exports, announcement, is_common);
      if (announcement.receivers != policy::everybody) {
        sets.for_each(is_common ? sets.without(policy::everybody, announcement.receivers) : announcement.receivers,
                      [&](Receiver receiver) { exceptions_[receiver].push_back(position); });
      }
    }
    if (is_common) {
      common_bytes_ = out_.size();
      flip_bits(places_, common_.announced);
    }
  }
  updates_ = out_.empty() ? net::Slice() : net::Slice::of(net::copy_of(out_.view()));
  shared_patches_ = patches_.empty() ? nullptr : std::make_shared<const std::vector<net::Patch>>(patches_);
}

template <typename PrefixOrKey>
void Batch::add_route(const PrefixOrKey& nlri, uint32_t position, bool is_held) {
  if (encoder_.fits(nlri)) {
    places_.push_back(selection_->places[position]);
    if (!is_held) {
      encoder_.add(out_, nlri, ids_->slots() != nullptr ? ExportIds::path_id_of(selection_->id_at(position)) : 0);
    }
  }
}

PEREGRINE_HOT_PATH void Batch::add_run(const Exports& exports, const Announcement& announcement, bool is_common) {
  const auto first_byte = static_cast<uint32_t>(out_.size());
  const auto first_place = static_cast<uint32_t>(places_.size());
  encoder_.begin_announcements(exports.attributes_of(announcement));
  const rib::Table& table = ids_->table();
  for (const policy::Item& item : announcement.items.in(exports.items)) {
    if (table.has_plain_prefixes()) [[likely]] {
      add_route(item.prefix, item.index, announcement.is_held);
    } else if (const net::Bytes key = table.key(ids_->prefix_of(selection_->id_at(item.index))); table.has_labels()) {
      add_route(wire::LabeledKey{key, exports.labels_of(item)}, item.index, announcement.is_held);
    } else {
      add_route(key, item.index, announcement.is_held);
    }
  }
  encoder_.finish(out_);
  if (announcement.blanks.count > 0) {
    add_patches(announcement.blanks.in(exports.blanks), first_byte);
  }

  const auto count = static_cast<uint32_t>(places_.size() - first_place);
  const Run& run = runs_.emplace_back(Run{{first_byte, static_cast<uint32_t>(out_.size() - first_byte)},
                                          {first_place, count},
                                          is_common,
                                          announcement.is_held,
                                          announcement.is_held ? 0 : announcement.items.count - count});
  if (is_common) {
    common_.oversize += run.oversize;
    if (run.is_held) {
      flip_bits(run.places.in(places_), common_.held);
    }
  }
}

// For each message from this byte on.
[[gnu::noinline]] void Batch::add_patches(std::span<const Blank> blanks, size_t first_byte) {
  const size_t first_patch = patches_.size();
  for (net::Bytes rest = out_.view().subspan(first_byte); !rest.empty();) {
    const net::Bytes message = rest.first(net::Reader(rest.first(wire::header_size).last(3)).u16());
    for (const Blank& blank : blanks) {
      const auto offset = wire::locate_attribute(message, blank.code).data() - out_.view().data();
      patches_.push_back({static_cast<uint32_t>(offset + blank.offset), blank.from, blank.size});
    }
    rest = rest.subspan(message.size());
  }
  std::ranges::sort(std::span(patches_).subspan(first_patch), {}, &net::Patch::offset);
}

// Leaving a common run clears its bits, and taking another sets them.
void Batch::toggle(const Run& run, Share& share) const {
  flip_bits(run.places.in(places_), share.announced);
  if (run.is_held) {
    flip_bits(run.places.in(places_), share.held);
  }
}

Batch::Share& Batch::share_of(Receiver receiver) {
  share_ = common_;
  size_t first_byte = 0;
  size_t end_byte = common_bytes_;
  for (const uint32_t position : exceptions_[receiver]) {
    const Run& run = runs_[position];
    toggle(run, share_);
    share_.oversize = run.is_common ? share_.oversize - run.oversize : share_.oversize + run.oversize;
    if (run.is_common && run.bytes.count > 0) {
      add_updates(std::exchange(first_byte, run.bytes.first + run.bytes.count), run.bytes.first, receiver);
    } else if (run.bytes.count > 0) {
      if (run.bytes.first != end_byte) {
        add_updates(std::exchange(first_byte, run.bytes.first), end_byte, receiver);
      }
      end_byte = run.bytes.first + run.bytes.count;
    }
  }
  add_updates(first_byte, end_byte, receiver);
  copy_if_small();
  return share_;
}

void Batch::add_updates(size_t first_byte, size_t end_byte, Receiver receiver) {
  if (end_byte > first_byte) {
    share_.updates.emplace_back(net::Slice{updates_.owner, updates_.bytes.subspan(first_byte, end_byte - first_byte)},
                                shared_patches_, shared_patches_ ? receivers_->values_of(receiver) : nullptr);
  }
}

// A backlog counts only the slices, so a few bytes must not keep a large buffer alive.
void Batch::copy_if_small() {
  size_t size = 0;
  for (const net::PatchedSlice& slice : share_.updates) {
    size += slice.size();
  }
  if (size > 0 && 4 * size < updates_.bytes.size()) {
    net::Buffer joined(size);
    std::span<uint8_t> room = joined;
    for (const net::PatchedSlice& slice : share_.updates) {
      slice.copy(0, room.first(slice.size()));
      room = room.subspan(slice.size());
    }
    share_.updates.assign(1, net::Slice::of(std::move(joined)));
  }
}

net::Slice Batch::withdrawals(std::span<const uint64_t> masks) {
  if (!std::ranges::equal(masks, withdrawn_masks_)) {
    withdrawn_masks_.assign(masks.begin(), masks.end());
    encoder_.begin_withdrawals();
    out_.clear();
    for (size_t place = 0; place < masks.size(); ++place) {
      rib::for_each_bit(masks[place], [&](size_t bit) {
        const rib::PrefixId id = rib::PrefixBitmap::id_at(selection_->words[place].index, bit);
        if (const rib::Table& table = ids_->table(); table.has_plain_prefixes()) {
          encoder_.add(out_, table.prefix(ids_->prefix_of(id)), ExportIds::path_id_of(id));
        } else {
          encoder_.add(out_, table.key(ids_->prefix_of(id)), ExportIds::path_id_of(id));
        }
      });
    }
    encoder_.finish(out_);
    withdrawals_ = net::Slice::of(net::copy_of(out_.view()));
  }
  return withdrawals_;
}

}  // namespace peregrine::advertise
