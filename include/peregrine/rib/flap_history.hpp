// The penalties of one source's routes (RFC 2439). Only a route that has flapped lately has a record, and its decay is
// worked out when it is looked at.
#pragma once

#include <map>
#include <optional>
#include <set>

#include "peregrine/net/snapshot.hpp"
#include "peregrine/net/time.hpp"
#include "peregrine/policy/damping.hpp"
#include "peregrine/wire/nlri.hpp"

namespace peregrine::rib {

class FlapHistory {
 public:
  static constexpr double withdrawal_penalty = 1000;
  static constexpr double change_penalty = 500;
  static constexpr size_t most_records = 100'000;  // further routes go unnoticed

  explicit FlapHistory(const policy::Damping& damping) : damping_(damping) {}

  void penalize(const wire::Nlri& route, double penalty, net::Time now);

  // Makes every route due, with no penalty.
  void clear_penalties();

  size_t suppressed_count() const { return suppressed_count_; }
  std::optional<net::Time> suppressed_until(const wire::Nlri& route) const;

  net::Time next_deadline() const { return schedule_.empty() ? net::never : schedule_.begin()->first; }

  // Deals with the route whose deadline is next, and returns it if it was suppressed until now.
  std::optional<wire::Nlri> take_next();

  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  struct Record {
    double penalty = 0;
    net::Time as_of;
    net::Time due;  // to be used again, or else to be forgotten
    bool is_suppressed = false;
  };

  double penalty_at(const Record& record, net::Time time) const;
  void schedule(const wire::Nlri& route, Record& record);

  policy::Damping damping_;
  std::map<wire::Nlri, Record> records_;
  std::set<std::pair<net::Time, wire::Nlri>> schedule_;
  size_t suppressed_count_ = 0;
};

}  // namespace peregrine::rib
