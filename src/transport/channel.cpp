#include "peregrine/transport/channel.hpp"

#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <cstring>
#include <system_error>

namespace peregrine::transport {
namespace {

constexpr size_t longest_frame = size_t{1} << 30;

struct alignas(cmsghdr) DescriptorSpace {
  std::array<uint8_t, CMSG_SPACE(Channel::most_descriptors * sizeof(int))> bytes{};
};

void take_descriptors(msghdr& message, Channel::Frame& frame) {
  frame.lacks_descriptors |= (message.msg_flags & MSG_CTRUNC) != 0;
  for (cmsghdr* header = CMSG_FIRSTHDR(&message); header != nullptr; header = CMSG_NXTHDR(&message, header)) {
    for (size_t at = 0; header->cmsg_type == SCM_RIGHTS && CMSG_LEN(at) < header->cmsg_len; at += sizeof(int)) {
      int number = -1;
      std::memcpy(&number, CMSG_DATA(header) + at, sizeof number);
      frame.descriptors.emplace_back(number);
    }
  }
}

[[noreturn]] void throw_bad_frame(int error) {
  throw std::system_error(error, std::generic_category(), "cannot hear the other process");
}

}  // namespace

std::pair<Channel, Channel> Channel::pair() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    throw_system_error("cannot make a pair of sockets");
  }
  return {Channel(Descriptor(ends[0])), Channel(Descriptor(ends[1]))};
}

int Channel::flags() const {
  return wait_ ? MSG_DONTWAIT : 0;
}

void Channel::send(net::Bytes head, net::Bytes tail, std::span<const int> descriptors) const {
  assert(descriptors.size() <= most_descriptors);
  uint32_t length = htobe32(static_cast<uint32_t>(head.size() + tail.size()));
  std::array<iovec, 3> pieces{{{&length, sizeof length},
                               {const_cast<uint8_t*>(head.data()), head.size()},
                               {const_cast<uint8_t*>(tail.data()), tail.size()}}};
  DescriptorSpace space;
  msghdr message{.msg_iov = pieces.data(), .msg_iovlen = pieces.size()};
  if (!descriptors.empty()) {
    message.msg_control = space.bytes.data();
    message.msg_controllen = CMSG_SPACE(descriptors.size_bytes());
    auto* header = new (space.bytes.data()) cmsghdr{CMSG_LEN(descriptors.size_bytes()), SOL_SOCKET, SCM_RIGHTS};
    std::memcpy(CMSG_DATA(header), descriptors.data(), descriptors.size_bytes());
  }
  for (size_t left = sizeof length + head.size() + tail.size(); left > 0;) {
    const ssize_t count = sendmsg(number(), &message, flags() | MSG_NOSIGNAL);
    if (count < 0 && errno == EAGAIN && wait_) {
      wait_(POLLOUT);
    } else if (count < 0 && errno != EINTR) {
      throw_system_error("cannot reach the other process");
    }
    size_t sent = std::max<ssize_t>(count, 0);
    left -= sent;
    message.msg_controllen = sent > 0 ? 0 : message.msg_controllen;
    for (iovec& piece : pieces) {
      const size_t part = std::min(sent, piece.iov_len);
      piece = {static_cast<uint8_t*>(piece.iov_base) + part, piece.iov_len - part};
      sent -= part;
    }
  }
}

bool Channel::receive(Frame& frame) const {
  frame.descriptors.clear();
  frame.lacks_descriptors = false;
  std::array<uint8_t, 4> length{};
  if (!fill(length, frame)) {
    return false;
  }
  const size_t size = net::Reader(length).u32();
  if (size > longest_frame) {
    throw_bad_frame(EMSGSIZE);
  }
  frame.bytes.resize(size);
  if (!fill(frame.bytes, frame)) {
    throw_bad_frame(ECONNRESET);
  }
  return true;
}

bool Channel::fill(std::span<uint8_t> room, Frame& frame) const {
  while (!room.empty()) {
    iovec piece{room.data(), room.size()};
    DescriptorSpace space;
    msghdr message{nullptr, 0, &piece, 1, space.bytes.data(), space.bytes.size()};
    const ssize_t count = recvmsg(number(), &message, flags() | MSG_CMSG_CLOEXEC);
    if (count > 0) {
      take_descriptors(message, frame);
      room = room.subspan(count);
    } else if (count == 0 || errno == ECONNRESET) {
      return false;
    } else if (errno == EAGAIN && wait_) {
      wait_(POLLIN);
    } else if (errno != EINTR) {
      throw_bad_frame(errno);
    }
  }
  return true;
}

bool Channel::is_readable(int milliseconds) const {
  pollfd state{number(), POLLIN, 0};
  return poll(&state, 1, milliseconds) > 0;
}

}  // namespace peregrine::transport
