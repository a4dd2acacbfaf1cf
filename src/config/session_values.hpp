// The types of the keys that BGP neighbors and BGMP peers both have.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

Type<net::Duration> hold_time();
Type<std::string> interface_name();
Type<std::string> password();
Type<std::string> password_file();

// Throws InvalidValue.
std::string parse_interface(std::string_view text);

}  // namespace peregrine::config
