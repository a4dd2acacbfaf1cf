// What a routing process gives up, for good, before it reads anything.
#pragma once

namespace peregrine::privsep {

struct Confinement {
  bool has_seccomp = false;
  bool has_landlock = false;
};

// Drops every capability, and adds whichever of the two the kernel and our surroundings allow. The process must have
// one thread. Throws std::system_error.
Confinement confine();

}  // namespace peregrine::privsep
