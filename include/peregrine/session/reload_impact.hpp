// What another configuration of a neighbor does to its session. A reload and a plan both decide by these.
#pragma once

#include "peregrine/session/peering.hpp"

namespace peregrine::session {

struct ReloadImpact {
  enum class Fate : uint8_t { stays, resets, ends };
  Fate fate = Fate::stays;
  std::string why;
  bool keeps_stale_routes = true;
};

ReloadImpact predict_reload(const Peering& peering, const config::Router& router, const config::Neighbor& config);

// `settings` are those of `config`. The reason is empty if it needs none.
std::string_view why_new_connection(const Peering& peering, const config::Neighbor& config,
                                    const fsm::Settings& settings);
bool keeps_stale_routes(const Peering& peering, const config::Neighbor& config, const fsm::Settings& settings);

}  // namespace peregrine::session
