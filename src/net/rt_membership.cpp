#include "peregrine/net/rt_membership.hpp"

#include <charconv>

#include <fmt/format.h>

#include "peregrine/net/family.hpp"
#include "peregrine/net/text.hpp"
#include "peregrine/net/vpn.hpp"

namespace peregrine::net {
namespace {

constexpr unsigned origin_as_bits = 32;
constexpr unsigned longest_membership = origin_as_bits + TargetPrefix::full_length;

// Of a target's type and its global administrator, which has two octets only in type 0 (RFC 4360 3).
unsigned bits_before_number(uint64_t target) {
  return target >> 56 == 0 ? 32 : 48;
}

TargetPrefix parse_target_bits(std::string_view digits, std::string_view length) {
  uint64_t bits = 0;
  if (digits.size() != 16 || std::from_chars(digits.begin(), digits.end(), bits, 16).ptr != digits.end()) {
    throw InvalidValue(digits, "sixteen hexadecimal digits");
  }
  const auto whole_length = static_cast<unsigned>(parse_number(length, origin_as_bits, longest_membership));
  const TargetPrefix targets(bits, whole_length - origin_as_bits);
  if (targets.first() != bits) {
    throw InvalidValue(fmt::format("0x{} has bits set beyond /{}", digits, whole_length));
  }
  return targets;
}

TargetPrefix parse_target_prefix(const std::string& text) {
  if (text == "*") {
    return {};
  }
  if (const size_t slash = text.find('/'); text.starts_with("0x") && slash != std::string::npos) {
    return parse_target_bits(std::string_view(text).substr(2, slash - 2), std::string_view(text).substr(slash + 1));
  }
  if (text.ends_with(":*")) {
    const uint64_t first = RouteTarget::parse(text.substr(0, text.size() - 1) + "0").value;
    return TargetPrefix(first, bits_before_number(first));
  }
  return TargetPrefix(RouteTarget::parse(text).value);
}

std::string format_target_prefix(const TargetPrefix& targets) {
  if (targets.length() == 0) {
    return "*";
  }
  const auto target = RouteTarget::from_community(targets.first());
  std::string text = target && target->has_administrator() ? target->to_string() : "";
  if (!text.empty() && targets.length() == TargetPrefix::full_length) {
    return text;
  }
  if (text.ends_with(":0") && targets.length() == bits_before_number(targets.first())) {
    return text.substr(0, text.size() - 1) + "*";
  }
  return fmt::format("0x{:016x}/{}", targets.first(), origin_as_bits + targets.length());
}

}  // namespace

std::optional<RtMembership> RtMembership::read(Reader& reader) {
  const unsigned length = reader.u8();
  Reader octets(reader.take((length + 7) / 8));
  if (!reader.ok() || length > longest_membership || (length > 0 && length < origin_as_bits)) {
    return std::nullopt;
  }
  if (length == 0) {
    return RtMembership();
  }
  const Asn origin = octets.u32();
  uint64_t bits = 0;
  for (unsigned shift = 56; !octets.empty(); shift -= 8) {
    bits |= uint64_t{octets.u8()} << shift;
  }
  return RtMembership{origin, TargetPrefix(bits, length - origin_as_bits)};
}

RtMembership RtMembership::of_key(Bytes key) {
  Reader reader(key);
  return read(reader).value_or(RtMembership());
}

void RtMembership::write(Writer& out) const {
  if (!origin_as) {
    out.u8(0);
    return;
  }
  out.u8(origin_as_bits + targets.length());
  out.u32(*origin_as);
  const size_t end = out.size() + ((targets.length() + 7) / 8);
  out.u64(targets.first());
  out.truncate(end);
}

RtMembership RtMembership::parse(std::string_view text) {
  const std::string lower = lower_case(trim(text));
  if (lower == "default") {
    return {};
  }
  const size_t colon = lower.find(':');
  const std::string targets = colon == std::string::npos ? "" : lower.substr(colon + 1);
  if (targets != "*" && !targets.starts_with("0x") && targets.find(':') == std::string::npos) {
    throw InvalidValue(text, "a membership: 'default', or an origin AS and a route target, such as 64496:64496:1");
  }
  // Zero is no AS number, but some routers send it here.
  return {static_cast<Asn>(parse_number(lower.substr(0, colon), 0, UINT32_MAX)), parse_target_prefix(targets)};
}

std::string RtMembership::to_string() const {
  return origin_as ? fmt::format("{}:{}", *origin_as, format_target_prefix(targets)) : "default";
}

constexpr NlriCodec rt_memberships{
    .read =
        [](Reader& reader, IpVersion /*version*/, Writer& key) {
          // RFC 7606 5.3: one that ends within the origin AS means nothing, but those after it can still be read.
          const bool is_too_long = Reader(reader.peek()).u8() > longest_membership;
          if (const auto membership = RtMembership::read(reader)) {
            membership->write(key);
          }
          return reader.ok() && !is_too_long;
        },
    .prefix_of = [](Bytes /*key*/, IpVersion version) { return Prefix({version}, 0); },
    .format = [](Bytes key, IpVersion /*version*/) { return RtMembership::of_key(key).to_string(); },
    .parse = [](std::string_view text, IpVersion /*version*/, Writer& key) { RtMembership::parse(text).write(key); },
};

}  // namespace peregrine::net
