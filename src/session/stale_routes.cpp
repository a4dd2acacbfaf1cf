#include "peregrine/session/stale_routes.hpp"

#include <spdlog/spdlog.h>

namespace peregrine::session {

// Afterwards it forgets what has gone.
template <typename Visit>
void StaleRoutes::for_each_stale(Visit visit) {
  for (Ended& ended : sessions_) {
    for (const net::Family family : net::all_families) {
      if (ended.families[family].phase != Phase::gone) {
        visit(ended, family, ended.families[family]);
      }
    }
  }
  const size_t gone = sessions_.remove_if([](const Ended& ended) {
    return std::ranges::all_of(ended.families, [](const Stale& stale) { return stale.phase == Phase::gone; });
  });
  if (gone > 0 && empty()) {
    on_empty_();
  }
}

void StaleRoutes::keep(std::unique_ptr<rib::AdjRibIn> routes, SessionParameters parameters, net::Time now) {
  const fsm::Negotiated negotiated = parameters.negotiated;
  routes->mark_stale();
  is_back_ = false;
  Ended& last = sessions_.emplace_back(Ended{std::move(routes), std::move(parameters), {}});
  for (const net::Family family : negotiated.families.members()) {
    last.families[family] = {
        Phase::restarting, std::min(now + negotiated.restart_time(family), latest(family)), false,
        std::min(negotiated.long_lived_time(family), last.parameters.neighbor.long_lived_stale_time)};
  }
  for_each_stale([&](Ended& ended, net::Family family, Stale& stale) {
    if (&ended == &last) {
      return;
    }
    if (ended.routes->source().counts[family].stored == 0 ||
        (!negotiated.graceful_notifications && stale.long_lived_time.count() == 0)) {
      drop(ended, family, "it has restarted again");
    } else if (stale.phase == Phase::restarting) {
      stale.deadline = std::min(stale.deadline, now + negotiated.restart_time(family));
    }
  });
  on_time(now);
}

void StaleRoutes::on_established(const fsm::Negotiated& negotiated, net::Time now) {
  is_back_ = true;
  const wire::Capabilities& offered = negotiated.peer.capabilities;
  const net::FamilySet preserved = offered.graceful_restart.value_or(wire::GracefulRestart()).forwarding_preserved;
  const net::FamilySet long_preserved =
      negotiated.long_lived ? offered.long_lived.value_or(wire::LongLived()).forwarding_preserved : net::FamilySet();
  for_each_stale([&](Ended& ended, net::Family family, Stale& stale) {
    const bool is_long_lived = stale.phase == Phase::long_lived;
    if (!(negotiated.families & (is_long_lived ? long_preserved : preserved)).contains(family) ||
        negotiated.peer.asn != ended.parameters.neighbor.asn) {
      drop(ended, family, "it has not preserved its forwarding state");
    } else if (!is_long_lived && !std::exchange(stale.has_seen_return, true)) {
      stale.deadline = now + ended.parameters.neighbor.stale_time;
    }
  });
}

void StaleRoutes::on_end_of_rib(net::FamilySet families) {
  for (const net::Family family : families.members()) {
    long_lived_until_[family].reset();
  }
  for_each_stale([&](Ended& ended, net::Family family, Stale&) {
    if (families.contains(family)) {
      drop(ended, family, "it has sent End-of-RIB");
    }
  });
}

void StaleRoutes::clear(std::string_view why) {
  long_lived_until_ = {};
  for_each_stale([&](Ended& ended, net::Family family, Stale&) { drop(ended, family, why); });
}

void StaleRoutes::update_parameters(const std::function<SessionParameters(const SessionParameters&)>& update) {
  for (Ended& ended : sessions_) {
    ended.parameters = update(ended.parameters);
  }
  apply_rules();
}

size_t StaleRoutes::route_count() const {
  size_t count = 0;
  for (const Ended& ended : sessions_) {
    for (const net::Family family : net::all_families) {
      count += ended.families[family].phase != Phase::gone ? ended.routes->source().counts[family].received() : 0;
    }
  }
  return count;
}

void StaleRoutes::drop(Ended& ended, net::Family family, std::string_view why) {
  if (const size_t count = ended.routes->source().counts[family].received(); count > 0) {
    spdlog::info("neighbor {}: removed {} stale {} route(s): {}", ended.parameters.name, count, facts(family).name,
                 why);
  }
  ended.families[family] = {};
  ended.routes->clear(family);
}

net::Time StaleRoutes::next_deadline() const {
  net::Time next = net::never;
  for (const Ended& ended : sessions_) {
    next = std::min(next, std::ranges::min_element(ended.families, {}, &Stale::deadline)->deadline);
  }
  return next;
}

void StaleRoutes::on_time(net::Time now) {
  for_each_stale([&](Ended& ended, net::Family family, Stale& stale) {
    if (now < stale.deadline) {
      return;
    }
    if (is_back_ || stale.phase == Phase::long_lived || stale.long_lived_time.count() == 0 || now >= latest(family)) {
      drop(ended, family, is_back_ ? "its End-of-RIB has not come in time" : "it has not come back in time");
      return;
    }
    stale.phase = Phase::long_lived;
    stale.deadline = long_lived_until_[family].emplace(std::min(latest(family), now + stale.long_lived_time));
    spdlog::info("neighbor {}: its {} routes are now long-lived stale, for up to {}s", ended.parameters.name,
                 facts(family).name, stale.long_lived_time / std::chrono::seconds(1));
    pipeline_.submit({[self = std::weak_ptr(self_)] {
      if (const auto alive = self.lock()) {
        (*alive)->apply_rules();
      }
    }});
  });
}

rib::ImportRules StaleRoutes::rules_of(const Ended& ended) {
  rib::ImportRules rules = ended.parameters.import_rules();
  for (const net::Family family : net::all_families) {
    rules.long_lived_stale.set(family, ended.families[family].phase == Phase::long_lived);
  }
  return rules;
}

void StaleRoutes::apply_rules() {
  for (Ended& ended : sessions_) {
    ended.routes->set_rules(rules_of(ended));
  }
}

}  // namespace peregrine::session
