// How the declarations of keys describe themselves.
#pragma once

#include <span>
#include <string_view>

#include <boost/json/array.hpp>
#include <boost/json/object.hpp>
#include <boost/json/value.hpp>

namespace peregrine::config {

// A piece of JSON Schema, for editors. It describes the shape and the usual spellings; only the parser checks
// values.
using Schema = boost::json::object;

namespace schema {

Schema scalar();
Schema number(uint64_t least, uint64_t most);
Schema boolean();
Schema words(std::span<const std::string_view> names);
Schema either(const Schema& first, const Schema& second);

// Or a text with a policy's variables.
Schema or_variable(const Schema& value);

// One item alone needs no brackets.
Schema list(const Schema& item);

// A mapping whose keys the user chooses.
Schema named(const Schema& value);
Schema object(const Schema& properties, std::span<const std::string_view> required);

// Of what is defined once under "$defs", because it is used often or holds itself.
Schema reference(std::string_view name);

}  // namespace schema

}  // namespace peregrine::config
