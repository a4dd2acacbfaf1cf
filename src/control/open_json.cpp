#include "open_json.hpp"

#include <fmt/format.h>

#include "handlers.hpp"
#include "peregrine/wire/open.hpp"
#include "peregrine/wire/open_parameters.hpp"

namespace peregrine::control {
namespace {

using Phrases = std::vector<std::string>;

std::string read_family_name(net::Reader& value) {
  const uint16_t afi = value.u16();
  return name_family(afi, value.u8());
}

std::string read_forwarding_state(net::Reader& value) {
  return (value.u8() & 0x80) != 0 ? " (forwarding preserved)" : "";
}

// RFC 4760 8.
void read_multiprotocol(net::Reader& value, Phrases& phrases) {
  const uint16_t afi = value.u16();
  value.skip(1);
  phrases.push_back(name_family(afi, value.u8()));
}

// RFC 8950 4.
void read_extended_next_hop(net::Reader& value, Phrases& phrases) {
  while (!value.empty()) {
    const uint16_t afi = value.u16();
    const std::string family = name_family(afi, static_cast<uint8_t>(value.u16()));
    phrases.push_back(fmt::format("{} via {}", family, value.u16() == 2 ? "IPv6" : "another AFI"));
  }
}

// RFC 8277 2.1.
void read_multiple_labels(net::Reader& value, Phrases& phrases) {
  while (!value.empty()) {
    const std::string family = read_family_name(value);
    phrases.push_back(fmt::format("{} {}", family, value.u8()));
  }
}

// RFC 9234 4.1.
void read_role(net::Reader& value, Phrases& phrases) {
  phrases.emplace_back(name(std::min(static_cast<wire::Role>(value.u8()), wire::Role::unknown)));
}

// RFC 4724 3, RFC 8538 2.
void read_graceful_restart(net::Reader& value, Phrases& phrases) {
  const uint16_t head = value.u16();
  phrases.push_back(fmt::format("{}s{}{}", head & 0x0fff, (head & 0x8000) != 0 ? ", restarted" : "",
                                (head & 0x4000) != 0 ? ", with NOTIFICATIONs" : ""));
  while (!value.empty()) {
    const std::string family = read_family_name(value);
    phrases.push_back(family + read_forwarding_state(value));
  }
}

// RFC 6793 3.
void read_four_octet_as(net::Reader& value, Phrases& phrases) {
  phrases.push_back(std::to_string(value.u32()));
}

// RFC 7911 4.
void read_add_path(net::Reader& value, Phrases& phrases) {
  constexpr std::array modes{"invalid", "receive", "send", "both"};
  while (!value.empty()) {
    const std::string family = read_family_name(value);
    const uint8_t mode = value.u8();
    phrases.push_back(family + " " + modes[mode < modes.size() ? mode : 0]);
  }
}

// RFC 9494 3.1.
void read_long_lived(net::Reader& value, Phrases& phrases) {
  while (!value.empty()) {
    const std::string family = read_family_name(value);
    const std::string state = read_forwarding_state(value);
    const uint32_t high = value.u8();
    phrases.push_back(fmt::format("{} {}s{}", family, high << 16 | value.u16(), state));
  }
}

struct CapabilityView {
  uint8_t code;
  std::string_view name;
  void (*read)(net::Reader& value, Phrases& phrases) = nullptr;
};

constexpr auto capability_views = std::to_array<CapabilityView>({
    {1, "multiprotocol", read_multiprotocol},
    {2, "route-refresh"},
    {5, "extended-next-hop", read_extended_next_hop},
    {6, "extended-messages"},
    {8, "multiple-labels", read_multiple_labels},
    {9, "role", read_role},
    {64, "graceful-restart", read_graceful_restart},
    {65, "four-octet-as", read_four_octet_as},
    {69, "add-path", read_add_path},
    {70, "enhanced-refresh"},
    {71, "long-lived-graceful-restart", read_long_lived},
});

// A value that is unknown or malformed is shown as its bytes.
json::object describe_capability(uint8_t code, net::Bytes value) {
  const auto* view = std::ranges::find(capability_views, code, &CapabilityView::code);
  const bool is_known = view != capability_views.end();
  net::Reader reader(value);
  Phrases phrases;
  if (is_known && view->read != nullptr) {
    view->read(reader, phrases);
  }
  const bool is_read = reader.ok() && reader.empty();
  return {{"code", code},
          {"name", is_known ? json::value(view->name) : json::value()},
          {"value", or_null(is_read ? fmt::format("{}", fmt::join(phrases, ", ")) : "0x" + net::hex(value))}};
}

}  // namespace

std::string name_family(uint16_t afi, uint8_t safi) {
  const auto family = net::find_family(afi, safi);
  return family ? std::string(facts(*family).name) : fmt::format("AFI {} SAFI {}", afi, safi);
}

void describe_open(net::Bytes body, json::object& into) {
  net::Reader reader(body);
  into["version"] = reader.u8();
  const net::Asn two_octet_as = reader.u16();
  into["asn"] = two_octet_as;
  into["hold_time"] = reader.u16();
  into["router_id"] = net::Address::v4(reader.u32()).to_string();
  json::array capabilities;
  wire::Capabilities known;
  wire::read_optional_parameters(reader, [&](net::Bytes parameter) {
    for (net::Reader each(parameter); !each.empty();) {
      const uint8_t code = each.u8();
      capabilities.emplace_back(describe_capability(code, each.take(each.u8())));
    }
    return decode_capabilities(parameter, known);
  });
  into["asn"] = known.four_octet_as.value_or(two_octet_as);
  into["capabilities"] = std::move(capabilities);
  if (const auto open = wire::Open::decode(body); const auto* refusal = std::get_if<wire::Notification>(&open)) {
    into["error"] = refusal->describe();
  }
}

}  // namespace peregrine::control
