// Other programs that change our routes. One that undoes each of our repairs is fighting us, and is then answered
// ever more slowly, so that the two do not keep the kernel busy.
#pragma once

#include <map>
#include <string>

#include "peregrine/net/time.hpp"

namespace peregrine::kernel {

class Interference {
 public:
  struct Round {
    bool is_new = false;  // this is its first change since the last repair
    bool is_fight = false;
    net::Duration delay{};  // before the next
  };

  Round note_change(uint32_t port, net::Time now);
  void note_repair() { ++repairs_; }
  uint64_t changes() const { return changes_; }

 private:
  struct Program {
    uint64_t last_repair = 0;
    unsigned rounds = 0;
    net::Time last_change;
  };

  std::map<uint32_t, Program> programs_;  // by port
  uint64_t repairs_ = 1;
  uint64_t changes_ = 0;
};

}  // namespace peregrine::kernel
