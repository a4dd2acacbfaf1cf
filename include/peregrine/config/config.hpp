// The configuration as one validated value, with groups applied and every default filled in.
#pragma once

#include <algorithm>
#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>
#include <tuple>
#include <vector>

#include "peregrine/config/rpki.hpp"
#include "peregrine/net/evpn.hpp"
#include "peregrine/net/family.hpp"
#include "peregrine/net/labels.hpp"
#include "peregrine/net/route_key.hpp"
#include "peregrine/net/tcp_ao_key.hpp"
#include "peregrine/net/text.hpp"
#include "peregrine/policy/aggregate.hpp"
#include "peregrine/policy/control_table.hpp"
#include "peregrine/policy/damping.hpp"
#include "peregrine/policy/path_choice.hpp"
#include "peregrine/policy/policy.hpp"
#include "peregrine/policy/route_condition.hpp"
#include "peregrine/wire/attributes.hpp"
#include "peregrine/wire/message.hpp"
#include "peregrine/wire/role.hpp"

namespace peregrine::config {

inline constexpr std::string_view default_path = "/etc/peregrine/peregrine.yaml";
inline constexpr std::string_view default_control_socket = "/run/peregrine/control.sock";

// RFC 5065.
struct Confederation {
  net::Asn asn = 0;
  std::vector<net::Asn> members;

  bool operator==(const Confederation&) const = default;
};

struct Router {
  net::Asn asn = 0;
  net::Address id;
  std::optional<std::vector<net::Endpoint>> listen;  // absent for port 179 of every address
  net::Duration selection_deferral_time = std::chrono::seconds(90);

  std::optional<net::Address> cluster_id;
  std::optional<Confederation> confederation;

  std::vector<net::Endpoint> endpoints() const;

  // What the world outside any confederation knows us as.
  net::Asn public_asn() const { return confederation ? confederation->asn : asn; }
  bool is_other_member(net::Asn other) const;
  bool operator==(const Router&) const = default;
};

struct ReadOnlySocket {
  std::filesystem::path path;
  std::string group;  // empty for the daemon's own
  std::filesystem::perms mode{0660};

  // Throws InvalidValue if the host has no such group.
  uint32_t group_id() const;
  bool operator==(const ReadOnlySocket&) const = default;
};

struct Control {
  std::filesystem::path socket = default_control_socket;
  std::optional<ReadOnlySocket> read_only_socket;
  std::optional<std::filesystem::path> state_file;

  // The key's, or else one that no daemon with another socket has.
  std::filesystem::path state_path() const;
  bool operator==(const Control&) const = default;
};

struct Log {
  enum class Level : uint8_t { debug, info, warning, error };
  enum class Format : uint8_t { automatic, text, journal, json };

  Level level = Level::info;
  Format format = Format::automatic;
};

struct Redistribution {
  policy::Policy connected = policy::Policy::reject();
  policy::Policy static_routes = policy::Policy::reject();
  policy::Policy other = policy::Policy::reject();
};

inline constexpr uint32_t main_table = 254;
inline constexpr uint8_t bgp_protocol = 186;

struct Kernel {
  bool install = false;
  uint32_t table = main_table;
  uint32_t metric = 20;
  uint8_t protocol = bgp_protocol;
  bool prefer_igp = false;
  std::optional<std::filesystem::path> zebra;
  std::optional<std::filesystem::path> bird;
  policy::Policy export_policy = policy::Policy::accept();
  uint8_t ecmp = 1;
  bool weighted_ecmp = false;
  std::vector<net::Address> preferred_source;
  bool nexthop_objects = true;
  bool resolve_next_hops = true;
  bool resolve_via_default = false;
  Redistribution redistribute;
  uint32_t netlink_buffer = 8 * 1024 * 1024;
};

struct OriginatedRoute {
  net::Prefix prefix;
  net::Buffer attributes;  // canonical
  net::Family family = unicast_family(prefix.version());
  std::optional<policy::RouteCondition> condition;
  bool discard = false;
  net::Buffer key;  // empty for a plain prefix
  net::LabelStack labels;

  net::RouteKey route_key() const { return {family, prefix, key}; }
  bool operator==(const OriginatedRoute&) const = default;
};

enum class ErrorHandling : uint8_t { revised, strict };

struct PrefixLimit {
  net::PerFamily<uint32_t> limits{};
  uint32_t warning_percent = 90;
  std::optional<net::Duration> restart_time;

  bool operator==(const PrefixLimit&) const = default;
};

// RFC 7705 3.3.
struct LocalAs {
  net::Asn asn = 0;
  bool no_prepend = false;
  bool replace_as = false;

  bool operator==(const LocalAs&) const = default;
};

enum class GracefulRestart : uint8_t { off, helper, full };

struct Bfd {
  net::Duration transmit_interval{200};
  net::Duration receive_interval{200};
  uint8_t multiplier = 3;
  std::optional<bool> multihop;  // by default, unless the neighbor is directly connected
  bool strict = false;

  bool operator==(const Bfd&) const = default;
};

struct AddPath {
  net::FamilySet receive;
  net::FamilySet send;
  policy::PathChoice limit;

