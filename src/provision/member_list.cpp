#include "member_list.hpp"

#include <algorithm>
#include <array>
#include <set>

#include <boost/json/serialize.hpp>
#include <fmt/format.h>

#include "peregrine/config/irr.hpp"
#include "peregrine/provision/ixf_import.hpp"
#include "peregrine/wire/open.hpp"

namespace peregrine::provision {
namespace {

namespace json = boost::json;

constexpr std::array<std::pair<std::string_view, net::IpVersion>, 2> ip_fields{
    {{"ipv4", net::IpVersion::v4}, {"ipv6", net::IpVersion::v6}}};

// Null if it is absent or null.
const json::value* field_of(const json::value& object, std::string_view name) {
  const json::value* value = object.is_object() ? object.get_object().if_contains(name) : nullptr;
  return value != nullptr && !value->is_null() ? value : nullptr;
}

// Exporters put numbers and booleans in quotes, so every value is read as text. Empty if it is absent.
std::string text_in(const json::value& object, std::string_view name) {
  const json::value* value = field_of(object, name);
  if (value == nullptr) {
    return {};
  }
  if (value->is_double()) {
    return fmt::format("{:.15g}", value->get_double());
  }
  return value->is_string() ? std::string(net::trim(value->get_string())) : serialize(*value);
}

// Old releases of IXP Manager put a list within the list.
void add_items(const json::value& value, std::vector<const json::value*>& items) {
  if (!value.is_array()) {
    items.push_back(&value);
    return;
  }
  for (const json::value& item : value.get_array()) {
    add_items(item, items);
  }
}

std::vector<const json::value*> items_in(const json::value& object, std::string_view name) {
  std::vector<const json::value*> items;
  if (const json::value* list = field_of(object, name)) {
    add_items(*list, items);
  }
  return items;
}

// Version 0.7 has `service_type`, and 1.0 has `services`.
bool offers_route_server(const json::value& ip) {
  return std::ranges::any_of(items_in(ip, "service_type"), [](auto* type) { return *type == "ixrouteserver"; }) ||
         std::ranges::any_of(items_in(ip, "services"),
                             [](auto* service) { return text_in(*service, "type") == "ixrouteserver"; });
}

// The schema leaves the words for a state to each exchange.
std::string why_no_session(const json::value& connection, const json::value& ip) {
  static const std::set<std::string> working{"", "active", "connected", "operational"};
  if (const std::string state = text_in(connection, "state"); !working.contains(net::lower_case(state))) {
    return fmt::format("the state of its connection is '{}'", net::printable(state));
  }
  const std::string flag = text_in(ip, "routeserver");
  try {
    const bool is_client = flag.empty() || flag == "1" || (flag != "0" && net::parse_boolean(flag));
    return is_client ? "" : "routeserver is false";
  } catch (const net::InvalidValue& error) {
    return fmt::format("routeserver: {}", error.what());
  }
}

void read_limit_and_macro(const json::value& ip, MemberAddress& entry) {
  try {
    // Zero is what a database has where nobody has entered a limit.
    if (const std::string limit = text_in(ip, "max_prefix"); !limit.empty() && limit != "0") {
      entry.max_prefix = static_cast<uint32_t>(net::parse_number(limit, 1, UINT32_MAX));
    }
  } catch (const net::InvalidValue& error) {
    entry.notes.push_back(fmt::format("{}: max_prefix is not used: {}", entry.title(), error.what()));
  }
  try {
    const std::string macro = text_in(ip, "as_macro");
    for (const std::string_view word : net::split(macro, " \t\r\n,;")) {
      if (!word.empty()) {
        entry.irr_objects.push_back(config::parse_irr_object(word));
      }
    }
  } catch (const net::InvalidValue& error) {
    entry.irr_objects.clear();
    entry.notes.push_back(fmt::format("{}: as_macro is not used: {}", entry.title(), error.what()));
  }
}

net::Address parse_lan_address(std::string_view text, net::IpVersion version) {
  const auto address = net::Address::parse(text);
  if (address.version != version || !address.is_host() || address.is_v6_link_local()) {
    throw net::InvalidValue(text, "a global unicast address of that IP version");
  }
  return address;
}

class MemberListReader {
 public:
  explicit MemberListReader(Notes& notes) : notes_(notes) {}

  MemberList read(const json::value& document) {
    for (const json::value* ixp : items_in(document, "ixp_list")) {
      const std::string id = text_in(*ixp, "ixp_id");
      list_.ixp_names[id] = text_in(*ixp, "shortname");
      for (const json::value* vlan : items_in(*ixp, "vlan")) {
        read_lan(id, *vlan);
      }
    }
    size_t number = 0;
    for (const json::value* member : items_in(document, "member_list")) {
      read_member(++number, *member);
    }
    fill_in_lans();
    return std::move(list_);
  }

