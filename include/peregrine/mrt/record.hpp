// The records of an MRT file (RFC 6396 2 and 3).
#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>

#include "peregrine/net/bytes.hpp"
#include "peregrine/net/time.hpp"

namespace peregrine::mrt {

// The file cannot be read any further.
class BadFile : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

enum class RecordType : uint8_t { table_dump = 12, table_dump_v2 = 13, bgp4mp = 16, bgp4mp_et = 17 };

inline constexpr size_t max_record_size = size_t{16} * 1024 * 1024;

struct Record {
  RecordType type;
  uint16_t subtype;
  net::Bytes body;
  uint32_t timestamp = 0;  // of one that was read, in seconds since 1970
};

// Takes nothing from the reader unless a whole record is there. Throws BadFile on a header that is not MRT.
std::optional<Record> read_record(net::Reader& reader);

void write_record(net::Writer& out, net::WallTime time, const Record& record);

}  // namespace peregrine::mrt
