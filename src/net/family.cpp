#include "peregrine/net/family.hpp"

#include <iterator>

#include "peregrine/net/text.hpp"

namespace peregrine::net {
namespace {

constexpr bool is_consistent(const FamilyFacts& row) {
  // The parts behind these traits find a route's table from its prefix alone.
  const bool is_found_by_prefix =
      row.traits.resolves_next_hops || row.traits.is_installed || row.traits.is_aggregated || row.traits.is_damped;
  // These can say no more of a route than its prefix.
  const bool is_shown_by_prefix = row.traits.is_followed_by_bgmp || row.traits.is_default;
  return &facts(row.family) == &row && (!is_found_by_prefix || row.family == unicast_family(row.version)) &&
         (!is_shown_by_prefix || has_plain_prefixes(row));
}

static_assert(std::ranges::all_of(family_table, is_consistent));
static_assert(family_table.size() < 32, "a FamilySet has a bit for each");

}  // namespace

Family parse_family(std::string_view text) {
  std::array<std::string_view, family_table.size()> names;
  std::ranges::transform(family_table, names.begin(), &FamilyFacts::name);
  return family_table[parse_choice(text, names)].family;
}

bool append_bits(Reader& reader, unsigned length, Writer& key) {
  key.u8(length);
  key.bytes(reader.take(length / 8));
  if (length % 8 != 0) {
    key.u8(reader.u8() & (0xff00U >> (length % 8)));
  }
  return reader.ok();
}

Buffer parse_key(Family family, std::string_view text) {
  Writer key;
  facts(family).nlri->parse(text, facts(family).version, key);
  return copy_of(key.view());
}

std::string format_key(Family family, Bytes key) {
  return facts(family).nlri->format(key, facts(family).version);
}

std::vector<Family> FamilySet::members() const {
  std::vector<Family> members;
  std::ranges::copy_if(all_families, std::back_inserter(members), [this](Family family) { return contains(family); });
  return members;
}

Family family_for(const Prefix& prefix, std::optional<std::string_view> name) {
  const Family family = name ? parse_family(*name) : unicast_family(prefix.version());
  if (facts(family).version != prefix.version() || !has_plain_prefixes(facts(family))) {
    throw InvalidValue(prefix.to_string(), "a prefix of " + std::string(facts(family).name));
  }
  return family;
}

}  // namespace peregrine::net
