// The present state of some changed prefixes or paths, encoded once for all the neighbors that share a profile.
// Its storage is reused from one batch to the next.
#pragma once

#include <span>
#include <vector>

#include "peregrine/advertise/audiences.hpp"
#include "peregrine/advertise/pending.hpp"
#include "peregrine/advertise/selection.hpp"
#include "peregrine/advertise/units.hpp"
#include "peregrine/wire/update_encoder.hpp"

namespace peregrine::advertise {

class Batch {
 public:
  // Sixty-four neighboring IDs.
  struct Word {
    size_t index;
    uint64_t examined;
    uint64_t same_best;
    uint64_t announced;  // by the usual runs
  };

  explicit Batch(rib::Rib& rib) : rib_(rib), selection_(rib) {}

  // Takes a bounded number of units out of `pending`, from the word at `cursor` on. Returns where to go on.
  size_t build(Exporter& exporter, const Units& units, Pending& pending, size_t cursor,
               std::span<const Recipient* const> members);

  std::span<const Word> words() const { return words_; }
  net::Family family() const { return units_->table().family(); }

  // What the member at this place announces: its UPDATEs, and a mask for each of words().
  void choose(const Recipient& recipient, size_t place, std::vector<net::Slice>& slices,
              std::vector<uint64_t>& masks) const;

  // Inserts the units that those UPDATEs hold.
  void list_announced(const Recipient& recipient, size_t place, rib::PrefixBitmap& into) const;

  // Encoded once for successive neighbors that need the same.
  net::Slice withdrawals(std::span<const uint64_t> masks);

  // How many routes were left out because their attributes fill a message.
  size_t oversize_count() const { return oversize_count_; }

 private:
  // The UPDATEs for one set of attributes from one source. A neighbor takes or leaves a run as a whole.
  struct Run {
    rib::Lineage lineage;
    net::Address next_hop;
    Audiences::Id audience = Audiences::nobody;  // only for a route server
    bool is_usual = true;                        // otherwise it is for some who have left a usual one
    uint32_t first_position;
    uint32_t end_position;
    uint32_t first_byte;
    uint32_t end_byte;
  };

  // A unit on its way down its ranked paths.
  struct Quest {
    uint32_t position;
    uint32_t next_path;
    uint32_t end_path;
  };

  static constexpr size_t word_bits = rib::PrefixBitmap::word_bits;
  static uint64_t bit_at(uint32_t position) { return uint64_t{1} << (position % word_bits); }
  rib::PrefixId id_at(uint32_t position) const;
  size_t warm(const rib::PrefixBitmap& dirty, size_t first_word);
  bool is_for(const Run& run, const Recipient& recipient, rib::Lineage lineage, size_t place) const {
    return is_served_ ? audiences_.contains(run.audience, place)
                      : run.lineage != lineage && run.next_hop != recipient.address;
  }
  size_t select(const Exporter& exporter, size_t word_place);
  size_t begin_quests(const Exporter& exporter, size_t word_place);
  void serve(Exporter& exporter, wire::UpdateEncoder& encoder);
  void serve_alike(Exporter& exporter, wire::UpdateEncoder& encoder, rib::SourceId source,
                   std::span<policy::Item> items, bool is_first_round);
  void add_run(const Run& run, wire::UpdateEncoder& encoder, std::span<const policy::Item> items, bool is_known);
  void share_or_copy(std::vector<net::Slice>& slices) const;

  rib::Rib& rib_;
  const Units* units_ = nullptr;
  bool is_served_ = false;
  policy::Hits hits_ = policy::Hits::counted;
  Selection selection_;
  std::vector<Word> words_;
  std::vector<rib::PrefixId> to_warm_;
  std::vector<uint32_t> positions_;  // of the runs' units: 64 times the word's place in words_, plus the bit
  std::vector<Run> runs_;
  Audiences audiences_;
  std::vector<rib::RankedPath> paths_;
  std::vector<Quest> quests_;
  std::vector<Audiences::Id> waiting_;  // by position
  net::Writer out_;
  net::Slice announcements_;
  std::vector<uint64_t> withdrawn_masks_;
  net::Slice withdrawals_;
  size_t oversize_count_ = 0;
};

}  // namespace peregrine::advertise
