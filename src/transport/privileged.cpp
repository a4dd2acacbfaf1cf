#include "peregrine/transport/privileged.hpp"

#include <sys/socket.h>

#include <cstring>
#include <mutex>

#include <fmt/ranges.h>
#include <spdlog/spdlog.h>

#include "peregrine/net/rate_limit.hpp"

namespace peregrine::transport::privileged {
namespace {

// A call has a channel to itself, and the parent a thread for each channel. So a long call holds up no other.
struct ParentLink {
  Channel notices;
  std::mutex mutex;
  std::vector<Channel> idle;
  net::RateLimit log_limit;
};

ParentLink& parent_link() {
  static auto* const link = new ParentLink;  // never destroyed, since threads may outlast main()
  return *link;
}

Channel take_channel() {
  ParentLink& link = parent_link();
  if (const std::lock_guard lock(link.mutex); !link.idle.empty()) {
    Channel channel = std::move(link.idle.back());
    link.idle.pop_back();
    return channel;
  }
  auto [ours, theirs] = Channel::pair();
  tell_parent(Notice::new_channel, theirs.number());
  return std::move(ours);
}

Answer ask_parent(const Call& call) try {
  Channel channel = take_channel();
  call.send(channel);
  Answer answer = Answer::receive(channel);
  ParentLink& link = parent_link();
  const std::lock_guard lock(link.mutex);
  link.idle.push_back(std::move(channel));
  if (answer.error != 0 && !answer.text.empty()) {
    if (const auto dropped = link.log_limit.admit(net::Clock::now())) {
      spdlog::warn("the parent process has refused a request: {}{}", answer.text, *dropped);
    }
  }
  return answer;
} catch (const std::system_error& error) {
  return {error.code().value()};
}

Answer ask(const Call& call) {
  Answer answer = parent_link().notices ? ask_parent(call) : perform(call);
  errno = answer.error;
  return answer;
}

bool is_done(const Call& call) {
  return ask(call).error == 0;
}

std::optional<struct stat> ask_for_status(Operation operation, const Path& path) {
  const Answer answer = ask({operation, path});
  struct stat found{};
  if (answer.text.size() != sizeof found || answer.error != 0) {
    return std::nullopt;
  }
  std::memcpy(&found, answer.text.data(), sizeof found);
  return found;
}

}  // namespace

void attach_to_parent(Channel parent) {
  parent_link().notices = std::move(parent);
}

void tell_parent(Notice notice, int descriptor) {
  ParentLink& link = parent_link();
  const std::array byte{static_cast<uint8_t>(notice)};
  const std::lock_guard lock(link.mutex);
  link.notices.send(byte, {}, {&descriptor, descriptor >= 0 ? size_t{1} : 0});
}

const Channel& parent() {
  return parent_link().notices;
}

std::optional<Notice> next_notice() {
  Channel::Frame frame;
  return parent().receive(frame) && !frame.bytes.empty() ? std::optional(Notice{frame.bytes.front()}) : std::nullopt;
}

bool ask_for(const std::set<std::string>& grants) {
  return is_done({.operation = Operation::grant, .other = fmt::to_string(fmt::join(grants, "\n"))});
}

void seal() {
  if (!is_done({Operation::seal})) {
    throw_system_error("cannot reach the parent process");
  }
}

Descriptor open_to_read(const Path& path) {
  return ask({Operation::open_to_read, path}).descriptor;
}

std::optional<struct stat> status(const Path& path) {
  return ask_for_status(Operation::status, path);
}

std::optional<struct stat> link_status(const Path& path) {
  return ask_for_status(Operation::link_status, path);
}

Descriptor create(const Path& path, mode_t mode) {
  return ask({Operation::create, path, {}, mode}).descriptor;
}

Descriptor open_lock(const Path& path) {
  return ask({Operation::open_lock, path}).descriptor;
}

bool rename(const Path& from, const Path& to) {
  return is_done({Operation::rename, from, to});
}

bool remove(const Path& path) {
  return is_done({Operation::remove, path});
}

bool make_folders(const Path& path) {
  return is_done({Operation::make_folders, path});
}

bool set_group_and_mode(const Path& path, gid_t group, mode_t mode) {
  return is_done({Operation::set_group_and_mode, path, {}, group, mode});
}

Descriptor listen_unix(const Path& path) {
  return ask({Operation::listen_unix, path}).descriptor;
}

Descriptor connect_unix(const Path& path, net::Duration patience) {
  return ask({Operation::connect_unix, path, {}, static_cast<uint32_t>(patience.count())}).descriptor;
}

bool bind(int socket, net::Bytes address) {
  const Call call{.operation = Operation::bind, .socket = socket, .payload = address};
  errno = perform(call).error;
  return errno == 0 || (errno == EACCES && is_done(call));
}

// It has taken no capability since Linux 5.7.
bool bind_to_device(int socket, uint32_t device) {
  const Call call{.operation = Operation::bind_to_device, .first = device, .socket = socket};
  errno = perform(call).error;
  return errno == 0 || (errno == EPERM && is_done(call));
}

// Recent kernels want CAP_NET_ADMIN for a filter on a TCP socket.
bool attach_filter(int socket, net::Bytes program) {
  const Call call{.operation = Operation::attach_filter, .socket = socket, .payload = program};
  errno = perform(call).error;
  return errno == 0 || (errno == EPERM && is_done(call));
}

void set_buffer(int socket, int option, uint32_t bytes) {
  if (!is_done({Operation::force_buffer, {}, {}, static_cast<uint32_t>(option), bytes, socket})) {
    setsockopt(socket, SOL_SOCKET, option, &bytes, sizeof bytes);
  }
}

Descriptor open_icmpv6() {
  return ask({Operation::open_icmpv6}).descriptor;
}

Descriptor open_packet_socket(uint16_t ether_type) {
  return ask({.operation = Operation::open_packet_socket, .first = ether_type}).descriptor;
}

bool send_netlink(int socket, net::Bytes messages) {
  return is_done({.operation = Operation::send_netlink, .socket = socket, .payload = messages});
}

bool follow_nftables(int socket, bool follows) {
  return is_done({.operation = Operation::follow_nftables, .first = follows ? 1U : 0U, .socket = socket});
}

std::optional<gid_t> find_group(const std::string& name) {
  const Answer answer = ask({.operation = Operation::find_group, .other = name});
  return answer.error == 0 ? std::optional(static_cast<gid_t>(std::stoul(answer.text))) : std::nullopt;
}

std::string find_netlink_owner(uint32_t port) {
  Answer answer = ask({.operation = Operation::find_netlink_owner, .first = port});
  return answer.error == 0 ? std::move(answer.text) : "another program";
}

}  // namespace peregrine::transport::privileged
