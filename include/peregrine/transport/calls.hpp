// What the routing process asks of its parent, as it crosses between the two.
//
// During an upgrade the new routing process is served by the old parent. So no number here may change its meaning, and
// a call that a parent does not know fails with ENOSYS.
#pragma once

#include <optional>
#include <string>

#include "peregrine/transport/channel.hpp"

namespace peregrine::transport {

// One byte, on the channel that a routing process has from its start.
enum class Notice : uint8_t {
  // To the parent.
  new_channel = 1,  // for calls; it is attached
  ready = 2,        // these four are for systemd
  reloading = 3,
  stopping = 4,
  alive = 5,
  start_successor = 6,  // its end of the channel for the snapshot is attached
  drop_successor = 7,
  hand_over = 8,

  // From the parent.
  handed_over = 32,  // to both processes
  not_handed_over = 33,
  upgraded = 34,  // the old process has gone, and the parent has replaced itself
};

enum class Operation : uint8_t {
  grant = 1,  // `other` has a line for each
  seal = 2,
  open_to_read = 3,
  status = 4,
  link_status = 5,
  create = 6,  // with the mode `first`
  open_lock = 7,
  rename = 8,  // to `other`
  remove = 9,
  make_folders = 10,
  set_group_and_mode = 11,
  listen_unix = 12,
  connect_unix = 13,  // within `first` milliseconds
  bind = 14,          // the payload is the address
  bind_to_device = 15,
  force_buffer = 16,  // the option, and the size
  open_icmpv6 = 17,
  open_packet_socket = 18,
  send_netlink = 19,
  follow_nftables = 20,
  find_group = 21,  // by the name `other`
  find_netlink_owner = 22,
  attach_filter = 23,  // the payload is a program of classic BPF
};

struct Call {
  Operation operation{};
  std::string path;
  std::string other;
  uint32_t first = 0;
  uint32_t second = 0;
  int socket = -1;
  net::Bytes payload;

  void send(const Channel& channel) const;

  // It lasts as long as the frame. Nothing if that is no call.
  static std::optional<Call> in(const Channel::Frame& frame);
};

struct Answer {
  int error = 0;
  std::string text;  // with an error: why the parent has refused, if that is worth logging
  Descriptor descriptor;

  void send(const Channel& channel) const;
  static Answer receive(const Channel& channel);
};

// With this process's own rights, and no questions asked.
Answer perform(const Call& call);

}  // namespace peregrine::transport
