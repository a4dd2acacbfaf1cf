// The router's side of one connection of the RPKI-to-Router protocol, without I/O: versions 0 (RFC 6810),
// 1 (RFC 8210) and 2 (draft-ietf-sidrops-8210bis).
//
// RFC 8210 12 has one bad record flush all of a cache's data, which lets every invalid route pass. Here that record is
// skipped, and after any other error the last whole answer stays in use until it expires.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "peregrine/policy/rpki.hpp"

namespace peregrine::rtr {

// Of VRPs and ASPA providers together: ten times today's RPKI.
inline constexpr size_t usual_most_records = 8'000'000;

// The defaults are those of RFC 8210 6, for version 0, which sends none.
struct Intervals {
  std::chrono::seconds refresh{3600};
  std::chrono::seconds retry{600};
  std::chrono::seconds expire{7200};
};

// Records that could not be used.
struct Skipped {
  size_t count = 0;
  std::string first;  // what was wrong with it

  template <typename Describe>
  void note(Describe describe) {
    if (count++ == 0) {
      first = describe();
    }
  }
};

// All that came between a Cache Response and its End of Data.
struct Update {
  struct Vrp {
    net::PrefixRange range;
    bool announced;
    uint32_t order;
  };

  bool is_full = false;
  std::vector<Vrp> vrps;
  std::vector<std::pair<net::Asn, std::vector<net::Asn>>> aspas;  // no providers for a withdrawal
  Intervals intervals;
  Skipped skipped;
};

// The connection must be closed.
struct Failure {
  enum class Kind : uint8_t {
    unavailable,  // it says nothing about the version in use
    error,        // another version may not have it
    flush,        // the cache's data must go
  };

  std::string reason;
  Kind kind = Kind::unavailable;
  net::Buffer report;  // an Error Report to send first, or empty
  std::optional<uint8_t> retry_version;
};

class Protocol {
 public:
  struct Incomplete {};
  struct Taken {};
  struct Query {
    net::Buffer pdu;
  };
  using Event = std::variant<Incomplete, Taken, Query, Update, Failure>;

  explicit Protocol(uint8_t highest_version, size_t most_records = usual_most_records)
      : version_(highest_version), most_records_(most_records) {}

  // A Reset Query at first, and a Serial Query from then on.
  net::Buffer query();

  // Makes the next query a Reset Query.
  void forget_serial() { serial_.reset(); }

  // Takes one PDU from the input, if a whole one is there.
  Event take(net::Reader& input);

  uint8_t version() const { return version_; }
  bool has_answered() const { return negotiated_; }
  bool is_idle() const { return phase_ == Phase::idle; }
  std::optional<uint32_t> serial() const { return serial_; }

  // Whether the cache has said that there is newer data than we have.
  bool is_behind() const { return is_idle() && notified_serial_ && notified_serial_ != serial_; }

 private:
  enum class Phase : uint8_t { idle, asked, receiving };
  struct Pdu;

  Event dispatch(Pdu& pdu);
  Event take_serial_notify(Pdu& pdu);
  Event take_cache_response(const Pdu& pdu);
  Event take_prefix(Pdu& pdu, net::IpVersion version);
  Event take_aspa(Pdu& pdu);
  Event take_end_of_data(Pdu& pdu);
  Event take_error_report(Pdu& pdu) const;
  Event skip(const Pdu& pdu, std::string_view why);
  Failure refuse(const Pdu& pdu, uint16_t code, const std::string& why) const;
  Failure refuse_aspas(const Pdu& pdu, const std::string& why) const;

  uint8_t version_;
  size_t most_records_;
  bool negotiated_ = false;
  Phase phase_ = Phase::idle;
  uint16_t session_ = 0;
  std::optional<uint32_t> serial_;
  std::optional<uint32_t> notified_serial_;
  Update update_;
  size_t aspa_records_ = 0;  // its providers and withdrawals
};

struct Applied {
  std::shared_ptr<const policy::Rpki> data;
  Skipped skipped;
};

// The cache's data after an update. It takes a while, so it is for another thread. `before` may be null.
std::variant<Applied, Failure> apply(const policy::Rpki* before, Update update, uint8_t version,
                                     size_t most_records = usual_most_records);

}  // namespace peregrine::rtr
