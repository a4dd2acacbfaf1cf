// The neighbor at the end of an Adj-RIB-Out.
#pragma once

#include "peregrine/net/address.hpp"
#include "peregrine/net/family.hpp"
#include "peregrine/net/patched_slice.hpp"
#include "peregrine/rib/sources.hpp"

namespace peregrine::advertise {

// The queue of a neighbor's connection. Sending must not call back into this part. As the queue shrinks, its owner
// must call Membership::resume().
class UpdateSink {
 public:
  virtual ~UpdateSink() = default;

  // Whole messages.
  virtual void send(net::PatchedSlice messages) = 0;

  // Bytes that the socket has not taken yet.
  virtual size_t backlog() const = 0;

  // These were not announced, because their attributes leave no room for them in a message.
  virtual void report_oversize(size_t prefixes) = 0;

  // Nothing more will be sent in this family, and the session must end.
  virtual void report_limit(net::Family family) = 0;
};

class RtFilters;

// RFC 4684: the neighbor is sent only the routes that it has asked for.
struct RtFilter {
  const RtFilters* filters = nullptr;  // null without RT constraint
  rib::PeerId peer_id{};
};

struct Recipient {
  UpdateSink* sink = nullptr;
  rib::SourceId source = rib::no_source;  // its own routes are not sent back to it
  net::Address address;                   // nor those that have it as their next hop (RFC 4271 5.1.3)
  net::Asn asn = 0;
  bool takes_refresh_markers = false;  // RFC 7313
  bool is_mirror = false;              // BMP's copy of a neighbor, which must not count the policy's hits again
  RtFilter rt_filter;
};

}  // namespace peregrine::advertise