  bool operator==(const AddPath&) const = default;
};

// What tells one neighbor from another: "192.0.2.2", "fe80::2%eth0", or "eth0" for an unnumbered one. In a
// VRF it ends in that VRF's name: "192.0.2.2@red".
struct NeighborName {
  net::Address address;
  std::string interface;
  std::string vrf;

  // Throws InvalidValue.
  static NeighborName parse(std::string_view text);
  std::string to_string() const;

  // Those of one VRF are together.
  auto operator<=>(const NeighborName& other) const {
    return std::tie(vrf, address, interface) <=> std::tie(other.vrf, other.address, other.interface);
  }
  bool operator==(const NeighborName&) const = default;
};

// The Link Type of RFC 1105, in the order of its codes.
enum class LinkType : uint8_t { internal, up, down, horizontal };

inline constexpr net::Asn any_external_as = 0;

// Whether a text can be a neighbor's `name`, and so is never taken for an address or a prefix.
bool is_neighbor_name(std::string_view text);

struct Neighbor {
  std::string name;          // empty unless it was given one
  bool shares_name = false;  // with the sessions to its entry's other addresses
  net::Address address;      // unspecified if it is unnumbered, and for a range as a whole
  std::string interface;
  std::string vrf;                            // empty for the default instance
  std::optional<net::Address> vrf_router_id;  // if that has one of its own
  std::optional<net::Prefix> range;
  uint16_t max_neighbors = 100;
  net::Asn asn = any_external_as;
  std::string group;
  std::string description;
  bool enabled = true;
  uint8_t version = 4;
  LinkType link = LinkType::horizontal;

  uint16_t port = wire::bgp_port;
  std::optional<net::Address> local_address;
  bool passive = false;
  uint8_t multihop = 1;
  bool ttl_security = false;
  std::string password;
  net::AoKeys ao_keys;
  net::Duration connect_retry_time = std::chrono::seconds(5);
  net::Duration hold_time = std::chrono::seconds(90);
  std::optional<net::Duration> send_hold_time;

  net::FamilySet families;
  bool four_octet_as = true;
  bool route_refresh = true;
  bool enhanced_refresh = true;
  bool extended_messages = true;
  bool extended_next_hop = true;
  AddPath add_path;
  bool route_reflector_client = false;
  bool route_server_client = false;
  std::vector<net::Prefix> allowed_next_hops;
  policy::SharedControlTable control_table;  // these two are from the `route-server` section
  policy::CommunitySet reserved_communities;
  bool aigp = false;
  std::optional<policy::Damping> damping;
  GracefulRestart graceful_restart = GracefulRestart::helper;
  net::Duration restart_time = std::chrono::seconds(120);
  net::Duration stale_time = std::chrono::seconds(180);
  net::Duration long_lived_stale_time{};
  std::optional<Bfd> bfd;
  std::optional<wire::Role> role;
  bool require_role = false;
  std::optional<LocalAs> local_as;

  std::map<std::string, std::string> vars;

  // Both policies may lack the arguments that only a session can give.
  policy::Policy import_policy;
  std::optional<PrefixLimit> max_prefix;
  std::optional<PrefixLimit> max_prefix_accepted;
  uint8_t allow_own_as = 0;
  bool graceful_shutdown = true;
  bool rpki_community = false;
  bool enforce_first_as = true;
  bool validate_flowspec = false;
  bool allow_as_set = false;
  ErrorHandling error_handling = ErrorHandling::revised;
  wire::AttributeCodeSet drop_attributes;

  policy::Policy export_policy;
  std::optional<PrefixLimit> max_prefix_out;
  net::FamilySet default_originate;
  std::optional<policy::RouteCondition> default_condition;
  bool as_override = false;
  wire::NextHopMode next_hop = wire::NextHopMode::self;
  std::vector<net::Address> next_hop_addresses;
  net::Duration advertisement_interval{};
  net::Duration rt_constraint_wait = std::chrono::seconds(60);

  NeighborName key() const { return {address, interface, vrf}; }

  // The router as this neighbor knows it.
  Router seen_router(Router router) const;

  // What the log and the commands call it.
  std::string title() const { return name.empty() || shares_name ? key().to_string() : name; }

  policy::Variables variables(const Router& router) const;

  // The addresses that it may call from.
  net::Prefix remote() const;

  bool operator==(const Neighbor&) const = default;
};

struct Http {
  std::vector<net::Endpoint> listen{{net::Address::v4(0x7f000001), default_port}};
  uint16_t max_connections = 32;
  net::Duration timeout = std::chrono::seconds(10);
  net::Buffer reject_community;   // a large one; empty for the default
  net::FamilySet other_families;  // that the looking glass shows besides unicast

  static constexpr uint16_t default_port = 9179;
};

struct BmpStation {
  enum class View : uint8_t { pre_policy, post_policy, adj_rib_out, loc_rib };

  net::Address address;
  uint16_t port = 0;
  std::optional<net::Address> local_address;
  std::vector<View> monitor{View::pre_policy, View::post_policy};
  net::Duration statistics_interval = std::chrono::minutes(1);
  net::Duration timeout = std::chrono::minutes(1);

