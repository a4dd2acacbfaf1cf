// A file descriptor that closes itself, and the words for a system call that has failed.
#pragma once

#include <string>
#include <utility>

namespace peregrine::transport {

class Descriptor {
 public:
  Descriptor() = default;
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept;
  ~Descriptor();

  int number() const { return number_; }
  // For when something else has taken it over, and will close it.
  void release() { number_ = -1; }

  explicit operator bool() const { return number_ >= 0; }

 private:
  int number_ = -1;
};

// For a system call that has just set errno.
[[noreturn]] void throw_system_error(const std::string& attempt);

// The system's words for an errno, fit for the middle of a sentence.
std::string error_text(int error);

}  // namespace peregrine::transport
