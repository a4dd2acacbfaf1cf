#include "peregrine/rtr/file_source.hpp"

#include <spdlog/spdlog.h>

#include "peregrine/transport/files.hpp"

namespace peregrine::rtr {
namespace {

using namespace std::chrono_literals;

constexpr auto check_interval = 1s;
constexpr auto age_warning_interval = 6h;

// As long as the data of a cache that cannot be reached (RFC 8210 6).
constexpr auto kept_while_unreadable = 2h;

}  // namespace

FileSource::FileSource(transport::Loop& loop, std::filesystem::path path, const config::Rpki& config,
                       std::function<void()> on_data)
    : path_(std::move(path)),
      loaded_(config.loaded),
      max_age_(config.max_age),
      data_(loaded_.data_within(max_age_)),
      on_data_(std::move(on_data)),
      timer_(loop, [this] { check(); }),
      background_(loop) {
  if (!loaded_.age_warning(max_age_).empty()) {  // the configuration's warnings have said so
    next_age_warning_ = net::Clock::now() + age_warning_interval;
  }
  timer_.expire_by(net::Clock::now() + check_interval);
}

std::string_view FileSource::state() const {
  if (!last_error_.empty()) {
    return "unreadable";
  }
  return data_ ? "loaded" : "expired";
}

void FileSource::check() {
  const net::Time now = net::Clock::now();
  const bool has_expiries =
      std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()) >= loaded_.next_expiry;
  if (transport::modification_time(path_) == loaded_.modified && !has_expiries && last_error_.empty()) {
    review_age();
    timer_.expire_by(now + check_interval);
    return;
  }
  background_.start(
      [path = path_]() -> std::variant<config::RpkiFile, std::string> {
        try {
          return config::load_rpki_file(path);
        } catch (const std::exception& error) {
          return error.what();
        }
      },
      [this, now](const std::variant<config::RpkiFile, std::string>& outcome) { on_read(outcome, now); });
}

void FileSource::on_read(const std::variant<config::RpkiFile, std::string>& outcome, net::Time began) {
  const net::Time now = net::Clock::now();
  timer_.expire_by(now +
                   std::max<net::Clock::duration>(check_interval, 10 * (now - began)));  // a tenth of a core at most
  if (const auto* file = std::get_if<config::RpkiFile>(&outcome)) {
    if (file->skipped > 0 && file->digest != loaded_.digest) {
      warn(file->skipped_warning());
    }
    if (file->data && file->data->vrps().size() == 0 && loaded_.data && loaded_.data->vrps().size() > 0) {
      warn(fmt::format("it has no VRP left, so no route is invalid by it; {} have expired", file->expired));
    }
    loaded_ = *file;
    last_error_.clear();
    failing_since_ = net::never;
    review_age();
    return;
  }
  if (last_error_ != std::get<std::string>(outcome)) {
    last_error_ = std::get<std::string>(outcome);
    warn(last_error_ + "; keeping what it held before");
  }
  failing_since_ = std::min(failing_since_, now);
  if (loaded_.data && now - failing_since_ >= kept_while_unreadable) {
    warn("its data has expired");
    loaded_ = {};
  }
  review_age();
}

void FileSource::review_age() {
  const net::Time now = net::Clock::now();
  const auto before = std::exchange(data_, loaded_.data_within(max_age_));
  if (const std::string warning = loaded_.age_warning(max_age_); warning.empty()) {
    next_age_warning_ = {};
  } else if (now >= next_age_warning_ || (before && !data_)) {
    warn(warning);
    next_age_warning_ = now + age_warning_interval;
  }
  if (data_ && !before) {
    spdlog::info("RPKI file {}: it is in use again", net::printable(path_.string()));
  }
  if (data_ != before) {
    on_data_();
  }
}

void FileSource::warn(const std::string& text) const {
  spdlog::warn("RPKI file {}: {}", net::printable(path_.string()), text);
}

}  // namespace peregrine::rtr
