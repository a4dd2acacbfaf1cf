#include "peregrine/rtr/slurm_source.hpp"

#include <spdlog/spdlog.h>

namespace peregrine::rtr {
namespace {

constexpr std::chrono::seconds slurm_check_interval{1};

}  // namespace

SlurmSource::SlurmSource(transport::Loop& loop, config::SlurmFiles loaded, std::function<void()> on_change)
    : loaded_(std::move(loaded)),
      on_change_(std::move(on_change)),
      timer_(loop, [this] { check(); }),
      background_(loop) {
  timer_.expire_by(net::Clock::now() + slurm_check_interval);
}

void SlurmSource::check() {
  if (!loaded_.have_changed() && last_error_.empty()) {
    timer_.expire_by(net::Clock::now() + slurm_check_interval);
    return;
  }
  background_.start(
      [paths = loaded_.paths]() -> std::variant<config::SlurmFiles, std::string> {
        try {
          return config::load_slurm_files(paths);
        } catch (const std::exception& error) {
          return error.what();
        }
      },
      [this](const std::variant<config::SlurmFiles, std::string>& outcome) { on_read(outcome); });
}

void SlurmSource::on_read(const std::variant<config::SlurmFiles, std::string>& outcome) {
  timer_.expire_by(net::Clock::now() + slurm_check_interval);
  if (const auto* files = std::get_if<config::SlurmFiles>(&outcome)) {
    loaded_ = *files;
    last_error_.clear();
    spdlog::info("SLURM: read {} filter(s) and {} assertion(s)", loaded_.exceptions->filter_count(),
                 loaded_.exceptions->assertions().vrps().size());
    on_change_();
  } else if (last_error_ != std::get<std::string>(outcome)) {
    last_error_ = std::get<std::string>(outcome);
    spdlog::warn("SLURM: {}; keeping the exceptions from before", last_error_);
  }
}

}  // namespace peregrine::rtr
