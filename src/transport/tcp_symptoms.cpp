#include "peregrine/transport/tcp_symptoms.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>

#include <fstream>
#include <sstream>

namespace peregrine::transport {

TcpProgress tcp_progress(const Descriptor& socket) {
  tcp_info info{};
  socklen_t size = sizeof info;
  int unacknowledged = 0;
  if (getsockopt(socket.number(), IPPROTO_TCP, TCP_INFO, &info, &size) != 0 ||
      ioctl(socket.number(), TIOCOUTQ, &unacknowledged) != 0) {
    return {};
  }
  return {info.tcpi_state == TCP_SYN_SENT, info.tcpi_retransmits > 0, static_cast<size_t>(unacknowledged)};
}

Md5Drops::Md5Drops(Loop& loop) : timer_(loop, [this] { on_timer(); }) {
  on_timer();
}

// Even while nobody asks, so that an old drop is not taken for a new one.
void Md5Drops::on_timer() {
  latest();
  timer_.expire_by(net::Clock::now() + std::chrono::seconds(30));
}

const Md5Drops::Times& Md5Drops::latest() {
  // A listing asks for each neighbor.
  if (const net::Time now = net::Clock::now(); now - read_at_ >= std::chrono::milliseconds(100)) {
    read_at_ = now;
    if (const std::optional<Counts> counts = read_counts()) {
      times_.unexpected = counts_ && counts->unexpected > counts_->unexpected ? now : times_.unexpected;
      times_.mismatched = counts_ && counts->mismatched > counts_->mismatched ? now : times_.mismatched;
      counts_ = counts;
    }
  }
  return times_;
}

// The file has pairs of lines: the names of a protocol's counters, and their values.
std::optional<Md5Drops::Counts> Md5Drops::read_counts() {
  std::ifstream file("/proc/self/net/netstat");
  if (!file) {
    return std::nullopt;
  }
  Counts counts;
  for (std::string first, second; std::getline(file, first) && std::getline(file, second);) {
    std::istringstream names(first);
    std::istringstream values(second);
    std::string name;
    names >> name;
    values >> name;
    for (uint64_t value = 0; names >> name && values >> value;) {
      counts.unexpected += name == "TCPMD5Unexpected" ? value : 0;
      counts.mismatched += name == "TCPMD5Failure" ? value : 0;
    }
  }
  return counts;
}

}  // namespace peregrine::transport
