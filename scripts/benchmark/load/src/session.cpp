#include "session.hpp"

#include <fcntl.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <system_error>
#include <thread>

namespace load {
namespace {

constexpr uint16_t bgp_port = 179;
constexpr std::chrono::milliseconds connect_retry_time{200};

sockaddr_in endpoint(uint32_t address, uint16_t port) {
  return {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(address)}};
}

}  // namespace

Session::Session(uint32_t peer, Safi safi, uint32_t remote_address, Seconds timeout) : peer_(peer), safi_(safi) {
  const auto deadline = Clock::now() + timeout;
  while (!is_open()) {
    try {
      establish(remote_address, timeout);
    } catch (const SessionLost&) {
      close();
      if (Clock::now() > deadline) {
        throw;
      }
      std::this_thread::sleep_for(connect_retry_time);
    }
  }
}

void Session::establish(uint32_t remote_address, Seconds timeout) {
  descriptor_ = socket(AF_INET, SOCK_STREAM, 0);
  const sockaddr_in local = endpoint(peer_address(peer_), 0);
  if (descriptor_ < 0 || bind(descriptor_, reinterpret_cast<const sockaddr*>(&local), sizeof local) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot open a neighbor's socket");
  }
  const int on = 1;
  const timeval patience{.tv_sec = static_cast<time_t>(timeout.count())};
  setsockopt(descriptor_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  setsockopt(descriptor_, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  const sockaddr_in remote = endpoint(remote_address, bgp_port);
  if (connect(descriptor_, reinterpret_cast<const sockaddr*>(&remote), sizeof remote) != 0) {
    lose("it cannot connect");
  }

  queue(open_message(peer_, safi_));
  write();
  // Nothing has been announced yet, so whatever follows the KEEPALIVE can be ignored.
  for (bool is_up = false; !is_up;) {
    for (View messages = read(); !messages.empty();) {
      const MessageType type = message_type(take_message(messages));
      if (type == MessageType::open) {
        queue(keepalive_message());
        write();
      } else if (type == MessageType::keepalive) {
        is_up = true;
      }
    }
  }
  fcntl(descriptor_, F_SETFL, O_NONBLOCK);
}

void Session::write() {
  // An error shows at the next read.
  const ssize_t count = send(descriptor_, output_.data() + written_, output_.size() - written_, MSG_NOSIGNAL);
  if (count > 0) {
    written_ += count;
  }
  if (written_ == output_.size()) {
    output_.clear();
    written_ = 0;
  }
}

View Session::read() {
  filled_ -= returned_;
  std::memmove(input_.data(), input_.data() + returned_, filled_);
  const ssize_t count = recv(descriptor_, input_.data() + filled_, input_.size() - filled_, 0);
  if (count <= 0) {
    lose("the daemon hung up, or did not answer");
  }
  filled_ += count;

  View rest(input_.data(), filled_);
  while (rest.size() >= header_size) {
    const size_t size = message_size(rest);
    if (size < header_size || size > max_message_size) {
      lose("a message has a bad length");
    }
    if (size > rest.size()) {
      break;
    }
    if (message_type(rest) == MessageType::notification && size >= header_size + 2) {
      lose("NOTIFICATION " + std::to_string(rest[header_size]) + "/" + std::to_string(rest[header_size + 1]));
    }
    rest = rest.subspan(size);
  }
  returned_ = filled_ - rest.size();
  return {input_.data(), returned_};
}

void Session::close() {
  if (is_open()) {
    ::close(descriptor_);
  }
  descriptor_ = -1;
  output_.clear();
  written_ = 0;
  filled_ = 0;
  returned_ = 0;
}

void Session::lose(const std::string& why) const {
  throw SessionLost("neighbor " + std::to_string(peer_) + " has no session: " + why);
}

}  // namespace load
