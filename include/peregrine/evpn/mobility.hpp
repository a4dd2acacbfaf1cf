// Who has a MAC or an address when several say so, and how it has moved (RFC 7432 15).
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/wire/evpn.hpp"

namespace peregrine::evpn {

// One VTEP's word that a MAC is behind it.
struct Claim {
  wire::Mobility mobility;
  net::Address vtep;
  net::Esi esi;
  bool is_default_gateway = false;

  // It takes no part in moves.
  bool is_pinned() const { return mobility.is_sticky || is_default_gateway; }
  // By its sequence number, which may have wrapped around.
  bool is_newer_than(const Claim& other) const;
  bool outranks(const Claim& other) const;

  // The best comes first, but for a sequence number that has wrapped around.
  auto order() const { return std::tuple(!is_pinned(), ~mobility.sequence, vtep, esi, mobility, is_default_gateway); }
  bool operator==(const Claim&) const = default;
  auto operator<=>(const Claim& other) const { return order() <=> other.order(); }
};

// Whether a later one in that order may outrank it.
bool is_about_to_wrap(const Claim& claim);

// The VTEPs of one segment are one place.
struct Place {
  bool is_here = false;
  net::Address vtep;
  net::Esi esi;
  net::MacAddress mac;  // of an address

  static Place of(const Claim& claim, net::MacAddress mac = {});
  bool operator==(const Place&) const = default;
};

class History {
 public:
  bool is_anywhere() const { return is_anywhere_; }
  bool is_here() const { return is_anywhere_ && last_place().is_here && !is_held(); }
  bool is_remote() const { return is_anywhere_ && !last_place().is_here && !is_held(); }
  bool has_been_anywhere() const { return last_.has_value(); }
  Place last_place() const { return last_.value_or(Place()); }
  net::Time since() const { return since_; }
  uint32_t moves() const { return moves_; }

  // Returns whether that is news.
  bool set_place(const std::optional<Place>& place, bool counts_as_move, net::Time now);

  // For when it is learned here while another VTEP has it. Returns whether that makes it a duplicate, which is held.
  bool note_arrival(const config::DuplicateDetection& detection, net::Time now);
  bool is_held() const { return held_until_ != net::Time(); }
  net::Time held_until() const { return held_until_; }
  void release() {
    held_until_ = {};
    arrivals_ = 0;
  }

  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  std::optional<Place> last_;
  bool is_anywhere_ = false;
  net::Time since_;
  uint32_t moves_ = 0;
  uint32_t arrivals_ = 0;
  net::Time first_arrival_;
  net::Time held_until_;
};

}  // namespace peregrine::evpn
