#include "socket_memory.hpp"

#include <fstream>

namespace peregrine::config {
namespace {

// Linux's struct tcp_md5sig_key, on a 64-bit host. Their sum must be less than the limit: at 20,536 bytes, Linux 7.3
// takes 150 keys of either IP version, and at 20,537 it takes 151.
constexpr size_t bytes_of_md5_key = 136;

using KeyedRemotes = std::map<net::IpVersion, std::set<net::Prefix>>;

// Each listener has the keys of its own IP version.
void warn_of_md5_memory(Context& context, const Node& node, KeyedRemotes remotes,
                        const std::vector<net::Endpoint>& listeners) {
  size_t keys = 0;
  for (const net::Endpoint& endpoint : listeners) {
    keys = std::max(keys, remotes[endpoint.address.version].size());
  }
  const size_t needed = (keys * bytes_of_md5_key) + 1;
  if (size_t limit = 0; keys > 0 && std::ifstream("/proc/sys/net/core/optmem_max") >> limit && limit < needed) {
    context.problems.warn(node.location,
                          fmt::format("{} TCP MD5 keys need net.core.optmem_max to be at least {}, but here it is {}; "
                                      "until it is raised, a start or a reload fails",
                                      keys, needed, limit));
  }
}

}  // namespace

void warn_of_neighbor_md5_memory(Context& context, const Node& neighbors, const Config& config) {
  KeyedRemotes remotes;
  for (const auto* list : {&config.neighbors, &config.ranges}) {
    for (const Neighbor& neighbor : *list) {
      if (!neighbor.password.empty()) {
        remotes[neighbor.remote().version()].insert(neighbor.remote());
      }
    }
  }
  warn_of_md5_memory(context, neighbors, std::move(remotes), config.router.endpoints());
}

void warn_of_bgmp_md5_memory(Context& context, const Node& node, const Bgmp& bgmp) {
  KeyedRemotes remotes;
  for (const BgmpPeer& peer : bgmp.peers) {
    if (!peer.password.empty()) {
      remotes[peer.address.version].insert(net::Prefix::of(peer.address));
    }
  }
  warn_of_md5_memory(context, node, std::move(remotes), bgmp.endpoints());
}

}  // namespace peregrine::config
