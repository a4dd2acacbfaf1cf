// `max-prefix`, `max-prefix-accepted` and `max-prefix-out` for one session (RFC 4271 6.7, RFC 4486 4).
#pragma once

#include <optional>

#include "peregrine/config/config.hpp"
#include "peregrine/fsm/negotiation.hpp"

namespace peregrine::session {

enum class Direction : uint8_t { in, out, accepted };

const std::optional<config::PrefixLimit>& limit_of(const config::Neighbor& neighbor, Direction direction);

struct Overflow {
  Direction direction;
  net::Family family;
  uint32_t limit;

  fsm::Failure failure() const;
  std::string describe() const;
  bool is_lifted_by(const config::Neighbor& neighbor) const;
};

class PrefixLimits {
 public:
  // Logs when a count reaches its warning level, and again only after it has been well below.
  std::optional<Overflow> check(const config::Neighbor& neighbor, Direction direction, net::Family family,
                                size_t count);

 private:
  std::array<net::PerFamily<bool>, 3> warned_{};
};

}  // namespace peregrine::session
