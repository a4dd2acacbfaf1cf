// Reads a rule's counters. The kernel finds them by a hash and takes no lock (NFNL_CB_RCU in nf_tables_api.c), so this
// never waits for a transaction.
#pragma once

#include "peregrine/kernel/netlink.hpp"
#include "peregrine/nftables/filter.hpp"

namespace peregrine::nftables {

// Nothing if the kernel does not have them.
std::optional<Counters> read_counters(kernel::Socket& socket, const Filter& filter);

}  // namespace peregrine::nftables
