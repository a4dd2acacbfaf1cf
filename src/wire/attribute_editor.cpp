#include "peregrine/wire/attribute_editor.hpp"

#include <endian.h>

#include <algorithm>
#include <array>
#include <bit>

#include "peregrine/wire/as_path.hpp"

namespace peregrine::wire {
namespace {

bool has_item(net::Bytes list, net::Bytes item) {
  for (net::Reader reader(list); !reader.empty();) {
    if (std::ranges::equal(reader.take(item.size()), item)) {
      return true;
    }
  }
  return false;
}

}  // namespace

void AttributeEditor::set_number(AttributeCode code, uint32_t number) {
  replace(code, [number](net::Writer& out) { out.u32(number); });
}

void AttributeEditor::prepend(net::Asn asn) {
  replace(AttributeCode::as_path, [&](net::Writer& out) { write_prepended(out, value(AttributeCode::as_path), asn); });
}

void AttributeEditor::prepend_member(net::Asn member_asn) {
  replace(AttributeCode::as_path,
          [&](net::Writer& out) { write_with_member(out, value(AttributeCode::as_path), member_asn); });
}

// Flattened callers would each have several copies.
[[gnu::noinline]] void AttributeEditor::add_communities(AttributeCode code, net::Bytes communities, size_t size) {
  replace(code, [&](net::Writer& out) {
    const net::Bytes before = value(code);
    out.bytes(before);
    for (net::Reader reader(communities); !reader.empty();) {
      if (const net::Bytes community = reader.take(size); !has_item(before, community)) {
        out.bytes(community);
      }
    }
  });
}

void AttributeEditor::add_community(uint32_t community) {
  const auto octets = std::bit_cast<std::array<uint8_t, 4>>(htobe32(community));
  add_communities(AttributeCode::communities, octets, octets.size());
}

void AttributeEditor::remove_extended_communities(bool (*is_unwanted)(uint64_t)) {
  replace(AttributeCode::extended_communities, [&](net::Writer& out) {
    for (net::Reader reader(value(AttributeCode::extended_communities)); !reader.empty();) {
      if (const uint64_t community = reader.u64(); !is_unwanted(community)) {
        out.u64(community);
      }
    }
  });
}

bool AttributeEditor::write(net::Writer& out) const {
  out.clear();
  if (list_.most_encoded_size() > max_canonical_size) {
    return false;
  }
  list_.write(out);
  return true;
}

}  // namespace peregrine::wire
