#include "peregrine/session/routing.hpp"

#include <random>

namespace peregrine::session {
namespace {

// A prefix that is withdrawn is often announced again at once, and then keeps its ID.
constexpr std::chrono::seconds reclaim_delay{1};

}  // namespace

Routing::Routing(transport::Loop& loop)
    : pipeline_(std::random_device()()),
      worker_(loop, transport::Lane::work, [this] { return work(); }),
      rule_changer_(loop, transport::Lane::background, [this] { return pipeline_.step_rules(); }),
      interval_timer_(loop, [this] { wake(); }),
      reclaimer_(loop, transport::Lane::work,
                 [this] {
                   wake();
                   return rib().reclaim_ids() || rib().release_spare_pages();
                 }),
      reclaim_timer_(loop, [this] { reclaimer_.wake(); }) {
  rib().set_wakeup([this] { wake(); });
}

Routing::~Routing() {
  rib().set_wakeup(nullptr);
}

bool Routing::work() {
  const net::Time now = net::Clock::now();
  const bool more = pipeline_.step_routes(now);
  if (pipeline_.has_rules_to_step()) {
    rule_changer_.wake();
  }
  if (after_step_) {
    after_step_();
  }
  if (!more) {
    interval_timer_.expire_by(pipeline_.next_deadline());
  }
  if (rib().has_reclaimable_ids() || rib().has_spare_pages()) {
    reclaim_timer_.expire_by(now + reclaim_delay);
  }
  return more;
}

}  // namespace peregrine::session
