#include "peregrine/config/files.hpp"

#include "json_document.hpp"
#include "peregrine/transport/privileged.hpp"
#include "text_file.hpp"

namespace peregrine::config {

std::string read_text_file(const std::filesystem::path& path) try {
  return normalize_text(read_file(path));
} catch (const net::InvalidValue& error) {
  throw in_file(path, error);
}

boost::json::value read_json_file(const std::filesystem::path& path) try {
  return parse_json(normalize_text(read_file(path)));
} catch (const net::InvalidValue& error) {
  throw in_file(path, error);
}

bool is_missing(const std::filesystem::path& path) {
  return !transport::privileged::status(path) && (errno == ENOENT || errno == ENOTDIR);
}

}  // namespace peregrine::config
