#include "peregrine/transport/calls.hpp"

#include <fcntl.h>
#include <grp.h>
#include <linux/filter.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netlink.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstdio>
#include <filesystem>

#include "netlink_owner.hpp"

namespace peregrine::transport {
namespace {

Answer answer_with(int result) {
  return {result < 0 ? errno : 0};
}

Answer answer_with_descriptor(int number) {
  return {number < 0 ? errno : 0, {}, Descriptor(number)};
}

Answer answer_with_status(int (*look)(const char*, struct stat*), const std::string& path) {
  struct stat found{};
  if (look(path.c_str(), &found) != 0) {
    return {errno};
  }
  return {0, std::string(reinterpret_cast<const char*>(&found), sizeof found)};
}

Answer make_all_folders(const std::string& path) {
  std::error_code error;
  std::filesystem::create_directories(path, error);
  return {error.value()};
}

// A name that begins with a zero byte is an abstract one (unix(7)).
Answer open_unix(const Call& call) {
  sockaddr_un address{.sun_family = AF_UNIX};
  if (call.path.empty() || call.path.size() >= sizeof address.sun_path) {
    return {ENAMETOOLONG};
  }
  call.path.copy(address.sun_path, sizeof address.sun_path);
  const auto* generic = reinterpret_cast<const sockaddr*>(&address);
  const auto size = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + call.path.size());
  const bool listens = call.operation == Operation::listen_unix;
  Descriptor made(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | (listens ? SOCK_NONBLOCK : 0), 0));
  const int number = made.number();
  bool is_open = false;
  if (made && listens) {
    // Nobody can connect before listen(), so there is no moment at which the mode is too wide.
    is_open = bind(number, generic, size) == 0 && (call.path.front() == '\0' || chmod(call.path.c_str(), 0660) == 0) &&
              listen(number, SOMAXCONN) == 0;
  } else if (made) {
    const timeval limit{call.first / 1000, suseconds_t{call.first % 1000} * 1000};  // which connect() obeys too
    is_open = setsockopt(number, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0 &&
              setsockopt(number, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) == 0 &&
              connect(number, generic, size) == 0;
  }
  return is_open ? Answer{0, {}, std::move(made)} : Answer{errno};
}

Answer set_number(int socket, int level, int option, uint32_t value) {
  return answer_with(setsockopt(socket, level, option, &value, sizeof value));
}

// With an address, the kernel asks only for the sender's capabilities, and not for those of whoever opened the socket
// (__netlink_ns_capable in net/netlink/af_netlink.c).
Answer send_to_kernel(const Call& call) {
  const sockaddr_nl kernel{.nl_family = AF_NETLINK};
  const ssize_t sent = sendto(call.socket, call.payload.data(), call.payload.size(), 0,
                              reinterpret_cast<const sockaddr*>(&kernel), sizeof kernel);
  return {sent < 0 ? errno : 0};
}

Answer find_group_number(const std::string& name) {
  group entry{};
  group* found = nullptr;
  std::string room(1024, '\0');  // for the names of all its members
  while (getgrnam_r(name.c_str(), &entry, room.data(), room.size(), &found) == ERANGE) {
    room.resize(2 * room.size());
  }
  return found != nullptr ? Answer{0, std::to_string(found->gr_gid)} : Answer{ENOENT};
}

std::span<const int> one_or_none(const int& descriptor) {
  return {&descriptor, descriptor >= 0 ? size_t{1} : 0};
}

Answer attach_program(int socket, net::Bytes bytes) {
  std::vector<sock_filter> program(std::min<size_t>(bytes.size() / sizeof(sock_filter), BPF_MAXINSNS + 1));
  std::copy_n(bytes.begin(), program.size() * sizeof(sock_filter), reinterpret_cast<uint8_t*>(program.data()));
  const sock_fprog filter{static_cast<uint16_t>(program.size()), program.data()};
  return answer_with(setsockopt(socket, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter));
}

}  // namespace

void Call::send(const Channel& channel) const {
  net::Writer head;
  head.u8(static_cast<uint8_t>(operation));
  head.u32(first);
  head.u32(second);
  for (const std::string* text : {&path, &other}) {
    head.u32(text->size());
    head.bytes(net::bytes_of(*text));
  }
  while (head.size() % alignof(max_align_t) != 0) {  // so that the payload can be read in place
    head.u8(0);
  }
  channel.send(head.view(), payload, one_or_none(socket));
}