 private:
  void read_lan(const std::string& ixp, const json::value& vlan) {
    const std::string id = text_in(vlan, "id");
    Lan& lan = list_.lans[{ixp, id}];
    lan.name = text_in(vlan, "name");
    for (const auto& [field, version] : ip_fields) {
      const json::value* ip = field_of(vlan, field);
      if (ip == nullptr || field_of(*ip, "prefix") == nullptr) {
        continue;
      }
      try {
        const auto length = net::parse_number(text_in(*ip, "mask_length"), 8, address_bits(version));
        lan.prefixes.emplace_back(parse_lan_address(text_in(*ip, "prefix"), version), static_cast<unsigned>(length));
      } catch (const net::InvalidValue& error) {
        notes_.push_back(
            fmt::format("VLAN {}: its {} prefix is not used: {}", net::printable(id), field, error.what()));
      }
    }
  }

  void read_member(size_t number, const json::value& member) {
    MemberAddress common{.member_name = text_in(member, "name"),
                         .is_route_server = text_in(member, "member_type") == "routeserver"};  // version 0.6
    try {
      common.asn = parse_real_asn(text_in(member, "asnum"));
    } catch (const net::InvalidValue& error) {
      const std::string name = common.member_name.empty() ? "" : " (" + net::printable(common.member_name) + ")";
      notes_.push_back(fmt::format("member {}{}: no session: asnum: {}", number, name, error.what()));
      return;
    }
    size_t addresses = 0;
    for (const json::value* connection : items_in(member, "connection_list")) {
      for (const json::value* vlan : items_in(*connection, "vlan_list")) {
        common.lan = {text_in(*connection, "ixp_id"), text_in(*vlan, "vlan_id")};
        addresses += read_addresses(common, *connection, *vlan);
      }
    }
    if (addresses == 0) {
      notes_.push_back(common.title() + ": no session: it has no address");
    }
  }

  // Returns how many there are, good or bad.
  size_t read_addresses(const MemberAddress& common, const json::value& connection, const json::value& vlan) {
    size_t count = 0;
    for (const auto& [field, version] : ip_fields) {
      const json::value* ip = field_of(vlan, field);
      if (ip == nullptr || *ip == json::object() || *ip == json::array()) {
        continue;
      }
      ++count;
      MemberAddress entry = common;
      try {
        entry.address = parse_lan_address(text_in(*ip, "address"), version);
      } catch (const net::InvalidValue& error) {
        notes_.push_back(fmt::format("{}: no session: {}.address: {}", common.title(), field, error.what()));
        continue;
      }
      entry.is_route_server |= offers_route_server(*ip);
      entry.why_no_session = why_no_session(connection, *ip);
      read_limit_and_macro(*ip, entry);
      list_.addresses.push_back(std::move(entry));
    }
    return count;
  }

  // An address that names no IXP or no VLAN is on the only one, if there is only one.
  void fill_in_lans() {
    std::map<std::string, std::set<std::string>> vlans;
    for (MemberAddress& entry : list_.addresses) {
      if (entry.lan.ixp.empty() && list_.ixp_names.size() == 1) {
        entry.lan.ixp = list_.ixp_names.begin()->first;
      }
      if (!entry.lan.vlan.empty()) {
        vlans[entry.lan.ixp].insert(entry.lan.vlan);
      }
    }
    for (const auto& [id, lan] : list_.lans) {
      vlans[id.ixp].insert(id.vlan);
    }
    for (MemberAddress& entry : list_.addresses) {
      if (const auto& known = vlans[entry.lan.ixp]; entry.lan.vlan.empty() && known.size() == 1) {
        entry.lan.vlan = *known.begin();
      }
      list_.lans.try_emplace(entry.lan);
      list_.ixp_names.try_emplace(entry.lan.ixp);
    }
  }

  Notes& notes_;
  MemberList list_;
};

}  // namespace

net::Asn parse_real_asn(std::string_view text) {
  const net::Asn asn = net::parse_asn(text);
  if (asn == wire::as_trans) {
    throw net::InvalidValue("23456 is AS_TRANS, a placeholder");
  }
  return asn;
}

std::string MemberAddress::title() const {
  return fmt::format("AS{}{}{}", asn, member_name.empty() ? "" : " (" + net::printable(member_name) + ")",
                     address.is_unspecified() ? "" : " at " + address.to_string());
}

MemberList read_member_list(const json::value& document, Notes& notes) {
  if (const json::value* members = field_of(document, "member_list"); members == nullptr || !members->is_array()) {
    throw net::InvalidValue("this is not an IX-F member list: it has no array 'member_list'");
  }
  static const std::set<std::string> versions{"0.6", "0.7", "1", "1.0"};
  if (const std::string version = text_in(document, "version"); !versions.contains(version)) {
    notes.push_back(
        fmt::format("version '{}' is not 0.6, 0.7 or 1.0; it is read as they are", net::printable(version)));
  }
  return MemberListReader(notes).read(document);
}

}  // namespace peregrine::provision