  net::Endpoint endpoint() const { return {address, port}; }
  bool monitors(View view) const { return std::ranges::count(monitor, view) > 0; }
  bool operator==(const BmpStation&) const = default;
};

// A new file at every multiple of the interval.
struct MrtSeries {
  std::filesystem::path file;  // its name may have the fields of strftime
  net::Duration interval{};
  bool received = false;

  bool operator==(const MrtSeries&) const = default;
};

struct Mrt {
  std::optional<MrtSeries> dump;
  std::optional<MrtSeries> log;
};

struct BgmpPeer {
  net::Address address;
  net::Asn asn = 0;
  bool passive = false;
  uint16_t port = default_port;
  std::optional<net::Address> local_address;
  std::string password;
  net::Duration hold_time = std::chrono::seconds(90);
  net::Duration connect_retry_time = std::chrono::seconds(5);
  net::Duration idle_hold_time = std::chrono::minutes(1);

  static constexpr uint16_t default_port = 264;
  bool operator==(const BgmpPeer&) const = default;
};

struct BgmpJoin {
  net::Address group;
  std::optional<net::Address> source;
  std::string interface;

  // Throws InvalidValue.
  void check(const std::vector<std::string>& interfaces) const;
  auto operator<=>(const BgmpJoin&) const = default;
};

struct Bgmp {
  std::optional<std::vector<net::Endpoint>> listen;  // absent for port 264 of every address
  std::vector<BgmpPeer> peers;
  std::vector<std::string> interfaces;  // with hosts
  std::set<BgmpJoin> joins;
  net::Duration query_interval = std::chrono::seconds(125);

  std::vector<net::Endpoint> endpoints() const;
};

struct Flowspec {
  bool install = false;
  uint32_t max_rules = 20'000;  // of each family
  bool protect_sessions = true;
  std::vector<std::string> exempt_interfaces;
};

// The labels that we may give out.
struct Mpls {
  net::Label first_label = net::first_unreserved_label;
  net::Label last_label = net::max_label;

  bool operator==(const Mpls&) const = default;
};

// What is absent is derived. The targets are sorted.
struct VniOverrides {
  std::optional<net::RouteDistinguisher> rd;
  std::optional<std::vector<net::RouteTarget>> import_targets;
  std::optional<std::vector<net::RouteTarget>> export_targets;

  bool operator==(const VniOverrides&) const = default;
};

// RFC 7432 15.1.
struct DuplicateDetection {
  uint32_t moves = 5;
  net::Duration within = std::chrono::minutes(3);
  net::Duration hold = std::chrono::minutes(10);  // zero for no limit
};

struct Evpn {
  policy::NumberSet vnis;  // those of VRFs are not meant
  std::map<net::Vni, VniOverrides> overrides;
  std::optional<uint16_t> target_asn;
  std::optional<DuplicateDetection> duplicates = DuplicateDetection();
};

struct History {
  uint16_t megabytes = 2;
};

template <typename Value>
using Named = std::map<std::string, Value, std::less<>>;

struct Source;
struct Vrf;

struct Config {
  Router router;
  Control control;
  Log log;
  Kernel kernel;
  Flowspec flowspec;
  Evpn evpn;
  History history;
  std::optional<Http> http;
  std::vector<BmpStation> bmp;
  Mrt mrt;
  std::vector<OriginatedRoute> originate;
  std::vector<policy::Aggregate> aggregates;
  std::optional<policy::Condition> suppressed;  // by the aggregates that are summary-only
  Named<std::shared_ptr<const Vrf>> vrfs;
  Rpki rpki;
  Named<policy::Policy> policies;
  std::shared_ptr<const Vrf> default_vrf;  // only its targets and their policies; null without any
  Mpls mpls;
  std::vector<Neighbor> neighbors;
  std::vector<Neighbor> ranges;
  std::optional<Bgmp> bgmp;
  size_t policy_tests_passed = 0;
  std::shared_ptr<const Source> source;  // what it was made from

  // What is allowed but probably not meant, each as "file:line:column: warning: ...".
  std::vector<std::string> warnings;

  bool restarts_gracefully() const;
  // Whether it has any VNI, of layer 2 or of a VRF.
  bool is_vtep() const;
  net::Asn target_asn() const { return evpn.target_asn ? *evpn.target_asn : router.public_asn(); }

  // For each term that is the same as before.
  void take_over_hits(const Config& earlier) const;
};

// Every mistake in a configuration, each as "file:line:column: ...". what() has one a line.
class Invalid : public std::runtime_error {
 public:
  explicit Invalid(std::vector<std::string> mistakes);

  const std::vector<std::string>& mistakes() const { return mistakes_; }

 private:
  std::vector<std::string> mistakes_;
};

// Both throw Invalid. Relative paths in the text are relative to the folder of `path`.
Config load(const std::filesystem::path& path, const RpkiFile& known = {});
Config parse(std::string_view text, const std::filesystem::path& path);

// Of the configuration, for editors.
std::string json_schema();

}  // namespace peregrine::config
