#include "peregrine/advertise/batch.hpp"

#include <algorithm>
#include <bit>

namespace peregrine::advertise {

namespace {

using rib::PrefixBitmap;

// A larger batch finds more prefixes to pack together; these keep one to about a millisecond.
constexpr size_t most_prefixes = 8192;
constexpr size_t most_attribute_bytes = size_t{512} * 1024;
constexpr size_t most_words_of_all_members = 65536;

}  // namespace

size_t Batch::build(Exporter& exporter, const Units& units, Pending& pending, size_t cursor,
                    std::span<const Recipient* const> members) {
  const ExportProfile& profile = exporter.profile();
  units_ = &units;
  is_served_ = profile.is_served();
  hits_ = std::ranges::all_of(members, &Recipient::is_mirror) ? policy::Hits::ignored : rib_.hits();
  words_.clear();
  positions_.clear();
  runs_.clear();
  withdrawn_masks_.clear();
  oversize_count_ = 0;

  size_t prefixes = 0;
  size_t attribute_bytes = 0;
  // Scattered changes have a word each, and every member has every word to go through.
  const size_t most_words = std::max(most_prefixes / word_bits, most_words_of_all_members / members.size());
  const size_t weight = profile.policy.weight();
  size_t warmed = 0;
  while (prefixes * weight < most_prefixes && words_.size() < most_words && attribute_bytes < most_attribute_bytes &&
         paths_.size() * weight < 2 * most_prefixes) {
    const auto index = pending.dirty().next_word(cursor);
    if (!index) {
      break;
    }
    if (*index >= warmed && units.slots() == nullptr) {
      warmed = warm(pending.dirty(), *index);
    }
    cursor = *index + 1;
    words_.push_back({*index, pending.dirty().word(*index), pending.same_best_word(*index), 0});
    pending.clear_word(*index);
    prefixes += std::popcount(words_.back().examined);
    if (!exporter.exports_nothing()) {
      attribute_bytes += is_served_ ? begin_quests(exporter, words_.size() - 1) : select(exporter, words_.size() - 1);
    }
  }

  wire::UpdateEncoder encoder = profile.encoder();
  out_.clear();
  if (is_served_) {
    audiences_.reset(members, rib_.sources());
    serve(exporter, encoder);
  } else {
    selection_.run(exporter, rib_.rpki().get(), hits_, [&](rib::SourceId source, std::span<policy::Item> items) {
      encoder.begin_announcements(exporter.attributes());
      add_run({lineage_of(rib_.sources(), source), exporter.next_hop()}, encoder, items, false);
    });
  }
  announcements_ = net::Slice::of(net::copy_of(out_.view()));
  return cursor;
}

// Asks for the memory of the next few prefixes, in passes as a RouteQueue does. Returns the word after them.
size_t Batch::warm(const PrefixBitmap& dirty, size_t first_word) {
  constexpr size_t enough_prefixes = 128;
  const rib::Table& table = units_->table();
  size_t end = first_word;
  to_warm_.clear();
  for (auto index = std::optional(first_word); index && to_warm_.size() < enough_prefixes;
       index = dirty.next_word(end)) {
    rib::for_each_bit(dirty.word(*index), [&](size_t bit) { to_warm_.push_back(PrefixBitmap::id_at(*index, bit)); });
    end = *index + 1;
  }
  for (const rib::PrefixId id : to_warm_) {
    table.prefetch_slot(id);
    table.index().prefetch(id);
  }
  for (const rib::PrefixId id : to_warm_) {
    net::prefetch(table.paths(id).data());
  }
  for (const rib::PrefixId id : to_warm_) {
    table.prefetch_best_attributes(id);
  }
  return end;
}

rib::PrefixId Batch::id_at(uint32_t position) const {
  return PrefixBitmap::id_at(words_[position / word_bits].index, position % word_bits);
}

// Returns the size of the attributes that it met.
[[gnu::flatten]] size_t Batch::select(const Exporter& exporter, size_t word_place) {
  const Word& word = words_[word_place];
  size_t attribute_bytes = 0;
  rib::for_each_bit(word.examined, [&](size_t bit) {
    const rib::PrefixId id = PrefixBitmap::id_at(word.index, bit);
    attribute_bytes +=
        selection_.add(exporter, units_->prefix_of(id), units_->first_path(exporter.profile(), id),
                       static_cast<uint32_t>((word_place * word_bits) + bit), id == rib::Table::default_route);
  });
  return attribute_bytes;
}

// A run that its audience has been sent already needs no bytes.
// `run` is by reference because copying what was just written, field by field, makes the processor wait.
[[gnu::flatten]] void Batch::add_run(const Run& run, wire::UpdateEncoder& encoder, std::span<const policy::Item> items,
                                     bool is_known) {
  const auto first_position = static_cast<uint32_t>(positions_.size());
  const auto first_byte = static_cast<uint32_t>(out_.size());
  for (const policy::Item& item : items) {
    if (!encoder.fits(item.prefix)) {
      ++oversize_count_;
      continue;
    }
    if (!is_known) {
      encoder.add(out_, item.prefix, Units::path_id_of(id_at(item.tag)));
    }
    words_[item.tag / word_bits].announced |= run.is_usual ? bit_at(item.tag) : 0;
    positions_.push_back(item.tag);
  }
  encoder.finish(out_);
  Run& added = runs_.emplace_back(run);
  added.first_position = first_position;
  added.end_position = static_cast<uint32_t>(positions_.size());
  added.first_byte = first_byte;
  added.end_byte = static_cast<uint32_t>(out_.size());
}

void Batch::choose(const Recipient& recipient, size_t place, std::vector<net::Slice>& slices,
                   std::vector<uint64_t>& masks) const {
  masks.resize(words_.size());
  std::ranges::transform(words_, masks.begin(), &Word::announced);
  size_t first_byte = 0;
  const auto take_up_to = [&](size_t end_byte) {
    if (end_byte > first_byte) {
      slices.push_back({nullptr, announcements_.bytes.subspan(first_byte, end_byte - first_byte)});
    }
  };
  const rib::Lineage own = lineage_of(rib_.sources(), recipient.source);
  for (const Run& run : runs_) {
    const bool takes = is_for(run, recipient, own, place);
    if (!takes && run.end_byte > run.first_byte) {
      take_up_to(run.first_byte);
      first_byte = run.end_byte;
    }
    // Leaving a usual run clears its bits, and taking another sets them.
    for (uint32_t i = run.first_position; takes != run.is_usual && i < run.end_position; ++i) {
      masks[positions_[i] / word_bits] ^= bit_at(positions_[i]);
    }
  }
  take_up_to(announcements_.bytes.size());
  share_or_copy(slices);
}

void Batch::list_announced(const Recipient& recipient, size_t place, rib::PrefixBitmap& into) const {
  const rib::Lineage own = lineage_of(rib_.sources(), recipient.source);
  std::vector<uint64_t> masks(words_.size());
  for (const Run& run : runs_) {
    const bool is_sent = run.end_byte > run.first_byte && is_for(run, recipient, own, place);
    for (uint32_t i = run.first_position; is_sent && i < run.end_position; ++i) {
      masks[positions_[i] / word_bits] |= bit_at(positions_[i]);
    }
  }
  for (size_t i = 0; i < masks.size(); ++i) {
    into.set_word(words_[i].index, into.word(words_[i].index) | masks[i]);
  }
}

// A backlog counts only the slices, so a few bytes must not keep a large buffer alive.
void Batch::share_or_copy(std::vector<net::Slice>& slices) const {
  size_t size = 0;
  for (net::Slice& slice : slices) {
    size += slice.bytes.size();
    slice.owner = announcements_.owner;
  }
  if (size > 0 && 4 * size < announcements_.bytes.size()) {
    net::Buffer joined;
    joined.reserve(size);
    for (const net::Slice& slice : slices) {
      joined.insert(joined.end(), slice.bytes.begin(), slice.bytes.end());
    }
    slices.assign(1, net::Slice::of(std::move(joined)));
  }
}

net::Slice Batch::withdrawals(std::span<const uint64_t> masks) {
  if (!std::ranges::equal(masks, withdrawn_masks_)) {
    withdrawn_masks_.assign(masks.begin(), masks.end());
    wire::UpdateEncoder encoder(units_->table().family(), true, {.path_ids = units_->slots() != nullptr});
    encoder.begin_withdrawals();
    out_.clear();
    for (size_t place = 0; place < masks.size(); ++place) {
      rib::for_each_bit(masks[place], [&](size_t bit) {
        const rib::PrefixId id = PrefixBitmap::id_at(words_[place].index, bit);
        encoder.add(out_, units_->table().prefix(units_->prefix_of(id)), Units::path_id_of(id));
      });
    }
    encoder.finish(out_);
    withdrawals_ = net::Slice::of(net::copy_of(out_.view()));
  }
  return withdrawals_;
}

}  // namespace peregrine::advertise
