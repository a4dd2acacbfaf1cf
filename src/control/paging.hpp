// A long listing of a map, in lines. It goes on by key, so the map may change between two lines.
#pragma once

#include "peregrine/control/request.hpp"

namespace peregrine::control {

constexpr size_t items_per_line = 200;

// `entries` returns the map as it is now. `describe` is given a key and its value.
template <typename Entries, typename Describe>
Reply list_in_pages(std::string_view field, const Entries& entries, Describe describe) {
  using Key = std::remove_cvref_t<decltype(entries())>::key_type;
  return {[=, from = Key()](json::object& line) mutable {
    const auto& all = entries();
    json::array& some = line[field].emplace_array();
    for (auto entry = all.lower_bound(from); entry != all.end(); ++entry) {
      if (some.size() == items_per_line) {
        from = entry->first;
        return Reply::Status::more;
      }
      some.emplace_back(describe(entry->first, entry->second));
    }
    return Reply::Status::finished;
  }};
}

}  // namespace peregrine::control
