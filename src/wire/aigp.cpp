#include "peregrine/wire/aigp.hpp"

namespace peregrine::wire {
namespace {

constexpr uint8_t aigp_tlv = 1;
constexpr size_t tlv_header_size = 3;
constexpr size_t aigp_tlv_size = tlv_header_size + 8;

// The offset of the first AIGP TLV, or else of the end.
size_t find_aigp_tlv(net::Bytes value) {
  size_t offset = 0;
  while (offset < value.size() && value[offset] != aigp_tlv) {
    offset += net::Reader(value.subspan(offset + 1)).u16();
  }
  return offset;
}

}  // namespace

// RFC 7311 3.2.
bool is_well_formed_aigp(net::Bytes value) {
  for (net::Reader reader(value); !reader.empty();) {
    const uint8_t type = reader.u8();
    const size_t size = reader.u16();
    if (!reader.ok() || size < tlv_header_size || size - tlv_header_size > reader.remaining() ||
        (type == aigp_tlv && size != aigp_tlv_size)) {
      return false;
    }
    reader.skip(size - tlv_header_size);
  }
  return aigp_metric(value) != UINT64_MAX;
}

std::optional<uint64_t> aigp_metric(net::Bytes value) {
  const net::Bytes tlv = value.subspan(find_aigp_tlv(value));
  return tlv.empty() ? std::nullopt : std::optional(net::Reader(tlv.subspan(tlv_header_size)).u64());
}

void write_with_aigp_metric(net::Writer& out, net::Bytes value, uint64_t metric) {
  const size_t offset = find_aigp_tlv(value);
  out.bytes(value.first(offset));
  out.u8(aigp_tlv);
  out.u16(aigp_tlv_size);
  out.u64(metric);
  if (offset < value.size()) {
    out.bytes(value.subspan(offset + aigp_tlv_size));
  }
}

}  // namespace peregrine::wire
