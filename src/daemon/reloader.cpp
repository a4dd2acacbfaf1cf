#include "peregrine/daemon/reloader.hpp"

#include <spdlog/spdlog.h>

#include "peregrine/config/loading.hpp"
#include "peregrine/daemon/supervisor.hpp"
#include "peregrine/privsep/grants.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::daemon {

namespace {

constexpr std::string_view unanswered = "an earlier reload is waiting for 'confirm' or 'rollback'";
constexpr std::chrono::seconds rollback_retry_time{5};

}  // namespace

std::shared_ptr<const control::ReloadResult> Reloader::request(std::optional<net::Duration> confirm_within,
                                                               Guard guard) {
  if (fallback_ && !confirm_within) {  // at once, so that a run of these cannot put the rollback off
    spdlog::error("reload refused: {}", unanswered);
    last_errors_ = {std::string(unanswered)};
    return std::make_shared<control::ReloadResult>(control::ReloadResult{true, last_errors_});
  }
  if (jobs_.size() > 1 && jobs_.back()->reads_file() && !jobs_.back()->guard && !guard &&
      jobs_.back()->confirm_within == confirm_within) {
    return jobs_.back();
  }
  return enqueue({{}, confirm_within, nullptr, std::move(guard)});
}

std::shared_ptr<const control::ReloadResult> Reloader::amend(Amendment change) {
  return enqueue({{}, std::nullopt, nullptr, nullptr, std::move(change)});
}

void Reloader::confirm() {
  if (!fallback_) {
    throw net::InvalidValue("no reload is waiting for confirmation; it may have been rolled back already");
  }
  fallback_.reset();
  rollback_at_ = net::never;
  spdlog::info("the reload was confirmed");
}

std::shared_ptr<const control::ReloadResult> Reloader::roll_back() {
  if (!fallback_) {
    throw net::InvalidValue("no reload is waiting for confirmation");
  }
  rollback_at_ = net::never;
  return enqueue({{}, std::nullopt, std::exchange(fallback_, nullptr)});
}

// Not during another reload, which may be about to grant more time.
void Reloader::on_timer() {
  if (net::Clock::now() < rollback_at_) {
    timer_.expire_by(rollback_at_);
  } else if (jobs_.empty()) {
    spdlog::warn("the reload was not confirmed in time");
    roll_back();
  }
}

std::shared_ptr<Reloader::Job> Reloader::enqueue(Job job) {
  const auto queued = jobs_.emplace_back(std::make_shared<Job>(std::move(job)));
  if (jobs_.size() == 1) {
    begin();
  }
  return queued;
}

void Reloader::begin() {
  if (jobs_.front()->amendment) {
    begin_amendment(*jobs_.front());
    return;
  }
  Supervisor::tell_reloading();
  if (const auto& fallback = jobs_.front()->fallback) {
    prepare(fallback);
    return;
  }
  const auto load = [path = path_, known = validator_.loaded_file(), source = running_.source] {
    config::Config config = config::carry_over(config::load(path, known), *source);
    if (!transport::privileged::ask_for(privsep::Grants(config).lines())) {
      throw std::runtime_error(
          "the parent process reads the file for itself before it allows new ports, paths or kernel settings, and has "
          "found it otherwise; reload again");
    }
    return config;
  };
  background_.start([load] { return config::try_loading(load); },
                    [this](config::Loaded loaded) {
                      jobs_.front()->errors = std::move(loaded.errors);
                      loaded.config ? consult_guard(loaded.config) : finish();
                    });
}

void Reloader::begin_amendment(Job& job) {
  config::AddedNeighbors added = added_neighbors(running_);
  try {
    if (fallback_) {  // a rollback would undo it
      throw net::InvalidValue(std::string(unanswered));
    }
    job.amendment(added);
  } catch (const net::InvalidValue& error) {
    job.errors = {error.what()};
    finish();
    return;
  }
  background_.start(
      [source = running_.source, added = std::move(added)]() mutable {
        return config::try_loading([&] { return with_added_neighbors(*source, std::move(added)); });
      },
      [this](config::Loaded loaded) {
        jobs_.front()->errors = std::move(loaded.errors);
        if (loaded.config) {
          pipeline_.submit(
              {[this, config = loaded.config] { apply_amendment(std::move(*config)); }, [this] { finish(); }});
        } else {
          finish();
        }
      });
}

