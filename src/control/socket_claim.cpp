#include "peregrine/control/socket_claim.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <system_error>

namespace peregrine::control {
namespace {

[[noreturn]] void throw_in_use(const std::filesystem::path& path) {
  throw std::runtime_error("another daemon is already running on the control socket " + path.string());
}

bool is_listened_on(const std::filesystem::path& path) {
  try {
    transport::connect_unix(path);
    return true;
  } catch (const std::system_error& error) {
    if (error.code() != std::errc::connection_refused) {
      throw;
    }
    return false;
  }
}

}  // namespace

SocketClaim::SocketClaim(std::filesystem::path path) : path_(std::move(path)) {
  if (std::error_code error; path_.has_parent_path() && !create_directories(path_.parent_path(), error) && error) {
    throw std::system_error(error, "cannot make the folder of the control socket " + path_.string());
  }
  // Without the lock, two daemons that start together could both find the socket stale.
  const std::string lock_path = path_.string() + ".lock";
  lock_ = transport::Descriptor(open(lock_path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600));
  if (!lock_) {
    transport::throw_system_error("cannot open " + lock_path);
  }
  if (flock(lock_.number(), LOCK_EX | LOCK_NB) != 0) {
    throw_in_use(path_);
  }
  if (const auto found = symlink_status(path_); exists(found)) {
    if (!is_socket(found)) {
      throw std::runtime_error(path_.string() + " exists and is not a socket; choose another path under 'control'");
    }
    if (is_listened_on(path_)) {
      throw_in_use(path_);
    }
    remove(path_);
  }
  socket_ = transport::listen_unix(path_);
}

SocketClaim::~SocketClaim() {
  std::error_code ignored;
  remove(path_, ignored);
}

}  // namespace peregrine::control
