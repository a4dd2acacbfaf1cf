#include "peregrine/transport/protection.hpp"

#include <linux/filter.h>
#include <netinet/tcp.h>

#include <array>
#include <cerrno>
#include <span>
#include <system_error>
#include <vector>

#include "peregrine/transport/tcp_ao.hpp"
#include "socket_address.hpp"

namespace peregrine::transport {
namespace {

struct Guarded {
  net::Address address;
  uint8_t least_ttl;
};

struct HeaderLayout {
  uint32_t ttl;
  uint32_t source;
};

HeaderLayout layout_of(net::IpVersion version) {
  return version == net::IpVersion::v4 ? HeaderLayout{8, 12} : HeaderLayout{7, 8};
}

sock_filter instruction(int code, uint32_t operand, size_t if_true = 0, size_t if_false = 0) {
  return {static_cast<uint16_t>(code), static_cast<uint8_t>(if_true), static_cast<uint8_t>(if_false), operand};
}

// For each neighbor: if the source is its address, pass the packet or drop it by its TTL.
std::vector<sock_filter> ttl_filter(net::IpVersion version, std::span<const Guarded> neighbors) {
  constexpr auto ip_header = static_cast<uint32_t>(SKF_NET_OFF);
  const sock_filter pass = instruction(BPF_RET | BPF_K, UINT32_MAX);
  const HeaderLayout layout = layout_of(version);
  std::vector<sock_filter> program;
  for (const auto& [address, least_ttl] : neighbors) {
    net::Writer octets;
    address.write(octets);
    for (net::Reader words(octets.view()); !words.empty();) {
      const auto offset = static_cast<uint32_t>(octets.size() - words.remaining());
      const uint32_t word = words.u32();
      program.push_back(instruction(BPF_LD | BPF_W | BPF_ABS, ip_header + layout.source + offset));
      program.push_back(instruction(BPF_JMP | BPF_JEQ, word, 0, (words.remaining() / 2) + 4));
    }
    program.push_back(instruction(BPF_LD | BPF_B | BPF_ABS, ip_header + layout.ttl));
    program.push_back(instruction(BPF_JMP | BPF_JGE, least_ttl, 0, 1));
    program.push_back(pass);
    program.push_back(instruction(BPF_RET | BPF_K, 0));
  }
  program.push_back(pass);
  return program;
}

void attach_ttl_filter(const Descriptor& listener, net::IpVersion version, std::span<const Guarded> neighbors) {
  // The kernel bounds a filter's length and its memory. syn_had_ttl() covers the neighbors that do not fit.
  for (; !neighbors.empty(); neighbors = neighbors.first(neighbors.size() / 2)) {
    std::vector<sock_filter> program = ttl_filter(version, neighbors);
    if (program.size() <= BPF_MAXINSNS && attach_filter(listener.number(), program)) {
      return;
    }
  }
  detach_filter(listener);
}

using AoKeysByRemote = std::map<net::Prefix, net::AoKeys>;

// The kernel refuses a key that it already has for a wider prefix.
AoKeysByRemote listener_ao_keys(net::IpVersion version, const Protections& protections) {
  AoKeysByRemote found;
  std::vector<net::Prefix> ranges;
  for (const auto& [remote, options] : protections) {
    if (remote.version() == version && !options.ao_keys.empty()) {
      found[remote] = options.ao_keys;
      if (!remote.is_one_host()) {
        ranges.push_back(remote);
      }
    }
  }
  for (const net::Prefix& range : ranges) {
    const net::AoKeys& of_range = protections.at(range).ao_keys;
    for (auto& [remote, keys] : found) {
      if (remote != range && range.contains(remote)) {
        std::erase_if(keys, [&](const net::AoKey& key) { return has_key(of_range, key); });
      }
    }
  }
  return found;
}

void change_ao_keys(const Descriptor& listener, const AoKeysByRemote& these, const AoKeysByRemote& except,
                    void (*change)(const Descriptor&, const net::Prefix&, const net::AoKey&)) {
  for (const auto& [remote, keys] : these) {
    for (const net::AoKey& key : keys) {
      if (!except.contains(remote) || !has_key(except.at(remote), key)) {
        change(listener, remote, key);
      }
    }
  }
}

}  // namespace

void set_password(const Descriptor& socket, const net::Prefix& remote, const std::string& password) {
  tcp_md5sig key{.tcpm_addr = SocketAddress::of({remote.address(), 0}).storage,
                 .tcpm_flags = TCP_MD5SIG_FLAG_PREFIX,
                 .tcpm_prefixlen = static_cast<uint8_t>(remote.length()),
                 .tcpm_keylen = static_cast<uint16_t>(password.size())};
  password.copy(reinterpret_cast<char*>(key.tcpm_key), sizeof key.tcpm_key);
  if (setsockopt(socket.number(), IPPROTO_TCP, TCP_MD5SIG_EXT, &key, sizeof key) != 0 &&
      (!password.empty() || errno != ENOENT)) {
    const int error = errno;
    throw std::system_error(error, std::generic_category(),
                            "cannot set the TCP MD5 key for " + remote.to_string() +
                                (error == ENOMEM ? " (raise net.core.optmem_max)" : ""));
  }
}

void protect_listener(const Descriptor& listener, net::IpVersion version, const Protections& before,
                      const Protections& after) {
  // All removals come first, since an address cannot have keys of both kinds, or two with one ID.
  const AoKeysByRemote ao_before = listener_ao_keys(version, before);
  const AoKeysByRemote ao_after = listener_ao_keys(version, after);
  change_ao_keys(listener, ao_before, ao_after, remove_listener_ao_key);
  for (const auto& [remote, options] : before) {
    if (remote.version() == version && !options.password.empty() &&
        (!after.contains(remote) || after.at(remote).password.empty())) {
      set_password(listener, remote, {});
    }
  }
  std::vector<Guarded> guarded;
  bool checks_ttl = false;
  for (const auto& [remote, options] : after) {
    if (remote.version() == version && !options.password.empty()) {
      set_password(listener, remote, options.password);
    }
    if (remote.version() == version && options.least_ttl > 0) {
      checks_ttl = true;
      // The other addresses may be shared with neighbors that send a low TTL, so syn_had_ttl() must tell them apart.
      if (remote.is_one_host() && !remote.address().is_v6_link_local()) {
        guarded.push_back({remote.address(), options.least_ttl});
      }
    }
  }
  change_ao_keys(listener, ao_after, ao_before, add_listener_ao_key);
  set_option(listener, IPPROTO_TCP, TCP_SAVE_SYN, checks_ttl ? 1 : 0);
  attach_ttl_filter(listener, version, guarded);
}

bool syn_had_ttl(const Descriptor& socket, uint8_t least_ttl) {
  std::array<uint8_t, 512> headers{};
  socklen_t size = headers.size();
  // After a SYN cookie there is none (tcp_conn_request in net/ipv4/tcp_input.c), so nothing vouches for the connection.
  if (getsockopt(socket.number(), IPPROTO_TCP, TCP_SAVED_SYN, headers.data(), &size) != 0 || size == 0) {
    return least_ttl == 0;
  }
  return headers[layout_of(headers[0] >> 4 == 4 ? net::IpVersion::v4 : net::IpVersion::v6).ttl] >= least_ttl;
}

}  // namespace peregrine::transport
