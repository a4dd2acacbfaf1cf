// Reads a configuration on another thread, and makes a dry run of the reload to it. One at a time, since each is a
// walk of the whole RIB. A plan that runs out of memory fails, and the daemon goes on.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>

#include "peregrine/plan/dry_run.hpp"
#include "peregrine/transport/background.hpp"

namespace peregrine::plan {

class Planner {
 public:
  Planner(transport::Loop& loop, const Live& live, const rtr::Validator& validator)
      : live_(live),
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
  bool step();
  bool is_wanted() const { return done_ || forecast_.use_count() > 1; }
  template <typename Work>
  void attempt(Work work);
  void finish();

  Live live_;
  const rtr::Validator& validator_;
  std::shared_ptr<Forecast> forecast_;
  Done done_;
  std::optional<std::pair<std::shared_ptr<const config::Config>, Done>> waiting_;
  std::shared_ptr<const config::Config> next_;
  rtr::Validator::State rpki_;
  size_t sessions_ended_ = 0;
  std::unique_ptr<DryRun> dry_run_;
  net::Buffer reserve_;  // given up when memory runs out, since taking a dry run apart needs a little
  transport::Task task_;
  transport::Background background_;
};

}  // namespace peregrine::plan
