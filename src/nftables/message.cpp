#include "message.hpp"

#include <cerrno>

#include "netfilter.hpp"
#include "peregrine/nftables/filter.hpp"

namespace peregrine::nftables {

Message::Message(uint16_t type, uint16_t flags, net::Bytes fixed) {
  bytes_.reserve(256);
  append(in_memory(nlmsghdr{.nlmsg_type = type, .nlmsg_flags = static_cast<uint16_t>(NLM_F_REQUEST | flags)}));
  append(fixed);
}

// Every kind of message has the table's name as its first attribute.
Message Message::about_table(uint8_t type, uint16_t flags) {
  Message message(static_cast<uint16_t>(NFNL_SUBSYS_NFTABLES << 8 | type), flags, in_memory(nfgenmsg{NFPROTO_INET}));
  message.text(NFTA_TABLE_NAME, table_name);
  return message;
}

void Message::append(net::Bytes bytes) {
  bytes_.insert(bytes_.end(), bytes.begin(), bytes.end());
  bytes_.resize(MNL_ALIGN(bytes_.size()));
}

Message& Message::put(uint16_t type, net::Bytes value) {
  append(in_memory(nlattr{static_cast<uint16_t>(sizeof(nlattr) + value.size()), type}));
  append(value);
  return *this;
}

Message& Message::text(uint16_t type, std::string_view value) {
  return put(type, net::bytes_of(std::string(value) + '\0'));
}

Message& Message::open(uint16_t type) {
  open_.push_back(bytes_.size());
  return put(type | NLA_F_NESTED, {});
}

Message& Message::close() {
  assert(bytes_.size() - open_.back() <= UINT16_MAX);
  reinterpret_cast<nlattr*>(&bytes_[open_.back()])->nla_len = static_cast<uint16_t>(bytes_.size() - open_.back());
  open_.pop_back();
  return *this;
}

net::Bytes Message::finish(uint32_t sequence) {
  while (!open_.empty()) {
    close();
  }
  auto& header = *reinterpret_cast<nlmsghdr*>(bytes_.data());
  header.nlmsg_len = static_cast<uint32_t>(bytes_.size());
  header.nlmsg_seq = sequence;
  return bytes_;
}

kernel::netlink::Fields fields_of(const nlmsghdr& message) {
  return kernel::netlink::Fields(kernel::netlink::past(kernel::netlink::payload_of(message), sizeof(nfgenmsg)));
}

int read_waiting(kernel::Socket& socket, const MessageHandler& take) {
  int loss = 0;
  while (true) {
    const auto [error, datagram] = socket.receive();
    if (error == ENOBUFS) {
      loss = error;
    } else if (error != 0) {
      return error == EAGAIN ? loss : error;
    }
    kernel::for_each_message(datagram, take);
  }
}

int ask(kernel::Socket& socket, Message& request, const MessageHandler& take) {
  int refusal = socket.send(request.finish());
  const int error = read_waiting(socket, [&](const nlmsghdr& message) {
    if (message.nlmsg_type == NLMSG_ERROR || message.nlmsg_type == NLMSG_DONE) {
      refusal = refusal != 0 ? refusal : kernel::netlink::error_in(message);
    } else if (take) {
      take(message);
    }
  });
  return refusal != 0 ? refusal : error;
}

std::string explain_error(int error) {
  std::string words = transport::error_text(error);
  switch (error) {
    case EPERM:
      return words + "; that takes CAP_NET_ADMIN";
    case ENOENT:
    case EOPNOTSUPP:
      return words + "; the kernel may lack a module for it";
    case EOVERFLOW:
      return words + "; the rate is too high";
    default:
      return words;
  }
}

}  // namespace peregrine::nftables
