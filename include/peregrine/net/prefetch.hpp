// Lets cache misses overlap.
#pragma once

namespace peregrine::net {

// Asks for memory that will be needed soon. Any address will do.
// As a function, it would be found by Boost's hash tables in place of their own.
inline constexpr auto prefetch = [](const void* address) {
  __builtin_prefetch(address);
  // GCC takes a function that only prefetches to have no effect, and removes every call to it.
  asm volatile("" : : "r"(address));
};

}  // namespace peregrine::net