void Reloader::apply_amendment(config::Config config) {
  Job& job = *jobs_.front();
  const std::set<std::string_view> known(running_.warnings.begin(), running_.warnings.end());
  std::ranges::copy_if(config.warnings, std::back_inserter(job.warnings),
                       [&](const std::string& warning) { return !known.contains(warning); });
  try {
    std::ranges::move(apply_(std::move(config), nullptr), std::back_inserter(job.warnings));
  } catch (const std::runtime_error& error) {
    job.errors = {error.what()};
  }
}

void Reloader::consult_guard(const std::shared_ptr<config::Config>& config) {
  const std::shared_ptr<Job> job = jobs_.front();
  if (!job->guard) {
    prepare(config);
    return;
  }
  job->guard(config, [this, job, config](std::vector<std::string> objections) {
    job->errors = std::move(objections);
    if (job->errors.empty()) {
      prepare(config);
    } else {
      finish();
    }
  });
}

// New policies and the RPKI data that they count on must take effect together.
void Reloader::prepare(const std::shared_ptr<config::Config>& config) {
  background_.start([state = validator_.plan(config->rpki)]() mutable { return std::move(state.compute()); },
                    [this, config](const rtr::Validator::State& rpki) {
                      pipeline_.submit({[this, config, rpki] {
                                          // A fallback may be needed again.
                                          apply(jobs_.front()->fallback ? config::Config(*config) : std::move(*config),
                                                rpki);
                                        },
                                        [this] { finish(); }});
                    });
}

void Reloader::apply(config::Config config, const rtr::Validator::State& rpki) {
  Job& job = *jobs_.front();
  if (fallback_ && !job.confirm_within && !job.fallback) {
    // Or else a routine SIGHUP would make a change final that has cut its author off.
    job.errors = {std::string(unanswered)};
    return;
  }
  std::shared_ptr<config::Config> fallback = fallback_;
  if (job.confirm_within && !fallback) {
    fallback = std::make_shared<config::Config>(running_);
    fallback->rpki.loaded = validator_.loaded_file();
    fallback->rpki.slurm = validator_.loaded_slurm();
  }
  job.warnings = job.fallback ? std::vector<std::string>() : config.warnings;
  try {
    for (std::string& warning : apply_(std::move(config), &rpki)) {
      job.warnings.push_back(std::move(warning));
    }
  } catch (const std::runtime_error& error) {
    job.errors = {error.what()};
    if (job.fallback) {
      fallback_ = job.fallback;
      rollback_at_ = net::Clock::now() + rollback_retry_time;
    }
    return;
  }
  fallback_ = job.confirm_within ? fallback : nullptr;
  rollback_at_ = job.confirm_within ? net::Clock::now() + *job.confirm_within : net::never;
}

void Reloader::report(const Job& job) {
  for (const std::string& line : job.errors.empty() ? job.warnings : job.errors) {
    spdlog::warn("{}", line);
  }
  if (!job.errors.empty()) {
    spdlog::error("{} refused; nothing has changed", job.fallback ? "rollback" : "reload");
  } else if (job.fallback) {
    spdlog::warn("rolled back; {} still holds the change", path_.string());
  } else {
    spdlog::info("reloaded {}", path_.string());
  }
  if (job.reads_file()) {
    last_errors_ = job.errors;
  }
  Supervisor::tell_ready();
}

void Reloader::finish() {
  const std::shared_ptr<Job> job = jobs_.front();
  if (!job->amendment) {  // which is its client's business alone
    report(*job);
  }
  job->finished = true;
  jobs_.pop_front();
  timer_.expire_by(rollback_at_);
  if (!jobs_.empty()) {
    begin();
  }
}

}  // namespace peregrine::daemon
