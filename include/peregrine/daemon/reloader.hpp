// Reads and validates the configuration on another thread, and then has it applied at once, as a change of the
// pipeline. Like requests that come meanwhile share one more reload, which reads the file after the last of them.
#pragma once

#include <deque>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/control/services.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/rtr/validator.hpp"
#include "peregrine/transport/background.hpp"

namespace peregrine::daemon {

class Reloader : public control::Reloads {
 public:
  // Returns warnings, or throws, with nothing changed, to refuse. Without RPKI data, the running sources and data stay.
  using Apply = std::function<std::vector<std::string>(config::Config, const rtr::Validator::State*)>;

  Reloader(transport::Loop& loop, std::filesystem::path path, const config::Config& running,
           advertise::Pipeline& pipeline, rtr::Validator& validator, Apply apply)
      : path_(std::move(path)),
        running_(running),
        pipeline_(pipeline),
        validator_(validator),
        apply_(std::move(apply)),
        timer_(loop, [this] { on_timer(); }),
        background_(loop) {}

  std::shared_ptr<const control::ReloadResult> request(std::optional<net::Duration> confirm_within,
                                                       Guard guard = {}) override;
  std::shared_ptr<const control::ReloadResult> amend(Amendment change) override;
  void confirm() override;
  std::shared_ptr<const control::ReloadResult> roll_back() override;
  net::Time rollback_at() const override { return rollback_at_; }
  const std::vector<std::string>& last_errors() const override { return last_errors_; }

  bool is_busy() const { return !jobs_.empty(); }

  // For an upgrade: the configuration that a rollback would bring back, and then the rest. The first may be null.
  std::shared_ptr<const config::Source> fallback_source() const { return fallback_ ? fallback_->source : nullptr; }
  void set_fallback(config::Config config) { fallback_ = std::make_shared<config::Config>(std::move(config)); }
  void hand_over(net::SnapshotWriter& out) const { out(rollback_at_, last_errors_); }
  void take_over(net::SnapshotReader& in) {
    in(rollback_at_, last_errors_);
    timer_.expire_by(rollback_at_);
  }

 private:
  struct Job : control::ReloadResult {
    std::optional<net::Duration> confirm_within;
    std::shared_ptr<config::Config> fallback;  // to be applied instead of the file
    Guard guard;
    Amendment amendment;  // to be made instead of reading the file

    bool reads_file() const { return !fallback && !amendment; }
  };

  std::shared_ptr<Job> enqueue(Job job);
  void begin();
  void begin_amendment(Job& job);
  void apply_amendment(config::Config config);
  void consult_guard(const std::shared_ptr<config::Config>& config);
  void prepare(const std::shared_ptr<config::Config>& config);
  void apply(config::Config config, const rtr::Validator::State& rpki);
  void finish();
  void report(const Job& job);
  void on_timer();

  std::filesystem::path path_;
  const config::Config& running_;
  advertise::Pipeline& pipeline_;
  rtr::Validator& validator_;
  Apply apply_;
  std::deque<std::shared_ptr<Job>> jobs_;     // the first is under way
  std::shared_ptr<config::Config> fallback_;  // the last that was confirmed, while a later one is not
  net::Time rollback_at_ = net::never;
  std::vector<std::string> last_errors_;
  transport::Timer timer_;
  transport::Background background_;
};

}  // namespace peregrine::daemon
