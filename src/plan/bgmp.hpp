// What a reload would do to the BGMP peers. Any change of a peer's keys resets it, so they need no dry run.
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/plan/forecast.hpp"

namespace peregrine::plan {

void predict_bgmp(const config::Config& now, const config::Config& next, Forecast& forecast);

}  // namespace peregrine::plan
