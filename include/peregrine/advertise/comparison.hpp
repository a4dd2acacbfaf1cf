// Finds the announcements that their receivers hold already, and marks them so that they are not sent. That is how a
// change of rules sends only differences, although an Adj-RIB-Out is one bit a route.
#pragma once

#include <span>
#include <vector>

#include "peregrine/advertise/exports.hpp"

namespace peregrine::advertise {

// The result of one run of export, and whom it was for.
struct ExportsTo {
  Exports& exports;
  const Receivers& receivers;
};

class Comparison {
 public:
  // Both runs are of the same positions, for the same neighbors in the same order. Returns for each position who would
  // be sent an UPDATE or a withdrawal. That is valid until the next call.
  std::span<const ReceiverSet> mark_unchanged(const ExportsTo& before, const ExportsTo& after, size_t position_count,
                                              ReceiverSets& sets);

  // At these positions only a lesser path has changed, so whoever gets the best has it already.
  void mark_same_best(Exports& exports, const std::vector<bool>& has_same_best, ReceiverSets& sets);

  // At these positions all receivers have what they would be sent.
  void mark_held_at(Exports& exports, const std::vector<bool>& is_held, ReceiverSets& sets);

 private:
  // One of a position's earlier announcements.
  struct Link {
    uint32_t announcement;
    uint32_t item;
    uint32_t next;
  };

  void index_by_position(const Exports& exports, size_t position_count);
  bool had_same_announcements(uint32_t first, uint32_t second) const;
  ReceiverSet holders(const ExportsTo& before, const ExportsTo& after, const Announcement& now,
                      const policy::Item& item, ReceiverSets& sets);
  ReceiverSet equal_for(ReceiverSet candidates, const ExportsTo& before, const Announcement& then,
                        const ExportsTo& after, const Announcement& now, ReceiverSets& sets);
  template <typename HoldersOf>
  void mark_held(Exports& exports, ReceiverSets& sets, HoldersOf holders_of);

  std::vector<uint32_t> first_links_;  // by position
  std::vector<Link> links_;
  bool have_same_values_ = false;
  std::vector<ReceiverSet> holders_;  // by position
  std::vector<ReceiverSet> concerned_;
  std::vector<Announcement> announcements_;
  std::vector<Receiver> found_;
  net::Buffer then_;
  net::Buffer now_;
};

}  // namespace peregrine::advertise
