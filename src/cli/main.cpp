#include <iostream>
#include <stdexcept>

#include "peregrine/cli/command_line.hpp"

int main(int argc, char** argv) {
  using peregrine::cli::Exit;
  try {
    const Exit status = peregrine::cli::run_command_line(argc, argv);
    if (!std::cout.flush()) {
      throw std::runtime_error("cannot write the output");
    }
    return static_cast<int>(status);
  } catch (const std::exception& error) {
    std::cerr << "peregrine: " << error.what() << '\n';
    return static_cast<int>(Exit::refused);
  }
}
