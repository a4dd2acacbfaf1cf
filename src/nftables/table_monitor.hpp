// Notices when another program changes our table, as `nft flush ruleset` does.
#pragma once

#include "peregrine/kernel/netlink.hpp"
#include "peregrine/transport/socket_reader.hpp"

namespace peregrine::nftables {

class TableMonitor {
 public:
  // It is given the program's name, which is empty if notifications were lost.
  using Handler = std::function<void(const std::string& program)>;

  // Throws std::system_error.
  TableMonitor(transport::Loop& loop, uint32_t own_port, Handler on_change);

  void listen(bool is_on) const;
  // Reads what is waiting.
  void catch_up();

 private:
  void take(const nlmsghdr& message);

  Handler on_change_;
  bool is_touched_ = false;
  kernel::Socket socket_;
  transport::SocketReader reader_;
};

}  // namespace peregrine::nftables
