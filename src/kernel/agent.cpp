#include "peregrine/kernel/agent.hpp"

#include <linux/rtnetlink.h>

#include <array>
#include <utility>

#include "peregrine/kernel/netlink_fields.hpp"

namespace peregrine::kernel {

namespace {

// By part.
constexpr auto dump_requests = std::to_array<std::pair<uint16_t, uint8_t>>({
    {RTM_GETLINK, AF_UNSPEC},
    {RTM_GETADDR, AF_UNSPEC},
    {RTM_GETNEXTHOP, AF_UNSPEC},
    {RTM_GETROUTE, AF_INET},
    {RTM_GETROUTE, AF_INET6},
});

// A datagram must fit the socket's send buffer (netlink_sendmsg in net/netlink/af_netlink.c).
constexpr size_t most_sent_at_once = size_t{64} * 1024;
constexpr size_t chunk_size = size_t{192} * 1024;

size_t whole_messages_in(net::Bytes requests) {
  size_t size = 0;
  while (size < std::min(requests.size(), most_sent_at_once)) {
    size += reinterpret_cast<const nlmsghdr*>(&requests[size])->nlmsg_len;
  }
  return size;
}

}  // namespace

Agent::Agent() {
  writer_.set_buffer_size(4U << 20);  // for a refusal of every request
}

// The kernel has dealt with routing requests, and queued its refusals, by the time that send() returns
// (netlink_unicast_kernel in net/netlink/af_netlink.c). So a request without one has succeeded.
WriteResult Agent::write(net::Bytes requests) {
  WriteResult result;
  while (!requests.empty()) {
    const size_t size = whole_messages_in(requests);
    Socket::Received answer{writer_.send(requests.first(size))};
    requests = requests.subspan(size);
    while (answer.error == 0 || answer.error == ENOBUFS) {
      if (answer.error == ENOBUFS) {
        result.error = "some of the kernel's refusals were lost";
      }
      for_each_message(answer.datagram, [&](const nlmsghdr& message) {
        if (auto refusal = parse_refusal(message)) {
          result.refusals.push_back(std::move(*refusal));
        }
      });
      answer = writer_.receive();
    }
    if (answer.error != EAGAIN) {
      result.error = "cannot write to netlink: " + transport::error_text(answer.error);
    }
  }
  return result;
}

DumpChunk Agent::read_dump(Part part) {
  DumpChunk chunk{part};
  if (!is_dumping_) {
    const auto [type, family] = dump_requests[static_cast<size_t>(part)];
    chunk.error = dumper_.request_dump(type, family);
  }
  while (chunk.error == 0 && !chunk.is_last && chunk.messages.size() < chunk_size) {
    const auto [error, datagram] = dumper_.receive();
    chunk.error = error;
    chunk.messages.insert(chunk.messages.end(), datagram.begin(), datagram.end());
    for_each_message(datagram, [&](const nlmsghdr& message) {
      chunk.is_interrupted |= (message.nlmsg_flags & NLM_F_DUMP_INTR) != 0;  // "Dump consistency" in netlink/intro.rst
      if (message.nlmsg_type == NLMSG_DONE || message.nlmsg_type == NLMSG_ERROR) {
        chunk.is_last = true;
        chunk.error = netlink::error_in(message);
      }
    });
  }
  chunk.is_last |= chunk.error != 0;
  is_dumping_ = !chunk.is_last;
  return chunk;
}

}  // namespace peregrine::kernel
