// Replaces a file so that a reader, or a crash, finds either all of the old one or all of the new.
#pragma once

#include <filesystem>
#include <string_view>

namespace peregrine::provision {

// Keeps the file's mode and, if we may, its owner, and follows a symbolic link. Throws std::system_error.
void replace_file(const std::filesystem::path& path, std::string_view text);

}  // namespace peregrine::provision
