#include "peregrine/transport/replace_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <random>
#include <tuple>

#include <fmt/core.h>

#include "peregrine/transport/descriptor.hpp"
#include "peregrine/transport/files.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::transport {
namespace {

bool write_and_sync(const Descriptor& file, std::string_view text) {
  return write_all(file, text) && fsync(file.number()) == 0;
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
    privileged::remove(unfinished);
  }
  errno = error;
  throw_system_error("cannot write " + path.string());
}

}  // namespace

void replace_file(const std::filesystem::path& path, std::string_view text) {
  const std::filesystem::path target = weakly_canonical(absolute(path));
  // Hidden, so that no pattern of `include` finds it.
  const std::filesystem::path unfinished =
      target.parent_path() / fmt::format(".{}.{:08x}", target.filename().string(), std::random_device()());
  const Descriptor file = privileged::create(unfinished, DEFFILEMODE);
  if (file && copy_owner_and_mode(target, file) && write_and_sync(file, text) &&
      privileged::rename(unfinished, target)) {
    return;
  }
  give_up(file, unfinished, path);
}

void replace_private_file(const std::filesystem::path& path, std::string_view text) {
  // Always the same name, so that crashes leave no trail of them.
  const std::filesystem::path unfinished = path.string() + ".new";
  privileged::remove(unfinished);
  const Descriptor file = privileged::create(unfinished, S_IRUSR | S_IWUSR);
  if (!file || !write_and_sync(file, text) || !privileged::rename(unfinished, path)) {
    give_up(file, unfinished, path);
  }
  sync_folder_of(path);
}

void remove_private_file(const std::filesystem::path& path) {
  if (!privileged::link_status(path)) {
    return;
  }
  if (!privileged::remove(path)) {
    throw_system_error("cannot remove " + path.string());
  }
  sync_folder_of(path);
}

}  // namespace peregrine::transport
