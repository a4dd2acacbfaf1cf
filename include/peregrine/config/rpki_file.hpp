// The JSON that RPKI validators export, as rpki-client, StayRTR and Routinator write it.
#pragma once

#include <chrono>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "peregrine/policy/rpki.hpp"

namespace peregrine::config {

// StayRTR, too, takes a day for stale (its -checktime).
inline constexpr std::chrono::hours old_rpki_file_age{24};

struct RpkiFile {
  std::shared_ptr<const policy::Rpki> data;  // without the entries that have expired
  size_t expired = 0;
  size_t skipped = 0;                 // entries with a mistake
  std::vector<std::string> mistakes;  // of the first few
  std::chrono::sys_seconds next_expiry = std::chrono::sys_seconds::max();
  std::optional<std::chrono::sys_seconds> generated;  // as its metadata says
  std::filesystem::file_time_type modified;
  uint64_t digest = 0;  // of the text

  // Since it was generated, or else modified.
  std::chrono::seconds age() const;

  // Null if it is older than that.
  std::shared_ptr<const policy::Rpki> data_within(std::optional<net::Duration> max_age) const;

  // Each is empty if there is nothing to warn of.
  std::string age_warning(std::optional<net::Duration> max_age) const;
  std::string skipped_warning() const;
};

// Throws InvalidValue. If the file is still what `known` was read from, it is not parsed again.
RpkiFile load_rpki_file(const std::filesystem::path& path, const RpkiFile& known = {});

}  // namespace peregrine::config
