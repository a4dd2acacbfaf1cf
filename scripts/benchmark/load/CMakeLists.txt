# The load generator of scripts/bench. It shares no code with the daemon.
file(GLOB sources CONFIGURE_DEPENDS src/*.cpp)
add_executable(bench-load ${sources})
