// Takes one batch of a subgroup's pending IDs all the way out: select, export, compare, encode, deliver.
#pragma once

#include "peregrine/advertise/comparison.hpp"
#include "peregrine/advertise/exporter.hpp"
#include "peregrine/advertise/update_group.hpp"

namespace peregrine::advertise {

class Sender {
 public:
  // In routes through a short policy. A larger batch finds more prefixes to pack together; this is about a millisecond.
  static constexpr size_t most_work = 8192;

  struct Outcome {
    size_t work = 0;
    bool has_sent = false;
  };

  explicit Sender(const rib::Rib& rib) : rib_(rib) {}

  // How many IDs one batch may have.
  size_t most_ids(Subgroup& subgroup, Baseline* baseline) const;

  // From the sweep's cursor on, and only below the ID `end`. If the sweep is a baseline, only what differs is sent.
  Outcome send(Subgroup& subgroup, Sweep& sweep, Baseline* baseline, size_t end);

  // Sends one member what it wants and lacks of some of its rechecks, and withdraws what it holds and does not want.
  // Those that are pending are left to its subgroup. Returns the work done.
  size_t recheck(Member& member, size_t most_paths, size_t end);

 private:
  // Those of the selection, by position.
  struct SelectedKeys final : policy::RouteKeys {
    const Selection* selection = nullptr;
    const ExportIds* ids = nullptr;

    net::Bytes key_of(const policy::Item& item) const override {
      return ids->table().key(ids->prefix_of(selection->id_at(item.index)));
    }
  };

  void begin_selection(const ExportIds& ids);
  void begin_offers(const policy::Rpki* rpki);
  size_t weight_of(Subgroup& subgroup, Baseline* baseline) const;
  const Receivers& receivers_of(Subgroup& subgroup) const;
  const Receivers& earlier_receivers_of(Subgroup& subgroup, Baseline& baseline) const;
  void select(Subgroup& subgroup, Sweep& sweep, size_t most_paths, size_t end);
  void offer_word(const ExportIds& ids, const ExportProfile& profile, uint64_t same_best);
  size_t prefetch(const rib::Table& table, const rib::PrefixBitmap& ids, size_t first_word);
  std::span<const ReceiverSet> compare(Subgroup& subgroup, Baseline& baseline, Exports& exports);
  void count_hits(const Exports& exports, const Receivers& receivers, std::span<const ReceiverSet> concerned);

  const rib::Rib& rib_;
  Selection selection_;
  SelectedKeys keys_;
  std::vector<bool> has_same_best_;  // by position; empty if none has
  std::vector<rib::PrefixId> to_prefetch_;
  ReceiverSets sets_;
  Offers offers_;
  Exporter exporter_;
  Exporter earlier_exporter_;
  Comparison comparison_;
  Batch batch_;
  std::vector<std::pair<size_t, size_t>> hits_for_all_;
};

}  // namespace peregrine::advertise
