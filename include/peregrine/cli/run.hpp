// What the client does once its arguments are parsed.
#pragma once

#include <cstdint>
#include <filesystem>

#include <boost/json/object.hpp>

#include "peregrine/net/time.hpp"

namespace peregrine::cli {

enum class Exit : uint8_t { done = 0, refused = 1, usage = 2, unreachable = 3 };

struct Options {
  std::filesystem::path socket;
  bool json = false;
  bool no_pager = false;
};

Exit run_request(const Options& options, const boost::json::object& request);
// The file's relative paths are relative to `folder`, unless that is empty.
Exit run_check(const Options& options, const std::filesystem::path& file, const std::filesystem::path& folder);

// `frames` is zero for no end.
Exit run_top(const Options& options, net::Duration interval, size_t frames);

}  // namespace peregrine::cli
