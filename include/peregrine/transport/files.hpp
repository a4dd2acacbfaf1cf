// Everyday work on files, for a process that reaches them only by way of `privileged`.
#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "peregrine/transport/descriptor.hpp"

namespace peregrine::transport {

// Nothing, and errno is set, if it cannot be read. The error is EFBIG if it has more than `most` bytes.
std::optional<std::string> read_whole_file(const std::filesystem::path& path, size_t most = SIZE_MAX);

// Sets errno if it fails.
bool write_all(const Descriptor& file, std::string_view text);

// The earliest time if it cannot be found out.
std::filesystem::file_time_type modification_time(const std::filesystem::path& path);

// Its device and its inode.
std::optional<std::pair<uint64_t, uint64_t>> file_identity(const std::filesystem::path& path);

// So that a new name outlasts a loss of power. Not every file system can.
void sync_folder_of(const std::filesystem::path& path);

}  // namespace peregrine::transport
