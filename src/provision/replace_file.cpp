#include "replace_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <random>
#include <tuple>

#include <fmt/core.h>

#include "peregrine/transport/descriptor.hpp"

namespace peregrine::provision {
namespace {

bool write_and_sync(const transport::Descriptor& file, std::string_view text) {
  while (!text.empty()) {
    const ssize_t count = write(file.number(), text.data(), text.size());
    if (count < 0) {
      return false;
    }
    text.remove_prefix(count);
  }
  return fsync(file.number()) == 0;
}

bool copy_owner_and_mode(const std::filesystem::path& from, const transport::Descriptor& to) {
  struct stat old{};
  if (stat(from.c_str(), &old) != 0) {
    return true;
  }
  if (fchown(to.number(), old.st_uid, old.st_gid) != 0) {
    std::ignore = fchown(to.number(), static_cast<uid_t>(-1), old.st_gid);
  }
  return fchmod(to.number(), old.st_mode & ACCESSPERMS) == 0;
}

}  // namespace

void replace_file(const std::filesystem::path& path, std::string_view text) {
  const std::filesystem::path target = weakly_canonical(absolute(path));
  // Hidden, so that no pattern of `include` finds it.
  const std::filesystem::path unfinished =
      target.parent_path() / fmt::format(".{}.{:08x}", target.filename().string(), std::random_device()());
  const transport::Descriptor file(open(unfinished.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, DEFFILEMODE));
  if (file && copy_owner_and_mode(target, file) && write_and_sync(file, text) &&
      rename(unfinished.c_str(), target.c_str()) == 0) {
    return;
  }
  const int error = errno;
  if (file) {
    unlink(unfinished.c_str());
  }
  errno = error;
  transport::throw_system_error("cannot write " + path.string());
}

}  // namespace peregrine::provision
