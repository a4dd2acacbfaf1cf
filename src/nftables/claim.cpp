#include "claim.hpp"

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstddef>

#include <fmt/format.h>

namespace peregrine::nftables {

std::string Claim::take() {
  if (socket_) {
    return {};
  }
  using namespace std::string_view_literals;
  constexpr std::string_view name = "\0peregrine-flowspec"sv;
  sockaddr_un address{AF_UNIX};
  name.copy(address.sun_path, name.size());
  const auto* generic = reinterpret_cast<const sockaddr*>(&address);
  constexpr auto size = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + name.size());

  transport::Descriptor made(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (bind(made.number(), generic, size) == 0 && listen(made.number(), SOMAXCONN) == 0) {
    socket_ = std::move(made);
    callers_.emplace(loop_, socket_.number(), transport::Lane::input, [this] {
      return static_cast<bool>(transport::Descriptor(accept4(socket_.number(), nullptr, nullptr, SOCK_CLOEXEC)));
    });
    return {};
  }
  // Any user can bind the name, and must not be able to stop the filtering by that.
  ucred holder{};
  socklen_t holder_size = sizeof holder;
  if (connect(made.number(), generic, size) != 0 ||
      getsockopt(made.number(), SOL_SOCKET, SO_PEERCRED, &holder, &holder_size) != 0 ||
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
