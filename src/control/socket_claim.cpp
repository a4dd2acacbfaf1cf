#include "peregrine/control/socket_claim.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <system_error>
#include <thread>

#include "peregrine/transport/inheritance.hpp"
#include "peregrine/transport/privileged.hpp"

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

transport::Descriptor lock_beside(const std::filesystem::path& path, net::Duration patience) {
  if (path.has_parent_path() && !transport::privileged::make_folders(path.parent_path())) {
    transport::throw_system_error("cannot make the folder of the control socket " + path.string());
  }
  const std::string lock_path = path.string() + ".lock";
  transport::Descriptor lock = transport::privileged::open_lock(lock_path);
  if (!lock) {
    transport::throw_system_error("cannot open " + lock_path);
  }
  for (const net::Time end = net::Clock::now() + patience; flock(lock.number(), LOCK_EX | LOCK_NB) != 0;) {
    if (net::Clock::now() >= end) {
      throw_in_use(path);
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
  return lock;
}

transport::Descriptor listen_at(const std::filesystem::path& path) {
  if (const auto found = transport::privileged::link_status(path)) {
    if (!S_ISSOCK(found->st_mode)) {
      throw std::runtime_error(path.string() + " exists and is not a socket; choose another path under 'control'");
    }
    if (is_listened_on(path)) {
      throw_in_use(path);
    }
    transport::privileged::remove(path);
  }
  transport::Descriptor socket = transport::privileged::listen_unix(path);
  if (!socket) {
    transport::throw_system_error("cannot listen on " + path.string());
  }
  return socket;
}

}  // namespace

SocketClaim::SocketClaim(std::filesystem::path path, net::Duration patience) : path_(std::move(path)) {
  // Without the lock, two daemons that start together could both find the socket stale.
  lock_ = transport::inherit_or_open("lock " + path_.string(), [&] { return lock_beside(path_, patience); });
  socket_ = transport::inherit_or_open("unix " + path_.string(), [&] { return listen_at(path_); });
}

SocketClaim::~SocketClaim() {
  transport::privileged::remove(path_);
}

}  // namespace peregrine::control
