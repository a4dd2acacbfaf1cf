#include "peregrine/wire/labeled_nlri.hpp"

#include <optional>

#include "peregrine/net/vpn.hpp"

namespace peregrine::wire {
namespace {

constexpr unsigned label_field_bits = 24;
constexpr uint32_t bottom_of_stack = 1;
constexpr uint32_t reserved_label_bits = 0xe;
constexpr uint32_t compatibility_field = 0x800000;  // RFC 8277 2.4

// What follows the length of one NLRI.
class LabeledBody {
 public:
  LabeledBody(const net::FamilyFacts& row, unsigned bits, net::Bytes octets)
      : row_(row), bits_(bits), octets_(octets) {}

  uint32_t field(size_t index) const {
    net::Reader reader(octets_.subspan(3 * index));
    const uint32_t high = reader.u16();
    return high << 8 | reader.u8();
  }

  // The length of the prefix, if this many labels leave room for one that is not too long.
  std::optional<unsigned> prefix_length_after(size_t labels) const {
    const size_t before = (labels * label_field_bits) + (row_.traits.has_rd ? 8 * net::RouteDistinguisher::size : 0);
    return bits_ >= before && bits_ - before <= address_bits(row_.version) ? std::optional(bits_ - before)
                                                                           : std::nullopt;
  }

  // Down to the bottom of the stack. Nothing if it has none, or no prefix follows it.
  std::optional<size_t> stack_depth() const {
    for (size_t count = 1; count * label_field_bits <= bits_; ++count) {
      if ((field(count - 1) & bottom_of_stack) != 0) {
        return prefix_length_after(count) ? std::optional(count) : std::nullopt;
      }
    }
    return std::nullopt;
  }

  // Where it can be read both as a stack and as one label, whether the stack is by far the likelier.
  bool looks_like_stack(size_t depth) const {
    if (row_.traits.has_rd && has_known_rd_after(1) != has_known_rd_after(depth)) {
      return has_known_rd_after(depth);
    }
    return row_.version == net::IpVersion::v6 && (field(depth - 1) & reserved_label_bits) == 0;
  }

 private:
  bool has_known_rd_after(size_t labels) const {
    return net::RouteDistinguisher{net::Reader(octets_.subspan(3 * labels)).u64()}.has_known_type();
  }

  const net::FamilyFacts& row_;
  unsigned bits_;
  net::Bytes octets_;
};

// RFC 8277 2.2 and 2.4 have one label field, whose last bit is ignored, in a withdrawal and without the capability.
// But speakers that follow RFC 3107 send whole stacks in both.
std::optional<size_t> count_labels(const LabeledBody& body, LabelRules label_rules) {
  if (label_rules.has_multiple_labels && !label_rules.is_withdrawal) {
    return body.stack_depth();
  }
  if (!body.prefix_length_after(1)) {
    return body.stack_depth();
  }
  const uint32_t first = body.field(0);
  if ((first & bottom_of_stack) != 0 || (label_rules.is_withdrawal && (first == compatibility_field || first == 0))) {
    return 1;
  }
  const auto depth = body.stack_depth();
  return depth && body.looks_like_stack(*depth) ? *depth : 1;
}

}  // namespace

void LabeledKey::write(net::Writer& out) const {
  out.u8(key[0] + (8 * label_octets()));
  if (labels.empty()) {
    out.u24(compatibility_field);
  }
  for (size_t index = 0; index < labels.size(); ++index) {
    out.u24(labels[index] << 4 | (index + 1 == labels.size() ? bottom_of_stack : 0));
  }
  out.bytes(key.subspan(1));
}

LabeledNlri read_labeled_nlri(net::Reader& reader, const net::FamilyFacts& row, LabelRules label_rules,
                              net::Writer& key, net::LabelStack& labels) {
  const unsigned bits = reader.u8();
  const net::Bytes octets = reader.take((bits + 7) / 8);
  const LabeledBody body(row, bits, octets);
  const auto count = reader.ok() ? count_labels(body, label_rules) : std::nullopt;
  if (!count) {
    return LabeledNlri::malformed;
  }
  net::Reader rest(octets.subspan(3 * *count));
  net::append_bits(rest, bits - (static_cast<unsigned>(*count) * label_field_bits), key);
  labels = {};
  if (label_rules.is_withdrawal) {
    return LabeledNlri::good;
  }
  if (*count > net::LabelStack::capacity) {
    return LabeledNlri::too_many_labels;
  }
  for (size_t index = 0; index < *count; ++index) {
    labels.push_back(body.field(index) >> 4);
  }
  return LabeledNlri::good;
}

}  // namespace peregrine::wire
