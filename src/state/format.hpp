// The state file's entries, to and from text.
#pragma once

#include <map>

#include <boost/json/object.hpp>

#include "peregrine/state/state_file.hpp"

namespace peregrine::state {

struct Entry {
  std::string value;  // a JSON object
  Lifetime lifetime = Lifetime::until_stop;
};

using Section = std::map<std::string, Entry, std::less<>>;
using Sections = std::map<std::string, Section, std::less<>>;

boost::json::value parse_stored(std::string_view text, boost::json::error_code& error);

// Sets aside any file that is there, since it is not ours to replace.
void make_way(const std::filesystem::path& path);

// Empty if there is no file, or if it cannot be used and so has been set aside.
Sections read_sections(const std::filesystem::path& path);

// With no entries, it removes the file. Throws std::runtime_error.
void write_sections(const std::filesystem::path& path, const Sections& sections);

}  // namespace peregrine::state
