#include "peregrine/kernel/label_routes.hpp"

#include <fstream>

#include "peregrine/kernel/netlink_fields.hpp"

namespace peregrine::kernel {

std::optional<uint32_t> read_platform_labels() {
  uint32_t count = 0;
  return std::ifstream("/proc/sys/net/mpls/platform_labels") >> count ? std::optional(count) : std::nullopt;
}

LabelDump dump_labels(Socket& socket) {
  LabelDump dump{read_platform_labels()};
  // Asked for a family that it lacks, the kernel dumps all the others (rtnetlink_rcv_msg in net/core/rtnetlink.c).
  if (!dump.platform_labels) {
    return dump;
  }
  int error = socket.request_dump(RTM_GETROUTE, AF_MPLS);
  for (bool is_over = false; error == 0 && !is_over;) {
    const Socket::Received received = socket.receive();
    error = received.error;
    for_each_message(received.datagram, [&](const nlmsghdr& message) {
      if (message.nlmsg_type == NLMSG_DONE || message.nlmsg_type == NLMSG_ERROR) {
        is_over = true;
        error = netlink::error_in(message);
      } else if (auto route = parse_label_route(message); route && route->protocol == config::bgp_protocol) {
        dump.ours.emplace(route->label, std::move(route->gateways));
      } else if (route) {
        dump.others.insert(route->label);
      }
    });
  }
  if (error != 0) {
    dump.error = "cannot read the kernel's labels: " + transport::error_text(error);
  }
  return dump;
}

}  // namespace peregrine::kernel
