#include "peregrine/transport/listener.hpp"

#include <sys/socket.h>

#include <cerrno>

#include <spdlog/spdlog.h>

namespace peregrine::transport {

Listener::Listener(Loop& loop, Descriptor socket, std::function<void(Descriptor)> on_connection)
    : loop_(loop),
      socket_(std::move(socket)),
      on_connection_(std::move(on_connection)),
      watch_(loop, socket_.number()),
      task_(loop, Lane::work, [this] { return accept_one(); }),
      pause_(loop, [this] { task_.wake(); }) {
  task_.wake();
}

void Listener::accept_waiting() {
  for (int left = SOMAXCONN; left > 0 && !loop_.is_held() && accept_one(); --left) {
  }
}

bool Listener::accept_one() {
  if (Descriptor connection(accept4(socket_.number(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC)); connection) {
    on_connection_(std::move(connection));
    return true;
  }
  const int error = errno;
  if (error == EINTR || error == ECONNABORTED) {
    return true;
  }
  if (error == EAGAIN) {
    watch_.when_readable([this] { task_.wake(); });
    return false;
  }
  const net::Time now = net::Clock::now();
  if (const auto dropped = log_limit_.admit(now)) {
    spdlog::warn("cannot accept a connection: {}{}", error_text(error), *dropped);
  }
  pause_.expire_by(now + std::chrono::milliseconds(100));
  return false;
}

}  // namespace peregrine::transport
