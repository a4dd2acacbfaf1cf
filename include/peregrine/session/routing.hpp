// The pipeline, with the tasks that do its pending work on the loop.
#pragma once

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/rib/route_queue.hpp"
#include "peregrine/transport/loop.hpp"

namespace peregrine::session {

// For a part that follows the routes, and cannot change them.
struct RoutingView {
  rib::Reader rib;
  const advertise::Pipeline& pipeline;
  advertise::Advertiser& advertiser;  // to join update groups
};

class Routing {
 public:
  explicit Routing(transport::Loop& loop);
  Routing(const Routing&) = delete;
  Routing& operator=(const Routing&) = delete;
  ~Routing();

  advertise::Pipeline& pipeline() { return pipeline_; }
  rib::Rib& rib() { return pipeline_.rib(); }
  advertise::Advertiser& advertiser() { return pipeline_.advertiser(); }

  RoutingView view() { return {rib(), pipeline_, advertiser()}; }

  // Shared by all sessions: each empties it before it goes back to the loop.
  rib::RouteQueue& queue() { return queue_; }

  bool has_rules_to_step() const { return pipeline_.has_rules_to_step(); }
  void wake() { worker_.wake(); }

  // Is called after each step of work.
  void set_after_step(std::function<void()> after_step) { after_step_ = std::move(after_step); }

 private:
  bool work();

  advertise::Pipeline pipeline_;
  rib::RouteQueue queue_{rib()};
  transport::Task worker_;
  transport::Task rule_changer_;
  std::function<void()> after_step_;
  transport::Timer interval_timer_;
  transport::Task reclaimer_;
  transport::Timer reclaim_timer_;
};

}  // namespace peregrine::session
