// What can be wrong with an UPDATE, and what RFC 7606 does about it.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "peregrine/wire/attributes.hpp"
#include "peregrine/wire/notification.hpp"

namespace peregrine::wire {

// From weakest to strongest; the strongest of an UPDATE's faults decides (RFC 7606 3 h).
enum class Handling : uint8_t {
  ignore_routes,
  attribute_discard,
  reject_on_import,  // as good as withdrawn, but well formed, and kept in case a reload allows it
  treat_as_withdraw,
  session_reset,
};

inline constexpr std::array<std::string_view, 5> handling_names{
    "routes ignored", "attribute discarded", "treated as withdrawn", "treated as withdrawn", "session reset"};

enum class Cause : uint8_t {
  field_lengths,
  attribute_overrun,
  duplicate_attribute,
  missing_attribute,
  unknown_well_known,
  attribute_flags,
  attribute_length,
  attribute_value,
  unexpected_attribute,
  as_zero,
  as_set,
  confederation_segment,
  first_as,
  attributes_too_large,
  malformed_nlri,
  malformed_route,
  too_many_labels,
  multicast_prefix,
  family_not_negotiated,
};

struct CauseFacts {
  std::string_view name;  // of its counter
  std::string_view words;
};

inline constexpr auto cause_table = std::to_array<CauseFacts>({
    {"field_lengths", "its length fields exceed the message"},
    {"attribute_overrun", "an attribute runs past the end of the attributes"},
    {"duplicate_attribute", "appears more than once"},
    {"missing_attribute", "is missing"},
    {"unknown_well_known", "is marked well-known, but is not known"},
    {"attribute_flags", "has the wrong flags"},
    {"attribute_length", "has the wrong length"},
    {"attribute_value", "has an invalid value"},
    {"unexpected_attribute", "does not belong on this kind of session"},
    {"as_zero", "contains AS 0"},
    {"as_set", "contains an AS_SET"},
    {"confederation_segment", "contains a confederation segment"},
    {"first_as", "does not begin with the neighbor's AS"},
    {"attributes_too_large", "its attributes are too large to store"},
    {"malformed_nlri", "a prefix is too long or cut short"},
    {"malformed_route", "a route is malformed, or of an unknown kind"},
    {"too_many_labels", "a route has more labels than we can take"},
    {"multicast_prefix", "a unicast route is for multicast addresses"},
    {"family_not_negotiated", "it carries a family that was not negotiated"},
});
static_assert(cause_table.size() == static_cast<size_t>(Cause::family_not_negotiated) + 1);

struct Fault {
  Cause cause;
  Handling handling;
  std::optional<AttributeCode> attribute;

  // RFC 4271 6.3's answer, where it has one. It is sent if the handling is a reset.
  std::optional<Notification> notification;

  // Such as "ORIGIN has the wrong length".
  std::string describe() const;
};

}  // namespace peregrine::wire
