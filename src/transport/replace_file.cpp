#include "peregrine/transport/replace_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <random>
#include <tuple>

#include <fmt/core.h>

#include "peregrine/transport/descriptor.hpp"

namespace peregrine::transport {
namespace {

bool write_and_sync(const Descriptor& file, std::string_view text) {
  while (!text.empty()) {
    const ssize_t count = write(file.number(), text.data(), text.size());
    if (count < 0) {
      return false;
    }
    text.remove_prefix(count);
  }
  return fsync(file.number()) == 0;
}

bool copy_owner_and_mode(const std::filesystem::path& from, const Descriptor& to) {
  struct stat old{};
  if (stat(from.c_str(), &old) != 0) {
    return true;
  }
  if (fchown(to.number(), old.st_uid, old.st_gid) != 0) {
    std::ignore = fchown(to.number(), static_cast<uid_t>(-1), old.st_gid);
  }
  return fchmod(to.number(), old.st_mode & ACCESSPERMS) == 0;
}

[[noreturn]] void give_up(const Descriptor& file, const std::filesystem::path& unfinished,
                          const std::filesystem::path& path) {
  const int error = errno;
  if (file) {
    unlink(unfinished.c_str());
  }
  errno = error;
  throw_system_error("cannot write " + path.string());
}

// Not every file system can.
void sync_folder_of(const std::filesystem::path& path) {
  if (const Descriptor folder(open(absolute(path).parent_path().c_str(), O_RDONLY | O_CLOEXEC)); folder) {
    std::ignore = fsync(folder.number());
  }
}

}  // namespace

void replace_file(const std::filesystem::path& path, std::string_view text) {
  const std::filesystem::path target = weakly_canonical(absolute(path));
  // Hidden, so that no pattern of `include` finds it.
  const std::filesystem::path unfinished =
      target.parent_path() / fmt::format(".{}.{:08x}", target.filename().string(), std::random_device()());
  const Descriptor file(open(unfinished.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, DEFFILEMODE));
  if (file && copy_owner_and_mode(target, file) && write_and_sync(file, text) &&
      rename(unfinished.c_str(), target.c_str()) == 0) {
    return;
  }
  give_up(file, unfinished, path);
}

void replace_private_file(const std::filesystem::path& path, std::string_view text) {
  // Always the same name, so that crashes leave no trail of them.
  const std::filesystem::path unfinished = path.string() + ".new";
  unlink(unfinished.c_str());
  const Descriptor file(open(unfinished.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!file || !write_and_sync(file, text) || rename(unfinished.c_str(), path.c_str()) != 0) {
    give_up(file, unfinished, path);
  }
  sync_folder_of(path);
}

void remove_private_file(const std::filesystem::path& path) {
  if (std::error_code ignored; !exists(symlink_status(path, ignored))) {
    return;
  }
  if (unlink(path.c_str()) != 0) {
    throw_system_error("cannot remove " + path.string());
  }
  sync_folder_of(path);
}

}  // namespace peregrine::transport
