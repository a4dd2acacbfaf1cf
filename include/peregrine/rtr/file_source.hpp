// Follows a validator's JSON file: reads it again when it changes, and when entries in it expire, and watches its age.
#pragma once

#include <functional>
#include <string>
#include <variant>

#include "peregrine/config/rpki.hpp"
#include "peregrine/transport/background.hpp"

namespace peregrine::rtr {

class FileSource {
 public:
  FileSource(transport::Loop& loop, std::filesystem::path path, const config::Rpki& config,
             std::function<void()> on_data);

  const std::filesystem::path& path() const { return path_; }
  const config::RpkiFile& loaded() const { return loaded_; }
  const std::string& last_error() const { return last_error_; }

  // Null while it is over `max-age`, or has been unreadable for too long.
  const std::shared_ptr<const policy::Rpki>& data() const { return data_; }

  std::string_view state() const;

 private:
  void check();
  void review_age();
  void warn(const std::string& text) const;
  void on_read(const std::variant<config::RpkiFile, std::string>& outcome, net::Time began);

  std::filesystem::path path_;
  config::RpkiFile loaded_;
  std::optional<net::Duration> max_age_;
  std::shared_ptr<const policy::Rpki> data_;
  net::Time next_age_warning_;  // the clock's start, while it is not old
  std::function<void()> on_data_;
  std::string last_error_;
  net::Time failing_since_ = net::never;
  transport::Timer timer_;
  transport::Background background_;
};

}  // namespace peregrine::rtr
