// The one way to follow a table: be told which prefixes have changed, and read their present state when ready.
//
// No change is queued, so a slow follower costs one bit a prefix. It goes through the IDs in passes, each of which
// visits an ID at most once, so prefixes that keep changing cannot starve the others.
#pragma once

#include <bit>
#include <optional>

#include "peregrine/rib/reader.hpp"
#include "peregrine/rib/reclaimable_ids.hpp"

namespace peregrine::rib {

class Table;

// Why paths have changed. What a change of rules brings can be the whole table, and so must not hold up the rest.
enum class Cause : uint8_t { routes, rules };

class Follower : public Detachable {
 public:
  enum class Interest : uint8_t { nothing, best_paths, all_paths };
  // Where the IDs go that a change of rules has changed.
  enum class RuleChanges : uint8_t { dirty, deferred, ignored };

  PrefixBitmap dirty;
  PrefixBitmap deferred;  // they wait for take_deferred()
  KeptIds kept;           // they go on meaning the same prefixes

  Follower() = default;
  explicit Follower(RuleChanges rule_changes) : rule_changes_(rule_changes) {}

  // It is told of changes from now on, and visits only prefixes that are settled. Another call changes its interest.
  void follow(Reader rib, TableId table, Interest interest);
  // The same without settling, for what is itself a part of that.
  void follow_unsettled(const Table& table, Interest interest);
  // It is told nothing more, and forgets all IDs.
  void stop();

  // Has the table publish its changes. Returns whether any ID is dirty.
  bool poll();
  // Makes the lowest of the deferred IDs dirty, up to this many words of 64.
  void take_deferred(size_t words) { deferred.move_words(words, dirty); }

  bool is_in_pass() const { return cursor_ != 0; }
  void restart_pass() { cursor_ = 0; }

  // Takes dirty IDs and calls `visit` with each, which returns its work, until the budget is spent. Settling counts
  // too, in routes. Returns true if the pass has ended; the next step then begins another.
  template <typename Visit>
  bool step(size_t budget, Visit visit) {
    size_t work = 0;
    for (auto ids = dirty.next_ids(cursor_); ids; ids = dirty.next_ids(cursor_)) {
      if (work >= budget) {
        return false;
      }
      const size_t settling = settle_and_take(*ids);
      uint64_t left = ids->bits;
      for (; left != 0 && work < budget; left &= left - 1) {
        const PrefixId id = PrefixBitmap::id_at(ids->index, std::countr_zero(left));
        work += visit(id);
        cursor_ = index_of(id) + 1;
      }
      dirty.insert_bits(ids->index, left);
      work += settling;
    }
    cursor_ = 0;
    return true;
  }

  // For what it follows: where to mark changes. Null if they are ignored.
  PrefixBitmap* marks_for(Cause cause);

 private:
  size_t settle_and_take(const IdWord& ids);

  RuleChanges rule_changes_ = RuleChanges::dirty;
  std::optional<Reader> rib_;
  TableId table_;
  size_t cursor_ = 0;  // an ID
};

}  // namespace peregrine::rib
