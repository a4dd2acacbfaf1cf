#include "claim.hpp"

#include <sys/socket.h>
#include <unistd.h>

#include <cstddef>

#include <fmt/format.h>

#include "peregrine/nftables/filter.hpp"
#include "peregrine/transport/inheritance.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::nftables {

std::string Claim::take() {
  if (socket_) {
    return {};
  }
  namespace privileged = transport::privileged;
  socket_ = transport::inherit_or_open("flowspec", [] { return privileged::listen_unix(claim_name); });
  if (socket_) {
    callers_.emplace(loop_, socket_.number(), transport::Lane::input, [this] {
      return static_cast<bool>(transport::Descriptor(accept4(socket_.number(), nullptr, nullptr, SOCK_CLOEXEC)));
    });
    return {};
  }
  // Any user can bind the name, and must not be able to stop the filtering by that.
  const transport::Descriptor made = privileged::connect_unix(claim_name, std::chrono::milliseconds(100));
  ucred holder{};
  socklen_t holder_size = sizeof holder;
  if (!made || getsockopt(made.number(), SOL_SOCKET, SO_PEERCRED, &holder, &holder_size) != 0 ||
      (holder.uid != 0 && holder.uid != geteuid())) {
    return {};
  }
  return holder.pid != 0 ? fmt::format("another peregrined (process {})", holder.pid) : "another peregrined";
}

void Claim::release() {
  callers_.reset();
  socket_ = {};
}

}  // namespace peregrine::nftables
