#include "peregrine/kernel/interference.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::kernel {

Interference::Round Interference::note_change(uint32_t port, net::Time now) {
  using namespace std::chrono_literals;
  constexpr unsigned rounds_of_a_fight = 3;
  constexpr size_t most_programs = 64;  // each run of `ip` is another

  ++changes_;
  if (programs_.size() == most_programs && !programs_.contains(port)) {
    programs_.erase(std::ranges::min_element(programs_, {}, [](const auto& each) { return each.second.last_change; }));
  }
  Program& program = programs_[port];
  if (now - std::exchange(program.last_change, now) > 5min) {
    program.rounds = 0;
  }
  const bool is_new = std::exchange(program.last_repair, repairs_) != repairs_;
  program.rounds += is_new ? 1 : 0;
  if (program.rounds < rounds_of_a_fight) {
    return {is_new};
  }
  return {is_new, true, std::min<net::Duration>(500ms * (1 << std::min(program.rounds - rounds_of_a_fight, 8U)), 1min)};
}

}  // namespace peregrine::kernel