std::optional<Call> Call::in(const Channel::Frame& frame) {
  net::Reader reader(frame.bytes);
  Call call{Operation{reader.u8()}};
  call.first = reader.u32();
  call.second = reader.u32();
  call.path = net::text_of(reader.take(reader.u32()));
  call.other = net::text_of(reader.take(reader.u32()));
  reader.skip((reader.remaining() - frame.bytes.size()) % alignof(max_align_t));
  call.payload = reader.rest();
  call.socket = frame.descriptors.empty() ? -1 : frame.descriptors.front().number();
  return reader.ok() ? std::optional(std::move(call)) : std::nullopt;
}

void Answer::send(const Channel& channel) const {
  net::Writer head;
  head.u16(error);
  const int number = descriptor.number();
  channel.send(head.view(), net::bytes_of(text), one_or_none(number));
}

Answer Answer::receive(const Channel& channel) {
  Channel::Frame frame;
  if (!channel.receive(frame)) {
    throw std::system_error(ECONNRESET, std::generic_category());
  }
  net::Reader reader(frame.bytes);
  Answer answer{reader.u16(), std::string(net::text_of(reader.rest()))};
  answer.error = frame.lacks_descriptors ? EMFILE : answer.error;
  if (!frame.descriptors.empty()) {
    answer.descriptor = std::move(frame.descriptors.front());
  }
  return answer;
}

Answer perform(const Call& call) {
  const char* path = call.path.c_str();
  switch (call.operation) {
    case Operation::grant:
    case Operation::seal:
      return {};
    case Operation::open_to_read:
      return answer_with_descriptor(open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY));
    case Operation::status:
      return answer_with_status(stat, call.path);
    case Operation::link_status:
      return answer_with_status(lstat, call.path);
    case Operation::create:
      return answer_with_descriptor(open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, call.first & DEFFILEMODE));
    case Operation::open_lock:
      return answer_with_descriptor(open(path, O_RDONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW, S_IRUSR | S_IWUSR));
    case Operation::rename:
      return answer_with(std::rename(path, call.other.c_str()));
    case Operation::remove:
      return answer_with(unlink(path));
    case Operation::make_folders:
      return make_all_folders(call.path);
    case Operation::set_group_and_mode:  // the group first, so that the mode is never given to the wrong one
      return answer_with(
          lchown(path, static_cast<uid_t>(-1), call.first) != 0 ? -1 : chmod(path, call.second & ACCESSPERMS));
    case Operation::listen_unix:
    case Operation::connect_unix:
      return open_unix(call);
    case Operation::bind:
      return answer_with(bind(call.socket, reinterpret_cast<const sockaddr*>(call.payload.data()),
                              static_cast<socklen_t>(call.payload.size())));
    case Operation::bind_to_device:
      return set_number(call.socket, SOL_SOCKET, SO_BINDTOIFINDEX, call.first);
    case Operation::attach_filter:
      return attach_program(call.socket, call.payload);
    case Operation::force_buffer:
      return set_number(call.socket, SOL_SOCKET, call.first == SO_SNDBUF ? SO_SNDBUFFORCE : SO_RCVBUFFORCE,
                        call.second);
    case Operation::open_icmpv6:
      return answer_with_descriptor(socket(AF_INET6, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_ICMPV6));
    case Operation::open_packet_socket:
      return answer_with_descriptor(
          socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, htons(static_cast<uint16_t>(call.first))));
    case Operation::send_netlink:
      return send_to_kernel(call);
    case Operation::follow_nftables:
      return set_number(call.socket, SOL_NETLINK, call.first != 0 ? NETLINK_ADD_MEMBERSHIP : NETLINK_DROP_MEMBERSHIP,
                        NFNLGRP_NFTABLES);
    case Operation::find_group:
      return find_group_number(call.other);
    case Operation::find_netlink_owner:
      return {0, find_netlink_owner(call.first)};
  }
  return {ENOSYS};
}

}  // namespace peregrine::transport
