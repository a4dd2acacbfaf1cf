// The UPDATEs for one run of export, encoded once for all its receivers. Most of them are for most receivers, so each
// receiver's share is found from a short list of its exceptions. The storage is reused from one batch to the next.
#pragma once

#include <span>
#include <vector>

#include "peregrine/advertise/export_ids.hpp"

namespace peregrine::advertise {

using rib::IdWord;

// The IDs that a batch is about. Their positions among the offers are in this order.
struct Selection {
  std::vector<IdWord> words;
  std::vector<uint32_t> places;  // by position: 64 times the place of its word, plus its bit

  rib::PrefixId id_at(size_t position) const {
    constexpr size_t word_bits = rib::PrefixBitmap::word_bits;
    return rib::PrefixBitmap::id_at(words[places[position] / word_bits].index, places[position] % word_bits);
  }
};

class Batch {
 public:
  // What one receiver gets.
  struct Share {
    std::vector<net::PatchedSlice> updates;
    std::vector<uint64_t> announced;  // a mask for each word of the selection, with those that it holds
    std::vector<uint64_t> held;       // the same; empty if no receiver holds any
    size_t oversize = 0;              // routes that are left out because their attributes fill a message
  };

  // All of these must last for as long as the batch is used.
  void encode(const Selection& selection, const ExportIds& ids, const Exports& exports, const Receivers& receivers,
              ReceiverSets& sets);

  const Selection& selection() const { return *selection_; }

  // Valid until the next call.
  Share& share_of(Receiver receiver);

  // Encoded once for successive neighbors that need the same.
  net::Slice withdrawals(std::span<const uint64_t> masks);

 private:
  // One announcement, which a receiver takes or leaves as a whole.
  struct Run {
    Extent bytes;
    Extent places;
    bool is_common;  // for most receivers; the others list it as an exception. Otherwise those who take it do
    bool is_held;
    uint32_t oversize;
  };

  void add_run(const Exports& exports, const Announcement& announcement, bool is_common);
  template <typename PrefixOrKey>
  void add_route(const PrefixOrKey& nlri, uint32_t position, bool is_held);
  void add_patches(std::span<const Blank> blanks, size_t first_byte);
  void toggle(const Run& run, Share& share) const;
  void add_updates(size_t first_byte, size_t end_byte, Receiver receiver);
  void copy_if_small();

  const Selection* selection_ = nullptr;
  const ExportIds* ids_ = nullptr;
  const Receivers* receivers_ = nullptr;
  wire::UpdateEncoder encoder_{net::Family::ipv4_unicast, true};

  std::vector<Run> runs_;
  std::vector<uint32_t> places_;
  std::vector<std::vector<uint32_t>> exceptions_;  // by receiver: positions in runs_
  Share common_;
  size_t common_bytes_ = 0;  // the common runs come first
  Share share_;

  net::Writer out_;
  std::vector<net::Patch> patches_;
  net::Slice updates_;
  std::shared_ptr<const std::vector<net::Patch>> shared_patches_;
  std::vector<uint64_t> withdrawn_masks_;
  net::Slice withdrawals_;
};

}  // namespace peregrine::advertise
