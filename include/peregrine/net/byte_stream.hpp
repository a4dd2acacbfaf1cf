// The sending side of a TCP connection, for code that does no I/O itself. No call waits, or calls back.
#pragma once

#include <optional>

#include "peregrine/net/address.hpp"
#include "peregrine/net/patched_slice.hpp"

namespace peregrine::net {

class ByteStream {
 public:
  virtual ~ByteStream() = default;

  virtual void send(PatchedSlice slice) = 0;
  // Bytes that the socket has not taken yet.
  virtual size_t backlog() const = 0;
  // Forgets the slices that have not been begun.
  virtual void drop_unsent() = 0;
  virtual uint64_t bytes_written() const = 0;

  // Whether the other side's TCP has acknowledged anything since the last call, or has had everything.
  virtual bool check_delivery() = 0;
  virtual bool has_unread_input() const = 0;

  // Nothing once the connection has gone.
  virtual std::optional<Endpoint> local() const = 0;
  virtual std::optional<Endpoint> remote() const = 0;
};

}  // namespace peregrine::net
