// Reads a configuration on another thread, and makes a dry run of the reload to it. One at a time, since each is a
// walk of the whole RIB. A plan that runs out of memory fails, and the daemon goes on.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>

#include "peregrine/plan/dry_run.hpp"
#include "peregrine/plan/leak_forecast.hpp"
#include "peregrine/transport/background.hpp"

namespace peregrine::plan {

class Planner {
 public:
  using LiveIn = std::function<Live(rib::InstanceId)>;

  Planner(transport::Loop& loop, LiveIn live_in, const rtr::Validator& validator)
      : live_in_(std::move(live_in)),
        validator_(validator),
        task_(loop, transport::Lane::background, [this] { return step(); }),
        background_(loop) {}

  // The file's relative paths are relative to `folder`. The plan is given up if the caller lets go of the result.
  // Throws InvalidValue while another is being made.
  std::shared_ptr<const Forecast> request(const std::filesystem::path& file, const std::filesystem::path& folder);

  // For a reload, which has read its configuration already. It waits for a plan that is being made, and the next
  // may be requested only once `done` is called.
  using Done = std::function<void(const Forecast&)>;
  void request(std::shared_ptr<const config::Config> config, Done done);

 private:
  void begin_waiting();
  void prepare(const std::shared_ptr<const config::Config>& config);
  void begin_dry_run(Overflows ended);
  bool begin_next_vrf();
  bool step();
  void step_dry_run();
  bool is_wanted() const { return done_ || forecast_.use_count() > 1; }
  template <typename Work>
  void attempt(Work work);
  void finish();

  LiveIn live_in_;
  const rtr::Validator& validator_;
  std::shared_ptr<Forecast> forecast_;
  Done done_;
  std::optional<std::pair<std::shared_ptr<const config::Config>, Done>> waiting_;
  std::shared_ptr<const config::Config> next_;
  rtr::Validator::State rpki_;
  Overflows ended_;      // as this round over the instances has it
  Overflows overflows_;  // with those that it has found
  std::string vrf_;      // whose turn it is
  std::unique_ptr<DryRun> dry_run_;
  std::unique_ptr<LeakForecast> leaks_;  // once the dry runs have ended
  net::Buffer reserve_;                  // given up when memory runs out, since taking a dry run apart needs a little
  transport::Task task_;
  transport::Background background_;
};

}  // namespace peregrine::plan
