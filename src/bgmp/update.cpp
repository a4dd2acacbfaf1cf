#include "peregrine/bgmp/update.hpp"

#include <algorithm>
#include <bit>

#include <fmt/core.h>

namespace peregrine::bgmp {

namespace {

using enum AttributeType;

constexpr uint8_t first_optional_type = 128;
constexpr unsigned encoding_shift = 5;
constexpr size_t deepest_nesting = 8;

bool names_a_prefix(AttributeType type) {
  return type == group || type == source;
}

bool may_nest(AttributeType inner, AttributeType outer) {
  if (outer == poison_reverse) {
    return inner == source;
  }
  if (inner == forwarder_preference) {
    return false;
  }
  return inner == poison_reverse || names_a_prefix(inner) != names_a_prefix(outer);
}

net::Address mask_of(net::IpVersion version, unsigned length) {
  return net::Prefix({version, UINT64_MAX, UINT64_MAX}, length).address();
}

// A short read is left for the caller to find.
std::optional<Error> read_prefix(net::Reader& reader, Attribute& into) {
  const uint8_t first = reader.u8();
  const auto version = version_in(first);
  if (!version) {
    return error::unrecognized_family;
  }
  into.encoding = static_cast<MaskEncoding>(first >> encoding_shift);
  const auto address = net::Address::read(reader, *version);
  uint32_t length = into.encoding == MaskEncoding::length ? reader.u32() : address_bits(*version);
  if (into.encoding == MaskEncoding::full) {
    const auto mask = net::Address::read(reader, *version);
    length = std::popcount(mask.high) + std::popcount(mask.low);
    if (mask != mask_of(*version, length)) {
      length = UINT32_MAX;
    }
  }
  if (into.encoding > MaskEncoding::full || length > address_bits(*version)) {
    return error::invalid_mask;
  }
  into.prefix = {address, length};
  return into.prefix.is_multicast() == (into.type == group) ? std::nullopt : std::optional(error::invalid_address);
}

class UpdateReader {
 public:
  std::vector<Attribute> read_all(net::Bytes bytes, const Attribute* outer, size_t depth) {
    std::vector<Attribute> attributes;
    for (net::Reader reader(bytes); !reader.empty() && !has_failed();) {
      const size_t length = net::Reader(reader.peek()).u16();
      if (length < 4 || length % 4 != 0 || length > reader.remaining()) {
        complain(error::attribute_length, reader.peek());
      } else if (auto attribute = read_one(reader.take(length), outer, depth)) {
        attributes.push_back(std::move(*attribute));
      }
    }
    return attributes;
  }

  bool has_failed() const { return complaint && complaint->error.is_fatal; }

  std::optional<Notification> complaint;

 private:
  std::optional<Attribute> read_one(net::Bytes whole, const Attribute* outer, size_t depth) {
    net::Reader reader(whole.subspan(2));
    const uint8_t type = reader.u8();
    Attribute attribute{static_cast<AttributeType>(type)};
    if (attribute.type > poison_reverse) {
      return type < first_optional_type ? complain(error::unrecognized_attribute, whole) : std::nullopt;
    }
    if (depth == deepest_nesting || (outer != nullptr && !may_nest(attribute.type, outer->type))) {
      return complain(error::malformed_attribute_list, whole);
    }
    std::optional<Error> problem;
    if (names_a_prefix(attribute.type)) {
      problem = read_prefix(reader, attribute);
    } else if (const uint8_t last = reader.u8(); attribute.type == forwarder_preference) {
      attribute.value = reader.u32();
    } else {
      attribute.value = attribute.type == poison_reverse ? last & 1 : 0;
    }
    if (!reader.ok() || problem) {
      return complain(reader.ok() && problem ? *problem : error::attribute_length, whole);
    }
    attribute.nested = read_all(reader.rest(), &attribute, depth + 1);
    return attribute;
  }

