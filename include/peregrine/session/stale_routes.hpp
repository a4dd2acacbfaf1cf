// The stale routes of a neighbor that is restarting, and their timers (RFC 4724 4.2, RFC 8538 4.1, RFC 9494 4.2).
//
// Nothing is marked path by path. The old session's source simply stays, and the next one's paths replace its paths.
#pragma once

#include <list>

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/session/parameters.hpp"

namespace peregrine::advertise {
class Handover;
class Takeover;
}  // namespace peregrine::advertise

namespace peregrine::session {

class StaleRoutes {
 public:
  StaleRoutes(advertise::Pipeline& pipeline, std::function<void()> on_empty)
      : pipeline_(pipeline), on_empty_(std::move(on_empty)) {}

  // The routes of a session that has just ended gracefully.
  void keep(std::unique_ptr<rib::AdjRibIn> routes, SessionParameters parameters, net::Time now);

  void on_established(const fsm::Negotiated& negotiated, net::Time now);
  void on_end_of_rib(net::FamilySet families);
  void clear(std::string_view why);
  void on_time(net::Time now);
  net::Time next_deadline() const;

  void update_parameters(const std::function<SessionParameters(const SessionParameters&)>& update);

  bool empty() const { return sessions_.empty(); }
  size_t route_count() const;

  // Of the last session; null if it is empty.
  const SessionParameters* parameters() const { return empty() ? nullptr : &sessions_.back().parameters; }

  // Calls visit(routes, parameters) for each session that has ended.
  template <typename Visit>
  void for_each_session(Visit visit) const {
    for (const Ended& ended : sessions_) {
      visit(*ended.routes, ended.parameters);
    }
  }

  // For the next session, so that its routes replace these.
  rib::PeerId peer_id() const { return empty() ? rib::PeerId{} : sessions_.back().routes->source().peer_id; }

  using MakeParameters = std::function<SessionParameters(const fsm::Negotiated&, Link)>;
  void hand_over(advertise::Handover& handover) const;
  void take_over(advertise::Takeover& takeover, const MakeParameters& parameters_for);

 private:
  enum class Phase : uint8_t { gone, restarting, long_lived };

  struct Stale {
    Phase phase = Phase::gone;
    net::Time deadline = net::never;
    bool has_seen_return = false;
    net::Duration long_lived_time{};
  };

  struct Ended {
    std::unique_ptr<rib::AdjRibIn> routes;
    SessionParameters parameters;
    net::PerFamily<Stale> families;
  };

  template <typename Visit>
  void for_each_stale(Visit visit);
  static void drop(Ended& ended, net::Family family, std::string_view why);
  static rib::ImportRules rules_of(const Ended& ended);
  void apply_rules();
  net::Time latest(net::Family family) const { return long_lived_until_[family].value_or(net::never); }

  advertise::Pipeline& pipeline_;
  std::function<void()> on_empty_;
  std::list<Ended> sessions_;  // more than one only if it restarts again before its End-of-RIB
  bool is_back_ = false;
  net::PerFamily<std::optional<net::Time>> long_lived_until_;  // only End-of-RIB renews it (RFC 9494 4.2)
  std::shared_ptr<StaleRoutes*> self_ = std::make_shared<StaleRoutes*>(this);
};

}  // namespace peregrine::session
