// One netlink request, and asking the kernel with it.
#pragma once

#include <functional>
#include <string_view>

#include "peregrine/kernel/netlink.hpp"
#include "peregrine/kernel/netlink_fields.hpp"

namespace peregrine::nftables {

template <typename Value>
net::Bytes in_memory(const Value& value) {
  return {reinterpret_cast<const uint8_t*>(&value), sizeof value};
}

class Message {
 public:
  // `fixed` is the header of its kind of message.
  Message(uint16_t type, uint16_t flags, net::Bytes fixed);
  // An NFT_MSG_ about our table, which it names.
  static Message about_table(uint8_t type, uint16_t flags = 0);

  Message& put(uint16_t type, net::Bytes value);
  Message& text(uint16_t type, std::string_view value);
  // In network order, as netfilter wants them.
  Message& u32(uint16_t type, uint32_t value) { return put(type, in_memory(htobe32(value))); }
  Message& u64(uint16_t type, uint64_t value) { return put(type, in_memory(htobe64(value))); }

  // What is put between the two is inside the attribute, which must stay below 64 KiB.
  Message& open(uint16_t type);
  Message& close();

  net::Bytes finish(uint32_t sequence = 0);

 private:
  void append(net::Bytes bytes);

  net::Buffer bytes_;
  std::vector<size_t> open_;
};

// Of a message from nftables.
kernel::netlink::Fields fields_of(const nlmsghdr& message);

// The kernel has answered by the time that the requests are sent, and goes on with a dump as it is read. Each returns
// an errno or zero. The first passes on the kernel's errors as messages too, and the second returns the first of them.
using MessageHandler = std::function<void(const nlmsghdr&)>;
int read_waiting(kernel::Socket& socket, const MessageHandler& take);
int ask(kernel::Socket& socket, Message& request, const MessageHandler& take = {});

// With what to do about it, where that is known.
std::string explain_error(int error);

}  // namespace peregrine::nftables