  std::nullopt_t complain(Error problem, net::Bytes attribute) {
    if (!complaint || (problem.is_fatal && !has_failed())) {
      complaint = {problem, net::copy_of(attribute)};
    }
    return std::nullopt;
  }
};

struct Scope {
  std::optional<net::Prefix> group;
  std::optional<net::Prefix> source;
};

void collect(const Attribute& attribute, const Attribute* outer, Scope scope, std::vector<Change>& changes) {
  if (names_a_prefix(attribute.type)) {
    if (attribute.type == group) {
      scope.group = attribute.prefix;
    } else {
      scope.source = attribute.prefix;
    }
  }
  if (outer != nullptr && names_a_prefix(attribute.type)) {
    const bool is_one_family = scope.group && scope.source.value_or(*scope.group).version() == scope.group->version();
    if (outer->type == forwarder_preference) {
      changes.push_back({Change::Kind::forwarder_preference, {attribute.prefix}, outer->value});
    } else if (is_one_family && scope.group) {
      const Change::Kind kind = outer->type == join ? Change::Kind::join : Change::Kind::prune;
      changes.push_back({outer->type == poison_reverse ? Change::Kind::poison_reverse : kind,
                         {*scope.group, scope.source},
                         outer->value});
    }
  }
  for (const Attribute& inner : attribute.nested) {
    collect(inner, &attribute, scope, changes);
  }
}

}  // namespace

Attribute Attribute::naming(AttributeType type, const net::Prefix& prefix, std::vector<Attribute> nested) {
  return {type, std::move(nested), prefix, prefix.is_one_host() ? MaskEncoding::all_ones : MaskEncoding::length};
}

void Attribute::write(net::Writer& out) const {
  const size_t start = out.size();
  out.u16(0);
  out.u8(static_cast<uint8_t>(type));
  if (names_a_prefix(type)) {
    out.u8(static_cast<uint8_t>(encoding) << encoding_shift | family_number(prefix.version()));
    prefix.address().write(out);
    if (encoding == MaskEncoding::length) {
      out.u32(prefix.length());
    } else if (encoding == MaskEncoding::full) {
      mask_of(prefix.version(), prefix.length()).write(out);
    }
  } else if (type == forwarder_preference) {
    out.u8(0);
    out.u32(value);
  } else {
    out.u8(value);
  }
  for (const Attribute& inner : nested) {
    inner.write(out);
  }
  out.patch_u16(start, out.size() - start);
}

DecodedUpdate decode_update(net::Bytes body) {
  UpdateReader reader;
  std::vector<Attribute> attributes = reader.read_all(body, nullptr, 0);
  return {reader.has_failed() ? std::vector<Attribute>() : std::move(attributes), reader.complaint};
}

std::string Channel::to_string() const {
  return fmt::format("({}, {})", source ? source->to_string() : "*", group.to_string());
}

Attribute Change::attribute() const {
  if (kind == Kind::forwarder_preference) {
    return {.type = forwarder_preference,
            .nested = {Attribute::naming(channel.group.is_multicast() ? group : source, channel.group)},
            .value = value};
  }
  const AttributeType join_or_prune = kind == Kind::join ? join : prune;
  Attribute verb{.type = kind == Kind::poison_reverse ? poison_reverse : join_or_prune, .value = value};
  verb.nested = {channel.source ? Attribute::naming(source, *channel.source) : Attribute::naming(group, channel.group)};
  return channel.source ? Attribute::naming(group, channel.group, {verb}) : verb;
}

std::vector<Change> changes_in(std::span<const Attribute> attributes) {
  std::vector<Change> changes;
  for (const Attribute& attribute : attributes) {
    collect(attribute, nullptr, {}, changes);
  }
  return changes;
}

net::Buffer encode_updates(std::span<const Change> changes) {
  constexpr size_t longest_change = 52;
  net::Writer out;
  net::Writer body;
  for (const Change& change : changes) {
    change.attribute().write(body);
    if (&change == &changes.back() || header_size + body.size() + longest_change > max_message_size) {
      out.bytes(encode_message(MessageType::update, body.view()));
      body.clear();
    }
  }
  return net::copy_of(out.view());
}

}  // namespace peregrine::bgmp
