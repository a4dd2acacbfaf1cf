# The load generator of scripts/bench. It shares no code with the daemon.
# clang-tidy reports on the files of a unity build only if they are in a folder named src.
file(GLOB sources CONFIGURE_DEPENDS src/*.cpp)
add_executable(bench-load ${sources})
