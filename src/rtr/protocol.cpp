#include "peregrine/rtr/protocol.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "pdu.hpp"

namespace peregrine::rtr {
namespace {

constexpr size_t max_pdu_size = 65535;

std::chrono::seconds read_interval(net::Reader& reader, uint32_t most) {
  return std::chrono::seconds(std::clamp(reader.u32(), 1U, most));
}

// Draft 10 of 8210bis has the flags, the address family and a count of providers before the customer. StayRTR 0.5.1
// sends that (PDUASPA in its lib/structs.go). Read as today's layout, it would withdraw an unallocated AS.
bool is_early_aspa_announcement(uint16_t field, net::Reader body) {
  const uint8_t flags = body.u8();
  body.skip(1);
  const size_t count = body.u16();
  body.skip(4);
  return body.ok() && field == 0 && flags == 1 && body.remaining() == 4 * count;
}

}  // namespace

struct Protocol::Pdu {
  uint8_t version;
  uint8_t type;
  uint16_t field;  // the session ID, an error code or flags
  net::Bytes whole;
  net::Reader body;

  bool is_used_up() const { return body.ok() && body.empty(); }
};

net::Buffer Protocol::query() {
  phase_ = Phase::asked;
  notified_serial_.reset();
  if (!serial_) {
    return encode(version_, reset_query, 0, {});
  }
  net::Writer serial;
  serial.u32(*serial_);
  return encode(version_, serial_query, session_, serial.view());
}

Protocol::Event Protocol::take(net::Reader& input) {
  if (input.remaining() < header_size) {
    return Incomplete{};
  }
  net::Reader header = input;
  Pdu pdu{header.u8(), header.u8(), header.u16(), input.peek().first(header_size), net::Reader({})};
  const size_t length = header.u32();
  if (length < header_size || length > max_pdu_size) {
    return pdu.type == aspa && version_ >= 2 ? refuse_aspas(pdu, "an ASPA PDU has an impossible length")
                                             : refuse(pdu, corrupt_data, "a PDU has an impossible length");
  }
  if (input.remaining() < length) {
    return Incomplete{};
  }
  pdu.whole = input.take(length);
  pdu.body = net::Reader(pdu.whole.subspan(header_size));
  if (pdu.type == error_report) {
    return take_error_report(pdu);
  }
  if (!negotiated_ && pdu.type == serial_notify) {  // RFC 8210 7
    return Taken{};
  }
  if (!std::exchange(negotiated_, true)) {
    version_ = std::min(version_, pdu.version);
  }
  if (pdu.version != version_) {
    return refuse(pdu, version_ == 0 ? unsupported_version : unexpected_version, "a PDU is of another version");
  }
  return dispatch(pdu);
}

Protocol::Event Protocol::dispatch(Pdu& pdu) {
  const auto out_of_turn = [&] {
    return refuse(pdu, corrupt_data, fmt::format("a PDU of type {} came out of turn", pdu.type));
  };
  const bool is_receiving = phase_ == Phase::receiving;
  if (update_.vrps.size() + aspa_records_ > most_records_) {
    return aspa_records_ > 0 ? refuse_aspas(pdu, "there are too many records")
                             : refuse(pdu, corrupt_data, "there are too many records");
  }
  switch (pdu.type) {
    case serial_notify:
      return take_serial_notify(pdu);
    case cache_response:
      return phase_ == Phase::asked ? take_cache_response(pdu) : out_of_turn();
    case cache_reset:
      if (phase_ != Phase::asked || !serial_) {
        return out_of_turn();
      }
      serial_.reset();
      return pdu.is_used_up() ? Event(Query{query()}) : refuse(pdu, corrupt_data, "a Cache Reset has the wrong length");
    case ipv4_prefix:
    case ipv6_prefix:
      return is_receiving ? take_prefix(pdu, pdu.type == ipv4_prefix ? net::IpVersion::v4 : net::IpVersion::v6)
                          : out_of_turn();
    case end_of_data:
      return is_receiving ? take_end_of_data(pdu) : out_of_turn();
    default:
      break;
  }
  if (pdu.type == aspa && version_ >= 2) {
    return is_receiving ? take_aspa(pdu) : out_of_turn();
  }
  if (pdu.type == router_key && version_ >= 1) {
    return Taken{};  // only BGPsec has a use for them
  }
  return is_receiving ? skip(pdu, "a PDU is of a type that this version does not have")
                      : refuse(pdu, unsupported_type, fmt::format("type {}", pdu.type));
}

Protocol::Event Protocol::take_serial_notify(Pdu& pdu) {
  if (serial_ && pdu.field != session_) {
    return refuse(pdu, corrupt_data, "a Serial Notify is of another session");
  }
  notified_serial_ = pdu.body.u32();
  return pdu.is_used_up() ? Event(Taken{}) : refuse(pdu, corrupt_data, "a Serial Notify has the wrong length");
}

Protocol::Event Protocol::take_cache_response(const Pdu& pdu) {
  if (!pdu.is_used_up() || (serial_ && pdu.field != session_)) {
    return refuse(pdu, corrupt_data, "a Cache Response has the wrong length or session ID");
  }
  session_ = pdu.field;
  phase_ = Phase::receiving;
  update_ = {.is_full = !serial_};
  aspa_records_ = 0;
  return Taken{};
}

Protocol::Event Protocol::take_prefix(Pdu& pdu, net::IpVersion version) {
  const bool announced = (pdu.body.u8() & 1) != 0;
  const unsigned length = pdu.body.u8();
  const unsigned max_length = pdu.body.u8();
  pdu.body.skip(1);
  const auto address = net::Address::read(pdu.body, version);
  const net::Asn asn = pdu.body.u32();
  if (!pdu.is_used_up() || length > max_length || max_length > address_bits(version)) {
    return skip(pdu, "a prefix PDU has impossible lengths");
  }
  update_.vrps.push_back(
      {policy::make_vrp({address, length}, max_length, asn), announced, static_cast<uint32_t>(update_.vrps.size())});
  return Taken{};
}

// draft-ietf-sidrops-8210bis 5.12.
Protocol::Event Protocol::take_aspa(Pdu& pdu) {
  if (is_early_aspa_announcement(pdu.field, pdu.body)) {
    return refuse_aspas(pdu, "its ASPA PDUs have the layout of an early draft");
  }
  const bool announced = (pdu.field >> 8 & 1) != 0;
  const net::Asn customer = pdu.body.u32();
  std::vector<net::Asn> providers;
  while (!pdu.body.empty()) {
    providers.push_back(pdu.body.u32());
  }
  if (!pdu.is_used_up()) {
    return skip(pdu, "an ASPA PDU has the wrong length");
  }
  if (customer == 0 || (announced && providers.empty())) {
    return skip(pdu, "an ASPA has no customer or no providers");
  }
  // The draft forbids two things whose meaning is plain. RTRTR lists the providers in a withdrawal (NLnetLabs/rpki-rs
  // issue 349). Routinator passes on AS 0 beside other providers (NLnetLabs/routinator issue 1115), which Rpki drops.
  if (!announced) {
    providers.clear();
  }
  aspa_records_ += std::max<size_t>(providers.size(), 1);
  update_.aspas.emplace_back(customer, std::move(providers));
  return Taken{};
}

Protocol::Event Protocol::take_end_of_data(Pdu& pdu) {
  const uint32_t serial = pdu.body.u32();
  if (version_ > 0) {  // RFC 8210 6
    update_.intervals = {read_interval(pdu.body, 86400), read_interval(pdu.body, 7200),
                         read_interval(pdu.body, 172800)};
  }
  if (!pdu.is_used_up() || pdu.field != session_) {
    return refuse(pdu, corrupt_data, "an End of Data has the wrong length or session ID");
  }
  serial_ = serial;
  phase_ = Phase::idle;
  return std::exchange(update_, {});
}

// It is never answered with another.
Protocol::Event Protocol::take_error_report(Pdu& pdu) const {
  pdu.body.skip(pdu.body.u32());
  std::string_view text = net::text_of(pdu.body.take(pdu.body.u32())).substr(0, 200);
  text = text.substr(0, text.find('\0'));  // StayRTR 0.6.2 ends it with one (PDUErrorReport in its lib/structs.go)
  const uint16_t code = pdu.field;
  Failure failure{
      .reason =
          fmt::format("the cache reports {}{}{}", code < code_names.size() ? code_names[code] : "an unknown error",
                      text.empty() ? "" : ": ", net::printable(text)),
  };
  if (code == cache_shutdown) {  // draft-ietf-sidrops-8210bis 8.6
    failure.kind = Failure::Kind::flush;
  } else if (code != no_data_available && code != cache_restart) {
    failure.kind = Failure::Kind::error;
  }
  // RFC 8210 7 does not say with which code an older cache refuses. Nor is the report's version always its highest:
  // StayRTR 0.6.2 speaks version 1, but refuses in version 0 (checkVersion in its lib/server.go).
  if (!negotiated_ && version_ > 0 && failure.kind == Failure::Kind::error &&
      (code == unsupported_version || pdu.version < version_)) {
    failure.retry_version = version_ - 1;
  }
  return failure;
}

Protocol::Event Protocol::skip(const Pdu& pdu, std::string_view why) {
  constexpr size_t longest_prefix_pdu = 32;
  update_.skipped.note([&] {
    return fmt::format("{}: {}", why, net::hex(pdu.whole.first(std::min(pdu.whole.size(), longest_prefix_pdu))));
  });
  return Taken{};
}

// Version 1 has the same VRPs, and no ASPAs.
Failure Protocol::refuse_aspas(const Pdu& pdu, const std::string& why) const {
  Failure failure = refuse(pdu, corrupt_data, why);
  failure.retry_version = 1;
  return failure;
}

Failure Protocol::refuse(const Pdu& pdu, uint16_t code, const std::string& why) const {
  Failure failure = reported(version_, code, why, pdu.whole);
  if (pdu.type == error_report) {
    failure.report.clear();
  }
  return failure;
}

}  // namespace peregrine::rtr
