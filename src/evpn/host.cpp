#include "peregrine/evpn/host.hpp"

#include <poll.h>

#include <cerrno>
#include <system_error>

#include <spdlog/spdlog.h>

#include "peregrine/kernel/agent.hpp"
#include "peregrine/kernel/netlink_fields.hpp"

namespace peregrine::evpn {
namespace {

using namespace std::chrono_literals;

// A port with a VNI for each of 4,094 VLANs is told of in one message.
constexpr size_t largest_message = size_t{256} * 1024;
constexpr uint32_t notification_buffer_size = 16U << 20;
// The notifications of one batch must fit in that buffer, where each takes about 1 KiB.
constexpr size_t requests_per_batch = 2048;
constexpr size_t notifications_per_read = 1024;
constexpr size_t most_full_reads = 32;  // so that a host that never rests holds nothing up for good

struct LinkRequest {
  ifinfomsg fixed;
  nlattr mask_header{sizeof(nlattr) + sizeof(uint32_t), IFLA_EXT_MASK};
  uint32_t mask = 0;
};

// Returns an errno, or zero.
template <typename Body>
int dump(kernel::Socket& socket, uint16_t type, const Body& body, const std::function<void(const nlmsghdr&)>& take) {
  const struct {
    nlmsghdr header;
    Body body;
  } request{{sizeof request, type, NLM_F_REQUEST | NLM_F_DUMP}, body};
  int error = socket.send({reinterpret_cast<const uint8_t*>(&request), sizeof request});
  for (bool is_done = false; error == 0 && !is_done;) {
    const kernel::Socket::Received received = socket.receive();
    error = received.error;
    kernel::for_each_message(received.datagram, [&](const nlmsghdr& message) {
      is_done = message.nlmsg_type == NLMSG_DONE || message.nlmsg_type == NLMSG_ERROR;
      error = is_done ? kernel::netlink::error_in(message) : 0;
      take(message);
    });
  }
  return error == EOPNOTSUPP ? 0 : error;  // the kernel has no such things
}

int dump_all(kernel::Socket& socket, Links& links, Tables& tables) {
  const auto to_links = [&](const nlmsghdr& message) { links.apply(message); };
  int error = dump(socket, RTM_GETLINK, LinkRequest{.mask = RTEXT_FILTER_SKIP_STATS}, to_links);
  const LinkRequest of_bridges{.fixed = {.ifi_family = AF_BRIDGE}, .mask = RTEXT_FILTER_BRVLAN_COMPRESSED};
  error = error != 0 ? error : dump(socket, RTM_GETLINK, of_bridges, to_links);
  error = error != 0 ? error : dump(socket, RTM_GETTUNNEL, tunnel_msg{.family = AF_BRIDGE}, to_links);
  for (const uint8_t family : std::to_array<uint8_t>({AF_BRIDGE, AF_UNSPEC})) {
    error = error != 0 ? error : dump(socket, RTM_GETNEIGH, ndmsg{.ndm_family = family}, [&](const nlmsghdr& message) {
      tables.apply(message);
    });
  }
  return error;
}

bool is_readable(const kernel::Socket& socket) {
  pollfd wanted{socket.number(), POLLIN, 0};
  return poll(&wanted, 1, 0) > 0;
}

}  // namespace

struct Host::Sockets {
  explicit Sockets(transport::Loop& loop) : watch(loop, notifications.number()) {
    notifications.set_buffer_size(notification_buffer_size);
    notifications.set_membership(RTNLGRP_TUNNEL, true);  // from Linux 5.18 on
    if (!notifications.set_membership(RTNLGRP_LINK, true) || !notifications.set_membership(RTNLGRP_NEIGH, true)) {
      transport::throw_system_error("cannot follow the kernel's bridges");
    }
  }

