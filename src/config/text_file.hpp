// The one place where the files that people write are read, however their editors saved them.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "peregrine/net/text.hpp"

namespace peregrine::config {

inline constexpr size_t max_file_size = size_t{256} * 1024 * 1024;

// Both throw InvalidValue.
std::string read_file(const std::filesystem::path& path);

// To UTF-8 with \n line ends and no byte-order mark, from UTF-8, UTF-16, UTF-32 or Windows-1252 (and so Latin-1).
std::string normalize_text(std::string_view saved);

// The same error, with the name of the file that it is about in front.
net::InvalidValue in_file(const std::filesystem::path& path, const net::InvalidValue& error);

}  // namespace peregrine::config
