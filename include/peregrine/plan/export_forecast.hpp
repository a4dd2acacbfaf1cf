// What a reload would send to the neighbors that share an update group both before and after it. It runs the exporter
// and the comparison that the reload itself will use, and counts instead of encoding.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "peregrine/advertise/comparison.hpp"
#include "peregrine/advertise/exporter.hpp"
#include "peregrine/plan/forecast.hpp"
#include "peregrine/plan/slice.hpp"

namespace peregrine::plan {

struct ReceiverGroup {
  advertise::Receivers before;
  std::optional<advertise::Receivers> after;  // absent if they would be sent nothing more in this family
  bool has_new_rules = false;                 // otherwise only the prefixes that differ need a look
  std::vector<NeighborForecast*> forecasts;   // by receiver, as is the next
  std::vector<size_t> routes_after;           // only with new rules
};

class ExportForecast {
 public:
  ExportForecast(const rib::Rib& running, const rib::Rib& planned)
      : running_(running), planned_(planned), running_rpki_(running.rpki()) {}

  // Counts a bounded number of the slice's prefixes, from `first` on. Returns where to go on.
  size_t count(const Slice& slice, size_t first, ReceiverGroup& group);

 private:
  using Sets = std::vector<advertise::ReceiverSet>;  // by position

  struct PositionKeys final : policy::RouteKeys {
    explicit PositionKeys(const std::vector<const net::RouteKey*>& its_keys) : keys(its_keys) {}
    net::Bytes key_of(const policy::Item& item) const override { return keys[item.index]->bytes; }

    const std::vector<const net::RouteKey*>& keys;
  };

  void offer(const Slice& slice, size_t prefix, const ReceiverGroup& group);
  void gather(advertise::Exports& exports, const advertise::ExportProfile& profile, bool is_held, Sets& into);
  void tally(ReceiverGroup& group);

  const rib::Rib& running_;
  const rib::Rib& planned_;
  std::shared_ptr<const policy::Rpki> running_rpki_;

  std::vector<const net::RouteKey*> prefixes_;  // by position
  PositionKeys keys_{prefixes_};
  advertise::ReceiverSets sets_;
  advertise::Offers offers_before_;
  advertise::Offers offers_after_;
  advertise::Exporter exporter_before_;
  advertise::Exporter exporter_after_;
  advertise::Comparison comparison_;
  Sets had_;
  Sets sent_;
  Sets kept_;
};

}  // namespace peregrine::plan
