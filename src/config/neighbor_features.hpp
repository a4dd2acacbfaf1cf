// The types of a neighbor's keys whose values can be lists or mappings.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

Type<net::FamilySet> families();
Type<net::FamilySet> families_or_boolean();
Type<PrefixLimit> prefix_limit();
Type<LocalAs> local_as();
Type<std::optional<Bfd>> bfd();
Type<AddPath> add_path();
Type<std::optional<policy::Damping>> damping();

}  // namespace peregrine::config
