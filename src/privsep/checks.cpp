#include "peregrine/privsep/checks.hpp"

#include <linux/magic.h>
#include <linux/netlink.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <algorithm>

#include <fmt/core.h>

#include "peregrine/kernel/netlink_fields.hpp"
#include "peregrine/net/printable.hpp"
#include "peregrine/nftables/filter.hpp"

namespace peregrine::privsep {
namespace {

namespace fs = std::filesystem;
using transport::Call;
using transport::Operation;

constexpr auto secret_places = std::to_array<std::string_view>(
    {"/etc/shadow", "/etc/shadow-", "/etc/gshadow", "/etc/gshadow-", "/etc/ssh", "/etc/ssl/private"});

// Where a file of the right name is run or obeyed.
constexpr auto system_places =
    std::to_array<std::string_view>({"/bin", "/boot", "/etc", "/lib", "/lib32", "/lib64", "/run/systemd", "/run/udev",
                                     "/run/tmpfiles.d", "/sbin", "/usr", "/var/lib/dpkg", "/var/spool"});

bool is_within(const fs::path& path, std::string_view place) {
  const std::string& text = path.native();
  return text.starts_with(place) && (text.size() == place.size() || text[place.size()] == '/');
}

bool is_within_any(const fs::path& path, std::span<const std::string_view> places) {
  return std::ranges::any_of(places, [&](std::string_view place) { return is_within(path, place); });
}

// With its links followed, as far as it exists.
fs::path resolved(const fs::path& path) {
  std::error_code error;
  const fs::path whole = absolute(path, error);
  const fs::path found = weakly_canonical(whole, error);
  return error ? whole.lexically_normal() : found;
}

fs::path normal(const fs::path& path) {
  std::error_code ignored;
  return absolute(path, ignored).lexically_normal();
}

std::string objection_about(const fs::path& path, std::string_view why) {
  return why.empty() ? "" : fmt::format("{} {}", net::printable(path.native()), why);
}

// Such as /dev/null.
bool is_harmless_device(const struct stat& file) {
  constexpr std::array minors{3U, 5U, 7U, 8U, 9U};
  return S_ISCHR(file.st_mode) && major(file.st_rdev) == 1 && std::ranges::count(minors, minor(file.st_rdev)) > 0;
}

std::string_view why_unreadable(const fs::path& path) {
  struct stat file{};
  struct statfs system{};
  if (stat(path.c_str(), &file) != 0 || statfs(path.c_str(), &system) != 0) {
    return {};  // opening it will say what is wrong
  }
  const bool is_device = (S_ISCHR(file.st_mode) || S_ISBLK(file.st_mode)) && !is_harmless_device(file);
  if (is_device || system.f_type == PROC_SUPER_MAGIC || system.f_type == SYSFS_MAGIC) {
    return "is a device, or a part of the kernel";
  }
  const fs::path real = resolved(path);
  const bool holds_keys =
      std::ranges::any_of(real, [](const fs::path& part) { return part == ".ssh" || part == ".gnupg"; });
  return holds_keys || is_within_any(real, secret_places) ? "is among the host's secrets" : "";
}

// As in "rib.mrt.gz", and in ".rib.mrt.gz.1.partial" while that is being written.
bool is_named_as_dump(fs::path name) {
  const auto is_added = [](const std::string& extension) {
    return extension == ".partial" || extension == ".gz" || extension == ".bz2" ||
           (extension.size() > 1 && extension.find_first_not_of("0123456789", 1) == std::string::npos);
  };
  while (is_added(name.extension())) {
    name = name.stem();
  }
  return name.extension() == ".mrt";
}

// `mrt dump` writes where its operator says, and that cannot be told from what the routing process has made up.
std::string_view why_no_place_for_dump(const fs::path& path) {
  const fs::path name = path.filename();
  const fs::path folder = path.parent_path();
  if (is_within(folder, "/proc") || is_within(folder, "/sys") ||
      (is_within(folder, "/dev") && !is_within(folder, "/dev/shm"))) {
    return "is a device, or a part of the kernel";
  }
  struct stat old{};
  const bool exists = lstat(path.c_str(), &old) == 0;
  if (exists && !S_ISREG(old.st_mode) && !S_ISLNK(old.st_mode)) {
    return "is not a regular file";
  }
  if (name.extension() == ".yaml" || name.extension() == ".yml" ||
      (is_within_any(folder, system_places) && folder.extension() == ".d")) {
    return "would be taken for a part of a configuration";
  }
  if (is_named_as_dump(name)) {
    return {};
  }
  const auto is_hidden = [](const fs::path& part) { return part.native().starts_with('.'); };
  if (is_within_any(folder, system_places) || std::ranges::any_of(folder, is_hidden) ||
      (is_hidden(name) && name.extension() != ".partial")) {
    return "is hidden or in a folder of the system, and its name does not end in .mrt";
  }
  const bool is_program = S_ISREG(old.st_mode) && (old.st_mode & (S_IXUSR | S_IXGRP | S_IXOTH)) != 0;
  return exists && (is_program || old.st_uid != geteuid())
             ? "is a program or another user's file, and its name does not end in .mrt"
             : "";
}

std::string why_unwritable(const fs::path& path, const Grants& grants, const std::vector<fs::path>& untouchable) {
  const fs::path whole = normal(path);
  const fs::path real = resolved(path.has_parent_path() ? path.parent_path() : ".") / path.filename();
  const bool is_untouchable = std::ranges::any_of(untouchable, [&](const fs::path& each) {
    return real == resolved(each) || real == resolved(normal(each).parent_path()) / each.filename();
  });
  if (is_untouchable) {
    return objection_about(path, "is the daemon's program or its configuration");
  }
  return grants.allows_file(whole) ? "" : objection_about(path, why_no_place_for_dump(real));
}

std::string why_not_ours(const fs::path& path, bool is_granted) {
  return objection_about(path, is_granted ? "" : "is not in the configuration");
}

int option_of(int socket, int option) {
  int value = -1;
  socklen_t size = sizeof value;
  return getsockopt(socket, SOL_SOCKET, option, &value, &size) == 0 ? value : -1;
}

Verdict unless(bool is_in_order, std::string_view objection) {
  return {is_in_order ? "" : std::string(objection)};
}

// Both kinds of address have their port in the same place.
Verdict judge_binding(const Call& call, const Grants& grants) {
  const int domain = option_of(call.socket, SO_DOMAIN);
  const uint16_t port = ntohs(kernel::netlink::in_host_order<sockaddr_in>(call.payload).sin_port);
  const bool is_tcp = (domain == AF_INET || domain == AF_INET6) && option_of(call.socket, SO_PROTOCOL) == IPPROTO_TCP;
  return unless(is_tcp && grants.allows_port(port), fmt::format("port {} is not in the configuration", port));
}

Verdict judge_unix_socket(const Call& call, const Grants& grants) {
  if (call.path == nftables::claim_name) {
    return unless(grants.allows_filters(), "flowspec.install is off");
  }
  const bool is_granted = call.path.find('\0') == std::string::npos && grants.allows_connecting(normal(call.path));
  if (call.operation == Operation::connect_unix) {
    return {why_not_ours(call.path, is_granted)};
  }
  return {why_not_ours(call.path, is_granted && grants.allows_file(normal(call.path))), true};
}

Verdict judge_socket_permissions(const Call& call, const Grants& grants) {
  struct stat file{};
  const bool is_other_file = lstat(call.path.c_str(), &file) == 0 && !S_ISSOCK(file.st_mode);
  return {why_not_ours(call.path, !is_other_file && grants.allows_file(normal(call.path)))};
}

}  // namespace

Verdict judge(const Call& call, const Grants& grants, const std::vector<fs::path>& untouchable) {
  if (call.operation == Operation::listen_unix || call.operation == Operation::connect_unix) {
    return judge_unix_socket(call, grants);
  }
  if ((call.path + call.other).find('\0') != std::string::npos) {
    return {"a name has a zero byte"};
  }
  const int domain = call.socket >= 0 ? option_of(call.socket, SO_DOMAIN) : -1;
  const int netlink_protocol = domain == AF_NETLINK ? option_of(call.socket, SO_PROTOCOL) : -1;
  switch (call.operation) {
    case Operation::open_to_read:
      return {objection_about(call.path, why_unreadable(call.path))};
    case Operation::rename:
      if (const std::string objection = why_unwritable(call.other, grants, untouchable); !objection.empty()) {
        return {objection, true};
      }
      [[fallthrough]];
    case Operation::create:
    case Operation::remove:
      return {why_unwritable(call.path, grants, untouchable), true};
    case Operation::open_lock:
      return {why_not_ours(call.path, grants.allows_file(normal(call.path))), true};
    case Operation::make_folders:
      return {why_not_ours(call.path, grants.allows_folder(normal(call.path))), true};
    case Operation::set_group_and_mode:
      return judge_socket_permissions(call, grants);
    case Operation::bind:
      return judge_binding(call, grants);
    case Operation::force_buffer:
      return unless(domain == AF_NETLINK || domain == AF_PACKET, "that kind of socket needs no large buffer");
    case Operation::open_packet_socket:
      return unless(grants.allows_packets(), "only BGMP and a VTEP need a packet socket");
    case Operation::send_netlink:
      return judge_netlink(netlink_protocol, call.payload, grants);
    case Operation::follow_nftables:
      return unless(netlink_protocol == NETLINK_NETFILTER && grants.allows_filters(), "flowspec.install is off");
    case Operation::attach_filter:
      return unless(option_of(call.socket, SO_PROTOCOL) == IPPROTO_TCP, "only a TCP socket needs help with a filter");
    case Operation::status:
    case Operation::link_status:
    case Operation::bind_to_device:
    case Operation::open_icmpv6:  // a command can add an unnumbered neighbor
    case Operation::find_group:
    case Operation::find_netlink_owner:
      return {};
    default:
      return {"it is no request that the parent knows"};
  }
}

}  // namespace peregrine::privsep
