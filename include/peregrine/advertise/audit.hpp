// Sums up what a number of neighbors are sent under each ID, so that two releases can find out where they differ
// without either keeping or sending the routes.
//
// A route counts as a linear function of its bytes as they go out, times a key of its receiver. So the sum does not
// depend on how the receivers are grouped, and shared bytes are gone through once.
#pragma once

#include "peregrine/advertise/export_ids.hpp"
#include "peregrine/advertise/exporter.hpp"
#include "peregrine/net/snapshot.hpp"

namespace peregrine::advertise {

class Audit : policy::RouteKeys {
 public:
  // Some of the neighbors, whose profiles have one GroupKey.
  class Party {
   public:
    // A neighbor has the same number in both releases.
    Party(Receivers receivers, std::span<const size_t> numbers);

    const Receivers& receivers() const { return receivers_; }

   private:
    friend Audit;

    Receivers receivers_;
    std::vector<uint64_t> keys_;
    uint64_t all_keys_ = 0;
    std::vector<uint64_t> all_values_;  // for each byte of the values: its sum over the receivers, times their keys
  };

  explicit Audit(const rib::Rib& rib) : rib_(rib) {}

  // Adds to the sum in the place of each ID. It skips those that are unused. With a snapshot, its paths count in place
  // of the present ones. The result, and sets(), are valid until the next call.
  const Exports& add(const Party& party, const ExportProfile& profile, const ExportIds& ids,
                     const rib::Snapshot* snapshot, std::span<const rib::PrefixId> some, std::span<uint64_t> sums);

  const ReceiverSets& sets() const { return sets_; }

  // What is compared. It is zero if nobody is sent anything.
  static uint32_t digest_of(uint64_t sum) { return sum == 0 ? 0 : static_cast<uint32_t>(net::stable_hash(sum)) | 1; }

 private:
  // Of one announcement, over its receivers.
  struct Weights {
    uint64_t keys = 0;
    uint64_t blanks = 0;
  };

  net::Bytes key_of(const policy::Item& item) const override;
  uint64_t weigh(net::Bytes bytes);
  Weights weigh_receivers(const Party& party, const Exports& exports, const Announcement& announcement);

  const rib::Rib& rib_;
  const ExportIds* ids_ = nullptr;
  std::span<const rib::PrefixId> some_;
  std::vector<uint64_t> factors_;                         // by the place of a byte
  std::vector<std::pair<size_t, uint64_t>> blank_bytes_;  // where each is among the values, and its factor
  ReceiverSets sets_;
  Offers offers_;
  Exporter exporter_;
};

}  // namespace peregrine::advertise
