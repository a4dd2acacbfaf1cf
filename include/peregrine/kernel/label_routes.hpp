// Reads the kernel's MPLS table: for each incoming label, the gateways with the labels that replace it.
#pragma once

#include <map>
#include <set>

#include "peregrine/kernel/netlink.hpp"

namespace peregrine::kernel {

struct LabelRoute {
  net::Label label = 0;
  uint8_t protocol = 0;
  std::vector<rib::Gateway> gateways;  // sorted
};

// Of an addition or a removal. Nothing for any other message.
std::optional<LabelRoute> parse_label_route(const nlmsghdr& message);

// Every label in the kernel is below this. Nothing if it has no MPLS.
std::optional<uint32_t> read_platform_labels();

struct LabelDump {
  std::optional<uint32_t> platform_labels;
  std::map<net::Label, std::vector<rib::Gateway>> ours;  // those of BGP's protocol
  std::set<net::Label> others;
  std::string error;
};

// It takes long if there are many.
LabelDump dump_labels(Socket& socket);

}  // namespace peregrine::kernel
