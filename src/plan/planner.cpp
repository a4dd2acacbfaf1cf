#include "peregrine/plan/planner.hpp"

#include <new>
#include <system_error>
#include <utility>

#include "peregrine/config/added_neighbors.hpp"
#include "peregrine/config/loading.hpp"
#include "peregrine/evpn/vtep.hpp"

namespace peregrine::plan {
namespace {

constexpr size_t reserve_size = size_t{1024} * 1024;
constexpr std::string_view no_memory = "there is not enough memory for a plan; nothing has changed";

}  // namespace

template <typename Work>
void Planner::attempt(Work work) {
  try {
    work();
    return;
  } catch (const std::bad_alloc&) {
    net::Buffer().swap(reserve_);
  } catch (const std::system_error&) {  // a thread needs memory for its stack
    net::Buffer().swap(reserve_);
  }
  dry_run_.reset();
  forecast_->failure = no_memory;
  finish();
}

std::shared_ptr<const Forecast> Planner::request(const std::filesystem::path& file,
                                                 const std::filesystem::path& folder) {
  if (forecast_) {
    throw net::InvalidValue("another plan is being made; try again in a moment");
  }
  const auto forecast = forecast_ = std::make_shared<Forecast>();
  attempt([&] {
    reserve_.reserve(reserve_size);
    const auto load = [file, folder, known = validator_.loaded_file(),
                       source = live_in_(rib::default_instance).config.source] {
      return config::carry_over(config::load_copy(file, folder, known), *source);
    };
    background_.start([load] { return config::try_loading(load); },
                      [this](config::Loaded loaded) {
                        forecast_->errors = std::move(loaded.errors);
                        if (forecast_->errors.empty()) {
                          attempt([&] { prepare(loaded.config); });
                        } else {
                          finish();
                        }
                      });
  });
  return forecast;
}

void Planner::request(std::shared_ptr<const config::Config> config, Done done) {
  waiting_.emplace(std::move(config), std::move(done));
  begin_waiting();
}

void Planner::begin_waiting() {
  if (forecast_ || !waiting_) {
    return;
  }
  const auto config = std::move(waiting_->first);
  done_ = std::move(waiting_->second);
  waiting_.reset();
  forecast_ = std::make_shared<Forecast>();
  attempt([&] {
    reserve_.reserve(reserve_size);
    prepare(config);
  });
}

void Planner::prepare(const std::shared_ptr<const config::Config>& config) {
  if (const auto why = live_in_(rib::default_instance).loader.why_refused(config->router); !why.empty()) {
    forecast_->errors.emplace_back(why);
    finish();
    return;
  }
  next_ = config;
  background_.start([state = validator_.plan(config->rpki)]() mutable { return std::move(state).try_computing(); },
                    [this](std::optional<rtr::Validator::State> state) {
                      attempt([&] {
                        if (!state) {
                          throw std::bad_alloc();
                        }
                        rpki_ = std::move(*state);
                        begin_dry_run({});
                        task_.wake();
                      });
                    });
}

void Planner::begin_dry_run(Overflows ended) {
  dry_run_.reset();
  *forecast_ = {.warnings = next_->warnings};
  overflows_ = ended_ = std::move(ended);
  vrf_.clear();
  dry_run_ = std::make_unique<DryRun>(live_in_(rib::default_instance), next_, rpki_, ended_, *forecast_);
}

// False if there is none.
bool Planner::begin_next_vrf() {
  const auto& vrfs = live_in_(rib::default_instance).rib->vrfs().all();
  const auto next = vrfs.upper_bound(vrf_);
  if (next == vrfs.end()) {
    return false;
  }
  vrf_ = next->first;
  dry_run_.reset();
  dry_run_ = std::make_unique<DryRun>(live_in_(next->second.instance), next_, rpki_, ended_, *forecast_);
  return true;
}

bool Planner::step() {
  attempt([this] {
    if (is_wanted() && dry_run_) {
      step_dry_run();
    } else if (!is_wanted() || !leaks_->step()) {
      finish();
    }
  });
  return dry_run_ || leaks_;
}

void Planner::step_dry_run() {
  if (dry_run_->step()) {
    return;
  }
  overflows_.merge(dry_run_->overflows());
  if (begin_next_vrf()) {
    return;
  }
  // A session that would end at its limit takes its routes with it, which changes what the others get.
  if (overflows_.size() > ended_.size()) {
    begin_dry_run(overflows_);
    return;
  }
  dry_run_.reset();
  const Live live = live_in_(rib::default_instance);
  std::vector<std::string> vni_changes = live.vtep.consequences_of(*next_);
  forecast_->changes_vnis = !vni_changes.empty();
  std::ranges::move(vni_changes, std::back_inserter(forecast_->warnings));
  leaks_ = std::make_unique<LeakForecast>(*live.rib, live.config, *next_, *forecast_);
}

void Planner::finish() {
  dry_run_.reset();
  leaks_.reset();
  next_.reset();
  rpki_ = {};
  net::Buffer().swap(reserve_);
  const auto forecast = std::exchange(forecast_, nullptr);
  forecast->finished = true;
  if (const Done done = std::exchange(done_, nullptr)) {
    done(*forecast);
  }
  begin_waiting();
}

}  // namespace peregrine::plan
