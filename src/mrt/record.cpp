#include "peregrine/mrt/record.hpp"

#include <algorithm>
#include <array>

namespace peregrine::mrt {

std::optional<Record> read_record(net::Reader& reader) {
  net::Reader ahead = reader;
  const uint32_t timestamp = ahead.u32();
  const uint16_t type = ahead.u16();
  const uint16_t subtype = ahead.u16();
  const size_t length = ahead.u32();
  if (!ahead.ok()) {
    return std::nullopt;
  }
  constexpr auto defined_types = std::to_array<uint16_t>({11, 12, 13, 16, 17, 32, 33, 48, 49});  // RFC 6396 4
  if (std::ranges::find(defined_types, type) == defined_types.end() || length > max_record_size) {
    throw BadFile("it is not an MRT record; the file must be MRT, plain or compressed with gzip or bzip2");
  }
  const net::Bytes body = ahead.take(length);
  if (!ahead.ok()) {
    return std::nullopt;
  }
  reader = ahead;
  return Record{static_cast<RecordType>(type), subtype, body, timestamp};
}

void write_record(net::Writer& out, net::WallTime time, const Record& record) {
  out.u32(net::unix_seconds(time));
  out.u16(static_cast<uint8_t>(record.type));
  out.u16(record.subtype);
  out.u32(record.body.size());
  out.bytes(record.body);
}

}  // namespace peregrine::mrt
