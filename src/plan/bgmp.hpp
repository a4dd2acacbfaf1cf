// What a reload would do to the BGMP peers. No session outlasts a change, so they need no rehearsal.
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/plan/forecast.hpp"

namespace peregrine::plan {

void foresee_bgmp(const config::Config& now, const config::Config& next, Forecast& forecast);

}  // namespace peregrine::plan
