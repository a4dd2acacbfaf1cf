#include "table_monitor.hpp"

#include <fmt/format.h>

#include "message.hpp"
#include "netfilter.hpp"
#include "peregrine/net/printable.hpp"
#include "peregrine/nftables/filter.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::nftables {

TableMonitor::TableMonitor(transport::Loop& loop, uint32_t own_port, Handler on_change)
    : on_change_(std::move(on_change)),
      socket_(NETLINK_NETFILTER),
      reader_(loop, socket_.number(), transport::Lane::input, [this] {
        catch_up();
        return false;
      }) {
  socket_.set_buffer_size(32U << 20);
  socket_.ignore(own_port);
}

void TableMonitor::listen(bool is_on) const {
  transport::privileged::follow_nftables(socket_.number(), is_on);
}

void TableMonitor::catch_up() {
  if (read_waiting(socket_, [this](const nlmsghdr& message) { take(message); }) != 0) {
    is_touched_ = false;
    on_change_({});
  }
}

// The last notification of a transaction says whose it was.
void TableMonitor::take(const nlmsghdr& message) {
  const kernel::netlink::Fields fields = fields_of(message);
  if (NFNL_MSG_TYPE(message.nlmsg_type) != NFT_MSG_NEWGEN) {
    const auto header = kernel::netlink::in_host_order<nfgenmsg>(kernel::netlink::payload_of(message));
    is_touched_ |= header.nfgen_family == NFPROTO_INET && fields.text(NFTA_TABLE_NAME) == table_name;
  } else if (std::exchange(is_touched_, false)) {
    on_change_(fmt::format("{} (process {})", net::printable(fields.text(NFTA_GEN_PROC_NAME)),
                           net::Reader(fields[NFTA_GEN_PROC_PID]).u32()));
  }
}

}  // namespace peregrine::nftables
