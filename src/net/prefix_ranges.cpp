#include "peregrine/net/prefix_ranges.hpp"

#include <memory>
#include <numeric>
#include <optional>

#include <fmt/core.h>

#include "peregrine/net/digest.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::net {

PrefixRange PrefixRange::exactly(const Prefix& prefix) {
  return checked(prefix, prefix.length(), prefix.length());
}

PrefixRange PrefixRange::or_longer(const Prefix& prefix) {
  return checked(prefix, prefix.length(), address_bits(prefix.version()));
}

PrefixRange PrefixRange::checked(const Prefix& prefix, uint64_t shortest, uint64_t longest) {
  if (shortest < prefix.length() || shortest > longest || longest > address_bits(prefix.version())) {
    throw InvalidValue(fmt::format("{} cannot have the lengths {} to {}; they must ascend within {} to {}",
                                   prefix.to_string(), shortest, longest, prefix.length(),
                                   address_bits(prefix.version())));
  }
  return {prefix, static_cast<uint8_t>(shortest), static_cast<uint8_t>(longest)};
}

PrefixRange PrefixRange::parse(std::string_view text) {
  text = trim(text);
  const size_t space = text.find_first_of(" \t");
  if (space == std::string_view::npos) {
    return exactly(Prefix::parse(text));
  }
  const auto prefix = Prefix::parse(text.substr(0, space));
  const auto rest = words(text.substr(space));
  std::optional<uint64_t> ge;
  std::optional<uint64_t> le;
  for (size_t i = 0; i < rest.size(); i += 2) {
    const std::string word = lower_case(rest[i]);
    auto& bound = word == "ge" ? ge : le;
    if ((word != "ge" && word != "le") || bound || i + 1 == rest.size()) {
      throw InvalidValue(text, "a prefix with lengths, such as '10.0.0.0/8 le 24' or '10.0.0.0/8 ge 16 le 24'");
    }
    bound = parse_number(rest[i + 1], 0, 128);
  }
  return checked(prefix, ge.value_or(prefix.length()),
                 le.value_or(ge ? address_bits(prefix.version()) : prefix.length()));
}

template <typename Bits>
void PrefixRanges::Index<Bits>::add(Bits bits, const PrefixRange& range) {
  auto parent = static_cast<uint32_t>(nodes.size());
  while (parent != 0 && !nodes[parent - 1].covers(bits, range.prefix.length())) {
    parent = nodes[parent - 1].parent;
  }
  nodes.push_back(
      {bits, parent, {range.value, static_cast<uint8_t>(range.prefix.length()), range.shortest, range.longest}});
}

template <typename Bits>
void PrefixRanges::Index<Bits>::finish() {
  if (!nodes.empty()) {
    lowest_word = leading_word(nodes.front().bits);
    highest_word = leading_word(nodes.back().bits);
  }
  // One or two buckets for each entry. A small set, such as the bogons, can afford to have most of them empty.
  while (bucket_of(highest_word) > std::max<size_t>(2 * nodes.size(), 128)) {
    ++shift;
  }
  starts.resize(bucket_of(highest_word) + 2);
  for (const Node& node : nodes) {
    ++starts[bucket_of(leading_word(node.bits)) + 1];
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
}

PrefixRanges::PrefixRanges(std::vector<PrefixRange> ranges) {
  if (!std::ranges::is_sorted(ranges)) {
    std::ranges::sort(ranges);
  }
  ranges.erase(std::ranges::unique(ranges).begin(), ranges.end());
  const size_t v4_count =
      std::ranges::count(ranges, IpVersion::v4, [](const auto& range) { return range.prefix.version(); });
  v4_.nodes.reserve(v4_count);
  v6_.nodes.reserve(ranges.size() - v4_count);
  for (const PrefixRange& range : ranges) {
    const Address address = range.prefix.address();
    if (address.is_v4()) {
      v4_.add(address.v4_bits(), range);
    } else {
      v6_.add(Wide{address.high} << 64 | address.low, range);
    }
    const uint64_t rest = uint64_t{range.value} << 32 | range.prefix.length() << 24 | range.shortest << 16 |
                          range.longest << 8 | static_cast<uint8_t>(address.version);
    digest_ = net::digest(rest, net::digest(address.low, net::digest(address.high, digest_)));
  }
  v4_.finish();
  v6_.finish();
}

std::vector<PrefixRange> PrefixRanges::ranges() const {
  std::vector<PrefixRange> all;
  all.reserve(size());
  const auto add = [&](const Address& address, const Match& match) {
    all.push_back({Prefix(address, match.length), match.shortest, match.longest, match.value});
  };
  for (const auto& node : v4_.nodes) {
    add(Address::v4(node.bits), node.match);
  }
  for (const auto& node : v6_.nodes) {
    add({IpVersion::v6, static_cast<uint64_t>(node.bits >> 64), static_cast<uint64_t>(node.bits)}, node.match);
  }
  return all;
}

void PrefixRanges::hand_over(SnapshotWriter& out) const {
  const std::vector<PrefixRange> all = ranges();
  out(all.size());
  for (const PrefixRange& range : all) {
    out(range.prefix, range.shortest, range.longest, range.value);
  }
}

std::vector<PrefixRange> PrefixRanges::take_over(SnapshotReader& in) {
  std::vector<PrefixRange> all;
  for (auto left = in.read<size_t>(); left > 0; --left) {
    PrefixRange& range = all.emplace_back();
    in(range.prefix, range.shortest, range.longest, range.value);
  }
  return all;
}

}  // namespace peregrine::net
