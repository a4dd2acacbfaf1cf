#include "peregrine/transport/tcp_ao.hpp"

#include <cerrno>
#include <system_error>
#include <tuple>

#include <fmt/core.h>

#include "linux_tcp_ao.hpp"
#include "peregrine/transport/socket.hpp"
#include "socket_address.hpp"

namespace peregrine::transport {
namespace {

struct KernelAlgorithm {
  std::string_view name;
  uint8_t mac_length;
};

// In the order of AoAlgorithm. "aes128" makes the kernel derive a key from a secret of any length (RFC 5926 3.1.1.2).
constexpr std::array<KernelAlgorithm, net::ao_algorithm_names.size()> kernel_algorithms{
    {{"hmac(sha1)", 12}, {"cmac(aes128)", 12}, {"hmac(sha256)", 16}}};

using KernelKeys = std::vector<linux_ao::Key>;

template <typename Request>
bool set_ao_option(const Descriptor& socket, int name, const Request& request) {
  return setsockopt(socket.number(), IPPROTO_TCP, name, &request, sizeof request) == 0;
}

std::string why_not_added(int error, const net::Prefix& remote, const net::AoKey& key) {
  if (error == ENOPROTOOPT) {
    return "this kernel has no TCP-AO, which takes Linux 6.7 or later with CONFIG_TCP_AO";
  }
  if (error == ENOENT) {
    return fmt::format("this kernel lacks the TCP-AO algorithm {}", key.algorithm_name());
  }
  return fmt::format("cannot set the TCP-AO key {} for {}{}", key.send_id, remote.to_string(),
                     error == ENOMEM ? " (raise net.core.optmem_max)" : "");
}

void add_ao_key(const Descriptor& socket, const net::Prefix& remote, const net::AoKey& key) {
  const KernelAlgorithm& algorithm = kernel_algorithms[static_cast<size_t>(key.algorithm)];
  linux_ao::Add request{.address = SocketAddress::of({remote.address(), 0}).storage,
                        .prefix_length = static_cast<uint8_t>(remote.length()),
                        .send_id = key.send_id,
                        .receive_id = key.receive_id,
                        .mac_length = algorithm.mac_length,
                        .key_flags = key.includes_options ? uint8_t{0} : linux_ao::exclude_options,
                        .secret_length = static_cast<uint8_t>(key.secret.size())};
  algorithm.name.copy(request.algorithm.data(), request.algorithm.size());
  key.secret.copy(request.secret.data(), request.secret.size());
  if (!set_ao_option(socket, linux_ao::add_key, request)) {
    const int error = errno;
    throw std::system_error(error, std::generic_category(), why_not_added(error, remote, key));
  }
}

void choose_ao_key(const Descriptor& socket, const linux_ao::Info& choice) {
  if (!set_ao_option(socket, linux_ao::info, choice)) {
    throw_system_error("cannot choose the TCP-AO key");
  }
}

// Empty if it has none, or they cannot be read.
KernelKeys ao_keys_of(const Descriptor& socket) {
  for (uint32_t room = 4;;) {
    KernelKeys keys(room);
    keys.front().count = room;
    keys.front().get_all = 1;
    socklen_t size = sizeof(linux_ao::Key);
    if (getsockopt(socket.number(), IPPROTO_TCP, linux_ao::get_keys, keys.data(), &size) != 0) {
      return {};
    }
    const uint32_t count = keys.front().count;
    if (count <= room) {
      keys.resize(count);
      return keys;
    }
    room = count;
  }
}

// The kernel hands back some secrets and names in another form than it was given, so a key can be compared with those
// of a connection only after it has been through a spare socket.
linux_ao::Key in_kernel_form(const net::AoKey& key) {
  const Descriptor spare(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (!spare) {
    throw_system_error("cannot open a socket for TCP-AO");
  }
  add_ao_key(spare, net::Prefix({net::IpVersion::v4}, 0), key);
  const KernelKeys keys = ao_keys_of(spare);
  if (keys.empty()) {
    throw_system_error("cannot read a TCP-AO key back");
  }
  return keys.front();
}

KernelKeys in_kernel_form(const net::AoKeys& keys) {
  KernelKeys converted(keys.size());
  std::ranges::transform(keys, converted.begin(), [](const net::AoKey& key) { return in_kernel_form(key); });
  return converted;
}

// For whichever addresses: a connection inherits a listener's keys with their prefixes.
bool is_among(const KernelKeys& keys, const linux_ao::Key& key) {
  const auto identity = [](const linux_ao::Key& each) {
    return std::tie(each.send_id, each.receive_id, each.algorithm, each.mac_length, each.key_flags, each.secret_length,
                    each.secret);
  };
  return std::ranges::any_of(keys, [&](const linux_ao::Key& other) { return identity(other) == identity(key); });
}

// The kernel removes no key that is in use, unless the same request names its successor.
void remove_connection_ao_key(const Descriptor& socket, const linux_ao::Key& key, const linux_ao::Key& successor) {
  linux_ao::Delete request{.address = key.address,
                           .set_rnext = 1,
                           .prefix_length = key.prefix_length,
                           .send_id = key.send_id,
                           .receive_id = key.receive_id,
                           .current_send_id = successor.send_id,
                           .rnext_receive_id = successor.receive_id};
  if (set_ao_option(socket, linux_ao::delete_key, request)) {
    return;
  }
  // The other end may ask for another key at any moment, so only this refusal tells for sure that we sign with it.
  request.set_current = 1;
  if (errno != EBUSY || !set_ao_option(socket, linux_ao::delete_key, request)) {
    throw_system_error("cannot remove a TCP-AO key");
  }
}

}  // namespace

void require_tcp_ao(net::AoAlgorithm algorithm) {
  in_kernel_form(net::AoKey{.algorithm = algorithm, .secret = "probe"});
}

void set_ao_keys_to_connect(const Descriptor& socket, const net::Address& remote, const net::AoKeys& keys) {
  for (const net::AoKey& key : keys) {
    add_ao_key(socket, net::Prefix::of(remote), key);
  }
  choose_ao_key(socket, {.set_current = 1,
                         .set_rnext = 1,
                         .current_send_id = keys.front().send_id,
                         .rnext_receive_id = keys.front().receive_id});
}

void add_listener_ao_key(const Descriptor& listener, const net::Prefix& remote, const net::AoKey& key) {
  remove_listener_ao_key(listener, remote, key);
  add_ao_key(listener, remote, key);
}

void remove_listener_ao_key(const Descriptor& listener, const net::Prefix& remote, const net::AoKey& key) {
  const linux_ao::Delete request{.address = SocketAddress::of({remote.address(), 0}).storage,
                                 .is_async = 1,
                                 .prefix_length = static_cast<uint8_t>(remote.length()),
                                 .send_id = key.send_id,
                                 .receive_id = key.receive_id};
  // A socket that does not listen yet refuses an asynchronous request, but has only the keys that it is being given.
  int is_listening = 0;
  socklen_t size = sizeof is_listening;
  if (getsockopt(listener.number(), SOL_SOCKET, SO_ACCEPTCONN, &is_listening, &size) == 0 && is_listening == 0) {
    return;
  }
  if (!set_ao_option(listener, linux_ao::delete_key, request) && errno != ENOENT) {
    throw_system_error("cannot remove a TCP-AO key");
  }
}

// The kernel starts a connection by asking for the key of its SYN.
bool syn_had_ao_key(const Descriptor& socket, const net::AoKeys& keys) {
  const KernelKeys wanted = in_kernel_form(keys);
  return std::ranges::any_of(ao_keys_of(socket),
                             [&](const linux_ao::Key& key) { return key.is_rnext != 0 && is_among(wanted, key); });
}

void update_ao_keys(const Descriptor& socket, const net::AoKeys& keys) {
  const std::optional<net::Endpoint> remote = remote_endpoint(socket);
  const KernelKeys present = ao_keys_of(socket);
  const KernelKeys wanted = in_kernel_form(keys);
  // The other end is likelier to have a key that stays than one that is new.
  const auto kept = std::ranges::find_if(wanted, [&](const linux_ao::Key& key) { return is_among(present, key); });
  if (!remote || kept == wanted.end()) {
    throw std::system_error(remote ? ENOKEY : ENOTCONN, std::generic_category(), "cannot change the TCP-AO keys");
  }
  // First, since a new key may have the IDs of an old one.
  for (const linux_ao::Key& key : present) {
    if (!is_among(wanted, key)) {
      remove_connection_ao_key(socket, key, *kept);
    }
  }
  for (size_t index = 0; index < keys.size(); ++index) {
    if (!is_among(present, wanted[index])) {
      add_ao_key(socket, net::Prefix::of(remote->address), keys[index]);
    }
  }
  // RFC 5925 7.5: the other end changes to it if it has it, and otherwise ignores the request.
  choose_ao_key(socket, {.set_rnext = 1, .rnext_receive_id = keys.front().receive_id});
}

std::vector<AoKeyUse> ao_key_use(const Descriptor& socket) {
  std::vector<AoKeyUse> uses;
  for (const linux_ao::Key& key : ao_keys_of(socket)) {
    uses.push_back(
        {key.send_id, key.receive_id, key.is_current != 0, key.is_rnext != 0, key.good_segments, key.bad_segments});
  }
  return uses;
}

}  // namespace peregrine::transport
