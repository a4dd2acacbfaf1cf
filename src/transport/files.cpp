#include "peregrine/transport/files.hpp"

#include <unistd.h>

#include <array>

#include "peregrine/transport/privileged.hpp"

namespace peregrine::transport {

std::optional<std::string> read_whole_file(const std::filesystem::path& path, size_t most) {
  const Descriptor file = privileged::open_to_read(path);
  std::string text;
  std::array<char, size_t{64} * 1024> block{};
  while (file) {
    const ssize_t count = read(file.number(), block.data(), block.size());
    if (count == 0) {
      return text;
    }
    if (count < 0 && errno != EINTR) {
      break;
    }
    text.append(block.data(), std::max<ssize_t>(count, 0));
    if (text.size() > most) {
      errno = EFBIG;
      break;
    }
  }
  return std::nullopt;
}

bool write_all(const Descriptor& file, std::string_view text) {
  while (!text.empty()) {
    const ssize_t count = write(file.number(), text.data(), text.size());
    if (count < 0 && errno != EINTR) {
      return false;
    }
    text.remove_prefix(std::max<ssize_t>(count, 0));
  }
  return true;
}

std::filesystem::file_time_type modification_time(const std::filesystem::path& path) {
  using namespace std::chrono;
  const auto found = privileged::status(path);
  return found ? file_clock::from_sys(sys_seconds(seconds(found->st_mtim.tv_sec)) + nanoseconds(found->st_mtim.tv_nsec))
               : std::filesystem::file_time_type::min();
}

std::optional<std::pair<uint64_t, uint64_t>> file_identity(const std::filesystem::path& path) {
  const auto found = privileged::status(path);
  return found ? std::optional(std::pair<uint64_t, uint64_t>(found->st_dev, found->st_ino)) : std::nullopt;
}

void sync_folder_of(const std::filesystem::path& path) {
  if (const Descriptor folder = privileged::open_to_read(absolute(path).parent_path())) {
    std::ignore = fsync(folder.number());
  }
}

}  // namespace peregrine::transport
