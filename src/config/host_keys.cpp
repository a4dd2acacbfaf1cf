#include "host_keys.hpp"

#include <sys/un.h>

#include "peregrine/transport/privileged.hpp"
#include "policy_lists.hpp"
#include "session_values.hpp"

namespace peregrine::config {
namespace {

std::filesystem::path short_enough_for_a_socket(const std::filesystem::path& socket) {
  if (constexpr size_t most = sizeof(sockaddr_un::sun_path) - 1; socket.native().size() > most) {
    throw net::InvalidValue(fmt::format("the path of a socket can have at most {} characters", most));
  }
  return socket;
}

Type<std::filesystem::path> socket_path() {
  return converted(path(), short_enough_for_a_socket);
}

std::filesystem::perms parse_file_mode(std::string_view text) {
  const std::string digits(net::trim(text));
  const bool has_three = digits.size() == 3 || (digits.size() == 4 && digits[0] == '0');
  if (!has_three || digits.find_first_not_of("01234567") != std::string::npos) {
    throw net::InvalidValue(text, "a mode in octal, such as 0660");
  }
  return static_cast<std::filesystem::perms>(std::stoul(digits, nullptr, 8));
}

// The group's number, or its name if the host has no such group. A directory server may take seconds to answer, so it
// is asked as the file is read, and not by the loop.
std::string look_up_group(const std::string& name) {
  const auto number = transport::privileged::find_group(name);
  return number ? std::to_string(*number) : name;
}

// The file may be meant for another host, so a missing group is no error yet.
void read_socket_group(Context& context, const Node& node, ReadOnlySocket& socket) {
  socket.group = look_up_group(std::string(net::trim(text_of(node))));
  try {
    socket.group_id();
  } catch (const net::InvalidValue& error) {
    context.problems.warn(node.location, fmt::format("{}; until it has, a start or a reload fails", error.what()));
  }
}

Type<ReadOnlySocket> read_only_socket() {
  const Keys<ReadOnlySocket> keys{
      key("path", &ReadOnlySocket::path, socket_path(), "the socket's path"),
      {"group", "the group that owns it; by default the daemon's", read_socket_group},
      key("mode", &ReadOnlySocket::mode, scalar(parse_file_mode), "its permissions, in octal"),
  };
  return short_or_long(
      converted(socket_path(), [](std::filesystem::path file) { return ReadOnlySocket{std::move(file)}; }),
      mapping_of(keys, {"path"}));
}

void read_read_only_socket(Context& context, const Node& node, Control& control) {
  control.read_only_socket = read_only_socket().read(context, node);
  for (const std::filesystem::path& taken : {control.socket, control.state_path()}) {
    if (control.read_only_socket->path.lexically_normal() == taken.lexically_normal()) {
      throw net::InvalidValue("it needs a path of its own, apart from control.socket and the state file");
    }
  }
}

Type<uint32_t> routing_table() {
  return scalar([](std::string_view text) {
    if (net::lower_case(net::trim(text)) == "main") {
      return main_table;
    }
    const auto table = static_cast<uint32_t>(net::parse_number(text, 1, UINT32_MAX));
    if (table == 255) {
      throw net::InvalidValue("255 is the kernel's table of local addresses; choose another");
    }
    return table;
  });
}

Type<uint8_t> route_protocol() {
  return scalar([](std::string_view text) {
    if (net::lower_case(net::trim(text)) == "bgp") {
      return bgp_protocol;
    }
    // The kernel's and the operator's own routes have the lower numbers, and we would remove those.
    return static_cast<uint8_t>(net::parse_number(text, 5, UINT8_MAX));
  });
}

Type<uint8_t> path_count() {
  return scalar([](std::string_view text) -> uint8_t {
    if (net::trim(text).find_first_of("0123456789") == 0) {
      return static_cast<uint8_t>(net::parse_number(text, 1, 128));
    }
    return net::parse_boolean(text) ? 16 : 1;
  });
}

Type<Redistribution> redistribution(const std::string& place) {
  const auto policies = [&](const std::string& key) {
    return kernel_policy_list(PolicyUse::for_import, place + ".redistribute." + key);
  };
  return mapping_of<Redistribution>({
      key("connected", &Redistribution::connected, policies("connected"),
          "the policies for the subnets of the host's addresses"),
      key("static", &Redistribution::static_routes, policies("static"),
          "the policies for routes of protocol static or boot"),
      key("other", &Redistribution::other, policies("other"), "the policies for the kernel's other routes"),
  });
}

Keys<Kernel> kernel_keys(const std::string& place) {
  return {
      key("install", &Kernel::install, boolean(), "write the best paths into the kernel"),
      key("table", &Kernel::table, routing_table(), "the routing table to write to"),
      key("metric", &Kernel::metric, number<uint32_t>(1, UINT32_MAX), "the metric of our routes"),
      key("protocol", &Kernel::protocol, route_protocol(), "the protocol that marks our routes: bgp, or a number"),
      key("prefer-igp", &Kernel::prefer_igp, boolean(), "install no internal route to a prefix that an IGP has"),
      key("zebra", &Kernel::zebra, socket_path(), "the vty socket of FRR's zebra, to ask for the costs of its routes"),
      key("bird", &Kernel::bird, socket_path(), "BIRD's control socket, to ask for the costs of its routes"),
      key("export", &Kernel::export_policy, kernel_policy_list(PolicyUse::for_kernel, place + ".export"),
          "the policies that choose what to write"),
      key("ecmp", &Kernel::ecmp, path_count(), "how many equally good paths a route may use"),
      key("weighted-ecmp", &Kernel::weighted_ecmp, boolean(), "share the traffic by the paths' link bandwidths"),
      key("preferred-source", &Kernel::preferred_source, one_address_of_each_version(),
          "the source addresses for the host's own packets"),
      key("nexthop-objects", &Kernel::nexthop_objects, boolean(), "use nexthop objects if the kernel has them"),
      key("resolve-next-hops", &Kernel::resolve_next_hops, boolean(),
          "let reachability and cost count in the decision"),
      key("resolve-via-default", &Kernel::resolve_via_default, boolean(), "let a default route reach a next hop"),
      key("redistribute", &Kernel::redistribute, redistribution(place), "which of the kernel's routes to originate"),
      key("netlink-buffer", &Kernel::netlink_buffer, number<uint32_t>(4096, 1U << 30),
          "bytes for the kernel's notifications to wait in"),
  };
}

// Other tools of netfilter take "eth*" and "eth+".
std::string refuse_wildcard(std::string name) {
  if (name.ends_with('*') || name.ends_with('+')) {
    throw net::InvalidValue(name, "the name of one interface; list each");
  }
  return name;
}

}  // namespace

Type<Kernel> kernel_section() {
  return mapping_of(kernel_keys("kernel"));
}

Type<Kernel> vrf_kernel_section(const std::string& place) {
  static const std::map<std::string_view, std::string_view> left_out{
      {"table", "a VRF's table is that of its device"},
      {"nexthop-objects", "the routes of a VRF use no nexthop objects"},
      {"zebra", "only the default instance asks an IGP for its costs"},
      {"bird", "only the default instance asks an IGP for its costs"},
      {"netlink-buffer", "it is for the whole daemon, in the 'kernel' at the top of the file"},
  };
  Keys<Kernel> keys = kernel_keys(place);
  std::erase_if(keys, [](const Key<Kernel>& each) { return left_out.contains(each.name); });
  const Type<Kernel> section = mapping_of(keys);
  return {[section](Context& context, const Node& node) {
            for (const auto& [name, why] : left_out) {
              if (node.find(name) != nullptr) {
                throw net::InvalidValue(fmt::format("leave '{}' out: {}", name, why));
              }
            }
            return section.read(context, node);
          },
          section.schema};
}

Type<Flowspec> flowspec_section() {
  return mapping_of<Flowspec>({
      key("install", &Flowspec::install, boolean(), "filter packets by the best FlowSpec rules, with nftables"),
      key("max-rules", &Flowspec::max_rules, number<uint32_t>(1, 100'000), "how many rules of each family to install"),
      key("protect-sessions", &Flowspec::protect_sessions, boolean(), "apply no rule to our own BGP and BFD sessions"),
      key("exempt-interfaces", &Flowspec::exempt_interfaces, list_of(converted(interface_name(), refuse_wildcard)),
          "apply no rule to what arrives on these"),
  });
}

Type<Log> log_section() {
  return mapping_of<Log>({
      key("level", &Log::level, choice<Log::Level>({"debug", "info", "warning", "error"}), "the least that is logged"),
      key("format", &Log::format, choice<Log::Format>({"auto", "text", "journal", "json"}), "how a line is written"),
  });
}

Type<Control> control_section() {
  const Keys<Control> keys{
      key("socket", &Control::socket, socket_path(), "the control socket's path"),
      key("state-file", &Control::state_file, path(), "where what commands have changed is kept"),
      {"read-only-socket", "a second socket, for commands that only read", read_read_only_socket,
       read_only_socket().schema},
  };
  return mapping_of(keys);
}

}  // namespace peregrine::config
