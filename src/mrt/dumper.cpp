#include "peregrine/mrt/dumper.hpp"

#include <spdlog/spdlog.h>

#include "peregrine/mrt/series.hpp"

namespace peregrine::mrt {

using namespace std::chrono_literals;

Dumper::Dumper(transport::Loop& loop, const rib::Rib& rib)
    : rib_(rib),
      task_(loop, transport::Lane::work, [this] { return step(); }),
      poll_timer_(loop, [this] { task_.wake(); }),
      schedule_timer_(loop, [this] { follow_schedule(); }) {}

void Dumper::configure(const config::Config& config) {
  router_ = config.router;
  if (std::exchange(series_, config.mrt.dump) != series_ && series_) {
    due_ = Period::around(std::chrono::system_clock::now(), *series_).end;
    follow_schedule();
  }
}

std::shared_ptr<const DumpResult> Dumper::dump(const std::filesystem::path& file, bool as_received) {
  constexpr size_t most_at_once = 4;
  if (dumps_.size() == most_at_once) {
    throw net::InvalidValue("too many dumps are being written; try again in a moment");
  }
  task_.wake();
  return dumps_.emplace_back(*this, file, as_received).result;
}

bool Dumper::step() {
  bool has_worked = false;
  dumps_.remove_if([&](Dump& dump) {
    if (const auto outcome = dump.writer.outcome()) {
      finish(dump, *outcome);
      return true;
    }
    if (dump.has_more && !dump.writer.is_full()) {
      out_.clear();
      dump.has_more = dump.encoder.step(out_);
      dump.writer.write(net::copy_of(out_.view()));
      has_worked = true;
    }
    if (!dump.has_more) {
      dump.writer.finish();
    }
    return false;
  });
  if (!has_worked && !dumps_.empty()) {
    poll_timer_.expire_by(net::Clock::now() + 20ms);
  }
  return has_worked;
}

void Dumper::finish(const Dump& dump, const std::string& error) {
  *dump.result = {true, error, dump.encoder.peer_count(), dump.encoder.prefix_count(), dump.encoder.path_count()};
  if (error.empty()) {
    spdlog::info("dumped {} route(s) to {}", dump.result->paths, net::printable(dump.file.native()));
  } else {
    ++failures_;
    spdlog::error("{}", error);
  }
}

// The wall clock may be stepped, so it is looked at again every minute.
void Dumper::follow_schedule() {
  if (!series_) {
    return;
  }
  const net::WallTime now = std::chrono::system_clock::now();
  const Period period = Period::around(now, *series_);
  if (std::exchange(due_, period.end) <= now) {
    try {
      dump(period.file, series_->received);
    } catch (const net::InvalidValue&) {
      ++failures_;
      spdlog::error("{} is left out, since earlier dumps are still being written",
                    net::printable(period.file.native()));
    }
  }
  schedule_timer_.expire_by(net::Clock::now() + std::min<net::Clock::duration>(due_ - now, 1min));
}

}  // namespace peregrine::mrt
