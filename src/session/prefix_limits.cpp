#include "peregrine/session/prefix_limits.hpp"

#include <spdlog/spdlog.h>

namespace peregrine::session {
namespace {

std::string_view key_of(Direction direction) {
  constexpr std::array<std::string_view, 3> keys{"max-prefix", "max-prefix-out", "max-prefix-accepted"};
  return keys[static_cast<size_t>(direction)];
}

}  // namespace

const std::optional<config::PrefixLimit>& limit_of(const config::Neighbor& neighbor, Direction direction) {
  constexpr std::array limits{&config::Neighbor::max_prefix, &config::Neighbor::max_prefix_out,
                              &config::Neighbor::max_prefix_accepted};
  return neighbor.*limits[static_cast<size_t>(direction)];
}

fsm::Failure Overflow::failure() const {
  net::Writer data;
  write_family(data, family);
  data.u32(limit);
  return {{wire::error::maximum_prefixes, net::copy_of(data.view())}, describe()};
}

std::string Overflow::describe() const {
  return fmt::format("{} of {} exceeded in {}", key_of(direction), limit, facts(family).name);
}

bool Overflow::is_lifted_by(const config::Neighbor& neighbor) const {
  const auto& now = limit_of(neighbor, direction);
  return !now || now->limits[family] > limit;
}

std::optional<Overflow> PrefixLimits::check(const config::Neighbor& neighbor, Direction direction, net::Family family,
                                            size_t count) {
  const auto& configured = limit_of(neighbor, direction);
  if (!configured) {
    return std::nullopt;
  }
  const uint32_t limit = configured->limits[family];
  if (count > limit) {
    return Overflow{direction, family, limit};
  }
  const uint64_t level = uint64_t{limit} * configured->warning_percent;
  bool& warned = warned_[static_cast<size_t>(direction)][family];
  if (count > 0 && 100 * count >= level && !std::exchange(warned, true)) {
    spdlog::warn("neighbor {}: {} {} routes, which is near its {} of {}", neighbor.title(), count, facts(family).name,
                 key_of(direction), limit);
  }
  warned = warned && 200 * count >= level;
  return std::nullopt;
}

}  // namespace peregrine::session
