// Runs our own program again, in one of its roles. The role is in the environment, so the command line stays as it was.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <string>
#include <vector>

namespace peregrine::privsep {

// Lines, of which the first is one of the words below. They pass between releases, so a line may only be added.
inline constexpr const char* role_variable = "PEREGRINE_ROLE";

// Then the parent's process ID, and the descriptors of the channels to it and to the predecessor.
inline constexpr std::string_view successor_role = "successor";

// Then the program's path; the routing process's ID and the descriptors of its channels, that for notices first; and
// the grants.
inline constexpr std::string_view parent_role = "parent";

// It prints the grants of the configuration.
inline constexpr std::string_view witness_role = "witness";

struct Program {
  std::filesystem::path path;
  char** arguments;

  // `shared` are descriptors, each with the number that it is to have there. Throws std::system_error.
  pid_t spawn(const std::string& role, const std::vector<std::pair<int, int>>& shared) const;

  // It returns only if it fails.
  void become(const std::string& role) const;
};

}  // namespace peregrine::privsep
