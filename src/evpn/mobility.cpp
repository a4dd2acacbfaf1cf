#include "peregrine/evpn/mobility.hpp"

namespace peregrine::evpn {
namespace {

// Only across the very end does a low number follow a high one. So a VTEP that starts again at zero never beats one
// that has counted up.
constexpr uint32_t wrap_margin = 1U << 16;

bool has_wrapped_since(const Claim& claim, const Claim& earlier) {
  return claim.mobility.sequence < wrap_margin && is_about_to_wrap(earlier);
}

}  // namespace

bool is_about_to_wrap(const Claim& claim) {
  return claim.mobility.sequence > UINT32_MAX - wrap_margin;
}

bool Claim::is_newer_than(const Claim& other) const {
  return has_wrapped_since(*this, other) ||
         (mobility.sequence > other.mobility.sequence && !has_wrapped_since(other, *this));
}

bool Claim::outranks(const Claim& other) const {
  if (is_pinned() != other.is_pinned()) {
    return is_pinned();
  }
  return mobility.sequence != other.mobility.sequence ? is_newer_than(other) : vtep < other.vtep;
}

Place Place::of(const Claim& claim, net::MacAddress mac) {
  return claim.esi.is_multihomed() ? Place{.esi = claim.esi, .mac = mac} : Place{.vtep = claim.vtep, .mac = mac};
}

bool History::set_place(const std::optional<Place>& place, bool counts_as_move, net::Time now) {
  if (place ? is_anywhere_ && last_ == place : !is_anywhere_) {
    return false;
  }
  moves_ += place && last_ && last_ != place && counts_as_move ? 1 : 0;
  last_ = place ? place : last_;
  is_anywhere_ = place.has_value();
  since_ = now;
  return true;
}

bool History::note_arrival(const config::DuplicateDetection& detection, net::Time now) {
  if (arrivals_ == 0 || now - first_arrival_ > detection.within) {
    arrivals_ = 0;
    first_arrival_ = now;
  }
  if (++arrivals_ < detection.moves || is_held()) {
    return false;
  }
  held_until_ = net::deadline_after(detection.hold, now);
  return true;
}

}  // namespace peregrine::evpn
