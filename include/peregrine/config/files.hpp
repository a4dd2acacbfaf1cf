// For the tools that write a configuration: files are read as the configuration's own are, in any of its encodings.
#pragma once

#include <filesystem>
#include <string>

#include <boost/json/value.hpp>

namespace peregrine::config {

// Both throw InvalidValue, with the file's name.
std::string read_text_file(const std::filesystem::path& path);
boost::json::value read_json_file(const std::filesystem::path& path);

// Not merely out of our reach.
bool is_missing(const std::filesystem::path& path);

}  // namespace peregrine::config
