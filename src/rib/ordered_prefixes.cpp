#include "peregrine/rib/ordered_prefixes.hpp"

#include <utility>

namespace peregrine::rib {

std::optional<net::Asn> OrderedPrefixes::set(PrefixId id, std::optional<net::Asn> asn) {
  constexpr size_t full_chunk = 256;
  const net::Prefix prefix = table_.prefix(id);
  const auto chunk = std::prev(chunks_.upper_bound(prefix));
  Chunk& entries = chunk->second;
  const auto place = std::ranges::lower_bound(entries, prefix, {}, [this](Entry each) { return prefix_of(each); });
  if (place != entries.end() && place->id == id) {
    const net::Asn before = std::exchange(place->asn, asn.value_or(0));
    if (!asn) {
      entries.erase(place);
    }
    if (entries.empty() && chunk != chunks_.begin()) {
      chunks_.erase(chunk);
    }
    return before;
  }
  if (asn) {
    entries.insert(place, {id, *asn});
  }
  if (entries.size() == full_chunk) {
    const auto middle = entries.begin() + (full_chunk / 2);
    chunks_.try_emplace(prefix_of(*middle), middle, entries.end());
    entries = Chunk(entries.begin(), middle);
  }
  return std::nullopt;
}

}  // namespace peregrine::rib