  kernel::Agent agent;  // these two are for the other thread
  kernel::Socket dumper{NETLINK_ROUTE, largest_message};
  kernel::Socket notifications{NETLINK_ROUTE, largest_message};
  transport::Watch watch;
};

Host::Host(transport::Loop& loop, Handler& handler)
    : loop_(loop),
      handler_(handler),
      task_(loop, transport::Lane::input, [this] { return step(); }),
      timer_(loop, [this] { task_.wake(); }),
      background_(loop) {}

Host::~Host() = default;

void Host::open() {
  if (!std::exchange(is_open_, true)) {
    ask_for_scan(0s);
  }
}

void Host::close() {
  is_open_ = has_scanned_ = false;
  scan_due_ = net::never;
  sockets_.reset();
  picture_ = {};
  error_.clear();
}

bool Host::step() {
  if (!is_open_ || is_scanning_) {
    return false;
  }
  if (sockets_ && read()) {
    return true;
  }
  if (background_.is_busy()) {
    return false;
  }
  if (const net::Time due = std::max(scan_due_, rest_until_); sent_ < queued_.size()) {
    send_batch();
  } else if (net::Clock::now() >= due) {
    scan();
  } else {
    timer_.expire_by(due);
    handler_.on_progress();
  }
  return false;
}

// True if more are waiting, and worth waiting for.
bool Host::read() {
  for (size_t count = 0; count < notifications_per_read; ++count) {
    const auto [error, datagram] = sockets_->notifications.receive();
    if (error == EAGAIN) {
      full_reads_ = 0;
      sockets_->watch.when_readable([this] { task_.wake(); });
      return false;
    }
    if (error != 0) {
      ++overruns_;
      has_gap_ = true;
      ask_for_scan(0s);
    }
    kernel::for_each_message(datagram, [this](const nlmsghdr& message) {
      if (picture_.links.apply(message)) {
        handler_.on_links();
      }
      if (const auto change = picture_.tables.apply(message)) {
        handler_.on_entry(*change);
      }
    });
  }
  task_.wake();
  return ++full_reads_ < most_full_reads;
}

bool Host::catch_up() {
  return has_scanned_ && is_idle() && !read() && !has_gap_;
}

void Host::ask_for_scan(net::Duration delay) {
  scan_due_ = std::min(scan_due_, net::Clock::now() + delay);
  task_.wake();
}

// Notifications wait meanwhile, and are then applied on top. A dump finds its place by counting, so it may skip entries
// if others go. Then there is a second one, which is unlikely to skip the same. Those from before a gap must not be
// applied, since what undid them may be lost, so they go with their socket.
void Host::scan() {
  scan_due_ = net::never;
  rest_until_ = net::Clock::now();
  try {
    sockets_ = sockets_ && !has_gap_ ? std::move(sockets_) : std::make_unique<Sockets>(loop_);
  } catch (const std::system_error& error) {
    take({.error = error.what()});
    return;
  }
  is_scanning_ = true;
  background_.start(
      [&sockets = *sockets_] {
        Picture picture;
        int error = dump_all(sockets.dumper, picture.links, picture.tables);
        if (error == 0 && is_readable(sockets.notifications)) {
          error = dump_all(sockets.dumper, picture.links, picture.tables);
        }
        picture.error = error != 0 ? "cannot read the kernel's bridges: " + transport::error_text(error) : "";
        return picture;
      },
      [this](Picture picture) { take(std::move(picture)); });
}

void Host::take(Picture picture) {
  constexpr net::Duration routine_scan_interval = 10min;
  is_scanning_ = false;
  const net::Time now = net::Clock::now();
  rest_until_ = now + (now - rest_until_);  // scans take at most half of the time
  ask_for_scan(picture.error.empty() ? routine_scan_interval : 1s);
  if (std::exchange(error_, picture.error) != picture.error && !error_.empty()) {
    spdlog::error("EVPN: {}", error_);
  }
  if (error_.empty()) {
    picture_ = std::move(picture);
    has_scanned_ = true;
    has_gap_ = false;
    handler_.on_scan();
  }
}

void Host::send_requests() {
  if (!requests_.empty()) {
    const net::Buffer more = requests_.take();
    queued_.insert(queued_.end(), more.begin(), more.end());
    task_.wake();
  }
}

void Host::send_batch() {
  size_t end = sent_;
  for (size_t count = 0; count < requests_per_batch && end < queued_.size(); ++count) {
    end += kernel::netlink::in_host_order<nlmsghdr>(net::Bytes(queued_).subspan(end)).nlmsg_len;
  }
  net::Buffer batch = net::copy_of(net::Bytes(queued_).subspan(sent_, end - sent_));
  sent_ = end;
  if (sent_ == queued_.size()) {
    queued_ = net::Buffer();
    sent_ = 0;
  }
  background_.start([&agent = sockets_->agent, batch = std::move(batch)] { return agent.write(batch); },
                    [this](const kernel::WriteResult& result) {
                      for (const kernel::Refusal& refusal : result.refusals) {
                        handler_.on_refusal(refusal);
                      }
                      if (!result.error.empty()) {
                        spdlog::warn("EVPN: {}", result.error);
                        ask_for_scan(1s);
                      }
                      task_.wake();
                    });
}

}  // namespace peregrine::evpn
