#include "peregrine/wire/notification.hpp"

#include <algorithm>
#include <array>
#include <optional>

#include <fmt/core.h>

#include "peregrine/net/family.hpp"
#include "peregrine/net/text.hpp"
#include "peregrine/wire/message.hpp"

namespace peregrine::wire {
namespace {

struct Meaning {
  ErrorCode error;
  std::string_view words;
};

// Subcode 0 of each code also stands for its subcodes that are not listed.
constexpr auto meanings = std::to_array<Meaning>({
    {{1, 0}, "bad message header"},
    {error::connection_not_synchronized, "connection not synchronized"},
    {error::bad_message_length, "bad message length"},
    {error::bad_message_type, "bad message type"},
    {error::malformed_open, "bad OPEN"},
    {error::unsupported_version, "unsupported BGP version"},
    {error::bad_peer_as, "bad peer AS"},
    {error::bad_bgp_identifier, "bad BGP identifier"},
    {error::unsupported_optional_parameter, "unsupported optional parameter"},
    {error::authentication_failure, "authentication failure"},
    {error::unacceptable_hold_time, "unacceptable hold time"},
    {error::unsupported_capability, "unsupported capability"},
    {error::role_mismatch, "role mismatch"},
    {{3, 0}, "bad UPDATE"},
    {error::malformed_attribute_list, "malformed attribute list"},
    {error::unrecognized_well_known_attribute, "unrecognized well-known attribute"},
    {error::missing_well_known_attribute, "missing well-known attribute"},
    {error::attribute_flags, "wrong attribute flags"},
    {error::attribute_length, "wrong attribute length"},
    {error::invalid_origin, "invalid ORIGIN"},
    {{3, 7}, "AS routing loop"},
    {error::invalid_next_hop, "invalid NEXT_HOP"},
    {error::optional_attribute, "bad optional attribute"},
    {error::invalid_network_field, "invalid network field"},
    {error::malformed_as_path, "malformed AS_PATH"},
    {error::hold_timer_expired, "hold timer expired"},
    {{5, 0}, "state machine error"},
    {error::unexpected_in_open_sent, "unexpected message in OpenSent"},
    {error::unexpected_in_open_confirm, "unexpected message in OpenConfirm"},
    {error::unexpected_in_established, "unexpected message in Established"},
    {{6, 0}, "cease"},
    {error::maximum_prefixes, "maximum number of prefixes reached"},
    {error::administrative_shutdown, "administrative shutdown"},
    {error::peer_deconfigured, "peer de-configured"},
    {error::administrative_reset, "administrative reset"},
    {error::connection_rejected, "connection rejected"},
    {error::other_configuration_change, "configuration change"},
    {error::connection_collision, "connection collision"},
    {error::out_of_resources, "out of resources"},
    {error::hard_reset, "hard reset"},
    {error::bfd_down, "BFD down"},
    {{7, 0}, "bad ROUTE-REFRESH"},
    {error::bad_refresh_length, "bad ROUTE-REFRESH length"},
    {error::send_hold_timer_expired, "send hold timer expired"},
});

std::string_view meaning_of(ErrorCode error) {
  for (const ErrorCode candidate : {error, ErrorCode{error.code, 0}}) {
    if (const auto* found = std::ranges::find(meanings, candidate, &Meaning::error); found != meanings.end()) {
      return found->words;
    }
  }
  return "unknown error";
}

// RFC 9003 2: text with a wrong length, or that is not UTF-8, is not to be interpreted.
std::optional<std::string_view> communication_in(const Notification& notification) {
  if (notification.error != error::administrative_shutdown && notification.error != error::administrative_reset) {
    return std::nullopt;
  }
  net::Reader reader(notification.data);
  const std::string_view text = net::text_of(reader.take(reader.u8()));
  return reader.ok() && net::is_utf8(text) ? std::optional(text) : std::nullopt;
}

// RFC 4486 4.
std::optional<std::string> prefix_limit_in(net::Bytes data) {
  net::Reader reader(data);
  const auto family = net::read_family(reader);
  const uint32_t limit = reader.u32();
  if (!family || !reader.ok() || !reader.rest().empty()) {
    return std::nullopt;
  }
  return fmt::format("the limit for {} is {}", net::facts(*family).name, limit);
}

}  // namespace

Notification Notification::with_communication(ErrorCode error, std::string_view text) {
  net::Writer data;
  if (!text.empty()) {
    data.u8(text.size());
    data.bytes(net::bytes_of(text));
  }
  return {error, net::copy_of(data.view())};
}

Notification Notification::as_hard_reset() const {
  Notification hard{error::hard_reset, {error.code, error.subcode}};
  std::ranges::copy(data, std::back_inserter(hard.data));
  return hard;
}

Notification Notification::decode(net::Bytes body) {
  net::Reader reader(body);
  return {{reader.u8(), reader.u8()}, net::copy_of(reader.rest())};
}

net::Buffer Notification::encode() const {
  net::Writer body;
  body.u8(error.code);
  body.u8(error.subcode);
  body.bytes(net::Bytes(data).first(std::min(data.size(), max_message_size - header_size - body.size())));
  return encode_message(MessageType::notification, body.view());
}

std::string Notification::describe() const {
  if (error == error::hard_reset && data.size() >= 2) {
    if (const Notification cause = decode(data); cause.error != error::hard_reset) {
      return cause.describe() + ", as a hard reset";
    }
  }
  std::string text = fmt::format("{}/{} ({})", error.code, error.subcode, meaning_of(error));
  if (const auto communication = communication_in(*this)) {
    return communication->empty() ? text : fmt::format("{}: \"{}\"", text, net::printable(*communication));
  }
  if (const auto limit = error == error::maximum_prefixes ? prefix_limit_in(data) : std::nullopt) {
    return fmt::format("{}: {}", text, *limit);
  }
  if (!data.empty()) {
    constexpr size_t most_shown = 32;
    text += fmt::format(", data {}{}", net::hex(net::Bytes(data).first(std::min(data.size(), most_shown))),
                        data.size() > most_shown ? "..." : "");
  }
  return text;
}

}  // namespace peregrine::wire
