#include "peregrine/transport/descriptor.hpp"

#include <unistd.h>

#include <cerrno>
#include <system_error>

#include "peregrine/net/text.hpp"

namespace peregrine::transport {

Descriptor& Descriptor::operator=(Descriptor&& other) noexcept {
  std::swap(number_, other.number_);
  return *this;
}

Descriptor::~Descriptor() {
  if (number_ >= 0) {
    const int error = errno;  // which may be about to be reported
    close(number_);
    errno = error;
  }
}

void throw_system_error(const std::string& attempt) {
  throw std::system_error(errno, std::generic_category(), attempt);
}

std::string error_text(int error) {
  return net::lower_case(std::generic_category().message(error));
}

}  // namespace peregrine::transport
