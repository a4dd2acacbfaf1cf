// The BFD Control packet (RFC 5880 4.1).
#pragma once

#include <array>
#include <chrono>
#include <optional>

#include "peregrine/net/bytes.hpp"

namespace peregrine::bfd {

inline constexpr uint16_t single_hop_port = 3784;
inline constexpr uint16_t multihop_port = 4784;

using Interval = std::chrono::microseconds;

enum class State : uint8_t { admin_down, down, init, up };
inline constexpr std::array<std::string_view, 4> state_names{"admin-down", "down", "init", "up"};

enum class Diagnostic : uint8_t {
  none = 0,
  detection_time_expired = 1,
  neighbor_signaled_down = 3,
  administratively_down = 7
};

struct Packet {
  Diagnostic diagnostic{};
  State state = State::down;
  bool poll = false;
  bool final = false;
  bool demand = false;
  uint8_t multiplier = 0;
  uint32_t my_discriminator = 0;
  uint32_t your_discriminator = 0;
  Interval desired_min_tx{};
  Interval required_min_rx{};

  // Nothing for one that RFC 5880 6.8.6 discards whatever its session, or that is authenticated.
  static std::optional<Packet> decode(net::Bytes bytes);
  net::Buffer encode() const;

  bool operator==(const Packet&) const = default;
};

}  // namespace peregrine::bfd
