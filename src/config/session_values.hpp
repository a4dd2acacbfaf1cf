// The types of the keys that BGP neighbors and BGMP peers both have.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

Type<net::Duration> hold_time();
Type<std::string> interface_name();
Type<std::string> password();
Type<std::string> password_file();

// Of any length. `peregrine config` hides it.
Type<std::string> inline_secret();
// The only line of a file that `node` names. `noun` is for the error. Throws InvalidValue.
std::string secret_in_file(Context& context, const Node& node, const std::filesystem::path& file,
                           std::string_view noun);

// Throws InvalidValue.
std::string parse_interface(std::string_view text);

}  // namespace peregrine::config
