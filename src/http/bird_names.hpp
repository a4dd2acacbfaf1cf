// The names of protocols and tables, for clients that take us for BIRD. They have only letters, digits and underscores,
// since IXP Manager refuses any other.
#pragma once

#include <array>
#include <string>

#include "peregrine/session/speaker.hpp"

namespace peregrine::http {

// Its name, with underscores for hyphens, if that leads back to it. Otherwise it is made from its address. So no two
// neighbors have the same.
std::string protocol_name(session::Speaker& speaker, const session::Neighbor& neighbor);

// Also takes a neighbor's own name or address. Null if there is none.
const session::Neighbor* find_protocol(session::Speaker& speaker, std::string_view name);

// The same, but throws NotFound.
const session::Neighbor& require_protocol(session::Speaker& speaker, std::string_view name);

inline constexpr auto table_names = std::to_array<std::string_view>({"master", "master4", "master6"});

std::string_view table_name(net::FamilySet families);

// Throws NotFound.
net::FamilySet require_table(std::string_view name);

}  // namespace peregrine::http
