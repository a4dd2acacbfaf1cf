// Replaces a file so that a reader, or a crash, finds either all of the old one or all of the new.
#pragma once

#include <filesystem>
#include <string_view>

namespace peregrine::transport {

// Keeps the file's mode and, if we may, its owner, and follows a symbolic link. Throws std::system_error.
void replace_file(const std::filesystem::path& path, std::string_view text);

// For a file that has one writer, and that nobody else may read. It follows no link, and the change outlasts a loss of
// power once this returns. Throws std::system_error.
void replace_private_file(const std::filesystem::path& path, std::string_view text);

// The same for removing it. It need not exist.
void remove_private_file(const std::filesystem::path& path);

}  // namespace peregrine::transport
